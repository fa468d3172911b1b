"""A dynamic model as its controls: simulate through the Pyomo equations, or optimise from many starts."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkopt.errors import InputError, ModelError
from parkopt.solvers.compile.contents import problem_of
from parkopt.solvers.compile.elimination import Reduced
from parkopt.solvers.compile.problems import Program, Row, declared_bounds, require_room
from parkopt.solvers.dispatch import prepare_program, worst_conditions_reported
from parkopt.solvers.outcome import Outcome
from parkopt.solvers.profiles import KIND_NAMES
from parkopt.solvers.task import Task

FEASIBLE = 1e-7  # the largest violation of a constraint that counts as none
_ROUGH_OPTIONS = {"hessian_approximation": "limited-memory", "tol": 1e-4, "max_iter": 60}


class Control:
    """An optimal control problem, compiled once with its states eliminated, to be simulated or solved many times.

    `inputs` are fixed variables or parameters whose values may change between calls. `rough` is for an optimum that is
    only a start: no second derivatives, and a loose tolerance.
    """

    def __init__(
        self,
        model: pyo.ConcreteModel,
        task: Task,
        inputs: Sequence[Any] = (),
        *,
        rough: bool = False,
        more_rows: Sequence[Row] = (),
    ) -> None:
        self.options = dict(_ROUGH_OPTIONS) if rough else {}
        self.task = task
        self.profile = task.profile("nlp")
        problem = task.problem if model is task.model else problem_of(model)
        if not isinstance(problem, Program) or problem.goal is None:
            raise ModelError("a dynamic model needs an active objective")
        for pair in problem.pairs:
            raise ModelError(f"{pair.source.name}: a dynamic model takes no pair; write a Disjunction instead")
        for special in problem.sets:
            raise ModelError(f"{special.source.name}: here the members of a special ordered set need bounds")
        self.program = Program(problem.objective, [*problem.rows, *more_rows], list(inputs), goal=problem.goal)
        require_room(self.program)
        self.reduced = Reduced(self.program)
        self.variables = self.reduced.variables
        self.has_integers = bool(self.reduced.is_integer.any())

    def simulate(self, point: np.ndarray | None = None) -> None:
        """Give every variable its value under these controls, by default the present ones."""
        self.reduced.store(self.reduced.point() if point is None else point)

    def set_row_bounds(self, lower: np.ndarray, upper: np.ndarray) -> None:
        """Give the rows that are left after elimination other bounds, for the calls to come."""
        self.reduced.lower[:] = lower
        self.reduced.upper[:] = upper
        place_of = {id(row): place for place, row in enumerate(self.program.rows)}
        for row, low, high in zip(self.reduced.rows, lower, upper, strict=True):
            if id(row) in place_of:
                self.program.lower[place_of[id(row)]] = low
                self.program.upper[place_of[id(row)]] = high

    def _prepare(self, kind: str) -> Callable[[], Outcome]:
        profile = self.task.profile(kind)
        if kind not in profile.solves:
            raise InputError(f"solver {profile.name} cannot solve {KIND_NAMES[kind]}")
        # An executable gets the model whole: a file cannot share the terms that elimination repeats.
        in_process = profile.adapter in ("ipopt", "bonmin")
        program = copy(self.reduced if in_process else self.program)
        program.is_integer = program.is_integer & (kind == "minlp")
        usual = profile.control_options | self.options if in_process else profile.warm_options
        # The user's options are for the solver that has the last word.
        is_helper = kind == "nlp" and self.has_integers and not self.options and self.task.chosen is None
        return prepare_program(program, profile, usual | dict({} if is_helper else self.task.options))

    @cached_property
    def _relaxed_solver(self) -> Callable[[], Outcome]:
        return self._prepare("nlp")

    @cached_property
    def _integer_solver(self) -> Callable[[], Outcome]:
        return self._prepare("minlp")

    def compile(self) -> None:
        """Set the solver up now rather than in the first call."""
        _ = self._integer_solver if self.has_integers else self._relaxed_solver

    def optimise(self, start: np.ndarray | None = None) -> Outcome:
        """Return the outcome of a solve from `start`, by branch and bound if there are integer variables."""
        return self.whole_optimum(start) if self.has_integers else self.relaxed_optimum(start)

    def relaxed_optimum(self, start: np.ndarray | None = None) -> Outcome:
        """Return the outcome of a solve in which integer variables may take fractions."""
        return self._run(self._relaxed_solver, "nlp", start)

    def whole_optimum(self, start: np.ndarray | None = None) -> Outcome:
        """Return the outcome of a solve by branch and bound."""
        return self._run(self._integer_solver, "minlp", start)

    def _run(self, solver: Callable[[], Outcome], kind: str, start: np.ndarray | None) -> Outcome:
        self.simulate(start)
        with worst_conditions_reported(self.program):
            outcome = solver()
        outcome.solver = self.task.profile(kind).name
        if outcome.converged:
            self.simulate(np.clip(self.reduced.point(), *declared_bounds(self.variables)))
        return outcome

    def optimise_from(self, starts: Iterable[np.ndarray]) -> Outcome:
        """Solve from each start, and keep the best local optimum.

        Branch and bound is slow, so it sets out only from that one.
        """
        best: tuple[float, np.ndarray, Outcome] | None = None
        objectives = []
        for number, start in enumerate(starts, start=1):
            outcome = self.relaxed_optimum(start)
            point = self.reduced.point()
            objective, violation = self.reduced.measure(point)
            if outcome.converged and violation <= FEASIBLE:
                objectives.append(objective)
                if best is None or objective < best[0]:
                    best = objective, point, outcome
            self.task.progress(f"start {number}" + (f", best {best[0]:,.6g}" if best else ""))
        if best is None:
            return Outcome(False, f"none of {number} starts converged ({outcome.message})", solver=outcome.solver)
        best_objective, best_point, outcome = best
        self.simulate(best_point)
        if self.has_integers:
            self.task.progress("branch and bound")
            outcome = self.whole_optimum()
        outcome.optimality = "best found"
        near_best = sum(objective <= best_objective + 1e-4 * abs(best_objective) for objective in objectives)
        outcome.metrics |= {"starts": number, "starts_converged": len(objectives), "starts_at_best": near_best}
        return outcome

    def random_starts(self, count: int, seed: int) -> list[np.ndarray]:
        """Return the present point, then random ones whose controls scatter below a common share of their range."""
        rng = np.random.default_rng(seed)
        first = self.reduced.point()
        lower, upper = declared_bounds(self.variables)
        boxed = np.isfinite(lower) & np.isfinite(upper)
        starts = [first]
        for _ in range(count - 1):
            start = first.copy()
            start[boxed] = lower[boxed] + rng.random() * rng.random(boxed.sum()) * (upper - lower)[boxed]
            starts.append(start)
        return starts
