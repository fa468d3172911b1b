"""Parts of the report, as the first release offered them."""

from collections.abc import Sequence

from parkopt.cases.case import Case
from parkopt.report.maps.section import map_of
from parkopt.report.parts import Section
from parkopt.report.proposal import proposals
from parkopt.report.render import Contents, whole_page
from parkopt.report.study import Study
from parkopt.results.result import Result


def findings(case: Case, results: Sequence[Result]) -> list[tuple[str, str]]:
    """Return the name of each proposal, with its effects in words."""
    return [(each.title, " ".join(text for text, _ in each.effects)) for each in proposals(Study(case, results))]


def map_section(case: Case, results: Sequence[Result]) -> Section | None:
    """Return the map of these results."""
    return map_of(Study(case, results))


def render_page(case: Case, sections: list[Section], findings: list[tuple[str, str]], notes: list[str]) -> str:
    """Return a page of these sections. Each finding is a heading with a sentence, and goes above the notes."""
    return whole_page(case, Contents(sections, [*(f"{name}: {text}" for name, text in findings), *notes]))
