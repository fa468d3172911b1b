"""What the commands print. Users' text is never read as markup or as terminal codes."""

import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

_FAULTS_SHOWN = 200
_SECONDS_BETWEEN_LINES = 5.0
_CONTROL_CODES = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _harmless(text: str, stream: TextIO) -> str:
    encoding = stream.encoding or "utf-8"
    return _CONTROL_CODES.sub("?", text).encode(encoding, "replace").decode(encoding)


def say(text: str, *, aside: bool = False) -> None:
    """Print a text; an aside goes to standard error."""
    stream = sys.stderr if aside else sys.stdout
    print(_harmless(text, stream), file=stream, flush=True)


def warn(warnings: Iterable[str]) -> None:
    """Print each warning to standard error."""
    for warning in warnings:
        say(f"Warning: {warning}", aside=True)


def show_faults(faults: Sequence[str]) -> None:
    """Print the first faults to standard error, and count the rest."""
    for fault in faults[:_FAULTS_SHOWN]:
        say(fault, aside=True)
    if len(faults) > _FAULTS_SHOWN:
        say(f"and {len(faults) - _FAULTS_SHOWN:,} more faults", aside=True)


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, numbers: bool = False) -> None:
    """Print a table. `numbers` aligns all columns but the first to the right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for position, heading in enumerate(header):
        table.add_column(
            Text(_harmless(heading, sys.stdout)),
            justify="right" if numbers and position else "left",
            overflow="fold",
        )
    for row in rows:
        plain = (cell.replace("\N{MINUS SIGN}", "-") for cell in row)  # for scripts, and for older consoles
        table.add_row(*(Text(_harmless(cell, sys.stdout)) for cell in plain))
    Console(width=None if sys.stdout.isatty() else 200).print(table)


@contextmanager
def progress_line() -> Iterator[Callable[[str], None]]:
    """Yield a function that shows progress: on one live line, or in a log as a line every few seconds."""
    if sys.stderr.isatty() and sys.stdout.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("") as status:
            yield lambda line: status.update(Text(_harmless(line, sys.stderr)))
        return
    last = time.monotonic()

    def now_and_then(line: str) -> None:
        nonlocal last
        if time.monotonic() - last >= _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            say(line, aside=True)

    yield now_and_then
