"""The ways of setting fees. Each plans on the forecast, and is then evaluated on the demand that really comes."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from parkopt.engine.attachments import Attached
from parkopt.results.result import Check
from parkopt.solvers.compile.problems import Program
from parkopt.solvers.compile.residuals import residual_check
from parkopt.solvers.outcome import Outcome
from parkopt.solvers.task import Task
from parkopt.support.dynamics.control import Control
from parkopt.support.dynamics.costates import costates
from parkopt.support.dynamics.trajectories import Trajectory
from parkopt.support.mfd_pricing.city import City
from parkopt.support.mfd_pricing.competition import compete
from parkopt.support.mfd_pricing.predictive import control_predictively


def solve(model: pyo.ConcreteModel, task: Task) -> Outcome:
    """Set the fees by the model's `policy`, and simulate them under the real demand."""
    city: City = model.city
    parameters = city.parameters
    attached = Attached(model)
    terms = [model.city_moves, model.cost_cap, model.revenue_floor] if parameters.policy == "competition" else []
    control = Control(model, task, [*model.trips.values(), *terms])
    # A model that was solved before holds the real demand, and must plan on the forecast again.
    if model.trips.extract_values() == attached.real_trips:
        model.trips.set_values(attached.forecast_trips)
    attached.forecast_trips = dict(model.trips.extract_values())  # `clone` cannot copy Pyomo's own kind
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
        if outcome.converged and parameters.policy == "optimal":
            outcome.tables |= _costate_tables(model, control)
    if outcome.converged:
        model.trips.set_values(real)
        control.simulate()
        outcome.check = _check(control, outcome, planned=parameters.policy != "mpc" and not parameters.demand_error)
    return outcome


def _costate_tables(model: pyo.ConcreteModel, control: Control) -> dict[str, pd.DataFrame]:
    """Return the table `costates`, and `car_costs`, which sets some of them in money beside the fee for a stay."""
    city: City = model.city
    parameters = city.parameters
    table = costates(control, Trajectory(model))
    table.insert(0, "time_min", parameters.step_min * table.pop("step"))
    in_money = table.set_index(["stock", "key", "time_min"])["costate"].sort_index() * parameters.value_of_time_per_h
    parts = []
    for name in city.priced:
        fees = [model.curb_fee[city.interval_of(min(step, city.steps - 1)), name].value for step in model.time]
        part = pd.DataFrame({"searching": in_money["searching", name], "curb_parked": in_money["curb_parked", name]})
        parts.append(part.assign(region=name, curb_fee_per_stay=np.array(fees[1:]) * parameters.stay_min / 60))
    return {"costates": table, **({"car_costs": pd.concat(parts).reset_index()} if parts else {})}


def _check(control: Control, outcome: Outcome, *, planned: bool) -> Check:
    """Return the check of the residuals.

    Where events need not follow the plan, a limit that they break is an outcome to report, and no fault.
    """
    check = residual_check(control.program)
    if planned or check.passed or not control.variables:
        return check
    outcome.notes.append(f"A limit was not kept on the day: {check.where}")
    return residual_check(Program(0.0, [row for row in control.program.rows if row.defines]))
