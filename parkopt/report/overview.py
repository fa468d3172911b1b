"""The sections of every model's report: findings, comparison, and how far to trust the answers."""

import math
from collections.abc import Mapping, Sequence

from parkopt.cases.case import Case
from parkopt.report.parts import (
    Cell,
    Figure,
    Grid,
    Section,
    change,
    colour,
    name_of,
    number,
    plain,
    setting,
    unit_of,
)
from parkopt.results.comparison import baseline_of
from parkopt.results.result import Metric, Result


def shown_metrics(case: Case, results: Sequence[Result]) -> dict[str, Metric]:
    """Return the model's labelled metrics that are not zero throughout; or all, if it labels none."""
    declared = case.formulation.METRICS or {
        name: Metric(name.replace("_", " ").capitalize(), headline=True)
        for result in results
        for name in result.metrics
    }
    return {
        name: metric
        for name, metric in declared.items()
        if any(abs(result.metrics.get(name, 0.0)) > 1e-9 for result in results)
    }


def comparison_section(case: Case, results: Sequence[Result]) -> Section:
    """Return the section with all metrics, scenario beside scenario."""
    metrics = shown_metrics(case, results)
    several = len(results) > 1
    intro = f"Changes are measured against the first scenario, {name_of(results[0])}." if several else ""
    figures = [_bars(name, metric, case, results) for name, metric in metrics.items() if metric.headline and several]
    grids = [_metrics_grid(case, metrics, results, results)]
    return Section("comparison", "Scenarios compared" if several else "Results", intro, figures, grids)


def versus_section(case: Case, results: Sequence[Result]) -> Section | None:
    """Return the section that sets a second series of scenarios beside the first, if there is one."""
    second = [result for result in results if result.variant]
    if not second:
        return None
    first = [result for result in results if not result.variant]
    rows = []
    for name, metric in shown_metrics(case, results).items():
        if metric.headline or name == "generalised_cost":
            for series, label in ((first, "as given"), (second, f"with {second[0].variant}")):
                (row,) = _metrics_grid(case, {name: metric}, series, results).rows
                rows.append([Cell(row[0].text, label), *row[1:]])
    intro = "Every scenario solved again. Each series is measured against its own first scenario."
    return Section("versus", f"With {second[0].variant}", intro, grids=[Grid(["", *map(name_of, first)], rows)])


def _bars(name: str, metric: Metric, case: Case, results: Sequence[Result]) -> Figure:
    values = [result.metrics.get(name) for result in results]
    unit = unit_of(metric, case.currency)
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": values,
        "y": [plain(name_of(result)) for result in results],
        "text": [number(value, unit) for value in values],
        "textposition": "auto",
        "hoverinfo": "y+text",
        "marker": {"color": [colour(position) for position in range(len(results))]},
    }
    layout = {
        "height": 30 + 32 * len(results),
        "margin": {"t": 4, "b": 4, "l": 4, "r": 8},
        "xaxis": {"visible": False},
        "yaxis": {"autorange": "reversed", "type": "category", "automargin": True, "ticksuffix": " "},
    }
    return Figure(f"{metric.label}, {unit}" if unit else metric.label, [bars], layout, "half")


def _metrics_grid(
    case: Case, metrics: Mapping[str, Metric], shown: Sequence[Result], results: Sequence[Result]
) -> Grid:
    rows = []
    for name, metric in metrics.items():
        unit = unit_of(metric, case.currency)
        row = [Cell(f"{metric.label}, {unit}" if unit not in ("", "%") else metric.label, metric.meaning)]
        for result in shown:
            value, before = (each.metrics.get(name, math.nan) for each in (result, baseline_of(result, results)))
            row.append(Cell(number(value, unit), *change(value, before, metric)))
        rows.append(row)
    return Grid(["", *map(name_of, shown)], rows)


def _settings_grid(case: Case, results: Sequence[Result]) -> list[Grid]:
    declared = case.formulation.Parameters.model_fields
    rows = []
    for result in results[1:]:
        changed = [name for name in declared if result.parameters.get(name) != results[0].parameters.get(name)]
        rows += [
            [
                Cell(name_of(result) if name == changed[0] else ""),
                Cell(name, declared[name].description or ""),
                *(Cell(setting(each.parameters.get(name))) for each in (result, results[0])),
            ]
            for name in changed
        ]
    header = ["", "Parameter", "Value", f"In {name_of(results[0])}"]
    return [Grid(header, rows, "How the scenarios differ", words=True)] if rows else []


def convergence_section(case: Case, results: Sequence[Result]) -> Section:
    """Return the appendix on solvers, checks and settings."""
    lines = [
        {
            "y": result.convergence,
            "name": plain(name_of(result)),
            "mode": "lines",
            "line": {"color": colour(position)},
        }
        for position, result in enumerate(results)
        if len(result.convergence) > 1
    ]
    layout = {
        "showlegend": True,
        "xaxis": {"title": {"text": "Step"}},
        "yaxis": {
            "type": "log",
            "exponentformat": "power",
            "title": {"text": "Solver's error"},
        },
    }
    rows = [
        [
            Cell(name_of(result)),
            Cell(result.optimality, "edited model" if result.edited else ""),
            Cell(result.solver, f"{result.seconds:.1f} s"),
            Cell("\n".join(map(str, result.checks))),
        ]
        for result in results
    ]
    intro = (
        "Each answer was checked apart from the solver that found it. "
        "The checks say that the model was solved, not that its inputs describe the city."
    )
    figures = [Figure("Convergence", lines, layout)] if lines else []
    grid = Grid(["", "Answer", "Solver", "Checks"], rows, words=True)
    return Section(
        "convergence",
        "Appendix: solvers, checks and settings",
        intro,
        figures,
        [grid, *_settings_grid(case, [each for each in results if not each.variant] or results)],
    )
