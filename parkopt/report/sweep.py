"""The report of a sweep: lines for each parameter, and contours for a pair."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from parkopt.cases.case import Case
from parkopt.report.basis import demand_warning
from parkopt.report.parts import Cell, Figure, Grid, Section, colour, number, plain, unit_of
from parkopt.report.render import Contents, whole_page
from parkopt.results.result import Metric

_ROWS_SHOWN = 100
_LINES_SHOWN = 12


def render_sweep(case: Case, table: pd.DataFrame, keys: list[str], track: Sequence[str]) -> str:
    """Return the report of a sweep as one HTML page. `keys` are the parameters that were varied."""
    solved = table[table["status"] == "solved"]
    labelled = case.formulation.METRICS or {
        name: Metric(name, headline=True)
        for name in table.columns.drop(["point", "scenario", "status", "seconds", "error", *keys])
        if "[" not in name
    }
    metrics = {
        name: metric
        for name, metric in labelled.items()
        if metric.headline and name in solved and name not in keys and solved[name].abs().max() > 1e-9
    }
    varied = [key for key in keys if table[key].nunique() > 1] or keys[:1]
    sections = []
    if len(solved):
        sections += [_lines_section(case, solved, key, varied, metrics, track) for key in varied]
        numeric = [key for key in varied if _is_numeric(table[key])]
        if len(numeric) >= 2:
            sections.append(_contour_section(case, solved, numeric[:2], varied, metrics))
    sections.append(_points_section(case, table, keys, metrics))
    failed = len(table) - len(solved)
    notes = [f"{failed} of {len(table)} points failed, and are missing from the plots."] if failed else []
    warnings = [*filter(None, [demand_warning(case)]), *case.warnings, *notes]
    return whole_page(case, Contents(sections, warnings))


def _is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)


def _title(case: Case, metric: Metric) -> str:
    return f"{metric.label}, {unit}" if (unit := unit_of(metric, case.currency)) not in ("", "%") else metric.label


def _lines(case: Case, metric: Metric, key: str, series: dict[str, pd.Series]) -> Figure:
    numeric = all(_is_numeric(values.index.to_series()) for values in series.values())
    lines = [
        {
            "x": values.index.tolist() if numeric else list(map(plain, values.index)),
            "y": values.tolist(),
            "name": plain(name),
            "mode": "lines+markers" if numeric else "markers",
            "marker": {"size": 4 if numeric else 10},
            "line": {"color": colour(position + 1)},
        }
        for position, (name, values) in enumerate(series.items())
    ]
    layout: dict[str, Any] = {
        "showlegend": len(series) > 1,
        "height": 320 + 20 * len(series),  # long names take a line of the legend each
        "xaxis": {"title": {"text": plain(key)}, "type": "linear" if numeric else "category"},
        "yaxis": {"tickformat": ".0%" if metric.unit == "%" else "", "rangemode": "tozero"},
    }
    return Figure(_title(case, metric), lines, layout, "half")


def _lines_section(
    case: Case, solved: pd.DataFrame, key: str, varied: list[str], metrics: dict[str, Metric], track: Sequence[str]
) -> Section:
    others = [other for other in varied if other != key]
    apart = others if len(others) == 1 and solved.groupby(["scenario", *others]).ngroups <= _LINES_SHOWN else []
    named = ["scenario"] if solved["scenario"].nunique() > 1 or not apart else []
    groups = {
        ", ".join(
            str(value) if by == "scenario" else f"{by} = {value}"
            for by, value in zip(named + apart, values, strict=True)
        ): rows
        for values, rows in solved.groupby(named + apart, sort=False)
    }

    def means(rows: pd.DataFrame, column: str) -> pd.Series:
        return rows.groupby(key, sort=_is_numeric(rows[key]))[column].mean()

    figures = [
        _lines(case, metric, key, {label: means(rows, name) for label, rows in groups.items()})
        for name, metric in metrics.items()
    ]
    for name, metric in ({name: Metric(name) for name in track} | dict(case.formulation.TRACKS)).items():
        rows_of = {column: column[len(name) + 1 : -1].split(", ") for column in solved if column.startswith(f"{name}[")}
        # What all rows' names have in common tells them nothing apart.
        common = {
            part
            for part in enumerate(next(iter(rows_of.values()), []))
            if all(part in enumerate(row) for row in rows_of.values())
        }
        series = {
            ", ".join(
                [
                    *([label] if len(groups) > 1 else []),
                    *(part for place, part in enumerate(row) if (place, part) not in common),
                ]
            ): means(rows, column)
            for label, rows in groups.items()
            for column, row in rows_of.items()
        }
        if series and (len(series) <= _LINES_SHOWN or name in track):
            figures.append(_lines(case, metric, key, series))
    intro = f"Means over {', '.join(others)}." if others and not apart else ""
    return Section(f"by-{key}", f"By {key}", intro, figures)


def _contour_section(
    case: Case, solved: pd.DataFrame, pair: list[str], varied: list[str], metrics: dict[str, Metric]
) -> Section:
    figures = []
    for scenario, rows in solved.groupby("scenario", sort=False):
        for name, metric in metrics.items():
            heights = rows.pivot_table(values=name, columns=pair[0], index=pair[1], dropna=False)
            contour = {
                "type": "contour",
                "x": heights.columns.tolist(),
                "y": heights.index.tolist(),
                "z": heights.to_numpy().tolist(),
                "colorscale": "Cividis",
                "connectgaps": False,
                "colorbar": {"thickness": 12},
                "contours": {"showlabels": True, "labelfont": {"color": "#fff"}},
            }
            layout = {"xaxis": {"title": {"text": plain(pair[0])}}, "yaxis": {"title": {"text": plain(pair[1])}}}
            title = _title(case, metric) + (f" ({scenario})" if solved["scenario"].nunique() > 1 else "")
            figures.append(Figure(title, [contour], layout, "half"))
    others = [key for key in varied if key not in pair]
    return Section(
        "contours", f"{pair[0]} against {pair[1]}", f"Means over {', '.join(others)}." if others else "", figures
    )


def _points_section(case: Case, table: pd.DataFrame, keys: list[str], metrics: dict[str, Metric]) -> Section:
    def where(row: pd.Series) -> list[Cell]:
        return [Cell(row["scenario"]), *(Cell(str(row[key])) for key in keys)]

    solved = table[table["status"] == "solved"]
    failed = table[table["status"] != "solved"]
    rows = [
        [*where(row), *(Cell(number(row[name], metric.unit)) for name, metric in metrics.items())]
        for _, row in solved.head(_ROWS_SHOWN).iterrows()
    ]
    grids = [Grid(["Scenario", *keys, *(_title(case, metric) for metric in metrics.values())], rows)] if rows else []
    if len(failed):
        rows = [[*where(row), Cell(row["status"], row["error"])] for _, row in failed.head(_ROWS_SHOWN).iterrows()]
        grids.insert(0, Grid(["Scenario", *keys, "Cause"], rows, "Failed", words=True))
    return Section("points", "Points", f"sweep.csv holds all {len(table):,}, with every metric.", grids=grids)
