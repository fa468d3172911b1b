"""Clock times, and the periods into which they cut a day."""

import re

import numpy as np

DAY_MIN = 1440
Span = tuple[int, int]  # minutes after midnight; one that ends before it starts runs past midnight

_CLOCK = re.compile(
    r"(?:\d{4}-\d\d-\d\d[T ])?(\d\d?)(?:[:.h]?(\d\d))?(?::\d\d)?\s*(?:h|uhr|([ap])\.?m?\.?)?", re.IGNORECASE
)
_SHARE_OF_A_DAY = re.compile(r"0[.,]\d{3,}|0[.,](5|25|75)")  # how a spreadsheet stores a time
_END_OF_THE_DAY = re.compile(r"(1900-01-01|1899-12-31)([T ]00:00:00)?|1 day, 0:00:00")  # and how it shows 24:00
_BETWEEN = re.compile(r"\s*(?:-|\u2013|\u2014|to)\s*", re.IGNORECASE)


def minute_of(text: str) -> int:
    """Return the minutes after midnight of 08:00, 8, 8.30, 0830 or 8:30 PM, or raise ValueError."""
    text = text.strip()
    if _END_OF_THE_DAY.fullmatch(text):
        return DAY_MIN
    if _SHARE_OF_A_DAY.fullmatch(text):
        return round(float(text.replace(",", ".")) * DAY_MIN)
    if clock := _CLOCK.fullmatch(text.removesuffix(".0")):
        hour = int(clock[1])
        minute = int(clock[2] or 0)
        meridiem = (clock[3] or "").lower()
        if meridiem and minute < 60 and 1 <= hour <= 12:
            return 60 * (hour % 12 + (12 if meridiem == "p" else 0)) + minute
        if not meridiem and minute < 60 and 60 * hour + minute <= DAY_MIN:
            return 60 * hour + minute
    raise ValueError(f'"{text}" is not a clock time such as 08:00')


def span_of(start: str, end: str) -> Span:
    """Return the span between two clock times, or raise ValueError. An end at 00:00 or 23:59 means 24:00."""
    first = minute_of(start)
    last = minute_of(end)
    if first == last != 0:
        raise ValueError(f"it ends when it starts, at {label(first)}; write 00:00 to 24:00 for the whole day")
    return first % DAY_MIN, DAY_MIN if last in (0, DAY_MIN - 1) else last


def spans_of(text: object) -> list[Span]:
    """Return the spans in a text such as "06:00-09:00;15:00-19:00". A blank cell has none."""
    parts = [_BETWEEN.split(part.strip()) for part in re.split(r"[;,|]", text)] if isinstance(text, str) else []
    if any(len(ends) != 2 for ends in parts if ends != [""]):
        raise ValueError(f'"{text}" is not of the form 06:00-09:00;15:00-19:00')
    return [span_of(*ends) for ends in parts if ends != [""]]


def label(minute: int) -> str:
    """Return minutes after midnight as HH:MM."""
    return f"{minute // 60:02d}:{minute % 60:02d}"


def coverage(spans: list[Span], period_min: int) -> np.ndarray:
    """Return for each period from midnight on the share of it that lies within the spans."""
    covered = np.zeros(DAY_MIN)
    for start, end in spans:
        covered[np.arange(start, end if end > start else end + DAY_MIN) % DAY_MIN] = 1.0
    return covered.reshape(-1, period_min).mean(axis=1)
