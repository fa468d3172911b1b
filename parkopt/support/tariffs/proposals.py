"""Surrogate optimisation: where to try next on a rugged objective."""

import numpy as np
from scipy.spatial.distance import cdist

_SURROGATE_WEIGHT = 0.7  # the rest goes to the distance from the points tried


def most_promising(candidates: np.ndarray, points: np.ndarray, merits: np.ndarray) -> np.ndarray:
    """Return the candidate that lies low on a surrogate through the points so far, and far from them.

    The surrogate is a cubic spline, as in Regis and Shoemaker (2007). Bad merits are capped, so that it does not swing.
    """
    trend = np.column_stack([np.ones(len(points)), points])
    system = np.block([[cdist(points, points) ** 3, trend], [trend.T, np.zeros((trend.shape[1],) * 2)]])
    heights = np.append(np.minimum(merits, np.quantile(merits, 0.75)), np.zeros(trend.shape[1]))
    weights = np.linalg.lstsq(system, heights, rcond=1e-12)[0]
    distances = cdist(candidates, points)
    predicted = np.column_stack([distances**3, np.ones(len(candidates)), candidates]) @ weights
    return candidates[
        np.argmin(_SURROGATE_WEIGHT * _scaled(predicted) - (1 - _SURROGATE_WEIGHT) * _scaled(distances.min(axis=1)))
    ]


def _scaled(numbers: np.ndarray) -> np.ndarray:
    return (numbers - numbers.min()) / (np.ptp(numbers) or 1.0)
