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
from parkopt.cases.settings import Source
from parkopt.cases.text import read_text
from parkopt.cases.writer import write_case
from parkopt.errors import InputError
from parkopt.importers.sources import how_to_update, recorded
from parkopt.support.dynamics.clock import clock_minutes, clock_time
from parkopt.support.network.geometry import flattening

_DAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
DAYS = tuple(name[:3].lower() for name in _DAY_NAMES)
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

    def __str__(self) -> str:
        return f"{_DAY_NAMES[DAYS.index(self.day)]}, {clock_time(self.minute)}"

    def within(self, days: Sequence[str] | None, start: str | None, end: str | None) -> bool:
        """A span that ends before it starts runs over midnight."""
        first, last = clock_minutes(start or "00:00"), clock_minutes(end or "24:00")
        in_time = first <= self.minute < last if first < last else not last <= self.minute < first
        return in_time and (not days or self.day[:2] in [day[:2].casefold() for day in days])


_USUAL_MOMENT = Moment("wed", 600)


@dataclass
class Face:
    metres: Counter = field(default_factory=Counter)  # by use
    line: list[list[float]] = field(default_factory=list)  # longitude and latitude
    street: str | None = None
    side: str | None = None

    def street_or_place(self) -> str | None:
        """Without a name, a reader can at least look the place up."""
        if self.street or not self.line:
            return self.street
        longitude, latitude = np.mean(self.line, axis=0)
        return f"Street at {latitude:.5f}, {longitude:.5f}"


def in_metres(line: Sequence[Sequence[float]]) -> np.ndarray:
    points = np.array([point[:2] for point in line], dtype=float)
    return flattening("EPSG:4326", points)(points)


def length_m(line: Sequence[Sequence[float]]) -> np.ndarray:
    """Of each segment."""
    return np.hypot(*np.diff(in_metres(line), axis=0).T)


def write_curb_case(
    out: Path,
    settings: dict[str, Any],
    faces: dict[str, Face],
    fees_per_min: list[float],
    notes: list[str],
    sessions: pd.DataFrame | None = None,
    *,
    moment: Moment = _USUAL_MOMENT,
    credit: str = "",
) -> list[str]:
    """`sessions` has `use`, `start` in local time, and `minutes`. The faces' uses are those at `moment`."""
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
        notes.append(how_to_update("the shares in uses.csv, profile.csv and the parameter trips"))
        start, period = moment.minute, f"{moment} to {clock_time(moment.minute + horizon, is_end=True)}"
        use_of_curb = [
            Source(
                what="Demand",
                basis="invented",
                detail=f"Steady arrivals that fill {_INVENTED_LOAD:.0%} of today's spaces",
            ),
            _assumed_stays(uses),
        ]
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
        start, period = 0, "an average day, 00:00 to 24:00"
        detail = f"{len(sessions):,} sessions on {days} days; drivers who found no space are not in them"
        use_of_curb = [Source(what="Demand and stays", basis="measured", detail=detail, credit=credit)]
        if len(unseen := uses[~uses.index.isin(fitted.index) & (uses["spaces"] > 0)]):
            detail = f"None for {' and '.join(unseen.index)}, which no session shows"
            use_of_curb.append(Source(what="Other demand", basis="assumed", detail=detail))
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
        "start_time": clock_time(start),
        "horizon_min": horizon,
    }
    settings["parameters"] |= {
        "epoch_min": horizon // 3,
        "street_km": street_km,
        "lane_km": 2 * street_km,
        "give_up_min": 10,
    }
    sources = [
        Source(
            what="Curb rules",
            basis="measured",
            detail=f"{len(today):,} block faces with the rules of {moment}, taken to hold for the whole period",
            credit=credit,
        ),
        Source(what="Spaces", basis="assumed", detail=f"One per {SPACE_M:g} m of curb, where the data gives no number"),
        _fee_source(fees_per_min, credit),
        *use_of_curb,
        Source(what="Where spaces are wanted", basis="assumed", detail="At the faces that have them today"),
        Source(
            what="Traffic",
            basis="assumed",
            detail=f"{street_km:g} km of street, from the length of the curb; the model's usual speeds",
        ),
    ]
    settings |= recorded(period, sources)
    by_face = today.rename_axis(columns="use").stack().rename("spaces").reset_index().query("spaces > 0")
    kept = [faces[name] for name in today.index]
    if unnamed := sum(not face.street for face in kept):
        notes.append(f"{unnamed:,} faces have no street name, so their position stands in; see street in faces.csv")
    tables = {
        "uses": uses.assign(share=trips / trips.sum()).reset_index(),
        "profile": profile,
        "faces": pd.DataFrame(
            {
                "face_id": today.index,
                "street": [face.street_or_place() for face in kept],
                "side": [face.side for face in kept],
                "spaces": today.sum(axis=1).to_numpy(),
                "geometry": [line_text(face.line) if face.line else None for face in kept],
            }
        ),
        "face_today": by_face,
        "face_demand": by_face.rename(columns={"spaces": "demand"}),
    }
    notes.insert(
        0,
        f"{len(today):,} block faces with "
        f"{', '.join(f'{count:,.0f} {use}' for use, count in uses['spaces'].items())} spaces",
    )
    write_case(out, settings, tables, notes)
    return notes


def _assumed_stays(uses: pd.DataFrame) -> Source:
    means = ", ".join(f"{use} {minutes:g} min" for use, minutes in uses["mean_stay_min"].items())
    return Source(what="Stays", basis="assumed", detail=f"On average: {means}", credit="After Yu (2019)")


def _fee_source(fees_per_min: list[float], credit: str) -> Source:
    if not fees_per_min:
        return Source(what="Fees", basis="assumed", detail="None, since the rules in force name no rate")
    detail = (
        f"{60 * np.median(fees_per_min):.2f} per hour for all parking, "
        f"the median of {len(fees_per_min):,} posted rates; other uses are free"
    )
    return Source(what="Fees", basis="measured", detail=detail, credit=credit)
