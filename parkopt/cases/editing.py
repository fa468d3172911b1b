"""A scenario's changes, made to the tables in order."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from parkopt.cases import sentences
from parkopt.cases.changes import Change, cell_value
from parkopt.cases.reader import typed_column
from parkopt.cases.schema import Table, Tables, cell_fault
from parkopt.errors import InputError, nearest


@dataclass
class Editor:
    """Makes changes to copies of tables. Rows keep their numbers, so that messages point into the files."""

    tables: dict[str, pd.DataFrame]
    schemas: Sequence[Table]
    currency: str = ""
    made: list[str] = field(default_factory=list)  # a sentence for each change
    notes: list[str] = field(default_factory=list)
    _added: list[tuple[Change, Table]] = field(default_factory=list)

    def apply(self, change: Change) -> None:
        """Make one change; or raise InputError, and leave the tables as they were."""
        schema = next(each for each in self.schemas if each.name == change.table)
        table = self.tables[schema.name] if schema.name in self.tables else _empty(schema)
        rows = table
        if change.replacement is not None:
            self.tables[schema.name] = change.replacement
        elif change.add:
            self.tables[schema.name] = longer = _with_row(table, schema, change.add)
            self._added.append((change, schema))
            rows = longer.tail(1)
        elif change.remove:
            self._remove(change, schema, (rows := _matching(table, change)).index)
        else:
            self.tables[schema.name] = self._with_cells(table, schema, change, rows := _matching(table, change))
        self.made.append(sentences.describe(change, schema, rows, self.currency))

    def unconnected(self) -> Iterator[str]:
        """Yield a note on each added row that a table such as walk.csv lacks, since it would go unused."""
        for change, schema in self._added:
            for other in (each for each in self.schemas if each.name in self.tables):
                keys = [each.name for each in other.columns if each.refers_to == schema.name and each.name in other.key]
                if keys[:1] == list(other.key[:1]) != [] and (new := change.add.get(schema.key[0])) is not None:
                    table = self.tables[other.name]
                    if not (table[keys[0]] == new).any():
                        yield f'{change.place}: {_file(table, other)} has no row for "{new}"; add some if it needs them'

    def _with_cells(self, table: pd.DataFrame, schema: Table, change: Change, rows: pd.DataFrame) -> pd.DataFrame:
        edited = table.copy()
        faults = []
        for column in (each for each in schema.columns if each.name in change.set or each.name in change.scale):
            values = table[column.name].to_dict()
            if column.name in change.set:
                values |= dict.fromkeys(rows.index, change.set[column.name])
            elif (numbers := rows[column.name].dropna()).empty:
                faults.append(f"scale.{column.name}: blank in all these rows, so there is nothing to scale")
            else:
                if blank := len(rows) - len(numbers):
                    self.notes.append(f"{change.place}: {column.name} is blank in {_rows(blank)}, and stays so")
                for row, number in numbers.items():
                    try:  # rounded, so that 0.1 times 3 is the 0.3 that one would type
                        values[row] = cell_value(column, f"{number * change.scale[column.name]:.15g}")
                    except ValueError as error:
                        faults.append(cell_fault(table, row, column.name, str(error)))
            edited[column.name] = typed_column(column, list(values.values()), table.index)
        if faults:
            raise InputError(*(f"{change.place}: {fault}" for fault in faults))
        return edited

    def _remove(self, change: Change, schema: Table, rows: pd.Index) -> None:
        """Remove rows, and those that refer to them. Trips stay, so that the check of references names them."""
        table = self.tables[schema.name]
        self.tables[schema.name] = table.drop(rows)
        for other in (each for each in self.schemas if each.name in self.tables and not each.holds_trips):
            for column in (each for each in other.columns if each.refers_to == schema.name):
                gone = set(table.loc[rows, schema.key[0]])
                referring = self.tables[other.name]
                if column.kind == "ids":
                    # A list that loses its last id must not turn blank, which would mean all.
                    left = [
                        tuple(each for each in cell if each not in gone) if isinstance(cell, tuple) else None
                        for cell in referring[column.name]
                    ]
                    orphans = referring.index[[cell == () for cell in left]]
                    self.tables[other.name] = referring.assign(
                        **{column.name: typed_column(column, left, referring.index)}
                    )
                else:
                    orphans = referring.index[referring[column.name].isin(gone)]
                if len(orphans):
                    self.notes.append(
                        f"{change.place}: also removes {_rows(len(orphans))} of {_file(referring, other)}, "
                        f"whose {column.name} is gone"
                    )
                    self._remove(change, other, orphans)


def edited(tables: Tables, schemas: Sequence[Table], changes: Sequence[Change], currency: str = "") -> Editor:
    """Return an editor that has made all these changes."""
    editor = Editor(dict(tables), schemas, currency)
    for change in changes:
        editor.apply(change)
    editor.notes += editor.unconnected()
    return editor


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"


def _file(table: pd.DataFrame, schema: Table) -> str:
    return table.attrs.get("file", schema.file_name)


def _empty(schema: Table) -> pd.DataFrame:
    index = pd.Index([], name="row", dtype=int)
    table = pd.DataFrame({column.name: typed_column(column, [], index) for column in schema.columns})
    table.attrs["file"] = schema.file_name
    return table


def _with_row(table: pd.DataFrame, schema: Table, row: dict[str, Any]) -> pd.DataFrame:
    index = pd.Index([*table.index, max(table.index, default=1) + 1], name="row", dtype=int)
    longer = table.reindex(index)
    for column in schema.columns:
        longer[column.name] = typed_column(column, [*table[column.name], row.get(column.name, column.default)], index)
    return longer


def _matching(table: pd.DataFrame, change: Change) -> pd.DataFrame:
    """Return the rows that `where` chooses. Each of its values must occur, or a misspelt one would pass."""
    chosen = np.ones(len(table), dtype=bool)
    faults = []
    file = table.attrs.get("file", change.table)
    for name, values in change.where.items():
        matches = [_equal(table[name], value) for value in values]
        for value in (value for value, found in zip(values, matches, strict=True) if not found.any()):
            shown = sentences.shown(value)
            hint = nearest(shown, map(sentences.shown, table[name].dropna().unique())) if value else ""
            faults.append(f'where.{name}: no row of {file} has "{shown}"{hint}')
        chosen &= np.any(matches, axis=0)
    if not faults and not chosen.any():
        faults.append(f"where: no row of {file} meets all of it" if change.where else f"{file} has no rows to change")
    if faults:
        raise InputError(*(f"{change.place}: {fault}" for fault in faults))
    return table[chosen]


def _equal(cells: pd.Series, value: Any) -> np.ndarray:
    if value is None:
        return cells.isna().to_numpy()
    if isinstance(value, tuple):
        return np.array([isinstance(cell, tuple) and set(value) <= set(cell) for cell in cells], dtype=bool)
    return (cells == value).to_numpy(dtype=bool)
