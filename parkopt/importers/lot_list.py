"""The user's list of car parks, which adds to the imported lots and corrects them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from parkopt.cases.schema import Column, Table, cell_fault
from parkopt.errors import InputError, nearest
from parkopt.importers.lots import FURTHEST_ENTRANCE_M, Lot
from parkopt.importers.places import Places, in_degrees
from parkopt.importers.tables import TableReader
from parkopt.support.network.geometry import to_degrees

_SAME_PLACE_M = 40.0
_ROWS_NAMED = 20  # in hints and warnings
_FEWEST_ESTIMATED_SPACES = 10  # a fraction below this is rather a thousand that a spreadsheet misread
_UNKNOWN = ("-", "?", "n/a", "na", "nan", "null", "unknown")


def _number(name: str, *aliases: str, blanks: tuple[str, ...] = _UNKNOWN, **more: Any) -> Column:
    return Column(name, "number", "", required=False, aliases=aliases, blanks=blanks, **more)


_CAR_PARKS = Table(
    "parking",
    "",
    (
        Column("name", "id", "", required=False, aliases=("car_park", "car_park_name", "lot_name")),
        Column("lot_id", "id", "", required=False, aliases=("id",)),
        _number("spaces", "capacity", "total_spaces", "bays", at_least=0, whole=True),
        _number("fee_per_h", "fee", "fee_per_hour", "hourly_fee", "hourly_rate", "price_per_hour", at_least=0),
        _number("max_stay_h", "max_stay", "time_limit", above=0, blanks=(*_UNKNOWN, "none", "no limit", "unlimited")),
        _number("x", "lon", "longitude", "lng", "long", "x_coord", "easting"),
        _number("y", "lat", "latitude", "y_coord", "northing"),
        Column("node_id", "id", "", required=False),
    ),
)


def apply_list(
    path: Path, lots: dict[str, Lot], parks: pd.DataFrame, places: Places, reader: TableReader, crs: str | None
) -> None:
    """Apply the user's list of car parks to the imported `lots`, in place.

    A row replaces the lot of its id or name, or else the car park at its place; any other is a new garage. `crs` is
    that of the network's own file, which the list may share.
    """
    table = _read(path, reader, crs)
    parks = parks[parks["lot_id"].isin(list(lots))]
    by_name = {str(park.name).casefold(): park.lot_id for park in parks.dropna(subset=["name"]).itertuples()}
    by_name |= {name.casefold(): name for name in lots}
    by_name |= {name.split()[-1]: name for name in parks["lot_id"]}  # the OpenStreetMap id alone
    positions = pd.DataFrame(places.flatten(parks[["x", "y"]].to_numpy(dtype=float)), parks["lot_id"])
    table["neighbour"] = pd.Series(places.nearest(positions, table, _SAME_PLACE_M), table.index, dtype=object)
    entrances, table["metres"] = places.distances(places.nodes, table)
    faults = list[str]()
    changed = dict[str, int]()
    added = 0
    outside = []
    for row, entrance in zip(table.itertuples(), entrances, strict=True):
        unclaimed = (each for each in (by_name.get(str(row.name).casefold()), row.neighbour) if each not in changed)
        name = by_name.get(row.lot_id.casefold()) or next(filter(None, unclaimed), row.lot_id)
        if name in changed:
            faults.append(cell_fault(table, row.Index, "lot_id", f"the same lot as in row {changed[name]}"))
        elif name not in lots and pd.isna(row.node_id) and FURTHEST_ENTRANCE_M < row.metres < np.inf:
            outside.append(row)
        elif name not in lots and (missing := _missing_fields(row, places)):
            hint = nearest(row.lot_id, lots) if len(faults) < _ROWS_NAMED else ""
            cause = f'no imported lot "{row.lot_id}"{hint}; a new one needs {missing}'
            faults.append(cell_fault(table, row.Index, "lot_id", cause))
        else:
            changed[name] = row.Index
            if name not in lots:
                added += 1
            node = entrance if pd.isna(row.node_id) else row.node_id
            lot = lots.setdefault(name, Lot(row.lot_id, "garage", 0, "user", node_id=node))
            # What only picks a lot out is no new name for it.
            if pd.notna(row.name) and row.name.casefold() not in by_name:
                lot.name = row.name
            _update(lot, row, places)
    if outside and not changed:
        faults.append(_all_outside_message(table, outside[0], places))
    if faults:
        raise InputError(*faults)
    reader.notes.append(f"Your table changed {len(changed) - added} lots and added {added}")
    reader.notes += [f"Warning: {_distance_message(table, row)}, so it was dropped" for row in outside[:_ROWS_NAMED]]
    why = f"more than {FURTHEST_ENTRANCE_M:.0f} m from the connected streets"
    reader.ledger.ignore(f"{path.name}, rows", why, len(outside), minor=len(outside) <= _ROWS_NAMED)


def _read(path: Path, reader: TableReader, crs: str | None) -> pd.DataFrame:
    table = reader.read(path, _CAR_PARKS)
    if faults := list(_faults(table)):
        raise InputError(*faults)
    if fractions := (table["spaces"] % 1 > 0).sum():
        reader.notes.append(f"Warning: {path.name}, spaces: {fractions:,} are not whole numbers; they were kept")
    points = table[["x", "y"]].to_numpy(dtype=float)
    if crs and not in_degrees(points).all():
        table[["x", "y"]] = to_degrees(points, crs)
    return table.assign(lot_id=table["lot_id"].astype(object).where(table["lot_id"].notna(), table["name"]))


def _faults(table: pd.DataFrame) -> Iterator[str]:
    if table.empty:
        yield f"{table.attrs['file']}: no rows below the header"
    elif (nameless := table["lot_id"].isna() & table["name"].isna()).all():
        yield f"{table.attrs['file']}, name: no row has a name or a lot_id; pass --column name=HEADING"
    else:
        yield from (
            cell_fault(table, row, "name", "blank; a row needs a name or a lot_id") for row in table.index[nameless]
        )
    for row, spaces in table["spaces"].items():
        if spaces % 1 > 0 and spaces < _FEWEST_ESTIMATED_SPACES:
            cause = (
                f"{spaces:g} is no number of spaces; if it means {1000 * spaces:.0f}, write that, or check --decimal"
            )
            yield cell_fault(table, row, "spaces", cause)


def _missing_fields(row: Any, places: Places) -> str:
    """Return what a row lacks to be a new garage, for a message, or ""."""
    lacks = ["spaces (--column spaces=HEADING reads another heading)"] if pd.isna(row.spaces) else []
    if pd.notna(row.node_id) and row.node_id not in places.nodes.index:
        lacks.append(f'a node_id on the connected streets, which "{row.node_id}" is not')
    elif pd.isna(row.node_id) and row.metres == np.inf:
        lacks.append("x and y, or a node_id" if places.known else "a node_id, since the nodes have no coordinates")
    return ", and ".join(lacks)


def _update(lot: Lot, row: Any, places: Places) -> None:
    if pd.notna(row.x) and pd.notna(row.y):
        lot.x = row.x
        lot.y = row.y
    if lot.kind == "garage" and pd.notna(row.node_id) and row.node_id in places.nodes.index:
        lot.node_id = row.node_id
    if pd.notna(row.spaces):
        lot.spaces = row.spaces
        lot.source = "user"
    if pd.notna(row.fee_per_h):
        lot.fee_per_h = row.fee_per_h
        lot.fee_source = "user"
    if pd.notna(row.max_stay_h):
        lot.max_stay_h = row.max_stay_h


def _distance_message(table: pd.DataFrame, row: Any) -> str:
    name = row.lot_id if pd.isna(row.name) else row.name
    return cell_fault(table, row.Index, "x and y", f'"{name}" lies {row.metres / 1000:,.1f} km from the streets')


def _all_outside_message(table: pd.DataFrame, first: Any, places: Places) -> str:
    swapped = table.rename(columns={"x": "y", "y": "x"})
    remedy = "give places in the network's coordinates, or name the network's system with --crs"
    if any(places.nearest(places.nodes, swapped, FURTHEST_ENTRANCE_M)):
        remedy = "x and y look swapped; pass --column x=HEADING and --column y=HEADING"
    return f"{_distance_message(table, first)}, and no row lies within {FURTHEST_ENTRANCE_M:.0f} m; {remedy}"
