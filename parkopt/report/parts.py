"""What a report is made of, and how it writes numbers."""

import html
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from parkopt.results.result import Metric, Result

# Okabe and Ito's palette, which colour-blind readers can tell apart. The baseline comes first, in grey.
_COLOURS = (
    "#6b7280",
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#d55e00",
    "#7a5195",
    "#8c6d31",
    "#1f2937",
    "#9acd32",
    "#b6212d",
)
_COLUMNS_A_PART = 7
_PATTERNS = ((100, ",.0f"), (10, ".1f"), (0.1, ".2f"), (0, ".2g"))  # each from a size on
_LEAST_SHARE = 5e-4  # the smallest change worth a mention
_LEAST_POINTS = 0.5  # the same, of a percentage
_NOTHING = 1e-6  # below it lies a solver's error


@dataclass
class Cell:
    """A cell of a table, with a smaller line of text below it."""

    text: str
    aside: str = ""
    tone: str = ""  # "good" or "bad"
    strong: bool = False


@dataclass
class Grid:
    """A table whose first column names the rows."""

    header: list[str]
    rows: list[list[Cell]]
    caption: str = ""
    words: bool = False  # left-aligned
    whole: bool = False  # its columns are not scenarios, so they stay together
    folded: bool = False

    def parts(self) -> list["Grid"]:
        """Return the table in parts of about equal width, each narrow enough to be seen whole and printed."""
        columns = len(self.header) - 1
        names = {(row[0].text, row[0].aside) for row in self.rows}
        names_repeat = len(names) < len(self.rows)  # only their other cells then tell the rows apart
        if self.whole or not columns or names_repeat:
            return [self]
        width = math.ceil(columns / math.ceil(columns / _COLUMNS_A_PART))
        return [
            replace(
                self,
                header=[self.header[0], *self.header[first : first + width]],
                rows=[[row[0], *row[first : first + width]] for row in self.rows],
            )
            for first in range(1, columns + 1, width)
        ]


@dataclass
class Figure:
    """A Plotly figure. Users' text must pass through `plain` on its way in."""

    title: str
    data: list[dict[str, Any]]
    layout: dict[str, Any] = field(default_factory=dict)
    width: str = "full"  # or "half", "small"


@dataclass
class Section:
    """A part of the report under one heading."""

    anchor: str
    title: str
    intro: str = ""
    figures: list[Figure] = field(default_factory=list)
    grids: list[Grid] = field(default_factory=list)
    map: dict[str, Any] | None = None
    verdict: str = ""  # it stands first, and the tables that bear it out go before the figures


def colour(position: int) -> str:
    """Return the colour of a scenario or line. No other gets that of the first, which is the baseline."""
    return _COLOURS[position and 1 + (position - 1) % (len(_COLOURS) - 1)]


def plain(text: object) -> str:
    """Return text that Plotly shows as it is, since it reads tags in its labels."""
    return html.escape(str(text), quote=False)


def name_of(result: Result) -> str:
    """Return what the report calls a result."""
    return result.label or result.scenario


def unit_of(metric: Metric, currency: str) -> str:
    """Return a metric's unit, with the case's currency in it."""
    return metric.unit.replace("{currency}", currency).strip()


def number(value: float | None, unit: str = "") -> str:
    """Return a figure with three significant digits or in whole units. The unit "%" makes a share a percentage."""
    if value is None or not math.isfinite(value):
        return "n/a"
    if unit == "%":
        return with_minus(f"{value:.0%}")
    size = abs(value)
    if size < 1e-6:
        return "0"
    is_whole = value == round(value) and (size >= 10 or not unit)  # a count, but not 4.00 in money
    pattern = next(pattern for least, pattern in _PATTERNS if size >= least or is_whole)
    return with_minus(format(value, pattern))


def with_minus(text: str) -> str:
    """Return the text with a true minus sign before each negative number."""
    return re.sub(r"(?<![^\s(])-(?=\d)", "\N{MINUS SIGN}", text)


def money(amount: float) -> str:
    """Return an amount with two decimals."""
    return with_minus(f"{amount:,.2f}") if math.isfinite(amount) else "n/a"


def hours_of(start: str, end: str) -> str:
    """Return a time band in words."""
    return "all day" if (start, end) == ("00:00", "24:00") else f"{start}\N{EN DASH}{end}"


def listed(words: Sequence[str]) -> str:
    """Return words as "a, b and c"."""
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)


def setting(value: object) -> str:
    """Return a parameter's value in words."""
    if isinstance(value, list):
        return ", ".join(map(setting, value)) or "none"
    if isinstance(value, float):
        return with_minus(f"{value:,.12g}")
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value is None else str(value)


def signed(value: float, pattern: str) -> str:
    """Return a figure with its sign, unless it rounds to zero."""
    text = format(value, f"+{pattern}")
    return text[1:] if not text.strip("+-0.%") else text.replace("-", "\N{MINUS SIGN}")


@dataclass(frozen=True)
class Change:
    """A metric's change from the baseline, which the summary and the tables both state."""

    size: str  # without its sign; empty where there is none to speak of
    rises: bool
    is_amount: bool = False  # in the metric's unit, and not a share or percentage points

    def in_table(self) -> str:
        """Return it as "+3.0%", or "" if there is none."""
        return self.size and ("+" if self.rises else "\N{MINUS SIGN}") + self.size

    def in_words(self, unit: str) -> str:
        """Return it as "up 3.0%"."""
        if not self.size:
            return "about the same"
        return f"{'up' if self.rises else 'down'} " + (
            f"by {self.size} {unit}".strip() if self.is_amount else self.size
        )

    def tone(self, metric: Metric) -> str:
        """Return "good", "bad" or ""."""
        if not self.size or metric.better is None:
            return ""
        return "good" if self.rises == (metric.better == "higher") else "bad"


def change_of(value: float, before: float, metric: Metric) -> Change | None:
    """Return the change, or None if a figure is missing or it would be a share of nothing."""
    if not math.isfinite(difference := value - before):
        return None
    size = abs(difference)
    rises = difference > 0
    if metric.unit == "%":
        points = f"{100 * size:.0f}"
        return Change(f"{points} point{'' if points == '1' else 's'}" if 100 * size > _LEAST_POINTS else "", rises)
    if metric.changes_by_amount(before):
        # Where zero is arbitrary the level says nothing, so only rounding counts as no change.
        least = (_NOTHING if metric.arbitrary_zero else _LEAST_SHARE) * abs(before)
        return Change(number(size) if size > max(least, _NOTHING) else "", rises, is_amount=True)
    if abs(before) < _NOTHING:
        return None
    return Change(f"{size / before:.1%}" if size >= _LEAST_SHARE * before else "", rises)


def change(value: float, before: float, metric: Metric) -> tuple[str, str]:
    """Return the text and the tone of a change, for a table's cell."""
    found = change_of(value, before, metric)
    return (found.in_table(), found.tone(metric)) if found else ("", "")
