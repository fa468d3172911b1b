"""The charts that a model file declares."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from parkopt.cases.case import Case
from parkopt.report.parts import Cell, Figure, Grid, Section, colour, name_of, number, plain
from parkopt.results.result import Chart, Result
from parkopt.support.dynamics.clock import DAY_MIN, clock_minutes

Trace = dict[str, Any]
_STYLES: dict[str, Trace] = {
    "stack": {"stackgroup": "all", "mode": "lines"},
    "places": {"mode": "markers"},
    "bars": {"type": "bar"},
    "points": {"mode": "lines+markers", "marker": {"size": 6}},
}
_INK = "#1f2937"
_FIRST_DAY = pd.Timestamp("2001-01-01")  # on an axis of dates, Plotly finds round clock times at any width and zoom


def chart_section(case: Case, results: Sequence[Result], chart: Chart) -> Section | None:
    """Return the section of a model's chart, or None if it has nothing to show.

    Rows that lack a line's value are left out, and with them the facets to which the chart does not apply. So is a
    day on which nothing happens, such as the search for the curb where there is only a garage.
    """
    if chart.style == "table":
        return _table_section(results, chart)
    tables = {
        position: table.dropna(subset=list(chart.lines))
        for position, result in enumerate(results)
        if {chart.x[0], *chart.lines} <= set(table := result.tables.get(chart.table, pd.DataFrame()))
    }
    minutes = {position: _minutes_after_midnight(chart, results[position], table) for position, table in tables.items()}
    clocks = {position: times for position, times in minutes.items() if times is not None}
    on_clock = len(clocks) == len(tables)
    figures: dict[str, list[Trace]] = {}
    for position, table in tables.items():
        result = results[position]
        rows = table.assign(_x=_as_dates(clocks[position]) if on_clock else table[chart.x[0]])
        for facet, part in rows.groupby(chart.facet, sort=False) if chart.facet else [("", rows)]:
            names = [] if _is_shared(chart) else [name_of(result)]
            names += [str(facet)] if chart.facet and (_is_shared(chart) or table[chart.facet].nunique() > 1) else []
            _draw(figures.setdefault(", ".join(names), []), chart, part, result, position)
    if not figures or (chart.clock and not any(any(trace["y"]) for traces in figures.values() for trace in traces)):
        return None
    layout = _layout(chart, chart.unit.replace("{currency}", case.currency).strip(), list(figures.values()))
    if on_clock:
        clock = (
            "%H:%M" if all(np.ptp(times) <= DAY_MIN for times in clocks.values() if len(times)) else "day %-d, %H:%M"
        )
        layout["xaxis"] = {"type": "date", "tickformat": clock, "hoverformat": clock, "title": {"text": "Time of day"}}
    width = "half" if len(figures) > 1 else "full"
    return Section(
        _anchor(chart),
        chart.title,
        chart.meaning,
        [Figure(title, traces, layout, width) for title, traces in figures.items()],
    )


def _is_shared(chart: Chart) -> bool:
    """Return whether the scenarios are drawn in one figure."""
    return len(chart.lines) == 1 and chart.split is None


def _minutes_after_midnight(chart: Chart, result: Result, table: pd.DataFrame) -> np.ndarray | None:
    """Return each row's time of day, or None unless `x` counts from a known time or holds clock times."""
    x = table[chart.x[0]]
    try:
        if chart.clock and pd.api.types.is_numeric_dtype(x):
            return clock_minutes(str(result.parameters.get("start_time"))) + x.to_numpy(dtype=float)
        minutes = np.array([clock_minutes(str(text)) for text in x], dtype=float)
    except ValueError:
        return None
    # A time before the first row's belongs to the next day.
    return None if chart.style == "bars" else minutes + DAY_MIN * (minutes < minutes[:1])


def _as_dates(minutes: np.ndarray) -> list[str]:
    times = _FIRST_DAY + pd.to_timedelta(np.round(60 * minutes), unit="s")
    return list(times.strftime("%Y-%m-%d %H:%M:%S" if (minutes % 1).any() else "%Y-%m-%d %H:%M"))


def _draw(traces: list[Trace], chart: Chart, rows: pd.DataFrame, result: Result, position: int) -> None:
    """Add one scenario's lines to a figure, with their limits and the observations."""
    shared = _is_shared(chart)
    background = 0.0
    if chart.style == "oblique":  # less the first curve's mean rate, as Cassidy and Windover (1995) draw them
        x = rows[chart.x[0]]
        first = rows[next(iter(chart.lines))]
        background = x * first.iloc[-1] / (x.iloc[-1] or 1)
    limits = dict(zip(chart.lines, chart.limits, strict=False))
    lines = [
        (str(name) or label, part, column)
        for name, part in (rows.groupby(chart.split, sort=False) if chart.split else [("", rows)])
        for column, label in chart.lines.items()
    ]
    for order, (name, part, column) in enumerate(lines):
        limit = part[limits[column]].replace(np.inf, np.nan).dropna() if limits.get(column) in part else pd.Series()
        if not shared and len(limit) and not limit.any() and not part[column].any():
            continue  # such as the curb of a case that has only a garage
        x = part["_x"].tolist()
        shade = colour(position if shared else order + 1)
        line = {"color": shade, "width": 2, "shape": "hv" if chart.style == "steps" else "linear"}
        if chart.style == "steps" and order and not shared:
            line["dash"] = "dash"  # equal values are common here, and must not hide each other
        y = (part[column] - background).tolist()
        trace = {"x": x, "y": y, "name": plain(name_of(result) if shared else name), "line": line}
        if chart.style == "bars":
            trace = {"x": list(map(plain, x)), "y": y, "name": trace["name"], "marker": {"color": shade}}
        if chart.style == "places":
            trace["marker"] = {"color": shade, "size": 10}
        traces.append(trace | _STYLES.get(chart.style, {"mode": "lines"}))
        if len(limit):
            _add_limit(traces, part["_x"][limit.index], limit, chart.limits[limits[column]], shade, shared=shared)
    if chart.observed in rows and len(seen := rows.dropna(subset=[chart.observed])):
        dots = {"x": seen["_x"].tolist(), "y": seen[chart.observed].tolist(), "name": "Observed", "mode": "markers"}
        dots |= {"marker": {"color": _INK, "size": 6}, "legendrank": 1002}
        traces += [] if dots in traces else [dots]


def _add_limit(traces: list[Trace], x: pd.Series, limit: pd.Series, label: str, shade: str, *, shared: bool) -> None:
    """Add a dashed line. Scenarios with the same limit share it, and a figure's share one entry in the legend."""
    corners = (limit.diff() != 0) | (limit.index == limit.index[-1])
    course = {"x": x[corners].tolist(), "y": limit[corners].tolist(), "name": plain(label)}
    if twin := next((trace for trace in traces if course.items() <= trace.items()), None):
        twin["line"]["color"] = _INK
        return
    is_first = not (shared and any(trace.get("legendgroup") == label for trace in traces))
    line = {"color": shade, "width": 1.5, "dash": "dash", "shape": "hv"}
    traces.append(
        course | {"mode": "lines", "line": line, "legendgroup": label, "showlegend": is_first, "legendrank": 1001}
    )


def _layout(chart: Chart, unit: str, figures: list[list[Trace]]) -> dict[str, Any]:
    layout: dict[str, Any] = {
        "height": 300 if len(figures) > 2 else 380,
        "showlegend": True,
        "hoverlabel": {"namelength": -1},  # Plotly would cut a long name, even within an escaped character
        "xaxis": {"title": {"text": plain(chart.x[1])}},
        "yaxis": {"tickformat": ".0%"} if unit == "%" else {"title": {"text": plain(unit)}},
    }
    heights = [height for traces in figures for trace in traces for height in trace["y"]]
    if unit == "%" or chart.style != "points":  # a trade-off is read by its shape, far from zero
        layout["yaxis"]["rangemode"] = "tozero"
        heights.append(0.0)
    if unit == "%" and max(heights) > 0.5:
        heights.append(1.0)
    if len(figures) > 1 and chart.style != "stack" and chart.same_scale and (unit == "%" or not _is_shared(chart)):
        lowest = min(heights)
        highest = max(heights)
        margin = 0.05 * (highest - lowest) or 1
        layout["yaxis"]["range"] = [
            lowest - margin * (lowest < -1e-9 or chart.style in ("steps", "points")),
            highest + margin,
        ]
    if chart.style == "bars":
        layout["xaxis"]["type"] = "category"
    if chart.style == "places":
        layout |= {"height": 520, "xaxis": {"visible": False}, "yaxis": {"visible": False, "scaleanchor": "x"}}
    return layout


def _anchor(chart: Chart) -> str:
    return "-".join(re.findall(r"\w+", chart.title.lower()))


def _table_section(results: Sequence[Result], chart: Chart) -> Section | None:
    """Return a chart as a table, with a column for each scenario and a row for each `x` and `split`."""
    keys = [chart.x[0], *([chart.split] if chart.split else [])]
    column = next(iter(chart.lines))
    found = [
        (name_of(result), table.groupby(_row_names(chart, table), sort=False)[column].sum())
        for result in results
        if {*keys, column} <= set(table := result.tables.get(chart.table, pd.DataFrame()))
    ]
    if not found:
        return None
    names, columns = zip(*found, strict=True)
    rows = [
        [
            Cell(str(key)),
            *(
                Cell(number(value) if pd.isna(value) or columns[place].dtype.kind != "i" else f"{value:,.0f}")
                for place, value in enumerate(row)
            ),
        ]
        for key, row in pd.concat(columns, axis=1, ignore_index=True).iterrows()
    ]
    return Section(_anchor(chart), chart.title, chart.meaning, grids=[Grid([chart.x[1], *names], rows)])


def _row_names(chart: Chart, table: pd.DataFrame) -> pd.Series:
    by_hours = chart.clock and {"start", "end"} <= set(table)
    names = table["start"] + "\N{EN DASH}" + table["end"] if by_hours else table[chart.x[0]].astype(str)
    if chart.split is None:
        return names
    parts = table[chart.split].astype(str)
    return names + ", " + (parts.str[:1].str.upper() + parts.str[1:] if by_hours else parts)
