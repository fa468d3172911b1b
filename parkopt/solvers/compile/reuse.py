"""Compile once, solve often: what is kept of a model between solves in which only some inputs change."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import native_types

from parkopt.solvers.compile.algebra import Algebra, Expression
from parkopt.solvers.compile.problems import Equilibrium, Problem
from parkopt.solvers.pyomo_private import lack_own_bounds, present_values

Compiled = TypeVar("Compiled")


@dataclass
class Compilations:
    """What has been compiled of a model, by name. Of its Params and fixed variables, only `inputs` may change."""

    inputs: list[Any] = field(default_factory=list)
    as_given: dict[int, float] = field(default_factory=dict)  # by id, the value of each input in the model itself
    kept: dict[str, Any] = field(default_factory=dict)

    def __deepcopy__(self, memo: dict) -> None:
        """A clone of the model has other variables, and starts with nothing compiled."""


def is_reused(model: pyo.ConcreteModel) -> bool:
    """Return whether the model keeps its compilations between solves, as it does under `WhatIf`."""
    return getattr(model, "parkopt_compilations", None) is not None


def values_as_given(model: pyo.ConcreteModel, components: Sequence[Any]) -> np.ndarray:
    """Return the values that variables and Params have in the model itself, whatever this solve has changed."""
    given = model.parkopt_compilations.as_given if is_reused(model) else {}
    return np.array([given.get(id(each), each.value) for each in components], dtype=float)


def compiled_once(
    model: pyo.ConcreteModel,
    name: str,
    compile_over: Callable[[list[Any]], Compiled],
    is_current: Callable[[Compiled], bool] = lambda _: True,
) -> Compiled:
    """Return what `compile_over` makes of the inputs that may change. Under `WhatIf` it is kept for the next solve."""
    if not is_reused(model):
        return compile_over([])
    compilations: Compilations = model.parkopt_compilations
    if name not in compilations.kept or not is_current(compilations.kept[name]):
        compilations.kept[name] = compile_over(compilations.inputs)
    return compilations.kept[name]


class Evaluator:
    """Expressions compiled over some variables and the inputs, to be evaluated at their present values."""

    def __init__(self, expressions: Sequence[Expression], variables: Iterable[Any], inputs: Sequence[Any]) -> None:
        unknowns = {id(each): each for each in (*variables, *inputs) if each(exception=False) is not None}
        self._unknowns = list(unknowns.values())
        self._algebra = Algebra(expressions, self._unknowns)

    def values(self) -> np.ndarray:
        """Return the expressions' present values."""
        return self._algebra.values(present_values(self._unknowns))


class BoundsWatch:
    """Tells whether the bounds of a problem, which may hold Params, are still those that were compiled."""

    def __init__(self, problem: Equilibrium) -> None:
        self._pairs = [pair for pair in problem.pairs if pair.written]
        is_plain = lack_own_bounds(problem.variables)
        self._variables = [each for each, plain in zip(problem.variables, is_plain, strict=True) if not plain]
        self._compiled = self._present()

    def _present(self) -> list[Any]:
        of_pairs = [pyo.value(end) for pair in self._pairs for end in pair.bounds]
        return [*of_pairs, *(each.bounds for each in self._variables)]

    def is_current(self) -> bool:
        """Return whether the bounds are still those that were compiled."""
        return self._present() == self._compiled


class UpdatedProblem:
    """Gives a model's problem again and again. Of an equilibrium, it compiles only the rows that hold an input."""

    def __init__(self, inputs: Sequence[Any]) -> None:
        self._inputs = inputs
        self._first: Problem | None = None
        self._helpers: list[tuple[Any, float | None]] = []
        self._rows: np.ndarray | None = None

    def problem(self, read: Callable[[], Problem]) -> Problem:
        """Return the problem at the present values of the inputs. `read` gives it afresh."""
        first = self._first
        if not isinstance(first, Equilibrium):
            self._first = problem = read()
            self._helpers = [(each, each.value) for each in problem.variables if each.model() is None]
            return problem
        if self._rows is None:
            self._rows = np.flatnonzero(holds_any([pair.body for pair in first.pairs], self._inputs))
        for helper, start in self._helpers:
            helper.set_value(start, skip_validation=True)
        pairs = [
            replace(pair, lower=pyo.value(pair.bounds[0]), upper=pyo.value(pair.bounds[1])) if pair.written else pair
            for pair in first.pairs
        ]
        problem = Equilibrium(pairs, first.path_weights)
        changed = [pairs[row] for row in self._rows.tolist()]
        rows = Algebra([pair.body for pair in changed], first.variables, sources=[pair.source for pair in changed])
        problem.algebra = first.algebra.with_rows(self._rows, rows)
        return problem


def holds_any(expressions: Sequence[Expression], inputs: Sequence[Any]) -> list[bool]:
    """Return for each expression whether one of the inputs is in it."""
    known = dict.fromkeys(map(id, inputs), True)
    stack = list(expressions)
    while stack:
        node = stack[-1]
        if node.__class__ in native_types or id(node) in known or not node.is_expression_type():
            stack.pop()
            continue
        parts = [each for each in node.args if each.__class__ not in native_types]
        if waiting := [each for each in parts if id(each) not in known and each.is_expression_type()]:
            stack += waiting
        else:
            known[id(stack.pop())] = any(known.get(id(each), False) for each in parts)
    return [known.get(id(each), False) for each in expressions]
