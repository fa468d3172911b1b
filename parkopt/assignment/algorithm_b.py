"""A first guess at the through traffic's routes, by Dial's Algorithm B (2006)."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from parkopt.assignment.travel_times import TravelTimes
from parkopt.solvers import deadline
from parkopt.support.network.choices import cheapest_by
from parkopt.support.network.network import Commodity, Network

if TYPE_CHECKING:
    from parkopt.assignment.bushes import Streets

_ROUNDS = 60
_PASSES = 20
_REBALANCED_ABOVE = 0.1  # share of the mean excess cost; bushes below it sit out the extra passes
ROUGH = 1e-5  # relative gap
CLOSE = 1e-13  # relative gap
_SAME_TIME = 1e-12
_LEAST_FLOW = 1e-6


def assign(
    network: Network, groups: list[Commodity], gap: float = ROUGH, times: TravelTimes | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the cars by group and link, and the links' minutes.

    The compiled loops know only the time function of links.csv. With a model's `times`, that function is bent in each
    round to touch the model's at the present flows.
    """
    if not groups:
        return np.zeros((0, len(network.links))), np.array(list(network.free_flow_min.values()))
    from parkopt.assignment import bushes

    by_tail = np.argsort(network.tails, kind="stable")
    size = len(network.nodes)
    columns = np.array([link[2:] for link in network.links.values()], dtype=float)[by_tail]
    km, free_min, capacity, factor, power, toll = columns.T.copy()
    tails = network.tails[by_tail]
    heads = network.heads[by_tail]
    count = len(by_tail)
    rise = free_min * factor / (capacity * network.parameters.period_h) ** power
    money = toll + network.parameters.cost_per_km * km
    first = np.searchsorted(tails, np.arange(size + 1))
    streets = bushes.Streets(
        first, tails, heads, free_min, rise, power, money, np.zeros(count), free_min.copy(), np.zeros(count)
    )
    labels = bushes.Labels(np.zeros(size), np.zeros(size), *np.zeros((3, size), dtype=np.int64))

    cars = np.zeros((len(groups), count))
    allowed = np.zeros((len(groups), count), dtype=bool)
    forest = []
    place = np.argsort(by_tail)
    for group, own_cars, own_links in zip(groups, cars, allowed, strict=True):
        own_links[place[network.places_of(group.links)]] = True
        trips = np.zeros(size)
        end = network.position[str(group.end)]
        trips[[network.position[origin] for origin in group.trips]] = list(group.trips.values())
        cost = streets.minutes + group.minutes_per_money * money
        tree = _shortest_path_tree(tails, heads, own_links, cost, end, size)
        forest.append(bushes.Bush(group.minutes_per_money, trips, own_cars, *bushes.arranged(streets, tree, end)))
        bushes.load(streets, forest[-1], labels)

    for _ in range(_ROUNDS):
        if not deadline.seconds_left():
            break
        if times is not None:
            _fit_time_functions(times, streets, by_tail)
        excess = np.zeros(len(forest))
        for number, bush in enumerate(forest):
            bushes.load(streets, bush, labels)
            inside = bushes.improved(streets, bush, labels, allowed[number])
            order, links = bushes.arranged(streets, inside, bush.order[0])
            forest[number] = bush._replace(order=order, links=links)
            excess[number] = bushes.balance(streets, forest[number], labels)
        if excess.sum() <= gap * (streets.flow @ streets.minutes):
            break
        least = _REBALANCED_ABOVE * excess.mean()
        for _ in range(_PASSES):
            for number in np.flatnonzero(excess > least).tolist():
                excess[number] = bushes.balance(streets, forest[number], labels)
    return cars[:, place], streets.minutes[place]


def _fit_time_functions(times: TravelTimes, streets: "Streets", by_tail: np.ndarray) -> None:
    """Refit each link's time function that differs from the model's, to match its value and slope at this flow."""
    flow = np.empty(len(by_tail))
    flow[by_tail] = streets.flow.clip(min=0.0)
    minutes = times.at(flow)[by_tail]
    is_off = ~np.isclose(minutes, streets.minutes, rtol=_SAME_TIME, atol=_SAME_TIME)
    slope = times.slopes(flow)[by_tail][is_off]
    cars = streets.flow[is_off].clip(min=_LEAST_FLOW)
    power = np.where(cars > _LEAST_FLOW, streets.power[is_off].clip(min=1.0), 1.0)
    streets.power[is_off] = power
    streets.rise[is_off] = slope * cars / power / cars**power
    streets.free_min[is_off] = minutes[is_off] - slope * cars / power
    streets.minutes[is_off] = minutes[is_off]
    streets.slope[is_off] = slope


def _shortest_path_tree(
    tails: np.ndarray, heads: np.ndarray, allowed: np.ndarray, cost: np.ndarray, end: int, size: int
) -> np.ndarray:
    """Return a mask of the links on cheapest routes to `end`."""
    links = np.flatnonzero(allowed)
    tree = np.zeros(len(allowed), dtype=bool)
    if len(links):
        links = links[cheapest_by(np.unique((tails * size + heads)[links], return_inverse=True)[1], cost[links])]
        backwards = sparse.csr_array((cost[links].clip(min=0.0), (heads[links], tails[links])), (size, size))
        tree[links] = dijkstra(backwards, indices=end, return_predecessors=True)[1][tails[links]] == heads[links]
    return tree
