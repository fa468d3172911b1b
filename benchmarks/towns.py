"""Random irregular towns, large enough to be pruned: one-way streets, dead ends, tied routes and uneven lots."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay

_SETTINGS = """model = "parking_equilibrium"
[parameters]
period_h = 1.0
search_slowdown = 1.75
garage_search_min = 0.6
garage_search_power = 2.0
[scenarios.reference]
[scenarios.curb_pricing]
curb_pricing = "market"
[scenarios.garage_pricing]
garage_pricing = "market"
[scenarios.pricing]
curb_pricing = "market"
garage_pricing = "market"
"""
_CLASSES = {"class_id": ["commuter", "shopper", "business"], "value_of_time_per_h": [12, 18, 40], "stay_h": [3, 1.5, 1]}
_BLOCK_M, _WALK_M_PER_MIN = 110, 70


def make_town(folder: Path, seed: int) -> None:
    chance = np.random.default_rng(seed)
    places, tails, heads = _streets(chance, int(chance.integers(180, 320)))
    km = np.linalg.norm(places[tails] - places[heads], axis=1) / 1000
    links = pd.DataFrame({"link_id": [f"l{n}" for n in range(len(km))], "from_node": tails, "to_node": heads})
    links = links.assign(
        length_km=km.round(3),
        free_flow_min=np.ceil(10 * km + 1e-9) / 4,  # a few values, so that many routes tie
        capacity_vph=chance.choice([300, 600, 1500], len(km)),
        bpr_b=chance.choice([0, 0.15, 0.15, 0.5], len(km)),
        bpr_power=4,
    )
    curbs, garages = chance.choice(len(km), len(km) // 4, replace=False), chance.choice(np.unique(tails), 8)
    of_curbs = {
        "kind": "curb",
        "link_id": links["link_id"].to_numpy()[curbs],
        "fee_per_h": chance.choice([0, 1, 3], len(curbs)),
    }
    of_garages = {"kind": "garage", "node_id": garages.astype(str), "fee_per_h": chance.choice([2, 4, 6], len(garages))}
    lots = pd.concat([pd.DataFrame(of_curbs), pd.DataFrame(of_garages)], ignore_index=True)
    sizes = np.append(chance.lognormal(1.8, 1.0, len(curbs)), chance.lognormal(4.8, 1.0, len(garages)))
    lots = lots.assign(lot_id=[f"p{n}" for n in lots.index], spaces=np.ceil(sizes))

    origins, destinations = (
        chance.choice(np.unique(tails), count, replace=False) for count in (8, chance.integers(9, 20))
    )
    trips = pd.MultiIndex.from_product(
        [origins, destinations, _CLASSES["class_id"]], names=["origin", "destination", "class_id"]
    )
    weights = chance.lognormal(0, 1, len(trips))
    demand = trips.to_frame(index=False).assign(
        trips=chance.uniform(0.3, 0.95) * lots["spaces"].sum() * weights / weights.sum()
    )
    metres = np.linalg.norm(places[np.append(heads[curbs], garages), None] - places[destinations], axis=2)
    walks = pd.MultiIndex.from_product([lots["lot_id"], destinations], names=["lot_id", "destination"]).to_frame(
        index=False
    )
    tables = {
        "nodes": pd.DataFrame({"node_id": np.unique(tails)}),
        "links": links,
        "parking": lots,
        "classes": pd.DataFrame(_CLASSES),
        "demand": demand,
        "walk": walks.assign(walk_min=(metres.ravel() / _WALK_M_PER_MIN).round(1)),
    }
    folder.mkdir(parents=True)
    (folder / "case.toml").write_text(_SETTINGS)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)


def _streets(chance: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Half of a triangulation's edges, a third of them one-way, and of those all that one can drive round."""
    places = chance.uniform(0, _BLOCK_M * np.sqrt(count), (count, 2))
    corners = Delaunay(places).simplices
    edges = np.unique(np.sort(np.concatenate([corners[:, pair] for pair in ([0, 1], [1, 2], [0, 2])])), axis=0)
    edges = chance.permuted(edges[chance.random(len(edges)) < 0.55], axis=1)
    tails, heads = np.concatenate([edges, edges[chance.random(len(edges)) > 1 / 3, ::-1]]).T
    part = connected_components(
        sparse.csr_array((np.ones(len(tails)), (tails, heads)), (count, count)), connection="strong"
    )[1]
    kept = (part == np.bincount(part).argmax())[[tails, heads]].all(axis=0)
    return places, tails[kept], heads[kept]
