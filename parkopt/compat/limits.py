"""`Limits` as first released: the constraints of a simulated model, without its objective."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from parkopt.engine.attachments import History
from parkopt.errors import ModelError
from parkopt.solvers.compile.algebra import Algebra, free_variables
from parkopt.solvers.compile.problems import declared_bounds
from parkopt.solvers.compile.relations import row_of
from parkopt.support.dynamics.limits import HOLDS


class Limits:
    """Every active constraint but the step equations, and the bounds of the decisions and the states.

    States take their values from the simulation. Any other variable is the user's own, and may take any value.
    """

    def __init__(self, model: pyo.ConcreteModel, decisions: Sequence[Any], skipped: Collection[str] = ()) -> None:
        self.lower, self.upper = declared_bounds(list(decisions))
        for place, variable in enumerate(decisions):
            if variable.fixed:
                self.lower[place] = self.upper[place] = variable.value
        constraints = list(model.component_objects(pyo.Constraint, active=True))
        dynamic = {
            each.local_name.removesuffix("_equation") for each in constraints if each.local_name.endswith("_equation")
        }
        dynamic = {name for name in dynamic if model.component(name) is not None}
        self.rows = [
            row_of(member, member.expr)
            for each in constraints
            if each.local_name.removesuffix("_equation") not in dynamic and each.local_name not in skipped
            for member in each.values()
            if member.active
        ]
        bounded = (
            member
            for name in sorted(dynamic)
            for member in model.component(name).values()
            if member.bounds != (None, None)
        )
        self.rows += [row_of(member, pyo.inequality(member.lb, member, member.ub)) for member in bounded]
        decided = {id(variable) for variable in decisions}
        others = [
            variable for variable in free_variables([row.body for row in self.rows]) if id(variable) not in decided
        ]
        self.states = [variable for variable in others if variable.parent_component().local_name in dynamic]
        self.own = [variable for variable in others if variable.parent_component().local_name not in dynamic]
        self.state_names = {variable.parent_component().local_name for variable in self.states}
        self._algebra = Algebra([row.body for row in self.rows], [*decisions, *self.states, *self.own])
        self._sides = np.array([(row.lower, row.upper) for row in self.rows], dtype=float).reshape(-1, 2).T
        self._names = [row.source.name for row in self.rows] + [
            f"the bounds of {variable.name}" for variable in decisions
        ]
        if self.own and not self._algebra.is_linear:
            raise ModelError(f"{self.own[0].name}: limits with variables of your own must be linear")

    def with_states(self, candidates: np.ndarray, history: History) -> np.ndarray:
        """The candidates, a row each, with the values of the states that the limits mention."""
        columns = []
        for variable in self.states:
            step, *key = variable.index() if isinstance(variable.index(), tuple) else (variable.index(),)
            values = history[variable.parent_component().local_name][tuple(key)]
            if not values:
                raise ModelError(f"{variable.name}: exists only in the smooth stand-in, so it cannot be limited")
            columns.append(np.broadcast_to(values[min(step, len(values) - 1)], len(candidates)))
        return np.column_stack([candidates, *columns])

    def excesses(self, point: np.ndarray) -> np.ndarray:
        """By how much each limit is broken, at a row of `with_states`."""
        values = self._algebra.values(np.concatenate([point, np.zeros(len(self.own))]))
        if self.own:
            values += self._most_helpful(values)
        decisions = point[: len(self.lower)]
        outside = (
            np.maximum(self._sides[0] - values, values - self._sides[1]),
            np.maximum(self.lower - decisions, decisions - self.upper),
        )
        return np.maximum(np.concatenate(outside), 0.0)

    def violation(self, point: np.ndarray) -> float:
        return total if (total := float(self.excesses(point).sum())) > HOLDS else 0.0

    def most_broken(self, point: np.ndarray) -> str:
        return self._names[int(self.excesses(point).argmax())]

    def _most_helpful(self, values: np.ndarray) -> np.ndarray:
        """What the user's variables add to each row, chosen so that the limits are broken least."""
        own, identity, (lower, upper) = (
            self._algebra.linear[:, -len(self.own) :],
            sparse.eye_array(len(values)),
            declared_bounds(self.own),
        )
        slack = np.zeros(2 * len(values))
        answer = milp(
            np.concatenate([np.zeros(len(self.own)), slack + 1]),
            constraints=LinearConstraint(sparse.hstack([own, identity, -identity]), *(self._sides - values)),
            bounds=Bounds(np.concatenate([lower, slack]), np.concatenate([upper, slack + np.inf])),
            integrality=np.concatenate([[variable.is_integer() for variable in self.own], slack]),
        )
        return own @ answer.x[: len(self.own)]
