"""Water, parks and buildings around the streets, for maps."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from parkopt.cases.lines import parse_line
from parkopt.errors import needing_extra
from parkopt.importers.osm.extract import faults_named, opened
from parkopt.support.network.geometry import flattening

with needing_extra("city", "Reading OpenStreetMap"):
    import osmium
    import shapely

_KINDS = {
    "natural": dict.fromkeys(("water", "coastline"), "water") | {"wood": "park"},
    "waterway": dict.fromkeys(("river", "canal", "riverbank", "dock"), "water"),
    "landuse": dict.fromkeys(("reservoir", "basin"), "water")
    | dict.fromkeys(("forest", "recreation_ground", "village_green", "cemetery"), "park"),
    "leisure": dict.fromkeys(("park", "garden"), "park"),
}
_MARGIN_M = 300.0  # around the streets
_BUILDINGS_WITHIN_M = 150.0  # of a street
_TOLERANCE_M = 1.0  # in simplifying a shape
_MOST_CHARACTERS = 3_000_000  # of all shapes, to keep the map light
_MOST_IN_A_CELL = 30_000  # a spreadsheet's cell holds little more
_GRID_DEGREES = 1e-6


def table(path: Path, links: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Return the shapes around the links as backdrop.csv, in the order of drawing: parks, water, buildings."""
    lines = [parse_line(text) for text in links["geometry"]]
    points = np.vstack(lines)
    flatten = flattening("EPSG:4326", points)
    centre = points.mean(axis=0)
    metres_a_degree = flatten(centre + 1)
    frame = shapely.box(
        *points.min(axis=0) - _MARGIN_M / metres_a_degree, *points.max(axis=0) + _MARGIN_M / metres_a_degree
    )
    streets = shapely.STRtree([shapely.LineString(flatten(line)) for line in lines])
    rows = []
    broken = 0
    with faults_named(path):
        for kind, is_area, outlines in _outlines(opened(path), frame):
            shape = shapely.union_all(outlines)
            if is_area and not (area := shapely.build_area(shape)).is_empty:
                shape = shapely.make_valid(area)
            elif kind == "water":  # the shore is worth drawing even if the extract cuts it off
                shape = shapely.line_merge(shape)
            else:
                broken += 1
                continue
            if kind == "building":
                near = streets.query(shapely.transform(shape, flatten), "dwithin", _BUILDINGS_WITHIN_M)
                if not len(near):
                    continue
            parts = _parts(shape.intersection(frame), _TOLERANCE_M / metres_a_degree[1], shapely.get_dimensions(shape))
            rows += [(kind, text, size) for text, size in parts]
    shapes = pd.DataFrame(rows, columns=["kind", "geometry", "size"])
    shapes = shapes.assign(order=shapes["kind"].map({"park": 0, "water": 1, "building": 2}))
    shapes = shapes.sort_values(["order", "size"], ascending=[True, False])
    kept = shapes["geometry"].map(len).cumsum() <= _MOST_CHARACTERS
    if broken:
        notes.append(f"Left {broken:,} buildings and parks off the map, whose outlines the file cuts off")
    if not kept.all():
        notes.append(f"Left the {(~kept).sum():,} smallest shapes off the map, to keep it light")
    return shapes.loc[kept, ["kind", "geometry"]]


def _kind(tags: Any) -> str | None:
    if tags.get("tunnel", "no") != "no" or tags.get("location") == "underground":
        return None
    if tags.get("building", "no") != "no":
        return "building"
    return next((kinds[tags[key]] for key, kinds in _KINDS.items() if tags.get(key) in kinds), None)


def _outlines(file: Any, frame: Any) -> Iterator[tuple[str, bool, list[Any]]]:
    """Yield each shape that may reach into the frame: its kind, whether it is an area, and its outline's pieces."""
    keys = osmium.filter.KeyFilter("building", *_KINDS)
    relations = [
        (kind, {member.ref for member in relation.members if member.type == "w"})
        for relation in osmium.FileProcessor(file, osmium.osm.RELATION).with_filter(keys)
        if relation.tags.get("type") == "multipolygon" and (kind := _kind(relation.tags))
    ]
    members: dict[int, list[Any]] = {way: [] for _, ways in relations for way in ways}
    # The nodes are read in a pass of their own, since a file may have them after its ways.
    locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    locations.ignore_errors()
    with osmium.io.Reader(file, osmium.osm.NODE) as nodes:
        osmium.apply(nodes, locations)
    for way in osmium.FileProcessor(file, osmium.osm.WAY).with_filter(locations):
        kind = _kind(way.tags)
        if kind or way.id in members:
            pieces = _pieces(way)
            if way.id in members:
                members[way.id] = pieces
            if kind and _may_reach(pieces, frame):
                is_line = way.tags.get("natural") == "coastline" or way.tags.get("waterway") in ("river", "canal")
                yield kind, not is_line, pieces
    for kind, ways in relations:
        pieces = [piece for way in sorted(ways) for piece in members[way]]
        if _may_reach(pieces, frame):
            yield kind, True, pieces


def _pieces(way: Any) -> list[Any]:
    """Return a way as lines, cut at the nodes that the file lacks."""
    runs: list[list[tuple[float, float]]] = [[]]
    for node in way.nodes:
        place = node.location
        if place.valid():
            runs[-1].append((place.lon, place.lat))
        else:
            runs.append([])
    return [shapely.linestrings(run) for run in runs if len(run) > 1]


def _may_reach(pieces: list[Any], frame: Any) -> bool:
    return bool(pieces) and frame.intersects(shapely.envelope(shapely.multilinestrings(pieces)))


def _parts(shape: Any, tolerance: float, dimensions: int) -> Iterator[tuple[str, float]]:
    """Yield single polygons or lines as text, with their areas. One that is too long for a cell is halved."""
    for part in shapely.get_parts(shapely.get_parts(shapely.set_precision(shape.simplify(tolerance), _GRID_DEGREES))):
        if part.is_empty or shapely.get_dimensions(part) != dimensions:
            continue
        text = shapely.to_wkt(part, rounding_precision=6)
        if len(text) <= _MOST_IN_A_CELL:
            yield text, part.area
            continue
        west, south, east, north = part.bounds
        if east - west > north - south:
            half = shapely.box(west, south, (west + east) / 2, north)
        else:
            half = shapely.box(west, south, east, (south + north) / 2)
        yield from _parts(part.intersection(half), 0.0, dimensions)
        yield from _parts(part.difference(half), 0.0, dimensions)
