"""Who decides what: the drivers their equilibrium, an equation the variable that it defines, and the city the rest."""

from dataclasses import dataclass
from math import inf, log2
from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkopt.errors import InfeasibleError, ModelError
from parkopt.solvers.compile.algebra import free_variables
from parkopt.solvers.compile.contents import Contents
from parkopt.solvers.compile.domains import domains_of
from parkopt.solvers.compile.pairing import partners
from parkopt.solvers.compile.problems import Row, begin_at


@dataclass
class Choice:
    """A decision as the search sees it: divided by `scale`, so that all have about the same range."""

    lowest: float
    highest: float
    step: float
    scale: float = 1.0


class Roles:
    """Sorts a model's variables and constraints into the two levels of the tariff problem.

    Attributes:
        fees: The zones' fees.
        others: The city's other decisions.
        aim: The objective, to be minimised.
        limits: The constraints that bind the city.
        equations: Those that define a variable, which are solved with the drivers' conditions.
        defined: The variables that an equation defines.
    """

    def __init__(self, model: pyo.ConcreteModel, contents: Contents) -> None:
        if (objective := contents.objective) is None:
            raise ModelError("a tariff needs an active objective")
        self.fees = list(model.zone_fee.values())
        self.aim = objective[1]
        pairing = contents.pairing
        rows = contents.limits()
        taken = {*pairing.pairs, *map(id, self.fees)}
        expressions = [self.aim, *(pair.body for pair in pairing.pairs.values())]
        expressions += [row.body for row in (*pairing.rows, *rows)]
        loose = [variable for variable in free_variables(expressions) if id(variable) not in taken]
        # The search keeps to even steps itself, so it needs no help from the rows that state them.
        stepped = {id(each) for each in (*self.fees, *loose) if _step_of(each)}
        helpers = {
            id(each) for row in rows if id(row.source) in stepped for each in free_variables([row.body])
        } - stepped
        rows = [row for row in rows if id(row.source) not in stepped]
        loose = [variable for variable in loose if id(variable) not in helpers]

        # Without two bounds a variable cannot be searched, so any equation that holds it defines it.
        written = {id(row.defines[0]) for row in rows if row.defines}
        continuous = [each for each in loose if each.is_continuous()]
        definable = [each for each in continuous if id(each) in written or None in each.bounds]
        equalities = [row for row in (*pairing.rows, *rows) if row.lower == row.upper]
        found = {
            id(row): definable[place]
            for row, place in zip(equalities, partners(equalities, definable), strict=True)
            if place >= 0
        }
        self.defined = list(found.values())
        self.equations = [row for row in rows if id(row) in found]
        self.limits = [row for row in rows if id(row) not in found] + [
            Row(each, each, -inf if each.lb is None else each.lb, inf if each.ub is None else each.ub)
            for each in self.defined
            if each.bounds != (None, None)
        ]
        self.others = [each for each in loose if id(each) not in set(map(id, self.defined))]
        for variable in self.others:
            if None in variable.bounds:
                raise ModelError(
                    f"{variable.name}: nobody decides this variable; give it both bounds for the city to choose it, "
                    "define it by an equation, or fix it"
                )
            begin_at(variable, float(np.clip(0.0, *variable.bounds)) if variable.value is None else variable.value)

    def choices(self, fee_step: float) -> list[Choice]:
        """Return the range and step of each decision: first the fees, then the others."""
        fees = [_choice(fee, _common_step(fee, fee_step)) for fee in self.fees]
        span = max(each.highest - each.lowest for each in fees) or 10.0
        others = [_choice(each, _step_of(each)) for each in self.others]
        # Powers of two, so that scaling loses no digit.
        scales = [2.0 ** round(log2((each.highest - each.lowest) / span or 1.0)) for each in others]
        return fees + [
            Choice(each.lowest / scale, each.highest / scale, each.step / scale, scale)
            for each, scale in zip(others, scales, strict=True)
        ]


def _step_of(variable: Any) -> float:
    """Return the number of which all the variable's values are multiples, or 0 if there is none."""
    (domain,) = domains_of([variable])
    if domain.step and abs(domain.first / domain.step - round(domain.first / domain.step)) < 1e-9:
        return domain.step
    return 0.0


def _common_step(fee: Any, fee_step: float) -> float:
    least, most = sorted((_step_of(fee), fee_step))
    if least and abs(most / least - round(most / least)) > 1e-9:
        raise ModelError(f"{fee.name}: the steps of its domain do not go with fee_step = {fee_step:g}")
    return most


def on_steps(low: float, high: float, step: float) -> tuple[float, float]:
    """Return the least and the greatest multiple of `step` within a range; for a step of 0, the range itself."""
    if not step:
        return low, high
    return np.ceil(low / step - 1e-9) * step + 0.0, np.floor(high / step + 1e-9) * step


def _choice(variable: Any, step: float) -> Choice:
    if variable.fixed:
        return Choice(variable.value, variable.value, step)
    if None in variable.bounds:
        raise ModelError(f"{variable.name}: needs both bounds")
    low, high = on_steps(variable.lb, variable.ub, step)
    if low > high:
        raise InfeasibleError(f"{variable.name}: no value that may be posted lies within its bounds")
    return Choice(low, high, step)
