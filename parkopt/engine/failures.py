"""Whatever goes wrong in a solve reaches the user as a ParkoptError that says what to do."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from parkopt.errors import ModelError, NotConvergedError, ParkoptError
from parkopt.solvers.deadline import OutOfTimeError
from parkopt.solvers.outcome import Progress


@contextmanager
def memory_watched(subject: str, advice: str) -> Iterator[None]:
    """Turn a `MemoryError` from the `with` block into a `NotConvergedError` that gives the advice."""
    try:
        yield
    except MemoryError as error:
        traceback.clear_frames(error.__traceback__)  # they hold what filled the memory
        remedies = [advice or "use a smaller case", "--workers 1 solves one scenario at a time"]
        raise NotConvergedError(f"{subject} ran out of memory; {'; '.join(remedies)}") from None


@contextmanager
def failures_explained(subject: str, advice: str, progress: Progress) -> Iterator[Progress]:
    """Turn any exception from the `with` block into a `ParkoptError` that names the subject.

    It yields the progress function to use, since what the caller's own raises should reach the caller as it is.
    """
    callers_own: list[Exception] = []

    def watched(line: str) -> None:
        try:
            progress(line)
        except Exception as error:
            callers_own.append(error)
            raise

    try:
        with memory_watched(subject, advice):
            yield watched
    except Exception as error:
        if callers_own:
            raise callers_own[0] from None
        if isinstance(error, OutOfTimeError):
            message = f"{subject} reached the time limit"
            explained = OutOfTimeError(f"{message}; {error.standing}" if error.standing else message)
            explained.standing = error.standing
            raise explained from None
        if isinstance(error, ParkoptError):
            raise
        cause = " ".join(str(error).split())[:300]
        raise ModelError(f"{subject} cannot be solved as written: {type(error).__name__}: {cause}") from error
