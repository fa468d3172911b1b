"""A smooth law for how many searchers find a space in one step."""

from typing import Any

from parkopt.modelling import Step


def matched(step: Step, cars: Any, spaces: Any, rate: Any) -> Any:
    """The cars that park if parked = rate * (cars left) * (spaces left). It is below both, at any rate."""
    root = step.sqrt(1 + 2 * rate * (cars + spaces) + (rate * (cars - spaces)) ** 2)
    return 2 * rate * cars * spaces / (1 + rate * (cars + spaces) + root)
