"""Ctrl-C during a search that has something to keep asks it to wrap up. Any other Ctrl-C interrupts as usual."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

_ASKED, _SEARCHING = "asked", "searching-"
_NOTICE = b"\nStopping the search, to keep the best found so far. Ctrl-C again abandons it.\n"


@dataclass
class Stop:
    """Its flags are also files in `folder`, where helper processes take part."""

    folder: Path | None = None
    _flags: set[str] = field(default_factory=set)

    @property
    def is_asked(self) -> bool:
        return self._has(_ASKED)

    def ask(self) -> bool:
        """False if there is no search to ask, or if it was asked before."""
        if self.is_asked or not self._has(_SEARCHING):
            return False
        self._raise(_ASKED)
        return True

    def mark_searching(self, searching: bool) -> None:
        flag = f"{_SEARCHING}{os.getpid()}"
        if searching and flag not in self._flags:
            self._raise(flag)
        elif not searching and flag in self._flags:
            self._flags.remove(flag)
            if self.folder:
                (self.folder / flag).unlink(missing_ok=True)

    def __reduce__(self) -> tuple[type["Stop"], tuple[Path | None]]:
        return Stop, (self.folder,)

    def _raise(self, flag: str) -> None:
        self._flags.add(flag)
        if self.folder:
            with suppress(OSError):  # a full disk must not end a solve
                (self.folder / flag).touch()

    def _has(self, start: str) -> bool:
        return any(flag.startswith(start) for flag in self._flags) or bool(
            self.folder and any(self.folder.glob(f"{start}*"))
        )


_current = ContextVar[Stop | None]("stop", default=None)


@contextmanager
def heeded(stop: Stop | None = None) -> Iterator[Stop]:
    """Around a solve or a run. A program's own handler of Ctrl-C, and a worker's deafness, are left alone."""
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
    """For a search to call between its steps, once it has an answer worth keeping."""
    if (stop := _current.get()) is None:
        return False
    stop.mark_searching(True)
    return stop.is_asked
