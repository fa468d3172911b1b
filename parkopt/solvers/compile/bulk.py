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
_FEW, _LONG_SUM, _MOST_PARTINGS, _DEEPEST_LOOK, _DEEPEST_TERM = 24, 500, 8, 6, 50
_AT_ONCE = 16_384  # nodes; lists about all of a large model would take a third as much memory as the model


@dataclass
class _Summands:
    """`rows[i]` gains `weights[i]` times `nodes[which[i]]`."""

    rows: np.ndarray
    weights: np.ndarray
    which: np.ndarray
    nodes: Nodes
    partings: int = 0  # how often a walk has failed on them

    def only(self, kept: np.ndarray) -> "_Summands":
        """`kept` is a mask of the nodes."""
        if kept.all():
            return self
        inside, number = kept[self.which], np.cumsum(kept, dtype=np.int32) - 1
        rows, weights, which = self.rows[inside], self.weights[inside], number[self.which[inside]]
        return _Summands(rows, weights, which, _some(self.nodes, kept), self.partings)

    def by(self, labels: Iterable[Any]) -> Iterator["_Summands"]:
        return map(self.only, _masks(list(labels)))

    def pieces(self) -> Iterator["_Summands"]:
        order, firsts = np.argsort(self.which, kind="stable"), range(0, len(self.nodes), _AT_ONCE)
        for first, some in zip(firsts, np.split(order, self.which[order].searchsorted(firsts[1:])), strict=True):
            nodes = self.nodes[first : first + _AT_ONCE]
            yield _Summands(self.rows[some], self.weights[some], self.which[some] - first, nodes, self.partings)

    def distinct(self) -> "_Summands":
        nodes, number = _distinct(self.nodes)
        return replace(self, which=number[self.which], nodes=nodes)

    def opened(self) -> "_Summands":
        """Sums, as their operands."""
        operands = _operands(self.nodes)
        sizes = np.fromiter(map(len, operands), np.int32, len(operands))
        counts, firsts = sizes[self.which], (sizes.cumsum() - sizes)[self.which]
        which = np.arange(counts.sum(), dtype=np.int32) + (firsts - counts.cumsum() + counts).astype(np.int32).repeat(
            counts
        )
        return _Summands(
            self.rows.repeat(counts), self.weights.repeat(counts), which, list(chain.from_iterable(operands))
        )


class _UnlikeError(Exception):
    """Terms differ, as these labels tell. Without labels they cannot be walked together at all."""

    def __init__(self, labels: list[Any] | None = None) -> None:
        self.labels = labels


class BulkSplitter(Splitter):
    def __init__(self, unknowns: Sequence[Any], row_count: int, closed: bool) -> None:
        super().__init__(unknowns, row_count, closed)
        self._levels = np.zeros(row_count)
        self._entries: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._by_shape: dict[Shape, list[Occurrences]] = defaultdict(list)

    def add_all(self, expressions: Nodes) -> None:
        each = np.arange(len(expressions), dtype=np.int32)
        self._waiting = [_Summands(each, np.ones(len(each)), each, expressions)]
        while self._waiting:
            if len((summands := self._waiting.pop()).nodes) > _AT_ONCE:
                self._waiting.extend(reversed(list(summands.pieces())))
                continue
            for alike in summands.by(map(type, summands.nodes)):
                self._waiting.extend(self._add_alike(alike))

    def add_sum(self, row: int, summands: Nodes, weight: float) -> None:
        if (count := len(summands)) < _LONG_SUM:
            self.add(row, summands, weight)
        else:
            each = np.arange(count, dtype=np.int32)
            self._waiting.append(_Summands(np.full_like(each, row), np.full(count, weight, float), each, summands))

    def parts(self, shape: tuple[int, int]) -> tuple[np.ndarray, sparse.csr_array, list[Batch]]:
        """The constants, the linear terms and the others."""
        own = np.array(self.rows, np.int32), np.array(self.columns, np.int32), np.array(self.coefficients, float)
        rows, columns, coefficients = map(np.concatenate, zip(own, *self._entries, strict=True))
        for form, terms in self.terms.items():
            self._by_shape[form].append(terms)
        batches = [Batch(form, *terms) for form, terms in self._by_shape.items()]
        return self._levels + self.constants, sparse.csr_array((coefficients, (rows, columns)), shape), batches

    def _add_alike(self, summands: _Summands) -> Iterator[_Summands]:
        """The nodes are of one class. Yields what is still to be added."""
        nodes, first = summands.nodes, summands.nodes[0]
        if type(first) in native_numeric_types:
            self._add_constants(summands)
        elif len(summands.rows) < _FEW or type(first) in native_types:
            self._add_singly(summands)
        elif not first.is_expression_type():
            is_unknown = (columns := self.columns_of(nodes)) >= 0
            linear = summands.only(is_unknown)
            self._entries.append((linear.rows, columns[is_unknown][linear.which], linear.weights))
            self._add_constants(summands.only(~is_unknown))
        elif type(first) is expr.MonomialTermExpression and self._add_monomials(summands):
            return
        elif first.is_named_expression_type():
            summands = summands.distinct()
            yield replace(summands, nodes=list(map(attrgetter("expr"), summands.nodes)))
        elif (operation := operation_of(type(first))) == "sum":
            yield summands.opened()
        elif operation == "neg":
            yield replace(summands, weights=-summands.weights, nodes=_operand(nodes, 0))
        elif operation not in ("prod", "div", "pow") and not isinstance(first, expr.UnaryFunctionExpression):
            self._add_singly(summands)
        elif operation == "pow" and (is_linear := self._are_zero_or_one(_operand(nodes, 1))).any():
            self._add_singly(summands.only(is_linear))
            yield summands.only(~is_linear)
        elif not any(map(self.is_constant, telling := _telling(operation, first))):
            yield from self._add_terms(summands.distinct())
        elif operation in ("prod", "div"):
            side = 1 if operation == "div" else int(not self.is_constant(telling[0]))
            is_scaled = ~self._vary(_operand(nodes, side))
            scaled = summands.only(is_scaled)
            factors = self.values_of(_operand(scaled.nodes, side))
            with np.errstate(divide="raise", invalid="ignore"):
                weights = (np.multiply if operation == "prod" else np.divide)(scaled.weights, factors[scaled.which])
            yield replace(scaled, weights=weights, nodes=_operand(scaled.nodes, 1 - side)).only(factors != 0)
            yield summands.only(~is_scaled)
        else:
            varies = self._vary(nodes)
            self._add_constants(summands.only(~varies))
            yield summands.only(varies)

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
        for row, weight, place in zip(
            *(each.tolist() for each in (summands.rows, summands.weights, summands.which)), strict=True
        ):
            self.add(row, (summands.nodes[place],), weight)

    def _add_constants(self, summands: _Summands) -> None:
        np.add.at(self._levels, summands.rows, summands.weights * self.values_of(summands.nodes)[summands.which])

    def _add_terms(self, terms: _Summands) -> Iterator[_Summands]:
        """The first is nonlinear, and so are all that have its shape. If they differ, this yields those alike."""
        try:
            if len(terms.nodes) < _FEW or terms.partings > _MOST_PARTINGS:
                raise _UnlikeError
            walk = _Walk(self, terms.nodes)
        except _UnlikeError as unlike:
            if unlike.labels is None:
                self._add_singly(terms)
            yield from replace(terms, partings=terms.partings + 1).by(unlike.labels or ())
            return
        columns, numbers = (
            np.array(each).reshape(-1, len(terms.nodes)).T[terms.which] for each in (walk.columns, walk.numbers)
        )
        self._by_shape[tuple(walk.instructions)].append(Occurrences(terms.rows, terms.weights, columns, numbers))

    def columns_of(self, nodes: Nodes) -> np.ndarray:
        """-1 for a node that is no unknown."""
        return np.fromiter(map(self.column_of.get, map(id, nodes), repeat(-1)), np.int32, len(nodes))

    def values_of(self, nodes: Nodes) -> np.ndarray:
        """Of nodes that hold no unknown. The test raises for a stray variable."""
        if set(map(type, nodes)) <= native_numeric_types:
            return np.array(nodes, dtype=float)
        distinct, number = _distinct(nodes)
        return np.array([value(node) for node in distinct if self.is_constant(node)], dtype=float)[number]

    def _are_zero_or_one(self, nodes: Nodes) -> np.ndarray:
        found = ~self._vary(nodes)
        found[found] = np.isin(self.values_of(_some(nodes, found)), (0, 1))
        return found

    def _vary(self, nodes: Nodes) -> np.ndarray:
        varies = self._begin_with_unknown(nodes, _DEEPEST_LOOK)
        if not set(map(type, doubtful := _some(nodes, ~varies))) <= native_numeric_types:
            distinct, number = _distinct(doubtful)
            varies[~varies] = np.array([not self.is_constant(node) for node in distinct], dtype=bool)[number]
        return varies

    def _begin_with_unknown(self, nodes: Nodes, depth: int) -> np.ndarray:
        found = np.zeros(len(nodes), dtype=bool)
        for mask in _masks(list(map(type, nodes))):
            if type(first := (alike := _some(nodes, mask))[0]) in native_types:
                continue
            if not first.is_expression_type():
                found[mask] = self.columns_of(alike) >= 0
            elif first.is_named_expression_type():
                found[mask] = self._begin_with_unknown(list(map(attrgetter("expr"), alike)), depth)
            elif depth and _is_plain(first) and all(operands := _operands(alike)):
                found[mask] = self._begin_with_unknown(list(map(itemgetter(0), operands)), depth - 1)
        return found


class _Walk:
    """The shape that some terms have in common, with a column and a number of each term for every leaf."""

    def __init__(self, split: BulkSplitter, terms: Nodes) -> None:
        self.instructions: list[tuple[Any, ...]] = []
        self.columns: list[np.ndarray] = []
        self.numbers: list[np.ndarray] = []
        self._split, self._met = split, dict[int, tuple[int, Nodes]]()
        self._emit(terms, 0)

    def _emit(self, nodes: Nodes, depth: int) -> int:
        first, split = nodes[0], self._split
        if id(first) in self._met:
            position, earlier = self._met[id(first)]
            _require_alike(list(map(is_, nodes, earlier)))
            return position
        if not (kinds := set(map(type, nodes))) <= native_numeric_types and len(kinds) > 1:
            raise _UnlikeError(list(map(type, nodes)))
        if depth > _DEEPEST_TERM or kinds & (native_types - native_numeric_types):
            raise _UnlikeError
        is_number = type(first) in native_numeric_types
        is_number = is_number or (
            first is nodes[-1] and split.is_constant(first) and all(map(is_, nodes, repeat(first)))
        )
        if not is_number and first.is_named_expression_type():
            return self._emit(list(map(attrgetter("expr"), nodes)), depth + 1)
        if not is_number and first.is_expression_type():
            operation, operands = _common_operation(nodes), _operands(nodes)
            _require_alike(list(map(len, operands)))
            below = [self._emit(list(map(itemgetter(each), operands)), depth + 1) for each in range(len(operands[0]))]
            self.instructions.append((operation, *below))
        elif is_number or (columns := split.columns_of(nodes)).max() < 0:
            self.numbers.append(split.values_of(nodes))
            self.instructions.append(NUMBER)
            return len(self.instructions) - 1
        elif columns.min() < 0:
            raise _UnlikeError((columns < 0).tolist())
        else:
            self.columns.append(columns)
            self.instructions.append(UNKNOWN)
        self._met[id(first)] = len(self.instructions) - 1, nodes
        return len(self.instructions) - 1


def _telling(operation: str | None, node: Expression) -> Nodes:
    """The parts of a node that must all vary for it to be a nonlinear term."""
    return node.args if operation == "prod" else node.args[1:] if operation == "div" else [node]


def _common_operation(nodes: Nodes) -> str:
    if operation := operation_of(type(nodes[0])):
        return operation
    if not isinstance(nodes[0], expr.UnaryFunctionExpression) or nodes[0].getname() not in OPERATIONS:
        raise _UnlikeError
    _require_alike(list(map(methodcaller("getname"), nodes)))
    return nodes[0].getname()


def _is_plain(node: Expression) -> bool:
    return bool(operation_of(type(node))) or isinstance(node, expr.UnaryFunctionExpression)


def _require_alike(labels: list[Any]) -> None:
    if labels.count(labels[0]) < len(labels):
        raise _UnlikeError(labels)


def _masks(labels: list[Any]) -> list[np.ndarray]:
    """One for each label that occurs."""
    number = {label: position for position, label in enumerate(dict.fromkeys(labels))}
    if len(number) == 1:
        return [np.ones(len(labels), dtype=bool)]
    numbers = np.fromiter(map(number.__getitem__, labels), np.int32, len(labels))
    return [numbers == each for each in range(len(number))]


def _distinct(nodes: Nodes) -> tuple[Nodes, np.ndarray]:
    """Each object once, in the order given, and the place of every node among those."""
    _, firsts, number = np.unique(
        np.fromiter(map(id, nodes), np.int64, len(nodes)), return_index=True, return_inverse=True
    )
    is_first = np.zeros(len(nodes), dtype=bool)
    is_first[firsts] = True
    return _some(nodes, is_first), (np.cumsum(is_first, dtype=np.int32) - 1)[firsts][number]


def _some(nodes: Nodes, mask: np.ndarray) -> Nodes:
    return nodes if mask.all() else list(compress(nodes, mask.tobytes()))


def _operands(nodes: Nodes) -> list[Nodes]:
    return list(map(attrgetter("args"), nodes))


def _operand(nodes: Nodes, place: int) -> Nodes:
    return list(map(itemgetter(place), map(attrgetter("args"), nodes)))
