"""Build a case's model, solve it, check the answer and read it out."""

import os
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from importlib.metadata import version
from operator import attrgetter
from platform import python_version
from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity

import parkopt
from parkopt.cases.case import Case
from parkopt.engine.attachments import Attached, Origin
from parkopt.engine.failures import failures_explained, memory_watched
from parkopt.engine.formulation import ModelParameters
from parkopt.engine.model_files import faults_located
from parkopt.engine.params import changed_params, parameter_components, refreshed
from parkopt.errors import ModelError, NotConvergedError
from parkopt.results.result import Check, Readout, Result
from parkopt.solvers import deadline, interrupts, plugins
from parkopt.solvers.compile.problems import Program, begin_at, declared_bounds
from parkopt.solvers.compile.reformulation import in_force, kind_of
from parkopt.solvers.compile.relations import sides
from parkopt.solvers.compile.residuals import residual_check
from parkopt.solvers.dispatch import solve_problem
from parkopt.solvers.garbage_collection import building_a_model, collector_paused
from parkopt.solvers.outcome import Outcome, Progress, silent
from parkopt.solvers.profiles import Profile, find_profile
from parkopt.solvers.suffixes import fill_suffixes
from parkopt.solvers.task import Task

Solver = str | os.PathLike[str] | Profile | None
Values = dict[str, dict[Any, float]]  # by variable name, then index

plugins.register()


def check(case: Case, scenario: str | None = None, parameters: Mapping[str, Any] | None = None) -> list[str]:
    """Raise for whatever can be known to fail without solving, and return warnings."""
    resolved = case.resolve(scenario, parameters)
    changed = case.for_scenario(scenario)
    with faults_located(*case.formulation.files.paths):
        return [*changed.change_notes, *(case.formulation.check(changed, resolved) or ())]


def build(case: Case, scenario: str | None = None, parameters: Mapping[str, Any] | None = None) -> pyo.ConcreteModel:
    """Return a plain Pyomo model of a scenario at its start point, free to edit.

    Args:
        case: The case, as from `load_case`.
        scenario: The name of one of its scenarios; by default the first.
        parameters: Values by name, which override the scenario's.
    """
    return _build(case, scenario, parameters, may_be_edited=True)


def build_to_solve(
    case: Case,
    scenario: str | None,
    parameters: Mapping[str, Any],
    *,
    whole: bool = False,
    warnings: list[str] | None = None,
) -> pyo.ConcreteModel:
    """Return a model that goes straight to `solve`. Unless it must be `whole`, it may get only the parts that matter.

    `warnings` are those of `check`, if that has been called.
    """
    return _build(case, scenario, parameters, may_be_edited=False, whole=whole, warnings=warnings)


def _build(
    case: Case,
    scenario: str | None,
    parameters: Mapping[str, Any] | None,
    *,
    may_be_edited: bool,
    whole: bool = True,
    warnings: list[str] | None = None,
) -> pyo.ConcreteModel:
    formulation = case.formulation
    resolved = case.resolve(scenario, parameters)
    name = case.scenario_name(scenario)
    changed = case.for_scenario(scenario)
    warnings = check(changed, name, parameters) if warnings is None else warnings
    subject = f'Scenario "{name}"'
    with (
        memory_watched(subject, formulation.IF_TOO_LARGE),
        faults_located(*formulation.files.paths),
        building_a_model(),
    ):
        model = None if whole else formulation.outline(changed, resolved)
        if model is None:
            model = formulation.build(changed, resolved)
            if not isinstance(model, pyo.ConcreteModel):
                raise ModelError(f"{formulation.path}: build must return a ConcreteModel, not {type(model).__name__}")
            formulation.start(model)
    inputs_hash = changed.fingerprint(resolved)
    as_built = _structure_hash(model, resolved) if may_be_edited else None
    Attached(model).parkopt = Origin(
        case, name, dict(parameters or {}), resolved, inputs_hash, warnings, as_built, changed.changes_made
    )
    return model


def solve(
    model: pyo.ConcreteModel,
    solver: Solver = None,
    options: Mapping[str, Any] | None = None,
    progress: Progress = silent,
    *,
    start: Values | None = None,
    time_limit: float | None = None,
) -> Result:
    """Solve and check a model, and return its result. The variables keep the solution.

    Ctrl-C ends a search for a tariff with the best one so far, and the result `is_cut_short`.

    Args:
        model: A model from `build`, or any other Pyomo model.
        solver: A profile's name or file, or an executable; by default the built-in solver for the kind of problem.
        options: Options by name, which go to the solver.
        progress: Called with a line of text as the solve goes on.
        start: Values by variable name and index, as from `variable_values`, in place of the model file's start.
        time_limit: In seconds.

    Raises:
        NotConvergedError: If the solve fails, runs out of time, or gives an answer that fails a check.
    """
    return solve_as(model, solver, options, progress, start=start, time_limit=time_limit, edited=is_edited(model))


def solve_as(
    model: pyo.ConcreteModel,
    solver: Solver,
    options: Mapping[str, Any] | None,
    progress: Progress,
    *,
    edited: bool,
    start: Values | None = None,
    time_limit: float | None = None,
) -> Result:
    """Do the work of `solve`, for a caller that knows whether the model has been edited."""
    origin = Attached(model).parkopt
    subject = f'Scenario "{origin.scenario}"' if origin else "The model"
    advice = origin.case.formulation.IF_TOO_LARGE if origin else ""
    with failures_explained(subject, advice, progress) as watched, deadline.within(time_limit), interrupts.heeded():
        profile = None if solver is None else find_profile(solver)
        task = Task(model, profile, options or {}, watched)
        return _solve(model, origin, subject, task, start, edited=edited)


def _solve(
    model: pyo.ConcreteModel, origin: Origin | None, subject: str, task: Task, start: Values | None, *, edited: bool
) -> Result:
    began = time.perf_counter()
    progress = task.progress
    if origin:
        has_changed = bool(changed_params(model))
        origin = refreshed(model)
        if start is None:
            start = _warm_start(model, origin, progress, has_changed=has_changed)
    if start is not None:
        _assign(model, start)

    outcome = None
    if origin:
        with faults_located(*origin.case.formulation.files.paths):
            outcome = origin.case.formulation.procedure(model, task)
    outcome = outcome or _solve_keeping_best(task, warm=start is not None)

    def residual() -> Check:
        return outcome.check or residual_check(task.problem)

    if not outcome.converged:
        advice = origin.case.formulation.IF_NOT_CONVERGED if origin else ""
        failure = f"{subject} did not converge with {outcome.solver}: {outcome.message}; {residual()}"
        raise NotConvergedError(f"{failure}; {advice}" if advice else failure)
    task.contents.set_booleans()
    readout = _read(task, origin, residual, edited=edited)
    if failed := [str(check) for check in readout.checks if check.binding and not check.passed]:
        raise NotConvergedError(
            f"{subject} did not converge: the answer of {outcome.solver} fails the check: {'; '.join(failed)}"
        )
    return Result(
        case=origin.case.name if origin else "",
        scenario=origin.scenario if origin else "base",
        model=origin.case.formulation.name if origin else model.name,
        currency=origin.case.currency if origin else "",
        solver=outcome.solver,
        optimality=outcome.optimality,
        seconds=time.perf_counter() - began,
        metrics={name: float(number) for name, number in (readout.metrics | outcome.metrics).items()},
        tables=readout.tables | outcome.tables,
        checks=readout.checks,
        notes=[
            *readout.notes,
            *outcome.notes,
            *Attached(model).parkopt_notes,
            *fill_suffixes(model, lambda: task.problem),
        ],
        parameters=origin.parameters.model_dump(mode="json") if origin else {},
        convergence=outcome.history,
        edited=edited,
        inputs_hash=origin.inputs_hash if origin else "",
        versions=dict(_versions()),
        label=origin.case.labels.get(origin.scenario, "") if origin else "",
        changes=list(origin.changes) if origin else [],
        inputs=partial(origin.case.for_scenario, origin.scenario) if origin else None,
    )


def is_edited(model: pyo.ConcreteModel) -> bool:
    """Return whether the model is other than a bundled one as it was built."""
    origin = Attached(model).parkopt if isinstance(model, pyo.Block) else None
    if origin is None or not origin.case.formulation.is_stock:
        return True
    return origin.as_built is not None and _structure_hash(model, origin.parameters) != origin.as_built


def variable_values(model: pyo.ConcreteModel) -> Values:
    """Return the values of the model's variables by name and index, as `solve` takes them for `start`."""
    return {variable.name: variable.extract_values() for variable in model.component_objects(pyo.Var)}


def _assign(model: pyo.ConcreteModel, values: Values) -> None:
    for variable in model.component_objects(pyo.Var):
        for index, number in values.get(variable.name, {}).items():
            if number is not None and index in variable:
                begin_at(variable[index], number)


def _warm_start(model: pyo.ConcreteModel, origin: Origin, progress: Progress, *, has_changed: bool) -> Values | None:
    """Return the solution that the model file asks to start from, if any. A changed or solved model is reset first."""
    formulation = origin.case.formulation
    with faults_located(*formulation.files.paths):
        overrides = formulation.start_from(origin.parameters)
        if Attached(model).parkopt_solved or has_changed:
            # A solution lies on the bounds, from where a path cannot be followed to the next one.
            formulation.start(model)
    Attached(model).parkopt_solved = True
    if overrides is None:
        return None
    neighbour = build_to_solve(origin.case, origin.scenario, origin.overrides | dict(overrides), whole=True)
    for name, values in Attached(model).parkopt_params.items():
        if name in Attached(neighbour).parkopt_params and name not in overrides:
            neighbour.component(name).store_values(dict(values))
    solve(neighbour, progress=lambda line: progress(f"start point, {line}"))
    return variable_values(neighbour)


def _solve_keeping_best(task: Task, *, warm: bool) -> Outcome:
    """Call the solver once, and keep a feasible start that is better than its answer.

    A local solver may end above such a start, if only by its tolerance.
    """
    problem = task.problem
    start = problem.point()
    profile = task.profile(problem.kind)
    feasible_start = isinstance(problem, Program) and warm and residual_check(problem).passed
    outcome = solve_problem(problem, profile, task.options, task.progress, warm=warm)
    outcome.solver = outcome.solver or profile.name
    if isinstance(problem, Program) and problem.goal is None:
        outcome.optimality = "feasible"
    elif isinstance(problem, Program) and outcome.optimality == "best found" and outcome.bound is not None:
        outcome.notes.append(
            f"{problem.goal.name}: no solution is better than {problem.goal.sense * outcome.bound:,.9g}"
        )
    if (
        feasible_start
        and outcome.converged
        and problem.algebra.values(start)[0] < problem.algebra.values(problem.point())[0]
    ):
        problem.store(start)
        outcome.optimality = "best found"
    return outcome


@collector_paused()
def _read(task: Task, origin: Origin | None, residual: Callable[[], Check], *, edited: bool) -> Readout:
    if origin is None:
        goal = getattr(task.problem, "goal", None)
        metrics = {} if goal is None else {goal.name: goal.sense * task.problem.objective_value() + 0.0}
        return Readout(metrics, {}, [residual()], task.contents.remarks)
    model = task.model
    formulation = origin.case.formulation
    with faults_located(*formulation.files.paths):
        formulation.tidy(model)
        as_built = residual()
        if not as_built.passed:
            return Readout({}, {}, [as_built])
        readout = formulation.read(model)
    checks = [replace(check, binding=False) if edited and check.stock_only else check for check in readout.checks]
    caveats = [
        f"{check}; this check assumes the stock equations, so it does not bind an edited model"
        for check in checks
        if check.stock_only and not check.binding and not check.passed
    ]
    return replace(readout, checks=[as_built, *checks], notes=[*origin.warnings, *readout.notes, *caveats])


@collector_paused()
def _structure_hash(model: pyo.ConcreteModel, parameters: ModelParameters) -> int:
    """Return a hash that changes with any edit other than to the values of free variables and of parameters."""
    of_parameters = parameter_components(model, parameters)
    parts: list[Any] = []
    parts += [component.name for component in in_force(model) if kind_of(component) not in ("Suffix", "Set")]
    parts += [int(each.sense) for each in model.component_data_objects(pyo.Objective, active=True)]
    for component in model.component_objects((pyo.Constraint, pyo.Objective, Complementarity), active=True):
        content = sides if component.ctype is Complementarity else attrgetter("expr")
        parts += [member.active and id(content(member)) for member in component.values()]
    for component in model.component_objects((pyo.Expression, pyo.Param, pyo.Var)):
        if component.name in of_parameters:
            continue
        if component.ctype is pyo.Var:
            members = list(component.values())
            parts += [member.value if member.fixed else None for member in members]
            parts += [id(member.domain) for member in members]
            parts += [bound.tobytes() for bound in declared_bounds(members)]
        else:
            parts += [
                id(member.expr) if component.ctype is pyo.Expression else pyo.value(member, exception=False)
                for member in component.values()
            ]
    return hash(tuple(parts))


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("pyomo", "casadi", "highspy", "numpy", "scipy")}
    return {"parkopt": parkopt.__version__, "python": python_version(), **libraries}
