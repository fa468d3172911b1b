"""Tables of trips: long ones with a row per pair of zones, and square ones."""

import re
from collections.abc import Collection
from dataclasses import replace
from functools import cache, partial
from itertools import zip_longest
from pathlib import Path

import pandas as pd

from parkopt.cases.headings import folded
from parkopt.cases.reader import Rows, decimal_mark
from parkopt.cases.schema import Column, Table
from parkopt.errors import InputError, nearest
from parkopt.importers.tables import REMEDIES, TableReader
from parkopt.tables import cells
from parkopt.tables.margins import TOTALS, is_totals


def _end(name: str, *short: str) -> Column:
    endings = ("_zone_id", "_zone", "_taz", "_node_id", "_node", "_id", "")
    return Column(name, "id", "", aliases=tuple(stem + ending for stem in (name, *short) for ending in endings))


_ORIGIN = _end("origin", "o", "orig", "from", "row")
_DESTINATION = _end("destination", "d", "dest", "to", "column")
_TRIPS = Column("trips", "number", "", at_least=0, aliases=("total", "volume", "demand", "flow", "count", "value"))
_MODE = Column("mode", "text", "", required=False, aliases=("mode_type", "agent_type", "travel_mode"))
_LONG = Table("demand", "", (_ORIGIN, _DESTINATION, _TRIPS, _MODE))
_NOT_BY_CAR = re.compile(
    r"bus|coach|transit|pt|public_trans\w+|rail|train|tram|metro|subway|ferry|walk\w*|(on_)?foot|pedestrian"
    r"|bike|bicycle|cycl\w+|car_passenger|ride"
)
_MARGINS = {*TOTALS, "all"}
_NO_TRIPS = {"", "-", "\N{EN DASH}"}
_NEEDS = (
    "a long table needs the headings origin, destination and trips, or --column origin=HEADING and so on; "
    "a square one has zones along its first row and column"
)


def read_trip_table(
    path: Path, matrix: str | None, reader: TableReader, zones: Collection[str]
) -> tuple[pd.DataFrame, str]:
    """Return origin, destination and trips by row; and "zone" or "node" if the headings say which the ends are."""
    headings = reader.headings(_LONG)

    def named(row: list[str]) -> dict[str, str]:
        return {match.name: cell for cell in row if (match := headings.match(cell))}

    def score(row: list[str]) -> int:
        """Score a row as the header. Without headings, it is the first that is as wide as any and is no title."""
        if len(row) > 1 and all(cells.parse_id(cell) in zones for cell in row[:2]):
            return max(len(row), 3)
        heading_points = 10**6 if len(named(row)) >= 2 else 0
        width_points = len(row) if sum(map(bool, row[1:])) > 1 else 0
        return heading_points + width_points

    delimiter, rows = reader.rows(path, score)
    header = rows[0][1] if rows else []
    found = named(header)
    has_ends = {"origin", "destination"} <= set(found)
    has_headings = has_ends or (len(found) >= 2 and not _names_zones(header, zones))
    if rows and not has_headings:
        if matrix is not None:
            reader.notes.append(f"Warning: --matrix {matrix} has no effect on {path.name}, which holds only one")
        reader.ledger.ignore(f"{path.name}, rows above the header", "taken for a title", rows[0][0] - 1, minor=True)
        return _unheaded_or_square(path.name, rows, delimiter, reader, zones), ""

    others = [cell for cell in header if cell and not headings.match(cell)]
    trips = _TRIPS
    if matrix is not None:
        if folded(matrix) not in map(folded, header):
            raise InputError(f"--matrix {matrix}: {path.name} has no such column{nearest(matrix, header)}")
        trips = replace(_TRIPS, aliases=(folded(matrix),))
    elif "trips" not in found and len(others) == 1 and has_ends:
        trips = replace(_TRIPS, aliases=(folded(others[0]),))  # AequilibraE heads it with the matrix's name
        reader.notes.append(f'{path.name}: the column "{others[0]}" was read as the trips')
    table = _by_car(reader.read(path, replace(_LONG, columns=(_ORIGIN, _DESTINATION, trips, _MODE))), path.name, reader)
    if repeated := table.duplicated(["origin", "destination"]).sum():
        apart = [cell for cell in header if cell in others or cell == found.get("mode")]
        cause = f"the columns {', '.join(apart)} do not keep them apart, so " if apart else ""
        reader.notes.append(
            f"Warning: {path.name}: {repeated:,} rows repeat a pair of zones; {cause}they add up to one hour's cars. "
            "Delete those that should not"
        )
    return table[["origin", "destination", "trips"]], _id_kind(found.get("origin", ""))


def _id_kind(heading: str) -> str:
    """Return "node" or "zone" if a heading says which its ids are, and else an empty text."""
    word = re.search("node|zone|taz", heading.casefold())
    if word is None:
        return ""
    return "node" if word[0] == "node" else "zone"


def _names_zones(header: list[str], zones: Collection[str]) -> bool:
    return any(cells.parse_id(cell) in zones for cell in header[1:])


def _by_car(table: pd.DataFrame, file: str, reader: TableReader) -> pd.DataFrame:
    others = [mode for mode in table["mode"].dropna().unique() if _NOT_BY_CAR.fullmatch(folded(mode))]
    for mode in others:
        trips = table["trips"][table["mode"] == mode]
        why = f"{trips.sum():,.6g} trips that are not made by car"
        reader.ledger.ignore(f'{file}, rows with the mode "{mode}"', why, len(trips))
    return table[~table["mode"].isin(others)]


def _unheaded_or_square(
    file: str, rows: Rows, delimiter: str, reader: TableReader, zones: Collection[str]
) -> pd.DataFrame:
    (number, header), *body = rows
    width = max(len(row) - next((blanks for blanks, cell in enumerate(row[::-1]) if cell), 0) for _, row in rows)
    is_unheaded = cells.parse_id(header[0]) in zones
    is_labelled = {cells.parse_id(row[0]) for _, row in body} == set(map(cells.parse_id, filter(None, header[1:])))
    if not _names_zones(header, zones):
        raise InputError(
            f'{file}, row {number}: "{", ".join(header[:6])}" names no columns or zones that are known; {_NEEDS}'
        )
    if is_unheaded and (width == 3) == is_labelled:
        raise InputError(f"{file}, row {number}: no header row, or a zone in its first cell; {_NEEDS}")
    is_long = is_unheaded and width == 3
    if is_long:
        if is_totals([row for _, row in rows]):
            reader.ledger.ignore(f"{file}, row of totals", "the sums of the others")
            rows = rows[:-1]
        reader.notes.append(f"Warning: {file} has no header row, and was read as origin, destination and trips")
        entries = [(row_number, row[0], "".join(row[1:2]), "".join(row[2:3])) for row_number, row in rows]
    else:
        entries = _square_entries(file, header, body, reader)
    mark = reader.decimal or decimal_mark((entry[3] for entry in entries), delimiter)
    parse = cache(partial(cells.parse_number, decimal=mark, stated=bool(reader.decimal), remedy=REMEDIES.decimal))
    parse_id = cache(cells.parse_id)
    table = []
    faults = []
    for row_number, origin, destination, text in entries:
        try:
            trips = parse(text)
            if trips < 0:
                raise ValueError(f"{text} is below 0")
            table.append((row_number, parse_id(origin), parse_id(destination), trips))
        except ValueError as error:
            column = "trips" if is_long else destination
            faults.append(f"{file}, row {row_number}, {column}: {error if text else 'the cell is blank'}")
    if faults:
        raise InputError(*faults)
    texts = {entry[3] for entry in entries}
    marked = [text for text in texts if not text.isdigit()]
    if marked and not reader.decimal and cells.may_hold_thousands(texts):
        reader.notes.append(
            f"Warning: {file}: {cells.thousands_warning(min(marked), parse(min(marked)))}{REMEDIES.decimal}"
        )
    return pd.DataFrame(table, columns=["row", "origin", "destination", "trips"]).set_index("row")


def _square_entries(file: str, header: list[str], body: Rows, reader: TableReader) -> list[tuple[int, str, str, str]]:
    entries = []
    faults = []
    blanks = 0
    totals = 0
    for number, (origin, *counts) in body:
        if [origin, *counts] == header:
            continue
        if any(count and not zone for zone, count in zip_longest(header[1:], counts)):
            faults.append(f"{file}, row {number}: a value stands in a column without a zone at its head")
        for destination, count in zip_longest(header[1:], counts, fillvalue=""):
            if origin.casefold() in _MARGINS or destination.casefold() in _MARGINS:
                totals += 1
            elif count not in _NO_TRIPS:
                entries.append((number, origin, destination, count))
            else:
                blanks += bool(destination)
    if faults:
        raise InputError(*faults)
    if blanks:
        reader.notes.append(f"{file}: {blanks:,} blank cells count as 0 trips")
    reader.ledger.ignore(f"{file}, cells of totals", "the sums of the other cells", totals)
    return entries
