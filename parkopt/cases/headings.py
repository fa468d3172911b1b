"""Which column of a schema each heading of a file stands for."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from parkopt.cases.schema import Table
from parkopt.tables import quantities
from parkopt.tables.text import folded

_SHAPEFILE_LETTERS = 10
_WITH_UNIT = re.compile(r"(.+?)\s*[(\[]\s*(?:in )?(.+?)\s*[)\]]")


class Match(NamedTuple):
    """The column that a heading stands for."""

    name: str
    rank: int  # of two headings for one column, the lower counts
    factor: float | None = None  # from a unit in the heading, as in "length (mi)"


class Headings:
    """Matches a file's headings to the columns of a schema."""

    def __init__(self, schema: Table, given: Mapping[str, str] | None = None) -> None:
        """`given` are the user's headings by column. With it, even empty, headings may be cut short or have a unit."""
        self._units = {column.name: quantities.unit_of(column) for column in schema.columns}
        self._lenient = given is not None
        self.known = {
            heading: Match(column.name, rank)
            for column in schema.columns
            for rank, heading in enumerate((column.name, *column.aliases))
        }
        self.known |= {name: Match(name, 0) for name in self._units}
        self._given = {
            folded(heading): self.known[folded(name)].name
            for name, heading in (given or {}).items()
            if folded(name) in self.known
        }
        cut: dict[str, set[str]] = {}
        for heading, match in self.known.items():
            cut.setdefault(heading[:_SHAPEFILE_LETTERS], set()).add(match.name)
        self._cut = {heading: Match(min(names), len(self.known)) for heading, names in cut.items() if len(names) == 1}
        self._run_together = {heading.replace("_", ""): match for heading, match in self.known.items()}

    def match(self, heading: str) -> Match | None:
        """Return the column that a heading stands for, or None."""
        key = folded(heading)
        with_unit = _WITH_UNIT.fullmatch(heading)
        if key in self._given:
            name = self._given[key]
            return Match(name, -1, self._factor(with_unit[2], name) if with_unit else None)
        if key in self.known or not self._lenient:
            return self.known.get(key)
        if found := self._cut.get(key) or self._run_together.get(key.replace("_", "")):
            return found
        stem, unit = (folded(with_unit[1]), with_unit[2]) if with_unit else key.rpartition("_")[::2]
        if (found := self.known.get(stem)) and (factor := self._factor(unit, found.name)):
            return Match(found.name, len(self.known), factor)
        return None

    def _factor(self, words: str, name: str) -> float | None:
        return quantities.factor_of(words, unit) if (unit := self._units[name]) else None
