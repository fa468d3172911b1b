"""A table as a city publishes it: text, gzip or xlsx, of any length, read a block of rows at a time."""

import csv
import gzip
import io
import re
import unicodedata
import zlib
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from parkopt import size_limits
from parkopt.cases.reader import DELIMITERS, ROWS_SEARCHED_FOR_HEADER, Rows, split_rows
from parkopt.cases.stated import BY_OPTIONS, stated
from parkopt.cases.text import DOS_END_OF_FILE, unicode_encoding
from parkopt.cases.workbook import read_sheets
from parkopt.errors import InputError

# From the distinct texts of a block's column to a row of values for each.
Convert = Callable[[np.ndarray], pd.DataFrame]
_BLOCK, _HEAD, _SAMPLE_ROWS = 8_000_000, 300_000, 2000
_LINES_IN_A_CELL = 200
_GZIP = b"\x1f\x8b"


class Published:
    """`score` says how much a row looks like the header. Columns go by their position."""

    def __init__(self, path: Path, score: Callable[[list[str]], float], notes: list[str]) -> None:
        self.path, self.name, self.notes = path, path.name, notes
        self.overlong = np.zeros(0, bool)  # for each row read, whether it has more cells than there are headings
        self._starts = [0]  # the place of each block's first row among those read
        self._rows_before = [0]  # and the number of rows in the file before it
        size_limits.require_file(path, size_limits.OBSERVATION_BYTES)
        self._in_workbook = path.suffix.casefold() == ".xlsx"
        readings = read_sheets(path) if self._in_workbook else self._heads()
        candidates = [
            (score(row), key, place)
            for key, rows in readings.items()
            for place, (_, row) in enumerate(rows[:ROWS_SEARCHED_FOR_HEADER])
        ]
        if not candidates:
            raise InputError(f"{self.name}: the file is empty")
        _, key, place = max(candidates, key=lambda each: each[0])
        self.delimiter = "," if self._in_workbook else key
        self._header_row, self.headings = readings[key][place]
        self._body = readings[key][place + 1 :]
        self.sample = self._frame(self._body[:_SAMPLE_ROWS])
        if self._in_workbook and sum(map(bool, readings.values())) > 1:
            self.note(f'{self.name}: only the sheet "{key}" was read.')

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def read(self, columns: Mapping[str, tuple[int, Convert]]) -> dict[str, pd.DataFrame]:
        """Each of the columns, converted. A text is converted once in a block, however often it stands there."""
        # Buffers grow in place, where a list of arrays would need their memory twice over to be joined.
        buffers: dict[tuple[str, str, np.dtype], bytearray] = defaultdict(bytearray)
        overlong, self._starts = bytearray(), []
        for block in self.blocks([position for position, _ in columns.values()]):
            self._starts.append(len(overlong))
            overlong += _filled(block[len(self.headings)]).tobytes()
            size_limits.require_within(
                self.name, len(overlong), size_limits.OBSERVATION_ROWS, "rows", "take a shorter period"
            )
            for name, (position, convert) in columns.items():
                codes, texts = pd.factorize(block[position].to_numpy())
                for part, values in convert(np.array([text.strip() for text in texts], dtype=object)).items():
                    buffers[name, part, values.dtype] += values.to_numpy()[codes].tobytes()
        if not overlong:
            raise InputError(f"{self.name}: there are no rows under the headings {self.quoted_headings()}")
        self.overlong = np.frombuffer(overlong, bool)
        parts: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
        for (name, part, kind), buffer in buffers.items():
            parts[name][part] = np.frombuffer(buffer, kind)
        return {name: pd.DataFrame(own, copy=False) for name, own in parts.items()}

    def cell(self, position: int, place: int) -> str:
        """Where a cell is and what it holds, given its place among the rows read."""
        first = bisect_right(self._starts, place) - 1
        for row, text in next(self.blocks([position], first))[position].iloc[place - self._starts[first] :].items():
            return f'{self.name}, row {row}, {self.headings[position]}: "{text.strip()[:80]}"'
        raise InputError(f"{self.name}: the file changed while it was read")

    def quoted_headings(self) -> str:
        """With the first cell under each."""
        first = self.sample.iloc[0] if len(self.sample) else defaultdict(str)
        shown = [
            f'"{heading[:60]}"' + (f" ({first[position][:40]})" if first[position] else "")
            for position, heading in enumerate(self.headings[:40])
        ]
        return ", ".join(shown) + (", ..." if len(self.headings) > len(shown) else "")

    def _heads(self) -> dict[str, Rows]:
        head = next(self._texts(_HEAD), "")
        try:
            return {mark: list(islice(split_rows(head, mark), _SAMPLE_ROWS)) for mark in DELIMITERS}
        except csv.Error as error:
            raise InputError(f"{self.name}: not readable as CSV ({error}); is a quotation mark unclosed?") from None

    def _frame(self, rows: Rows) -> pd.DataFrame:
        """With one column more than there are headings, for what lies beyond them."""
        width = len(self.headings)
        cells = [
            [*row[:width], *[""] * (width - len(row)), "".join(row[width:])] for _, row in rows if row != self.headings
        ]
        numbers = [number for number, row in rows if row != self.headings]
        return pd.DataFrame(cells, index=numbers, columns=range(width + 1), dtype=object)

    def blocks(self, positions: list[int], first: int = 0) -> Iterator[pd.DataFrame]:
        """From the `first` on; indexed by row number, and without empty rows and repeats of the header."""
        if self._in_workbook:
            yield self._frame(self._body)
            return
        for number, text in islice(enumerate(self._texts(_BLOCK)), first, None):
            done = self._rows_before[number]
            block = self._parse(text, sorted({*positions, len(self.headings)}), done)
            self._rows_before[number + 1 : number + 2] = [done + len(block)]
            if (inside := text.count("\n") + (not text.endswith("\n")) - len(block)) > 0:
                self.note(
                    f"Warning: {self.name}, from row {done + 1}: {inside:,} lines lie within quotation marks, "
                    "and were not read as rows; is a quotation mark astray?"
                )
            block = block.loc[self._header_row + 1 :]
            doubtful = block
            for position in positions:
                cells, idle = doubtful[position], ("", self.headings[position])
                doubtful = doubtful[cells.isin([cell for cell in cells.unique() if cell.strip() in idle])]
            if len(doubtful):
                whole = self._parse(text, list(range(len(self.headings))), done).loc[doubtful.index]
                idle_cells = [whole[each].str.strip().isin(["", heading]) for each, heading in enumerate(self.headings)]
                block = block.drop(whole.index[np.all(idle_cells, axis=0)])
            yield block

    def _parse(self, text: str, positions: list[int], done: int) -> pd.DataFrame:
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
            row = done + int(found[1]) if (found := re.search(r"row (\d+)", str(error))) else done + 1
            raise InputError(f"{self.name}, row {row}: not readable as CSV; is a quotation mark unclosed?") from None
        return block.set_axis(positions, axis=1).set_axis(pd.RangeIndex(done + 1, done + 1 + len(block)))

    def _texts(self, size: int) -> Iterator[str]:
        """About `size` characters at a time, up to the end of a row."""
        try:
            with self.path.open("rb") as file:
                stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP) else file
                encoding = unicode_encoding(stream.read(200)) or ""
                stream.seek(0)
                wide, unpacked = encoding.startswith(("utf-16", "utf-32")), 0
                # Latin-1 keeps the bytes as they are: the first accent may come long after the start.
                with io.TextIOWrapper(stream, encoding if wide else "latin-1", errors="replace") as lines:
                    while text := lines.read(size) + lines.readline(_BLOCK):
                        unpacked += len(text)
                        size_limits.require_within(
                            self.name,
                            unpacked,
                            size_limits.OBSERVATION_BYTES,
                            "bytes unpacked",
                            "take a shorter period",
                        )
                        text += _rest_of_cell(text, lines)
                        yield self._decoded(text, wide)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{self.name}: cannot be read ({getattr(error, 'strerror', None) or error})") from None

    def _decoded(self, text: str, wide: bool) -> str:
        if "\0" in text:
            raise InputError(f"{self.name}: not a table of text; save it as CSV, CSV in gzip, or xlsx")
        if not wide and not text.isascii():
            content = text.encode("latin-1")
            if not (encoding := "utf-8" if unicode_encoding(content) else stated().encoding):
                self.note(
                    f"Warning: {self.name}: not UTF-8, so read as Western European (cp1252); "
                    f"if names look wrong, save it as UTF-8{BY_OPTIONS.encoding}."
                )
            text = content.decode(encoding or "cp1252", "replace")
        if "\N{REPLACEMENT CHARACTER}" in text:
            self.note(f"Warning: {self.name}: some characters are damaged; if names look wrong, save it as UTF-8.")
        return unicodedata.normalize("NFC", text.replace("\ufeff", "").rstrip(DOS_END_OF_FILE))


def _rest_of_cell(text: str, lines: io.TextIOBase) -> str:
    """The further lines of a quoted cell that is open at the end of `text`."""
    quotes, rest = text.count('"'), ""
    for _ in range(_LINES_IN_A_CELL):
        if quotes % 2 == 0:
            break
        line = lines.readline(_HEAD)
        quotes, rest = quotes + line.count('"'), rest + line
    return rest


def _filled(cells: pd.Series) -> np.ndarray:
    return cells.isin([text for text in cells.unique() if text.strip()]).to_numpy()
