"""Splits many expressions of one form together, a level at a time, which is several times faster for a large model.

Whatever is rare or unusual goes to the plain splitter.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, compress, repeat
from operator import attrgetter, is_, itemgetter, methodcaller
from typing import Any

import numpy as np
import pyomo.core.expr as expr
from pyomo.core.expr.numvalue import native_numeric_types, native_types, value
from scipy import sparse

from parkopt.solvers.compile.batches import OPERATIONS, Batch, Occurrences, Shape
from parkopt.solvers.compile.splitting import NUMBER, UNKNOWN, Expression, Splitter, operation_of

Nodes = Sequence[Expression]
_FEW = 24  # fewer summands than this go to the plain splitter
_LONG_SUM = 500  # operands from which a sum is split in bulk
_MOST_REGROUPINGS = 8  # after so many, the terms go to the plain splitter
_QUICK_TEST_DEPTH = 6  # of `_begin_with_unknown`
_DEEPEST_TERM = 50  # a deeper term goes to the plain splitter
_AT_ONCE = 16_384  # nodes; lists about all of a large model would take a third as much memory as the model


@dataclass
class _Summands:
    """Weighted nodes that are still to be added: `rows[i]` gains `weights[i]` times `nodes[which[i]]`."""

    rows: np.ndarray
    weights: np.ndarray
    which: np.ndarray
    nodes: Nodes
    regroupings: int = 0  # how often they were regrouped because their shapes differed

    def only(self, kept: np.ndarray) -> "_Summands":
        """Return the summands whose nodes are in the mask `kept`."""
        if kept.all():
            return self
        inside = kept[self.which]
        number = np.cumsum(kept, dtype=np.int32) - 1
        rows = self.rows[inside]
        weights = self.weights[inside]
        which = number[self.which[inside]]
        return _Summands(rows, weights, which, _selected(self.nodes, kept), self.regroupings)

    def grouped_by(self, labels: Iterable[Any]) -> Iterator["_Summands"]:
        return map(self.only, _masks(list(labels)))

    def chunks(self) -> Iterator["_Summands"]:
        order = np.argsort(self.which, kind="stable")
        firsts = range(0, len(self.nodes), _AT_ONCE)
        for first, some in zip(firsts, np.split(order, self.which[order].searchsorted(firsts[1:])), strict=True):
            nodes = self.nodes[first : first + _AT_ONCE]
            yield _Summands(self.rows[some], self.weights[some], self.which[some] - first, nodes, self.regroupings)

    def distinct(self) -> "_Summands":
        nodes, number = _distinct(self.nodes)
        return replace(self, which=number[self.which], nodes=nodes)

    def expanded(self) -> "_Summands":
        """Return the operands of these summands, which must all be sums."""
        operands = _operands(self.nodes)
        sizes = np.fromiter(map(len, operands), np.int32, len(operands))
        counts = sizes[self.which]
        firsts = (sizes.cumsum() - sizes)[self.which]
        offsets = (firsts - counts.cumsum() + counts).astype(np.int32)
        which = np.arange(counts.sum(), dtype=np.int32) + offsets.repeat(counts)
        return _Summands(
            self.rows.repeat(counts), self.weights.repeat(counts), which, list(chain.from_iterable(operands))
        )


class _ShapesDifferError(Exception):
    """Terms differ, as these labels tell. Without labels they cannot be walked together at all."""

    def __init__(self, labels: list[Any] | None = None) -> None:
        self.labels = labels


class BulkSplitter(Splitter):
    """A `Splitter` that handles all nodes of one class at once, with NumPy."""

    def __init__(self, unknowns: Sequence[Any], row_count: int, closed: bool) -> None:
        super().__init__(unknowns, row_count, closed)
        self._bulk_constants = np.zeros(row_count)
        self._entries: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._by_shape: dict[Shape, list[Occurrences]] = defaultdict(list)

    def add_all(self, expressions: Nodes) -> None:
        """Split the expressions, one for each row."""
        each = np.arange(len(expressions), dtype=np.int32)
        self._waiting = [_Summands(each, np.ones(len(each)), each, expressions)]
        while self._waiting:
            summands = self._waiting.pop()
            if len(summands.nodes) > _AT_ONCE:
                self._waiting.extend(reversed(list(summands.chunks())))
                continue
            for alike in summands.grouped_by(map(type, summands.nodes)):
                self._waiting.extend(self._add_alike(alike))

    def add_sum(self, row: int, summands: Nodes, weight: float) -> None:
        """Add a short sum to the row now, and queue a long one to be split in bulk."""
        count = len(summands)
        if count < _LONG_SUM:
            self.add(row, summands, weight)
        else:
            each = np.arange(count, dtype=np.int32)
            self._waiting.append(_Summands(np.full_like(each, row), np.full(count, weight, float), each, summands))

    def parts(self, shape: tuple[int, int]) -> tuple[np.ndarray, sparse.csr_array, list[Batch]]:
        """Return the constants, the matrix of linear terms, and the batches of nonlinear terms."""
        own = np.array(self.rows, np.int32), np.array(self.columns, np.int32), np.array(self.coefficients, float)
        rows, columns, coefficients = map(np.concatenate, zip(own, *self._entries, strict=True))
        for form, terms in self.terms.items():
            self._by_shape[form].append(terms)
        batches = [Batch(form, *terms) for form, terms in self._by_shape.items()]
        return self._bulk_constants + self.constants, sparse.csr_array((coefficients, (rows, columns)), shape), batches

    def _add_alike(self, summands: _Summands) -> Iterator[_Summands]:
        """Add summands whose nodes are of one class. Yield what is still to be added."""
        nodes = summands.nodes
        first = nodes[0]
        if type(first) in native_numeric_types:
            self._add_constants(summands)
        elif len(summands.rows) < _FEW or type(first) in native_types:
            self._add_singly(summands)
        elif not first.is_expression_type():
            columns = self.columns_of(nodes)
            is_unknown = columns >= 0
            linear = summands.only(is_unknown)
            self._entries.append((linear.rows, columns[is_unknown][linear.which], linear.weights))
            self._add_constants(summands.only(~is_unknown))
        elif type(first) is expr.MonomialTermExpression and self._add_monomials(summands):
            return
        elif first.is_named_expression_type():
            summands = summands.distinct()
            yield replace(summands, nodes=list(map(attrgetter("expr"), summands.nodes)))
        else:
            yield from self._add_operations(summands)

    def _add_operations(self, summands: _Summands) -> Iterator[_Summands]:
        """Add summands whose nodes are all the same operation. Yield what is still to be added."""
        nodes = summands.nodes
        first = nodes[0]
        operation = operation_of(type(first))
        if operation == "sum":
            yield summands.expanded()
        elif operation == "neg":
            yield replace(summands, weights=-summands.weights, nodes=_operand(nodes, 0))
        elif operation not in ("prod", "div", "pow") and not isinstance(first, expr.UnaryFunctionExpression):
            self._add_singly(summands)
        elif operation == "pow" and (is_linear := self._are_zero_or_one(_operand(nodes, 1))).any():
            self._add_singly(summands.only(is_linear))
            yield summands.only(~is_linear)
        elif not any(map(self.is_constant, _deciding_operands(operation, first))):
            yield from self._add_terms(summands.distinct())
        elif operation in ("prod", "div"):
            yield from self._without_constant_factors(summands, operation)
        else:
            varies = self._hold_unknowns(nodes)
            self._add_constants(summands.only(~varies))
            yield summands.only(varies)

    def _without_constant_factors(self, summands: _Summands, operation: str) -> Iterator[_Summands]:
        """Yield the products or quotients with their constant operands moved into the weights, and then the rest."""
        side = 0 if operation == "prod" and self.is_constant(summands.nodes[0].args[0]) else 1
        is_scaled = ~self._hold_unknowns(_operand(summands.nodes, side))
        scaled = summands.only(is_scaled)
        factors = self.values_of(_operand(scaled.nodes, side))
        scale = np.multiply if operation == "prod" else np.divide
        with np.errstate(divide="raise", invalid="ignore"):
            weights = scale(scaled.weights, factors[scaled.which])
        yield replace(scaled, weights=weights, nodes=_operand(scaled.nodes, 1 - side)).only(factors != 0)
        yield summands.only(~is_scaled)

    def _add_monomials(self, summands: _Summands) -> bool:
        """Add them if each is a number times an unknown, as in most long sums. Return whether they were."""
        operands = _operands(summands.nodes)
        factors = list(map(itemgetter(0), operands))
        columns = self.columns_of(list(map(itemgetter(1), operands)))
        if columns.min() < 0 or not set(map(type, factors)) <= native_numeric_types or 0 in factors:
            return False
        weights = summands.weights * np.array(factors, dtype=float)[summands.which]
        self._entries.append((summands.rows, columns[summands.which], weights))
        return True

    def _add_singly(self, summands: _Summands) -> None:
        lists = summands.rows.tolist(), summands.weights.tolist(), summands.which.tolist()
        for row, weight, place in zip(*lists, strict=True):
            self.add(row, (summands.nodes[place],), weight)

    def _add_constants(self, summands: _Summands) -> None:
        np.add.at(
            self._bulk_constants, summands.rows, summands.weights * self.values_of(summands.nodes)[summands.which]
        )

    def _add_terms(self, terms: _Summands) -> Iterator[_Summands]:
        """Add nonlinear terms if they all have the first one's shape. Otherwise yield them in groups that are alike."""
        try:
            if len(terms.nodes) < _FEW or terms.regroupings > _MOST_REGROUPINGS:
                raise _ShapesDifferError
            common = _CommonShape(self, terms.nodes)
        except _ShapesDifferError as difference:
            if difference.labels is None:
                self._add_singly(terms)
            yield from replace(terms, regroupings=terms.regroupings + 1).grouped_by(difference.labels or ())
            return
        columns, numbers = (
            np.array(each).reshape(-1, len(terms.nodes)).T[terms.which] for each in (common.columns, common.numbers)
        )
        self._by_shape[tuple(common.instructions)].append(Occurrences(terms.rows, terms.weights, columns, numbers))

    def columns_of(self, nodes: Nodes) -> np.ndarray:
        """Return the column of each node, or -1 for one that is no unknown."""
        return np.fromiter(map(self.column_of.get, map(id, nodes), repeat(-1)), np.int32, len(nodes))

    def values_of(self, nodes: Nodes) -> np.ndarray:
        """Return the values of nodes that hold no unknown. Raise `StrayVariableError` as `is_constant` does."""
        if set(map(type, nodes)) <= native_numeric_types:
            return np.array(nodes, dtype=float)
        distinct, number = _distinct(nodes)
        return np.array([value(node) for node in distinct if self.is_constant(node)], dtype=float)[number]

    def _are_zero_or_one(self, nodes: Nodes) -> np.ndarray:
        found = ~self._hold_unknowns(nodes)
        found[found] = np.isin(self.values_of(_selected(nodes, found)), (0, 1))
        return found

    def _hold_unknowns(self, nodes: Nodes) -> np.ndarray:
        """Return a mask of the nodes that hold an unknown."""
        varies = self._begin_with_unknown(nodes, _QUICK_TEST_DEPTH)
        doubtful = _selected(nodes, ~varies)
        if not set(map(type, doubtful)) <= native_numeric_types:
            distinct, number = _distinct(doubtful)
            varies[~varies] = np.array([not self.is_constant(node) for node in distinct], dtype=bool)[number]
        return varies

    def _begin_with_unknown(self, nodes: Nodes, depth: int) -> np.ndarray:
        """Return a mask of the nodes whose leftmost leaf, within `depth`, is an unknown. It is a quick test."""
        found = np.zeros(len(nodes), dtype=bool)
        for mask in _masks(list(map(type, nodes))):
            alike = _selected(nodes, mask)
            first = alike[0]
            if type(first) in native_types:
                continue
            if not first.is_expression_type():
                found[mask] = self.columns_of(alike) >= 0
            elif first.is_named_expression_type():
                found[mask] = self._begin_with_unknown(list(map(attrgetter("expr"), alike)), depth)
            elif depth and _is_plain(first) and all(operands := _operands(alike)):
                found[mask] = self._begin_with_unknown(list(map(itemgetter(0), operands)), depth - 1)
        return found


class _CommonShape:
    """The shape that some terms have in common, with a column and a number of each term for every leaf."""

    def __init__(self, splitter: BulkSplitter, terms: Nodes) -> None:
        self.instructions: list[tuple[Any, ...]] = []
        self.columns: list[np.ndarray] = []
        self.numbers: list[np.ndarray] = []
        self._splitter = splitter
        self._visited = dict[int, tuple[int, Nodes]]()
        self._emit(terms, 0)

    def _emit(self, nodes: Nodes, depth: int) -> int:
        """Append the instructions for these nodes, one from each term, and return the place of the last."""
        first = nodes[0]
        splitter = self._splitter
        if id(first) in self._visited:
            position, earlier = self._visited[id(first)]
            _require_alike(list(map(is_, nodes, earlier)))
            return position
        kinds = set(map(type, nodes))
        if not kinds <= native_numeric_types and len(kinds) > 1:
            raise _ShapesDifferError(list(map(type, nodes)))
        if depth > _DEEPEST_TERM or kinds & (native_types - native_numeric_types):
            raise _ShapesDifferError
        is_number = type(first) in native_numeric_types
        is_number = is_number or (
            first is nodes[-1] and splitter.is_constant(first) and all(map(is_, nodes, repeat(first)))
        )
        if not is_number and first.is_named_expression_type():
            return self._emit(list(map(attrgetter("expr"), nodes)), depth + 1)
        if not is_number and first.is_expression_type():
            operation = _common_operation(nodes)
            operands = _operands(nodes)
            _require_alike(list(map(len, operands)))
            below = [self._emit(list(map(itemgetter(each), operands)), depth + 1) for each in range(len(operands[0]))]
            self.instructions.append((operation, *below))
        elif is_number or (columns := splitter.columns_of(nodes)).max() < 0:
            self.numbers.append(splitter.values_of(nodes))
            self.instructions.append(NUMBER)
            return len(self.instructions) - 1
        elif columns.min() < 0:
            raise _ShapesDifferError((columns < 0).tolist())
        else:
            self.columns.append(columns)
            self.instructions.append(UNKNOWN)
        self._visited[id(first)] = len(self.instructions) - 1, nodes
        return len(self.instructions) - 1


def _deciding_operands(operation: str | None, node: Expression) -> Nodes:
    """Return the parts of a node that must all vary for it to be a nonlinear term."""
    if operation == "prod":
        return node.args
    return node.args[1:] if operation == "div" else [node]


def _common_operation(nodes: Nodes) -> str:
    if operation := operation_of(type(nodes[0])):
        return operation
    if not isinstance(nodes[0], expr.UnaryFunctionExpression) or nodes[0].getname() not in OPERATIONS:
        raise _ShapesDifferError
    _require_alike(list(map(methodcaller("getname"), nodes)))
    return nodes[0].getname()


def _is_plain(node: Expression) -> bool:
    return bool(operation_of(type(node))) or isinstance(node, expr.UnaryFunctionExpression)


def _require_alike(labels: list[Any]) -> None:
    if labels.count(labels[0]) < len(labels):
        raise _ShapesDifferError(labels)


def _masks(labels: list[Any]) -> list[np.ndarray]:
    """Return a mask for each label that occurs."""
    number = {label: position for position, label in enumerate(dict.fromkeys(labels))}
    if len(number) == 1:
        return [np.ones(len(labels), dtype=bool)]
    numbers = np.fromiter(map(number.__getitem__, labels), np.int32, len(labels))
    return [numbers == each for each in range(len(number))]


def _distinct(nodes: Nodes) -> tuple[Nodes, np.ndarray]:
    """Return each object once, in the order given, and the place of every node among those."""
    _, firsts, number = np.unique(
        np.fromiter(map(id, nodes), np.int64, len(nodes)), return_index=True, return_inverse=True
    )
    is_first = np.zeros(len(nodes), dtype=bool)
    is_first[firsts] = True
    return _selected(nodes, is_first), (np.cumsum(is_first, dtype=np.int32) - 1)[firsts][number]


def _selected(nodes: Nodes, mask: np.ndarray) -> Nodes:
    return nodes if mask.all() else list(compress(nodes, mask.tobytes()))


def _operands(nodes: Nodes) -> list[Nodes]:
    return list(map(attrgetter("args"), nodes))


def _operand(nodes: Nodes, place: int) -> Nodes:
    return list(map(itemgetter(place), map(attrgetter("args"), nodes)))
