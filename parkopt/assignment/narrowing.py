"""A network in which each commodity has only some of its choices."""

from copy import copy
from dataclasses import replace
from itertools import compress

import numpy as np

from parkopt.assignment.choice_set import ChoiceSet
from parkopt.assignment.near_shortest import ChoiceGraph
from parkopt.support.network.choices import passing
from parkopt.support.network.network import Commodity, Network


class Narrowed:
    """One commodity, reduced to the choices in the mask `kept`.

    Cars with only one way to go need no variables. They are `settled` on it, and their trips start where it forks.
    """

    def __init__(self, choice_set: ChoiceSet, kept: np.ndarray) -> None:
        group = choice_set.group
        graph = choice_set.graph
        trips = choice_set.trips
        is_open = _past_a_fork(graph, kept, everywhere=group.outside_cost is not None)
        self.kept = kept
        self.built = kept & is_open[graph.tail]
        forced = np.flatnonzero(kept & ~self.built)
        cars = passing(graph.node_count, graph.tail[forced], graph.head[forced], trips)
        self.settled = np.zeros(len(kept))
        self.settled[forced] = cars[graph.tail[forced]]
        starts = np.flatnonzero(is_open & (cars > 0)).tolist()
        links = len(choice_set.links)
        lots = list(compress(group.walk_min, kept[links:].tolist()))
        self.group: Commodity = replace(
            group,
            trips=dict(zip(map(group.nodes.__getitem__, starts), cars[starts].tolist(), strict=True)),
            nodes=list(compress(group.nodes, is_open.tolist())),
            links=list(compress(group.links, self.built.tolist())),
            walk_min={lot: group.walk_min[lot] for lot in lots},
            after_failing={lot: group.after_failing[lot] for lot in lots},
        )


def narrowed_network(whole: Network, choice_sets: dict[str, ChoiceSet], parts: dict[str, Narrowed]) -> Network:
    """Return a copy of the network with the narrowed commodities, and their settled cars as fixed link flows."""
    network = copy(whole)
    network.whole = whole
    network.commodities = {name: part.group for name, part in parts.items()}
    network.open_to_exempt = whole.open_to_exempt
    cars = {class_id: np.zeros(len(whole.links)) for class_id in whole.minutes_per_money}
    for name, choice_set in choice_sets.items():
        cars[choice_set.group.class_id][choice_set.links] += parts[name].settled[: len(choice_set.links)]
    network.settled = {
        (class_id, link): count
        for class_id, counts in cars.items()
        for link, count in zip(whole.links, counts.tolist(), strict=True)
        if count
    }
    return network


def with_lots_only(whole: Network) -> Network:
    """Return the network with every lot of every commodity, but without their trips, links and nodes."""
    network = copy(whole)
    network.whole = whole
    network.commodities = {
        name: replace(group, trips={}, links=[], nodes=[]) for name, group in whole.commodities.items()
    }
    return network


def _past_a_fork(graph: ChoiceGraph, kept: np.ndarray, *, everywhere: bool) -> np.ndarray:
    """Return a mask of the nodes with a choice to make or a trip's end, and of all that come after one."""
    tail = graph.tail[kept]
    head = graph.head[kept]
    is_open = np.bincount(tail, minlength=graph.node_count) > (0 if everywhere else 1)
    is_open[graph.tail[kept & ~graph.is_link]] = True
    while True:
        reached = head[is_open[tail]]
        if is_open[reached].all():
            return is_open
        is_open[reached] = True
