"""Where to try next on a rugged objective: low on a surface through the points so far, and far from them."""

import numpy as np
from scipy.spatial.distance import cdist

_TRUST = 0.7  # in the surface, against 1 for it and the distance together


def most_promising(candidates: np.ndarray, points: np.ndarray, merits: np.ndarray) -> np.ndarray:
    """The surface is a cubic spline, as in Regis and Shoemaker (2007). Bad merits are capped, to keep it calm."""
    trend = np.column_stack([np.ones(len(points)), points])
    system = np.block([[cdist(points, points) ** 3, trend], [trend.T, np.zeros((trend.shape[1],) * 2)]])
    heights = np.append(np.minimum(merits, np.quantile(merits, 0.75)), np.zeros(trend.shape[1]))
    weights, distances = np.linalg.lstsq(system, heights, rcond=1e-12)[0], cdist(candidates, points)
    predicted = np.column_stack([distances**3, np.ones(len(candidates)), candidates]) @ weights
    return candidates[np.argmin(_TRUST * _scaled(predicted) - (1 - _TRUST) * _scaled(distances.min(axis=1)))]


def _scaled(numbers: np.ndarray) -> np.ndarray:
    return (numbers - numbers.min()) / (np.ptp(numbers) or 1.0)
