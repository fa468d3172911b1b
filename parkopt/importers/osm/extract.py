"""The roads and car parks of an extract, in whatever order the file has them."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from parkopt.errors import InputError, needing_extra
from parkopt.importers.ledger import Ledger
from parkopt.importers.osm.hours import TimeOfWeek
from parkopt.importers.osm.parking_rules import Terms
from parkopt.importers.osm.reading import USUAL_MOMENT, ReadTags, is_rule
from parkopt.importers.osm.tags import Tags, why_not_drivable
from parkopt.tables import size_limits

with needing_extra("city", "Reading OpenStreetMap"):
    import osmium

_LARGEST_FILTERED_ID = 2**40
_FORMATS = {rb"\x1f\x8b": "osm.gz", rb"BZh": "osm.bz2", rb".{6}OSMHeader": "pbf", rb"(\xef\xbb\xbf)?\s*<": "osm"}


@dataclass
class Extract:
    """The roads, car parks and node positions that were read from an OpenStreetMap file."""

    roads: dict[int, tuple[Tags, list[int]]] = field(default_factory=dict)
    # By id such as w12: tags, and the outer and inner outlines as node ids.
    car_parks: dict[str, tuple[Tags, list[list[int]], list[list[int]]]] = field(default_factory=dict)
    places: dict[int, tuple[float, float]] = field(default_factory=dict)  # of the nodes within the box
    rules: dict[int, ReadTags] = field(default_factory=dict)  # by road; roads with the same rules share them
    moment: TimeOfWeek = USUAL_MOMENT  # whose rules count
    ledger: Ledger = field(default_factory=Ledger)
    bay_metres: dict[tuple[int, str], float] = field(default_factory=lambda: defaultdict(float))  # by way and side
    currency: str = ""
    entrances: set[str] = field(default_factory=set)  # the car parks that are only an entrance

    def fee_of(self, terms: Terms) -> float | None:
        """Return the hourly fee of these terms, or None if it is not in the case's currency, the first tagged."""
        self.currency = self.currency or terms.currency
        if terms.currency in ("", self.currency):
            return terms.fee_per_h
        self.ledger.ignore(f"Charges in {terms.currency}", f"others are in {self.currency}")
        return None


def read_extract(
    path: Path, bbox: tuple[float, float, float, float] | None, moment: TimeOfWeek = USUAL_MOMENT
) -> Extract:
    """Return the roads and car parks of a file within `bbox`, with the rules that hold at `moment`."""
    size_limits.require_file(path, size_limits.NETWORK_BYTES, "cut the area out first, with `osmium extract`")
    with faults_named(path):
        return _read(path, bbox or (-180, -90, 180, 90), Extract(moment=moment))


def opened(path: Path) -> Any:
    """Return the file for osmium, in the format that its first bytes show.

    Downloads have names such as "map" and "export.xml".
    """
    try:
        with path.open("rb") as file:
            start = file.read(32)
    except OSError as error:
        raise InputError(f"{path.name}: cannot be read ({error.strerror})") from None
    kind = next((kind for mark, kind in _FORMATS.items() if re.match(mark, start, re.DOTALL)), "")
    if kind.startswith("osm.") and path.stem.endswith((".opl", ".o5m")):
        kind = ""  # packed, and no XML: the name tells
    if not str(path.absolute()).isascii():  # on Windows, libosmium cannot open such a name
        return osmium.io.FileBuffer(path.read_bytes(), kind or "".join(path.suffixes[-2:]).lstrip("."))
    # Absolute, since libosmium would fetch a name that looks like a URL.
    return osmium.io.File(str(path.absolute()), kind)


@contextmanager
def faults_named(path: Path) -> Iterator[None]:
    """Turn osmium's errors within the block into an InputError that names the file."""
    try:
        yield
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        raise InputError(f"{path.name}: not readable as .osm, .osm.gz or .pbf ({error})") from None


def _read(path: Path, bbox: tuple[float, float, float, float], found: Extract) -> Extract:
    relations = dict[str, tuple[Tags, list[tuple[int, str]]]]()
    barriers = dict[int, str]()
    shared_rules = cache(lambda rules: ReadTags(dict(rules), found.moment))
    keys = osmium.filter.KeyFilter("highway", "amenity", "barrier", "restriction", "restriction:conditional")
    for item in osmium.FileProcessor(opened(path)).with_filter(keys):
        if item.tags.get("amenity") == "parking":
            name = f"{item.type_str()}{item.id}"
            tags: Tags = dict(item.tags)
            if item.is_relation():
                relations[name] = tags, [(member.ref, member.role) for member in item.members if member.type == "w"]
            else:
                found.car_parks[name] = tags, [[item.id] if item.is_node() else [node.ref for node in item.nodes]], []
        elif item.is_node() and item.tags.get("amenity") == "parking_entrance" and "capacity" in item.tags:
            found.car_parks[f"n{item.id}"] = dict(item.tags), [[item.id]], []
            found.entrances.add(f"n{item.id}")
        elif item.is_way() and "highway" in item.tags:
            tags = dict(item.tags)
            rules = shared_rules(frozenset(tag for tag in tags.items() if is_rule(tag[0])))
            if why := why_not_drivable(rules):
                found.ledger.ignore(f"Ways with {why}", "not a public street for cars", minor=why.startswith("highway"))
            else:
                found.roads[item.id] = (tags, [node.ref for node in item.nodes])
                found.rules[item.id] = rules
        elif item.is_node() and "barrier" in item.tags:
            barriers[item.id] = item.tags["barrier"]
        elif item.is_relation() and item.tags.get("type") == "restriction":
            found.ledger.ignore("Turn restrictions", "the models have no banned turns")
        elif item.tags.get("amenity") in ("parking_space", "parking_entrance"):
            found.ledger.ignore(f"amenity={item.tags['amenity']}", "only amenity=parking makes a lot", minor=True)
        elif item.is_node() and "highway" in item.tags:
            found.ledger.ignore(f"Nodes with highway={item.tags['highway']}", "not used", minor=True)
    size_limits.require_within(path.name, len(found.roads), size_limits.ROWS, "roads", "cut the area out first")

    wanted = {way for _, ways in relations.values() for way, _ in ways}
    outlines = {way.id: [node.ref for node in way.nodes] for way in _objects_with_ids(path, osmium.osm.WAY, wanted)}
    for name, (tags, ways) in relations.items():
        outer = [outlines[way] for way, role in ways if way in outlines and role != "inner"]
        inner = [outlines[way] for way, role in ways if way in outlines and role == "inner"]
        found.car_parks[name] = tags, outer, inner

    wanted = {node for _, nodes in found.roads.values() for node in nodes}
    for node in wanted.intersection(barriers):
        found.ledger.ignore(f"barrier={barriers[node]} on streets", "cars are taken to pass")
    wanted |= {node for _, outer, inner in found.car_parks.values() for outline in outer + inner for node in outline}
    for node in _objects_with_ids(path, osmium.osm.NODE, wanted):
        if node.location.valid() and bbox[0] <= node.lon <= bbox[2] and bbox[1] <= node.lat <= bbox[3]:
            found.places[node.id] = node.lon, node.lat
    return found


def _objects_with_ids(path: Path, kind: Any, ids: Collection[int]) -> Iterator[Any]:
    if not ids:
        return
    items = osmium.FileProcessor(opened(path), kind)
    # The library's filter takes no negative ids, as editors write them, and megabytes for each range of large ones.
    if min(ids) > 0 and max(ids) < _LARGEST_FILTERED_ID and path.stat().st_size > 20_000_000:
        items = items.with_filter(osmium.filter.IdFilter(ids))
    yield from (item for item in items if item.id in ids)
