"""Zones as areas: the ground that is nearest to a zone's lots, and not far from them."""

from collections import defaultdict
from typing import Any

import numpy as np
from scipy.spatial import KDTree, Voronoi

_AROUND = np.exp(2j * np.pi * np.arange(16) / 16)
_MOST_ZONES = 80


def zone_areas(points: np.ndarray, zones: list[str]) -> list[dict[str, Any]]:
    """Return each zone's rings, to be filled by the even-odd rule, and a place for its name."""
    points, first = np.unique(points.round(1), axis=0, return_index=True)
    names, zone_of = np.unique(np.array(zones, dtype=object)[first], return_inverse=True)
    if not 0 < len(names) <= min(_MOST_ZONES, len(zones) / 2):
        return []
    lots = KDTree(points)
    reach = max(np.quantile(lots.query(points, min(4, len(points)))[0], 0.8), 20.0) * 1.3
    fence = (points[:, None] + reach * np.column_stack([_AROUND.real, _AROUND.imag])).reshape(-1, 2)
    fence = fence[lots.query(fence)[0] > 0.999 * reach]
    cells = Voronoi(np.vstack([points, fence]), qhull_options="Qbb QJ")
    owner = np.append(zone_of, np.full(len(fence), -1))
    borders = defaultdict(list)
    for (one, other), ridge in zip(owner[cells.ridge_points].tolist(), cells.ridge_vertices, strict=True):
        if one != other:
            borders[one].append(ridge)
            borders[other].append(ridge)
    # A zone's name goes where it is furthest from any other ground.
    areas = []
    for number, name in enumerate(names):
        own = points[zone_of == number]
        rings = [cells.vertices[ring] for ring in _rings(borders[number])]
        inmost = own[KDTree(np.vstack(rings)).query(own)[0].argmax()]
        areas.append({"name": name, "rings": [ring.round(1).tolist() for ring in rings], "at": inmost.tolist()})
    return areas


def _rings(edges: list[list[int]]) -> list[list[int]]:
    left = defaultdict(list)
    rings = []
    for one, other in edges:
        left[one].append(other)
        left[other].append(one)
    for corner in list(left):
        ring = [corner]
        while left[ring[-1]]:
            ring.append(left[ring[-1]].pop())
            left[ring[-1]].remove(ring[-2])
        if len(ring) > 1:
            rings.append(ring)
    return rings
