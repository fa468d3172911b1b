"""The costs of all choices, from the model's own expressions `link_cost`, `attempt_cost` and `stay_cost`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkopt.assignment.travel_times import TravelTimes
from parkopt.engine.formulation import SharedByClones
from parkopt.solvers.compile.algebra import Algebra
from parkopt.support.network.network import Network

COMMODITIES_VARIABLES = ("driving", "parking", "cost_to_go", "staying_away")
Values = Mapping[str, Mapping[Any, float]]  # by variable name, then index


@dataclass
class GeneralisedCosts:
    """What drivers meet at one state of the network, in minutes.

    Attributes:
        link: By class, the cost of each link of the network.
        attempt: By destination and class, the cost of one try at each of that commodity's lots.
        stay: The same for a stay there.
        success: The chance of a space in each open lot.
    """

    link: dict[str, np.ndarray]
    attempt: dict[tuple[str, str], np.ndarray]
    stay: dict[tuple[str, str], np.ndarray]
    success: np.ndarray

    @classmethod
    def of(cls, model: pyo.ConcreteModel) -> "GeneralisedCosts":
        """Return the costs at a model's present values, also of the choices that column generation left out."""
        costs = getattr(model, "all_costs", None) or CompiledCosts(model)
        return costs.at(shared_values(model))


class CompiledCosts(SharedByClones):
    """The cost expressions and travel times of a model that has every lot of every commodity."""

    def __init__(self, model: pyo.ConcreteModel) -> None:
        network: Network = model.network
        self.link_times = TravelTimes.of_links(model)
        self.garage_times = TravelTimes.of_garages(model)
        self._classes = list(network.minutes_per_money)
        self._commodities = [(group.destination, group.class_id) for group in network.commodities.values()]
        self._lots = network.open_lots
        self._defaults = shared_values(model)
        stays = [[(name, lot) for lot in group.walk_min] for name, group in network.commodities.items()]
        parts = [[model.link_cost[class_id, link] for link in network.links] for class_id in self._classes]
        parts += [[cost[stay] for stay in own] for cost in (model.attempt_cost, model.stay_cost) for own in stays]
        self._ends = np.cumsum([len(part) for part in parts])[:-1]
        variables = [each for name in self._defaults for each in model.find_component(name).values()]
        self._algebra = Algebra([each for part in parts for each in part], variables)

    def covers(self, values: Values) -> bool:
        """Return whether these values leave out none of the shared variables."""
        return all(by_index.keys() == values.get(name, {}).keys() for name, by_index in self._defaults.items())

    def at(self, values: Values) -> GeneralisedCosts:
        """Return the costs at these values. Variables that they lack are as they were built."""
        values = {name: {**by_index, **values.get(name, {})} for name, by_index in self._defaults.items()}
        point = [values[name][index] or 0.0 for name, by_index in self._defaults.items() for index in by_index]
        parts = iter(np.split(self._algebra.values(np.array(point, dtype=float)), self._ends))
        link = {class_id: next(parts) for class_id in self._classes}
        attempt = {key: next(parts) for key in self._commodities}
        stay = {key: next(parts) for key in self._commodities}
        odds = np.array([values["failure_odds"][lot] for lot in self._lots], dtype=float)
        return GeneralisedCosts(link, attempt, stay, 1 / (1 + odds))


def shared_values(model: pyo.ConcreteModel) -> dict[str, dict[Any, float]]:
    """Return the values of all variables but the commodities' own."""
    variables = model.component_objects(pyo.Var)
    return {each.name: each.extract_values() for each in variables if each.name not in COMMODITIES_VARIABLES}
