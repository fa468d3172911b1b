"""The passes over the network that day-to-day assignment makes. Arrays have a column per commodity."""

from typing import NamedTuple

import numpy as np

from parkopt.solvers.jit import roughly_compiled

_LARGEST_STEP = 0.3  # in the logarithm of a share
_TREND_WEIGHT = 5.0
_MEMORY = 0.95  # the weight of the past in the moving average `unrest`


class Graph(NamedTuple):
    """The choices of all commodities, as a graph in compressed sparse form.

    Choices are sorted by their tails, and those of node n begin at `first[n]`. `into` lists them by their heads.
    """

    first: np.ndarray
    tail: np.ndarray
    head: np.ndarray
    first_into: np.ndarray
    into: np.ndarray
    onward: np.ndarray  # the chance that a driver who makes the choice is still on the way


class DriverState(NamedTuple):
    """What the drivers do and expect. Each array has a column per commodity.

    Attributes:
        allowed: By choice: 1 if the commodity may make it, otherwise 0.
        cost: By choice: its own cost in minutes.
        share: By choice: the share of the cars at its node that make it.
        regret: By choice: its cost to the trip's end, less the mean of that over the cars at its node.
        cost_to_go: By node: the expected cost to the trip's end.
        visits: By node: the cars that pass.
        unrest: By node: a moving average of the daily change in `regret`.
    """

    allowed: np.ndarray
    cost: np.ndarray
    share: np.ndarray
    regret: np.ndarray
    cost_to_go: np.ndarray
    visits: np.ndarray
    unrest: np.ndarray


@roughly_compiled
def price(cost: np.ndarray, success: np.ndarray, stay: np.ndarray, parts: np.ndarray, rates: np.ndarray) -> None:
    """Fill `cost` with the generalised cost of each choice for each commodity.

    `parts` are each choice's minutes, money and fee per hour. `rates` are each commodity's minutes for a unit of the
    last two.
    """
    for choice in range(len(cost)):
        minutes = parts[0, choice]
        money = parts[1, choice]
        fee = parts[2, choice]
        row = cost[choice]
        own = stay[choice]
        chance = success[choice]
        per_money = rates[0]
        per_fee = rates[1]
        for k in range(len(row)):
            row[k] = minutes + money * per_money[k] + fee * per_fee[k] + chance * own[k]


@roughly_compiled
def look_ahead(graph: Graph, habits: DriverState, order: np.ndarray) -> None:
    """Update the costs to go by one Gauss-Seidel sweep, in the reverse of `order`."""
    total = np.empty_like(habits.cost_to_go[0])
    for node in order[::-1]:
        _expected_cost(graph, habits, node, total)
        row = habits.cost_to_go[node]
        for k in range(len(total)):
            row[k] = total[k]


@roughly_compiled
def _expected_cost(graph: Graph, habits: DriverState, node: int, total: np.ndarray) -> None:
    """Fill `total` with each commodity's expected cost from `node`, at the present shares."""
    total[:] = 0
    for choice in range(graph.first[node], graph.first[node + 1]):
        onward = graph.onward[choice]
        ahead = habits.cost_to_go[graph.head[choice]]
        share = habits.share[choice]
        cost = habits.cost[choice]
        for k in range(len(total)):
            total[k] += share[k] * (cost[k] + onward * ahead[k])


@roughly_compiled
def drive(graph: Graph, habits: DriverState, order: np.ndarray, trips: np.ndarray) -> None:
    """Update the cars that pass each node by one Gauss-Seidel sweep, in `order`."""
    total = np.empty_like(trips[0])
    for node in order:
        row = trips[node]
        for k in range(len(total)):
            total[k] = row[k]
        for choice in graph.into[graph.first_into[node] : graph.first_into[node + 1]]:
            onward = graph.onward[choice]
            share = habits.share[choice]
            before = habits.visits[graph.tail[choice]]
            if onward > 0:
                for k in range(len(total)):
                    total[k] += onward * share[k] * before[k]
        row = habits.visits[node]
        for k in range(len(total)):
            row[k] = total[k]


@roughly_compiled
def count(graph: Graph, habits: DriverState) -> np.ndarray:
    """Return the cars that make each choice."""
    cars = np.empty(len(graph.tail))
    for choice in range(len(cars)):
        total = np.float32(0)
        share = habits.share[choice]
        visits = habits.visits[graph.tail[choice]]
        for k in range(len(share)):
            total += share[k] * visits[k]
        cars[choice] = total
    return cars


@roughly_compiled
def adapt(graph: Graph, habits: DriverState, pace: np.float32, calm: np.float32, least_share: np.float32) -> None:
    """Move the shares towards the choices that cost less than the mean at their node.

    The trend of a choice's excess cost counts too, which damps swings. Steps are divided by how much those costs have
    been changing, plus `calm`, so a small excess that persists acts like a large one.
    """
    width = habits.share.shape[1]
    mean = np.empty(width, np.float32)
    change = np.empty(width, np.float32)
    total = np.empty(width, np.float32)
    one = np.float32(1)
    largest = np.float32(_LARGEST_STEP)
    trend_weight = np.float32(_TREND_WEIGHT)
    memory = np.float32(_MEMORY)
    for node in range(len(graph.first) - 1):
        choices = range(graph.first[node], graph.first[node + 1])
        unrest = habits.unrest[node]
        _expected_cost(graph, habits, node, mean)
        change[:] = 0
        total[:] = 1e-20
        for choice in choices:
            onward = graph.onward[choice]
            ahead = habits.cost_to_go[graph.head[choice]]
            share = habits.share[choice]
            cost = habits.cost[choice]
            before = habits.regret[choice]
            for k in range(width):
                change[k] += share[k] * abs(cost[k] + onward * ahead[k] - mean[k] - before[k])
        for k in range(width):
            unrest[k] = memory * unrest[k] + (one - memory) * change[k]
        for choice in choices:
            onward = graph.onward[choice]
            ahead = habits.cost_to_go[graph.head[choice]]
            allowed = habits.allowed[choice]
            share = habits.share[choice]
            cost = habits.cost[choice]
            before = habits.regret[choice]
            for k in range(width):
                excess = cost[k] + onward * ahead[k] - mean[k]
                predicted = excess + trend_weight * (excess - before[k])
                step = min(max(predicted * pace / (unrest[k] + calm), -largest), largest)
                before[k] = excess
                share[k] = max(share[k] * (one - step + step * step / np.float32(2)), least_share * allowed[k])
                total[k] += share[k]
        for choice in choices:
            share = habits.share[choice]
            for k in range(width):
                share[k] /= total[k]
