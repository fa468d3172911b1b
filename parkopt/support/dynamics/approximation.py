"""The optimum of a model's smooth approximation, as a start for the search under the exact simulation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkopt.solvers.compile.problems import Row, begin_at
from parkopt.solvers.outcome import Outcome
from parkopt.solvers.task import Task
from parkopt.support.dynamics.control import Control


class SmoothApproximation:
    """The Pyomo model, whose step equations are smoothed, as an optimal control problem in the `decisions`."""

    def __init__(
        self,
        model: pyo.ConcreteModel,
        task: Task,
        decisions: Sequence[Any],
        more_rows: Sequence[Row] = (),
        *,
        rough: bool = True,
    ) -> None:
        task.progress("compiling the smooth approximation")
        self.decisions = decisions
        self.control = Control(model, task, rough=rough, more_rows=more_rows)
        self.objective = next(model.component_data_objects(pyo.Objective, active=True))
        self.outcome = Outcome(False, "not solved")

    def optimum(self, start: Sequence[float]) -> np.ndarray | None:
        """Return the optimum with integrality relaxed, or None if the solver's last point is not finite.

        A point short of the solver's tolerance is good enough.
        """
        self._assign(start)
        if self.control.variables:
            self.outcome = self.control.relaxed_optimum()
        point = self._point()
        return point if np.isfinite(point).all() else None

    def whole_optimum(self, start: Sequence[float]) -> np.ndarray | None:
        """Return the integer optimum by branch and bound, or None if that finds nothing."""
        self._assign(start)
        self.outcome = self.control.whole_optimum()
        return self._point() if self.outcome.converged else None

    def value_at(self, policy: Sequence[float], expression: Any = None) -> float:
        """Return the value of an expression, by default the objective, under a policy.

        The policy, and the approximation's states under it, stay in the model.
        """
        self._assign(policy)
        self.control.simulate()
        return float(pyo.value(self.objective if expression is None else expression))

    def _point(self) -> np.ndarray:
        return np.array([variable.value for variable in self.decisions], dtype=float)

    def _assign(self, policy: Sequence[float]) -> None:
        for variable, number in zip(self.decisions, policy, strict=True):
            begin_at(variable, float(number))
