"""Lima's real streets, with invented lots and trips: 40 destinations and three classes."""

from pathlib import Path

import numpy as np
import pandas as pd
from measure import SHARED
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from parkopt.importers.gmns import import_gmns

_CLASSES = {"class_id": ["commuter", "shopper", "business"], "value_of_time_per_h": [12, 18, 40], "stay_h": [3, 1.5, 1]}
_DESTINATIONS, _ORIGINS, _GARAGES = 40, 20, 12
_CENTRE_M, _LOTS_M, _LONGEST_WALK_MIN, _LOAD = 2000, 2500, 12, 0.85
_SETTINGS = """name = "Lima, with invented lots and trips"
model = "parking_equilibrium"
crs = "EPSG:4326"

[parameters]
period_h = 1.0
search_slowdown = 1.75
garage_search_min = 0.6
garage_search_power = 2.0

[scenarios.reference]

[scenarios.pricing]
curb_pricing = "market"
garage_pricing = "market"
"""


def make_lima(out: Path) -> Path:
    import_gmns(SHARED / "data/gmns/lima", imported := out.with_name(f"{out.name}-imported"))
    nodes = pd.read_csv(imported / "nodes.csv", dtype={"node_id": str})[["node_id", "x", "y"]]
    links = pd.read_csv(imported / "links.csv", dtype={"from_node": str, "to_node": str})
    links = links.filter(regex="link_id|_node|length_km|free_flow_min|capacity_vph|bpr_")
    tails, heads = (pd.Index(nodes["node_id"]).get_indexer(links[end]) for end in ("from_node", "to_node"))
    part = connected_components(sparse.csr_array((np.ones(len(links)), (tails, heads))), connection="strong")[1]
    connected = part == np.bincount(part).argmax()
    places = (nodes[["x", "y"]] - nodes[["x", "y"]].median()).to_numpy() * [84_200, 111_200]
    from_centre, chance = np.where(connected, np.hypot(*places.T), np.nan), np.random.default_rng(0)

    streets = np.flatnonzero((from_centre[tails] < _LOTS_M) & (from_centre[heads] < _LOTS_M))
    streets = streets[chance.random(len(streets)) < 0.7]
    curb = {
        "lot_id": [f"curb{number}" for number in streets],
        "kind": "curb",
        "link_id": links["link_id"].to_numpy()[streets],
        "spaces": chance.integers(2, 12, len(streets)),
        "fee_per_h": 1.5,
    }
    goals, sites = np.split(
        chance.choice(np.flatnonzero(from_centre < _CENTRE_M), _DESTINATIONS + _GARAGES, replace=False), [_DESTINATIONS]
    )
    garages = {
        "lot_id": [f"garage{number}" for number in sites],
        "kind": "garage",
        "node_id": nodes["node_id"].to_numpy()[sites],
        "spaces": chance.integers(100, 400, _GARAGES),
        "fee_per_h": chance.choice([2.0, 2.5, 3.0], _GARAGES),
    }
    lots = pd.concat(map(pd.DataFrame, (curb, garages)), ignore_index=True)
    lot_places = np.vstack([(places[tails[streets]] + places[heads[streets]]) / 2, places[sites]])
    minutes = np.hypot(*(lot_places[:, None] - places[goals]).transpose(2, 0, 1)) * 0.0156
    lot, goal = np.nonzero(minutes <= _LONGEST_WALK_MIN)
    destinations = nodes["node_id"].to_numpy()[goals]
    walk = {"lot_id": lots["lot_id"][lot], "destination": destinations[goal], "walk_min": minutes[lot, goal].round(3)}

    origins = nodes["node_id"][chance.choice(np.flatnonzero(from_centre > _LOTS_M), _ORIGINS, replace=False)]
    demand = pd.MultiIndex.from_product(
        [origins, destinations, _CLASSES["class_id"]], names=["origin", "destination", "class_id"]
    ).to_frame()
    # Each destination has an equal claim to the lots in its range, so that every trip can park.
    claims = pd.Series(np.bincount(goal, lots["spaces"].to_numpy()[lot] / np.bincount(lot)[lot]), destinations)
    weights = pd.Series(chance.random(len(demand)), demand["destination"].to_numpy())
    demand["trips"] = (_LOAD * claims[weights.index] * weights / weights.groupby(level=0).transform("sum")).to_numpy()

    out.mkdir()
    tables = {"nodes": nodes, "links": links, "parking": lots, "classes": _CLASSES, "demand": demand, "walk": walk}
    for name, table in tables.items():
        pd.DataFrame(table).to_csv(out / f"{name}.csv", index=False)
    (out / "case.toml").write_text(_SETTINGS)
    return out
