"""Ctrl-C during a search that has something to keep asks it to wrap up. Any other Ctrl-C interrupts as usual."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

_ASKED = "asked"
_SEARCHING = "searching-"
_NOTICE = b"\nStopping the search, to keep the best found so far. Ctrl-C again abandons it.\n"


@dataclass
class Stop:
    """A request to end a search early, and whether any search is there to heed it.

    Its flags are also files in `folder`, where helper processes take part.
    """

    folder: Path | None = None
    _flags: set[str] = field(default_factory=set)

    @property
    def is_asked(self) -> bool:
        return self._has_flag(_ASKED)

    def ask(self) -> bool:
        """Ask the search to stop. Return False if there is no search to ask, or if it was asked before."""
        if self.is_asked or not self._has_flag(_SEARCHING):
            return False
        self._set_flag(_ASKED)
        return True

    def mark_searching(self, searching: bool) -> None:
        """Record whether this process is in a search that can be asked to stop."""
        flag = f"{_SEARCHING}{os.getpid()}"
        if searching and flag not in self._flags:
            self._set_flag(flag)
        elif not searching and flag in self._flags:
            self._flags.remove(flag)
            if self.folder:
                (self.folder / flag).unlink(missing_ok=True)

    def __reduce__(self) -> tuple[type["Stop"], tuple[Path | None]]:
        return Stop, (self.folder,)

    def _set_flag(self, flag: str) -> None:
        self._flags.add(flag)
        if self.folder:
            with suppress(OSError):  # a full disk must not end a solve
                (self.folder / flag).touch()

    def _has_flag(self, start: str) -> bool:
        return any(flag.startswith(start) for flag in self._flags) or bool(
            self.folder and any(self.folder.glob(f"{start}*"))
        )


_current = ContextVar[Stop | None]("stop", default=None)


@contextmanager
def heeded(stop: Stop | None = None) -> Iterator[Stop]:
    """Turn Ctrl-C during the `with` block, a solve or a run, into a request to stop any search.

    If the program has its own handler of Ctrl-C, or a worker ignores it, that is left alone.
    """
    heard = stop or _current.get() or Stop()

    def on_ctrl_c(*_: object) -> None:
        if not heard.ask():
            raise KeyboardInterrupt
        with suppress(OSError):
            os.write(2, _NOTICE)  # print is not safe in a signal handler

    is_ours = threading.current_thread() is threading.main_thread() and (
        signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    token = _current.set(heard)
    try:
        if is_ours:
            signal.signal(signal.SIGINT, on_ctrl_c)
        yield heard
    finally:
        if is_ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        _current.reset(token)
        heard.mark_searching(False)


def should_wrap_up() -> bool:
    """Return whether Ctrl-C has asked the search to stop.

    A search calls this between its steps, once it has an answer worth keeping.
    """
    if (stop := _current.get()) is None:
        return False
    stop.mark_searching(True)
    return stop.is_asked
