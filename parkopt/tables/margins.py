"""Rows around a table's data that are not part of it."""

import re
from collections.abc import Sequence
from math import isclose

from parkopt.tables import cells

TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt", "gesamtergebnis"}
_CODE_FENCE = re.compile(r"```\w*")


def is_code_fence(row: Sequence[str]) -> bool:
    return len(row) == 1 and _CODE_FENCE.fullmatch(row[0]) is not None


def is_totals(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the last row sums the others. Its label alone does not prove it: a garage may be called Total."""
    (_, label), *figures = [(place, cell) for place, cell in enumerate(rows[-1]) if cell]
    if label.casefold().rstrip(":") not in TOTALS or len(rows) < 3 or not figures:
        return False
    return any(all(_is_sum(rows, place, mark) for place, _ in figures) for mark in ".,")


def _is_sum(rows: Sequence[Sequence[str]], place: int, mark: str) -> bool:
    try:
        *parts, total = (
            cells.parse_number(row[place], mark, stated=True) for row in rows if any(row[place : place + 1])
        )
    except ValueError:
        return False
    return isclose(sum(parts), total, rel_tol=1e-3)
