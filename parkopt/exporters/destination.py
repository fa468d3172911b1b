"""Where an export goes: whole or not at all, and never over a user's file or into a case's inputs."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from parkopt.cases.case import Case
from parkopt.cases.headings import folded
from parkopt.cases.overwrite import may_overwrite
from parkopt.cases.staging import clear_stale, staging_in
from parkopt.errors import InputError
from parkopt.results.ownership import digest, read_record, require_replaceable, write_record

RECORD = ".parkopt-exports.json"


def require_exportable(case: Case, out: Path) -> None:
    """Raise InputError if `out` would replace a user's file or become one of the case's inputs."""
    if not may_overwrite() and _would_be_an_input(case, out):
        raise InputError(
            f"{out}: the case in that folder reads this file as one of its tables; change --out, or pass --force"
        )
    require_replaceable(out.parent / RECORD, _names(out))


@contextmanager
def exporting(case: Case, out: Path) -> Iterator[Path]:
    """Yield the path to write to. On success the file, with any that belong beside it, takes the place of `out`."""
    require_exportable(case, out)
    with staging_in(out.parent) as staging:
        fresh = staging / "new"
        yield fresh / out.name
        hashes = {name: digest(fresh / name) for name in _names(out)}
        for name in hashes:
            (fresh / name).replace(out.parent / name)
        write_record(fresh / RECORD, read_record(out.parent / RECORD) | hashes)
        (fresh / RECORD).replace(out.parent / RECORD)
    clear_stale(out.parent, superseded=False)


def _names(out: Path) -> Sequence[str]:
    beside = (".row", ".col") if out.suffix.casefold() == ".nl" else ()
    return [out.name, *(out.with_suffix(suffix).name for suffix in beside)]


def _would_be_an_input(case: Case, out: Path) -> bool:
    """Return whether the case in the folder of `out` would read it as a table.

    Even a new workbook would stand in for the CSV file of the same name, or clash with it.
    """
    replacements = (change.replacement for changes in case.changes.values() for change in changes)
    stems = [table.name for table in case.formulation.TABLES]
    stems += [Path(table.attrs["file"]).stem for table in replacements if table is not None]
    is_workbook = out.suffix.casefold() == ".xlsx"
    return is_workbook and folded(out.stem) in map(folded, stems) and (out.parent / "case.toml").is_file()
