"""Reading JSON, as the first release offered it."""

from pathlib import Path
from typing import Any

from parkopt.tables.records import parse_json
from parkopt.tables.text import read_text


def read_json(path: Path, notes: list[str]) -> Any:
    """Return the value of a JSON file, or raise InputError."""
    return parse_json(path.name, read_text(path, notes))
