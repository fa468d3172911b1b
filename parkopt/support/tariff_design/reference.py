"""The equilibria at today's fees and at market fees, solved on the built model so that they follow every edit."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from parkopt.assignment.pruning import solve_pruned
from parkopt.errors import NotConvergedError
from parkopt.results.result import Check
from parkopt.solvers.compile.contents import equilibrium_of
from parkopt.solvers.compile.problems import Row
from parkopt.solvers.compile.relations import sides
from parkopt.solvers.compile.residuals import residual_check
from parkopt.solvers.dispatch import solve_problem
from parkopt.solvers.garbage_collection import collector_paused
from parkopt.solvers.outcome import Outcome, Progress
from parkopt.solvers.task import Task


@dataclass
class ReferenceEquilibrium:
    """An ordinary equilibrium to measure a tariff against."""

    fees: dict[str, float]  # by the city's lots
    class_cost: dict[str, float]
    social_cost: float


def solve_drivers(model: pyo.ConcreteModel, task: Task, equations: Sequence[Row] = ()) -> tuple[Outcome, Check]:
    """Solve the drivers' equilibrium, and return the outcome and the check of its residual.

    The `equations` that define the user's variables are solved with it. The city's decisions must be fixed.
    """
    with collector_paused():
        drivers = equilibrium_of(model, list(equations))
        profile = task.profile("mcp")
    outcome = solve_pruned(model, drivers, task) or solve_problem(drivers, profile, task.options, task.progress)
    outcome.solver = outcome.solver or profile.name
    return outcome, residual_check(drivers)


@contextmanager
def without_tariff(model: pyo.ConcreteModel) -> Iterator[pyo.Block]:
    """Switch the posted fees off, and yield a block for other conditions.

    Afterwards the variables and the lots' conditions are as they were.
    """
    variables = [(each, each.value, each.fixed) for each in model.component_data_objects(pyo.Var)]
    lots = (model.posted_fee, model.market_clearing, model.lot_capacity)
    conditions = [(each, each.active) for component in lots for each in component.values()]
    model.posted_fee.deactivate()
    model.parkopt_meanwhile = temporary = pyo.Block()
    try:
        yield temporary
    finally:
        model.del_component(temporary)
        for variable, value, fixed in variables:
            variable.set_value(value, skip_validation=True)
            variable.fixed = fixed
        for condition, active in conditions:
            if active:
                condition.activate()
            else:
                condition.deactivate()


def today(model: pyo.ConcreteModel, progress: Progress, equations: Sequence[Row] = ()) -> ReferenceEquilibrium:
    """Return the equilibrium at the fees of parking.csv, or at market fees where the parameters ask for them."""
    with without_tariff(model):
        for name in model.city_lots:
            lot = model.network.lots[name]
            if model.network.parameters.is_market(lot.kind):
                model.market_clearing[name].activate()
                if model.network.clears_by_fee(name):
                    model.failure_odds[name].fix(0)
            else:
                model.fee[name].fix(lot.fee_per_h)
        return _solved(model, "present fees", progress, equations)


def market(model: pyo.ConcreteModel, progress: Progress, equations: Sequence[Row] = ()) -> ReferenceEquilibrium:
    """Return the equilibrium in which every lot, private or not, charges just enough to turn nobody away."""
    with without_tariff(model) as temporary:
        network = model.network
        floor = model.network.parameters.fee_floor_per_h

        def clearing(_: Any, lot: str) -> Any:
            if lot in network.open_to_exempt:
                fee = pyo.inequality(floor, model.fee[lot], network.fee_ceiling_per_h)
                return complements(model.spaces[lot] - model.candidates[lot], fee)
            return complements(sides(model.lot_capacity[lot])[0], model.fee[lot] >= floor)

        temporary.clearing = Complementarity(list(model.lots), rule=clearing)
        model.market_clearing.deactivate()
        for lot, odds in model.failure_odds.items():
            if lot in network.open_to_exempt:
                odds.unfix()
            else:
                odds.fix(0)
        model.fee.unfix()
        return _solved(model, "market fees", progress, equations)


def _solved(
    model: pyo.ConcreteModel, name: str, progress: Progress, equations: Sequence[Row] = ()
) -> ReferenceEquilibrium:
    outcome, residual = solve_drivers(model, Task(model, progress=lambda line: progress(f"{name}, {line}")), equations)
    if not (outcome.converged and residual.passed):
        raise NotConvergedError(f"The equilibrium at {name} did not converge: {outcome.message}; {residual}")
    return ReferenceEquilibrium(
        {lot: model.fee[lot].value for lot in model.city_lots},
        {name: pyo.value(cost) for name, cost in model.class_cost.items()},
        pyo.value(model.social_cost),
    )


def share_of_gain(social_cost: float, today: ReferenceEquilibrium, market: ReferenceEquilibrium) -> float:
    """Return the share of the market fees' saving in social cost that a tariff achieves; NaN if they save nothing."""
    gain = today.social_cost - market.social_cost
    return (today.social_cost - social_cost) / gain if gain > 1e-6 * abs(today.social_cost) else math.nan
