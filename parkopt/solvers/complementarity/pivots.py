"""Gaussian elimination of many pivots at once, planned once for all matrices of a pattern."""

from collections.abc import Callable

import numpy as np

from parkopt.solvers.compile.patterns import Pattern

Solve = Callable[[np.ndarray], np.ndarray]


class Pivots:
    """One round of elimination, of the diagonal pivots in the mask `go`.

    They must not touch each other. `left` is the pattern of the Schur complement, fill included.
    """

    def __init__(self, pattern: Pattern, go: np.ndarray, left: Pattern, *, is_large: bool) -> None:
        self._pattern = pattern
        self._is_pivot = go
        self.left = left
        self._first = np.flatnonzero(go)
        self._rest = np.flatnonzero(~go)
        self._plan = None if is_large else self._plan_complement()

    def _plan_complement(self) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """Return a function for the Schur complement, from a list of each entry below a pivot with each beside it."""
        go = self._is_pivot
        rows = self._pattern.rows
        columns = self._pattern.columns
        number = np.cumsum(~self._is_pivot) - 1
        inner = np.flatnonzero(~go[rows] & ~go[columns])
        below = np.flatnonzero(~go[rows] & go[columns])
        beside = np.flatnonzero(go[rows] & ~go[columns])
        pivots = columns[below]
        starts = np.searchsorted(rows[beside], np.arange(len(go) + 1))
        counts = np.diff(starts)[pivots]
        met = beside[np.arange(counts.sum()) + np.repeat(starts[pivots] - (counts.cumsum() - counts), counts)]
        entries = number[np.append(rows[inner], rows[below].repeat(counts))], number[columns[np.append(inner, met)]]
        places = self.left.places_of(entries)[0].astype(np.intp)

        def complement(numbers: np.ndarray, inverse: np.ndarray) -> np.ndarray:
            fill = np.repeat(-numbers[below] * inverse[pivots], counts) * numbers[met]
            return np.bincount(places, np.append(numbers[inner], fill), self.left.count).astype(float, copy=False)

        return complement

    def _complement_by_numba(self, numbers: np.ndarray, inverse: np.ndarray) -> np.ndarray:
        from parkopt.solvers.complementarity.kernels import complement

        whole = self._pattern
        left = self.left
        return complement(
            whole.starts, whole.columns, numbers, self._is_pivot, inverse, self._rest, left.starts, left.columns
        )

    def factorise(self, numbers: np.ndarray, factorise_rest: Callable[[np.ndarray], Solve]) -> Solve:
        """Return a solver for the matrix with these entries. `factorise_rest` gets the Schur complement."""
        rest = self._rest
        matrix = self._pattern.filled(numbers)
        inverse = np.zeros(len(self._is_pivot))
        inverse[self._first] = 1 / numbers[self._pattern.diagonal[self._first]]
        solve_rest = factorise_rest((self._plan or self._complement_by_numba)(numbers, inverse))

        def solve(right_side: np.ndarray) -> np.ndarray:
            step = np.zeros_like(right_side)
            step[rest] = solve_rest((right_side - matrix @ (inverse * right_side))[rest])
            return step + inverse * (right_side - matrix @ step)

        return solve
