"""Hidden folders in which files are written before they take their place: all of them, or none."""

import os
import re
import secrets
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from parkopt.errors import InputError

_PREFIX = ".parkopt-staging-"
_LOCK = "lock"
_WITHIN_STAGING = re.compile(rf"[/\\]{re.escape(_PREFIX)}\w+([/\\](new|old|{_LOCK})\b)?")


@contextmanager
def staging_in(folder: Path) -> Iterator[Path]:
    """Yield a hidden folder with an empty one in it, `new`. Files set aside in `old` survive a failure."""
    missing = [each for each in (folder, *folder.parents) if not os.path.lexists(each)]
    # Not by mkdtemp: on Windows its folders are private, and so are the files that are moved out of them.
    staging = folder / f"{_PREFIX}{secrets.token_hex(4)}"
    try:
        staging.mkdir(parents=True)
        with (staging / _LOCK).open("wb") as lock:
            _try_lock(lock.fileno())
            (staging / "new").mkdir()
            yield staging
    except OSError as error:
        raise InputError(_cannot_write(error, folder)) from None
    finally:
        if not os.path.lexists(staging / "old"):
            shutil.rmtree(staging, ignore_errors=True)
        for each in missing:
            with suppress(OSError):  # not empty
                each.rmdir()


def _cannot_write(error: OSError, folder: Path) -> str:
    place = _WITHIN_STAGING.sub("", str(error.filename2 or error.filename or folder))
    hint = "; is it open elsewhere?" if isinstance(error, PermissionError) else ""
    return f"{place}: cannot be written ({error.strerror or error}){hint}"


def files_in(folder: Path) -> list[str]:
    """Return the names of all files below a folder, relative to it."""
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def swap(folder: Path, staging: Path, names: Sequence[str], removed: Sequence[str] = ()) -> None:
    """Move the named files from the staging folder into `folder`, and remove others. A failure undoes it all."""
    stale = [name for name in sorted({*removed, *names}) if os.path.lexists(folder / name)]
    moves = [(folder / name, staging / "old" / name) for name in stale]
    moves += [(staging / "new" / name, folder / name) for name in names]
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


def clear_stale(folder: Path, *, superseded: bool) -> None:
    """Remove what killed processes left. Results that they had set aside go only once they are `superseded`."""
    for staging in folder.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            if not staging.is_symlink() and (superseded or not (staging / "old").exists()) and _is_abandoned(staging):
                shutil.rmtree(staging)


def _is_abandoned(staging: Path) -> bool:
    try:
        lock = os.open(staging / _LOCK, os.O_RDWR)
    except FileNotFoundError:
        return True
    try:
        return _try_lock(lock)
    finally:
        os.close(lock)


def _try_lock(descriptor: int) -> bool:
    """Lock a file, and return whether that worked. The system lifts the lock however the process ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True
