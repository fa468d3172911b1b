"""AequilibraE's biconjugate Frank-Wolfe on a case imported from TNTP: python benchmarks/peer.py CASE ANSWER.json"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from aequilibrae.matrix import AequilibraeMatrix
from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

GAP = 1e-6


def assignment_of(case: Path) -> TrafficAssignment:
    links, nodes, demand = (pd.read_csv(case / f"{name}.csv") for name in ("links", "nodes", "demand"))
    closed = nodes["node_id"][~nodes["through"]]
    zones = np.union1d(closed, demand[["origin", "destination"]]).astype(np.int64)
    graph = Graph()
    # It refuses a power below 1, which these files have only where the time is constant.
    links = links.assign(direction=1, bpr_power=links["bpr_power"].clip(lower=1))
    graph.network = links.rename(columns={"from_node": "a_node", "to_node": "b_node"})
    graph.prepare_graph(zones)
    graph.set_graph("free_flow_min")
    graph.set_blocked_centroid_flows(len(closed) > 0)

    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=len(zones), matrix_names=["trips"], memory_only=True)
    matrix.index[:] = zones
    trips = demand.query("origin != destination").pivot_table("trips", "origin", "destination", "sum")
    matrix.matrices[:, :, 0] = trips.reindex(index=zones, columns=zones).fillna(0.0)
    matrix.computational_view(["trips"])

    assignment = TrafficAssignment()
    assignment.set_classes([TrafficClass("car", graph, matrix)])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "bpr_b", "beta": "bpr_power"})
    assignment.set_capacity_field("capacity_vph")
    assignment.set_time_field("free_flow_min")
    assignment.set_algorithm("bfw")
    assignment.max_iter, assignment.rgap_target = 10_000, GAP
    return assignment


if __name__ == "__main__":
    assignment = assignment_of(Path(sys.argv[1]))
    began = time.perf_counter()
    assignment.execute()
    seconds, flow = time.perf_counter() - began, assignment.results()["PCE_tot"].sort_index().fillna(0.0)
    Path(sys.argv[2]).write_text(
        json.dumps({"seconds": seconds, "gap": assignment.assignment.rgap, "flow": list(flow)})
    )
