"""Replacing one run's files by the next run's: all or nothing, and never touching anyone else's."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from parkopt.errors import InputError

MANIFEST = ".parkopt-files.json"
_STAGING = ".parkopt-staging-"


def own_files(folder: Path) -> set[str]:
    """What an earlier run wrote here. The list is only believed for paths inside the folder."""
    try:
        listed = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        inside = folder.resolve()
        return {
            name
            for name in listed
            if (folder / name).resolve().parent.is_relative_to(inside) and (folder / name).is_file()
        }
    except (OSError, ValueError, TypeError):
        return set()


def require_free(folder: Path, names: Iterable[str]) -> None:
    """Raise unless `folder` can be written, and each name in it is unused or an earlier run's."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"{existing}: is a file, so results cannot go into it")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing}: no permission to write results here")
    ours = own_files(folder)
    blockers = {
        path
        for name in names
        for path in (folder / name, *(folder / parent for parent in PurePosixPath(name).parents))
        if os.path.lexists(path) and (name not in ours if path == folder / name else not path.is_dir())
    }
    if blockers:
        raise InputError(
            *(
                f"{path}: not written by parkopt and would be replaced; move it or choose another folder"
                for path in sorted(blockers)
            )
        )


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """Yield an empty folder to write into; on success its files take the place of the earlier run's."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=_STAGING, dir=folder))
        try:
            (fresh := staging / "new").mkdir()
            yield fresh
            names = sorted(path.relative_to(fresh).as_posix() for path in fresh.rglob("*") if path.is_file())
            require_free(folder, names)
            (fresh / MANIFEST).write_text(json.dumps(names, indent=0), encoding="utf-8")
            _swap(folder, staging, names)
        finally:
            if not (staging / "old").exists():  # else even putting them back failed, and they must survive
                shutil.rmtree(staging, ignore_errors=True)
    except OSError as error:
        raise InputError(
            f"{error.filename or folder}: cannot be written ({error.strerror}); is it open elsewhere?"
        ) from None


def remove_own(folder: Path) -> None:
    """Remove what a run wrote here, and the folder if that was all."""
    names = own_files(folder)
    with suppress(OSError):
        for name in (*names, MANIFEST):
            (folder / name).unlink(missing_ok=True)
    for parent in (*{(folder / name).parent for name in names}, folder):
        with suppress(OSError):  # not empty
            parent.rmdir()


def _swap(folder: Path, staging: Path, names: list[str]) -> None:
    stale = [*sorted(own_files(folder)), *([MANIFEST] if (folder / MANIFEST).exists() else [])]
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
            if not source.exists():
                target.replace(source)
        _clear_away(folder, staging, [*stale, *names])
        raise
    _clear_away(folder, staging, stale)


def _clear_away(folder: Path, staging: Path, names: list[str]) -> None:
    shutil.rmtree(staging / "old", ignore_errors=True)
    for parent in {(folder / name).parent for name in names} - {folder}:
        with suppress(OSError):  # not empty
            parent.rmdir()
