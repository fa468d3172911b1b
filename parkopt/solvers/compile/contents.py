"""Reads all active components of a Pyomo model as a problem to solve. What is not understood is refused by name.

The model itself is never changed.
"""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from math import inf
from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity

from parkopt.errors import ModelError
from parkopt.solvers.compile.algebra import Expression
from parkopt.solvers.compile.domains import domain_equations, domains_of
from parkopt.solvers.compile.pairing import Pairing, squared
from parkopt.solvers.compile.problems import Equilibrium, Problem, Program, Row, SpecialSet
from parkopt.solvers.compile.reformulation import EVERYWHERE, TRANSFORMATIONS, Restated, in_force, kind_of
from parkopt.solvers.compile.relations import rows_of, with_unknowns
from parkopt.solvers.pyomo_private import is_marked_as_pair

_READ = {"Block", "Complementarity", "Constraint", "Objective", "SOSConstraint", "Suffix", "Var"}
# These count only through the expressions and constraints that use them.
_PASSIVE = {"BooleanVar", "ContinuousSet", "Expression", "ExternalFunction", "Param", "Port", "RangeSet", "Set"}
_RUN_AT_BUILD = {"BuildAction", "BuildCheck"}
_DISCRETISE = 'discretise the model first, as with TransformationFactory("dae.collocation").apply_to(model, nfe=20)'
_ADVICE = {
    "DerivativeVar": _DISCRETISE,
    "Integral": _DISCRETISE,
    "Disjunct": "put it in an active Disjunction, or deactivate it",
}


class Contents:
    """A model's active conditions, rows, objectives and special ordered sets, with discrete components restated."""

    def __init__(self, model: pyo.ConcreteModel) -> None:
        if not isinstance(model, pyo.Block) or not model.is_constructed():
            raise ModelError(f"a ConcreteModel is needed, or an AbstractModel's instance, not {type(model).__name__}")
        self.model = model
        self._restated = None
        components = list(in_force(model))
        self.discrete = [each for each in components if kind_of(each) in {*TRANSFORMATIONS, "SOSConstraint"} - {"Arc"}]
        if self.discrete or any(kind_of(each) == "Arc" for each in components):
            _require_understood([each for each in components if kind_of(each) not in (*TRANSFORMATIONS, "Disjunct")])
            self._restated = Restated(model)
            components = list(in_force(self._restated.copy))
        _require_understood(components)
        self.conditions = list(model.component_data_objects(Complementarity, active=True))
        self.rows = [row for source, relation in self._active(pyo.Constraint) for row in rows_of(source, relation)]
        self.objectives = self._active(pyo.Objective)
        self.sets: list[SpecialSet] = []
        if self._restated:
            rows, self.sets = self._restated.special_sets()
            self.rows += rows
        self.rows += self._domain_rows()

    def at_present_values(self) -> "Contents":
        """Return the same contents with their bounds evaluated anew, after a change of Params."""
        if self._restated:
            return Contents(self.model)
        contents = copy(self)
        contents.rows = [row.evaluated() for row in self.rows]
        vars(contents).pop("pairing", None)
        return contents

    def _active(self, kind: type) -> list[tuple[Any, Expression]]:
        if (restated := self._restated) is None:
            return [(each, each.expr) for each in self.model.component_data_objects(kind, active=True)]
        members = restated.copy.component_data_objects(kind, active=True)
        return [(restated.source_of(each), restated.own(each.expr)) for each in members]

    def _domain_rows(self) -> list[Row]:
        components = self.model.component_objects(pyo.Var, descend_into=EVERYWHERE)
        variables = [member for each in components for member in each.values() if not member.fixed]
        return [
            Row(variable, equation)
            for variable, domain in zip(variables, domains_of(variables), strict=True)
            if domain.needs_rows
            for equation in domain_equations(variable, domain)
        ]

    @property
    def objective(self) -> tuple[Any, Expression] | None:
        """The objective component and the expression to minimise, or None."""
        if len(self.objectives) > 1:
            names = ", ".join(source.name for source, _ in self.objectives)
            raise ModelError(f"more than one active objective: {names}; deactivate all but one")
        if any(expression is None for _, expression in self.objectives):
            raise ModelError(f"{self.objectives[0][0].name}: the objective has no expression")
        return next(((source, expression * int(source.sense)) for source, expression in self.objectives), None)

    @cached_property
    def pairing(self) -> Pairing:
        return Pairing(self.conditions)

    @property
    def remarks(self) -> list[str]:
        """Notes on conditions that mean less than they seem to. They are listed once the problem has been read."""
        pairing: Pairing | None = vars(self).get("pairing")
        meanings = {
            "does not apply, since its variable is fixed": pairing.lifted if pairing else [],
            "only the equation applies, and not the bound on its partner": pairing.loose if pairing else [],
        }
        remarks = []
        for meaning, conditions in meanings.items():
            if conditions:
                others = f" and {len(conditions) - 1} more" if len(conditions) > 1 else ""
                remarks.append(f"{conditions[0].name}{others}: {meaning}")
        return remarks

    def problem(self) -> Problem:
        """Return the problem to solve.

        With an objective it is a program. Without one it is an equilibrium, or a search for any feasible point.
        """
        if self.objective is None and (self.conditions or not self._has_limits()):
            self.require_no_integers("an equilibrium")
            return squared(self.pairing, self.rows, path_weights(self.model))
        rows = [*self.rows, *self.pairing.rows]
        pairs = []
        for pair in self.pairing.pairs.values():
            if pair.lower == -inf and pair.upper == inf:
                rows.append(Row(pair.source, pair.body))
            else:
                pairs.append(pair)
        goal, objective = self.objective or (None, 0.0)
        return Program(objective, with_unknowns(rows), pairs=pairs, sets=self.sets, goal=goal)

    def _has_limits(self) -> bool:
        is_discrete = any(domain.step for domain in domains_of(Program(0.0, self.rows).variables))
        return is_discrete or bool(self.discrete) or any(row.lower != row.upper for row in with_unknowns(self.rows))

    def require_no_integers(self, what: str) -> None:
        """Raise `ModelError` if a component needs integer variables. `what` names the problem that cannot have them."""
        if self.discrete:
            raise ModelError(
                f"{self.discrete[0].name}: this needs integer variables, which {what} cannot have; "
                "write a piecewise function as an expression, with Expr_if"
            )

    def limits(self) -> list[Row]:
        """Return the rows, for a procedure that cannot branch. Raise `ModelError` if the model needs branching."""
        if self.sets:
            raise ModelError(f"{self.sets[0].source.name}: here the members of a special ordered set need bounds")
        return self.rows

    def set_booleans(self) -> None:
        """Set the model's Boolean variables after a solve, from the binary variables that stood for them."""
        if self._restated:
            self._restated.set_booleans()


def _require_understood(components: list[Any]) -> None:
    for component in components:
        kind = kind_of(component)
        if kind not in _READ | _PASSIVE | _RUN_AT_BUILD:
            advice = _ADVICE.get(kind, "restate it with variables and constraints, or deactivate it")
            raise ModelError(f"{component.name}: parkopt cannot solve a model with this {kind}; {advice}")
        if kind == "Suffix" and component.local_name == "sosno" and len(component):
            raise ModelError(f"{component.name}: declare special ordered sets with SOSConstraint")
        if kind == "Constraint" and is_marked_as_pair(component):
            raise ModelError(f"{component.name}: an mpec transformation has marked it; solve the model without that")


def path_weights(model: pyo.ConcreteModel) -> dict[int, float]:
    """Return the entries of the model's Suffix `path_weight`, by the id of each component."""
    return {id(component): weight for component, weight in getattr(model, "path_weight", {}).items()}


def problem_of(model: pyo.ConcreteModel) -> Problem:
    """Return the equilibrium or the program that the model states."""
    return Contents(model).problem()


def equilibrium_of(model: pyo.ConcreteModel, rows: list[Row], pinned: Sequence[Any] = ()) -> Equilibrium:
    """Return the equilibrium of the model's complementarity pairs and these plain equations."""
    conditions = list(model.component_data_objects(Complementarity, active=True))
    return squared(Pairing(conditions), rows, path_weights(model), pinned)
