"""A case's tables as the sets and numbers that the equations use."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from parkopt.cases.case import Case
from parkopt.cases.schema import cell_fault
from parkopt.engine.formulation import SharedByClones
from parkopt.errors import InputError, nearest
from parkopt.support.city_day.fullness import peak_candidates
from parkopt.support.city_day.schema import DEMAND, FEES, FIT_PERIODS, table_or_empty
from parkopt.support.city_day.supply import Supply
from parkopt.support.city_day.walks import walks_within_range
from parkopt.support.city_day.zoning import Zoning
from parkopt.tables import clock
from parkopt.tables.weekdays import KINDS, days_of, holds_on

_LISTED = 3


class City(Supply, SharedByClones):
    """The lots, destinations, trips and zones of one scenario. A period goes by the clock time at which it begins."""

    def __init__(self, case: Case, parameters: Any) -> None:
        super().__init__(case, parameters)
        if self.lots.empty:
            raise InputError("parking.csv, spaces: no lot has any")
        self.demand = self.with_slots(table_or_empty(case.tables, DEMAND))
        twice = self.demand[self.demand.duplicated(["destination", "class_id", "slot"])]
        if len(twice):
            raise InputError(cell_fault(twice, twice.index[0], "start", "an earlier row has this period already"))
        self.slots = np.arange(self.demand["slot"].min(), self.demand["slot"].max() + 1)
        self.periods = [self.clock[slot] for slot in self.slots]
        self._fit = self.with_slots(table_or_empty(case.tables, FIT_PERIODS))
        self.destinations = case.tables["destinations"].set_index("destination")
        self.walks = walks_within_range(case, parameters, self.flatten, self.places_of(self.destinations), self.places)
        self.zoning = Zoning(self, self.slots, self._crowding())

    def with_slots(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the table with the column `slot`: the number of the period, from midnight, that `start` names."""
        minutes = table["start"].map({text: clock.minute_of(text) for text in table["start"].unique()}).astype(int)
        odd = table.index[(minutes % self.period_min != 0) | (minutes == clock.DAY_MIN)]
        if len(odd):
            cause = f"no period begins at {table['start'][odd[0]]}, with period_min = {self.period_min}"
            raise InputError(cell_fault(table, odd[0], "start", cause))
        return table.assign(slot=minutes // self.period_min)

    def of_fit(self, column: str, otherwise: float, lots: pd.Index | None = None) -> np.ndarray:
        """Return a column of fit_periods.csv, by lot and period from midnight on.

        `otherwise` fills its gaps. `lots` are by default the scenario's.
        """
        lots = self.lots.index if lots is None else lots
        rows = lots.get_indexer(self._fit["lot_id"])
        listed = self._fit[rows >= 0]
        values = np.full((len(lots), len(self.clock)), otherwise)
        values[rows[rows >= 0], listed["slot"].to_numpy()] = listed[column].to_numpy(dtype=float)
        return np.where(np.isnan(values), otherwise, values)

    def _crowding(self) -> np.ndarray:
        """Return what zones are proposed on: the fitted occupancy, or else the trips per space within a walk."""
        fitted = self.of_fit("fitted", np.nan)[:, self.slots]
        if not np.isnan(fitted).all():
            return fitted
        to, lot, _ = self.walks
        trips = self.demand.pivot_table("trips", "destination", "slot", "sum")
        trips = trips.reindex(self.destinations.index, columns=self.slots).fillna(0.0).to_numpy()
        per_space = trips / np.bincount(to, self.spaces[lot], len(trips)).clip(min=1)[:, None]
        return np.column_stack([np.bincount(lot, each[to], len(self.lots)) for each in per_space.T])

    def by_lot_and_period(self, values: np.ndarray) -> dict[tuple[str, str], float]:
        """Return an array by lot and period as a dictionary by lot id and clock time."""
        return dict(
            zip(((lot, at) for lot in self.lots.index for at in self.clock), values.ravel().tolist(), strict=True)
        )

    def fees_with(self, rises: Mapping[tuple[str, str], float]) -> np.ndarray:
        """Return the fees by lot and period, once those of some bands have risen by these amounts."""
        fees = self.fees.copy()
        for key, rise in rises.items():
            band = self.zoning.bands[key]
            fees[band.lots] += rise * band.coverage
        return fees

    def open_shares(self, key: Any) -> list[tuple[str, str, float]]:
        """Return the open lots and modelled periods of a band, with the share of each period that lies in it."""
        band = self.zoning.bands[key]
        names = self.lots.index[band.lots].to_numpy()
        return [
            (lot, self.clock[slot], float(band.coverage[slot]))
            for slot in self.slots
            if band.coverage[slot]
            for lot in names[self.is_open[band.lots, slot]]
        ]

    def peak_periods(self, key: Any) -> dict[str, list[str]]:
        """Return the periods among which a band's busiest is sought, each with the lots that are open then."""
        band = self.zoning.bands[key]
        is_open = self.is_open[band.lots]
        slots = self.slots[is_open[:, self.slots].any(axis=0)]
        names = self.lots.index[band.lots]
        return {
            self.clock[slot]: list(names[is_open[:, slot]]) for slot in slots[peak_candidates(band.coverage[slots])]
        }

    def warnings(self) -> list[str]:
        """Return notes on fees that count nowhere or are overruled, and on lots and destinations out of reach."""
        fees = table_or_empty(self.case.tables, FEES)
        zones = set(self.all_lots["zone"].dropna())
        found = [
            cell_fault(fees, row, "zone", f'no lot is in "{zone}", so its fees count nowhere{nearest(zone, zones)}')
            for row, zone in fees["zone"].dropna().drop_duplicates().items()
            if zone not in zones
        ]
        found += [
            cell_fault(
                fees, row, "lot_id", f'no lot "{lot}", so its fees count nowhere{nearest(lot, self.all_lots.index)}'
            )
            for row, lot in fees["lot_id"].dropna().drop_duplicates().items()
            if lot not in self.all_lots.index
        ]
        found += partial_days(fees, self.day)
        overruled = self.lots.index[self.lots["fee_per_h"].notna() & self.lots["zone"].isin(fees["zone"].dropna())]
        unused = self.lots.index.delete(np.unique(self.walks[1]))
        wanted = self.demand["destination"][self.demand["trips"] > 0]
        cut_off = self.destinations.index.delete(np.unique(self.walks[0])).intersection(wanted)
        causes = {
            "parking.csv: fee_per_h takes the place of the zone's fees in": overruled,
            "fees.csv: a lot's own rows take the place of its fee_per_h in": self.lots.index[
                self.lots["fee_per_h"].notna() & self.lots.index.isin(self.fee_rows["lot_id"])
            ],
            "parking.csv: no destination is within max_walk_min of": unused,
            "destinations.csv: all trips are lost, since no lot is within max_walk_min of": cut_off,
        }
        return found + [f"{cause} {some_of(list(names))}" for cause, names in causes.items() if len(names)]


def partial_days(fees: pd.DataFrame, day: str) -> list[str]:
    """Return a note on each value of `days` that names only some of the days of this kind."""
    notes = []
    for row, text in fees["days"].dropna().drop_duplicates().items():
        days = days_of(text)
        if frozenset() < days & KINDS[day] < KINDS[day]:
            outcome = "has" if holds_on(days, day) else "does not have"
            cause = f'"{text}" is only part of the week, so a typical {day} {outcome} these fees'
            notes.append(cell_fault(fees, row, "days", cause))
    return notes


def some_of(names: list[str]) -> str:
    """Quote the first few names, and count the rest."""
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(f'"{name}"' for name in names[:_LISTED]) + more
