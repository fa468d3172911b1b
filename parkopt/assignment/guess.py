"""A guess at a parking equilibrium, from which a solve sets out."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parkopt.support.network.network import Network


@dataclass
class Guess:
    """Approximate flows, times, chances of a space and fees.

    Arrays follow the network's links or its open lots. Lists have an array for each commodity's choices.
    """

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
        """Return a guess at these flows and times with a space for every try, and market fees at the floor."""
        parameters = network.parameters
        lots = [network.lots[lot] for lot in network.open_lots]
        fees = [parameters.fee_floor_per_h if parameters.is_market(lot.kind) else lot.fee_per_h for lot in lots]
        ones = np.ones(len(lots))
        return cls(flow, link_min, parameters.garage_search_min * ones, ones, np.array(fees, dtype=float))

    def shared(self, network: Network) -> dict[str, dict[Any, float]]:
        """Return the values of the model's variables other than the commodities' flows, by name and index."""
        groups = network.commodities
        parked = dict.fromkeys(network.open_lots, 0.0)
        for group, cars in zip(groups.values(), self.cars, strict=False):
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
            name: dict(zip(index, numbers.tolist(), strict=False)) for name, (index, numbers) in arrays.items()
        }
