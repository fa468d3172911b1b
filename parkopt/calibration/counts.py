"""Counts of parked cars, as cities publish them."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from parkopt.calibration import headings
from parkopt.calibration.cars import MEASURES, cars_and_spaces
from parkopt.calibration.changes import STEP_MIN, held_until_next, is_log_of_changes
from parkopt.calibration.layout import EVERY_COLUMN, Layout, first_few
from parkopt.calibration.observations import bad_readings, unknown_statuses, usable_rows
from parkopt.calibration.quality import flawed_readings
from parkopt.calibration.sites import keep_cars, separate_sites, take_listed_sites
from parkopt.calibration.time_columns import COUNTS_NEED, read_times, take_time
from parkopt.calibration.wide_tables import columns_of_numbers, holds_columns_of_sites, stack_hours, stack_sites
from parkopt.errors import InputError
from parkopt.tables.stacked import Stacked

_NOT_LISTED = "site not in the list"


def read_counts(
    path: Path,
    notes: list[str],
    *,
    columns: Mapping[str, str] | None = None,
    time_zone: str | None = None,
    spaces: Mapping[str, float] | None = None,
    day_first: bool | None = None,
) -> tuple[pd.DataFrame, dict[str, int]]:
    """Return the usable readings (site, local time, capacity, occupied), and the rows dropped for each cause.

    `columns` maps our names to the file's headings. `spaces` has the capacity by site, and other sites are dropped.
    `occupied` is in cars, and may exceed the capacity. Whatever was guessed is added to `notes`.
    """
    return counts_of(Layout(path, notes, columns, spaces or ()), time_zone, spaces, day_first)


def counts_of(
    layout: Layout,
    time_zone: str | None,
    spaces: Mapping[str, float] | None,
    day_first: bool | None,
    *,
    needs_capacity: bool = True,
) -> tuple[pd.DataFrame, dict[str, int]]:
    """Return the same as `read_counts`. Without `needs_capacity`, a site's highest count may stand in for it."""
    if holds_columns_of_sites(layout, spaces or {}):
        stack_sites(layout, spaces or {})
    else:
        stack_hours(layout, "occupied")
    has_date_column = take_time(layout, time_zone)
    _take_counts(layout, spaces, needs_capacity)
    keep_cars(layout)
    layout.read(clocks=["time"] if has_date_column else [])
    table, unusable = _all_rows(layout, has_date_column, time_zone, spaces, day_first)
    readings, dropped = _drop_unusable(table, unusable, layout)
    layout.report(len(readings), dropped)
    has_blanks = isinstance(layout.table, Stacked) and dropped.get("no reading", 0) > len(readings) / 4
    if is_log_of_changes(readings, has_blanks=has_blanks):
        readings = held_until_next(readings)
        layout.table.note(
            f"{layout.table.name} records only changes. Each count was held until the next, "
            f"and averaged over {STEP_MIN} minutes."
        )
        if isinstance(layout.table, Stacked):  # where a blank cell says that nothing changed
            dropped.pop("no reading", None)
            layout.quality.forget("no reading")
    flawed = flawed_readings(readings, layout.table.notes, keep_empty=spaces is not None)
    readings, dropped_as_flawed = _drop_unusable(readings, flawed, layout)
    sites = readings["site"].array
    present = sites.categories[np.bincount(sites.codes, minlength=len(sites.categories)) > 0]
    readings["site"] = sites.set_categories(present.sort_values())
    return readings, dropped | dropped_as_flawed


def _all_rows(
    layout: Layout,
    has_date_column: bool,
    time_zone: str | None,
    spaces: Mapping[str, float] | None,
    day_first: bool | None,
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """Return every row as a reading, and by cause a mask of those that cannot be used."""
    time, offset = read_times(layout, has_date_column, time_zone, day_first)
    if layout.has("site"):
        sites = layout.labels("site")
    else:
        sites = pd.Categorical.from_codes(np.zeros(len(time), np.int8), list(spaces or ["site"]))
    if "" in sites.categories and len(sites.categories) == 1:
        sites = sites.rename_categories(["site"])
    unusable = {"more cells than headings": layout.table.overlong, "no site": sites.isin([""])}
    listed = None
    if spaces is not None:
        listed = _listed_spaces(layout, sites, spaces)
        unusable[_NOT_LISTED] = np.isnan(listed)
    occupied, capacity = cars_and_spaces(layout, listed, sites)
    table = pd.DataFrame({"site": sites, "time": time, "capacity": capacity, "occupied": occupied}, copy=False)
    del time, capacity, occupied, listed
    table["site"] = separate_sites(layout, table, search=spaces is None and "site" not in layout.stated)
    status = layout.labels("status") if layout.has("status") else None
    unknown = [] if status is None else unknown_statuses(status)
    if unknown:
        layout.table.note(
            f'Warning: rows with {first_few(unknown)} under "{layout.heading("status")}" were kept. '
            "If such a row is no reading, choose the others with --where."
        )
    return table, unusable | bad_readings(table, status, offset)


def _drop_unusable(
    table: pd.DataFrame, unusable: Mapping[str, np.ndarray], layout: Layout
) -> tuple[pd.DataFrame, dict[str, int]]:
    """Return the other rows and the number dropped by cause, and enter them in the table of quality."""
    kept, dropped = usable_rows(unusable)
    if not dropped:
        return table, dropped
    is_left = np.ones(len(table), bool)
    for cause in dropped:
        if cause != _NOT_LISTED:
            layout.quality.add_rows(table["site"].array, is_left & unusable[cause], cause)
        is_left &= ~unusable[cause]
    # A column at a time, so that the table is never in memory twice.
    return pd.DataFrame({name: table.pop(name).array[kept] for name in list(table)}, copy=False), dropped


def _take_measures(layout: Layout) -> None:
    """Choose the columns of cars: counts before shares, and a known heading before a mere keyword in one."""
    candidates = {name: layout.candidates(name) for name in MEASURES}
    found = {name: layout.table.headings[positions[0]] for name, positions in candidates.items() if positions}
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


def _take_counts(layout: Layout, spaces: Mapping[str, float] | None, needs_capacity: bool) -> None:
    if not layout.has(*MEASURES):
        _take_measures(layout)
    layout.take("capacity", "status")
    if spaces is None:
        layout.take("site")
    else:
        take_listed_sites(layout, spaces)
    if layout.has("capacity") and "capacity" not in layout.stated and _varies_like_a_count(layout):
        del layout.positions["capacity"]
    if not layout.has(*MEASURES):
        is_wide = not layout.has("site") and len(columns_of_numbers(layout)) > 1 + layout.has("capacity")
        raise layout.refusal("occupied", "occupied", COUNTS_NEED, f"free={EVERY_COLUMN}" if is_wide else "")
    if spaces is None and not layout.has("capacity"):
        _do_without_capacity(layout, needs_capacity)
    if spaces is not None and not layout.has("site") and len(spaces) != 1:
        raise layout.refusal("site", "site", f"No column has the ids of the list of lots, such as {first_few(spaces)}")


def _varies_like_a_count(layout: Layout) -> bool:
    sample = layout.table.sample
    sites = sample[layout.positions["site"]].nunique() if layout.has("site") else 1
    values = len(layout.sample(layout.positions["capacity"]))
    return headings.says_only_spaces(layout.heading("capacity")) and values > max(3 * sites, len(sample) / 20)


def _do_without_capacity(layout: Layout, needs_capacity: bool) -> None:
    layout.take("occupied", "free")
    if layout.has("occupied") and layout.has("free"):
        return
    if not layout.has("occupied", "free"):
        layout.only_measure = "share"
    elif not needs_capacity:
        layout.only_measure = "occupied" if layout.has("occupied") else "free"
    elif isinstance(layout.table, Stacked):
        raise InputError(
            f"{layout.table.name}: the capacity is missing. Such a table needs the spaces from --lots FILE"
        )
    else:
        raise layout.refusal("capacity", "capacity", f"{COUNTS_NEED}, or the spaces from --lots FILE")


def _listed_spaces(layout: Layout, sites: pd.Categorical, spaces: Mapping[str, float]) -> np.ndarray:
    unlisted = [site for site in sites.categories if site not in spaces]
    if len(unlisted) == len(sites.categories):
        raise InputError(
            f"{layout.table.name}: none of its sites ({first_few(unlisted)}) "
            f"is in the list of lots ({first_few(spaces)}); "
            "use the same ids in both, or name another column with --column site=HEADING"
        )
    if unlisted := [site for site in unlisted if site]:
        layout.leave_out_sites(unlisted)
    # A listed site of unknown size has no spaces, and so no readings unless the file has its capacity.
    by_site = [np.nan_to_num(spaces[site]) if site in spaces else np.nan for site in sites.categories]
    return np.array(by_site, float)[sites.codes]
