"""Flaws in a feed of counts that no single row shows: frozen runs, outliers, and capacities that are not the lot's."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

DROPPED = "dropped"
_LARGE_LOT = 30  # spaces; in a smaller one, long runs and large jumps happen by chance
_HOUR = np.timedelta64(1, "h")
_FROZEN_HOURS = 24
_SMALL_LOT_FROZEN_HOURS = 72
_FROZEN_READINGS = 12
_USUAL_SWING = 0.2  # of the capacity; a run is frozen only over hours in which the lot usually moves more
_ROUND_THE_CLOCK = 18  # different hours of the day
_NEVER_CHANGES = 0.95  # share of the readings in long runs
_RARE_CAPACITY = 0.05  # share of a lot's readings
_OTHER_CAPACITY = 1.5  # times the usual capacity, or its inverse
_FAR_ABOVE = 2.0  # times the capacity
_SPIKE = 0.5  # of the capacity, away from both neighbours
_SPIKE_WITHIN = np.timedelta64(70, "m")  # from the reading before to the one after


@dataclass
class Quality:
    """What was found in the counts of each lot: a row has the lot, the finding, its readings and what was done."""

    rows: list[tuple[str, str, int, str]] = field(default_factory=list)

    def add_rows(self, sites: pd.Categorical, is_found: np.ndarray, finding: str, treatment: str = DROPPED) -> None:
        """Enter the readings that a mask marks, by lot."""
        counts = np.bincount(sites.codes[is_found], minlength=len(sites.categories))
        self.rows += [
            (sites.categories[each], finding, int(counts[each]), treatment) for each in np.flatnonzero(counts)
        ]

    def forget(self, finding: str) -> None:
        """Remove the rows of one finding."""
        self.rows = [row for row in self.rows if row[1] != finding]

    def table(self) -> pd.DataFrame:
        """Return the findings as a table, in the order of the lots."""
        table = pd.DataFrame(self.rows, columns=["lot_id", "finding", "readings", "treatment"])
        return table[table["lot_id"] != ""].sort_values("lot_id", kind="stable", ignore_index=True)


def by_site(readings: pd.DataFrame) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each site with the places of its readings, in the order of time."""
    sites = readings["site"].array
    time = readings["time"].to_numpy()
    ends = np.bincount(sites.codes, minlength=len(sites.categories)).cumsum()
    for name, rows in zip(sites.categories, np.split(np.argsort(sites.codes, kind="stable"), ends[:-1]), strict=True):
        if len(rows):
            yield name, rows[np.argsort(time[rows], kind="stable")]


def flawed_readings(readings: pd.DataFrame, notes: list[str], *, keep_empty: bool) -> dict[str, np.ndarray]:
    """Return by cause a mask of the readings to drop.

    Args:
        readings: With `site`, `time`, `capacity` and `occupied`.
        notes: Gets a note on each kind of flaw, which names sites and dates.
        keep_empty: Whether a lot that never holds a car is taken to be empty, and not out of order.
    """
    time, capacity, occupied = (readings[name].to_numpy() for name in ("time", "capacity", "occupied"))
    causes = ("another capacity", "outlier", "frozen or closed", "never changes")
    flawed = {cause: np.zeros(len(readings), bool) for cause in causes}
    found: dict[str, list[str]] = {cause: [] for cause in (*causes, "changes", "empty")}
    sites = 0
    for name, rows in by_site(readings):
        sites += 1
        is_outlying = _outlying_capacities(capacity[rows])
        if is_outlying.any():
            flawed["another capacity"][rows[is_outlying]] = True
            outlying = capacity[rows[is_outlying]]
            farthest = outlying[np.abs(outlying - np.median(capacity[rows])).argmax()]
            found["another capacity"].append(f'"{name}" ({farthest:,.0f})')
            rows = rows[~is_outlying]
        spaces = capacity[rows]
        if spaces.max() > 1.1 * spaces.min():
            found["changes"].append(f'"{name}" ({spaces.min():,.0f} to {spaces.max():,.0f})')
        is_outlier = _outliers(time[rows], occupied[rows], spaces)
        flawed["outlier"][rows[is_outlier]] = True
        rows = rows[~is_outlier]
        runs = _long_runs(time[rows], occupied[rows], spaces.max())
        if _never_changes(time[rows], runs, spaces.max()):
            cause = "empty" if keep_empty and not occupied[rows].any() else "never changes"
            flawed["never changes"][rows] = cause != "empty"
            found[cause].append(f'"{name}"')
            continue
        for run in _frozen(time[rows], occupied[rows], runs, spaces.max()):
            flawed["frozen or closed"][rows[run]] = True
            first, last = time[rows[run][[0, -1]]].astype("datetime64[D]")
            found["frozen or closed"].append(f'"{name}" from {first} to {last}')
    if len(found["never changes"]) + len(found["empty"]) == sites and found["never changes"]:
        flawed["never changes"][:] = False
        notes.append("Warning: no count ever changes. They were kept, but is the feed frozen?")
        found["never changes"] = []
    notes += [_NOTES[cause].format(_listed(names)) for cause, names in found.items() if names]
    return flawed


_NOTES = {
    "another capacity": "The capacity varies: a few rows have one far from the usual, and were dropped, in {}.",
    "changes": "The capacity varies in {}.",
    "frozen or closed": "Warning: the count stands still for a day or more, so it was dropped as frozen or closed: {}.",
    "never changes": "Warning: the count hardly ever changes, so it was dropped as frozen, in {}.",
    "empty": "Warning: no car is ever counted in {}. Such lots were taken to be empty; are they closed?",
}


def _listed(names: list[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8:,} more" if len(names) > 8 else "")


def _outlying_capacities(capacity: np.ndarray) -> np.ndarray:
    """Return a mask of the readings whose capacity is rare, and far from every usual one."""
    if capacity.min() == capacity.max():
        return np.zeros(len(capacity), bool)
    least, most = np.quantile(capacity, [_RARE_CAPACITY, 1 - _RARE_CAPACITY])
    return (capacity > _OTHER_CAPACITY * most) | (capacity < least / _OTHER_CAPACITY) & (most >= _LARGE_LOT)


def _outliers(time: np.ndarray, occupied: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    if capacity.max() < _LARGE_LOT:
        return np.zeros(len(time), bool)
    is_outlier = occupied > _FAR_ABOVE * capacity
    share = occupied / capacity
    before = share[:-2]
    own = share[1:-1]
    after = share[2:]
    is_alone = (np.minimum(abs(own - before), abs(own - after)) > _SPIKE) & (abs(after - before) < _SPIKE / 5)
    is_outlier[1:-1] |= is_alone & (time[2:] - time[:-2] <= _SPIKE_WITHIN)
    return is_outlier


def _long_runs(time: np.ndarray, occupied: np.ndarray, capacity: float) -> list[slice]:
    """Return the runs of one count that last a day or more. Nobody may pay in a small lot for weeks."""
    if not len(time):
        return []
    starts = np.flatnonzero(np.diff(occupied, prepend=np.nan) != 0)
    ends = np.append(starts[1:], len(occupied))
    is_large = capacity >= _LARGE_LOT
    hours = _FROZEN_HOURS if is_large else _SMALL_LOT_FROZEN_HOURS
    is_long = (ends - starts >= _FROZEN_READINGS * hours / 24) & (time[ends - 1] - time[starts] >= hours * _HOUR)
    is_long &= is_large | (occupied[starts] > 0)
    return list(map(slice, starts[is_long].tolist(), ends[is_long].tolist()))


def _never_changes(time: np.ndarray, runs: list[slice], capacity: float) -> bool:
    is_still = runs and sum(run.stop - run.start for run in runs) >= _NEVER_CHANGES * len(time)
    return bool(is_still) and capacity >= _LARGE_LOT and len(np.unique(_hour_of_day(time))) >= _ROUND_THE_CLOCK


def _frozen(time: np.ndarray, occupied: np.ndarray, runs: list[slice], capacity: float) -> Iterator[slice]:
    """Yield the runs in whose hours the lot's other readings move. An office garage may stand still all weekend."""
    if not runs:
        return
    is_weekend = (time.astype("datetime64[D]").astype(np.int64) + 3) % 7 >= 5
    hour = _hour_of_day(time) + 24 * is_weekend
    is_live = np.ones(len(time), bool)
    for run in runs:
        is_live[run] = False
    usual = pd.Series(occupied[is_live]).groupby(hour[is_live]).mean()
    for run in runs:
        expected = usual.reindex(np.unique(hour[run]))
        if expected.max() - expected.min() > _USUAL_SWING * capacity:
            yield run


def _hour_of_day(time: np.ndarray) -> np.ndarray:
    return time.astype("datetime64[h]").astype(np.int64) % 24
