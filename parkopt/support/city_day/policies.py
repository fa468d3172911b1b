"""Posted fees, their review, the best tariff or the adjustment rule; and then the same fees under other assumptions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from parkopt.errors import InfeasibleError, ModelError
from parkopt.results.result import Check
from parkopt.solvers import interrupts
from parkopt.solvers.compile.algebra import Algebra, free_variables
from parkopt.solvers.compile.contents import equilibrium_of
from parkopt.solvers.compile.problems import Row, held, unbounded
from parkopt.solvers.compile.residuals import residual_check
from parkopt.solvers.dispatch import solve_problem, worst_conditions_reported
from parkopt.solvers.outcome import Outcome, Progress
from parkopt.solvers.task import Task
from parkopt.support.city_day import assumptions, readout, review
from parkopt.support.city_day.city import City
from parkopt.support.city_day.drivers import Drivers
from parkopt.support.tariffs import designer
from parkopt.support.tariffs.roles import Choice, Roles, on_steps
from parkopt.support.tariffs.smooth import SmoothSearch

Adjustment = Callable[[float, Any], float]
_LIMIT_CHECK = 1e-6  # the relative excess over a limit that the answer may show
_ON_TARGET = 1e-9  # the miss at which Newton's method for the target occupancy ends
_NEWTON_STEPS = 30
_LONGEST_STEP = 0.25  # of that method, as a share of the range of fees
_BY_STEPS = {"rule": "the adjustment rule", "review": "the review"}
_RANGE_TOLERANCE = 1e-7  # in cars; the ends of a range need fewer digits than the forecast
_ROUGH_TOLERANCE = 1e-3


class CityDayDesigner(designer.Designer):
    """A designer that searches by sequential quadratic programming, on drivers that are compiled already."""

    search_type = SmoothSearch

    def __init__(self, model: pyo.ConcreteModel, drivers: Drivers, roles: Roles, progress: Progress) -> None:
        self._drivers = drivers
        super().__init__(model, drivers.decisions, [row.evaluated() for row in roles.limits], progress, aim=roles.aim)

    def response_to(self, model: Any, decisions: Any, outcomes: list[Any], equations: Any) -> Drivers:
        self._drivers.watch(outcomes)
        return self._drivers


def fee_ranges(town: City) -> dict[tuple[str, str], tuple[float, float]]:
    """Return the least and the greatest fee that each band may have."""
    parameters = town.parameters
    ranges = {}
    change = np.inf if parameters.max_change_per_h is None else parameters.max_change_per_h
    for key, band in town.zoning.bands.items():
        low = max(parameters.fee_min_per_h, band.fees_today.max() - change)
        high = min(parameters.fee_max_per_h, band.fees_today.min() + change)
        low, high = (round(float(each), 9) for each in on_steps(low, high, parameters.fee_step))
        if parameters.policy == "review":  # it may hold any fee, and limits the change itself
            low = min(parameters.fee_min_per_h, band.fee_today)
            high = max(parameters.fee_max_per_h, band.fee_today)
        ranges[key] = low, high
        if low > high and parameters.policy != "posted" and town.open_shares(key):
            names = ("fee_min_per_h", "fee_max_per_h", "fee_step", "max_change_per_h")
            limits = ", ".join(f"{name} = {value:g}" for name in names if (value := getattr(parameters, name)))
            today = " to ".join(dict.fromkeys(f"{fee:g}" for fee in (band.fees_today.min(), band.fees_today.max())))
            raise InfeasibleError(f'Zone "{band.zone}" from {band.start}: no fee meets {limits}; today it is {today}')
    return ranges


def warnings(parameters: Any) -> list[str]:
    """Return a note on each limit that the chosen policy does not heed."""
    limits = [name for name in ("revenue_floor", "max_cost_rise") if getattr(parameters, name) is not None]
    return [
        f"{name}: {_BY_STEPS[parameters.policy]} does not heed it" for name in limits if parameters.policy in _BY_STEPS
    ]


def procedure(model: pyo.ConcreteModel, task: Task, adjustment: Adjustment) -> Outcome:
    """Solve the model under its policy. The decisions are the zones' fees, any others of the city, and the settings."""
    outcome = Outcome(True, "converged", solver="Newton's method")
    settings = assumptions.settings(model)
    fees = list(model.zone_fee.values())
    if loose := [each for each in settings if not each.fixed]:
        raise ModelError(f"{loose[0].name}: it must stay fixed")
    if task.contents.objective is not None:
        roles = Roles(model, task.contents)
        with unbounded(roles.defined):  # their bounds limit the city, and not the drivers
            return _with_tariff(model, task, roles, settings, outcome)
    task.contents.require_no_integers("an equilibrium")
    policy = model.town.parameters.policy
    # Under posted fees, one that is unfixed is for a condition of the user's to decide.
    decisions = [*(fees if policy in _BY_STEPS else []), *settings]
    equations = task.contents.rows
    ranges: list[tuple[float, float]] = []
    if policy in _BY_STEPS:
        equations, ranges = _fee_limits(fees, equations, _BY_STEPS[policy])
    drivers = Drivers.of(model, decisions, equations)
    chosen = np.array([each.value for each in drivers.decisions], dtype=float)
    with worst_conditions_reported(drivers.problem):
        if policy == "review":
            chosen, outcome.tables["review"], is_enumerated = review.reviewed_fees(
                model, drivers, chosen, ranges, task.progress
            )
            outcome.optimality = "optimal" if is_enumerated else "best found"
        if policy == "rule":
            chosen, outcome.tables["rounds"] = _by_rule(model, drivers, chosen, ranges, adjustment, task)
            outcome.metrics["rounds"] = outcome.tables["rounds"]["round"].max()
        return _solve_with_variants(model, task, drivers, chosen, equations, outcome)


def _fee_limits(fees: list[Any], rows: list[Row], policy: str) -> tuple[list[Row], list[tuple[float, float]]]:
    """Return the rows that are not on fees alone, and each fee's range under its bounds and the other rows."""
    place_of = {id(fee): place for place, fee in enumerate(fees)}
    ranges = [(-np.inf if fee.lb is None else fee.lb, np.inf if fee.ub is None else fee.ub) for fee in fees]
    equations = []
    for row in map(Row.evaluated, rows):
        variables = free_variables([row.body])
        if not variables or any(id(each) not in place_of for each in variables):
            equations.append(row)
            continue
        limit = Algebra([row.body], variables)
        is_simple = len(variables) == 1 and limit.is_linear
        slope = limit.linear[0, 0] if is_simple else 0.0
        if not slope:
            raise ModelError(
                f"{row.source.name}: {policy} heeds only linear limits on one fee each; "
                'use policy = "tariff" for others'
            )
        place = place_of[id(variables[0])]
        low, high = sorted((end - limit.constants[0]) / slope for end in (row.lower, row.upper))
        ranges[place] = max(ranges[place][0], low), min(ranges[place][1], high)
        if ranges[place][0] > ranges[place][1]:
            raise InfeasibleError(f"{row.source.name}: no value of {variables[0].name} meets it and the other limits")
    return equations, ranges


def _by_rule(
    model: pyo.ConcreteModel,
    drivers: Drivers,
    chosen: np.ndarray,
    ranges: list[tuple[float, float]],
    adjustment: Adjustment,
    task: Task,
) -> tuple[np.ndarray, pd.DataFrame]:
    """Apply the adjustment rule, and return the last decisions and the table `rounds`.

    Round 0 has today's fees. It ends early once a round would change nothing.
    """
    parameters = model.town.parameters
    fees = list(model.zone_fee.values())
    rounds = []
    occupancy = drivers.compiled(list(model.zone_occupancy.values()))
    step = parameters.fee_step
    for number in range(parameters.rule_rounds + 1):
        task.progress(f"round {number}")
        seen = occupancy.values(drivers.solve_at(chosen, f"in round {number}"))
        rounds.append(readout.bands_table(model).assign(round=number, fee_per_h=chosen[: len(fees)], occupancy=seen))
        wanted = chosen.copy()
        for place, fee in enumerate(fees):
            if not fee.fixed:
                change = adjustment(float(seen[place]), parameters)
                above, below = on_steps(chosen[place] + change, chosen[place] + change, step)
                wanted[place] = round(float(np.clip(above if change > 0 else below, *ranges[place])), 9)
        if number == parameters.rule_rounds or np.array_equal(wanted, chosen):
            break
        chosen = wanted
    table = pd.concat(rounds, ignore_index=True)
    return chosen, table[["round", "zone", "start", "end", "band", "fee_per_h", "occupancy"]]


def _with_tariff(model: pyo.ConcreteModel, task: Task, roles: Roles, settings: list[Any], outcome: Outcome) -> Outcome:
    parameters = model.town.parameters
    decisions = [*roles.fees, *roles.others, *settings]
    choices = roles.choices(parameters.fee_step) + [Choice(each.value, each.value, 0.0) for each in settings]
    scales = np.array([choice.scale for choice in choices])
    today = np.array([each.value for each in decisions], dtype=float)
    drivers = Drivers(model, decisions, [], roles.equations)
    with worst_conditions_reported(drivers.problem):
        if hasattr(model, "cost_today"):
            as_posted = drivers.with_value(today, model.own_fees, 1.0)
            as_posted[: len(roles.fees)] = [model.town.zoning.bands[key].fee_today for key in model.zone_fee]
            _set_cost_today(model, drivers, as_posted)
        planner = CityDayDesigner(model, drivers, roles, task.progress)
        tariffs = planner.among(choices, np.diag(scales))
        starts = [today / scales]
        if parameters.objective == "occupancy" and hasattr(model, "band_miss"):
            starts.append(
                _on_target(model, drivers, today, scales * tariffs.lowest, scales * tariffs.highest, task) / scales
            )
        chosen = scales * planner.best(tariffs, starts, parameters.max_solves).fees
        outcome.solver = f"SQP, with {outcome.solver}"
        outcome.optimality = "best found"
        outcome.metrics["tariffs_tried"] = len(tariffs.tried)
        if tariffs.is_cut_short:
            designer.mark_cut_short(outcome)
        _solve_with_variants(model, task, drivers, chosen, roles.equations, outcome)
    if own := [(each.name, each.value) for each in roles.others if each.model() is model.model()]:
        outcome.tables["decisions"] = pd.DataFrame(own, columns=["decision", "value"]).astype({"value": float})
    excess, name = planner.largest_excess()
    if excess > _LIMIT_CHECK:
        outcome.check = Check("excess over a limit", excess, _LIMIT_CHECK, name)
    return outcome


def _set_cost_today(model: pyo.ConcreteModel, drivers: Drivers, as_posted: np.ndarray) -> None:
    drivers.problem.store(drivers.solve_at(as_posted, "at today's fees"))
    model.cost_today.store_values({name: pyo.value(cost) for name, cost in model.class_cost.items()})
    drivers.problem.store(drivers.start)


def _on_target(
    model: pyo.ConcreteModel, drivers: Drivers, start: np.ndarray, lowest: np.ndarray, highest: np.ndarray, task: Task
) -> np.ndarray:
    """Return the fees that put each band on its target, by Newton's method. The search can seldom improve on them."""
    misses = drivers.compiled(list(model.band_miss.values()))
    here = start.clip(lowest, highest)
    free = np.flatnonzero((lowest < highest)[: len(model.zone_fee)])
    reach = _LONGEST_STEP * (highest - lowest).max()
    best = here
    least = np.inf
    step = np.zeros_like(here)
    for _ in range(_NEWTON_STEPS if len(free) else 0):
        error = np.inf
        if drivers.move_to(here):
            left = misses.values(drivers.point)[free]
            error = float(np.linalg.norm(left))
        task.progress(f"aiming at the target, missed by {error:.1e}")
        if not error < least:
            step = step / 3
            here = (best + step).clip(lowest, highest)
            continue
        best = here
        least = error
        if error <= _ON_TARGET or interrupts.should_wrap_up():
            break
        slopes = drivers.slopes(misses)
        if slopes is None:
            break
        step[free] = np.linalg.lstsq(slopes[np.ix_(free, free)], -left, rcond=1e-10)[0].clip(-reach, reach)
        here = (best + step).clip(lowest, highest)
    return best


def _solve_with_variants(
    model: pyo.ConcreteModel, task: Task, drivers: Drivers, chosen: np.ndarray, equations: list[Any], outcome: Outcome
) -> Outcome:
    """Solve at the chosen decisions and under each variant, and leave the central solution in the variables."""
    central = drivers.solve_at(chosen, "at these fees")
    outcome.history = drivers.history
    others = {}
    figures = drivers.forecast
    drivers.forget_factors()  # a rough answer would depend on the way by which the forecast was reached
    for variant in assumptions.variants(model) if pyo.value(getattr(model, "ranges", 1)) else ():
        occasion = f"at {variant.assumption.name} = {variant.value:.3g}"
        task.progress(occasion)
        drivers.return_to(chosen, central)
        drivers.tolerance = _ROUGH_TOLERANCE if variant.is_rough else _RANGE_TOLERANCE
        point = drivers.solve_at(drivers.with_value(chosen, variant.assumption, variant.value), occasion)
        others[variant.name] = figures.values(point)
    drivers.problem.algebra.constants[drivers.pins] = -chosen
    drivers.problem.store(central)
    for variable in drivers.decisions:
        if variable.is_variable_type() and variable.is_integer():
            variable.set_value(round(variable.value))
    with held(drivers.decisions):
        if task.chosen or task.options:
            problem = equilibrium_of(model, list(equations))
            profile = task.profile("mcp")
            own = solve_problem(problem, profile, task.options, task.progress, warm=True)
            outcome.converged = own.converged
            outcome.message = own.message
            outcome.history = own.history
            outcome.solver = f"{outcome.solver}, then {own.solver or profile.name}"
    outcome.check = residual_check(drivers.problem)
    forecast = figures.values(drivers.problem.point())
    outcome.tables |= readout.forecast_tables(model, forecast, others)
    outcome.tables["tariffs"] = readout.with_peaks(model, outcome.tables["tariffs"])
    return outcome
