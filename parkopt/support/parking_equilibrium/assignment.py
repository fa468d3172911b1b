"""A first guess at the through traffic's routes, by the conjugate Frank-Wolfe method on the stock link times."""

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.csgraph import dijkstra

from parkopt.support.network.network import Commodity, Network

_STEPS, _GAP = 100, 1e-4


def assign(network: Network, groups: list[Commodity]) -> tuple[np.ndarray, np.ndarray]:
    """The cars by group and link, and the links' minutes. All groups weigh money alike here."""
    _, _, km, free_min, capacity, factor, power, toll = map(np.array, zip(*network.links.values(), strict=True))
    capacity = capacity * network.parameters.period_h
    if not groups:
        return np.zeros((0, len(km))), free_min
    charges = np.mean([group.minutes_per_money for group in groups]) * (toll + network.parameters.cost_per_km * km)

    def minutes(flow: np.ndarray) -> np.ndarray:
        return free_min * (1 + factor * (flow.clip(min=0.0) / capacity) ** power)

    trees = _Trees(network, groups)
    cars = target = trees.load(free_min + charges)
    for _ in range(_STEPS):
        flow = cars.sum(axis=0)
        cost = minutes(flow) + charges
        fresh = trees.load(cost)
        towards_fresh, towards_target = fresh.sum(axis=0) - flow, target.sum(axis=0) - flow
        if -towards_fresh @ cost <= _GAP * (flow @ cost):
            break
        bent = (minutes(flow + 1e-3) - minutes(flow)) * towards_target
        kept = np.clip(bent @ towards_fresh / (bent @ (towards_fresh - towards_target) or np.inf), 0.0, 0.95)
        target, move = kept * target + (1 - kept) * fresh, kept * towards_target + (1 - kept) * towards_fresh

        def slope(length: float, flow: np.ndarray = flow, move: np.ndarray = move) -> float:
            return (minutes(flow + length * move) + charges) @ move

        length = 0.0 if slope(0) >= 0 else 1.0 if slope(1) <= 0 else brentq(slope, 0, 1, xtol=1e-6)
        cars = cars + length * (target - cars)
    return cars, minutes(cars.sum(axis=0))


class _Trees:
    def __init__(self, network: Network, groups: list[Commodity]) -> None:
        self.network, self.size = network, len(network.nodes)
        self.ends = [network.position[str(group.end)] for group in groups]
        self.trips = np.zeros((len(groups), self.size))
        for row, group in zip(self.trips, groups, strict=True):
            row[[network.position[origin] for origin in group.trips]] = list(group.trips.values())

    def load(self, cost: np.ndarray) -> np.ndarray:
        """Every trip on a cheapest route."""
        tails, heads, size = self.network.tails, self.network.heads, self.size
        by_cost = np.argsort(cost)
        links = by_cost[np.unique((tails * size + heads)[by_cost], return_index=True)[1]]  # the best of parallel ones
        backwards = sparse.csr_array((cost[links].clip(min=0.0), (heads[links], tails[links])), (size, size))
        successor = dijkstra(backwards, indices=self.ends, return_predecessors=True)[1]

        # Each pass adds the cars that start twice as far upstream.
        gone = successor.size
        ahead = np.append(np.where(successor < 0, gone, successor + size * np.arange(len(self.ends))[:, None]), gone)
        passing = np.append(self.trips, 0.0)
        while ahead.min() < gone:
            passing, ahead = passing + np.bincount(ahead, passing), ahead[ahead]
        cars = passing[:-1].reshape(successor.shape)[:, tails] * (successor[:, tails] == heads)
        cars[:, np.setdiff1d(np.arange(len(tails)), links)] = 0.0
        return cars
