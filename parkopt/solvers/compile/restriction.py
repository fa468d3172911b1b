"""A part of a compiled equilibrium, as a problem of its own."""

import numpy as np
from scipy import sparse

from parkopt.solvers.compile.algebra import Algebra
from parkopt.solvers.compile.problems import Square

_DOUBLINGS = 40  # passes of `_affine_solution`, at most


class Restriction:
    """The `kept` pairs of `whole`. All other variables are zero, but for those that are substituted.

    Condition `rows[i]` is taken as an equation for variable `columns[i]`. Those equations must be linear,
    and solvable one after another; their variables must be in no nonlinear term of a kept condition.
    """

    def __init__(self, whole: Square, kept: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
        self.kept = kept
        self._columns = columns
        self._size = len(whole.lower)
        self.lower = whole.lower[kept]
        self.upper = whole.upper[kept]
        self.weights = whole.weights[kept]
        self.domain = whole.domain[0][kept], whole.domain[1][kept]
        self._point = np.zeros(len(kept))

        linear = whole.algebra.linear
        constants = whole.algebra.constants
        equations = linear[rows]
        conditions = linear[kept]
        self._slopes, self._levels = _affine_solution(equations[:, columns], equations[:, kept], constants[rows])
        position = np.full(self._size, -1)
        position[kept] = np.arange(len(kept))
        batches = []
        for batch in whole.algebra.batches:
            inside = (position[batch.rows] >= 0) & (position[batch.columns] >= 0).all(axis=1)
            if inside.any():
                batches.append(batch.part(inside, position))
        substituted = conditions[:, columns]
        self.algebra = Algebra.of_parts(
            constants[kept] + substituted @ self._levels, conditions[:, kept] + substituted @ self._slopes, batches
        )

    def point(self) -> np.ndarray:
        return self._point

    def store(self, point: np.ndarray) -> None:
        self._point = point

    def expanded(self, point: np.ndarray) -> np.ndarray:
        """Return the whole problem's point for a point of this one."""
        whole = self.expanded_moves(point)
        whole[self._columns] += self._levels
        return whole

    def expanded_moves(self, moves: np.ndarray) -> np.ndarray:
        """Return the changes in the whole problem's variables for these changes in the kept ones."""
        whole = np.zeros((self._size, *moves.shape[1:]))
        whole[self.kept] = moves
        whole[self._columns] = self._slopes @ moves
        return whole


def _affine_solution(
    own: sparse.csr_array, others: sparse.csr_array, constants: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """Return `slopes` and `levels` such that `y = slopes @ x + levels` solves `own @ y + others @ x + constants = 0`.

    Each pass of the substitution goes twice as deep.
    """
    scale = sparse.diags_array(-1 / own.diagonal())
    needs = (scale @ (own - sparse.diags_array(own.diagonal()))).tocsr()
    slopes = (scale @ others).tocsr()
    levels = scale @ constants
    for _ in range(_DOUBLINGS):
        if not needs.nnz:
            break
        slopes = slopes + needs @ slopes
        levels = levels + needs @ levels
        needs = needs @ needs
    return slopes, levels
