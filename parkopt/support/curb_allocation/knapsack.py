"""The best static allocation by an integer program, with its gap closed by exact simulation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from parkopt.engine.attachments import Attached
from parkopt.errors import InfeasibleError, InputError, NotConvergedError
from parkopt.solvers.compile.contents import problem_of
from parkopt.solvers.dispatch import solve_problem
from parkopt.solvers.task import Task
from parkopt.support.curb_allocation.bounds import UsesAlone
from parkopt.support.dynamics.search import Policy
from parkopt.support.dynamics.simulated_problem import SimulatedProblem

MOST_SIMULATED = 60_000  # about ten seconds for the thesis's morning
_MOST_LISTED = 1_000_000
_FIRST_BATCH = 100
_SLIGHT = 0.002  # congestion delays arrivals, which can save a little search; more than this refutes the bound
_SAFETY = 10.0  # times the largest such saving seen, by which the bound is raised
_SAME = 1e-7  # relative; the bound and the simulation add the same terms in another order


@dataclass
class Solved:
    """The best static allocation, with what is known of its optimality."""

    best: Policy
    solver: str
    bound: float | None  # on the net benefit, after the gap has been narrowed
    doubt: str = ""  # why the best is not known to be optimal


def is_unedited(model: pyo.ConcreteModel, task: Task) -> bool:
    """Return whether the dynamics and the objective are those for which the bound has been studied."""
    origin = Attached(model).parkopt
    objectives = [objective for objective, _ in task.contents.objectives]
    if origin is None or not origin.case.formulation.is_stock or len(objectives) != 1:
        return False
    terms = getattr(objectives[0].expr, "args", [objectives[0].expr])
    benefits = [model.benefit[number] for number in range(model.district.slices)]
    return objectives[0].sense == pyo.maximize and list(map(id, terms)) == list(map(id, benefits))


def exceeds(value: float | np.ndarray, bound: float | np.ndarray) -> np.ndarray:
    """Return whether a value lies above its bound by more than rounding."""
    return np.asarray(value > bound + _SAME * np.maximum(np.abs(bound), 1.0))


def solve_static(
    model: pyo.ConcreteModel,
    task: Task,
    problem: SimulatedProblem,
    search: Callable[[list[Policy]], Policy],
    best_seen: Callable[[], Policy],
) -> Solved:
    """Solve the program, and then simulate every allocation whose bound lies above the best.

    Args:
        model: The built model.
        task: It has the solver.
        problem: The exact simulation, with the model's limits.
        search: Runs the local search, also from these allocations. Its lattice is the sample that tests the bound.
        best_seen: Returns the best allocation simulated so far that fits on the block faces.
    """
    district = model.district
    evaluator = problem.evaluator
    alone = UsesAlone(district, Attached(model).simulate)
    most = int(problem.region.bounds[1, : problem.region.count].clip(max=10 * district.parameters.spaces).max())
    counts = np.arange(most + 1)
    benefits = np.array([alone.benefit(use, counts[:, None].repeat(district.epochs, 1)) for use in district.uses])

    def bounds_of(policies: np.ndarray) -> np.ndarray:
        splits = policies[:, : len(benefits)].astype(int)
        return alone.constant + benefits[np.arange(len(benefits)), splits.clip(0, most)].sum(axis=1)

    split, solver = _program_optimum(model, task, problem, benefits)
    first = np.tile(split, district.epochs)[None]
    search(evaluator.simulate(first))
    seen = np.array(list(evaluator.seen))
    is_possible = problem.region.contains(seen)
    values = -np.array([evaluator.cost(policy) for policy in evaluator.seen])
    excess = (values - bounds_of(seen))[is_possible]
    holds = bool((excess <= _SLIGHT * np.maximum(np.abs(values[is_possible]), 1.0)).all())
    margin = _SAFETY * excess.max(initial=0.0)
    is_trusted = holds and is_unedited(model, task)
    bound = float(bounds_of(first)[0] + margin) if holds else None
    try:
        left = problem.region.whole_points(_MOST_LISTED)
    except InputError:
        left = None
    if left is None or (not is_trusted and len(left) > MOST_SIMULATED):
        best = best_seen()
        is_closed = is_trusted and bound is not None and not exceeds(bound, -evaluator.cost(best))
        return Solved(best, solver, bound, "" if is_closed else _doubt(holds=holds, is_trusted=is_trusted))

    left_bounds = bounds_of(left) + margin if is_trusted else np.full(len(left), np.inf)
    order = np.argsort(-left_bounds, kind="stable")
    done = 0
    while True:
        best = best_seen()
        value = -np.inf if problem.broken_by(best) else -evaluator.cost(best)
        batch = order[done : max(2 * done, _FIRST_BATCH)]
        batch = batch[left_bounds[batch] > value + _SAME * max(abs(value), 1.0)] if value > -np.inf else batch
        if not len(batch):
            return Solved(best, solver, value)
        if done >= MOST_SIMULATED:
            return Solved(best, solver, float(left_bounds[batch[0]]), _doubt(holds=True, is_trusted=True))
        evaluator.simulate(left[batch])
        done += len(batch)


def _doubt(*, holds: bool, is_trusted: bool) -> str:
    if not holds:
        return "The model's edits make the uses depend on each other, so there is no bound on the net benefit"
    if not is_trusted:
        return "The bound held for every allocation simulated, but the model is edited, and there are too many to try"
    return "Congestion makes the bound loose, and too many allocations lie within it to try them all"


def _program_optimum(
    model: pyo.ConcreteModel, task: Task, problem: SimulatedProblem, benefits: np.ndarray
) -> tuple[np.ndarray, str]:
    """Return the spaces by use that the model file's program gives under the model's linear limits, and its solver."""
    district = model.district
    region = problem.region
    program = Attached(model).build_program(district, dict(zip(district.uses, benefits.tolist(), strict=True)))
    program.other = pyo.Var(range(region.count, region.matrix.shape[1]), doc="The user's own variables")
    columns = [program.spaces[use] for _ in range(district.epochs) for use in district.uses]
    columns += program.other.values()
    for variable, is_integer in zip(program.other.values(), region.is_integer[region.count :], strict=True):
        variable.domain = pyo.Integers if is_integer else pyo.Reals
    program.limits = pyo.ConstraintList()
    rows = np.vstack([region.matrix, np.eye(len(columns))])
    for row, lower, upper in zip(rows.tolist(), *np.hstack([region.sides, region.bounds]).tolist(), strict=True):
        if any(row) and (lower > -np.inf or upper < np.inf):
            body = sum(weight * variable for weight, variable in zip(row, columns, strict=True) if weight)
            program.limits.add((lower if lower > -np.inf else None, body, upper if upper < np.inf else None))
    profile = task.profile("milp")
    try:
        found = solve_problem(problem_of(program), profile, task.options, task.progress)
    except InfeasibleError:
        raise InfeasibleError("No allocation keeps the model's limits and fits on the block faces") from None
    if not found.converged:
        raise NotConvergedError(f"{profile.name} found no allocation: {found.message}")
    return np.array([round(program.spaces[use].value) for use in district.uses], dtype=float), profile.name
