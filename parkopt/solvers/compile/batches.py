"""A shape of nonlinear term, differentiated once by CasADi and mapped over all its occurrences."""

import operator
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import casadi
import numpy as np

Shape = tuple[tuple[Any, ...], ...]  # instructions: an operation, then the positions of its operands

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
    """All occurrences of one shape: row += weight * shape(unknowns[columns], numbers)."""

    rows: list[int] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    columns: list[int] = field(default_factory=list)
    numbers: list[float] = field(default_factory=list)


def unfold(
    shape: Shape,
    unknowns: casadi.SX,
    numbers: casadi.SX,
    apply: Callable[[int, Callable[..., Any], list[Any]], Any] = lambda _, operation, operands: operation(*operands),
) -> list[casadi.SX]:
    """The result of each instruction. `apply` is given its place, operation and operands."""
    leaves, results = {"unknown": iter(unknowns.elements()), "number": iter(numbers.elements())}, list[casadi.SX]()
    for place, (name, *operands) in enumerate(shape):
        if name in leaves:
            results.append(next(leaves[name]))
        else:
            operation = partial(_branches, unknowns) if name == "Expr_if" else OPERATIONS[name]
            results.append(apply(place, operation, [results[position] for position in operands]))
    return results


def _branches(unknowns: casadi.SX, test: casadi.SX, then: casadi.SX, otherwise: casadi.SX) -> casadi.SX:
    """Each branch sees the unknowns only while it is taken, or one that is undefined would spoil the derivatives."""
    then = casadi.substitute(then, unknowns, casadi.if_else(test, unknowns, 0))
    return casadi.if_else(test, then, casadi.substitute(otherwise, unknowns, casadi.if_else(test, 0, unknowns)))


class Batch:
    def __init__(self, shape: Shape, terms: Occurrences) -> None:
        self.shape, self.rows, self.weights = shape, np.array(terms.rows), np.array(terms.weights, dtype=float)
        self.columns = np.array(terms.columns).reshape(len(self.rows), -1)
        self.numbers = np.array(terms.numbers, dtype=float).reshape(len(self.rows), -1)
        unknowns = casadi.SX.sym("unknown", self.columns.shape[1])
        numbers = casadi.SX.sym("number", self.numbers.shape[1])
        self._compile(unfold(shape, unknowns, numbers)[-1], unknowns, numbers)

    def _compile(self, term: casadi.SX, unknowns: casadi.SX, numbers: casadi.SX) -> None:
        inputs, term = [unknowns, numbers], casadi.densify(term)
        gradient = casadi.densify(casadi.gradient(term, unknowns))
        self._once = casadi.Function("term", inputs, [term]), casadi.Function("gradient", inputs, [gradient])
        self.term, self.gradient = (function.map(len(self.rows)) for function in self._once)

    def restated(self, term: casadi.SX, unknowns: casadi.SX, numbers: casadi.SX, values: np.ndarray) -> "Batch":
        """Another term in the same places, with these `values` for its numbers."""
        other = copy(self)
        other.numbers = np.ascontiguousarray(values)
        other._compile(term, unknowns, numbers)
        return other

    def part(self, kept: np.ndarray, position: np.ndarray) -> "Batch":
        """The `kept` occurrences, with rows and columns numbered anew."""
        part = copy(self)
        part.rows, part.columns = position[self.rows[kept]], position[self.columns[kept]]
        part.weights, part.numbers = self.weights[kept], self.numbers[kept]
        part.term, part.gradient = (function.map(len(part.rows)) for function in self._once)
        return part

    def results(self, function: casadi.Function, point: np.ndarray) -> np.ndarray:
        """One row per occurrence. Buffers spare CasADi's slow conversion of arrays."""
        unknowns = point[self.columns]
        answer = np.empty((len(self.rows), function.size1_out(0)))
        buffer, run = function.buffer()
        buffer.set_arg(0, unknowns.ravel().data)
        if self.numbers.size:
            buffer.set_arg(1, self.numbers.ravel().data)
        buffer.set_res(0, answer.ravel().data)
        run()
        return answer

    def evaluate(self, function: casadi.Function, point: np.ndarray) -> np.ndarray:
        return self.results(function, point) * self.weights[:, None]
