"""The passes over the network that day-to-day assignment makes. Arrays have a column per commodity."""

from typing import NamedTuple

import numpy as np

from parkopt.solvers.jit import roughly_compiled

_LARGEST_STEP, _LEAD, _MEMORY = 0.3, 5.0, 0.95


class Graph(NamedTuple):
    """Choices are sorted by their tails, and those of node n begin at `first[n]`. `into` lists them by their heads."""

    first: np.ndarray
    tail: np.ndarray
    head: np.ndarray
    first_into: np.ndarray
    into: np.ndarray
    onward: np.ndarray  # the chance that a driver who makes the choice is still on the way


class Habits(NamedTuple):
    allowed: np.ndarray  # by choice: 1 or 0
    cost: np.ndarray
    share: np.ndarray
    regret: np.ndarray
    cost_to_go: np.ndarray  # by node
    visits: np.ndarray
    unrest: np.ndarray  # how much the node's regrets have been changing


@roughly_compiled
def price(cost: np.ndarray, success: np.ndarray, stay: np.ndarray, parts: np.ndarray, rates: np.ndarray) -> None:
    """`parts` are each choice's minutes, money and fee per hour; `rates` are each commodity's minutes for those two."""
    for choice in range(len(cost)):
        minutes, money, fee = parts[0, choice], parts[1, choice], parts[2, choice]
        row, own, chance, per_money, per_fee = cost[choice], stay[choice], success[choice], rates[0], rates[1]
        for k in range(len(row)):
            row[k] = minutes + money * per_money[k] + fee * per_fee[k] + chance * own[k]


@roughly_compiled
def look_ahead(graph: Graph, habits: Habits, order: np.ndarray) -> None:
    total = np.empty_like(habits.cost_to_go[0])
    for node in order[::-1]:
        _expect(graph, habits, node, total)
        row = habits.cost_to_go[node]
        for k in range(len(total)):
            row[k] = total[k]


@roughly_compiled
def _expect(graph: Graph, habits: Habits, node: int, total: np.ndarray) -> None:
    total[:] = 0
    for choice in range(graph.first[node], graph.first[node + 1]):
        onward, ahead = graph.onward[choice], habits.cost_to_go[graph.head[choice]]
        share, cost = habits.share[choice], habits.cost[choice]
        for k in range(len(total)):
            total[k] += share[k] * (cost[k] + onward * ahead[k])


@roughly_compiled
def drive(graph: Graph, habits: Habits, order: np.ndarray, trips: np.ndarray) -> None:
    total = np.empty_like(trips[0])
    for node in order:
        row = trips[node]
        for k in range(len(total)):
            total[k] = row[k]
        for choice in graph.into[graph.first_into[node] : graph.first_into[node + 1]]:
            onward, share, before = graph.onward[choice], habits.share[choice], habits.visits[graph.tail[choice]]
            if onward > 0:
                for k in range(len(total)):
                    total[k] += onward * share[k] * before[k]
        row = habits.visits[node]
        for k in range(len(total)):
            row[k] = total[k]


@roughly_compiled
def count(graph: Graph, habits: Habits) -> np.ndarray:
    """The cars that make each choice."""
    cars = np.empty(len(graph.tail))
    for choice in range(len(cars)):
        total, share, visits = np.float32(0), habits.share[choice], habits.visits[graph.tail[choice]]
        for k in range(len(share)):
            total += share[k] * visits[k]
        cars[choice] = total
    return cars


@roughly_compiled
def adapt(graph: Graph, habits: Habits, pace: np.float32, calm: np.float32, least_share: np.float32) -> None:
    """Shares shrink with their regrets. The trend of a regret counts too, which damps swings.

    Steps are measured against the unrest at the node, so a small regret that persists acts like a large one.
    """
    width = habits.share.shape[1]
    mean, change, total = np.empty(width, np.float32), np.empty(width, np.float32), np.empty(width, np.float32)
    one, largest, lead, memory = np.float32(1), np.float32(_LARGEST_STEP), np.float32(_LEAD), np.float32(_MEMORY)
    for node in range(len(graph.first) - 1):
        choices, unrest = range(graph.first[node], graph.first[node + 1]), habits.unrest[node]
        _expect(graph, habits, node, mean)
        change[:] = 0
        total[:] = 1e-20
        for choice in choices:
            onward, ahead = graph.onward[choice], habits.cost_to_go[graph.head[choice]]
            share, cost, before = habits.share[choice], habits.cost[choice], habits.regret[choice]
            for k in range(width):
                change[k] += share[k] * abs(cost[k] + onward * ahead[k] - mean[k] - before[k])
        for k in range(width):
            unrest[k] = memory * unrest[k] + (one - memory) * change[k]
        for choice in choices:
            onward, ahead, allowed = graph.onward[choice], habits.cost_to_go[graph.head[choice]], habits.allowed[choice]
            share, cost, before = habits.share[choice], habits.cost[choice], habits.regret[choice]
            for k in range(width):
                regret = cost[k] + onward * ahead[k] - mean[k]
                step = min(max((regret + lead * (regret - before[k])) * pace / (unrest[k] + calm), -largest), largest)
                before[k] = regret
                share[k] = max(share[k] * (one - step + step * step / np.float32(2)), least_share * allowed[k])
                total[k] += share[k]
        for choice in choices:
            share = habits.share[choice]
            for k in range(width):
                share[k] /= total[k]
