"""How the time to import a curb feed grows with its size. Start-up is left out, as it would hide the growth."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from measure import Rows

from parkopt.importers.cds import import_cds
from parkopt.importers.curblr import import_curblr

_SIZES = (2_000, 20_000)


def curb_feed_growth(scratch: Path) -> Rows:
    feeds: dict[str, tuple[Callable[[Path, Path], object], Callable[[int], object]]] = {
        "CurbLR features, 10 per face": (import_curblr, lambda count: _curblr(count, 10)),
        "CurbLR features, all on one face": (import_curblr, lambda count: _curblr(count, count)),
        "CDS zones, each with its own policy and two events": (import_cds, _cds),
    }
    for number, (work, (importer, feed)) in enumerate(feeds.items()):
        seconds = []
        for attempt, count in enumerate((100, *_SIZES)):  # the first loads the libraries
            (path := scratch / "feed.json").write_text(json.dumps(feed(count)))
            began = time.process_time()
            importer(path, scratch / f"{number}-{attempt}")
            seconds.append(time.process_time() - began)
        _, small, large = seconds
        yield f"{_SIZES[0]:,} and {_SIZES[1]:,} {work}", f"{small:.2f} s and {large:.1f} s: {large / small:.1f} times"


def _curblr(count: int, per_face: int) -> dict[str, Any]:
    def feature(number: int) -> dict[str, Any]:
        face, start = number // per_face, 12 * (number % per_face)
        location = {
            "shstRefId": face,
            "sideOfStreet": "left",
            "shstLocationStart": start,
            "shstLocationEnd": start + 18,
        }
        spans = [{"daysOfWeek": {"days": ["we"], "occurrencesInMonth": ["1st"]}}]
        regulations = [
            {"priority": 1, "rule": {"activity": "no parking"}, "timeSpans": spans},
            {"priority": 2 + number % 3, "rule": {"activity": "parking" if number % 4 else "loading"}},
        ]
        line = [[metres / 111_195, face / 1000] for metres in (start, start + 18)]
        geometry = {"type": "LineString", "coordinates": line}
        return {"geometry": geometry, "properties": {"location": location, "regulations": regulations}}

    return {"features": [feature(number) for number in range(count)]}


def _cds(count: int) -> dict[str, Any]:
    zones, policies, events = list[Any](), list[Any](), list[Any]()
    for name in range(count):
        ring = [[east, name / 10_000 + north] for east, north in ((0, 0), (5e-4, 0), (5e-4, 2e-5), (0, 2e-5), (0, 0))]
        geometry = {"type": "Polygon", "coordinates": [ring]}
        zones.append({"curb_zone_id": name, "curb_policy_ids": [name], "geometry": geometry})
        rule = {"activity": "parking", "rate": [{"rate": 100 + name % 500, "rate_unit": "hour"}]}
        policies.append({"curb_policy_id": name, "priority": 1, "rules": [rule]})
        for kind, minute in (("park_start", name), ("park_end", name + 10 + name % 60)):
            when = 1_700_000_000_000 + 60_000 * minute
            events.append({"event_type": kind, "event_time": when, "event_session_id": name, "curb_zone_id": name})
    return {"time_zone": "UTC", "data": {"zones": zones, "policies": policies, "events": events}}
