"""A limit on the time of a solve. Every loop that can run long asks between its steps."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from threading import Event

from parkopt.errors import InputError, NotConvergedError

_deadline = ContextVar("deadline", default=inf)
_ended_by = ContextVar[Event | None]("ended_by", default=None)


class OutOfTimeError(NotConvergedError):
    """The time limit was reached.

    `standing` says how far the solve had come. The innermost caller that knows fills it in.
    """

    standing = ""

    def __init__(self, *faults: str, bound: float | None = None) -> None:
        super().__init__(*faults or ["the time limit was reached"])
        self.bound = bound  # as in an Outcome


def require_valid(seconds: float | None) -> None:
    """Raise `InputError` unless the time limit is None or above 0."""
    if seconds is not None and not seconds > 0:
        raise InputError(f"time limit: must be a number of seconds above 0, not {seconds}")


@contextmanager
def within(seconds: float | None) -> Iterator[None]:
    """Limit the time of the `with` block. A limit inside another can only shorten it."""
    require_valid(seconds)
    token = _deadline.set(min(_deadline.get(), time.monotonic() + (seconds or inf)))
    try:
        yield
    finally:
        _deadline.reset(token)


@contextmanager
def until(event: Event) -> Iterator[None]:
    """Let the time run out as soon as another thread sets the event."""
    token = _ended_by.set(event)
    try:
        yield
    finally:
        _ended_by.reset(token)


def seconds_left() -> float:
    """Return the seconds until the deadline: 0 once it has passed, and infinity without one."""
    if (event := _ended_by.get()) and event.is_set():
        return 0.0
    return max(_deadline.get() - time.monotonic(), 0.0)


def in_words(seconds: float) -> str:
    """Return a duration as text, in seconds, minutes or hours."""
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def check() -> None:
    """Raise `OutOfTimeError` if the deadline has passed."""
    if not seconds_left():
        raise OutOfTimeError
