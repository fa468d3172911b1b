"""A block-triangular problem as a series of small ones, such as the hours of a day, each after those that it needs."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from parkopt.solvers import deadline
from parkopt.solvers.compile.algebra import Algebra
from parkopt.solvers.compile.definitions import restored
from parkopt.solvers.compile.problems import Square
from parkopt.solvers.compile.residuals import largest_error
from parkopt.solvers.outcome import Outcome, Progress

_LARGEST_SHARE = 0.5
_MOST_STAGES = 2000


def stages_of(problem: Square, largest_share: float = _LARGEST_SHARE) -> list[np.ndarray]:
    """Return the places of each stage's pairs, in the order of solving; no stages if one block is most of the problem.

    The blocks are the strongly connected components of the Jacobian. A stage's blocks are independent.
    """
    pattern = problem.algebra.pattern()
    count, block = connected_components(pattern, connection="strong")
    if np.bincount(block).max(initial=0) > largest_share * len(block):
        return []
    rows, columns = (block[each] for each in pattern.tocoo().coords)
    across = rows != columns
    successors = sparse.csr_array((np.ones(across.sum()), (columns[across], rows[across])), (count, count))
    in_degree = np.bincount(successors.indices, minlength=count)
    level = np.zeros(count, dtype=int)
    ready = np.flatnonzero(in_degree == 0)
    depth = 0
    while len(ready):
        level[ready] = depth
        depth += 1
        fed, times = np.unique(successors[ready].indices, return_counts=True)
        in_degree[fed] -= times
        ready = fed[in_degree[fed] == 0]
    stage = level[block] * min(depth, _MOST_STAGES) // max(depth, 1)
    order = np.argsort(stage, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(stage[order])) + 1) if depth > 1 else []


def solve_in_stages(
    problem: Square, stages: list[np.ndarray], solve: Callable[[Square], Outcome], tolerance: float, progress: Progress
) -> Outcome:
    """Solve the stages one after another. If one fails, the problem is left at its start."""
    point = problem.point()
    history = []
    try:
        for number, places in enumerate(stages, start=1):
            deadline.check()
            stage = _Stage(problem, places, point)
            error = stage.substitute()
            if error <= tolerance:
                history.append(error)
            else:
                stage.store(point[places])
                outcome = solve(stage)
                if not outcome.converged:
                    return Outcome(False, f"block {number} of {len(stages)} {outcome.message}", outcome.history)
                history += outcome.history
            point[places] = stage.point()
            progress(f"block {number} of {len(stages)}, residual {history[-1]:.1e}")
    except deadline.OutOfTimeError:
        problem.store(point)
        raise
    problem.store(point)
    return Outcome(True, "converged", history)


class _Stage:
    """Some pairs of a problem, with all other variables at `point`."""

    def __init__(self, whole: Square, places: np.ndarray, point: np.ndarray) -> None:
        self.lower = whole.lower[places]
        self.upper = whole.upper[places]
        self.weights = whole.weights[places]
        self.domain = whole.domain[0][places], whole.domain[1][places]
        self.algebra: Algebra = whole.algebra.holding_others(places, point)
        self._point = point[places]

    def point(self) -> np.ndarray:
        return self._point

    def store(self, point: np.ndarray) -> None:
        self._point = point

    def substitute(self) -> float:
        """Take the one step that solves equations of the form `x == formula`. Return the error that is left."""
        with np.errstate(all="ignore"):
            self._point = restored(self.algebra, self._point, np.arange(len(self._point)), 1, self.domain)
            return largest_error(self, self._point)
