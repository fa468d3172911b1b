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

_TOLERANCE, _MOST_STEPS, _HALVINGS, _MEMORY = 1e-10, 80, 25, 3
_FAST = 0.4  # old factors serve while a step with them leaves no more than this share of the error
_AT_BOUND, _ROWS_AT_ONCE = 1e-7, 32


class _Stage:
    def __init__(self, problem: Equilibrium, places: np.ndarray) -> None:
        self.places, self._size = places, len(places)
        self._algebra, self.others = problem.algebra.rows_at(places)
        self._lower, self._upper = problem.lower[places], problem.upper[places]
        self._domain = problem.domain[0][places], problem.domain[1][places]
        layers = _layers(self._algebra, problem.weights[places] == 0)
        self._layers = [(np.flatnonzero(layer), self._algebra.only(layer)) for layer in layers]
        self._conditions = self._algebra.only(sum(layers, np.zeros(self._size)) == 0)
        self.factors: SchurFactors | None = None

    def solve(self, point: np.ndarray, tolerance: float) -> float | None:
        """In place. Returns the error that is left, or None if it fails."""
        here, residual = self._settled(np.concatenate([point[self.places], point[self.others]]))
        merits = []
        for _ in range(_MOST_STEPS):
            if not np.isfinite(merit := residual @ residual):
                return None
            if (error := float((np.abs(residual) / np.maximum(np.abs(here[: self._size]), 1)).max())) <= tolerance:
                point[self.places] = here[: self._size].clip(self._lower, self._upper)
                return error
            merits.append(merit)
            if fresh := self.factors is None:
                self.factors = self._newton_factors(here)
            if self.factors is None:
                return None
            step = np.append(self.factors.step(residual), np.zeros(len(self.others)))
            for length in 0.5 ** np.arange(_HALVINGS if fresh else 1):
                there, left = self._settled(here + length * step)
                if left @ left <= (max(merits[-_MEMORY:]) - 1e-4 * length * merit if fresh else merit):
                    here, residual = there, left
                    break
            else:
                if fresh:
                    return None
            if not residual @ residual <= _FAST**2 * merit:
                self.factors = None
        return None

    def factors_at(self, point: np.ndarray) -> SchurFactors | None:
        return self._newton_factors(np.concatenate([point[self.places], point[self.others]]))

    def _newton_factors(self, here: np.ndarray) -> SchurFactors | None:
        _, by_point, by_value = self._reformulated(here)
        return self._factorised(self._algebra.jacobian(here), by_point, by_value)

    def _settled(self, here: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Within the variables' domains, with each definition solved for its variable; and the residual there."""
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
        """From slopes in the stage's variables, a column for each outcome, to what they add to those in `others`."""
        here = np.concatenate([point[self.places], point[self.others]])
        is_held = np.minimum(here[: self._size] - self._lower, self._upper - here[: self._size]) <= _AT_BOUND
        jacobian = self._algebra.jacobian(here)
        if (factors := self._factorised(jacobian, 1.0 * is_held, 1.0 - is_held)) is None:
            return None
        coupling = (sparse.diags_array(is_held - 1.0) @ jacobian[:, self._size :]).T.tocsr()
        return lambda slopes: coupling @ factors.multipliers(slopes)


def _layers(algebra: Algebra, is_definition: np.ndarray) -> list[np.ndarray]:
    """The definitions, each layer after those that it needs. One that needs itself is left to Newton's method."""
    size, layers = algebra.shape[0], []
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
    """`point` is the last solution, and `history` the errors that its stages were left with."""

    tolerance = _TOLERANCE
    _home: tuple[np.ndarray, np.ndarray | None, list[SchurFactors | None]] | None = None

    def fall_back(self, problem: Equilibrium) -> bool:
        """Where Newton fails: solve from the variables' values in some other way, and say whether that worked."""
        return False

    def prepared(self, problem: Equilibrium) -> Equilibrium:
        self.point, self.history = problem.point(), list[float]()
        self._solved_for: np.ndarray | None = None
        self._adjoints: list[Callable[[np.ndarray], np.ndarray] | None] | None = None
        return problem

    @cached_property
    def _stages(self) -> list[_Stage]:
        stages = stages_of(self.problem, largest_share=1.0) or [np.arange(len(self.point))]
        return [_Stage(self.problem, own) for each in stages if len(own := np.setdiff1d(each, self.pins))]

    def __call__(self, decisions: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        if not self.move_to(decisions) or (slopes := self.slopes(self._outcomes)) is None:
            return None
        return self._outcomes.values(self.point), slopes

    def move_to(self, decisions: np.ndarray) -> bool:
        """Solve for these decisions. If that fails, `point` stays as it was."""
        self.problem.algebra.constants[self.pins] = -decisions
        if self._solved_for is not None and np.array_equal(decisions, self._solved_for):
            return True
        point = self.point.copy()
        point[self.pins] = decisions
        with np.errstate(all="ignore"), one_thread():
            solved = self._by_newton(point)
        if not solved:
            self.problem.store(point)
            solved, point = self.fall_back(self.problem), self.problem.point()
        if solved:
            self.point, self._solved_for, self._adjoints = point, decisions.copy(), None
        return solved

    def make_home(self) -> None:
        """Keep the present solution and its factors, for `go_home`."""
        with one_thread():
            self._home = self.point, self._solved_for, [stage.factors_at(self.point) for stage in self._stages]

    def go_home(self) -> None:
        """Forget all solves since `make_home`, or all, so that the next does not depend on them."""
        self.forget_factors()
        self.point, self._solved_for, factors = self._home or (self.start.copy(), None, [])
        for stage, own in zip(self._stages, factors, strict=False):
            stage.factors = own
        self._adjoints = None
        self.tolerance = _TOLERANCE

    def forget_factors(self) -> None:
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
            if (error := stage.solve(point, self.tolerance)) is None:  # the last solution may be too far off
                stage.factors = None
                point[stage.places] = self.start[stage.places]
                if (error := stage.solve(point, self.tolerance)) is None:
                    return False
            self.history.append(error)
        return True

    def slopes(self, outcomes: Algebra) -> np.ndarray | None:
        """In the decisions, at `point`. The outcomes must be compiled over the problem's variables."""
        if self._adjoints is None:
            with one_thread():
                self._adjoints = [stage.adjoint(self.point) for stage in self._stages]
        jacobian, rows = outcomes.jacobian(self.point), []
        for first in range(0, outcomes.shape[0], _ROWS_AT_ONCE):
            slopes = jacobian[first : first + _ROWS_AT_ONCE].T.toarray(order="C")
            for stage, adjoint in zip(self._stages[::-1], self._adjoints[::-1], strict=True):
                if adjoint is None:
                    return None
                if (own := slopes[stage.places]).any():
                    slopes[stage.others] += adjoint(own)
            rows.append(slopes[self.pins].T)
        return np.nan_to_num(np.vstack(rows))
