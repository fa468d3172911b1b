"""A part of a compiled equilibrium, as a problem of its own."""

import numpy as np
from scipy import sparse

from parkopt.solvers.compile.algebra import Algebra
from parkopt.solvers.compile.problems import Square

_DOUBLINGS = 40


class Restriction:
    """The `kept` pairs of `whole`. All other variables are zero, but for those that are substituted.

    Condition `rows[i]` is taken as an equation for variable `columns[i]`. Those equations must be linear,
    and solvable one after another; their variables must be in no nonlinear term of a kept condition.
    """

    def __init__(self, whole: Square, kept: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
        self.kept, self._columns, self._size = kept, columns, len(whole.lower)
        self.lower, self.upper, self.weights = whole.lower[kept], whole.upper[kept], whole.weights[kept]
        self.domain = whole.domain[0][kept], whole.domain[1][kept]
        self._point = np.zeros(len(kept))

        linear, constants = whole.algebra.linear, whole.algebra.constants
        equations, conditions = linear[rows], linear[kept]
        self._slopes, self._levels = _solved_for(equations[:, columns], equations[:, kept], constants[rows])
        position = np.full(self._size, -1)
        position[kept] = np.arange(len(kept))
        batches = [
            batch.part(inside, position)
            for batch in whole.algebra.batches
            if (inside := (position[batch.rows] >= 0) & (position[batch.columns] >= 0).all(axis=1)).any()
        ]
        substituted = conditions[:, columns]
        self.algebra = Algebra.of_parts(
            constants[kept] + substituted @ self._levels, conditions[:, kept] + substituted @ self._slopes, batches
        )

    def point(self) -> np.ndarray:
        return self._point

    def store(self, point: np.ndarray) -> None:
        self._point = point

    def expanded(self, point: np.ndarray) -> np.ndarray:
        whole = self.expanded_moves(point)
        whole[self._columns] += self._levels
        return whole

    def expanded_moves(self, moves: np.ndarray) -> np.ndarray:
        whole = np.zeros((self._size, *moves.shape[1:]))
        whole[self.kept], whole[self._columns] = moves, self._slopes @ moves
        return whole


def _solved_for(
    own: sparse.csr_array, others: sparse.csr_array, constants: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """`own @ y + others @ x + constants = 0` as `y = slopes @ x + levels`. Each pass goes twice as deep."""
    scale = sparse.diags_array(-1 / own.diagonal())
    needs = (scale @ (own - sparse.diags_array(own.diagonal()))).tocsr()
    slopes, levels = (scale @ others).tocsr(), scale @ constants
    for _ in range(_DOUBLINGS):
        if not needs.nnz:
            break
        slopes, levels, needs = slopes + needs @ slopes, levels + needs @ levels, needs @ needs
    return slopes, levels
