"""The policy `mpc`: at each change of fees, measure the city, plan ahead, and apply the first move."""

import time
from collections.abc import Mapping
from typing import Any

import pandas as pd
import pyomo.environ as pyo

from parkopt.solvers.outcome import Outcome
from parkopt.solvers.task import Task
from parkopt.support.dynamics.control import Control
from parkopt.support.dynamics.controller import Controller
from parkopt.support.dynamics.trajectories import Trajectory
from parkopt.support.mfd_pricing.city import City


def control_predictively(
    model: pyo.ConcreteModel, plant: Control, task: Task, real_trips: Mapping[Any, float]
) -> Outcome:
    """Run the loop, with `model` as the plant. It gets the real demand, and the controller knows only the forecast."""
    city: City = model.city
    parameters = city.parameters
    intervals_ahead = int(parameters.mpc_horizon_min / parameters.price_interval_min + 1e-9)
    controller = Controller(model, intervals_ahead * city.steps_a_price, task=task)
    model.trips.set_values(dict(real_trips))
    trajectory = Trajectory(model)
    log = []
    for number, now in enumerate(controller.times, start=1):
        began = time.perf_counter()
        plant.simulate()  # the past does not depend on the controls still to be set
        trajectory.set_controls(controller.plan(now, trajectory.state(now)))
        status = "solved" if controller.outcome.converged else "fallback"
        log.append((now * parameters.step_min, status, controller.outcome.message, time.perf_counter() - began))
        task.progress(f"control step {number} of {len(controller.times)}")
    steps = pd.DataFrame(log, columns=["time_min", "status", "message", "seconds"])
    failed = steps[steps["status"] == "fallback"]
    last = controller.outcome
    outcome = Outcome(
        len(failed) < len(steps), f"every control step failed ({last.message})", [], "receding horizon", last.solver
    )
    outcome.metrics = {"mpc_fallbacks": len(failed), "mpc_step_seconds": steps["seconds"].max()}
    outcome.tables["control_steps"] = steps
    if len(failed):
        minutes = ", ".join(f"{minute:g}" for minute in failed["time_min"])
        outcome.notes.append(
            f"The controller failed at minute {minutes} ({failed['message'].iloc[0]}), and kept to its previous plan"
        )
    return outcome
