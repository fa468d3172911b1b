"""A place written in one cell: as WKT, as GeoJSON, as WKB in hexadecimal, or as latitude and longitude."""

import json
import re
from typing import Any

import numpy as np

from parkopt.errors import needing_extra

_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"
_WKT = re.compile(r"(?:SRID=\d+;)?\s*(?:MULTI)?(?:POINT|LINESTRING|POLYGON|GEOMETRYCOLLECTION)\b", re.IGNORECASE)
_POINT = re.compile(rf"[(,]\s*({_NUMBER})\s+({_NUMBER})")
_PAIR = re.compile(r"[(\[]?\s*([-+]?\d{1,3}\.\d{3,})°?\s*[,;]\s*([-+]?\d{1,3}\.\d{3,})°?\s*[)\]]?")
_WKB = re.compile(r"0[01][0-9a-fA-F]{40,}")


def place_in(text: str) -> tuple[float, float] | None:
    """Return x and y of the middle of a shape's extent, or None if the cell holds no place.

    A bare pair of numbers is latitude and then longitude, as maps write it, unless the first cannot be a latitude.
    """
    if pair := _PAIR.fullmatch(text):
        first, second = map(float, pair.groups())
        return (first, second) if abs(first) > 90 else (second, first)
    try:
        points = np.array(_points(text), dtype=float).reshape(-1, 2)
    except (ValueError, TypeError, KeyError, IndexError, RecursionError):
        return None
    if not len(points) or not np.isfinite(points).all():
        return None
    x, y = (points.min(axis=0) + points.max(axis=0)) / 2
    return float(x), float(y)


def _points(text: str) -> Any:
    if _WKT.match(text):
        return _POINT.findall(text)
    if text.startswith("{"):
        return _geojson_points(json.loads(text))
    if _WKB.fullmatch(text):
        with needing_extra("city", "Reading shapes in WKB"):
            import shapely

        return shapely.get_coordinates(shapely.from_wkb(text, on_invalid="ignore"))
    return []


def _geojson_points(shape: Any) -> list[Any]:
    if isinstance(shape, dict):
        return _geojson_points(shape["coordinates"] if "coordinates" in shape else shape["geometries"])
    if shape and not isinstance(shape[0], list | dict):
        return [shape[:2]]
    return [point for part in shape for point in _geojson_points(part)]
