"""Pyomo expressions as fast numeric functions with exact derivatives.

Each row is split into a linear part, kept as a sparse matrix, and nonlinear terms. A model repeats few
shapes of term many times, so CasADi differentiates each shape once and maps it over its occurrences.
Against writing an .nl file and importing it, this needs no copy of the model and is several times faster.
"""

import sys
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import casadi
import numpy as np
import pyomo.core.expr as expr
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.numvalue import native_numeric_types, native_types, value
from scipy import sparse

from parkopt.collector import collector_paused
from parkopt.errors import naming
from parkopt.solvers.compile.batches import OPERATIONS, Batch, Occurrences
from parkopt.solvers.compile.batches import Shape as Shape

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
_DEEPEST = 200_000  # calls; from Python to Python they take no room on the C stack
_NUMBER, _UNKNOWN = ("number",), ("unknown",)  # each takes the next of its term's
_operation_of_class: dict[type, str | None] = {}


def _operation(node: Expression) -> str:
    kind = type(node)
    if kind not in _operation_of_class:
        _operation_of_class[kind] = next((name for base, name in _BY_CLASS.items() if issubclass(kind, base)), None)
    if name := _operation_of_class[kind]:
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


class _Splitter:
    """This is where compiling spends its time, so it looks classes up instead of calling Pyomo's methods."""

    def __init__(self, unknowns: Sequence[Any], row_count: int, closed: bool) -> None:
        self.column_of, self._closed = {id(unknown): column for column, unknown in enumerate(unknowns)}, closed
        self.constants = [0.0] * row_count
        self.rows: list[int] = []
        self.columns: list[int] = []
        self.coefficients: list[float] = []
        self.terms: dict[Shape, Occurrences] = {}
        self._walked: dict[int, tuple[Occurrences, list[int], list[float]]] = {}

    def is_constant(self, node: Expression) -> bool:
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
        column_of, columns, coefficients = self.column_of, self.columns, self.coefficients
        for node in summands:
            kind, factor = node.__class__, weight
            if kind is expr.MonomialTermExpression and (number := node.args[0]).__class__ in native_numeric_types:
                node, factor = node.args[1], weight * number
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

    def _add_operation(self, row: int, node: Expression, operation: str, weight: float) -> None:
        operands = node.args
        if operation == "sum":
            self.add(row, operands, weight)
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
        if (terms := self.terms.get(shape := tuple(self._instructions))) is None:
            terms = self.terms[shape] = Occurrences()
        return terms, self._columns_met, self._numbers_met

    def _emit(self, node: Expression) -> int:
        """The place of the node's instruction."""
        kind, instructions = node.__class__, self._instructions
        if kind in native_numeric_types or kind is bool:
            instructions.append(_NUMBER)
            self._numbers_met.append(node)
            return len(instructions) - 1
        if (key := id(node)) in self._position_of:
            return self._position_of[key]
        if key in self.column_of:
            instructions.append(_UNKNOWN)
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


class Algebra:
    """Expressions as a function of `unknowns`; other variables and parameters keep their present values.

    If they are to be `closed`, those other variables must be fixed. An error names the expression's source.
    """

    @collector_paused()
    def __init__(
        self,
        expressions: Sequence[Expression],
        unknowns: Sequence[Any],
        *,
        closed: bool = False,
        sources: Sequence[Any] = (),
    ) -> None:
        split, row, limit = _Splitter(unknowns, len(expressions), closed), 0, sys.getrecursionlimit()
        sys.setrecursionlimit(max(limit, _DEEPEST))
        try:
            for row, expression in enumerate(expressions):
                split.add(row, (expression,), 1.0)
        except StrayVariableError:
            raise
        except Exception:
            with naming(sources[row] if sources else None):
                raise
        finally:
            sys.setrecursionlimit(limit)
        self.shape = (len(expressions), len(unknowns))
        self.constants = np.array(split.constants, dtype=float)
        self.linear = sparse.csr_array((split.coefficients, (split.rows, split.columns)), self.shape, dtype=float)
        self.batches = [Batch(shape, terms) for shape, terms in split.terms.items()]

    @classmethod
    def of_parts(cls, constants: np.ndarray, linear: sparse.csr_array, batches: list[Batch]) -> "Algebra":
        algebra = cls([], [])
        algebra.shape, algebra.constants, algebra.linear, algebra.batches = linear.shape, constants, linear, batches
        return algebra

    @property
    def is_linear(self) -> bool:
        return not self.batches

    def values(self, point: np.ndarray) -> np.ndarray:
        total = self.constants + self.linear @ point
        for batch in self.batches:
            total += np.bincount(batch.rows, batch.evaluate(batch.term, point).ravel(), self.shape[0])
        return total

    @cached_property
    def _pattern(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """CSR column indices and row starts, and where each linear and nonlinear entry lands in them."""
        linear, width = self.linear.tocoo(), max(self.shape[1], 1)
        keys = [linear.row.astype(np.int64) * width + linear.col]
        keys += [(batch.rows[:, None] * width + batch.columns).ravel() for batch in self.batches]
        entries, slots = np.unique(np.concatenate(keys), return_inverse=True)
        return entries % width, np.searchsorted(entries // width, np.arange(self.shape[0] + 1)), slots

    def jacobian(self, point: np.ndarray) -> sparse.csr_array:
        """The pattern is the same at every point, with explicit zeros where needed."""
        indices, starts, slots = self._pattern
        parts = [
            self.linear.data,
            *(batch.evaluate(batch.gradient, point).ravel() for batch in self.batches),
        ]
        entries = np.bincount(slots, np.concatenate(parts), len(indices))
        return sparse.csr_array((entries, indices, starts), self.shape)

    def pattern(self) -> sparse.csr_array:
        indices, starts, _ = self._pattern
        return sparse.csr_array((np.ones(len(indices), dtype=np.int8), indices, starts), self.shape)

    def holding_others(self, places: np.ndarray, point: np.ndarray) -> "Algebra":
        """The rows at these `places` of a square system, in their own unknowns. The others stay at `point`."""
        inner, others = self.rows_at(places)
        return _Holding(inner, point[others])

    def rows_at(self, places: np.ndarray) -> tuple["Algebra", np.ndarray]:
        """These rows of a square system, over their own unknowns and then the others that they hold; and the places
        of those others."""
        position = np.full(self.shape[1], -1)
        position[places] = np.arange(len(places))
        kept = [(batch, inside) for batch in self.batches if (inside := position[batch.rows] >= 0).any()]
        linear = self.linear[places]
        used = np.concatenate([linear.indices, *(batch.columns[inside].ravel() for batch, inside in kept)])
        others = np.unique(used[position[used] < 0])
        position[others] = len(places) + np.arange(len(others))
        shape = (len(places), len(places) + len(others))
        linear = sparse.csr_array((linear.data, position[linear.indices], linear.indptr), shape)
        inner = Algebra.of_parts(self.constants[places], linear, [each.part(inside, position) for each, inside in kept])
        return inner, others

    def only(self, rows: np.ndarray) -> "Algebra":
        """With no terms in the rows that are not marked, which makes it quicker to evaluate."""
        same = np.arange(max(self.shape))
        kept = [batch.part(inside, same) for batch in self.batches if (inside := rows[batch.rows]).any()]
        return Algebra.of_parts(self.constants * rows, (sparse.diags_array(1.0 * rows) @ self.linear).tocsr(), kept)

    def own_slopes(self, point: np.ndarray) -> np.ndarray:
        """The Jacobian's diagonal, for a square system."""
        slopes = self.linear.diagonal()
        for batch in self.batches:
            if (own := batch.columns == batch.rows[:, None]).any():
                parts = batch.evaluate(batch.gradient, point)[own]
                slopes = slopes + np.bincount(batch.columns[own], parts, len(slopes))
        return slopes

    def symbolic(self, unknowns: casadi.SX) -> casadi.SX:
        total = casadi.mtimes(_to_casadi(self.linear), unknowns) + self.constants
        for batch in self.batches:
            count, width = batch.columns.shape
            operands = casadi.reshape(unknowns[batch.columns.ravel().tolist()], width, count)
            terms = batch.term(operands, casadi.DM(batch.numbers.T) if batch.numbers.size else casadi.DM(0, count))
            spread = sparse.csr_array((batch.weights, (batch.rows, np.arange(count))), (self.shape[0], count))
            total += casadi.mtimes(_to_casadi(spread), terms.T)
        return total


class _Holding(Algebra):
    """Another algebra, with its last unknowns held."""

    def __init__(self, inner: Algebra, held: np.ndarray) -> None:
        self.shape, self._inner, self._held = (inner.shape[0], inner.shape[0]), inner, held

    def values(self, point: np.ndarray) -> np.ndarray:
        return self._inner.values(np.append(point, self._held))

    def jacobian(self, point: np.ndarray) -> sparse.csr_array:
        return self._inner.jacobian(np.append(point, self._held))[:, : len(point)]

    def own_slopes(self, point: np.ndarray) -> np.ndarray:
        return self._inner.own_slopes(np.append(point, self._held))


def _to_casadi(matrix: sparse.csr_array) -> casadi.DM:
    by_column = matrix.tocsc()
    by_column.sum_duplicates()
    pattern = casadi.Sparsity(*matrix.shape, by_column.indptr.tolist(), by_column.indices.tolist())
    return casadi.DM(pattern, by_column.data)


def free_variables(expressions: Sequence[Expression]) -> list[Any]:
    """The variables that are not fixed, in order of first use."""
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
