"""Tables with a column for each site, or for each hour."""

from collections.abc import Mapping
from datetime import date, timedelta

from parkopt.calibration.cars import MEASURES
from parkopt.calibration.layout import EVERY_COLUMN, Layout, bare_hours, clock_in_heading
from parkopt.tables import cells
from parkopt.tables.stacked import Stacked

_WEDNESDAY = 2


def _stated_measure(layout: Layout) -> str | None:
    return next((name for name in MEASURES if layout.stated.get(name) == EVERY_COLUMN), None)


def _listed_columns(layout: Layout, spaces: Mapping[str, float]) -> list[int]:
    return [each for each in layout.spare() if cells.parse_id(layout.table.headings[each]) in spaces]


def columns_of_numbers(layout: Layout) -> list[int]:
    """Return the spare columns that hold numbers, or nothing so far, and are no part of the time."""
    timing = {each for name in ("time", "date", "year", "month", "day", "minute") for each in layout.candidates(name)}
    return [
        each
        for each in layout.spare()
        if each not in timing
        and layout.table.headings[each]
        and (layout.fits(each, "occupied") or not len(layout.sample(each)))
        and not layout.has_written_dates(each)
        and not layout.has_written_clocks(each)
    ]


def holds_columns_of_sites(layout: Layout, spaces: Mapping[str, float]) -> bool:
    """Return whether listed sites head columns of their own, or the user says that all columns are sites."""
    if layout.has("site", *MEASURES):
        return False
    return bool(_listed_columns(layout, spaces) or (_stated_measure(layout) and not _hours(layout)))


def stack_sites(layout: Layout, spaces: Mapping[str, float]) -> None:
    """Read all the columns of numbers as sites. Those that the list lacks are left out."""
    listed = _listed_columns(layout, spaces)
    others = [each for each in columns_of_numbers(layout) if each not in listed]
    headings = layout.table.headings
    if not listed and not others:
        return
    measure = _stated_measure(layout)
    sites = {each: headings[each] for each in listed or others}
    layout.table = Stacked(layout.table, sites, "site", measure or "occupied")
    layout.positions |= {"site": len(headings), measure or "occupied": len(headings) + 1}
    if listed and others:
        layout.leave_out_sites([headings[each] for each in others])
        for each in others:
            layout.table.headings[each] = ""
    if measure is None:
        layout.table.note(
            f"{layout.table.name}: {len(sites):,} columns were read as the occupancy of a site each; "
            f"if they count free spaces, pass --column 'free={EVERY_COLUMN}'."
        )


def _hours(layout: Layout) -> dict[int, str]:
    """Return by column the time of day in its heading."""
    headings = {each: layout.table.headings[each] for each in layout.spare()}
    hours = {each: clock for each, heading in headings.items() if (clock := clock_in_heading(heading))}
    if not hours and (bare := bare_hours(headings.values())):
        has_clocks = any(":" in text for each in layout.candidates("time") for text in layout.sample(each))
        hours = {} if has_clocks else {each: f"{int(hour):02}:00" for each, hour in headings.items() if hour in bare}
    return hours if len(hours) > 1 else {}


def stack_hours(layout: Layout, measure: str) -> bool:
    """If hours head columns, as on a survey sheet, read those as rows and return True.

    `measure` is "plate" for cells of text, or "occupied" for numbers.
    """
    if layout.has("time", *MEASURES) or not (hours := _hours(layout)):
        return False
    filled = [each for each in hours if len(layout.sample(each))]
    are_numbers = sum(layout.fits(each, "occupied") for each in filled) > len(filled) / 2
    if are_numbers == (measure == "plate"):
        return False
    measure = (_stated_measure(layout) or measure) if are_numbers else measure
    width = len(layout.table.headings)
    layout.table = Stacked(layout.table, hours, "time", measure)
    layout.positions |= {"time": width, measure: width + 1}
    layout.table.note(f"{layout.table.name}: {len(hours):,} columns were read as a time of day each.")
    if not layout.offers("date", "year") and not any(map(layout.has_written_dates, layout.spare())):
        today = date.today()
        day = today - timedelta(days=(today.weekday() - _WEDNESDAY) % 7)
        layout.day_of_clocks = int(f"{day:%Y%m%d}")
        layout.table.note(f"Warning: {layout.table.name} has no column of dates, so it was taken for a weekday, {day}.")
    return True
