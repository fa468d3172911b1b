"""Dial's Algorithm B (2006), compiled by Numba. A bush is a set of links without loops that leads to one destination.

Within each bush, cars move from the dearest route in use to the cheapest, until both cost the same.
"""

from typing import NamedTuple

import numpy as np

from parkopt.solvers.jit import compiled

_LEAST_CARS, _TIE = 1e-11, 1e-14


class Streets(NamedTuple):
    """Links are sorted by their tails, and those of node n begin at `first[n]`. Time is free + rise * flow ** power."""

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
    """`order` lists its nodes from the destination outwards, and `links` its links in the order of their tails."""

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
def _add(streets: Streets, link: int, cars: float) -> None:
    streets.flow[link] += cars
    flow = max(streets.flow[link], 1e-9)
    delay = streets.rise[link] * flow ** streets.power[link]
    streets.minutes[link], streets.slope[link] = streets.free_min[link] + delay, streets.power[link] * delay / flow


@compiled
def _label(streets: Streets, bush: Bush, labels: Labels, least_cars: float) -> None:
    """The dearest routes take only links with at least `least_cars`."""
    least, most, cheapest, dearest, rank = labels
    for place in range(len(bush.order)):
        node = bush.order[place]
        least[node], most[node], cheapest[node], dearest[node], rank[node] = np.inf, -np.inf, -1, -1, place
    least[bush.order[0]] = most[bush.order[0]] = 0.0
    for link in bush.links:
        tail, head = streets.tail[link], streets.head[link]
        cost = streets.minutes[link] + bush.minutes_per_money * streets.money[link]
        if cost + least[head] < least[tail]:
            least[tail], cheapest[tail] = cost + least[head], link
        if bush.cars[link] >= least_cars and cost + most[head] > most[tail]:
            most[tail], dearest[tail] = cost + most[head], link


@compiled
def load(streets: Streets, bush: Bush, labels: Labels) -> None:
    """Send the trips through the bush in its present shares, which also clears what rounding has left."""
    _label(streets, bush, labels, 0.0)
    passing, leaving = bush.trips.copy(), np.zeros(len(bush.trips))
    for link in bush.links:
        if bush.cars[link] >= _LEAST_CARS:
            leaving[streets.tail[link]] += bush.cars[link]
    for link in bush.links[::-1]:
        tail, before = streets.tail[link], bush.cars[link]
        if leaving[tail] > 0:
            cars = passing[tail] * before / leaving[tail] if before >= _LEAST_CARS else 0.0
        else:
            cars = passing[tail] if link == labels.cheapest[tail] else 0.0
        passing[streets.head[link]] += cars
        if cars != before:
            bush.cars[link] = cars
            _add(streets, link, cars - before)


@compiled
def improved(streets: Streets, bush: Bush, labels: Labels, allowed: np.ndarray) -> np.ndarray:
    """A mask of its links, less the unused ones and with short cuts. They shorten a dearest route, so form no loop."""
    _label(streets, bush, labels, 0.0)
    inside = np.zeros(len(allowed), dtype=np.bool_)
    for link in bush.links:
        inside[link] = bush.cars[link] > 0 or labels.cheapest[streets.tail[link]] == link
    _label(streets, Bush(bush[0], bush.trips, bush.cars, bush.order, bush.links[inside[bush.links]]), labels, 0.0)
    for link in range(len(allowed)):
        if allowed[link] and not inside[link]:
            cost = max(streets.minutes[link] + bush.minutes_per_money * streets.money[link], 0.0)
            inside[link] = cost + labels.most[streets.head[link]] < labels.most[streets.tail[link]] * (1 - _TIE)
    return inside


@compiled
def arranged(streets: Streets, inside: np.ndarray, end: int) -> tuple[np.ndarray, np.ndarray]:
    """The `order` and the `links` of a bush."""
    waiting = np.zeros(len(streets.first) - 1, dtype=np.int32)
    links = np.empty(inside.sum(), dtype=np.int32)
    for link in range(len(inside)):
        waiting[streets.head[link]] += inside[link]
    order, count, done, placed = np.empty(len(waiting), dtype=np.int32), 0, 0, 0
    for node in range(len(waiting)):
        if waiting[node] == 0 and (node == end or inside[streets.first[node] : streets.first[node + 1]].any()):
            order[count], count = node, count + 1
    while done < count:
        node, done = order[done], done + 1
        for link in range(streets.first[node], streets.first[node + 1]):
            if inside[link]:
                links[placed], placed, head = link, placed + 1, streets.head[link]
                waiting[head] -= 1
                if waiting[head] == 0:
                    order[count], count = head, count + 1
    return order[:count][::-1].copy(), links[::-1].copy()


@compiled
def balance(streets: Streets, bush: Bush, labels: Labels) -> float:
    """One Newton step at each fork, the furthest first. Returns what its cars spent above its cheapest routes."""
    _label(streets, bush, labels, _LEAST_CARS)
    excess = 0.0
    for link in bush.links:
        cost = streets.minutes[link] + bush.minutes_per_money * streets.money[link]
        excess += bush.cars[link] * (cost + labels.least[streets.head[link]] - labels.least[streets.tail[link]])
    for fork in bush.order[::-1]:
        if labels.dearest[fork] >= 0 and labels.dearest[fork] != labels.cheapest[fork]:
            _shift(streets, bush, labels, fork)
    return excess


@compiled
def _shift(streets: Streets, bush: Bush, labels: Labels, fork: int) -> None:
    cheap = dear = fork
    saving, slope, movable = 0.0, 0.0, np.inf
    while cheap != dear or cheap == fork:
        if labels.rank[dear] >= labels.rank[cheap]:
            link, sign = labels.dearest[dear], 1.0
            dear, movable = streets.head[link], min(movable, bush.cars[link])
        else:
            link, sign = labels.cheapest[cheap], -1.0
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
            _add(streets, link, change)
            node = streets.head[link]
