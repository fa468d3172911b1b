"""Arrivals and stays of the day model, fitted to a car park's occupancy."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from parkopt.cases.case import Case
from parkopt.engine import runner
from parkopt.engine.formulation import load_formulation

SLICE_MIN = 5
SHAPE = 2.0  # of the gamma distribution of stays
USUAL_STAY_MIN = 120
STAYS_MIN = (15, 30, 60, 90, 120, 180, 240, 360, 480, 720)
_MINUTES = np.arange(0, 1440, SLICE_MIN)
_AS_GOOD = 1.05  # stays whose error is within this factor of the least cannot be told apart
_SMOOTHNESS = 0.02  # the weight on differences between neighbouring hours' arrivals
_LEAST_TRACE = 0.1  # the share of the cars at the start that some reading must still see
_AT_START = 24  # the columns of `_responses` that follow the hours
_ALL_DAY = 25


@dataclass
class DayFit:
    """The arrivals and the mean stay that were fitted to one car park."""

    capacity: float
    stay_min: float
    arrivals: np.ndarray  # by hour
    all_day: float = 0.0
    at_start: float = 0.0
    as_good_min: tuple[float, float] = (0.0, 0.0)
    observed: pd.DataFrame | None = None  # as observed.csv

    def case_parts(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        """Return the parameters and tables of a case: one garage, a short drive from the entry, and no curb."""
        all_day = min(self.all_day, self.capacity)
        parameters = {
            "slice_min": SLICE_MIN,
            "max_step_min": SLICE_MIN,
            "street_km": 1.0,
            "lane_km": 1000.0,
            "curb_spaces": 0,
            "garage_spaces": self.capacity,
        }
        parameters |= {
            "all_day_parkers": all_day,
            "garage_parked_at_start": min(all_day + self.at_start, self.capacity),
        }
        hours = 60.0 * np.arange(24)
        return parameters, {
            "classes": pd.DataFrame({"class_id": ["all"], "value_of_time_per_h": 20.0}),
            "arrivals": pd.DataFrame(
                {"class_id": "all", "start_min": hours, "end_min": hours + 60, "trips": self.arrivals}
            ),
            "stays": pd.DataFrame(
                {"stay_id": ["curb", "garage", "all"], "mean_stay_min": float(self.stay_min), "stay_shape": SHAPE}
            ),
        }

    def occupied(self, minutes: np.ndarray) -> np.ndarray:
        """Return the parked cars at these minutes of the day, by solving the model `curb_and_garage`."""
        parameters, tables = self.case_parts()
        case = Case("", "", "", None, parameters, {"base": {}}, tables, load_formulation("curb_and_garage"), [])
        return np.interp(minutes, _MINUTES, runner.solve(runner.build(case)).tables["series"]["garage_parked"])


@cache
def _responses(stay_min: float) -> np.ndarray:
    """Return the garage's impulse responses, which add up since it is linear until it is full.

    There is a column for a car that arrives in each hour, for one that is there at the start, and for one all day.
    """
    first_hour = DayFit(1e6, stay_min, np.eye(24)[0]).occupied(_MINUTES)
    by_hour = [np.interp(_MINUTES - 60 * hour, _MINUTES, first_hour, left=0.0) for hour in range(24)]
    return np.column_stack(
        [*by_hour, DayFit(1e6, stay_min, np.zeros(24), at_start=1.0).occupied(_MINUTES), np.ones(len(_MINUTES))]
    )


def mean_day(minutes: np.ndarray, occupied: np.ndarray) -> pd.DataFrame:
    """Return the readings' means by half hour."""
    readings = pd.DataFrame({"time_min": minutes, "garage_parked": occupied}, dtype=float)
    return readings.groupby(np.round(minutes / 30)).mean().round(2)


def fit_day(minutes: np.ndarray, occupied: np.ndarray, capacity: float, stay_min: float | None) -> DayFit:
    """Fit the arrivals by non-negative least squares. Of the stays that fit as well, take the nearest to two hours."""
    slices = np.minimum(np.round(minutes / SLICE_MIN).astype(int), len(_MINUTES) - 1)
    # Hours without readings follow their neighbours.
    smooth = _SMOOTHNESS * np.sqrt(len(slices)) * np.diff(np.eye(24, 26), axis=0)
    fits = {}
    errors = {}
    for stay in STAYS_MIN if stay_min is None else (stay_min,):
        design = _responses(stay)[slices]
        # Cars that are gone before the first reading leave no trace in it, and any number of them would fit.
        design[:, _AT_START] *= design[:, _AT_START].max() >= _LEAST_TRACE
        targets = np.concatenate([occupied, np.zeros(len(smooth))])
        fits[stay], _ = nnls(np.vstack([design, smooth]), targets, maxiter=10_000)
        errors[stay] = np.sqrt(np.mean((design @ fits[stay] - occupied) ** 2))
    as_good = [stay for stay, error in errors.items() if error <= _AS_GOOD * min(errors.values()) + 1e-3 * capacity]
    stay = min(as_good, key=lambda each: abs(np.log(each / USUAL_STAY_MIN)))
    return DayFit(
        float(capacity),
        stay,
        arrivals=fits[stay][:24],
        all_day=float(fits[stay][_ALL_DAY]),
        at_start=float(fits[stay][_AT_START]),
        as_good_min=(min(as_good), max(as_good)),
    )
