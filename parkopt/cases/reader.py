"""A table against its schema: this matches the headings, types the cells and lists every fault."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

import pandas as pd

from parkopt.cases.headings import Headings, Match, folded
from parkopt.cases.schema import Column, Table, cell_fault
from parkopt.errors import InputError, nearest
from parkopt.tables import cells, quantities
from parkopt.tables.margins import is_totals
from parkopt.tables.text import IN_A_CASE, NO_OPTIONS, Remedies
from parkopt.tables.whole import Rows, WholeTable, read_whole

_COUNTED_IN_THOUSANDS = ("spaces", "trips", "vph")
_IN_THE_HUNDREDS = re.compile(r"\d{3,}")  # beside such a fee, 1.200 is hardly one and a fifth


@dataclass
class Findings:
    """The faults and warnings that reading has found, and facts about the last table."""

    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # Of the last table read, for an importer's account of it.
    header: list[str] = field(default_factory=list)
    title_rows: int = 0
    has_totals: bool = False
    unused: list[tuple[str, str, int]] = field(default_factory=list)  # heading, reason and filled cells
    with_unit: dict[str, list[int]] = field(default_factory=dict)  # rows by column
    currency: str = ""
    first_row: list[str] = field(default_factory=list)


def read_table(
    path: Path,
    schema: Table,
    findings: Findings,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    columns: Mapping[str, str] | None = None,
    remedies: Remedies = IN_A_CASE,
    where: Mapping[str, str] | None = None,
) -> pd.DataFrame | None:
    """Return the table with all its declared columns and faulty cells blank, or None if it is unreadable.

    `attrs["faulty"]` holds the (row, column) of those cells, so that no rule reports them again.
    `columns` are the user's headings for another tool's file. With it, even empty, headings are matched
    leniently, and unknown ones go to `findings.unused` instead of the warnings.
    `where` has by heading the value that a row must have to be read.
    """
    headings = Headings(schema, columns)

    def score(row: list[str]) -> int:
        return len({match.name for match in map(headings.match, row) if match})

    try:
        whole = read_whole(path, score, findings.warnings, encoding, remedies)
        whole = whole.kept(where, findings.warnings) if where and whole.rows else whole
    except InputError as error:
        findings.faults += error.faults
        return None
    return typed_table(whole, schema, findings, decimal=decimal, columns=columns, remedies=remedies)


def typed_table(
    whole: WholeTable,
    schema: Table,
    findings: Findings,
    *,
    decimal: str | None = None,
    columns: Mapping[str, str] | None = None,
    remedies: Remedies = IN_A_CASE,
) -> pd.DataFrame | None:
    """Return the same as `read_table`, of rows that have been read."""
    headings = Headings(schema, columns)
    rows = whole.rows
    if not rows:
        needed = [column.name for column in schema.columns if column.required] or [schema.columns[0].name]
        remedy = remedies.column.replace("stands for it", "stands for one").format(name="NAME")
        findings.faults.append(f"{whole.name}: no header row; it needs the columns {', '.join(needed)}{remedy}")
        return None
    (header_row, header), *body = rows
    findings.header = header
    findings.first_row = body[0][1] if body else []
    findings.title_rows = header_row - 1
    place = f"{whole.name}, row {header_row}"
    positions, unused = _positions(place, header, headings, findings, is_foreign=columns is not None)
    findings.faults += [
        f"{place}, {column.name}: the column is missing{nearest(column.name, [header[each] for each in unused])}"
        + remedies.column.format(name=column.name)
        for column in schema.columns
        if column.required and column.name not in positions
    ]
    body = list(_data_rows(whole.name, header, body, findings))
    findings.has_totals = bool(body) and is_totals([row for _, row in body])
    if findings.has_totals:
        findings.warnings.append(f"{whole.name}, row {body.pop()[0]}: a row of totals is ignored")

    def cells_at(position: int) -> list[str]:
        return [row[position] if position < len(row) else "" for _, row in body]

    findings.unused = [
        (header[position] or f"number {position + 1}", why, sum(map(bool, cells_at(position))))
        for position, why in unused.items()
    ]
    texts = {name: cells_at(position) for name, (position, _) in positions.items()}
    numbers = _Numbers(whole.name, schema, texts, whole.delimiter, decimal, remedies, findings)
    table = pd.DataFrame(index=pd.Index([number for number, _ in body], name="row", dtype=int))
    faulty: set[tuple[int, str]] = set()
    earlier_faults = len(findings.faults)
    table.attrs["file"] = whole.name
    if whole.unit != "row":
        table.attrs["unit"] = whole.unit
    for column in schema.columns:
        values = [column.default] * len(body)
        if column.name in texts:
            factor = positions[column.name][1].factor
            parse = cache(partial(parse_cell, column, partial(numbers.parse, column, factor)))
            for index, ((row, _), text) in enumerate(zip(body, texts[column.name], strict=True)):
                try:
                    values[index] = parse(text)
                except ValueError as error:
                    findings.faults.append(cell_fault(table, row, column.name, str(error)))
                    faulty.add((row, column.name))
                    values[index] = None
            if column.unit:
                findings.with_unit[column.name] = [
                    row
                    for (row, _), text in zip(body, texts[column.name], strict=True)
                    if factor or text in numbers.with_unit
                ]
        elif column.required:
            faulty.update((row, column.name) for row, _ in body)
        table[column.name] = typed_column(column, values, table.index)
    if len(body) > 1 and _is_like_units(body, faulty):
        cause = "it has no numbers; if it gives the units, delete it, and write them in the cells where they differ"
        findings.faults.insert(earlier_faults, f"{whole.name}, row {body[0][0]}: {cause}")
    table.attrs["faulty"] = faulty
    findings.currency = numbers.currency
    return table


def _is_like_units(body: Rows, faulty: set[tuple[int, str]]) -> bool:
    """Return whether the first row is faulty, and has words where the second has numbers."""
    (number, first), (_, second) = body[:2]
    return (
        any(row == number for row, _ in faulty)
        and not any(map(str.isdigit, "".join(first)))
        and any(word and below[:1].isdigit() for word, below in zip(first, second, strict=False))
    )


class _Numbers:
    """A table's numbers, which share one decimal mark and one currency."""

    def __init__(
        self,
        file_name: str,
        schema: Table,
        texts: Mapping[str, list[str]],
        delimiter: str,
        decimal: str | None,
        remedies: Remedies,
        findings: Findings,
    ) -> None:
        self._file_name = file_name
        self._remedy = remedies.decimal
        self._warnings = findings.warnings
        self._units = {column.name: quantities.unit_of(column) for column in schema.columns if column.kind == "number"}
        bare = set()
        for name, unit in self._units.items():
            for text in set(texts.get(name, ())):
                with suppress(ValueError):
                    bare.add(quantities.split(text, unit).number)
        self._stated = decimal is not None
        self._mark = decimal or decimal_mark(bare, delimiter)
        self._is_proven = len(cells.decimal_marks(bare)) == 1
        self.with_unit = set[str]()
        self.currency = ""
        self._doubtful = {
            name
            for name, unit in self._units.items()
            if not self._stated
            and cells.may_hold_thousands(own := texts.get(name, []))
            and (unit in _COUNTED_IN_THOUSANDS or (unit == "money/h" and any(map(_IN_THE_HUNDREDS.fullmatch, own))))
        }

    def parse(self, column: Column, headings_factor: float | None, text: str) -> float:
        number, factor, currency = quantities.split(text, self._units[column.name])
        self.currency = self.currency or currency
        if currency not in ("", self.currency):
            raise ValueError(f'"{text}" is not in {self.currency}, as earlier cells are; convert it')
        if factor is not None:
            self.with_unit.add(text)
        mark = self._mark
        counts = cells.count_readings(number) if column.whole and not self._stated else {}
        if len(counts) == 1:
            [(counts_mark, count)] = counts.items()
            if counts_mark not in number:
                self._warnings.append(
                    f'{self._file_name}, {column.name}: "{text}" was read as {count:.0f}, since it is a count; '
                    f"if that is wrong, write it another way{self._remedy}"
                )
            return count
        if counts and not self._is_proven:
            mark = None
        value = cells.parse_number(number, mark, stated=self._stated, remedy=self._remedy)
        if column.name in self._doubtful and not text.isdigit():
            self._doubtful.remove(column.name)
            self._warnings.append(
                f"{self._file_name}, {column.name}: {cells.thousands_warning(text, value)}{self._remedy}"
            )
        return value * (factor or headings_factor or 1.0)


def typed_column(column: Column, values: list[Any], index: pd.Index) -> pd.Series:
    """Return the values as a Series of the column's type."""
    return pd.Series(values, index=index, dtype=float if column.kind == "number" else object)


def read_foreign(path: Path, schema: Table, notes: list[str], *, strict: bool = False) -> pd.DataFrame:
    """Return a table from outside a case, or raise InputError. Only if `strict` do further columns get a note."""
    findings = Findings()
    table = read_table(path, schema, findings, remedies=NO_OPTIONS)
    notes += [f"Warning: {warning}" for warning in findings.warnings if strict or "unknown column" not in warning]
    if table is None or findings.faults:
        raise InputError(*findings.faults)
    del table.attrs["faulty"]
    return table


def read_rows(
    path: Path,
    score: Callable[[list[str]], int],
    warnings: list[str],
    encoding: str | None = None,
    remedies: Remedies = NO_OPTIONS,
) -> tuple[str, Rows]:
    """Return the delimiter, and the rows from the header on. The header is the row that scores most."""
    table = read_whole(path, score, warnings, encoding, remedies)
    return table.delimiter, table.rows


def _positions(
    place: str, header: list[str], headings: Headings, findings: Findings, *, is_foreign: bool
) -> tuple[dict[str, tuple[int, Match]], dict[int, str]]:
    """Return where each column stands, and why each other position is not read."""
    matches = {position: match for position, heading in enumerate(header) if (match := headings.match(heading))}
    positions: dict[str, tuple[int, Match]] = {}
    unused: dict[int, str] = {}
    for position, match in sorted(matches.items(), key=lambda each: each[1].rank):
        first, best = positions.setdefault(match.name, (position, match))
        if first != position and is_foreign and best.rank < match.rank:
            unused[position] = f'{match.name} is read from "{header[first]}"'
        elif first != position:
            findings.faults.append(f"{place}, {match.name}: the column stands twice")
    lacking = [heading for heading, match in headings.known.items() if match.name not in positions]
    for position, heading in enumerate(header):
        if position in matches:
            continue
        unused[position] = "not a column that parkopt reads"
        if hint := nearest(folded(heading), lacking):
            name = hint.split('"')[1]
            unused[position] = f'unknown{hint}; --column "{name}={heading}" reads it as that'
        if heading and not is_foreign:
            hint = nearest(folded(heading), headings.known)
            findings.warnings.append(f'{place}: unknown column "{heading}" is ignored{hint}')
    return positions, unused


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
    """Return the decimal mark that a table's numbers and its delimiter show, or None if they leave it open."""
    marks = cells.decimal_marks(numbers)
    if len(marks) == 1:
        return marks.pop()
    # Semicolons come from the countries that write 1.234 for a thousand.
    return "." if delimiter == "," or (delimiter != ";" and not marks) else None


def parse_cell(column: Column, parse_number: Callable[[str], float], text: str) -> Any:
    """Return the value of a cell's text, or raise ValueError with the cause."""
    if not text or text.casefold() in column.blanks:
        if column.required:
            raise ValueError("the cell is blank")
        return column.default
    match column.kind:
        case "id":
            return cells.parse_id(text)
        case "text":
            return cells.unescape_formula(text)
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
