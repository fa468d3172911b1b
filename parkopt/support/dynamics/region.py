"""The decisions that linear limits allow, from which a search takes its starts and its moves."""

from dataclasses import dataclass
from fractions import Fraction
from math import ceil, gcd, lcm

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from parkopt.errors import InputError

_TOLERANCE = 1e-7  # of a constraint, a bound or integrality


@dataclass
class Region:
    """The polyhedron `sides[0] <= matrix @ x <= sides[1]` within `bounds`. The first `count` of x are the decisions."""

    count: int
    matrix: np.ndarray
    sides: np.ndarray
    bounds: np.ndarray
    is_integer: np.ndarray

    def __post_init__(self) -> None:
        # The constraints on the decisions alone.
        alone = ~self.matrix[:, self.count :].any(axis=1)
        self.rows = self.matrix[alone, : self.count]
        self.row_sides = self.sides[:, alone]
        is_fixed = (self.bounds[0] == self.bounds[1])[: self.count]
        self._equations = np.vstack([self.rows[self.row_sides[0] == self.row_sides[1]], np.eye(self.count)[is_fixed]])

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Return whether each point lies inside, as far as the constraints on the decisions alone can tell."""
        values = np.hstack([points @ self.rows.T, points])
        lower, upper = np.hstack([self.row_sides, self.bounds[:, : self.count]])
        is_whole = (np.abs(points - points.round()) * self.is_integer[: self.count] <= _TOLERANCE).all(axis=1)
        return ((lower - _TOLERANCE <= values) & (values <= upper + _TOLERANCE)).all(axis=1) & is_whole

    def nearest(self, point: np.ndarray) -> np.ndarray:
        """Return the point inside that is nearest in the 1-norm, or the point itself if the region is empty."""
        count = self.count
        height, width = self.matrix.shape
        chosen = np.eye(count, width)
        identity = np.eye(count)
        no_limit = np.full(count, np.inf)
        answer = milp(
            np.append(np.zeros(width), np.ones(count)),
            constraints=LinearConstraint(
                np.block([[self.matrix, np.zeros((height, count))], [chosen, identity], [-chosen, identity]]),
                np.concatenate([self.sides[0], point, -point]),
                np.concatenate([self.sides[1], no_limit, no_limit]),
            ),
            bounds=Bounds(np.append(self.bounds[0], np.zeros(count)), np.append(self.bounds[1], no_limit)),
            integrality=np.append(self.is_integer, np.zeros(count)),
        )
        if not answer.success:
            return point
        return np.where(self.is_integer[:count], answer.x[:count].round(), answer.x[:count])

    def with_nearest(self, points: np.ndarray, most: int) -> np.ndarray:
        """Return the points, and the projections of at most `most`, evenly spread, of those that may lie outside."""
        outside = points if len(self.rows) < len(self.matrix) else points[~self.contains(points)]
        stride = max(ceil(len(outside) / most), 1)
        return np.vstack([points, *map(self.nearest, outside[::stride])])

    def allowed_moves(self, moves: np.ndarray) -> np.ndarray:
        """Return those of the moves that change something and keep every equation."""
        return moves[(np.abs(moves @ self._equations.T) <= _TOLERANCE).all(axis=1) & moves.any(axis=1)]

    def basic_moves(self) -> np.ndarray:
        """Return a lattice basis of the integer moves that keep every equation: all others can be made from these."""
        moves = np.eye(self.count, dtype=int).tolist()
        for equation in map(whole_multiple, self._equations):
            effects = [sum(map(int.__mul__, equation, move)) for move in moves]
            while np.count_nonzero(effects) > 1:
                changing = sorted((abs(effect), place) for place, effect in enumerate(effects) if effect)
                least = changing[0][1]
                for _, place in changing[1:]:  # Euclid's algorithm, on the moves
                    times = effects[place] // effects[least]
                    effects[place] -= times * effects[least]
                    moves[place] = [own - times * other for own, other in zip(moves[place], moves[least], strict=True)]
            moves = [move for move, effect in zip(moves, effects, strict=True) if not effect]
        return self.allowed_moves(np.array(moves, dtype=float).reshape(-1, self.count))

    def whole_points(self, most: int) -> np.ndarray:
        """Return all integer points of the region, and perhaps some that only the user's own variables rule out."""
        with np.errstate(invalid="ignore"):
            ends = np.sort(np.nan_to_num(self.matrix * self.bounds[:, None], posinf=np.inf, neginf=-np.inf), axis=0)
        points = np.zeros((1, 0))
        for column in range(self.count):
            lower, upper = (np.full(len(points), end) for end in self.bounds[:, column])
            for row in np.flatnonzero(self.matrix[:, column]).tolist():
                room = self.sides[:, row] - ends[::-1, row, column + 1 :].sum(axis=1)
                reach = np.sort((room[:, None] - points @ self.matrix[row, :column]) / self.matrix[row, column], axis=0)
                lower = np.maximum(lower, reach[0])
                upper = np.minimum(upper, reach[1])
            lower = np.ceil(lower - _TOLERANCE)
            counts = (np.floor(upper + _TOLERANCE) - lower + 1).clip(min=0)
            if counts.sum() > most:
                raise InputError(f'method: over {most:,} allocations are too many to enumerate; use "search"')
            counts = counts.astype(int)
            values = np.arange(counts.sum()) + np.repeat(lower - (counts.cumsum() - counts), counts)
            points = np.column_stack([np.repeat(points, counts, axis=0), values])
        return points


def whole_multiple(numbers: np.ndarray) -> list[int]:
    """Return the least integers in the same proportions as `numbers`, or nearly."""
    size = np.abs(numbers).max() or 1.0
    fractions = [Fraction(number / size).limit_denominator(1000) for number in numbers.tolist()]
    whole = [int(each * lcm(*(other.denominator for other in fractions))) for each in fractions]
    return [each // (gcd(*whole) or 1) for each in whole]
