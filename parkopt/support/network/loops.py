"""Flow round a loop that costs nothing is in equilibrium at any size; the answer should have none."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from parkopt.support.network.network import Network


def drop_idle_loops(model: pyo.ConcreteModel, flows: pyo.Var | None = None) -> None:
    """Cancel flow round loops that cost nothing, in `flows` (by default `model.driving`) and in `model.flow`."""
    network: Network = model.network
    free = np.array(
        [abs(model.link_time[link].value) + abs(pyo.value(model.toll[link])) < 1e-9 for link in network.links]
    )
    graph = sparse.csr_array(
        (np.ones(free.sum()), (network.tails[free], network.heads[free])), (len(network.nodes),) * 2
    )
    part = connected_components(graph, connection="strong")[1]
    in_loop = {
        link
        for link, kept in zip(network.links, free & (part[network.tails] == part[network.heads]), strict=True)
        if kept
    }
    if not in_loop:
        return
    exits: dict[str, dict[str, list[tuple[str, Any]]]] = {}
    for (commodity, link), cars in (model.driving if flows is None else flows).items():
        if link in in_loop and not cars.fixed:
            exits.setdefault(commodity, {}).setdefault(network.links[link].tail, []).append((link, cars))
    for by_node in exits.values():
        while loop := _find_loop(network, by_node):
            idle = min(cars.value for _, cars in loop)
            for link, cars in loop:
                for variable in (cars, model.flow[link]):
                    variable.set_value(max(variable.value - idle, 0.0))


def _find_loop(network: Network, exits: dict[str, list[tuple[str, Any]]]) -> list[tuple[str, Any]]:
    """Walk along used links until a node repeats. Links that are empty or lead nowhere are struck off."""
    while exits:
        nodes = [next(iter(exits))]
        steps: list[tuple[str, Any]] = []
        while nodes:
            options = exits.get(nodes[-1])
            if not options:
                exits.pop(nodes.pop(), None)
                if steps:
                    steps.pop()
                    exits[nodes[-1]].pop()
            elif options[-1][1].value <= 0:
                options.pop()
            else:
                steps.append(options[-1])
                head = network.links[options[-1][0]].head
                if head in nodes:
                    return steps[nodes.index(head) :]
                nodes.append(head)
    return []
