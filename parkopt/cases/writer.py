"""Writing tables, and whole cases."""

import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from parkopt.cases.cells import guard
from parkopt.cases.settings import CASE_FORMAT
from parkopt.consent import may_overwrite, warn_of
from parkopt.errors import InputError


def write_table(table: pd.DataFrame, path: Path) -> None:
    """CSV at full precision, in which no text can act as a spreadsheet formula."""
    safe = table.copy()
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].map(lambda cell: guard(cell) if isinstance(cell, str) else cell)
    safe.rename(columns=guard).to_csv(path, index=False, lineterminator="\n", encoding="utf-8")


@contextmanager
def new_folder(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder whose files land in `folder` once all are written. It must be empty, unless forced."""
    try:
        if folder.exists() and not (folder.is_dir() and (may_overwrite() or not any(folder.iterdir()))):
            force = ", or pass --force" if folder.is_dir() else ""
            raise InputError(f"{folder}: already holds something; name a new or empty folder{force}")
        with tempfile.TemporaryDirectory() as scratch:
            yield Path(scratch)
            folder.mkdir(parents=True, exist_ok=True)
            mode = folder.stat().st_mode  # copying would hand on the scratch folder's, which is private
            shutil.copytree(scratch, folder, copy_function=_copy_over, dirs_exist_ok=True)
            folder.chmod(mode)
            tables = (path.name for path in folder.iterdir() if path.suffix.casefold() in (".csv", ".xlsx"))
            if older := ", ".join(sorted(name for name in tables if not Path(scratch, name).exists())):
                warn_of(f"{folder} still holds {older} from before; remove what is no part of the new case")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror})") from None


def _copy_over(source: str, target: str) -> None:
    """A link in the way is replaced, and not the file that it leads to."""
    Path(target).unlink(missing_ok=True)
    shutil.copyfile(source, target)


def write_case(
    folder: Path, settings: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], notes: Sequence[str] = ()
) -> None:
    with new_folder(folder) as scratch:
        (scratch / "case.toml").write_text(tomli_w.dumps({"format": CASE_FORMAT, **settings}), encoding="utf-8")
        if notes:
            (scratch / "import-notes.txt").write_text("".join(f"{note}\n" for note in notes), encoding="utf-8")
        for name, table in tables.items():
            write_table(table, scratch / f"{name}.csv")
