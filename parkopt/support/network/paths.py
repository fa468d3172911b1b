"""Shortest paths by link, parallel links included."""

from collections.abc import Iterable, Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from parkopt.support.network.network import Network


class ShortestPaths:
    """The shortest paths from each of `sources` over the links in `costs`; or with `backwards`, to each."""

    def __init__(
        self, network: Network, costs: Mapping[str, float], sources: Iterable[str], *, backwards: bool = False
    ) -> None:
        self._position = position = network.position
        self._link_between: dict[tuple[int, int], str] = {}
        for name in sorted(costs, key=costs.__getitem__, reverse=True):  # so that the cheapest stays
            ends = position[network.links[name].tail], position[network.links[name].head]
            self._link_between[ends[::-1] if backwards else ends] = name
        tails, heads = np.array(list(self._link_between), dtype=np.int32).reshape(-1, 2).T
        weights = np.maximum([costs[name] for name in self._link_between.values()], 0.0)
        graph = sparse.csr_array((weights, (tails, heads)), (len(position),) * 2)
        self._row = {source: row for row, source in enumerate(dict.fromkeys(sources))}
        indices = np.array([position[source] for source in self._row], dtype=np.int32)
        self._costs, self._before = dijkstra(graph, indices=indices, return_predecessors=True)

    def costs(self, source: str) -> np.ndarray:
        """Return the least cost to each node, by its position; infinite where there is no way."""
        return self._costs[self._row[source]]

    def cost(self, source: str, node: str) -> float:
        """Return the least cost between a source and a node."""
        return self._costs.item(self._row[source], self._position[node])

    def links(self, source: str, node: str) -> list[str]:
        """Return the links of the shortest path, in order from the source."""
        before = self._before[self._row[source]]
        here = self._position[node]
        links = []
        while (previous := before.item(here)) >= 0:
            links.append(self._link_between[previous, here])
            here = previous
        return links[::-1]
