"""The optimum of a model's smooth stand-in, as a start for the search under the exact terms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkopt.solvers.compile.problems import begin_at
from parkopt.solvers.outcome import Outcome
from parkopt.solvers.task import Task
from parkopt.support.dynamics.control import Control


class StandIn:
    def __init__(self, model: pyo.ConcreteModel, task: Task, decisions: Sequence[Any]) -> None:
        task.progress("compiling the smooth approximation")
        self.decisions, self.control = decisions, Control(model, task, rough=True)
        self.objective = next(model.component_data_objects(pyo.Objective, active=True))
        self.outcome = Outcome(False, "not solved")

    def optimum(self, start: Sequence[float]) -> np.ndarray | None:
        """With integrality relaxed. None if the solver ends nowhere; short of its tolerance is good enough."""
        self._assign(start)
        self.control.program.is_integer[:] = False
        if self.control.variables:
            self.outcome = self.control.optimise()
        point = np.array([variable.value for variable in self.decisions], dtype=float)
        return point if np.isfinite(point).all() else None

    def value_at(self, policy: Sequence[float]) -> float:
        """Leaves the policy, and the stand-in's states under it, in the model."""
        self._assign(policy)
        self.control.simulate()
        return float(pyo.value(self.objective))

    def _assign(self, policy: Sequence[float]) -> None:
        for variable, number in zip(self.decisions, policy, strict=True):
            begin_at(variable, float(number))
