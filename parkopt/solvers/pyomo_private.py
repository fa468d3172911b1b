"""Every use of a name that Pyomo keeps private, for which it has no public way. Any release may change these."""

from collections.abc import Iterable
from typing import Any

import numpy as np


def sides(condition: Any) -> tuple[Any, Any]:
    """Return the two arguments of `complements`."""
    return condition._args


def own_bounds(variable: Any) -> tuple[Any, Any]:
    """Return a variable's bounds as they were set, without the domain's, which `bounds` would add."""
    return variable._lb, variable._ub


def lack_own_bounds(variables: Iterable[Any]) -> list[bool]:
    """Return for each variable whether it has only its domain's bounds."""
    return [each._lb is None and each._ub is None for each in variables]


def present_values(components: Iterable[Any]) -> np.ndarray:
    """Return the values of variables and mutable parameters, several times as fast as `value`. None counts as 0."""
    return np.array([0.0 if each._value is None else each._value for each in components], dtype=float)


def set_unchecked(components: Iterable[Any], numbers: Iterable[float]) -> None:
    """Give variables and mutable parameters values that may lie outside their domains."""
    for component, number in zip(components, numbers, strict=True):
        component._value = number


def mark_as_pair(constraint: Any, variable: Any, *, has_lower: bool, has_upper: bool) -> None:
    """Mark a scalar constraint so that the .nl writer pairs it with the variable."""
    constraint._vid = id(variable)
    constraint._complementarity = has_lower + 2 * has_upper


def is_marked_as_pair(constraint: Any) -> bool:
    """Return whether one of Pyomo's mpec transformations has marked the constraint."""
    return not {"_complementarity", "_complementarity_type"}.isdisjoint(vars(constraint))


def key_by_name(solution: Any) -> None:
    """Make `load_from` take the solution's keys for the names of components."""
    solution._cuid = False
