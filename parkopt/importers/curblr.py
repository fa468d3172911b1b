"""CurbLR: regulations along the sides of streets."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from parkopt.errors import InputError
from parkopt.importers.curb.case import Face, write_curb_case
from parkopt.importers.curb.curblr_rules import Regulations
from parkopt.importers.curb.feeds import Kind, faults_at, listed, number_in, word
from parkopt.importers.curb.header import feed_settings, time_zone_of
from parkopt.importers.curb.rules import Resolver, Rule
from parkopt.importers.curb.shapes import METRES_A_SPACE, SPACE_M, in_metres, measure
from parkopt.importers.curb.times import Calendar, Moment
from parkopt.importers.ledger import Ledger
from parkopt.importers.sides import compass_side
from parkopt.importers.tables import TableReader
from parkopt.tables.members import File
from parkopt.tables.records import parse_json

_FEED = Kind("feed", "manifest=metadata features", "type bbox name")
_MANIFEST = Kind(
    "manifest",
    "priorityHierarchy timeZone currency authority",
    "createdDate lastUpdatedDate curblrVersion unitHeightLength unitWeight",
)
_FEATURE = Kind("features", "geometry properties", "type id bbox")
_PROPERTIES = Kind("features", "location regulations=regulation=restrictions", "images")
_LOCATION = Kind(
    "locations",
    "shstRefId sideOfStreet shstLocationStart=shstLocationSt shstLocationEnd shstLocation streetName status "
    "baysAngle baysCount",
    "objectId derivedFrom marker assetType assetSubtype direction",
)
_IN_FORCE = ("active", "existing", "current", "installed")


class _Stretch(NamedTuple):
    start: float
    end: float
    rule: Rule
    metres_a_space: float


@dataclass
class _Side:
    hand: str
    street: str | None = None
    stretches: list[_Stretch] = field(default_factory=list)
    points: list[tuple[float, list[float]]] = field(default_factory=list)  # by distance along the street
    scales: list[float] = field(default_factory=list)  # of each feature: its stated length over its drawn length


def import_curblr(
    path: File,
    out: File,
    *,
    at: str = "wed 10:00",
    time_zone: str | None = None,
    encoding: str | None = None,
    streets: File | None = None,
) -> list[str]:
    """Write a curb allocation case from a CurbLR feed, and return notes on what was assumed.

    Today's allocation is what the rules allow at the moment `at`. Each side of a street becomes a block face.
    `streets` is an OpenStreetMap extract, for their names and the map.
    """
    path = Path(path)
    moment = Moment.parse(at)
    notes = list[str]()
    faults = list[str]()
    ledger = Ledger()
    given = parse_json(path.name, TableReader(notes, ledger, encoding=encoding).text(path))
    feed = _FEED.read(given, ledger) if isinstance(given, dict) else {}
    if "features" not in feed:
        raise InputError(f"{path.name}: not a CurbLR feed, as it has no list of features")
    manifest: dict[str, Any] = {}
    with faults_at(f"{path.name}, manifest", faults):
        manifest = _MANIFEST.read(feed.get("manifest", {}), ledger)
    time_zone = time_zone_of(manifest.get("timeZone"), time_zone, notes)
    calendar = Calendar(moment, time_zone)
    regulations = Regulations(manifest.get("priorityHierarchy"), calendar, ledger)
    sides = dict[str, _Side]()
    for number, feature in enumerate(listed(feed["features"]), start=1):
        with faults_at(f"{path.name}, feature {number}", faults):
            _add_feature(_FEATURE.read(feature, ledger), sides, regulations, ledger)
    if faults:
        raise InputError(*faults)

    resolve = Resolver(calendar)
    faces = {name: _face(side, resolve) for name, side in sides.items()}
    resolve.account_for((each.rule for side in sides.values() for each in side.stretches), "regulations", ledger)
    scale = median([each for side in sides.values() for each in side.scales] or [1])
    if not 0.5 < scale < 2:
        notes.append(
            f"Warning: by shstLocationStart and shstLocationEnd, features are {scale:.3g} times as long as they are "
            "drawn; these must be in metres, so convert them if they are not"
        )
    authority = manifest.get("authority")
    authority = authority.get("name") if isinstance(authority, dict) else authority
    settings = feed_settings(path.name, "CurbLR", str(manifest.get("currency", "")), time_zone)
    credit = f"{authority}, {path.name}" if authority else path.name
    return write_curb_case(
        Path(out), settings, faces, (), notes, moment=moment, credit=credit, ledger=ledger, streets=streets
    )


def _add_feature(feature: dict[str, Any], sides: dict[str, _Side], regulations: Regulations, ledger: Ledger) -> None:
    properties = _PROPERTIES.read(feature["properties"], ledger)
    location = _LOCATION.read(properties["location"], ledger)
    status = word(location.get("status", "active"))
    if status not in _IN_FORCE:
        return ledger.ignore(f'features with the status "{status}"', "only active ones are on the street")
    if "shstLocation" in location and "shstLocationEnd" not in location:
        return ledger.ignore("features at a point", "they cover no length of curb")
    start, end = sorted(number_in(location, f"shstLocation{edge}") for edge in ("Start", "End"))
    if end >= 1e6:
        raise ValueError("shstLocationStart or shstLocationEnd is out of range")
    if start == end or "regulations" not in properties:
        return ledger.ignore("features", "without a length, or without regulations")
    angle = word(location.get("baysAngle", "parallel"))
    if angle not in METRES_A_SPACE:
        ledger.ignore(f'baysAngle "{angle}"', "unknown, so taken for parallel")
    hand = word(location["sideOfStreet"])
    side = sides.setdefault(f"{location['shstRefId']} {hand}", _Side(hand))
    side.street = str(location["streetName"]) if "streetName" in location else side.street
    spacing = METRES_A_SPACE.get(angle, SPACE_M)
    try:
        bays = number_in(location, "baysCount", 0)
    except ValueError:
        bays = 0
        ledger.ignore("baysCount", "no number, so the length decides")
    spacing = (end - start) / bays if bays else spacing
    side.stretches += [
        _Stretch(start, end, regulations.rule_of(each), spacing) for each in listed(properties["regulations"])
    ]
    drawn, line = measure(feature["geometry"]) if "geometry" in feature else (0.0, [])
    if line:
        side.points += [(start, line[0]), (end, line[-1])]
        side.scales.append((end - start) / drawn)
    return None


def _face(side: _Side, resolve: Resolver) -> Face:
    """Return the face of one side, by resolving the rules between each two neighbouring ends of its stretches."""
    line = [min(side.points)[1], max(side.points)[1]] if side.points else []
    face = Face(line=line, street=side.street, side=compass_side(in_metres(line), side.hand) if line else None)
    beginning = defaultdict(list)
    for stretch in side.stretches:
        beginning[stretch.start].append(stretch)
    covering: list[_Stretch] = []
    for first, last in pairwise(sorted({edge for each in side.stretches for edge in (each.start, each.end)})):
        if covering := [each for each in (*covering, *beginning[first]) if each.end > first]:
            verdict = resolve([each.rule for each in covering])
            spacing = next((each.metres_a_space for each in covering if each.rule is verdict.rule), SPACE_M)
            face.add(last - first, verdict, spacing)
            if verdict.use and line:
                origin, _ = min(side.points)
                from_m, to_m = (round(max(edge - origin, 0), 2) for edge in (first, last))
                face.place_stretch(verdict.use, from_m, to_m)
    return face
