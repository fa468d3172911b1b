"""What every solver adapter reports."""

from collections.abc import Callable
from dataclasses import dataclass, field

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
    fallback: str = ""  # the solver that took over, if one did
