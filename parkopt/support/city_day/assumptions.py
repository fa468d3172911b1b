"""The assumptions that drive a forecast, and the other values of each at which it is solved again for its range."""

from typing import Any, NamedTuple

import pyomo.environ as pyo

ELASTICITY_FACTORS = {"weak": 0.5, "strong": 1.5}
WALK_FACTORS = {"long_walks": 0.5, "short_walks": 2.0}  # on what a minute on foot costs
STAY_FACTORS = {"short_stays": 2 / 3, "long_stays": 1.5}
_FACTORS = {"price_elasticity": ELASTICITY_FACTORS, "walk_factor": WALK_FACTORS, "stay_factor": STAY_FACTORS}


class Variant(NamedTuple):
    """One assumption at another value. Its name heads a column of the table `range`."""

    name: str
    assumption: Any  # a fixed variable
    value: float
    is_rough: bool  # whether a few digits of its forecast will do


def variants(model: pyo.ConcreteModel) -> list[Variant]:
    """Return the variants of those assumptions that the model has."""
    found = [
        Variant(name, assumption, factor * assumption.value, name not in ELASTICITY_FACTORS)
        for component, factors in _FACTORS.items()
        if (assumption := model.component(component)) is not None
        for name, factor in factors.items()
    ]
    unseen = model.component("unseen_long_stays")
    if unseen is not None:
        found.append(Variant("unseen_stays", unseen, 0.0 if unseen.value >= 1 else 1.0, is_rough=True))
    return found


def settings(model: pyo.ConcreteModel) -> list[Any]:
    """Return the fixed variables that a procedure moves without compiling the model again."""
    return [model.own_fees, *{id(each.assumption): each.assumption for each in variants(model)}.values()]
