"""A shape of nonlinear term, differentiated once by CasADi and mapped over all its occurrences."""

import operator
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from typing import Any

import casadi
import numpy as np

from parkopt.solvers.compile.repeated import Repeated

Shape = tuple[tuple[Any, ...], ...]  # instructions: an operation, then the positions of its operands

_SHAPES_KEPT = 256  # several times as many as a bundled model has

OPERATIONS: dict[str, Callable[..., Any]] = {
    "sum": lambda *terms: sum(terms[1:], terms[0]),
    "prod": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "neg": operator.neg,
    "abs": casadi.fabs,
    "max": lambda *terms: casadi.mmax(casadi.vertcat(*terms)),
    "min": lambda *terms: casadi.mmin(casadi.vertcat(*terms)),
    "<=": operator.le,
    "<": operator.lt,
    "==": casadi.eq,
    "!=": casadi.ne,
    "and": lambda *tests: casadi.mmin(casadi.vertcat(*tests)),
    "or": lambda *tests: casadi.mmax(casadi.vertcat(*tests)),
    "not": casadi.logic_not,
    **{
        name: getattr(casadi, name)
        for name in "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil".split()  # noqa: SIM905
    },
}


@dataclass
class Occurrences:
    """The terms that have one shape, as lists or arrays: row += weight * shape(unknowns[columns], numbers)."""

    rows: Any = field(default_factory=list)
    weights: Any = field(default_factory=list)
    columns: Any = field(default_factory=list)
    numbers: Any = field(default_factory=list)


def unfold(
    shape: Shape,
    unknowns: casadi.SX,
    numbers: casadi.SX,
    apply: Callable[[int, Callable[..., Any], list[Any]], Any] = lambda _, operation, operands: operation(*operands),
) -> list[casadi.SX]:
    """Run a shape's instructions on CasADi symbols, and return the result of each.

    `apply` carries out one instruction, given its place, operation and operands.
    """
    leaves = {"unknown": iter(unknowns.elements()), "number": iter(numbers.elements())}
    results = list[casadi.SX]()
    for place, (name, *operands) in enumerate(shape):
        if name in leaves:
            results.append(next(leaves[name]))
        else:
            operation = partial(_if_else, unknowns) if name == "Expr_if" else OPERATIONS[name]
            results.append(apply(place, operation, [results[position] for position in operands]))
    return results


def _if_else(unknowns: casadi.SX, test: casadi.SX, then: casadi.SX, otherwise: casadi.SX) -> casadi.SX:
    """Return a conditional in which each branch sees the unknowns only while it is taken.

    Otherwise a branch that is undefined would spoil the derivatives.
    """
    then = casadi.substitute(then, unknowns, casadi.if_else(test, unknowns, 0))
    return casadi.if_else(test, then, casadi.substitute(otherwise, unknowns, casadi.if_else(test, 0, unknowns)))


class _Formula:
    """A term, and its gradient once that is asked for. A readout never asks."""

    def __init__(self, term: casadi.SX, unknowns: casadi.SX, numbers: casadi.SX) -> None:
        self.term = Repeated(unknowns, numbers, term)
        self._symbols = term, unknowns, numbers

    @cached_property
    def gradient(self) -> Repeated:
        term, unknowns, numbers = self._symbols
        return Repeated(unknowns, numbers, casadi.gradient(casadi.densify(term), unknowns))


@lru_cache(_SHAPES_KEPT)
def _formula_of(shape: Shape, unknown_count: int, number_count: int) -> _Formula:
    """Return the compiled shape. The same ones recur in a model's readout, and in every other build of it."""
    unknowns = casadi.SX.sym("unknown", unknown_count)
    numbers = casadi.SX.sym("number", number_count)
    return _Formula(unfold(shape, unknowns, numbers)[-1], unknowns, numbers)


class Batch:
    """All nonlinear terms of one shape, with the row, weight, unknowns and numbers of each."""

    def __init__(self, shape: Shape, *terms: Occurrences) -> None:
        def joined(name: str, kind: type) -> np.ndarray:
            return np.concatenate([np.asarray(getattr(each, name), kind).ravel() for each in terms])

        self.shape = shape
        self.rows = joined("rows", np.int32)
        self.weights = joined("weights", float)
        self.columns = joined("columns", np.int32).reshape(len(self.rows), -1)
        self.numbers = joined("numbers", float).reshape(len(self.rows), -1)
        self._formula = _formula_of(shape, self.columns.shape[1], self.numbers.shape[1])

    @property
    def term(self) -> Repeated:
        return self._formula.term

    @property
    def gradient(self) -> Repeated:
        return self._formula.gradient

    def restated(self, term: casadi.SX, unknowns: casadi.SX, numbers: casadi.SX, values: np.ndarray) -> "Batch":
        """Return a batch with another term in the same places, and these `values` for its numbers."""
        other = copy(self)
        other.numbers = np.ascontiguousarray(values)
        other._formula = _Formula(term, unknowns, numbers)
        return other

    def part(self, kept: np.ndarray, position: np.ndarray) -> "Batch":
        """Return the `kept` occurrences, with their rows and columns renumbered by `position`."""
        part = copy(self)
        position = position.astype(np.int32)
        part.rows = position[self.rows[kept]]
        part.columns = position[self.columns[kept]]
        part.weights = self.weights[kept]
        part.numbers = self.numbers[kept]
        return part

    def values(self, point: np.ndarray) -> np.ndarray:
        """Return the weighted value of each occurrence."""
        return self.term(point.take(self.columns), self.numbers).ravel() * self.weights

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """Return the weighted gradients: a row for each occurrence, in the order of its `columns`."""
        return self.gradient(point.take(self.columns), self.numbers) * self.weights[:, None]
