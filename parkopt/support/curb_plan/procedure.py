"""Solve a curb plan to its gap, and find what each change gains."""

import heapq
from collections import defaultdict
from contextlib import suppress
from typing import Any

import pandas as pd
import pyomo.environ as pyo

from parkopt.errors import InfeasibleError
from parkopt.solvers.adapters.highs import HeldIntegers
from parkopt.solvers.compile.problems import Program, pinned
from parkopt.solvers.dispatch import solve_problem
from parkopt.solvers.outcome import Outcome
from parkopt.solvers.profiles import default_profile
from parkopt.solvers.task import Task
from parkopt.support.curb_plan import changes

_CLOSED = 1e-6  # a gap this small is the solver's rounding
_NO_GAIN = 1e-6
_PRECISE = {"mip_feasibility_tolerance": 1e-8}  # its default would only just pass the check of the answer


def solve(model: pyo.ConcreteModel, task: Task) -> Outcome:
    """Leave the plan in the model's variables, and return its bound, its gap and the table `face_changes`."""
    curb = model.curb
    program = task.problem
    profile = task.profile(program.kind)
    options = dict(task.options)
    if profile.adapter == "highs":
        options = {"mip_rel_gap": curb.parameters.max_gap} | options
    task.progress("solving the integer program")
    try:
        outcome = solve_problem(program, profile, options, task.progress)
    except InfeasibleError:
        raise InfeasibleError(
            "No plan keeps all the limits; loosen min_spaces or min_zone in uses.csv, uses or fixed in faces.csv, "
            "max_changes, max_uses_per_face, or a limit of your own"
        ) from None
    outcome.solver = outcome.solver or profile.name
    if not outcome.converged:
        return outcome
    is_linear = program.kind in ("lp", "milp")
    gains: dict[str, float] = {}
    if is_linear:
        task.progress("ranking the changes")
        gains = _kept_changes(model, program, _gains_in_order(model, program) if curb.today else {})
    if curb.today:
        outcome.tables["face_changes"] = table = changes.listed(model, gains, _served_today(model, program, is_linear))
        outcome.metrics["faces_changed"] = table["face_id"].nunique()
    _add_gap(outcome, program)
    return outcome


def _add_gap(outcome: Outcome, program: Program) -> None:
    if outcome.bound is None or program.goal is None:
        outcome.notes.append(f"{outcome.solver} does not report a bound")
        return
    value = program.objective_value()
    bound = min(outcome.bound, value)
    outcome.metrics["bound"] = program.goal.sense * bound
    outcome.metrics["gap"] = gap = (value - bound) / max(abs(value), 1.0)
    outcome.optimality = "optimal" if gap <= _CLOSED else "best found"


def _as_today(model: pyo.ConcreteModel) -> dict[str, list[tuple[Any, float]]]:
    """Return by face the integer variables that describe it, with the values that they have today."""
    today = model.curb.today
    values = defaultdict(list)
    for (_, face, use), spaces in model.spaces.items():
        values[face].append((spaces, today.get((face, use), 0)))
    for (_, face, use, size), has_size in model.zone.items():
        values[face].append((has_size, int(size == today.get((face, use), 0))))
    for face, changed in model.changed.items():
        values[face].append((changed, 0))
    return values


def _gains_in_order(model: pyo.ConcreteModel, program: Program) -> dict[str, float]:
    """Return what each changed face adds to those before it. Each is the best next one, by the lazy greedy rule."""
    as_today = _as_today(model)
    faces = changes.changed_faces(model)
    if not faces:
        return {}
    planned = {face: [(variable, round(variable.value)) for variable, _ in as_today[face]] for face in faces}
    plan = HeldIntegers(program)
    cost = plan.cost_with([pair for face in faces for pair in as_today[face]])

    def gain_of(face: str) -> float:
        gain = cost - plan.cost_with(planned[face])
        plan.hold(as_today[face])
        return gain

    gains: dict[str, float] = {}
    queue = sorted((-gain_of(face), face, 0) for face in faces)
    while queue:
        loss, face, known_at = heapq.heappop(queue)
        if known_at < len(gains):
            heapq.heappush(queue, (-gain_of(face), face, len(gains)))
            continue
        gains[face] = -loss
        cost += loss
        plan.hold(planned[face])
    return gains


def _kept_changes(model: pyo.ConcreteModel, program: Program, gains: dict[str, float]) -> dict[str, float]:
    """Undo the changes after those whose gains add up to most, if the limits allow. Return the gains of the others.

    A plan within the gap may hold changes that gain nothing, and its drivers need not be placed at their best.
    """
    totals = pd.Series([0.0, *gains.values()]).cumsum()
    undone = list(gains)[int((totals >= totals.max() - _NO_GAIN).argmax()) :]
    today = model.curb.today
    for faces in (undone, []) if undone else ([],):
        levels = [
            (spaces, today.get(key[1:], 0) if key[1] in faces else round(spaces.value))
            for key, spaces in model.spaces.items()
        ]
        before = program.point()
        with pinned(levels), suppress(InfeasibleError):
            if solve_problem(program, default_profile(program.kind), _PRECISE).converged:
                return {face: gain for face, gain in gains.items() if face not in faces}
        program.store(before)
    return gains


def _served_today(model: pyo.ConcreteModel, program: Program, is_linear: bool) -> dict[tuple[int, str, str], float]:
    """Return the vehicles that each face serves today, by epoch and use."""
    if not is_linear or not changes.changed_faces(model):
        return {}
    planned = program.point()
    today = HeldIntegers(program)
    today.cost_with([pair for pairs in _as_today(model).values() for pair in pairs])
    program.store(today.point())
    served = {key: pyo.value(each) for key, each in model.served.items()}
    program.store(planned)
    return served
