"""How the model is solved: by the paper's method if that is asked for, and a large one from a first guess."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from parkopt.assignment.travel_times import TravelTimes
from parkopt.solvers.compile.problems import Equilibrium, begin_at
from parkopt.solvers.compile.residuals import pair_errors
from parkopt.solvers.compile.restriction import Restriction
from parkopt.solvers.complementarity.path_following import Options, Path, follow_path
from parkopt.solvers.dispatch import path_options, standing_named
from parkopt.solvers.garbage_collection import collector_paused, release_freed_memory
from parkopt.solvers.outcome import Outcome, Progress
from parkopt.solvers.task import Task
from parkopt.solvers.threads import one_thread
from parkopt.support.lot_search import averaging
from parkopt.support.lot_search.learning import Town
from parkopt.support.lot_search.pruning import Pruned

_STEPS, _ROUNDS, _LEAST_GAP, _USELESS_GAP = 40, 4, 1e-6, 0.05


def procedure(model: pyo.ConcreteModel, task: Task) -> Outcome | None:
    """None leaves the whole model to the solver, at its own start."""
    if outcome := averaging.solve_if_chosen(model, task):
        return outcome
    problem, layout = task.problem, model.layout
    if not isinstance(problem, Equilibrium) or (profile := task.profile("mcp")).adapter != "path_following":
        return None
    options = path_options(profile, task.options)
    if len(problem.pairs) <= options.prune_above or not layout.moves or layout.cruises:
        return None
    start = problem.point()
    with np.errstate(all="ignore"), one_thread(), collector_paused(), standing_named(problem):
        if outcome := _solve_from_guess(model, problem, options, task.progress):
            return replace(outcome, solver=profile.name)
    problem.store(start)
    return None


def _solve_from_guess(
    model: pyo.ConcreteModel, problem: Equilibrium, options: Options, progress: Progress
) -> Outcome | None:
    progress("guessing routes and lots")
    town = Town(model.layout, TravelTimes.of_links(model))
    town.learn()
    if not town.gap() < _USELESS_GAP * town.total_cost() or (pruned := Pruned.of(model, problem, town)) is None:
        return None
    product = max(town.gap(), _LEAST_GAP * town.total_cost()) / pruned.choice_count
    for name, numbers in town.values(product).items():
        for variable, number in zip(model.component(name).values(), numbers.tolist(), strict=False):
            begin_at(variable, number)
    near, history = problem.point(), list[float]()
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
