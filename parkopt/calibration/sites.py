"""The column that names the site, where its heading does not say so."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from parkopt.calibration.layout import Layout
from parkopt.calibration.observations import duplicate_rows
from parkopt.tables import cells
from parkopt.tables.stacked import Stacked
from parkopt.tables.values import Labels

_MOST_SITES = 200_000
_MOST_COLUMNS_TRIED = 12
_MOST_KINDS = 8
_CARS = re.compile(r"c|(passenger |private )?cars?|autos?|pkw|voitures?|coches?", re.IGNORECASE)
_USUAL_DUPLICATE_SHARE = 0.05  # of the rows; clocks that go back, and corrections, repeat a time now and then


def take_listed_sites(layout: Layout, spaces: Mapping[str, float]) -> None:
    """Take as `site` the column with most cells among the listed ids. A heading that says site goes first."""
    if layout.has("site"):
        return
    named = layout.candidates("site")
    for positions, least in ((named, 0), (layout.spare(), 0.2 if named else 0)):
        listed = {
            position: np.mean([cells.parse_id(text) in spaces for text in layout.table.sample[position]] or [False])
            for position in positions
        }
        if listed and max(listed.values()) > least:
            layout.positions["site"] = max(listed, key=listed.__getitem__)
            return
    layout.take("site")


def keep_cars(layout: Layout) -> None:
    """Read only the rows of cars, if each kind of vehicle has rows of its own."""
    sample = layout.table.sample
    keys = [layout.positions[name] for name in ("site", "date", "time") if layout.has(name)]
    if isinstance(layout.table, Stacked):
        return
    duplicate_share = sample.duplicated(keys).mean()
    if duplicate_share <= _USUAL_DUPLICATE_SHARE:
        return
    for position in layout.spare():
        kinds = layout.sample(position)
        cars = [kind for kind in kinds if _CARS.fullmatch(kind)]
        is_of_kinds = len(kinds) <= _MOST_KINDS and (
            len("".join(cars)) > 1 or "type" in layout.table.headings[position].casefold()
        )
        if len(cars) == 1 and is_of_kinds and sample.duplicated([*keys, position]).mean() < duplicate_share / 2:
            layout.table.keep_only(position, cars[0])
            return


def separate_sites(layout: Layout, readings: pd.DataFrame, *, search: bool) -> pd.Categorical:
    """Return the readings' sites or, where they pool several car parks, a column that tells these apart."""
    sites = readings["site"].array
    time = readings["time"].to_numpy()
    capacity = readings["capacity"].to_numpy()
    duplicate_share = duplicate_rows(time, sites.codes).mean()
    mixed = not layout.has("site") and readings["capacity"].nunique() > 1
    if duplicate_share <= _USUAL_DUPLICATE_SHARE and not mixed:
        return sites
    spare = [each for each in layout.spare() if search and len(layout.sample(each)) and each not in layout.table.secret]
    tried = {position: Labels(_MOST_SITES) for position in spare[:_MOST_COLUMNS_TRIED]}
    parts = (
        layout.table.read({str(position): (position, labels) for position, labels in tried.items()}) if tried else {}
    )
    columns = {position: labels.of(parts.pop(str(position))) for position, labels in tried.items()}
    for position, column in sorted(columns.items(), key=lambda each: len(each[1].categories)):
        if column.isna().any() or not 1 < len(column.categories) <= len(readings) / 2:
            continue
        if duplicate_share > _USUAL_DUPLICATE_SHARE:
            separates = duplicate_rows(time, column.codes).mean() <= duplicate_share * _USUAL_DUPLICATE_SHARE
        else:
            separates = _side_by_side(column, time, capacity)
        if separates:
            layout.positions["site"] = position
            return column
    if (
        duplicate_share > _USUAL_DUPLICATE_SHARE
        and duplicate_share - duplicate_rows(readings["occupied"].to_numpy(), time, sites.codes).mean()
        > _USUAL_DUPLICATE_SHARE
    ):
        layout.table.note(
            f"Warning: {layout.table.name}: {duplicate_share:.0%} of the readings have the site and time of another; "
            "if they are of several sites, name their column with --column site=HEADING, or choose rows with --where."
        )
    return sites


def _side_by_side(column: pd.Categorical, time: np.ndarray, capacity: np.ndarray) -> bool:
    """Return whether each label has a capacity of its own, and they were counted on the same days."""
    by_label = pd.DataFrame({"day": time.astype("datetime64[D]"), "capacity": capacity}).groupby(column.codes)
    days = by_label["day"].nunique().sum()
    return bool(
        (by_label["capacity"].nunique() == 1).all() and days > 1.5 * len(np.unique(time.astype("datetime64[D]")))
    )
