"""Whether OpenStreetMap's opening hours, such as `Mo-Fr 09:00-18:00; Sa 09:00-14:00`, take in a moment of the week."""

import re
from functools import lru_cache
from typing import NamedTuple

from parkopt.errors import InputError
from parkopt.tables.clock import DAY_MIN, minute_of
from parkopt.tables.weekdays import days_of, weekday_of

_DAYS = ("mo", "tu", "we", "th", "fr", "sa", "su")
_DAY = f"(?:{'|'.join(_DAYS)})"
_SOME_DAYS = rf"(?:{_DAY}(?:-{_DAY})?|ph|sh)"
_SPAN = r"(\d\d?)(?::(\d\d))?-(\d\d?)(?::(\d\d))?"
_RULE = re.compile(
    rf"(?P<days>{_SOME_DAYS}(?:,{_SOME_DAYS})*)? ?(?P<spans>{_SPAN}(?:,{_SPAN})*)?(?:24/7|24 ?h)? ?(?P<off>off|closed)?"
)


class TimeOfWeek(NamedTuple):
    """A time of day on a day of the week."""

    day: int  # from Monday, 0
    minute: int


def parse_moment(text: str) -> TimeOfWeek:
    """Return the moment of an `--at` such as "wed 10:00"."""
    day, _, time = text.strip().partition(" ")
    try:
        return TimeOfWeek(weekday_of(day), minute_of(time) % DAY_MIN)
    except ValueError:
        raise InputError(f'--at "{text}": give a day and a time, as in "wed 10:00"') from None


@lru_cache(maxsize=4096)
def holds(hours: str, moment: TimeOfWeek) -> bool | None:
    """Return whether opening hours take in the moment, in a week without holidays.

    None stands for hours with more than days and times, such as months or the weather.
    """
    week: list[list[tuple[int, int]]] = [[] for _ in _DAYS]
    text = re.sub(r" ?([,;-]) ?", r"\1", " ".join(hours.casefold().replace("\N{EN DASH}", "-").split())).strip(";")
    earlier: list[int] = []
    text = re.sub(r"(?<=\d),(?=[a-z])", "+", text)  # a comma between rules, unlike one within a rule
    for separator, rule in re.findall(r"([;+]?)([^;+]+)", text) or [("", "?")]:
        parts = _RULE.fullmatch(rule)
        if not parts:
            return None
        days = _days(parts["days"])
        spans = [_minutes(*span) for span in re.findall(_SPAN, parts["spans"] or "")]
        if parts["off"] and spans:
            return None
        for day in days:
            # A rule replaces those before it, unless a comma adds it or it names the very same days.
            kept = week[day] if separator == "+" or days == earlier else []
            week[day] = [] if parts["off"] else kept + (spans or [(0, DAY_MIN)])
        earlier = days
    return any(
        start <= moment.minute + back * DAY_MIN < end for back in (0, 1) for start, end in week[moment.day - back]
    )


def _days(text: str | None) -> list[int]:
    """Return the days that a rule names, without holidays, which are no days of an ordinary week."""
    parts = [part for part in (text or "mo-su").split(",") if part not in ("ph", "sh")]
    return sorted(days_of(",".join(parts))) if parts else []


def _minutes(*clock: str) -> tuple[int, int]:
    start, end = (60 * int(hour) + int(minute or 0) for hour, minute in (clock[:2], clock[2:]))
    return start, end if end > start else end + DAY_MIN
