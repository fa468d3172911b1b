"""Gaussian elimination of many pivots at once, planned once for all matrices of a pattern."""

from collections.abc import Callable

import numpy as np

from parkopt.solvers.compile.patterns import Pattern

Solve = Callable[[np.ndarray], np.ndarray]


class Pivots:
    """Those that `go` must not touch each other. `left` is the pattern of what stays, fill included."""

    def __init__(self, pattern: Pattern, go: np.ndarray, left: Pattern, *, is_large: bool) -> None:
        self._pattern, self._go, self.left = pattern, go, left
        self._first, self._rest = np.flatnonzero(go), np.flatnonzero(~go)
        self._plan = None if is_large else self._planned()

    def _planned(self) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """Lists every meeting of an entry below a pivot with one beside it."""
        go, rows, columns, number = self._go, self._pattern.rows, self._pattern.columns, np.cumsum(~self._go) - 1
        inner, below, beside = map(
            np.flatnonzero, (~go[rows] & ~go[columns], ~go[rows] & go[columns], go[rows] & ~go[columns])
        )
        pivots, starts = columns[below], np.searchsorted(rows[beside], np.arange(len(go) + 1))
        counts = np.diff(starts)[pivots]
        met = beside[np.arange(counts.sum()) + np.repeat(starts[pivots] - (counts.cumsum() - counts), counts)]
        entries = number[np.append(rows[inner], rows[below].repeat(counts))], number[columns[np.append(inner, met)]]
        places = self.left.places_of(entries)[0].astype(np.intp)

        def complement(numbers: np.ndarray, inverse: np.ndarray) -> np.ndarray:
            fill = np.repeat(-numbers[below] * inverse[pivots], counts) * numbers[met]
            return np.bincount(places, np.append(numbers[inner], fill), self.left.count).astype(float, copy=False)

        return complement

    def _compiled(self, numbers: np.ndarray, inverse: np.ndarray) -> np.ndarray:
        from parkopt.solvers.complementarity.kernels import complement

        whole, left = self._pattern, self.left
        return complement(
            whole.starts, whole.columns, numbers, self._go, inverse, self._rest, left.starts, left.columns
        )

    def factorise(self, numbers: np.ndarray, factorise_rest: Callable[[np.ndarray], Solve]) -> Solve:
        rest, matrix, inverse = self._rest, self._pattern.filled(numbers), np.zeros(len(self._go))
        inverse[self._first] = 1 / numbers[self._pattern.diagonal[self._first]]
        solve_rest = factorise_rest((self._plan or self._compiled)(numbers, inverse))

        def solve(right_side: np.ndarray) -> np.ndarray:
            step = np.zeros_like(right_side)
            step[rest] = solve_rest((right_side - matrix @ (inverse * right_side))[rest])
            return step + inverse * (right_side - matrix @ step)

        return solve
