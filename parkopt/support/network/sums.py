"""Long sums in a model."""

from collections.abc import Iterable
from typing import Any

from pyomo.core.expr import SumExpression


def total(terms: Iterable[Any]) -> Any:
    """Return the sum of the terms as one expression. `sum` would make a new one for every term that it adds."""
    parts = list(terms)
    return SumExpression(parts) if len(parts) > 3 else sum(parts)
