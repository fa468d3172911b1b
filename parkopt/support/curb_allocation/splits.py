"""Splits of a whole number of spaces, and moves between them."""

from itertools import chain, combinations, count, permutations
from math import comb

import numpy as np


def split_count(total: int, parts: int) -> int:
    """Return the number of ways to split `total` into `parts` whole numbers."""
    return comb(total + parts - 1, parts - 1)


def all_splits(total: int, parts: int) -> np.ndarray:
    """Return every split of `total` into `parts` whole numbers, a row each, by stars and bars."""
    bars = np.fromiter(chain.from_iterable(combinations(range(total + parts - 1), parts - 1)), dtype=int)
    edges = np.pad(
        bars.reshape(split_count(total, parts), parts - 1), ((0, 0), (1, 1)), constant_values=(-1, total + parts - 1)
    )
    return np.diff(edges) - 1


def rounded(splits: np.ndarray, total: int) -> np.ndarray:
    """Return the nearest whole splits of `total`, along the last axis."""
    cumulative = np.cumsum(np.maximum(splits, 0) + 1e-12, axis=-1)
    return np.diff(np.round(cumulative / cumulative[..., -1:] * total), prepend=0)


def lattice(total: int, parts: int, most: int) -> np.ndarray:
    """Return an even spread of at most `most` splits; all of them if they are that few."""
    coarse = next(steps for steps in count(total, -1) if split_count(steps, parts) <= most)
    return rounded(all_splits(coarse, parts), total)


def transfers(parts: int, radius: int, sizes: tuple[int, ...]) -> np.ndarray:
    """Return changes that keep the total: every small one, and larger ones between two uses."""
    radius = next(r for r in count(radius, -1) if split_count(r * parts, parts) <= 300)
    unit = np.eye(parts, dtype=int)
    pairs = [size * (unit[gains] - unit[loses]) for gains, loses in permutations(range(parts), 2) for size in sizes]
    return np.vstack([all_splits(radius * parts, parts) - radius, *pairs])
