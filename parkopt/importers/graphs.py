"""NetworkX graphs, those of OSMnx among them, in and out."""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from parkopt.cases.case import Case
from parkopt.cases.lines import line_text
from parkopt.cases.settings import Source
from parkopt.errors import InputError
from parkopt.importers.osm import tags as osm
from parkopt.importers.streets import File, Streets, write_streets
from parkopt.results.result import Result
from parkopt.support.network.geometry import to_degrees


def import_graph(
    graph: nx.Graph, out: File, *, parking: File | None = None, demand: File | None = None, matrix: str | None = None
) -> list[str]:
    """Edges need `length` in metres or `length_km`. Time and capacity come from a case's own column names,
    else from OSMnx's `travel_time`, `speed_kph`, `maxspeed`, `lanes` and `highway`. Undirected edges go both ways."""
    crs = str(graph.graph["crs"]) if graph.graph.get("crs") else None
    points = np.array(
        [[data.get(axis, np.nan) for axis in "xy"] for _, data in graph.nodes(data=True)], dtype=float
    ).reshape(-1, 2)
    points = to_degrees(points, crs) if crs else points
    rows, guessed = [], 0
    for number, (tail, head, data) in enumerate(graph.to_directed(as_view=True).edges(data=True), start=1):
        km = data.get("length_km", data.get("length", np.nan) / 1000)
        if not km >= 0:
            raise InputError(f"edge {tail} to {head}: needs a length in metres, or length_km")
        # Simplified edges hold lists of the values of their parts.
        tags = {
            key: str(value[0] if isinstance(value, list) else value) for key, value in data.items() if key != "geometry"
        }
        usual_kmh, lane_capacity = osm.ROAD_CLASSES.get(osm.road_class(tags), osm.ROAD_CLASSES["road"])
        kmh = data.get("speed_kph") or osm.speed_kmh(tags.get("maxspeed"))
        guessed += not (kmh or {"free_flow_min", "travel_time"} & set(data))
        minutes = data.get("free_flow_min", data.get("travel_time", 3600 * km / (kmh or usual_kmh)) / 60)
        capacity = data.get(
            "capacity_vph", lane_capacity * osm.lanes(tags | {"oneway": tags.get("oneway", "no").lower()}, True)
        )
        line = np.array(data["geometry"].coords)[:, :2] if hasattr(data.get("geometry"), "coords") else None
        course = None if line is None else line_text(to_degrees(line, crs) if crs else line)
        rows.append(
            (
                str(data.get("link_id", number) if graph.is_directed() else number),
                str(tail),
                str(head),
                km,
                minutes,
                capacity,
                course,
                _street_name(data.get("name")),
            )
        )
    links = pd.DataFrame(
        rows,
        columns=["link_id", "from_node", "to_node", "length_km", "free_flow_min", "capacity_vph", "geometry", "name"],
    )
    nodes = pd.DataFrame({"node_id": list(map(str, graph)), "x": points[:, 0], "y": points[:, 1]})
    notes = [f"Estimated the speed on {guessed:,} links, and the capacity where none was given, from the road class"]
    sources = [
        Source(what="Streets", basis="measured", detail=f"From a graph of {len(links):,} links", credit=_credit(graph)),
        Source(what="Speeds and road capacities", basis="assumed", detail=notes[0]),
    ]
    streets = Streets(
        graph.name or "Graph",
        "Imported from a graph.",
        "EPSG:4326" if crs else None,
        nodes,
        links,
        notes,
        sources=sources,
    )
    return write_streets(streets, out, demand=demand, matrix=matrix, parking=parking)


def _street_name(given: object) -> str | None:
    first = given[0] if isinstance(given, list) and given else given
    return first if isinstance(first, str) and first else None


def _credit(graph: nx.Graph) -> str:
    return osm.CREDIT if "osmnx" in str(graph.graph.get("created_with", "")).casefold() else ""


def to_graph(case: Case, result: Result | None = None) -> nx.MultiDiGraph:
    """A network case's streets, keyed by link id, with their columns and those of a result as attributes."""
    graph: Any = nx.MultiDiGraph(name=case.name, crs=case.crs)
    graph.add_nodes_from(case.tables["nodes"].set_index("node_id").to_dict("index").items())
    links = (
        case.tables["links"]
        if result is None
        else case.tables["links"].drop(columns="toll").merge(result.tables["links"])
    )
    graph.add_edges_from(
        (link.pop("from_node"), link.pop("to_node"), link["link_id"], link) for link in links.to_dict("records")
    )
    return graph
