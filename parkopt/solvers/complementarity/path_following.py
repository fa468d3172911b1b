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
from parkopt.solvers.compile.residuals import pair_errors
from parkopt.solvers.complementarity.interior import Bounds, Iterate
from parkopt.solvers.complementarity.newton import NewtonSystem, SingularSystemError
from parkopt.solvers.complementarity.pivots import Solve
from parkopt.solvers.complementarity.semismooth import semismooth_steps
from parkopt.solvers.outcome import Outcome, Progress, silent
from parkopt.solvers.threads import one_thread


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid")

    tolerance: float = Field(default=1e-9, gt=0)
    acceptable: float = Field(default=1e-7, gt=0)  # enough, once rounding has stopped all progress
    max_steps: int = Field(default=1000, ge=1)  # over all attempts
    prune_above: int = Field(default=20_000, ge=0)  # variables, for a model that knows how


class _Tactics(NamedTuple):
    spread: float  # how far inside the bounds to start
    least_centring: float = 0.0  # mu falls by no more than this factor in a step
    to_boundary: float = 0.995


_ATTEMPTS = (
    _Tactics(spread=3),
    _Tactics(spread=0.3, least_centring=0.3, to_boundary=0.9),
    _Tactics(spread=100, least_centring=0.3, to_boundary=0.9),
    _Tactics(spread=10, least_centring=0.6, to_boundary=0.7),
)
_CORRECTORS, _LOOSENING = 3, 10.0
_SMOOTHED_ERROR = 1e-6
_ROUGH, _FAIR = 1e-5, 1e-7  # relative errors: of what only guides a step or a search, and of the correctors
_WAYPOINT, _REJOIN_STEPS = 0.025, 32  # the share of the first mean product at which it lies
_OFF_CENTRE = 1e-4  # the smallest product, as a share of the mean
_STALL_STEPS, _STALL_LENGTH = 12, 0.15  # this many steps must add up to this much of a Newton step
_FOLD_STEPS, _FOLD_LENGTH, _DAMPING = 3, 0.02, (0.25, 4.0)
_PATIENCE, _PATIENCE_AT_THE_END = (40, 0.99), (2, 0.1)  # so many steps must cut the error to this share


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
    """Repeated solves of one problem may share a `path`, and with it the analysis of its Jacobian.

    The first attempts begin at the `resumptions`. `interrupt` is asked at each point of a path.
    """
    if not len(problem.lower):
        return Outcome(True, "nothing to solve")
    # NumPy and SciPy each bring a pool of BLAS threads, and in quick alternation the two fight for the cores.
    with np.errstate(all="ignore"), one_thread():
        path, start = path or Path(problem), problem.point()
        best, history = _Best(start), list[float]()

        def attempts() -> Iterator[Iterator[tuple[np.ndarray, float]]]:
            yield from (path.walk(at, _ATTEMPTS[0]) for at in resumptions)
            for tactics in _ATTEMPTS:
                yield path.walk(first := path.bounds.first_iterate(start, tactics.spread), tactics)
                if path.waypoint is not None and path.at is not None:  # it came far, and jammed against the bounds
                    yield path.walk(path.loosened(path.at, first), _ATTEMPTS[1])
            path.at = None
            yield semismooth_steps(problem, path.system, best.point)
            yield semismooth_steps(problem, path.system, start)

        for attempt, steps in enumerate(attempts(), start=1):
            record, stale = np.inf, 0
            for point, error in steps:
                history.append(error)
                if path.at is not None and interrupt(path.at):
                    return Outcome(False, "interrupted", history)
                progress(
                    f"step {len(history) - 1}, residual {error:.1e}" + (f", attempt {attempt}" if attempt > 1 else "")
                )
                if error < best.error:
                    best.point, best.error = point, error
                if not deadline.seconds_left():
                    problem.store(best.point)
                    raise deadline.OutOfTimeError
                patience, gain = _PATIENCE_AT_THE_END if best.error <= options.acceptable else _PATIENCE
                record, stale = (error, 0) if error < gain * record else (record, stale + 1)
                if error <= options.tolerance or stale >= patience or len(history) > options.max_steps:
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
    def __init__(self, problem: Square) -> None:
        self.problem, self.bounds = problem, Bounds(problem)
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
        """A little way back along the path that began at `first`.

        A variable that its equation sets to a constant goes back too, since a model may use it to begin gently.
        """
        point, product, algebra = at.point.copy(), _LOOSENING * at.mean_product, self.problem.algebra
        jacobian = algebra.jacobian(point)
        is_set = (np.diff(jacobian.indptr) == 1) & (jacobian.diagonal() == 1) & ~self.bounds.is_bounded
        point[is_set] += min(product / first.mean_product, 1.0) * (first.point - point)[is_set]
        point[self.bounds.exact] -= algebra.values(point)[self.bounds.exact]
        return self.bounds.iterate_near(point, product)

    def response(self, pushes: np.ndarray) -> np.ndarray:
        """How the last solution moves when each column is added to the conditions' values.

        It is taken just short of the path's end, where the kinks are rounded and all flows are unique.
        """
        at = self._smoothed or self.bounds.first_iterate(self.problem.point(), 1.0)
        with np.errstate(all="ignore"), one_thread():
            solve = self.system.factorise(self.problem.algebra.jacobian(at.point), self._barrier(at))
            return np.column_stack([solve(-push, _ROUGH) for push in pushes.T])

    def walk(self, at: Iterate, tactics: _Tactics) -> Iterator[tuple[np.ndarray, float]]:
        """Yield each point with its error, until no step is possible."""
        algebra, lengths = self.problem.algebra, []
        self.waypoint, first_product = None, at.mean_product
        values, self._damping = algebra.values(at.point), 0.0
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
            self._damping = _damped(self._damping, lengths)
            if step >= _STALL_STEPS and sum(lengths[-_STALL_STEPS:]) < _STALL_LENGTH:
                return

    def onto_bounds(self, best: _Best, tolerance: float) -> np.ndarray:
        """Make the flows that are zero exactly zero, unless that costs accuracy."""
        algebra, bounds = self.problem.algebra, self.bounds
        pressure = bounds.sign * algebra.values(best.point)[bounds.index]
        distance = bounds.distances(best.point)
        for largest in (np.inf, best.error / 100):
            resting = (distance < pressure) & (distance <= largest)
            point = best.point.copy()
            point[bounds.index[resting]] = bounds.level[resting]
            errors = pair_errors(self.problem, point, algebra.values(point), algebra.jacobian(point))
            if errors.max() <= 5 * max(best.error, tolerance):
                return point
        return best.point

    def _barrier(self, at: Iterate) -> np.ndarray:
        return self.bounds.by_variable(self.bounds.weight * at.slack / at.distance)

    def _newton(self, at: Iterate, solve: Solve, infeasibility: np.ndarray | float, change: np.ndarray) -> Iterate:
        """The step that removes `infeasibility` and changes each product by `change`, to first order."""
        bounds = self.bounds
        point = solve(bounds.by_variable(bounds.pull * change / at.distance) - infeasibility)
        distance = bounds.sign * point[bounds.index]
        return Iterate(point, distance, (change - (1 + self._damping) * at.slack * distance) / at.distance)

    def _direction(
        self, at: Iterate, values: np.ndarray, solve: Callable[..., np.ndarray], tactics: _Tactics
    ) -> Iterate:
        infeasibility, products = self.bounds.infeasibility(at, values), at.distance * at.slack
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
            if (reach := at.longest_step(direction)) > 0.9:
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
        """The longest step that keeps near the path and where the model is defined."""
        length = min(1.0, tactics.to_boundary * at.longest_step(direction))
        least_centrality = min(_OFF_CENTRE, _centrality(at) / 2)
        # Curvature may undo some feasibility while mu is large. Without bounds this is a damped Newton method.
        infeasibility = np.abs(self.bounds.infeasibility(at, values)).sum()
        allowed = max(3 * infeasibility, 30 * (at.distance @ at.slack) + 1e-6) if len(at.slack) else infeasibility
        while length > 1e-9:
            trial = at.moved(direction, length)
            trial.point = self.bounds.into_domain(trial.point)
            values = self.problem.algebra.values(trial.point)
            if len(exact := self.bounds.exact):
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


def _damped(damping: float, lengths: list[float]) -> float:
    """Where the path folds back, steps shrink to nothing. A heavier barrier term carries them over the fold."""
    if len(lengths) >= _FOLD_STEPS and sum(lengths[-_FOLD_STEPS:]) < _FOLD_LENGTH:
        return float(np.clip(2 * damping, *_DAMPING))
    if lengths[-1] > 0.1:
        return damping / 2 if damping > _DAMPING[0] / 10 else 0.0
    return damping
