"""A block-triangular problem as a series of small ones, such as the hours of a day, each after those that it needs."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from parkopt.solvers import deadline
from parkopt.solvers.compile.algebra import Algebra
from parkopt.solvers.compile.definitions import restored
from parkopt.solvers.compile.problems import Square
from parkopt.solvers.compile.residuals import pair_errors
from parkopt.solvers.outcome import Outcome, Progress

_LARGEST_SHARE, _MOST_STAGES = 0.5, 2000


def stages_of(problem: Square, largest_share: float = _LARGEST_SHARE) -> list[np.ndarray]:
    """The places of each stage's pairs; none if one block is most of the problem. A stage's blocks are independent."""
    pattern = problem.algebra.pattern()
    count, block = connected_components(pattern, connection="strong")
    if np.bincount(block).max(initial=0) > largest_share * len(block):
        return []
    rows, columns = (block[each] for each in pattern.tocoo().coords)
    across = rows != columns
    feeds = sparse.csr_array((np.ones(across.sum()), (columns[across], rows[across])), (count, count))
    waits_for, level = np.bincount(feeds.indices, minlength=count), np.zeros(count, dtype=int)
    ready, depth = np.flatnonzero(waits_for == 0), 0
    while len(ready):
        level[ready], depth = depth, depth + 1
        fed, times = np.unique(feeds[ready].indices, return_counts=True)
        waits_for[fed] -= times
        ready = fed[waits_for[fed] == 0]
    stage = level[block] * min(depth, _MOST_STAGES) // max(depth, 1)
    order = np.argsort(stage, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(stage[order])) + 1) if depth > 1 else []


def solve_in_stages(
    problem: Square, stages: list[np.ndarray], solve: Callable[[Square], Outcome], tolerance: float, progress: Progress
) -> Outcome:
    """If a stage fails, the problem is left at its start."""
    point, history = problem.point(), []
    try:
        for number, places in enumerate(stages, start=1):
            deadline.check()
            stage = _Stage(problem, places, point)
            if (error := stage.substitute()) <= tolerance:
                history.append(error)
            else:
                stage.store(point[places])
                if not (outcome := solve(stage)).converged:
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
        self.lower, self.upper, self.weights = whole.lower[places], whole.upper[places], whole.weights[places]
        self.domain = whole.domain[0][places], whole.domain[1][places]
        self.algebra: Algebra = whole.algebra.holding_others(places, point)
        self._point = point[places]

    def point(self) -> np.ndarray:
        return self._point

    def store(self, point: np.ndarray) -> None:
        self._point = point

    def substitute(self) -> float:
        """One step solves equations of the form `x == formula`. Returns the error that is left."""
        with np.errstate(all="ignore"):
            self._point = point = restored(self.algebra, self._point, np.arange(len(self._point)), 1, self.domain)
            values = self.algebra.values(point)
            return float(np.max(pair_errors(self, point, values, self.algebra.jacobian(point))))
