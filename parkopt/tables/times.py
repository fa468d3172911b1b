"""Whole columns of stamps as times: which number is the day, and which clock they were read from."""

from collections.abc import Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from parkopt.errors import InputError
from parkopt.tables.stamps import DOTTED, NO_OFFSET, calendar_days, full_year

_MOST_CONTRADICTING = 0.01  # the share of dates that may contradict the order of the others


@dataclass
class Times:
    """A column of times, as the clock showed them and with their offsets from UTC."""

    clock: np.ndarray  # as written, in milliseconds
    offset: np.ndarray  # minutes ahead of UTC, or NO_OFFSET

    def utc(self) -> np.ndarray:
        """Return the times in UTC. One without an offset is taken to be in UTC already."""
        return self.clock - np.where(self.offset == NO_OFFSET, 0, self.offset).astype("timedelta64[m]")


class UnclearDates(InputError):
    """Day and month cannot be told apart. `place` is that of an example in the `column`th column."""

    def __init__(self, cause: str, column: int = 0, place: int = 0) -> None:
        super().__init__(cause)
        self.column = column
        self.place = place


def join_stamps(columns: Sequence[pd.DataFrame], day_first: bool | None, notes: list[str]) -> list[Times]:
    """Return the times of columns from `split_stamps`, which all have day and month in the same order."""
    distinct = [pd.unique(column["date"].to_numpy()) for column in columns]
    dates = np.unique(np.concatenate(distinct))
    days = calendar_days(dates.astype(int))
    has_open_order = dates < 0
    if has_open_order.any():
        days[has_open_order] = _resolve_date_order(dates[has_open_order], columns, day_first, notes)
    times = []
    for column in columns:
        clock = days.astype("datetime64[ms]")[np.searchsorted(dates, column["date"].to_numpy())]
        clock += column["ms"].to_numpy().astype("timedelta64[ms]")
        times.append(Times(clock, column["offset"].to_numpy()))
    return times


def _resolve_date_order(
    dates: np.ndarray, columns: Sequence[pd.DataFrame], day_first: bool | None, notes: list[str]
) -> np.ndarray:
    """Return the days of dates such as 3/4/2024, with day and month in the order given or shown by the columns."""
    dotted, packed = np.divmod(-dates.astype(int), DOTTED)
    former = packed // 10**6
    latter = packed // 10**4 % 100
    last = packed % 10**4
    by_day = calendar_days(full_year(last) * 10**4 + latter * 100 + former)
    by_month = calendar_days(full_year(last) * 10**4 + former * 100 + latter)
    if day_first is not None:
        return by_day if day_first else by_month
    by_year = calendar_days(full_year(former) * 10**4 + latter * 100 + last)
    # 24-03-14, 24-03-15 are two days running, not one day in two years.
    if last.max() < 100 and not np.isnat(by_year).any() and 10 * _span(by_year) < min(_span(by_day), _span(by_month)):
        notes.append(
            f"Dates were read with the year first, as {by_year[0]}; if not, pass --day-first or --month-first."
        )
        return by_year

    def unclear_dates(examples: np.ndarray, cause: str) -> UnclearDates:
        found = [np.isin(column["date"], dates[examples]) for column in columns]
        column = next(number for number, rows in enumerate(found) if rows.any())
        return UnclearDates(cause, column, int(found[column].argmax()))

    def rows_with(is_chosen: np.ndarray) -> int:
        return sum(np.isin(column["date"], dates[is_chosen]).sum() for column in columns)

    only_day = np.isnat(by_month) & ~np.isnat(by_day)
    only_month = np.isnat(by_day) & ~np.isnat(by_month)
    for_day = rows_with(only_day)
    for_month = rows_with(only_month)
    if min(for_day, for_month) > _MOST_CONTRADICTING * max(for_day, for_month):
        first, examples = ("day", only_day) if for_day < for_month else ("month", only_month)
        raise unclear_dates(examples, f"the {first} comes first here, but not in other rows")
    is_ambiguous = ~np.isnat(by_day) & (by_day != by_month) & (dotted == 0)
    if for_day == for_month and is_ambiguous.any():
        raise unclear_dates(is_ambiguous, "day and month could be either way round")
    notes.append(f"Dates were read with the {'day' if for_day >= for_month else 'month'} first.")
    return by_day if for_day >= for_month else by_month


def _span(days: np.ndarray) -> float:
    """Return the number of days from first to last, or infinity if most are no dates."""
    real = days[~np.isnat(days)].astype(int)
    return float(np.ptp(real)) if 2 * len(real) > len(days) else np.inf


def local_times(times: pd.Series, zone: str) -> pd.Series:
    """Return zone-aware times as the clock times of `zone`."""
    try:
        return times.dt.tz_convert(ZoneInfo(zone)).dt.tz_localize(None)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f'time zone "{zone}": unknown; write it as in Europe/Zurich') from None


def local_clock(times: Times, zone: str | None, notes: list[str], *, headed_utc: bool = False) -> np.ndarray:
    """Return the clock times as written, or converted to `zone` if one is given."""
    unmarked = (times.offset == NO_OFFSET) & ~np.isnat(times.clock)
    if zone is not None:
        if unmarked.any() and not headed_utc and zone != "UTC":
            notes.append(
                f"Times without an offset were read as UTC and converted to {zone}; "
                "if they are local times, leave --time-zone out."
            )
        return local_times(pd.Series(times.utc(), copy=False).dt.tz_localize("UTC"), zone).to_numpy()
    if in_utc := int((times.offset == 0).sum() + headed_utc * unmarked.sum()):
        notes.append(
            f"Warning: {in_utc:,} times are in UTC, so their day is in UTC; "
            "for the local day pass --time-zone, as in Europe/Zurich."
        )
    return times.clock
