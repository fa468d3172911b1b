"""From an importer's streets to a case that runs: a connected network, the user's car parks, and demand."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from parkopt.cases.settings import Source
from parkopt.importers import starter
from parkopt.importers.demand import read_demand
from parkopt.importers.ledger import Ledger, write_import
from parkopt.importers.lot_list import apply_list
from parkopt.importers.lots import LOT_COLUMNS, car_park_lots, curb_lots, lot_sources, lots_table
from parkopt.importers.places import Places
from parkopt.importers.reach import Reach, has_core, kept_links, kept_trips
from parkopt.importers.sources import given_demand, how_to_update, recorded
from parkopt.importers.tables import TableReader
from parkopt.tables.members import File

_LINK_DETAILS = ("curbs", "curb_spaces", "curb_source", "first_street", "last_street")
_OPTIONAL_FOR_LOTS = ("name", "max_stay_h", "x", "y", "geometry")
_DEFAULT_BPR = {"bpr_b": 0.15, "bpr_power": 4}
_STAY_H = 2
_LEAST_SHARE_WITH_CLOSED_NODES = 0.95
_PARAMETERS = {"period_h": 1.0, "search_slowdown": 1.75, "garage_search_min": 0.6, "garage_search_power": 2.0}
_SCENARIOS = {
    "reference": {"label": "Today"},
    "pricing": {"label": "Fees by demand", "curb_pricing": "market", "garage_pricing": "market"},
}


@dataclass
class Streets:
    """What an importer found of a street network, before it is made into a case."""

    name: str
    credit: str
    crs: str | None
    nodes: pd.DataFrame  # node_id, x, y
    links: pd.DataFrame  # as links.csv, and perhaps _LINK_DETAILS
    notes: list[str]
    # lot_id, name, x, y, spaces, source, whether they are on_street, and perhaps geometry, fee_per_h and max_stay_h
    car_parks: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=["lot_id", "name", "x", "y", "spaces", "source", "on_street"])
    )
    zones: dict[str, str] = field(default_factory=dict)  # node by zone; by default each node is its own
    sources: list[Source] = field(default_factory=list)  # of the streets themselves
    backdrop: pd.DataFrame = field(default_factory=pd.DataFrame)
    centroids: frozenset[str] = frozenset()  # nodes at which trips may only start or end
    zoned: frozenset[str] = frozenset()  # nodes that lie in a zone
    files_crs: str | None = None  # before the coordinates were turned into degrees
    currency: str = ""


def connected_part(links: pd.DataFrame, notes: list[str], ledger: Ledger | None = None) -> pd.DataFrame:
    """Return the links of the largest strongly connected component, and note how many were dropped."""
    remedy = "check the one-way streets, and that the area or --bbox takes in the streets that join them"
    return kept_links(links, Reach(links).core_links(), notes, ledger or Ledger(), remedy)


def write_streets(
    streets: Streets,
    out: File,
    *,
    demand: File | None,
    matrix: str | None,
    parking: File | None,
    reader: TableReader | None = None,
) -> list[str]:
    """Write a case of an importer's streets, and return the notes.

    Given demand parks if the user also gives car parks, or the file had its own; else it is through traffic. `reader`
    holds the importer's ledger, and writes to the notes of `streets`.
    """
    notes = streets.notes
    reader = reader or TableReader(notes, Ledger())
    trips = None
    demand_file = Path(demand or "")
    if demand is not None:
        every_node = {node: node for node in streets.nodes["node_id"]}
        trips = read_demand(
            demand_file,
            streets.zones or every_node,
            matrix,
            notes,
            reader=reader,
            nodes=every_node,
            zoned=streets.zoned,
        )
    elif matrix is not None:
        notes.append(f"Warning: --matrix {matrix} has no effect without --demand")
    is_corridor = trips is None and len(streets.links) > 0 and not has_core(streets.links)
    if is_corridor:
        trips = Reach(streets.links).far_trip().assign(trips=starter.THROUGH_TRIPS)
        notes.append("Warning: every street is one-way and none leads back; --demand keeps those that your trips need")
    nodes, links, trips = _connected_network(streets, trips, demand_file.name, reader)
    places = Places(streets.crs, nodes, links)
    found = curb_lots(links, places, reader.ledger) | car_park_lots(streets.car_parks, places, reader.ledger)
    if parking is not None:
        apply_list(Path(parking), found, streets.car_parks, places, reader, streets.files_crs)
    reader.require_columns_used()
    lots = lots_table(found, notes)

    parameters = dict(_PARAMETERS)
    if trips is None or is_corridor:
        tables, source = _invented_demand(places, lots, trips, parameters, notes)
    else:
        parks = len(lots) > 0 and (parking is not None or len(streets.car_parks) > 0)
        tables = _given_demand_tables(trips, lots, parks, notes)
        source = given_demand(demand_file, trips["trips"].sum())
    unwritten = [name for name in links if name in _LINK_DETAILS or links[name].isna().all()]
    links = links.drop(columns=unwritten)
    links = links.assign(**{name: links.get(name, usual) for name, usual in _DEFAULT_BPR.items()}).fillna(_DEFAULT_BPR)
    tables |= {"nodes": nodes, "links": links}
    if len(lots):
        written = [name for name in LOT_COLUMNS if name not in _OPTIONAL_FOR_LOTS or lots[name].notna().any()]
        tables["parking"] = lots[written]
    if len(streets.backdrop):
        tables["backdrop"] = streets.backdrop

    settings: dict[str, Any] = {"name": streets.name, "description": streets.credit.strip()}
    settings |= {"model": "parking_equilibrium"} | ({"crs": streets.crs} if streets.crs else {})
    if currency := reader.currency or streets.currency:
        settings["currency"] = currency
    if streets.currency not in ("", currency):
        notes.append(f"Warning: your fees are in {currency}, and the map's in {streets.currency}; see parking.csv")
    settings["parameters"] = parameters
    if "parks" not in tables["classes"] or tables["classes"]["parks"].any():
        settings["scenarios"] = _SCENARIOS
    sources = [*streets.sources, *lot_sources(lots, Path(parking or "").name), source, _class_source(tables["classes"])]
    notes.insert(
        0, f"{len(nodes):,} nodes, {len(links):,} links, {len(lots):,} lots with {lots['spaces'].sum():,.0f} spaces"
    )
    return write_import(Path(out), settings | recorded("one hour", sources), tables, notes, reader.ledger)


def _connected_network(
    streets: Streets, trips: pd.DataFrame | None, demand_file: str, reader: TableReader
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame | None]:
    """Return the nodes, links and trips that are connected for cars."""

    def served(reach: Reach) -> float:
        return reach.core_links().sum() if trips is None else trips["trips"][reach.has_way(trips)].sum()

    links = streets.links
    centroids = streets.centroids
    notes = reader.notes
    reach = Reach(links, centroids)
    if centroids:
        passable = Reach(links)
        if served(reach) < _LEAST_SHARE_WITH_CLOSED_NODES * served(passable):
            reach = passable
            centroids = frozenset()
            notes.append(
                "Warning: cars may drive through the centroids, since the streets are not joined up without them"
            )
    remedy = "check the directions of the links"
    if trips is None:
        kept = reach.core_links()
        remedy = f"{remedy}, or give --demand, which keeps the one-way streets that it needs"
    else:
        trips = kept_trips(trips, reach.has_way(trips), demand_file, notes, reader.ledger)
        kept = reach.links_for(trips)
    links = kept_links(links, kept, notes, reader.ledger, remedy)
    links = links.assign(**{name: None for name in ("name", "geometry") if name not in links})
    is_used = streets.nodes["node_id"].isin(pd.concat([links["from_node"], links["to_node"]]))
    reader.ledger.ignore("Nodes", "on none of the streets that are kept", (~is_used).sum(), minor=True)
    nodes = streets.nodes[is_used].reset_index(drop=True)
    if trips is not None:  # a trip that ends where it starts has a way even on a street that went
        trips = kept_trips(trips, trips["origin"].isin(nodes["node_id"]).to_numpy(), demand_file, notes, reader.ledger)
    closed = nodes["node_id"].isin(list(centroids))
    if closed.any():
        nodes["through"] = ~closed
        notes.append(f"No traffic passes through the {closed.sum():,} centroids; see through in nodes.csv")
    return nodes, links, trips


def _invented_demand(
    places: Places, lots: pd.DataFrame, only_trip: pd.DataFrame | None, parameters: dict[str, float], notes: list[str]
) -> tuple[dict[str, pd.DataFrame], Source]:
    tables = starter.through_demand(places.nodes)
    if only_trip is not None:
        tables["demand"] = only_trip.assign(class_id="car")[list(tables["demand"])]
    elif places.known and starter.usable_spaces(lots).any():
        tables = starter.parking_demand(places.nodes, places.of_lots(lots), lots)
        # A walk.csv would allow only these destinations, and so refuse the user's own demand.
        parameters["max_walk_min"] = starter.longest_walk(tables.pop("walk"))
    total = tables["demand"]["trips"].sum()
    notes.append(f"Invented a starter demand of {total:,.0f} trips; replace demand.csv and classes.csv")
    notes.append(how_to_update("demand.csv"))
    detail = (
        f"{total:,.0f} trips from the edge of the network, "
        "made up so that the case runs; the results only show how the model works"
    )
    return tables, Source(what="Demand", basis="invented", detail=detail)


def _given_demand_tables(
    trips: pd.DataFrame, lots: pd.DataFrame, parks: bool, notes: list[str]
) -> dict[str, pd.DataFrame]:
    notes.append(
        f"Assumed one class, which {f'parks for {_STAY_H} hours' if parks else 'does not park'} "
        "and values an hour at 20; see classes.csv"
    )
    barred = lots["spaces"][lots["max_stay_h"] < _STAY_H].sum() if parks else 0
    if barred:
        notes.append(f"Warning: that class cannot use the {barred:,.0f} spaces whose time limit is shorter")
    classes = pd.DataFrame([{"class_id": "car", "value_of_time_per_h": 20, "stay_h": _STAY_H, "parks": parks}])
    return {"demand": trips.assign(class_id="car"), "classes": classes}


def _class_source(classes: pd.DataFrame) -> Source:
    detail = "; ".join(
        f"{each.class_id}: an hour is worth {each.value_of_time_per_h:g}"
        + (f", and a stay lasts {each.stay_h:g} h" if getattr(each, "parks", True) else "")
        for each in classes.itertuples()
    )
    return Source(what="Stays and values of time", basis="assumed", detail=detail)
