"""`parkopt.WhatIf`: one built model, solved again and again with other values of its inputs."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from math import isfinite
from numbers import Real
from typing import Any

import pyomo.environ as pyo

from parkopt.engine import runner
from parkopt.engine.attachments import Attached
from parkopt.engine.params import parameter_components, refreshed
from parkopt.errors import InputError, ModelError, nearest
from parkopt.results.result import Result
from parkopt.solvers.compile.reformulation import EVERYWHERE
from parkopt.solvers.compile.reuse import Compilations
from parkopt.solvers.outcome import Progress, silent
from parkopt.solvers.pyomo_private import set_unchecked


class WhatIf:
    """Solves a built model with other values of its inputs, and compiles as little as it can between solves.

    Each solve changes the model as it was when it was given here, and leaves it so. Make any edits before that.

    Args:
        model: A model from `parkopt.build`, or any other Pyomo model.
        solver: As for `parkopt.solve`.
        options: As for `parkopt.solve`.
        progress: Called with a line of text as each solve goes on.
        time_limit: Of each solve, in seconds.

    Attributes:
        parameters: The inputs that are parameters of the model file. To change one gives the result of a new build.
    """

    def __init__(
        self,
        model: pyo.ConcreteModel,
        solver: runner.Solver = None,
        options: Mapping[str, Any] | None = None,
        progress: Progress = silent,
        *,
        time_limit: float | None = None,
    ) -> None:
        self.model = model
        self.solver = solver
        self.options = options
        self.progress = progress
        self.time_limit = time_limit
        self._was_edited = runner.is_edited(model)
        self._components = self._component_summary()
        params = [each for each in model.component_objects(pyo.Param) if each.mutable]
        self._numbers = [
            *model.component_data_objects(pyo.Var, descend_into=EVERYWHERE),
            *(member for param in params for member in param.values()),
        ]
        self._as_given = [each(exception=False) for each in self._numbers]
        self._compilations = Compilations()
        origin = Attached(model).parkopt
        self.parameters = [] if origin is None else list(parameter_components(model, origin.parameters))

    @property
    def inputs(self) -> list[str]:
        """The names that `solve` takes."""
        return [each.name for each in self.model.component_objects((pyo.Param, pyo.Var)) if _input_members(each)]

    def solve(self, /, **changes: float | Mapping[Any, float]) -> Result:
        """Return the checked result of the model with these changes, as `parkopt.solve` would give it.

        Args:
            changes: By the name of a mutable Param or a fixed variable: a number for all its members, or a mapping
                from some indices to numbers.

        Raises:
            InputError: If a name, an index or a value is wrong.
            NotConvergedError: If the solve fails.
        """
        if self._component_summary() != self._components:
            raise ModelError("the model has been edited since WhatIf was given it; make a new WhatIf")
        values = [each for name, change in changes.items() for each in self._members(name, change)]
        self._compile_over(changes)
        with self._values_applied(values) as is_edit:
            return runner.solve_as(
                self.model,
                self.solver,
                self.options,
                self.progress,
                time_limit=self.time_limit,
                edited=self._was_edited or is_edit,
            )

    def _component_summary(self) -> list[tuple[int, int, bool]]:
        components = self.model.component_objects(
            (pyo.Block, pyo.Var, pyo.Constraint, pyo.Objective), descend_into=False
        )
        return [(id(each), len(each), each.active) for each in components]

    def _members(self, name: str, change: Any) -> Iterator[tuple[Any, float]]:
        component = self.model.find_component(name)
        members = _input_members(component)
        if not members:
            advice = nearest(name, self.inputs) if component is None else ""
            raise InputError(
                f"{name}: the model has no mutable Param or fixed variable of this name{advice}; "
                "any other parameter or table needs a new build"
            )
        by_index = change if hasattr(change, "items") else dict.fromkeys(members, change)
        for index, number in by_index.items():
            if index not in members:
                cause = "it is not fixed" if index in component else f"no such index{_nearest_index(index, members)}"
                raise InputError(f"{name}[{index!r}]: {cause}")
            member = members[index]
            if not isinstance(number, Real) or not isfinite(number):
                raise InputError(f"{member.name}: must be a finite number, not {number!r}")
            domain = member.domain if member.is_variable_type() else component.domain
            if number not in domain:
                raise InputError(f"{member.name}: {number} is not among the {domain.name}")
            yield member, float(number)

    def _compile_over(self, names: Mapping[str, Any]) -> None:
        """Add these names to the inputs that may change.

        What was compiled has the other inputs as constants, so a new one means a new compilation.
        """
        known = set(map(id, self._compilations.inputs))
        members = (each for name in names for each in _input_members(self.model.find_component(name)).values())
        if new := [each for each in members if id(each) not in known]:
            as_given = dict(zip(map(id, self._numbers), self._as_given, strict=True))
            inputs = [*self._compilations.inputs, *new]
            self._compilations = Compilations(inputs, {id(each): as_given[id(each)] for each in inputs})

    @contextmanager
    def _values_applied(self, values: list[tuple[Any, float]]) -> Iterator[bool]:
        """Give the inputs these values for the length of the `with` block. Yield whether that amounts to an edit."""
        attached = Attached(self.model)
        was_solved = attached.parkopt_solved
        set_unchecked(self._numbers, self._as_given)
        is_edit = any(
            member(exception=False) != number and member.name not in self.parameters for member, number in values
        )
        attached.parkopt_compilations = self._compilations
        try:
            set_unchecked([member for member, _ in values], [number for _, number in values])
            yield is_edit
        finally:
            attached.parkopt_compilations = None
            attached.parkopt_solved = was_solved
            set_unchecked(self._numbers, self._as_given)
            if attached.parkopt is not None:
                refreshed(self.model)


def _input_members(component: Any) -> dict[Any, Any]:
    """Return by index the members of a mutable Param, or the fixed ones of a variable."""
    kind = getattr(component, "ctype", None)
    if kind not in (pyo.Param, pyo.Var) or not hasattr(component, "items"):
        return {}
    if kind is pyo.Param:
        return dict(component.items()) if component.mutable else {}
    return {index: member for index, member in component.items() if member.fixed}


def _nearest_index(index: Any, members: Mapping[Any, Any]) -> str:
    return nearest(str(index), [str(each) for each in members])
