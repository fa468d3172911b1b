"""Newton's method on the Fischer-Burmeister function, for problems whose central path turns back.

It may leave the bounds, and so passes where an interior method cannot; on large degenerate networks it is
much slower.
"""

from collections.abc import Iterator

import numpy as np

from parkopt.solvers.compile.problems import Square
from parkopt.solvers.compile.residuals import largest_error
from parkopt.solvers.complementarity.newton import NewtonSystem, SingularSystemError

_SMOOTHING = 1e-24
_MEMORY = 5  # a step must beat the worst of this many before it, which lets it leave a narrow valley


def semismooth_steps(problem: Square, system: NewtonSystem, start: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
    """Yield each point, put back within its bounds, with its error, until no step is possible."""
    algebra = problem.algebra
    point = start
    merits = []
    while True:
        inside = np.clip(point, problem.lower, problem.upper)
        error = largest_error(problem, inside)
        if not np.isfinite(error):
            return
        yield inside, error
        residual, by_point, by_value = _reformulated(problem, point)
        merits.append(residual @ residual)
        by_value = np.maximum(by_value, 1e-12)
        try:
            direction = system.factorise(algebra.jacobian(point), by_point / by_value)(-residual / by_value)
        except SingularSystemError:
            return
        for length in 0.5 ** np.arange(30):
            trial = _reformulated(problem, point + length * direction)[0]
            if trial @ trial <= max(merits[-_MEMORY:]) - 1e-4 * length * merits[-1]:
                point = point + length * direction
                break
        else:
            return


def _reformulated(problem: Square, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return reformulated(point - problem.lower, problem.upper - point, problem.algebra.values(point))


def reformulated(
    distance: np.ndarray, room: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the Fischer-Burmeister residuals, and their slopes in each variable and in its condition's value.

    The residuals are zero exactly at the solutions.

    `distance` and `room` are the variables' to their lower and upper bounds.
    """
    inner, by_room, by_value = _fischer_burmeister(room, -values)
    outer, by_distance, by_inner = _fischer_burmeister(distance, -inner)
    return outer, by_distance + by_inner * by_room, by_inner * by_value


def _fischer_burmeister(distance: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a smooth minimum of the two, and its slopes. Without a bound it is the value itself."""
    bounded = np.isfinite(distance)
    distance = np.where(bounded, distance, 0.0)
    radius = np.sqrt(distance**2 + value**2 + _SMOOTHING)
    return (
        np.where(bounded, distance + value - radius, value),
        np.where(bounded, 1 - distance / radius, 0.0),
        np.where(bounded, 1 - value / radius, 1.0),
    )
