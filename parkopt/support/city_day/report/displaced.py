"""Where the cars go that a proposal displaces."""

import pandas as pd

from parkopt.report.parts import Cell, Grid, Section, listed, name_of
from parkopt.report.study import Study
from parkopt.results.result import Result

_PLACES = {
    "same_zone": "to other lots in the same zone",
    "other_zones": "to other zones",
    "free_streets": "to free streets",
    "garages": "to garages",
    "away": "away",
}
_HEADER = ["From", "Cars", "Same zone", "Other zones", "Free streets", "Garages", "Away"]
_ZONES_LISTED = 12
_LEAST_CARS = 0.5


def _displaced(study: Study, result: Result) -> pd.DataFrame:
    """Return the cars by zone and place, beyond those that the baseline displaces from the usual day."""
    if "displaced" not in result.tables:
        return pd.DataFrame(columns=list(_PLACES), dtype=float)
    cars = result.tables["displaced"].set_index("zone")[list(_PLACES)]
    if result is not study.baseline and "displaced" in study.baseline.tables:
        before = study.baseline.tables["displaced"].set_index("zone")[list(_PLACES)]
        cars = (cars - before.reindex(cars.index, fill_value=0.0)).clip(lower=0.0)
    return cars


def displacement_in_words(study: Study, result: Result) -> str:
    """Return one sentence on all the displaced cars, or "" if there are none."""
    cars = _displaced(study, result).sum().sort_values(ascending=False)
    if cars.sum() < _LEAST_CARS:
        return ""
    shares = cars / cars.sum()
    places = [f"{share:.0%} {_PLACES[place]}" for place, share in shares.items() if share >= 0.005]
    return f"Of the {cars.sum():,.0f} cars that leave their usual lot, {listed(places).replace('%', '% go', 1)}."


def displaced_section(study: Study) -> Section | None:
    """Return the section on where each proposal's displaced cars go, or None if there are none."""
    grids = []
    for result in study.proposals:
        cars = _displaced(study, result)
        cars.insert(0, "cars", cars.sum(axis=1))
        shown = cars[cars["cars"] >= _LEAST_CARS].nlargest(_ZONES_LISTED, "cars")
        rows = [[Cell(str(zone)), *(Cell(f"{each:,.0f}") for each in row)] for zone, row in shown.iterrows()]
        if len(rows) > 1:
            rows.append([Cell("All zones", strong=True), *(Cell(f"{each:,.0f}") for each in cars.sum())])
        if rows:
            grids.append(Grid(_HEADER, rows, f"{name_of(result)}: cars a day", whole=True))
    intro = (
        "These cars no longer park in the lot that they usually choose. "
        "Those that go away travel in another way, at another time, to another place, or not at all."
    )
    return Section("displaced", "Where the displaced cars go", intro, grids=grids) if grids else None
