"""Lines and areas in a table, as well-known text."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from parkopt.cases.schema import Column, Rule, Table, Tables, cell_fault

GEOMETRY = Column("geometry", "text", "Its course for maps, as `LINESTRING (x y, x y)`", required=False)
_LINE = re.compile(r"LINESTRING\s*Z?\s*\(([^()]*)\)", re.IGNORECASE)
_POINTS = r"\([^()]*\)"
_POLYGON = re.compile(rf"POLYGON\s*Z?\s*\(\s*({_POINTS}(?:\s*,\s*{_POINTS})*)\s*\)", re.IGNORECASE)


def parse_line(text: str) -> np.ndarray:
    """Return the points of a LINESTRING, a row each, or raise ValueError."""
    match = _LINE.fullmatch(text)
    line = np.array([point.split()[:2] for point in match[1].split(",")], dtype=float) if match else np.zeros((0, 0))
    if line.shape[0] < 2 or line.shape[1] != 2 or not np.isfinite(line).all():
        raise ValueError("not a line")
    return line


def line_text(points: Iterable[Sequence[float]]) -> str:
    """Return points as a LINESTRING."""
    return f"LINESTRING ({', '.join(f'{point[0]:.10g} {point[1]:.10g}' for point in points)})"


def parse_shape(text: str) -> tuple[bool, list[np.ndarray]]:
    """Return whether a shape is an area, and its rings (the outer first) or its line; or raise ValueError."""
    if not (match := _POLYGON.fullmatch(text)):
        return False, [parse_line(text)]
    rings = [parse_line(f"LINESTRING {ring}") for ring in re.findall(_POINTS, match[1])]
    if any(len(ring) < 4 or (ring[0] != ring[-1]).any() for ring in rings):
        raise ValueError("not a closed ring")
    return True, rings


def geometry_rule(name: str, parse: Callable[[str], object] = parse_line, form: str = "LINESTRING (x y, x y)") -> Rule:
    """Return a rule that each cell in the column `geometry` of the named table can be parsed."""

    def faults(tables: Tables) -> Iterator[str]:
        for row, text in tables[name]["geometry"].dropna().items():
            try:
                parse(text)
            except ValueError:
                yield cell_fault(tables[name], row, "geometry", f"not of the form {form}")

    return faults


BACKDROP = Table(
    "backdrop",
    "What maps draw behind the lots or block faces.",
    (
        Column("kind", "choice", "What it is", choices=("water", "building", "park", "street")),
        Column("geometry", "text", "A `POLYGON`, which may have holes, or a `LINESTRING` for a river, coast or street"),
        Column("name", "text", "Of a street, for its label", required=False),
    ),
    required=False,
    rules=(geometry_rule("backdrop", parse_shape, "POLYGON ((x y, ...)) with closed rings, or LINESTRING (x y, x y)"),),
)
