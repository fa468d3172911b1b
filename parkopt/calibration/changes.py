"""Logs that record a count only when it changes, as regular readings."""

import numpy as np
import pandas as pd

from parkopt.calibration.quality import by_site

STEP_MIN = 15
_LEAST_READINGS = 10
_SELDOM_EQUAL = 0.05  # share of a site's readings that repeat the one before
_SELDOM_EQUAL_BESIDE_BLANKS = 0.25  # such a table may still give every site once an hour or a day
_UNEVEN = 0.2  # share of the time that lies in gaps well above the usual one
_LONGEST_USUAL_GAP_MIN = 60  # rarer readings are a survey, and say nothing of the time between them
_PAUSE_MIN = 180  # after so long without any entry the log has stopped, unless it runs round the clock
_ROUND_THE_CLOCK = 18  # different hours of the day
_SITES_SAMPLED = 50


def _minutes(time: np.ndarray) -> np.ndarray:
    return time.astype("datetime64[s]").astype(np.int64) / 60


def _pause_min(minutes: np.ndarray) -> float:
    return 1440 if len(np.unique(minutes // 60 % 24)) >= _ROUND_THE_CLOCK else _PAUSE_MIN


def is_log_of_changes(readings: pd.DataFrame, *, has_blanks: bool = False) -> bool:
    """Return whether the readings are unevenly spaced, and hardly ever repeat the one before.

    `has_blanks` says that the sites have a column each, and that many of their cells are blank.
    """
    is_sampled = readings["site"].array.codes < _SITES_SAMPLED
    sample = readings[is_sampled] if not is_sampled.all() else readings
    minutes = _minutes(sample["time"].to_numpy())
    occupied = sample["occupied"].to_numpy()
    pause_min = _pause_min(minutes)
    pairs = 0
    equal = 0
    watched_min = 0.0
    uneven_min = 0.0
    for _, rows in by_site(sample):
        gaps = np.diff(minutes[rows])
        is_close = (gaps > 0) & (gaps <= min(pause_min, 720))
        if not is_close.any():
            continue
        usual = np.median(gaps[is_close])
        if usual <= _LONGEST_USUAL_GAP_MIN:
            pairs += is_close.sum()
            equal += (np.diff(occupied[rows]) == 0)[is_close].sum()
            watched_min += gaps[is_close].sum()
            uneven_min += gaps[is_close & (gaps > 1.6 * usual)].sum()
    seldom = _SELDOM_EQUAL_BESIDE_BLANKS if has_blanks else _SELDOM_EQUAL
    return bool(pairs >= _LEAST_READINGS and equal <= seldom * pairs and uneven_min > _UNEVEN * watched_min)


def held_until_next(readings: pd.DataFrame) -> pd.DataFrame:
    """Return the mean of each site in each quarter of an hour while the log runs. A count holds until the next.

    A stretch of the log ends with the hour of its last entry.
    """
    minutes = _minutes(readings["time"].to_numpy())
    moments = np.unique(minutes)
    is_first = np.diff(moments, prepend=-np.inf) > _pause_min(moments)
    firsts = moments[is_first] // STEP_MIN * STEP_MIN
    lasts = (moments[np.roll(is_first, -1)] // 60 + 1) * 60
    steps = np.concatenate([np.arange(first, last, STEP_MIN) for first, last in zip(firsts, lasts, strict=True)])
    occupied, capacity = (readings[name].to_numpy() for name in ("occupied", "capacity"))
    parts = []
    for name, rows in by_site(readings):
        since = minutes[rows]
        starts = steps[steps + STEP_MIN > since[0]]
        known_from = starts.clip(min=since[0])
        knots = np.append(since, lasts[-1])
        car_minutes = np.append(0.0, np.cumsum(occupied[rows] * np.diff(knots)))
        cars = np.interp(starts + STEP_MIN, knots, car_minutes) - np.interp(known_from, knots, car_minutes)
        columns = {
            "time": (60_000 * starts).astype(np.int64).astype("datetime64[ms]"),
            "capacity": capacity[rows][np.searchsorted(since, known_from, "right") - 1],
            "occupied": (cars / (starts + STEP_MIN - known_from)).round(4),
        }
        parts.append(pd.DataFrame({"site": name, **columns}))
    held = pd.concat(parts, ignore_index=True)
    return held.astype({"site": readings["site"].dtype})
