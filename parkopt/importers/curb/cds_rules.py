"""A CDS policy as rules."""

from collections.abc import Iterator
from datetime import datetime
from math import inf
from typing import Any
from zoneinfo import ZoneInfo

from parkopt.importers.curb.feeds import FLAWS, NO_TIME_LIMITS, Kind, amount, listed, number_in, word, words
from parkopt.importers.curb.fees import Tariff, Tier, smallest_units
from parkopt.importers.curb.rules import LOADING, PARKING, PICK_UP, USES, Rule
from parkopt.importers.curb.times import Calendar, Span, hours_between, weekday_of
from parkopt.importers.ledger import Ledger

POLICY = Kind(
    "policies",
    "curb_policy_id priority rules time_spans data_source_operator_id",
    "name description published_date policy_color external_references",
)
_RULE = Kind(
    "rules",
    "activity user_classes user_classes_except purposes rate=rates",
    "name description max_stay_unit no_return_unit",
    dict.fromkeys(("max_stay", "no_return"), NO_TIME_LIMITS),
)
_SPAN = Kind(
    "time spans",
    "start_date end_date days_of_week days_of_month weeks_of_month months time_of_day_start time_of_day_end "
    "designated_period designated_period_except",
)
_RATE = Kind(
    "rates",
    "rate rate_unit start_duration end_duration start_minutes end_minutes maximum_fee increment_duration",
    "rate_unit_period",
    {"increment_amount": "the model does not round payments"},
)

# What each activity permits and bans.
_ACTIVITIES: dict[str, tuple[str | None, tuple[str, ...]]] = {
    "parking": (PARKING, ()),
    "loading": (LOADING, ()),
    "unloading": (LOADING, ()),
    "stopping": (PICK_UP, ()),
    "no parking": (None, (PARKING,)),
    "no loading": (None, (PARKING, LOADING)),
    "no unloading": (None, (PARKING,)),
    "no stopping": (None, USES),
    "travel": (None, USES),
}
_MINUTES = {"second": 1 / 60, "minute": 1, "hour": 60, "day": 1440, "week": 10_080}
_MINUTES |= {"month": 43_830, "quarter": 131_490, "year": 525_960}
_LATEST_SECONDS = 1e10  # in the year 2286; larger numbers are milliseconds


def local_time(stamp: Any, zone: ZoneInfo) -> datetime | None:
    """Return the local time of milliseconds since 1970, as in CDS, or of seconds or ISO 8601, which occur too."""
    if stamp is None:
        return None
    if isinstance(stamp, str) and "-" in stamp:
        written = datetime.fromisoformat(stamp.strip())
        if written.tzinfo is None:
            return written
        seconds = written.timestamp()
    else:
        number = amount(stamp, "a date")
        seconds = number / 1000 if number > _LATEST_SECONDS else number
    return datetime.fromtimestamp(min(max(seconds, 86_400), _LATEST_SECONDS), zone).replace(tzinfo=None)


class Policies:
    """Converts the policies of a CDS feed to rules."""

    def __init__(self, version: str, currency: str, calendar: Calendar, ledger: Ledger) -> None:
        self._excepts_whole_spans = version.split(".")[:2] >= ["1", "1"]
        self._per_unit = smallest_units(currency)
        self._calendar = calendar
        self._ledger = ledger

    def rules_of(self, policy: dict[str, Any]) -> Iterator[Rule]:
        """Yield the rules of one policy."""
        priority = float(policy["priority"])
        days = self._days(policy.get("time_spans"))
        operators = {"named operator"} if "data_source_operator_id" in policy else set()
        self._ledger.ignore("policies", "without rules", "rules" not in policy)
        for rule in _RULE.read_all(policy.get("rules"), self._ledger):
            activity = word(rule["activity"])
            if activity == "no travel":
                self._ledger.ignore('rules with the activity "no travel"', "they say nothing of stopping", minor=True)
                continue
            if activity not in _ACTIVITIES:
                self._ledger.ignore(f'rules with the activity "{activity}"', "unknown, so the curb counts as reserved")
            permits, bans = _ACTIVITIES.get(activity, (None, USES))
            purposes = [{purpose} for purpose in sorted(words(rule.get("purposes")))] or [set()]
            users = [words(rule.get("user_classes")) | operators | purpose for purpose in purposes]
            yield Rule(
                priority,
                days,
                permits,
                frozenset(bans),
                tuple(filter(None, users)),
                words(rule.get("user_classes_except")),
                tariff=self._readable_tariff(rule.get("rate")),
                is_for_errands=permits in (LOADING, PICK_UP),
            )

    def _days(self, given: Any) -> int:
        """Return the calendar's days on which these time spans hold, as a bit mask."""
        spans = []
        exceptions = []
        for fields in _SPAN.read_all(given, self._ledger):
            is_except = word(fields.pop("designated_period_except", False)) == "true"
            has_period = bool(fields.pop("designated_period", None))
            # Version 1.0 excepts only the named period from a span. Later ones except the whole span from the others.
            if is_except and (self._excepts_whole_spans or not fields or not has_period):
                if fields:
                    exceptions.append(self._span(fields, has_period))
            else:
                spans.append(self._span(fields, has_period and not is_except))
        return self._calendar.days_of(spans or [Span()]) & ~self._calendar.days_of(exceptions)

    def _span(self, fields: dict[str, Any], is_occasion: bool) -> Span:
        def numbers(name: str, most: int) -> frozenset[int]:
            found = frozenset(map(int, listed(fields.get(name))))
            if not found <= set(range(1, most + 1)):
                raise ValueError(f"{name} must be from 1 to {most}")
            return found

        return Span(
            hours_between(fields.get("time_of_day_start"), fields.get("time_of_day_end")),
            frozenset(map(weekday_of, listed(fields.get("days_of_week")))),
            numbers("days_of_month", 31),
            numbers("weeks_of_month", 5),
            numbers("months", 12),
            begins=local_time(fields.get("start_date"), self._calendar.zone),
            ends=local_time(fields.get("end_date"), self._calendar.zone),
            is_occasion=is_occasion,
        )

    def _readable_tariff(self, given: Any) -> Tariff | None:
        """Return the tariff, or None if it is malformed: a case needs no rate, so the feed is not refused."""
        try:
            return self._tariff(given)
        except FLAWS as error:
            self._ledger.ignore("rates", f"they could not be read ({error})")
            return None

    def _tariff(self, given: Any) -> Tariff | None:
        tiers = list[Tier]()
        cap = inf
        for rate in _RATE.read_all(given, self._ledger):
            minutes = _MINUTES.get(word(rate["rate_unit"]).removesuffix("s"))
            if minutes is None:
                raise ValueError(f'rate_unit "{rate["rate_unit"]}" is not one of {", ".join(_MINUTES)}')
            start = number_in(rate, "start_minutes", minutes * number_in(rate, "start_duration", 0))
            end = number_in(rate, "end_minutes", minutes * number_in(rate, "end_duration", inf))
            if any(start < tier.until_min and tier.from_min < end for tier in tiers):
                self._ledger.ignore("rates", "an earlier rate of the rule covers the same part of a stay")
                continue
            increment_min = minutes * number_in(rate, "increment_duration", 0)
            tiers.append(
                Tier(number_in(rate, "rate") / self._per_unit / minutes, start, end, increment_min=increment_min)
            )
            cap = min(cap, number_in(rate, "maximum_fee", inf) / self._per_unit or inf)
        return Tariff(tuple(tiers), cap) if tiers else None
