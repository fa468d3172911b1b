"""A built city day, compiled once, and solved for any fees and assumptions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkopt.errors import NotConvergedError
from parkopt.solvers.compile.problems import Equilibrium, Row
from parkopt.solvers.compile.residuals import worst_conditions
from parkopt.solvers.complementarity.stagewise import StagewiseResponse
from parkopt.solvers.dispatch import solve_problem
from parkopt.solvers.profiles import default_profile


class Drivers(StagewiseResponse):
    def __init__(
        self, model: pyo.ConcreteModel, decisions: list[Any], outcomes: list[Any], equations: Sequence[Row] = ()
    ) -> None:
        super().__init__(model, decisions, outcomes, equations)
        self.decisions = decisions

    def fall_back(self, problem: Equilibrium) -> bool:
        return solve_problem(problem, default_profile("mcp")).converged

    def with_value(self, decisions: np.ndarray, variable: Any, value: float) -> np.ndarray:
        """Return a copy of the decisions in which one variable has another value."""
        return np.where([each is variable for each in self.decisions], value, decisions)

    def solve_at(self, decisions: np.ndarray, occasion: str) -> np.ndarray:
        if not self.move_to(decisions):
            raise NotConvergedError(f"The equilibrium {occasion} did not converge; {worst_conditions(self.problem)}")
        return self.point
