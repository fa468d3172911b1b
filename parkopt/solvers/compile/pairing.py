"""Gives each condition of an equilibrium its variable."""

from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np
import pyomo.core.expr as expr
import pyomo.environ as pyo
from pyomo.core.base.var import VarData
from pyomo.core.expr.relational_expr import RelationalExpression
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from parkopt.errors import ModelError
from parkopt.solvers.compile.algebra import Expression, free_variables
from parkopt.solvers.compile.domains import domains_of, helper_variable
from parkopt.solvers.compile.problems import Equilibrium, Pair, Row
from parkopt.solvers.compile.relations import equation_in, is_variable, rows_of, sides, with_unknowns

MISSING_PRICE = (
    "an equilibrium has no objective, so nothing makes drivers obey a plain constraint: it needs a price "
    "variable. Add one, write Complementarity(expr=complements(limit - use >= 0, price >= 0)), "
    "and put the price into the costs that drivers weigh"
)


class Pairing:
    """Complementarity conditions as `pairs`, by their variables' ids, and the `rows` that have no variable yet."""

    def __init__(self, conditions: list[Any]) -> None:
        self.pairs: dict[int, Pair] = {}
        self.rows: list[Row] = []
        self.lifted: list[Any] = []  # as in GAMS and AMPL, fixing a variable lifts its condition
        self.loose: list[Any] = []  # as in Pyomo, a bound on an equation's partner means nothing
        for condition in conditions:
            pair = usual_pair(condition)
            if pair is not None and id(pair.variable) not in self.pairs:
                self.pairs[id(pair.variable)] = pair
            elif equation := equation_in(condition):
                self._add_equation(condition, *equation)
            else:
                self._add_inequalities(condition)

    def _add_equation(self, condition: Any, row: Row, partner: Expression) -> None:
        if isinstance(partner, RelationalExpression):
            self.loose.append(condition)
        if is_variable(partner) and not partner.fixed and id(partner) not in self.pairs:
            self.pairs[id(partner)] = Pair(condition, row.body, partner)
        else:
            self.rows.append(row)

    def _add_inequalities(self, condition: Any) -> None:
        first, second = (rows_of(condition, side) for side in sides(condition))
        if sum(map(_finite_bounds, [*first, *second])) != 2:
            raise ModelError(f"{condition.name}: a complementarity pair needs exactly two finite bounds")
        if len(first) + len(second) > 2:
            (other,), ends = sorted((first, second), key=len)
            self._add_variable_range(condition, other.body, ends)
            return
        (other,) = first
        (box,) = second

        def suitability(row: Row) -> tuple[int, bool]:
            return _finite_bounds(row), is_variable(row.body) and id(row.body) not in self.pairs

        if suitability(other) > suitability(box):
            other, box = box, other
        variable = box.body
        if is_variable(variable) and variable.fixed:
            self.lifted.append(condition)
            return
        if not suitability(box)[1]:
            variable = helper_variable(f"{condition.name}.side", initialize=_present_value(box.body))
            self.rows.append(Row(condition, variable - box.body, defines=(variable, box.body)))
        body = other.body
        if _finite_bounds(other):
            lower, upper = other.bounds
            slack = other.body - lower if other.lower > -inf else upper - other.body
            body = slack if box.lower > -inf else -slack
        self.pairs[id(variable)] = Pair(condition, body, variable, box.lower, box.upper, box.written)

    def _add_variable_range(self, condition: Any, body: Expression, ends: list[Row]) -> None:
        """Add a condition whose range has variables for bounds, with a multiplier for each end.

        The body equals the lower end's multiplier less the upper's, and each is zero away from its end.
        """
        for end, sign, name in zip(ends, (1, -1), ("lower", "upper"), strict=True):
            multiplier = helper_variable(f"{condition.name}.{name}", initialize=max(sign * _present_value(body), 0.0))
            self.pairs[id(multiplier)] = Pair(condition, sign * end.body, multiplier, 0.0)
            body = body - sign * multiplier
        self.rows.append(Row(condition, body))


def _present_value(expression: Expression) -> float:
    try:
        return float(pyo.value(expression, exception=False))
    except (TypeError, ArithmeticError):
        return 0.0


def usual_pair(condition: Any) -> Pair | None:
    """Return the pair of `complements(body >= 0, variable >= 0)`, or None for any other form.

    This is a short cut, since a network has a great many of them.
    """
    first, second = sides(condition)
    if first.__class__ is second.__class__ is expr.InequalityExpression:
        least, body = first.args
        lower, variable = second.args
        is_zero = least.__class__ is lower.__class__ is int and least == lower == 0
        if is_zero and variable.__class__ is VarData and not variable.fixed:
            return Pair(condition, body, variable, 0.0)
    return None


def _finite_bounds(row: Row) -> int:
    return (row.lower > -inf) + (row.upper < inf)


def squared(
    pairing: Pairing, rows: list[Row], path_weights: dict[int, float], pinned: Sequence[Any] = ()
) -> Equilibrium:
    """Return a square problem: the pairs, and each plain equation matched with a variable of its own.

    Last comes an equation for each of the fixed variables and Params that are `pinned`, so that they can be moved
    without compiling again.
    """
    rows = with_unknowns([*rows, *pairing.rows])
    if limits := [row for row in rows if row.lower != row.upper]:
        raise ModelError(f"{limits[0].source.name}: {MISSING_PRICE}")
    pairs = list(pairing.pairs.values())
    pins = [
        Pair(each, each, each if is_variable(each) else helper_variable(each.name, initialize=each.value))
        for each in pinned
    ]
    problem = Equilibrium([*pairs, *pins], path_weights)
    if rows or not problem.is_closed():
        everything = free_variables([*(pair.body for pair in pairs), *(row.body for row in rows)])
        unpaired = [variable for variable in everything if id(variable) not in pairing.pairs]
        problem = Equilibrium([*pairs, *_match(rows, unpaired), *pins], path_weights)
    for variable, domain in zip(problem.variables, domains_of(problem.variables), strict=True):
        if (domain.step or domain.values) and not variable.fixed:
            raise ModelError(f"{variable.name}: an equilibrium cannot have integer variables")
    return problem


def partners(equations: list[Row], variables: list[Any]) -> list[int]:
    """Return for each equation the place of a variable that it holds, or -1. One written `x == formula` gets x."""
    column_of = {id(variable): column for column, variable in enumerate(variables)}
    found = [column_of.pop(id(row.defines[0]), -1) if row.defines else -1 for row in equations]
    others = [place for place, column in enumerate(found) if column < 0]
    incidence = sparse.lil_array((len(others), len(variables)), dtype=np.int8)
    for position, place in enumerate(others):
        for variable in free_variables([equations[place].body]):
            if id(variable) in column_of:
                incidence[position, column_of[id(variable)]] = 1
    for place, column in zip(others, maximum_bipartite_matching(incidence.tocsr(), "column").tolist(), strict=True):
        found[place] = column
    return found


def _match(equations: list[Row], variables: list[Any]) -> list[Pair]:
    columns = partners(equations, variables)
    spare = sorted(set(range(len(variables))) - set(columns))
    pairs = []
    for equation, column in zip(equations, columns, strict=True):
        if column < 0 and not spare:
            raise ModelError(f"{equation.source.name}: {MISSING_PRICE}")
        partner = variables[column if column >= 0 else spare.pop()]
        body = equation.body - equation.bounds[0]
        if equation.defines and equation.defines[0] is partner:
            body = partner - equation.defines[1]  # with slope 1, on whichever side it was written
        pairs.append(Pair(equation.source, body, partner))
    if spare:
        raise ModelError(
            f"{variables[spare[0]].name}: no condition decides this variable; "
            "pair it with one in a Complementarity, or fix it"
        )
    return pairs
