"""The charts that a model file declares."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from parkopt.cases.case import Case
from parkopt.report.parts import Cell, Figure, Grid, Section, colour, number, plain
from parkopt.results.result import Chart, Result

_STYLES: dict[str, dict[str, Any]] = {
    "stack": {"stackgroup": "all", "mode": "lines"},
    "places": {"mode": "markers"},
    "bars": {"type": "bar"},
    "points": {"mode": "lines+markers", "marker": {"size": 6}},
}


def chart_section(case: Case, results: Sequence[Result], chart: Chart) -> Section | None:
    """Rows that lack a line's value are left out, and with them the facets to which a chart does not apply."""
    if chart.style == "table":
        return _table_section(results, chart)
    figures: dict[str, list[dict[str, Any]]] = {}
    shared = len(chart.lines) == 1 and chart.split is None
    for position, result in enumerate(results):
        table = result.tables.get(chart.table, pd.DataFrame())
        if not {chart.x[0], *chart.lines} <= set(table):
            continue
        table = table.dropna(subset=list(chart.lines))
        for facet, rows in table.groupby(chart.facet, sort=False) if chart.facet else [("", table)]:
            names = [result.scenario] if not shared else []
            names += [str(facet)] if chart.facet and (shared or table[chart.facet].nunique() > 1) else []
            traces = figures.setdefault(", ".join(names), [])
            for name, x, y in _lines(chart, rows):
                shade = colour(position if shared else len(traces) + 1)
                line = {"color": shade, "width": 2, "shape": "hv" if chart.style == "steps" else "linear"}
                if chart.style == "steps" and traces and not shared:
                    line["dash"] = "dash"  # equal values are common here, and must not hide each other
                trace = {"x": x, "y": y, "name": plain(result.scenario if shared else name), "line": line}
                if chart.style == "bars":
                    trace = {"x": list(map(plain, x)), "y": y, "name": trace["name"], "marker": {"color": shade}}
                if chart.style == "places":
                    trace["marker"] = {"color": shade, "size": 10}
                traces.append(trace | _STYLES.get(chart.style, {"mode": "lines"}))
    if not figures:
        return None
    unit = chart.unit.replace("{currency}", case.currency).strip()
    layout: dict[str, Any] = {
        "height": 300 if len(figures) > 2 else 380,
        "showlegend": True,
        "xaxis": {"title": {"text": plain(chart.x[1])}},
        "yaxis": {"tickformat": ".0%"} if unit == "%" else {"title": {"text": plain(unit)}},
    }
    if not shared and chart.style != "stack" and chart.same_scale:
        heights = [height for traces in figures.values() for trace in traces for height in trace["y"]] or [0]
        margin = 0.05 * (max(heights) - min(heights)) or 1
        layout["yaxis"]["range"] = [min(heights) - margin, max(heights) + margin]
    if chart.style == "bars":
        layout["xaxis"]["type"] = "category"
    if chart.style == "places":
        layout |= {"height": 520, "xaxis": {"visible": False}, "yaxis": {"visible": False, "scaleanchor": "x"}}
    width = "half" if len(figures) > 1 else "full"
    return Section(
        _anchor(chart),
        chart.title,
        chart.meaning,
        [Figure(title, traces, layout, width) for title, traces in figures.items()],
    )


def _anchor(chart: Chart) -> str:
    return "-".join(re.findall(r"\w+", chart.title.lower()))


def _table_section(results: Sequence[Result], chart: Chart) -> Section | None:
    """The first line's numbers: a column a scenario, and a row for each value of `x` and of `split`."""
    keys, column = [chart.x[0], *([chart.split] if chart.split else [])], next(iter(chart.lines))
    columns = {
        result.scenario: table.groupby(keys, sort=False)[column].sum()
        for result in results
        if {*keys, column} <= set(table := result.tables.get(chart.table, pd.DataFrame()))
    }
    if not columns:
        return None
    rows = [
        [
            Cell(", ".join(map(str, key if isinstance(key, tuple) else [key]))),
            *(
                Cell(number(value) if pd.isna(value) or columns[name].dtype.kind != "i" else f"{value:,.0f}")
                for name, value in row.items()
            ),
        ]
        for key, row in pd.DataFrame(columns).iterrows()
    ]
    return Section(_anchor(chart), chart.title, chart.meaning, grids=[Grid([chart.x[1], *columns], rows)])


def _lines(chart: Chart, rows: pd.DataFrame) -> list[tuple[str, list[float], list[float]]]:
    background = 0.0
    if chart.style == "oblique":  # less the first curve's mean rate, as Cassidy and Windover (1995) draw them
        x, first = rows[chart.x[0]], rows[next(iter(chart.lines))]
        background = x * first.iloc[-1] / (x.iloc[-1] or 1)
    parts = rows.groupby(chart.split, sort=False) if chart.split else [("", rows)]
    return [
        (str(name) or label, part[chart.x[0]].tolist(), (part[column] - background).tolist())
        for name, part in parts
        for column, label in chart.lines.items()
    ]
