"""Parking sessions, and their distributions of stay by maximum likelihood."""

import numpy as np
import pandas as pd

from parkopt.calibration.layout import Layout
from parkopt.calibration.observations import drop_bad_rows, parse_times
from parkopt.calibration.stamps import NO_OFFSET
from parkopt.calibration.values import NOT_OBSERVED, NUMBER, SPAN
from parkopt.cases.schema import Column, Table
from parkopt.errors import InputError

SESSIONS = Table(
    "sessions",
    "",
    (
        Column("start", "text", "", required=False, aliases=("event_time_start", "start_time", "arrival")),
        Column("end", "text", "", required=False, aliases=("event_time_end", "end_time", "departure")),
        Column("minutes", "number", "", required=False, blanks=NOT_OBSERVED, aliases=("duration_min", "stay_min")),
        Column("use", "id", "", required=False, default="all", aliases=("stay_id", "purpose")),
        Column("zone", "id", "", required=False, aliases=("curb_zone_id",)),
        Column("vehicle", "id", "", required=False, aliases=("vehicle_type",)),
        Column("session_type", "id", "", required=False),
    ),
)
SESSIONS_NEED = "Sessions need start and end, or minutes"
MINUTES_IN = {"minutes": 1, "seconds": 1 / 60, "hours": 60, "duration": 1}
_LEAST_FOR_A_SHAPE = 10
_LONGEST_DAYS = 90  # an open session is given an end such as 9999-12-31
_FAR_LONGER = 20  # times the 95th percentile


def clean_sessions(table: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, int]]:
    start, end = parse_times(table["start"]), parse_times(table["end"])
    table = table.assign(
        start=start, minutes=table["minutes"].astype(float).fillna((end - start).dt.total_seconds() / 60)
    )
    return drop_bad_rows(table, _bad_sessions(table["minutes"]))


def _bad_sessions(minutes: pd.Series) -> dict[str, pd.Series]:
    return {
        "no start or end": minutes.isna(),
        "not after its start": minutes <= 0,
        f"still open, or longer than {_LONGEST_DAYS} days": minutes > _LONGEST_DAYS * 1440,
    }


def sessions_of(layout: Layout, day_first: bool | None) -> tuple[pd.DataFrame, dict[str, int]]:
    """The usable sessions (use, minutes), and the number of rows dropped for each cause."""
    dates, length = _take_columns(layout)
    clocks = [
        name
        for name in dates
        if not layout.has_dates(layout.positions[name]) and layout.fits(layout.positions[name], name)
    ]
    layout.read(clocks)
    minutes = np.full(len(layout.table.overlong), np.nan)
    if length is not None:
        values, forms = layout.numbers(length, [SPAN] if length == "duration" else [NUMBER, SPAN])
        minutes = np.where(forms == SPAN, values, values * MINUTES_IN[length])
    if dates and np.isnan(minutes).any():
        start, end = layout.times(dates, day_first)
        elapsed = (end.clock - start.clock) / np.timedelta64(1, "m")
        elapsed -= np.where((start.offset == NO_OFFSET) | (end.offset == NO_OFFSET), 0, end.offset - start.offset)
        if "end" in clocks and dates["end"] != "end_date" and (overnight := elapsed < 0).any():
            elapsed[overnight] += 1440
            layout.table.note(
                f"{overnight.sum():,} sessions end at an earlier time of day, and were taken to end the next day."
            )
        np.copyto(minutes, elapsed, where=np.isnan(minutes))
    uses = (
        layout.labels("use") if layout.has("use") else pd.Categorical.from_codes(np.zeros(len(minutes), np.int8), [""])
    )
    names = pd.Categorical([use or "all" for use in uses.categories])
    table = pd.DataFrame({"use": names[uses.codes], "minutes": minutes}, copy=False)
    sessions, dropped = drop_bad_rows(
        table, {"more cells than headings": layout.table.overlong} | _bad_sessions(table["minutes"])
    )
    layout.report(len(sessions), dropped)
    kept = sessions["minutes"]
    if len(far := kept[kept > max(_FAR_LONGER * kept.quantile(0.95, interpolation="lower"), 1440)]):
        layout.table.note(
            f"Warning: {len(far):,} sessions last far longer than the rest, up to {far.max() / 1440:.0f} days, "
            "and were kept; remove them if they were never closed."
        )
    return sessions, dropped


def _take_columns(layout: Layout) -> tuple[dict[str, str | None], str | None]:
    """Start and end, each with the name of its column of dates; and the name of the column with the length of stay."""
    lengths = [name for name in MINUTES_IN if layout.has(name)]
    if not lengths and not layout.has("start", "end"):
        lengths = [name for name in MINUTES_IN if name != "duration" and layout.candidates(name)][:1]
    layout.take(*lengths, "start", "end", "use")
    dates: dict[str, str | None] = {}
    if layout.has("start") and layout.has("end"):
        for name in ("start", "end"):
            dates[name] = None
            if not layout.has_dates(layout.positions[name]) and layout.fits(layout.positions[name], name):
                for date in (f"{name}_date", "start_date", "date"):
                    if dates[name] is None:
                        layout.take(date)
                        dates[name] = date if layout.has(date) else None
        if dates["start"] is None and dates["end"] is None and layout.has_dates(layout.positions["start"]):
            dates["end"] = (
                "start"
                if not layout.has_dates(layout.positions["end"]) and layout.fits(layout.positions["end"], "end")
                else None
            )
    elif not lengths:
        layout.take("duration")
        if not layout.has("duration"):
            missing = "end" if layout.has("start") else "start"
            raise layout.refusal(missing, missing, SESSIONS_NEED)
        lengths = ["duration"]
    if lengths == ["duration"] and not any(":" in text for text in layout.sample(layout.positions["duration"])):
        heading = layout.heading("duration")
        raise InputError(
            f"{layout.table.cell(layout.positions['duration'], 0)} has no unit; "
            f"pass --column minutes={heading}, or the same with seconds or hours"
        )
    return dates, lengths[0] if lengths else None


def fit_stays(sessions: pd.DataFrame, name: str) -> pd.DataFrame:
    """Gamma, or exponential where the sessions are too few for a shape. Misfits are Kolmogorov-Smirnov distances."""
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
