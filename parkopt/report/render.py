"""Results into sections, and sections into one page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup
from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

from parkopt.cases.case import Case
from parkopt.report import basis, charts, overview, proposal, sheets
from parkopt.report.maps.section import map_of
from parkopt.report.parts import Section, name_of
from parkopt.report.study import Study
from parkopt.results.result import Result

PAGE = Path(__file__).parent / "page"
SCRIPTS = ("map_drawing.js", "map_gestures.js", "map_search.js", "map.js", "figures.js")


@dataclass
class Contents:
    """What a page shows. The `first` section stands beside the opening: the map, or a fit's verdict."""

    sections: list[Section]
    notes: list[str]
    opening: proposal.Opening | None = None
    first: Section | None = None


def render_report(case: Case, results: Sequence[Result], cases: Mapping[str, Case] | None = None) -> str:
    """Return the report as one HTML page. `cases` has by scenario the inputs of results that are not of `case`."""
    return whole_page(case, contents_of(case, results, cases))


def contents_of(
    case: Case, results: Sequence[Result], cases: Mapping[str, Case] | None = None, *, is_brief: bool = False
) -> Contents:
    """Return what the report on these results shows. A brief one has no charts and no appendix."""
    given = [result for result in results if not result.variant] or list(results)
    study = Study(case, given, cases)
    opening = proposal.opening(study)
    first = map_of(study)
    sections = [sheets.rates_section(study), *study.report.sections(study), basis.basis_section(study)]
    fit = None if is_brief else study.report.fit(study)
    if fit and len(results) == 1 and study.report.is_as_fitted(study.baseline):  # it proposes nothing
        sections.insert(0, first)
        first = fit
        opening = replace(opening, proposals=[], footnote="")
    else:
        sections.append(fit)
    if not is_brief:
        sections += [
            overview.comparison_section(case, given),
            *study.report.details(study),
            *(charts.chart_section(case, given, chart) for chart in case.formulation.CHARTS),
            overview.versus_section(case, results),
            overview.convergence_section(case, results),
        ]
    return Contents([each for each in sections if each], [*case.warnings, *_notes(results)], opening, first)


def _notes(results: Sequence[Result]) -> list[str]:
    """Return each note once, with the scenarios that it is about unless those are all."""
    scenarios_of: dict[str, list[str]] = {}
    for result in results:
        for note in result.notes:
            scenarios_of.setdefault(note, []).append(name_of(result))
    return [
        note if len(names) == len(results) else f"{', '.join(names)}: {note}" for note, names in scenarios_of.items()
    ]


def whole_page(case: Case, contents: Contents, *, is_map_alone: bool = False) -> str:
    """Return one HTML page that needs no other file."""
    from parkopt import __version__

    return (
        templates()
        .get_template("page.html")
        .render(
            case=case,
            contents=contents,
            version=__version__,
            is_map_alone=is_map_alone,
            plotly=Markup("" if is_map_alone else get_plotlyjs()),
            scripts=SCRIPTS,
            asset=lambda name: Markup((PAGE / name).read_text(encoding="utf-8")),
        )
    )


@cache
def templates(*folders: Path) -> Environment:
    """Return the report's templates, with those of further folders. They escape all text."""
    environment = Environment(
        loader=FileSystemLoader([PAGE, *folders]), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    # Plotly's encoder escapes <, > and /, so no text can close the script element.
    environment.filters["json"] = lambda data: Markup(to_json_plotly(data, engine="json"))
    return environment
