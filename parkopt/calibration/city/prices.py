"""The elasticity that a change of fees during the counts shows."""

from dataclasses import dataclass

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

_ROUNDS, _SETTLED, _PROBE = 6, 2e-3, 0.02
_WEAKEST = -0.01  # the model has no weaker response, so an estimate beyond it is an extrapolation
_STRONGEST = 3.0


class _Experiment:
    """The fitted model, whose fees can be moved in some directions. Each is an array like `Supply.fees`."""

    def __init__(self, case: Case, directions: list[np.ndarray]) -> None:
        self.model = model = runner.build(case, parameters={"policy": "posted"})
        town = model.town
        model.move = pyo.Var(range(len(directions)), initialize=0.0)
        for move, direction in zip(model.move.values(), directions, strict=True):
            for lot, slot in zip(*direction.nonzero(), strict=True):
                model.fee[town.lots.index[lot], town.clock[slot]] += float(direction[lot, slot]) * move
        self.drivers = Drivers(model, [*model.move.values(), model.price_elasticity], [])
        self._occupied = self.drivers.compiled(list(model.occupied.values()))

    def cars(self, moves: np.ndarray, elasticity: float) -> np.ndarray:
        """By lot and modelled period."""
        point = self.drivers.solve_at(np.append(moves, elasticity), "of the fit")
        return self._occupied.values(point).reshape(len(self.model.lots), -1)


def price_groups(supply: Supply) -> np.ndarray:
    """Lots whose fees move together: a zone's, apart from those with a fee of their own."""
    lots = supply.lots
    return lots.groupby([lots["zone"], lots["kind"].where(lots["fee_per_h"].notna())], dropna=False).ngroup().to_numpy()


@dataclass
class Estimate:
    elasticity: float
    low: float  # of the 95% interval
    high: float
    has_controls: bool  # whether what all zones have in common on a day could be taken out


def estimated_elasticity(
    case: Case, supply: Supply, slots: np.ndarray, readings: Readings, fees_from: dict[pd.Timestamp, np.ndarray]
) -> Estimate | None:
    """The elasticity at which the model's answer to each change of fees is closest to the counts', by zone and band.

    It is a difference in differences, with the model's answer in place of the fee. So it allows for the cars
    that move to the next zone, and for those that stay into the next band.
    """
    experiment = _Experiment(case, [fees - supply.fees for fees in fees_from.values()])
    moves, spaces = np.eye(len(fees_from)), supply.spaces[readings.lot]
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

    seen, elasticity, found = relative(readings.occupancy * spaces), -0.3, None
    for _ in range(_ROUNDS):
        here = modelled(elasticity)
        slope = np.log(here / modelled(elasticity - _PROBE)) / _PROBE
        if (found := _regression(table, seen / here - 1, slope, np.log(here))) is None:
            return None
        estimate = elasticity + found[0]
        if abs(found[0]) < _SETTLED or elasticity == _WEAKEST < estimate or abs(estimate) > _STRONGEST:
            break
        elasticity = min(elasticity + float(np.clip(found[0], -0.5, 0.5)), _WEAKEST)
    return found and Estimate(estimate, estimate - found[1], estimate + found[1], found[2])


def _regression(
    cells: pd.DataFrame, misses: np.ndarray, slopes: np.ndarray, responses: np.ndarray
) -> tuple[float, float, bool] | None:
    """The coefficient, half its 95% interval, and whether days have effects of their own.

    `responses` are the model's to the changes of fees, and tell whether those differed between zones.
    A zone's days are not independent, so the interval is the wider of two: from the days, and from the means of
    each spell between changes (Bertrand, Duflo and Mullainathan, 2004).
    """
    cells = cells.assign(miss=misses, slope=slopes)
    totals = cells.assign(miss=misses * cells["weight"], slope=slopes * cells["weight"])
    spells = totals.groupby(["zone", "band", "spell"], as_index=False)[["miss", "slope", "weight"]].sum()
    spells[["miss", "slope"]] = spells[["miss", "slope"]].div(spells["weight"], axis=0)
    alone, by_days = _within(cells, None), _within(cells, "day")
    if alone is None:
        return None
    # Where all zones changed alike, only the model's fine differences between them would be left to go on.
    in_all, between_zones = (_within(cells.assign(slope=responses), time) for time in (None, "day"))
    has_controls = bool(by_days and in_all and between_zones and between_zones[2] > 0.2 * in_all[2])
    daily = by_days if has_controls and by_days else alone
    collapsed = _within(spells, "spell" if has_controls else None)
    widths = [width for each in (daily, collapsed) if each and np.isfinite(width := each[1])]
    return (daily[0], max(widths), has_controls) if widths else None


def _within(cells: pd.DataFrame, time: str | None) -> tuple[float, float, float] | None:
    """Weighted least squares with an effect for each zone and band, and for each band and `time`. Returns the
    coefficient, half its interval, and the regressor's sum of squares."""
    effects = [
        cells.groupby(keys).ngroup().to_numpy() for keys in (["zone", "band"], ["band", time]) if None not in keys
    ]
    weights, columns = cells["weight"].to_numpy(), cells[["miss", "slope"]].to_numpy(copy=True).T
    for _ in range(200):
        for effect in effects:
            columns -= [
                (np.bincount(effect, weights * each) / np.bincount(effect, weights))[effect] for each in columns
            ]
    misses, slopes = columns
    if (squares := weights @ slopes**2) <= 1e-8 * weights.sum():
        return None
    coefficient = weights @ (misses * slopes) / squares
    free = len(cells) - sum(effect.max() + 1 for effect in effects) + (time is not None) * cells["band"].nunique() - 1
    if free < 1:
        return coefficient, np.nan, squares
    error = np.sqrt(weights @ (misses - coefficient * slopes) ** 2 / free / squares)
    return coefficient, stats.t.ppf(0.975, free) * error, squares
