"""The rate review: the least change of fees that brings each band's busiest period into the target range."""

from dataclasses import dataclass
from itertools import product
from math import prod, sqrt
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from parkopt.solvers import interrupts
from parkopt.solvers.outcome import Progress
from parkopt.support.city_day import findings
from parkopt.support.city_day.city import City
from parkopt.support.city_day.drivers import Drivers
from parkopt.support.city_day.zoning import Band

LARGEST_SHARE = 0.25  # of today's fee, by which one review moves it
LEAST_STEPS = 2  # that a fee may move, however low it is
_DAY_TO_DAY = 0.05  # by how much a whole zone's occupancy varies between days, as a standard deviation
_PER_STEP = 1e-4  # what a step counts for, in occupancy: it only decides between changes that do equally well
_MOST_ENUMERATED = 40
_MOST_ROUNDS = 6
_ROUNDING = 1e-9


@dataclass
class Assessment:
    """What today's figures allow for one band."""

    finding: str
    fees: list[float]  # today's, then each step further
    is_watched: bool = False


def reviewed_fees(
    model: pyo.ConcreteModel, drivers: Drivers, today: np.ndarray, ranges: list[tuple[float, float]], progress: Progress
) -> tuple[np.ndarray, pd.DataFrame, bool]:
    """Return the decisions after the review, the table `review`, and whether every allowed change was tried.

    The decisions begin with the zones' fees, each of which has one of the `ranges`.
    """
    search = _Search(model, drivers, today, progress)
    peaks = search.peaks(today)
    city = model.town
    counts = _counts_behind(city)
    assessments = [
        _assess(city, city.zoning.bands[key], fee, peak, limits, counts)
        for (key, fee), peak, limits in zip(model.zone_fee.items(), peaks, ranges, strict=True)
    ]
    steps, is_enumerated = search.best_steps([each.fees for each in assessments])
    rows = [
        (*city.zoning.bands[key][:3], each.fees[0], each.fees[step], _advice(each, step), each.finding)
        for key, each, step in zip(model.bands, assessments, steps, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["zone", "start", "end", "fee_today_per_h", "fee_per_h", "advice", "finding"])
    table["at_limit"] = [0 < step == len(each.fees) - 1 for each, step in zip(assessments, steps, strict=True)]
    return np.append(table["fee_per_h"], today[len(table) :]), table, is_enumerated


def _advice(assessment: Assessment, step: int) -> str:
    if not step:
        return "watch" if assessment.is_watched else "hold"
    return "raise" if assessment.fees[step] > assessment.fees[0] else "lower"


def _counts_behind(city: City) -> np.ndarray | None:
    """Return the number of days counted, by lot and period; or None if the case has no fit."""
    if city.fitted is None:
        return None
    all_days = findings.figures_of(city.case.tables).get("days", 1.0)
    return city.of_fit("days", all_days) * ~np.isnan(city.of_fit("observed", np.nan))


def _assess(
    city: City, band: Band, fee: Any, peak: float, limits: tuple[float, float], counts: np.ndarray | None
) -> Assessment:
    parameters = city.parameters
    today = float(fee.value)
    if np.isnan(peak):
        return Assessment("not counted", [today])
    outside = max(peak - parameters.occupancy_high, parameters.occupancy_low - peak)
    if outside <= _ROUNDING:
        return Assessment("in range", [today])
    if outside <= parameters.watch_margin:
        return Assessment("near the range", [today], is_watched=True)
    if counts is not None and outside <= 2 * _standard_error(city, band, peak, counts):
        return Assessment("too few counts", [today], is_watched=True)
    is_crowded = peak > parameters.occupancy_high
    others = [] if fee.fixed else _steps_from(city, band, today, 1 if is_crowded else -1, limits)
    return Assessment("crowded" if is_crowded else "quiet", [today, *others])


def _standard_error(city: City, band: Band, peak: float, counts: np.ndarray) -> float:
    """Return the standard error of a zone's counted occupancy, from the chance of each space and from the days."""
    is_open = city.is_open[band.lots][:, city.slots] * band.coverage[city.slots]
    days = (counts[band.lots][:, city.slots] * is_open).sum(axis=1) / is_open.sum(axis=1).clip(min=_ROUNDING)
    spaces = city.spaces[band.lots]
    if not spaces @ days:
        return np.inf
    share = float(np.clip(peak, 0.05, 0.95))
    return sqrt(share * (1 - share) / (spaces @ days) + _DAY_TO_DAY**2 / np.average(days, weights=spaces))


def _steps_from(city: City, band: Band, today: float, direction: int, limits: tuple[float, float]) -> list[float]:
    """Return the fees to which one review may move today's. None of the band's lots becomes free."""
    parameters = city.parameters
    step = parameters.fee_step or parameters.rule_step_per_h
    largest = parameters.max_change_per_h
    largest = max(LARGEST_SHARE * today, LEAST_STEPS * step) if largest is None else largest
    first = today
    if parameters.fee_step and np.ptp(band.fees_today) == 0:
        first = direction * np.floor(direction * today / step + _ROUNDING) * step
    fees = (first + direction * step * np.arange(1, largest / step + 2)).round(9)
    is_allowed = (np.abs(fees - today) <= largest + _ROUNDING) & (limits[0] <= fees) & (fees <= limits[1])
    return list(map(float, fees[is_allowed & (band.fees_today.min() + fees - today > _ROUNDING)]))


class _Search:
    """Minimises the sum of the distances by which the bands' peaks lie outside the range."""

    def __init__(self, model: pyo.ConcreteModel, drivers: Drivers, today: np.ndarray, progress: Progress) -> None:
        self._drivers = drivers
        self._today = today
        self._progress = progress
        self._low = model.town.parameters.occupancy_low
        self._high = model.town.parameters.occupancy_high
        self._count = len(model.bands)
        self._band_of = np.array([model.bands.ord(key[:2]) - 1 for key in model.period_occupancy], dtype=int)
        self._occupancy = drivers.compiled(list(model.period_occupancy.values()))
        self._scores: dict[tuple[int, ...], float] = {}

    def _by_period(self, decisions: np.ndarray) -> np.ndarray:
        return self._occupancy.values(self._drivers.solve_at(decisions, "in the review"))

    def peaks(self, decisions: np.ndarray) -> np.ndarray:
        """Return each band's occupancy in its busiest period; NaN if it has none."""
        peaks = np.full(self._count, np.nan)
        np.fmax.at(peaks, self._band_of, self._by_period(decisions))
        return peaks

    def best_steps(self, options: list[list[float]]) -> tuple[tuple[int, ...], bool]:
        """Return the place of each band's best fee among its options, and whether all combinations were tried."""
        is_small = prod(map(len, options)) <= _MOST_ENUMERATED
        steps = (0,) * self._count
        for each in product(*(range(len(fees)) for fees in options)) if is_small else [steps]:
            self._try(options, each)
        for _ in range(0 if is_small else _MOST_ROUNDS):
            steps = self._best_if_linear(options, steps)
            if steps in self._scores or interrupts.should_wrap_up():
                break
            self._try(options, steps)
        return min(self._scores, key=self._scores.__getitem__), is_small

    def _decisions(self, options: list[list[float]], steps: tuple[int, ...]) -> np.ndarray:
        return np.append([fees[step] for fees, step in zip(options, steps, strict=True)], self._today[self._count :])

    def _try(self, options: list[list[float]], steps: tuple[int, ...]) -> None:
        self._progress(f"reviewing, change {len(self._scores)}")
        peaks = self.peaks(self._decisions(options, steps))
        self._scores[steps] = np.nansum(np.abs(peaks - peaks.clip(self._low, self._high))) + _PER_STEP * sum(steps)

    def _best_if_linear(self, options: list[list[float]], steps: tuple[int, ...]) -> tuple[int, ...]:
        """Solve the integer program in which occupancy follows its slopes at these steps, the last ones solved."""
        occupancy = self._by_period(self._decisions(options, steps))
        slopes = self._drivers.slopes(self._occupancy)
        if slopes is None:
            return steps
        most = np.array([len(fees) - 1 for fees in options])
        per_step = slopes[:, : self._count] * [(fees[-1] - fees[0]) / max(len(fees) - 1, 1) for fees in options]
        at_no_step = occupancy - per_step @ steps
        misses = sparse.eye_array(self._count, format="csr")[self._band_of]
        is_peak = occupancy == self.peaks(self._decisions(options, steps))[self._band_of]
        below_high = LinearConstraint(sparse.hstack([per_step, -misses]), ub=self._high - at_no_step)
        above_low = LinearConstraint(
            sparse.hstack([per_step, misses]), lb=np.where(is_peak, self._low - at_no_step, -np.inf)
        )
        found = milp(
            np.repeat([1.0, 1 / _PER_STEP], self._count),
            integrality=np.repeat([1, 0], self._count),
            bounds=Bounds(0, np.append(most, np.full(self._count, np.inf))),
            constraints=[below_high, above_low],
            options={"node_limit": 1000},
        )
        return steps if found.x is None else tuple(found.x[: self._count].round().astype(int).tolist())
