"""The one reader of tables: it finds the header, types the cells and lists every fault."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from parkopt import size_limits
from parkopt.cases import cells
from parkopt.cases.schema import Column, Table, cell_fault
from parkopt.cases.text import read_text
from parkopt.cases.workbook import read_sheets
from parkopt.errors import InputError, nearest

DELIMITERS = ",;\t|"
ROWS_SEARCHED_FOR_HEADER = 30
Rows = list[tuple[int, list[str]]]


@dataclass
class Findings:
    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_table(
    path: Path, schema: Table, findings: Findings, *, encoding: str | None = None, decimal: str | None = None
) -> pd.DataFrame | None:
    """Return the table with all its declared columns and faulty cells blank, or None if it is unreadable.

    `attrs["faulty"]` holds the (row, column) of those cells, so that no rule reports them again.
    """
    try:
        delimiter, rows = _split(path, schema, findings.warnings, encoding)
    except InputError as error:
        findings.faults += error.faults
        return None
    (header_row, header), *body = rows
    positions = _positions(f"{path.name}, row {header_row}", header, schema, findings)
    body = list(_data_rows(path.name, header, body, findings))
    texts = {
        name: [row[position] if position < len(row) else "" for _, row in body] for name, position in positions.items()
    }

    numbers = (text for c in schema.columns if c.kind == "number" for text in texts.get(c.name, ()))
    parse_number = partial(
        cells.parse_number, decimal=decimal or decimal_mark(numbers, delimiter), stated=decimal is not None
    )
    table = pd.DataFrame(index=pd.Index([number for number, _ in body], name="row", dtype=int))
    faulty: set[tuple[int, str]] = set()
    table.attrs["file"] = path.name
    for column in schema.columns:
        values = [column.default] * len(body)
        if column.name in texts:
            parse = cache(partial(parse_cell, column, parse_number))
            for place, ((row, _), text) in enumerate(zip(body, texts[column.name], strict=True)):
                try:
                    values[place] = parse(text)
                except ValueError as error:
                    findings.faults.append(cell_fault(table, row, column.name, str(error)))
                    faulty.add((row, column.name))
                    values[place] = None
        elif column.required:
            faulty.update((row, column.name) for row, _ in body)
        table[column.name] = typed_column(column, values, table.index)
    table.attrs["faulty"] = faulty
    return table


def typed_column(column: Column, values: list[Any], index: pd.Index) -> pd.Series:
    return pd.Series(values, index=index, dtype=float if column.kind == "number" else object)


def read_foreign(path: Path, schema: Table, notes: list[str], *, strict: bool = False) -> pd.DataFrame:
    """A table that is not part of a case, or InputError. Unless `strict`, columns beyond the schema's are ignored."""
    findings = Findings()
    table = read_table(path, schema, findings)
    notes += [f"Warning: {warning}" for warning in findings.warnings if strict or "unknown column" not in warning]
    if table is None or findings.faults:
        raise InputError(*findings.faults)
    del table.attrs["faulty"]
    return table


def _column_name(heading: str) -> str:
    return re.sub(r"[\s_-]+", "_", heading.strip().casefold())


def split_rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    for number, row in enumerate(reader, start=1):
        stripped = [cell.strip() for cell in row]
        if any(stripped):
            yield number, stripped


def read_rows(
    path: Path, score: Callable[[list[str]], int], warnings: list[str], encoding: str | None = None
) -> tuple[str, Rows]:
    """The delimiter, and the rows from the header on: the row that scores most, on any sheet or delimiter."""
    if path.suffix.casefold() == ".xlsx":
        sheets = sorted(read_sheets(path).items(), key=lambda sheet: _column_name(sheet[0]) != _column_name(path.stem))
        readings: list[tuple[str, Callable[[], Iterable[tuple[int, list[str]]]]]] = [
            (",", rows.copy) for _, rows in sheets
        ]
    else:
        text = read_text(path, warnings, encoding)
        size_limits.require_within(
            path.name, text.count("\n"), size_limits.ROWS, "rows", "aggregate them, or study a smaller area"
        )
        readings = [(delimiter, partial(split_rows, text, delimiter)) for delimiter in DELIMITERS]
    try:
        candidates = [
            (score(row), reading, position)
            for reading in readings
            for position, (_, row) in enumerate(islice(reading[1](), ROWS_SEARCHED_FOR_HEADER))
        ]
        points, (delimiter, rows), position = max(candidates, key=lambda each: each[0], default=(0, (",", list), 0))
        return delimiter, list(rows())[position:] if points > 0 else []
    except csv.Error as error:
        raise InputError(f"{path.name}: not readable as CSV ({error}); is a quotation mark unclosed?") from None


def _names(schema: Table) -> dict[str, str]:
    """Each column by every heading that it may have."""
    return {heading: column.name for column in schema.columns for heading in (*column.aliases, column.name)}


def _split(path: Path, schema: Table, warnings: list[str], encoding: str | None) -> tuple[str, Rows]:
    known = set(_names(schema))
    delimiter, rows = read_rows(path, lambda row: len(known.intersection(map(_column_name, row))), warnings, encoding)
    if not rows:
        needed = ", ".join(column.name for column in schema.columns if column.required)
        raise InputError(f"{path.name}: no header row; it needs the columns {needed}")
    return delimiter, rows


def _positions(place: str, header: list[str], schema: Table, findings: Findings) -> dict[str, int]:
    known = _names(schema)
    positions: dict[str, int] = {}
    for position, heading in enumerate(header):
        name = known.get(_column_name(heading), _column_name(heading))
        if name in positions:
            findings.faults.append(f"{place}, {name}: the column stands twice")
        elif name in known:
            positions[name] = position
        elif name:
            findings.warnings.append(f'{place}: unknown column "{heading}" is ignored{nearest(name, known)}')
    strangers = [heading for heading in header if _column_name(heading) not in known]
    findings.faults += [
        f"{place}, {column.name}: the column is missing{nearest(column.name, strangers)}"
        for column in schema.columns
        if column.required and column.name not in positions
    ]
    return positions


def _data_rows(
    file_name: str, header: list[str], body: list[tuple[int, list[str]]], findings: Findings
) -> Iterator[tuple[int, list[str]]]:
    for number, row in body:
        if row == header:  # pasted together from several exports
            continue
        if any(row[len(header) :]):
            findings.faults.append(
                f"{file_name}, row {number}: {len(row)} cells under {len(header)} headings; "
                "put quotation marks round a value that holds the separator"
            )
        elif any("\n" in cell for cell in row):
            if len(row) < len(header):
                findings.faults.append(f"{file_name}, row {number}: a quotation mark is not closed")
            else:
                findings.warnings.append(f"{file_name}, row {number}: a cell spans lines; is a quotation mark astray?")
        yield number, row


def decimal_mark(numbers: Iterable[str], delimiter: str) -> str | None:
    marks = cells.decimal_marks(numbers)
    if len(marks) == 1:
        return marks.pop()
    # Semicolons come from the countries that write 1.234 for a thousand.
    return "." if delimiter == "," or (delimiter != ";" and not marks) else None


def parse_cell(column: Column, parse_number: Callable[[str], float], text: str) -> Any:
    if not text or text.casefold() in column.blanks:
        if column.required:
            raise ValueError("the cell is blank")
        return column.default
    match column.kind:
        case "id":
            return cells.parse_id(text)
        case "text":
            return cells.unguard(text)
        case "ids":
            return cells.parse_ids(text)
        case "flag":
            return cells.parse_flag(text)
        case "choice":
            if text.casefold() not in column.choices:
                raise ValueError(f'"{text}" is not one of {", ".join(column.choices)}')
            return text.casefold()
    number = parse_number(text)
    if column.at_least is not None and number < column.at_least:
        raise ValueError(f"{text} is below {column.at_least:g}")
    if column.above is not None and number <= column.above:
        raise ValueError(f"{text} must be above {column.above:g}")
    if column.at_most is not None and number > column.at_most:
        raise ValueError(f"{text} is above {column.at_most:g}")
    return number
