"""Sections into one page."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup
from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

from parkopt.cases.case import Case
from parkopt.report import basis, charts, displaced, network, overview, proposal, sheets
from parkopt.report.maps.section import map_of
from parkopt.report.parts import Section, name_of
from parkopt.report.study import Study
from parkopt.results.result import Result

_PAGE = Path(__file__).parent / "page"


def render_report(case: Case, results: Sequence[Result], cases: Mapping[str, Case] | None = None) -> str:
    given = [result for result in results if not result.variant] or list(results)
    study = Study(case, given, cases)
    opening = proposal.opening(study)
    sections = [
        map_of(study),
        sheets.rates_section(study),
        sheets.faces_section(study),
        displaced.displaced_section(study),
        basis.basis_section(study),
        basis.fit_section(study),
        overview.comparison_section(case, given),
        network.fees_section(case, given),
        network.diversions_section(study),
        network.costs_section(case, given),
        network.gains_section(case, given),
        *(charts.chart_section(case, given, chart) for chart in case.formulation.CHARTS),
        overview.versus_section(case, results),
        overview.convergence_section(case, results),
    ]
    is_today = study.baseline.parameters.get("policy") == "posted" and not study.baseline.changes
    if len(results) == 1 and is_today and (fit := basis.fit_section(study)):
        sections = [fit, *(each for each in sections if each and each.anchor != fit.anchor)]
        opening = replace(opening, proposals=[], footnote="")  # a fit proposes nothing, and opens with its verdict
    scenarios_of: dict[str, list[str]] = {}
    for result in results:
        for note in result.notes:
            scenarios_of.setdefault(note, []).append(name_of(result))
    notes = [
        note if len(names) == len(results) else f"{', '.join(names)}: {note}" for note, names in scenarios_of.items()
    ]
    return render_page(
        case,
        [section for section in sections if section],
        [],
        [*case.warnings, *notes],
        opening,
    )


def render_page(
    case: Case,
    sections: list[Section],
    findings: list[tuple[str, str]],
    notes: list[str],
    opening: proposal.Opening | None = None,
) -> str:
    from parkopt import __version__

    environment = Environment(
        loader=FileSystemLoader(_PAGE), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    # Plotly's encoder escapes <, > and /, so no text can close the script element.
    environment.filters["json"] = lambda data: Markup(to_json_plotly(data, engine="json"))
    return environment.get_template("page.html").render(
        case=case,
        sections=sections,
        findings=findings,
        opening=opening,
        notes=notes,
        version=__version__,
        plotly=Markup(get_plotlyjs()),
        asset=lambda name: Markup((_PAGE / name).read_text(encoding="utf-8")),
    )
