"""What a model file's own `procedure` is given to work with."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pyomo.environ as pyo

from parkopt.solvers.compile.contents import Contents
from parkopt.solvers.compile.reuse import UpdatedProblem, compiled_once, is_reused
from parkopt.solvers.garbage_collection import collector_paused
from parkopt.solvers.outcome import Progress, silent
from parkopt.solvers.profiles import Profile, default_profile


@dataclass
class Task:
    model: pyo.ConcreteModel
    chosen: Profile | None = None  # the user's solver
    options: Mapping[str, Any] = field(default_factory=dict)
    progress: Progress = silent

    @cached_property
    def contents(self) -> Contents:
        with collector_paused():
            first = compiled_once(self.model, "contents", lambda _: Contents(self.model))
            return first.at_present_values() if is_reused(self.model) else first

    @cached_property
    def problem(self) -> Any:
        """An Equilibrium or a Program, as the model stands when this is first read."""
        with collector_paused():
            return compiled_once(self.model, "problem", UpdatedProblem).problem(self.contents.problem)

    def forget(self) -> None:
        """After the model has been built anew."""
        for name in ("contents", "problem"):
            vars(self).pop(name, None)

    def profile(self, kind: str) -> Profile:
        return self.chosen or default_profile(kind)
