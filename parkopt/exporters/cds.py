"""A curb allocation in the Curb Data Specification."""

import json
import time
import uuid
from collections.abc import Iterator
from typing import Any

import numpy as np

from parkopt.cases.case import Case
from parkopt.cases.time_zones import time_zone_named
from parkopt.errors import InputError
from parkopt.exporters.geojson import face_lines
from parkopt.importers.cds import SIDES
from parkopt.importers.curb.fees import currency_code, smallest_units
from parkopt.results.result import Result
from parkopt.support.curb_allocation.positions import FacePositions
from parkopt.support.dynamics.clock import clock_minutes
from parkopt.support.network.geometry import to_degrees

_VERSION = "1.1.0"  # the first with a policy's name and description, and a rule's purposes
_ACTIVITIES = {"parking": "parking", "loading": "loading", "pick-up": "stopping"}
_DEPTH_DEGREES = 2e-5  # about two metres


def curb_feed(
    case: Case, result: Result, start: str | None, time_zone: str | None, published: float | None = None
) -> dict[str, Any]:
    """Return a CDS feed with a policy for each use and epoch, and zones for the faces that have a geometry.

    The epochs count from `start`, or else from `start_time`. `published` is in seconds since 1970; by default now. The
    time zone is by default the case's, or else UTC.
    """
    if "allocation" not in result.tables:
        raise InputError(f"CDS describes a curb allocation, and {result.model} has none")
    now = round(1000 * time.time())
    published = now if published is None else min(round(1000 * published), now)
    header = {
        "version": _VERSION,
        "time_zone": time_zone_for(case, time_zone),
        "currency": currency_code(case.currency),
    }

    def identifier(*content: object) -> str:
        return str(uuid.uuid5(uuid.NAMESPACE_OID, json.dumps([case.name, header, content])))

    policies = {}
    for priority, (key, policy) in enumerate(_policies(case, result, start), start=1):
        policy |= {"priority": priority, "published_date": published}
        policies[key] = {"curb_policy_id": identifier(policy)} | policy  # one id must always mean the very same policy
    streets = _streets(case)
    zones = [
        # One id must keep one start_date.
        {"curb_zone_id": identifier(face, geometry, published), "name": face, "geometry": geometry, "num_spaces": count}
        | {"curb_policy_ids": [policies[epoch, use]["curb_policy_id"] for epoch, use in enumerate(uses) if use]}
        | streets[face]
        | {"published_date": published, "start_date": published, "last_updated_date": now}
        for face, uses, count, geometry in _zones(case, result)
    ]
    return header | {"last_updated": now, "data": {"policies": list(policies.values()), "zones": zones}}


def time_zone_for(case: Case, given: str | None) -> str:
    """Return the name of the given time zone, or else the case's, or else UTC. An unknown one is an InputError."""
    try:
        return time_zone_named(given or case.time_zone or "UTC")
    except ValueError as error:
        raise InputError(f"--time-zone: {error}") from None


def _policies(case: Case, result: Result, start: str | None) -> Iterator[tuple[tuple[int, str], dict[str, Any]]]:
    """Yield each policy, after its epoch and use."""
    try:
        first = clock_minutes(start or result.parameters.get("start_time", "00:00"))
    except ValueError as error:
        raise InputError(f"--start: {error}") from None
    epoch_min = result.parameters["epoch_min"]
    horizon_min = result.parameters["horizon_min"]
    if horizon_min > 1440:
        raise InputError("horizon_min: CDS time spans repeat daily, so it may be at most 1440")
    fees = case.tables["uses"].set_index("use")["fee_per_min"]
    allocated = result.tables["allocation"].query("spaces > 0")
    for epoch, use, spaces in allocated[["epoch", "use", "spaces"]].to_numpy().tolist():
        rule: dict[str, Any] = {"activity": _ACTIVITIES.get(use, "parking")}
        if use not in _ACTIVITIES:
            rule["purposes"] = [use]
        if rate := round(60 * smallest_units(case.currency) * fees[use]):
            rule["rate"] = [{"rate": rate, "rate_unit": "hour"}]
        begins, ends = (round(first + min(edge * epoch_min, horizon_min)) % 1440 for edge in (epoch, epoch + 1))
        spans = [(begins, ends if begins < ends else 1440)]
        if 0 < ends <= begins:  # it runs over midnight
            spans.append((0, ends))
        policy = {"name": use, "description": f"{spaces} spaces", "rules": [rule]}
        yield (epoch, use), policy | {"time_spans": [_span(*span) for span in spans]}


def _streets(case: Case) -> dict[str, dict[str, str]]:
    """Return by face what is known of its street and side."""
    letters = {side: letter for letter, side in SIDES.items()}
    return {
        face["face_id"]: {
            key: text
            for key, text in {"street_name": face.get("street"), "street_side": letters.get(face.get("side"))}.items()
            if isinstance(text, str)
        }
        for face in (case.tables["faces"].to_dict("records") if "faces" in case.tables else ())
    }


def _span(begins: int, ends: int) -> dict[str, str]:
    """Return a CDS time span. One that lasts until midnight has no end."""
    edges = {"time_of_day_start": begins, "time_of_day_end": ends}
    return {name: f"{minute // 60:02}:{minute % 60:02}" for name, minute in edges.items() if minute < 1440}


def _zones(case: Case, result: Result) -> Iterator[tuple[str, tuple[str | None, ...], int, dict[str, Any]]]:
    """Yield the face, the uses by epoch, the spaces and the polygon of each zone."""
    lines = face_lines(case) if case.crs else {}
    if not lines:
        return
    positions = FacePositions(case)
    epochs = result.tables["allocation"]["epoch"].unique()
    for face, rows in result.tables["faces"].groupby("face_id", sort=False):
        if face not in lines:
            continue
        spaces = [rows[rows["epoch"] == epoch].set_index("use")["spaces"].to_dict() for epoch in epochs]
        begin, end = to_degrees(lines[face], case.crs or "")[[0, -1]]
        for shares, uses, count in positions.zones(face, spaces):
            near, far = (begin + share * (end - begin) for share in shares)
            yield face, uses, count, _strip(near, far)


def _strip(near: np.ndarray, far: np.ndarray) -> dict[str, Any]:
    """Return the polygon of a strip of curb between two places in degrees."""
    true_scale = np.array([np.cos(np.radians(near[1])), 1.0])
    east, north = (far - near) * true_scale
    across = _DEPTH_DEGREES * np.array([-north, east]) / (np.hypot(east, north) or 1.0) / true_scale
    ring = np.round([near, far, far + across, near + across, near], 7).tolist()
    return {"type": "Polygon", "coordinates": [ring]}
