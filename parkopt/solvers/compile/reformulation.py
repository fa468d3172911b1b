"""Disjunctions, logic, piecewise functions, arcs and special ordered sets, restated with integer variables.

Pyomo's transformations run on a copy. The rows that they give are written on the model's own variables again.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import inf
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity

from parkopt.errors import ModelError, naming
from parkopt.solvers.compile.algebra import Expression
from parkopt.solvers.compile.domains import helper_variable
from parkopt.solvers.compile.problems import Row, SpecialSet, declared_bounds
from parkopt.solvers.compile.relations import equation_in, row_of, sides

# In the order in which they run, by the kind of component that calls for them.
TRANSFORMATIONS = {
    "Arc": "network.expand_arcs",
    "PiecewiseLinearFunction": "contrib.piecewise.inner_repn_gdp",
    "LogicalConstraint": "contrib.logical_to_disjunctive",
    "Disjunction": "gdp.bigm",
}
EVERYWHERE = (pyo.Block, Disjunct)
_LARGEST_BOUND = 1e6  # above it, a binary variable's rounding error would let a member of a set leak


def kind_of(component: Any) -> str:
    """Return the name of a component's type, such as "Constraint"."""
    from_contrib = type(component).__name__.removeprefix("Scalar").removeprefix("Indexed")
    return from_contrib if from_contrib == "PiecewiseLinearFunction" else component.ctype.__name__


def in_force(block: pyo.Block) -> Iterator[Any]:
    """Yield the components that have an active member, or that cannot be switched off."""
    for component in block.component_objects(active=True, descend_into=EVERYWHERE):
        switchable = component.is_indexed() and hasattr(component, "deactivate")
        if not switchable or any(member.active for member in component.values()):
            yield component


class Restated:
    """A transformed `copy` of a model, with the way back to the model's own components."""

    def __init__(self, model: pyo.ConcreteModel) -> None:
        with naming(model):
            self.copy = model.clone()
        kinds = (pyo.Var, pyo.BooleanVar, pyo.Param, pyo.Constraint, pyo.Objective, pyo.SOSConstraint)
        members = (each.component_data_objects(kinds, descend_into=EVERYWHERE) for each in (self.copy, model))
        self._copies_and_originals = [(copy, own) for copy, own in zip(*members, strict=True) if hasattr(own, "ctype")]
        self._original = {id(copy): own for copy, own in self._copies_and_originals}
        self._needing_transformation = [
            each for each in in_force(model) if kind_of(each) in (*TRANSFORMATIONS, "SOSConstraint")
        ]
        with _pyomo_log_silenced():
            self._transform()

    def _transform(self) -> None:
        special_sets = list(self.copy.component_objects(pyo.SOSConstraint, active=True))
        members = [member for each in special_sets for member in each.values() if member.active]
        for each in special_sets:
            each.deactivate()  # a transformation may refuse what it does not know
        self._restate_pairs_in_disjuncts()
        for kind, name in TRANSFORMATIONS.items():
            components = [each for each in in_force(self.copy) if kind_of(each) == kind]
            if not components:
                continue
            if kind == "Disjunction":
                self._tighten_bounds()
            try:
                pyo.TransformationFactory(name).apply_to(self.copy)
            except Exception as error:
                cause = " ".join(str(error).split())
                if "Cannot estimate M" in cause:
                    cause = f"give its variables finite bounds, or the model a Suffix BigM. Pyomo says: {cause}"
                raise ModelError(
                    f"{', '.join(each.name for each in components[:3])}: {name} failed; {cause}"
                ) from error
        for member in members:
            member.activate()
        if members:
            self._tighten_bounds()

    def _restate_pairs_in_disjuncts(self) -> None:
        """Turn each pair inside a disjunct into a disjunction of its own: one side is at its bound, or the other."""
        for disjunct in list(self.copy.component_data_objects(Disjunct, active=True, descend_into=EVERYWHERE)):
            for pairs in list(disjunct.component_objects(Complementarity, active=True)):
                for pair in (each for each in pairs.values() if each.active):
                    _as_disjunction(pair)
                pairs.parent_block().reclassify_component_type(pairs, pyo.Block)

    def _tighten_bounds(self) -> None:
        """Add the bounds that linear constraints imply. Whether they can all hold is the solver's to say."""
        from pyomo.contrib.fbbt.fbbt import fbbt

        variables = list(self.copy.component_data_objects(pyo.Var, descend_into=EVERYWHERE))
        declared = [(each.lower, each.upper) for each in variables]
        for _ in range(3):
            for constraint in self.copy.component_data_objects(pyo.Constraint, active=True):
                with suppress(Exception):
                    if constraint.body.polynomial_degree() == 1:
                        fbbt(constraint)
        for variable, (lower, upper) in zip(variables, declared, strict=True):
            variable.bounds = (variable.lb if lower is None else lower, variable.ub if upper is None else upper)

    def own(self, expression: Expression) -> Expression:
        """Return an expression of the copy, written on the model's own variables and parameters."""
        return replace_expressions(expression, self._original, remove_named_expressions=True)

    def source_of(self, component: Any) -> Any:
        """Return the model's component that a component of the copy stands for, also if a transformation made it."""
        if id(component) in self._original:
            return self._original[id(component)]
        named = [each for each in self._needing_transformation if each.local_name in component.name]
        return max(named, key=lambda each: len(each.local_name), default=self._needing_transformation[0])

    def special_sets(self) -> tuple[list[Row], list[SpecialSet]]:
        """Return rows for the sets whose members have bounds, and the other sets, on which the solver must branch."""
        rows = []
        unbounded = []
        for special in self.copy.component_data_objects(pyo.SOSConstraint, active=True):
            copies = [variable for variable, _ in sorted(special.get_items(), key=lambda item: item[1])]
            restated = SpecialSet(self.source_of(special), [self.own(each) for each in copies], special.level)
            bounds = np.array(declared_bounds(copies))
            for place, variable in enumerate(copies):
                if variable.fixed:
                    bounds[:, place] = variable.value
            if np.abs(bounds).max(initial=0.0) <= _LARGEST_BOUND:
                rows += _window_rows(restated, *bounds.tolist())
            else:
                unbounded.append(restated)
        return rows, unbounded

    def set_booleans(self) -> None:
        """Set the model's Boolean variables after a solve, from the binary variables that stood for them."""
        for copy, own in self._copies_and_originals:
            binary = copy.get_associated_binary() if own.ctype is pyo.BooleanVar and not own.fixed else None
            if binary is not None and (number := self.own(binary).value) is not None:
                own.set_value(number > 0.5)


def _as_disjunction(pair: Any) -> None:
    if equation := equation_in(pair):
        pair.equation = pyo.Constraint(expr=equation[0].body == 0)
        return
    rows = sorted((row_of(pair, side) for side in sides(pair)), key=lambda row: (row.lower > -inf) + (row.upper < inf))
    other, box = rows
    if box.lower > -inf and box.upper < inf:
        inside = [pyo.inequality(box.lower, box.body, box.upper), other.body == 0]
        cases = [[box.body == box.lower, other.body >= 0], [box.body == box.upper, other.body <= 0], inside]
    else:
        one, two = (row.body - row.lower if row.lower > -inf else row.upper - row.body for row in rows)
        cases = [[one == 0, two >= 0], [one >= 0, two == 0]]
    pair.cases = Disjunction(expr=cases)


def _window_rows(special: SpecialSet, lower: list[float], upper: list[float]) -> list[Row]:
    """Return rows by which one window of neighbours is chosen, and the members outside it are zero."""
    source = special.source
    width = special.level
    count = len(special.members) - width + 1
    if count <= 1:
        return []
    windows = [helper_variable(f"{source.name}.window[{first}]", within=pyo.Binary) for first in range(count)]
    rows = [Row(source, sum(windows), 1.0, 1.0)]
    for place, member in enumerate(special.members):
        inside = sum(windows[max(place - width + 1, 0) : place + 1])
        rows.append(Row(source, member - max(upper[place], 0.0) * inside, -inf, 0.0))
        rows.append(Row(source, member - min(lower[place], 0.0) * inside, 0.0, inf))
    return rows


@contextmanager
def _pyomo_log_silenced() -> Iterator[None]:
    """Silence Pyomo's log, since what it says about the copy would puzzle someone who never made one."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
