"""Whether OpenStreetMap's opening hours, such as `Mo-Fr 09:00-18:00; Sa 09:00-14:00`, take in a moment of the week."""

import re
from functools import lru_cache
from typing import NamedTuple

from parkopt.errors import InputError

_DAYS = ("mo", "tu", "we", "th", "fr", "sa", "su")
_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY = f"(?:{'|'.join(_DAYS)})"
_SOME_DAYS = rf"(?:{_DAY}(?:-{_DAY})?|ph|sh)"
_SPAN = r"(\d\d?)(?::(\d\d))?-(\d\d?)(?::(\d\d))?"
_RULE = re.compile(
    rf"(?P<days>{_SOME_DAYS}(?:,{_SOME_DAYS})*)? ?(?P<spans>{_SPAN}(?:,{_SPAN})*)?(?:24/7|24 ?h)? ?(?P<off>off|closed)?"
)
_DAY_MINUTES = 1440


class Moment(NamedTuple):
    day: int  # from Monday, 0
    minute: int


def parse_moment(text: str) -> Moment:
    match = re.fullmatch(r"([a-z]{2,})\s+([01]?\d|2[0-3]):([0-5]\d)", text.strip().casefold())
    days = [day for day, name in enumerate(_DAY_NAMES) if match and name.startswith(match[1])]
    if not (match and days):
        raise InputError(f'--at "{text}": give a day and a time, as in "wed 10:00"')
    return Moment(days[0], 60 * int(match[2]) + int(match[3]))


@lru_cache(maxsize=4096)
def holds(hours: str, moment: Moment) -> bool | None:
    """In a week without holidays. None for what is more than days and times, such as months or the weather."""
    week: list[list[tuple[int, int]]] = [[] for _ in _DAYS]
    text = re.sub(r" ?([,;-]) ?", r"\1", " ".join(hours.casefold().replace("\N{EN DASH}", "-").split())).strip(";")
    earlier: list[int] = []
    for separator, rule in re.findall(r"([;+]?)([^;+]+)", re.sub(r"(?<=\d),(?=[a-z])", "+", text)) or [("", "?")]:
        if not (parts := _RULE.fullmatch(rule)):
            return None
        days = _days(parts["days"])
        spans = [_minutes(*span) for span in re.findall(_SPAN, parts["spans"] or "")]
        if parts["off"] and spans:
            return None
        for day in days:
            # A rule replaces those before it, unless a comma adds it or it names the very same days.
            kept = week[day] if separator == "+" or days == earlier else []
            week[day] = [] if parts["off"] else kept + (spans or [(0, _DAY_MINUTES)])
        earlier = days
    return any(
        start <= moment.minute + back * _DAY_MINUTES < end for back in (0, 1) for start, end in week[moment.day - back]
    )


def _days(text: str | None) -> list[int]:
    days: list[int] = []
    for part in (text or "mo-su").split(","):
        if part not in ("ph", "sh"):
            first, last = _DAYS.index(part[:2]), _DAYS.index(part[-2:])
            days += [(first + step) % 7 for step in range((last - first) % 7 + 1)]
    return days


def _minutes(*clock: str) -> tuple[int, int]:
    start, end = (60 * int(hour) + int(minute or 0) for hour, minute in (clock[:2], clock[2:]))
    return start, end if end > start else end + _DAY_MINUTES
