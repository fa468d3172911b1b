"""A commodity's choices as a Markov decision process, for start points and checks."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import spsolve

from parkopt.support.network.network import Commodity, Network

_IMPROVEMENT = 1e-13  # the least relative gain for which a policy changes
_DOUBLINGS = 64  # of the look-ahead, at most
_NOBODY = 1e-18  # a chance of still being on the way that counts as zero
_BOTTOMLESS = -1e9  # a cost below this comes from a loop that pays its drivers


@dataclass
class Choices:
    """The choices of a Markov decision process over the nodes of a network.

    Choice i is made at node `tail[i]`, costs `cost[i]`, and leads on to `head[i]` with chance `onward[i]`. Nodes are
    numbered as in `commodity.nodes`. The links come first, then the lots, or through traffic's exit.
    """

    node_count: int
    tail: np.ndarray
    head: np.ndarray
    cost: np.ndarray
    onward: np.ndarray
    trips: np.ndarray  # by node
    # The best choice by node, once found. Choices on one graph may share it, as a start for each other.
    last_policy: list[np.ndarray] = field(default_factory=list, repr=False, compare=False)

    @classmethod
    def of(
        cls,
        network: Network,
        commodity: Commodity,
        link_cost: np.ndarray,
        try_cost: np.ndarray,
        success: np.ndarray,
    ) -> "Choices":
        """Return a commodity's choices at these costs.

        `link_cost` follows `commodity.links`; `try_cost` and `success` follow its lots.
        """
        count = len(commodity.nodes)
        number = np.full(len(network.nodes), -1)
        number[np.fromiter(map(network.position.__getitem__, commodity.nodes), int, count)] = np.arange(count)
        ends = [(network.lots[lot].entrance, onward) for lot, onward in commodity.after_failing.items()]
        if commodity.end is not None:
            ends.append((commodity.end, commodity.end))
            try_cost = np.zeros(1)
            success = np.ones(1)
        links = network.places_of(commodity.links)
        others = [network.position[node] for pair in ends for node in pair]
        tail = number[np.append(network.tails[links], np.array(others[::2], dtype=int))]
        head = number[np.append(network.heads[links], np.array(others[1::2], dtype=int))]
        trips = np.zeros(count + 1)  # the last place is for origins that are not among its nodes
        trips[number[[network.position[node] for node in commodity.trips]]] = list(commodity.trips.values())
        onward = np.concatenate([np.ones(len(link_cost)), 1 - success])
        return cls(count, tail, head, np.concatenate([link_cost, try_cost]), onward, trips[:-1])

    def part(self, kept: np.ndarray) -> "Choices":
        """Return the kept choices and their nodes. None may lead to a node without one."""
        has_choice = np.bincount(self.tail[kept], minlength=self.node_count) > 0
        number = np.cumsum(has_choice) - 1
        tail = number[self.tail[kept]]
        head = number[self.head[kept]]
        return Choices(int(has_choice.sum()), tail, head, self.cost[kept], self.onward[kept], self.trips[has_choice])

    def regret(self, cost_to_go: np.ndarray) -> np.ndarray:
        """Return each choice's reduced cost: what it costs above the best at its node."""
        return self.cost + self.onward * cost_to_go[self.head] - cost_to_go[self.tail]

    def least_costs(self) -> np.ndarray:
        """Return the least expected cost from each node, by policy iteration from the last policy or shortest paths."""
        policy = self.last_policy.pop() if self.last_policy else self._shortest_paths()
        for _ in range(10 * self.node_count + 10):
            cost_to_go = self._costs_under(policy)
            regret = self.regret(cost_to_go)
            best = cheapest_by(self.tail, regret)
            # Changing only where it gains keeps the policy out of loops that cost nothing.
            gains = regret[best] < -_IMPROVEMENT * (1 + np.abs(cost_to_go))
            if not gains.any() or cost_to_go.min() < _BOTTOMLESS:
                break
            policy = np.where(gains, best, policy)
        if not gains.any() and _BOTTOMLESS < cost_to_go.min() <= cost_to_go.max() < -_BOTTOMLESS:  # so it has no loop
            self.last_policy.append(policy)
        return cost_to_go

    def spread(self, tolerance: float) -> np.ndarray:
        """Return how often each choice is made, if drivers choose at random and shun regrets well above `tolerance`."""
        weights = (1 + np.maximum(self.regret(self.least_costs()), 0.0) / tolerance) ** -2
        shares = weights / np.bincount(self.tail, weights)[self.tail]
        visits = np.atleast_1d(spsolve(self._staying(np.arange(len(shares)), shares).T, self.trips))
        return np.maximum(visits[self.tail] * shares, 0.0)

    def _costs_under(self, policy: np.ndarray) -> np.ndarray:
        """Return each node's cost under a policy. Each pass looks twice as far ahead, until nobody is on the way."""
        cost = self.cost[policy]
        onward = self.onward[policy]
        ahead = self.head[policy]
        for _ in range(_DOUBLINGS):
            if onward.max() < _NOBODY:
                break
            cost = cost + onward * cost[ahead]
            onward = onward * onward[ahead]
            ahead = ahead[ahead]
        return cost

    def _staying(self, chosen: np.ndarray, shares: np.ndarray) -> sparse.csc_array:
        """Return I - P, for the chain that makes the `chosen` choices with these shares."""
        moves = (shares * self.onward[chosen], (self.tail[chosen], self.head[chosen]))
        return sparse.eye_array(self.node_count, format="csc") - sparse.csc_array(moves, (self.node_count,) * 2)

    def _shortest_paths(self) -> np.ndarray:
        """Return the best choice at each node if a lot, once chosen, were tried until it had a space."""
        done = self.node_count
        is_try = self.onward < 1
        head = np.where(is_try, done, self.head)
        cost = np.maximum(self.cost / np.where(is_try, 1 - self.onward, 1.0), 0.0)
        keys = self.tail * (done + 1) + head
        keys, group = np.unique(keys, return_inverse=True)
        cheapest = cheapest_by(group, cost)
        backwards = sparse.csr_array((cost[cheapest], (head[cheapest], self.tail[cheapest])), (done + 1,) * 2)
        _, successor = dijkstra(backwards, indices=done, return_predecessors=True)
        return cheapest[np.searchsorted(keys, np.arange(done) * (done + 1) + successor[:done])]


def cheapest_by(groups: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """Return the position of the cheapest member of each group. The groups are numbered without gaps."""
    least = np.full(groups.max() + 1, np.inf)
    first = np.full(groups.max() + 1, len(cost))
    np.fmin.at(least, groups, cost)
    candidates = np.flatnonzero(~(cost > least[groups]))
    np.minimum.at(first, groups[candidates], candidates)
    return first


def passing(size: int, tail: np.ndarray, head: np.ndarray, trips: np.ndarray) -> np.ndarray:
    """Return the cars that start at each node or reach it, on links that never fork.

    Each pass looks twice as far back.
    """
    ahead = np.full(size + 1, size)
    cars = np.append(trips, 0.0)
    ahead[tail] = head
    while ahead.min() < size:
        cars = cars + np.bincount(ahead, cars)
        ahead = ahead[ahead]
    return cars[:-1]
