"""What a report rests on: the case's record of its sources, and how well it was fitted."""

from collections.abc import Sequence

from parkopt.cases.case import Case
from parkopt.cases.settings import Source
from parkopt.report.parts import Cell, Grid, Section
from parkopt.report.study import Study

_BASES = ("measured", "assumed", "invented")
_IGNORED_UNFOLDED = 8


def _sources(study: Study) -> list[Source]:
    sources = list(dict.fromkeys(source for result in study.results for source in study.case_of(result).sources))
    return [*sources, *study.report.assumptions(study)]


def demand_warning(case: Case) -> str:
    """Return a warning if the case's record of sources calls its demand invented, or else ""."""
    if any(source.basis == "invented" and "demand" in source.what.casefold() for source in case.sources):
        return "The demand is invented. These figures show how the model works, and say nothing about a real place."
    return ""


def credits_of(sources: Sequence[Source]) -> str:
    """Return the credit that the sources ask for, each once."""
    return "; ".join(dict.fromkeys(source.credit.rstrip(".") for source in sources if source.credit))


def period_of(study: Study) -> str:
    """Return the time that the totals cover, in words; or "" if that is unknown."""
    parameters = study.baseline.parameters
    hours = parameters.get("period_h") or parameters.get("horizon_min", 0) / 60
    return study.case.period or (f"a period of {hours:g} hour{'s' * (hours != 1)}" if hours else "")


def basis_section(study: Study) -> Section:
    """Return the section on the inputs, the assumptions and what an import left out."""
    sources = sorted(_sources(study), key=lambda source: _BASES.index(source.basis))
    intro = [f"The totals cover {period}."] if (period := period_of(study)) else []
    if not study.case.sources:
        intro.append("The case does not record where its inputs come from; list them as [[sources]] in case.toml.")
    if credit := credits_of(sources):
        intro.append(f"Data: {credit}.")
    rows = [
        [Cell(each.what), Cell(each.basis.capitalize(), strong=each.basis == "invented"), Cell(each.detail)]
        for each in sources
    ]
    grids = [Grid(["Input", "It is", "Detail"], rows, words=True, whole=True)] if rows else []
    if ignored := dict.fromkeys(entry for result in study.results for entry in study.case_of(result).ignored):
        rows = [[Cell(what), Cell(f"{count:,}"), Cell(why)] for what, why, count in ignored]
        caption = f"What the import left out ({len(rows):,} {'entry' if len(rows) == 1 else 'entries'})"
        folded = len(rows) > _IGNORED_UNFOLDED
        grids.append(Grid(["In the files", "Count", "Why"], rows, caption, words=True, whole=True, folded=folded))
    return Section("basis", "What this rests on", " ".join(intro), grids=grids)
