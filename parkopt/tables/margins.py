"""Rows around a table's data that are not part of it."""

import re
from collections.abc import Sequence
from math import isclose

from parkopt.tables import cells

TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt", "gesamtergebnis"}
_CODE_FENCE = re.compile(r"```\w*")


def is_code_fence(row: Sequence[str]) -> bool:
    """Return whether a row is the line that opens or closes a Markdown code block."""
    return len(row) == 1 and _CODE_FENCE.fullmatch(row[0]) is not None


def is_totals(rows: Sequence[Sequence[str]]) -> bool:
    """Return whether the last row sums the others. Its label alone is no proof: a garage may be called Total."""
    (_, label), *figures = [(position, cell) for position, cell in enumerate(rows[-1]) if cell]
    if label.casefold().rstrip(":") not in TOTALS or len(rows) < 3 or not figures:
        return False
    return any(all(_is_sum(rows, position, mark) for position, _ in figures) for mark in ".,")


def _is_sum(rows: Sequence[Sequence[str]], position: int, mark: str) -> bool:
    try:
        *parts, total = (
            cells.parse_number(row[position], mark, stated=True) for row in rows if any(row[position : position + 1])
        )
    except ValueError:
        return False
    return isclose(sum(parts), total, rel_tol=1e-3)
