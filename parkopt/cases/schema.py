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
    """A column of an input table.

    Attributes:
        name: Its heading, which ends in its unit.
        kind: "id", "ids", "text", "number", "flag" or "choice".
        meaning: What the manual says of it.
        required: Whether the column must be there, with no blank cell.
        default: The value of a blank cell.
        at_least: The least number allowed.
        above: A number that all must exceed.
        at_most: The greatest number allowed.
        choices: The words that a choice may be.
        refers_to: A table with a key of one column, in which each id must stand.
        aliases: Other headings, in lower case.
        blanks: Words that stand for a blank cell, in lower case.
        unit: The unit into which a cell such as "25 mph" is converted, if the name does not carry it.
        whole: Whether it counts things, so that 1.250 is no decimal.
    """

    name: str
    kind: Literal["id", "ids", "text", "number", "flag", "choice"]
    meaning: str
    required: bool = True
    default: float | bool | str | None = None
    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None
    choices: tuple[str, ...] = ()
    refers_to: str | None = None
    aliases: tuple[str, ...] = ()
    blanks: tuple[str, ...] = ()
    unit: str | None = None
    whole: bool = False


@dataclass(frozen=True)
class Table:
    """An input table of a model.

    Attributes:
        name: That of its file, without the suffix.
        meaning: What the manual says of it.
        columns: Its columns.
        key: The columns in which no two rows may be alike.
        required: Whether a case must have it.
        rules: Functions that get all the tables, and yield a message for each fault.
    """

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
    """Return a message that names the file, row and column of a faulty cell.

    Args:
        table: A table of a case, which is indexed by its rows' numbers in the file.
        row: The row's number.
        column: The column's name.
        cause: What is wrong.
    """
    return f"{table.attrs['file']}, {table.attrs.get('unit', 'row')} {row}, {column}: {cause}"
