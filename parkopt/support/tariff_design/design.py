"""From today's fees and the market's to a tariff, and the studies that go with it."""

import math
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from parkopt.cases.case import Case
from parkopt.errors import InfeasibleError, InputError, ModelError
from parkopt.results.result import Check
from parkopt.solvers.compile.algebra import free_variables
from parkopt.solvers.compile.contents import plain_rows
from parkopt.solvers.compile.problems import begin_at, held
from parkopt.solvers.outcome import Outcome, Progress
from parkopt.solvers.task import Task
from parkopt.support.parking_equilibrium import pruning
from parkopt.support.tariff_design import yardsticks, zones
from parkopt.support.tariff_design.designer import REVENUE, SOCIAL_COST, TIME_COST, Designer
from parkopt.support.tariff_design.yardsticks import Yardstick, share_of_gain

_LIMIT_CHECK = 1e-6


def require_consistent(case: Case, parameters: Any) -> None:
    if not parameters.optimise:
        return
    if parameters.system_optimum:
        raise InputError("system_optimum: it has no fees to choose; set optimise = false")
    low, high = _on_steps(parameters.fee_min_per_h, parameters.fee_max_per_h, parameters.fee_step)
    if low > high:
        steps = f" that is a multiple of fee_step = {parameters.fee_step:g}" if parameters.fee_step else ""
        raise InfeasibleError(
            f"No fee{steps} is at least fee_min_per_h = {parameters.fee_min_per_h:g} "
            f"and at most fee_max_per_h = {parameters.fee_max_per_h:g}"
        )


def procedure(model: pyo.ConcreteModel, task: Task) -> Outcome | None:
    parameters, progress = model.network.parameters, task.progress
    if not parameters.optimise:
        return pruning.procedure(model, task)
    decisions = list(model.zone_fee.values())
    ranges = np.array([_range_of(fee, parameters.fee_step) for fee in decisions])
    for fee, (lowest, _) in zip(decisions, ranges, strict=True):
        begin_at(fee, lowest)
    today, market = yardsticks.today(model, progress), yardsticks.market(model, progress)
    model.cost_today.store_values(today.class_cost)
    if parameters.zones:
        zone_of = zones.proposed(model.network, market.fees, parameters.zones)
        model.in_zone.store_values({(lot, zone): int(zone_of[lot] == zone) for lot, zone in model.in_zone})

    designer = Designer(model, decisions, plain_rows(model), progress)
    tariffs = designer.tariffs(ranges, parameters.fee_step, np.eye(len(decisions)))
    membership = np.array([[model.in_zone[lot, zone].value for zone in model.zones] for lot in model.city_lots])
    best = designer.best(tariffs, _zone_means([today.fees, market.fees], membership), parameters.max_solves)
    tables, notes = {}, list[str]()
    if points := parameters.frontier_points:
        tables["frontier"] = designer.frontier(tariffs, best, list(model.zones), points, parameters.max_solves // 10)
    if parameters.compare_zones:
        tables["zone_counts"] = _zone_counts(
            model, today, market, notes, lambda line: progress(f"comparing numbers of zones, {line}")
        )
    if failures := sum(trial is None for trial in tariffs.tried.values()):
        notes.append(f"No equilibrium was found at {failures} of the {len(tariffs.tried)} tariffs tried")

    for fee, posted in zip(decisions, best.fees.tolist(), strict=True):
        fee.set_value(posted)
    with held(decisions):
        outcome, residual = yardsticks.solve_drivers(model, task)
    # Where the equilibrium is not unique, another solver may find one that breaks a limit.
    excess, name = designer.largest_excess()
    outcome.check = residual if excess <= _LIMIT_CHECK else Check("excess over a limit", excess, _LIMIT_CHECK, name)
    outcome.solver, outcome.optimality = f"cutting planes, then {outcome.solver}", "best found"
    outcome.tables, outcome.notes, outcome.metrics = tables, notes, {"tariffs_tried": len(tariffs.tried)}
    if not math.isnan(share := share_of_gain(pyo.value(model.social_cost), today, market)):
        outcome.metrics["share_of_gain"] = share
    return outcome


def _on_steps(low: float, high: float, step: float) -> tuple[float, float]:
    return (math.ceil(low / step - 1e-9) * step, math.floor(high / step + 1e-9) * step) if step else (low, high)


def _range_of(fee: Any, step: float) -> tuple[float, float]:
    if fee.fixed:
        return fee.value, fee.value
    if None in fee.bounds:
        raise ModelError(f"{fee.name}: needs both bounds")
    low, high = _on_steps(fee.lb, fee.ub, step)
    if low > high:
        raise InfeasibleError(f"{fee.name}: no fee that may be posted lies within its bounds")
    return low, high


def _zone_means(lot_fees: list[dict[str, float]], membership: np.ndarray) -> list[np.ndarray]:
    return [list(fees.values()) @ membership / membership.sum(axis=0).clip(min=1) for fees in lot_fees]


def _zone_counts(
    model: pyo.ConcreteModel, today: Yardstick, market: Yardstick, notes: list[str], progress: Progress
) -> pd.DataFrame:
    """Each zoning starts from the fees of the one that it subdivides, and so is never worse."""
    parameters, lots = model.network.parameters, list(model.city_lots)
    zonings = {
        count: pd.get_dummies(pd.Series(zones.proposed(model.network, market.fees, count)), dtype=float).to_numpy()
        for count in sorted(set(parameters.compare_zones))
    }
    finest, own_fees = zonings[max(zonings)], set(map(id, model.zone_fee.values()))
    fee_range = _on_steps(parameters.fee_min_per_h, parameters.fee_max_per_h, parameters.fee_step)
    limits, rows, coarser = [], [], list[dict[str, float]]()
    for limit in plain_rows(model):
        if own_fees.isdisjoint(map(id, free_variables([limit.body]))):
            limits.append(limit)
        else:
            notes.append(f"compare_zones leaves out {limit.source.name}, which names the fee of a zone")

    with yardsticks.without_tariff(model) as meanwhile:
        meanwhile.fee = pyo.Var(range(finest.shape[1]), initialize=fee_range[0])
        zone_of = dict(zip(lots, finest.argmax(axis=1).tolist(), strict=True))
        meanwhile.posted = Complementarity(
            lots, rule=lambda block, lot: complements(model.fee[lot] == block.fee[zone_of[lot]], model.fee[lot])
        )
        designer = Designer(model, list(meanwhile.fee.values()), limits, progress)
        for count, membership in zonings.items():
            spread = (finest.T @ membership > 0).astype(float)
            tariffs = designer.tariffs(np.array([fee_range] * count), parameters.fee_step, spread)
            starts = _zone_means(coarser or [today.fees, market.fees], membership)
            try:
                best = designer.best(tariffs, starts, parameters.max_solves // 4, scan=not coarser)
            except InfeasibleError:
                rows.append((count, math.nan, math.nan, math.nan))
                continue
            coarser = [dict(zip(lots, membership @ best.fees, strict=True))]
            share = share_of_gain(best.values[SOCIAL_COST], today, market)
            rows.append((count, share, best.values[TIME_COST], best.values[REVENUE]))
    return pd.DataFrame(rows, columns=["zones", "share_of_gain", "time_cost", "city_revenue"])
