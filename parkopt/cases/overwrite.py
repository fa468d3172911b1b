"""Whether `--force` is in effect. Every writer asks here, so no command can forget to pass it on."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_warnings: ContextVar[list[str] | None] = ContextVar("overwriting", default=None)


@contextmanager
def overwriting() -> Iterator[list[str]]:
    """As `--force`: within this block, parkopt replaces whatever files are in its way. Yields a list of warnings."""
    warnings: list[str] = []
    token = _warnings.set(warnings)
    try:
        yield warnings
    finally:
        _warnings.reset(token)


def may_overwrite() -> bool:
    return _warnings.get() is not None


def warn_of(leftover: str) -> None:
    if (warnings := _warnings.get()) is not None:
        warnings.append(leftover)
