"""A case's tables as the sets and numbers that the equations use."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from parkopt.cases.case import Case
from parkopt.cases.schema import cell_fault
from parkopt.errors import InputError, nearest
from parkopt.formulation import SharedByClones
from parkopt.support.city_day import clock
from parkopt.support.city_day.schema import DEMAND, FEES, FIT_PERIODS, table_or_empty
from parkopt.support.city_day.supply import Supply
from parkopt.support.city_day.walks import walks_within_range
from parkopt.support.city_day.zoning import Zoning

Choice = tuple[str, str, str]  # class, lot, period
Visit = tuple[str, str, str]  # class, destination, period
_LISTED = 3


class Town(Supply, SharedByClones):
    """A period goes by the clock time at which it begins."""

    def __init__(self, case: Case, parameters: Any) -> None:
        super().__init__(case, parameters)
        if self.lots.empty:
            raise InputError("parking.csv, spaces: no lot has any")
        self.demand = self._with_slots(table_or_empty(case.tables, DEMAND))
        if len(twice := self.demand[self.demand.duplicated(["destination", "class_id", "slot"])]):
            raise InputError(cell_fault(twice, twice.index[0], "start", "an earlier row has this period already"))
        self.slots = np.arange(self.demand["slot"].min(), self.demand["slot"].max() + 1)
        self.periods = [self.clock[slot] for slot in self.slots]
        self._fit = self._with_slots(table_or_empty(case.tables, FIT_PERIODS))
        self.destinations = case.tables["destinations"].set_index("destination")
        self.walks = walks_within_range(case, parameters, self.flatten, self.places_of(self.destinations), self.places)
        self.zoning = Zoning(self, self.slots, self._crowding())

    def _with_slots(self, table: pd.DataFrame) -> pd.DataFrame:
        minutes = table["start"].map({text: clock.minute_of(text) for text in table["start"].unique()}).astype(int)
        if len(odd := table.index[(minutes % self.period_min != 0) | (minutes == clock.DAY_MIN)]):
            cause = f"no period begins at {table['start'][odd[0]]}, with period_min = {self.period_min}"
            raise InputError(cell_fault(table, odd[0], "start", cause))
        return table.assign(slot=minutes // self.period_min)

    def of_fit(self, column: str, otherwise: float) -> np.ndarray:
        """A column of fit_periods.csv, by lot and period from midnight on."""
        values, rows = np.full(self.is_open.shape, otherwise), self.lots.index.get_indexer(self._fit["lot_id"])
        values[rows[rows >= 0], self._fit["slot"].to_numpy()[rows >= 0]] = self._fit[column].to_numpy()[rows >= 0]
        return np.where(np.isnan(values), otherwise, values)

    def _crowding(self) -> np.ndarray:
        """What zones are proposed on: the fitted occupancy, or without a fit the trips per space within a walk."""
        if not np.isnan(fitted := self.of_fit("fitted", np.nan)[:, self.slots]).all():
            return fitted
        to, lot, _ = self.walks
        trips = self.demand.pivot_table("trips", "destination", "slot", "sum")
        trips = trips.reindex(self.destinations.index, columns=self.slots).fillna(0.0).to_numpy()
        per_space = trips / np.bincount(to, self.spaces[lot], len(trips)).clip(min=1)[:, None]
        return np.column_stack([np.bincount(lot, each[to], len(self.lots)) for each in per_space.T])

    def by_lot_and_period(self, values: np.ndarray) -> dict[tuple[str, str], float]:
        return dict(
            zip(((lot, at) for lot in self.lots.index for at in self.clock), values.ravel().tolist(), strict=True)
        )

    def walks_by_name(self) -> list[tuple[str, str, float]]:
        """Destination, lot and minutes."""
        to, lot, minutes = self.walks
        return list(zip(self.destinations.index[to], self.lots.index[lot], minutes.tolist(), strict=True))

    def choices_and_visits(self) -> tuple[dict[Choice, float], dict[Visit, tuple[float, float]]]:
        """The lots that someone may choose, with the factor on their appeal; and the trips that can reach one of them,
        with their usual access."""
        choices, visits, (to, lot, _) = dict[Choice, float](), {}, self.walks
        constants, names = self.of_fit("constant", 1.0) * self.is_open, list(self.lots.index)
        for class_id, of_class in self.demand[self.demand["trips"] > 0].groupby("class_id", sort=False):
            allowed = self.use_by(class_id)[0]
            for slot, rows in of_class.groupby("slot"):
                factors, places = constants[:, slot] * allowed, self.destinations.index.get_indexer(rows["destination"])
                usable = (factors[lot] > 0) & np.isin(to, places)
                period, reached = self.clock[slot], rows[np.isin(places, to[usable])]
                choices |= {(class_id, names[each], period): float(factors[each]) for each in np.unique(lot[usable])}
                for destination, trips, access in reached[["destination", "trips", "usual_access"]].to_numpy():
                    visits[class_id, destination, period] = trips, np.nan if access is None else access
        return choices, visits

    def presences(self, choices: list[Choice]) -> dict[Choice, list[tuple[int, float]]]:
        """For a car that makes the choice: each period, counted on from its day's midnight, with the share of it
        for which the car is there. Everyone leaves when a lot closes."""
        count, place = len(self.clock), {lot: place for place, lot in enumerate(self.lots.index)}
        slot_of = {period: slot for slot, period in enumerate(self.clock)}
        staying = np.hstack([self.of_fit("staying", 1.0) * self.is_open, self.is_open]).tolist()
        shares = {class_id: [each.tolist() for each in self.use_by(class_id)[1]] for class_id in self.classes.index}
        found = defaultdict(list)
        for choice in choices:
            class_id, row, first, kept = choice[0], place[choice[1]], slot_of[choice[2]], 1.0
            for slot, share in enumerate(shares[class_id][row], start=first):
                if slot > first and not (kept := kept * staying[row][slot if slot < count else count + slot % count]):
                    break
                found[choice].append((slot, kept * share))
        return found

    def price_scales(self) -> dict[str, float]:
        """Without a fit: what gives the elasticity where every lot has the typical fee and room to spare."""
        if self.fitted is not None:
            return self.fitted["price_scale"].to_dict()
        paying = self.classes[~self.classes["permit"].astype(bool)]
        hours = [self.stays[name].mean_min / 60 * weight for name, weight in paying["price_sensitivity"].items()]
        payment = self.parameters.typical_fee_per_h * np.mean(hours or [1.0])
        return dict.fromkeys(self.lots.index, 1 / float(self.parameters.access_elasticity * payment))

    def mean_price_scale(self) -> float:
        """Over the lots of the fit, so that an edit to parking.csv leaves the measure of welfare as it is."""
        scales = (
            self.case.tables["fit_lots"]["price_scale"] if self.fitted is not None else self.price_scales().values()
        )
        return float(np.mean(list(scales)))

    def open_shares(self, key: Any) -> list[tuple[str, str, float]]:
        """The lots and modelled periods that are open in a band, with the share of each period that lies in it."""
        band, names = self.zoning.bands[key], self.lots.index.to_numpy()
        return [
            (lot, self.clock[slot], share)
            for slot in self.slots
            if (share := float(band.coverage[slot]))
            for lot in names[band.lots[self.is_open[band.lots, slot]]]
        ]

    def warnings(self) -> list[str]:
        fees, zones = table_or_empty(self.case.tables, FEES), set(self.all_lots["zone"].dropna())
        found = [
            cell_fault(fees, row, "zone", f'no lot is in "{zone}", so its fees count nowhere{nearest(zone, zones)}')
            for row, zone in fees["zone"].drop_duplicates().items()
            if zone not in zones
        ]
        overruled = self.lots.index[self.lots["fee_per_h"].notna() & self.lots["zone"].isin(fees["zone"])]
        unused = self.lots.index.delete(np.unique(self.walks[1]))
        wanted = self.demand["destination"][self.demand["trips"] > 0]
        cut_off = self.destinations.index.delete(np.unique(self.walks[0])).intersection(wanted)
        causes = {
            "parking.csv: fee_per_h takes the place of the zone's fees in": overruled,
            "parking.csv: no destination is within max_walk_min of": unused,
            "destinations.csv: all trips are lost, since no lot is within max_walk_min of": cut_off,
        }
        return found + [f"{cause} {some_of(list(names))}" for cause, names in causes.items() if len(names)]


def some_of(names: list[str]) -> str:
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(f'"{name}"' for name in names[:_LISTED]) + more
