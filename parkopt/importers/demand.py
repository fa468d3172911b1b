"""Trips between zones, from OMX or from a long or square table."""

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from parkopt.errors import InputError, nearest, needing_extra
from parkopt.importers.ledger import Ledger
from parkopt.importers.tables import TableReader
from parkopt.importers.trip_tables import read_trip_table
from parkopt.tables import cells, size_limits

_ENDS = ["origin", "destination"]
_NEARLY_ALL = 0.85  # of the zones must have the id of their node, for the others to be placed likewise


def read_demand(
    path: Path,
    node_of_zone: Mapping[str, str],
    matrix: str | None,
    notes: list[str],
    *,
    reader: TableReader | None = None,
    nodes: Collection[str] = (),
    zoned: Collection[str] = (),
) -> pd.DataFrame:
    """Return a file's `trips`, with `origin` and `destination` as nodes. It may name `nodes` in place of zones.

    `zoned` are the nodes that lie in a zone. Where zones are numbered as their centroids, one of these may be
    the centroid of a zone of its own id, which it lies just outside.
    """
    reader = reader or TableReader(notes, Ledger())
    if path.suffix.casefold() == ".omx":
        trips = _read_omx(path, matrix, notes, reader.ledger, node_of_zone)
        id_kind = ""
    else:
        trips, id_kind = read_trip_table(path, matrix, reader, {*node_of_zone, *nodes})
    trips = trips[trips["trips"] > 0]
    if trips.empty:
        raise InputError(f"{path.name}: no trips")
    ends = {*trips["origin"], *trips["destination"]}
    as_nodes = {node: node for node in nodes}
    unknown = ends.difference(node_of_zone)
    remedy = ""
    if id_kind == "node" and nodes:
        node_of_zone = as_nodes
    elif unknown and ends.issubset(nodes):
        remedy = "; give a node that zone_id, or head the columns o_node_id and d_node_id if they hold nodes"
        if not id_kind and all(node_of_zone.get(end, end) == end for end in ends):
            notes.append(f'Warning: {path.name}: "{min(unknown)}" is no zone, so all ids were read as those of nodes')
            node_of_zone = as_nodes
        elif unknown.issubset(zoned) and sum(node_of_zone.get(end) == end for end in ends) > _NEARLY_ALL * len(ends):
            notes.append(
                f'Warning: {path.name}: {len(unknown):,} zones, such as "{min(unknown)}", have no node. Like '
                "nearly all the others they were placed at the node of their id; check zone_id of those nodes"
            )
            node_of_zone = {**as_nodes, **node_of_zone}
    kind = "node" if id_kind == "node" else "zone"
    faults = []
    for end in _ENDS:
        for row, zone in trips[end].drop_duplicates().items():
            if zone not in node_of_zone:
                place = end if trips.index.name is None else f"row {row}, {end}"
                faults.append(f'{path.name}, {place}: {kind} "{zone}" is not in the network{remedy}')
    if faults:
        raise InputError(*faults)
    return trips.assign(**{end: trips[end].map(node_of_zone) for end in _ENDS}).reset_index(drop=True)


def _read_omx(path: Path, matrix: str | None, notes: list[str], ledger: Ledger, known: Collection[str]) -> pd.DataFrame:
    with needing_extra("city", "Reading OMX"):
        import h5py

    size_limits.require_file(path, size_limits.NETWORK_BYTES)
    try:
        with h5py.File(path, "r") as file:
            names = list(file["data"])
            if matrix is None and len(names) == 1:
                matrix = names[0]
            if matrix not in names:
                raise InputError(
                    f"{path.name}: name one of its matrices with --matrix: "
                    f"{', '.join(names)}{nearest(matrix or '', names)}"
                )
            size_limits.require_within(path.name, file["data"][matrix].size, size_limits.CELLS, "cells", "merge zones")
            counts = np.asarray(file["data"][matrix], dtype=float)
            lookups = {
                name: zones[()] for name, zones in file.get("lookup", {}).items() if zones.shape == counts.shape[:1]
            }
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise InputError(f"{path.name}: not readable as OMX ({error})") from None
    if counts.ndim != 2 or counts.shape[0] != counts.shape[1] or not (np.isfinite(counts) & (counts >= 0)).all():
        raise InputError(f'{path.name}, matrix "{matrix}": must be square, and hold only numbers from 0 up')
    ledger.ignore(f"{path.name}, other matrices", f'only "{matrix}" was read', len(names) - 1)
    by_lookup = {name: [_zone_id(zone) for zone in given] for name, given in lookups.items()}
    lookup = max(by_lookup, key=lambda name: len({zone for zone in by_lookup[name] if zone in known}), default=None)
    if len(lookups) != 1:
        notes.append(
            f'{path.name}: zones were taken from the lookup "{lookup}", which fits the network best'
            if lookup
            else f"{path.name} has no lookup, so zones count from 1"
        )
    zones = np.array(by_lookup[lookup] if lookup else [str(zone + 1) for zone in range(len(counts))], dtype=object)
    origins, destinations = counts.nonzero()
    return pd.DataFrame(
        {"origin": zones[origins], "destination": zones[destinations], "trips": counts[origins, destinations]}
    )


def _zone_id(zone: object) -> str:
    return cells.parse_id(zone.decode(errors="replace") if isinstance(zone, bytes) else str(zone))
