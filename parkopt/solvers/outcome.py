"""What every solver adapter reports."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from parkopt.results.result import Check

Progress = Callable[[str], None]  # takes a short line on where the solve stands


def silent(_: str) -> None:
    """The default Progress."""


@dataclass
class Outcome:
    """The solver's own word. The point that it reached is in the model's variables."""

    converged: bool
    message: str
    history: list[float] = field(default_factory=list)  # its measure of error, a step at a time
    optimality: str = "equilibrium"
    solver: str = ""  # who found the answer, if not simply the solver that was asked
    check: Check | None = None  # in place of the model residual, for a method that only approximates
    # What a procedure adds to the result.
    metrics: dict[str, float] = field(default_factory=dict)
    tables: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    bound: float | None = None  # below which the objective, as minimised, cannot lie; if the solver gives one
