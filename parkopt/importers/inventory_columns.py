"""Which column of a list of lots holds what: as the user states it, or else by its cells and its heading."""

import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import cache

import numpy as np

from parkopt.calibration import headings
from parkopt.errors import InputError, UndecidedError
from parkopt.tables.cells import parse_id, parse_number
from parkopt.tables.margins import is_totals
from parkopt.tables.places import place_in
from parkopt.tables.records import GEOMETRY
from parkopt.tables.table_file import quoted
from parkopt.tables.text import folded
from parkopt.tables.whole import WholeTable, position_of

KINDS = {
    "curb": ("curb", "kerb", "street", "on-street", "on_street", "on street"),
    "garage": ("garage", "off-street", "off_street", "off street", "car park", "car_park", "lot", "surface"),
}
# By our name: the other headings that mean just that.
_SYNONYMS = {
    "lot_id": ("id", "site", "site_id", "block_id", "lot"),
    "spaces": ("capacity", "total"),
    "kind": ("type",),
    "max_stay_h": ("time_limit_h",),
    "lon": ("longitude", "lng", "long"),
    "lat": ("latitude",),
    "x": ("easting",),
    "y": ("northing",),
    **dict.fromkeys(("name", "zone", "fee_per_h", "closed", "classes", "place"), ()),
}
# Failing those, what is sought among the words of a heading.
_WORDS = {
    "block": r"\b(block|blockface|face|segment|abschnitt)",
    "lot_id": r"(id|key|code|nr|number|nummer)\b",
    "kind": r"\b(type|typ|kind|category|kategorie|art)\b",
    "name": r"\b(name|address|adresse|street|strasse|nom|naam|ort)\b|desc",
    "zone": r"^(paid|tariff?|rate|fee|parking)? ?(zone|area)$",
    "lon": r"\b(lon|lng|long|longt?itude?|laenge|langengrad|lengtegraad)\b",
    "lat": r"\b(lat|latt?itude?|breite|breitengrad|breedtegraad)\b",
    "x": r"\b(x|easting|rechtswert)\b",
    "y": r"\b(y|northing|hochwert)\b",
}
_ON_STREET = re.compile(r"^(?!.*off.?street).*(street|curb|kerb|stra(ss|ß)e|voirie|straat)", re.IGNORECASE)
_OFF_STREET = re.compile(r"off.?street|garage|car.?park|surface|parkh|parkfl|deck|ouvrage|p\+r|\blot\b", re.IGNORECASE)
_OF_ONE_SPACE = re.compile(r"meter|\b(bay|pole|post|sensor|stall|space id)", re.IGNORECASE)
_LEAST_FITTING_SHARE = 0.5  # of a column's filled cells must fit its guessed meaning
_CELLS_SAMPLED = 300


def header_score(row: list[str]) -> float:
    """Return how much a row looks like the header of a list of lots."""
    words = [cell for cell in row if cell and _number(cell) is None]
    known = {folded(cell) for cell in words} & {each for name, others in _SYNONYMS.items() for each in (name, *others)}
    return len(words) - 2 * (sum(map(bool, row)) - len(words)) + 2 * len(known)


class InventoryColumns:
    """The columns of a list of lots, chosen when it is made. `read_inventory` describes the arguments.

    Attributes:
        is_plain: Whether the ids and the spaces stand under parkopt's own headings.
        counts_rows: Whether each row is one space.
    """

    def __init__(
        self,
        whole: WholeTable,
        stated: Mapping[str, str],
        counted_ids: Collection[Collection[str]],
        can_complete_spaces: bool,
        notes: list[str],
    ) -> None:
        self._whole = whole
        self._notes = notes
        self._headings = whole.headings
        self._body = [(number, row) for number, row in whole.rows[1:] if row != self._headings]
        if self._body and is_totals([row for _, row in self._body]):
            number, _ = self._body.pop()
            notes.append(f"Warning: {whole.name}, row {number}: a row of totals is ignored")
        self._cells = cache(self._column)
        self._positions = {_our_name(name): self._stated(name, heading) for name, heading in stated.items()}
        self._given = set(self._positions)
        self._take_own_headings()
        self._take_places()
        self._take_spaces()
        self._take_ids(counted_ids)
        self.is_plain = all(self._is_synonym(name) for name in ("lot_id", "spaces"))
        self._take_kinds()
        if not self.is_plain:
            for name in ("name", "zone"):
                self._take(name, self._by_words(name, lambda text: _number(text) is None))
        self.counts_rows = not self.has("spaces") and self._has_a_row_per_space(can_complete_spaces)
        if counted_ids and not (self.has("spaces") or self.counts_rows or can_complete_spaces):
            raise self._undecided_error("which column has the spaces", ["spaces=HEADING"])
        self._note_choices()

    def has(self, name: str) -> bool:
        """Return whether a column was chosen for `name`."""
        return name in self._positions

    def as_ours(self) -> WholeTable:
        """Return the chosen columns under our own headings."""
        columns = {name: self._cells(position) for name, position in self._positions.items()}
        columns.setdefault("lot_id", [str(number) for number in range(1, len(self._body) + 1)])
        if "place" in columns:
            places = [place_in(text) for text in columns.pop("place")]
            for axis, name in enumerate(("x", "y")):
                columns[name] = ["" if place is None else self._coordinate_text(place[axis]) for place in places]
        if "kind" in columns and self._is_guessed("kind"):
            columns["kind"] = _kinds(columns["kind"])
        width = len(self._headings)
        rows = [
            (number, [*cells, *row[width:]])
            for (number, row), *cells in zip(self._body, *columns.values(), strict=True)
        ]
        whole = self._whole
        return WholeTable(whole.name, [(whole.rows[0][0], list(columns)), *rows], whole.delimiter, whole.unit)

    def _coordinate_text(self, coordinate: float) -> str:
        """Return a coordinate in a form that tells nothing of the table's decimal mark."""
        return f"{round(coordinate * 1e9)}e-9"

    def _column(self, position: int) -> list[str]:
        return [row[position] if position < len(row) else "" for _, row in self._body]

    def _stated(self, name: str, heading: str) -> int:
        return position_of(heading, self._headings, f"--column {name}={heading}: {self._whole.name}")

    def _spare(self) -> list[int]:
        return [position for position in range(len(self._headings)) if position not in self._positions.values()]

    def _take(self, name: str, positions: list[int]) -> None:
        if positions and not self.has(name):
            self._positions[name] = positions[0]

    def _fits(self, position: int, fits: Callable[[str], object]) -> bool:
        filled = [text for text in self._cells(position) if text]
        some = filled[:: len(filled) // _CELLS_SAMPLED + 1]
        return sum(bool(fits(text)) for text in some) > _LEAST_FITTING_SHARE * len(some)

    def _by_synonym(self, name: str) -> list[int]:
        return [each for other in _SYNONYMS[name] for each in self._spare() if folded(self._headings[each]) == other]

    def _by_words(self, name: str, fits: Callable[[str], object]) -> list[int]:
        named = [each for each in self._spare() if re.search(_WORDS[name], headings.words(self._headings[each]))]
        return [each for each in named if self._fits(each, fits)]

    def _is_synonym(self, name: str) -> bool:
        return self.has(name) and folded(self._headings[self._positions[name]]) in (name, *_SYNONYMS[name])

    def _is_guessed(self, name: str) -> bool:
        return folded(self._headings[self._positions[name]]) != name

    def _take_own_headings(self) -> None:
        """Take the columns with parkopt's own headings whatever they hold, so that a bad cell is named."""
        for name in _SYNONYMS.keys() - {"place"} - self._given:
            own = [each for each in self._spare() if folded(self._headings[each]) == name]
            if len(own) > 1:
                raise InputError(f"{self._whole.name}, row {self._whole.rows[0][0]}, {name}: the column stands twice")
            self._take(name, own)
        self._take("max_stay_h", self._by_synonym("max_stay_h"))

    def _take_places(self) -> None:
        """Take a feature's own shape, or else columns of coordinates, or else any column that parses as places."""
        pairs = (("lon", "lat"), ("x", "y"))
        if not self._given & {"lon", "lat", "x", "y", "place"} and self._whole.unit == "feature":
            self._take("place", [len(self._headings) - 1 - self._headings[::-1].index(GEOMETRY)])
        for pair in () if self.has("place") else pairs:
            found = {name: self._by_synonym(name) or self._by_words(name, _is_number) for name in pair}
            if all(self.has(name) or found[name] for name in pair):
                for name in pair:
                    self._take(name, found[name])
                return
        self._take("place", [each for each in self._spare() if self._fits(each, place_in)])
        if self.has("place"):
            for name in ("lon", "lat", "x", "y"):
                self._positions.pop(name, None)
        elif not any(map(self.has, ("lon", "lat", "x", "y"))):
            self._take_unnamed_degrees()

    def _take_unnamed_degrees(self) -> None:
        """Take two columns of fine fractions within a degree or two. Only a longitude can exceed 90."""
        fine = [each for each in self._spare() if self._fits(each, re.compile(r"-?\d{1,3}[.,]\d{4,}").fullmatch)]
        numbers = {each: np.array([_number(text) or np.nan for text in self._cells(each)]) for each in fine}
        local = {each: abs(np.nanmedian(own)) for each, own in numbers.items() if np.nanstd(own) < 1}
        if len(local) != 2:
            return
        latitude, longitude = sorted(local, key=local.__getitem__)
        if local[longitude] <= 90:
            first, second = (self._headings[each] for each in (latitude, longitude))
            raise self._undecided_error("which column has the longitude", [f"lon={first}", f"lat={second}"])
        self._positions |= {"lon": longitude, "lat": latitude}

    def _take_spaces(self) -> None:
        self._take("spaces", self._by_synonym("spaces"))
        ranks = {each: headings.rank(self._headings[each], "capacity") for each in self._spare()}
        found = [each for each, rank in ranks.items() if rank is not None and self._fits(each, _is_number)]
        found = [each for each in found if headings.is_whole(self._headings[each], "capacity")] or found
        if not self.has("spaces") and len({tuple(self._cells(each)) for each in found}) > 1:
            names = [self._headings[each] for each in found]
            likeliest = next((each for each in names if "park" in each.casefold()), names[0])
            raise self._undecided_error(f"which of {', '.join(names)} has the spaces", [f"spaces={likeliest}"])
        self._take("spaces", found)

    def _take_ids(self, counted_ids: Collection[Collection[str]]) -> None:
        """Take the column of ids. One that matches the counts' ids goes first."""
        named = [*self._by_synonym("lot_id"), *self._by_words("block", bool)]
        unique = [each for each in self._by_words("lot_id", bool) if len(set(self._cells(each))) == len(self._body)]

        def matches(position: int) -> int:
            own = set(map(parse_id, set(self._cells(position)))) - {""}
            return max((len(own.intersection(ids)) for ids in counted_ids), default=0)

        in_order = [*named, *unique, *self._spare(), *([self._positions["name"]] if self.has("name") else [])]
        best = max(in_order, key=matches, default=None)
        if best is not None and matches(best) > 2 * max(map(matches, named[:1]), default=0):
            self._take("lot_id", [best])
        self._take("lot_id", [*named, *unique])
        if not self.has("lot_id") and counted_ids:
            raise self._undecided_error("which column has the ids of the counts", ["lot_id=HEADING"])

    def _take_kinds(self) -> None:
        guessed = [*self._by_synonym("kind"), *self._by_words("kind", bool)] if not self.has("kind") else []
        for position in dict.fromkeys(guessed):
            if any(map(_kind_in, set(self._cells(position)))):
                self._take("kind", [position])
            elif not self.has("kind"):
                heading = self._headings[position]
                self._notes.append(f'{self._whole.name}: "{heading}" was ignored, as it says neither curb nor garage.')

    def _has_a_row_per_space(self, can_complete_spaces: bool) -> bool:
        ids = self._cells(self._positions["lot_id"]) if self.has("lot_id") else []
        is_of_meters = any(_OF_ONE_SPACE.search(headings.words(heading)) for heading in self._headings)
        if len(set(ids)) < len(ids) or (is_of_meters and not can_complete_spaces):
            self._notes.append(f"{self._whole.name}: no column has the spaces, so each row counts as one space.")
            return True
        return False

    def _note_choices(self) -> None:
        taken = [
            f'"{self._headings[position]}" as {name}'
            for name, position in self._positions.items()
            if name not in self._given and not self._is_synonym(name)
        ]
        ignored = [f'"{self._headings[each]}"' for each in self._spare() if self._headings[each]]
        said = [f"{verb} {', '.join(items)}" for verb, items in (("read", taken), ("ignored", ignored)) if items]
        if said:
            self._notes.append(
                f"{self._whole.name}: {'; '.join(said)}. To change that, pass --column lots.NAME=HEADING."
            )
        if not self.has("lot_id"):
            self._notes.append(f"{self._whole.name}: no column has ids, so the lots were numbered.")

    def _undecided_error(self, what: str, columns: list[str]) -> UndecidedError:
        return UndecidedError(
            f"{self._whole.name}: cannot tell {what}. The headings are {quoted(self._headings, self._body[0][1])}",
            options=[word for each in columns for word in ("--column", f"lots.{each}")],
        )


def _our_name(name: str) -> str:
    for ours, others in _SYNONYMS.items():
        if folded(name) in (ours, *others):
            return ours
    if folded(name) == GEOMETRY:
        return "place"
    raise InputError(f'--column {name}=...: for a list of lots, "{name}" is not one of {", ".join(_SYNONYMS)}')


def _kind_in(text: str) -> str:
    if _ON_STREET.search(text):
        return "curb"
    return "garage" if _OFF_STREET.search(text) else ""


def _kinds(cells: list[str]) -> list[str]:
    """Return each cell as "curb" or "garage". Unclear ones are garages if some are said to be curb, and else curb."""
    said = {text: _kind_in(text) for text in cells}
    others = "garage" if "curb" in said.values() else "curb"
    return [text and (said[text] or others) for text in cells]


def _number(text: str) -> float | None:
    with suppress(ValueError):
        return parse_number(text, ".", stated=True)
    return None


def _is_number(text: str) -> bool:
    return _number(text) is not None
