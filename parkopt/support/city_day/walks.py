"""Walks between lots and destinations: along the streets if the case has any, else as the crow flies."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from parkopt.cases.case import Case
from parkopt.cases.schema import cell_fault
from parkopt.errors import InputError
from parkopt.support.network.geometry import link_lines

_STEP_M = 15.0  # streets are cut into pieces no longer than this, so that a walk can begin anywhere along them
_DISTANCES_AT_ONCE = 10_000_000
_LONGEST_STREET_M = 50_000.0

Walks = tuple[np.ndarray, np.ndarray, np.ndarray]  # for each walk: the destination's place, the lot's, and minutes


def walks_within_range(
    case: Case, parameters: Any, flatten: Callable[[np.ndarray], np.ndarray], destinations: np.ndarray, lots: np.ndarray
) -> Walks:
    """Return the walks of at most `max_walk_min` between destinations and lots, whose positions are in metres."""
    metres_per_min = parameters.walk_speed_kmh / 0.06
    longest = parameters.max_walk_min * metres_per_min
    lines = link_lines(case) if {"nodes", "links"} <= set(case.tables) else {}
    if lines:
        ends = case.tables["links"].set_index("link_id").loc[list(lines), ["from_node", "to_node"]].to_numpy()
        flat = [flatten(line) for line in lines.values()]
        _require_walkable(case, flat, ends, np.median(lots, axis=0))
        to, lot, metres = _along_streets(flat, ends, destinations, lots, longest)
    else:
        pairs = KDTree(destinations).sparse_distance_matrix(
            KDTree(lots), longest / parameters.walk_detour, output_type="ndarray"
        )
        pairs.sort(order=["i", "j"])
        to = pairs["i"]
        lot = pairs["j"]
        metres = pairs["v"] * parameters.walk_detour
    return to, lot, metres / metres_per_min


def _require_walkable(case: Case, lines: list[np.ndarray], ends: np.ndarray, centre: np.ndarray) -> None:
    """Raise InputError for a street that is too long to be one, naming its end that lies further out."""
    nodes = case.tables["nodes"]
    faults = {}
    for line, (tail, head) in zip(lines, ends, strict=True):
        metres = np.hypot(*np.diff(line, axis=0).T).sum()
        if metres > _LONGEST_STREET_M:
            node = tail if np.hypot(*(line[0] - centre)) > np.hypot(*(line[-1] - centre)) else head
            cause = (
                f'a street to node "{node}" is {metres / 1000:,.0f} km long; has a coordinate lost its decimal mark?'
            )
            faults[node] = cell_fault(nodes, nodes.index[nodes["node_id"] == node][0], "x and y", cause)
    if faults:
        raise InputError(*faults.values())


def _along_streets(
    lines: list[np.ndarray], ends: np.ndarray, destinations: np.ndarray, lots: np.ndarray, longest: float
) -> Walks:
    points, graph = _street_graph(lines, ends)
    nearest = KDTree(points)
    off_first, first = nearest.query(destinations)
    off_last, last = nearest.query(lots)
    found = []
    at_once = max(_DISTANCES_AT_ONCE // len(points), 1)
    for begin in range(0, len(first), at_once):
        some = slice(begin, begin + at_once)
        metres = dijkstra(graph, directed=False, indices=first[some], limit=longest)[:, last]
        metres += off_first[some, None] + off_last
        metres[(destinations[some, None] == lots).all(axis=2)] = 0.0
        to, lot = np.nonzero(metres <= longest)
        found.append((to + begin, lot, metres[to, lot]))
    to, lot, metres = map(np.concatenate, zip(*found, strict=True))
    return to, lot, metres


def _street_graph(lines: list[np.ndarray], ends: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
    points: list[np.ndarray] = []
    junctions: dict[str, int] = {}
    edges: dict[tuple[int, int], float] = {}
    seen = set()
    for line, (tail, head) in zip(lines, ends, strict=True):
        along = np.append(0.0, np.hypot(*np.diff(line, axis=0).T).cumsum())
        street = frozenset((tail, head)), round(along[-1], 1)
        if street in seen:  # the other direction
            continue
        seen.add(street)
        for node, point in ((tail, line[0]), (head, line[-1])):
            if junctions.setdefault(node, len(points)) == len(points):
                points.append(point)
        pieces = int(along[-1] // _STEP_M) + 1
        cuts = np.linspace(0, along[-1], pieces + 1)[1:-1]
        chain = [junctions[tail], *range(len(points), len(points) + len(cuts)), junctions[head]]
        points.extend(np.column_stack([np.interp(cuts, along, line[:, axis]) for axis in (0, 1)]))
        edges |= dict.fromkeys(pairwise(chain), max(along[-1] / pieces, 1e-6))
    return np.array(points), sparse.csr_array((list(edges.values()), np.array(list(edges)).T), (len(points),) * 2)
