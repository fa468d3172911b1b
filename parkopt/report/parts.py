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
_LEAST_SHARE, _LEAST_POINTS, _NOTHING = 5e-4, 0.5, 1e-6  # the smallest changes worth a mention


@dataclass
class Cell:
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
        """Of about equal width, and few enough columns each to be seen whole and printed."""
        columns, names = len(self.header) - 1, {(row[0].text, row[0].aside) for row in self.rows}
        if (
            self.whole or not columns or len(names) < len(self.rows)
        ):  # rows that only their other cells tell apart stay whole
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
    anchor: str
    title: str
    intro: str = ""
    figures: list[Figure] = field(default_factory=list)
    grids: list[Grid] = field(default_factory=list)
    map: dict[str, Any] | None = None


def colour(position: int) -> str:
    """The baseline's is its own."""
    return _COLOURS[position and 1 + (position - 1) % (len(_COLOURS) - 1)]


def plain(text: object) -> str:
    """Plotly reads tags in its labels."""
    return html.escape(str(text), quote=False)


def name_of(result: Result) -> str:
    return result.label or result.scenario


def unit_of(metric: Metric, currency: str) -> str:
    return metric.unit.replace("{currency}", currency).strip()


def number(value: float | None, unit: str = "") -> str:
    """Three significant digits or whole units; "%" turns a share into a percentage."""
    if value is None or not math.isfinite(value):
        return "n/a"
    if unit == "%":
        return with_minus(f"{value:.0%}")
    size = abs(value)
    if size < 1e-6:
        return "0"
    is_whole = value == round(value) and (size >= 10 or not unit)  # a count, but not 4.00 in money
    pattern = ",.0f" if size >= 100 or is_whole else ".1f" if size >= 10 else ".2f" if size >= 0.1 else ".2g"
    return with_minus(format(value, pattern))


def with_minus(text: str) -> str:
    """Return the text with a true minus sign before each negative number."""
    return re.sub(r"(?<![^\s(])-(?=\d)", "\N{MINUS SIGN}", text)


def money(amount: float) -> str:
    return with_minus(f"{amount:,.2f}") if math.isfinite(amount) else "n/a"


def hours_of(start: str, end: str) -> str:
    return "all day" if (start, end) == ("00:00", "24:00") else f"{start}\N{EN DASH}{end}"


def listed(words: Sequence[str]) -> str:
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)


def setting(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(setting, value)) or "none"
    if isinstance(value, float):
        return with_minus(f"{value:,.12g}")
    return "yes" if value is True else "no" if value is False else "none" if value is None else str(value)


def signed(value: float, pattern: str) -> str:
    text = format(value, f"+{pattern}")
    return text[1:] if not text.strip("+-0.%") else text.replace("-", "\N{MINUS SIGN}")


@dataclass(frozen=True)
class Change:
    """From the baseline, judged once for both the summary and the tables."""

    size: str  # without its sign; empty where there is none to speak of
    rises: bool
    is_amount: bool = False  # in the metric's unit, and not a share or percentage points

    def in_table(self) -> str:
        return self.size and ("+" if self.rises else "\N{MINUS SIGN}") + self.size

    def in_words(self, unit: str) -> str:
        if not self.size:
            return "about the same"
        return f"{'up' if self.rises else 'down'} " + (
            f"by {self.size} {unit}".strip() if self.is_amount else self.size
        )

    def tone(self, metric: Metric) -> str:
        if not self.size or metric.better is None:
            return ""
        return "good" if self.rises == (metric.better == "higher") else "bad"


def change_of(value: float, before: float, metric: Metric) -> Change | None:
    """None where no change can be stated: a figure is missing, or it would be a share of nothing."""
    if not math.isfinite(difference := value - before):
        return None
    size, rises = abs(difference), difference > 0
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
    """For a table's cell, as (text, tone)."""
    found = change_of(value, before, metric)
    return (found.in_table(), found.tone(metric)) if found else ("", "")
