"""How full lots are at their worst: the chance of finding no space, and the busiest period of each band."""

from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.special import gammaincc, gammaln

from parkopt.tables import clock

_HALVINGS = 32  # of the bisection for the load
_LOG_LOADS = (-20.0, 20.0)  # per space; beyond them a lot is empty or full to eight digits
_SMALLEST = 1e-250


def full_chance(cars: np.ndarray, spaces: np.ndarray) -> np.ndarray:
    """Return the chance that a lot with this mean number of cars is full, by Erlang's loss formula.

    It is the loss at the load whose carried part equals the mean. A lot without spaces gets NaN.
    """
    return _full_chance(*(np.asarray(each, dtype=float).tobytes() for each in (cars, spaces))).copy()


@lru_cache(maxsize=1)  # the tables of the lots and of the bands both ask
def _full_chance(cars_bytes: bytes, spaces_bytes: bytes) -> np.ndarray:
    cars = np.frombuffer(cars_bytes)
    is_open = np.frombuffer(spaces_bytes) > 0
    spaces = np.where(is_open, np.frombuffer(spaces_bytes), 1.0)
    low, high = (np.full(len(spaces), end) for end in _LOG_LOADS)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        load = spaces * np.exp(middle)
        is_light = load * (1 - _loss(load, spaces)) < cars
        low = np.where(is_light, middle, low)
        high = np.where(is_light, high, middle)
    return np.where(is_open, _loss(spaces * np.exp(high), spaces).round(6), np.nan)


def _loss(load: np.ndarray, spaces: np.ndarray) -> np.ndarray:
    """Return Erlang's loss probability, or its expansion for an overloaded lot where the formula underflows."""
    tail = gammaincc(spaces + 1, load)
    with np.errstate(all="ignore"):
        exact = np.exp(spaces * np.log(load) - load - gammaln(spaces + 1) - np.log(tail))
        overloaded = 1 - (spaces - spaces / (load - spaces)) / load
    return np.where(tail > _SMALLEST, exact, overloaded)


def peak_candidates(coverage: np.ndarray) -> np.ndarray:
    """Return which periods count for a band's peak: those that lie at least half in it, or else the most."""
    return (coverage > 0) & (coverage >= min(0.5, coverage.max(initial=0.0)))


def band_peaks(occupancy: pd.DataFrame, zone_of: pd.Series, bands: pd.DataFrame, period_min: int) -> pd.DataFrame:
    """Return `peak_occupancy`, `peak_start` and `full_chance` for each band; NaN where it has no forecast.

    Args:
        occupancy: The result table of that name.
        zone_of: The zone of each lot.
        bands: A table with `zone`, `start` and `end`.
        period_min: The length of a period.
    """
    rows = occupancy.assign(zone=occupancy["lot_id"].map(zone_of))
    rows["found_full"] = rows["arrivals"] * rows.get("full_chance", np.nan)
    sums = rows.groupby(["zone", "start"])[["occupied", "spaces", "arrivals", "found_full"]].sum()
    sums = sums[sums["spaces"] > 0].reset_index()
    slots = sums["start"].map({start: clock.minute_of(start) // period_min for start in set(sums["start"])}).to_numpy()
    occupied, spaces, arrivals, found_full = sums[["occupied", "spaces", "arrivals", "found_full"]].to_numpy().T
    rows_of = sums.groupby("zone").indices
    peaks = []
    for zone, start, end in bands[["zone", "start", "end"]].to_numpy():
        own = rows_of.get(zone, np.zeros(0, int))
        coverage = clock.coverage([clock.span_of(start, end)], period_min)[slots[own].astype(int)]
        candidates = own[peak_candidates(coverage)]
        if not len(candidates):
            peaks.append((np.nan, None, np.nan))
            continue
        busiest = candidates[(occupied[candidates] / spaces[candidates]).round(6).argmax()]
        chance = coverage @ found_full[own] / (coverage @ arrivals[own] or 1.0)
        peaks.append((occupied[busiest] / spaces[busiest], sums["start"][busiest], chance))
    return pd.DataFrame(peaks, bands.index, ["peak_occupancy", "peak_start", "full_chance"])
