"""Hands a problem to the adapter that its solver profile names."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from pydantic import ValidationError

from parkopt.errors import InputError, explain
from parkopt.solvers import deadline
from parkopt.solvers.adapters.ampl import AmplSolver
from parkopt.solvers.adapters.bonmin import Bonmin
from parkopt.solvers.adapters.ipopt import Ipopt
from parkopt.solvers.branching import Branching
from parkopt.solvers.compile.elimination import Reduced
from parkopt.solvers.compile.problems import Equilibrium, Problem, Program, require_room
from parkopt.solvers.compile.residuals import worst_conditions
from parkopt.solvers.complementarity import path_following
from parkopt.solvers.complementarity.blocks import solve_in_stages, stages_of
from parkopt.solvers.complementarity.homotopy import solve_by_homotopy
from parkopt.solvers.complementarity.mpec import Mpec
from parkopt.solvers.complementarity.tangent_extension import solve_with_tangent_extension
from parkopt.solvers.outcome import Outcome, Progress, silent
from parkopt.solvers.profiles import KIND_NAMES, Profile, default_profile, find_profile

# The fallback is far slower than what it follows. On more derivatives than this, one of its steps takes a minute.
_FALLBACK_ENTRIES = 200_000
_FALLBACK_SECONDS = 20.0  # the least time that it is given
_FALLBACK_PATIENCE = 2.0  # it is given so many times what path following took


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
        advice = f"use {default_profile(problem.kind).name}"
        raise InputError(f"solver {profile.name} cannot solve {KIND_NAMES[problem.kind]}; {advice}")
    require_room(problem)
    with worst_conditions_reported(problem):
        return _solve(problem, profile, dict(options or {}), progress, warm=warm)


@contextmanager
def worst_conditions_reported(problem: Problem) -> Iterator[None]:
    """Add to an `OutOfTimeError` from the `with` block which conditions were furthest from holding."""
    try:
        yield
    except deadline.OutOfTimeError as error:
        error.standing = error.standing or worst_conditions(problem)
        raise


def _solve(problem: Problem, profile: Profile, options: dict[str, Any], progress: Progress, *, warm: bool) -> Outcome:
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
    """Return a solver for repeated calls, between which starts, bounds and the program's parameters may change."""
    if not program.variables:
        return lambda: Outcome(True, "nothing to solve", optimality="optimal")
    if isinstance(program, Program) and program.pairs:
        near = {**profile.warm_options, **options}  # each solve begins at the one before
        return Mpec(program, lambda relaxed: prepare_program(relaxed, profile, near), progress)
    solve = _adapter(program, profile, {**profile.options, **options}, progress)
    return Branching(program, solve) if isinstance(program, Program) and program.sets else solve


def _adapter(
    program: Program | Reduced, profile: Profile, options: dict[str, Any], progress: Progress
) -> Callable[[], Outcome]:
    if profile.adapter == "bonmin":
        return Bonmin(program, options, progress)
    if profile.adapter == "ipopt" or isinstance(program, Reduced):
        return Ipopt(program, options, progress)
    if profile.adapter == "highs":
        from parkopt.solvers.adapters.highs import solve_linear

        return partial(solve_linear, program, options)
    return AmplSolver(program, profile.find_executable(), options, progress)


def path_options(profile: Profile, options: Mapping[str, Any]) -> path_following.Options:
    """Return the profile's path-following options, overridden by `options`. Raise `InputError` for a wrong one."""
    try:
        return path_following.Options(**{**profile.options, **options})
    except ValidationError as error:
        causes = explain(error, path_following.Options, "option")
        raise InputError(*(f"solver {profile.name}, {key}: {cause}" for key, cause in causes)) from None


def _follow_path(problem: Equilibrium, profile: Profile, options: dict[str, Any], progress: Progress) -> Outcome:
    settings = path_options(profile, options)
    start = problem.point()
    began = time.monotonic()
    solve = partial(_follow_path_by_blocks, settings=settings, progress=progress)
    outcome = solve_with_tangent_extension(problem, solve, settings.error_limit) or solve(problem)
    if outcome.converged or profile.fallback is None or len(outcome.history) > settings.max_steps:
        return outcome
    seconds = max(_FALLBACK_SECONDS, _FALLBACK_PATIENCE * (time.monotonic() - began))
    fallback = find_profile(profile.fallback)
    second = _fall_back(problem, fallback, start, seconds, progress)
    message = f"{outcome.message}; then with {fallback.name}: {second.message}"
    return Outcome(
        second.converged, message, outcome.history + second.history, solver=f"{profile.name}, then {fallback.name}"
    )


def _follow_path_by_blocks(problem: Equilibrium, settings: path_following.Options, progress: Progress) -> Outcome:
    if stages := stages_of(problem):
        solve_stage = partial(path_following.follow_path, options=settings)
        outcome = solve_in_stages(problem, stages, solve_stage, settings.tolerance, progress)
        if outcome.converged:
            return outcome
    return path_following.follow_path(problem, settings, progress)


def _fall_back(
    problem: Equilibrium, profile: Profile, start: np.ndarray, seconds: float, progress: Progress
) -> Outcome:
    """Solve from `start` with another solver, for a limited time. If that fails, the variables keep their values."""
    advice = f"try start values nearer to the solution, or --solver {profile.name}, which then takes the time it needs"
    if problem.algebra.pattern().nnz > _FALLBACK_ENTRIES:
        return Outcome(False, f"not tried, as the model is too large for it to end soon; {advice}")
    closest = problem.point()
    problem.store(start)
    try:
        with deadline.within(seconds):
            outcome = _solve(problem, profile, {}, progress, warm=False)
    except deadline.OutOfTimeError:
        outcome = Outcome(False, f"gave up after {seconds:.0f} s; {advice}")
    if not outcome.converged:
        problem.store(closest)
        deadline.check()
    return outcome
