"""The moment at which a feed's rules are read, and the spans of time in which they hold."""

from calendar import monthrange
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from parkopt.errors import InputError
from parkopt.support.dynamics.clock import DAY_MIN, clock_minutes, clock_time
from parkopt.tables.weekdays import NAMES as _DAY_NAMES
from parkopt.tables.weekdays import weekday_of as weekday_of

DAYS = tuple(name[:3].lower() for name in _DAY_NAMES)
_FIRST_MONDAY = date(2001, 1, 1)
_CYCLE_WEEKS = 1461  # dates fall on the same weekdays again after 28 years
_TEMPORARY = timedelta(days=90)  # a shorter span is no part of an ordinary week


@dataclass(frozen=True)
class Moment:
    """A time of day on a day of the week, or on one date."""

    day: str
    minute: int
    on: date | None = None  # without it, that day of an ordinary week

    @classmethod
    def parse(cls, text: str) -> "Moment":
        """Return the moment of an `--at` such as "wed 10:00" or "2025-03-05 10:00"."""
        day, _, clock = text.strip().partition(" ")
        try:
            on = date.fromisoformat(day) if day[:1].isdigit() else None
            return cls(DAYS[on.weekday() if on else weekday_of(day)], clock_minutes(clock.strip()), on)
        except ValueError:
            raise InputError(
                f'--at "{text}": write a day and a time, as in "wed 10:00" or "2025-03-05 10:00"'
            ) from None

    def __str__(self) -> str:
        on = f" {self.on}" if self.on else ""
        return f"{_DAY_NAMES[DAYS.index(self.day)]}{on}, {clock_time(self.minute)}"

    def within(self, days: Sequence[str] | None, start: str | None, end: str | None) -> bool:
        """Return whether the moment falls on one of these days, between `start` and `end`."""
        span = Span(weekdays=frozenset(map(weekday_of, days or ())), hours=hours_between(start, end))
        return bool(Calendar(self).days_of([span]))


def hours_between(start: object, end: object) -> tuple[int, int]:
    """Return two clock times in minutes after midnight. Feeds write 23:59 for the end of the day."""
    first = clock_minutes(str(start or "00:00").strip())
    last = clock_minutes(str(end or "24:00").strip())
    return first, DAY_MIN if last == DAY_MIN - 1 else last


@dataclass(frozen=True)
class Span:
    """The times at which a rule holds. All its fields must match; an empty one matches always."""

    hours: tuple[int, int] = (0, DAY_MIN)  # hours that run over midnight belong to the day on which they begin
    weekdays: frozenset[int] = frozenset()
    days_of_month: frozenset[int] = frozenset()  # -1 is the last
    weeks_of_month: frozenset[int] = frozenset()  # the first is days 1 to 7, and -1 the last seven days
    months: frozenset[int] = frozenset()
    season: tuple[tuple[int, int], tuple[int, int]] | None = None  # the first and last (month, day) of each year
    begins: datetime | None = None  # in local time
    ends: datetime | None = None
    is_occasion: bool = False  # only on holidays, in snow, and the like

    def has_day(self, day: date) -> bool:
        """Return whether a date matches the span's weekdays, months, days and weeks of the month, and season."""
        days_left = monthrange(day.year, day.month)[1] - day.day
        met = (
            (self.weekdays, {day.weekday()}),
            (self.months, {day.month}),
            (self.days_of_month, {day.day, -1 - days_left}),
            (self.weeks_of_month, {1 + (day.day - 1) // 7, -1 - days_left // 7}),
        )
        if self.season:
            first, last = self.season
            today = (day.month, day.day)
            # A season that ends before it begins runs over the new year.
            is_in_season = not last < today < first if last < first else first <= today <= last
            if not is_in_season:
                return False
        return all(not wanted or wanted & found for wanted, found in met)


class Calendar:
    """The days that a moment stands for: its date, or else all weekdays of its name. A set of them is a bit mask."""

    def __init__(self, moment: Moment, time_zone: str = "") -> None:
        self.moment = moment
        self.zone = ZoneInfo(time_zone or "UTC")
        if moment.on:
            self._days = [moment.on]
            self._now = datetime.combine(moment.on, time()) + timedelta(minutes=moment.minute)
        else:
            first = _FIRST_MONDAY + timedelta(days=DAYS.index(moment.day))
            self._days = [first + timedelta(weeks=week) for week in range(_CYCLE_WEEKS)]
            self._now = datetime.now(self.zone).replace(tzinfo=None)
        self.all_days = (1 << len(self._days)) - 1
        self._known: dict[tuple[Span, bool], int] = {}

    def is_between(self, begins: datetime | None, ends: datetime | None) -> bool:
        """Return whether the moment's date, or else the present, lies between these times. None is an open end."""
        return (begins is None or begins <= self._now) and (ends is None or self._now < ends)

    def days_of(self, spans: Iterable[Span]) -> int:
        """Return the days on which any of the spans holds at the moment's time of day."""
        days = 0
        for span in spans:
            first, last = span.hours
            minute = self.moment.minute
            is_on = first <= minute < last if first < last else not last <= minute < first
            is_brief = span.begins and span.ends and span.ends - span.begins < _TEMPORARY
            is_unusual = span.is_occasion or (is_brief and not self.moment.on)
            if is_on and not is_unusual and self.is_between(span.begins, span.ends):
                days |= self._matching(replace(span, hours=(0, DAY_MIN), begins=None, ends=None), minute < first)
        return days

    def _matching(self, span: Span, began_yesterday: bool) -> int:
        key = (span, began_yesterday)
        if key not in self._known:
            back = timedelta(days=began_yesterday)
            if span == Span(weekdays=span.weekdays):  # the same every week
                self._known[key] = self.all_days if span.has_day(self._days[0] - back) else 0
            else:
                self._known[key] = sum(span.has_day(day - back) << place for place, day in enumerate(self._days))
        return self._known[key]
