"""Lengths of curb, from GeoJSON geometries in degrees."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from parkopt.support.network.geometry import flattening

SPACE_M = 6.0
METRES_A_SPACE = {"parallel": SPACE_M, "angled": 3.1, "diagonal": 3.1, "perpendicular": 2.5}
Line = list[list[float]]


def in_degrees(line: Sequence[Sequence[float]]) -> np.ndarray:
    """Return a line's longitudes and latitudes as an array, or raise ValueError."""
    try:
        points = np.array([point[:2] for point in line], dtype=float).reshape(len(line), 2)
    except (TypeError, ValueError):
        raise ValueError("the geometry's coordinates must be pairs of numbers") from None
    if not len(points) or not (np.abs(points) <= [180, 90]).all():
        raise ValueError("coordinates must be longitude, then latitude, in degrees")
    return points


def in_metres(line: Sequence[Sequence[float]]) -> np.ndarray:
    """Return a line's points in local metres east and north."""
    points = in_degrees(line)
    return flattening("EPSG:4326", points)(points)


def length_m(line: Sequence[Sequence[float]]) -> np.ndarray:
    """Return the length of each segment of a line."""
    return np.hypot(*np.diff(in_metres(line), axis=0).T)


def measure(geometry: dict[str, Any]) -> tuple[float, Line]:
    """Return the metres of curb in a geometry, and a line along them. A point has neither."""
    geometry = geometry.get("geometry") or geometry  # it may be wrapped in a feature
    if lacking := [name for name in ("type", "coordinates") if name not in geometry]:
        raise ValueError(f'the geometry has no "{lacking[0]}"')
    kind = str(geometry["type"]).casefold()
    coordinates = geometry["coordinates"]
    parts = coordinates if kind.startswith("multi") else [coordinates]
    if kind.endswith("linestring"):
        metres = float(sum(length_m(part).sum() for part in parts))
        return metres, in_degrees([point for part in parts for point in part]).tolist() if metres else []
    if kind.endswith("polygon"):
        metres = sum(_strip_length_m(part[0]) for part in parts)
        return metres, _long_axis([point for part in parts for point in part[0]]) if metres else []
    return 0.0, []


def _strip_length_m(ring: Line) -> float:
    """Return the length of the rectangle with the ring's perimeter and area.

    That holds round bends, and for any number of vertices.
    """
    east, north = in_metres([*ring, ring[0]]).T
    quarter = np.hypot(np.diff(east), np.diff(north)).sum() / 4
    area = abs(east[:-1] @ north[1:] - east[1:] @ north[:-1]) / 2
    return float(quarter + np.sqrt(max(quarter**2 - area, 0)))


def _long_axis(ring: Line) -> Line:
    """Return the two vertices that begin and end the longest run in the shape's main direction."""
    degrees = in_degrees(ring)
    points = in_metres(ring)
    sides = np.diff(points, axis=0)
    directions = sides / np.maximum(np.hypot(*sides.T), 1e-9)[:, None]
    _, axes = np.linalg.eigh(sides.T @ directions)
    projected = points @ axes[:, -1]  # on the principal axis
    near_end = 0.02 * np.ptp(projected)
    first = int(np.argmax(projected <= projected.min() + near_end))
    last = int(np.argmax(projected >= projected.max() - near_end))
    ends = sorted([first, last])
    return degrees[ends].tolist()
