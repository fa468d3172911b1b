"""Primal-dual path following for mixed complementarity problems.

Newton steps on F(x) = slack and distance * slack = mu, with mu driven to zero by Mehrotra's
predictor-corrector and Gondzio's centrality correctors. An attempt that stalls is followed by a more
careful one from another start, and the last of those by a semismooth Newton method.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count, islice
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from parkopt.solvers import deadline
from parkopt.solvers.compile.problems import Square
from parkopt.solvers.compile.residuals import largest_error, pair_errors
from parkopt.solvers.complementarity.interior import Bounds, Iterate
from parkopt.solvers.complementarity.newton import NewtonSystem, SingularSystemError
from parkopt.solvers.complementarity.pivots import Solve
from parkopt.solvers.complementarity.semismooth import semismooth_steps
from parkopt.solvers.outcome import Outcome, Progress, silent
from parkopt.solvers.threads import one_thread


class Options(BaseModel):
    """The options of the path-following solver."""

    model_config = ConfigDict(extra="forbid")

    tolerance: float = Field(default=1e-9, gt=0)
    acceptable: float = Field(default=1e-7, gt=0)  # enough, once rounding has stopped all progress
    max_steps: int = Field(default=1000, ge=1)  # over all attempts
    prune_above: int = Field(default=20_000, ge=0)  # variables, for a model that knows how

    @property
    def error_limit(self) -> float:
        """The largest error that a solution may have, after `Path.onto_bounds` has moved it."""
        return _ERROR_GROWTH * max(self.acceptable, self.tolerance)


class _Tactics(NamedTuple):
    """How cautiously one attempt follows the path."""

    spread: float  # how far inside the bounds to start
    least_centring: float = 0.0  # mu falls by no more than this factor in a step
    to_boundary: float = 0.995  # the share of the way to the nearest bound that a step may go


_ATTEMPTS = (
    _Tactics(spread=3),
    _Tactics(spread=0.3, least_centring=0.3, to_boundary=0.9),
    _Tactics(spread=100, least_centring=0.3, to_boundary=0.9),
    _Tactics(spread=10, least_centring=0.6, to_boundary=0.7),
)
_CORRECTORS = 3  # Gondzio's, at most, in one step
_LOOSENING = 10.0  # the factor on mu when a jammed path is taken up again
_SMOOTHED_ERROR = 1e-6  # derivatives are taken at the last iterate with a larger error
_ROUGH = 1e-5  # relative error of a linear solve that only guides a step or a search
_FAIR = 1e-7  # relative error of a corrector's linear solve
_WAYPOINT = 0.025  # the share of the first mean product at which the waypoint lies
_REJOIN_STEPS = 32
_ERROR_GROWTH = 5  # the factor by which putting a solution onto its bounds may raise its error
_OFF_CENTRE = 1e-4  # the smallest product, as a share of the mean

# An attempt has stalled if so many steps add up to less than this much of a Newton step.
_STALL_STEPS = 12
_STALL_LENGTH = 0.15

# The same test for a fold in the path, and the damping that answers it.
_FOLD_STEPS = 3
_FOLD_LENGTH = 0.02
_LEAST_DAMPING = 0.25
_MOST_DAMPING = 4.0


class _Patience(NamedTuple):
    """An attempt ends unless so many steps cut the error to this share."""

    steps: int
    share: float


_PATIENCE = _Patience(steps=40, share=0.99)
_PATIENCE_AT_THE_END = _Patience(steps=2, share=0.1)  # once the error is acceptable


@dataclass
class _Best:
    point: np.ndarray
    error: float = np.inf


def follow_path(
    problem: Square,
    options: Options,
    progress: Progress = silent,
    path: "Path | None" = None,
    resumptions: Iterable[Iterate] = (),
    interrupt: Callable[[Iterate], bool] = lambda _: False,
) -> Outcome:
    """Solve a complementarity problem from its present point, and store the best point found.

    Repeated solves of one problem may share a `path`, and with it the analysis of its Jacobian. The first attempts
    begin at the `resumptions`. `interrupt` is asked at each point of a path, and ends the solve by returning True.
    """
    if not len(problem.lower):
        return Outcome(True, "nothing to solve")
    # NumPy and SciPy each bring a pool of BLAS threads, and in quick alternation the two fight for the cores.
    with np.errstate(all="ignore"), one_thread():
        path = path or Path(problem)
        start = problem.point()
        best = _Best(start)
        history = list[float]()

        def attempts() -> Iterator[Iterator[tuple[np.ndarray, float]]]:
            yield from (path.walk(at, _ATTEMPTS[0]) for at in resumptions)
            for tactics in _ATTEMPTS:
                first = path.bounds.first_iterate(start, tactics.spread)
                yield path.walk(first, tactics)
                if path.waypoint is not None and path.at is not None:  # it came far, and jammed against the bounds
                    yield path.walk(path.loosened(path.at, first), _ATTEMPTS[1])
            path.at = None
            yield semismooth_steps(problem, path.system, best.point)
            yield semismooth_steps(problem, path.system, start)

        for attempt, steps in enumerate(attempts(), start=1):
            record = np.inf
            stale_steps = 0
            for point, error in steps:
                history.append(error)
                if path.at is not None and interrupt(path.at):
                    return Outcome(False, "interrupted", history)
                progress(
                    f"step {len(history) - 1}, residual {error:.1e}" + (f", attempt {attempt}" if attempt > 1 else "")
                )
                if error < best.error:
                    best.point = point
                    best.error = error
                if not deadline.seconds_left():
                    problem.store(best.point)
                    raise deadline.OutOfTimeError
                patience = _PATIENCE_AT_THE_END if best.error <= options.acceptable else _PATIENCE
                if error < patience.share * record:
                    record = error
                    stale_steps = 0
                else:
                    stale_steps += 1
                if error <= options.tolerance or stale_steps >= patience.steps or len(history) > options.max_steps:
                    break
            if best.error <= max(options.acceptable, options.tolerance):
                problem.store(path.onto_bounds(best, options.tolerance))
                return Outcome(True, "converged", history)
            if len(history) > options.max_steps:
                break
    problem.store(best.point)
    reason = f"reached max_steps = {options.max_steps}" if len(history) > options.max_steps else "stalled"
    return Outcome(False, f"{reason} at residual {best.error:.1e}", history)


class Path:
    """The central path of one problem: its bounds, its Newton system, and the iterate `at` last reached."""

    def __init__(self, problem: Square) -> None:
        self.problem = problem
        self.bounds = Bounds(problem)
        self.system = NewtonSystem(problem.algebra.jacobian(problem.point()), self.bounds.is_bounded)
        self.at: Iterate | None = None
        self._damping = 0.0
        self._smoothed: Iterate | None = None
        self.waypoint: Iterate | None = None  # of the last walk: past its slow beginning, and still well inside

    def rejoin(self, waypoint: Iterate, tolerance: float) -> bool:
        """Try to solve from the waypoint of a problem that differs a little."""
        with np.errstate(all="ignore"), one_thread():
            for point, error in islice(self.walk(waypoint, _ATTEMPTS[0]), _REJOIN_STEPS):
                if error <= tolerance:
                    self.problem.store(point)
                    return True
        return False

    def loosened(self, at: Iterate, first: Iterate) -> Iterate:
        """Return an iterate a little way back from `at`, along the path that began at `first`.

        A variable that its equation sets to a constant goes back too, since a model may use it to begin gently.
        """
        point = at.point.copy()
        product = _LOOSENING * at.mean_product
        algebra = self.problem.algebra
        jacobian = algebra.jacobian(point)
        is_set = (np.diff(jacobian.indptr) == 1) & (jacobian.diagonal() == 1) & ~self.bounds.is_bounded
        point[is_set] += min(product / first.mean_product, 1.0) * (first.point - point)[is_set]
        point[self.bounds.exact] -= algebra.values(point)[self.bounds.exact]
        return self.bounds.iterate_near(point, product)

    def response(self, pushes: np.ndarray) -> np.ndarray:
        """Return how the last solution moves when each column of `pushes` is added to the conditions' values.

        It is taken just short of the path's end, where the kinks are rounded and all flows are unique.
        """
        at = self._smoothed or self.bounds.first_iterate(self.problem.point(), 1.0)
        with np.errstate(all="ignore"), one_thread():
            solve = self.system.factorise(self.problem.algebra.jacobian(at.point), self._barrier(at))
            return np.column_stack([solve(-push, _ROUGH) for push in pushes.T])

    def walk(self, at: Iterate, tactics: _Tactics) -> Iterator[tuple[np.ndarray, float]]:
        """Yield each point with its error, until no step is possible."""
        algebra = self.problem.algebra
        lengths = []
        self.waypoint = None
        first_product = at.mean_product
        values = algebra.values(at.point)
        self._damping = 0.0
        for step in count(1):
            jacobian = algebra.jacobian(at.point)
            error = float(pair_errors(self.problem, at.point, values, jacobian).max())
            if not np.isfinite(error):
                return
            if error > _SMOOTHED_ERROR:
                self._smoothed = at
            if self.waypoint is None and at.mean_product < _WAYPOINT * first_product:
                self.waypoint = at
            self.at = at
            yield at.point, error
            try:
                solve = self.system.factorise(jacobian, (1 + self._damping) * self._barrier(at))
                del jacobian  # these two are the largest things in memory
                direction = self._direction(at, values, solve, tactics)
                del solve
            except SingularSystemError:
                return
            if (taken := self._step(at, values, direction, tactics)) is None:
                return
            at, values, length = taken
            lengths.append(length)
            self._damping = _next_damping(self._damping, lengths)
            if step >= _STALL_STEPS and sum(lengths[-_STALL_STEPS:]) < _STALL_LENGTH:
                return

    def onto_bounds(self, best: _Best, tolerance: float) -> np.ndarray:
        """Return the best point with the variables at active bounds put exactly on them, unless that costs accuracy."""
        algebra = self.problem.algebra
        bounds = self.bounds
        signed_value = bounds.sign * algebra.values(best.point)[bounds.index]
        distance = bounds.distances(best.point)
        for largest in (np.inf, best.error / 100):
            is_active = (distance < signed_value) & (distance <= largest)
            point = best.point.copy()
            point[bounds.index[is_active]] = bounds.level[is_active]
            if largest_error(self.problem, point) <= _ERROR_GROWTH * max(best.error, tolerance):
                return point
        return best.point

    def _barrier(self, at: Iterate) -> np.ndarray:
        return self.bounds.by_variable(self.bounds.weight * at.slack / at.distance)

    def _newton(self, at: Iterate, solve: Solve, infeasibility: np.ndarray | float, change: np.ndarray) -> Iterate:
        """Return the step that removes `infeasibility` and changes each product by `change`, to first order."""
        bounds = self.bounds
        point = solve(bounds.by_variable(bounds.pull * change / at.distance) - infeasibility)
        distance = bounds.sign * point[bounds.index]
        return Iterate(point, distance, (change - (1 + self._damping) * at.slack * distance) / at.distance)

    def _direction(
        self, at: Iterate, values: np.ndarray, solve: Callable[..., np.ndarray], tactics: _Tactics
    ) -> Iterate:
        """Return Mehrotra's predictor-corrector direction, improved by Gondzio's centrality correctors."""
        infeasibility = self.bounds.infeasibility(at, values)
        products = at.distance * at.slack
        rough = partial(solve, accuracy=_ROUGH) if len(products) else solve
        predictor = self._newton(at, rough, infeasibility, -products)
        if not len(products):
            return predictor
        reach = min(1.0, at.longest_step(predictor))
        centring = np.clip((at.moved(predictor, reach).mean_product / at.mean_product) ** 3, tactics.least_centring, 1)
        curvature = reach * predictor.distance * predictor.slack
        direction = self._newton(at, solve, infeasibility, centring * at.mean_product - products - curvature)

        target = max(centring, 1e-3) * at.mean_product
        for _ in range(_CORRECTORS):
            reach = at.longest_step(direction)
            if reach > 0.9:
                break
            further = at.moved(direction, min(1.0, 1.5 * reach + 0.1))
            outliers = further.distance * further.slack
            change = np.maximum(np.clip(outliers, target / 10, target * 10) - outliers, -10 * target)
            corrected = direction.moved(self._newton(at, partial(solve, accuracy=_FAIR), 0.0, change))
            if not at.longest_step(corrected) >= 1.01 * reach:
                break
            direction = corrected
        return direction

    def _step(
        self, at: Iterate, values: np.ndarray, direction: Iterate, tactics: _Tactics
    ) -> tuple[Iterate, np.ndarray, float] | None:
        """Take the longest step that keeps near the path and where the model is defined.

        Return the new iterate, the conditions' values there and the step's length, or None if there is no such step.
        """
        length = min(1.0, tactics.to_boundary * at.longest_step(direction))
        least_centrality = min(_OFF_CENTRE, _centrality(at) / 2)
        # Curvature may undo some feasibility while mu is large. Without bounds this is a damped Newton method.
        infeasibility = np.abs(self.bounds.infeasibility(at, values)).sum()
        allowed = max(3 * infeasibility, 30 * (at.distance @ at.slack) + 1e-6) if len(at.slack) else infeasibility
        while length > 1e-9:
            trial = at.moved(direction, length)
            trial.point = self.bounds.into_domain(trial.point)
            values = self.problem.algebra.values(trial.point)
            exact = self.bounds.exact
            if len(exact):
                trial.point[exact] -= values[exact]
                values = self.problem.algebra.values(trial.point)
            if (
                _centrality(trial) >= least_centrality
                and np.abs(self.bounds.infeasibility(trial, values)).sum() <= allowed
            ):
                return trial, values, length
            length *= 0.8
        return None


def _centrality(at: Iterate) -> float:
    return float((at.distance * at.slack).min()) / at.mean_product if len(at.slack) else 1.0


def _next_damping(damping: float, lengths: list[float]) -> float:
    """Return the extra weight of the barrier term for the next step.

    Where the path folds back, steps shrink to nothing. A heavier barrier term carries them over the fold.
    """
    if len(lengths) >= _FOLD_STEPS and sum(lengths[-_FOLD_STEPS:]) < _FOLD_LENGTH:
        return float(np.clip(2 * damping, _LEAST_DAMPING, _MOST_DAMPING))
    if lengths[-1] > 0.1:
        return damping / 2 if damping > _LEAST_DAMPING / 10 else 0.0
    return damping
