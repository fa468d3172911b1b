"""Parse the text of dates and times.

Texts that differ only in their digits have one shape. A pattern is matched once for each shape, and the digits are then
read for all its texts at once, so that millions of distinct stamps take seconds.
"""

import re
import unicodedata
from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

DAY_MS = 86_400_000
NO_OFFSET = np.iinfo(np.int16).min
DOTTED = 10**8  # added to a date of open order that is written with points
_LONGEST_STAMP = 64  # characters
_SERIAL_1970 = 25569  # a spreadsheet's number for 1 January 1970
_SERIAL_2100 = 73051
_MONTHS = (
    "january januar janner janvier januari enero gennaio",
    "february februar fevrier februari febrero febbraio",
    "march marz maerz mrz mars maart mrt marzo",
    "april avril abril aprile",
    "may mai mei mayo maggio",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august aout augustus agosto",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember decembre diciembre dicembre",
)
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_ZONE_HOURS |= {"eet": 2, "eest": 3, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
_ZONE_HOURS |= {"edt": -4, "est": -5, "cdt": -5, "cst": -6, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8}

_WEEKDAY = r"(?:[^\W\d]+\.?,?\s+)??"
_NAME = r"(?P<name>[^\W\d_]{3,})\.?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|er|\.)?"
_YEAR = r"(?P<year>0000|00)"
_GAP = r"(?:[-/, ]*| de )"
_DATES = (
    r"(?P<year>0000)[-/. ](?P<month>00?)[-/. ](?P<day>00?)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    rf"(?P<former>00?)(?P<mark>[-/.]) ?(?P<latter>00?)(?P=mark) ?{_YEAR}",
    rf"{_DAY}{_GAP}{_NAME}{_GAP}{_YEAR}",
    rf"{_NAME}{_GAP}{_DAY}[-/, ]+{_YEAR}",
    rf"(?P<year>0000){_GAP}{_NAME}{_GAP}{_DAY}",
)
_ZONE = (
    rf"(?:\s+[-\u2013]\s+00?:00.*|\s*(?P<zone>{'|'.join(_ZONE_HOURS)})?"  # a period counts from its start
    r"\s*(?:(?P<sign>[+-])(?P<offset_hours>00?):?(?P<offset_minutes>00)?)?(?:\s*[\[(][^\])]*[\])])?)"
)
_CLOCK = (
    r"(?P<hour>00?)(?:[:.hu](?P<minute>00)(?:[:.](?P<second>00)(?:[.,:](?P<fraction>0+))?)?)?"
    rf"\s*(?:h|u|uhr|uur|(?P<half>[ap])\.?\s?m?\.?)?{_ZONE}"
)
_COMPACT_CLOCK = rf"(?P<hour>00)(?P<minute>00)(?:(?P<second>00)(?:\.(?P<fraction>0+))?)?{_ZONE}"
_BETWEEN = r"(?:[T_-]|(?:(?<=0000)|(?<=[a-z]00)):|,?\s+(?:(?:at|um|à|om|-)\s+)?)"
_DIGITS_ONLY = re.compile(
    r"(?P<year>0000)(?P<month>00)(?P<day>00)(?:(?P<hour>00)(?P<minute>00)?(?P<second>00)?)?(\.0)?"
)
_NUMBER = re.compile(r"0+(?:[.,]0+)?|0[.,]0{9,}e\+?00?", re.IGNORECASE)  # 2.02403E+11 has lost its digits
_PERIOD = re.compile(
    r"^(\d\d?(?:[:.h]\d\d)?\s*(?:[ap]m)?)\s*(?:-|\u2013|to|bis)\s*\d\d?(?:[:.h]\d\d)?\D*$", re.IGNORECASE
)


def plain_letters(text: str) -> str:
    """Return the text in lower case, without accents."""
    return "".join(each for each in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(each))


def split_stamps(texts: np.ndarray) -> pd.DataFrame:
    """Return for each text its `date`, its `ms` since midnight and its `offset` from UTC in minutes.

    A date is YYYYMMDD, or 0 if the text is not understood. Where only the whole column can tell which number is the
    day, it is negative and keeps the written order: 3/4/2024 is -03042024.
    """
    parts = _blank_parts(len(texts))
    for shape, indices, digits in _shapes(texts):
        found = _parse_shape(shape, texts, indices, digits)
        if found is not None:
            _put(parts, indices, found)
    return pd.DataFrame(parts)


def split_clocks(texts: np.ndarray) -> pd.DataFrame:
    """Parse the distinct texts of a column of times of day as `split_stamps` does, with `date` 1 if understood."""
    texts = np.array([_PERIOD.sub(r"\1", text).strip() for text in texts], dtype=object)
    # Spreadsheets put a dummy date before a time.
    parts = {name: part.to_numpy(copy=True) for name, part in split_stamps(texts).items()}
    numbers = np.full(len(texts), np.nan)
    for shape, indices, digits in _shapes(texts):
        if _NUMBER.fullmatch(shape):
            numbers[indices] = _floats(texts[indices])
        elif match := re.fullmatch(_CLOCK, shape, re.IGNORECASE):
            _put(parts, indices, _parse_groups(match, digits))
    numeric = ~np.isnan(numbers)
    if numeric.any():
        ms = _clock_numbers(numbers[numeric], texts[numeric])
        valid = (ms >= 0) & (ms <= DAY_MS)
        _put(parts, numeric, (valid, np.where(valid, ms, 0), np.full(len(ms), NO_OFFSET)))
    return pd.DataFrame(parts | {"date": (parts["date"] != 0).astype(np.int32)})


def calendar_days(dates: np.ndarray) -> np.ndarray:
    """Return numbers of the form YYYYMMDD as days, with NaT where there is no such day."""
    year = dates // 10000
    month = dates // 100 % 100
    day = dates % 100
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    exists = (year > 0) & (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    return np.where(exists, days, np.datetime64("NaT", "D"))


def full_year(year: np.ndarray) -> np.ndarray:
    """Return the years with four digits. Two digits mean 1969 to 2068, as in POSIX."""
    return np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)


def _parse_shape(
    shape: str, texts: np.ndarray, indices: np.ndarray, digits: np.ndarray
) -> tuple[np.ndarray, ...] | None:
    """Return the date, milliseconds and offset of the texts that have one shape, or None if it is no timestamp's."""
    if compact := _DIGITS_ONLY.fullmatch(shape):
        date, ms, offset = _parse_groups(compact, digits)
        # Ten or twelve digits could also count from 1970, but would then seldom spell a date of our time.
        is_recent_date = (date > 19900000) & ~np.isnat(calendar_days(date))
        if len(shape) <= 8 or np.mean(is_recent_date) > 0.5:
            return date, ms, offset
    if _NUMBER.fullmatch(shape):
        return _parse_epoch_numbers(_floats(texts[indices]))
    match = _match_stamp(shape)
    return _parse_groups(match, digits) if match else None


def _blank_parts(count: int) -> dict[str, np.ndarray]:
    return {
        "date": np.zeros(count, np.int32),
        "ms": np.zeros(count, np.int32),
        "offset": np.full(count, NO_OFFSET, np.int16),
    }


def _put(parts: dict[str, np.ndarray], indices: np.ndarray, found: tuple[np.ndarray, ...]) -> None:
    for part, values in zip(parts.values(), found, strict=True):
        part[indices] = values


def _shapes(texts: np.ndarray) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield each shape that has digits, with the indices of its texts and their character codes less that of "0"."""
    width = min(max(map(len, texts), default=0), _LONGEST_STAMP) + 1
    characters = texts.astype(f"U{width}").view(np.int32).reshape(len(texts), width)
    zeroed = np.where((characters >= ord("0")) & (characters <= ord("9")), np.int32(ord("0")), characters)
    codes, shapes = pd.factorize(zeroed.view(f"U{width}").ravel().astype(object))
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for shape, indices in zip(shapes, groups, strict=False):
        if "0" in shape and len(shape) <= _LONGEST_STAMP:
            yield re.sub(r"\s", " ", shape), indices, characters[indices] - ord("0")


@cache
def _patterns() -> list[re.Pattern[str]]:
    forms = [rf"{date}(?:{_BETWEEN}{_CLOCK}|Z)?" for date in _DATES]
    forms += [rf"{date}{_BETWEEN}{_COMPACT_CLOCK}" for date in _DATES[:3]]
    forms += [rf"{_CLOCK},?\s+{date}" for date in _DATES]
    forms += [rf"{_DATES[1]}{_COMPACT_CLOCK}", rf"{_NAME}\s+{_DAY}\s+{_CLOCK}\s+(?P<year>0000)"]
    return [re.compile(_WEEKDAY + form, re.IGNORECASE) for form in forms]


def _match_stamp(shape: str) -> re.Match[str] | None:
    return next((match for pattern in _patterns() if (match := pattern.fullmatch(shape))), None)


@cache
def _month(name: str) -> int:
    start = plain_letters(name)
    months = [number for number, names in enumerate(_MONTHS, start=1) if f" {start}" in f" {names}"]
    return months[0] if len(months) == 1 else 0


def _parse_groups(match: re.Match[str], digits: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the date, milliseconds and offset that the groups of a matched shape pick out of the digits."""
    written = {name: text for name, text in match.groupdict().items() if text}

    def number(name: str, most_digits: int = 4) -> np.ndarray:
        start, end = match.span(name) if name in written else (0, 0)
        width = min(end - start, most_digits)
        return digits[:, start : start + width] @ 10 ** np.arange(width)[::-1]

    if "former" in written:
        dotted = DOTTED if written["mark"] == "." else 0
        date = -(number("former") * 10**6 + number("latter") * 10**4 + number("year") + dotted)
    elif "year" in written:
        year = full_year(number("year")) if len(written["year"]) == 2 else number("year")
        date = year * 10**4 + (_month(written["name"]) if "name" in written else number("month")) * 100 + number("day")
    else:
        date = np.ones(len(digits), int)
    hour = number("hour")
    minute = number("minute")
    second = number("second")
    valid = (minute < 60) & (second <= 60)
    if "half" in written:
        afternoon = written["half"] in "pP"
        valid &= hour <= (23 if afternoon else 12)
        hour = hour % 12 + 12 * afternoon
    ms = ((hour * 60 + minute) * 60 + second) * 1000
    ms += number("fraction", 3) * 10 ** max(3 - len(written.get("fraction", "")), 0)
    offset = np.full(len(digits), NO_OFFSET)
    if "sign" in written:
        offset = (number("offset_hours") * 60 + number("offset_minutes")) * (-1 if written["sign"] == "-" else 1)
        valid &= abs(offset) <= 18 * 60
    elif "zone" in written:
        offset[:] = 60 * _ZONE_HOURS[written["zone"].casefold()]
    return np.where(valid & (ms <= DAY_MS), date, 0), ms, offset


def _floats(texts: np.ndarray) -> np.ndarray:
    return np.array([float(text.replace(",", ".")) for text in texts])


def _parse_epoch_numbers(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Parse a spreadsheet's days since 1899, or seconds, milliseconds or microseconds since 1970 in UTC."""
    serial = (numbers > _SERIAL_1970) & (numbers < _SERIAL_2100)
    ms = np.select(
        [serial, *((numbers > low) & (numbers < high) for low, high in ((1e8, 1e10), (1e11, 5e12), (1e14, 5e15)))],
        [np.round((numbers - _SERIAL_1970) * 86400) * 1000, numbers * 1000, numbers, numbers / 1000],
    )
    days, ms_of_day = np.divmod(np.round(ms).astype(np.int64), DAY_MS)
    calendar = pd.DatetimeIndex(days.astype("datetime64[D]").astype("datetime64[s]"))
    date = (calendar.year * 10**4 + calendar.month * 100 + calendar.day).to_numpy()
    return np.where(ms > 0, date, 0), ms_of_day, np.where(serial, NO_OFFSET, 0)


def _clock_numbers(numbers: np.ndarray, texts: np.ndarray) -> np.ndarray:
    """Return milliseconds from parts of a day, hours, HH.MM, HHMM, HHMMSS or minutes, whichever fits the column."""
    whole = numbers % 1 == 0
    usual = np.quantile(numbers, 0.9, method="lower")
    if not whole.all() and (usual <= 1 or usual > _SERIAL_1970):
        return np.round(numbers % 1 * 86400) * 1000
    if all(re.fullmatch(r"\d\d?\.[0-5]\d", text) for text in texts):
        numbers = np.round(numbers * 100)
    elif usual <= 24:
        return np.round(numbers * 3600) * 1000
    elif numbers.max() <= 1440 and np.mean(numbers % 100 >= 60) > 0.2:
        return numbers * 60_000
    hours, rest = np.divmod(numbers if usual > 2400 else numbers * 100, 10_000)
    minutes, seconds = np.divmod(rest, 100)
    return np.where((minutes < 60) & (seconds < 60), ((hours * 60 + minutes) * 60 + seconds) * 1000, -1)
