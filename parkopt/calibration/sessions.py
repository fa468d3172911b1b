"""Parking sessions, and their distributions of stay by maximum likelihood."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from parkopt.calibration.layout import Layout
from parkopt.calibration.observations import drop_bad_rows
from parkopt.calibration.sites import take_listed_sites
from parkopt.errors import InputError
from parkopt.tables.stamps import NO_OFFSET
from parkopt.tables.times import Times, local_clock
from parkopt.tables.values import NUMBER, SPAN, Numbers

SESSIONS_NEED = "Sessions need start and end, or minutes"
MINUTES_IN = {"minutes": 1, "seconds": 1 / 60, "hours": 60, "duration": 1}
_NO = ("false", "no", "n", "f", "0")
_LEAST_FOR_A_SHAPE = 10
_LONGEST_DAYS = 90  # an open session is given an end such as 9999-12-31
_FAR_LONGER = 20  # times the 95th percentile


def bad_sessions(minutes: pd.Series) -> dict[str, pd.Series]:
    """Return by cause a mask of the sessions to drop, given their lengths."""
    return {
        "no start or end": minutes.isna(),
        "not after its start": minutes <= 0,
        f"still open, or longer than {_LONGEST_DAYS} days": minutes > _LONGEST_DAYS * 1440,
    }


def sessions_of(
    layout: Layout, day_first: bool | None, spaces: Mapping[str, float] | None = None, time_zone: str | None = None
) -> tuple[pd.DataFrame, dict[str, int]]:
    """Return the usable sessions (use, minutes), and the number of rows dropped for each cause.

    With `spaces`, the capacity by lot, they also have their `site` and `start` if the table gives these.
    """
    dates, length = _take_columns(layout)
    if spaces is not None and layout.has("start"):
        take_listed_sites(layout, spaces)
        dates = dates or {"start": _date_of(layout, "start")}
    # Without a date beside them, bare numbers are not taken for times of day.
    layout.read(
        clocks=[name for name, date in dates.items() if date or layout.has_written_clocks(layout.positions[name])]
    )
    minutes = np.full(len(layout.table.overlong), np.nan)
    if length is not None:
        values, forms = layout.numbers(length, [SPAN] if length == "duration" else [NUMBER, SPAN])
        minutes = np.where(forms == SPAN, values, values * MINUTES_IN[length])
    is_placed = spaces is not None and layout.has("site") and "start" in dates
    needs_times = "end" in dates and np.isnan(minutes).any()
    times = layout.times(dates, day_first) if is_placed or needs_times else []
    if needs_times:
        np.copyto(minutes, _elapsed(layout, dates, *times), where=np.isnan(minutes))
    unusable = {"more cells than headings": layout.table.overlong}
    if layout.has("present"):  # bay sensors also report the periods in which the bay was empty
        present = layout.labels("present")
        unusable["no vehicle present"] = present.isin([word for word in present.categories if word.casefold() in _NO])
    uses = (
        layout.labels("use") if layout.has("use") else pd.Categorical.from_codes(np.zeros(len(minutes), np.int8), [""])
    )
    names = pd.Categorical([use or "all" for use in uses.categories])
    table = pd.DataFrame({"use": names[uses.codes], "minutes": minutes}, copy=False)
    if is_placed:
        table["site"] = layout.labels("site")
        table["start"] = local_clock(times[0], time_zone, layout.table.notes)
        unusable["no start or end"] = table["start"].isna().to_numpy() | np.isnan(minutes)
    sessions, dropped = drop_bad_rows(table, unusable | bad_sessions(table["minutes"]) | unusable)
    layout.report(len(sessions), dropped)
    kept = sessions["minutes"]
    far = kept[kept > max(_FAR_LONGER * kept.quantile(0.95, interpolation="lower"), 1440)]
    if len(far):
        layout.table.note(
            f"Warning: {len(far):,} sessions last far longer than the rest, up to {far.max() / 1440:.0f} days, "
            "and were kept; remove them if they were never closed."
        )
    return sessions, dropped


def _elapsed(layout: Layout, dates: dict[str, str | None], start: Times, end: Times) -> np.ndarray:
    """Return the minutes from start to end. Offsets count, since clocks may change in between."""
    minutes = (end.clock - start.clock) / np.timedelta64(1, "m")
    minutes -= np.where((start.offset == NO_OFFSET) | (end.offset == NO_OFFSET), 0, end.offset - start.offset)
    undated = layout.has_clocks(layout.positions["end"]) and dates["end"] != "end_date"
    overnight = minutes < 0
    if undated and overnight.any():
        minutes[overnight] += 1440
        layout.table.note(
            f"{overnight.sum():,} sessions end at an earlier time of day, and were taken to end the next day."
        )
    if not (minutes % 1440 > 0).any():
        layout.table.note(
            "Warning: all stays are whole days; if the time of day has its own columns, "
            "name them with --column start=HEADING and --column end=HEADING."
        )
    return minutes


def _date_of(layout: Layout, name: str) -> str | None:
    """Return the name of the column with the date of a start or end that is only a time of day, or None."""
    if not layout.has_clocks(layout.positions[name]):
        return None
    for date in (f"{name}_date", "start_date", "date"):
        layout.take(date)
        if layout.has(date):
            return date
    return "start" if layout.has_dates(layout.positions["start"]) else None


def _take_columns(layout: Layout) -> tuple[dict[str, str | None], str | None]:
    """Choose the columns. Return those of the dates of start and end, and that of the length of stay."""
    lengths = [name for name in MINUTES_IN if layout.has(name)]
    if not lengths and not layout.has("start", "end"):
        lengths = [name for name in MINUTES_IN if name != "duration" and layout.candidates(name)][:1]
    layout.take(*lengths, "start", "end", "use", "present")
    dates: dict[str, str | None] = {}
    if layout.has("start") and layout.has("end"):
        dates = {name: _date_of(layout, name) for name in ("start", "end")}
    elif not lengths:
        layout.take("duration")
        if not layout.has("duration"):
            missing = "end" if layout.has("start") else "start"
            raise layout.refusal(missing, missing, SESSIONS_NEED)
        lengths = ["duration"]
    if (
        lengths == ["duration"]
        and not (Numbers(",")(layout.sample(layout.positions["duration"]))["form"] == SPAN).any()
    ):
        heading = layout.heading("duration")
        raise InputError(
            f"{layout.table.cell(layout.positions['duration'], 0)} has no unit; "
            f"pass --column minutes={heading}, or the same with seconds or hours"
        )
    return dates, lengths[0] if lengths else None


def fit_stays(sessions: pd.DataFrame, name: str) -> pd.DataFrame:
    """Fit a gamma distribution of stays to each use, and return a table whose column `name` has the uses.

    It is exponential where the sessions are too few for a shape. Misfits are Kolmogorov-Smirnov distances.
    """
    from scipy import stats

    rows = []
    for use, minutes in sessions.groupby("use", observed=True)["minutes"]:
        varied = len(minutes) >= _LEAST_FOR_A_SHAPE and np.ptp(minutes) > 1e-6 * minutes.mean()
        shape = stats.gamma.fit(minutes, floc=0)[0] if varied else 1.0
        misfits = (
            stats.kstest(minutes, stats.gamma(each, scale=minutes.mean() / each).cdf, method="asymp").statistic
            for each in (shape, 1.0)
        )
        rows.append((use, minutes.mean(), shape, len(minutes), *misfits))
    return pd.DataFrame(
        rows, columns=[name, "mean_stay_min", "stay_shape", "sessions", "gamma_misfit", "exponential_misfit"]
    )
