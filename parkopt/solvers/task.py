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
    """A solve that has been asked for, as a model file's `procedure` receives it.

    Attributes:
        model: The model to solve.
        chosen: The profile of the solver that the user named, or None for the default.
        options: The user's options for the solver.
        progress: To be called with a line of text as the solve goes on.
    """

    model: pyo.ConcreteModel
    chosen: Profile | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    progress: Progress = silent

    @cached_property
    def contents(self) -> Contents:
        """The model's active components, as they stand when this is first read."""
        with collector_paused():
            first = compiled_once(self.model, "contents", lambda _: Contents(self.model))
            return first.at_present_values() if is_reused(self.model) else first

    @cached_property
    def problem(self) -> Any:
        """An Equilibrium or a Program, as the model stands when this is first read."""
        with collector_paused():
            return compiled_once(self.model, "problem", UpdatedProblem).problem(self.contents.problem)

    def forget(self) -> None:
        """Drop `contents` and `problem`, so that they are read again. Call it after building the model anew."""
        for name in ("contents", "problem"):
            vars(self).pop(name, None)

    def profile(self, kind: str) -> Profile:
        """Return the profile of the user's solver, or else of the default one.

        Args:
            kind: The kind of problem: "mcp", "nlp", "lp", "milp" or "minlp".
        """
        return self.chosen or default_profile(kind)
