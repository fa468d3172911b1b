"""Replacing one run's files by the next run's: all or nothing, and never touching anyone else's."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from parkopt.cases.staging import clear_stale, files_in, staging_in, swap
from parkopt.results.ownership import digest, is_as_written, read_record, require_replaceable, write_record

MANIFEST = ".parkopt-files.json"


def own_files(folder: Path) -> set[str]:
    """Return the files that an earlier run wrote here, and that nobody has changed."""
    return {name for name, hashed in read_record(folder / MANIFEST).items() if is_as_written(folder / name, hashed)}


def listed_files(folder: Path) -> set[str]:
    """Return the files that an earlier run wrote here, changed or not."""
    return set(read_record(folder / MANIFEST))


def has_unchecked_files(folder: Path) -> bool:
    """Return whether it holds results of the first release, in which an edit may go unnoticed."""
    return None in read_record(folder / MANIFEST).values()


def require_free(folder: Path, names: Iterable[str]) -> None:
    """Raise unless `folder` can be written, and each name in it is unused or an earlier run's."""
    require_replaceable(folder / MANIFEST, names)


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """Yield an empty folder to write into; on success its files take the place of the earlier run's."""
    clear_stale(folder, superseded=False)
    with staging_in(folder) as staging:
        yield (fresh := staging / "new")
        names = files_in(fresh)
        require_free(folder, names)
        write_record(fresh / MANIFEST, {name: digest(fresh / name) for name in names})
        swap(folder, staging, [MANIFEST, *names], removed=sorted(own_files(folder)))
    clear_stale(folder, superseded=True)


def remove_own(folder: Path) -> None:
    """Remove what a run wrote here, and the folder if that was all."""
    names = own_files(folder)
    clear_stale(folder, superseded=True)
    with suppress(OSError):
        for name in (*names, MANIFEST):
            (folder / name).unlink(missing_ok=True)
    for parent in (*{(folder / name).parent for name in names}, folder):
        with suppress(OSError):  # not empty
            parent.rmdir()
