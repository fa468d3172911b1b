"""The drivers' response to a tariff, each solve pruned and begun at the nearest one before."""

from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkopt.equilibrium.pruning import Pruning
from parkopt.equilibrium.strategies import UnprunableError
from parkopt.solvers.algebra import Expression
from parkopt.solvers.bilevel import ACCURACY, Response, nearest

_PRUNE_ABOVE, _NUMBERS_KEPT = 2000, 50_000_000


class DriversResponse(Response):
    def __init__(self, model: pyo.ConcreteModel, decisions: list[Any], outcomes: list[Expression]) -> None:
        super().__init__(model, decisions, outcomes)
        self._solutions = deque[tuple[np.ndarray, np.ndarray]](maxlen=max(_NUMBERS_KEPT // len(self.start), 1))
        self._pruning = None
        if len(self.start) > _PRUNE_ABOVE:
            with suppress(UnprunableError):
                self._pruning = Pruning(model, self.problem)

    def solve(self, decisions: np.ndarray, pushes: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        if (pruning := self._pruning) is not None:
            earlier = nearest(self._solutions, decisions)
            near = None if earlier is None else self.moved(earlier, decisions)
            with suppress(UnprunableError):
                if pruning.solve(self.moved(self.start, decisions), ACCURACY, near=near).converged:
                    self._solutions.append((decisions, pruning.point.astype(np.float32)))
                    return pruning.point, pruning.part.expanded_moves(pruning.path.response(pushes[pruning.part.kept]))
        return super().solve(decisions, pushes)
