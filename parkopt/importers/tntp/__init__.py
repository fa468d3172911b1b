"""The TNTP format of the Transportation Networks for Research collection."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from parkopt.cases.settings import Source
from parkopt.errors import InputError
from parkopt.importers import units
from parkopt.importers.demand import read_demand
from parkopt.importers.ledger import Ledger, write_import
from parkopt.importers.reach import Reach, kept_trips
from parkopt.importers.sources import given_demand, recorded
from parkopt.importers.tables import TableReader
from parkopt.importers.tntp import links as net_file
from parkopt.importers.tntp.files import TntpFile, find_files, holds_trips
from parkopt.importers.tntp.trips import read_nodes, read_trips
from parkopt.solvers.garbage_collection import collector_paused


@collector_paused()
def import_tntp(
    path: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    length_unit: str | None = None,
    distance_weight: float | None = None,
    toll_weight: float | None = None,
    demand: str | os.PathLike[str] | None = None,
    matrix: str | None = None,
    time_unit: str | None = None,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> list[str]:
    """Write a case of through traffic from a file of links, its file of trips and, if there, that of its nodes.

    The weights are minutes for a unit of the file's length and toll; by default the file's tags give them.
    `demand` is a TNTP file, an OMX file or a table to take in place of the trips file.
    """
    faults = list[str]()
    notes = list[str]()
    reader = TableReader(notes, Ledger(), encoding=encoding, decimal=decimal, columns=columns)
    if time_unit and not units.known_time_unit(time_unit):
        raise InputError(f"--time-unit {time_unit}: not one of {', '.join(units.MINUTES_PER)}")
    name, paths = find_files(Path(path), needs_trips=not demand)
    net = TntpFile(paths["net"], faults, reader)
    links, ids = net_file.read_links(net)
    nodes = pd.DataFrame({"node_id": ids})
    trips_path = Path(demand or paths["trips"])
    if not demand or holds_trips(trips_path):
        trips = read_trips(TntpFile(trips_path, faults, reader), set(ids), notes)
    else:
        trips = read_demand(trips_path, {node: node for node in ids}, matrix, notes, reader=reader)
    first_through = net.tag("FIRST THRU NODE") or 1
    distance_factor = net.tag("DISTANCE FACTOR")
    toll_factor = net.tag("TOLL FACTOR")
    if "node" in paths:
        places = read_nodes(TntpFile(paths["node"], faults, reader))
        reader.ledger.ignore(f"{paths['node'].name}, nodes", "on no link", (~places["node_id"].isin(ids)).sum())
        nodes = nodes.merge(places, how="left")
    if faults:
        raise InputError(*faults)
    reader.require_columns_used()
    net.list_unread_tags()

    unit = units.length_unit(length_unit) if length_unit else net_file.length_unit(net, notes)
    time_unit = units.known_time_unit(time_unit or "") or net_file.time_unit(net, links, notes)
    minutes = units.MINUTES_PER[time_unit]
    if distance_weight is None and distance_factor is not None:
        distance_weight = distance_factor * minutes
    if toll_weight is None and toll_factor is not None:
        toll_weight = toll_factor * minutes
    table = _links_table(links, units.KM_PER[unit], minutes, toll_weight or 0.0)
    notes += units.speed_warnings(table, unit, time_unit)
    tolled = (links["toll"] > 0).sum()
    if toll_weight is None and tolled:
        notes.append("Tolls were dropped, since the file does not say what they weigh; --toll-weight keeps them")
        reader.ledger.ignore(f"{net.name}, tolls", "the file does not say what they weigh", tolled, minor=True)
    nodes["through"] = nodes["node_id"].map(int) >= first_through
    has_way = Reach(table, nodes["node_id"][~nodes["through"]]).has_way(trips)
    trips = kept_trips(trips.assign(class_id="car"), has_way, trips_path.name, notes, reader.ledger)
    settings: dict[str, Any] = {
        "name": name,
        "description": "Imported from TNTP. All trips are through traffic, and one unit of money is one minute.",
        "model": "parking_equilibrium",
        "parameters": {"period_h": 1.0, "cost_per_km": (distance_weight or 0.0) / units.KM_PER[unit]},
    }
    if "x" in nodes and units.look_like_degrees(nodes[["x", "y"]].dropna().to_numpy()):
        settings["crs"] = "EPSG:4326"
        notes.append("Coordinates were taken for longitude and latitude")
    detail = f"{len(table):,} links with their times and capacities, taken as given from {net.name}"
    streets = Source(what="Streets", basis="assumed", detail=detail)
    settings |= recorded("one hour", [streets, given_demand(trips_path, trips["trips"].sum())])
    classes = pd.DataFrame([{"class_id": "car", "value_of_time_per_h": 60, "stay_h": 0, "parks": False}])
    notes.insert(0, f"{len(nodes):,} nodes, {len(table):,} links, {trips['trips'].sum():,.0f} trips")
    tables = {"nodes": nodes, "links": table, "classes": classes, "demand": trips}
    return write_import(Path(out), settings, tables, notes, reader.ledger)


def _links_table(links: pd.DataFrame, km_per_unit: float, minutes_per_unit: float, toll_weight: float) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "link_id": links.index,
            "from_node": links["init_node"],
            "to_node": links["term_node"],
            "length_km": links["length"] * km_per_unit,
            "free_flow_min": links["free_flow_time"] * minutes_per_unit,
            "capacity_vph": links["capacity"].replace(0.0, 1.0),  # only where b is 0, so it has no effect
            "bpr_b": links["b"],
            "bpr_power": links["power"],
            "toll": links["toll"] * toll_weight,
        }
    )
