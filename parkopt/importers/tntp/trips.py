"""TNTP's files of trips and of nodes."""

import re
from collections.abc import Iterator

import pandas as pd

from parkopt.importers.tntp.files import TntpFile

_ORIGIN = re.compile(r"origin\s*(\S*)(.*)", re.IGNORECASE)


def _trip_entries(trips: TntpFile) -> Iterator[tuple[int, str, str, float]]:
    origin = None
    for line, text in trips.lines:
        if heading := _ORIGIN.fullmatch(text):
            origin = trips.node(line, "origin", heading[1].rstrip(";:"))
            text = heading[2]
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


def read_trips(trips: TntpFile, nodes: set[str], notes: list[str]) -> pd.DataFrame:
    """Return a file of trips as demand.csv. A zone that is not among the `nodes` is a fault."""
    rows = []
    unknown: dict[str, tuple[int, str]] = {}
    for line, origin, destination, count in _trip_entries(trips):
        if count > 0:
            rows.append((origin, destination, "car", count))
            for field, zone in (("origin", origin), ("destination", destination)):
                if nodes and zone not in nodes:
                    unknown.setdefault(zone, (line, field))
    for zone, (line, field) in unknown.items():
        trips.fault(line, field, f"zone {zone} is not a node of the network")
    total = sum(row[-1] for row in rows)
    stated = trips.tag("TOTAL OD FLOW")
    if not rows:
        trips.faults.append(f"{trips.name}: no trips")
    elif stated is not None and abs(total - stated) > 1e-4 * stated:
        notes.append(f"Warning: {trips.name} holds {total:,.6g} trips, but its <TOTAL OD FLOW> says {stated:,.6g}")
    trips.list_unread_tags()
    return pd.DataFrame(rows, columns=["origin", "destination", "class_id", "trips"])


def read_nodes(file: TntpFile) -> pd.DataFrame:
    """Return the `node_id`, `x` and `y` in a file of nodes. Of a repeated node the first place counts."""
    rows = []
    is_y_first = bool(file.lines and re.match(r"\s*[a-z]\S*\s+(y|lat)", file.lines[0][1], re.IGNORECASE))
    for position, (line, text) in enumerate(file.lines):
        cells = text.replace(";", " ").split()
        if position == 0 and not cells[0][0].isdigit():
            continue
        if len(cells) < 3:
            file.fault(line, "x and y", "missing")
            continue
        x, y = (file.number(line, axis, cell, signed=True) for axis, cell in zip("xy", cells[1:], strict=False))
        rows.append((file.node(line, "node", cells[0]), x, y))
    nodes = pd.DataFrame(rows, columns=["node_id", "x", "y"])
    repeated = nodes["node_id"].duplicated()
    file.reader.ledger.ignore(f"{file.name}, lines", "they repeat a node, whose first place counts", repeated.sum())
    return nodes[~repeated].rename(columns={"x": "y", "y": "x"} if is_y_first else {})
