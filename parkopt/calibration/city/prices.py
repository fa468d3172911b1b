"""How drivers answer a fee: the weights that give the elasticity, and the elasticity that a change of fees shows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy import stats

from parkopt import runner
from parkopt.calibration.city.typical import Readings
from parkopt.cases.case import Case
from parkopt.support.city_day.drivers import Drivers
from parkopt.support.city_day.supply import Supply
from parkopt.support.city_day.zoning import USUAL_CUTS_MIN

_NEARLY_FREE = 0.25  # of the typical fee
_MOST_SPREAD = 10.0  # of a group's weight, from the median
_ROUNDS, _SETTLED, _PROBE = 6, 2e-3, 0.02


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


def price_scales(case: Case, supply: Supply, slots: np.ndarray) -> np.ndarray:
    """For each lot. `case` must have a scale of 1 throughout. Where parking is free, the fee to which the elasticity
    refers is the typical one."""
    group, typical_fee, directions = price_groups(supply), supply.parameters.typical_fee_per_h, []
    for number in range(group.max() + 1):
        fees = supply.fees * (group == number)[:, None]
        if not (paid := fees[:, slots][fees[:, slots] > 0]).size or paid.mean() < _NEARLY_FREE * typical_fee:
            fees[group == number] = typical_fee
        directions.append(fees)
    experiment = _Experiment(case, directions)
    experiment.cars(np.zeros(len(directions)), -1.0)
    occupied = np.array(list(experiment.model.occupied.values()), dtype=object).reshape(len(group), -1)
    hours = experiment.drivers.compiled([pyo.quicksum(occupied[fees[:, slots] > 0]) for fees in directions])
    slopes = experiment.drivers.slopes(hours)
    with np.errstate(all="ignore"):
        scales = -hours.values(experiment.drivers.point) / (np.nan if slopes is None else slopes.diagonal())
    # A group that is empty, or that only permit holders use, says nothing.
    is_known = np.isfinite(scales) & (scales > 0)
    usual = np.median(scales[is_known]) if is_known.any() else 1 / typical_fee
    return np.where(is_known, scales, usual).clip(max=_MOST_SPREAD * usual)[group]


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
        if (found := _regression(table, seen / here - 1, slope)) is None:
            return None
        elasticity += float(np.clip(found[0], -0.5, 0.5))
        if abs(found[0]) < _SETTLED or abs(elasticity) > 3:
            break
    return found and Estimate(elasticity, elasticity - found[1], elasticity + found[1], found[2])


def _regression(cells: pd.DataFrame, misses: np.ndarray, slopes: np.ndarray) -> tuple[float, float, bool] | None:
    """The coefficient, half its 95% interval, and whether days have effects of their own.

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
    has_controls = by_days is not None and by_days[2] > 0.2 * alone[2]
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
