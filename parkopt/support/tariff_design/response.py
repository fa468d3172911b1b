"""The drivers' response to a tariff, each solve pruned."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkopt.solvers.compile.algebra import Expression
from parkopt.solvers.compile.problems import Row
from parkopt.solvers.complementarity.bilevel import ACCURACY, Response
from parkopt.support.parking_equilibrium.pruning import Pruning
from parkopt.support.parking_equilibrium.strategies import UnprunableError

_PRUNE_ABOVE = 2000


class DriversResponse(Response):
    def __init__(
        self, model: pyo.ConcreteModel, decisions: list[Any], outcomes: list[Expression], equations: Sequence[Row] = ()
    ) -> None:
        super().__init__(model, decisions, outcomes, equations)
        self._pruning = None
        if len(self.start) > _PRUNE_ABOVE:
            with suppress(UnprunableError):
                self._pruning = Pruning(model, self.problem)

    def solve_from(
        self, start: np.ndarray, near: np.ndarray | None, pushes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        if (pruning := self._pruning) is not None:
            with suppress(UnprunableError):
                if pruning.solve(start, ACCURACY, near=near).converged:
                    return pruning.point, pruning.part.expanded_moves(pruning.path.response(pushes[pruning.part.kept]))
        return super().solve_from(start, near, pushes)
