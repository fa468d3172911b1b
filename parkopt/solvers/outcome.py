"""What every solver adapter reports."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from parkopt.results.result import Check

Progress = Callable[[str], None]  # takes a short line on where the solve stands


def silent(_: str) -> None:
    """Ignore a line of progress. It is the default `Progress`."""


@dataclass
class Outcome:
    """What a solver or a procedure reports of a solve. The point that it reached is in the model's variables.

    Attributes:
        converged: Whether the solver says that it has solved the problem. The answer is still checked.
        message: How the solve ended, in the solver's words.
        history: The solver's measure of error at each step.
        optimality: What the answer is, such as "equilibrium", "optimal", "locally optimal" or "best found".
        solver: Who found the answer, if not simply the solver that was asked.
        check: A check in place of the model residual, for a method that only approximates.
        metrics: Figures that a procedure adds to the result, by name.
        tables: Tables that a procedure adds to the result, by name.
        notes: Notes that a procedure adds to the result.
        bound: A number below which the objective, as minimised, cannot lie, if the solver gives one.
    """

    converged: bool
    message: str
    history: list[float] = field(default_factory=list)
    optimality: str = "equilibrium"
    solver: str = ""
    check: Check | None = None
    metrics: dict[str, float] = field(default_factory=dict)
    tables: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    bound: float | None = None
