"""An equilibrium by any NLP solver: a sequence of square systems, in which a share of the start's errors remains."""

from collections.abc import Callable

import numpy as np
import pyomo.environ as pyo

from parkopt.solvers import deadline
from parkopt.solvers.compile.problems import Equilibrium, Program, Row
from parkopt.solvers.compile.residuals import pair_errors
from parkopt.solvers.complementarity.interior import Bounds, Iterate
from parkopt.solvers.outcome import Outcome, Progress

Prepare = Callable[[Program, bool], Callable[[], Outcome]]  # the flag says that the program is a square system

_TOLERANCE, _ACCEPTABLE = 1e-7, 5e-7
_FIRST_REDUCTION, _BOLDEST_REDUCTION, _GIVE_UP_REDUCTION = 0.4, 0.03, 0.97
_STAGES, _SMALLEST_SHARE = 80, 1e-24
_SPREAD = 3.0


def solve_by_homotopy(problem: Equilibrium, prepare: Prepare, progress: Progress) -> Outcome:
    """Where the path turns back, the sum of the products is minimised, and a new path starts from there."""
    if not problem.pairs:
        return Outcome(True, "nothing to solve")
    with np.errstate(all="ignore"):
        homotopy = _Homotopy(problem, prepare, progress)
        homotopy.move_to(homotopy.bounds.first_iterate(problem.point(), _SPREAD))
        message = homotopy.follow()
        if homotopy.best_error > _ACCEPTABLE and homotopy.minimise_products():
            message = homotopy.follow()
    problem.store(homotopy.best_point)
    converged = homotopy.best_error <= _ACCEPTABLE
    return Outcome(converged, "converged" if converged else f"the homotopy stopped ({message})", homotopy.history)


class _Homotopy:
    """Both factors of each product are variables of their own, so that the solver keeps them positive."""

    def __init__(self, problem: Equilibrium, prepare: Prepare, progress: Progress) -> None:
        self.problem, self.bounds, self.prepare, self.progress = problem, Bounds(problem), prepare, progress
        self.best_error, self.best_point, self.history = np.inf, problem.point(), list[float]()
        self.extra = extra = pyo.ConcreteModel()
        extra.share = pyo.Param(initialize=1.0, mutable=True)
        extra.distance = pyo.Var(range(len(self.bounds.index)), bounds=(0, None))
        extra.slack = pyo.Var(range(len(self.bounds.index)), bounds=(0, None))
        self.conditions = [pair.body for pair in problem.pairs]
        self.definitions, self.products = [], []
        by_bound = (
            self.bounds.index.tolist(),
            self.bounds.sign.tolist(),
            self.bounds.level.tolist(),
            self.bounds.pull.tolist(),
        )
        for bound, (index, sign, level, pull) in enumerate(zip(*by_bound, strict=True)):
            pair, distance, slack = problem.pairs[index], extra.distance[bound], extra.slack[bound]
            self.conditions[index] = self.conditions[index] - pull * slack
            self.definitions.append(distance - sign * (pair.variable - level))
            self.products.append(distance * slack)

    def move_to(self, start: Iterate) -> None:
        self.problem.store(start.point)
        self.extra.distance.set_values(dict(enumerate(start.distance.tolist())), skip_validation=True)
        self.extra.slack.set_values(dict(enumerate(start.slack.tolist())), skip_validation=True)

    def follow(self) -> str:
        """From the present point, which solves the system at share 1, towards share 0."""
        share = self.extra.share
        shrinking = [body - pyo.value(body) * share for body in [*self.products, *self.conditions]]
        program = Program(0.0, [Row(share, body) for body in [*self.definitions, *shrinking]], parameters=[share])
        solve = self.prepare(program, True)
        solved_share, solved_point, reduction = 1.0, program.point(), _FIRST_REDUCTION
        for _ in range(_STAGES):
            deadline.check()
            share.value = solved_share * reduction
            if (outcome := solve()).converged:
                self._record()
                if self.best_error <= _TOLERANCE or share.value < _SMALLEST_SHARE:
                    break
                solved_share, solved_point = share.value, program.point()
                reduction = max(reduction**1.3, _BOLDEST_REDUCTION)
            else:
                program.store(solved_point)
                reduction = reduction**0.4
                if reduction > _GIVE_UP_REDUCTION or self.best_error <= _ACCEPTABLE:
                    break
        return outcome.message

    def minimise_products(self) -> bool:
        rows = [Row(self.extra.share, body) for body in [*self.definitions, *self.conditions]]
        converged = self.prepare(Program(sum(self.products), rows), False)().converged
        if converged:
            self._record()
        return converged

    def _record(self) -> None:
        algebra, point = self.problem.algebra, self.problem.point()
        error = float(pair_errors(self.problem, point, algebra.values(point), algebra.jacobian(point)).max())
        self.history.append(error)
        self.progress(f"homotopy stage {len(self.history)}, residual {error:.1e}")
        if error < self.best_error:
            self.best_error, self.best_point = error, point
