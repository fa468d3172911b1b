"""Special ordered sets whose members have no bounds, by branch and bound on which members may be other than zero."""

from collections.abc import Callable
from math import inf

import numpy as np

from parkopt.errors import InfeasibleError
from parkopt.solvers import deadline
from parkopt.solvers.compile.problems import Program, SpecialSet, declared_bounds, pinned
from parkopt.solvers.compile.residuals import set_error
from parkopt.solvers.outcome import Outcome

_ZERO = 1e-8


class Branching:
    """Branch and bound on a program's special ordered sets. `relaxed` solves the program without them."""

    def __init__(self, program: Program, relaxed: Callable[[], Outcome]) -> None:
        self.program = program
        self.relaxed = relaxed

    def __call__(self) -> Outcome:
        self._start = self.program.point()
        self._best: tuple[float, np.ndarray, Outcome] | None = None
        self._failures: list[Outcome] = []
        self._explore(self.program.sets)
        if unbounded := [each for each in self._failures if "unbounded" in each.message]:
            return unbounded[0]
        if self._best is None:
            if self._failures:
                return self._failures[0]
            raise InfeasibleError(f"{self.program.sets[0].source.name} cannot hold together with the constraints")
        _, point, outcome = self._best
        self.program.store(point)
        if self._failures:
            outcome.optimality = "best found"
        return outcome

    def _explore(self, open_sets: list[SpecialSet]) -> None:
        deadline.check()
        self.program.store(self._start)
        try:
            outcome = self.relaxed()
        except InfeasibleError:
            return
        broken = open_sets
        if outcome.converged:
            objective = self.program.objective_value()
            if objective >= (self._best[0] if self._best else inf):
                return
            broken = [each for each in open_sets if set_error(each) > _ZERO]
            if not broken:
                self._best = objective, self.program.point(), outcome
                return
        elif not open_sets:
            self._failures.append(outcome)
            return
        chosen = broken[0]
        for first in range(len(chosen.members) - chosen.level + 1):
            outside = [*chosen.members[:first], *chosen.members[first + chosen.level :]]
            lower, upper = declared_bounds(outside)
            if (lower <= 0).all() and (upper >= 0).all() and not any(each.fixed and each.value for each in outside):
                with pinned((each, 0.0) for each in outside):
                    self._explore([each for each in open_sets if each is not chosen])
