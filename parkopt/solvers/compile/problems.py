"""What solvers are given: a complementarity problem or a program, on a Pyomo model's variables."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from typing import Any, Protocol

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.param import ParamData

from parkopt.errors import InfeasibleError
from parkopt.solvers.compile.algebra import Algebra, Expression, StrayVariableError, free_variables
from parkopt.solvers.compile.domains import domains_of
from parkopt.solvers.pyomo_private import lack_own_bounds, own_bounds, present_values


@dataclass(slots=True)
class Row:
    """lower <= body <= upper, from the component `source`."""

    source: Any
    body: Expression
    lower: float = 0.0
    upper: float = 0.0
    defines: Any = None  # (variable, formula) if it was written as variable == formula
    written: tuple[Expression, Expression] | None = None  # the bounds, if they hold mutable parameters
    sign: float = 1.0  # -1 if Pyomo's own body of the constraint is the negative of this one

    @property
    def bounds(self) -> tuple[Expression, Expression]:
        return self.written or (self.lower, self.upper)

    def evaluated(self) -> "Row":
        """At the present values of the parameters in its bounds."""
        return replace(self, lower=pyo.value(self.bounds[0]), upper=pyo.value(self.bounds[1]))


@dataclass(slots=True)
class Pair:
    """body is >= 0 with the variable at `lower`, <= 0 with it at `upper`, and 0 between them."""

    source: Any
    body: Expression
    variable: Any
    lower: float = -inf
    upper: float = inf
    written: tuple[Expression, Expression] | None = None  # as for a Row

    @property
    def bounds(self) -> tuple[Expression, Expression]:
        return self.written or (self.lower, self.upper)


@dataclass
class SpecialSet:
    """No more than `level` of the members are other than zero, and those are neighbours."""

    source: Any
    members: list[Any]
    level: int


def begin_at(variable: Any, number: float) -> None:
    """Give a variable its start value, unless it is fixed."""
    if not variable.fixed:
        variable.set_value(number, skip_validation=True)


@contextmanager
def held(variables: Sequence[Any]) -> Iterator[None]:
    """Fixed for a while, at their present values."""
    free = [variable for variable in variables if not variable.is_fixed()]
    for variable in free:
        variable.fixed = True
    try:
        yield
    finally:
        for variable in free:
            variable.unfix()


@contextmanager
def pinned(levels: Iterable[tuple[Any, float | None]]) -> Iterator[None]:
    """Variables held for a while by their bounds, which a compiled solver reads anew at each call."""
    declared = []
    try:
        for variable, level in levels:
            declared.append((variable, *own_bounds(variable)))
            variable.bounds = (level, level)
        yield
    finally:
        for variable, lower, upper in reversed(declared):
            variable.bounds = (lower, upper)


@contextmanager
def unbounded(variables: Sequence[Any]) -> Iterator[None]:
    domains = [variable.domain for variable in variables]
    try:
        for variable in variables:
            variable.domain = pyo.Reals
        with pinned((variable, None) for variable in variables):
            yield
    finally:
        for variable, domain in zip(variables, domains, strict=True):
            variable.domain = domain


def declared_bounds(variables: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """`bounds` is slow, and most variables have only their domain's."""
    first_alike: dict[int, int] = {}
    alike = [
        first_alike.setdefault(id(each.domain), place) if is_plain else place
        for place, (each, is_plain) in enumerate(zip(variables, lack_own_bounds(variables), strict=True))
    ]
    asked, answer = np.unique(np.array(alike, dtype=int), return_inverse=True)
    bounds = np.array([variables[place].bounds for place in asked.tolist()], dtype=float).reshape(-1, 2)[answer]
    return np.where(np.isnan(bounds[:, 0]), -inf, bounds[:, 0]), np.where(np.isnan(bounds[:, 1]), inf, bounds[:, 1])


class HasVariables:
    variables: list[Any]

    def point(self) -> np.ndarray:
        return present_values(self.variables)

    def store(self, point: np.ndarray) -> None:
        for variable, number in zip(self.variables, point.tolist(), strict=True):
            variable.set_value(number, skip_validation=True)


class Square(Protocol):
    """A mixed complementarity problem in numbers: all that path following needs."""

    lower: np.ndarray
    upper: np.ndarray

    @property
    def algebra(self) -> Algebra: ...
    @property
    def weights(self) -> np.ndarray: ...
    @property
    def domain(self) -> tuple[np.ndarray, np.ndarray]: ...
    def point(self) -> np.ndarray: ...
    def store(self, point: np.ndarray) -> None: ...


@dataclass
class Equilibrium(HasVariables):
    """A square mixed complementarity problem."""

    pairs: list[Pair]
    # By id of a Complementarity component, from the model's Suffix `path_weight`: the size of its products
    # along the solver's path, against 1 for the others. An equation of weight 0, with slope 1 in its own
    # variable, is solved for it again after every step.
    path_weights: dict[int, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.variables = [pair.variable for pair in self.pairs]
        # As the expressions name them: a Param that is pinned has a variable that stands for it.
        self.unknowns = [pair.source if isinstance(pair.source, ParamData) else pair.variable for pair in self.pairs]
        self.lower = np.array([pair.lower for pair in self.pairs], dtype=float)
        self.upper = np.array([pair.upper for pair in self.pairs], dtype=float)

    @property
    def kind(self) -> str:
        return "mcp"

    @cached_property
    def algebra(self) -> Algebra:
        return Algebra(
            [pair.body for pair in self.pairs],
            self.unknowns,
            closed=True,
            sources=[pair.source for pair in self.pairs],
        )

    def is_closed(self) -> bool:
        """Whether each variable has a condition. Compiling meets them all, which spares a search."""
        try:
            return self.algebra is not None
        except StrayVariableError:
            return False

    @cached_property
    def weights(self) -> np.ndarray:
        return np.array([self.path_weights.get(id(pair.source.parent_component()), 1.0) for pair in self.pairs])

    @cached_property
    def domain(self) -> tuple[np.ndarray, np.ndarray]:
        return declared_bounds(self.variables)


@dataclass
class Program(HasVariables):
    """Minimise `objective` subject to `rows`. `parameters` may change between solves."""

    objective: Expression
    rows: list[Row]
    parameters: list[Any] = field(default_factory=list)
    pairs: list[Pair] = field(default_factory=list)  # with them it is an MPEC
    sets: list[SpecialSet] = field(default_factory=list)
    goal: Any = None  # the Objective component

    def __post_init__(self) -> None:
        paired = [part for pair in self.pairs for part in (pair.variable, pair.body)]
        self.variables = free_variables(
            [*self.expressions, *paired, *(each for one in self.sets for each in one.members)]
        )
        self.lower = np.array([row.lower for row in self.rows], dtype=float)
        self.upper = np.array([row.upper for row in self.rows], dtype=float)
        self.is_integer = np.array([domain.is_integer for domain in domains_of(self.variables)], dtype=bool)

    @property
    def expressions(self) -> list[Expression]:
        return [self.objective, *(row.body for row in self.rows)]

    @property
    def kind(self) -> str:
        return ("mi" if self.is_integer.any() else "") + ("lp" if self.algebra.is_linear and not self.pairs else "nlp")

    @cached_property
    def algebra(self) -> Algebra:
        """The objective, then the rows, over the variables, then the parameters."""
        sources = [self.goal, *(row.source for row in self.rows)]
        return Algebra(self.expressions, [*self.variables, *self.parameters], sources=sources)

    @cached_property
    def pair_algebra(self) -> Algebra:
        return Algebra([pair.body for pair in self.pairs], self.variables, sources=[each.source for each in self.pairs])

    def objective_value(self) -> float:
        return float(self.algebra.values(np.append(self.point(), self.parameter_values()))[0])

    def symbolic(self) -> tuple[Any, Any, Any]:
        """In CasADi: the variables, the parameters, and the objective followed by the rows."""
        variables, parameters = (
            casadi.SX.sym("variable", len(self.variables)),
            casadi.SX.sym("parameter", len(self.parameters)),
        )
        return variables, parameters, self.algebra.symbolic(casadi.vertcat(variables, parameters))

    def parameter_values(self) -> np.ndarray:
        return present_values(self.parameters)


Problem = Equilibrium | Program


def require_room(problem: Problem) -> None:
    """Solvers meet a lower bound above an upper one with anything from a hang to a crash."""
    rows: list[Row | Pair] = [*problem.pairs, *getattr(problem, "rows", ())]
    lower, upper = problem.domain if isinstance(problem, Equilibrium) else declared_bounds(problem.variables)
    crossed = [(problem.variables[place], lower[place], upper[place]) for place in np.flatnonzero(lower > upper)]
    crossed += [(row.source, row.lower, row.upper) for row in rows if row.lower > row.upper]
    for source, least, most in crossed:
        raise InfeasibleError(f"{source.name}: its lower bound {least:g} is above its upper bound {most:g}")
