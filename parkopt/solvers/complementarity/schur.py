"""Linear systems in which most unknowns are definitions, solved through the Schur complement of those.

A sparse factorisation of the whole system would fill in every definition that is a long sum.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs
from scipy.sparse.linalg import splu

_DENSE_FROM = 0.1  # share of entries from which LAPACK is faster than SuperLU
_ORDERING = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 1e-3, "options": {"SymmetricMode": True}}
_REGULARISATION = 1e-12  # a pair with both sides at zero would otherwise leave a row empty


class SchurFactors:
    """The factors of diag(by_point) + diag(by_value) @ jacobian.

    Args:
        jacobian: Square. A definition's row has 1 on the diagonal, and otherwise holds no definition of its own or
            a later layer.
        layers: The places of the definitions, layer by layer.
        by_point: Weights of the unknowns. They are taken as 0 for a definition.
        by_value: Weights of the rows. They are taken as 1 for a definition. An unknown with the weight 0 is held.

    Raises:
        numpy.linalg.LinAlgError: If the matrix is singular or not finite.
    """

    def __init__(
        self, jacobian: sparse.csr_array, layers: list[np.ndarray], by_point: np.ndarray, by_value: np.ndarray
    ) -> None:
        is_core = np.ones(jacobian.shape[0], dtype=bool)
        for layer in layers:
            is_core[layer] = False
        self._held = np.flatnonzero(is_core & (by_value == 0))
        self._free = free = np.flatnonzero(is_core & (by_value != 0))
        self._layers = [(layer, jacobian[layer]) for layer in layers]
        self._free_rows = sparse.diags_array(by_value[free]) @ jacobian[free]
        self._moves = _selection(free, len(is_core))  # of every unknown, per move of each free one
        for layer, rows in self._layers:
            self._moves = self._moves - _selection(layer, len(is_core)) @ (rows @ self._moves)
        reduced = self._free_rows @ self._moves + sparse.diags_array(by_point[free] + _REGULARISATION)
        self._solve = _factorised(reduced)

    def step(self, residual: np.ndarray) -> np.ndarray:
        """Return Newton's step in the unknowns that are no definitions, from a point where the definitions hold."""
        step = np.zeros_like(residual)
        step[self._held] = -residual[self._held]
        step[self._free] = self._solve(-residual[self._free], "N")
        return step

    def multipliers(self, slopes: np.ndarray) -> np.ndarray:
        """Solve the transposed system for each column of `slopes`. Held unknowns get 0."""
        found = np.zeros_like(slopes)
        found[self._free] = self._solve(self._moves.T @ slopes, "T")
        left = slopes - self._free_rows.T @ found[self._free]
        for layer, rows in reversed(self._layers):
            found[layer] = left[layer]
            left -= rows.T @ found[layer]
        return found


def _selection(places: np.ndarray, size: int) -> sparse.csr_array:
    """Return these columns of the identity matrix."""
    return sparse.csr_array((np.ones(len(places)), (places, np.arange(len(places)))), (size, len(places)))


def _factorised(matrix: sparse.csr_array) -> Callable[[np.ndarray, str], np.ndarray]:
    """Return a function that solves the system ("N") or its transpose ("T")."""
    if not np.isfinite(matrix.data).all():
        raise np.linalg.LinAlgError("the matrix is not finite")
    if not matrix.shape[0]:
        return lambda right, _: right
    if matrix.nnz < _DENSE_FROM * matrix.shape[0] ** 2:
        try:
            return splu(matrix.tocsc(), **_ORDERING).solve
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None
    factorise, substitute = get_lapack_funcs(("getrf", "getrs"), dtype=float)
    factors, pivots, zero_pivot = factorise(matrix.toarray(order="F"), overwrite_a=True)
    if zero_pivot:
        raise np.linalg.LinAlgError("the matrix is singular")
    return lambda right, kind: substitute(factors, pivots, right, trans=int(kind == "T"))[0]
