"""For how much of each period a car is there, if it arrives as a period begins."""

from functools import cache
from math import inf

import numpy as np

from parkopt.support.dynamics.stays import Stay

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_LONGEST_MIN = 14 * 1440  # beyond which a stay is cut off
_NEGLIGIBLE = 1e-7  # a presence below this ends the series
LEAST_ALLOWED = 1e-3  # a smaller share within a time limit counts as none


def share_allowed(stay: Stay, limit_min: float) -> float:
    """Return the share of drivers whose stay is within the limit."""
    share = 1.0 if limit_min == inf else float(stay.share_within(limit_min))
    return share if share >= LEAST_ALLOWED else 0.0


@cache
def presence(stay: Stay, limit_min: float, period_min: int) -> np.ndarray:
    """Return the share of each period from arrival on for which a car within the limit is there.

    The shares add up to those cars' mean stay in periods.
    """
    allowed = share_allowed(stay, limit_min)
    if not allowed:
        return np.zeros(0)
    edges = np.minimum(np.arange(0, _LONGEST_MIN + 1, period_min), limit_min)
    half_widths = np.diff(edges) / 2
    minutes = (edges[:-1] + half_widths)[:, None] + half_widths[:, None] * _NODES
    shares = (1 - stay.share_within(minutes) / allowed) @ _WEIGHTS * half_widths / period_min
    return shares[: max(np.count_nonzero(shares > _NEGLIGIBLE), 1)]
