"""Which of the counted days and hours a fit uses."""

import numpy as np
import pandas as pd

from parkopt.calibration.city.typical import Readings
from parkopt.errors import InputError
from parkopt.support.city_day.supply import Supply
from parkopt.tables.weekdays import KINDS

DAYS = {kind: tuple(sorted(days)) for kind, days in KINDS.items()}
_RARE = 0.02  # of the counts in the busiest period; a period with fewer has only stray readings
_ENOUGH_DAYS = 3  # under the same fees, to fit a day to


def of_kind(readings: Readings, day: str, file_name: str) -> Readings:
    """Return the readings of one kind of day, such as "weekday". Raise InputError if there are none."""
    weekday = (readings.day.astype(np.int64) + 3) % 7  # day 0, 1 January 1970, was a Thursday
    kept = np.isin(weekday, DAYS[day])
    if not kept.any():
        others = [f"--day {name}" for name, numbers in DAYS.items() if np.isin(weekday, numbers).any()]
        raise InputError(f"{file_name}: no usable count is of a {day.capitalize()}; try {' or '.join(others)}")
    return readings.where(kept)


def modelled_slots(readings: Readings, supply: Supply, notes: list[str]) -> np.ndarray:
    """Return the periods from the first that was counted to the last, leaving stray readings aside."""
    counted = np.bincount(readings.slot, minlength=len(supply.clock))
    usual = np.flatnonzero(counted >= _RARE * counted.max())
    slots = np.arange(usual[0], usual[-1] + 1)
    if stray := counted.sum() - counted[slots].sum():
        notes.append(f"{stray:,} counts were left out, since hardly any lot was counted at their time of day.")
    gaps = slots[counted[slots] == 0]
    if len(gaps):
        notes.append(
            f"Nothing was counted at {', '.join(supply.clock[slot] for slot in gaps)}; those are interpolated."
        )
    return slots


def spell_to_fit(days: pd.DatetimeIndex, changes: list[pd.Timestamp]) -> pd.DatetimeIndex:
    """Return the last run of days under the same fees that is long enough, or else the longest."""
    spell = np.searchsorted(pd.DatetimeIndex(changes), days, "right")
    spells = [days[spell == number] for number in range(len(changes), 0, -1)]
    return next((each for each in spells if len(each) >= _ENOUGH_DAYS), max(spells, key=len))
