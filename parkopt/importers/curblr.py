"""CurbLR: regulations along the sides of streets."""

from collections import Counter, defaultdict
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from parkopt.errors import InputError
from parkopt.importers.curb_inventory import Face, Moment, faults_at, in_metres, length_m, read_json, write_curb_case
from parkopt.importers.sides import compass_side
from parkopt.importers.streets import File

_PASSENGERS = {"passenger", "hotel_guest", "taxi", "rideshare"}
_GOODS = {"truck", "commercial", "freight", "delivery"}


class _Stretch(NamedTuple):
    rank: int
    start: float
    end: float
    use: str | None


def import_curblr(path: File, out: File, *, at: str = "wed 10:00") -> list[str]:
    """Today's allocation is what the rule of highest priority allows at that moment of an ordinary week."""
    path, moment, notes, faults = Path(path), Moment.parse(at), list[str](), list[str]()
    feed = read_json(path, notes)
    if not isinstance(feed, dict) or not isinstance(feed.get("features"), list):
        raise InputError(f"{path.name}: not a CurbLR feed, as it has no list of features")
    manifest = feed["manifest"] if isinstance(feed.get("manifest"), dict) else {}
    stretches, fees = defaultdict(list), list[float]()
    lines: dict[str, list] = defaultdict(list)
    streets, sides = dict[str, str](), dict[str, object]()
    for number, feature in enumerate(feed["features"], start=1):
        with faults_at(f"{path.name}, feature {number}", faults):
            location, hierarchy = feature["properties"]["location"], manifest.get("priorityHierarchy", [])
            name = f"{location['shstRefId']} {location['sideOfStreet']}"
            sides[name] = location["sideOfStreet"]
            if street := location.get("streetName"):
                streets[name] = str(street)
            start, end = sorted(float(location[f"shstLocation{side}"]) for side in ("Start", "End"))
            if not 0 <= start <= end < 1e6:
                raise ValueError("shstLocationStart or shstLocationEnd is out of range")
            for regulation in feature["properties"]["regulations"]:
                spans, rule = [span for span in regulation.get("timeSpans") or [] if span], regulation["rule"]
                if not spans or any(_applies(span, moment) for span in spans):
                    category = rule.get("priorityCategory")
                    rank = (
                        hierarchy.index(category)
                        if category in hierarchy
                        else int(regulation.get("priority", len(hierarchy)))
                    )
                    stretches[name].append(_Stretch(rank, start, end, _use(regulation)))
                    rates = (regulation.get("payment") or {}).get("rates") or []
                    fees += [
                        rate["fees"][0] / rate["durations"][0]
                        for rate in rates
                        if rate.get("fees") and rate.get("durations")
                    ]
            if (
                (geometry := feature.get("geometry"))
                and geometry["type"] == "LineString"
                and length_m(geometry["coordinates"]).sum() > 0
            ):
                lines[name] += [(start, geometry["coordinates"][0][:2]), (end, geometry["coordinates"][-1][:2])]
    if faults:
        raise InputError(*faults)

    faces, unusable = {}, 0.0
    for name, all_stretches in stretches.items():
        metres: Any = Counter()
        for first, last in pairwise(sorted({edge for each in all_stretches for edge in (each.start, each.end)})):
            if covering := [each for each in all_stretches if each.start <= first and last <= each.end]:
                metres[min(covering, key=lambda each: each.rank).use] += last - first
        unusable += metres.pop(None, 0.0)
        line = [min(lines[name])[1], max(lines[name])[1]] if lines[name] else []
        faces[name] = Face(
            metres, line, streets.get(name), compass_side(in_metres(line), sides[name]) if line else None
        )
    notes.append(f"Read the rules in force on {at}; left out {unusable:,.0f} m that are banned or reserved")
    settings = {
        "name": path.name.split(".")[0],
        "description": "Imported from CurbLR.",
        "currency": str(manifest.get("currency", "")),
    }
    authority = manifest["authority"].get("name") if isinstance(manifest.get("authority"), dict) else None
    credit = f"{authority}, {path.name}" if authority else path.name
    return write_curb_case(Path(out), settings, faces, fees, notes, moment=moment, credit=credit)


def _applies(span: dict[str, Any], moment: Moment) -> bool:
    """Rules for certain dates or occasions are not those of an ordinary week."""
    occasional = any(period.get("apply") == "only during" for period in span.get("designatedPeriods") or [])
    if occasional or span.get("effectiveDates") or span.get("daysOfMonth"):
        return False
    days = (span.get("daysOfWeek") or {}).get("days")
    return any(
        moment.within(days, hours.get("from"), hours.get("to") or hours.get("until"))
        for hours in span.get("timesOfDay") or [{}]
    )


def _use(regulation: dict[str, Any]) -> str | None:
    users = {name for group in regulation.get("userClasses") or [] for name in group.get("classes", [])}
    activity = regulation["rule"]["activity"]
    if activity not in ("parking", "loading", "standing"):
        return None
    if users:
        return "pick-up" if users & _PASSENGERS else "loading" if users & _GOODS else None
    return "pick-up" if activity == "standing" else activity
