"""The kinds of driver that a fit assumes, since counts cannot tell them apart."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from parkopt.calibration.occupancy import SHAPE, USUAL_STAY_MIN
from parkopt.calibration.sessions import fit_stays
from parkopt.cases.schema import Column
from parkopt.cases.tables import read_checked
from parkopt.errors import InputError
from parkopt.support.city_day.schema import CLASSES, readable, table_or_empty
from parkopt.tables import clock
from parkopt.tables.selections import Selection

_MOST_USES = 4
_MOST_SHAPE = 50.0  # stays that are all alike have no finite shape

_CLASSES_FILE = replace(
    CLASSES,
    columns=(
        *(
            replace(column, aliases=("stay_id",) if column.name == "class_id" else (), required=True)
            if column.name in ("class_id", "mean_stay_min")
            else column
            for column in CLASSES.columns
        ),
        Column("share", "number", "", required=False, default=1.0, at_least=0),
        Column("arrives", "text", "", required=False),
    ),
    rules=(readable("classes", "arrives", clock.spans_of),),
)


def measured_classes(stays: pd.DataFrame, value_of_time: float, notes: list[str]) -> pd.DataFrame:
    """Return the same as `read_classes` from measured stays: a class for each use, unless the uses are many."""
    if stays["use"].nunique() > _MOST_USES:
        stays = stays.assign(use="all")
    fitted = fit_stays(stays, "class_id").astype({"class_id": str})
    fitted = fitted.assign(share=fitted["sessions"], stay_shape=fitted["stay_shape"].clip(upper=_MOST_SHAPE))
    notes.append(
        f"The stays are measured: {len(stays):,} of them, of {stays['minutes'].mean():.0f} minutes on average."
    )
    classes = fitted[["class_id", "mean_stay_min", "stay_shape", "share"]].round(3)
    return table_or_empty({"classes": classes.assign(value_of_time_per_h=value_of_time)}, _CLASSES_FILE)


def read_classes(
    path: Path | None,
    stay_min: float | None,
    value_of_time: float,
    notes: list[str],
    selection: Selection | None = None,
) -> pd.DataFrame:
    """Return the columns of classes.csv, with each class's `share` of arrivals and the hours when it `arrives`."""
    if path is None:
        one = {"class_id": "all", "mean_stay_min": stay_min or USUAL_STAY_MIN, "stay_shape": SHAPE}
        return table_or_empty({"classes": pd.DataFrame([one | {"value_of_time_per_h": value_of_time}])}, _CLASSES_FILE)
    if stay_min is not None:
        raise InputError(f"--stay-min: {path.name} gives the stays already; leave one of them out")
    columns = [
        replace(each, default=value_of_time) if each.name == "value_of_time_per_h" else each
        for each in _CLASSES_FILE.columns
    ]
    classes = read_checked(path, replace(_CLASSES_FILE, columns=tuple(columns)), notes, selection)
    totals = classes["class_id"][classes["class_id"].str.fullmatch("(grand )?total|sum", case=False)]
    if len(totals):
        raise InputError(f'{path.name}, class_id: "{totals.iloc[0]}" looks like a row of totals; delete or rename it')
    return classes


def shares_by_period(classes: pd.DataFrame, period_min: int, slots: np.ndarray) -> np.ndarray:
    """Return each class's share of the arrivals, with a row per class and a column per period from midnight on."""
    hours = [clock.coverage(clock.spans_of(text) or [(0, clock.DAY_MIN)], period_min) for text in classes["arrives"]]
    shares = classes["share"].to_numpy(dtype=float)[:, None] * hours
    empty = slots[shares[:, slots].sum(axis=0) == 0]
    if len(empty):
        raise InputError(f"--classes: no class arrives at {clock.label(empty[0] * period_min)}, when there are counts")
    return shares / shares.sum(axis=0).clip(min=1e-300)
