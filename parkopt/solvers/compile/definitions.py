"""Equations that define their own variable, such as a total or a link's time, put right after a move."""

import numpy as np

from parkopt.solvers.compile.algebra import Algebra


def restored(
    algebra: Algebra,
    point: np.ndarray,
    defined: np.ndarray,
    depth: int = 1,
    domain: tuple[np.ndarray, np.ndarray] | None = None,
) -> np.ndarray:
    """Return the point after a Newton step for each `defined` variable on its own equation, kept within `domain`.

    `depth` is the length of the longest chain of definitions: 2 for a time that follows a total.
    """
    point = point.copy()
    for _ in range(depth):
        slope = algebra.own_slopes(point)[defined]
        correction = algebra.values(point)[defined] / np.where(slope == 0, np.nan, slope)
        point[defined] -= np.where(np.isfinite(correction), correction, 0.0)
        if domain is not None:
            point[defined] = point[defined].clip(domain[0][defined], domain[1][defined])
    return point
