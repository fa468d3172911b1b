"""A response for followers whose conditions are smooth and come in stages, such as the hours of a day.

Each stage is solved by Newton's method from the last solution, which takes a few steps where a path takes dozens.
Slopes come from one pass back through the stages' factors.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from parkopt.solvers import deadline
from parkopt.solvers.compile.algebra import Algebra
from parkopt.solvers.compile.problems import Equilibrium
from parkopt.solvers.complementarity.bilevel import Response
from parkopt.solvers.complementarity.blocks import stages_of
from parkopt.solvers.complementarity.schur import SchurFactors
from parkopt.solvers.complementarity.semismooth import reformulated
from parkopt.solvers.threads import one_thread

_TOLERANCE = 1e-10
_MOST_STEPS = 80
_HALVINGS = 25  # of a step, in the line search
_MEMORY = 3  # a step must beat the worst of this many before it
_REUSE_FACTORS_BELOW = 0.4  # the share of the error that a step with old factors may leave
_AT_BOUND = 1e-7
_ROWS_AT_ONCE = 32  # outcomes whose derivatives are held as one dense array


class _Stage:
    def __init__(self, problem: Equilibrium, places: np.ndarray) -> None:
        self.places = places
        self._size = len(places)
        self._algebra, self.others = problem.algebra.rows_at(places)
        self._lower = problem.lower[places]
        self._upper = problem.upper[places]
        self._domain = problem.domain[0][places], problem.domain[1][places]
        layers = _layers(self._algebra, problem.weights[places] == 0)
        self._layers = [(np.flatnonzero(layer), self._algebra.only(layer)) for layer in layers]
        self._conditions = self._algebra.only(sum(layers, np.zeros(self._size)) == 0)
        self.factors: SchurFactors | None = None

    def solve(self, point: np.ndarray, tolerance: float) -> float | None:
        """Solve for the stage's variables in `point`, in place. Return the error that is left, or None on failure."""
        here, residual = self._with_definitions_solved(np.concatenate([point[self.places], point[self.others]]))
        merits = []
        for _ in range(_MOST_STEPS):
            merit = residual @ residual
            if not np.isfinite(merit):
                return None
            error = float((np.abs(residual) / np.maximum(np.abs(here[: self._size]), 1)).max())
            if error <= tolerance:
                point[self.places] = here[: self._size].clip(self._lower, self._upper)
                return error
            merits.append(merit)
            fresh = self.factors is None
            if fresh:
                self.factors = self._newton_factors(here)
            if self.factors is None:
                return None
            step = np.append(self.factors.step(residual), np.zeros(len(self.others)))
            for length in 0.5 ** np.arange(_HALVINGS if fresh else 1):
                there, left = self._with_definitions_solved(here + length * step)
                allowed = max(merits[-_MEMORY:]) - 1e-4 * length * merit if fresh else merit
                if left @ left <= allowed:
                    here = there
                    residual = left
                    break
            else:
                if fresh:
                    return None
            if not residual @ residual <= _REUSE_FACTORS_BELOW**2 * merit:
                self.factors = None
        return None

    def factors_at(self, point: np.ndarray) -> SchurFactors | None:
        return self._newton_factors(np.concatenate([point[self.places], point[self.others]]))

    def _newton_factors(self, here: np.ndarray) -> SchurFactors | None:
        _, by_point, by_value = self._reformulated(here)
        return self._factorised(self._algebra.jacobian(here), by_point, by_value)

    def _with_definitions_solved(self, here: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Clip `here` to the domains and solve each definition for its variable. Return it, and the residual there."""
        here[: self._size] = here[: self._size].clip(*self._domain)
        for layer, definitions in self._layers:
            here[layer] = 0.0  # a difference would lose the digits of a tiny value
            here[layer] = -definitions.values(here)[layer]
        return here, self._reformulated(here)[0]

    def _reformulated(self, here: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        own = here[: self._size]
        return reformulated(own - self._lower, self._upper - own, self._conditions.values(here))

    def _factorised(
        self, jacobian: sparse.csr_array, by_point: np.ndarray, by_value: np.ndarray
    ) -> SchurFactors | None:
        try:
            return SchurFactors(jacobian[:, : self._size], [layer for layer, _ in self._layers], by_point, by_value)
        except np.linalg.LinAlgError:
            return None

    def adjoint(self, point: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None:
        """Return the stage's adjoint map, or None if its Jacobian is singular.

        It takes slopes in the stage's variables, a column for each outcome, to what they add to those in `others`.
        """
        here = np.concatenate([point[self.places], point[self.others]])
        is_held = np.minimum(here[: self._size] - self._lower, self._upper - here[: self._size]) <= _AT_BOUND
        jacobian = self._algebra.jacobian(here)
        if (factors := self._factorised(jacobian, 1.0 * is_held, 1.0 - is_held)) is None:
            return None
        coupling = (sparse.diags_array(is_held - 1.0) @ jacobian[:, self._size :]).T.tocsr()
        return lambda slopes: coupling @ factors.multipliers(slopes)


def _layers(algebra: Algebra, is_definition: np.ndarray) -> list[np.ndarray]:
    """Return masks of the definitions, each after those it needs. One that needs itself is left to Newton's method."""
    size = algebra.shape[0]
    layers = []
    is_nonlinear = np.zeros(size, dtype=bool)
    for batch in algebra.batches:
        is_nonlinear[batch.rows[(batch.columns == batch.rows[:, None]).any(axis=1)]] = True
    waiting = is_definition & ~is_nonlinear & (algebra.linear.diagonal() == 1)
    needs = algebra.pattern()[:, :size].astype(float)
    while (ready := waiting & (needs @ waiting == 1)).any():
        layers.append(ready)
        waiting &= ~ready
    return layers


class StagewiseResponse(Response):
    """A `Response` that solves stage by stage with Newton's method, and differentiates by adjoints.

    `point` is the last solution, and `history` the errors that its stages were left with.
    """

    tolerance = _TOLERANCE
    _checkpoint: tuple[np.ndarray, np.ndarray | None, list[SchurFactors | None]] | None = None

    def fall_back(self, problem: Equilibrium) -> bool:
        """Solve in some other way where Newton's method failed, and return whether that worked. For subclasses."""
        return False

    def prepared(self, problem: Equilibrium) -> Equilibrium:
        self.point = problem.point()
        self.history = list[float]()
        self._solved_for: np.ndarray | None = None
        self._adjoints: list[Callable[[np.ndarray], np.ndarray] | None] | None = None
        return problem

    @cached_property
    def _stages(self) -> list[_Stage]:
        stages = stages_of(self.problem, largest_share=1.0) or [np.arange(len(self.point))]
        without_pins = [np.setdiff1d(each, self.pins) for each in stages]
        return [_Stage(self.problem, places) for places in without_pins if len(places)]

    def __call__(self, decisions: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        if not self.move_to(decisions):
            return None
        slopes = self.slopes(self._outcomes)
        return None if slopes is None else (self._outcomes.values(self.point), slopes)

    def move_to(self, decisions: np.ndarray) -> bool:
        """Solve for these decisions, and return whether that worked. If not, `point` stays as it was."""
        self.problem.algebra.constants[self.pins] = -decisions
        if self._solved_for is not None and np.array_equal(decisions, self._solved_for):
            return True
        point = self.point.copy()
        point[self.pins] = decisions
        with np.errstate(all="ignore"), one_thread():
            solved = self._by_newton(point)
        if not solved:
            self.problem.store(point)
            solved = self.fall_back(self.problem)
            point = self.problem.point()
        if solved:
            self.point = point
            self._solved_for = decisions.copy()
            self._adjoints = None
        return solved

    def save_checkpoint(self) -> None:
        """Save the present solution and its factors as the checkpoint that `restore_checkpoint` restores."""
        with one_thread():
            self._checkpoint = self.point, self._solved_for, [stage.factors_at(self.point) for stage in self._stages]

    def restore_checkpoint(self) -> None:
        """Restore the checkpoint of `save_checkpoint`, or else the start, and so forget the solves since."""
        self.forget_factors()
        self.point, self._solved_for, factors = self._checkpoint or (self.start.copy(), None, [])
        for stage, own in zip(self._stages, factors, strict=False):
            stage.factors = own
        self._adjoints = None
        self.tolerance = _TOLERANCE

    def forget_factors(self) -> None:
        """Drop the stages' factors, so that the next solve computes them anew."""
        for stage in self._stages:
            stage.factors = None

    def return_to(self, decisions: np.ndarray, point: np.ndarray) -> None:
        """Start the next solve from an earlier solution, which was for these decisions."""
        self.point = point
        self._solved_for = decisions.copy()
        self._adjoints = None

    def _by_newton(self, point: np.ndarray) -> bool:
        self.history = []
        for stage in self._stages:
            deadline.check()
            error = stage.solve(point, self.tolerance)
            if error is None:  # the last solution may be too far off
                stage.factors = None
                point[stage.places] = self.start[stage.places]
                error = stage.solve(point, self.tolerance)
            if error is None:
                return False
            self.history.append(error)
        return True

    def slopes(self, outcomes: Algebra) -> np.ndarray | None:
        """Return the outcomes' derivatives in the decisions at `point`, or None if a stage is singular.

        The outcomes must be compiled over the problem's variables.
        """
        if self._adjoints is None:
            with one_thread():
                self._adjoints = [stage.adjoint(self.point) for stage in self._stages]
        jacobian = outcomes.jacobian(self.point)
        rows = []
        for first in range(0, outcomes.shape[0], _ROWS_AT_ONCE):
            slopes = jacobian[first : first + _ROWS_AT_ONCE].T.toarray(order="C")
            for stage, adjoint in zip(self._stages[::-1], self._adjoints[::-1], strict=True):
                if adjoint is None:
                    return None
                if (own := slopes[stage.places]).any():
                    slopes[stage.others] += adjoint(own)
            rows.append(slopes[self.pins].T)
        return np.nan_to_num(np.vstack(rows))
