"""Which lots the city controls, and in which zones."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import cut_tree, linkage

from parkopt.errors import InputError
from parkopt.support.network.geometry import lot_ends, node_positions
from parkopt.support.network.network import Network

_WEIGHT_OF_PLACE = 0.7  # against 1 for the market fee, both in standard deviations


def given(network: Network, parameters: Any) -> tuple[dict[str, str], list[str]]:
    """Return the zone of each of the city's lots, and all zones.

    Until zones are proposed, every lot is in the first.
    """
    table = network.case.tables.get("parking", pd.DataFrame(columns=["lot_id", "kind", "spaces", "zone"]))
    table = table[table["lot_id"].isin(network.open_lots)]
    if table["zone"].notna().any():
        table = table.dropna(subset=["zone"])
    else:
        table = table[(table["kind"] == "curb") | parameters.city_garages].assign(zone="1")
    if table.empty:
        raise InputError("parking.csv, zone: the city controls no lot; give some a zone, or set city_garages = true")
    for count in (parameters.zones or 1, *parameters.compare_zones):
        if not 1 <= count <= len(table):
            raise InputError(f"zones: the city's {len(table)} lots cannot form {count} zones")
    if parameters.zones and parameters.optimise:
        return dict.fromkeys(table["lot_id"], "1"), [str(number + 1) for number in range(parameters.zones)]
    return dict(zip(table["lot_id"], table["zone"], strict=True)), list(table["zone"].unique())


def places(network: Network, lots: list[str]) -> np.ndarray:
    """Return the lots' positions in metres, a row each; NaN without coordinates."""
    ends = lot_ends(network.case).loc[lots]
    positions = node_positions(network.case)
    return np.mean([positions.loc[ends[end]].to_numpy(dtype=float) for end in ("from_node", "to_node")], axis=0)


def proposed(network: Network, market_fees: Mapping[str, float], count: int) -> dict[str, str]:
    """Return the zone of each lot, by Ward's clustering of market fee and position.

    Zones are numbered from the dearest. More zones always subdivide fewer.
    """
    lots = list(market_fees)
    fees = np.array(list(market_fees.values()))
    if count == 1:
        return dict.fromkeys(lots, "1")
    points = pd.DataFrame(places(network, lots))
    points = (points - points.mean()).fillna(0.0).to_numpy()
    spread = np.sqrt((points**2).sum(axis=1).mean())
    features = np.column_stack([fees / max(fees.std(), 1e-3), _WEIGHT_OF_PLACE * points / (spread or 1.0)])
    cluster = pd.Series(cut_tree(linkage(features.round(6), "ward"), count).ravel(), lots)
    rank = pd.Series(fees, lots).groupby(cluster).mean().rank(ascending=False, method="first").astype(int)
    return cluster.map(rank).astype(str).to_dict()
