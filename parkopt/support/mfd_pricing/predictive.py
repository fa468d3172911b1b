"""Model-predictive control: at each change of fees, measure the city, plan ahead, and apply the first move."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.contrib.mpc import DynamicModelInterface, ScalarData
from pyomo.core.expr import identify_variables

from parkopt.solvers.outcome import Outcome
from parkopt.solvers.task import Task
from parkopt.support.dynamics.control import Control
from parkopt.support.mfd_pricing.city import City

_FEES = ("curb_fee", "garage_fee")
_INPUTS = ("trips", "counted", "bus_lanes")


def control_predictively(
    model: pyo.ConcreteModel, plant: Control, task: Task, real_trips: Mapping[Any, float]
) -> Outcome:
    """`model` is the plant, and gets the real demand. The controller is a copy, whose time 0 is always now.

    It knows the forecast and the measured stocks, and nothing of the real demand.
    """
    city: City = model.city
    controller = _Controller(model, task)
    model.trips.set_values(dict(real_trips))
    measured, log = DynamicModelInterface(model, model.time), []
    for interval in model.intervals:
        step, began = interval * city.steps_a_price, time.perf_counter()
        plant.simulate()  # the past does not depend on the fees still to be set
        outcome = controller.plan(interval, measured.get_data_at_time(step))
        for name in _FEES:
            for region in model.priced:
                if not (fee := model.component(name)[interval, region]).fixed:
                    fee.set_value(controller.model.component(name)[0, region].value, skip_validation=True)
        for key, count in (model.component("steps_in_fee") or {}).items():
            count.value = round(model.component(key[0])[key[1:]].value / city.parameters.fee_step)
        log.append(
            (
                step * city.parameters.step_min,
                "solved" if outcome.converged else "fallback",
                outcome.message,
                time.perf_counter() - began,
            )
        )
        task.progress(f"control step {interval + 1} of {len(model.intervals)}")
    steps = pd.DataFrame(log, columns=["time_min", "status", "message", "seconds"])
    failed = steps[steps["status"] == "fallback"]
    outcome = Outcome(
        len(failed) < len(steps),
        f"every control step failed ({outcome.message})",
        [],
        "receding horizon",
        outcome.solver,
    )
    outcome.metrics = {"mpc_fallbacks": len(failed), "mpc_step_seconds": steps["seconds"].max()}
    outcome.tables["control_steps"] = steps
    if len(failed):
        minutes = ", ".join(f"{minute:g}" for minute in failed["time_min"])
        outcome.notes.append(
            f"The controller failed at minute {minutes} ({failed['message'].iloc[0]}), and kept to its previous plan"
        )
    return outcome


class _Controller:
    def __init__(self, plant: pyo.ConcreteModel, task: Task) -> None:
        city: City = plant.city
        self.city, self.plant, self.model = city, plant, plant.clone()
        model = self.model
        self.intervals = min(
            int(city.parameters.mpc_horizon_min / city.parameters.price_interval_min + 1e-9), len(model.intervals)
        )
        self.steps = min(self.intervals * city.steps_a_price, city.steps)
        self.forecast = plant.trips.extract_values()
        self.interface = DynamicModelInterface(model, model.time)
        self._cut_horizon()
        stocks = [
            variable
            for variable in model.component_data_objects(pyo.Var)
            if variable.fixed and variable.parent_component().local_name not in (*_INPUTS, *_FEES)
        ]
        self.stock_names = {variable.parent_component().local_name for variable in stocks}
        ahead = [model.trips[step, name] for step in range(self.steps) for name in model.regions]
        self.lanes = [model.bus_lanes[step, name] for step in range(self.steps) for name in city.changing_lanes]
        ahead += self.lanes
        self.control = Control(model, task, [*stocks, *ahead, *(model.counted[step] for step in range(self.steps))])
        self.fees = [
            model.component(name)[interval, region]
            for name in _FEES
            for interval in range(self.intervals)
            for region in model.priced
        ]
        self.control.compile()

    def _cut_horizon(self) -> None:
        model = self.model
        for step in range(self.steps, self.city.steps + 1):
            model.counted[step].fix(0.0)
        beyond = set()
        for name in _FEES:
            for (interval, _), fee in model.component(name).items():
                fee.fixed = interval >= self.intervals
                beyond |= {id(fee)} if fee.fixed else set()
        # Limits on fees that are not planned yet have their turn later. The plant's check holds them all.
        for limit in list(model.component_data_objects(pyo.Constraint, active=True)):
            named = list(identify_variables(limit.body))
            on_fees = all(each.parent_component().local_name in (*_FEES, "steps_in_fee") for each in named)
            if on_fees and not beyond.isdisjoint(map(id, named)):
                limit.deactivate()

    def plan(self, interval: int, measurement: ScalarData) -> Outcome:
        """Leave the fees to apply in the model's first interval. If the solve fails, they are the last plan's."""
        model, now = self.model, interval * self.city.steps_a_price
        stocks = {
            cuid: value
            for cuid, value in measurement.get_data().items()
            if str(cuid).partition("[")[0] in self.stock_names
        }
        self.interface.load_data(ScalarData(stocks), time_points=0)
        for step in range(self.steps):
            model.counted[step].fix(float(now + step < self.city.steps))
            for region in model.regions:
                model.trips[step, region].fix(self.forecast.get((now + step, region), 0.0))
        for share in self.lanes:
            step, region = share.index()
            share.fix(self.plant.bus_lanes[min(now + step, self.city.steps - 1), region].value)
        self._shift_fees(interval)
        previous = self.control.reduced.point()
        outcome = self.control.optimise()
        if not outcome.converged:
            self.control.simulate(previous)
        return outcome

    def _shift_fees(self, interval: int) -> None:
        """The plan moves up by one interval, under the plant's own bounds and within a step of the fee in force."""
        change = self.city.parameters.max_fee_step_per_h
        for fee in self.fees:
            (ahead, region), applied = fee.index(), self.plant.component(fee.parent_component().local_name)
            own = applied[min(interval + ahead, len(self.plant.intervals) - 1), region]
            lower, upper = (own.value, own.value) if own.fixed else own.bounds
            if ahead == 0 and interval and change is not None and not own.fixed:
                lower, upper = np.clip(
                    applied[interval - 1, region].value + np.array([-change, change]), lower, upper
                ).tolist()
            following = fee.parent_component()[min(ahead + bool(interval), self.intervals - 1), region]
            fee.bounds = (lower, upper)
            fee.set_value(float(np.clip(following.value, lower, upper)), skip_validation=True)
