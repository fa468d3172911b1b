"""Days of the week as people write them. Monday is 0."""

import re

from parkopt.tables import clock

NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
EVERY_DAY = frozenset(range(7))
KINDS = {"weekday": frozenset(range(5)), "saturday": frozenset({5}), "sunday": frozenset({6})}
_WORDS = {"weekday": KINDS["weekday"], "weekend": frozenset({5, 6}), "daily": EVERY_DAY, "all": EVERY_DAY}
_LEADING_DAYS = re.compile(r"\s*(\D*?)[\s:]*(\d.*)?", re.DOTALL)  # it matches any text


def weekday_of(name: object) -> int:
    """Return the number of "we", "Wed" or "Wednesday", or raise ValueError."""
    word = str(name).strip().casefold()
    for number, day in enumerate(NAMES):
        if len(word) > 1 and day.casefold().startswith(word[:3]):
            return number
    raise ValueError(f'"{name}" is not a day of the week')


def days_of(text: object) -> frozenset[int]:
    """Return the days of "Mo-Fr", "Sat, Sun" or "weekdays", or all for a blank cell. Otherwise raise ValueError."""
    if not isinstance(text, str) or not text.strip():
        return EVERY_DAY
    days = set[int]()
    ranges = re.sub(r"\s*(-|\u2013|\u2014|\bto\b|\bthrough\b)\s*", "-", text.casefold().replace("every day", "daily"))
    for part in re.findall(r"[^\s,;/&+|]+", ranges.replace(" and ", " ")):
        if part.removesuffix("s") in _WORDS:
            days |= _WORDS[part.removesuffix("s")]
            continue
        first, _, last = part.partition("-")
        try:
            length = (weekday_of(last or first) - weekday_of(first)) % 7 + 1
        except ValueError:
            raise ValueError(f'"{text}" is not a list of days such as Mo-Fr or Sa, Su') from None
        days |= {(weekday_of(first) + step) % 7 for step in range(length)}
    return frozenset(days)


def holds_on(days: frozenset[int], kind: str) -> bool:
    """Return whether a rule for these days holds on most days of a kind, which is a key of KINDS."""
    return 2 * len(days & KINDS[kind]) > len(KINDS[kind])


def weekly_spans(text: object) -> list[tuple[frozenset[int], clock.Span]]:
    """Return the days and hours of "Mo-Fr 06:00-09:00;15:00-19:00; Sa 08:00-12:00", or raise ValueError.

    Days hold until the next are named. Days without hours, as in "Su", mean the whole day.
    """
    found = []
    days = EVERY_DAY
    for part in re.split(r"[;|]|(?<=\d)\s*,", text) if isinstance(text, str) else ():
        named, hours = _LEADING_DAYS.fullmatch(part).groups()  # type: ignore[union-attr]
        days = days_of(named) if named else days
        if hours:
            found += [(days, span) for span in clock.spans_of(hours)]
        elif named:
            found.append((days, (0, clock.DAY_MIN)))
    return found
