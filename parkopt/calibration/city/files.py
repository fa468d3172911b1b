"""A city's counts and its list of lots, read together: each helps to find the other's columns and to fill its gaps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from parkopt.calibration import headings
from parkopt.calibration.city.lots import Lots, completed, listed_lots
from parkopt.calibration.fieldwork import Visits
from parkopt.calibration.layout import EVERY_COLUMN, Layout
from parkopt.calibration.observed import Observed, read_observed, read_visits
from parkopt.calibration.quality import DROPPED, Quality
from parkopt.errors import InputError
from parkopt.support.city_day.city import some_of
from parkopt.tables.cells import parse_id
from parkopt.tables.selections import Selection

_SAME_CAPACITY = 0.1  # the share by which two counts of a lot's spaces may differ
_NO_IDS = ("occupied", "free", "share", "capacity", "time", "date")


@dataclass
class CityFiles:
    """A city's lots with their counts.

    `readings` has `site`, `time`, `capacity` and `occupied`, for listed lots with spaces.
    """

    name: str  # of the counts
    lots: Lots
    readings: pd.DataFrame
    visits: Visits | None
    dropped: dict[str, int]
    quality: Quality

    def quality_figures(self) -> dict[str, int]:
        """Return the rows of fit.csv on which the verdict on the counts rests."""
        found = self.quality.table()
        is_dropped = (found["treatment"] == DROPPED) & (found["finding"] != "duplicate")
        return {
            "readings_used": len(self.readings),
            "readings_dropped": int(found["readings"][is_dropped].sum()),
            "readings_mended": int(found["readings"][found["treatment"] != DROPPED].sum()),
        }


def read_city_files(
    counts: Path | Sequence[Path],
    lots: Path,
    notes: list[str],
    selections: Mapping[str, Selection],
    *,
    crs: str | None = None,
    time_zone: str | None = None,
    day_first: bool | None = None,
) -> CityFiles:
    """Return the lots and their readings. `selections` has the user's options for "counts" and "lots"."""
    of_counts = selections["counts"]
    of_lots = selections["lots"]
    preview = Layout(counts, [], None)
    _move_options_to_lots(of_counts, of_lots, preview.table.headings)
    has_capacity = "capacity" in of_counts.columns or preview.offers("capacity")
    has_capacity |= preview.offers("occupied") and preview.offers("free")
    listed = listed_lots(lots, notes, crs, of_lots, _candidate_ids(preview), can_complete_spaces=has_capacity)
    layout = Layout(counts, notes, of_counts.columns, _spaces(listed), of_counts.where)
    observed = read_observed(layout, _spaces(listed), time_zone, day_first)
    capacity = _readings(observed, layout).groupby("site", observed=True)["capacity"].median()
    complete = completed(listed, capacity, notes)
    readings = _usable(_readings(observed, layout), complete, observed.dropped, layout)
    return CityFiles(layout.table.name, complete, readings, observed.visits, observed.dropped, layout.quality)


def _spaces(lots: Lots) -> dict[str, float]:
    return dict(zip(lots.parking["lot_id"], lots.parking["spaces"], strict=True))


def read_survey(
    path: Path, lots: Lots, notes: list[str], selection: Selection, time_zone: str | None, day_first: bool | None
) -> tuple[pd.DataFrame, dict[str, int]]:
    """Return further readings of the lots, and the number of rows dropped for each cause."""
    layout = Layout(path, notes, selection.columns, _spaces(lots), selection.where)
    observed = read_observed(layout, _spaces(lots), time_zone, day_first)
    return _usable(_readings(observed, layout), lots, observed.dropped, layout), observed.dropped


def read_stays(
    path: Path, lots: Lots, notes: list[str], selection: Selection, time_zone: str | None, day_first: bool | None
) -> Visits:
    """Return the stays in a table of sessions, bay states or plates."""
    layout = Layout(path, notes, selection.columns, (), selection.where)
    visits = read_visits(layout, _spaces(lots), time_zone, day_first)
    if visits is None:
        raise InputError(f"--stays {path.name}: it holds counts; stays need sessions, bay states or plates")
    notes += [f"{path.name}: {count:,} rows dropped: {cause}." for cause, count in visits.dropped.items()]
    return visits


def _readings(observed: Observed, layout: Layout) -> pd.DataFrame:
    if observed.readings is None:
        raise InputError(f"{layout.table.name}: sessions give counts only with each one's lot, start and end")
    return observed.readings


def _move_options_to_lots(of_counts: Selection, of_lots: Selection, counts_headings: list[str]) -> None:
    """Move to the lots each option that can only be theirs, and whose heading the counts do not have."""
    known = set(map(headings.key, counts_headings))
    for name, heading in list(of_counts.columns.items()):
        is_missing = heading != EVERY_COLUMN and headings.key(heading) not in known
        if is_missing and (name in ("lot_id", "spaces") or not Layout.knows(name)):
            of_lots.columns.setdefault(name, of_counts.columns.pop(name))
    for heading in [each for each in of_counts.where if headings.key(each) not in known]:
        of_lots.where.setdefault(heading, of_counts.where.pop(heading))


def _candidate_ids(layout: Layout) -> list[set[str]]:
    """Return the headings, and the cells at the top of each column that may hold the lots' ids."""
    others = {position for name in _NO_IDS for position in layout.candidates(name)}
    columns = [layout.sample(position) for position in layout.spare() if position not in others]
    is_wide = len(columns) > 2 and not layout.offers("site", "occupied", "free", "share")
    if is_wide:
        columns = [each for each in columns if not all(text[-1].isdigit() and text[0].isdigit() for text in each)]
    return [set(map(parse_id, each)) for each in [layout.table.headings, *map(list, columns)]]


def _usable(readings: pd.DataFrame, lots: Lots, dropped: dict[str, int], layout: Layout) -> pd.DataFrame:
    """Return the readings of lots that have spaces, as cars in the spaces of the list."""
    sites = readings["site"].array
    listed = lots.parking.set_index("lot_id")["spaces"].reindex(sites.categories)
    spaces = listed.to_numpy(dtype=float)[sites.codes]
    is_closed = ~(spaces > 0)
    if is_closed.any():
        layout.quality.add_rows(sites, is_closed, "lot without spaces")
        dropped["lot without spaces"] = int(is_closed.sum())
        readings = readings[~is_closed]
        spaces = spaces[~is_closed]
    if readings.empty:
        causes = "".join(f"; {count:,} rows dropped: {cause}" for cause, count in dropped.items())
        raise InputError(f"{layout.table.name}: nothing to fit{causes}")
    sites = readings["site"].array
    counted = readings.groupby("site", observed=False)["capacity"].median()
    differs = (counted - listed).abs() > np.maximum(_SAME_CAPACITY * listed, 1)
    if differs.any():
        is_scaled = differs.to_numpy()[sites.codes]
        above = int((readings["occupied"].to_numpy() > spaces)[is_scaled].sum())
        share = readings["occupied"] / readings["capacity"]
        readings = readings.assign(occupied=readings["occupied"].mask(is_scaled, share * spaces))
        layout.quality.add_rows(sites, is_scaled, "capacity differs from the list of lots", "taken as a share")
        first = differs.idxmax()
        layout.table.note(
            "Warning: the capacities of the counts and of the list of lots disagree for "
            f'{some_of(list(counted.index[differs]))} ("{first}": {counted[first]:,.0f} and {listed[first]:,.0f}), '
            f"where {above:,} readings are above the listed spaces. "
            "The share that was counted was applied to the listed spaces."
        )
    is_over = readings["occupied"].to_numpy() > spaces + 1e-9
    if is_over.any():
        layout.quality.add_rows(sites, is_over, "above the spaces", "taken as full")
        layout.table.note(f"{is_over.sum():,} readings above the spaces were taken as full.")
    return readings.assign(capacity=spaces)
