"""Observed times and occupancy, with the bad rows counted and dropped."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from parkopt.cases.schema import Column, Table
from parkopt.errors import InputError
from parkopt.tables.stamps import split_stamps
from parkopt.tables.times import UnclearDates, join_stamps, local_times
from parkopt.tables.values import NOT_OBSERVED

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
_NO_READING = re.compile(
    r"no.?data|closed|offline|error|unknown|fault|out of (service|order)|unavailable|maintenance|geschlossen"
    r"|st(ö|oe)rung|unbekannt|keine daten|ferm[ée]|inconnu|gesloten|storing|onbekend|cerrado|chiuso"
)
_A_READING = re.compile(
    r"^$|open|^ok|normal|activ|online|full|free|spaces|avail|filling|emptying|static|offen|ge(ö|oe)ffnet|frei|besetzt"
    r"|belegt|ouvert|libre|complet|vrij|vol|^[\d.]+$|true"
)
_CODES_FOR_MISSING = (999, 9999, 99999, 999999, 32767, 65535)


def parse_times(texts: pd.Series) -> pd.Series:
    """Dates and times in UTC, which is also the zone of those without an offset; anything else is NaT."""
    codes, distinct = pd.factorize(texts, use_na_sentinel=False)
    written = np.array([str(text).strip() for text in distinct], dtype=object)
    try:
        [times] = join_stamps([split_stamps(written)], None, [])
    except UnclearDates as error:
        raise InputError(f'"{written[error.place]}": {error}; write it as YYYY-MM-DD') from None
    return pd.Series(times.utc()[codes], texts.index, name=texts.name).dt.tz_localize("UTC")


def usable_rows(bad: Mapping[str, pd.Series | np.ndarray]) -> tuple[np.ndarray, dict[str, int]]:
    """Which rows to keep, and how many go for each cause. A row counts under the first cause that fits it."""
    kept, dropped = np.array(True), {}
    for cause, rows in bad.items():
        if count := int((kept & np.asarray(rows)).sum()):
            dropped[cause] = count
        kept = kept & ~np.asarray(rows)
    return kept, dropped


def drop_bad_rows(
    table: pd.DataFrame, bad: Mapping[str, pd.Series | np.ndarray]
) -> tuple[pd.DataFrame, dict[str, int]]:
    kept, dropped = usable_rows(bad)
    return (table[kept] if dropped else table).copy(), dropped


def repeats(*columns: np.ndarray) -> np.ndarray:
    """The rows that equal an earlier one. Sorting takes a third of the memory of `DataFrame.duplicated`."""
    order = np.lexsort(columns)
    repeated, same = np.zeros(len(order), bool), np.ones(max(len(order) - 1, 0), bool)
    for column in columns:
        ordered = column[order]
        same &= ordered[1:] == ordered[:-1]
    repeated[order[1:]] = same
    return repeated


def unknown_statuses(status: pd.Categorical) -> list[str]:
    """Return the statuses that say neither that a row is a reading nor that it is none."""
    return [
        each
        for each in status.categories
        if not any(words.search(each.casefold()) for words in (_NO_READING, _A_READING))
    ]


def bad_readings(table: pd.DataFrame, status: pd.Categorical | None, *apart: np.ndarray) -> dict[str, np.ndarray]:
    """The rows to drop, by cause. Rows that differ in a column of `apart` are no duplicates."""
    occupied, capacity, time = (table[name].to_numpy() for name in ("occupied", "capacity", "time"))
    missing = np.isnan(occupied) | ~(capacity > 0) | (np.isin(occupied, _CODES_FOR_MISSING) & (occupied > 3 * capacity))
    if status is not None:
        missing |= status.isin([word for word in status.categories if _NO_READING.search(str(word).casefold())])
    sites = pd.Categorical(table["site"]).codes
    is_repeated = repeats(time.view(np.int64), sites)
    if is_repeated.any():  # only then is the slower sort by all columns needed
        is_repeated = repeats(occupied, *apart, time.view(np.int64), sites)
    return {
        "no reading": missing,
        "time not understood": np.isnat(time),
        "duplicate": is_repeated,
        "far more free spaces than the capacity": np.isneginf(occupied),
        "negative": occupied < 0,
    }


def clean_occupancy(table: pd.DataFrame, time_zone: str) -> tuple[pd.DataFrame, dict[str, int]]:
    """For a table with the columns of OCCUPANCY that is in memory already. A reading above the capacity means full."""
    table = table.assign(
        time=local_times(parse_times(table["time"]), time_zone),
        capacity=table["capacity"].astype(float),
        occupied=table["occupied"].astype(float).fillna((table["capacity"] - table["free"]).astype(float)),
    )
    readings, dropped = drop_bad_rows(table, bad_readings(table, pd.Categorical(table["status"])))
    return readings.assign(occupied=readings["occupied"].clip(upper=readings["capacity"])), dropped
