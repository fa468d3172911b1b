"""Resolve all the rules on a stretch of curb to the use that the stretch is for."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from parkopt.importers.curb.fees import Tariff
from parkopt.importers.curb.times import Calendar
from parkopt.importers.ledger import Ledger

PARKING = "parking"
LOADING = "loading"
PICK_UP = "pick-up"
USES = (PARKING, LOADING, PICK_UP)
Traits = frozenset[str]  # of a vehicle and its errand, as `feeds.word` spells them

_CAR = frozenset({"car", "cars", "passenger car", "combustion", "parking", "vehicle parking", "all", "public"})
_PASSENGERS = {"passenger", "passenger transport", "hotel guest", "taxi", "rideshare", "ride hail", "tnc"}
_GOODS = {"truck", "van", "cargo bicycle", "commercial", "freight", "delivery", "food delivery", "parcel delivery"}
_RESERVED = {"bus", "transit", "police", "fire", "emergency", "ambulance", "official", "government", "diplomat"}
_RESERVED |= {"bicycle", "bike", "scooter", "moped", "motorcycle", "accessible", "permit", "operator", "construction"}


def errand_of(traits: Iterable[str]) -> str | None:
    """Return PICK_UP or LOADING if these traits are those of passenger or goods transport, and else None."""
    named = set(traits)
    if named & _PASSENGERS:
        return PICK_UP
    return LOADING if named & _GOODS else None


@dataclass(frozen=True, eq=False)
class Rule:
    """One regulation of a stretch of curb, in a form that CurbLR and CDS share."""

    priority: float  # the lowest number wins
    days: int  # of the calendar, on which it is in force
    permits: str | None = None
    bans: frozenset[str] = frozenset()
    users: tuple[Traits, ...] = ()  # it binds those with all the traits of any one; without any, everyone
    exempt: Traits = frozenset()  # but nobody who has one of these
    is_exclusive: bool = False  # it shuts others out, whatever rules of lower priority allow them
    tariff: Tariff | None = None
    is_for_errands: bool = False  # its activity says what the curb is for, whatever a city calls its users

    def binds(self, traits: Traits) -> bool:
        """Return whether the rule applies to a user with these traits."""
        return (not self.users or any(each <= traits for each in self.users)) and not self.exempt & traits


class Verdict(NamedTuple):
    """The use of a stretch of curb, or None if it has none, with the rule that decides it."""

    use: str | None
    rule: Rule | None  # that decides it; None where no rule does

    def why_unusable(self) -> str:
        """Return the reason, for a message, that the stretch has no use."""
        return "banned or reserved" if self.rule else "no rule in force then allows parking, loading or pick-up"


class Resolver:
    """Finds the use of stretches of curb, and remembers which rules decided one, to account for the others."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self._decisive = set[Rule]()

    def __call__(self, rules: Sequence[Rule]) -> Verdict:
        """Return the use that the rules give on most of the calendar's days."""
        day_groups = [self._calendar.all_days]  # sets of days that have the same rules in force
        for days in dict.fromkeys(rule.days for rule in rules):
            day_groups = [part for each in day_groups for part in (each & days, each & ~days) if part]
        day_groups.sort(key=lambda days: (-days.bit_count(), days))
        verdicts = [_on_one_day([rule for rule in rules if rule.days & days]) for days in day_groups]
        votes = Counter[str | None]()
        for days, verdict in zip(day_groups, verdicts, strict=True):
            votes[verdict.use] += days.bit_count()
        usual = max(verdicts, key=lambda verdict: votes[verdict.use])
        if usual.rule:
            self._decisive.add(usual.rule)
        return usual

    def account_for(self, rules: Iterable[Rule], what: str, ledger: Ledger) -> None:
        """Enter in the ledger each of these rules that decided nothing, with the reason."""
        for rule in rules:
            if rule in self._decisive:
                continue
            if not rule.days:
                why = f"not in force on {self._calendar.moment}; --at picks another moment"
            elif 2 * rule.days.bit_count() < self._calendar.all_days.bit_count():
                why = "in force only on some dates; --at also takes a date"
            elif rule.binds(_CAR) or any(map(errand_of, rule.users)):
                why = "another rule decides the use"
            else:
                why = "for users other than cars, deliveries and pick-ups"
            ledger.ignore(what, why)


def _on_one_day(rules: list[Rule]) -> Verdict:
    """Return what an ordinary car may do, or else the errand of those for whom the curb is set aside."""
    for_cars = _for_user(rules, _CAR)
    if for_cars.use:
        return for_cars
    permits = sorted((rule for rule in rules if rule.permits), key=lambda rule: rule.priority)
    errands = []
    for rule in permits:
        if rule.permits == PARKING and not rule.users:
            continue
        for traits in rule.users or [frozenset({"delivery" if rule.permits == LOADING else "taxi"})]:
            use = errand_of(traits) or _errand_by_activity(rule, traits)
            if use and _for_user(rules, traits) == (rule.permits, rule):
                errands.append((rule.priority, USES.index(use), rule))
    if errands:
        _, use_index, rule = min(errands, key=lambda errand: errand[:2])
        return Verdict(USES[use_index], rule)
    return Verdict(None, for_cars.rule or next(iter(permits), None))


def _errand_by_activity(rule: Rule, traits: Traits) -> str | None:
    is_reserved = any(_RESERVED.intersection(trait.split()) for trait in traits)
    return rule.permits if rule.is_for_errands and not is_reserved else None


def _for_user(rules: list[Rule], traits: Traits) -> Verdict:
    """Return what the rules allow a user with these traits.

    At one priority, a rule for the user's class comes before one for everyone, and a ban before a permit.
    """

    def rank(rule: Rule) -> tuple[float, int]:
        if not rule.binds(traits):
            return rule.priority, 2
        return rule.priority, 0 if rule.users else 1

    relevant = [rule for rule in rules if rule.is_exclusive or rule.binds(traits)]
    if not relevant:
        return Verdict(None, None)
    best = min(map(rank, relevant))
    top = [rule for rule in relevant if rank(rule) == best]
    banned = frozenset().union(*(rule.bans for rule in top))
    for use in USES:
        if use in banned:
            continue
        if own := [rule for rule in top if rule.permits == use and rule.binds(traits)]:
            return Verdict(use, max(own, key=lambda rule: rule.tariff is not None))
    return Verdict(None, next((rule for rule in top if not rule.permits), top[0]))
