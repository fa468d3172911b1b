"""For how much of each period a car is there, if it arrives as a period begins."""

from functools import cache
from math import inf

import numpy as np

from parkopt.support.dynamics.stays import Stay

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_LONGEST_MIN, _NEGLIGIBLE = 14 * 1440, 1e-7
LEAST_ALLOWED = 1e-3


def share_allowed(stay: Stay, limit_min: float) -> float:
    """Of the drivers, those whose stay is within the limit."""
    share = 1.0 if limit_min == inf else float(stay.share_within(limit_min))
    return share if share >= LEAST_ALLOWED else 0.0


@cache
def presence(stay: Stay, limit_min: float, period_min: int) -> np.ndarray:
    """Of those who are allowed, by period from their arrival on. It adds up to their mean stay in periods."""
    if not (allowed := share_allowed(stay, limit_min)):
        return np.zeros(0)
    edges = np.minimum(np.arange(0, _LONGEST_MIN + 1, period_min), limit_min)
    half_widths = np.diff(edges) / 2
    minutes = (edges[:-1] + half_widths)[:, None] + half_widths[:, None] * _NODES
    shares = (1 - stay.share_within(minutes) / allowed) @ _WEIGHTS * half_widths / period_min
    return shares[: max(np.count_nonzero(shares > _NEGLIGIBLE), 1)]
