"""Solve a large equilibrium on the links and lots that each commodity comes close to using.

The whole model is built, but most of its choices are left out of the solve. Any with a negative reduced cost is added
again, until the point solves the whole model.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pyomo.environ as pyo

from parkopt.assignment.compiled_choices import UnprunableError
from parkopt.assignment.pruning_start import PruningStart
from parkopt.solvers.compile.problems import Equilibrium
from parkopt.solvers.compile.residuals import largest_error
from parkopt.solvers.compile.restriction import Restriction
from parkopt.solvers.complementarity.interior import Iterate
from parkopt.solvers.complementarity.path_following import Options, Path, follow_path
from parkopt.solvers.complementarity.tangent_extension import solve_with_tangent_extension
from parkopt.solvers.deadline import OutOfTimeError
from parkopt.solvers.dispatch import path_options, worst_conditions_reported
from parkopt.solvers.outcome import Outcome, Progress, silent
from parkopt.solvers.task import Task
from parkopt.solvers.threads import one_thread
from parkopt.support.network.choices import Choices

# A choice is kept if its reduced cost is within a margin, in mean free-flow times.
_PARKING_MARGIN = 3.0
_MIXED_MARGIN = 0.2  # for through traffic where others park
_THROUGH_MARGIN = 0.01  # where nobody parks: only there is the guess at the routes close
_FIRST_MARGINS = 2.0  # the factor on the margins in the first round from a guess
_ROUTE_IN_USE = 0.02  # as a share of the cars at its node
_NO_CARS = 1e-4

# The gap is the sum of the complementarity products. Pricing is the search for cheaper choices among those left out.
_LEAST_GAP = 1e-6  # as a share of the total cost
_PRICING_STARTS_AT_GAP = 0.02  # of the total cost; further out the odds are inflated, and would mislead
_PRICING_INTERVAL = 4.0  # the factor by which the gap falls between two pricings
_GAIN_FOR_NEW_ROUND = 0.3  # as a share of the gap
_NEGLIGIBLE_GAIN = 1e-12  # as a share of the total cost
_STEPS_BACK = (1.0, 20.0)  # where to take up the path again, in gaps

# With `guesses_are_close`, little is likely to be missed.
_CLOSE_MARGIN = 0.3
_CLOSE_PRICING_INTERVAL = 100.0
_CLOSE_GAP = 0.05  # of the total cost; a guess with a larger gap is not close

_WITHOUT_ROUTES = 0.25  # of `prune_above`: a guess without routes loads no Numba, so it pays sooner
_STEPS_A_ROUND = 250
_ROUNDS = 30
_WIDENINGS = 2
_STALLED = "stalled"


def procedure(model: pyo.ConcreteModel, task: Task) -> Outcome | None:
    """Solve the task's equilibrium by pruning. Return None to leave the whole model to the solver."""
    return solve_pruned(model, task.problem, task) if isinstance(task.problem, Equilibrium) else None


def solve_pruned(model: pyo.ConcreteModel, problem: Equilibrium, task: Task) -> Outcome | None:
    """Solve by pruning. Return None if the problem is small, another solver is chosen, or pruning fails."""
    profile = task.profile("mcp")
    if profile.adapter != "path_following":
        return None
    options = path_options(profile, task.options)
    all_park = all(group.end is None for group in model.network.commodities.values())
    if len(problem.pairs) <= options.prune_above * (_WITHOUT_ROUTES if all_park else 1):
        return None
    solve = partial(solve_from, model, start=problem.point(), near=None, options=options, progress=task.progress)
    outcome = solve_with_tangent_extension(problem, solve, options.error_limit) or solve(problem)
    return outcome and replace(outcome, solver=profile.name)


def solve_from(
    model: pyo.ConcreteModel,
    problem: Equilibrium,
    start: np.ndarray,
    near: np.ndarray | None,
    options: Options,
    progress: Progress,
) -> Outcome | None:
    """Solve by pruning, and store the solution. Return None if the model cannot be pruned, or if pruning stalls.

    `near`, if given, is the solution of a problem that differs a little.
    """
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
        with worst_conditions_reported(problem):
            raise
    if outcome.converged:
        problem.store(pruning.point)
    return None if outcome.message == _STALLED else outcome


class Pruning:
    """A solver that follows the path on some of the choices, and adds others by their reduced costs.

    A solve leaves its answer in `point`, and the last path that it followed in `path` and `part`.
    """

    path: Path
    part: Restriction
    _gap: float

    def __init__(self, model: pyo.ConcreteModel, problem: Equilibrium, *, guesses_are_close: bool = False) -> None:
        """With `guesses_are_close`, a solve gives up at once on a guess that is not."""
        self._is_close = guesses_are_close
        parking_margin = _CLOSE_MARGIN if guesses_are_close else _PARKING_MARGIN
        self._pricing_interval = _CLOSE_PRICING_INTERVAL if guesses_are_close else _PRICING_INTERVAL
        self.problem = problem
        self._starter = PruningStart(model, problem)
        self.strategies = self._starter.strategies
        groups = model.network.commodities.values()
        self._usual_min = model.network.usual_link_min
        self._has_through_traffic = any(group.end is not None for group in groups)
        through = _THROUGH_MARGIN if self._starter.has_routes else _MIXED_MARGIN
        margins = [parking_margin if group.end is None else through for group in groups]
        by_node = np.repeat(margins, [len(group.nodes) for group in groups])
        self._margins = self._usual_min * by_node[self.strategies.tail]

    def solve(
        self, start: np.ndarray, options: Options, progress: Progress = silent, near: np.ndarray | None = None
    ) -> Outcome:
        """Solve in rounds, adding choices after each. `near` is the solution of a problem that differs a little."""
        with np.errstate(all="ignore"), one_thread():
            self._begin(start, near)
            if near is not None and not self._is_close:
                error = self._error()
                if error <= options.tolerance:
                    return Outcome(True, "converged", [error])
            if self._is_close and self._gap > _CLOSE_GAP * abs(self._guess.trips @ self._guessed_least):
                return Outcome(False, _STALLED)
            history = list[float]()
            widenings = 0
            for _ in range(_ROUNDS):
                steps = max(min(_STEPS_A_ROUND, options.max_steps - len(history)), 1)
                outcome, missed = self._solve_kept(options.model_copy(update={"max_steps": steps}), progress)
                history += outcome.history
                if outcome.converged and not missed and self._error() <= options.error_limit:
                    return replace(outcome, history=history)
                if len(history) > options.max_steps:
                    return Outcome(False, f"reached max_steps = {options.max_steps}", history)
                before = self.kept.sum()
                if outcome.converged or missed:
                    choices = self.strategies.at(self.point)
                    self._add_choices(choices, choices.least_costs(), 1)
                elif widenings < _WIDENINGS:  # what was kept may not hold all the cars
                    widenings += 1
                    self._gap = 0.0
                    self._add_choices(self._guess, self._guessed_least, _FIRST_MARGINS * 3**widenings)
                if self.kept.sum() == before:
                    break
        return Outcome(False, _STALLED, history)

    def _begin(self, start: np.ndarray, near: np.ndarray | None) -> None:
        strategies = self.strategies
        self._start = start
        if near is None:
            self.point, self._guess = self._starter.at(start)
        else:
            self.point = near
            self._guess = strategies.at(near)
        self.kept = np.zeros(len(self._margins), dtype=bool)
        self._gap = 0.0  # without a gap, `point` is no start
        self._guessed_least = least = self._guess.least_costs()
        if near is not None or self._starter.has_routes:
            cars = strategies.padded(self.point[strategies.flows])
            in_use = (
                _NO_CARS if near is not None else _ROUTE_IN_USE * np.bincount(strategies.tail, cars)[strategies.tail]
            )
            self.kept = cars > in_use
            self._gap = max(cars @ self._guess.regret(least), _LEAST_GAP * self._guess.trips @ least)
        self._add_choices(self._guess, least, _FIRST_MARGINS if near is None else 1)

    def _solve_kept(self, options: Options, progress: Progress) -> tuple[Outcome, bool]:
        """Follow the path on the kept choices, to its end or until the others promise more than it does.

        Return the outcome, and whether a cheaper choice was left out.
        """
        strategies = self.strategies
        kept = self.kept
        self.part = part = strategies.restricted(kept)
        part.store(strategies.spread(self._start, self._guess, kept, self._usual_min)[part.kept])
        self.path = path = Path(part)
        part.store(path.bounds.totals_restored(part.point()))
        count = max(len(path.bounds.index), 1)
        next_pricing_gap = np.inf
        missed = False
        if self._gap and (self._has_through_traffic or self._is_close):
            # Resuming lifts every flow a little, and over hundreds of destinations that jams links for a few steps.
            next_pricing_gap = self._gap / self._pricing_interval

        def has_cheaper_choice(point: np.ndarray, own_gap: float) -> bool:
            nonlocal next_pricing_gap, missed
            whole = part.expanded(point)
            if own_gap:
                whole = strategies.settled(whole)
            choices = strategies.at(whole)
            least = choices.trips @ choices.least_costs()
            among_kept = choices.part(kept)
            gain = among_kept.trips @ among_kept.least_costs() - least
            missed = gain > max(_GAIN_FOR_NEW_ROUND * own_gap, _NEGLIGIBLE_GAIN * least)
            next_pricing_gap = own_gap / self._pricing_interval
            if missed or not own_gap:
                self.point = whole
                self._gap = max(gain, own_gap, _NEGLIGIBLE_GAIN * least)
            return missed

        def interrupt(at: Iterate) -> bool:
            gap = at.mean_product * count
            total = self._guess.trips @ part.expanded(at.point)[strategies.costs]
            is_due = _NEGLIGIBLE_GAIN * total < gap < min(next_pricing_gap, _PRICING_STARTS_AT_GAP * total)
            return is_due and has_cheaper_choice(at.point, gap)

        def report(line: str) -> None:
            progress(f"{kept.mean():.0%} of the choices, {line}")

        products = [back * self._gap / count for back in _STEPS_BACK if self._gap]
        resumptions = (strategies.centred(part, path.bounds, kept, self.point, product) for product in products)
        outcome = follow_path(part, options, report, path, resumptions, interrupt)
        if outcome.converged:
            has_cheaper_choice(part.point(), 0.0)
        return outcome, missed

    def _error(self) -> float:
        """Return the error of `point` in the whole problem, after giving costs to go to unvisited nodes."""
        problem = self.problem
        self.point[self.strategies.costs] = self.strategies.at(self.point).least_costs()
        self.point = self.point.clip(problem.lower, problem.upper)
        return largest_error(problem, self.point)

    def _add_choices(self, choices: Choices, least: np.ndarray, margins: float) -> None:
        self.kept = self.strategies.graph.widened(self.kept, choices, least, margins * self._margins)
