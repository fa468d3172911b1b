"""Counts of parked cars, as cities publish them."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from parkopt.calibration import headings
from parkopt.calibration.cars import MEASURES, cars_and_spaces
from parkopt.calibration.layout import EVERY_COLUMN, Layout
from parkopt.calibration.observations import bad_readings, usable_rows
from parkopt.calibration.sites import separate_sites, take_listed_sites
from parkopt.calibration.times import local_clock
from parkopt.calibration.wide import Stacked
from parkopt.cases import cells
from parkopt.errors import InputError

COUNTS_NEED = "Counts need time, capacity, and occupied, free or share"


def read_counts(
    path: Path,
    notes: list[str],
    *,
    columns: Mapping[str, str] | None = None,
    time_zone: str | None = None,
    spaces: Mapping[str, float] | None = None,
    day_first: bool | None = None,
) -> tuple[pd.DataFrame, dict[str, int]]:
    """The usable readings (site, local time, capacity, occupied), and the number of rows dropped for each cause.

    `columns` maps our names to the file's headings. `spaces` has the capacity by site, and other sites are dropped.
    `occupied` is in cars, and may exceed the capacity. Whatever was guessed is added to `notes`.
    """
    return counts_of(Layout(path, notes, columns, spaces or ()), time_zone, spaces, day_first)


def counts_of(
    layout: Layout, time_zone: str | None, spaces: Mapping[str, float] | None, day_first: bool | None
) -> tuple[pd.DataFrame, dict[str, int]]:
    _stack_sites(layout, spaces or {})
    apart = _take_time(layout)
    _take_counts(layout, spaces)
    layout.read(clocks=["time"] if apart else [])
    time, offset = _times(layout, apart, time_zone, day_first)
    if layout.has("site"):
        sites = layout.labels("site")
    else:
        sites = pd.Categorical.from_codes(np.zeros(len(time), np.int8), list(spaces or ["site"]))
    unusable = {"more cells than headings": layout.table.overlong}
    if "" in sites.categories and len(sites.categories) == 1:
        sites = sites.rename_categories(["site"])
    unusable["no site"] = sites.isin([""])
    listed = None
    if spaces is not None:
        listed = _listed_spaces(layout, sites, spaces)
        unusable["site not in the list"] = np.isnan(listed)
    occupied, capacity = cars_and_spaces(layout, listed)
    table = pd.DataFrame({"site": sites, "time": time, "capacity": capacity, "occupied": occupied}, copy=False)
    del time, capacity, occupied, listed
    table["site"] = separate_sites(layout, table, search=spaces is None and "site" not in layout.stated)
    status = layout.labels("status") if layout.has("status") else None
    kept, dropped = usable_rows(unusable | bad_readings(table, status, offset))
    # A column at a time, so that the table is never in memory twice.
    readings = pd.DataFrame({name: table.pop(name).array[kept] for name in list(table)}, copy=False)
    layout.report(len(readings), dropped)
    sites = readings["site"].array
    present = sites.categories[np.bincount(sites.codes, minlength=len(sites.categories)) > 0]
    readings["site"] = sites.set_categories(present.sort_values())
    return readings, dropped


def _stack_sites(layout: Layout, spaces: Mapping[str, float]) -> None:
    """Where listed sites head columns of their own, all the columns of numbers are sites."""
    stated = [name for name in MEASURES if layout.stated.get(name) == EVERY_COLUMN]
    listed = [each for each in layout.spare() if cells.parse_id(layout.table.headings[each]) in spaces]
    if layout.has("site", *MEASURES) or not listed:
        return
    timing = [each for name in ("time", "date", "year", "month", "day", "minute") for each in layout.candidates(name)]
    others = [each for each in layout.spare() if each not in timing and layout.table.headings[each]]
    sites = sorted(
        {
            *listed,
            *(
                each
                for each in others
                if layout.fits(each, "occupied")
                and not layout.has_written_dates(each)
                and not layout.has_written_clocks(each)
            ),
        }
    )
    measure, width = (stated or ["occupied"])[0], len(layout.table.headings)
    layout.table = Stacked(layout.table, sites, measure)
    layout.positions |= {"site": width, measure: width + 1}
    if not stated:
        layout.table.note(
            f"{layout.table.name}: {len(sites):,} columns were read as the occupancy of a site each; "
            f"if they count free spaces, pass --column 'free={EVERY_COLUMN}'."
        )


def _take_time(layout: Layout) -> bool:
    """Whether the date stands apart from the time of day."""
    if "date" in layout.stated and not layout.has("time"):
        clocks = [position for position in layout.candidates("time") if not layout.has_dates(position)]
        layout.positions["time"] = clocks[0] if clocks else layout.positions.pop("date")
    layout.take("time")
    if not layout.has("time"):
        layout.take("date")
        if not layout.has("date") and (found := [each for each in layout.spare() if layout.has_written_dates(each)]):
            layout.positions["date"] = found[0]
        if not layout.has("date"):
            raise layout.refusal("time", "time", COUNTS_NEED)
        clocks = [each for each in layout.spare() if layout.has_written_clocks(each)]
        layout.positions["time"] = clocks[0] if clocks else layout.positions.pop("date")
    if "date" not in layout.stated and layout.has_dates(layout.positions["time"]):
        return False
    layout.take("date")
    if not layout.has("date") and all(layout.has(name) or layout.candidates(name) for name in ("year", "month", "day")):
        layout.take("year", "month", "day")
    elif not layout.has("date") and (found := [each for each in layout.spare() if layout.has_written_dates(each)]):
        layout.positions["date"] = found[0]
    if layout.has("date", "year"):
        layout.take("minute")
    elif layout.fits(layout.positions["time"], "time"):
        raise layout.refusal("date", "date", f'"{layout.heading("time")}" has only the time of day')
    return layout.has("date", "year")


def _take_measures(layout: Layout) -> None:
    """Counts go before shares, and a heading that we know goes before one that only has a telling word."""
    found = {name: layout.table.headings[each[0]] for name in MEASURES if (each := layout.candidates(name))}
    known = [name for name in ("occupied", "free") if headings.is_whole(found.get(name, ""), name)]
    layout.take(*(known or list(found)[:1]))
    if headings.key(found.get("occupied", "")) in headings.VAGUE:
        layout.take("free")  # it shows whether those are cars or percent
    for position in layout.spare():
        if (
            not layout.has(*MEASURES)
            and headings.may_count_cars(layout.table.headings[position])
            and layout.fits(position, "occupied")
        ):
            layout.positions["occupied"] = position


def _take_counts(layout: Layout, spaces: Mapping[str, float] | None) -> None:
    if not layout.has(*MEASURES):
        _take_measures(layout)
    layout.take("capacity", "status")
    if not layout.has(*MEASURES):
        raise layout.refusal("occupied", "occupied", COUNTS_NEED)
    if not layout.has("capacity") and spaces is None:
        layout.take("occupied", "free")
        if not (layout.has("occupied") and layout.has("free")):
            raise layout.refusal("capacity", "capacity", COUNTS_NEED)
    if spaces is None:
        layout.take("site")
        return
    take_listed_sites(layout, spaces)
    if not layout.has("site") and len(spaces) != 1:
        raise layout.refusal("site", "site", f"No column has the ids of the list of lots, such as {_some(spaces)}")


def _times(layout: Layout, apart: bool, time_zone: str | None, day_first: bool | None) -> tuple[np.ndarray, np.ndarray]:
    """Local clock times, and the offsets that tell apart the hour that comes twice when clocks go back."""
    [times] = layout.times({"time": "date" if apart and layout.has("date") else None}, day_first)
    known = ~np.isnat(times.clock)
    bare = not apart and not any(":" in text for text in layout.sample(layout.positions["time"]))
    if bare and known.any() and (times.clock == times.clock.astype("datetime64[D]"))[known].all():
        cell = layout.table.cell(layout.positions["time"], int(known.argmax()))
        raise InputError(
            f"{cell} has no time of day; name the column that has with --column time=HEADING. "
            f"The headings are {layout.table.quoted_headings()}"
        )
    headed_utc = bool({"utc", "gmt"} & set(headings.words(layout.heading("time")).split()))
    return local_clock(times, time_zone, layout.table.notes, headed_utc=headed_utc), times.offset


def _listed_spaces(layout: Layout, sites: pd.Categorical, spaces: Mapping[str, float]) -> np.ndarray:
    strangers = [site for site in sites.categories if site not in spaces]
    if len(strangers) == len(sites.categories):
        raise InputError(
            f"{layout.table.name}: none of its sites ({_some(strangers)}) is in the list of lots ({_some(spaces)}); "
            "use the same ids in both, or name another column with --column site=HEADING"
        )
    if strangers := [site for site in strangers if site]:
        layout.table.note(
            f"{layout.table.name}: {len(strangers):,} sites are not in the list of lots, and were left out: "
            f"{_some(strangers)}."
        )
    # A listed site of unknown size has no spaces, and so no readings unless the file has its capacity.
    return np.array([np.nan_to_num(spaces[site]) if site in spaces else np.nan for site in sites.categories], float)[
        sites.codes
    ]


def _some(ids: Mapping[str, float] | list[str]) -> str:
    return ", ".join(f'"{each}"' for each in list(ids)[:4]) + (", ..." if len(ids) > 4 else "")
