"""How a model declares the tables that it reads."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import pandas as pd

Tables = Mapping[str, pd.DataFrame]
# A rule sees every table that could be read, with faulty cells blank, and yields a message a fault.
Rule = Callable[[Tables], Iterator[str]]


@dataclass(frozen=True)
class Column:
    """A column's name carries its unit. Blank cells of an optional column take `default`."""

    name: str
    kind: Literal["id", "ids", "text", "number", "flag", "choice"]
    meaning: str
    required: bool = True
    default: float | bool | str | None = None
    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None
    choices: tuple[str, ...] = ()
    refers_to: str | None = None  # a table with a key of one column
    aliases: tuple[str, ...] = ()  # other headings, in lower case
    blanks: tuple[str, ...] = ()  # words that stand for a blank cell, in lower case
    unit: str | None = None  # into which cells such as "25 mph" are converted, if the name does not carry it
    whole: bool = False  # it counts things, so 1.250 is no decimal


@dataclass(frozen=True)
class Table:
    name: str
    meaning: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    required: bool = True
    rules: tuple[Rule, ...] = ()

    @property
    def file_name(self) -> str:
        return f"{self.name}.csv"

    @property
    def holds_trips(self) -> bool:
        return any(column.name == "trips" for column in self.columns)


def cell_fault(table: pd.DataFrame, row: int, column: str, cause: str) -> str:
    """Tables are indexed by their row number in the file, as a spreadsheet shows it."""
    return f"{table.attrs['file']}, {table.attrs.get('unit', 'row')} {row}, {column}: {cause}"
