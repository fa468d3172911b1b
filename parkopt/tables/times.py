"""Whole columns of stamps as times: which number is the day, and which clock they were read from."""

from collections.abc import Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from parkopt.errors import InputError
from parkopt.tables.stamps import DOTTED, NO_OFFSET, calendar_days, full_year

_STRAY = 0.01  # the share of dates that may contradict the order of the others


@dataclass
class Times:
    clock: np.ndarray  # as written, in milliseconds
    offset: np.ndarray  # minutes ahead of UTC, or NO_OFFSET

    def utc(self) -> np.ndarray:
        """A stamp without an offset is taken to be in UTC."""
        return self.clock - np.where(self.offset == NO_OFFSET, 0, self.offset).astype("timedelta64[m]")


class UnclearDates(InputError):
    """Day and month cannot be told apart. `place` is that of an example in the `column`th column."""

    def __init__(self, cause: str, column: int = 0, place: int = 0) -> None:
        super().__init__(cause)
        self.column, self.place = column, place


def join_stamps(columns: Sequence[pd.DataFrame], day_first: bool | None, notes: list[str]) -> list[Times]:
    """Columns from `split_stamps`, which all have day and month in the same order."""
    distinct = [pd.unique(column["date"].to_numpy()) for column in columns]
    dates = np.unique(np.concatenate(distinct))
    days = calendar_days(dates.astype(int))
    if (is_open := dates < 0).any():
        days[is_open] = _ordered(dates[is_open], columns, day_first, notes)
    times = []
    for column in columns:
        clock = days.astype("datetime64[ms]")[np.searchsorted(dates, column["date"].to_numpy())]
        clock += column["ms"].to_numpy().astype("timedelta64[ms]")
        times.append(Times(clock, column["offset"].to_numpy()))
    return times


def _ordered(
    dates: np.ndarray, columns: Sequence[pd.DataFrame], day_first: bool | None, notes: list[str]
) -> np.ndarray:
    dotted, packed = np.divmod(-dates.astype(int), DOTTED)
    former, latter, last = packed // 10**6, packed // 10**4 % 100, packed % 10**4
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

    def refusal(examples: np.ndarray, cause: str) -> UnclearDates:
        found = [np.isin(column["date"], dates[examples]) for column in columns]
        column = next(number for number, rows in enumerate(found) if rows.any())
        return UnclearDates(cause, column, int(found[column].argmax()))

    only_day, only_month = np.isnat(by_month) & ~np.isnat(by_day), np.isnat(by_day) & ~np.isnat(by_month)
    for_day, for_month = (
        sum(np.isin(column["date"], dates[only]).sum() for column in columns) for only in (only_day, only_month)
    )
    if min(for_day, for_month) > _STRAY * max(for_day, for_month):
        first = "day" if for_day < for_month else "month"
        raise refusal(
            only_day if first == "day" else only_month, f"the {first} comes first here, but not in other rows"
        )
    if for_day == for_month and (differ := ~np.isnat(by_day) & (by_day != by_month) & (dotted == 0)).any():
        raise refusal(differ, "day and month could be either way round")
    notes.append(f"Dates were read with the {'day' if for_day >= for_month else 'month'} first.")
    return by_day if for_day >= for_month else by_month


def _span(days: np.ndarray) -> float:
    """The days from first to last; endless if most are no dates."""
    real = days[~np.isnat(days)].astype(int)
    return float(np.ptp(real)) if 2 * len(real) > len(days) else np.inf


def local_times(times: pd.Series, zone: str) -> pd.Series:
    try:
        return times.dt.tz_convert(ZoneInfo(zone)).dt.tz_localize(None)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f'time zone "{zone}": unknown; write it as in Europe/Zurich') from None


def local_clock(times: Times, zone: str | None, notes: list[str], *, headed_utc: bool = False) -> np.ndarray:
    """The clock time as written, or else that in `zone`."""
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
