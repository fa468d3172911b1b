"""The procedure of `tariff_design`: the search for a tariff, and the studies that go with it."""

import math
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables
from pyomo.mpec import Complementarity, complements

from parkopt.assignment import pruning
from parkopt.cases.case import Case
from parkopt.errors import InfeasibleError, InputError
from parkopt.results.result import Check
from parkopt.solvers import interrupts
from parkopt.solvers.compile.problems import begin_at, held, unbounded
from parkopt.solvers.outcome import Outcome, Progress
from parkopt.solvers.task import Task
from parkopt.support.tariff_design import reference, zones
from parkopt.support.tariff_design.designer import NetworkDesigner
from parkopt.support.tariff_design.reference import ReferenceEquilibrium, share_of_gain
from parkopt.support.tariffs.designer import REVENUE, SOCIAL_COST, TIME_COST, mark_cut_short
from parkopt.support.tariffs.roles import Choice, Roles, on_steps

_LIMIT_CHECK = 1e-6  # the relative excess over a limit that the final solve may show


def require_consistent(case: Case, parameters: Any) -> None:
    """Raise if the parameters leave no fee to choose."""
    if not parameters.optimise:
        return
    if parameters.system_optimum:
        raise InputError("system_optimum: it has no fees to choose; set optimise = false")
    low, high = on_steps(parameters.fee_min_per_h, parameters.fee_max_per_h, parameters.fee_step)
    if low > high:
        steps = f" that is a multiple of fee_step = {parameters.fee_step:g}" if parameters.fee_step else ""
        raise InfeasibleError(
            f"No fee{steps} is at least fee_min_per_h = {parameters.fee_min_per_h:g} "
            f"and at most fee_max_per_h = {parameters.fee_max_per_h:g}"
        )


def procedure(model: pyo.ConcreteModel, task: Task) -> Outcome | None:
    """Choose the tariff, or without `optimise` solve the equilibrium at the given fees."""
    parameters = model.network.parameters
    if not parameters.optimise:
        return pruning.procedure(model, task)
    roles = Roles(model, task.contents)
    choices = roles.choices(parameters.fee_step)
    for fee, choice in zip(roles.fees, choices, strict=False):
        begin_at(fee, choice.lowest)
    with unbounded(roles.defined):  # their bounds limit the city, and not the drivers
        return _design(model, task, roles, choices)


def _design(model: pyo.ConcreteModel, task: Task, roles: Roles, choices: list[Choice]) -> Outcome:
    parameters = model.network.parameters
    progress = task.progress
    decisions = [*roles.fees, *roles.others]
    with held(decisions):
        today = reference.today(model, progress, roles.equations)
        market = reference.market(model, progress, roles.equations)
    model.cost_today.store_values(today.class_cost)
    if parameters.zones:
        zone_of = zones.proposed(model.network, market.fees, parameters.zones)
        model.in_zone.store_values({(lot, zone): int(zone_of[lot] == zone) for lot, zone in model.in_zone})

    limits = [row.evaluated() for row in roles.limits]
    designer = NetworkDesigner(model, decisions, limits, progress, roles.equations, roles.aim)
    scales = np.array([choice.scale for choice in choices])
    others = choices[len(roles.fees) :]
    others_today = [variable.value / choice.scale for variable, choice in zip(roles.others, others, strict=True)]
    tariffs = designer.among(choices, np.diag(scales))
    membership = np.array([[model.in_zone[lot, zone].value for zone in model.zones] for lot in model.city_lots])
    starts = [np.append(fees, others_today) for fees in _zone_means([today.fees, market.fees], membership)]
    best = designer.best(tariffs, starts, parameters.max_solves)
    tables = {}
    notes: list[str] = []
    is_cut_short = tariffs.is_cut_short
    points = parameters.frontier_points
    if points and not is_cut_short:
        names = [*model.zones, *(variable.name for variable in roles.others)]
        tables["frontier"] = designer.frontier(tariffs, best, names, points, parameters.max_solves // 10, scales)
    if failures := sum(trial is None for trial in tariffs.tried.values()):
        notes.append(f"No equilibrium was found at {failures} of the {len(tariffs.tried)} tariffs tried")
    for variable, number in zip(decisions, (scales * best.fees).tolist(), strict=True):
        begin_at(variable, round(number) if variable.is_integer() else number)
    if parameters.compare_zones and not interrupts.should_wrap_up():
        with held(decisions):
            tables["zone_counts"] = _zone_counts(
                model, roles, today, market, notes, lambda line: progress(f"comparing numbers of zones, {line}")
            )
    studies = {"frontier": points, "zone_counts": parameters.compare_zones}
    unfinished = [name for name, wanted in studies.items() if wanted and interrupts.should_wrap_up()]
    if own := [(each.name, each.value) for each in roles.others if each.model() is model.model()]:
        tables["decisions"] = pd.DataFrame(own, columns=["decision", "value"]).astype({"value": float})

    with held(decisions):
        outcome, residual = reference.solve_drivers(model, task, roles.equations)
    # Where the equilibrium is not unique, another solver may find one that breaks a limit.
    excess, name = designer.largest_excess()
    outcome.check = residual if excess <= _LIMIT_CHECK else Check("excess over a limit", excess, _LIMIT_CHECK, name)
    outcome.solver = f"cutting planes, then {outcome.solver}"
    outcome.optimality = "best found"
    outcome.tables = tables
    outcome.notes = notes
    outcome.metrics = {"tariffs_tried": len(tariffs.tried)}
    share = share_of_gain(pyo.value(model.social_cost), today, market)
    if not math.isnan(share):
        outcome.metrics["share_of_gain"] = share
    if is_cut_short:
        mark_cut_short(outcome)
    elif unfinished:
        mark_cut_short(outcome, "The tariff had been found by then")
    if unfinished:
        outcome.tables = {name: table for name, table in tables.items() if name not in unfinished}
        outcome.notes.append(f"Left out, since the search was cut short: {', '.join(unfinished)}")
    return outcome


def _zone_means(lot_fees: list[dict[str, float]], membership: np.ndarray) -> list[np.ndarray]:
    return [list(fees.values()) @ membership / membership.sum(axis=0).clip(min=1) for fees in lot_fees]


def _zone_counts(
    model: pyo.ConcreteModel,
    roles: Roles,
    today: ReferenceEquilibrium,
    market: ReferenceEquilibrium,
    notes: list[str],
    progress: Progress,
) -> pd.DataFrame:
    """Return the table of what the best tariff gains with each number of zones in `compare_zones`.

    Each zoning starts from the fees of the one that it subdivides, and so is never worse. The city's other decisions
    stay as they were chosen.
    """
    parameters = model.network.parameters
    lots = list(model.city_lots)
    zonings = {
        count: pd.get_dummies(pd.Series(zones.proposed(model.network, market.fees, count)), dtype=float).to_numpy()
        for count in sorted(set(parameters.compare_zones))
    }
    finest = zonings[max(zonings)]
    own_fees = set(map(id, model.zone_fee.values()))
    fee_range = on_steps(parameters.fee_min_per_h, parameters.fee_max_per_h, parameters.fee_step)
    limits = []
    rows = []
    coarser: list[dict[str, float]] = []

    def names_a_fee(expression: Any) -> bool:
        return not own_fees.isdisjoint(map(id, identify_variables(expression)))

    for limit in roles.limits:
        if names_a_fee(limit.body):
            notes.append(f"compare_zones leaves out {limit.source.name}, which names the fee of a zone")
        else:
            limits.append(limit.evaluated())
    if any(map(names_a_fee, [roles.aim, *(row.body for row in roles.equations)])):
        notes.append("compare_zones holds zone_fee at the chosen fees where the objective or an equation names it")

    with reference.without_tariff(model) as temporary:
        temporary.fee = pyo.Var(range(finest.shape[1]), initialize=fee_range[0])
        zone_of = dict(zip(lots, finest.argmax(axis=1).tolist(), strict=True))
        temporary.posted = Complementarity(
            lots, rule=lambda block, lot: complements(model.fee[lot] == block.fee[zone_of[lot]], model.fee[lot])
        )
        designer = NetworkDesigner(model, list(temporary.fee.values()), limits, progress, roles.equations, roles.aim)
        for count, membership in zonings.items():
            if interrupts.should_wrap_up():
                break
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
