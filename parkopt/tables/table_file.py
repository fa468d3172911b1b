"""A table as a city publishes it: in one file or many, of any length, read a block of rows at a time."""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from parkopt.errors import InputError
from parkopt.tables import size_limits
from parkopt.tables.members import members_of
from parkopt.tables.streamed import SAMPLE_ROWS, open_stream
from parkopt.tables.whole import Score, all_headings, cell_matches, no_match_error, position_of, with_common_headings

# From the distinct texts of a block's column to a row of values for each.
Convert = Callable[[np.ndarray], pd.DataFrame]
BlockIndex = tuple[int, int]  # of a block: the file's number, and the block's within it
PLATE = re.compile(r"plate|registration|\bvrm\b|kennzeichen|kenteken|immatricul|matr[ií]cula", re.IGNORECASE)
_HIDDEN = "not shown"


class TableFile:
    """A table in one or more files, whose columns go by their position among the headings of all the files.

    Args:
        paths: Files, folders or zip files.
        score: How much a row looks like the header.
        notes: Gets whatever is guessed or doubtful.
        where: By heading, the value that a row must have to be read.

    Attributes:
        sample: The first rows.
        secret: The positions of the columns that no message may quote, such as licence plates.
        overlong: For each row that `read` has read, whether it has more cells than there are headings.
    """

    def __init__(
        self, paths: Path | Sequence[Path], score: Score, notes: list[str], where: Mapping[str, str] | None = None
    ) -> None:
        self.notes = notes
        self._streams = with_common_headings([open_stream(each, score, self.note) for each in members_of(paths)], notes)
        first = paths if isinstance(paths, Path) else paths[0]
        self.name = self._streams[0].name if len(self._streams) == 1 else first.absolute().name
        self.delimiter = self._streams[0].delimiter
        self.headings = all_headings(self._streams)
        self.secret = {position for position, heading in enumerate(self.headings) if PLATE.search(heading)}
        self.overlong = np.zeros(0, bool)
        self._starts: list[int] = []  # the place of each block's first row among those read
        self._block_indices: list[BlockIndex] = []
        self._where: dict[int, str] = {}
        self.sample = self._sample()
        for heading, value in (where or {}).items():
            self.keep_only(position_of(heading, self.headings, f"--where {heading}={value}: {self.name}"), value)

    def note(self, text: str) -> None:
        """Add a note, unless it is there already."""
        if text not in self.notes:
            self.notes.append(text)

    def keep_only(self, position: int, value: str) -> None:
        """From now on, read only the rows that have this value in this column."""
        cells = [_HIDDEN] if position in self.secret else self.sample[position]
        self._where[position] = value
        self.sample = self._filtered(self.sample)
        if self.sample.empty:
            blocks = (block for _, block in self.blocks(list(range(len(self.headings)))) if len(block))
            self.sample = next(blocks, self.sample).head(SAMPLE_ROWS).map(str.strip)
        if self.sample.empty:
            raise no_match_error(self.name, self.headings[position], value, cells)
        self.note(f'{self.name}: only the rows with "{value}" under "{self.headings[position]}" were read.')

    def read(self, columns: Mapping[str, tuple[int, Convert]]) -> dict[str, pd.DataFrame]:
        """Return the columns, read and converted. Each distinct text is converted once in a block."""
        # Buffers grow in place, where a list of arrays would need their memory twice over to be joined.
        buffers: dict[tuple[str, str, np.dtype], bytearray] = defaultdict(bytearray)
        overlong = bytearray()
        self._starts = []
        self._block_indices = []
        for place, block in self.blocks([position for position, _ in columns.values()]):
            self._starts.append(len(overlong))
            self._block_indices.append(place)
            overlong += _filled(block[len(self.headings)]).tobytes()
            size_limits.require_within(
                self.name, len(overlong), size_limits.OBSERVATION_ROWS, "rows", "take a shorter period"
            )
            if not len(block):
                continue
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
        """Return a cell's location and text for a message, given its column and its index among the rows read."""
        starts = self._starts or [0]  # before `read`, only the first block is known
        number = bisect_right(starts, place) - 1
        (file, _), block = next(self.blocks([position], self._block_indices[number] if self._block_indices else (0, 0)))
        stream = self._streams[file]
        for row, text in block[position].iloc[place - starts[number] :].items():
            shown = _HIDDEN if position in self.secret else f'"{text.strip()[:80]}"'
            return f"{stream.name}, {stream.unit} {row}, {self.headings[position]}: {shown}"
        raise InputError(f"{self.name}: the file changed while it was read")

    def quoted_headings(self) -> str:
        """Return the headings for a message, each with the first cell under it."""
        first = self.sample.iloc[0].tolist() if len(self.sample) else []
        return quoted(self.headings, [_HIDDEN if place in self.secret else cell for place, cell in enumerate(first)])

    def blocks(self, positions: list[int], first: BlockIndex = (0, 0)) -> Iterator[tuple[BlockIndex, pd.DataFrame]]:
        """Yield each block from the `first` on, with these columns and one for what lies beyond the headings."""
        positions = [*positions, *self._where]
        for file in range(first[0], len(self._streams)):
            own = self._positions_in_file(file)
            skipped = first[1] if file == first[0] else 0
            blocks = self._streams[file].blocks([own[each] for each in positions if each in own], skipped)
            for number, block in enumerate(blocks, start=skipped):
                yield (file, number), self._filtered(self._aligned(block, own, positions))

    def _positions_in_file(self, file: int) -> dict[int, int]:
        """Return by position in the table the position in one of its files, also of the column beyond the headings."""
        headings = self._streams[file].headings
        if headings == self.headings[: len(headings)]:
            own = {position: position for position in range(len(headings))}
        else:
            place_of = {heading: position for position, heading in enumerate(headings)}
            own = {position: place_of[each] for position, each in enumerate(self.headings) if each in place_of}
        return own | {-1: len(headings)}

    def _aligned(self, block: pd.DataFrame, own: dict[int, int], positions: list[int]) -> pd.DataFrame:
        columns = {each: block[own[each]] if each in own else "" for each in positions}
        return pd.DataFrame(columns | {len(self.headings): block[own[-1]]}, block.index, dtype=object, copy=False)

    def _sample(self) -> pd.DataFrame:
        everything = list(range(len(self.headings)))
        samples: list[pd.DataFrame] = []
        for file, stream in enumerate(self._streams):
            if sum(map(len, samples)) < SAMPLE_ROWS and len(samples) < 3:
                samples.append(self._aligned(stream.sample(), self._positions_in_file(file), everything))
        return pd.concat(samples).head(SAMPLE_ROWS)

    def _filtered(self, block: pd.DataFrame) -> pd.DataFrame:
        for position, value in self._where.items():
            block = block[
                block[position].isin([each for each in block[position].unique() if cell_matches(each, value)])
            ]
        return block


def quoted(headings: Sequence[str], cells: Sequence[str]) -> str:
    """Return the headings for a message, each with a cell of its column."""
    samples = [*cells, *[""] * len(headings)]
    shown = [
        f'"{each[:60]}"' + (f" ({cell[:40]})" if cell else "")
        for each, cell in zip(headings[:40], samples, strict=False)
    ]
    return ", ".join(shown) + (", ..." if len(headings) > len(shown) else "")


def _filled(cells: pd.Series) -> np.ndarray:
    return cells.isin([text for text in cells.unique() if text.strip()]).to_numpy()
