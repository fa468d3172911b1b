"""The ways of setting fees. Each plans on the forecast, and is then judged on the demand that really comes."""

import pyomo.environ as pyo

from parkopt.attachments import Attached
from parkopt.results.result import Check
from parkopt.solvers.compile.problems import Program
from parkopt.solvers.compile.residuals import residual_check
from parkopt.solvers.outcome import Outcome
from parkopt.solvers.task import Task
from parkopt.support.dynamics.control import Control
from parkopt.support.mfd_pricing.city import City
from parkopt.support.mfd_pricing.competition import compete
from parkopt.support.mfd_pricing.predictive import control_predictively


def solve(model: pyo.ConcreteModel, task: Task) -> Outcome:
    city: City = model.city
    parameters, attached = city.parameters, Attached(model)
    terms = [model.city_moves, model.cost_cap, model.revenue_floor] if parameters.policy == "competition" else []
    control = Control(model, task, [*model.trips.values(), *terms])
    # A model that was solved before holds the real demand, and must plan on the forecast again.
    if model.trips.extract_values() == attached.real_trips:
        model.trips.set_values(attached.forecast_trips)
    attached.forecast_trips = model.trips.extract_values()
    attached.real_trips = real = {
        key: trips * city.surprise[key[1]][key[0]] for key, trips in attached.forecast_trips.items()
    }
    if not control.variables:
        outcome = Outcome(True, "simulated", optimality="simulated", solver="forward substitution")
    elif parameters.policy == "mpc":
        outcome = control_predictively(model, control, task, real)
    else:
        given = control.reduced.point()
        outcome = control.optimise_from(control.random_starts(parameters.starts, parameters.seed))
        if outcome.converged and parameters.policy == "competition":
            has_start = attached.origin.case.formulation.start_from(parameters) is not None
            outcome = compete(model, control, task, given if has_start else None)
    if outcome.converged:
        model.trips.set_values(real)
        control.simulate()
        outcome.check = _check(control, outcome, planned=parameters.policy != "mpc" and not parameters.demand_error)
    return outcome


def _check(control: Control, outcome: Outcome, *, planned: bool) -> Check:
    """Where events need not follow the plan, a limit that they break is an outcome to report, and no fault."""
    check = residual_check(control.program)
    if planned or check.passed or not control.variables:
        return check
    outcome.notes.append(f"A limit was not kept on the day: {check.where}")
    return residual_check(Program(0.0, [row for row in control.program.rows if row.defines]))
