"""The elasticity that a change of fees during the counts shows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy import stats

from parkopt.calibration.city.typical import Readings
from parkopt.cases.case import Case
from parkopt.engine import runner
from parkopt.support.city_day.drivers import Drivers
from parkopt.support.city_day.supply import Supply
from parkopt.support.city_day.zoning import USUAL_CUTS_MIN

_MOST_ITERATIONS = 6
_TOLERANCE = 2e-3  # a smaller step in the elasticity ends the iteration
_FINITE_DIFFERENCE = 0.02  # in the elasticity
_LARGEST_STEP = 0.5
_FIRST_ELASTICITY = -0.3
_DEMEANING_SWEEPS = 200
_WEAKEST = -0.01  # the model has no weaker response, so an estimate beyond it is an extrapolation
_STRONGEST = 3.0


class _Experiment:
    """The fitted model, whose fees can be moved in some directions. Each is an array like `Supply.fees`."""

    def __init__(self, case: Case, directions: list[np.ndarray]) -> None:
        model = runner.build(case, parameters={"policy": "posted"})
        self.model = model
        town = model.town
        model.move = pyo.Var(range(len(directions)), initialize=0.0)
        for move, direction in zip(model.move.values(), directions, strict=True):
            for lot, slot in zip(*direction.nonzero(), strict=True):
                model.fee[town.lots.index[lot], town.clock[slot]] += float(direction[lot, slot]) * move
        self.drivers = Drivers(model, [*model.move.values(), model.price_elasticity], [])
        self._occupied = self.drivers.compiled(list(model.occupied.values()))

    def cars(self, moves: np.ndarray, elasticity: float) -> np.ndarray:
        """Return the parked cars by lot and modelled period, with the fees moved so far in each direction."""
        point = self.drivers.solve_at(np.append(moves, elasticity), "of the fit")
        return self._occupied.values(point).reshape(len(self.model.lots), -1)


def price_groups(supply: Supply) -> np.ndarray:
    """Return each lot's group of lots whose fees move together: a zone's, apart from those with their own fee."""
    lots = supply.lots
    return lots.groupby([lots["zone"], lots["kind"].where(lots["fee_per_h"].notna())], dropna=False).ngroup().to_numpy()


@dataclass
class Estimate:
    """An estimated price elasticity with its confidence interval."""

    elasticity: float
    low: float  # of the 95% interval
    high: float
    has_controls: bool  # whether what all zones have in common on a day could be taken out


def estimated_elasticity(
    case: Case, supply: Supply, slots: np.ndarray, readings: Readings, fees_from: dict[pd.Timestamp, np.ndarray]
) -> Estimate | None:
    """Return the elasticity at which the model's response to the changes of fees best fits the counts'.

    It is a difference in differences by zone and band, with the model's response in place of the fee. So it allows for
    the cars that move to the next zone, and for those that stay into the next band. None means that the counts cannot
    show one.
    """
    experiment = _Experiment(case, [fees - supply.fees for fees in fees_from.values()])
    moves = np.eye(len(fees_from))
    spaces = supply.spaces[readings.lot]
    fitted = experiment.cars(0 * moves[0], -1.0)[readings.lot, readings.slot - slots[0]]
    band = np.digitize(readings.slot * supply.period_min, USUAL_CUTS_MIN)
    spell = np.searchsorted(pd.DatetimeIndex(list(fees_from)).to_numpy(), readings.day, "right") - 1
    keys = pd.DataFrame({"zone": price_groups(supply)[readings.lot], "band": band, "day": readings.day, "spell": spell})
    cells = keys.groupby(list(keys))
    cell_of = cells.ngroup().to_numpy()
    usual = np.bincount(cell_of, fitted)
    table = cells.size().reset_index().assign(weight=usual)[usual > 1e-6]

    def relative(cars: np.ndarray) -> np.ndarray:
        return np.bincount(cell_of, cars)[table.index] / usual[table.index]

    def modelled(elasticity: float) -> np.ndarray:
        cars = np.array([experiment.cars(move, elasticity) for move in moves])
        return relative(cars[spell, readings.lot, readings.slot - slots[0]])

    observed = relative(readings.occupancy * spaces)
    elasticity = _FIRST_ELASTICITY
    for _ in range(_MOST_ITERATIONS):  # Gauss-Newton
        predicted = modelled(elasticity)
        slope = np.log(predicted / modelled(elasticity - _FINITE_DIFFERENCE)) / _FINITE_DIFFERENCE
        regression = _regression(table, observed / predicted - 1, slope, np.log(predicted))
        if regression is None:
            return None
        step, half_width, has_controls = regression
        estimate = elasticity + step
        if abs(step) < _TOLERANCE or elasticity == _WEAKEST < estimate or abs(estimate) > _STRONGEST:
            break
        elasticity = min(elasticity + float(np.clip(step, -_LARGEST_STEP, _LARGEST_STEP)), _WEAKEST)
    return Estimate(estimate, estimate - half_width, estimate + half_width, has_controls)


def _regression(
    cells: pd.DataFrame, residuals: np.ndarray, slopes: np.ndarray, responses: np.ndarray
) -> tuple[float, float, bool] | None:
    """Return the coefficient of `residuals` on `slopes`, half its 95% interval, and whether days have fixed effects.

    `responses` are the model's to the changes of fees, and tell whether those differed between zones.
    A zone's days are not independent, so the interval is the wider of two: from the days, and from the means of
    each spell between changes (Bertrand, Duflo and Mullainathan, 2004).
    """
    cells = cells.assign(miss=residuals, slope=slopes)
    totals = cells.assign(miss=residuals * cells["weight"], slope=slopes * cells["weight"])
    spells = totals.groupby(["zone", "band", "spell"], as_index=False)[["miss", "slope", "weight"]].sum()
    spells[["miss", "slope"]] = spells[["miss", "slope"]].div(spells["weight"], axis=0)
    without_days = _fixed_effects(cells, None)
    with_days = _fixed_effects(cells, "day")
    if without_days is None:
        return None
    # Where all zones changed alike, only the model's fine differences between them would be left to go on.
    overall = _fixed_effects(cells.assign(slope=responses), None)
    between_zones = _fixed_effects(cells.assign(slope=responses), "day")
    has_controls = bool(with_days and overall and between_zones and between_zones.squares > 0.2 * overall.squares)
    daily = with_days if has_controls and with_days else without_days
    collapsed = _fixed_effects(spells, "spell" if has_controls else None)
    widths = [each.half_width for each in (daily, collapsed) if each and np.isfinite(each.half_width)]
    return (daily.coefficient, max(widths), has_controls) if widths else None


class _Slope(NamedTuple):
    coefficient: float
    half_width: float  # of the 95% interval; NaN without degrees of freedom
    squares: float  # the regressor's weighted sum of squares, once the effects are taken out


def _fixed_effects(cells: pd.DataFrame, time: str | None) -> _Slope | None:
    """Regress `miss` on `slope` by weighted least squares with fixed effects, or return None if nothing varies.

    There is an effect for each zone and band, and for each band and `time`.
    """
    groupings = [["zone", "band"]] if time is None else [["zone", "band"], ["band", time]]
    effects = [cells.groupby(keys).ngroup().to_numpy() for keys in groupings]
    weights = cells["weight"].to_numpy()
    columns = cells[["miss", "slope"]].to_numpy(copy=True).T
    for _ in range(_DEMEANING_SWEEPS):
        for effect in effects:
            columns -= [
                (np.bincount(effect, weights * each) / np.bincount(effect, weights))[effect] for each in columns
            ]
    residuals, slopes = columns
    squares = weights @ slopes**2
    if squares <= 1e-8 * weights.sum():
        return None
    coefficient = weights @ (residuals * slopes) / squares
    redundant_effects = 0 if time is None else cells["band"].nunique()
    degrees_of_freedom = len(cells) - sum(effect.max() + 1 for effect in effects) + redundant_effects - 1
    if degrees_of_freedom < 1:
        return _Slope(coefficient, np.nan, squares)
    error = np.sqrt(weights @ (residuals - coefficient * slopes) ** 2 / degrees_of_freedom / squares)
    return _Slope(coefficient, stats.t.ppf(0.975, degrees_of_freedom) * error, squares)
