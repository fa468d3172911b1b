"""Lines in a table, as well-known text."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from parkopt.cases.schema import Column, Rule, Tables, cell_fault

GEOMETRY = Column("geometry", "text", "Its course for maps, as `LINESTRING (x y, x y)`", required=False)
_LINE = re.compile(r"LINESTRING\s*Z?\s*\(([^()]*)\)", re.IGNORECASE)


def parse_line(text: str) -> np.ndarray:
    """A row a point, or ValueError."""
    match = _LINE.fullmatch(text)
    line = np.array([point.split()[:2] for point in match[1].split(",")], dtype=float) if match else np.zeros((0, 0))
    if line.shape[0] < 2 or line.shape[1] != 2 or not np.isfinite(line).all():
        raise ValueError("not a line")
    return line


def line_text(points: Iterable[Sequence[float]]) -> str:
    return f"LINESTRING ({', '.join(f'{point[0]:.10g} {point[1]:.10g}' for point in points)})"


def geometry_rule(name: str) -> Rule:
    def faults(tables: Tables) -> Iterator[str]:
        for row, text in tables[name]["geometry"].dropna().items():
            try:
                parse_line(text)
            except ValueError:
                yield cell_fault(tables[name], row, "geometry", "not of the form LINESTRING (x y, x y)")

    return faults
