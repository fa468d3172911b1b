"""A district's curb, its uses and their demand."""

from collections import Counter
from collections.abc import Collection, Iterator
from copy import copy
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from parkopt.cases.case import Case
from parkopt.cases.lines import BACKDROP, GEOMETRY, geometry_rule
from parkopt.cases.schema import Column, Rule, Table, Tables, cell_fault
from parkopt.engine.formulation import SharedByClones
from parkopt.errors import InputError, nearest
from parkopt.support.curb_allocation.positions import FACE_STRETCHES, FacePositions
from parkopt.support.dynamics.clock import clock_minutes, clock_time
from parkopt.support.dynamics.series import PERIOD_COLUMNS, horizon_faults, period_faults, resample
from parkopt.support.dynamics.stays import HISTOGRAMS, STAY_COLUMNS, read_stays, stay_faults
from parkopt.tables import clock

EVERYONE = "all"
THROUGH = "through"


def _uses_add_up(tables: Tables) -> Iterator[str]:
    uses = tables["uses"]
    yield from stay_faults(tables, "uses", "use")
    total = uses["share"].sum(skipna=False)
    if len(uses) and abs(total - 1) > 1e-6:
        yield cell_fault(uses, uses.index[0], "share", f"the shares sum to {total:g}, not 1")
    for row, use in uses["use"][uses["use"].isin([EVERYONE, THROUGH])].items():
        yield cell_fault(uses, row, "use", f'"{use}" has a meaning of its own in profile.csv; choose another name')


def _profile_covers_everyone(tables: Tables) -> Iterator[str]:
    profile = tables["profile"]
    yield from period_faults(profile, "use")
    if "uses" in tables:
        known = {*tables["uses"]["use"].dropna(), THROUGH}
        given = profile["use"].dropna().drop_duplicates()
        for row, use in given[~given.isin([*known, EVERYONE])].items():
            yield cell_fault(profile, row, "use", f'no use "{use}" in uses.csv')
        if EVERYONE not in set(given) and (missing := sorted(known - set(given))):
            yield f'{profile.attrs["file"]}, use: no rows for "{missing[0]}", and none for "{EVERYONE}"'


def _whole_spaces(name: str) -> Rule:
    def faults(tables: Tables) -> Iterator[str]:
        for row, spaces in tables[name]["spaces"].dropna().items():
            if spaces % 1:
                yield cell_fault(tables[name], row, "spaces", f"{spaces:g} is not a whole number")

    return faults


def _demand_has_hours(tables: Tables) -> Iterator[str]:
    demand = tables["face_demand"]
    for row, start, end in demand[["start", "end"]].dropna(how="all").drop_duplicates().itertuples():
        try:
            _hours_of(start, end)
        except ValueError as error:
            yield cell_fault(demand, row, "start and end", str(error))


def _hours_of(start: object, end: object) -> clock.Span:
    return clock.span_of(start if isinstance(start, str) else "00:00", end if isinstance(end, str) else "24:00")


def epoch_edges(parameters: Any) -> np.ndarray:
    """Return the minutes after midnight at which the epochs begin, and at which the last one ends."""
    first = clock_minutes(getattr(parameters, "start_time", "00:00"))  # a user's model file may lack it
    count = -(-round(parameters.horizon_min, 6) // round(parameters.epoch_min, 6))
    return first + np.minimum(parameters.epoch_min * np.arange(count + 1), parameters.horizon_min)


def demand_by_epoch(demand: pd.DataFrame, edges: np.ndarray) -> pd.DataFrame:
    """Return the rows of face_demand.csv for each epoch, with their `demand` averaged over it."""
    demand = demand.reindex(columns=["face_id", "use", "demand", "epoch", "start", "end"])
    codes, hours = pd.factorize(
        pd.Series(list(zip(demand["start"].fillna("00:00"), demand["end"].fillna("24:00"), strict=True)))
    )
    covered = np.array([clock.coverage([_hours_of(*each)], 1) for each in hours]).reshape(-1, clock.DAY_MIN)
    parts = []
    for epoch, (first, last) in enumerate(pairwise(edges)):
        shares = covered[:, np.arange(int(first), np.ceil(last), dtype=int) % clock.DAY_MIN].mean(axis=1)[codes]
        applies = demand["epoch"].isna() | (demand["epoch"] == epoch)
        parts.append(demand.assign(epoch=epoch, demand=demand["demand"] * shares)[applies])
    return pd.concat(parts, ignore_index=True).drop(columns=["start", "end"])


CURB_TABLES = (
    Table(
        "uses",
        "What the curb can be used for. The heuristics begin with all of it given to the first, or to `start_use`.",
        (
            Column("use", "id", "Name of the use"),
            Column("share", "number", "Of the cars that stop; they sum to 1", at_least=0, at_most=1),
            *STAY_COLUMNS,
            Column(
                "fee_per_min", "number", "Earned from a car that stands there", required=False, default=0.0, at_least=0
            ),
            Column("spaces", "number", "Today's allocation", required=False, default=0.0, at_least=0),
            Column("parked_at_start", "number", "Cars there at the start", required=False, default=0.0, at_least=0),
            Column("max_walk_m", "number", "Curb plan: longest walk from another face", required=False, at_least=0),
            Column("unserved_cost", "number", "Curb plan: of a vehicle without a space", required=False, at_least=0),
            Column(
                "space_size",
                "number",
                "Curb plan: its length, in a face's spaces",
                required=False,
                default=1.0,
                above=0,
            ),
            Column(
                "min_zone", "number", "Curb plan: fewest spaces in a new zone", required=False, default=1.0, at_least=1
            ),
            Column("min_spaces", "number", "Curb plan: fewest spaces in all", required=False, default=0.0, at_least=0),
        ),
        key=("use",),
        rules=(_uses_add_up,),
    ),
    Table(
        "profile",
        "When cars arrive. Each series is scaled to its share of `trips` within the horizon.",
        (
            Column("use", "id", "A use, `through`, or `all` for the rest"),
            *PERIOD_COLUMNS,
            Column("weight", "number", "Relative number", at_least=0),
        ),
        rules=(_profile_covers_everyone,),
    ),
    HISTOGRAMS,
    Table(
        "faces",
        "Block faces, over which the allocation is then laid out. Their spaces sum to `spaces`.",
        (
            Column("face_id", "id", "Name of the block face"),
            Column("street", "text", "Its street, for reports", required=False),
            Column("side", "text", "Its side of the street, such as `north`", required=False),
            Column("spaces", "number", "Its capacity", at_least=0),
            Column("uses", "ids", "The uses allowed there, as `a;b`; blank for all", required=False, refers_to="uses"),
            Column("fixed", "flag", "Curb plan: true if it may not change", required=False, default=False),
            GEOMETRY,
        ),
        key=("face_id",),
        required=False,
        rules=(_whole_spaces("faces"), geometry_rule("faces")),
    ),
    Table(
        "face_today",
        "Today's spaces by face and use. The fixed policy shows them, and proposals change few faces.",
        (
            Column("face_id", "id", "Where", refers_to="faces"),
            Column("use", "id", "For what", refers_to="uses"),
            Column("spaces", "number", "How many", at_least=0),
        ),
        key=("face_id", "use"),
        required=False,
        rules=(_whole_spaces("face_today"),),
    ),
    FACE_STRETCHES,
    Table(
        "face_demand",
        "Spaces wanted at each face. Rows add up.",
        (
            Column("face_id", "id", "Where", refers_to="faces"),
            Column("use", "id", "For what", refers_to="uses"),
            Column("demand", "number", "Mean number of vehicles that want a space", at_least=0),
            Column("epoch", "number", "Counted from 0; blank for all", required=False, at_least=0),
            Column("start", "text", "In place of `epoch`: the clock time from which it holds", required=False),
            Column("end", "text", "And until which", required=False),
        ),
        required=False,
        rules=(_demand_has_hours,),
    ),
    BACKDROP,
)


class District(SharedByClones):
    """The inputs of `curb_allocation`: the uses, their stays and arrivals by slice, and any block faces."""

    def __init__(self, case: Case, parameters: Any) -> None:
        self.parameters = p = parameters
        table = case.tables["uses"].set_index("use")
        profile = case.tables["profile"]
        self.uses: list[str] = table.index.tolist()
        self.faces: Any = case.tables.get("faces")
        self.positions: Any = None if self.faces is None else FacePositions(case)
        self.face_demand = case.tables.get("face_demand")
        recorded = case.tables["face_today"].itertuples() if {"faces", "face_today"} <= set(case.tables) else ()
        self.face_today: dict[tuple[str, str], int] = {(row.face_id, row.use): int(row.spaces) for row in recorded}
        shares = table["share"].tolist() if p.use_shares is None else p.use_shares
        self.today: list[float] = table["spaces"].tolist() if p.allocation is None else p.allocation
        # A user's model file may lack these parameters.
        named = {name: getattr(p, name) for name in ("only_use", "start_use") if getattr(p, name, None) is not None}
        for name, use in named.items():
            if use not in self.uses:
                raise InputError(f'{name}: no use "{use}" in uses.csv{nearest(use, self.uses)}')
        if "only_use" in named:
            self.today = [p.spaces * (use == p.only_use) for use in self.uses]
        self.start_use = self.uses.index(named["start_use"]) if "start_use" in named else 0
        self.parked_at_start: dict[str, float] = table["parked_at_start"].to_dict()
        if faults := [*horizon_faults(profile, "use", p.horizon_min), *self._faults(shares)]:
            raise InputError(*faults)
        self.stays = read_stays(case.tables, "uses", "use")
        self.fee_per_min = table["fee_per_min"].to_dict()
        self.slices = round(p.horizon_min / p.slice_min)
        self.slices_an_epoch = round(p.epoch_min / p.slice_min)
        self.epochs = -(-self.slices // self.slices_an_epoch)
        edges = epoch_edges(p).tolist()
        hours = None if self.face_demand is None else self.face_demand.reindex(columns=["start", "end"])
        if hours is not None and hours.notna().any(axis=None):
            self.face_demand = demand_by_epoch(self.face_demand, np.array(edges))
        self.starts = list(map(clock_time, edges[:-1]))
        self.ends = [clock_time(end, is_end=True) for end in edges[1:]]
        self.distance = (p.min_distance_km, p.max_distance_km)

        self._trip_shares: dict[str, list[float]] = {}
        totals = {use: (1 - p.through_share) * share for use, share in zip(self.uses, shares, strict=True)}
        totals[THROUGH] = p.through_share
        for name, share in totals.items():
            series = name if name in set(profile["use"]) else EVERYONE
            weights = resample(profile[profile["use"] == series], "weight", p.slice_min, self.slices)
            if share and not weights.sum():
                raise InputError(f'{profile.attrs["file"]}, weight: all zero for "{series}" within the horizon')
            self._trip_shares[name] = (share * weights / (weights.sum() or 1.0)).tolist()
        self.arrivals = self._arrivals_of(p.trips)

    def _arrivals_of(self, trips: Any) -> dict[str, list[Any]]:
        return {name: [trips * share for share in shares] for name, shares in self._trip_shares.items()}

    def with_inputs(self, parameters: Any, fee_per_min: dict[str, Any]) -> "District":
        """Return a copy with other numbers, or with Params in their place."""
        district = copy(self)
        district.parameters = parameters
        district.fee_per_min = fee_per_min
        district.arrivals = self._arrivals_of(parameters.trips)
        return district

    def room_for(self, uses: Collection[str]) -> float:
        """Return the spaces of the faces that allow any of these uses."""
        is_open = [
            not isinstance(allowed, tuple) or not set(allowed).isdisjoint(uses) for allowed in self.faces["uses"]
        ]
        return float(self.faces["spaces"][is_open].sum())

    def with_clock_times(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the table with the `start` and `end` of each row's epoch."""
        epochs = table["epoch"]
        return table.assign(start=epochs.map(self.starts.__getitem__), end=epochs.map(self.ends.__getitem__))

    def unlike_face_today(self, spaces_by_use: list[float]) -> list[str]:
        """Return the reasons why face_today.csv is not a layout of these spaces over the faces."""
        sums: Counter[tuple[str, str]] = Counter()
        for (face, use), spaces in self.face_today.items():
            sums.update({("face", face): spaces, ("use", use): spaces})
        stated = [
            *(("use", *each) for each in zip(self.uses, spaces_by_use, strict=True)),
            *(("face", *each) for each in zip(self.faces["face_id"], self.faces["spaces"], strict=True)),
        ]
        return [
            f'the {kind} "{name}" has {sums[kind, name]} spaces there, but {spaces:g} in {kind}s.csv'
            for kind, name, spaces in stated
            if sums[kind, name] != spaces
        ]

    def _faults(self, shares: list[float]) -> Iterator[str]:
        p = self.parameters
        split = "uses.csv, spaces" if self.parameters.allocation is None else "allocation"
        for name, numbers in (("use_shares", shares), (split, self.today)):
            if len(numbers) != len(self.uses):
                yield f"{name}: {len(numbers)} numbers for the {len(self.uses)} uses {', '.join(self.uses)}"
        if abs(sum(shares) - 1) > 1e-6:
            yield f"use_shares: they sum to {sum(shares):g}, not 1"
        if p.policy == "fixed" or p.allocation is not None:
            if sum(self.today) != p.spaces or np.any(np.mod(self.today, 1)):
                yield f"{split}: the sum is {sum(self.today):g}, but whole numbers must sum to spaces = {p.spaces}"
            for (use, parked), spaces in zip(self.parked_at_start.items(), self.today, strict=False):
                if p.policy == "fixed" and parked > spaces:
                    yield f'uses.csv, parked_at_start: {parked:g} cars of "{use}" are more than its {spaces:g} spaces'
        parked = sum(self.parked_at_start.values())
        if parked > p.spaces:
            yield f"uses.csv, parked_at_start: {parked:g} cars in all are more than spaces = {p.spaces}"
        if self.faces is not None and self.faces["spaces"].sum() != p.spaces:
            yield f"faces.csv, spaces: they sum to {self.faces['spaces'].sum():g}, not to spaces = {p.spaces}"
