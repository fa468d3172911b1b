"""The usual day, from which every forecast starts: the day of the counts, or else one with free and empty lots.

It is data. No edit to the model, the fees or the lots changes it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from parkopt.support.city_day import findings
from parkopt.support.city_day.billing import amount_of, bills_of
from parkopt.support.city_day.city import City
from parkopt.support.city_day.schema import FIT_CHOICES, table_or_empty
from parkopt.support.city_day.stay_groups import StayGroup, stay_groups
from parkopt.support.city_day.supply import Supply
from parkopt.support.city_day.usual_tables import usual_case
from parkopt.support.city_day.walks import Walks, walks_within_range
from parkopt.support.tariffs.posted import Tariff

_LEAST_APPEAL_PER_SPACE = 1e-9  # so that a lot that was empty remains a choice
_LEAST_PAYMENT = 0.5  # of a stay at the typical fee; a token fee would make drivers seem to mind every cent
_EASY_OCCUPANCY = 0.7  # above it, the search begins to grow


@dataclass
class Reach:
    """Which lots lie within a walk of which destinations: a row for each destination, and a column for each lot."""

    nearness: sparse.csr_array
    weighted_walk_min: sparse.csr_array  # nearness times the minutes on foot

    @classmethod
    def of(cls, walks: Walks, nearness: Callable[[np.ndarray], np.ndarray], shape: tuple[int, int]) -> "Reach":
        """Return the matrices of these walks, with `nearness` as a function of their minutes."""
        destinations, lots, minutes = walks
        near = nearness(minutes) * np.ones_like(minutes)
        return cls(*(sparse.csr_array((values, (destinations, lots)), shape) for values in (near, near * minutes)))


@dataclass
class UsualChoices:
    """What one stay group found and did. Arrays have a column for each modelled period."""

    group: StayGroup
    appeal: np.ndarray  # by lot; 0 where the group could not park
    payment: np.ndarray  # by lot
    added_payment: np.ndarray  # the part of that which an edited model adds to the fees
    cost: np.ndarray  # by lot; in log odds, what an edited model adds
    access: np.ndarray  # by destination


class UsualDay:
    """What each stay group found and did on the usual day.

    Lots are those of the fit. Destinations, periods and stays are the scenario's.
    """

    def __init__(self, city: City, nearness: Callable[[np.ndarray, Any], np.ndarray]) -> None:
        self._city = city
        self.supply = supply = Supply(usual_case(city.case), city.parameters)
        walks = city.walks
        if not np.array_equal(supply.places, city.places):
            destinations = city.places_of(city.destinations)
            walks = walks_within_range(city.case, city.parameters, city.flatten, destinations, supply.places)
        shape = (len(city.destinations), len(supply.lots))
        self.reach = Reach.of(walks, lambda minutes: nearness(minutes, city.parameters), shape)
        self.staying = city.of_fit("staying", 1.0, supply.lots.index)
        self.search_min, self.appeal = self._search_and_appeal()
        self.by_class = {name: list(map(self._choices_of, self._groups_of(name))) for name in city.classes.index}
        self.trips = self.trips_by_group(city.with_slots(supply.case.tables["demand"]))

    def _search_and_appeal(self) -> tuple[np.ndarray, np.ndarray]:
        """Return both by lot and modelled period. A fit that does not list them gives them by its constants."""
        city = self._city
        lots = self.supply.lots.index
        spaces = self.supply.spaces[:, None]
        fitted_with = city.parameters.model_dump() | findings.figures_of(city.case.tables)
        is_curb = (city.all_lots["kind"].reindex(lots) != "garage").to_numpy()[:, None]
        when_full = np.where(is_curb, fitted_with["search_full_min"], fitted_with["garage_search_full_min"])
        crowding = when_full * city.of_fit("fitted", 0.0, lots) ** fitted_with["search_power"]
        search_min = city.of_fit("search_min", np.nan, lots)
        search_min = np.where(np.isnan(search_min), fitted_with["search_empty_min"] + crowding, search_min)
        appeal = city.of_fit("appeal", np.nan, lots)
        appeal = np.where(np.isnan(appeal), spaces * np.exp(-fitted_with["search_weight_per_min"] * search_min), appeal)
        appeal = np.maximum(appeal * city.of_fit("constant", 1.0, lots), _LEAST_APPEAL_PER_SPACE * spaces)
        return search_min[:, city.slots], appeal[:, city.slots]

    def _groups_of(self, class_id: str) -> list[StayGroup]:
        limits = [each.limits_min(class_id)[each.admits(class_id)] for each in (self.supply, self._city)]
        return stay_groups(class_id, self._city.stays[class_id], np.concatenate(limits), self._city.period_min)

    def _choices_of(self, group: StayGroup) -> UsualChoices:
        slots = self._city.slots
        appeal = self.appeal * group.may_park_in(self.supply)[:, slots]
        payment = self.fees_paid(group, self.supply, self.staying, self.supply.tariffs_for(group.class_id))
        added_payment, added_cost = self._added_by_edits(group)
        access = self.reach.nearness @ appeal
        return UsualChoices(group, appeal, payment + added_payment, added_payment, added_cost, access)

    def fees_paid(self, group: StayGroup, supply: Supply, staying: np.ndarray, tariffs: list[Tariff]) -> np.ndarray:
        """Return what a stay of the group pays under each lot's tariff, by lot of `supply` and period of arrival."""
        period_min = supply.period_min
        fees = supply.fees_of(tariffs)
        with_terms = [lot for lot, tariff in enumerate(tariffs) if not tariff.is_hourly]
        paid = np.zeros((len(supply.lots), len(self._city.slots)))
        for column, slot in enumerate(self._city.slots.tolist()):
            presence = group.presence_in(supply, staying, slot)
            fees_met = fees[:, (slot + np.arange(presence.shape[1])) % len(supply.clock)]
            paid[:, column] = (presence * fees_met).sum(axis=1) * period_min / 60
            for lot in with_terms:
                bills = bills_of(group, tariffs[lot], presence[lot], slot, period_min)
                paid[lot, column] = amount_of(bills, fees[lot], period_min)
        return paid

    def _added_by_edits(self, group: StayGroup) -> np.ndarray:
        """Return the payment and the cost of fit_choices.csv, each by lot and modelled period."""
        rows = self._city.with_slots(table_or_empty(self._city.case.tables, FIT_CHOICES))
        rows = rows[(rows["class_id"] == group.class_id) & (rows["over_min"] <= group.over_min + 1e-6)]
        rows = rows[rows["lot_id"].isin(self.supply.lots.index)].sort_values("over_min")
        rows = rows.drop_duplicates(["lot_id", "slot"], keep="last")
        added = np.zeros((2, *self.supply.is_open.shape))
        lots = self.supply.lots.index.get_indexer(rows["lot_id"])
        added[:, lots, rows["slot"].to_numpy()] = rows[["payment", "cost"]].to_numpy(dtype=float).T
        return added[:, :, self._city.slots]

    def by_destination(self, rows: pd.DataFrame, column: str) -> np.ndarray:
        """Return a column of some rows of a demand table, by destination and modelled period."""
        city = self._city
        rows = rows[rows["destination"].isin(city.destinations.index)]
        values = np.zeros((len(city.destinations), len(city.clock)))
        values[city.destinations.index.get_indexer(rows["destination"]), rows["slot"].to_numpy()] = rows[column]
        return values[:, city.slots]

    def access_of(self, class_id: str) -> np.ndarray:
        """Return a class's mean access over its stays, by destination and modelled period."""
        return np.sum([each.group.share * each.access for each in self.by_class[class_id]], axis=0)

    def counted_trips(self, demand: pd.DataFrame, class_id: str) -> np.ndarray:
        """Return the trips of a class that a fit found, by destination and modelled period."""
        rows = demand[(demand["class_id"] == class_id) & demand["usual_access"].notna()]
        return self.by_destination(rows, "trips") * (self.access_of(class_id) > 0)

    def trips_by_group(self, demand: pd.DataFrame) -> dict[str, np.ndarray]:
        """Divide the trips of a demand table among the stay groups, by destination and modelled period.

        Counts see only the stays that the lots allowed. A row that no fit wrote has all the stays of its class.
        """
        trips: dict[str, np.ndarray] = {}
        for class_id, of_class in self.by_class.items():
            counted = self.counted_trips(demand, class_id)
            added = self.by_destination(demand[demand["class_id"] == class_id], "trips") - counted
            pull = ratio(counted, self.access_of(class_id))
            trips |= {each.group.name: each.group.share * (pull * each.access + added) for each in of_class}
        return trips

    def pull(self, usual: UsualChoices) -> np.ndarray:
        """Return a group's trips per unit of access, by destination and modelled period."""
        return ratio(self.trips[usual.group.name], usual.access)

    def arrivals(self, usual: UsualChoices) -> np.ndarray:
        """Return a group's arrivals, by lot and modelled period."""
        return usual.appeal * (self.reach.nearness.T @ self.pull(usual))

    def mean_payment(self) -> float:
        """Return the payment to which the elasticity refers: the mean over the hours parked by those who pay.

        It is weighted by the classes' price sensitivity. Where nobody pays, it is that of the typical fee.
        """
        city = self._city
        hours = np.zeros(2)  # of all without a permit, and of those who pay
        payments = np.zeros(2)  # at the typical fee, and as paid
        for class_id in city.classes.index[~city.classes["permit"].astype(bool)]:
            sensitivity = city.classes["price_sensitivity"][class_id]
            for usual in self.by_class[class_id]:
                stay_h = usual.group.presence.sum() * city.period_min / 60
                parked = self.arrivals(usual) * stay_h
                hours += parked.sum(), parked[usual.payment > 0].sum()
                typical = city.parameters.typical_fee_per_h * stay_h
                payments += sensitivity * np.array([parked.sum() * typical, (parked * usual.payment).sum()])
        if not hours[0]:
            return float(city.parameters.typical_fee_per_h)
        typical, paid = ratio(payments, hours)
        return float(max(paid, _LEAST_PAYMENT * typical) if paid else typical)

    def spaces_needed(self) -> np.ndarray:
        """Return for each lot the spaces that held its cars with ease at their peak, or all if it was fuller."""
        spaces = self.supply.spaces
        return np.minimum(np.maximum(spaces * self.occupancy.max(axis=1) / _EASY_OCCUPANCY, 1.0), spaces)

    @cached_property
    def occupancy(self) -> np.ndarray:
        """The occupancy that the usual trips give, by lot and modelled period."""
        slots = self._city.slots
        cars = np.zeros_like(self.appeal)
        for usual in chain.from_iterable(self.by_class.values()):
            arrivals = self.arrivals(usual)
            for column, slot in enumerate(slots):
                shares = usual.group.presence_in(self.supply, self.staying, slot)[:, : len(slots) - column]
                cars[:, column : column + shares.shape[1]] += arrivals[:, [column]] * shares
        return cars / self.supply.spaces[:, None]


def ratio(top: np.ndarray, bottom: np.ndarray, otherwise: np.ndarray | float = 0.0) -> np.ndarray:
    """Return top / bottom, or `otherwise` where the bottom is not positive."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1.0), otherwise)
