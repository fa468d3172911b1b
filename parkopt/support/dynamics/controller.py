"""Model predictive control of any model written with `add_dynamics`."""

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions

from parkopt.errors import InputError, ModelError
from parkopt.solvers.compile.algebra import free_variables
from parkopt.solvers.compile.problems import declared_bounds, pinned
from parkopt.solvers.outcome import Outcome
from parkopt.solvers.task import Task
from parkopt.support.dynamics.control import FEASIBLE, Control
from parkopt.support.dynamics.trajectories import CorrectedTrajectory, State

TerminalCost = Callable[[pyo.ConcreteModel, int], Any]


class Controller:
    """Plans a model's free controls some steps ahead, again and again, from the state that it is given.

    It works on a copy of the model, in absolute time. Controls that have been applied stay fixed. Terms of the
    objective, and constraints, count only once all that they name lies within the horizon.

    Args:
        model: A built model with an objective. Its controls are the variables that no equation defines.
        horizon: The number of steps that a plan looks ahead; by default, to the end.
        terminal_cost: Given the model and a time, returns the cost of the stocks that a plan leaves then, in the
            objective's unit. It counts while the horizon ends before the model's last time.
        task: The solver and its options, if not the default ones.

    Attributes:
        times: The steps at which a control first acts. Call `plan` at each, in order.
        outcome: What the solver said of the last plan.
    """

    def __init__(
        self,
        model: pyo.ConcreteModel,
        horizon: int | None = None,
        terminal_cost: TerminalCost | None = None,
        task: Task | None = None,
    ) -> None:
        self._trajectory = trajectory = CorrectedTrajectory(model)
        self.model = trajectory.model
        self._horizon = trajectory.last_step if horizon is None else horizon
        if self._horizon < 1:
            raise InputError(f"horizon = {horizon}: a plan must look at least one step ahead")
        self._limit_the_objective(terminal_cost)
        own = Task(self.model) if task is None else Task(self.model, task.chosen, task.options)
        self._control = Control(self.model, own, trajectory.fixed_variables())
        reduced = self._control.reduced
        self._rows_depend_on, states_depend_on = reduced.dependence()
        steps = np.array([trajectory.step_of(each) for each in reduced.defined], dtype=float)
        # A variable that moves no state, such as a count of fee steps, has no time and is always free.
        self._acts_at = np.fmin.reduce(np.where(states_depend_on, steps[:, None], np.nan), axis=0, initial=np.nan)
        self.times = sorted({int(step) for step in self._acts_at[~np.isnan(self._acts_at)]})
        self._last_step_named = np.array([self._last_step_in(row.body) for row in reduced.rows])
        self._row_bounds = reduced.lower.copy(), reduced.upper.copy()
        self._planned_until = 0
        self.outcome = Outcome(False, "no plan has been made")
        self._control.compile()

    def _limit_the_objective(self, terminal_cost: TerminalCost | None) -> None:
        """Replace each state in the objective by a constant beyond the horizon, and add the terminal cost."""
        model = self.model
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise ModelError("predictive control needs one active objective")
        [objective] = objectives
        model.is_within_horizon = pyo.Var(model.time, initialize=1.0)
        model.is_end_of_horizon = pyo.Var(model.time, initialize=0.0)
        model.is_within_horizon.fix()
        model.is_end_of_horizon.fix()
        substitutes = {
            id(state): state.value + model.is_within_horizon[step] * (state - state.value)
            for state in free_variables([objective.expr])
            if (step := self._trajectory.step_of(state)) is not None
        }
        objective.expr = replace_expressions(objective.expr, substitutes)
        if terminal_cost is not None:
            ends = range(1, self._trajectory.last_step)
            objective.expr += int(objective.sense) * sum(
                model.is_end_of_horizon[end] * terminal_cost(model, end) for end in ends
            )

    def _last_step_in(self, expression: Any) -> float:
        acts_at = dict(zip(map(id, self._control.variables), self._acts_at.tolist(), strict=True))
        steps = [acts_at.get(id(each), self._trajectory.step_of(each)) for each in free_variables([expression])]
        return float(np.fmax.reduce(np.array(steps, dtype=float), initial=-1.0))

    def plan(self, now: int, state: State) -> dict[str, float]:
        """Plan from the start of a step, and return the controls that act then.

        Args:
            now: The step, which is one of `times`.
            state: The stocks by their name and key. Any that it lacks keep the controller's own prediction.

        Returns:
            The value of each control, by name. If the solve fails, they are the last plan's, and `outcome` says why.
        """
        if now not in self.times:
            raise InputError(
                f"now = {now}: no control begins to act then; they do at {', '.join(map(str, self.times))}"
            )
        control = self._control
        end = min(now + self._horizon, self._trajectory.last_step)
        self._extend_last_plan(end)
        self._trajectory.correct(control.reduced, now, state)
        for step in self.model.time:
            self.model.is_within_horizon[step].value = float(step < end or end == self._trajectory.last_step)
            self.model.is_end_of_horizon[step].value = float(step == end)
        is_held = (self._acts_at < now) | (self._acts_at >= end)
        counts = self._rows_depend_on[:, ~is_held].any(axis=1)
        counts &= (self._last_step_named < end) | (end == self._trajectory.last_step)
        control.set_row_bounds(np.where(counts, self._row_bounds[0], -inf), np.where(counts, self._row_bounds[1], inf))
        last_plan = control.reduced.point()
        with pinned((each, each.value) for each, held in zip(control.variables, is_held, strict=True) if held):
            self.outcome = control.optimise(self._best_start(last_plan, ~is_held))
        if not self.outcome.converged:
            control.simulate(last_plan)
        is_move = (self._acts_at == now) | np.isnan(self._acts_at)
        return {each.name: each.value for each, acts in zip(control.variables, is_move, strict=True) if acts}

    def _best_start(self, last_plan: np.ndarray, is_free: np.ndarray) -> np.ndarray:
        """Return the last plan, or that plan with one control in the middle of its bounds if the result is better.

        A control at a bound is often a local optimum, which a plan that starts from the last one would never leave.
        """
        lower, upper = declared_bounds(self._control.variables)
        starts = [last_plan]
        for place in np.flatnonzero(is_free & np.isfinite(lower) & np.isfinite(upper)):
            start = last_plan.copy()
            start[place] = (lower[place] + upper[place]) / 2
            starts.append(start)

        def rank(start: np.ndarray) -> tuple[bool, float]:
            objective, violation = self._control.reduced.measure(start)
            return not violation <= FEASIBLE, objective

        return min(starts, key=rank)

    def _extend_last_plan(self, end: int) -> None:
        """Start each control that enters the horizon from the value of the one before it, within its own bounds."""
        latest: dict[tuple, float] = {}
        for place in np.argsort(self._acts_at, kind="stable").tolist():
            control = self._control.variables[place]
            index = control.index()
            series = control.parent_component().name, index[1:] if isinstance(index, tuple) else ()
            value = control.value or 0.0
            if self._planned_until and self._planned_until <= self._acts_at[place] < end:
                value = latest.get(series, value)
            lower = -inf if control.lb is None else control.lb
            upper = inf if control.ub is None else control.ub
            control.set_value(min(max(value, lower), upper), skip_validation=True)
            latest[series] = control.value
        self._planned_until = end
