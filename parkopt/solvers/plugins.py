"""The built-in solvers under Pyomo's `SolverFactory`, as "parkopt.pathfollow", "parkopt.ipopt" and so on."""

import re
import time
from collections.abc import Mapping
from typing import Any, Self

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.opt import Solution, SolutionStatus, SolverFactory, SolverResults, SolverStatus, TerminationCondition

from parkopt.errors import InfeasibleError, InputError, naming
from parkopt.solvers import deadline
from parkopt.solvers.compile.problems import Program
from parkopt.solvers.compile.reformulation import EVERYWHERE
from parkopt.solvers.compile.residuals import residual_check
from parkopt.solvers.dispatch import solve_problem
from parkopt.solvers.outcome import Outcome, silent
from parkopt.solvers.profiles import find_profile
from parkopt.solvers.pyomo_private import key_by_name
from parkopt.solvers.suffixes import fill_suffixes
from parkopt.solvers.task import Task

# Under `tee`, what makes each solver print its own log. Path following has only its progress lines.
_LOUD: dict[str, dict[str, Any]] = {
    "pathfollow": {},
    "ipopt": {"print_level": 5},
    "bonmin": {"bb_log_level": 2},
    "highs": {"output_flag": True},
}
_ABOUT_FILES = {"keepfiles", "symbolic_solver_labels", "warmstart"}  # there are none, and every start is warm
_ENDINGS = {
    "time limit": TerminationCondition.maxTimeLimit,
    "or unbounded": TerminationCondition.infeasibleOrUnbounded,
    "unbounded": TerminationCondition.unbounded,
    "diverging": TerminationCondition.unbounded,
    "infeasible": TerminationCondition.infeasible,
    "max_steps": TerminationCondition.maxIterations,
    "iterations": TerminationCondition.maxIterations,
    "limit": TerminationCondition.maxEvaluations,
}


class PyomoSolver:
    """One call of the solver on the model as it stands, without a model file's procedure.

    As in Pyomo, a failure is told in the results and not raised. A model that cannot be read does raise.
    """

    profile_name: str

    def __init__(self, options: Mapping[str, Any] | None = None, **_: Any) -> None:
        self.name, self.options = f"parkopt.{self.profile_name}", Bunch(**(options or {}))

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        from parkopt import __version__

        return tuple(map(int, re.findall(r"\d+", __version__)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def solve(
        self,
        model: pyo.ConcreteModel,
        *,
        tee: bool = False,
        options: Mapping[str, Any] | None = None,
        timelimit: float | None = None,
        load_solutions: bool = True,
        **others: Any,
    ) -> SolverResults:
        if unknown := sorted(set(others) - _ABOUT_FILES):
            raise InputError(f"{self.name}: no argument {unknown[0]}; it takes tee, options, timelimit, load_solutions")
        began, loud = time.perf_counter(), _LOUD[self.profile_name]
        settings = {**(loud if tee else {}), **self.options, **(options or {})}
        task = Task(model, find_profile(self.profile_name), settings, print if tee and not loud else silent)
        with naming(model):
            task.contents  # noqa: B018 - what is no model is refused before it is searched for values
            before = _state(model)
            outcome = _solve(task, timelimit)
            notes = [*task.contents.remarks, *fill_suffixes(model, lambda: task.problem)] if outcome.converged else []
            results = _results(task, outcome, notes)
        results.solver.name, results.solver.time = self.name, time.perf_counter() - began
        if not load_solutions:
            if outcome.converged:
                results.solution.insert(_solution(model))
            _restore(*before)
        if tee:
            print(f"{self.name}: {results.solver.message}")
        return results


def _solve(task: Task, seconds: float | None) -> Outcome:
    try:
        with deadline.within(seconds):
            outcome = solve_problem(task.problem, task.profile(task.problem.kind), task.options, task.progress)
    except deadline.OutOfTimeError as error:
        return Outcome(False, f"reached the time limit; {error.standing}")
    except InfeasibleError as error:
        return Outcome(False, f"infeasible: {error}")
    if outcome.converged and not (check := residual_check(task.problem)).passed:
        return Outcome(False, f"the answer fails the check: {check}")
    task.contents.set_booleans()
    return outcome


def _results(task: Task, outcome: Outcome, notes: list[str]) -> SolverResults:
    results = SolverResults()
    results.problem.name, results.solver.message = task.model.name, "; ".join([outcome.message, *notes])
    if not outcome.converged:
        endings = (ending for words, ending in _ENDINGS.items() if words in outcome.message.partition(";")[0])
        results.solver.termination_condition = next(endings, TerminationCondition.other)
        results.solver.status = SolverStatus.warning
        return results
    # As from Pyomo's own "ipopt", a local optimum counts as optimal.
    results.solver.status, results.solver.termination_condition = SolverStatus.ok, TerminationCondition.optimal
    results.solver.message = f"{outcome.optimality}: {results.solver.message}"
    problem = task.problem
    results.problem.number_of_variables = len(problem.variables)
    results.problem.number_of_constraints = len(problem.pairs) + len(getattr(problem, "rows", ()))
    if isinstance(problem, Program) and problem.goal is not None:
        results.problem.number_of_objectives, results.problem.sense = 1, problem.goal.sense
        value, minimises = problem.goal.sense * problem.objective_value(), problem.goal.is_minimizing()
        if minimises or outcome.optimality == "optimal":
            results.problem.upper_bound = value
        if not minimises or outcome.optimality == "optimal":
            results.problem.lower_bound = value
    return results


def _imported(model: pyo.ConcreteModel) -> list[pyo.Suffix]:
    return [suffix for suffix in model.component_objects(pyo.Suffix, active=True) if suffix.import_enabled()]


def _state(model: pyo.ConcreteModel) -> tuple[list[tuple[Any, Any]], list[tuple[Any, list]]]:
    variables = model.component_data_objects((pyo.Var, pyo.BooleanVar), descend_into=EVERYWHERE)
    return [(each, each.value) for each in variables], [(each, list(each.items())) for each in _imported(model)]


def _restore(values: list[tuple[Any, Any]], suffixes: list[tuple[Any, list]]) -> None:
    for variable, value in values:
        variable.set_value(value, skip_validation=True)
    for suffix, entries in suffixes:
        suffix.clear()
        suffix.update(entries)


def _solution(model: pyo.ConcreteModel) -> Solution:
    """For `model.solutions.load_from(results)`."""
    solution = Solution()
    solution.status = SolutionStatus.optimal
    key_by_name(solution)
    for variable in model.component_data_objects(pyo.Var):
        if variable.value is not None:
            solution.variable[variable.name] = {"Value": variable.value}
    for suffix in _imported(model):
        key = suffix.local_name[0].upper() + suffix.local_name[1:]
        for component, number in suffix.items():
            entries = solution.constraint if component.ctype is pyo.Constraint else solution.variable
            entries.setdefault(component.name, {})[key] = number
    return solution


def register() -> None:
    for name in _LOUD:
        solver = type(f"Parkopt{name.title()}", (PyomoSolver,), {"profile_name": name})
        SolverFactory.register(f"parkopt.{name}", doc=f"parkopt's built-in {name}")(solver)
