"""Car parks, each counted once, with their capacity tagged or estimated."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from parkopt.cases.lines import line_text
from parkopt.errors import needing_extra
from parkopt.importers.osm.extract import Extract
from parkopt.importers.osm.parking_rules import car_park_of, count
from parkopt.importers.osm.reading import ReadTags
from parkopt.support.network.geometry import flattening

with needing_extra("city", "Reading OpenStreetMap"):
    import shapely

_ON_STREET = ("street_side", "lane", "inline", "on_kerb", "half_on_kerb", "shoulder", "layby")
_M2_A_SPACE = 28.0  # with aisles
_M2_A_STREET_SPACE = 13.0  # without
_LEVELS = {"multi-storey": 3}
_SPACES_OF_A_POINT = {"underground": 150, "multi-storey": 300}
_DUPLICATES_WITHIN_M = 50.0  # within which two objects may be one car park
_SAME_POINT_M = 3.0
_BAY_FROM_STREET_M = 15.0
_ENTRANCES_M = 200.0  # between those of one garage
_COLUMNS = ["lot_id", "name", "x", "y", "spaces", "source", "on_street", "geometry", "fee_per_h", "max_stay_h"]


@dataclass
class _Park:
    name: str  # such as w12
    tags: dict[str, str]
    nodes: set[int]
    points: np.ndarray  # in degrees
    shape: Any  # in metres: its area, or else its middle


def table(found: Extract, notes: list[str]) -> pd.DataFrame:
    """Return the public car parks of an extract, and note in `found` how much of each curb is mapped as bays."""
    flatten = flattening("EPSG:4326", np.array(list(found.places.values())).reshape(-1, 2))
    parks = _without_entrances_to_others(list(_parks(found, flatten)), found)
    parks = _without_duplicates(parks, found)
    rows = []
    _note_bays([park for park in parks if park.tags.get("parking") in _ON_STREET], found, flatten)
    for park in parks:
        tags = ReadTags(park.tags, found.moment)
        spaces, terms = car_park_of(tags)
        kind = tags.get("parking", "")
        if terms.barred_by:
            found.ledger.ignore(f"Car parks with {terms.barred_by}", "not open to the public")
            continue
        source = "estimated" if spaces is None else "tagged"
        if spaces is None:
            levels = _levels(tags, kind)
            m2_a_space = _M2_A_STREET_SPACE if kind in _ON_STREET else _M2_A_SPACE
            area = park.shape.area
            spaces = max(round(area * levels / m2_a_space), 1) if area > 0 else _SPACES_OF_A_POINT.get(kind, 20)
        lot_id = " ".join([*tags.get("name", "").split(), park.name])
        course = _long_axis(park.points) if kind in _ON_STREET else None
        place = park.points.mean(axis=0)
        fee = found.fee_of(terms)
        rows.append(
            (lot_id, tags.get("name"), *place, spaces, source, kind in _ON_STREET, course, fee, terms.max_stay_h)
        )
        tags.account("car parks", found.ledger)
    listed = pd.DataFrame(rows, columns=_COLUMNS)
    if estimated := (listed["source"] == "estimated").sum():
        notes.append(
            f"Estimated the spaces of {estimated} of {len(listed)} car parks from area and levels, or by kind; "
            "see source in parking.csv"
        )
    return listed


def _levels(tags: ReadTags, kind: str) -> float:
    """Return a car park's levels. The storeys of a building are not those of the car park below it, or on its roof."""
    storeys = {"underground": "building:levels:underground", "rooftop": "parking:levels"}.get(kind, "building:levels")
    return count(tags.get("parking:levels")) or count(tags.get(storeys)) or _LEVELS.get(kind, 1)


def _parks(found: Extract, flatten: Callable[[np.ndarray], np.ndarray]) -> Iterator[_Park]:
    def area(outlines: list[list[int]]) -> Any:
        """Return the area within outlines, which may be rings, or pieces that form rings together."""
        known = ([found.places[node] for node in nodes if node in found.places] for nodes in outlines)
        lines = [shapely.LineString(flatten(np.array(points))) for points in known if len(points) > 1]
        return shapely.union_all(shapely.get_parts(shapely.polygonize(shapely.get_parts(shapely.union_all(lines)))))

    for name, (tags, outer, inner) in found.car_parks.items():
        nodes = [node for outline in outer for node in dict.fromkeys(outline) if node in found.places]
        if not nodes:
            found.ledger.ignore("Car parks", "outside the box, or their nodes are missing")
            continue
        points = np.array([found.places[node] for node in nodes])
        shape = area(outer).difference(area(inner)) if inner else area(outer)
        shape = shapely.Point(flatten(points.mean(axis=0))) if shape.is_empty else shape
        yield _Park(name, {key: text for key, text in tags.items() if key != "amenity"}, set(nodes), points, shape)


def _without_entrances_to_others(parks: list[_Park], found: Extract) -> list[_Park]:
    """Drop the entrances that lead to a car park that is counted already.

    An entrance with a capacity stands for a garage, unless that garage is mapped too, or by another entrance.
    """
    kept = [park for park in parks if park.name not in found.entrances]
    for entrance in (park for park in parks if park.name in found.entrances):
        near = [park for park in kept if park.shape.distance(entrance.shape) < _ENTRANCES_M]
        same = [
            park
            for park in near
            if park.tags.get("capacity") == entrance.tags["capacity"]
            or (park.name not in found.entrances and _may_lead_to(entrance, park))
        ]
        if same:
            same[0].tags.setdefault("capacity", entrance.tags["capacity"])
            found.ledger.ignore("amenity=parking_entrance", "it leads to a car park that is counted", minor=True)
        else:
            kept.append(entrance)
    return kept


def _may_lead_to(entrance: _Park, park: _Park) -> bool:
    is_indoors = park.tags.get("parking") in ("underground", "multi-storey", "rooftop")
    return entrance.nodes <= park.nodes or (is_indoors and park.shape.distance(entrance.shape) < _DUPLICATES_WITHIN_M)


def _without_duplicates(parks: list[_Park], found: Extract) -> list[_Park]:
    """Merge objects that are one car park. The larger stays, and takes the tags that only the other has."""
    tree = shapely.STRtree([park.shape for park in parks])
    merged = set[int]()
    order = sorted(range(len(parks)), key=lambda place: -parks[place].shape.area)
    rank = {place: position for position, place in enumerate(order)}
    for place in order:
        if place in merged:
            continue
        for other in sorted(tree.query(parks[place].shape, "dwithin", _DUPLICATES_WITHIN_M)):
            if other not in merged and rank[other] > rank[place] and _are_duplicates(parks[place], parks[other]):
                merged.add(other)
                # The count of a part is not that of the whole.
                is_part = 0 < parks[other].shape.area < parks[place].shape.area / 2
                parks[place].tags = ({} if is_part else parks[other].tags) | parks[place].tags
    found.ledger.ignore("Car parks", "mapped twice, and counted once", len(merged))
    return [park for place, park in enumerate(parks) if place not in merged]


def _are_duplicates(large: _Park, small: _Park) -> bool:
    def differ(key: str) -> bool:
        return key in large.tags and key in small.tags and large.tags[key].casefold() != small.tags[key].casefold()

    off_ground = [park.tags.get("parking") in ("underground", "rooftop") for park in (large, small)]
    are_both_named = "name" in large.tags and "name" in small.tags
    if any(map(differ, ("name", "access", "layer", "level"))) or (any(off_ground) and differ("parking")):
        return False
    if off_ground[0] != off_ground[1] and small.shape.area and not are_both_named:
        return False
    if small.shape.area:
        return bool(large.shape.intersection(small.shape).area > small.shape.area / 2)
    if not large.shape.area:
        return are_both_named or bool(large.shape.distance(small.shape) < _SAME_POINT_M)
    return are_both_named or small.nodes <= large.nodes or bool(large.shape.contains(small.shape))


def _note_bays(bays: list[_Park], found: Extract, flatten: Callable[[np.ndarray], np.ndarray]) -> None:
    """Add the length of each row of bays to the side of its nearest street.

    A street's own tags may describe the same spaces, unless they say `separate`.
    """
    if not bays:
        return
    lines = {}
    for way, (_, nodes) in found.roads.items():
        points = [found.places[node] for node in nodes if node in found.places]
        if len(points) > 1:
            lines[way] = shapely.LineString(flatten(np.array(points)))
    ways = list(lines)
    tree = shapely.STRtree(list(lines.values()))
    for bay in bays:
        middle = bay.shape.centroid
        for nearest in tree.query_nearest(middle, _BAY_FROM_STREET_M, all_matches=False):
            line = lines[ways[nearest]]
            at = line.project(middle)
            along = shapely.line_locate_point(line, shapely.points(flatten(bay.points)))
            start, end = shapely.get_coordinates(shapely.line_interpolate_point(line, [max(at - 1, 0), at + 1]))
            east, north = end - start
            to_east, to_north = shapely.get_coordinates(middle)[0] - start
            side = "left" if east * to_north > north * to_east else "right"
            found.bay_metres[ways[nearest], side] += np.ptp(along)


def _long_axis(points: np.ndarray) -> str | None:
    """Return the text of the line along which a row of bays lies, or None for a point."""
    true_scale = np.array([np.cos(np.radians(points[0, 1])), 1.0])
    centre = points.mean(axis=0)
    offsets = (points - centre) * true_scale
    axis = np.linalg.svd(offsets, full_matrices=False)[2][0]
    along = offsets @ axis
    return line_text(centre + np.outer([along.min(), along.max()], axis) / true_scale) if along.any() else None
