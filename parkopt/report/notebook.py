"""Cases and results as a notebook shows them: a summary, a Plotly figure, and the report's map."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from parkopt.cases.case import Case
from parkopt.errors import InputError, nearest
from parkopt.report import overview
from parkopt.report.charts import chart_section
from parkopt.report.lots import described_lots, lot_figures
from parkopt.report.maps.section import map_of
from parkopt.report.parts import Cell, Figure, Grid, Section, name_of, plain
from parkopt.report.render import Contents, templates, whole_page
from parkopt.report.study import Study
from parkopt.results.result import Result

_MAP_HEIGHT_PX = 560
_LOTS_PLOTTED = 40
_ROW_HEIGHT_PX = 360


@dataclass(repr=False)
class Map:
    """The report's map on a page of its own. It shows itself in a notebook, and needs no network.

    Attributes:
        html: The whole page.
    """

    html: str

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page to a file.

        Args:
            path: The file, which is replaced if it exists.
        """
        Path(path).write_text(self.html, encoding="utf-8")

    def _repr_html_(self) -> str:
        size = f"width: 100%; height: {_MAP_HEIGHT_PX}px; border: 0"
        return f'<iframe title="Map" sandbox="allow-scripts" style="{size}" srcdoc="{escape(self.html)}"></iframe>'


def case_summary(case: Case) -> str:
    """Return HTML with a case's model, scenarios, tables and notes."""
    facts = {
        "Model": case.formulation.name,
        "Scenarios": ", ".join(case.scenarios),
        "Rows": ", ".join(f"{name} {len(table):,}" for name, table in case.tables.items()) or "none",
    }
    grid = Grid(["Case", case.name], [[Cell(name), Cell(text)] for name, text in facts.items()], words=True)
    return _summary(grid, [*case.notes, *case.warnings])


def results_summary(results: Sequence[Result]) -> str:
    """Return HTML with the results' figures side by side, and their notes."""
    notes = list(dict.fromkeys(note for result in results for note in result.notes))
    if case := results[0].solved_case():
        return _summary(overview.comparison_section(case, results).grids[0], notes)
    rows = [[Cell(name), *(Cell(f"{each.metrics[name]:g}") for each in results)] for name in results[0].metrics]
    return _summary(Grid(["", *map(name_of, results)], rows), notes)


def _summary(grid: Grid, notes: list[str]) -> str:
    parts: Any = templates().get_template("parts.html").module
    return str(parts.table(grid)) + "".join(f"<p>{escape(note)}</p>" for note in notes)


def _study(results: Sequence[Result]) -> Study:
    cases = {result.scenario: case for result in results if (case := result.solved_case())}
    if len(cases) < len(results):
        raise InputError("this result does not know its case; use one from `solve`, `run` or `load_result`")
    return Study(cases[results[0].scenario], results, cases)


def results_map(results: Sequence[Result]) -> Map:
    """Return the map of some results, of which the first is the baseline."""
    study = _study(results)
    return _map(study, map_of(study))


def case_map(case: Case) -> Map:
    """Return the map of a case's lots or block faces, with their spaces."""
    lots = case.tables.get("parking", pd.DataFrame()).reindex(columns=["lot_id", "spaces", "fee_per_h", "occupancy"])
    faces = case.tables.get("face_today", pd.DataFrame(columns=["face_id", "use", "spaces"]))
    tables = {"parking": lots, "faces": faces.assign(epoch=0, start="")}
    as_given = Result(case.name, "As given", "", case.currency, "", "", 0, {}, tables, [], [], {}, [], False, "", {})
    study = Study(case, [as_given], {as_given.scenario: case})
    return _map(study, map_of(study, shows_spaces=True))


def _map(study: Study, section: Section | None) -> Map:
    if section is None or section.map is None:
        raise InputError(f'"{study.case.name}" has nothing with coordinates to draw on a map')
    return Map(whole_page(study.case, Contents([], [], first=section), is_map_alone=True))


def results_plot(results: Sequence[Result], title: str | None) -> Any:
    """Return one of the report's charts as a Plotly figure; by default the first."""
    study = _study(results)
    sections = [
        *(chart_section(study.case, results, chart) for chart in study.case.formulation.CHARTS),
        _occupancy_by_lot(study),
        *study.report.details(study),
        study.report.fit(study),
    ]
    charts = {section.title: section for section in sections if section and section.figures}
    if not charts:
        raise InputError("these results have nothing to plot; see their `tables`")
    if title is not None and title not in charts:
        raise InputError(f'no chart "{title}"{nearest(title, charts)}; there are: {"; ".join(charts)}')
    return _plotly_figure(charts[title or next(iter(charts))])


def case_plot(case: Case) -> Any:
    """Return a case's trips by time of day, or else its largest lots, as a Plotly figure."""
    demand = case.tables.get("demand", pd.DataFrame())
    if {"start", "trips"} <= set(demand):
        return _bars("Trips by period", demand.groupby("start")["trips"].sum())
    if {"lot_id", "spaces"} <= set(lots := case.tables.get("parking", pd.DataFrame())):
        return _bars("Spaces in the largest lots", lots.set_index("lot_id")["spaces"].nlargest(_LOTS_PLOTTED))
    if "face_today" in case.tables:
        return _bars("Spaces by use", case.tables["face_today"].groupby("use")["spaces"].sum())
    raise InputError(f'"{case.name}" has no trips by period, lots or block faces to plot; plot a result of it')


def _bars(title: str, heights: pd.Series) -> Any:
    bars = {"type": "bar", "x": list(map(plain, heights.index)), "y": heights.tolist()}
    return _plotly_figure(Section("", title, figures=[Figure("", [bars], {"xaxis": {"type": "category"}})]))


def _occupancy_by_lot(study: Study) -> Section | None:
    bars = []
    largest = None
    for result in study.results:
        if (figures := lot_figures(result)) is None:
            continue
        lots = figures.groupby("lot_id").agg({"spaces": "max", "occupancy": "mean"})
        largest = lots["spaces"].nlargest(_LOTS_PLOTTED).index if largest is None else largest
        names = described_lots(study.case_of(result), result)["name"].reindex(largest)
        labels = names.where(~names.duplicated(keep=False) & names.notna(), largest)
        heights = lots["occupancy"].reindex(largest).tolist()
        bars.append({"type": "bar", "name": plain(name_of(result)), "x": list(map(plain, labels)), "y": heights})
    layout = {"xaxis": {"type": "category"}, "yaxis": {"tickformat": ".0%"}}
    return Section("", "Occupancy of the largest lots", figures=[Figure("", bars, layout)]) if bars else None


def _plotly_figure(section: Section) -> Any:
    """The section's figures become subplots, two to a row, with one legend."""
    from plotly.subplots import make_subplots

    columns = min(len(section.figures), 2)
    rows = -(-len(section.figures) // columns)
    whole = make_subplots(rows, columns, subplot_titles=[plain(each.title) for each in section.figures])
    named = set()
    for place, figure in enumerate(section.figures):
        cell = {"row": place // columns + 1, "col": place % columns + 1}
        for trace in figure.data:
            name = trace.get("name", "")
            whole.add_trace(trace | {"legendgroup": name, "showlegend": bool(name) and name not in named}, **cell)
            named.add(name)
        whole.update_xaxes(figure.layout.get("xaxis", {}), **cell)
        whole.update_yaxes(figure.layout.get("yaxis", {}), **cell)
    stacking = {key: value for key, value in section.figures[0].layout.items() if key == "barmode"}
    return whole.update_layout(
        title=plain(section.title), height=60 + rows * _ROW_HEIGHT_PX, template="plotly_white", **stacking
    )
