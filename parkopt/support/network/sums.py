"""Long sums in a model."""

from collections.abc import Iterable
from typing import Any

from pyomo.core.expr import SumExpression


def total(terms: Iterable[Any]) -> Any:
    """The same as `sum`, which would make a new expression for every term that it adds."""
    return SumExpression(parts) if len(parts := list(terms)) > 3 else sum(parts)
