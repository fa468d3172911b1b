"""A dynamic model as its controls: simulate through the Pyomo equations, or optimise from many starts."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkopt.errors import InputError, ModelError
from parkopt.solvers.compile.contents import problem_of
from parkopt.solvers.compile.elimination import Reduced
from parkopt.solvers.compile.problems import Program, declared_bounds
from parkopt.solvers.dispatch import prepare_program
from parkopt.solvers.outcome import Outcome
from parkopt.solvers.task import Task

FEASIBLE = 1e-7


class Control:
    """Compiled once. `inputs` are fixed variables or parameters whose values may change between calls."""

    def __init__(
        self, model: pyo.ConcreteModel, task: Task, inputs: Sequence[Any] = (), *, rough: bool = False
    ) -> None:
        """`rough` is for a stand-in, whose optimum is only a start: no second derivatives, and a loose tolerance."""
        self.options = {"hessian_approximation": "limited-memory", "tol": 1e-4, "max_iter": 60} if rough else {}
        self.task, self.profile = task, task.profile("nlp")
        problem = task.problem if model is task.model else problem_of(model)
        if not isinstance(problem, Program):
            raise ModelError("a dynamic model needs an active objective")
        self.program = Program(problem.objective, problem.rows, list(inputs))
        self.reduced = Reduced(self.program)
        self.variables = self.reduced.variables

    def simulate(self, point: np.ndarray | None = None) -> None:
        """Give every variable its value under these controls, by default the present ones."""
        self.reduced.store(self.reduced.point() if point is None else point)

    @cached_property
    def _solver(self) -> Callable[[], Outcome]:
        if "nlp" not in self.profile.solves:
            raise InputError(f"solver {self.profile.name} cannot solve a nonlinear program")
        # An executable gets the model whole: a file cannot share the terms that elimination repeats.
        if self.profile.adapter != "ipopt":
            return prepare_program(self.program, self.profile, self.profile.warm_options | dict(self.task.options))
        return prepare_program(
            self.reduced, self.profile, self.profile.control_options | self.options | dict(self.task.options)
        )

    def compile(self) -> None:
        """Set the solver up now rather than in the first call."""
        _ = self._solver

    def optimise(self, start: np.ndarray | None = None) -> Outcome:
        self.simulate(start)
        outcome = self._solver()
        outcome.solver = self.profile.name
        if outcome.converged:
            self.simulate(np.clip(self.reduced.point(), *declared_bounds(self.variables)))
        return outcome

    def optimise_from(self, starts: Iterable[np.ndarray]) -> Outcome:
        """Keep the best local optimum."""
        best: tuple[float, np.ndarray, Outcome] | None = None
        objectives = []
        for number, start in enumerate(starts, start=1):
            outcome = self.optimise(start)
            objective, violation = self.reduced.measure(point := self.reduced.point())
            if outcome.converged and violation <= FEASIBLE:
                objectives.append(objective)
                if best is None or objective < best[0]:
                    best = objective, point, outcome
            self.task.progress(f"start {number}" + (f", best {best[0]:,.6g}" if best else ""))
        if best is None:
            return Outcome(False, f"none of {number} starts converged ({outcome.message})", solver=outcome.solver)
        self.simulate(best[1])
        outcome = best[2]
        outcome.optimality = "best found"
        near_best = sum(objective <= best[0] + 1e-4 * abs(best[0]) for objective in objectives)
        outcome.metrics |= {"starts": number, "starts_converged": len(objectives), "starts_at_best": near_best}
        return outcome

    def random_starts(self, count: int, seed: int) -> list[np.ndarray]:
        """The present point, then others that share a level within the bounds and scatter round it."""
        chance, first = np.random.default_rng(seed), self.reduced.point()
        lower, upper = declared_bounds(self.variables)
        boxed = np.isfinite(lower) & np.isfinite(upper)
        starts = [first]
        for _ in range(count - 1):
            starts.append(start := first.copy())
            start[boxed] = lower[boxed] + chance.random() * chance.random(boxed.sum()) * (upper - lower)[boxed]
        return starts
