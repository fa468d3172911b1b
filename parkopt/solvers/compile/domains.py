"""The values that a variable may take, beyond its bounds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.var import VarData

from parkopt.errors import ModelError
from parkopt.solvers.compile.algebra import Expression

_LARGEST_CHECKED = 10_000  # members of a finite domain


@dataclass(frozen=True)
class Domain:
    """The values of a variable: `first` plus multiples of `step`, which is 0 for any number; or only the `values`."""

    step: float = 0.0
    first: float = 0.0
    values: tuple[float, ...] = ()

    @property
    def is_integer(self) -> bool:
        return self.step == 1 and self.first % 1 == 0

    @property
    def needs_rows(self) -> bool:
        """Whether it must be stated by equations, since solvers know only continuous and integer variables."""
        return bool(self.step or self.values) and not self.is_integer


def domains_of(variables: list[Any]) -> list[Domain]:
    """Return the domain of each variable, reading each Pyomo set only once."""
    known: dict[int, Domain] = {}
    return [known.get(id(each.domain)) or known.setdefault(id(each.domain), _read(each)) for each in variables]


def _read(variable: Any) -> Domain:
    if not isinstance(variable, VarData):
        raise ModelError(f"{variable.name}: a Boolean variable counts only in a LogicalConstraint; use a binary one")
    domain = variable.domain
    if domain is pyo.Any:
        return Domain()
    if domain.isfinite():
        if not len(domain):
            raise ModelError(f"{variable.name}: its domain is empty")
        if len(domain) < _LARGEST_CHECKED and not all(isinstance(each, int | float | np.number) for each in domain):
            raise ModelError(f"{variable.name}: its domain must hold only numbers")
    first, last, step = domain.get_interval()
    if step is not None:
        return Domain(abs(step), next((end for end in (first, last) if end is not None and np.isfinite(end)), 0.0))
    if not domain.isfinite():
        raise ModelError(f"{variable.name}: its domain {domain.name} has gaps; write them as a Disjunction")
    values = sorted(domain)
    gaps = np.diff(values)
    evenly_spaced = np.allclose(gaps, gaps[0], rtol=1e-9, atol=0)
    return Domain(float(gaps[0]), values[0]) if evenly_spaced else Domain(values=tuple(values))


def helper_variable(name: str, **settings: Any) -> Any:
    """Return a new variable that belongs to no model."""
    variable = pyo.Var(name=name, **settings)
    variable.construct()
    return variable


def domain_equations(variable: Any, domain: Domain) -> list[Expression]:
    """Return expressions in new integer variables that can all be zero only if the variable lies in its domain."""
    present = variable.value or 0.0
    if domain.step:
        count = helper_variable(f"{variable.name}.steps", within=pyo.Integers)
        count.value = round((present - domain.first) / domain.step)
        ends = [None if end is None else (end - domain.first) / domain.step for end in variable.bounds]
        count.bounds = [None if end is None else round(end + side) for end, side in zip(ends, (-1, 1), strict=True)]
        return [variable - domain.first - domain.step * count]
    nearest = min(domain.values, key=lambda number: abs(number - present))
    chosen = {
        number: helper_variable(f"{variable.name}.is[{number}]", within=pyo.Binary, initialize=int(number == nearest))
        for number in domain.values
    }
    return [variable - sum(number * each for number, each in chosen.items()), sum(chosen.values()) - 1]
