"""Newton systems (J + diagonal) step = right side, for many Jacobians of one pattern."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache

import casadi
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from parkopt.solvers.compile.patterns import Pattern
from parkopt.solvers.complementarity.frontal import FrontalSolver
from parkopt.solvers.complementarity.pivots import Pivots, Solve
from parkopt.solvers.garbage_collection import release_freed_memory

# Both keep the pivots on the diagonal, where the ordering put them, when the barrier terms span 30 orders.
_LEAST_DIAGONAL = 1e-10
_RELATIVE_SHIFT = 1e-14
_SAFE_DIAGONAL, _MOST_ENTRIES_FOR_PIVOTING = 1e-6, 100_000
# A bounded variable's diagonal can be tiny. After the flows, a second layer of such pivots (the prices)
# would lose all digits, so those wait for the fronts, where rows can be exchanged, or else for the last front.
_ROUNDS_WITH_BOUNDS, _MOST_POSTPONED = 2, 2000
_REFINEMENTS, _ACCURACY, _GOOD_ENOUGH = 8, 1e-10, 1e-8
_ROUNDS, _LEAST_YIELD, _FILL_RATIO, _DENSE_SIZE, _HUB_RATIO = 4, 0.1, 16, 100, 6
_FEW_OTHERS = 6  # neighbours that are no hubs
_WORTH_FRONTS, _WORTH_COMPILING = 40_000, 200_000  # entries


class SingularSystemError(ArithmeticError):
    pass


class NewtonSystem:
    """In a few rounds, eliminates variables that cause little fill and do not touch
    each other: in a network first the flows, then most nodes. The rest goes to dense fronts."""

    def __init__(self, pattern: sparse.csr_array, bounded: np.ndarray) -> None:
        if not pattern.has_canonical_format:
            raise ValueError("a Jacobian's entries must be in order, and each in a place of its own")
        structure = sparse.csr_array((np.ones(pattern.nnz, dtype=bool), pattern.indices, pattern.indptr), pattern.shape)
        self._pattern = left = Pattern.with_diagonal(structure)
        self._is_own, is_large = np.ones(left.count, dtype=bool), pattern.nnz > _WORTH_COMPILING
        self._is_own[left.diagonal] = structure.diagonal()
        structure = (structure + sparse.diags_array(bounded, dtype=bool)).tocsr()
        is_price = bounded & ~(structure @ ~structure.diagonal())  # a flow's condition holds a multiplier
        self.rounds: list[Pivots] = []
        # A variable that depends on nothing and touches most others would bar them all from its round.
        is_alone = (np.diff(structure.indptr) == 1) & (structure.diagonal() != 0)
        settings = is_alone & (np.bincount(structure.indices, minlength=len(bounded)) > _LEAST_YIELD * len(bounded))
        done = -int(settings.any())
        while structure.shape[0] > _DENSE_SIZE and done < _ROUNDS:
            barred = is_price | bounded & (done >= _ROUNDS_WITH_BOUNDS)
            goes = settings if done < 0 else _cheap_pivots(structure, barred, is_large=is_large)
            if done >= 0 and goes.mean() < _LEAST_YIELD:
                break
            done += 1
            first, rest = np.flatnonzero(goes), np.flatnonzero(~goes)
            structure = structure[rest][:, rest] + structure[rest][:, first] @ structure[first][:, rest]
            self.rounds.append(Pivots(left, goes, left := Pattern.with_diagonal(structure), is_large=is_large))
            bounded, is_price = bounded[rest], is_price[rest]

        @cache
        def ordered(prices_last: bool) -> tuple[np.ndarray, np.ndarray, Callable[[np.ndarray], Solve]]:
            order = _minimum_degree(left.filled(np.ones(left.count, dtype=bool)), bounded & prices_last)
            places = np.argsort(order)
            entries = (places.astype(np.int32)[each] for each in (left.rows, left.columns))
            if not prices_last and len(order) > _DENSE_SIZE and left.count < _WORTH_FRONTS:
                return order, places, _by_superlu(len(order), *entries)
            return order, places, FrontalSolver(len(order), *entries, is_large=is_large).factorise

        self._ordered = ordered
        if is_large:  # planned now, its temporary arrays do not come on top of the first factors
            release_freed_memory()
            ordered(False)
            release_freed_memory()

    def factorise(self, jacobian: sparse.csr_array, diagonal: np.ndarray) -> Callable[..., np.ndarray]:
        """Where a solve comes out inaccurate, the factors are made again in the next safer way.

        A solve takes the right side, and may be given the relative error that it is allowed."""
        numbers, on_diagonal = np.zeros(self._pattern.count), self._pattern.diagonal
        numbers[self._is_own] = jacobian.data
        numbers[on_diagonal] += diagonal + _LEAST_DIAGONAL
        if not np.isfinite(numbers).all():
            raise SingularSystemError("the derivatives are not finite")
        matrix = self._pattern.filled(numbers)
        ways = [
            lambda: self._eliminate(numbers, False),
            lambda: self._eliminate(numbers, True),
            lambda: self._eliminate(numbers + _SAFE_DIAGONAL * np.bincount(on_diagonal, minlength=len(numbers)), True),
            *([lambda: splu(matrix.tocsc()).solve] if matrix.nnz <= _MOST_ENTRIES_FOR_PIVOTING else []),
        ]
        factors: list[Solve | None] = [None]

        def solve(right_side: np.ndarray, accuracy: float = _ACCURACY) -> np.ndarray:
            best, least_error = np.zeros_like(right_side), np.linalg.norm(right_side)
            while True:
                if factors[0] is not None:
                    step = _refined(matrix, factors[0], right_side, accuracy)
                    if (error := np.linalg.norm(right_side - matrix @ step)) <= least_error:
                        best, least_error = step, error
                    if least_error <= max(_GOOD_ENOUGH, accuracy) * np.linalg.norm(right_side) or not ways:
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
        order, places, factorise = self._ordered(prices_last)
        solve_ordered = factorise(numbers)
        return lambda right_side: solve_ordered(right_side[order])[places]


def _by_superlu(size: int, rows: np.ndarray, columns: np.ndarray) -> Callable[[np.ndarray], Solve]:
    """In the given order. It is as fast as fronts on a small matrix, and needs no planning."""
    by_column = np.lexsort((rows, columns))
    pattern = rows[by_column], np.searchsorted(columns[by_column], np.arange(size + 1)).astype(np.int32)
    settings = {"permc_spec": "NATURAL", "diag_pivot_thresh": 1e-6, "options": {"SymmetricMode": True, "Equil": False}}
    return lambda numbers: splu(sparse.csc_array((numbers[by_column], *pattern), (size, size)), **settings).solve


def _refined(matrix: sparse.csr_array, solve: Solve, right_side: np.ndarray, accuracy: float) -> np.ndarray:
    """Generalised conjugate residuals, which unlike plain refinement also make up for a few lost pivots."""
    step, error = np.zeros_like(right_side), right_side.copy()
    goal = accuracy * np.linalg.norm(right_side)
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


def _cheap_pivots(structure: sparse.csr_array, barred: np.ndarray, *, is_large: bool) -> np.ndarray:
    """Greedily by Markowitz's count, the fill that a pivot can cause."""
    has_diagonal = structure.diagonal() != 0
    in_row = np.diff(structure.indptr) - has_diagonal
    in_column = np.bincount(structure.indices, minlength=len(in_row)) - has_diagonal
    fill, touching = in_row.astype(np.int64) * in_column, (structure + structure.T).tocsr()
    is_cheap, degrees = fill <= _FILL_RATIO * (in_row + in_column), np.diff(touching.indptr)
    if is_large:  # hubs, such as the links of long diversions, will all touch each other anyway
        is_hub = degrees > _HUB_RATIO * degrees.mean()
        is_cheap |= ~is_hub & (touching @ (~is_hub).astype(np.int32) <= _FEW_OTHERS)
    chosen, blocked = np.zeros_like(has_diagonal), barred | ~has_diagonal | ~is_cheap
    for variable in np.argsort(fill, kind="stable").tolist():
        if not blocked[variable]:
            chosen[variable] = True
            blocked[touching.indices[touching.indptr[variable] : touching.indptr[variable + 1]]] = True
    return chosen


def _minimum_degree(structure: sparse.csr_array, last: np.ndarray) -> np.ndarray:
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
    symmetric.sort_indices()
    columns = np.arange(len(others)).astype(object)[symmetric.indices].tolist()  # one object for each number
    order = casadi.Sparsity(*symmetric.shape, symmetric.indptr.tolist(), columns).amd()
    return np.concatenate([others[order], hubs[np.argsort(degrees[hubs])]])
