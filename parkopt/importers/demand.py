"""Trips between zones, from OMX or from a long or square table."""

from collections.abc import Mapping
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pandas as pd

from parkopt import size_limits
from parkopt.cases import cells
from parkopt.cases.reader import decimal_mark, read_foreign, read_rows
from parkopt.cases.schema import Column, Table
from parkopt.errors import InputError, nearest, needing_extra

_LONG = Table(
    "demand",
    "",
    (
        Column("origin", "id", "", aliases=("orig_taz", "o_zone_id", "from", "o", "origin_id", "from_zone")),
        Column("destination", "id", "", aliases=("dest_taz", "d_zone_id", "to", "d", "destination_id", "to_zone")),
        Column("trips", "number", "", at_least=0, aliases=("total", "volume", "demand", "flow", "count", "value")),
    ),
)


def read_demand(path: Path, node_of_zone: Mapping[str, str], matrix: str | None, notes: list[str]) -> pd.DataFrame:
    """`origin` and `destination` as nodes, and `trips`."""
    trips = _read_omx(path, matrix, notes) if path.suffix.casefold() == ".omx" else _read_table(path, notes)
    trips = trips[trips["trips"] > 0]
    if trips.empty:
        raise InputError(f"{path.name}: no trips")
    if faults := [
        f'{path.name}, {"" if trips.index.name is None else f"row {row}, "}{end}: zone "{zone}" is not in the network'
        for end in ("origin", "destination")
        for row, zone in trips[end].drop_duplicates().items()
        if zone not in node_of_zone
    ]:
        raise InputError(*faults)
    return trips.assign(**{end: trips[end].map(node_of_zone) for end in ("origin", "destination")}).reset_index(
        drop=True
    )


def _read_table(path: Path, notes: list[str]) -> pd.DataFrame:
    headings = {name for column in _LONG.columns for name in (column.name, *column.aliases)}

    def named(row: list[str]) -> int:
        return len(headings.intersection("_".join(cell.casefold().split()) for cell in row))

    # The header of a square table is the first row that is as wide as any.
    delimiter, rows = read_rows(
        path, lambda row: 10**6 * (named(row) >= 2) + len(row) * (sum(map(bool, row[1:])) > 1), []
    )
    if not rows or named(rows[0][1]) >= 2:
        return read_foreign(path, _LONG, notes)
    (_, (_, *destinations)), *body = rows
    mark, entries, faults = decimal_mark((cell for _, row in body for cell in row[1:]), delimiter), [], []
    for number, (origin, *counts) in body:
        if any(count and not zone for zone, count in zip_longest(destinations, counts)):
            faults.append(f"{path.name}, row {number}: a value stands in a column without a zone at its head")
        for destination, count in zip(destinations, counts + [""] * len(destinations), strict=False):
            try:
                if destination and (trips := cells.parse_number(count, mark)) < 0:
                    raise ValueError(f"{count} is below 0")
            except ValueError as error:
                faults.append(f"{path.name}, row {number}, {destination}: {error if count else 'the cell is blank'}")
            else:
                entries += [(number, cells.parse_id(origin), cells.parse_id(destination), trips)] if destination else []
    if faults:
        raise InputError(*faults)
    return pd.DataFrame(entries, columns=["row", "origin", "destination", "trips"]).set_index("row")


def _read_omx(path: Path, matrix: str | None, notes: list[str]) -> pd.DataFrame:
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
    lookup = next(iter(lookups), None)
    if len(lookups) != 1:
        notes.append(
            f'{path.name}: zones were taken from the lookup "{lookup}"'
            if lookup
            else f"{path.name} has no lookup, so zones count from 1"
        )
    given = np.arange(1, len(counts) + 1) if lookup is None else lookups[lookup]
    zones = np.array(
        [cells.parse_id(zone.decode(errors="replace") if isinstance(zone, bytes) else str(zone)) for zone in given],
        dtype=object,
    )
    origins, destinations = counts.nonzero()
    return pd.DataFrame(
        {"origin": zones[origins], "destination": zones[destinations], "trips": counts[origins, destinations]}
    )
