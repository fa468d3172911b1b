"""A folder's tables read together: keys are unique, references resolve and the model's rules hold."""

from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

import pandas as pd

from parkopt.cases.reader import Findings, read_table
from parkopt.cases.schema import Table, Tables, cell_fault
from parkopt.errors import InputError, nearest
from parkopt.tables.selections import Selection
from parkopt.tables.stated import BY_OPTIONS, stated
from parkopt.tables.table_file import quoted
from parkopt.tables.whole import position_of

_HINTS_A_COLUMN = 20  # each hint scans every id, and a wrong file can fail on every row


def read_tables(
    folder: Path, schemas: Sequence[Table], findings: Findings, *, encoding: str | None, decimal: str | None
) -> dict[str, pd.DataFrame]:
    """Return a folder's tables by name. An optional table without a file is left out."""
    files = {path.name.casefold(): path for path in sorted(folder.iterdir())}
    tables = {}
    for schema in schemas:
        paths = [path for suffix in (".csv", ".xlsx") if (path := files.pop(schema.name + suffix, None))]
        if len(paths) > 1:
            findings.faults.append(f"{paths[0].name} and {paths[1].name}: keep only the one that is current")
        elif paths:
            table = read_table(paths[0], schema, findings, encoding=encoding, decimal=decimal)
            if table is not None:
                tables[schema.name] = table
        elif schema.required:
            findings.faults.append(f"{schema.file_name}: the file is missing{nearest(schema.file_name, files)}")
    # A misspelt optional table would otherwise change the answer without a word.
    absent = [schema.file_name for schema in schemas if not schema.required and schema.name not in tables]
    findings.warnings += [
        f"{path.name}: not a table of this model, so it is ignored{hint}"
        for name, path in files.items()
        if (hint := nearest(name, absent)) and path.suffix.casefold() not in (".py", ".toml", ".md")
    ]

    findings.faults += table_faults(tables, schemas)
    for table in tables.values():
        del table.attrs["faulty"]
    return tables


def table_faults(tables: Tables, schemas: Sequence[Table]) -> list[str]:
    """Return the faults of the tables' keys, references and rules."""
    by_name = {schema.name: schema for schema in schemas}
    faults = []
    tables = {name: table.copy(deep=False) for name, table in tables.items()}
    for table in tables.values():
        table.attrs = {"faulty": set()} | table.attrs
    for name, table in tables.items():
        schema = by_name[name]
        if schema.required and table.empty:
            faults.append(f"{table.attrs['file']}: no rows below the header")
        faults += _repeated_keys(table, schema)
        faults += _broken_references(tables, schema, by_name)
        for rule in schema.rules:
            faults += rule(tables)
    return faults


def read_checked(path: Path, schema: Table, notes: list[str], selection: Selection | None = None) -> pd.DataFrame:
    """Return one table outside a case, whose key is unique and whose rules hold; or raise InputError."""
    findings = Findings()
    selection = selection or Selection()
    names = [column.name for column in schema.columns]
    aliases = [alias for column in schema.columns for alias in column.aliases]
    for name in selection.columns.keys() - {*names, *aliases}:
        raise InputError(f'--column {name}=...: for {path.name}, "{name}" is not one of {", ".join(names)}')
    table = read_table(
        path,
        schema,
        findings,
        encoding=stated().encoding,
        decimal=stated().decimal,
        columns=selection.columns or None,
        remedies=BY_OPTIONS,
        where=selection.where,
    )
    for name, heading in selection.columns.items() if table is not None else ():
        position_of(heading, findings.header, f"--column {name}={heading}: {path.name}")
    if unused := ", ".join(f'"{heading}"' for heading, _, _ in findings.unused if selection.columns):
        findings.warnings.append(f"{path.name}: ignored {unused}")
    if any("the column is missing" in fault for fault in findings.faults):
        findings.faults.append(f"The headings are {quoted(findings.header, findings.first_row)}")
    if table is not None:
        findings.faults += [f"{path.name}: no rows below the header"] if table.empty else _repeated_keys(table, schema)
        findings.faults += [fault for rule in schema.rules for fault in rule({schema.name: table})]
    if table is None or findings.faults:
        raise InputError(*findings.faults)
    notes += [f"Warning: {warning}" for warning in findings.warnings]
    del table.attrs["faulty"]
    return table


def _repeated_keys(table: pd.DataFrame, schema: Table) -> Iterator[str]:
    if not schema.key:
        return
    first_row: dict[tuple, int] = {}
    for row, *key in table[list(schema.key)].dropna().itertuples():
        if (earlier := first_row.setdefault(tuple(key), row)) != row:
            shown = ", ".join(f'"{part}"' for part in key)
            yield cell_fault(table, row, " and ".join(schema.key), f"{shown} already stands in row {earlier}")


def _broken_references(tables: Tables, schema: Table, schemas: dict[str, Table]) -> Iterator[str]:
    table = tables[schema.name]
    for column in schema.columns:
        if column.refers_to is None or column.refers_to not in tables:
            continue
        target = tables[column.refers_to]
        (key,) = schemas[column.refers_to].key
        known = frozenset(target[key].dropna())
        if not known and (target.attrs["faulty"] or schemas[column.refers_to].required):
            continue  # the fault is the target's, and is reported there
        hint = cache(lambda name, known=known: nearest(name, sorted(known)))
        for row, cell in table[column.name].dropna().items():
            for name in cell if column.kind == "ids" else (cell,):
                if name not in known:
                    cause = f'no {key.removesuffix("_id")} "{name}" in {target.attrs["file"]}'
                    close = hint(name) if hint.cache_info().currsize < _HINTS_A_COLUMN else ""
                    yield cell_fault(table, row, column.name, cause + close)
