"""Limits on input, set above real use, so that a wrong file is refused at once instead of filling the memory."""

from pathlib import Path

from parkopt.errors import InputError

TEXT_BYTES = 300_000_000  # a table, JSON, TNTP or unpacked workbook
NETWORK_BYTES = 2_000_000_000  # OpenStreetMap or MATSim, unpacked
ROWS = 5_000_000
OBSERVATION_ROWS = 50_000_000  # counts or sessions, which are read a block at a time
OBSERVATION_BYTES = 20_000_000_000  # the same, unpacked
FILES = 20_000  # that make up one table
CELLS = 50_000_000
NESTING = 100
VARIABLES = 5_000_000  # that are built
CHOICES = 100_000_000  # that are priced: commodities times links and nodes


def require_within(place: str, count: int, limit: int, what: str, remedy: str) -> None:
    """Raise InputError if `count` is above `limit`. The message names the `place`, the unit and the remedy."""
    if count > limit:
        raise InputError(f"{place}: {count:,} {what}, above the limit of {limit:,}; {remedy}")


def require_file(path: Path, limit: int, remedy: str = "cut it down to the area studied") -> None:
    """Raise InputError unless the path is a file of at most `limit` bytes."""
    try:
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    if not path.is_file():
        raise InputError(f"{path}: not a file")
    require_within(path.name, size, limit, "bytes", remedy)
