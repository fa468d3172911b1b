"""A CurbLR regulation as a rule."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import accumulate, product
from math import inf
from typing import Any

from parkopt.importers.curb.feeds import FLAWS, NO_TIME_LIMITS, Kind, amount, listed, number_in, word, words
from parkopt.importers.curb.fees import Tariff, Tier
from parkopt.importers.curb.rules import LOADING, PARKING, PICK_UP, USES, Rule, Traits
from parkopt.importers.curb.times import Calendar, Span, hours_between, weekday_of
from parkopt.importers.ledger import Ledger

_SPANS = "timeSpans=timeSpan"
_REGULATION = Kind("regulations", f"rule priority priorityCategory userClasses=userClass {_SPANS} payment")
_RULE = Kind(
    "rules",
    "activity priorityCategory priority reason payment",
    "authority",
    dict.fromkeys(("maxStay", "noReturn"), NO_TIME_LIMITS),
)
_LARGE = ("minHeight", "minLength", "minWeight")
_USERS = Kind(
    "user classes",
    f"classes=class subclasses=subclass {' '.join(_LARGE)}",
    unmodelled=dict.fromkeys(("maxHeight", "maxLength", "maxWeight"), "vehicles are taken to fit"),
)
_SPAN = Kind(
    "time spans", "effectiveDates daysOfWeek daysOfMonth timesOfDay=timeOfDay designatedPeriods=designatedPeriod"
)
_RANGE = Kind("time ranges", "from to=until")
_WEEK = Kind("days of the week", "days occurrencesInMonth")
_PERIOD = Kind("designated periods", "apply", "name")
_PAYMENT = Kind("payments", "rates=rate", "methods forms operator phone deviceIds")
_RATE = Kind("rates", f"fees=fee durations=duration {_SPANS}")

# What each activity permits and bans. A zone for loading or standing is not for parking.
_ACTIVITIES: dict[str, tuple[str | None, tuple[str, ...]]] = {
    "parking": (PARKING, ()),
    "loading": (LOADING, (PARKING,)),
    "standing": (PICK_UP, (PARKING,)),
    "stopping": (PICK_UP, (PARKING,)),
    "no parking": (None, (PARKING,)),
    "no loading": (None, (PARKING, LOADING)),
    "no standing": (None, USES),
    "no stopping": (None, USES),
}
_NAMED_DAYS = {"odd": range(1, 32, 2), "even": range(2, 32, 2), "last": (-1,)}
_FOR_PASSENGERS = re.compile("passenger|pick up|taxi|rideshare")


class Regulations:
    """Converts the regulations of a CurbLR feed to rules."""

    def __init__(self, hierarchy: Any, calendar: Calendar, ledger: Ledger) -> None:
        self._ranks = {word(name): rank for rank, name in reversed(list(enumerate(listed(hierarchy))))}
        self._calendar = calendar
        self._ledger = ledger

    def rule_of(self, given: Any) -> Rule:
        """Return the rule of one regulation."""
        regulation = _REGULATION.read(given, self._ledger)
        rules = listed(regulation["rule"])
        rule = _RULE.read(next(iter(rules)), self._ledger)
        if len(rules) > 1:
            raise ValueError("a regulation has one rule")
        activity = word(rule["activity"])
        if activity not in _ACTIVITIES:
            self._ledger.ignore(f'rules with the activity "{activity}"', "unknown, so the curb counts as reserved")
        permits, bans = _ACTIVITIES.get(activity, (None, USES))
        if permits == LOADING and _FOR_PASSENGERS.search(word(rule.get("reason", ""))):
            permits = PICK_UP
        users = tuple(self._users(regulation.get("userClasses"), permits))
        days = self._days(regulation.get("timeSpans"))
        tariff = self._tariff(regulation.get("payment"), days)
        if days and permits and not tariff and word(rule.get("payment")) == "true":
            self._ledger.ignore("rules that ask for payment", "they name no rate for that time, so count as free")
        return Rule(
            self._priority(regulation | rule),
            days,
            permits,
            frozenset(bans),
            users if all(users) else (),
            is_exclusive=permits in (LOADING, PICK_UP),
            tariff=tariff,
        )

    def _priority(self, fields: dict[str, Any]) -> float:
        """Return the rank of the rule's category, or the number that feeds before version 1.1 give."""
        category = word(fields.get("priorityCategory", ""))
        if category in self._ranks:
            return self._ranks[category]
        if category and "priority" not in fields:
            self._ledger.ignore(f'priority category "{category}"', "not in priorityHierarchy, so it ranks last")
        return number_in(fields, "priority", inf)

    def _users(self, given: Any, permits: str | None) -> Iterator[Traits]:
        for each in listed(given):
            group = _USERS.read(each if isinstance(each, dict) else {"classes": each}, self._ledger)
            classes = [
                {"car" if (name, permits) == ("passenger", PARKING) else name}
                for name in sorted(words(group.get("classes")))
            ]
            subclasses = [{f"subclass {name}"} for name in sorted(words(group.get("subclasses")))]
            size = {"large"} if any(limit in group for limit in _LARGE) else set()
            for name, subclass in product(classes or [set()], subclasses or [set()]):
                yield frozenset(name | subclass | size)

    def _days(self, given: Any) -> int:
        spans = [span for fields in _SPAN.read_all(given, self._ledger) for span in self._spans(fields)]
        return self._calendar.days_of(spans) if spans else self._calendar.all_days

    def _spans(self, fields: dict[str, Any]) -> Iterator[Span]:
        weeks = listed(fields.get("daysOfWeek"))
        if not any(isinstance(each, dict) for each in weeks):
            weeks = [{"days": weeks}]
        periods = [word(each["apply"]) for each in _PERIOD.read_all(fields.get("designatedPeriods"), self._ledger)]
        if unknown := set(periods) - {"only during", "except during"}:
            raise ValueError(f'apply must be "only during" or "except during", not "{min(unknown)}"')
        for week, hours, dates in product(
            _WEEK.read_all(weeks, self._ledger),
            _RANGE.read_all(fields.get("timesOfDay"), self._ledger) or [{}],
            _RANGE.read_all(fields.get("effectiveDates"), self._ledger) or [{}],
        ):
            span = Span(
                hours_between(hours.get("from"), hours.get("to")),
                frozenset(map(weekday_of, listed(week.get("days")))),
                _ordinals(fields.get("daysOfMonth")),
                _ordinals(week.get("occurrencesInMonth")),
                is_occasion="only during" in periods,
            )
            yield _dated(span, dates) if dates else span

    def _tariff(self, payment: Any, days: int) -> Tariff | None:
        """Return the tariff, or None if it is malformed: a case needs no rate, so the feed is not refused."""
        try:
            return self._usual_rate(payment, days)
        except FLAWS as error:
            self._ledger.ignore("rates", f"they could not be read ({error})")
            return None

    def _usual_rate(self, payment: Any, days: int) -> Tariff | None:
        """Return the rate that holds on most of the rule's days. One for certain times goes before one for all."""
        holding = []
        for fields in _PAYMENT.read_all(payment, self._ledger):
            for rate in _RATE.read_all(fields.get("rates"), self._ledger):
                if "fees" not in rate or "durations" not in rate:
                    self._ledger.ignore("rates", "without fees or durations")
                elif days and 2 * (days & self._days(rate.get("timeSpans"))).bit_count() >= days.bit_count():
                    holding.append(rate)
                else:
                    self._ledger.ignore("rates", "not in force at that moment", minor=True)
        if not holding:
            return None
        self._ledger.ignore("rates", "another rate of the rule holds at that moment", len(holding) - 1)
        return _tiered(max(holding, key=lambda rate: "timeSpans" in rate))


def _ordinals(given: Any) -> frozenset[int]:
    """Return the numbers that 14, "2nd", "last", "odd" or "even" stand for. The last is -1."""
    return frozenset(day for name in words(given) for day in _NAMED_DAYS.get(name) or [int(name.rstrip("stndrh"))])


def _dated(span: Span, dates: dict[str, Any]) -> Span:
    """Return the span limited to these dates, both included. Dates without a year come round every year."""
    first, last = (str(dates.get(end, "")).strip() for end in ("from", "to"))
    yearly = [re.fullmatch(r"(\d\d?)-?(\d\d)", text) for text in (first or "01-01", last or "12-31")]
    if yearly[0] and yearly[1]:
        return replace(span, season=((int(yearly[0][1]), int(yearly[0][2])), (int(yearly[1][1]), int(yearly[1][2]))))
    begins, ends = (datetime.fromisoformat(text[:10]) if text else None for text in (first, last))
    return replace(span, begins=begins, ends=ends + timedelta(days=1) if ends and ends.year < 9999 else None)


def _tiered(rate: dict[str, Any]) -> Tariff:
    """Return the tariff of a rate's fees and durations. The last fee and the last duration repeat."""
    fees, minutes = ([amount(each, name) for each in listed(rate[name])] for name in ("fees", "durations"))
    if not all(minutes):
        raise ValueError("durations must be above 0")
    fees += fees[-1:] * (len(minutes) - len(fees))
    minutes += minutes[-1:] * (len(fees) - len(minutes))
    starts = [0.0, *accumulate(minutes[:-1])]
    tiers = zip(fees, minutes, starts, [*starts[1:], inf], strict=True)
    return Tariff(tuple(Tier(fee / length, start, end) for fee, length, start, end in tiers))
