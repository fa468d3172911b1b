"""Pyomo's equations and inequalities as rows."""

from math import inf
from typing import Any

import pyomo.core.expr as expr
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_fixed, native_numeric_types

from parkopt.errors import InfeasibleError, ModelError, naming
from parkopt.solvers.compile.algebra import Expression
from parkopt.solvers.compile.problems import Row
from parkopt.solvers.pyomo_private import sides as sides

_SATISFIED = 1e-9


def is_variable(node: Expression) -> bool:
    """Return whether the node is a Pyomo variable."""
    return hasattr(node, "is_variable_type") and node.is_variable_type()


def _is_constant(node: Expression) -> bool:
    return node is None or node.__class__ in native_numeric_types or not node.is_potentially_variable()


def rows_of(source: Any, relation: Expression) -> list[Row]:
    """Return the relation as one row, or as one for each end of a range that has a variable for a bound."""
    if isinstance(relation, expr.RangedExpression):
        lower, body, upper = relation.args
        if not (_is_constant(lower) and _is_constant(upper)):
            below = [] if lower is None else [_bounded(source, body - lower, 0.0, None)]
            return below + ([] if upper is None else [_bounded(source, body - upper, None, 0.0)])
    return [row_of(source, relation)]


def row_of(source: Any, relation: Expression) -> Row:
    """Return the relation as a row with its constant sides as bounds. A bare expression has none."""
    if isinstance(relation, expr.RangedExpression):
        lower, body, upper = relation.args
        if not (_is_constant(lower) and _is_constant(upper)):
            raise ModelError(f"{source.name}: a range with a variable for a bound is two rows, not one")
        return _bounded(source, body, lower, upper)
    if isinstance(relation, expr.EqualityExpression):
        left, right = relation.args
        defines = [(one, other) for one, other in ((left, right), (right, left)) if is_variable(one) and not one.fixed]
        sign = -1.0 if _is_constant(left) and not _is_constant(right) else 1.0
        return Row(source, left - right, defines=defines[0] if defines else None, sign=sign)
    if isinstance(relation, expr.InequalityExpression):
        smaller, larger = relation.args
        if _is_constant(smaller):
            return _bounded(source, larger, smaller, None)
        if _is_constant(larger):
            return _bounded(source, smaller, None, larger)
        return Row(source, larger - smaller, 0.0, inf, sign=-1.0)
    if isinstance(relation, bool):
        raise ModelError(f"{source.name}: one side holds no variable; return Complementarity.Skip for it")
    if isinstance(relation, expr.NotEqualExpression):
        raise ModelError(f"{source.name}: no solver takes !=; write it as a Disjunction of two inequalities")
    return Row(source, relation, -inf, inf)


def _bounded(source: Any, body: Expression, lower: Expression, upper: Expression) -> Row:
    written = (-inf if lower is None else lower, inf if upper is None else upper)
    if written[0].__class__ in native_numeric_types and written[1].__class__ in native_numeric_types:
        return Row(source, body, *written)
    with naming(source):
        return Row(source, body, pyo.value(written[0]), pyo.value(written[1]), written=written)


def equation_in(condition: Any) -> tuple[Row, Any] | None:
    """Return the equation of `complements(a == b, partner)` and its partner, or None for any other form."""
    first, second = sides(condition)
    for equation, partner in ((first, second), (second, first)):
        if isinstance(equation, expr.EqualityExpression):
            return row_of(condition, equation), partner
    return None


def with_unknowns(rows: list[Row]) -> list[Row]:
    """Return the rows that hold a free variable. Raise `InfeasibleError` if one of the others is violated."""
    open_rows = []
    for row in rows:
        with naming(row.source):
            defines_an_unknown = row.defines is not None and not row.defines[0].fixed  # which spares a walk
            if defines_an_unknown or not is_fixed(row.body):
                open_rows.append(row)
            elif not row.lower - _SATISFIED <= pyo.value(row.body) <= row.upper + _SATISFIED:
                raise InfeasibleError(f"{row.source.name}: cannot hold, since all its variables are fixed")
    return open_rows
