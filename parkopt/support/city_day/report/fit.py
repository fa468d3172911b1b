"""The fitted day beside the counts, with the verdict on both."""

import pandas as pd

from parkopt.cases.case import Case
from parkopt.report.parts import Cell, Figure, Grid, Section, colour, listed, with_minus
from parkopt.report.study import Study
from parkopt.support.city_day.findings import figures_of, fit_in_words, verdict_on_fit
from parkopt.support.city_day.report.reasons import emptied_zones

_ZONES_DRAWN = 24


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
    found = figures_of(study.case.tables)
    verdict = verdict_on_fit(found)
    intro = fit_in_words(found)[len(verdict) :]
    if borrowed := int(study.baseline.tables["parking"]["borrowed"].sum()):
        intro.insert(-1, f"The map marks the {borrowed:,} lots that have no counts and borrow from their neighbours.")
    if emptied := emptied_zones(study.baseline):
        intro.append(
            f"The counts of {listed(emptied)} drop when the meters stop, which suggests they see only paid cars."
        )
    if len(figures) > _ZONES_DRAWN:
        intro.append(f"The first {_ZONES_DRAWN} of the {len(figures)} zones are drawn; zones.csv has all.")
    text = with_minus(" ".join(intro))
    title = "The model against the counts"
    return Section("fit", title, text, figures[:_ZONES_DRAWN], _quality(study.case), verdict=" ".join(verdict))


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
