"""A built city day, compiled once, and solved for any fees and assumptions."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkopt.errors import NotConvergedError
from parkopt.solvers.compile.algebra import Algebra
from parkopt.solvers.compile.problems import Equilibrium, Row
from parkopt.solvers.compile.residuals import worst_conditions
from parkopt.solvers.compile.reuse import BoundsWatch, compiled_once, is_reused, values_as_given
from parkopt.solvers.complementarity.stagewise import StagewiseResponse
from parkopt.solvers.dispatch import solve_problem
from parkopt.solvers.profiles import default_profile
from parkopt.solvers.pyomo_private import present_values
from parkopt.support.city_day import readout

_OVERFULL = 1e-6  # cars


class Drivers(StagewiseResponse):
    """The drivers' equilibrium as a function of the fees and assumptions."""

    def __init__(
        self, model: pyo.ConcreteModel, decisions: list[Any], outcomes: list[Any], equations: Sequence[Row] = ()
    ) -> None:
        super().__init__(model, decisions, outcomes, equations)
        self.decisions = decisions
        self._model = model

    @classmethod
    def of(cls, model: pyo.ConcreteModel, decisions: list[Any], equations: Sequence[Row]) -> "Drivers":
        """Return the drivers. Under `WhatIf` they are kept, and each solve starts from the model's own solution."""

        def compile_over(inputs: list[Any]) -> tuple["Drivers", BoundsWatch]:
            drivers = cls(model, list({id(each): each for each in (*decisions, *inputs)}.values()), [], equations)
            if is_reused(model) and drivers.move_to(values_as_given(model, drivers.decisions)):
                drivers.save_checkpoint()
            return drivers, BoundsWatch(drivers.problem)

        drivers, _ = compiled_once(model, "drivers", compile_over, lambda kept: kept[1].is_current())
        drivers.restore_checkpoint()
        if is_reused(model):
            drivers._start_within_spaces()
        return drivers

    @cached_property
    def _occupied(self) -> tuple[np.ndarray, list[Any]]:
        """The places of the variables `occupied` in the point, and for each the Param of its lot's spaces."""
        model = self._model
        lot_of = {id(variable): key[0] for key, variable in model.occupied.items()}
        lots = {place: lot_of[id(each)] for place, each in enumerate(self.problem.variables) if id(each) in lot_of}
        return np.array(list(lots), dtype=int), [model.spaces[lot] for lot in lots.values()]

    def _start_within_spaces(self) -> None:
        """Clip the start to the spaces: a lot that has shrunk would start where the search time is astronomic."""
        places, spaces = self._occupied
        room = present_values(spaces)
        if (self.point[places] > room + _OVERFULL).any():
            self.point = self.point.copy()
            self.point[places] = np.minimum(self.point[places], room)

    @cached_property
    def forecast(self) -> Algebra:
        """The headline figures and the zones' occupancy."""
        return self.compiled(readout.forecast_expressions(self._model))

    def fall_back(self, problem: Equilibrium) -> bool:
        return solve_problem(problem, default_profile("mcp")).converged

    def with_value(self, decisions: np.ndarray, variable: Any, value: float) -> np.ndarray:
        """Return a copy of the decisions in which one variable has another value."""
        return np.where([each is variable for each in self.decisions], value, decisions)

    def solve_at(self, decisions: np.ndarray, occasion: str) -> np.ndarray:
        """Return the equilibrium at these decisions, or raise NotConvergedError, whose message names the `occasion`."""
        if not self.move_to(decisions):
            raise NotConvergedError(f"The equilibrium {occasion} did not converge; {worst_conditions(self.problem)}")
        return self.point
