"""A leader's objective and limits as functions of its few decisions, through the followers' equilibrium."""

from collections import deque
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pyomo.environ as pyo

from parkopt.errors import ModelError
from parkopt.solvers.compile.algebra import Algebra, Expression, StrayVariableError, free_variables
from parkopt.solvers.compile.contents import equilibrium_of
from parkopt.solvers.compile.definitions import restored
from parkopt.solvers.compile.problems import Equilibrium, Row, held
from parkopt.solvers.complementarity.newton import SingularSystemError
from parkopt.solvers.complementarity.path_following import Options, Path, follow_path
from parkopt.solvers.complementarity.tangent_extension import MARGINS, with_tangent_extension
from parkopt.solvers.garbage_collection import collector_paused

ACCURACY = Options(tolerance=1e-7, acceptable=1e-7, max_steps=250)
_NEARBY = 0.2  # share of the largest decision
_NUMBERS_KEPT = 50_000_000  # of earlier solutions, in all, which serve as warm starts
_LEAST_PRODUCT = 1e-2  # the least complementarity product of a warm start
Kept = TypeVar("Kept")


class Response:
    """The followers' equilibrium as a differentiable function of the leader's decisions.

    It is compiled once, with an equation that pins each decision. A solve begins at the variables' values as they were
    then, or near the solution for similar decisions. The variables are left as they are.
    """

    def __init__(
        self, model: pyo.ConcreteModel, decisions: list[Any], outcomes: list[Expression], equations: Sequence[Row] = ()
    ) -> None:
        with held(decisions), collector_paused():
            problem = equilibrium_of(model, list(equations), decisions)
        self.start = problem.point()
        self.pins = np.arange(len(problem.pairs) - len(decisions), len(problem.pairs))
        problem.domain[0][self.pins] = -np.inf
        problem.domain[1][self.pins] = np.inf
        self.problem = self.prepared(problem)
        self.watch(outcomes)
        self._solutions = deque[tuple[np.ndarray, np.ndarray]](maxlen=max(_NUMBERS_KEPT // len(self.start), 1))

    def prepared(self, problem: Equilibrium) -> Equilibrium:
        """Return the problem to solve in place of the compiled one: here, with its steep terms extended."""
        return with_tangent_extension(problem, MARGINS[1]) or problem

    def watch(self, outcomes: list[Expression]) -> None:
        """Choose the outcomes that a call returns from now on."""
        self._outcomes = self.compiled(outcomes)

    def compiled(self, expressions: Sequence[Expression]) -> Algebra:
        """Compile expressions over the problem's variables. Raise `ModelError` if they hold any other free variable."""
        try:
            return Algebra(expressions, self.problem.unknowns, closed=True)
        except StrayVariableError:
            known = set(map(id, self.problem.variables))
            stray = next(variable for variable in free_variables(expressions) if id(variable) not in known)
            raise ModelError(
                f"{stray.name}: nobody decides this variable; define it by an equation, or fix it"
            ) from None

    def __call__(self, decisions: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the outcomes and their derivatives in the decisions, or None if no equilibrium was found."""
        self.problem.algebra.constants[self.pins] = -decisions
        pushes = np.zeros((len(self.start), len(decisions)))
        pushes[self.pins] = -np.eye(len(decisions))
        try:
            solved = self.solve(decisions, pushes)
        except SingularSystemError:
            return None
        if solved is None:
            return None
        point, moves = solved
        return self._outcomes.values(point), np.nan_to_num(self._outcomes.jacobian(point) @ moves)

    def solve(self, decisions: np.ndarray, pushes: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the equilibrium and its derivative along each column of `pushes`, or None if none was found.

        A column of `pushes` is a perturbation that is added to the conditions' values.
        """
        earlier = nearest(self._solutions, decisions)
        near = None if earlier is None else self.moved(earlier, decisions)
        if (solved := self.solve_from(self.moved(self.start, decisions), near, pushes)) is not None:
            self._solutions.append((decisions, solved[0].astype(np.float32)))
        return solved

    def solve_from(
        self, start: np.ndarray, near: np.ndarray | None, pushes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Return what `solve` does, from a warm start `near`, or from `start` if that is None or leads nowhere."""
        path = self._path
        resumptions = (path.bounds.iterate_near(each, _LEAST_PRODUCT) for each in [near] if each is not None)
        try:
            self.problem.store(start)
            if not follow_path(self.problem, ACCURACY, path=path, resumptions=resumptions).converged:
                return None
            return self.problem.point(), path.response(pushes)
        finally:
            self.problem.store(self.start)

    def moved(self, point: np.ndarray, decisions: np.ndarray) -> np.ndarray:
        """Return `point` with these decisions, and the linear equations that hold them solved again."""
        algebra = self.problem.algebra
        point = point.astype(float)
        point[self.pins] = decisions
        rows = np.setdiff1d(algebra.linear[:, self.pins].tocoo().row, self.pins)
        rows = rows[(algebra.linear.diagonal()[rows] == 1) & np.isinf(self.problem.lower[rows])]
        return restored(algebra, point, rows)

    @cached_property
    def _path(self) -> Path:
        return Path(self.problem)


def nearest(solved: Collection[tuple[np.ndarray, Kept]], decisions: np.ndarray) -> Kept | None:
    """Return what was kept of the solve whose decisions were nearest, or None if none was near enough to help."""
    if not solved:
        return None
    earlier, kept = min(solved, key=lambda each: np.abs(each[0] - decisions).max())
    return kept if np.abs(earlier - decisions).max() <= _NEARBY * np.abs(decisions).max() else None
