"""A curb allocation in the Curb Data Specification."""

import time
import uuid
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from parkopt.cases.case import Case
from parkopt.errors import InputError
from parkopt.exporters.geojson import face_lines
from parkopt.importers.cds import SIDES
from parkopt.results.result import Result
from parkopt.support.dynamics.clock import clock_minutes
from parkopt.support.network.geometry import to_degrees

_ACTIVITIES = {"parking": "parking", "loading": "loading", "pick-up": "stopping"}
_DEPTH_DEGREES = 2e-5  # about two metres


def curb_feed(case: Case, result: Result, start: str | None, time_zone: str) -> dict[str, Any]:
    """A policy for each use and epoch, from `start` or else `start_time`. Faces with a geometry become zones."""
    if "allocation" not in result.tables:
        raise InputError(f"CDS describes a curb allocation, and {result.model} has none")
    start = start or result.parameters.get("start_time", "00:00")
    try:
        first = clock_minutes(start)
    except ValueError as error:
        raise InputError(f"--start: {error}") from None
    epoch_min, horizon_min, now = (
        result.parameters["epoch_min"],
        result.parameters["horizon_min"],
        round(1000 * time.time()),
    )
    if horizon_min > 1440:
        raise InputError("horizon_min: CDS time spans repeat daily, so it may be at most 1440")

    def identifier(*parts: object) -> str:
        return str(uuid.uuid5(uuid.NAMESPACE_OID, repr((case.name, result.inputs_hash, start, *parts))))

    policies, fees = list[dict[str, Any]](), case.tables["uses"].set_index("use")["fee_per_min"]
    for epoch, use, spaces in (
        result.tables["allocation"].query("spaces > 0")[["epoch", "use", "spaces"]].to_numpy().tolist()
    ):
        rule: dict[str, Any] = {"activity": _ACTIVITIES.get(use, "parking")} | (
            {} if use in _ACTIVITIES else {"purposes": [use]}
        )
        if cents := round(6000 * fees[use]):
            rule["rate"] = [{"rate": cents, "rate_unit": "hour"}]
        begins, ends = (round(first + min(edge * epoch_min, horizon_min)) % 1440 for edge in (epoch, epoch + 1))
        spans = [(begins, ends)] if begins < ends else [(begins, 1440), *([(0, ends)] if ends else [])]
        policies.append(
            {
                "curb_policy_id": identifier(epoch, use),
                "name": use,
                "description": f"{spaces} spaces",
                "published_date": now,
            }
            | {"priority": len(policies) + 1, "rules": [rule], "time_spans": [_span(*span) for span in spans]}
        )
    streets = _streets(case)
    zones = [
        {"curb_zone_id": identifier(face, number), "name": face, "geometry": geometry, "num_spaces": count}
        | {"curb_policy_ids": [identifier(epoch, use) for epoch, use in enumerate(uses)]}
        | streets[face]
        | dict.fromkeys(("published_date", "last_updated_date", "start_date"), now)
        for number, (face, uses, count, geometry) in enumerate(_stretches(case, result))
    ]
    header = {"version": "1.0", "time_zone": time_zone, "last_updated": now, "currency": case.currency}
    return header | {"data": {"policies": policies, "zones": zones}}


def _streets(case: Case) -> dict[str, dict[str, str]]:
    """By face, what is known of its street and side."""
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
    """Without an end, a span lasts until midnight."""
    edges = {"time_of_day_start": begins, "time_of_day_end": ends}
    return {name: f"{minute // 60:02}:{minute % 60:02}" for name, minute in edges.items() if minute < 1440}


def _stretches(case: Case, result: Result) -> Iterator[tuple[str, tuple[str, ...], int, dict[str, Any]]]:
    """Each face is cut into runs of spaces that have the same use in every epoch."""
    lines = face_lines(case) if case.crs else {}
    for face, rows in result.tables["faces"].groupby("face_id", sort=False) if lines else ():
        if face not in lines:
            continue
        by_space = list(
            zip(
                *(np.repeat(epoch["use"].to_numpy(), epoch["spaces"]) for _, epoch in rows.groupby("epoch")),
                strict=True,
            )
        )
        begin, end = to_degrees(lines[face], case.crs or "")[[0, -1]]
        along, passed = (end - begin) / len(by_space), 0
        across = _DEPTH_DEGREES * np.array([-along[1], along[0]]) / (np.hypot(*along) or 1.0)
        for uses, run in groupby(by_space):
            near, far = begin + passed * along, begin + (passed := passed + (count := len(list(run)))) * along
            yield (
                face,
                uses,
                count,
                {
                    "type": "Polygon",
                    "coordinates": [np.round([near, far, far + across, near + across, near], 7).tolist()],
                },
            )
