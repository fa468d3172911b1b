"""Points strictly inside the bounds of a complementarity problem, and the first of them."""

from dataclasses import dataclass

import numpy as np

from parkopt.solvers.compile.definitions import restored
from parkopt.solvers.compile.problems import Square

_INSIDE_DOMAIN = 1e-30  # enough to keep the derivative of a root finite
_DEPTH_OF_TOTALS = 3  # totals of totals


@dataclass
class Iterate:
    """A point of an interior method, with a distance and a slack for each finite bound.

    Their product goes to zero along the path.

    The distance is kept apart from the point, where it would drown in the rounding of a bound like 2.5.
    """

    point: np.ndarray
    distance: np.ndarray
    slack: np.ndarray

    @property
    def mean_product(self) -> float:
        return float(self.distance @ self.slack) / max(len(self.slack), 1)

    def moved(self, direction: "Iterate", length: float = 1.0) -> "Iterate":
        """Return the iterate after a step of this length along `direction`."""
        return Iterate(
            self.point + length * direction.point,
            self.distance + length * direction.distance,
            self.slack + length * direction.slack,
        )

    def longest_step(self, direction: "Iterate") -> float:
        """Return the step length at which the first distance or slack reaches zero."""
        fastest = max(
            np.max(-direction.distance / self.distance, initial=0.0),
            np.max(-direction.slack / self.slack, initial=0.0),
        )
        return 1 / fastest if fastest > 0 else np.inf


def tied_distance(product: float) -> float:
    """Return the distance's part of a product, where a point has both factors at zero.

    It is the larger part, since flows are larger numbers than costs.
    """
    return float(np.sqrt(100 * product))


class Bounds:
    """The finite bounds as one list: bound b is on variable `index[b]`, below it if `sign[b]` is 1."""

    def __init__(self, problem: Square) -> None:
        self.problem = problem
        below = np.flatnonzero(np.isfinite(problem.lower))
        above = np.flatnonzero(np.isfinite(problem.upper))
        self.index = np.concatenate([below, above])
        self.sign = np.concatenate([np.ones(len(below)), -np.ones(len(above))])
        self.level = np.concatenate([problem.lower[below], problem.upper[above]])
        self.weight = problem.weights[self.index]
        self.exact = np.flatnonzero(problem.weights == 0)
        self.pull = self.sign * self.weight  # a condition's value for a unit of slack
        self.is_bounded = np.isfinite(problem.lower) | np.isfinite(problem.upper)
        # A variable that an equation decides has no barrier, but its declared domain says where it is defined.
        lower, upper = problem.domain
        self._totals = np.flatnonzero(~self.is_bounded & (np.isfinite(lower) | np.isfinite(upper)))
        self._domain = (
            np.where(self.is_bounded, problem.lower, lower + _INSIDE_DOMAIN),
            np.where(self.is_bounded, problem.upper, upper - _INSIDE_DOMAIN),
        )

    def into_domain(self, point: np.ndarray) -> np.ndarray:
        """Return the point clipped to where the model is defined."""
        return np.clip(point, *self._domain)

    def distances(self, point: np.ndarray) -> np.ndarray:
        """Return the point's distance from each bound."""
        return self.sign * (point[self.index] - self.level)

    def by_variable(self, by_bound: np.ndarray) -> np.ndarray:
        """Return, for each variable, the sum of the numbers of its bounds."""
        return np.bincount(self.index, by_bound, len(self.is_bounded))

    def infeasibility(self, at: Iterate, values: np.ndarray) -> np.ndarray:
        """Return the part of the conditions' values that the slacks do not account for."""
        return values - self.by_variable(self.pull * at.slack)

    def first_iterate(self, start: np.ndarray, spread: float) -> Iterate:
        """Move `start` inside, until each product is at least `spread` times their present mean.

        A condition that the start satisfies keeps its own value as slack, so that it stays satisfied.
        That matters where the problem is not monotone: outside, the Jacobian can turn singular.
        """
        point = self.into_domain(start)
        values = self.problem.algebra.values(point)
        if not np.isfinite(values).all():  # undefined on a bound, as a price is at zero output
            point = self._at_least_inside(point, np.ones(len(self.index)))
            values = self.problem.algebra.values(point)
        if not len(self.index):
            return Iterate(point, np.zeros(0), np.zeros(0))
        distance = self.distances(point)
        signed_value = self.sign * np.nan_to_num(values[self.index])
        typical = max(float(np.abs(signed_value).mean()), 1e-3)
        satisfied = (distance > 0) & (signed_value > 1e-4 * typical)
        slack = np.where(satisfied, signed_value, np.maximum(np.abs(signed_value), typical)) / self.weight
        product = spread * (float(np.mean(distance * np.abs(signed_value))) or typical)
        point = self._at_least_inside(point, product / slack)
        distance = self.distances(point)
        slack = np.where(satisfied, slack, np.maximum(slack, product / distance))
        return Iterate(self.totals_restored(point), distance, slack)

    def iterate_near(self, point: np.ndarray, product: float) -> Iterate:
        """Move a point that nearly solves the problem inside, so that no product is lower."""
        signed_value = self.sign * self.problem.algebra.values(point)[self.index] / self.weight
        point = self._at_least_inside(
            point, np.minimum(product / np.abs(signed_value), tied_distance(product) * self.weight)
        )
        distance = self.distances(point)
        return Iterate(self.totals_restored(point), distance, np.maximum(product / distance, signed_value))

    def totals_restored(self, point: np.ndarray) -> np.ndarray:
        """Return the point with the variables that have a domain recomputed, as a total follows its parts.

        One that lagged behind its equation would leave its domain as the parts shrink.
        """
        return restored(self.problem.algebra, self.into_domain(point), self._totals, _DEPTH_OF_TOTALS, self._domain)

    def _at_least_inside(self, point: np.ndarray, margin: np.ndarray) -> np.ndarray:
        width = (self.problem.upper - self.problem.lower)[self.index]
        margin = np.minimum(np.maximum(margin, 1e-10 * (1 + np.abs(self.level))), width / 2)
        return point + self.by_variable(self.sign * np.maximum(margin - self.distances(point), 0.0))
