"""Newton systems (J + diagonal) step = right side, for many Jacobians of one pattern."""

from contextlib import suppress
from functools import cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu, splu

from parkopt.solvers.complementarity.frontal import FrontalSolver
from parkopt.solvers.complementarity.pivots import Block, Pattern, Pivots, Solve

# Both keep the pivots on the diagonal, where the ordering put them, when the barrier terms span 30 orders.
_LEAST_DIAGONAL = 1e-10
_RELATIVE_SHIFT = 1e-14
_SAFE_DIAGONAL, _MOST_ENTRIES_FOR_PIVOTING = 1e-6, 100_000
# A bounded variable's diagonal can be tiny. After the flows, a second layer of such pivots (the prices)
# would lose all digits, so those wait for the fronts, where rows can be exchanged, or else for the last front.
_ROUNDS_WITH_BOUNDS, _MOST_POSTPONED = 2, 2000
_REFINEMENTS, _ACCURACY, _GOOD_ENOUGH = 8, 1e-10, 1e-8
_ROUNDS, _LEAST_YIELD, _FILL_RATIO, _DENSE_SIZE, _HUB_RATIO = 4, 0.1, 16, 100, 6


class SingularSystemError(ArithmeticError):
    pass


class NewtonSystem:
    """In a few rounds, eliminates variables that cause little fill and do not touch
    each other: in a network first the flows, then most nodes. The rest goes to dense fronts."""

    def __init__(self, pattern: sparse.csr_array, bounded: np.ndarray) -> None:
        structure = sparse.csr_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr), pattern.shape)
        self._pattern = left = Pattern(len(bounded), *structure.tocoo().coords)
        self._matrix = Block(left.rows, left.columns, pattern.shape)
        structure = (structure + sparse.diags_array(bounded.astype(float))).tocsr()
        is_price = bounded & (structure @ (structure.diagonal() == 0) == 0)  # a flow's condition holds a multiplier
        self.rounds: list[Pivots] = []
        # A variable that depends on nothing and touches most others would bar them all from its round.
        is_alone = (np.diff(structure.indptr) == 1) & (structure.diagonal() != 0)
        settings = is_alone & (np.bincount(structure.indices, minlength=len(bounded)) > _LEAST_YIELD * len(bounded))
        done = -int(settings.any())
        while structure.shape[0] > _DENSE_SIZE and done < _ROUNDS:
            goes = (
                settings if done < 0 else _cheap_pivots(structure, is_price | bounded & (done >= _ROUNDS_WITH_BOUNDS))
            )
            if done >= 0 and goes.mean() < _LEAST_YIELD:
                break
            done += 1
            self.rounds.append(pivots := Pivots(left, goes))
            first, rest, left = np.flatnonzero(goes), np.flatnonzero(~goes), pivots.left
            structure = structure[rest][:, rest] + structure[rest][:, first] @ structure[first][:, rest]
            structure.data[:], bounded, is_price = 1.0, bounded[rest], is_price[rest]

        @cache
        def ordered(prices_last: bool) -> tuple[np.ndarray, np.ndarray, FrontalSolver]:
            places = np.argsort(order := _minimum_degree(structure, bounded & prices_last))
            return order, places, FrontalSolver(left.size, places[left.rows], places[left.columns])

        self._ordered = ordered

    def factorise(self, jacobian: sparse.csr_array, diagonal: np.ndarray) -> Solve:
        """Where a solve comes out inaccurate, the factors are made again in the next safer way."""
        numbers, on_diagonal = self._pattern.summed(jacobian.data), self._pattern.diagonal
        numbers[on_diagonal] += diagonal + _LEAST_DIAGONAL
        if not np.isfinite(numbers).all():
            raise SingularSystemError("the derivatives are not finite")
        matrix = self._matrix.filled(numbers)
        ways = [
            lambda: self._eliminate(numbers, False),
            lambda: self._eliminate(numbers, True),
            lambda: self._eliminate(numbers + _SAFE_DIAGONAL * np.bincount(on_diagonal, minlength=len(numbers)), True),
            *([lambda: splu(matrix.tocsc()).solve] if matrix.nnz <= _MOST_ENTRIES_FOR_PIVOTING else []),
        ]
        factors: list[Solve | None] = [None]

        def solve(right_side: np.ndarray) -> np.ndarray:
            best, least_error = np.zeros_like(right_side), np.linalg.norm(right_side)
            while True:
                if factors[0] is not None:
                    step = _refined(matrix, factors[0], right_side)
                    if (error := np.linalg.norm(right_side - matrix @ step)) <= least_error:
                        best, least_error = step, error
                    if least_error <= _GOOD_ENOUGH * np.linalg.norm(right_side) or not ways:
                        return best
                elif not ways:
                    raise SingularSystemError("the Newton system is singular")
                with suppress(RuntimeError):  # exactly singular
                    factors[0] = ways.pop(0)()

        return solve

    def _eliminate(self, numbers: np.ndarray, prices_last: bool, done: int = 0) -> Solve:
        if done:
            numbers[self.rounds[done - 1].left.diagonal] *= 1 + _RELATIVE_SHIFT
        if done < len(self.rounds):
            return self.rounds[done].factorise(numbers, lambda left: self._eliminate(left, prices_last, done + 1))
        order, places, fronts = self._ordered(prices_last)
        solve_ordered = fronts.factorise(numbers)
        return lambda right_side: solve_ordered(right_side[order])[places]


def _refined(matrix: sparse.csr_array, solve: Solve, right_side: np.ndarray) -> np.ndarray:
    """Generalised conjugate residuals, which unlike plain refinement also make up for a few lost pivots."""
    step, error = np.zeros_like(right_side), right_side.copy()
    goal = _ACCURACY * np.linalg.norm(right_side)
    found: list[tuple[np.ndarray, np.ndarray]] = []
    while len(found) < _REFINEMENTS and np.linalg.norm(error) > goal:
        direction = solve(error)
        image = matrix @ direction
        for earlier_direction, earlier_image in found:
            overlap = earlier_image @ image
            direction, image = direction - overlap * earlier_direction, image - overlap * earlier_image
        if not 0 < (size := np.linalg.norm(image)) < np.inf:
            break
        found.append((direction := direction / size, image := image / size))
        length = image @ error
        step, error = step + length * direction, error - length * image
    return step


def _cheap_pivots(structure: sparse.csr_array, barred: np.ndarray) -> np.ndarray:
    """Greedily by Markowitz's count, the fill that a pivot can cause."""
    has_diagonal = structure.diagonal() != 0
    in_row = np.diff(structure.indptr) - has_diagonal
    in_column = np.bincount(structure.indices, minlength=len(in_row)) - has_diagonal
    fill, touching = in_row * in_column, (structure + structure.T).tocsr()
    chosen, blocked = np.zeros_like(has_diagonal), barred | ~has_diagonal | (fill > _FILL_RATIO * (in_row + in_column))
    for variable in np.argsort(fill, kind="stable").tolist():
        if not blocked[variable]:
            chosen[variable] = True
            blocked[touching.indices[touching.indptr[variable] : touching.indptr[variable + 1]]] = True
    return chosen


def _minimum_degree(structure: sparse.csr_array, last: np.ndarray) -> np.ndarray:
    """SciPy gives out SuperLU's ordering only with a factorisation, so ask for one that drops everything."""
    if structure.shape[0] <= _DENSE_SIZE:
        return np.arange(structure.shape[0])
    symmetric = (structure + structure.T).tocsr()
    degrees = np.diff(symmetric.indptr)
    # Hubs would come last anyway, and they make the ordering slow.
    is_hub = (degrees > _HUB_RATIO * max(np.median(degrees), 1)) | (last & (last.sum() <= _MOST_POSTPONED))
    hubs, others = np.flatnonzero(is_hub), np.flatnonzero(~is_hub)
    if not len(others):
        return hubs
    symmetric = symmetric[others][:, others]
    dominant = (symmetric + sparse.diags_array(symmetric.sum(axis=1) + 1)).tocsc()
    settings = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    order = np.argsort(spilu(dominant, drop_tol=1.0, fill_factor=1.0, **settings).perm_c)
    return np.concatenate([others[order], hubs[np.argsort(degrees[hubs])]])
