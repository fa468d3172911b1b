"""How the model is solved: by the paper's method if that is asked for, and a large one from a first guess."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from parkopt.assignment.travel_times import TravelTimes
from parkopt.solvers.compile.problems import Equilibrium, begin_at
from parkopt.solvers.compile.residuals import pair_errors
from parkopt.solvers.compile.restriction import Restriction
from parkopt.solvers.complementarity.path_following import Options, Path, follow_path
from parkopt.solvers.dispatch import path_options, worst_conditions_reported
from parkopt.solvers.garbage_collection import collector_paused, release_freed_memory
from parkopt.solvers.outcome import Outcome, Progress
from parkopt.solvers.task import Task
from parkopt.solvers.threads import one_thread
from parkopt.support.lot_search import averaging
from parkopt.support.lot_search.day_to_day import DayToDaySearch
from parkopt.support.lot_search.pruning import Pruned

_STEPS = 40  # of path following, at most, in each round
_ROUNDS = 4  # of solving and admitting what was missed, before the whole model is solved
# The gap of the guess, as a share of its total cost:
_LEAST_GAP = 1e-6  # a smaller one counts as this, where the start's complementarity product is set
_USELESS_GAP = 0.05  # from here on the guess is dropped


def procedure(model: pyo.ConcreteModel, task: Task) -> Outcome | None:
    """Solve by successive averages, or pruned from a guess. Return None to leave the whole model to the solver."""
    if outcome := averaging.solve_if_chosen(model, task):
        return outcome
    problem = task.problem
    layout = model.layout
    if not isinstance(problem, Equilibrium):
        return None
    profile = task.profile("mcp")
    if profile.adapter != "path_following":
        return None
    options = path_options(profile, task.options)
    if len(problem.pairs) <= options.prune_above or not layout.moves or layout.cruises:
        return None
    start = problem.point()
    with np.errstate(all="ignore"), one_thread(), collector_paused(), worst_conditions_reported(problem):
        if outcome := _solve_from_guess(model, problem, options, task.progress):
            return replace(outcome, solver=profile.name)
    problem.store(start)
    return None


def _solve_from_guess(
    model: pyo.ConcreteModel, problem: Equilibrium, options: Options, progress: Progress
) -> Outcome | None:
    progress("guessing routes and lots")
    guess = DayToDaySearch(model.layout, TravelTimes.of_links(model))
    guess.learn()
    if not guess.gap() < _USELESS_GAP * guess.total_cost():
        return None
    pruned = Pruned.of(model, problem, guess)
    if pruned is None:
        return None
    product = max(guess.gap(), _LEAST_GAP * guess.total_cost()) / pruned.choice_count
    for name, numbers in guess.values(product).items():
        for variable, number in zip(model.component(name).values(), numbers.tolist(), strict=False):
            begin_at(variable, number)
    near = problem.point()
    history: list[float] = []
    steps = options.model_copy(update={"max_steps": min(options.max_steps, _STEPS)})
    for _ in range(_ROUNDS):
        outcome, point = _solve_part(pruned.restricted(), near, product, steps, progress)
        history += outcome.history
        release_freed_memory()
        if not outcome.converged:
            break
        point = pruned.completed(point)
        if pruned.admit_missed(point):
            continue
        errors = pair_errors(problem, point, problem.algebra.values(point), problem.algebra.jacobian(point))
        if not errors.max() <= 5 * max(options.acceptable, options.tolerance):
            break
        problem.store(point)
        return replace(outcome, history=history)
    return None


def _solve_part(
    part: Restriction, near: np.ndarray, product: float, options: Options, progress: Progress
) -> tuple[Outcome, np.ndarray]:
    part.store(near[part.kept])
    path = Path(part)
    outcome = follow_path(part, options, progress, path, [path.bounds.iterate_near(part.point(), product)])
    return outcome, part.expanded(part.point())
