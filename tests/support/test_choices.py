from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from parkopt.support.network.choices import Choices

NODES = 12


def ring(chance):
    """Streets both ways round a ring, some free of cost, and a lot on each street that goes forward."""
    here = np.arange(NODES)
    tail, head = np.tile(here, 3), np.concatenate([here + 1, here - 1, here + 1]) % NODES
    cost = np.append(chance.choice([0.0, 1.0, 3.0], 2 * NODES), chance.uniform(1, 30, NODES))
    return Choices(
        NODES, tail, head, cost, np.append(np.ones(2 * NODES), chance.uniform(0, 0.9, NODES)), np.ones(NODES)
    )


def by_value_iteration(choices):
    to_go = np.full(NODES, 1e4)  # from above, since from below a loop without cost would never park
    for _ in range(2000):
        to_go = (choices.cost + choices.onward * to_go[choices.head]).reshape(3, NODES).min(axis=0)
    return to_go


@pytest.mark.parametrize("seed", range(5))
def test_least_costs_do_not_depend_on_the_policy_that_they_start_from(seed):
    chance, shared = np.random.default_rng(seed), []
    for turn in range(6):
        choices = replace(ring(chance), last_policy=shared)
        assert choices.least_costs() == approx(by_value_iteration(choices))
        assert shared
        if turn == 2:  # a loop that pays its drivers must not be handed on
            assert replace(choices, cost=choices.cost - 5).least_costs().min() < -1e9
