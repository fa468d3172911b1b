"""NetworkX graphs, those of OSMnx among them, in and out."""

import ast
import math
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from parkopt.cases.case import Case
from parkopt.cases.lines import line_text, parse_line
from parkopt.cases.settings import Source
from parkopt.errors import InputError, nearest
from parkopt.importers import units
from parkopt.importers.ledger import Ledger
from parkopt.importers.osm import tags as osm
from parkopt.importers.osm.reading import ReadTags
from parkopt.importers.places import lines_in_degrees, straight_km
from parkopt.importers.streets import Streets, write_streets
from parkopt.importers.tables import TableReader
from parkopt.results.result import Result
from parkopt.solvers.garbage_collection import collector_paused
from parkopt.support.network.geometry import to_degrees
from parkopt.tables.members import File
from parkopt.tables.records import DEGREES

_NOT_FOR_CARS = {"footway", "path", "steps", "pedestrian", "cycleway", "bridleway", "corridor", "elevator", "platform"}
_NOT_FOR_CARS |= {"busway", "bus_guideway", "construction", "proposed", "abandoned", "raceway"}
_KEPT = ("bpr_b", "bpr_power", "toll")
_NUMBERS = ("length_km", "length", "free_flow_min", "travel_time", "speed_kph", "capacity_vph", *_KEPT)
_READ = {*_NUMBERS, "link_id", "name", "geometry", "reversed"}


@collector_paused()
def import_graph(
    graph: nx.Graph,
    out: File,
    *,
    parking: File | None = None,
    demand: File | None = None,
    matrix: str | None = None,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> list[str]:
    """Write a case from a NetworkX graph, and return notes on what was assumed.

    Edges need `length` in metres or `length_km`. Time and capacity come from a case's own column names, else from
    OSMnx's `travel_time`, `speed_kph`, `maxspeed`, `lanes` and `highway`. Undirected edges go both ways. Values may be
    text, as they are in a graph read from GraphML.
    """
    notes: list[str] = []
    reader = TableReader(notes, Ledger(), encoding=encoding, decimal=decimal, columns=columns)
    files_crs = str(graph.graph["crs"]) if graph.graph.get("crs") else None
    points = np.array(
        [[_number(data.get(axis), f"node {node}, {axis}") for axis in "xy"] for node, data in graph.nodes(data=True)]
    ).reshape(-1, 2)
    if not files_crs and units.look_like_degrees(points):
        files_crs = DEGREES
        notes.append('Coordinates were taken for longitude and latitude; the graph\'s "crs" names another system')
    points, crs = (to_degrees(points, files_crs), DEGREES) if files_crs else (points, None)
    nodes = pd.DataFrame({"node_id": list(map(str, graph)), "x": points[:, 0], "y": points[:, 1]})
    for key, count in Counter(key for _, data in graph.nodes(data=True) for key in data).items():
        if key not in ("x", "y", "through"):
            reader.ledger.ignore(f'Node attribute "{key}"', "not one that parkopt reads", count, minor=True)

    links = _links(graph, reader.ledger)
    links["geometry"] = _geometry_texts(links["geometry"].tolist(), files_crs)
    notes += units.shortness_warnings(links, straight_km(crs, nodes, links), "length must be in metres")
    if speed := units.absurd_speed(links):
        notes.append(f"Warning: the median speed is {speed:,.5g} km/h; length is in metres, and travel_time in seconds")
    guessed = links.pop("guessed").sum()
    notes.append(
        f"Estimated the speed on {guessed:,} links, and the capacity where none was given, from the road class"
    )
    sources = [
        Source(what="Streets", basis="measured", detail=f"From a graph of {len(links):,} links", credit=_credit(graph)),
        Source(what="Speeds and road capacities", basis="assumed", detail=notes[-1]),
    ]
    centroids = (node for node, through in graph.nodes(data="through") if str(through).casefold() in ("false", "0"))
    streets = Streets(
        graph.name or "Graph",
        "Imported from a graph.",
        crs,
        nodes,
        links,
        notes,
        sources=sources,
        centroids=frozenset(map(str, centroids)),
        files_crs=files_crs,
    )
    return write_streets(streets, out, demand=demand, matrix=matrix, parking=parking, reader=reader)


def _links(graph: nx.Graph, ledger: Ledger) -> pd.DataFrame:
    rows = []
    unread = Counter[str]()
    for number, (tail, head, data) in enumerate(graph.to_directed(as_view=True).edges(data=True), start=1):
        parts = {str(key): _parts(value) for key, value in data.items() if key != "geometry"}
        parts = {key: values for key, values in parts.items() if values}
        tags = ReadTags({key: str(each[0]) for key, each in parts.items() if key not in _READ})
        tags["oneway"] = tags.get("oneway", "no").lower()
        ways = _NOT_FOR_CARS.intersection(map(str, parts.get("highway", ())))
        closure = f"highway={min(ways)}" if ways else osm.closure(tags)
        if closure:
            ledger.ignore(f"Edges with {closure}", "closed to cars")
            continue
        link_id = parts.get("link_id", [number])[0] if graph.is_directed() else number
        row: dict[str, Any] = {"link_id": str(link_id), "from_node": str(tail), "to_node": str(head)}
        row |= _measures(parts, tags, f"edge {tail} to {head}")
        name = parts.get("name", [None])[0]
        rows.append(row | {"geometry": data.get("geometry"), "name": name if isinstance(name, str) else None})
        unread.update(tags.unread())
    for key, count in unread.items():
        hint = nearest(key, _NUMBERS)
        ledger.ignore(f'Edge attribute "{key}"', f"not read{hint}", count, minor=not hint)
    if not rows:
        raise InputError("the graph has no edges that are open to cars")
    links = pd.DataFrame(rows)
    repeat_number = links.groupby("link_id").cumcount()
    return links.assign(
        link_id=links["link_id"].where(repeat_number == 0, links["link_id"] + " " + (repeat_number + 1).astype(str))
    )


def _measures(parts: dict[str, list[Any]], tags: ReadTags, edge: str) -> dict[str, Any]:
    if str(parts.get("toll", [""])[0]) in ("yes", "no"):  # OpenStreetMap's tag, which gives no amount
        tags["toll"] = parts.pop("toll")[0]
    given = {key: _number(parts[key][0], f"{edge}, {key}") for key in _NUMBERS if key in parts}
    if faulty := [key for key, number in given.items() if number < 0 or (key == "capacity_vph" and number == 0)]:
        raise InputError(f"{edge}, {faulty[0]}: {given[faulty[0]]:g} is too small")
    km = given.get("length_km", given.get("length", math.nan) / 1000)
    if math.isnan(km):
        raise InputError(f"{edge}: needs a length in metres, or length_km")
    usual_kmh, lane_capacity = osm.ROAD_CLASSES.get(osm.road_class(tags), osm.ROAD_CLASSES["road"])
    forward = str(parts.get("reversed", [False])[0]) != "True" or not all(osm.directions(tags))
    limit = osm.speed_limit(tags, forward)
    kmh = given.get("speed_kph") or limit
    return {
        "length_km": km,
        "free_flow_min": given.get("free_flow_min", given.get("travel_time", 3600 * km / (kmh or usual_kmh)) / 60),
        "capacity_vph": given.get("capacity_vph", lane_capacity * osm.lanes(tags, forward)),
        **{key: given[key] for key in _KEPT if key in given},
        "guessed": not (kmh or {"free_flow_min", "travel_time"} & set(given)),
    }


def _parts(value: Any) -> list[Any]:
    """Return an attribute's values. A simplified edge lists its parts' values, and GraphML turns that into text."""
    if isinstance(value, str) and value.startswith("[") and value.endswith("]"):
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            value = ast.literal_eval(value)
    values = list(value) if isinstance(value, list | tuple) else [value]
    return [each for each in values if str(each) not in ("", "nan", "None", "<NA>")]


def _number(value: Any, place: str) -> float:
    try:
        number = math.nan if value is None else float(value)
    except (TypeError, ValueError):
        number = math.inf
    if math.isinf(number):
        raise InputError(f'{place}: "{value}" is not a number')
    return number


def _geometry_texts(shapes: list[Any], crs: str | None) -> list[str | None]:
    """Return the text of each of Shapely's lines or their WKT, in degrees if there is a `crs`."""
    lines = {}
    for place, shape in enumerate(shapes):
        with suppress(ValueError, NotImplementedError, AttributeError):
            lines[place] = parse_line(shape) if isinstance(shape, str) else np.array(shape.coords)[:, :2]
    lines = lines_in_degrees(lines, crs) if crs else lines
    return [line_text(lines[place]) if place in lines else None for place in range(len(shapes))]


def _credit(graph: nx.Graph) -> str:
    return osm.CREDIT if "osmnx" in str(graph.graph.get("created_with", "")).casefold() else ""


def to_graph(case: Case, result: Result | None = None) -> nx.MultiDiGraph:
    """Return a network case's streets, keyed by link id, with their columns and those of a result as attributes."""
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
