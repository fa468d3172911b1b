"""A program with complementarity pairs, by any solver of nonlinear programs.

The products of the pairs are held below a limit that falls to zero (Scholtes 2001). That shows which side of each
pair is zero, and the program is solved once more on that branch. Where both are, the other branches are tried too.
"""

from collections.abc import Callable
from itertools import chain, combinations
from math import inf

import numpy as np
import pyomo.environ as pyo

from parkopt.solvers.compile.algebra import Algebra
from parkopt.solvers.compile.domains import helper_variable
from parkopt.solvers.compile.problems import Program, Row, begin_at, pinned
from parkopt.solvers.outcome import Outcome, Progress

_REDUCTION = 0.1
_LAST_LIMIT = 1e-8
_BIACTIVE_BELOW = 1e-4
_LEAST_GAIN = 1e-7
_MOST_ENUMERATED = 6  # biactive pairs, up to which every combination of branches is tried
_MOST_FLIPPED = 40  # biactive pairs that are otherwise flipped, one at a time
_MOST_BRANCH_CHANGES = 20


class Mpec:
    """A program with complementarity pairs, relaxed for an NLP solver. Calling it solves the program.

    Each finite bound of a pair has a distance and a slack, of which one must be zero.
    """

    def __init__(self, program: Program, prepare: Callable[[Program], Callable[[], Outcome]], progress: Progress):
        self.program = program
        self.progress = progress
        self.limit = pyo.Param(initialize=1.0, mutable=True)
        self.limit.construct()
        self.factors = []
        rows = list(program.rows)
        measures = []
        for pair in program.pairs:
            body = pair.body
            for sign, level in ((1, pair.lower), (-1, pair.upper)):
                if abs(level) < inf:
                    names = (f"{pair.source.name}.{name}" for name in ("distance", "slack"))
                    distance, slack = (helper_variable(name, bounds=(0, None)) for name in names)
                    self.factors.append((distance, slack))
                    measures += [sign * (pair.variable - level), sign * pair.body]
                    rows.append(Row(pair.source, distance - measures[-2]))
                    rows.append(Row(pair.source, distance * slack - self.limit, -inf, 0.0))
                    body = body - sign * slack
            rows.append(Row(pair.source, body))
        self._measures = Algebra(measures, program.variables, sources=[row.source for row in rows[-1:]] * len(measures))
        self.relaxed = Program(program.objective, rows, [*program.parameters, self.limit], sets=program.sets)
        self._solve = prepare(self.relaxed)

    def __call__(self) -> Outcome:
        with np.errstate(all="ignore"):
            measured = np.nan_to_num(self._measures.values(self.program.point()), posinf=0.0).clip(min=0.0)
        for variable, number in zip(chain.from_iterable(self.factors), measured.tolist(), strict=True):
            begin_at(variable, number)
        limit = max(float(self._factors().prod(axis=1).max()), 1.0)
        history = []
        while limit >= _LAST_LIMIT / 2:
            self.limit.value = limit
            before = self.relaxed.point()
            if not self._solve().converged:
                self.relaxed.store(before)
            history.append(float(self._factors().min(axis=1).max()))
            self.progress(f"products below {limit:.0e}, residual {history[-1]:.1e}")
            limit *= _REDUCTION
        self.limit.value = 1.0
        outcome = self._on_branch(self._factors().argmin(axis=1))
        for _ in range(_MOST_BRANCH_CHANGES if outcome.converged else 0):
            if (better := self._better_branch(outcome)) is None:
                break
            outcome = better
        outcome.history = history
        return outcome

    def _factors(self) -> np.ndarray:
        return np.array([[distance.value, slack.value] for distance, slack in self.factors], dtype=float)

    def _on_branch(self, zero: np.ndarray) -> Outcome:
        """Solve with the factors fixed that `zero` names for each bound: 0 the distance, 1 the slack, -1 neither."""
        with pinned((both[side], 0.0) for both, side in zip(self.factors, zero.tolist(), strict=True) if side >= 0):
            return self._solve()

    def _better_branch(self, outcome: Outcome) -> Outcome | None:
        """Move to a better branch through the present point, and return its outcome.

        Without one, return None and keep the point. If not all were tried, mark `outcome` as only "best found".
        """
        factors = self._factors()
        point = self.relaxed.point()
        objective = self.program.objective_value()
        zero = factors.argmin(axis=1)
        biactive = np.flatnonzero(factors.max(axis=1) < _BIACTIVE_BELOW)

        def try_branch(branch: np.ndarray) -> tuple[Outcome, bool]:
            self.relaxed.store(point)
            found = self._on_branch(branch)
            return found, found.converged and self.program.objective_value() < objective - _LEAST_GAIN * (
                1 + abs(objective)
            )

        flips: list[tuple[int, ...]] = []
        if len(biactive):
            # If nothing is gained with both factors free, no branch gains.
            loose, gains = try_branch(np.where(np.isin(np.arange(len(zero)), biactive), -1, zero))
            if gains or not loose.converged:
                flips = [(each,) for each in biactive[:_MOST_FLIPPED]]
        if flips and len(biactive) <= _MOST_ENUMERATED:
            flips = [each for size in range(len(biactive) + 1) for each in combinations(biactive.tolist(), size)]
        for flipped in flips:
            found, gains = try_branch(zero ^ np.isin(np.arange(len(zero)), flipped))
            if gains:
                return found
        self.relaxed.store(point)
        if flips and len(biactive) > _MOST_ENUMERATED:
            outcome.optimality = "best found"
        return None
