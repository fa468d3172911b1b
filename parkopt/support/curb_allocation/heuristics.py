"""The two greedy heuristics of Yu (2019), as baselines."""

from collections.abc import Callable

import numpy as np

from parkopt.support.curb_allocation.splits import all_splits
from parkopt.support.dynamics.region import whole_multiple
from parkopt.support.dynamics.search import Policy, PolicyEvaluator


def greedy(
    judge: PolicyEvaluator,
    epochs: int,
    uses: int,
    total: int,
    *,
    dynamic: bool,
    curvature: bool,
    budget: Callable[[int], tuple[np.ndarray, float]] | None = None,
    start: int = 0,
) -> Policy:
    """Return the allocation that results if spaces pass one at a time from the use `start` to the one that gains most.

    CSAH1 stays with that use while it gains; CSAH2 (`curvature`) only while its gains grow. Epochs are taken in turn,
    each as if it lasted to the end. `budget` gives an epoch's room by use and in all, if that is not one each and
    `total`; a move then passes on the least room that makes whole spaces.
    """
    allocation = np.zeros((epochs, uses))
    for epoch in range(epochs if dynamic else 1):
        room, most = budget(epoch) if budget else (np.ones(uses), total)
        moves = np.zeros((uses - 1, uses))
        for use, move in zip(np.delete(np.arange(uses), start).tolist(), moves, strict=True):
            move[use], move[start] = np.multiply(whole_multiple(room[[start, use]]), (1, -1))
        # Simulating these together costs little more than one.
        ahead = all_splits(16 if uses <= 3 else 3, uses)[:, 1:] @ moves

        def policies(splits: np.ndarray, first: int = epoch) -> np.ndarray:
            whole = np.repeat(allocation[None], len(splits), axis=0)
            whole[:, first:] = splits[:, None]
            return whole.reshape(len(splits), -1)

        def evaluate(split: np.ndarray, ahead: np.ndarray = ahead) -> np.ndarray:
            if split[start] < 0:
                return np.array([np.inf, np.inf])
            policy = tuple(policies(split[None])[0].tolist())
            if policy not in judge.seen:
                judge.simulate(policies((split + ahead)[split[start] + ahead[:, start] >= 0]))
            return np.array(judge.evaluate(policy))

        def gain(split: np.ndarray, move: np.ndarray) -> tuple[float, ...]:
            return tuple(evaluate(split) - evaluate(split + move))  # towards the limits first

        split = np.floor(most / room[start] + 1e-9) * np.eye(uses)[start]
        split[room.argmin()] += np.floor(most - room @ split + 1e-9)
        evaluate(split)
        while len(moves):
            move = max(moves, key=lambda move: gain(split, move))
            last = gain(split, move)
            if not last > (0, 0):
                break
            split = split + move
            following = gain(split, move)
            while following > (0, 0) and (not curvature or following >= last):
                split = split + move
                last = following
                following = gain(split, move)
        allocation[epoch:] = split
    return tuple(allocation.ravel().tolist())
