"""Hidden folders in which files are written before they take their place."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from parkopt.errors import InputError

_PREFIX, _LOCK = ".parkopt-staging-", "lock"


@contextmanager
def staging_in(folder: Path) -> Iterator[Path]:
    """It holds an empty folder `new`. One named `old` is for files that are set aside, and must survive a failure."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=folder))
        try:
            with (staging / _LOCK).open("wb") as lock:
                _try_lock(lock.fileno())
                (staging / "new").mkdir()
                yield staging
        finally:
            if not (staging / "old").exists():
                shutil.rmtree(staging, ignore_errors=True)
    except OSError as error:
        raise InputError(
            f"{error.filename2 or error.filename or folder}: cannot be written ({error.strerror}); "
            "is it open elsewhere?"
        ) from None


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
    """The system lifts the lock when its process ends, however it ends."""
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
