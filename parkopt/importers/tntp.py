"""The TNTP format of the Transportation Networks for Research collection."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from parkopt.cases.cells import parse_id, parse_number
from parkopt.cases.settings import Source
from parkopt.cases.text import read_text
from parkopt.cases.writer import write_case
from parkopt.errors import InputError
from parkopt.importers import units
from parkopt.importers.demand import read_demand
from parkopt.importers.sources import given_demand, recorded

_TAG = re.compile(r"<([^<>]+)>(.*)")
_LINK_FIELDS = (
    "init_node",
    "term_node",
    "capacity",
    "length",
    "free_flow_time",
    "b",
    "power",
    "speed",
    "toll",
)
_LEAST_LINK_FIELDS = 7
_ORIGIN = re.compile(r"origin\s*(\S*)(.*)", re.IGNORECASE)


class _File:
    """Tags, comments and data lines. Faults go to a list that the files of a network share."""

    def __init__(self, path: Path, faults: list[str], notes: list[str]) -> None:
        self.name, self.faults = path.name, faults
        self.tags: dict[str, tuple[int, str]] = {}
        self.lines: list[tuple[int, str]] = []
        self.comments = ""
        for number, line in enumerate(read_text(path, notes).splitlines(), start=1):
            data, _, comment = line.strip().partition("~")
            self.comments += comment
            if tag := _TAG.fullmatch(data):
                self.tags[" ".join(tag[1].upper().split())] = (number, tag[2].strip())
            elif data.strip("; \t"):
                self.lines.append((number, data))

    def fault(self, line: int, field: str, cause: str) -> None:
        self.faults.append(f"{self.name}, line {line}, {field}: {cause}")

    def number(self, line: int, field: str, text: str, *, signed: bool = False) -> float:
        try:
            value = parse_number(text, ".")
        except ValueError as error:
            self.fault(line, field, str(error).partition(";")[0])
            return 1.0
        if value < 0 and not signed:
            self.fault(line, field, f"{text} is below 0")
        return value

    def node(self, line: int, field: str, text: str) -> str:
        if not ((name := parse_id(text)).isascii() and name.isdigit() and len(name) < 20):
            self.fault(line, field, f'"{text}" is not a node number')
            return "0"
        return str(int(name))

    def tag(self, name: str) -> float | None:
        return self.number(self.tags[name][0], f"<{name}>", self.tags[name][1]) if name in self.tags else None


def import_tntp(
    path: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    length_unit: str | None = None,
    distance_weight: float | None = None,
    toll_weight: float | None = None,
    demand: str | os.PathLike[str] | None = None,
    matrix: str | None = None,
) -> list[str]:
    """Write a case of through traffic from NAME_net.tntp, NAME_trips.tntp and, if there, NAME_node.tntp.

    The weights are minutes for a unit of the file's length and toll; by default the file's tags give them.
    `demand` is an OMX file or a table to take in place of the trips file.
    """
    faults: list[str] = []
    notes: list[str] = []
    name, paths = _find_files(Path(path), ("net",) if demand else ("net", "trips"))
    net = _File(paths["net"], faults, notes)
    links = _read_links(net)
    nodes = pd.DataFrame({"node_id": sorted({*links["init_node"], *links["term_node"]}, key=int)})
    if demand is None:
        trips = _read_trips(_File(paths["trips"], faults, notes), set(nodes["node_id"]), notes)
    else:
        trips = read_demand(Path(demand), {node: node for node in nodes["node_id"]}, matrix, notes).assign(
            class_id="car"
        )
    first_through = net.tag("FIRST THRU NODE") or 1
    distance_weight = net.tag("DISTANCE FACTOR") if distance_weight is None else distance_weight
    toll_weight = net.tag("TOLL FACTOR") if toll_weight is None else toll_weight
    if "node" in paths:
        nodes = nodes.merge(_read_nodes(_File(paths["node"], faults, notes)), how="left")
    if faults:
        raise InputError(*faults)

    unit = units.length_unit(length_unit) if length_unit else _stated_unit(net, notes)
    table = _links_table(links, units.KM_PER[unit], toll_weight or 0.0)
    notes += units.speed_warnings(table, unit)
    if toll_weight is None and links["toll"].any():
        notes.append("Tolls were dropped, since the file does not say what they weigh; --toll-weight keeps them")
    nodes["through"] = nodes["node_id"].map(int) >= first_through
    settings: dict[str, Any] = {
        "name": name,
        "description": "Imported from TNTP. All trips are through traffic, and one unit of money is one minute.",
        "model": "parking_equilibrium",
        "parameters": {"period_h": 1.0, "cost_per_km": (distance_weight or 0.0) / units.KM_PER[unit]},
    }
    if "x" in nodes and units.look_like_degrees(nodes[["x", "y"]].dropna().to_numpy()):
        settings["crs"] = "EPSG:4326"
        notes.append("Coordinates were taken for longitude and latitude")
    detail = f"{len(table):,} links with their times and capacities, taken as given from {paths['net'].name}"
    streets = Source(what="Streets", basis="assumed", detail=detail)
    settings |= recorded("one hour", [streets, given_demand(Path(demand or paths["trips"]), trips["trips"].sum())])
    classes = pd.DataFrame([{"class_id": "car", "value_of_time_per_h": 60, "stay_h": 0, "parks": False}])
    write_case(Path(out), settings, {"nodes": nodes, "links": table, "classes": classes, "demand": trips})
    return [f"{len(nodes):,} nodes, {len(table):,} links, {trips['trips'].sum():,.0f} trips", *notes]


def _find_files(path: Path, needed: tuple[str, ...]) -> tuple[str, dict[str, Path]]:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    folder = path if path.is_dir() else path.parent
    networks: dict[str, dict[str, Path]] = {}
    for file in sorted(folder.iterdir()):
        if match := re.fullmatch(r"(.*?)[_.-]?(net|trips|node)s?\.(tntp|txt|tntp\.txt)", file.name, re.IGNORECASE):
            networks.setdefault(match[1], {})[match[2].lower()] = file
    found = [
        (name, files)
        for name, files in networks.items()
        if path in files.values() or (path == folder and "net" in files)
    ]
    if len(found) != 1:
        cause = f"holds {len(found)} networks; name one's file" if found else "no NAME_net.tntp with NAME_trips.tntp"
        raise InputError(f"{path}: {cause}")
    name, files = found[0]
    if missing := [kind for kind in needed if kind not in files]:
        raise InputError(f"{folder / f'{name}_{missing[0]}.tntp'}: the file is missing")
    return name or folder.resolve().name, files


def _read_links(net: _File) -> pd.DataFrame:
    rows = []
    for line, text in net.lines:
        cells = text.replace(";", " ").split()
        if len(cells) < _LEAST_LINK_FIELDS:
            net.fault(line, _LINK_FIELDS[len(cells)], "missing")
            continue
        row: dict[str, Any] = {"toll": 0.0}
        for field, cell in zip(_LINK_FIELDS, cells, strict=False):
            row[field] = net.node(line, field, cell) if field.endswith("node") else net.number(line, field, cell)
        if row["capacity"] == 0 and row["b"] > 0:
            net.fault(line, "capacity", "0, on a link whose time depends on its flow")
        rows.append(row)
    stated = net.tag("NUMBER OF LINKS")
    if not net.lines:
        net.faults.append(f"{net.name}: no links")
    elif stated is not None and stated != len(net.lines):
        line = net.tags["NUMBER OF LINKS"][0]
        net.fault(line, "<NUMBER OF LINKS>", f"says {stated:,.0f}, but the file has {len(net.lines):,}")
    return pd.DataFrame(rows, columns=list(_LINK_FIELDS))


def _links_table(links: pd.DataFrame, km_per_unit: float, toll_weight: float) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "link_id": range(1, len(links) + 1),
            "from_node": links["init_node"],
            "to_node": links["term_node"],
            "length_km": links["length"] * km_per_unit,
            "free_flow_min": links["free_flow_time"],
            "capacity_vph": links["capacity"].replace(0.0, 1.0),  # only where b is 0, so it has no effect
            "bpr_b": links["b"],
            "bpr_power": links["power"],
            "toll": links["toll"] * toll_weight,
        }
    )


def _trip_entries(trips: _File) -> Iterator[tuple[int, str, str, float]]:
    origin = None
    for line, text in trips.lines:
        if heading := _ORIGIN.fullmatch(text):
            origin, text = trips.node(line, "origin", heading[1].rstrip(";:")), heading[2]
        for entry in re.sub(r"\s*:\s*", ":", text).replace(";", " ").split():
            destination, colon, count = entry.partition(":")
            if origin is None or not colon:
                trips.fault(line, "trips", f'"{entry}" is not "destination : trips" below an "Origin" line')
            else:
                yield (
                    line,
                    origin,
                    trips.node(line, "destination", destination),
                    trips.number(line, "trips", count),
                )


def _read_trips(trips: _File, nodes: set[str], notes: list[str]) -> pd.DataFrame:
    rows = []
    strangers: dict[str, tuple[int, str]] = {}
    for line, origin, destination, count in _trip_entries(trips):
        if count > 0:
            rows.append((origin, destination, "car", count))
            for field, zone in (("origin", origin), ("destination", destination)):
                if nodes and zone not in nodes:
                    strangers.setdefault(zone, (line, field))
    for zone, (line, field) in strangers.items():
        trips.fault(line, field, f"zone {zone} is not a node of the network")
    total, stated = sum(row[-1] for row in rows), trips.tag("TOTAL OD FLOW")
    if not rows:
        trips.faults.append(f"{trips.name}: no trips")
    elif stated is not None and abs(total - stated) > 1e-4 * stated:
        notes.append(f"Warning: {trips.name} holds {total:,.6g} trips, but its <TOTAL OD FLOW> says {stated:,.6g}")
    return pd.DataFrame(rows, columns=["origin", "destination", "class_id", "trips"])


def _read_nodes(file: _File) -> pd.DataFrame:
    rows = []
    for position, (line, text) in enumerate(file.lines):
        cells = text.replace(";", " ").split()
        if position == 0 and not cells[0][0].isdigit():
            continue
        if len(cells) < 3:
            file.fault(line, "x and y", "missing")
            continue
        x, y = (file.number(line, axis, cell, signed=True) for axis, cell in zip("xy", cells[1:], strict=False))
        rows.append((file.node(line, "node", cells[0]), x, y))
    return pd.DataFrame(rows, columns=["node_id", "x", "y"]).drop_duplicates("node_id")


def _stated_unit(net: _File, notes: list[str]) -> str:
    stated = re.search(r"length\s*\(([a-z]+)\)", net.comments, re.IGNORECASE)
    if stated and (unit := units.known_unit(stated[1])):
        notes.append(f"Lengths were read in {unit}, as the file's header says")
        return unit
    notes.append("The file gives no unit of length, so km was assumed; --length-unit sets another")
    return "km"
