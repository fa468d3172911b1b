"""Invented demand, so that an imported network runs at once."""

import numpy as np
import pandas as pd

THROUGH_TRIPS = 30
_GATES = 6  # nodes at the edge of the network, where trips start
_DESTINATIONS = 5
_LOAD = 0.7  # trips for each space
_MOST_TRIPS = 4000
_WALK_MIN_PER_M = 1.3 * 0.06 / 4.8  # a detour factor of 1.3, at 4.8 km/h
_LONGEST_WALK_MIN = 15.0
# class_id, value_of_time_per_h, stay_h, and the share of the trips.
_CLASSES = [("commuter", 12, 3.0, 0.4), ("shopper", 18, 1.5, 0.4), ("business", 40, 1.0, 0.2)]


def _gates(nodes: pd.DataFrame) -> list[str]:
    """Return the outermost node in each of a few directions."""
    if nodes.isna().any(axis=None):
        return list(nodes.index[:: max(len(nodes) // _GATES, 1)][:_GATES])
    angles = 2 * np.pi * np.arange(_GATES) / _GATES
    return list(dict.fromkeys(nodes.index[(nodes.to_numpy() @ [np.cos(angles), np.sin(angles)]).argmax(axis=0)]))


def through_demand(nodes: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the tables `classes` and `demand` of cars that drive between the network's edges without parking."""
    gates = _gates(nodes)
    trips = [
        (origin, destination, "car", THROUGH_TRIPS)
        for origin in gates
        for destination in gates
        if origin != destination
    ]
    return {
        "classes": pd.DataFrame([{"class_id": "car", "value_of_time_per_h": 20, "stay_h": 0, "parks": False}]),
        "demand": pd.DataFrame(
            trips or [(nodes.index[0], nodes.index[1], "car", THROUGH_TRIPS)],
            columns=["origin", "destination", "class_id", "trips"],
        ),
    }


def usable_spaces(lots: pd.DataFrame) -> np.ndarray:
    """Return by lot and class the lot's spaces, shared among the classes that keep its time limit."""
    limits = lots.reindex(columns=["max_stay_h"]).to_numpy(dtype=float)
    is_too_short = limits < [stay for _, _, stay, _ in _CLASSES]
    shares = np.where(is_too_short, 0.0, [share for *_, share in _CLASSES])
    return lots[["spaces"]].to_numpy(dtype=float) * shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-9)


def longest_walk(walks: pd.DataFrame) -> float:
    """Return a `max_walk_min` that allows all these walks."""
    return max(_LONGEST_WALK_MIN, float(np.ceil(walks["walk_min"].max())))


def parking_demand(nodes: pd.DataFrame, lot_places: np.ndarray, lots: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the tables `classes`, `demand` and `walk` of cars that drive in from the edges and park.

    Each destination's trips fit into the lots that are nearest to it, so the demand is feasible.
    """
    by_class = usable_spaces(lots)
    spaces = by_class.sum(axis=1).round(6)
    centres = [lot_places[spaces.argmax()]]
    while len(centres) < _DESTINATIONS:  # much parking, far from the destinations so far
        apart = np.linalg.norm(lot_places[:, None] - np.array(centres), axis=2).min(axis=1)
        centres.append(lot_places[(np.sqrt(spaces) * np.minimum(apart, 600)).argmax()])
    nearest_nodes = np.linalg.norm(nodes.to_numpy()[:, None] - np.array(centres), axis=2).argmin(axis=0)
    destinations = list(dict.fromkeys(nodes.index[nearest_nodes]))
    minutes = np.linalg.norm(lot_places[:, None] - nodes.loc[destinations].to_numpy(), axis=2) * _WALK_MIN_PER_M
    near = minutes <= max(_LONGEST_WALK_MIN, minutes[spaces.argmax()].min())
    supply = np.zeros((len(destinations), len(_CLASSES)))
    np.add.at(supply, minutes.argmin(axis=1), by_class * near.any(axis=1, keepdims=True))
    trips = supply * min(_LOAD, _MOST_TRIPS / max(supply.sum(), 1))
    gates = _gates(nodes)
    demand = [
        (gate, destination, name, round(count / len(gates), 3))
        for destination, counts in zip(destinations, trips, strict=True)
        for gate in gates
        for (name, *_), count in zip(_CLASSES, counts, strict=True)
    ]
    names = lots["lot_id"].tolist()
    walks = [
        (names[lot], destinations[to], round(minutes[lot, to], 2)) for lot, to in zip(*near.nonzero(), strict=True)
    ]
    return {
        "classes": pd.DataFrame([each[:3] for each in _CLASSES], columns=["class_id", "value_of_time_per_h", "stay_h"]),
        "demand": pd.DataFrame(demand, columns=["origin", "destination", "class_id", "trips"]),
        "walk": pd.DataFrame(walks, columns=["lot_id", "destination", "walk_min"]),
    }
