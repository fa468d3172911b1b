"""Replacing one run's files by the next run's: all or nothing, and never touching anyone else's."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from parkopt.results.ownership import digest, is_as_written, read_record, require_replaceable, write_record
from parkopt.results.staging import clear_stale, staging_in

MANIFEST = ".parkopt-files.json"


def own_files(folder: Path) -> set[str]:
    """What an earlier run wrote here, and nobody has changed."""
    return {name for name, hashed in read_record(folder / MANIFEST).items() if is_as_written(folder / name, hashed)}


def listed_files(folder: Path) -> set[str]:
    """What an earlier run wrote here, changed or not."""
    return set(read_record(folder / MANIFEST))


def require_free(folder: Path, names: Iterable[str]) -> None:
    """Raise unless `folder` can be written, and each name in it is unused or an earlier run's."""
    require_replaceable(folder / MANIFEST, names)


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """Yield an empty folder to write into; on success its files take the place of the earlier run's."""
    clear_stale(folder, superseded=False)
    with staging_in(folder) as staging:
        yield (fresh := staging / "new")
        names = sorted(path.relative_to(fresh).as_posix() for path in fresh.rglob("*") if path.is_file())
        require_free(folder, names)
        write_record(fresh / MANIFEST, {name: digest(fresh / name) for name in names})
        _swap(folder, staging, names)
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


def _swap(folder: Path, staging: Path, names: list[str]) -> None:
    stale = [name for name in (*sorted({*own_files(folder), *names}), MANIFEST) if os.path.lexists(folder / name)]
    moves = [(folder / name, staging / "old" / name) for name in stale]
    moves += [(staging / "new" / name, folder / name) for name in (MANIFEST, *names)]
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                target.replace(source)
        _clear_away(folder, staging, [*stale, *names])
        raise
    _clear_away(folder, staging, stale)


def _clear_away(folder: Path, staging: Path, names: list[str]) -> None:
    shutil.rmtree(staging / "old", ignore_errors=True)
    for parent in {(folder / name).parent for name in names} - {folder}:
        with suppress(OSError):  # not empty
            parent.rmdir()
