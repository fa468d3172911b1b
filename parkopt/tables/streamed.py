"""One file of a long table, read a block of rows at a time."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
import pandas as pd

from parkopt.errors import InputError
from parkopt.tables import size_limits
from parkopt.tables.members import Member
from parkopt.tables.records import read_records
from parkopt.tables.stated import BY_OPTIONS, stated
from parkopt.tables.text import DOS_END_OF_FILE, unicode_encoding
from parkopt.tables.whole import DELIMITERS, Rows, Score, best_header, split_rows
from parkopt.tables.workbook import read_sheets

SAMPLE_ROWS = 2000
_BLOCK_CHARACTERS = 8_000_000
_HEAD_CHARACTERS = 300_000
_LINES_IN_A_CELL = 200


class Stream:
    """A file's headings and its blocks of rows.

    A block has the columns asked for under their positions, and one more for what lies beyond the headings. It is
    indexed by row number, and has neither empty rows nor repeats of the header.
    """

    headings: list[str]
    delimiter = ","
    unit = "row"

    def __init__(self, member: Member, score: Score, note: Callable[[str], None]) -> None:
        self.member = member
        self.name = member.name
        self.note = note
        self._open(score)

    def _open(self, score: Score) -> None:
        raise NotImplementedError

    def sample(self) -> pd.DataFrame:
        """Return the first rows, as a block of all columns."""
        return next(self.blocks(list(range(len(self.headings))))).head(SAMPLE_ROWS)

    def blocks(self, positions: list[int], first: int = 0) -> Iterator[pd.DataFrame]:
        """Yield the blocks from the `first` on."""
        raise NotImplementedError

    def _take_header(self, candidates: dict[str, Rows], score: Score) -> tuple[str, int, Rows]:
        """Return the sheet or delimiter with the best header, the number of that row, and the rows below it."""
        _, key, place = best_header(candidates, score)
        if not candidates.get(key):
            raise InputError(f"{self.name}: the file is empty")
        number, self.headings = candidates[key][place]
        return key, number, candidates[key][place + 1 :]

    def _frame(self, rows: Rows) -> pd.DataFrame:
        width = len(self.headings)
        rows = [(number, row) for number, row in rows if row != self.headings]
        cells = [[*row[:width], *[""] * (width - len(row)), "".join(row[width:])] for _, row in rows]
        return pd.DataFrame(cells, index=[number for number, _ in rows], columns=range(width + 1), dtype=object)


def open_stream(member: Member, score: Score, note: Callable[[str], None]) -> Stream:
    """Return the stream that suits the file's format. `note` is told of whatever is doubtful."""
    return {"text": _TextStream, "xlsx": _WorkbookStream}.get(member.format, _RecordStream)(member, score, note)


class _WorkbookStream(Stream):
    def _open(self, score: Score) -> None:
        sheets = read_sheets(self.member)
        sheet, _, self._body = self._take_header(sheets, score)
        if sum(map(bool, sheets.values())) > 1:
            self.note(f'{self.name}: only the sheet "{sheet}" was read.')

    def blocks(self, positions: list[int], first: int = 0) -> Iterator[pd.DataFrame]:
        yield self._frame(self._body)


class _RecordStream(Stream):
    def _open(self, score: Score) -> None:
        notes: list[str] = []
        self._records = read_records(self.member, notes, stated().encoding)
        self.headings = self._records.headings
        self.unit = self._records.unit
        for each in notes:
            self.note(each)

    def sample(self) -> pd.DataFrame:
        return next(self.blocks(list(range(len(self.headings)))), self._frame([])).head(SAMPLE_ROWS)

    def blocks(self, positions: list[int], first: int = 0) -> Iterator[pd.DataFrame]:
        positions = sorted(set(positions))
        rows_before = 0
        for number, batch in enumerate(self._records.batches(positions)):
            block = batch.set_axis(positions, axis=1).set_axis(
                pd.RangeIndex(rows_before + 1, rows_before + 1 + len(batch))
            )
            block[len(self.headings)] = pd.Series("", block.index, object)
            rows_before += len(block)
            if number >= first:
                yield block


class _TextStream(Stream):
    def _open(self, score: Score) -> None:
        head = next(self._texts(_HEAD_CHARACTERS), "")
        try:
            candidates = {mark: list(islice(split_rows(head, mark), SAMPLE_ROWS)) for mark in DELIMITERS}
        except csv.Error as error:
            raise InputError(f"{self.name}: not readable as CSV ({error}); is a quotation mark unclosed?") from None
        self.delimiter, self._header_row, self._head = self._take_header(candidates, score)
        self._rows_before = [0]  # each block

    def sample(self) -> pd.DataFrame:
        return self._frame(self._head)

    def blocks(self, positions: list[int], first: int = 0) -> Iterator[pd.DataFrame]:
        for number, text in islice(enumerate(self._texts(_BLOCK_CHARACTERS)), first, None):
            rows_before = self._rows_before[number]
            block = self._parse(text, sorted({*positions, len(self.headings)}), rows_before)
            self._rows_before[number + 1 : number + 2] = [rows_before + len(block)]
            line_count = text.count("\n") + (not text.endswith("\n"))
            inside = line_count - len(block)
            if inside > 0:
                self.note(
                    f"Warning: {self.name}, from row {rows_before + 1}: {inside:,} lines lie within quotation marks, "
                    "and were not read as rows; is a quotation mark astray?"
                )
            yield self._without_blank_rows_and_headers(block.loc[self._header_row + 1 :], positions, text, rows_before)

    def _without_blank_rows_and_headers(
        self, block: pd.DataFrame, positions: list[int], text: str, rows_before: int
    ) -> pd.DataFrame:
        """Drop blank rows and repeats of the header. All columns are parsed only if those asked for suggest one."""
        suspects = block
        for position in positions:
            cells = suspects[position]
            no_data = ("", self.headings[position])
            suspects = suspects[cells.isin([cell for cell in cells.unique() if cell.strip() in no_data])]
        if not len(suspects):
            return block
        whole = self._parse(text, list(range(len(self.headings))), rows_before).loc[suspects.index]
        has_no_data = [whole[each].str.strip().isin(["", heading]) for each, heading in enumerate(self.headings)]
        return block.drop(whole.index[np.all(has_no_data, axis=0)])

    def _parse(self, text: str, positions: list[int], rows_before: int) -> pd.DataFrame:
        # A header of our own, one cell wider, lets rows be shorter or longer than the file's.
        header = self.delimiter.join(map(str, range(len(self.headings) + 1)))
        try:
            block = pd.read_csv(
                io.BytesIO(f"{header}\n{text}".encode()),
                sep=self.delimiter,
                usecols=positions,
                index_col=False,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
            )
        except pd.errors.ParserError as error:
            found = re.search(r"row (\d+)", str(error))
            row = rows_before + (int(found[1]) if found else 1)
            raise InputError(f"{self.name}, row {row}: not readable as CSV; is a quotation mark unclosed?") from None
        return block.set_axis(positions, axis=1).set_axis(pd.RangeIndex(rows_before + 1, rows_before + 1 + len(block)))

    def _texts(self, size: int) -> Iterator[str]:
        """Yield the file's text, about `size` characters at a time and up to the end of a row."""
        with self.member.opened() as stream:
            encoding = unicode_encoding(stream.read(200)) or ""
            stream.seek(0)
            is_wide = encoding.startswith(("utf-16", "utf-32"))
            unpacked = 0
            # Latin-1 keeps the bytes as they are: the first accent may come long after the start.
            with io.TextIOWrapper(stream, encoding if is_wide else "latin-1", errors="replace") as lines:
                while text := lines.read(size) + lines.readline(_BLOCK_CHARACTERS):
                    unpacked += len(text)
                    limit = size_limits.OBSERVATION_BYTES
                    size_limits.require_within(self.name, unpacked, limit, "bytes unpacked", "take a shorter period")
                    text += _rest_of_cell(text, lines)
                    yield self._decoded(text, is_wide)

    def _decoded(self, text: str, wide: bool) -> str:
        if "\0" in text:
            raise InputError(f"{self.name}: not a table of text; save it as CSV, xlsx, JSON or Parquet")
        if not wide and not text.isascii():
            content = text.encode("latin-1")
            encoding = "utf-8" if unicode_encoding(content) else stated().encoding
            if not encoding:
                self.note(
                    f"Warning: {self.name}: not UTF-8, so read as Western European (cp1252); "
                    f"if names look wrong, save it as UTF-8{BY_OPTIONS.encoding}."
                )
            text = content.decode(encoding or "cp1252", "replace")
        if "\N{REPLACEMENT CHARACTER}" in text:
            self.note(f"Warning: {self.name}: some characters are damaged; if names look wrong, save it as UTF-8.")
        return unicodedata.normalize("NFC", text.replace("\ufeff", "").rstrip(DOS_END_OF_FILE))


def _rest_of_cell(text: str, lines: io.TextIOBase) -> str:
    """Read and return the further lines of a quoted cell that is open at the end of `text`."""
    quotes = text.count('"')
    rest = ""
    for _ in range(_LINES_IN_A_CELL):
        if quotes % 2 == 0:
            break
        line = lines.readline(_HEAD_CHARACTERS)
        quotes += line.count('"')
        rest += line
    return rest
