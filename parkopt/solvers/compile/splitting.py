"""Splits Pyomo expressions into constants, linear terms, and nonlinear terms grouped by shape."""

from collections.abc import Sequence
from typing import Any

import pyomo.core.expr as expr
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.numvalue import native_numeric_types, native_types, value

from parkopt.solvers.compile.batches import OPERATIONS, Occurrences, Shape

Expression = Any

_BY_CLASS = {
    expr.SumExpression: "sum",
    expr.ProductExpression: "prod",
    expr.DivisionExpression: "div",
    expr.PowExpression: "pow",
    expr.NegationExpression: "neg",
    expr.EqualityExpression: "==",
    expr.NotEqualExpression: "!=",
    expr.AndExpression: "and",
    expr.OrExpression: "or",
    expr.NotExpression: "not",
    MaxExpression: "max",
    MinExpression: "min",
}
NUMBER = ("number",)  # a leaf that takes the next of its term's numbers
UNKNOWN = ("unknown",)  # a leaf that takes the next of its term's unknowns
_operation_of_class: dict[type, str | None] = {}


def operation_of(kind: type) -> str | None:
    """Return the operation of a class of node, or None if the class alone does not tell it."""
    if kind not in _operation_of_class:
        _operation_of_class[kind] = next((name for base, name in _BY_CLASS.items() if issubclass(kind, base)), None)
    return _operation_of_class[kind]


def _operation(node: Expression) -> str:
    if name := operation_of(type(node)):
        return name
    if isinstance(node, expr.InequalityExpression):
        return "<" if node.strict else "<="
    if isinstance(node, expr.RangedExpression):
        return "range"
    if isinstance(node, expr.Expr_ifExpression):
        return "Expr_if"
    if isinstance(node, expr.UnaryFunctionExpression) and node.getname() in OPERATIONS:
        return node.getname()
    raise ValueError(f'the built-in solvers cannot differentiate "{node.getname()}"')


class StrayVariableError(Exception):
    """A variable is neither fixed nor among the unknowns."""


class Splitter:
    """Collects the constants, linear terms and nonlinear terms of rows, one node at a time.

    For speed it looks classes up instead of calling Pyomo's methods.
    """

    def __init__(self, unknowns: Sequence[Any], row_count: int, closed: bool) -> None:
        self.column_of = {id(unknown): column for column, unknown in enumerate(unknowns)}
        self._closed = closed
        self.constants = [0.0] * row_count
        self.rows: list[int] = []
        self.columns: list[int] = []
        self.coefficients: list[float] = []
        self.terms: dict[Shape, Occurrences] = {}
        self._walked: dict[int, tuple[Occurrences, list[int], list[float]]] = {}

    def is_constant(self, node: Expression) -> bool:
        """Return whether the node holds no unknown. If `closed`, any other free variable is an error."""
        if node.__class__ in native_types:
            return True
        if id(node) in self.column_of:
            return False
        if _operation_of_class.get(node.__class__) or node.is_expression_type():
            for operand in node.args:  # noqa: SIM110 - a call through `all` would use up the C stack
                if not self.is_constant(operand):
                    return False
            return True
        if self._closed and node.is_variable_type() and not node.fixed:
            raise StrayVariableError
        return True

    def add(self, row: int, summands: Sequence[Expression], weight: float) -> None:
        """Add `weight` times each summand to the row."""
        column_of = self.column_of
        columns = self.columns
        coefficients = self.coefficients
        for node in summands:
            kind = node.__class__
            factor = weight
            if kind is expr.MonomialTermExpression and (number := node.args[0]).__class__ in native_numeric_types:
                node = node.args[1]
                factor = weight * number
            if (column := column_of.get(id(node))) is not None:
                if factor:
                    self.rows.append(row)
                    columns.append(column)
                    coefficients.append(factor)
            elif kind in native_numeric_types:
                self.constants[row] += factor * node
            elif operation := _operation_of_class.get(node.__class__):
                self._add_operation(row, node, operation, factor)
            elif node is None:
                raise ValueError("it uses an Expression that was never given a value")
            elif node.is_named_expression_type():
                self.add(row, (node.expr,), factor)
            elif self.is_constant(node):
                self.constants[row] += factor * value(node)
            else:
                self._add_operation(row, node, _operation(node), factor)

    add_sum = add  # BulkSplitter overrides it

    def _add_operation(self, row: int, node: Expression, operation: str, weight: float) -> None:
        operands = node.args
        if operation == "sum":
            self.add_sum(row, operands, weight)
        elif operation == "neg":
            self.add(row, operands, -weight)
        elif operation == "prod" and self.is_constant(operands[0]):
            if factor := value(operands[0]):
                self.add(row, operands[1:], weight * factor)
        elif operation == "prod" and self.is_constant(operands[1]):
            if factor := value(operands[1]):
                self.add(row, operands[:1], weight * factor)
        elif operation == "div" and self.is_constant(operands[1]):
            self.add(row, operands[:1], weight / value(operands[1]))
        elif operation == "pow" and self.is_constant(operands[1]) and (power := value(operands[1])) in (0, 1):
            self.add(row, (operands[0] if power else 1.0,), weight)
        elif operation == "Expr_if" and self.is_constant(operands[0]):
            self.add(row, (operands[1 if value(operands[0]) else 2],), weight)
        elif operation != "prod" and self.is_constant(node):
            self.constants[row] += weight * value(node)
        else:
            self._add_term(row, node, weight)

    def _add_term(self, row: int, term: Expression, weight: float) -> None:
        if (known := self._walked.get(id(term))) is None:
            known = self._walked[id(term)] = self._walk(term)
        terms, columns, numbers = known
        terms.rows.append(row)
        terms.weights.append(weight)
        terms.columns += columns
        terms.numbers += numbers

    def _walk(self, term: Expression) -> tuple[Occurrences, list[int], list[float]]:
        self._instructions: list[tuple[Any, ...]] = []
        self._columns_met: list[int] = []
        self._numbers_met: list[float] = []
        self._position_of: dict[int, int] = {}  # a subexpression that is used twice is computed once
        self._emit(term)
        shape = tuple(self._instructions)
        terms = self.terms.get(shape)
        if terms is None:
            terms = self.terms[shape] = Occurrences()
        return terms, self._columns_met, self._numbers_met

    def _emit(self, node: Expression) -> int:
        """Append the instructions for a node, and return the place of the last."""
        kind = node.__class__
        instructions = self._instructions
        if kind in native_numeric_types or kind is bool:
            instructions.append(NUMBER)
            self._numbers_met.append(node)
            return len(instructions) - 1
        key = id(node)
        if key in self._position_of:
            return self._position_of[key]
        if key in self.column_of:
            instructions.append(UNKNOWN)
            self._columns_met.append(self.column_of[key])
        elif operation := _operation_of_class.get(kind):
            instructions.append((operation, *[self._emit(operand) for operand in node.args]))
        elif not node.is_expression_type() and self.is_constant(node):
            return self._emit(float(value(node)))
        elif node.is_named_expression_type():
            return self._emit(node.expr)
        elif isinstance(node, expr.ExternalFunctionExpression) and self.is_constant(node):
            return self._emit(float(value(node)))
        elif (operation := _operation(node)) == "range":
            lower, body, upper = [self._emit(operand) for operand in node.args]
            for strict, ends in zip(node.strict, ((lower, body), (body, upper)), strict=True):
                instructions.append(("<" if strict else "<=", *ends))
            instructions.append(("and", len(instructions) - 2, len(instructions) - 1))
        else:
            instructions.append((operation, *[self._emit(operand) for operand in node.args]))
        self._position_of[key] = position = len(instructions) - 1
        return position


def free_variables(expressions: Sequence[Expression]) -> list[Any]:
    """Return the variables in the expressions that are not fixed, in order of first use."""
    found: dict[int, Any] = {}
    visited: set[int] = set()
    stack = list(reversed(expressions))
    while stack:
        node = stack.pop()
        if node.__class__ in native_types or id(node) in visited:
            continue
        visited.add(id(node))
        if _operation_of_class.get(node.__class__) or node.is_expression_type():
            stack.extend(reversed(node.args))
        elif node.is_variable_type() and not node.fixed:
            found[id(node)] = node
    return list(found.values())
