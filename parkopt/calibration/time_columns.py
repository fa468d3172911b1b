"""The columns that say when a reading was taken."""

import numpy as np
import pandas as pd

from parkopt.calibration import headings
from parkopt.calibration.layout import Layout
from parkopt.calibration.observations import parse_times
from parkopt.errors import InputError
from parkopt.tables.times import local_clock

COUNTS_NEED = "Counts need time, capacity, and occupied, free or share"
_QUARTER_HOUR = pd.Timedelta(minutes=15)


def take_time(layout: Layout, time_zone: str | None) -> bool:
    """Take the columns that give the time of a reading. Return whether the date stands apart from the time of day."""
    if layout.day_of_clocks:
        return True
    if not layout.has("time", "date"):
        _take_best_of_several(layout, time_zone)
    if "date" in layout.stated and not layout.has("time"):
        clocks = [position for position in layout.candidates("time") if not layout.has_dates(position)]
        layout.positions["time"] = clocks[0] if clocks else layout.positions.pop("date")
    layout.take("time")
    if not layout.has("time"):
        layout.take("date")
        _take_written_dates(layout)
        if not layout.has("date"):
            raise layout.refusal("time", "time", COUNTS_NEED)
        clocks = [each for each in layout.spare() if layout.has_written_clocks(each)]
        layout.positions["time"] = clocks[0] if clocks else layout.positions.pop("date")
    if "date" not in layout.stated and layout.has_dates(layout.positions["time"]):
        return False
    layout.take("date")
    if not layout.has("date") and all(layout.has(name) or layout.candidates(name) for name in ("year", "month", "day")):
        layout.take("year", "month", "day")
    else:
        _take_written_dates(layout)
    if layout.has("date", "year"):
        layout.take("minute")
    elif layout.fits(layout.positions["time"], "time"):
        raise layout.refusal("date", "date", f'"{layout.heading("time")}" has only the time of day')
    return layout.has("date", "year")


def _take_written_dates(layout: Layout) -> None:
    """Take as `date` the first spare column that holds dates, unless there is one already."""
    if layout.has("date"):
        return
    if dated := [each for each in layout.spare() if layout.has_written_dates(each)]:
        layout.positions["date"] = dated[0]


def _take_best_of_several(layout: Layout, time_zone: str | None) -> None:
    """Choose `time` among several columns of timestamps.

    Local time goes before UTC, unless it is to be converted. A download's time spans less than the readings'.
    """
    dated = [each for each in layout.candidates("time") if layout.has_dates(each)]
    if len(dated) < 2:
        return
    try:
        times = {each: parse_times(layout.table.sample[each]) for each in dated}
    except InputError:
        return
    best = dated[0]
    spans = {each: (own.max() - own.min()).total_seconds() for each, own in times.items()}
    if not headings.is_whole(layout.table.headings[best], "time"):
        best = next((each for each in dated if spans[each] > 2 * spans[best]), best)
    for other in dated:
        shifts = (times[other] - times[best]).dropna().dt.round("min").unique()
        is_same_moment = 0 < len(shifts) <= 2 and all(not shift % _QUARTER_HOUR for shift in shifts)
        if (
            is_same_moment
            and _is_utc(layout, other) != _is_utc(layout, best)
            and _is_utc(layout, other) == bool(time_zone)
        ):
            best = other
    layout.positions["time"] = best


def _is_utc(layout: Layout, position: int) -> bool:
    is_marked = all(text.endswith(("Z", "+00:00", "+00", "UTC")) for text in layout.sample(position))
    return is_marked or _is_headed_utc(layout.table.headings[position])


def _is_headed_utc(heading: str) -> bool:
    return bool({"utc", "gmt"} & set(headings.words(heading).split()))


def read_times(
    layout: Layout, apart: bool, time_zone: str | None, day_first: bool | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the local clock times, and the offsets that tell apart the hour that comes twice when clocks go back."""
    [times] = layout.times({"time": "date" if apart and layout.has("date") else None}, day_first)
    known = ~np.isnat(times.clock)
    bare = not apart and not any(":" in text for text in layout.sample(layout.positions["time"]))
    if bare and known.any() and (times.clock == times.clock.astype("datetime64[D]"))[known].all():
        cell = layout.table.cell(layout.positions["time"], int(known.argmax()))
        raise InputError(
            f"{cell} has no time of day; name the column that has with --column time=HEADING. "
            f"The headings are {layout.table.quoted_headings()}"
        )
    headed_utc = _is_headed_utc(layout.heading("time"))
    return local_clock(times, time_zone, layout.table.notes, headed_utc=headed_utc), times.offset
