"""A model's own objective and constraints, evaluated for candidate policies under the exact simulation."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from parkopt.engine.attachments import History
from parkopt.errors import ModelError
from parkopt.solvers.compile.algebra import Algebra, free_variables
from parkopt.solvers.compile.contents import Contents
from parkopt.solvers.compile.domains import domains_of
from parkopt.solvers.compile.elimination import definitions_among
from parkopt.solvers.compile.problems import Row, begin_at, declared_bounds
from parkopt.solvers.compile.relations import equation_in
from parkopt.support.dynamics.region import Region
from parkopt.support.dynamics.states import States

HOLDS = 1e-7  # the largest total violation that counts as none
# A candidate's record begins with these, and goes on with the least and the greatest value of each open row.
_OBJECTIVE, _EXCESS, _WORST, _WORST_EXCESS, _OPEN = range(5)


class Limits:
    """Evaluates the active objective, every active constraint but the step equations, and all bounds and domains.

    States take their values from the simulation, and a variable with a defining equation follows from it. Any other
    variable is the user's own and is chosen for each candidate, which leaves the rows that hold it open until then.
    """

    def __init__(self, contents: Contents, decisions: Sequence[Any], states: States) -> None:
        self.contents = contents
        self.decisions = decisions
        self._states = states
        self.lower, self.upper = declared_bounds(list(decisions))
        for place, variable in enumerate(decisions):
            if variable.fixed:
                self.lower[place] = self.upper[place] = variable.value
        self.is_integer = np.array([domain.is_integer for domain in domains_of(list(decisions))], dtype=bool)

        # The objective is row 0. The variables are in three groups: decisions, states, and the user's own.
        self.goal: Any
        self.goal, objective = contents.objective or (None, 0.0)
        self._decided = set(map(id, decisions))
        goal, *self.rows = self._without_definitions([Row(self.goal, objective, -inf, inf), *self._rows()])
        others = [
            each
            for each in free_variables([goal.body, *(row.body for row in self.rows)])
            if id(each) not in self._decided
        ]
        self.states = [variable for variable in others if states.name_of(variable)]
        self.own = [variable for variable in others if not states.name_of(variable)]
        self.state_names = {str(states.name_of(variable)) for variable in self.states}
        for row in (goal, *self.rows) if self.states else ():
            states.require_known(row)

        # Compile the rows over the variables in that order.
        sources = [row.source for row in (goal, *self.rows)]
        unknowns = [*decisions, *self.states, *self.own]
        self._algebra = Algebra([row.body for row in (goal, *self.rows)], unknowns, sources=sources)
        self._sides = np.array([(row.lower, row.upper) for row in self.rows], dtype=float).reshape(-1, 2).T
        self._names = [row.source.name for row in self.rows] + [f"the bounds of {each.name}" for each in decisions]
        self._known = len(decisions) + len(self.states)  # the column at which the user's own begin
        for batch in self._algebra.batches:
            for row, column in zip(*np.nonzero(batch.columns >= self._known), strict=True):
                raise ModelError(
                    f"{sources[batch.rows[row]].name}: {unknowns[batch.columns[row, column]].name} must enter "
                    "linearly, unless an equation of the form `variable == formula` defines it"
                )

        # The linear program that chooses the user's own variables. A row that holds one of them is "open".
        own_part = self._algebra.linear[:, self._known :]
        self._own_costs = own_part[[0]].toarray().ravel()
        self._open = np.diff(own_part.indptr)[1:] > 0
        self._own_part = own_part[1:][self._open]
        self._chosen: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
        self._substeps = states.looks(self.states)

    def _rows(self) -> list[Row]:
        rows = [row for row in self.contents.limits() if not self._states.is_equation(row)]
        for condition in self.contents.conditions:
            if (equation := equation_in(condition)) is None:
                raise ModelError(f"{condition.name}: a simulated model takes no pair; write a Disjunction instead")
            rows.append(equation[0])
        return rows + _bound_rows(self._states.variables)

    def _without_definitions(self, rows: list[Row]) -> list[Row]:
        """Return the rows with each of the user's defined variables replaced by its formula."""

        def is_own(variable: Any) -> bool:
            return id(variable) not in self._decided and not self._states.name_of(variable)

        self._definitions = definitions_among([row for row in rows if row.defines and is_own(row.defines[0])])
        if not self._definitions:
            return rows
        formulas: dict[int, Any] = {}
        for variable, formula in (row.defines for row in self._definitions):
            formulas[id(variable)] = replace_expressions(formula, formulas, remove_named_expressions=True)
        gone = set(map(id, self._definitions))
        kept = [row for row in rows if id(row) not in gone] + _bound_rows([row.defines[0] for row in self._definitions])
        return [
            replace(row, body=replace_expressions(row.body, formulas, remove_named_expressions=True)) for row in kept
        ]

    def region(self) -> Region:
        """Return the region that the linear constraints on the decisions allow, before any simulation."""
        linear = self._algebra.linear
        count = len(self.decisions)
        is_stateless_linear = np.diff(linear[:, count : self._known].indptr) == 0
        for batch in self._algebra.batches:
            is_stateless_linear[batch.rows] = False
        rows = np.flatnonzero(is_stateless_linear[1:])
        matrix = sparse.hstack([linear[rows + 1][:, :count], linear[rows + 1][:, self._known :]]).toarray()
        bounds = np.hstack([(self.lower, self.upper), declared_bounds(self.own)])
        is_integer = np.append(self.is_integer, [domain.is_integer for domain in domains_of(self.own)]).astype(bool)
        return Region(count, matrix, self._sides[:, rows] - self._algebra.constants[rows + 1], bounds, is_integer)

    def with_states(self, candidates: np.ndarray, history: History) -> np.ndarray:
        """Return a record of the objective and the violations for each candidate, given their simulated `history`.

        An inequality must hold all through the model's slice, not only at its start.
        """
        values = least = most = self._values(candidates, history, 0)
        is_equation = self._sides[0] == self._sides[1]
        for substep in range(1, self._substeps):
            later = self._values(candidates, history, substep)
            later[:, 1:][:, is_equation] = values[:, 1:][:, is_equation]
            least = np.minimum(least, later)
            most = np.maximum(most, later)
        least = least[:, 1:]
        most = most[:, 1:]
        broken = np.where(self._open, 0.0, np.maximum(self._sides[0] - least, most - self._sides[1]))
        outside = np.maximum(self.lower - candidates, candidates - self.upper)
        fractions = self.is_integer * np.abs(candidates - candidates.round())
        excesses = np.nan_to_num(np.hstack([broken, np.maximum(outside, fractions)]), nan=1e30).clip(min=0.0)
        totals = (
            np.nan_to_num(values[:, 0], nan=inf, posinf=inf),
            excesses.sum(axis=1),
            excesses.argmax(axis=1),
            excesses.max(axis=1),
        )
        return np.column_stack([*totals, least[:, self._open], most[:, self._open]])

    def _values(self, candidates: np.ndarray, history: History, substep: int) -> np.ndarray:
        """Return the objective and the constraints, one candidate per row, with the user's own variables at zero."""
        algebra = self._algebra
        count = len(candidates)
        states = self._states.values(self.states, history, count, substep)
        points = np.vstack([candidates.T, states, np.zeros((len(self.own), count))])
        if algebra.is_linear:
            return (algebra.linear @ points).T + algebra.constants
        with np.errstate(all="ignore"):
            return np.array([algebra.values(point) for point in np.ascontiguousarray(points.T)])

    def cost(self, record: np.ndarray) -> float:
        """Return a candidate's objective, with the sign that makes it a cost."""
        own_cost = self._own_costs @ self._own_values(record)[0] if self._own_costs.any() else 0
        return float(record[_OBJECTIVE] + own_cost)

    def violation(self, record: np.ndarray) -> float:
        """Return the sum of a candidate's violations, or 0 if that is within the tolerance."""
        total = float(record[_EXCESS] + self._own_values(record)[1].sum())
        return total if total > HOLDS else 0.0

    def most_broken(self, record: np.ndarray) -> str:
        """Return the name of the constraint or bound that a candidate violates most."""
        _, excesses = self._own_values(record)
        if excesses.max(initial=0.0) > record[_WORST_EXCESS]:
            return self._names[np.flatnonzero(self._open)[excesses.argmax()]]
        return self._names[int(record[_WORST])]

    def store(self, record: np.ndarray) -> None:
        """Give the user's variables their values, once the decisions and the states have theirs."""
        for variable, number in zip(self.own, self._own_values(record)[0].tolist(), strict=True):
            begin_at(variable, round(number) if variable.is_integer() else number)
        for variable, formula in (row.defines for row in self._definitions):
            begin_at(variable, pyo.value(formula))

    def _own_values(self, record: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values of the user's variables that are best, or least infeasible, and each open row's excess."""
        if not self.own:
            return np.zeros(0), np.zeros(0)
        if (key := record[_OPEN:].tobytes()) not in self._chosen:
            least, most = np.nan_to_num(record[_OPEN:]).reshape(2, -1)
            room = np.concatenate([self._sides[0, self._open] - least, most - self._sides[1, self._open]])
            self._chosen[key] = self._solve_for_own(sparse.vstack([self._own_part, -self._own_part]), room)
        return self._chosen[key]

    def _solve_for_own(self, matrix: sparse.csr_array, least: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = declared_bounds(self.own)
        whole = [domain.is_integer for domain in domains_of(self.own)]
        answer = milp(
            self._own_costs, constraints=LinearConstraint(matrix, least), bounds=Bounds(lower, upper), integrality=whole
        )
        if answer.success:
            return answer.x, np.zeros(len(least) // 2)
        slack = np.zeros(len(least))
        answer = milp(
            np.concatenate([0 * self._own_costs, slack + 1]),
            constraints=LinearConstraint(sparse.hstack([matrix, sparse.eye_array(len(least))]), least),
            bounds=Bounds(np.concatenate([lower, slack]), np.concatenate([upper, slack + inf])),
            integrality=np.concatenate([whole, slack]),
        )
        if not answer.success:
            raise ModelError(f"{self.own[0].name}: no values lie within the bounds of your own variables")
        if answer.fun <= HOLDS / 10:
            name = self.own[int(np.abs(self._own_costs).argmax())].name
            raise ModelError(f"{self.goal.name}: it is unbounded, since no constraint holds {name}")
        return answer.x[: len(self.own)], answer.x[len(self.own) :].reshape(2, -1).sum(axis=0)


def _bound_rows(variables: list[Any]) -> list[Row]:
    lower, upper = declared_bounds(variables)
    bounded = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper)).tolist()
    return [Row(variables[place], variables[place], lower[place], upper[place]) for place in bounded]
