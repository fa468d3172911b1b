"""A leader's objective and limits as functions of its few decisions, through the followers' equilibrium."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from parkopt.errors import ModelError
from parkopt.solvers.algebra import Algebra, Expression, free_variables
from parkopt.solvers.interior import Iterate
from parkopt.solvers.newton import SingularSystemError
from parkopt.solvers.path_following import Options, Path, follow_path
from parkopt.solvers.problems import equilibrium_of

_ACCURACY = Options(tolerance=1e-8, acceptable=1e-7, max_steps=250)
_NEARBY = 0.3  # share of the largest decision


@contextmanager
def held(variables: Sequence[Any]) -> Iterator[None]:
    free = [variable for variable in variables if not variable.fixed]
    for variable in free:
        variable.fix()
    try:
        yield
    finally:
        for variable in free:
            variable.unfix()


class _AtDecisions:
    """An Algebra whose last unknowns are given."""

    def __init__(self, algebra: Algebra, decisions: np.ndarray) -> None:
        self.algebra, self.decisions = algebra, decisions

    def values(self, point: np.ndarray) -> np.ndarray:
        return self.algebra.values(np.concatenate([point, self.decisions]))

    def jacobian(self, point: np.ndarray) -> sparse.csr_array:
        return self.algebra.jacobian(np.concatenate([point, self.decisions]))[:, : len(point)]


class Response:
    """Compiled once. A solve begins on the path of a nearby one, or else at the variables' present values."""

    def __init__(self, model: pyo.ConcreteModel, decisions: list[Any], outcomes: list[Expression]) -> None:
        with held(decisions):
            self._followers = followers = equilibrium_of(model, [])
        unknowns = [*followers.variables, *decisions]
        known = set(map(id, unknowns))
        if strays := [variable.name for variable in free_variables(outcomes) if id(variable) not in known]:
            raise ModelError(f"{strays[0]}: nobody decides this variable; define it in a Complementarity, or fix it")
        self._outcomes = Algebra(outcomes, unknowns)
        conditions = Algebra([pair.body for pair in followers.pairs], unknowns)
        self._conditions = _AtDecisions(conditions, np.array([each.value for each in decisions], dtype=float))
        followers.algebra = self._conditions  # type: ignore[assignment]
        self._waypoints: list[tuple[np.ndarray, Iterate]] = []
        self._start, self._path = followers.point(), Path(followers)

    def __call__(self, decisions: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The outcomes and their slopes in the decisions, or None if no equilibrium was found."""
        followers, self._conditions.decisions = self._followers, decisions
        try:
            if not self._solved(decisions):
                return None
            whole, size = np.concatenate([followers.point(), decisions]), len(followers.variables)
            moves = self._path.response(self._conditions.algebra.jacobian(whole)[:, size:].toarray())
            slopes = self._outcomes.jacobian(whole) @ np.vstack([moves, np.eye(len(decisions))])
            return self._outcomes.values(whole), np.nan_to_num(slopes)
        except SingularSystemError:
            return None
        finally:
            followers.store(self._start)

    def _solved(self, decisions: np.ndarray) -> bool:
        if self._waypoints:
            earlier, waypoint = min(self._waypoints, key=lambda each: np.abs(each[0] - decisions).max())
            nearby = np.abs(earlier - decisions).max() <= _NEARBY * np.abs(decisions).max()
            if nearby and self._path.rejoin(waypoint, _ACCURACY.tolerance):
                return True
        converged = follow_path(self._followers, _ACCURACY, path=self._path).converged
        if converged and self._path.waypoint is not None:
            self._waypoints.append((decisions, self._path.waypoint))
        return converged
