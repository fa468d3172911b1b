"""The Curb Data Specification: zones and policies in JSON, sessions in CSV or as pairs of events."""

from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from parkopt.calibration.observations import local_times
from parkopt.calibration.sessions import SESSIONS, clean_sessions
from parkopt.cases.reader import read_foreign, read_rows
from parkopt.errors import InputError
from parkopt.importers.curb_inventory import SPACE_M, Face, Moment, faults_at, length_m, read_json, write_curb_case
from parkopt.importers.streets import File

_USE_OF_ACTIVITY = {"parking": "parking", "loading": "loading", "unloading": "loading", "stopping": "pick-up"}
_PASSENGERS, _GOODS = (
    {"rideshare", "taxi", "passenger_transport", "ride_hail"},
    {"truck", "freight", "van", "cargo_bicycle", "delivery", "commercial"},
)
SIDES = {"N": "north", "E": "east", "S": "south", "W": "west"}
SIDES |= {first + second: f"{SIDES[first]}-{SIDES[second]}" for first in "NS" for second in "EW"}
_MINUTES = {"second": 1 / 60, "minute": 1, "hour": 60, "day": 1440, "week": 10_080, "month": 43_830, "year": 525_960}


def import_cds(path: File, out: File, *, at: str = "wed 10:00") -> list[str]:
    """`path` is a JSON file, or a folder of JSON and CSV files. Each zone becomes a block face."""
    path, moment, notes, faults = Path(path), Moment.parse(at), list[str](), list[str]()
    files = sorted(path.iterdir()) if path.is_dir() else [path]
    found: dict[str, list[tuple[str, Any]]] = {"zones": [], "policies": [], "events": []}
    header: dict[str, Any] = {}
    for file in (file for file in files if file.suffix.casefold() == ".json" or file == path):
        with faults_at(file.name, faults):
            feed = read_json(file, notes)
            header = feed | header
            for kind, members in found.items():
                members += [
                    (f"{file.name}, {kind} {number}", each)
                    for number, each in enumerate(feed.get("data", feed).get(kind, []), start=1)
                ]
    policies: dict[str, Any] = {}
    for place, policy in found["policies"]:
        with faults_at(place, faults):
            if policies.setdefault(policy["curb_policy_id"], policy) != policy:
                notes.append(f"Warning: {place} has the id of an earlier policy, and was ignored")

    faces, uses, fees, unruled = {}, {}, list[float](), 0
    for place, zone in found["zones"]:
        with faults_at(place, faults):
            own = [policies[name] for name in zone.get("curb_policy_ids", []) if name in policies]
            unruled += not own
            uses[zone["curb_zone_id"]] = use = _use(own, moment, fees) if own else "parking"
            if use is not None:
                faces[str(zone["curb_zone_id"])] = _face(zone, use)
    if faults or not found["zones"]:
        raise InputError(*faults or [f"{path}: no curb zones; name a folder that holds the zones and their policies"])
    notes.append(
        f"Read the policies in force on {at}; left out {len(uses) - len(faces)} zones that are banned or reserved"
    )
    notes += [f"Took {unruled} zones whose policies are not in the files for parking"] if unruled else []

    sessions = _sessions(
        [file for file in files if file.suffix.casefold() in (".csv", ".xlsx")], found["events"], uses, notes
    )
    if sessions is not None:
        sessions["start"] = local_times(sessions["start"], str(header.get("time_zone", "UTC")))
    settings = {
        "name": path.resolve().name.split(".")[0],
        "description": "Imported from CDS.",
        "currency": str(header.get("currency", "")),
    }
    credit = ", ".join(str(header[key]) for key in ("author", "license_url") if header.get(key)) or path.resolve().name
    return write_curb_case(Path(out), settings, faces, fees, notes, sessions, moment=moment, credit=credit)


def _use(policies: list[dict[str, Any]], moment: Moment, fees: list[float]) -> str | None:
    """The lowest priority number wins, among the policies of an ordinary week that concern one of our uses."""

    def applies(span: dict[str, Any]) -> bool:
        occasional = "end_date" in span or ("designated_period" in span and not span.get("designated_period_except"))
        return not occasional and moment.within(
            span.get("days_of_week"), span.get("time_of_day_start"), span.get("time_of_day_end")
        )

    for policy in sorted(policies, key=lambda policy: policy["priority"]):
        if any(map(applies, policy.get("time_spans") or [{}])):
            for rule in (rule for rule in policy["rules"] if rule["activity"] in _USE_OF_ACTIVITY):
                fees += [rate["rate"] / 100 / _MINUTES[rate["rate_unit"]] for rate in rule.get("rate", [])[:1]]
                users = {*rule.get("user_classes", []), *rule.get("purposes", [])}
                if users & (_PASSENGERS | _GOODS) or not rule.get("user_classes"):
                    return (
                        "pick-up"
                        if users & _PASSENGERS
                        else "loading"
                        if users & _GOODS
                        else _USE_OF_ACTIVITY[rule["activity"]]
                    )
            return None
    return None


def _face(zone: dict[str, Any], use: str) -> Face:
    geometry = zone["geometry"]
    line = geometry["coordinates"]
    if geometry["type"] == "Polygon":  # its longest side runs along the curb
        longest = int(length_m(line[0]).argmax())
        line = line[0][longest : longest + 2]
    metres = (
        SPACE_M * float(zone.get("num_spaces") or 0) or float(zone.get("length") or 0) / 100 or length_m(line).sum()
    )
    if not 0 <= metres < 1e6:
        raise ValueError("its length is out of range")
    street = str(zone.get("street_name") or "")
    if street and (
        crossing := [str(name) for end in ("start", "end") if (name := zone.get(f"cross_street_{end}_name"))]
    ):
        street += f", {' to '.join(crossing)}" if len(crossing) == 2 else f", at {crossing[0]}"
    points = [[float(point[0]), float(point[1])] for point in line]
    return Face(Counter({use: metres}), points, street or None, SIDES.get(str(zone.get("street_side"))))


def _sessions(
    files: list[Path], events: list[tuple[str, Any]], use_of_zone: dict[str, Any], notes: list[str]
) -> pd.DataFrame | None:
    """A session's use is its vehicle's, or else its zone's."""
    tables = [
        read_foreign(file, SESSIONS, notes)
        for file in files
        if read_rows(file, lambda row: "event_time_start" in map(str.casefold, row), [])[1]
    ]
    paired: dict[Any, dict[str, Any]] = {}
    for place, event in events:
        if isinstance(event, dict) and (
            edge := {"park_start": "start", "park_end": "end"}.get(str(event.get("event_type")))
        ):
            session = paired.setdefault(
                str(event.get("event_session_id", place)), dict.fromkeys(column.name for column in SESSIONS.columns)
            )
            session |= {
                edge: str(event.get("event_time")),
                "zone": str(event.get("curb_zone_id")),
                "vehicle": str(event.get("vehicle_type")),
            }
    if not tables and not paired:
        return None
    table = pd.concat([*tables, *([pd.DataFrame(paired.values())] if paired else [])], ignore_index=True)
    table = table[table["session_type"] != "area"]
    table["use"] = (
        table["zone"].map(use_of_zone).astype(object).fillna("parking").mask(table["vehicle"].isin(_GOODS), "loading")
    )
    sessions, dropped = clean_sessions(table)
    notes += [f"Dropped {count:,} sessions: {cause}" for cause, count in dropped.items()]
    return sessions
