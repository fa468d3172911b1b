"""Car parks, with their capacity tagged or estimated."""

import numpy as np
import pandas as pd

from parkopt.cases.lines import line_text
from parkopt.errors import needing_extra
from parkopt.importers.osm import tags as osm
from parkopt.importers.osm.extract import Extract
from parkopt.support.network.geometry import flattening

with needing_extra("city", "Reading OpenStreetMap"):
    import shapely

_ON_STREET = ("street_side", "lane", "inline", "on_kerb", "half_on_kerb", "layby")
_M2_A_SPACE, _M2_A_STREET_SPACE = 28.0, 13.0  # with aisles, and without
_LEVELS = {"multi-storey": 3}
_SPACES_OF_A_POINT = {"underground": 150, "multi-storey": 300}


def table(found: Extract, notes: list[str]) -> pd.DataFrame:
    rows, closed = [], 0
    for name, (tags, outer, inner) in found.car_parks.items():
        points = np.array(
            [found.places[node] for outline in outer for node in dict.fromkeys(outline) if node in found.places]
        )
        if not len(points):
            continue
        if osm.is_closed(tags):
            closed += 1
            continue
        kind, spaces = tags.get("parking", ""), osm.count(tags.get("capacity"))
        source = "estimated" if spaces is None else "tagged"
        if spaces is None:
            area = _area_m2(found, outer, points) - _area_m2(found, inner, points)
            levels = (
                osm.count(tags.get("parking:levels")) or osm.count(tags.get("building:levels")) or _LEVELS.get(kind, 1)
            )
            each = _M2_A_STREET_SPACE if kind in _ON_STREET else _M2_A_SPACE
            spaces = max(round(area * levels / each), 1) if area > 0 else _SPACES_OF_A_POINT.get(kind, 20)
        lot_id = " ".join([*tags.get("name", "").split(), name])
        course = _long_axis(points) if kind in _ON_STREET else None
        rows.append((lot_id, tags.get("name"), *points.mean(axis=0), spaces, source, kind in _ON_STREET, course))
    parks = pd.DataFrame(rows, columns=["lot_id", "name", "x", "y", "spaces", "source", "on_street", "geometry"])
    if estimated := (parks["source"] == "estimated").sum():
        notes.append(
            f"Estimated the spaces of {estimated} of {len(parks)} car parks from area and levels, or by kind; "
            "see source in parking.csv"
        )
    notes += [f"Dropped {closed} private car parks"] if closed else []
    return parks


def _long_axis(points: np.ndarray) -> str | None:
    """The line along which a row of bays lies."""
    squeeze = np.array([np.cos(np.radians(points[0, 1])), 1.0])
    offsets = (points - (centre := points.mean(axis=0))) * squeeze
    axis = np.linalg.svd(offsets, full_matrices=False)[2][0]
    along = offsets @ axis
    return line_text(centre + np.outer([along.min(), along.max()], axis) / squeeze) if along.any() else None


def _area_m2(found: Extract, outlines: list[list[int]], around: np.ndarray) -> float:
    """Outlines may be rings, or pieces that form rings together."""
    flatten, known = (
        flattening("EPSG:4326", around),
        ([found.places[node] for node in nodes if node in found.places] for nodes in outlines),
    )
    lines = [shapely.LineString(flatten(np.array(points))) for points in known if len(points) > 1]
    return float(shapely.polygonize(shapely.get_parts(shapely.union_all(lines))).area) if lines else 0.0
