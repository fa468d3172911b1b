"""From readings to each lot's occupancy on a typical day."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from parkopt.support.city_day.supply import Supply

_MEMORY_MIN = 120.0  # over which a lot's departure from its zone fades
_POOLED_DAYS = 2  # the weight of all lots' variance in that of one
_LENDERS = 5


@dataclass
class Readings:
    """The mean occupancy for each lot, period and day that was counted."""

    lot: np.ndarray  # its place among the lots
    slot: np.ndarray  # the period, from midnight on
    day: np.ndarray
    occupancy: np.ndarray

    @classmethod
    def of(cls, counts: pd.DataFrame, supply: Supply) -> "Readings":
        """A reading above the spaces means full."""
        lot = supply.lots.index.get_indexer(counts["site"].cat.categories)[counts["site"].cat.codes]
        period = counts["time"].to_numpy().astype("datetime64[m]").astype(np.int64) // supply.period_min
        shares = pd.Series(np.minimum(counts["occupied"].to_numpy() / supply.spaces[lot], 1.0))
        means = shares.groupby(period * len(supply.lots) + lot, sort=False).mean()
        period, lot = np.divmod(means.index.to_numpy(), len(supply.lots))
        day, slot = np.divmod(period, len(supply.clock))
        return cls(lot, slot, day.astype("datetime64[D]"), means.to_numpy())

    def where(self, kept: np.ndarray) -> "Readings":
        return Readings(self.lot[kept], self.slot[kept], self.day[kept], self.occupancy[kept])

    @property
    def days(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(np.unique(self.day))

    def sums(self, shape: tuple[int, ...], values: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(self.lot * shape[1] + self.slot, values, shape[0] * shape[1]).reshape(shape)

    def means(self, shape: tuple[int, ...]) -> np.ndarray:
        """By lot and period; NaN where nothing was counted."""
        return _ratio(self.sums(shape, self.occupancy), self.sums(shape))


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 0, bottom, np.nan)


def typical_day(readings: Readings, supply: Supply, slots: np.ndarray) -> np.ndarray:
    """By lot and period from midnight on, with no gap within `slots`.

    A lot's mean is drawn towards its zone's course at the lot's own level, the more so the more its days differ.
    """
    shape = supply.is_open.shape
    days, mean = readings.sums(shape), np.where(supply.is_open, readings.means(shape), np.nan)
    known, group = ~np.isnan(mean), supply.lots.groupby(["zone", "kind"], dropna=False).ngroup().to_numpy()

    def zone_mean(values: np.ndarray) -> np.ndarray:
        cars, spaces = (pd.DataFrame(np.where(known, each, 0.0) * supply.spaces[:, None]) for each in (values, 1.0))
        return _ratio(cars.groupby(group).sum().to_numpy(), spaces.groupby(group).sum().to_numpy())[group]

    course = _gaps_filled(zone_mean(mean))
    apart = np.abs(np.arange(shape[1])[:, None] - np.arange(shape[1])) * supply.period_min
    memory = np.exp(-apart / _MEMORY_MIN) * (apart > 0)
    level = _ratio(np.where(known, mean, 0.0) @ memory, np.where(known, course, 0.0) @ memory)
    expected = np.where(np.isnan(level), np.where(known, mean, course), course * level)

    squares = np.where(known, readings.sums(shape, readings.occupancy**2) - days * mean**2, 0.0).clip(min=0)
    pooled = squares.sum() / max((days - 1)[known].sum(), 1)
    noise = (squares + _POOLED_DAYS * pooled) / (days - 1 + _POOLED_DAYS) / days.clip(min=1)
    surprise = np.where(known, mean - expected, 0.0)
    usual = max((surprise**2 - noise)[known].mean(), 0.0) if known.any() else 0.0
    signal = (3 * usual + surprise**2) / 4  # as under heavy tails: a large departure is seldom chance
    shrunk = (expected + surprise * np.nan_to_num(_ratio(signal, signal + noise))).clip(0, 1)
    shrunk = (shrunk * np.nan_to_num(_ratio(zone_mean(mean), zone_mean(shrunk)), nan=1.0)).clip(0, 1)

    typical = _borrowed(shrunk, known.sum(axis=1) > 0, supply) * supply.is_open
    return np.where(np.isin(np.arange(shape[1]), slots), np.nan_to_num(typical), 0.0)


def _gaps_filled(courses: np.ndarray) -> np.ndarray:
    return pd.DataFrame(courses).interpolate(axis=1, limit_direction="both").to_numpy()


def _borrowed(typical: np.ndarray, is_counted: np.ndarray, supply: Supply) -> np.ndarray:
    """A lot without counts takes the mean of the nearest with counts, of its own kind if there are any."""
    kinds = supply.lots["kind"].to_numpy(dtype=object)
    for kind in set(kinds[~is_counted]):
        borrowers = np.flatnonzero(~is_counted & (kinds == kind))
        lenders = np.flatnonzero(is_counted & ((kinds == kind) | (kind not in kinds[is_counted])))
        lenders = lenders[np.lexsort(supply.places[lenders].round(3).T)]  # so that the order of rows breaks no tie
        ranks = list(range(1, min(_LENDERS, len(lenders)) + 1))
        metres, nearest = KDTree(supply.places[lenders].round(3)).query(supply.places[borrowers].round(3), ranks)
        weights = 1 / metres.clip(min=20.0)[:, :, None]
        typical[borrowers] = (weights * typical[lenders[nearest]]).sum(axis=1) / weights.sum(axis=1)
    return typical
