"""The elimination of pivots as first released: on matrices that are given entry by entry."""

import numpy as np
from scipy import sparse

from parkopt.solvers.compile import patterns
from parkopt.solvers.complementarity import pivots
from parkopt.solvers.complementarity.pivots import Solve as Solve


class Pattern(patterns.Pattern):
    """The given entries and the diagonal."""

    def __init__(self, size: int, rows: np.ndarray, columns: np.ndarray) -> None:
        given = sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), (size, size))
        super().__init__(given + sparse.eye_array(size, dtype=bool, format="csr"))
        self.size, (self._slots,) = size, self.places_of((rows, columns))

    def summed(self, numbers: np.ndarray) -> np.ndarray:
        """Of a number for each given entry; some may be in one place."""
        return np.bincount(self._slots, numbers, self.count).astype(float, copy=False)


class Block:
    """Some entries of a pattern, as a sparse matrix."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> None:
        self.rows, self.columns, self._shape = rows, columns.astype(np.int32), shape
        self.starts = np.searchsorted(rows, np.arange(shape[0] + 1)).astype(np.int32)

    def filled(self, numbers: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((numbers, self.columns, self.starts), self._shape)


class Pivots(pivots.Pivots):
    def __init__(self, pattern: Pattern, go: np.ndarray) -> None:
        entries = pattern.filled(np.ones(pattern.count))
        left = (entries[~go][:, ~go] + entries[~go][:, go] @ entries[go][:, ~go]).tocoo()
        super().__init__(pattern, go, Pattern(left.shape[0], left.row, left.col), is_large=False)
