"""Whether `--force` is in effect. Every writer asks here, so no command can forget to pass it on."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_warnings: ContextVar[list[str] | None] = ContextVar("overwriting", default=None)


@contextmanager
def overwriting() -> Iterator[list[str]]:
    """Let parkopt replace whatever files are in its way within this block, as `--force` does.

    Yields:
        A list that gets warnings, such as of older tables that remain beside a new case.
    """
    warnings: list[str] = []
    token = _warnings.set(warnings)
    try:
        yield warnings
    finally:
        _warnings.reset(token)


def may_overwrite() -> bool:
    """Return whether `--force` is in effect."""
    return _warnings.get() is not None


def warn_of(leftover: str) -> None:
    """Add a warning about something that a forced write has left in place."""
    if (warnings := _warnings.get()) is not None:
        warnings.append(leftover)
