"""The lots of a city day as arrays, with a row per lot and a column per period from midnight on."""

from collections.abc import Callable
from functools import cached_property
from math import inf
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from parkopt.cases.case import Case
from parkopt.support.city_day import clock
from parkopt.support.city_day.presence import presence, share_allowed
from parkopt.support.city_day.schema import CLASSES, FEES, FIT_LOTS, FIT_PARKING, PARKING, table_or_empty
from parkopt.support.dynamics.stays import read_stays
from parkopt.support.network.geometry import flattening


class Supply:
    """It needs no demand, so a fit can use it too. Lots without spaces are left out."""

    def __init__(self, case: Case, parameters: Any) -> None:
        self.case, self.parameters, self.period_min = case, parameters, parameters.period_min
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
        """In metres."""
        return self.flatten(self._coordinates(table))

    @cached_property
    def is_open(self) -> np.ndarray:
        """A period counts as closed if half of it is."""
        codes, texts = pd.factorize(self.lots["closed"].fillna(""))
        return np.array([clock.coverage(clock.spans_of(text), self.period_min) < 0.5 for text in texts])[codes]

    @cached_property
    def fees(self) -> np.ndarray:
        return self._fees_of(self.lots, table_or_empty(self.case.tables, FEES))

    @cached_property
    def fitted(self) -> pd.DataFrame | None:
        """For each lot its row of fit_lots.csv, or the nearest fitted lot's."""
        fitted = table_or_empty(self.case.tables, FIT_LOTS).set_index("lot_id")
        if (known := self.all_lots.index.intersection(fitted.index)).empty:
            return None
        nearest = known[KDTree(self.places_of(self.all_lots.loc[known])).query(self.places)[1]]
        is_known = self.lots.index.isin(known)
        rows = fitted.loc[np.where(is_known, self.lots.index, nearest)].set_axis(self.lots.index)
        return rows.assign(borrowed=rows["borrowed"].astype(bool) | ~is_known)

    def _fees_of(self, lots: pd.DataFrame, bands: pd.DataFrame) -> np.ndarray:
        fees = np.zeros((len(lots), len(self.clock)))
        rows_of = lots.groupby("zone").indices
        for zone, start, end, fee in bands[["zone", "start", "end", "fee_per_h"]].to_numpy():
            fees[rows_of.get(zone, [])] += fee * clock.coverage([clock.span_of(start, end)], self.period_min)
        own = lots["fee_per_h"].to_numpy(dtype=float)[:, None]
        return np.where(np.isnan(own), fees, own)

    def fees_for(self, class_id: str) -> np.ndarray:
        """Return the hourly fees that a class pays, by lot and period. Permit holders pay none."""
        return self.fees * (not self.classes["permit"][class_id])

    def limits_min(self, class_id: str) -> np.ndarray:
        """Return each lot's time limit for a class, which is infinite where none binds."""
        if self.classes["permit"][class_id]:
            return np.full(len(self.lots), inf)
        return 60 * self.lots["max_stay_h"].astype(float).fillna(inf).to_numpy()

    def admits(self, class_id: str) -> np.ndarray:
        """Return for each lot whether it is open to a class at all."""
        return np.array([not isinstance(names, tuple) or class_id in names for names in self.lots["classes"]], bool)

    def use_by(self, class_id: str) -> tuple[np.ndarray, list[np.ndarray]]:
        """For each lot, the share of the class that may park there, and their presence in it."""
        limits = self.limits_min(class_id)
        stay = self.stays[class_id]
        allowed = {limit: share_allowed(stay, limit) for limit in set(limits)}
        shares = np.array([allowed[limit] for limit in limits]) * self.admits(class_id)
        return shares, [presence(stay, limit, self.period_min) for limit in limits]
