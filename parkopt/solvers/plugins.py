"""The built-in solvers under Pyomo's `SolverFactory`, as "parkopt.pathfollow", "parkopt.ipopt" and so on."""

import re
import time
from collections.abc import Mapping
from math import inf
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
_LOG_OPTIONS: dict[str, dict[str, Any]] = {
    "pathfollow": {},
    "ipopt": {"print_level": 5},
    "bonmin": {"bb_log_level": 2},
    "highs": {"output_flag": True},
}
_IGNORED_ARGUMENTS = {"keepfiles", "symbolic_solver_labels", "warmstart"}  # there are none, and every start is warm
_ENDINGS = {
    "fails the check": TerminationCondition.error,
    "time limit": TerminationCondition.maxTimeLimit,
    "or unbounded": TerminationCondition.infeasibleOrUnbounded,
    "unbounded": TerminationCondition.unbounded,
    "diverging": TerminationCondition.unbounded,
    "infeasible": TerminationCondition.infeasible,
    "max_steps": TerminationCondition.maxIterations,
    "iterations": TerminationCondition.maxIterations,
    "limit": TerminationCondition.maxEvaluations,
}
_AT_A_LIMIT = (
    TerminationCondition.maxTimeLimit,
    TerminationCondition.maxIterations,
    TerminationCondition.maxEvaluations,
)


class PyomoSolver:
    """One call of the solver on the model as it stands, without a model file's procedure.

    As in Pyomo, a failure is told in the results and not raised. A model that cannot be read does raise.
    """

    profile_name: str

    def __init__(self, options: Mapping[str, Any] | None = None, **_: Any) -> None:
        self.name = f"parkopt.{self.profile_name}"
        self.options = Bunch(**(options or {}))

    def available(self, exception_flag: bool = True) -> bool:
        """Return True: the built-in solvers are always there."""
        return True

    def license_is_valid(self) -> bool:
        """Return True: they need no licence."""
        return True

    def warm_start_capable(self) -> bool:
        """Return True: every solve starts from the variables' values."""
        return True

    def version(self) -> tuple[int, ...]:
        """Return parkopt's version."""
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
        """Solve the model and return Pyomo's results. The arguments mean what they do for Pyomo's own solvers."""
        if unknown := sorted(set(others) - _IGNORED_ARGUMENTS):
            raise InputError(f"{self.name}: no argument {unknown[0]}; it takes tee, options, timelimit, load_solutions")
        began = time.perf_counter()
        log_options = _LOG_OPTIONS[self.profile_name]
        settings = {**(log_options if tee else {}), **self.options, **(options or {})}
        task = Task(model, find_profile(self.profile_name), settings, print if tee and not log_options else silent)
        with naming(model):
            task.contents  # noqa: B018 - what is no model is refused before it is searched for values
            before = _state(model)
            outcome = _solve(task, timelimit)
            notes = [*task.contents.remarks, *fill_suffixes(model, lambda: task.problem)] if outcome.converged else []
            has_solution = outcome.converged or _has_incumbent(task, outcome)
            results = _results(task, outcome, notes)
            _add_bounds(results, task, outcome, has_solution)
        results.solver.name = self.name
        results.solver.time = time.perf_counter() - began
        if not load_solutions:
            if has_solution:
                results.solution.insert(_solution(model, outcome))
            _restore(*before)
        if tee:
            print(f"{self.name}: {results.solver.message}")
        return results


def _solve(task: Task, seconds: float | None) -> Outcome:
    try:
        with deadline.within(seconds):
            outcome = solve_problem(task.problem, task.profile(task.problem.kind), task.options, task.progress)
    except deadline.OutOfTimeError as error:
        return Outcome(False, f"reached the time limit; {error.standing}", bound=error.bound)
    except InfeasibleError as error:
        return Outcome(False, f"infeasible: {error}")
    if outcome.converged:
        check = residual_check(task.problem)
        if not check.passed:
            return Outcome(False, f"the answer fails the check: {check}")
    task.contents.set_booleans()
    return outcome


def _termination_condition(outcome: Outcome) -> TerminationCondition:
    """Return Pyomo's name for how the solve ended. As from its own "ipopt", a local optimum counts as optimal."""
    if outcome.converged:
        return TerminationCondition.optimal
    endings = (ending for words, ending in _ENDINGS.items() if words in outcome.message.partition(";")[0])
    return next(endings, TerminationCondition.other)


def _has_incumbent(task: Task, outcome: Outcome) -> bool:
    """Return whether a solver that stopped at a limit has left a feasible point in the variables."""
    if _termination_condition(outcome) not in _AT_A_LIMIT or not isinstance(task.problem, Program):
        return False
    is_set = all(variable.value is not None for variable in task.problem.variables)
    is_feasible = is_set and residual_check(task.problem).passed
    if is_feasible:
        task.contents.set_booleans()
    return is_feasible


def _results(task: Task, outcome: Outcome, notes: list[str]) -> SolverResults:
    results = SolverResults()
    results.problem.name = task.model.name
    results.solver.message = "; ".join([outcome.message, *notes])
    results.solver.termination_condition = _termination_condition(outcome)
    results.solver.status = SolverStatus.ok if outcome.converged else SolverStatus.warning
    if outcome.converged:
        results.solver.message = f"{outcome.optimality}: {results.solver.message}"
    return results


def _add_bounds(results: SolverResults, task: Task, outcome: Outcome, has_solution: bool) -> None:
    """Add the problem's size and the bounds on its optimum: the solution's objective, and the solver's proof if any."""
    if not has_solution and outcome.bound is None:
        return
    problem = task.problem
    results.problem.number_of_variables = len(problem.variables)
    results.problem.number_of_constraints = len(problem.pairs) + len(getattr(problem, "rows", ()))
    if not isinstance(problem, Program) or problem.goal is None:
        return
    results.problem.number_of_objectives = 1
    results.problem.sense = problem.goal.sense
    reached = problem.objective_value() if has_solution else inf
    proved = reached if outcome.converged and outcome.optimality == "optimal" else outcome.bound
    ends = (-inf if proved is None else min(proved, reached), reached)
    results.problem.lower_bound, results.problem.upper_bound = sorted(problem.goal.sense * end for end in ends)


def _import_suffixes(model: pyo.ConcreteModel) -> list[pyo.Suffix]:
    return [suffix for suffix in model.component_objects(pyo.Suffix, active=True) if suffix.import_enabled()]


def _state(model: pyo.ConcreteModel) -> tuple[list[tuple[Any, Any]], list[tuple[Any, list]]]:
    variables = model.component_data_objects((pyo.Var, pyo.BooleanVar), descend_into=EVERYWHERE)
    return [(each, each.value) for each in variables], [(each, list(each.items())) for each in _import_suffixes(model)]


def _restore(values: list[tuple[Any, Any]], suffixes: list[tuple[Any, list]]) -> None:
    for variable, value in values:
        variable.set_value(value, skip_validation=True)
    for suffix, entries in suffixes:
        suffix.clear()
        suffix.update(entries)


def _solution(model: pyo.ConcreteModel, outcome: Outcome) -> Solution:
    """Return the model's values in the form that `model.solutions.load_from(results)` reads."""
    solution = Solution()
    solution.status = SolutionStatus.optimal if outcome.converged else SolutionStatus.feasible
    key_by_name(solution)
    for variable in model.component_data_objects(pyo.Var):
        if variable.value is not None:
            solution.variable[variable.name] = {"Value": variable.value}
    for suffix in _import_suffixes(model):
        key = suffix.local_name[0].upper() + suffix.local_name[1:]
        for component, number in suffix.items():
            entries = solution.constraint if component.ctype is pyo.Constraint else solution.variable
            entries.setdefault(component.name, {})[key] = number
    return solution


def register() -> None:
    """Register the built-in solvers with Pyomo's `SolverFactory`."""
    for name in _LOG_OPTIONS:
        solver = type(f"Parkopt{name.title()}", (PyomoSolver,), {"profile_name": name})
        SolverFactory.register(f"parkopt.{name}", doc=f"parkopt's built-in {name}")(solver)
