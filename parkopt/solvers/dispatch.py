"""Hands a problem to the adapter that its solver profile names."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from pydantic import ValidationError

from parkopt.errors import InputError, explain
from parkopt.solvers.adapters.ampl import AmplSolver
from parkopt.solvers.adapters.ipopt import Ipopt
from parkopt.solvers.compile.elimination import Reduced
from parkopt.solvers.compile.problems import Equilibrium, Problem, Program
from parkopt.solvers.complementarity import path_following
from parkopt.solvers.complementarity.homotopy import solve_by_homotopy
from parkopt.solvers.outcome import Outcome, Progress, silent
from parkopt.solvers.profiles import KIND_NAMES, Profile, find_profile


def solve_problem(
    problem: Problem,
    profile: Profile,
    options: Mapping[str, Any] | None = None,
    progress: Progress = silent,
    *,
    warm: bool = False,
) -> Outcome:
    """Solve from the variables' present values, and leave the answer in them."""
    if problem.kind not in profile.solves:
        raise InputError(f"solver {profile.name} cannot solve {KIND_NAMES[problem.kind]}")
    options = dict(options or {})
    if isinstance(problem, Program):
        return prepare_program(problem, profile, (profile.warm_options if warm else {}) | options, progress)()
    if profile.adapter == "path_following":
        return _follow_path(problem, profile, options, progress)
    if profile.reads_complementarity:
        return AmplSolver(problem, profile.find_executable(), profile.options | options, progress)()

    def prepare(program: Program, square: bool) -> Callable[[], Outcome]:
        return prepare_program(program, profile, (profile.homotopy_options if square else {}) | options, progress)

    return solve_by_homotopy(problem, prepare, progress)


def prepare_program(
    program: Program | Reduced, profile: Profile, options: Mapping[str, Any], progress: Progress = silent
) -> Callable[[], Outcome]:
    """A solver for repeated calls, between which starts, bounds and the program's parameters may change."""
    options = {**profile.options, **options}
    if not program.variables:
        return lambda: Outcome(True, "nothing to solve", optimality="optimal")
    if profile.adapter == "ipopt" or isinstance(program, Reduced):
        return Ipopt(program, options, progress)
    if profile.adapter == "highs":
        from parkopt.solvers.adapters.highs import solve_linear

        return partial(solve_linear, program, options)
    return AmplSolver(program, profile.find_executable(), options, progress)


def path_options(profile: Profile, options: Mapping[str, Any]) -> path_following.Options:
    try:
        return path_following.Options(**{**profile.options, **options})
    except ValidationError as error:
        causes = explain(error, path_following.Options, "option")
        raise InputError(*(f"solver {profile.name}, {key}: {cause}" for key, cause in causes)) from None


def _follow_path(problem: Equilibrium, profile: Profile, options: dict[str, Any], progress: Progress) -> Outcome:
    settings, start = path_options(profile, options), problem.point()
    outcome = path_following.follow_path(problem, settings, progress)
    if outcome.converged or profile.fallback is None or len(outcome.history) > settings.max_steps:
        return outcome
    closest = problem.point()
    problem.store(start)
    second = solve_problem(problem, find_profile(profile.fallback), progress=progress)
    if not second.converged:
        problem.store(closest)
    message = f"{outcome.message}; then with {profile.fallback}: {second.message}"
    return Outcome(
        second.converged, message, outcome.history + second.history, solver=f"{profile.name}, then {profile.fallback}"
    )
