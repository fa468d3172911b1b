"""What a report rests on: the case's record of its sources, and how well it was fitted."""

from collections.abc import Sequence

import pandas as pd

from parkopt.cases.case import Case
from parkopt.cases.settings import Source
from parkopt.report.assumptions import assumptions_of
from parkopt.report.parts import Cell, Figure, Grid, Section, colour, listed, with_minus
from parkopt.report.reasons import emptied_zones
from parkopt.report.study import Study

_BASES = ("measured", "assumed", "invented")
_ZONES_DRAWN = 24
_IGNORED_UNFOLDED = 8


def _sources(study: Study) -> list[Source]:
    sources = list(dict.fromkeys(source for result in study.results for source in study.case_of(result).sources))
    return [*sources, *assumptions_of(study)]


def demand_warning(case: Case) -> str:
    if any(source.basis == "invented" and "demand" in source.what.casefold() for source in case.sources):
        return "The demand is invented. These figures show how the model works, and say nothing about a real place."
    return ""


def credits_of(sources: Sequence[Source]) -> str:
    return "; ".join(dict.fromkeys(source.credit.rstrip(".") for source in sources if source.credit))


def period_of(study: Study) -> str:
    parameters = study.baseline.parameters
    hours = parameters.get("period_h") or parameters.get("horizon_min", 0) / 60
    return study.case.period or (f"a period of {hours:g} hour{'s' * (hours != 1)}" if hours else "")


def basis_section(study: Study) -> Section:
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


def fit_section(study: Study) -> Section | None:
    """Draw the fitted day against the counts. A result from before the column `fitted` has it only if it is today."""
    zones = study.baseline.tables.get("zones", pd.DataFrame())
    if "fitted" not in zones and study.baseline.parameters.get("policy") == "posted" and not study.baseline.changes:
        zones = zones.rename(columns={"modelled": "fitted"})
    if not {"observed", "fitted"} <= set(zones) or zones["observed"].isna().all():
        return None
    layout = {
        "height": 240,
        "showlegend": True,
        "yaxis": {"tickformat": ".0%", "range": [0, 1.03]},
        "xaxis": {"type": "category", "nticks": 7},
    }
    figures = [
        Figure(
            zone,
            [
                {
                    "x": rows["start"].tolist(),
                    "y": rows["fitted"].tolist(),
                    "name": "Modelled",
                    "mode": "lines",
                    "line": {"color": colour(1)},
                },
                {
                    "x": rows["start"].tolist(),
                    "y": rows["observed"].tolist(),
                    "name": "Counted",
                    "mode": "markers",
                    "marker": {"color": colour(9), "size": 7},
                },
            ],
            layout,
            "half",
        )
        for zone, rows in zones.groupby("zone", sort=False)
        if rows["observed"].notna().any()
    ]
    from parkopt.support.city_day.findings import figures_of, fit_in_words

    intro = fit_in_words(figures_of(study.case.tables))
    if borrowed := int(study.baseline.tables["parking"]["borrowed"].sum()):
        intro.insert(-1, f"The map marks the {borrowed:,} lots that have no counts and borrow from their neighbours.")
    if emptied := emptied_zones(study.baseline):
        intro.append(
            f"The counts of {listed(emptied)} drop when the meters stop, which suggests they see only paid cars."
        )
    if len(figures) > _ZONES_DRAWN:
        intro.append(f"The first {_ZONES_DRAWN} of the {len(figures)} zones are drawn; zones.csv has all.")
    text = with_minus(" ".join(intro))
    return Section("fit", "The model against the counts", text, figures[:_ZONES_DRAWN], _quality(study.case))


def _quality(case: Case) -> list[Grid]:
    """Return the table of what was wrong with each lot's counts, the largest finding first."""
    if "fit_quality" not in case.tables:
        return []
    found = case.tables["fit_quality"].sort_values("readings", ascending=False, kind="stable")
    rows = [
        [
            Cell(row.lot_id),
            Cell(row.finding.capitalize()),
            Cell(f"{row.readings:,.0f}"),
            Cell(row.treatment.capitalize()),
        ]
        for row in found.itertuples()
    ]
    caption = f"Flaws in the counts of {found['lot_id'].nunique():,} lots"
    return [Grid(["Lot", "Found", "Readings", "What was done"], rows, caption, words=True, whole=True)]
