"""Gaussian elimination of many pivots at once, planned once for all matrices of a pattern."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

Solve = Callable[[np.ndarray], np.ndarray]


class Pattern:
    """The given entries and the diagonal, in the order of rows. A matrix is a vector of numbers for them."""

    def __init__(self, size: int, rows: np.ndarray, columns: np.ndarray) -> None:
        keys = np.append(rows.astype(np.int64) * size + columns, np.arange(size) * (size + 1))
        keys, slots = np.unique(keys, return_inverse=True)
        self.size, (self.rows, self.columns) = size, np.divmod(keys, size)
        self._slots, self.diagonal = slots[: len(rows)], slots[len(rows) :]

    def summed(self, numbers: np.ndarray) -> np.ndarray:
        """Of a number for each given entry; some may be in one place."""
        return np.bincount(self._slots, numbers, len(self.rows)).astype(float, copy=False)


class Block:
    """Some entries of a pattern, as a sparse matrix."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> None:
        self.rows, self.columns, self._shape = rows, columns.astype(np.int32), shape
        self.starts = np.searchsorted(rows, np.arange(shape[0] + 1)).astype(np.int32)

    def filled(self, numbers: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((numbers, self.columns, self.starts), self._shape)


class Pivots:
    """Those that `go` must not touch each other. `left` is the pattern of what stays."""

    def __init__(self, pattern: Pattern, go: np.ndarray) -> None:
        self._first, self._rest = np.flatnonzero(go), np.flatnonzero(~go)
        self._pivots, number = pattern.diagonal[go], np.where(go, np.cumsum(go), np.cumsum(~go)) - 1
        rows, columns, shape = number[pattern.rows], number[pattern.columns], (len(self._rest), len(self._first))
        row_goes, column_goes = go[pattern.rows], go[pattern.columns]
        self._inner = inner = np.flatnonzero(~row_goes & ~column_goes)
        self._under, self._right = np.flatnonzero(~row_goes & column_goes), np.flatnonzero(row_goes & ~column_goes)
        self._below = below = Block(rows[self._under], columns[self._under], shape)
        self._beside = beside = Block(rows[self._right], columns[self._right], shape[::-1])

        # Each entry below a pivot meets each entry beside it.
        self._meetings = counts = np.diff(beside.starts)[below.columns]
        self._met = np.arange(counts.sum()) + np.repeat(
            beside.starts[below.columns] - (counts.cumsum() - counts), counts
        )
        self.left = Pattern(
            len(self._rest),
            np.append(rows[inner], np.repeat(below.rows, counts)),
            np.append(columns[inner], beside.columns[self._met]),
        )

    def factorise(self, numbers: np.ndarray, factorise_rest: Callable[[np.ndarray], Solve]) -> Solve:
        first, rest, inverse = self._first, self._rest, 1 / numbers[self._pivots]
        below = self._below.filled(numbers[self._under])
        beside = self._beside.filled(numbers[self._right] * inverse[self._beside.rows])
        fill = np.repeat(-below.data, self._meetings) * beside.data[self._met]
        solve_rest = factorise_rest(self.left.summed(np.append(numbers[self._inner], fill)))

        def solve(right_side: np.ndarray) -> np.ndarray:
            step = np.empty_like(right_side)
            alone = inverse * right_side[first]
            step[rest] = others = solve_rest(right_side[rest] - below @ alone)
            step[first] = alone - beside @ others
            return step

        return solve
