"""A large equilibrium, solved on the links and lots that each commodity comes close to using.

Whatever prices out is added again, until the point solves the whole model.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pyomo.environ as pyo

from parkopt.assignment.compiled_choices import UnprunableError
from parkopt.assignment.pruning_start import Guesses
from parkopt.solvers.compile.problems import Equilibrium
from parkopt.solvers.compile.residuals import pair_errors
from parkopt.solvers.compile.restriction import Restriction
from parkopt.solvers.complementarity.interior import Iterate
from parkopt.solvers.complementarity.path_following import Options, Path, follow_path
from parkopt.solvers.complementarity.taming import solve_tamed
from parkopt.solvers.deadline import OutOfTimeError
from parkopt.solvers.dispatch import path_options, standing_named
from parkopt.solvers.outcome import Outcome, Progress, silent
from parkopt.solvers.task import Task
from parkopt.solvers.threads import one_thread
from parkopt.support.network.choices import Choices

# Margins of regret, in mean free-flow times. The guess at the routes is close only where nobody parks.
_PARKING_MARGIN, _MIXED_MARGIN, _THROUGH_MARGIN, _FIRST_MARGINS = 3.0, 0.2, 0.01, 2.0
_ROUTE_IN_USE, _NO_CARS = 0.02, 1e-4  # the first as a share of the cars at its node
_LEAST_GAP, _STALLED = 1e-6, "stalled"
# Gaps, as shares of the total cost. Further out on the path the odds are inflated, and would mislead.
_PRICED_BELOW, _PRICED_EVERY, _WORTH_A_ROUND, _NOTHING_MISSED = 0.02, 4.0, 0.3, 1e-12
_CLOSE_MARGIN, _CLOSE_PRICED_EVERY, _CLOSE_GAP = 0.3, 100.0, 0.05  # where little is likely to be missed
_STEPS_BACK = (1.0, 20.0)  # where to take up the path again, in gaps
_WITHOUT_ROUTES = 0.25  # of `prune_above`: a guess without routes loads no Numba, so it pays sooner
_STEPS_A_ROUND, _ROUNDS, _WIDENINGS = 250, 30, 2


def procedure(model: pyo.ConcreteModel, task: Task) -> Outcome | None:
    """None leaves the whole model to the solver."""
    return solve_pruned(model, task.problem, task) if isinstance(task.problem, Equilibrium) else None


def solve_pruned(model: pyo.ConcreteModel, problem: Equilibrium, task: Task) -> Outcome | None:
    profile = task.profile("mcp")
    if profile.adapter != "path_following":
        return None
    options = path_options(profile, task.options)
    all_park = all(group.end is None for group in model.network.commodities.values())
    if len(problem.pairs) <= options.prune_above * (_WITHOUT_ROUTES if all_park else 1):
        return None
    solve = partial(solve_from, model, start=problem.point(), near=None, options=options, progress=task.progress)
    outcome = solve_tamed(problem, solve, 5 * max(options.acceptable, options.tolerance)) or solve(problem)
    return outcome and replace(outcome, solver=profile.name)


def solve_from(
    model: pyo.ConcreteModel,
    problem: Equilibrium,
    start: np.ndarray,
    near: np.ndarray | None,
    options: Options,
    progress: Progress,
) -> Outcome | None:
    """None if the model cannot be pruned, or if pruning stalls."""
    try:
        pruning = Pruning(model, problem)
        outcome = pruning.solve(start, options, progress, near)
    except UnprunableError:
        return None
    except OutOfTimeError:
        point = pruning.part.expanded(pruning.part.point())
        with suppress(UnprunableError), np.errstate(all="ignore"):  # nodes that nobody passes are not at fault
            point[pruning.strategies.costs] = pruning.strategies.at(point).least_costs()
        problem.store(point)
        with standing_named(problem):
            raise
    if outcome.converged:
        problem.store(pruning.point)
    return None if outcome.message == _STALLED else outcome


class Pruning:
    """A solve leaves its answer in `point`, and the last path that it followed in `path` and `part`."""

    path: Path
    part: Restriction
    _gap: float

    def __init__(self, model: pyo.ConcreteModel, problem: Equilibrium, *, guesses_are_close: bool = False) -> None:
        """With `guesses_are_close`, a solve gives up at once on a guess that is not."""
        self._is_close, parking_margin = guesses_are_close, _CLOSE_MARGIN if guesses_are_close else _PARKING_MARGIN
        self._priced_every = _CLOSE_PRICED_EVERY if guesses_are_close else _PRICED_EVERY
        self.problem, self._guesses = problem, Guesses(model, problem)
        self.strategies = self._guesses.strategies
        groups, self._usual_min = model.network.commodities.values(), model.network.usual_link_min
        self._has_through_traffic = any(group.end is not None for group in groups)
        through = _THROUGH_MARGIN if self._guesses.has_routes else _MIXED_MARGIN
        margins = [parking_margin if group.end is None else through for group in groups]
        by_node = np.repeat(margins, [len(group.nodes) for group in groups])
        self._margins = self._usual_min * by_node[self.strategies.tail]

    def solve(
        self, start: np.ndarray, options: Options, progress: Progress = silent, near: np.ndarray | None = None
    ) -> Outcome:
        """`near` is the solution of a problem that differs a little."""
        with np.errstate(all="ignore"), one_thread():
            self._begin(start, near)
            if near is not None and not self._is_close and (error := self._error()) <= options.tolerance:
                return Outcome(True, "converged", [error])
            if self._is_close and self._gap > _CLOSE_GAP * abs(self._guess.trips @ self._guessed_least):
                return Outcome(False, _STALLED)
            history, widenings = list[float](), 0
            for _ in range(_ROUNDS):
                steps = max(min(_STEPS_A_ROUND, options.max_steps - len(history)), 1)
                outcome, missed = self._round(options.model_copy(update={"max_steps": steps}), progress)
                history += outcome.history
                if outcome.converged and not missed and self._error() <= 5 * max(options.acceptable, options.tolerance):
                    return replace(outcome, history=history)
                if len(history) > options.max_steps:
                    return Outcome(False, f"reached max_steps = {options.max_steps}", history)
                before = self.kept.sum()
                if outcome.converged or missed:
                    self._admit(choices := self.strategies.at(self.point), choices.least_costs(), 1)
                elif (widenings := widenings + 1) <= _WIDENINGS:  # what was kept may not hold all the cars
                    self._gap = 0.0
                    self._admit(self._guess, self._guessed_least, _FIRST_MARGINS * 3**widenings)
                if self.kept.sum() == before:
                    break
        return Outcome(False, _STALLED, history)

    def _begin(self, start: np.ndarray, near: np.ndarray | None) -> None:
        strategies, self._start = self.strategies, start
        self.point, self._guess = self._guesses.at(start) if near is None else (near, strategies.at(near))
        self.kept, self._gap = np.zeros(len(self._margins), dtype=bool), 0.0  # without a gap, `point` is no start
        self._guessed_least = least = self._guess.least_costs()
        if near is not None or self._guesses.has_routes:
            cars = strategies.padded(self.point[strategies.flows])
            in_use = (
                _NO_CARS if near is not None else _ROUTE_IN_USE * np.bincount(strategies.tail, cars)[strategies.tail]
            )
            self.kept = cars > in_use
            self._gap = max(cars @ self._guess.regret(least), _LEAST_GAP * self._guess.trips @ least)
        self._admit(self._guess, least, _FIRST_MARGINS if near is None else 1)

    def _round(self, options: Options, progress: Progress) -> tuple[Outcome, bool]:
        """Follow the path on the kept choices, to its end or until the others promise more than it does."""
        strategies, kept = self.strategies, self.kept
        self.part = part = strategies.restricted(kept)
        part.store(strategies.spread(self._start, self._guess, kept, self._usual_min)[part.kept])
        self.path = path = Path(part)
        part.store(path.bounds.totals_restored(part.point()))
        count, next_look, missed = max(len(path.bounds.index), 1), np.inf, False
        if self._gap and (self._has_through_traffic or self._is_close):
            # Resuming lifts every flow a little, and over hundreds of destinations that jams links for a few steps.
            next_look = self._gap / self._priced_every

        def misses(point: np.ndarray, own_gap: float) -> bool:
            nonlocal next_look, missed
            whole = part.expanded(point)
            choices = strategies.at(whole := strategies.settled(whole) if own_gap else whole)
            least, among_kept = choices.trips @ choices.least_costs(), choices.part(kept)
            gain = among_kept.trips @ among_kept.least_costs() - least
            missed, next_look = (
                gain > max(_WORTH_A_ROUND * own_gap, _NOTHING_MISSED * least),
                own_gap / self._priced_every,
            )
            if missed or not own_gap:
                self.point, self._gap = whole, max(gain, own_gap, _NOTHING_MISSED * least)
            return missed

        def interrupt(at: Iterate) -> bool:
            gap, total = at.mean_product * count, self._guess.trips @ part.expanded(at.point)[strategies.costs]
            return _NOTHING_MISSED * total < gap < min(next_look, _PRICED_BELOW * total) and misses(at.point, gap)

        def report(line: str) -> None:
            progress(f"{kept.mean():.0%} of the choices, {line}")

        products = [back * self._gap / count for back in _STEPS_BACK if self._gap]
        resumptions = (strategies.centred(part, path.bounds, kept, self.point, product) for product in products)
        outcome = follow_path(part, options, report, path, resumptions, interrupt)
        return outcome, misses(part.point(), 0.0) if outcome.converged else missed

    def _error(self) -> float:
        """Of `point` in the whole problem. Nodes that nobody passes get their costs to go here."""
        problem, algebra = self.problem, self.problem.algebra
        self.point[self.strategies.costs] = self.strategies.at(self.point).least_costs()
        point = self.point = self.point.clip(problem.lower, problem.upper)
        return float(pair_errors(problem, point, algebra.values(point), algebra.jacobian(point)).max())

    def _admit(self, choices: Choices, least: np.ndarray, margins: float) -> None:
        self.kept = self.strategies.ways.widened(self.kept, choices, least, margins * self._margins)
