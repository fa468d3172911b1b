"""What the CurbLR and CDS importers share: JSON, the moment at which rules are read, and the case they write."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from parkopt import size_limits
from parkopt.calibration.sessions import fit_stays
from parkopt.cases.lines import line_text
from parkopt.cases.text import read_text
from parkopt.cases.writer import write_case
from parkopt.errors import InputError
from parkopt.support.network.geometry import flattening

DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
SPACE_M = 6.0
# Mean stay and gamma shape, after Yu (2019).
_USUAL_STAYS = {"parking": (40.0, 2.195), "pick-up": (8.0, 1.0), "loading": (15.0, 1.0)}
_INVENTED_LOAD = 0.8


def read_json(path: Path, notes: list[str]) -> Any:
    text = read_text(path, notes)
    brackets = re.sub(r'"(?:[^"\\]++|\\.)*+"?|[^][{}"]+', "", text)
    depth = max(accumulate(1 if bracket in "[{" else -1 for bracket in brackets), default=0)
    size_limits.require_within(path.name, depth, size_limits.NESTING, "levels of nesting", "is it the right file?")
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(f"{path.name}: not valid JSON ({error})") from None


@contextmanager
def faults_at(place: str, faults: list[str]) -> Iterator[None]:
    """A member that is missing or of the wrong kind becomes a fault that names its place."""
    try:
        yield
    except KeyError as error:
        faults.append(f"{place}: {error} is missing")
    except (TypeError, ValueError, AttributeError, IndexError, ArithmeticError) as error:
        faults.append(f"{place}: not as the format has it ({error})")


def clock_minutes(text: str) -> int:
    if not (match := re.fullmatch(r"([01]?\d|2[0-4]):([0-5]\d)(:\d\d)?", text)):
        raise ValueError(f'"{text}" is not a time like 10:00')
    return 60 * int(match[1]) + int(match[2])


@dataclass(frozen=True)
class Moment:
    day: str
    minute: int

    @classmethod
    def parse(cls, text: str) -> "Moment":
        day, _, clock = text.strip().casefold().partition(" ")
        try:
            return cls(DAYS[DAYS.index(day[:3])], clock_minutes(clock.strip()))
        except ValueError:
            raise InputError(f'--at "{text}": write a day and a time, as in "wed 10:00"') from None

    def within(self, days: Sequence[str] | None, start: str | None, end: str | None) -> bool:
        """A span that ends before it starts runs over midnight."""
        first, last = clock_minutes(start or "00:00"), clock_minutes(end or "24:00")
        in_time = first <= self.minute < last if first < last else not last <= self.minute < first
        return in_time and (not days or self.day[:2] in [day[:2].casefold() for day in days])


@dataclass
class Face:
    metres: Counter = field(default_factory=Counter)  # by use
    line: list[list[float]] = field(default_factory=list)  # longitude and latitude


def length_m(line: Sequence[Sequence[float]]) -> np.ndarray:
    """Of each segment."""
    points = np.array([point[:2] for point in line], dtype=float)
    return np.hypot(*np.diff(flattening("EPSG:4326", points)(points), axis=0).T)


def write_curb_case(
    out: Path,
    settings: dict[str, Any],
    faces: dict[str, Face],
    fees_per_min: list[float],
    notes: list[str],
    sessions: pd.DataFrame | None = None,
) -> list[str]:
    """`sessions` has `use`, `start` in local time, and `minutes`."""
    today = pd.DataFrame.from_dict({name: dict(face.metres) for name, face in faces.items()}, orient="index").reindex(
        columns=list(_USUAL_STAYS)
    )
    today = (today.astype(float).fillna(0) / SPACE_M).round().astype(int)
    today = today[today.sum(axis=1) > 0].rename_axis("face_id")
    if today.empty:
        raise InputError(
            "no curb is open to parking, pick-up or loading at that time; check the file, or try another with --at"
        )
    uses = (
        pd.DataFrame(_USUAL_STAYS, ["mean_stay_min", "stay_shape"])
        .T.rename_axis("use")
        .assign(spaces=today.sum(), fee_per_min=0.0)
    )
    uses.loc["parking", "fee_per_min"] = float(np.median(fees_per_min)) if fees_per_min else 0.0
    if sessions is None or sessions.empty:
        horizon, trips = 360, 360 * _INVENTED_LOAD * uses["spaces"] / uses["mean_stay_min"]
        profile = pd.DataFrame([{"use": "all", "start_min": 0, "end_min": horizon, "weight": 1}])
        notes.append(
            f"Invented steady arrivals that fill {_INVENTED_LOAD:.0%} of today's spaces, "
            "and assumed the stays; see uses.csv"
        )
    else:
        fitted = fit_stays(sessions, "use").set_index("use")
        uses.update(fitted[["mean_stay_min", "stay_shape"]])
        days, horizon = sessions["start"].dt.date.nunique(), 1440
        by_hour = pd.crosstab(sessions["use"], sessions["start"].dt.hour).reindex(columns=range(24), fill_value=0)
        trips, by_hour.loc["all"] = by_hour.sum(axis=1).reindex(uses.index, fill_value=0) / days, by_hour.sum()
        periods = [(use, 60 * hour, 60 * hour + 60, count) for (use, hour), count in by_hour.stack().items()]
        profile = pd.DataFrame(periods, columns=["use", "start_min", "end_min", "weight"])
        notes.append(
            f"Took arrivals and stays from {len(sessions):,} sessions on {days} days; "
            "drivers who found no space are not in them"
        )
    street_km = round(max(2 * sum(sum(face.metres.values()) for face in faces.values()) / 1000, 0.5), 3)
    notes.append(
        f"Assumed {SPACE_M:g} m per space, {street_km:g} km of street, and today's use of each face as its demand"
    )
    settings |= {
        "model": "curb_allocation",
        "crs": "EPSG:4326",
        "scenarios": {name: {"policy": name} for name in ("fixed", "static", "dynamic")},
    }
    settings["parameters"] = {
        "spaces": int(uses["spaces"].sum()),
        "trips": round(float(trips.sum()), 2),
        "horizon_min": horizon,
    }
    settings["parameters"] |= {
        "epoch_min": horizon // 3,
        "street_km": street_km,
        "lane_km": 2 * street_km,
        "give_up_min": 10,
    }
    demand = today.rename_axis(columns="use").stack().rename("demand").reset_index()
    tables = {
        "uses": uses.assign(share=trips / trips.sum()).reset_index(),
        "profile": profile,
        "faces": today.sum(axis=1)
        .rename("spaces")
        .reset_index()
        .assign(geometry=[line_text(faces[name].line) if faces[name].line else None for name in today.index]),
        "face_demand": demand[demand["demand"] > 0],
    }
    notes.insert(
        0,
        f"{len(today):,} block faces with "
        f"{', '.join(f'{count:,.0f} {use}' for use, count in uses['spaces'].items())} spaces",
    )
    write_case(out, settings, tables, notes)
    return notes
