"""A table read whole, as rows of text from its header on."""

import csv
import io
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Protocol, TypeVar

from parkopt.errors import InputError, nearest
from parkopt.tables import size_limits
from parkopt.tables.cells import parse_id
from parkopt.tables.margins import is_code_fence
from parkopt.tables.members import Member, members_of
from parkopt.tables.records import read_records
from parkopt.tables.text import NO_OPTIONS, Remedies, decoded, folded
from parkopt.tables.workbook import read_sheets

DELIMITERS = ",;\t|"
ROWS_SEARCHED_FOR_HEADER = 30
Rows = list[tuple[int, list[str]]]  # each with its number in the file
Score = Callable[[list[str]], float]  # how much a row looks like the header


@dataclass
class WholeTable:
    """A table in memory as rows of text. `rows` begins with the header, and is empty if no row looks like one."""

    name: str
    rows: Rows
    delimiter: str = ","
    unit: str = "row"  # what a message calls a row
    crs: str | None = None

    @property
    def headings(self) -> list[str]:
        return self.rows[0][1] if self.rows else []

    def kept(self, where: Mapping[str, str], notes: list[str]) -> "WholeTable":
        """Return the table with only the rows that have, under each of these headings, that value."""
        body = self.rows[1:]
        for heading, value in where.items():
            position = position_of(heading, self.headings, f"--where {heading}={value}: {self.name}")
            cells = [row[position] if position < len(row) else "" for _, row in body]
            matching = [row for row, cell in zip(body, cells, strict=True) if cell_matches(cell, value)]
            if not matching:
                raise no_match_error(self.name, heading, value, cells)
            notes.append(
                f'{self.name}: {len(matching):,} of {len(body):,} {self.unit}s have "{value}" under "{heading}".'
            )
            body = matching
        return WholeTable(self.name, [*self.rows[:1], *body], self.delimiter, self.unit, self.crs)


def read_whole(
    path: Path, score: Score, warnings: list[str], encoding: str | None = None, remedies: Remedies = NO_OPTIONS
) -> WholeTable:
    """Return the table in a file, a folder or a zip file. Its header is the row that scores most."""
    parts = with_common_headings(
        [read_member(each, score, warnings, encoding, remedies) for each in members_of(path)], warnings
    )
    if len(parts) == 1:
        return parts[0]
    headings = all_headings(parts)
    by_heading = (dict(zip(part.headings, row, strict=False)) for part in parts for _, row in part.rows[1:])
    rows = [headings, *([cells.get(heading, "") for heading in headings] for cells in by_heading)]
    size_limits.require_within(
        path.name, len(rows), size_limits.ROWS, "rows", "aggregate them, or study a smaller area"
    )
    return WholeTable(path.name, list(enumerate(rows, start=1)), parts[0].delimiter, crs=parts[0].crs)


def read_member(
    member: Member, score: Score, warnings: list[str], encoding: str | None = None, remedies: Remedies = NO_OPTIONS
) -> WholeTable:
    """Return the table in one file."""
    if member.format == "xlsx":
        stem = folded(member.path.stem)
        sheets = dict(sorted(read_sheets(member).items(), key=lambda sheet: folded(sheet[0]) != stem))
        points, sheet, place = best_header(sheets, score)
        return WholeTable(member.name, sheets[sheet][place:] if points > 0 else [])
    if member.format != "text":
        records = read_records(member, warnings, encoding)
        rows = [records.headings]
        for batch in records.batches(list(range(len(records.headings)))):
            rows += batch.to_numpy().tolist()
            size_limits.require_within(member.name, len(rows), size_limits.ROWS, "rows", "study a smaller area")
        return WholeTable(member.name, list(enumerate(rows)), ",", records.unit, records.crs)
    text = decoded(member.name, member.content(), warnings, encoding, remedies)
    remedy = "aggregate them, or study a smaller area"
    size_limits.require_within(member.name, text.count("\n"), size_limits.ROWS, "rows", remedy)
    split = partial(split_rows, text)
    try:
        points, delimiter, place = best_header({mark: split(mark) for mark in DELIMITERS}, score)
        return WholeTable(member.name, list(split(delimiter))[place:] if points > 0 else [], delimiter or ",")
    except csv.Error as error:
        raise InputError(f"{member.name}: not readable as CSV ({error}); is a quotation mark unclosed?") from None


def split_rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows that hold anything, each with its number."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter or ",", skipinitialspace=True)
    for number, row in enumerate(reader, start=1):
        stripped = [cell.strip() for cell in row]
        if any(stripped) and not is_code_fence(stripped):
            yield number, stripped


def best_header(readings: Mapping[str, Iterable[tuple[int, list[str]]]], score: Score) -> tuple[float, str, int]:
    """Return the best score of any early row, the sheet or delimiter that gives that row, and its place there."""
    candidates = [
        (score(row), key, place)
        for key, rows in readings.items()
        for place, (_, row) in enumerate(islice(rows, ROWS_SEARCHED_FOR_HEADER))
    ]
    return max(candidates, key=lambda each: each[0], default=(0, "", 0))


class HasHeadings(Protocol):
    """A file that has a name and headings."""

    @property
    def name(self) -> str: ...
    @property
    def headings(self) -> list[str]: ...


Part = TypeVar("Part", bound=HasHeadings)


def with_common_headings(parts: list[Part], notes: list[str]) -> list[Part]:
    """Return the files that have the headings that most have. A note names the others."""
    counts = Counter(heading for part in parts for heading in set(part.headings))
    usual = max(parts, key=lambda part: sum(counts[each] for each in part.headings) / (len(part.headings) or 1))
    kept = [
        part
        for part in parts
        if part is usual
        or 2 * len(set(part.headings) & set(usual.headings)) > min(map(len, (part.headings, usual.headings)))
    ]
    if others := [part.name for part in parts if not any(part is each for each in kept)]:
        more = f" and {len(others) - 3} more" if len(others) > 3 else ""
        notes.append(f"Not read with {usual.name}, since the headings differ: {', '.join(others[:3])}{more}.")
    return kept


def all_headings(parts: Sequence[HasHeadings]) -> list[str]:
    """Return the first file's headings, and then those that only later files have."""
    first = parts[0].headings
    later = dict.fromkeys(heading for part in parts[1:] for heading in part.headings)
    for heading in first:
        later.pop(heading, None)
    return [*first, *later]


def position_of(heading: str, headings: list[str], place: str) -> int:
    """Return where a heading that the user has named stands, whatever its case and spacing."""
    for spelling in (str, folded):
        spelt = list(map(spelling, headings))
        if spelling(heading) in spelt:
            return spelt.index(spelling(heading))
    known = ", ".join(f'"{each}"' for each in headings[:40])
    raise InputError(f"{place} has no such heading{nearest(heading, headings)}; it has {known}")


def cell_matches(cell: str, value: str) -> bool:
    """Return whether a cell has the value that `--where` asks for, compared as ids and in any letter case."""
    return parse_id(cell.strip()).casefold() == parse_id(value).casefold()


def no_match_error(file_name: str, heading: str, value: str, cells: Iterable[str]) -> InputError:
    """Return the error for a `--where` that matches no row, with the commonest cells of the column."""
    common = [cell for cell, _ in Counter(cells).most_common(200)]
    some = ", ".join(f'"{cell}"' for cell in common[:6])
    return InputError(f"--where {heading}={value}: no row of {file_name} has it{nearest(value, common)}; it has {some}")
