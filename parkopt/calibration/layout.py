"""Which column of a published table holds what: as the user states it, or else by its heading and its cells."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from parkopt.calibration import headings
from parkopt.calibration.quality import Quality
from parkopt.errors import InputError, UndecidedError, nearest
from parkopt.tables import cells
from parkopt.tables.stamps import DAY_MS, calendar_days, full_year, split_clocks, split_stamps
from parkopt.tables.table_file import Convert, TableFile
from parkopt.tables.times import Times, UnclearDates, join_stamps
from parkopt.tables.values import BLANK, NUMBER, WORD, Labels, Numbers

_ALIASES = {"lot_id": "site", "hour": "time", "percent": "share", "stay_id": "use", "spaces": "capacity"}
_TIMES = ("time", "start", "end")
_DATES = ("date", "start_date", "end_date")
_LABELS = ("site", "status", "use", "present", "bay", "plate")
_LIKE_DATA = re.compile(r"[-+]?\d[-+\d\s.,:/%TZ]*([AP]M)?")
_BARE_NUMBER = re.compile(r"\d+([.,]\d+)?")
_HOUR_HEADING = re.compile(
    r"(?:[^\W\d]+[ _])?(?P<hour>\d\d?)(?:[:h](?P<minute>[0-5]\d)(?::00)?)? ?(?P<unit>[ap]\.?m\.?|h|uhr)?"
    r"(?: ?(?:-|to) ?\d\d?(?::\d\d)? ?(?:[ap]m|h|uhr)?)?",
    re.IGNORECASE,
)
_PLAUSIBLE = np.datetime64("1905"), np.datetime64("2200")  # beyond lie the dates that stand for none
_LEAST_BARE_HOURS = 4  # fewer numbers in a row may be ids
EVERY_COLUMN = "*"


class Layout:
    """The columns of a table of observations, by our names for them.

    Args:
        paths: Files, folders or zip files.
        notes: Gets whatever is guessed.
        columns: By our name, the heading that the user gave.
        ids: The sites, which may head columns of their own.
        where: By heading, the value that a row must have.

    Attributes:
        positions: The columns taken so far.
        quality: What was found in the counts of each site.
        only_measure: Where no capacity is known, what the table counts: occupied, free or share.
        day_of_clocks: The date, as a number, of times of day that have none.
    """

    def __init__(
        self,
        paths: Path | Sequence[Path],
        notes: list[str],
        columns: Mapping[str, str] | None,
        ids: Collection[str] = (),
        where: Mapping[str, str] | None = None,
    ) -> None:
        self.stated = {_checked_name(name): heading.strip() for name, heading in (columns or {}).items()}
        self._ids = ids
        self.table = TableFile(paths, self._header_score, notes, where)
        self.quality = Quality()
        self.only_measure: str | None = None
        self.day_of_clocks: int | None = None
        self.positions = {
            name: self._position(name, heading) for name, heading in self.stated.items() if heading != EVERY_COLUMN
        }
        self.unread: list[str] = []  # for each column, the first cell that was not understood
        self._converters: dict[str, Convert] = {}
        self._parts: dict[str, pd.DataFrame] = {}

    def _header_score(self, row: list[str]) -> float:
        """Return how much a row looks like the header."""
        filled = [cell for cell in row if cell]
        stated = set(map(headings.key, self.stated.values()))
        known = [cell for cell in filled if headings.key(cell) in stated or cells.parse_id(cell) in self._ids]
        hours = [cell for cell in filled if clock_in_heading(cell)]
        if len(hours) > 2:  # a session has two times of day
            known += hours
        hours += bare_hours(filled)
        names = sum(any(headings.rank(cell, name) is not None for name in headings.NAMES) for cell in filled[:60])
        data = sum(cell not in known and cell not in hours and bool(_LIKE_DATA.fullmatch(cell)) for cell in filled)
        return len(filled) + 2 * (names + len(set(known))) - 4 * data

    def _position(self, name: str, heading: str) -> int:
        for spelling in (str, headings.key):
            found = list(map(spelling, self.table.headings))
            if spelling(heading) in found:
                return found.index(spelling(heading))
        raise InputError(
            f"--column {name}={heading}: {self.table.name} has no such heading{nearest(heading, self.table.headings)}; "
            f"it has {self.table.quoted_headings()}"
        )

    @staticmethod
    def knows(name: str) -> bool:
        """Return whether `name` is one of parkopt's names for a column."""
        return _canonical_name(name) in headings.NAMES

    def heading(self, name: str) -> str:
        """Return the file's heading of the column that was taken as `name`."""
        return self.table.headings[self.positions[name]]

    def spare(self) -> list[int]:
        """Return the positions of the columns that are not taken yet."""
        return [position for position in range(len(self.table.headings)) if position not in self.positions.values()]

    def sample(self, position: int) -> np.ndarray:
        """Return the distinct texts at the top of a column."""
        return np.array([text for text in self.table.sample[position].unique() if text], dtype=object)

    def candidates(self, name: str) -> list[int]:
        """Return the positions of the spare columns that may hold `name`, the best first.

        A known heading counts whatever its cells hold. For dates and times, only parkopt's own heading does.
        """
        ranked = []
        for position in self.spare():
            heading = self.table.headings[position]
            rank = headings.rank(heading, name)
            if rank is None:
                continue
            fits = self.fits(position, name)
            is_known_heading = headings.is_whole(heading, name) and name not in (*_TIMES, *_DATES)
            if fits or rank == 0 or is_known_heading:
                ranked.append((not fits, rank, position))
        return [position for *_, position in sorted(ranked)]

    def fits(self, position: int, name: str) -> bool:
        """Return whether the cells at the top of a column are of the type that `name` needs."""
        texts = self.sample(position)
        if not len(texts) or name in _LABELS:
            return len(texts) > 0
        if name in _DATES:
            return self.has_dates(position)
        if name in _TIMES:
            return self.has_dates(position) or self.has_clocks(position)
        return (~Numbers(self.table.delimiter)(texts)["form"].isin([BLANK, WORD])).mean() >= 0.3

    def has_dates(self, position: int) -> bool:
        """Return whether a column holds dates. A day around 1900, which spreadsheets put before a time, is none."""
        dates = split_stamps(self.sample(position))["date"].to_numpy()
        year = np.where(dates < 0, full_year(-dates % 10**4), dates // 10**4)
        real = (year > 1904) & ((dates < 0) | ~np.isnat(calendar_days(dates)))
        return len(dates) > 0 and real.mean() >= 0.3

    def has_clocks(self, position: int) -> bool:
        """Return whether a column holds times of day without a date."""
        return not self.has_dates(position) and (split_clocks(self.sample(position))["date"] != 0).mean() >= 0.5

    def has_written_dates(self, position: int) -> bool:
        """Return whether a column holds dates that are not bare numbers, which need a heading that says so."""
        return self.has_dates(position) and not _BARE_NUMBER.fullmatch(self.sample(position)[0])

    def has_written_clocks(self, position: int) -> bool:
        """Return whether a column holds times of day that are not bare numbers."""
        return self.has_clocks(position) and not _BARE_NUMBER.fullmatch(self.sample(position)[0])

    def take(self, *names: str) -> None:
        """Assign to each of these names its best candidate column, unless it has a column already."""
        for name in names:
            if name not in self.positions and (found := self.candidates(name)):
                heading = self.table.headings[found[0]]
                if self.table.headings.count(heading) > 1:
                    self.table.note(f'Warning: {self.table.name}: "{heading}" stands twice; only one column was read.')
                self.positions[name] = found[0]

    def has(self, *names: str) -> bool:
        """Return whether any of these names has a column."""
        return any(name in self.positions for name in names)

    def offers(self, *names: str) -> bool:
        """Return whether any of these is taken, or could be."""
        return any(self.has(name) or self.candidates(name) for name in names)

    def refusal(self, missing: str, example: str, needs: str, option: str = "") -> InputError:
        """Return the error for a missing column. `option` is the value of --column to suggest."""
        if all(_LIKE_DATA.fullmatch(heading) for heading in self.table.headings if heading):
            return InputError(
                f"{self.table.name}: it has no header row; add a first line that names the columns. {needs}"
            )
        return UndecidedError(
            f"{self.table.name}: the column {missing} is missing. The headings are {self.table.quoted_headings()}",
            f"{needs}. Name a column of yours with --column {example}=HEADING",
            options=["--column", option or f"{example}=HEADING"],
        )

    def read(self, clocks: Collection[str] = ()) -> None:
        """Read all the columns taken. `clocks` are those that hold a time of day without a date."""
        for name in self.positions:
            if name in _LABELS or name in clocks:
                self._converters[name] = Labels(parse=str if name in clocks else cells.parse_id)
            elif name in (*_TIMES, *_DATES):
                self._converters[name] = split_stamps
            else:
                self._converters[name] = Numbers(self.table.delimiter, whole=name == "capacity")
        self._parts = self.table.read({name: (self.positions[name], each) for name, each in self._converters.items()})

    def labels(self, name: str) -> pd.Categorical:
        """Return a column of labels that was read, and release it from memory."""
        labels = self._converters[name]
        assert isinstance(labels, Labels)
        return labels.of(self._parts.pop(name))

    def numbers(self, name: str, forms: Iterable[int]) -> tuple[np.ndarray, np.ndarray]:
        """Return a column's values and the form of each, and release it. A cell of none of the `forms` is NaN."""
        part = self._parts.pop(name)
        numbers = self._converters[name]
        if isinstance(numbers, Numbers) and numbers.thousand:
            self.table.note(
                f'{self.heading(name)}: the mark in "{numbers.thousand}" was read as a thousands separator.'
            )
        unread = ~part["form"].isin([BLANK, *forms]).to_numpy()
        self.quote(name, unread, "is not a number")
        return np.where(unread, np.nan, part["value"]), part["form"].to_numpy(copy=True)

    def stamps(self, name: str, date: str | None) -> pd.DataFrame:
        """Return the parts of a column of timestamps, or of a column of clock times joined with its `date`."""
        if not isinstance(self._converters[name], Labels):
            return self._parts[name]
        texts = self.labels(name)
        clocks = split_clocks(texts.categories.to_numpy(object))
        bare = clocks[(clocks["date"] != 0) & texts.categories.str.fullmatch(_BARE_NUMBER.pattern)]
        if len(bare):
            hour, minute = divmod(bare["ms"].max() // 60_000, 60)
            example = f'"{texts.categories[bare["ms"].idxmax()]}" as {hour:02}:{minute:02}'
            self.table.note(f'The numbers under "{self.heading(name)}" were read as times of day: {example}.')
        parts = clocks.iloc[texts.codes].reset_index(drop=True)
        if date is not None and name == "time" and self._parts[date]["ms"].nunique() > 2:
            self.table.note(f'"{self.heading(date)}" has the time of day too, so "{self.heading(name)}" was not used.')
            return self._parts[date]
        if date is not None:
            self.quote(date, self._parts[date]["date"].to_numpy() == 0, "is not a date")
            parts["date"] *= self._parts[date]["date"]
        elif self.has("year"):
            year, month, day = (self.numbers(each, [NUMBER])[0] for each in ("year", "month", "day"))
            dates = full_year(year) * 10**4 + month * 100 + day
            parts["date"] *= np.where((dates > 0) & (dates < 10**8), dates, 0).astype(np.int32)
        else:
            parts["date"] *= self.day_of_clocks or 20000101  # any day serves for the length of a stay
        if self.has("minute"):
            minute = self.numbers("minute", [NUMBER])[0]
            valid = (minute >= 0) & (minute < 60)
            parts["date"] *= valid
            parts["ms"] += np.where(valid & (parts["ms"] % (DAY_MS // 24) == 0), minute * 60_000, 0).astype(np.int32)
        return parts

    def times(self, dates: Mapping[str, str | None], day_first: bool | None) -> list[Times]:
        """Return the times in some columns. `dates` maps each to the name of its column of dates, or to None."""
        try:
            times = join_stamps([self.stamps(*each) for each in dates.items()], day_first, self.table.notes)
        except UnclearDates as error:
            name, date = list(dates.items())[error.column]
            cell = self.table.cell(self.positions[date or name], error.place)
            raise InputError(f"{cell}: {error}; pass --day-first or --month-first") from None
        for (name, date), each in zip(dates.items(), times, strict=True):
            if name == "time":
                each.clock[(each.clock < _PLAUSIBLE[0]) | (each.clock > _PLAUSIBLE[1])] = np.datetime64("NaT")
            unread = np.isnat(each.clock)
            if date is not None:
                unread &= self._parts[date]["date"].to_numpy() != 0
            self.quote(
                name, unread, "is not a time" if date is None else f'is not a time on its "{self.heading(date)}"'
            )
        for name in (*_TIMES, *_DATES):
            self._parts.pop(name, None)
        return times

    def leave_out_sites(self, sites: list[str]) -> None:
        """Note the sites that the list of lots lacks."""
        self.table.note(
            f"{self.table.name}: {len(sites):,} sites are not in the list of lots, and were left out: "
            f"{first_few(sites)}."
        )

    def quote(self, name: str, rows: np.ndarray, cause: str) -> None:
        """Remember the first of the `rows`, so that a note or a refusal can show it."""
        rows = rows & ~self.table.overlong
        if count := int(rows.sum()):
            more = f" (and {count - 1:,} more)" if count > 1 else ""
            self.unread.append(f"{self.table.cell(self.positions[name], int(rows.argmax()))} {cause}{more}")

    def report(self, kept: int, dropped: Mapping[str, int]) -> None:
        """Note which columns were taken and which ignored. Raise InputError if no row is left."""
        overlong = self.table.overlong
        if overlong.any():
            cell = self.table.cell(0, int(overlong.argmax()))
            self.unread.append(
                f"{cell} starts a row with more cells than headings; quote a value that holds the separator"
            )
        if not kept:
            causes = "; ".join(f"{count:,} rows dropped: {cause}" for cause, count in dropped.items())
            raise InputError(
                f"{self.table.name}: no row can be used; {causes}",
                *self.unread,
                f"The headings are {self.table.quoted_headings()}. Name another column with --column NAME=HEADING",
            )
        guessed = [
            f'"{self.heading(name)}" as {name}'
            for name in self.positions
            if name not in self.stated and _canonical_name(self.heading(name)) != name
        ]
        ignored = [f'"{heading}"' for position in self.spare() if (heading := self.table.headings[position])]
        said = [f"{verb} {', '.join(items)}" for verb, items in (("read", guessed), ("ignored", ignored)) if items]
        if said:
            self.table.note(f"{self.table.name}: {'; '.join(said)}. To change that, pass --column NAME=HEADING.")
        self.table.notes += self.unread


def clock_in_heading(heading: str) -> str | None:
    """Return the time of day that a heading such as "9:30", "9 AM", "9h" or "9:00-10:00" names, or None."""
    found = _HOUR_HEADING.fullmatch(heading)
    if found is None or not (found["minute"] or found["unit"]):
        return None
    hour = int(found["hour"])
    half = (found["unit"] or "").casefold()[:1]
    if half in ("a", "p"):
        hour = hour % 12 + 12 * (half == "p")
    return f"{hour:02}:{found['minute'] or '00'}" if hour <= 24 else None


def bare_hours(cells: Iterable[str]) -> list[str]:
    """Return the cells that are numbers such as 9, 10, 11 and 12, if enough of them rise like the hours of a day."""
    hours = [cell for cell in cells if cell.isdecimal() and int(cell) <= 24]
    rise = all(int(first) < int(second) for first, second in pairwise(hours))
    return hours if rise and len(hours) >= _LEAST_BARE_HOURS else []


def first_few(ids: Collection[str]) -> str:
    """Return the first few ids, for a message."""
    return ", ".join(f'"{each}"' for each in list(ids)[:4]) + (", ..." if len(ids) > 4 else "")


def _canonical_name(name: str) -> str:
    ours = headings.words(name).replace(" ", "_")
    return _ALIASES.get(ours, ours)


def _checked_name(name: str) -> str:
    ours = _canonical_name(name)
    if ours not in headings.NAMES:
        raise InputError(f'--column {name}=...: "{name}" is not one of {", ".join(headings.NAMES)}')
    return ours
