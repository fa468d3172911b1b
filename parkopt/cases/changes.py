"""One `[[scenarios.NAME.change]]` of case.toml, read and typed against the model's tables."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel, ConfigDict, ValidationError

from parkopt.cases.reader import Findings, parse_cell, read_table
from parkopt.cases.schema import Column, Table
from parkopt.cases.settings import Settings
from parkopt.errors import InputError, explain, nearest
from parkopt.tables import cells


class _Written(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    table: str
    where: dict[str, Any] = {}
    set: dict[str, Any] = {}
    scale: dict[str, float] = {}
    remove: bool = False
    add: dict[str, Any] = {}
    file: str = ""


@dataclass(frozen=True, eq=False)
class Change:
    """One change of a scenario to a table. Values are typed as the table's cells are, and None is a blank."""

    place: str  # in case.toml, for messages
    table: str
    where: dict[str, list[Any]] = field(default_factory=dict)
    set: dict[str, Any] = field(default_factory=dict)
    scale: dict[str, float] = field(default_factory=dict)
    remove: bool = False
    add: dict[str, Any] = field(default_factory=dict)
    replacement: pd.DataFrame | None = None


def read_change(
    place: str, given: Any, schemas: Sequence[Table], folder: Path, settings: Settings, findings: Findings
) -> Change | None:
    """Return a change as case.toml gives it, typed; or None if it has faults, which go to `findings`."""
    own = Findings()
    try:
        change = _typed(place, _written(given), schemas, folder, settings, own)
    except InputError as error:
        own.faults += error.faults
    findings.faults += [f"{place}: {fault}" for fault in own.faults]
    findings.warnings += [f"{place}: {warning}" for warning in own.warnings]
    return None if own.faults else change


def cell_value(column: Column, given: Any) -> Any:
    """Return a TOML value as the cell that a file would give, or raise ValueError."""
    if isinstance(given, list) and column.kind == "ids":
        given = ";".join(map(str, given))
    if isinstance(given, list | dict):
        raise ValueError("it takes a single value")
    if isinstance(given, datetime.time):
        given = f"{given:%H:%M}"
    text = str(given).lower() if isinstance(given, bool) else str(given).strip()
    return parse_cell(column, partial(cells.parse_number, decimal="."), text)


def _written(given: Any) -> _Written:
    if not isinstance(given, dict):
        raise InputError("it needs a table and what to do with it, under [[scenarios.NAME.change]]")
    try:
        written = _Written(**given)
    except ValidationError as error:
        raise InputError(*(f"{key}: {cause}" for key, cause in explain(error, _Written, "key"))) from None
    if sum(map(bool, (written.set or written.scale, written.remove, written.add, written.file))) != 1:
        raise InputError("give one of set, scale, remove = true, add or file; only set and scale go together")
    if written.where and (written.add or written.file):
        raise InputError(f"where: it does not go with {'add' if written.add else 'file'}; leave it out")
    if written.remove and not written.where:
        raise InputError("remove: say which rows, with where")
    return written


def _typed(
    place: str, written: _Written, schemas: Sequence[Table], folder: Path, settings: Settings, findings: Findings
) -> Change:
    by_name = {schema.name: schema for schema in schemas}
    if (schema := by_name.get(written.table.removesuffix(".csv"))) is None:
        known = ", ".join(by_name) or "none"
        raise InputError(f'table: no table "{written.table}"{nearest(written.table, by_name)}; the model has {known}')
    if written.file:
        path = _inside(folder, written.file)
        table = read_table(path, schema, findings, encoding=settings.encoding, decimal=settings.decimal)
        if table is not None:
            del table.attrs["faulty"]
        return Change(place, schema.name, replacement=table)
    columns = {heading: column for column in schema.columns for heading in (*column.aliases, column.name)}

    def typed(key: str, values: Mapping[str, Any], convert: Callable[[Column, Any], Any]) -> dict[str, Any]:
        found = {}
        for name, value in values.items():
            try:
                if name not in columns:
                    raise ValueError(f"{schema.file_name} has no such column{nearest(name, columns)}")
                found[columns[name].name] = convert(columns[name], value)
            except ValueError as error:
                findings.faults.append(f"{key}.{name}: {error}")
        return found

    change = Change(
        place,
        schema.name,
        typed("where", written.where, _alternatives),
        typed("set", written.set, cell_value),
        typed("scale", written.scale, _factor),
        written.remove,
        typed("add", written.add, cell_value),
    )
    findings.faults += [f"{name}: both set and scaled; keep one" for name in change.set if name in change.scale]
    named = {columns[name].name for name in written.add if name in columns}
    if written.add and (missing := [each.name for each in schema.columns if each.required and each.name not in named]):
        findings.faults.append(f"add: a row of {schema.file_name} also needs {', '.join(missing)}")
    return change


def _alternatives(column: Column, given: Any) -> list[Any]:
    if given == []:
        raise ValueError("the list is empty, so it matches no row")
    return [cell_value(column, each) for each in (given if isinstance(given, list) else [given])]


def _factor(column: Column, factor: float) -> float:
    if column.kind != "number":
        raise ValueError("not a column of numbers; use set")
    return factor


def _inside(folder: Path, name: str) -> Path:
    """Return a file of the case's folder. Opening someone's case must not pull other files into a report."""
    try:
        is_inside = (path := folder / name).resolve().is_relative_to(folder.resolve())
        is_file = is_inside and path.is_file()
    except (OSError, ValueError, RuntimeError):
        raise InputError(f'file: "{name}" cannot name a file') from None
    if not is_inside:
        raise InputError(f'file: "{name}" lies outside the case folder; copy it there')
    if not is_file:
        raise InputError(
            f'file: no "{name}" in the case folder{nearest(name, (each.name for each in folder.iterdir()))}'
        )
    return path
