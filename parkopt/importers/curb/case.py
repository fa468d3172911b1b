"""The curb allocation case that a feed's block faces make."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from parkopt.cases.lines import line_text
from parkopt.cases.settings import Source
from parkopt.errors import InputError
from parkopt.importers.curb.demand import USUAL_STAYS, demand_by_face, invented_demand, measured_demand
from parkopt.importers.curb.fees import Tariff, Tier
from parkopt.importers.curb.rules import PARKING, Verdict
from parkopt.importers.curb.shapes import SPACE_M, Line
from parkopt.importers.curb.times import Moment
from parkopt.importers.ledger import Ledger, write_import
from parkopt.importers.sources import recorded
from parkopt.support.dynamics.clock import clock_time
from parkopt.tables.members import File

_USUAL_MOMENT = Moment("wed", 600)
_LABELS = {"fixed": "Today", "static": "One allocation all day", "dynamic": "Allocation by time of day"}
_LIKE_DOLLARS = ("USD", "CAD", "AUD", "NZD", "EUR", "GBP", "CHF")
_PLAUSIBLE_PER_H = (0.1, 100)  # the lowest and highest fee, in those currencies


@dataclass
class Face:
    """One side of a block, with its metres of curb by use and by tariff."""

    metres: Counter = field(default_factory=Counter)  # by use, as if all parking were parallel
    line: Line = field(default_factory=list)  # longitude and latitude
    street: str | None = None
    side: str | None = None
    tariffs: Counter = field(default_factory=Counter)  # metres by use and tariff
    unusable: Counter = field(default_factory=Counter)  # metres by cause
    stretches: list[tuple[str, float, float]] = field(default_factory=list)  # use, and metres along the line

    def add(self, metres: Any, verdict: Verdict, metres_a_space: float = SPACE_M) -> None:
        """Add a stretch of curb to the use that `verdict` gives it, or to the unusable metres."""
        if verdict.use is None:
            self.unusable[verdict.why_unusable()] += metres
            return
        metres *= SPACE_M / metres_a_space
        self.metres[verdict.use] += metres
        if verdict.rule and verdict.rule.tariff:
            self.tariffs[verdict.use, verdict.rule.tariff] += metres

    def place_stretch(self, use: str, from_m: float, to_m: float) -> None:
        """Record where a use lies. Call this in order along the line."""
        if self.stretches and self.stretches[-1][::2] == (use, from_m):
            _, from_m, _ = self.stretches.pop()
        if to_m > from_m:
            self.stretches.append((use, from_m, to_m))

    def place_in_words(self) -> str | None:
        """Return its coordinates, which a reader can look up where the street has no name."""
        if not self.line:
            return None
        longitude, latitude = np.mean(self.line, axis=0)
        return f"Street at {latitude:.5f}, {longitude:.5f}"


def write_curb_case(
    out: Path,
    settings: dict[str, Any],
    faces: dict[str, Face],
    fees_per_min: Sequence[float],
    notes: list[str],
    sessions: pd.DataFrame | None = None,
    *,
    moment: Moment = _USUAL_MOMENT,
    credit: str = "",
    ledger: Ledger | None = None,
    streets: File | None = None,
) -> list[str]:
    """Write a curb allocation case of these faces, and return the notes.

    `fees_per_min` are rates for parking beyond the faces' own tariffs. The faces' uses are those at `moment`.
    `sessions` has `use`, `start` in local time, and `minutes`. `streets` is an OpenStreetMap extract.
    """
    ledger = ledger or Ledger()
    today = _spaces_today(faces, moment, notes, ledger)
    spaces = today.sum()
    if sessions is None or sessions.empty:
        demand = invented_demand(spaces, moment, notes)
    else:
        demand = measured_demand(spaces, sessions, credit, notes)
    tariffs: Counter = Counter((PARKING, Tariff((Tier(fee),))) for fee in fees_per_min)
    for face in faces.values():
        tariffs.update(face.tariffs)
    fees, fee_source = _fees(tariffs, demand.stays["mean_stay_min"], spaces, credit, notes)
    notes += _fee_warnings(fees, settings.get("currency", ""))
    street_km = round(max(2 * sum(sum(face.metres.values()) for face in faces.values()) / 1000, 0.5), 3)
    at_faces = None if sessions is None else demand_by_face(sessions, today.index)
    if at_faces is None:
        notes.append(
            f"Assumed {SPACE_M:g} m per space, {street_km:g} km of street, and today's use of each face as its demand"
        )
        where = Source(what="Where spaces are wanted", basis="assumed", detail="At the faces that have them today")
    else:
        notes.append(f"Assumed {SPACE_M:g} m per space and {street_km:g} km of street")
        where = Source(
            what="Where spaces are wanted", basis="measured", detail="Where the sessions were", credit=credit
        )
    rules = f"{len(today):,} block faces with the rules of {moment}, taken to hold for the whole period"
    traffic = f"{street_km:g} km of street, from the length of the curb; the model's usual speeds"
    sources = [
        Source(what="Curb rules", basis="measured", detail=rules, credit=credit),
        Source(what="Spaces", basis="assumed", detail=f"One per {SPACE_M:g} m of curb, where the data gives no number"),
        fee_source,
        *demand.sources,
        where,
        Source(what="Traffic", basis="assumed", detail=traffic),
    ]
    settings = settings | {
        "model": "curb_allocation",
        "crs": "EPSG:4326",
        "baseline": "fixed",
        "scenarios": {name: {"label": label, "policy": name} for name, label in _LABELS.items()},
        "parameters": {
            "spaces": int(spaces.sum()),
            "trips": round(float(demand.trips.sum()), 2),
            "start_time": clock_time(demand.start_min),
            "horizon_min": demand.horizon_min,
            "epoch_min": demand.horizon_min // 3,
            "street_km": street_km,
            "lane_km": 2 * street_km,
            "give_up_min": 10,
        },
    }
    uses = demand.stays.assign(spaces=spaces, fee_per_min=fees, share=demand.trips / demand.trips.sum())
    tables = {"uses": uses.reset_index(), "profile": demand.profile, **_face_tables(faces, today)}
    if streets is not None:
        from parkopt.importers.curb.street_names import surroundings

        around = surroundings(Path(streets), tables["faces"], settings["crs"], notes)
        tables |= around.tables
        sources.append(around.source)
    tables["faces"] = _with_places_for_names(tables["faces"], faces, notes)
    if at_faces is not None:
        tables["face_demand"] = at_faces
    counts = ", ".join(f"{count:,.0f} {use}" for use, count in spaces.items())
    notes.insert(0, f"{len(today):,} block faces with {counts} spaces")
    return write_import(out, settings | recorded(demand.period, sources), tables, notes, ledger)


def _spaces_today(faces: Mapping[str, Face], moment: Moment, notes: list[str], ledger: Ledger) -> pd.DataFrame:
    """Return the spaces by face and use, for the faces that have any."""
    by_use = [[face.metres[use] for use in USUAL_STAYS] for face in faces.values()]
    metres = pd.DataFrame(by_use, pd.Index(list(faces), name="face_id"), list(USUAL_STAYS), dtype=float)
    today = (metres / SPACE_M).round().astype(int)
    unusable = Counter[str]()
    for face in faces.values():
        unusable.update(face.unusable)
    for why, length in unusable.items():
        ledger.ignore("metres of curb", why, round(length), minor=True)
    too_short = int(((metres > 0) & (today == 0)).to_numpy().sum())
    ledger.ignore("stretches of one use on a face", "shorter than half a space", too_short)
    left_out = sum(unusable.values())
    usable = metres.to_numpy().sum()
    if not today.to_numpy().any():
        raise InputError(
            "no curb is open to parking, pick-up or loading at that time; check the file, or try another with --at",
            *(f"Left out {length:,.0f} m: {why}" for why, length in unusable.items()),
            *ledger.summary()[:-1],
        )
    notes.append(f"Read the rules in force on {moment}; left out {left_out:,.0f} m that are banned or reserved")
    if left_out > 9 * usable:
        notes.append(f"Warning: that is {left_out / (left_out + usable):.0%} of the curb; try another moment with --at")
    return today[today.sum(axis=1) > 0]


def _fees(
    tariffs: Counter, stay_min: pd.Series, spaces: pd.Series, credit: str, notes: list[str]
) -> tuple[pd.Series, Source]:
    """Return the model's one fee for each use, and its source: the posted rates' median, weighted by length of curb."""
    fees = pd.Series(0.0, stay_min.index)
    details = []
    for use in fees.index:
        posted = [
            (tariff.fee_per_min(stay_min[use]), metres) for (own, tariff), metres in tariffs.items() if own == use
        ]
        if not posted:
            continue
        rates, metres = np.array(sorted(posted)).T
        passed = metres.cumsum()
        half = metres.sum() / 2
        fees[use] = np.mean([rates[np.argmax(passed >= half * slack)] for slack in (0.999, 1.001)])
        detail = f"{60 * fees[use]:,.2f} per hour for all {use}"
        if rates[0] < rates[-1]:
            detail += f", the median of rates from {60 * rates[0]:,.2f} to {60 * rates[-1]:,.2f}"
        share = metres.sum() / (SPACE_M * max(spaces[use], 1))
        if share < 0.9:
            detail += f", though only {share:.0%} of its spaces post a rate"
        details.append(detail)
    if not details:
        return fees, Source(what="Fees", basis="assumed", detail="None, since the rules in force name no rate")
    if len(details) < len(fees):
        details.append("other uses are free")
    detail = "; ".join(details)
    notes.append(f"Fees: {detail}")
    return fees, Source(what="Fees", basis="measured", detail=detail, credit=credit)


def _fee_warnings(fees: pd.Series, currency: str) -> list[str]:
    lowest, highest = _PLAUSIBLE_PER_H
    return [
        f"Warning: {use} costs {per_h:,.4g} {currency} per hour. CDS gives rates in cents, and CurbLR in whole units; "
        "if the feed does not, correct fee_per_min in uses.csv"
        for use, per_h in (60 * fees).items()
        if currency in _LIKE_DOLLARS and per_h and not lowest <= per_h <= highest
    ]


def _face_tables(faces: Mapping[str, Face], today: pd.DataFrame) -> dict[str, pd.DataFrame]:
    by_face = today.rename_axis(columns="use").stack().rename("spaces").reset_index().query("spaces > 0")
    kept = [faces[name] for name in today.index]
    columns = {
        "face_id": today.index,
        "street": [face.street or None for face in kept],
        "side": [face.side for face in kept],
        "spaces": today.sum(axis=1).to_numpy(),
        "geometry": [line_text(face.line) if face.line else None for face in kept],
    }
    wanted = by_face.rename(columns={"spaces": "demand"})
    tables = {"faces": pd.DataFrame(columns), "face_today": by_face, "face_demand": wanted}
    if stretches := [(name, *each) for name in today.index for each in faces[name].stretches]:
        tables["face_stretches"] = pd.DataFrame(stretches, columns=["face_id", "use", "from_m", "to_m"])
    return tables


def _with_places_for_names(table: pd.DataFrame, faces: Mapping[str, Face], notes: list[str]) -> pd.DataFrame:
    """Return faces.csv with its position as the `street` of each face that has none."""
    if unnamed := table["street"].isna().sum():
        notes.append(
            f"{unnamed:,} faces have no street name, so their position stands in; "
            "--streets takes names from an OpenStreetMap extract, or see street in faces.csv"
        )
    places = table["face_id"].map(lambda name: faces[name].place_in_words())
    return table.assign(street=table["street"].astype(object).where(table["street"].notna(), places))
