"""Newton systems (J + diagonal) step = right side, for many Jacobians of one pattern."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

Solve = Callable[[np.ndarray], np.ndarray]

# Both keep the pivots on the diagonal, where the ordering put them, when the barrier terms span 30 orders.
_LEAST_DIAGONAL = 1e-10
_RELATIVE_SHIFT = 1e-14
_REFINEMENTS = 3


class SingularSystemError(ArithmeticError):
    pass


class NewtonSystem:
    """First eliminates, in one sparse product, bounded variables that do not touch each other (in a network,
    the flows). What is left is several times smaller, has a full diagonal, and keeps its first ordering."""

    def __init__(self, pattern: sparse.csr_array, bounded: np.ndarray) -> None:
        structure = sparse.csr_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr), pattern.shape)
        structure = (structure + structure.T).tocsr()
        is_first = _independent(structure, bounded)
        self.first, rest = np.flatnonzero(is_first), np.flatnonzero(~is_first)
        coupling = structure[rest][:, self.first]
        self.rest = rest[_minimum_degree(structure[rest][:, rest] + coupling @ coupling.T)]

    def factorise(self, jacobian: sparse.csr_array, diagonal: np.ndarray, *, pivoting: bool = False) -> Solve:
        """`pivoting` is slow and safe: it orders afresh and exchanges rows."""
        matrix = (jacobian + sparse.diags_array(diagonal + _LEAST_DIAGONAL)).tocsr()
        if not np.isfinite(matrix.data).all():
            raise SingularSystemError("the derivatives are not finite")
        try:
            solve = splu(matrix.tocsc()).solve if pivoting else self._on_diagonal(matrix)
        except RuntimeError as error:
            raise SingularSystemError(str(error)) from None

        def refined(right_side: np.ndarray) -> np.ndarray:
            step = solve(right_side)
            error = right_side - matrix @ step
            for _ in range(_REFINEMENTS):
                size = np.abs(error).max()
                if size <= 1e-12 * np.abs(right_side).max():
                    break
                better = step + solve(error)
                better_error = right_side - matrix @ better
                if not np.abs(better_error).max() < size:
                    break
                step, error = better, better_error
            return step

        return refined

    def _on_diagonal(self, matrix: sparse.csr_array) -> Solve:
        first, rest = self.first, self.rest
        inverse = 1 / matrix.diagonal()[first]
        lower_rows = matrix[rest]
        below, beside = lower_rows[:, first], sparse.diags_array(inverse) @ matrix[first][:, rest]
        reduced = lower_rows[:, rest] - below @ beside
        reduced = reduced + sparse.diags_array(_RELATIVE_SHIFT * reduced.diagonal())
        options = {"SymmetricMode": True, "Equil": False}
        factors = splu(reduced.tocsc(), "NATURAL", diag_pivot_thresh=0.0, options=options) if len(rest) else None

        def solve(right_side: np.ndarray) -> np.ndarray:
            step = np.empty_like(right_side)
            alone = inverse * right_side[first]
            if factors is not None:
                step[rest] = factors.solve(right_side[rest] - below @ alone)
            step[first] = alone - beside @ step[rest]
            return step

        return solve


def _independent(structure: sparse.csr_array, candidates: np.ndarray) -> np.ndarray:
    """Greedily, the least connected first. A variable that touches many would fill the rest in."""
    degrees = np.diff(structure.indptr)
    chosen, blocked = np.zeros_like(candidates), ~candidates | (degrees > 12)
    for variable in np.argsort(degrees, kind="stable").tolist():
        if not blocked[variable]:
            chosen[variable] = True
            blocked[structure.indices[structure.indptr[variable] : structure.indptr[variable + 1]]] = True
    return chosen


def _minimum_degree(structure: sparse.csr_array) -> np.ndarray:
    """SciPy gives out SuperLU's ordering only with a factorisation, so factorise a harmless matrix."""
    if structure.shape[0] == 0:
        return np.zeros(0, dtype=int)
    dominant = structure + sparse.diags_array(structure.sum(axis=1) + 1)
    factors = splu(dominant.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    return np.argsort(factors.perm_c)
