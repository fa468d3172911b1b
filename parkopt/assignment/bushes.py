"""Dial's Algorithm B (2006), compiled by Numba. A bush is a set of links without loops that leads to one destination.

Within each bush, cars move from the dearest route in use to the cheapest, until both cost the same.
"""

from typing import NamedTuple

import numpy as np

from parkopt.solvers.jit import compiled

_LEAST_CARS = 1e-11
_TIE = 1e-14


class Streets(NamedTuple):
    """The network's links as arrays, with their present flows and times.

    Links are sorted by their tails, and those of node n begin at `first[n]`.
    A link's time is `free_min + rise * flow ** power`.
    """

    first: np.ndarray
    tail: np.ndarray
    head: np.ndarray
    free_min: np.ndarray
    rise: np.ndarray
    power: np.ndarray
    money: np.ndarray
    flow: np.ndarray
    minutes: np.ndarray
    slope: np.ndarray


class Bush(NamedTuple):
    """One commodity's acyclic subnetwork, with its trips by node and its cars by link.

    `order` lists its nodes from the destination outwards, and `links` its links in the order of their tails.
    """

    minutes_per_money: float
    trips: np.ndarray
    cars: np.ndarray
    order: np.ndarray
    links: np.ndarray


class Labels(NamedTuple):
    """By node: the cost of the cheapest route and of the dearest, the first link of each, and the place in `order`."""

    least: np.ndarray
    most: np.ndarray
    cheapest: np.ndarray
    dearest: np.ndarray
    rank: np.ndarray


@compiled
def _add_flow(streets: Streets, link: int, cars: float) -> None:
    streets.flow[link] += cars
    flow = max(streets.flow[link], 1e-9)
    delay = streets.rise[link] * flow ** streets.power[link]
    streets.minutes[link] = streets.free_min[link] + delay
    streets.slope[link] = streets.power[link] * delay / flow


@compiled
def _set_labels(streets: Streets, bush: Bush, labels: Labels, least_cars: float) -> None:
    """Find the cheapest and the dearest route from each node; the latter on links with at least `least_cars`."""
    least, most, cheapest, dearest, rank = labels
    for place in range(len(bush.order)):
        node = bush.order[place]
        least[node] = np.inf
        most[node] = -np.inf
        cheapest[node] = -1
        dearest[node] = -1
        rank[node] = place
    least[bush.order[0]] = most[bush.order[0]] = 0.0
    for link in bush.links:
        tail = streets.tail[link]
        head = streets.head[link]
        cost = streets.minutes[link] + bush.minutes_per_money * streets.money[link]
        if cost + least[head] < least[tail]:
            least[tail] = cost + least[head]
            cheapest[tail] = link
        if bush.cars[link] >= least_cars and cost + most[head] > most[tail]:
            most[tail] = cost + most[head]
            dearest[tail] = link


@compiled
def load(streets: Streets, bush: Bush, labels: Labels) -> None:
    """Send the trips through the bush in its present shares, which also clears what rounding has left."""
    _set_labels(streets, bush, labels, 0.0)
    passing = bush.trips.copy()
    leaving = np.zeros(len(bush.trips))
    for link in bush.links:
        if bush.cars[link] >= _LEAST_CARS:
            leaving[streets.tail[link]] += bush.cars[link]
    for link in bush.links[::-1]:
        tail = streets.tail[link]
        before = bush.cars[link]
        if leaving[tail] > 0:
            cars = passing[tail] * before / leaving[tail] if before >= _LEAST_CARS else 0.0
        else:
            cars = passing[tail] if link == labels.cheapest[tail] else 0.0
        passing[streets.head[link]] += cars
        if cars != before:
            bush.cars[link] = cars
            _add_flow(streets, link, cars - before)


@compiled
def improved(streets: Streets, bush: Bush, labels: Labels, allowed: np.ndarray) -> np.ndarray:
    """Return a mask of the bush's links after dropping the unused ones and adding short cuts.

    A short cut shortens a dearest route, so it forms no loop.
    """
    _set_labels(streets, bush, labels, 0.0)
    inside = np.zeros(len(allowed), dtype=np.bool_)
    for link in bush.links:
        inside[link] = bush.cars[link] > 0 or labels.cheapest[streets.tail[link]] == link
    kept = Bush(bush.minutes_per_money, bush.trips, bush.cars, bush.order, bush.links[inside[bush.links]])
    _set_labels(streets, kept, labels, 0.0)
    for link in range(len(allowed)):
        if allowed[link] and not inside[link]:
            cost = max(streets.minutes[link] + bush.minutes_per_money * streets.money[link], 0.0)
            inside[link] = cost + labels.most[streets.head[link]] < labels.most[streets.tail[link]] * (1 - _TIE)
    return inside


@compiled
def arranged(streets: Streets, inside: np.ndarray, end: int) -> tuple[np.ndarray, np.ndarray]:
    """Sort the links in the mask `inside` topologically. Return the `order` and the `links` of their `Bush`."""
    in_degree = np.zeros(len(streets.first) - 1, dtype=np.int32)
    links = np.empty(inside.sum(), dtype=np.int32)
    for link in range(len(inside)):
        in_degree[streets.head[link]] += inside[link]
    order = np.empty(len(in_degree), dtype=np.int32)
    count = 0
    done = 0
    placed = 0
    for node in range(len(in_degree)):
        if in_degree[node] == 0 and (node == end or inside[streets.first[node] : streets.first[node + 1]].any()):
            order[count] = node
            count += 1
    while done < count:
        node = order[done]
        done += 1
        for link in range(streets.first[node], streets.first[node + 1]):
            if inside[link]:
                links[placed] = link
                placed += 1
                head = streets.head[link]
                in_degree[head] -= 1
                if in_degree[head] == 0:
                    order[count] = head
                    count += 1
    return order[:count][::-1].copy(), links[::-1].copy()


@compiled
def balance(streets: Streets, bush: Bush, labels: Labels) -> float:
    """Shift flow by one Newton step at each fork, the furthest first.

    Return the excess cost before the shifts: what the bush's cars spent above its cheapest routes.
    """
    _set_labels(streets, bush, labels, _LEAST_CARS)
    excess = 0.0
    for link in bush.links:
        cost = streets.minutes[link] + bush.minutes_per_money * streets.money[link]
        excess += bush.cars[link] * (cost + labels.least[streets.head[link]] - labels.least[streets.tail[link]])
    for fork in bush.order[::-1]:
        if labels.dearest[fork] >= 0 and labels.dearest[fork] != labels.cheapest[fork]:
            _shift_flow(streets, bush, labels, fork)
    return excess


@compiled
def _shift_flow(streets: Streets, bush: Bush, labels: Labels, fork: int) -> None:
    """Move cars from the dearest route out of `fork` to the cheapest, as far as the node where the two meet."""
    cheap = dear = fork
    saving = 0.0
    slope = 0.0
    movable = np.inf
    while cheap != dear or cheap == fork:
        if labels.rank[dear] >= labels.rank[cheap]:
            link = labels.dearest[dear]
            sign = 1.0
            dear = streets.head[link]
            movable = min(movable, bush.cars[link])
        else:
            link = labels.cheapest[cheap]
            sign = -1.0
            cheap = streets.head[link]
        saving += sign * (streets.minutes[link] + bush.minutes_per_money * streets.money[link])
        slope += streets.slope[link]
    if saving <= 0 or movable <= 0:
        return
    cars = min(movable, saving / slope) if slope > 0 else movable
    for route, change in ((labels.dearest, -cars), (labels.cheapest, cars)):
        node = fork
        while node != cheap:
            link = route[node]
            bush.cars[link] += change
            _add_flow(streets, link, change)
            node = streets.head[link]
