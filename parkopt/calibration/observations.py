"""Observed times and occupancy, with the bad rows counted and dropped."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from parkopt.errors import InputError
from parkopt.tables.stamps import split_stamps
from parkopt.tables.times import UnclearDates, join_stamps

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
    """Return texts as times in UTC, which is also the zone of those without an offset. Anything else is NaT."""
    codes, distinct = pd.factorize(texts, use_na_sentinel=False)
    written = np.array([str(text).strip() for text in distinct], dtype=object)
    try:
        [times] = join_stamps([split_stamps(written)], None, [])
    except UnclearDates as error:
        raise InputError(f'"{written[error.place]}": {error}; write it as YYYY-MM-DD') from None
    return pd.Series(times.utc()[codes], texts.index, name=texts.name).dt.tz_localize("UTC")


def usable_rows(bad: Mapping[str, pd.Series | np.ndarray]) -> tuple[np.ndarray, dict[str, int]]:
    """Return a mask of the rows to keep, and the number dropped by cause. A row counts under its first cause."""
    kept = np.array(True)
    dropped = {}
    for cause, rows in bad.items():
        if count := int((kept & np.asarray(rows)).sum()):
            dropped[cause] = count
        kept = kept & ~np.asarray(rows)
    return kept, dropped


def drop_bad_rows(
    table: pd.DataFrame, bad: Mapping[str, pd.Series | np.ndarray]
) -> tuple[pd.DataFrame, dict[str, int]]:
    """Return a copy of the table without the rows that `bad` marks, and the number dropped by cause."""
    kept, dropped = usable_rows(bad)
    return (table[kept] if dropped else table).copy(), dropped


def duplicate_rows(*columns: np.ndarray) -> np.ndarray:
    """Return a mask of the rows that equal an earlier one.

    Sorting takes a third of the memory of `DataFrame.duplicated`.
    """
    order = np.lexsort(columns)
    repeated = np.zeros(len(order), bool)
    same = np.ones(max(len(order) - 1, 0), bool)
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
    """Return by cause a mask of the rows to drop. Rows that differ in a column of `apart` are no duplicates."""
    occupied, capacity, time = (table[name].to_numpy() for name in ("occupied", "capacity", "time"))
    missing = np.isnan(occupied) | ~(capacity > 0) | (np.isin(occupied, _CODES_FOR_MISSING) & (occupied > 3 * capacity))
    if status is not None:
        missing |= status.isin([word for word in status.categories if _NO_READING.search(str(word).casefold())])
    sites = pd.Categorical(table["site"]).codes
    is_repeated = duplicate_rows(time.view(np.int64), sites)
    if is_repeated.any():  # only then is the slower sort by all columns needed
        is_repeated = duplicate_rows(occupied, *apart, time.view(np.int64), sites)
    return {
        "no reading": missing,
        "time not understood": np.isnat(time),
        "duplicate": is_repeated,
        "far more free spaces than the capacity": np.isneginf(occupied),
        "negative": occupied < 0,
    }
