"""Complementarity conditions that Pyomo's own transformations can read while some variables are fixed."""

from typing import Any

import pyomo.core.expr as expr
import pyomo.environ as pyo
from pyomo.core.base.component import ModelComponentFactory
from pyomo.mpec.complementarity import ComplementarityData, IndexedComplementarity

from parkopt.solvers.compile.relations import is_variable
from parkopt.solvers.pyomo_private import sides

_SATISFIED = 1e-9


class LiftableData(ComplementarityData):
    """One member of a `Liftable`."""

    @property
    def active(self) -> bool:
        return super().active and not self._is_lifted()

    def _is_lifted(self) -> bool:
        first, second = sides(self)
        if isinstance(first, expr.EqualityExpression):
            left, right = first.args
            return second.is_fixed() and first.is_fixed() and abs(pyo.value(left - right)) <= _SATISFIED
        return any(is_variable(operand) and operand.fixed for operand in getattr(second, "args", ()))

    def add_component(self, name: str, component: Any) -> None:
        """For a variable with two bounds, `mpec.nl` adds a row without any, in a form that Pyomo itself refuses."""
        has_range = any(isinstance(side, expr.RangedExpression) for side in sides(self))
        if name == "c" and has_range and self.component("bv") is not None:
            component = pyo.Constraint(expr=self.bv >= 0)  # the file takes a pair's bounds from its variable
        super().add_component(name, component)

    def _canonical_expression(self, side: Any) -> tuple[Any, ...]:
        """Pyomo's transformations need numbers at the ends of a range."""
        parts = super()._canonical_expression(side)
        if isinstance(side, expr.RangedExpression):
            return pyo.value(parts[0]), parts[1], pyo.value(parts[2])
        return parts


@ModelComponentFactory.register("Complementarity conditions that apply only while their variable is free.")
class Liftable(IndexedComplementarity):
    """An indexed `Complementarity` whose members are inactive while the variable on their second side is fixed.

    parkopt's solvers lift any such condition, as GAMS and AMPL do. Pyomo's `mpec` transformations do not: they fail on
    a fixed variable. An equation is lifted only while it has no free variable and holds.

    Args:
        args: The index sets, as for `Complementarity`.
        kwds: Its keywords, such as `rule` and `doc`.
    """

    _ComponentDataClass = LiftableData
