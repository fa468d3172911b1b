"""Names for block faces, and a backdrop for their map, from an OpenStreetMap extract."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from parkopt.cases.lines import line_text, parse_line
from parkopt.cases.settings import Source
from parkopt.errors import InputError, needing_extra
from parkopt.importers.osm import backdrop
from parkopt.importers.osm.extract import Extract, read_extract
from parkopt.importers.osm.tags import CREDIT
from parkopt.support.network.geometry import flattening, halfway, is_geographic

with needing_extra("city", "--streets"):
    import shapely

_MARGIN_DEGREES = 0.004  # around the faces: some 300 m, so that their blocks are whole
_FURTHEST_M = 30.0  # from a curb to the middle of its street
_LEAST_COSINE = 0.8  # of the angle between them; a face near a corner may be nearer to the cross street
_LONGEST_BLOCK_M = 300.0


@dataclass
class Surroundings:
    """What an extract adds to a curb case: its table `faces` with more names, `backdrop`, and their source."""

    tables: dict[str, pd.DataFrame]
    source: Source


def surroundings(path: Path, faces: pd.DataFrame, crs: str | None, notes: list[str]) -> Surroundings:
    """Name the faces that have no `street` after the street beside them and its cross streets, and draw those."""
    lines = faces["geometry"].dropna().map(parse_line)
    if lines.empty or not is_geographic(crs):
        raise InputError("--streets: the block faces have no longitude and latitude, so no street can be found")
    points = np.vstack(list(lines))
    west, south = points.min(axis=0) - _MARGIN_DEGREES
    east, north = points.max(axis=0) + _MARGIN_DEGREES
    extract = read_extract(path, (west, south, east, north))
    ways = _ways(extract)
    if not ways:
        raise InputError(
            f"--streets {path.name}: it has no street near the block faces; "
            f"use an extract that covers {west:.3f},{south:.3f},{east:.3f},{north:.3f}"
        )
    flatten = flattening(crs, points)
    finder = _StreetFinder(ways, {node: flatten(np.array(place)) for node, place in extract.places.items()})
    names = pd.Series({row: finder.name_of(flatten(line)) for row, line in lines.items()}, dtype=object)
    street = faces["street"].astype(object).combine_first(names)
    count = street.count() - faces["street"].count()
    notes.append(f"Named {count:,} faces after the streets of {path.name}, and drew those behind the map")
    streets = pd.DataFrame(
        [("street", line_text(map(extract.places.__getitem__, nodes)), name or None) for name, nodes in ways],
        columns=["kind", "geometry", "name"],
    )
    shapes = pd.concat([backdrop.table(path, streets, notes), streets], ignore_index=True)
    source = Source(what="Street names and the map", basis="measured", detail=f"From {path.name}", credit=CREDIT)
    return Surroundings({"faces": faces.assign(street=street), "backdrop": shapes}, source)


def _ways(extract: Extract) -> list[tuple[str, list[int]]]:
    """Return each street's name and nodes, cut at the nodes that have no place."""
    ways = []
    for tags, nodes in extract.roads.values():
        runs = [list(run) for is_placed, run in groupby(nodes, extract.places.__contains__) if is_placed]
        ways += [(tags.get("name", tags.get("ref", "")), run) for run in runs if len(run) > 1]
    return ways


class _StreetFinder:
    """Finds the named street along which a line runs. Places are in metres."""

    def __init__(self, ways: list[tuple[str, list[int]]], places: dict[int, np.ndarray]) -> None:
        self._places = places
        self._segments = [(name, pair) for name, nodes in ways if name for pair in pairwise(nodes)]
        ends = [[places[tail], places[head]] for _, (tail, head) in self._segments]
        self._tree = shapely.STRtree([shapely.LineString(each) for each in ends])
        names_at = defaultdict(set)
        for name, pair in self._segments:
            for node in pair:
                names_at[node].add(name)
        self._junctions = defaultdict[str, list](list)  # by street: each place, with the other street's name
        for node, names in names_at.items():
            for name in names:
                self._junctions[name] += [(places[node], other) for other in sorted(names - {name})]

    def name_of(self, line: np.ndarray) -> str | None:
        """Return a name such as "Main Street, 1st Avenue to 2nd Avenue", or None if no street is near."""
        middle = halfway(line)
        course = line[-1] - line[0]
        point = shapely.Point(middle)
        near = self._tree.query(point, "dwithin", _FURTHEST_M)
        for segment in sorted(near, key=lambda segment: point.distance(self._tree.geometries[segment])):
            name, (tail, head) = self._segments[segment]
            along = self._places[head] - self._places[tail]
            if abs(along @ course) >= _LEAST_COSINE * np.hypot(*along) * np.hypot(*course):
                return name + self._between(name, middle, course if course.any() else along)
        return None

    def _between(self, name: str, middle: np.ndarray, course: np.ndarray) -> str:
        """Return the words that name the nearest cross street on either side of a place."""
        nearest: dict[bool, str] = {}
        for place, other in sorted(self._junctions[name], key=lambda junction: np.hypot(*(junction[0] - middle))):
            if np.hypot(*(place - middle)) <= _LONGEST_BLOCK_M:
                nearest.setdefault(bool((place - middle) @ course > 0), other)
        crossing = list(dict.fromkeys(other for _, other in sorted(nearest.items())))
        if len(crossing) == 2:
            return f", {crossing[0]} to {crossing[1]}"
        return f", at {crossing[0]}" if crossing else ""
