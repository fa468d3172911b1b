"""Who may park, for how long and at what fee, by either of OpenStreetMap's two schemes of tags."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from parkopt.importers.lots import METRES_A_SPACE
from parkopt.importers.osm.hours import holds
from parkopt.importers.osm.reading import ReadTags, doubt, remembered
from parkopt.tables import quantities
from parkopt.tables.cells import parse_number


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


ACCESS_KEYS = ("motorcar", "motor_vehicle", "vehicle", "access")  # the most specific first
_OPEN = _words("yes permissive public designated destination discouraged unknown")
_BARRED = _words(
    "no private psv bus taxi emergency agricultural forestry military delivery permit residents employees disabled"
)
_CUSTOMERS = _words("customers customer visitors guests")
_BANS = _words("no no_parking no_stopping no_standing fire_lane")
_RESTRICTIONS = _BANS | _words("loading_only charging_only loading private")
_RESERVED_FOR = ("disabled", "taxi", "bus", "hgv", "goods", "motorcycle", "car_sharing", "emergency")
_ON_STREET = _words("lane street_side on_kerb half_on_kerb shoulder yes")
_NOT_HERE = _BANS | _words("separate drawn_separately none")
_METRES_A_SPACE = METRES_A_SPACE | {"orthogonal": METRES_A_SPACE["perpendicular"]}
_METRES_A_SPACE |= dict.fromkeys(("marked", "inline", "yes"), METRES_A_SPACE["parallel"])


class Terms(NamedTuple):
    """Whether the public may park, at what fee, and for how long."""

    barred_by: str | None = None  # the tag that keeps the public out
    fee_per_h: float | None = None
    max_stay_h: float | None = None
    currency: str = ""


class Side(NamedTuple):
    """The parking along one side of a way."""

    terms: Terms = Terms()
    tagged: int | None = None
    spaces_a_metre: float = 0.0

    def spaces(self, metres: float) -> float:
        """Return the tagged number of spaces, or else that which fits into so many metres."""
        return metres * self.spaces_a_metre if self.tagged is None else self.tagged


def count(text: str | None) -> int | None:
    """Return a tag's value as a whole number, or None if it is a word, as in capacity=yes."""
    match = re.fullmatch(r"\s*~?\s*([0-9]{1,6})\s*", text or "")
    return int(match[1]) if match else None


def is_barred(tags: Mapping[str, str], key: str, *, to_park: bool = False) -> bool:
    """Return whether the access tag `key` keeps the public from driving there, or with `to_park` from parking.

    A street for customers can be driven on, but their spaces are not the public's.
    """
    values = {value.strip() for value in tags[key].casefold().split(";")}
    if not values <= _OPEN | _BARRED | _CUSTOMERS:
        doubt(tags, key)
    return values <= (_BARRED | _CUSTOMERS if to_park else _BARRED)


class _PrefixedTags:
    """The tags under some prefixes, such as `parking:left` and `parking:both`. The first prefix counts most."""

    def __init__(self, tags: ReadTags, prefixes: Sequence[str]) -> None:
        self.tags = tags
        self._prefixes = prefixes

    def _keys(self, name: str) -> list[str]:
        return [f"{prefix}:{name}".strip(":") for prefix in self._prefixes]

    def key(self, name: str = "") -> str | None:
        present = [key for key in self._keys(name) if self.tags.get(key) is not None]  # `get` marks each as read
        return present[0] if present else None

    def value(self, name: str = "") -> str | None:
        key = self.key(name)
        return self.tags[key].strip().casefold() if key else None

    def shown(self, name: str = "") -> str:
        """Return the tag as key=value for the ledger, with SIDE in place of its side."""
        return re.sub(r"\b(left|right|both)\b", "SIDE", self.key(name) or "") + f"={self.value(name)}"

    def doubt(self, name: str = "") -> None:
        if key := self.key(name):
            self.tags.doubt(key)

    def count(self, name: str) -> int | None:
        number = count(self.value(name))
        if number is None and self.value(name) not in ("yes", "no"):
            self.doubt(name)
        return number

    def is_at_other_times(self, name: str) -> bool:
        return any(map(self.tags.is_at_other_times, self._keys(name)))


@remembered
def curb_of(tags: ReadTags, side: str) -> Side:
    """Return the parking on one side of a way. The newer scheme and the named side come first."""
    new = _PrefixedTags(tags, [f"parking:{side}", "parking:both"])
    lane = _PrefixedTags(tags, [f"parking:lane:{side}", "parking:lane:both"])
    old = _PrefixedTags(tags, [f"parking:condition:{side}", "parking:condition:both"])
    position = new.value()
    layout = lane.value()
    orientation = new.value("orientation")
    tagged = _capacity(new)
    if tagged is None:
        tagged = _capacity(lane)
    terms = _terms(new, old)
    if position not in (None, *_ON_STREET, *_NOT_HERE, *_METRES_A_SPACE):
        new.doubt()
        position = None
    if layout not in (None, *_NOT_HERE, *_METRES_A_SPACE):
        lane.doubt()
    if orientation not in (None, *_METRES_A_SPACE):
        new.doubt("orientation")
    if position is None:
        exists = layout in _METRES_A_SPACE or (layout is None and tagged is not None)
    else:
        exists = position not in _NOT_HERE
    if not exists:
        return Side()
    kind = next((each for each in (orientation, layout, position) if each in _METRES_A_SPACE), None)
    return Side(terms, tagged, 1 / _METRES_A_SPACE[kind or "parallel"])


def car_park_of(tags: ReadTags) -> tuple[int | None, Terms]:
    """Return a car park's tagged spaces, or None, and its terms."""
    own = _PrefixedTags(tags, [""])
    terms = _terms(own, _PrefixedTags(tags, ["parking:condition:area", "parking:condition"]))
    if own.value("parking") in ("garage_boxes", "carports", "sheds") and not own.key("access"):
        terms = terms._replace(barred_by=own.shown("parking"))
    if hours := own.value("opening_hours"):
        is_open = holds(hours, tags.moment)
        if is_open is None:
            own.doubt("opening_hours")
        elif not is_open:
            terms = terms._replace(barred_by="opening_hours that leave out the time of --at")
    return _capacity(own), terms


def _capacity(group: _PrefixedTags) -> int | None:
    """Return the tagged capacity less the reserved spaces that it includes, or None."""
    spaces = group.count("capacity")
    if spaces is None:
        return None
    return max(spaces - sum(group.count(f"capacity:{kind}") or 0 for kind in ("disabled", "charging")), 0)


def _terms(new: _PrefixedTags, old: _PrefixedTags) -> Terms:
    earlier = _older_terms(old)
    fee, currency = _fee(new)
    limit = _max_stay(new, "maxstay")
    if fee is None and new.value("fee") is None:
        fee = earlier.fee_per_h
    return Terms(_barred_by(new) or earlier.barred_by, fee, limit or earlier.max_stay_h, currency)


def _barred_by(new: _PrefixedTags) -> str | None:
    access = [key for key in ACCESS_KEYS if new.key(key)]
    reserved_for = [user for user in _RESERVED_FOR if new.value(user) == "designated"]
    restriction = new.value("restriction")
    if restriction in _RESTRICTIONS:
        return new.shown("restriction")
    if restriction not in (None, "none"):
        new.doubt("restriction")
    if new.value("maxstay") == "load-unload":
        return new.shown("maxstay")
    if access:
        return new.shown(access[0]) if is_barred(new.tags, new.key(access[0]) or "", to_park=True) else None
    return new.shown(reserved_for[0]) if reserved_for else None


def _fee(new: _PrefixedTags) -> tuple[float | None, str]:
    """Return the hourly fee, or None if it is unknown, and its currency.

    `fee` may be yes, no, the hours in which there is one, or an amount; `charge` is the amount.
    """
    fee = new.value("fee")
    charge = new.value("charge")
    applies = holds(fee, new.tags.moment) if fee else None
    if fee in ("no", "free", "0") or applies is False:
        return 0.0, ""
    if fee is None:
        only_then = new.value("fee:conditional") or new.value("charge:conditional") or "no"
        is_at_other_times = new.is_at_other_times("fee") or (charge is None and new.is_at_other_times("charge"))
        if is_at_other_times and not only_then.startswith("no"):
            return 0.0, ""
    for name, text in (("charge", charge), ("fee", None if fee == "yes" or applies else fee)):
        if text and (rate := _hourly(text)):
            return rate
        if text:
            new.doubt(name)
    return None, ""


def _hourly(text: str) -> tuple[float, str] | None:
    """Return the first rate by the hour or the minute in a text such as `2 EUR/hour; 12 EUR/day`, with its currency."""
    for part in text.replace("/motorcar", "").split(";"):
        with suppress(ValueError):
            number, factor, currency = quantities.split(part.strip(), "money/h")
            amount = parse_number(number, "." if "." in number else ",")
            if amount == 0 or (factor and amount > 0 and re.search(r"/|\bper\b", part)):
                return amount * (factor or 0.0), currency
    return None


def _max_stay(group: _PrefixedTags, name: str) -> float | None:
    text = group.value(name)
    if text in (None, "no", "none", "unlimited", "load-unload"):
        return None
    if clock := re.fullmatch(r"(\d{1,3})(?::| ?h(?:ours?)? ?)([0-5]\d)(?: ?min(?:utes)?)?", text or ""):
        return int(clock[1]) + int(clock[2]) / 60 or None
    with suppress(ValueError):
        number, factor, _ = quantities.split(text or "", "h")
        hours = parse_number(number, "." if "." in number else ",") * factor if factor else 0
        if hours > 0:
            return hours
    group.doubt(name)
    return None


def _older_terms(old: _PrefixedTags) -> Terms:
    """Return the terms by the older scheme, `parking:condition`.

    It has numbered conditions and a main one, each perhaps for some hours, and a default.
    """
    if not any(key.startswith("parking:condition") for key in old.tags):
        return Terms()
    found = []
    lapsed = Terms()
    for name in ("2", "3", "", "default"):
        condition, hours, vehicles = (
            old.value(f"{name}:{part}".strip(":")) for part in ("", "time_interval", "vehicles")
        )
        limit = _max_stay(old, f"{name}:maxstay".strip(":"))
        if condition is None and limit is None:
            continue
        kinds = {kind.strip() for kind in (condition or "").split(";")}
        applies = holds(hours, old.tags.moment) if hours else True
        if applies is None:
            old.doubt(f"{name}:time_interval".strip(":"))
            applies = not kinds <= _BANS
        is_for_cars = not vehicles or not {"car", "motorcar"}.isdisjoint(map(str.strip, vehicles.split(";")))
        if not applies or (kinds <= _BANS and not is_for_cars):
            lapsed = Terms(fee_per_h=0.0) if "ticket" in kinds else lapsed
        elif not is_for_cars:
            found.append(Terms(old.shown(f"{name}:vehicles".strip(":"))))
        elif kinds & {"ticket", "free", "disc", ""}:
            found.append(Terms(None, None if kinds & {"ticket", ""} else 0.0, limit))
        else:
            found.append(Terms(old.shown(name)))
    return found[0] if found else lapsed
