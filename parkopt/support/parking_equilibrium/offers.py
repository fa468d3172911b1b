"""Every commodity's choices as arrays, for pricing those that a narrowed model leaves out.

The links' costs, and all times, odds and fees, are the model's. An attempt and a stay cost what the stock model
makes of those, which is why only the stock model is narrowed.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkopt.support.network.choices import Choices
from parkopt.support.network.costs import by_class
from parkopt.support.network.network import Commodity, Network
from parkopt.support.parking_equilibrium.ways import Ways

SHARED = ("flow", "link_time", "parked", "failure_odds", "fee", "garage_search_time", "staying_away")


@dataclass
class Guess:
    """Of an equilibrium. Arrays follow the network's links or its open lots, and in lists each commodity's offer."""

    flow: np.ndarray
    link_min: np.ndarray
    garage_min: np.ndarray
    success: np.ndarray
    fee_per_h: np.ndarray
    cars: list[np.ndarray] = field(default_factory=list)  # at a lot, those that park
    in_use: list[np.ndarray] = field(default_factory=list)
    staying_away: list[float] = field(default_factory=list)  # by elastic commodity and origin

    @classmethod
    def without_queues(cls, network: Network, flow: np.ndarray, link_min: np.ndarray) -> "Guess":
        parameters, lots = network.parameters, [network.lots[lot] for lot in network.open_lots]
        fees = [parameters.fee_floor_per_h if parameters.is_market(lot.kind) else lot.fee_per_h for lot in lots]
        ones = np.ones(len(lots))
        return cls(flow, link_min, parameters.garage_search_min * ones, ones, np.array(fees, dtype=float))

    def shared(self, network: Network) -> dict[str, dict[Any, float]]:
        """The values of the model's variables other than the commodities' flows, by name and index."""
        groups, parked = network.commodities, dict.fromkeys(network.open_lots, 0.0)
        for group, cars in zip(groups.values(), self.cars, strict=True):
            for lot, count in zip(group.walk_min, cars[len(group.links) :].tolist(), strict=False):
                parked[lot] += count
        elastic = [
            (name, origin) for name in groups if groups[name].outside_cost is not None for origin in groups[name].trips
        ]
        arrays: dict[str, tuple[Iterable[Any], np.ndarray]] = {
            "flow": (network.links, self.flow),
            "link_time": (network.links, self.link_min),
            "failure_odds": (parked, 1 / self.success - 1),
            "fee": (parked, self.fee_per_h),
            "garage_search_time": (parked, self.garage_min),
            "staying_away": (elastic, np.array(self.staying_away)),
        }
        return {"parked": parked} | {
            name: dict(zip(index, numbers.tolist(), strict=True)) for name, (index, numbers) in arrays.items()
        }


@dataclass
class Prices:
    """What all drivers meet, in minutes. Arrays follow the network's links, or its open lots."""

    link: dict[str, np.ndarray]  # by class
    attempt: dict[str, np.ndarray]
    success: np.ndarray
    fee_per_h: np.ndarray

    @classmethod
    def of(cls, model: pyo.ConcreteModel) -> "Prices":
        network: Network = model.network
        links = {name: np.array(list(costs.values())) for name, costs in by_class(model.link_cost).items()}
        odds, fees = (np.array([each.value for each in part.values()]) for part in (model.failure_odds, model.fee))
        minutes = np.array([each.value for each in model.link_time.values()])
        attempts = _attempts(network, links, minutes, model.garage_search_time.extract_values())
        return cls(links, attempts, 1 / (1 + odds), fees)

    @classmethod
    def guessed(cls, network: Network, guess: Guess) -> "Prices":
        per_km = network.parameters.cost_per_km
        money = np.array([link.toll + per_km * link.length_km for link in network.links.values()])
        links = {name: guess.link_min + rate * money for name, rate in network.minutes_per_money.items()}
        garage_min = dict(zip(network.open_lots, guess.garage_min.tolist(), strict=True))
        return cls(links, _attempts(network, links, guess.link_min, garage_min), guess.success, guess.fee_per_h)


def _attempts(
    network: Network, links: dict[str, np.ndarray], link_min: np.ndarray, garage_min: dict[str, float]
) -> dict[str, np.ndarray]:
    streets = [network.lots[lot].link for lot in network.open_lots]
    is_curb = np.array([street is not None for street in streets], dtype=bool)
    places = network.places_of([street for street in streets if street is not None])
    attempts = {name: np.array([garage_min.get(lot, 0.0) for lot in network.open_lots], dtype=float) for name in links}
    for name, minutes in attempts.items():
        minutes[is_curb] = links[name][places] + (network.parameters.search_slowdown - 1) * link_min[places]
    return attempts


class Offer:
    """One commodity's links, and then its lots or its exit. `links` and `lots` are their places in the network."""

    def __init__(self, network: Network, group: Commodity) -> None:
        self.group, self.links = group, network.places_of(group.links)
        self.lots = np.fromiter(map(network.lot_position.__getitem__, group.walk_min), np.int32)
        self.walks = group.walk_weight * np.fromiter(group.walk_min.values(), float)
        shape = Choices.of(network, group, np.zeros(len(self.links)), self.walks, np.ones(len(self.lots)))
        self._shape, is_link = replace(shape, cost=np.zeros(0), onward=np.zeros(0)), shape.onward == 1
        self.ways = Ways(shape.node_count, shape.tail, shape.head, is_link, np.flatnonzero(shape.trips))

    def at(self, prices: Prices) -> Choices:
        group, is_through = self.group, int(self.group.end is not None)
        success = prices.success[self.lots]
        stay = self.walks + group.minutes_per_money * group.paid_h * prices.fee_per_h[self.lots]
        tries = prices.attempt[group.class_id][self.lots] + success * stay
        cost = np.concatenate([prices.link[group.class_id][self.links], tries, np.zeros(is_through)])
        onward = np.concatenate([np.ones(len(self.links)), 1 - success, np.zeros(is_through)])
        return replace(self._shape, cost=cost, onward=onward)
