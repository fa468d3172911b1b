"""Which choices lie on a way from an origin that is nearly the best."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from parkopt.support.network.choices import Choices, cheapest_by

_TIE = 1e-11


@dataclass
class Ways:
    """The ends of each choice, whether it passes a link, and the nodes at which trips start."""

    node_count: int
    tail: np.ndarray
    head: np.ndarray
    is_link: np.ndarray
    origins: np.ndarray

    def within(self, regret: np.ndarray, margin: float) -> np.ndarray:
        """The choices on a way from an origin whose regrets add up to no more than `margin`."""
        size, near = self.node_count, np.flatnonzero(regret <= margin)
        pairs = self.tail * size + self.head
        best = near[cheapest_by(np.unique(pairs[near], return_inverse=True)[1], regret[near])]
        graph = sparse.csr_array((regret[best], (self.tail[best], self.head[best])), (size, size))
        kept = dijkstra(graph, indices=self.origins, min_only=True, limit=margin)[self.tail] + regret <= margin
        # Passing a street bounds the gain from searching it. Without that, the odds can lower a cost and paths stall.
        return kept | (self.is_link & np.isin(pairs, pairs[kept & ~self.is_link]))

    def widened(self, kept: np.ndarray, choices: Choices, least: np.ndarray, margins: float | np.ndarray) -> np.ndarray:
        """With the choices within `margins` of the `least` costs, and a best way on from wherever any leads."""
        regret = choices.regret(least)
        regret[regret < _TIE * (1 + np.abs(least[choices.tail]))] = 0.0
        wanted = kept | self.within(regret / margins, 1.0)
        return self.within(np.where(wanted, 0.0, regret), 0.0)
