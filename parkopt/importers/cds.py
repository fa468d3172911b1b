"""The Curb Data Specification: zones and policies in JSON, sessions in tables or as pairs of events."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path

from parkopt.errors import InputError
from parkopt.importers.curb.case import Face, write_curb_case
from parkopt.importers.curb.cds_files import Feed
from parkopt.importers.curb.cds_rules import Policies, local_time
from parkopt.importers.curb.cds_sessions import Record, read_sessions
from parkopt.importers.curb.feeds import faults_at, listed, number_in, word
from parkopt.importers.curb.header import feed_settings, time_zone_of
from parkopt.importers.curb.rules import PARKING, Resolver, Rule, Verdict
from parkopt.importers.curb.shapes import METRES_A_SPACE, SPACE_M, measure
from parkopt.importers.curb.times import Calendar, Moment
from parkopt.importers.ledger import Ledger
from parkopt.importers.tables import TableReader
from parkopt.tables.members import File

SIDES = {"N": "north", "E": "east", "S": "south", "W": "west"}
SIDES |= {first + second: f"{SIDES[first]}-{SIDES[second]}" for first in "NS" for second in "EW"}
_JSON = (".json", ".geojson")
_TABLES = (".csv", ".tsv", ".xlsx")
_LONGEST_BLOCK_M = 1000  # a longer zone may be an area
_NARROWEST_SPACE_M = 2


def import_cds(
    path: File,
    out: File,
    *,
    at: str = "wed 10:00",
    time_zone: str | None = None,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    streets: File | None = None,
) -> list[str]:
    """Write a curb allocation case from a CDS feed, and return notes on what was assumed.

    `path` is a JSON file, or a folder of JSON files and tables of sessions. Each zone becomes a block face.
    `streets` is an OpenStreetMap extract, for their names and the map.
    """
    path = Path(path)
    moment = Moment.parse(at)
    notes = list[str]()
    faults = list[str]()
    ledger = Ledger()
    reader = TableReader(notes, ledger, encoding=encoding, decimal=decimal, columns=columns)
    feed = Feed(reader, faults)
    tables = []
    files = sorted(each for each in path.iterdir() if each.name[0] not in ".~") if path.is_dir() else [path]
    for file in files:
        if file == path or file.suffix.casefold() in _JSON:
            feed.read(file)
        elif file.suffix.casefold() in _TABLES:
            tables.append(file)
        else:
            ledger.ignore(file.name, f"only files that end in {', '.join(_JSON + _TABLES)} are read")
    time_zone = time_zone_of(feed.header.get("time_zone"), time_zone, notes)
    calendar = Calendar(moment, time_zone)
    currency = str(feed.header.get("currency", "USD"))
    policies = _policies(
        feed, Policies(str(feed.header.get("version", "")), currency, calendar, ledger), faults, notes, ledger
    )
    faces, uses = _faces(feed, policies, calendar, faults, notes, ledger)
    if faults or not feed.found["zones"]:
        raise InputError(*faults or [f"{path}: no curb zones; name a folder that holds the zones and their policies"])

    sessions = read_sessions(tables, feed.records("sessions"), feed.records("events"), uses, time_zone, reader)
    reader.require_columns_used()
    if sessions is not None and not time_zone:
        notes.append("Warning: without a time zone, the hours of the sessions are in UTC; pass --time-zone")
    name = path.resolve().name
    credit = ", ".join(str(feed.header[key]) for key in ("author", "license_url") if key in feed.header) or name
    settings = feed_settings(name, "CDS", currency, time_zone)
    return write_curb_case(
        Path(out), settings, faces, (), notes, sessions, moment=moment, credit=credit, ledger=ledger, streets=streets
    )


def _policies(
    feed: Feed, policies: Policies, faults: list[str], notes: list[str], ledger: Ledger
) -> dict[str, list[Rule]]:
    rules = dict[str, list[Rule]]()
    first = dict[str, Record]()
    for place, policy in feed.found["policies"]:
        with faults_at(place, faults):
            name = _id(policy["curb_policy_id"])
            if first.setdefault(name, policy) is policy:
                rules[name] = list(policies.rules_of(policy))
                continue
            ledger.ignore("policies", "an earlier one has the same id", minor=True)
            if first[name] != policy:
                notes.append(f"Warning: {place} has the id of an earlier policy, and was ignored")
    return rules


def _id(given: object) -> str:
    """Return an id in lower case, since a UUID may be written in either."""
    return str(given).strip().casefold()


def _faces(
    feed: Feed,
    policies: Mapping[str, list[Rule]],
    calendar: Calendar,
    faults: list[str],
    notes: list[str],
    ledger: Ledger,
) -> tuple[dict[str, Face], dict[str, str | None]]:
    """Return the faces of the zones that exist at the calendar's moment, and the use of every zone."""
    resolve = Resolver(calendar)
    faces = dict[str, Face]()
    named = set[str]()
    warnings: dict[str, list[str]] = defaultdict(list)
    spaces = {(_id(each.get("curb_zone_id")), _id(each.get("curb_space_id"))) for each in feed.records("spaces")}
    marked = Counter(zone for zone, _ in spaces)
    uses: dict[str, str | None] = {str(zone.get("curb_zone_id")): None for zone in feed.records("zones")}
    for name, (place, zone) in _current_zones(feed, calendar, faults, ledger).items():
        with faults_at(place, faults):
            own = [_id(each) for each in listed(zone.get("curb_policy_ids"))]
            known = [each for each in own if each in policies]
            named.update(known)
            ledger.ignore("policy ids of zones", "no such policy is in the files", len(own) - len(known))
            verdict = resolve([rule for each in known for rule in policies[each]]) if known else Verdict(PARKING, None)
            faces[name], own_warnings = _face(zone, verdict, marked[_id(name)])
            uses[name] = verdict.use
            if not known:
                own_warnings.append("have no policy in the files, and were taken for parking")
            for warning in own_warnings:
                warnings[warning].append(name)
    resolve.account_for((rule for name in named for rule in policies[name]), "rules", ledger)
    ledger.ignore("policies", "no current zone names them", len(policies) - len(named))
    notes += [f'Warning: {len(names):,} zones, such as "{names[0]}", {warning}' for warning, names in warnings.items()]
    return faces, uses


def _current_zones(feed: Feed, calendar: Calendar, faults: list[str], ledger: Ledger) -> dict[str, tuple[str, Record]]:
    zones = dict[str, tuple[str, Record]]()
    updated = dict[str, float]()
    for place, zone in feed.found["zones"]:
        with faults_at(place, faults):
            name = str(zone["curb_zone_id"])
            when = local_time(zone.get("last_updated_date", 0), calendar.zone)
            ledger.ignore("zones", "listed again; the one updated last counts", name in zones)
            stamp = when.timestamp() if when else 0
            if stamp >= updated.get(name, stamp):
                zones[name] = place, zone
                updated[name] = stamp
    current = {}
    for name, (place, zone) in zones.items():
        with faults_at(place, faults):
            if calendar.is_between(*(local_time(zone.get(end), calendar.zone) for end in ("start_date", "end_date"))):
                current[name] = place, zone
    ledger.ignore("zones", "retired, or not yet valid; --at also takes a date", len(zones) - len(current))
    return current


def _face(zone: Record, verdict: Verdict, marked_spaces: int) -> tuple[Face, list[str]]:
    """Return a zone's face and warnings about it. Its spaces count before its length, and that before its shape."""
    drawn, line = measure(zone["geometry"]) if "geometry" in zone else (0.0, [])
    references = (abs(float(each["end"]) - float(each["start"])) for each in listed(zone.get("location_references")))
    metres = (number_in(zone, "length", 0) or next(references, 0)) / 100
    warnings = []
    if metres and drawn > 10 * metres:
        metres = drawn
        warnings.append("have a length far below that drawn, which was used instead; length must be in centimetres")
    elif metres and drawn and not 0.5 < metres / drawn < 2:
        warnings.append("have a length far from that drawn; the length was used, as centimetres")
    metres = metres or drawn
    spaces = number_in(zone, "num_spaces", 0) or len(listed(zone.get("curb_space_ids"))) or marked_spaces
    if spaces % 1:
        raise ValueError(f"num_spaces is {spaces:g}, and must be whole")
    if not max(metres, SPACE_M * spaces) < 1e6:
        raise ValueError("its length is out of range")
    if 0 < metres < _NARROWEST_SPACE_M * spaces:
        warnings.append("have more spaces than fit in their length; check num_spaces")
    if metres > _LONGEST_BLOCK_M and not spaces:
        warnings.append("are over 1 km long; if they are areas rather than curbs, give them num_spaces")
    if not metres and not spaces:
        warnings.append("have no length, and were left out; give them a geometry, length or num_spaces")
    street = str(zone.get("street_name", ""))
    crossing = [str(zone[key]) for key in ("cross_street_start_name", "cross_street_end_name") if key in zone]
    if street and crossing:
        street += f", {' to '.join(crossing)}" if len(crossing) == 2 else f", at {crossing[0]}"
    face = Face(line=line, street=street or None, side=SIDES.get(str(zone.get("street_side")).strip().upper()))
    if spaces:
        face.add(SPACE_M * spaces, verdict)
    else:
        face.add(metres, verdict, METRES_A_SPACE.get(word(zone.get("parking_angle")), SPACE_M))
    return face, warnings
