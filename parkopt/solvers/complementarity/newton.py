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
_SAFE_DIAGONAL = 1e-6
_MOST_ENTRIES_FOR_PIVOTING = 100_000
# A bounded variable's diagonal can be tiny. After the flows, a second layer of such pivots (the prices)
# would lose all digits, so those wait for the fronts, where rows can be exchanged, or else for the last front.
_ROUNDS_WITH_BOUNDS = 2
_MOST_POSTPONED = 2000
_REFINEMENTS = 8  # iterations of `_refined`
_ACCURACY = 1e-10  # the relative error that a solve aims at
_GOOD_ENOUGH = 1e-8  # the relative error above which the next safer factorisation is tried
_ROUNDS = 4  # of elimination before the fronts
_LEAST_ELIMINATED = 0.1  # share of the variables; a round with fewer pivots ends the rounds
_FILL_RATIO = 16  # the most fill that a pivot may cause, per entry in its row and column
_DENSE_SIZE = 100  # a matrix of up to so many rows is treated as dense
_HUB_RATIO = 6  # a hub has so many times the usual number of neighbours
_FEW_OTHERS = 6  # neighbours that are no hubs
_WORTH_FRONTS = 40_000  # entries; a smaller matrix goes to SuperLU
_WORTH_COMPILING = 200_000  # entries


class SingularSystemError(ArithmeticError):
    """The Newton system is singular or not finite."""


class NewtonSystem:
    """A plan for factorising the Newton matrices of one sparsity pattern.

    A few rounds eliminate variables that cause little fill and do not touch each other: in a network first the flows,
    then most nodes. The rest goes to dense fronts.
    """

    def __init__(self, pattern: sparse.csr_array, bounded: np.ndarray) -> None:
        if not pattern.has_canonical_format:
            raise ValueError("a Jacobian's entries must be in order, and each in a place of its own")
        structure = sparse.csr_array((np.ones(pattern.nnz, dtype=bool), pattern.indices, pattern.indptr), pattern.shape)
        self._pattern = left = Pattern.with_diagonal(structure)
        self._is_own = np.ones(left.count, dtype=bool)
        is_large = pattern.nnz > _WORTH_COMPILING
        self._is_own[left.diagonal] = structure.diagonal()
        structure = (structure + sparse.diags_array(bounded, dtype=bool)).tocsr()
        is_price = bounded & ~(structure @ ~structure.diagonal())  # a flow's condition holds a multiplier
        self.rounds: list[Pivots] = []
        # A variable that depends on nothing and touches most others would bar them all from its round.
        is_alone = (np.diff(structure.indptr) == 1) & (structure.diagonal() != 0)
        in_column = np.bincount(structure.indices, minlength=len(bounded))
        constants = is_alone & (in_column > _LEAST_ELIMINATED * len(bounded))
        for number in range(-1 if constants.any() else 0, _ROUNDS):  # round -1 is for those alone
            if structure.shape[0] <= _DENSE_SIZE:
                break
            if number < 0:
                is_pivot = constants
            else:
                barred = is_price | bounded if number >= _ROUNDS_WITH_BOUNDS else is_price
                is_pivot = _cheap_pivots(structure, barred, is_large=is_large)
                if is_pivot.mean() < _LEAST_ELIMINATED:
                    break
            first = np.flatnonzero(is_pivot)
            rest = np.flatnonzero(~is_pivot)
            structure = structure[rest][:, rest] + structure[rest][:, first] @ structure[first][:, rest]
            before = left
            left = Pattern.with_diagonal(structure)
            self.rounds.append(Pivots(before, is_pivot, left, is_large=is_large))
            bounded = bounded[rest]
            is_price = is_price[rest]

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
        """Return a function that solves systems with `jacobian` plus `diagonal`.

        It takes the right side, and may be given the relative error that it is allowed. Where a solve comes out
        inaccurate, the factors are made again by the next safer method.
        """
        numbers = np.zeros(self._pattern.count)
        on_diagonal = self._pattern.diagonal
        numbers[self._is_own] = jacobian.data
        numbers[on_diagonal] += diagonal + _LEAST_DIAGONAL
        if not np.isfinite(numbers).all():
            raise SingularSystemError("the derivatives are not finite")
        matrix = self._pattern.filled(numbers)
        methods = [
            lambda: self._eliminate(numbers, False),
            lambda: self._eliminate(numbers, True),
            lambda: self._eliminate(numbers + _SAFE_DIAGONAL * np.bincount(on_diagonal, minlength=len(numbers)), True),
        ]
        if matrix.nnz <= _MOST_ENTRIES_FOR_PIVOTING:
            methods.append(lambda: splu(matrix.tocsc()).solve)
        factors: Solve | None = None

        def solve(right_side: np.ndarray, accuracy: float = _ACCURACY) -> np.ndarray:
            nonlocal factors
            best = np.zeros_like(right_side)
            least_error = np.linalg.norm(right_side)
            while True:
                if factors is not None:
                    step = _refined(matrix, factors, right_side, accuracy)
                    error = np.linalg.norm(right_side - matrix @ step)
                    if error <= least_error:
                        best = step
                        least_error = error
                    if least_error <= max(_GOOD_ENOUGH, accuracy) * np.linalg.norm(right_side) or not methods:
                        return best
                elif not methods:
                    raise SingularSystemError("the Newton system is singular")
                with suppress(RuntimeError):  # exactly singular
                    factors = methods.pop(0)()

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
    """Return a function that factorises by SuperLU in the given order.

    On a small matrix that is as fast as fronts, and needs no planning.
    """
    by_column = np.lexsort((rows, columns))
    pattern = rows[by_column], np.searchsorted(columns[by_column], np.arange(size + 1)).astype(np.int32)
    settings = {"permc_spec": "NATURAL", "diag_pivot_thresh": 1e-6, "options": {"SymmetricMode": True, "Equil": False}}
    return lambda numbers: splu(sparse.csc_array((numbers[by_column], *pattern), (size, size)), **settings).solve


def _refined(matrix: sparse.csr_array, solve: Solve, right_side: np.ndarray, accuracy: float) -> np.ndarray:
    """Solve by generalised conjugate residuals, which unlike plain refinement also make up for a few lost pivots."""
    step = np.zeros_like(right_side)
    error = right_side.copy()
    goal = accuracy * np.linalg.norm(right_side)
    found: list[tuple[np.ndarray, np.ndarray]] = []
    while len(found) < _REFINEMENTS and np.linalg.norm(error) > goal:
        direction = solve(error)
        image = matrix @ direction
        for earlier_direction, earlier_image in found:
            overlap = earlier_image @ image
            direction = direction - overlap * earlier_direction
            image = image - overlap * earlier_image
        size = np.linalg.norm(image)
        if not 0 < size < np.inf:
            break
        direction = direction / size
        image = image / size
        found.append((direction, image))
        length = image @ error
        step = step + length * direction
        error = error - length * image
    return step


def _cheap_pivots(structure: sparse.csr_array, barred: np.ndarray, *, is_large: bool) -> np.ndarray:
    """Return a mask of pivots that do not touch each other, chosen greedily by Markowitz's count of their fill."""
    has_diagonal = structure.diagonal() != 0
    in_row = np.diff(structure.indptr) - has_diagonal
    in_column = np.bincount(structure.indices, minlength=len(in_row)) - has_diagonal
    fill = in_row.astype(np.int64) * in_column
    touching = (structure + structure.T).tocsr()
    is_cheap = fill <= _FILL_RATIO * (in_row + in_column)
    degrees = np.diff(touching.indptr)
    if is_large:  # hubs, such as the links of long diversions, will all touch each other anyway
        is_hub = degrees > _HUB_RATIO * degrees.mean()
        is_cheap |= ~is_hub & (touching @ (~is_hub).astype(np.int32) <= _FEW_OTHERS)
    chosen = np.zeros_like(has_diagonal)
    blocked = barred | ~has_diagonal | ~is_cheap
    for variable in np.argsort(fill, kind="stable").tolist():
        if not blocked[variable]:
            chosen[variable] = True
            blocked[touching.indices[touching.indptr[variable] : touching.indptr[variable + 1]]] = True
    return chosen


def _minimum_degree(structure: sparse.csr_array, last: np.ndarray) -> np.ndarray:
    """Return an approximate minimum degree ordering, with the hubs and those in the mask `last` at the end."""
    if structure.shape[0] <= _DENSE_SIZE:
        return np.arange(structure.shape[0])
    symmetric = (structure + structure.T).tocsr()
    degrees = np.diff(symmetric.indptr)
    # Hubs would come last anyway, and they make the ordering slow.
    is_hub = (degrees > _HUB_RATIO * max(np.median(degrees), 1)) | (last & (last.sum() <= _MOST_POSTPONED))
    hubs = np.flatnonzero(is_hub)
    others = np.flatnonzero(~is_hub)
    if not len(others):
        return hubs
    symmetric = symmetric[others][:, others]
    symmetric.sort_indices()
    columns = np.arange(len(others)).astype(object)[symmetric.indices].tolist()  # one object for each number
    order = casadi.Sparsity(*symmetric.shape, symmetric.indptr.tolist(), columns).amd()
    return np.concatenate([others[order], hubs[np.argsort(degrees[hubs])]])
