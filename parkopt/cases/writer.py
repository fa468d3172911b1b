"""Writing tables, and whole cases."""

import codecs
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from parkopt.cases.overwrite import may_overwrite, warn_of
from parkopt.cases.settings import CASE_FORMAT
from parkopt.cases.staging import clear_stale, files_in, staging_in, swap
from parkopt.errors import InputError
from parkopt.tables.cells import escape_formula


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write CSV at full precision, in which no text can act as a spreadsheet formula."""
    safe = table.copy()
    for name in safe.select_dtypes(exclude=["number", "bool", "datetime"]):
        safe[name] = safe[name].map(lambda cell: escape_formula(cell) if isinstance(cell, str) else cell)
    safe.rename(columns=escape_formula).to_csv(path, index=False, lineterminator="\n", encoding="utf-8")


def write_file(table: pd.DataFrame, path: Path) -> None:
    """Write a table for people to edit, whole or not at all. It must not exist yet, unless forced."""
    if path.is_dir():
        raise InputError(f"{path}: a folder; name a file, such as {path / 'table.csv'}")
    if os.path.lexists(path) and not may_overwrite():
        raise InputError(f"{path}: exists already; name another file, or pass --force")
    if path.suffix.casefold() not in (".csv", ".txt", ""):
        raise InputError(f"{path}: the table is written as CSV; end the name in .csv")
    with staging_in(path.parent) as staging:
        write_table(table, fresh := staging / "new" / path.name)
        _mark_as_unicode(fresh)
        fresh.replace(path)


def _mark_as_unicode(path: Path) -> None:
    """Add a byte-order mark if the file needs one. Without it, Excel reads CSV in the local code page."""
    content = path.read_bytes()
    if not content.isascii() and not content.startswith(codecs.BOM_UTF8):
        path.write_bytes(codecs.BOM_UTF8 + content)


def require_new(folder: Path) -> None:
    """Raise InputError unless the folder is new or empty, or --force is in effect."""
    if not os.path.exists(folder):  # noqa: PTH110 (Path.exists raises for a name that is too long)
        return
    if not folder.is_dir():
        raise InputError(f"{folder}: already holds something; name a new or empty folder")
    clear_stale(folder, superseded=False)
    if not may_overwrite() and any(folder.glob("*")):
        raise InputError(f"{folder}: already holds something; name a new or empty folder, or pass --force")


@contextmanager
def new_folder(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder whose files land in `folder` once all are written. It must be empty, unless forced."""
    require_new(folder)
    with staging_in(folder) as staging:
        yield (fresh := staging / "new")
        names = files_in(fresh)
        for name in names:
            if (folder / name).is_dir() and not (folder / name).is_symlink():
                raise InputError(f"{folder / name}: a folder, where parkopt needs a file; move it")
            if name.endswith(".csv"):
                _mark_as_unicode(fresh / name)
        swap(folder, staging, names)
    tables = (path.name for path in folder.glob("*") if path.suffix.casefold() in (".csv", ".xlsx"))
    if older := ", ".join(sorted(name for name in tables if name not in names)):
        warn_of(f"{folder} still holds {older} from before; remove what is no part of the new case")


def write_case(
    folder: Path, settings: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], notes: Sequence[str] = ()
) -> None:
    """Write case.toml, the tables and an import's notes into a new folder, all or nothing."""
    with new_folder(folder) as scratch:
        (scratch / "case.toml").write_text(tomli_w.dumps({"format": CASE_FORMAT, **settings}), encoding="utf-8")
        if notes:
            (scratch / "import-notes.txt").write_text("".join(f"{note}\n" for note in notes), encoding="utf-8")
        for name, table in tables.items():
            write_table(table, scratch / f"{name}.csv")
