"""From readings to each lot's occupancy on a typical day."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from parkopt.support.city_day.supply import Supply

_MEMORY_MIN = 120.0  # over which a lot's departure from its zone fades
_POOLED_DAYS = 2  # the weight of all lots' variance in that of one
_NEIGHBOURS = 5  # the nearest counted lots, whose mean a lot without counts takes


@dataclass
class Readings:
    """The mean occupancy for each lot, period and day that was counted."""

    lot: np.ndarray  # its place among the lots
    slot: np.ndarray  # the period, from midnight on
    day: np.ndarray
    occupancy: np.ndarray

    @classmethod
    def of(cls, counts: pd.DataFrame, supply: Supply) -> "Readings":
        """Return the means of a table of counts. A reading above the spaces means full."""
        lot = supply.lots.index.get_indexer(counts["site"].cat.categories)[counts["site"].cat.codes]
        period = counts["time"].to_numpy().astype("datetime64[m]").astype(np.int64) // supply.period_min
        shares = pd.Series(np.minimum(counts["occupied"].to_numpy() / supply.spaces[lot], 1.0))
        means = shares.groupby(period * len(supply.lots) + lot, sort=False).mean()
        period, lot = np.divmod(means.index.to_numpy(), len(supply.lots))
        day, slot = np.divmod(period, len(supply.clock))
        return cls(lot, slot, day.astype("datetime64[D]"), means.to_numpy())

    def where(self, kept: np.ndarray) -> "Readings":
        """Return the readings that a mask keeps."""
        return Readings(self.lot[kept], self.slot[kept], self.day[kept], self.occupancy[kept])

    @property
    def days(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(np.unique(self.day))

    def sums(self, shape: tuple[int, ...], values: np.ndarray | None = None) -> np.ndarray:
        """Return the sums of `values` by lot and period, or without them the number of readings."""
        return np.bincount(self.lot * shape[1] + self.slot, values, shape[0] * shape[1]).reshape(shape)

    def means(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return the mean occupancy by lot and period, with NaN where nothing was counted."""
        return _divide_or_nan(self.sums(shape, self.occupancy), self.sums(shape))


def _divide_or_nan(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 0, bottom, np.nan)


def typical_day(readings: Readings, supply: Supply, slots: np.ndarray) -> np.ndarray:
    """Return the typical occupancy by lot and period from midnight on, with no gap within `slots`.

    Noisy lots are smoothed towards their zone's daily profile, scaled to the lot's own level. The more a lot's days
    differ, the more it is smoothed.
    """
    shape = supply.is_open.shape
    days = readings.sums(shape)
    mean = np.where(supply.is_open, readings.means(shape), np.nan)
    known = ~np.isnan(mean)
    group = supply.lots.groupby(["zone", "kind"], dropna=False).ngroup().to_numpy()

    def zone_mean(values: np.ndarray) -> np.ndarray:
        cars = pd.DataFrame(np.where(known, values, 0.0) * supply.spaces[:, None])
        spaces = pd.DataFrame(np.where(known, 1.0, 0.0) * supply.spaces[:, None])
        return _divide_or_nan(cars.groupby(group).sum().to_numpy(), spaces.groupby(group).sum().to_numpy())[group]

    # The prior: the zone's profile, scaled to the lot's level in the periods around.
    profile = _gaps_filled(zone_mean(mean))
    apart = np.abs(np.arange(shape[1])[:, None] - np.arange(shape[1])) * supply.period_min
    kernel = np.exp(-apart / _MEMORY_MIN) * (apart > 0)
    level = _divide_or_nan(np.where(known, mean, 0.0) @ kernel, np.where(known, profile, 0.0) @ kernel)
    prior = np.where(np.isnan(level), np.where(known, mean, profile), profile * level)

    # Shrink each mean towards the prior by its sampling variance, and then restore the zone's mean.
    squares = np.where(known, readings.sums(shape, readings.occupancy**2) - days * mean**2, 0.0).clip(min=0)
    pooled = squares.sum() / max((days - 1)[known].sum(), 1)
    noise = (squares + _POOLED_DAYS * pooled) / (days - 1 + _POOLED_DAYS) / days.clip(min=1)
    residual = np.where(known, mean - prior, 0.0)
    usual = max((residual**2 - noise)[known].mean(), 0.0) if known.any() else 0.0
    signal = (3 * usual + residual**2) / 4  # as under heavy tails: a large departure is seldom chance
    shrunk = (prior + residual * np.nan_to_num(_divide_or_nan(signal, signal + noise))).clip(0, 1)
    shrunk = (shrunk * np.nan_to_num(_divide_or_nan(zone_mean(mean), zone_mean(shrunk)), nan=1.0)).clip(0, 1)

    typical = _impute_uncounted(shrunk, known.sum(axis=1) > 0, supply) * supply.is_open
    return np.where(np.isin(np.arange(shape[1]), slots), np.nan_to_num(typical), 0.0)


def _gaps_filled(profiles: np.ndarray) -> np.ndarray:
    return pd.DataFrame(profiles).interpolate(axis=1, limit_direction="both").to_numpy()


def _impute_uncounted(typical: np.ndarray, is_counted: np.ndarray, supply: Supply) -> np.ndarray:
    """Give each lot without counts the mean of the nearest with counts, of its own kind if there are any."""
    kinds = supply.lots["kind"].to_numpy(dtype=object)
    for kind in set(kinds[~is_counted]):
        uncounted = np.flatnonzero(~is_counted & (kinds == kind))
        donors = np.flatnonzero(is_counted & ((kinds == kind) | (kind not in kinds[is_counted])))
        donors = donors[np.lexsort(supply.places[donors].round(3).T)]  # so that the order of rows breaks no tie
        ranks = list(range(1, min(_NEIGHBOURS, len(donors)) + 1))
        metres, nearest = KDTree(supply.places[donors].round(3)).query(supply.places[uncounted].round(3), ranks)
        weights = 1 / metres.clip(min=20.0)[:, :, None]
        typical[uncounted] = (weights * typical[donors[nearest]]).sum(axis=1) / weights.sum(axis=1)
    return typical
