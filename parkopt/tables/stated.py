"""What the user has stated about files outside a case: their code page and their decimal mark."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from parkopt.errors import InputError
from parkopt.tables.text import Remedies

BY_OPTIONS = Remedies(
    encoding=" or name its code page, as in --encoding cp1250",
    decimal=', or pass --decimal "." or --decimal ","',
)


class Stated(NamedTuple):
    """The values of `--encoding` and `--decimal`, or None where not given."""

    encoding: str | None = None
    decimal: str | None = None


_NOTHING = Stated()
_stated: ContextVar[Stated] = ContextVar("stated", default=_NOTHING)


def check_options(encoding: str | None, decimal: str | None) -> None:
    """Raise InputError if `--encoding` or `--decimal` has a value that is not allowed."""
    try:
        "".encode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding}: not a known code page; try cp1252, cp1250 or utf-8") from None
    if decimal not in (None, ".", ","):
        raise InputError(f'--decimal {decimal}: give "." or ","')


@contextmanager
def stating(encoding: str | None = None, decimal: str | None = None) -> Iterator[None]:
    """Apply `--encoding` and `--decimal` to all the tables that a calibration reads within this block."""
    check_options(encoding, decimal)
    token = _stated.set(Stated(encoding, decimal))
    try:
        yield
    finally:
        _stated.reset(token)


def stated() -> Stated:
    """Return the options that the innermost `stating` block has set."""
    return _stated.get()
