"""Zones of lots that are alike and that hang together: Ward's clustering, in which only neighbours may merge."""

import heapq

import numpy as np
from scipy.spatial import Delaunay

_WEIGHT_OF_PLACE = 1.0  # against 1 for each trait, all in standard deviations; it keeps zones compact
_FAR = 3.0  # times the median distance between neighbours


def neighbours(places: np.ndarray) -> set[tuple[int, int]]:
    """Return the pairs of places whose Voronoi cells touch.

    The long ones round the edge are left out, unless nothing else joins their lots.
    """
    if len(places) <= 3:
        pairs = {(one, other) for one in range(len(places)) for other in range(one)}
    else:  # the joggle lets lots coincide, or lie in a row
        triangles = Delaunay(places - places.mean(axis=0), qhull_options="QJ").simplices.tolist()
        pairs = {(max(each[k], each[k - 1]), min(each[k], each[k - 1])) for each in triangles for k in range(3)}
    lengths = {pair: float(np.hypot(*(places[pair[0]] - places[pair[1]]))) for pair in pairs}
    far = _FAR * np.median(list(lengths.values()) or [0])
    leader = list(range(len(places)))
    kept = set()

    def root(lot: int) -> int:
        while leader[lot] != lot:
            leader[lot] = leader[leader[lot]]
            lot = leader[lot]
        return lot

    for pair in sorted(pairs, key=lambda pair: (lengths[pair], pair)):
        one, other = map(root, pair)
        if lengths[pair] <= far or one != other:
            kept.add(pair)
            leader[one] = other
    return kept


def contiguous_zones(places: np.ndarray, spaces: np.ndarray, traits: list[np.ndarray], count: int) -> np.ndarray:
    """Return each lot's zone, numbered from the highest first trait down.

    A trait has a row per lot, and may have gaps.
    """
    features = np.hstack([*map(_standardised, traits), _WEIGHT_OF_PLACE * _standardised(places)])
    centre = dict(enumerate(features))
    weight = dict(enumerate(spaces.tolist()))
    members = {lot: [lot] for lot in centre}
    touching = {lot: set[int]() for lot in centre}

    def cost_of_merging(one: int, other: int) -> tuple[float, int, int]:
        apart = float(((centre[one] - centre[other]) ** 2).sum())
        return apart * weight[one] * weight[other] / (weight[one] + weight[other]), one, other

    queue = sorted(cost_of_merging(*pair) for pair in neighbours(places))
    for _, one, other in queue:
        touching[one].add(other)
        touching[other].add(one)
    while len(members) > count:
        _, one, other = heapq.heappop(queue)
        if one in members and other in members:
            merged = len(centre)
            weight[merged] = weight[one] + weight[other]
            centre[merged] = (weight[one] * centre[one] + weight[other] * centre[other]) / weight[merged]
            members[merged] = members.pop(one) + members.pop(other)
            touching[merged] = {each for each in touching[one] | touching[other] if each in members}
            for each in touching[merged]:
                touching[each].add(merged)
                heapq.heappush(queue, cost_of_merging(merged, each))
    zones = np.zeros(len(places), dtype=int)
    first_trait = slice(traits[0].shape[1])
    for number, zone in enumerate(sorted(members, key=lambda zone: -centre[zone][first_trait].sum())):
        zones[members[zone]] = number
    return zones


def _standardised(trait: np.ndarray) -> np.ndarray:
    known = np.isfinite(trait)
    centred = np.where(known, trait - np.where(known, trait, 0).sum(axis=0) / known.sum(axis=0).clip(min=1), 0.0)
    return centred / max(np.sqrt((centred**2).sum(axis=1).mean()), 1e-6)
