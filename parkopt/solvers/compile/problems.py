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
    """A constraint `lower <= body <= upper`, from the component `source`."""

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
        """Return the row at the present values of the parameters in its bounds."""
        return replace(self, lower=pyo.value(self.bounds[0]), upper=pyo.value(self.bounds[1]))


@dataclass(slots=True)
class Pair:
    """A complementarity pair: `body` is >= 0 with the variable at `lower`, <= 0 at `upper`, and 0 between them."""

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
    """A special ordered set: no more than `level` of the members are other than zero, and those are neighbours."""

    source: Any
    members: list[Any]
    level: int


def begin_at(variable: Any, number: float) -> None:
    """Give a variable its start value, unless it is fixed.

    Args:
        variable: A scalar variable, or one member of an indexed one.
        number: The value. It is not checked against the variable's bounds or domain.
    """
    if not variable.fixed:
        variable.set_value(number, skip_validation=True)


@contextmanager
def held(variables: Sequence[Any]) -> Iterator[None]:
    """Fix the variables at their present values for the length of the `with` block."""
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
    """Set both bounds of each variable to its level for the length of the `with` block.

    Unlike fixing, this reaches a compiled solver, which reads the bounds anew at each call.
    """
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
    """Remove the variables' bounds and domains for the length of the `with` block."""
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
    """Return the variables' lower and upper bounds, which are infinite where there are none.

    Pyomo's `bounds` is slow, so it is asked only once for all variables that have just the same domain's.
    """
    first_alike: dict[int, int] = {}
    alike = [
        first_alike.setdefault(id(each.domain), place) if is_plain else place
        for place, (each, is_plain) in enumerate(zip(variables, lack_own_bounds(variables), strict=True))
    ]
    asked, answer = np.unique(np.array(alike, dtype=int), return_inverse=True)
    bounds = np.array([variables[place].bounds for place in asked.tolist()], dtype=float).reshape(-1, 2)[answer]
    return np.where(np.isnan(bounds[:, 0]), -inf, bounds[:, 0]), np.where(np.isnan(bounds[:, 1]), inf, bounds[:, 1])


class HasVariables:
    """Base of a problem whose point is kept in Pyomo variables."""

    variables: list[Any]

    def point(self) -> np.ndarray:
        """Return the variables' present values, with 0 for one that has none."""
        return present_values(self.variables)

    def store(self, point: np.ndarray) -> None:
        """Give the variables these values."""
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

    def point(self) -> np.ndarray:
        """Return the variables' present values."""

    def store(self, point: np.ndarray) -> None:
        """Give the variables these values."""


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
        """Return whether each variable has a condition. Compiling meets them all, which spares a search."""
        try:
            return self.algebra is not None
        except StrayVariableError:
            return False

    @cached_property
    def weights(self) -> np.ndarray:
        """The path weight of each pair."""
        return np.array([self.path_weights.get(id(pair.source.parent_component()), 1.0) for pair in self.pairs])

    @cached_property
    def domain(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper bounds that the variables themselves declare."""
        return declared_bounds(self.variables)


@dataclass
class Program(HasVariables):
    """A program that minimises `objective` subject to `rows`. `parameters` may change between solves."""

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
        """The class of program: "lp", "nlp", "milp" or "minlp"."""
        continuous = "lp" if self.algebra.is_linear and not self.pairs else "nlp"
        return f"mi{continuous}" if self.is_integer.any() else continuous

    @cached_property
    def algebra(self) -> Algebra:
        """The objective, then the rows, over the variables, then the parameters."""
        sources = [self.goal, *(row.source for row in self.rows)]
        return Algebra(self.expressions, [*self.variables, *self.parameters], sources=sources)

    @cached_property
    def pair_algebra(self) -> Algebra:
        return Algebra([pair.body for pair in self.pairs], self.variables, sources=[each.source for each in self.pairs])

    def objective_value(self) -> float:
        """Return the objective, as minimised, at the variables' present values."""
        return float(self.algebra.values(np.append(self.point(), self.parameter_values()))[0])

    def symbolic(self) -> tuple[Any, Any, Any]:
        """Return in CasADi the variables, the parameters, and the objective followed by the rows."""
        variables = casadi.SX.sym("variable", len(self.variables))
        parameters = casadi.SX.sym("parameter", len(self.parameters))
        return variables, parameters, self.algebra.symbolic(casadi.vertcat(variables, parameters))

    def parameter_values(self) -> np.ndarray:
        """Return the parameters' present values."""
        return present_values(self.parameters)


Problem = Equilibrium | Program


def require_room(problem: Problem) -> None:
    """Raise `InfeasibleError` if a lower bound is above its upper bound.

    Solvers meet that with anything from a hang to a crash.
    """
    rows: list[Row | Pair] = [*problem.pairs, *getattr(problem, "rows", ())]
    lower, upper = problem.domain if isinstance(problem, Equilibrium) else declared_bounds(problem.variables)
    crossed = [(problem.variables[place], lower[place], upper[place]) for place in np.flatnonzero(lower > upper)]
    crossed += [(row.source, row.lower, row.upper) for row in rows if row.lower > row.upper]
    if crossed:
        source, least, most = crossed[0]
        raise InfeasibleError(f"{source.name}: its lower bound {least:g} is above its upper bound {most:g}")
