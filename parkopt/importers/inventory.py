"""A city's list of lots, as it is published: which columns hold what, and which rows make a lot."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from parkopt.cases.reader import Findings, typed_table
from parkopt.cases.schema import Column, Table, cell_fault
from parkopt.cases.tables import table_faults
from parkopt.errors import InputError
from parkopt.importers.inventory_columns import KINDS, InventoryColumns, header_score
from parkopt.support.city_day.schema import PARKING
from parkopt.support.network.geometry import to_degrees
from parkopt.tables.records import DEGREES
from parkopt.tables.stated import BY_OPTIONS, stated
from parkopt.tables.whole import WholeTable, read_whole

_INVENTORY = Table(
    "parking",
    "",
    (
        *(
            replace(column, aliases=(), required=False, choices=column.choices and sum(KINDS.values(), ()))
            for column in PARKING.columns
            if column.name != "link_id"
        ),
        Column("lon", "number", "", required=False, at_least=-180, at_most=180),
        Column("lat", "number", "", required=False, at_least=-90, at_most=90),
    ),
    rules=PARKING.rules,
)
_MOST_CURB_SPACES = 80  # a block face seldom has more


def read_inventory(
    path: Path,
    notes: list[str],
    *,
    crs: str | None = None,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, str] | None = None,
    counted_ids: Collection[Collection[str]] = (),
    can_complete_spaces: bool = False,
) -> tuple[pd.DataFrame, str | None]:
    """Return a row for each lot with the columns of parking.csv, and the system of its `x` and `y`.

    `spaces` is blank where the list has none. `x` and `y` are blank only if no lot has a place. `kind` is blank where
    the list leaves it open and is not in parkopt's own form.

    Args:
        path: A table in any format.
        notes: Gets what was guessed, and what was left out.
        crs: The system of the coordinates, if the file does not name it and they are not plain metres.
        columns: By our name for a column, its heading.
        where: By heading, the value that a row must have.
        counted_ids: Sets of names from the counts, one of which should be of the lots.
        can_complete_spaces: Whether the counts have the capacity.
    """
    warnings: list[str] = []
    whole = read_whole(path, header_score, warnings, stated().encoding, BY_OPTIONS)
    if len(whole.rows) < 2:
        raise InputError(f"{whole.name}: no rows below a header; it needs the columns lot_id, spaces, lon and lat")
    whole = whole.kept(where or {}, notes)
    chosen = InventoryColumns(whole, columns or {}, counted_ids, can_complete_spaces, notes)
    table = _typed(chosen.as_ours(), warnings)
    notes += [f"Warning: {warning}" for warning in warnings]
    if not chosen.has("kind") and not chosen.is_plain:
        table["kind"] = None
    table["kind"] = table["kind"].map({word: kind for kind, words in KINDS.items() for word in words})
    if chosen.counts_rows:
        table["spaces"] = 1.0
    system = _set_places(table, crs or (whole.crs if chosen.has("place") else None), notes)
    table = _without(table, table["lot_id"].isna(), "have no id", notes)
    table = _summed_by_lot(table, chosen.counts_rows, notes)
    return _with_places(table, notes), system


def _typed(whole: WholeTable, warnings: list[str]) -> pd.DataFrame:
    findings = Findings()
    decimal = stated().decimal if whole.unit == "row" else None  # only text is written by a region's customs
    table = typed_table(whole, _INVENTORY, findings, decimal=decimal, remedies=BY_OPTIONS)
    if table is None:
        raise InputError(*findings.faults)
    if faults := [*findings.faults, *table_faults({"parking": table}, [_INVENTORY])]:
        raise InputError(*faults)
    warnings += findings.warnings
    del table.attrs["faulty"]
    return table


def _set_places(table: pd.DataFrame, crs: str | None, notes: list[str]) -> str | None:
    """Leave the places in `x` and `y`, and return their system: degrees, or None for plain metres."""
    is_in_degrees = table["lon"].notna().any()
    places = table[["lon", "lat"] if is_in_degrees else ["x", "y"]].to_numpy(dtype=float, copy=True)
    if is_in_degrees and len(table) > 1 and np.nanmedian(np.abs(places)) > 1:
        places[(places == 0).all(axis=1)] = np.nan  # many exports write an unknown place so
    if np.isnan(places).all(axis=0).any():
        return None
    if crs and not is_in_degrees:
        places = to_degrees(places, crs).round(9)
    elif not is_in_degrees:
        spread = np.nanmax(places, axis=0) - np.nanmin(places, axis=0)
        if (np.abs(places) > [180, 90]).any() or not 0 < spread.max() < 1:
            return None
        file = table.attrs["file"]
        notes.append(f"{file}: x and y were read as longitude and latitude, since the lots lie within one unit.")
    if (np.abs(places) > [180, 90]).any():
        raise InputError(
            f"{table.attrs['file']}: its places are not in degrees; name their system, as --crs EPSG:25832"
        )
    table[["x", "y"]] = places
    return DEGREES


def _summed_by_lot(table: pd.DataFrame, counts_rows: bool, notes: list[str]) -> pd.DataFrame:
    """Sum the rows of one id, which are its meters or bays. The lot lies in their middle, on the first's terms."""
    is_repeated = table["lot_id"].duplicated()
    if not is_repeated.any():
        return table
    is_twice = table.duplicated(["lot_id", "x", "y"])
    if not counts_rows and is_twice.any():
        first = table.index.to_series().groupby(table["lot_id"]).transform("first")
        cause = '"{}" already stands in row {}, at the same place'
        rows = table.index[is_twice]
        raise InputError(
            *(cell_fault(table, row, "lot_id", cause.format(table["lot_id"][row], first[row])) for row in rows)
        )
    by_lot = table.groupby("lot_id", sort=False)
    lots = table[~is_repeated].copy()
    lots["spaces"] = by_lot["spaces"].sum(min_count=1).to_numpy()
    lots[["x", "y"]] = by_lot[["x", "y"]].mean().round(7).to_numpy()
    notes.append(
        f"{'' if counts_rows else 'Warning: '}{table.attrs['file']}: {len(table):,} rows have the ids of "
        f"{len(lots):,} lots, so they were taken for meters or bays, and summed."
    )
    return lots


def _with_places(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    has_none = table[["x", "y"]].isna().any(axis=1)
    if table[["x", "y"]].isna().all(axis=None):
        return table
    if has_none.all():
        raise InputError(*(cell_fault(table, row, "x and y", "the lot has no place") for row in table.index))
    return _without(table, has_none, "have no place", notes)


def with_spaces(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Return the lots whose spaces are known. Where the list leaves the kind open, large lots count as garages."""
    table = _without(table, table["spaces"].isna(), "have no number of spaces", notes).copy()
    has_no_kind = table["kind"].isna()
    if has_no_kind.any():
        are_large = table["spaces"][has_no_kind].median() > _MOST_CURB_SPACES
        table["kind"] = table["kind"].astype(object).mask(has_no_kind, "garage" if are_large else "curb")
        if are_large:
            notes.append(
                f"{table.attrs['file']}: the lots were taken for garages, since most have over {_MOST_CURB_SPACES} "
                "spaces. A column `kind` with curb or garage settles it."
            )
    return table


def _without(table: pd.DataFrame, is_left_out: pd.Series, cause: str, notes: list[str]) -> pd.DataFrame:
    file = table.attrs["file"]
    if is_left_out.all():
        raise InputError(f"{file}: all its lots {cause}")
    if count := int(is_left_out.sum()):
        first = f"{table.attrs.get('unit', 'row')} {table.index[is_left_out][0]}"
        notes.append(
            f"Warning: {file}: {count:,} of {len(table):,} lots {cause}, and were left out; the first is {first}."
        )
    return table[~is_left_out]
