"""A Pyomo model seen as a complementarity problem or as a program. The model itself is never changed."""

from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from typing import Any, Protocol

import casadi
import numpy as np
import pyomo.core.expr as expr
import pyomo.environ as pyo
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import is_fixed, native_numeric_types
from pyomo.mpec import Complementarity
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from parkopt.errors import InfeasibleError, ModelError
from parkopt.solvers.compile.algebra import Algebra, Expression, StrayVariableError, free_variables

_SATISFIED = 1e-9
MISSING_PRICE = (
    "an equilibrium has no objective, so nothing makes drivers obey a plain constraint: it needs a price "
    "variable. Add one, write Complementarity(expr=complements(limit - use >= 0, price >= 0)), "
    "and put the price into the costs that drivers weigh"
)


@dataclass(slots=True)
class Row:
    """lower <= body <= upper, from the component `source`."""

    source: Any
    body: Expression
    lower: float = 0.0
    upper: float = 0.0
    defines: Any = None  # (variable, formula) if it was written as variable == formula


@dataclass(slots=True)
class Pair:
    """body is >= 0 with the variable at `lower`, <= 0 with it at `upper`, and 0 between them."""

    source: Any
    body: Expression
    variable: Any
    lower: float = -inf
    upper: float = inf


def _values(variables: list[Any]) -> np.ndarray:
    return np.array([0.0 if variable.value is None else variable.value for variable in variables], dtype=float)


def begin_at(variable: Any, number: float) -> None:
    """Give a variable its start value, unless it is fixed."""
    if not variable.fixed:
        variable.set_value(number, skip_validation=True)


def declared_bounds(variables: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """`bounds` is slow, and most variables have only their domain's. Pyomo has no public way to ask that."""
    first_alike: dict[int, int] = {}
    alike = [
        first_alike.setdefault(id(each.domain), place) if each._lb is None and each._ub is None else place
        for place, each in enumerate(variables)
    ]
    asked, answer = np.unique(np.array(alike, dtype=int), return_inverse=True)
    bounds = np.array([variables[place].bounds for place in asked.tolist()], dtype=float).reshape(-1, 2)[answer]
    return np.where(np.isnan(bounds[:, 0]), -inf, bounds[:, 0]), np.where(np.isnan(bounds[:, 1]), inf, bounds[:, 1])


class HasVariables:
    variables: list[Any]

    def point(self) -> np.ndarray:
        return _values(self.variables)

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
        self.lower = np.array([pair.lower for pair in self.pairs], dtype=float)
        self.upper = np.array([pair.upper for pair in self.pairs], dtype=float)

    @property
    def kind(self) -> str:
        return "mcp"

    @cached_property
    def algebra(self) -> Algebra:
        return Algebra([pair.body for pair in self.pairs], self.variables, closed=True)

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

    def __post_init__(self) -> None:
        self.variables = free_variables(self.expressions)
        self.lower = np.array([row.lower for row in self.rows], dtype=float)
        self.upper = np.array([row.upper for row in self.rows], dtype=float)
        self.is_integer = np.array([variable.is_integer() for variable in self.variables], dtype=bool)

    @property
    def expressions(self) -> list[Expression]:
        return [self.objective, *(row.body for row in self.rows)]

    @property
    def kind(self) -> str:
        return ("mi" if self.is_integer.any() else "") + ("lp" if self.algebra.is_linear else "nlp")

    @cached_property
    def algebra(self) -> Algebra:
        """The objective, then the rows, over the variables, then the parameters."""
        return Algebra(self.expressions, [*self.variables, *self.parameters])

    def symbolic(self) -> tuple[Any, Any, Any]:
        """In CasADi: the variables, the parameters, and the objective followed by the rows."""
        variables, parameters = (
            casadi.SX.sym("variable", len(self.variables)),
            casadi.SX.sym("parameter", len(self.parameters)),
        )
        return variables, parameters, self.algebra.symbolic(casadi.vertcat(variables, parameters))

    def parameter_values(self) -> np.ndarray:
        return _values(self.parameters)


Problem = Equilibrium | Program


def problem_of(model: pyo.ConcreteModel) -> Problem:
    """A model with an objective is a program; one without is an equilibrium."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    conditions = list(model.component_data_objects(Complementarity, active=True))
    rows = plain_rows(model)
    if len(objectives) > 1:
        raise ModelError(f"more than one active objective: {', '.join(each.name for each in objectives)}")
    if not objectives:
        return equilibrium_of(model, rows)
    for condition in conditions:
        if (equation := _equation_in(condition)) is None:
            raise ModelError(
                f"{condition.name}: a complementarity pair beside an objective is not supported; "
                "in a program, write the limit as a plain Constraint"
            )
        rows.append(equation[0])
    return Program(objectives[0].expr * int(objectives[0].sense), _with_unknowns(rows))


def plain_rows(model: pyo.ConcreteModel) -> list[Row]:
    return [row_of(each, each.expr) for each in model.component_data_objects(pyo.Constraint, active=True)]


def equilibrium_of(model: pyo.ConcreteModel, rows: list[Row]) -> Equilibrium:
    """The model's complementarity pairs, with these plain equations."""
    weights = {id(component): weight for component, weight in getattr(model, "path_weight", {}).items()}
    return _equilibrium(list(model.component_data_objects(Complementarity, active=True)), rows, weights)


def sides(condition: Any) -> tuple[Expression, Expression]:
    """The two arguments of `complements`, for which Pyomo has no public accessor."""
    return condition._args


def _is_constant(node: Expression) -> bool:
    return node.__class__ in native_numeric_types or not node.is_potentially_variable()


def row_of(source: Any, relation: Expression) -> Row:
    """A relation with its constant sides as bounds; a bare expression has none."""
    if isinstance(relation, expr.RangedExpression):
        lower, body, upper = relation.args
        return Row(source, body, _bound(lower, -inf), _bound(upper, inf))
    if isinstance(relation, expr.EqualityExpression):
        left, right = relation.args
        return Row(source, left - right, defines=(left, right) if _is_variable(left) else None)
    if isinstance(relation, expr.InequalityExpression):
        smaller, larger = relation.args
        if _is_constant(smaller):
            return Row(source, larger, pyo.value(smaller), inf)
        if _is_constant(larger):
            return Row(source, smaller, -inf, pyo.value(larger))
        return Row(source, larger - smaller, 0.0, inf)
    if isinstance(relation, bool):
        raise ModelError(f"{source.name}: one side holds no variable; return Complementarity.Skip for it")
    return Row(source, relation, -inf, inf)


def _bound(given: Expression, default: float) -> float:
    return default if given is None else pyo.value(given)


def _is_variable(node: Expression) -> bool:
    return hasattr(node, "is_variable_type") and node.is_variable_type()


def _equation_in(condition: Any) -> tuple[Row, Any] | None:
    """The equation of `complements(a == b, partner)`, and its partner."""
    first, second = sides(condition)
    for equation, partner in ((first, second), (second, first)):
        if isinstance(equation, expr.EqualityExpression):
            return row_of(condition, equation), partner
    return None


def _with_unknowns(rows: list[Row]) -> list[Row]:
    """Drop the rows in which everything is fixed, if they hold."""
    open_rows = []
    for row in rows:
        if not is_fixed(row.body):
            open_rows.append(row)
        elif not row.lower - _SATISFIED <= pyo.value(row.body) <= row.upper + _SATISFIED:
            raise InfeasibleError(f"{row.source.name}: cannot hold, since all its variables are fixed")
    return open_rows


def _equilibrium(conditions: list[Any], rows: list[Row], path_weights: dict[int, float]) -> Equilibrium:
    pairs: dict[int, Pair] = {}
    for condition in conditions:
        if (pair := _usual_pair(condition)) is not None and id(pair.variable) not in pairs:
            pairs[id(pair.variable)] = pair
        elif equation := _equation_in(condition):
            row, partner = equation
            if _is_variable(partner) and not partner.fixed and id(partner) not in pairs:
                pairs[id(partner)] = Pair(condition, row.body, partner)
            else:
                rows.append(row)
        else:
            _add_inequalities(condition, pairs, rows)
    rows = _with_unknowns(rows)
    if limits := [row for row in rows if row.lower != row.upper]:
        raise ModelError(f"{limits[0].source.name}: {MISSING_PRICE}")
    problem = Equilibrium(list(pairs.values()), path_weights)
    if rows or not problem.is_closed():
        everything = free_variables([*(pair.body for pair in problem.pairs), *(row.body for row in rows)])
        unpaired = [variable for variable in everything if id(variable) not in pairs]
        problem = Equilibrium([*problem.pairs, *_match(rows, unpaired)], path_weights)
    if integers := [variable.name for variable in problem.variables if not variable.is_continuous()]:
        raise ModelError(f"{integers[0]}: an equilibrium cannot have integer variables")
    return problem


def _usual_pair(condition: Any) -> Pair | None:
    """A short cut for `complements(body >= 0, variable >= 0)`, of which a network has a great many."""
    first, second = sides(condition)
    if first.__class__ is second.__class__ is expr.InequalityExpression:
        (least, body), (lower, variable) = first.args, second.args
        is_zero = least.__class__ is lower.__class__ is int and least == lower == 0
        if is_zero and variable.__class__ is VarData and not variable.fixed:
            return Pair(condition, body, variable, 0.0)
    return None


def _add_inequalities(condition: Any, pairs: dict[int, Pair], rows: list[Row]) -> None:
    other, box = (row_of(condition, side) for side in sides(condition))
    if _finite_bounds(other) + _finite_bounds(box) != 2:
        raise ModelError(f"{condition.name}: a complementarity pair needs exactly two finite bounds")

    def suitability(row: Row) -> tuple[int, bool]:
        return _finite_bounds(row), _is_variable(row.body) and id(row.body) not in pairs

    if suitability(other) > suitability(box):
        other, box = box, other
    variable = box.body
    if _is_variable(variable) and variable.fixed:
        return  # as in GAMS and AMPL, fixing a variable lifts its condition
    if not suitability(box)[1]:
        variable = pyo.Var(name=f"{condition.name}.side")
        variable.construct()
        rows.append(Row(condition, variable - box.body))
    body = other.body
    if _finite_bounds(other):
        slack = other.body - other.lower if other.lower > -inf else other.upper - other.body
        body = slack if box.lower > -inf else -slack
    pairs[id(variable)] = Pair(condition, body, variable, box.lower, box.upper)


def _finite_bounds(row: Row) -> int:
    return (row.lower > -inf) + (row.upper < inf)


def _match(equations: list[Row], variables: list[Any]) -> list[Pair]:
    """Give each plain equation one of the variables without a partner, if possible one that it holds."""
    column_of = {id(variable): column for column, variable in enumerate(variables)}
    incidence = sparse.lil_array((len(equations), len(variables)), dtype=np.int8)
    for position, equation in enumerate(equations):
        for variable in free_variables([equation.body]):
            if id(variable) in column_of:
                incidence[position, column_of[id(variable)]] = 1
    partners = maximum_bipartite_matching(incidence.tocsr(), perm_type="column").tolist()
    spare = sorted(set(range(len(variables))) - set(partners))
    pairs = []
    for equation, column in zip(equations, partners, strict=True):
        if column < 0 and not spare:
            raise ModelError(f"{equation.source.name}: {MISSING_PRICE}")
        partner = variables[column if column >= 0 else spare.pop()]
        pairs.append(Pair(equation.source, equation.body - equation.lower, partner))
    if spare:
        raise ModelError(
            f"{variables[spare[0]].name}: no condition decides this variable; "
            "pair it with one in a Complementarity, or fix it"
        )
    return pairs
