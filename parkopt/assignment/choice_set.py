"""All the links and lots that one commodity can choose, whether or not the model has variables for them."""

from dataclasses import replace

import numpy as np

from parkopt.assignment.costs import GeneralisedCosts
from parkopt.assignment.near_shortest import ChoiceGraph
from parkopt.support.network.choices import Choices
from parkopt.support.network.network import Commodity, Network


class ChoiceSet:
    """One commodity's links, and then its lots or its exit. `links` and `lots` are their places in the network."""

    def __init__(self, network: Network, group: Commodity) -> None:
        self.group = group
        self.links = network.places_of(group.links)
        self.lots = np.fromiter(map(network.lot_position.__getitem__, group.walk_min), np.int32)
        ones = np.ones(len(self.lots))
        template = Choices.of(network, group, np.zeros(len(self.links)), ones, ones)
        self.trips = template.trips
        self._template = replace(template, cost=np.zeros(0), onward=np.zeros(0))
        is_link = template.onward == 1
        self.graph = ChoiceGraph(
            template.node_count, template.tail, template.head, is_link, np.flatnonzero(template.trips)
        )

    def at(self, prices: GeneralisedCosts) -> Choices:
        """Return the choices at these costs."""
        group = self.group
        exits = np.zeros(int(group.end is not None))
        success = prices.success[self.lots]
        key = group.destination, group.class_id
        tries = prices.attempt[key] + success * prices.stay[key]
        cost = np.concatenate([prices.link[group.class_id][self.links], tries, exits])
        onward = np.concatenate([np.ones(len(self.links)), 1 - success, exits])
        return replace(self._template, cost=cost, onward=onward)
