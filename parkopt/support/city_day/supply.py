"""The lots of a city day as arrays, with a row per lot and a column per period from midnight on."""

from collections.abc import Callable
from functools import cached_property
from math import inf
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from parkopt.cases.case import Case
from parkopt.support.city_day.presence import presence, share_allowed
from parkopt.support.city_day.schema import CLASSES, FEES, FIT, FIT_LOTS, FIT_PARKING, PARKING, table_or_empty
from parkopt.support.dynamics.stays import read_stays
from parkopt.support.network.geometry import flattening
from parkopt.support.tariffs.posted import Tariff, Tier
from parkopt.tables import clock
from parkopt.tables.weekdays import KINDS, days_of, holds_on, weekly_spans

_FREE = Tariff()


def rows_for(fees: pd.DataFrame, day: str) -> pd.DataFrame:
    """Return the rows of a table of fees that hold on a kind of day."""
    return fees[np.array([holds_on(days_of(days), day) for days in fees["days"]], dtype=bool)]


class Supply:
    """The lots, their tariffs and the classes. Lots without spaces are left out.

    It needs no demand, so a fit can use it too.
    """

    def __init__(self, case: Case, parameters: Any) -> None:
        self.case = case
        self.parameters = parameters
        self.period_min = parameters.period_min
        self.all_lots = table_or_empty(case.tables, PARKING).set_index("lot_id")
        self.lots = self.all_lots[self.all_lots["spaces"] > 0]
        self.spaces = self.lots["spaces"].to_numpy(dtype=float)
        # About the lots of the fit, so that adding or removing one leaves all walks as they were.
        surveyed = case.tables.get(FIT_PARKING.name, self.all_lots)
        self.flatten: Callable[[np.ndarray], np.ndarray] = flattening(case.crs, self._coordinates(surveyed))
        self.places = self.places_of(self.lots)
        self.classes = table_or_empty(case.tables, CLASSES).set_index("class_id")
        self.stays = read_stays(case.tables, "classes", "class_id")
        self.clock = [clock.label(minute) for minute in range(0, clock.DAY_MIN, self.period_min)]

    @staticmethod
    def _coordinates(table: pd.DataFrame) -> np.ndarray:
        return table[["x", "y"]].to_numpy(dtype=float)

    def places_of(self, table: pd.DataFrame) -> np.ndarray:
        """Return the positions of a table's rows in metres."""
        return self.flatten(self._coordinates(table))

    @cached_property
    def is_open(self) -> np.ndarray:
        """By lot and period, whether it is open. A period counts as closed if half of it is."""
        codes, texts = pd.factorize(self.lots["closed"].fillna(""))
        closed = [[span for days, span in weekly_spans(text) if holds_on(days, self.day)] for text in texts]
        return np.array([clock.coverage(spans, self.period_min) < 0.5 for spans in closed])[codes]

    @cached_property
    def day(self) -> str:
        """The kind of day: that of the fit, or else the parameter's."""
        fit = table_or_empty(self.case.tables, FIT)
        fitted = fit["value"][(fit["name"] == "day") & fit["value"].isin(KINDS)]
        return next(iter(fitted), None) or getattr(self.parameters, "day", None) or "weekday"

    @cached_property
    def fee_rows(self) -> pd.DataFrame:
        """The rows of fees.csv that hold on this kind of day."""
        return rows_for(table_or_empty(self.case.tables, FEES), self.day)

    @cached_property
    def tariffs(self) -> list[Tariff]:
        """Each lot's tariff: that of its own rows in fees.csv, or else its own fee, or else its zone's."""
        return self._tariffs_of(self.lots, self.fee_rows)

    @cached_property
    def has_own_tariff(self) -> pd.Series:
        """By lot, whether it has a fee or rows of fees.csv of its own."""
        return self.lots["fee_per_h"].notna() | self.lots.index.isin(self.fee_rows["lot_id"])

    @cached_property
    def fees(self) -> np.ndarray:
        """The hourly fees, by lot and period."""
        return self.fees_of(self.tariffs)

    @cached_property
    def fitted(self) -> pd.DataFrame | None:
        """For each lot its row of fit_lots.csv, or the nearest fitted lot's."""
        fitted = table_or_empty(self.case.tables, FIT_LOTS).set_index("lot_id")
        known = self.all_lots.index.intersection(fitted.index)
        if known.empty:
            return None
        nearest = known[KDTree(self.places_of(self.all_lots.loc[known])).query(self.places)[1]]
        is_known = self.lots.index.isin(known)
        rows = fitted.loc[np.where(is_known, self.lots.index, nearest)].set_axis(self.lots.index)
        return rows.assign(borrowed=rows["borrowed"].astype(bool) | ~is_known)

    @staticmethod
    def _tariffs_of(lots: pd.DataFrame, rows: pd.DataFrame) -> list[Tariff]:
        of_zone, of_lot = (
            {name: Tariff.of_rows(own) for name, own in rows.groupby(column)} for column in ("zone", "lot_id")
        )
        at_all_hours = {fee: Tariff((Tier(fee / 60),)) for fee in lots["fee_per_h"].dropna()}
        return [
            of_lot.get(lot) or at_all_hours.get(fee) or of_zone.get(zone, _FREE)
            for lot, zone, fee in lots[["zone", "fee_per_h"]].itertuples()
        ]

    def fees_of(self, tariffs: list[Tariff]) -> np.ndarray:
        """Return the hourly fees of some tariffs, by tariff and period."""
        by_period = {each: each.fees_by_minute().reshape(len(self.clock), -1).mean(axis=1) for each in set(tariffs)}
        return np.array([by_period[each] for each in tariffs]).reshape(len(tariffs), len(self.clock))

    def tariffs_for(self, class_id: str) -> list[Tariff]:
        """Return the tariff that a class pays in each lot. Permit holders pay none."""
        return [_FREE] * len(self.lots) if self.classes["permit"][class_id] else self.tariffs

    def limits_min(self, class_id: str) -> np.ndarray:
        """Return each lot's time limit for a class, which is infinite where none binds."""
        if self.classes["permit"][class_id]:
            return np.full(len(self.lots), inf)
        return 60 * self.lots["max_stay_h"].astype(float).fillna(inf).to_numpy()

    def admits(self, class_id: str) -> np.ndarray:
        """Return for each lot whether it is open to a class at all."""
        return np.array([not isinstance(names, tuple) or class_id in names for names in self.lots["classes"]], bool)

    def use_by(self, class_id: str) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return for each lot the share of the class that may park there, and their presence in it."""
        limits = self.limits_min(class_id)
        stay = self.stays[class_id]
        allowed = {limit: share_allowed(stay, limit) for limit in set(limits)}
        shares = np.array([allowed[limit] for limit in limits]) * self.admits(class_id)
        return shares, [presence(stay, limit, self.period_min) for limit in limits]
