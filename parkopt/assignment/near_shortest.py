"""Near-shortest paths: the choices that lie on a path from an origin that is nearly the cheapest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from parkopt.support.network.choices import Choices, cheapest_by

_TIE = 1e-11  # relative size below which a reduced cost counts as zero


@dataclass
class ChoiceGraph:
    """Choices as arcs of a graph: the ends of each, whether it passes a link, and the nodes at which trips start."""

    node_count: int
    tail: np.ndarray
    head: np.ndarray
    is_link: np.ndarray
    origins: np.ndarray

    @cached_property
    def dead_ends(self) -> np.ndarray:
        """A mask of the links to a node whose only choice is to go straight back, such as a zone's connector."""
        leads_to = np.where(self.is_link, self.head, -1)
        lowest = np.full(self.node_count, self.node_count)
        highest = np.full(self.node_count, -1)
        np.minimum.at(lowest, self.tail, leads_to)
        np.maximum.at(highest, self.tail, leads_to)
        return self.is_link & (lowest[self.head] == self.tail) & (highest[self.head] == self.tail)

    def within(self, regret: np.ndarray, margin: float) -> np.ndarray:
        """Return a mask of the choices on paths from an origin whose reduced costs add up to at most `margin`.

        `regret` is the reduced cost of each choice.
        """
        size = self.node_count
        near = np.flatnonzero(regret <= margin)
        pairs = self.tail * size + self.head
        best = near[cheapest_by(np.unique(pairs[near], return_inverse=True)[1], regret[near])]
        graph = sparse.csr_array((regret[best], (self.tail[best], self.head[best])), (size, size))
        kept = dijkstra(graph, indices=self.origins, min_only=True, limit=margin)[self.tail] + regret <= margin
        # Passing a street bounds the gain from searching it. Without that, the odds can lower a cost and paths stall.
        return kept | (self.is_link & np.isin(pairs, pairs[kept & ~self.is_link]))

    def widened(self, kept: np.ndarray, choices: Choices, least: np.ndarray, margins: float | np.ndarray) -> np.ndarray:
        """Return the mask `kept`, with the choices added that are within `margins` of the `least` costs.

        A cheapest path onwards is added from wherever any of them leads.
        """
        reduced_cost = choices.regret(least)
        reduced_cost[reduced_cost < _TIE * (1 + np.abs(least[choices.tail]))] = 0.0
        # A way in and out that costs nothing ties with staying put, and would give every junction a second choice.
        reduced_cost[self.dead_ends & (reduced_cost == 0)] = np.inf
        wanted = kept | self.within(reduced_cost / margins, 1.0)
        return self.within(np.where(wanted, 0.0, reduced_cost), 0.0)
