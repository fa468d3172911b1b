"""What a report is made of, and how it writes numbers."""

import html
import math
from dataclasses import dataclass, field, replace
from typing import Any

from parkopt.results.result import Metric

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


@dataclass
class Cell:
    text: str
    aside: str = ""
    tone: str = ""  # "good" or "bad"


@dataclass
class Grid:
    """A table whose first column names the rows."""

    header: list[str]
    rows: list[list[Cell]]
    caption: str = ""
    words: bool = False  # left-aligned

    def parts(self) -> list["Grid"]:
        """Of about equal width, and few enough columns each to be seen whole and printed."""
        columns, names = len(self.header) - 1, {(row[0].text, row[0].aside) for row in self.rows}
        if not columns or len(names) < len(self.rows):  # rows that only their other cells tell apart stay whole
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


def unit_of(metric: Metric, currency: str) -> str:
    return metric.unit.replace("{currency}", currency).strip()


def number(value: float | None, unit: str = "") -> str:
    """Three significant digits or whole units; "%" turns a share into a percentage."""
    if value is None or not math.isfinite(value):
        return "n/a"
    if unit == "%":
        return f"{value:.0%}"
    size = abs(value)
    if size < 1e-6:
        return "0"
    return (
        f"{value:,.0f}"
        if size >= 100 or (size >= 10 and value == round(value))
        else f"{value:.1f}"
        if size >= 10
        else f"{value:.2f}"
        if size >= 0.1
        else f"{value:.2g}"
    )


def signed(value: float, pattern: str) -> str:
    text = format(value, f"+{pattern}")
    return text[1:] if not text.strip("+-0.%") else text.replace("-", "\N{MINUS SIGN}")


def change(value: float, before: float, metric: Metric) -> tuple[str, str]:
    """The change from the baseline as (text, tone); empty where there is none to speak of."""
    if not (math.isfinite(value) and math.isfinite(before)) or (abs(before) < 1e-6 and metric.unit != "%"):
        return "", ""
    share = value - before if metric.unit == "%" else (value - before) / abs(before)
    if abs(share) < (5e-3 if metric.unit == "%" else 5e-4):
        return "", ""
    if metric.unit == "%":
        text = f"{signed(100 * share, '.0f')} {'point' if abs(round(100 * share)) == 1 else 'points'}"
    elif metric.changes_by_amount(before):
        text = ("+" if share > 0 else "\N{MINUS SIGN}") + number(abs(value - before))
    else:
        text = signed(share, ".1%")
    return text, "" if metric.better is None else "good" if (share < 0) == (metric.better == "lower") else "bad"
