"""Observed times and occupancy, with the bad rows counted and dropped."""

from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import pandas as pd

from parkopt.cases.schema import Column, Table
from parkopt.errors import InputError

NOT_OBSERVED = ("-", "na", "n/a", "#n/a", "nan", "null", "none")
OCCUPANCY = Table(
    "occupancy",
    "",
    (
        Column(
            "site", "id", "", required=False, default="site", aliases=("systemcodenumber", "name", "lot_id", "car_park")
        ),
        Column("time", "text", "", required=False, aliases=("lastupdated", "scraped_at", "timestamp", "datetime")),
        Column("capacity", "number", "", required=False, blanks=NOT_OBSERVED, aliases=("total", "spaces")),
        Column("occupied", "number", "", required=False, blanks=NOT_OBSERVED, aliases=("occupancy", "parked")),
        Column("free", "number", "", required=False, blanks=NOT_OBSERVED, aliases=("available",)),
        Column("status", "text", "", required=False),
    ),
)
_NO_READING = ("nodata", "no data", "closed", "offline", "error", "unknown")


def parse_times(texts: pd.Series) -> pd.Series:
    """A date and time, or seconds or milliseconds since 1970; anything else is NaT. Without an offset it is UTC."""
    texts = _year_first(texts)
    numbers = pd.to_numeric(texts, errors="coerce")
    seconds = numbers.where(numbers < 1e11, numbers / 1000).where((numbers > 1e8) & (numbers < 5e12))
    written = pd.to_datetime(texts.where(numbers.isna()), format="ISO8601", errors="coerce", utc=True)
    return pd.to_datetime(seconds * 1000, unit="ms", utc=True).dt.as_unit("ms").fillna(written.dt.as_unit("ms"))


def _year_first(texts: pd.Series) -> pd.Series:
    """With points the day comes first. With slashes, some number above 12 must show which is the day."""
    parts = texts.map(str).str.extract(r"^(\d\d?)([./])(\d\d?)[./](\d{4}),? +(\d\d?)(:\d\d(?::\d\d)?)$").dropna()
    if parts.empty:
        return texts
    first, mark, second, year, hour, rest = (parts[column] for column in parts)
    day_first = (mark == ".").all() or (first.astype(int) > 12).any()
    if not day_first and not (second.astype(int) > 12).any():
        raise InputError(f'"{texts[parts.index[0]]}": day and month could be either way round; write it as YYYY-MM-DD')
    day, month = (first, second) if day_first else (second, first)
    ordered = year + "-" + month.str.zfill(2) + "-" + day.str.zfill(2) + " " + hour.str.zfill(2) + rest
    return texts.mask(texts.index.isin(parts.index), ordered)


def local_times(times: pd.Series, zone: str) -> pd.Series:
    try:
        return times.dt.tz_convert(ZoneInfo(zone)).dt.tz_localize(None)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f'time zone "{zone}": unknown; write it as in Europe/Zurich') from None


def drop_bad_rows(table: pd.DataFrame, bad: dict[str, pd.Series]) -> tuple[pd.DataFrame, dict[str, int]]:
    """A row counts under the first cause that fits it."""
    kept, dropped = pd.Series(True, table.index), {}
    for cause, rows in bad.items():
        if count := int((kept & rows).sum()):
            dropped[cause] = count
        kept &= ~rows
    return table[kept].copy(), dropped


def clean_occupancy(table: pd.DataFrame, time_zone: str) -> tuple[pd.DataFrame, dict[str, int]]:
    table = table.assign(
        time=local_times(parse_times(table["time"]), time_zone),
        occupied=table["occupied"].fillna(table["capacity"] - table["free"]),
    )
    return drop_bad_rows(
        table,
        {
            "no reading": table["status"].map(str).str.casefold().isin(_NO_READING)
            | table["occupied"].isna()
            | ~(table["capacity"] > 0),
            "time not understood": table["time"].isna(),
            "duplicate": table.duplicated(["site", "time", "occupied"]),
            "negative": table["occupied"] < 0,
            "above capacity": table["occupied"] > table["capacity"],
        },
    )
