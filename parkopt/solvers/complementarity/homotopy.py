"""An equilibrium by any NLP solver: a sequence of square systems, in which a share of the start's errors remains."""

from collections.abc import Callable

import numpy as np
import pyomo.environ as pyo

from parkopt.solvers import deadline
from parkopt.solvers.compile.problems import Equilibrium, Program, Row
from parkopt.solvers.compile.residuals import largest_error
from parkopt.solvers.complementarity.interior import Bounds, Iterate
from parkopt.solvers.outcome import Outcome, Progress

Prepare = Callable[[Program, bool], Callable[[], Outcome]]  # the flag says that the program is a square system

_TOLERANCE = 1e-7
_ACCEPTABLE = 5e-7
_FIRST_REDUCTION = 0.4  # the factor on the share from one stage to the next; it falls after a success
_BOLDEST_REDUCTION = 0.03
_GIVE_UP_REDUCTION = 0.97
_STAGES = 80
_SMALLEST_SHARE = 1e-24
_SPREAD = 3.0  # see `Bounds.first_iterate`


def solve_by_homotopy(problem: Equilibrium, prepare: Prepare, progress: Progress) -> Outcome:
    """Solve an equilibrium by homotopy, with the NLP solver that `prepare` sets up.

    Where the path turns back, the sum of the products is minimised, and a new path starts from there.
    """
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
    """The perturbed system. Both factors of each product are variables, so that the solver keeps them positive."""

    def __init__(self, problem: Equilibrium, prepare: Prepare, progress: Progress) -> None:
        self.problem = problem
        self.bounds = Bounds(problem)
        self.prepare = prepare
        self.progress = progress
        self.best_error = np.inf
        self.best_point = problem.point()
        self.history = list[float]()
        self.extra = extra = pyo.ConcreteModel()
        extra.share = pyo.Param(initialize=1.0, mutable=True)
        extra.distance = pyo.Var(range(len(self.bounds.index)), bounds=(0, None))
        extra.slack = pyo.Var(range(len(self.bounds.index)), bounds=(0, None))
        self.conditions = [pair.body for pair in problem.pairs]
        self.definitions = []
        self.products = []
        by_bound = (
            self.bounds.index.tolist(),
            self.bounds.sign.tolist(),
            self.bounds.level.tolist(),
            self.bounds.pull.tolist(),
        )
        for bound, (index, sign, level, pull) in enumerate(zip(*by_bound, strict=True)):
            pair = problem.pairs[index]
            distance = extra.distance[bound]
            slack = extra.slack[bound]
            self.conditions[index] = self.conditions[index] - pull * slack
            self.definitions.append(distance - sign * (pair.variable - level))
            self.products.append(distance * slack)

    def move_to(self, start: Iterate) -> None:
        self.problem.store(start.point)
        self.extra.distance.set_values(dict(enumerate(start.distance.tolist())), skip_validation=True)
        self.extra.slack.set_values(dict(enumerate(start.slack.tolist())), skip_validation=True)

    def follow(self) -> str:
        """Follow the path from the present point, at share 1, towards share 0. Return the solver's last message."""
        share = self.extra.share
        shrinking = [body - pyo.value(body) * share for body in [*self.products, *self.conditions]]
        program = Program(0.0, [Row(share, body) for body in [*self.definitions, *shrinking]], parameters=[share])
        solve = self.prepare(program, True)
        solved_share = 1.0
        solved_point = program.point()
        reduction = _FIRST_REDUCTION
        for _ in range(_STAGES):
            deadline.check()
            share.value = solved_share * reduction
            outcome = solve()
            if outcome.converged:
                self._record()
                if self.best_error <= _TOLERANCE or share.value < _SMALLEST_SHARE:
                    break
                solved_share = share.value
                solved_point = program.point()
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
        point = self.problem.point()
        error = largest_error(self.problem, point)
        self.history.append(error)
        self.progress(f"homotopy stage {len(self.history)}, residual {error:.1e}")
        if error < self.best_error:
            self.best_error = error
            self.best_point = point
