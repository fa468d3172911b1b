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
_KEPT_FOR = ("disabled", "taxi", "bus", "hgv", "goods", "motorcycle", "car_sharing", "emergency")
_ON_STREET = _words("lane street_side on_kerb half_on_kerb shoulder yes")
_NOT_HERE = _BANS | _words("separate drawn_separately none")
_METRES_A_SPACE = METRES_A_SPACE | {"orthogonal": METRES_A_SPACE["perpendicular"]}
_METRES_A_SPACE |= dict.fromkeys(("marked", "inline", "yes"), METRES_A_SPACE["parallel"])


class Terms(NamedTuple):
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
        return metres * self.spaces_a_metre if self.tagged is None else self.tagged


def count(text: str | None) -> int | None:
    """A word, as in capacity=yes, means unknown."""
    return int(match[1]) if (match := re.fullmatch(r"\s*~?\s*([0-9]{1,6})\s*", text or "")) else None


def is_barred(tags: Mapping[str, str], key: str, *, to_park: bool = False) -> bool:
    """By an access tag. A street for customers can be driven on, but their spaces are not the public's."""
    values = {value.strip() for value in tags[key].casefold().split(";")}
    if not values <= _OPEN | _BARRED | _CUSTOMERS:
        doubt(tags, key)
    return values <= (_BARRED | _CUSTOMERS if to_park else _BARRED)


class _Group:
    """The tags under some prefixes, such as `parking:left` and `parking:both`. The first prefix counts most."""

    def __init__(self, tags: ReadTags, prefixes: Sequence[str]) -> None:
        self.tags, self._prefixes = tags, prefixes

    def _keys(self, name: str) -> list[str]:
        return [f"{prefix}:{name}".strip(":") for prefix in self._prefixes]

    def key(self, name: str = "") -> str | None:
        return next(iter([key for key in self._keys(name) if self.tags.get(key) is not None]), None)

    def value(self, name: str = "") -> str | None:
        return self.tags[key].strip().casefold() if (key := self.key(name)) else None

    def shown(self, name: str = "") -> str:
        return re.sub(r"\b(left|right|both)\b", "SIDE", self.key(name) or "") + f"={self.value(name)}"

    def doubt(self, name: str = "") -> None:
        if key := self.key(name):
            self.tags.doubt(key)

    def count(self, name: str) -> int | None:
        if (number := count(self.value(name))) is None and self.value(name) not in ("yes", "no"):
            self.doubt(name)
        return number

    def is_at_other_times(self, name: str) -> bool:
        return any(map(self.tags.is_at_other_times, self._keys(name)))


@remembered
def curb_of(tags: ReadTags, side: str) -> Side:
    """The newer scheme and the named side come first."""
    new, lane, old = (
        _Group(tags, [f"{start}:{side}", f"{start}:both"]) for start in ("parking", "parking:lane", "parking:condition")
    )
    position, layout, orientation = new.value(), lane.value(), new.value("orientation")
    tagged = next((number for group in (new, lane) if (number := _capacity(group)) is not None), None)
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
    """Its tagged spaces, and its terms."""
    own = _Group(tags, [""])
    terms = _terms(own, _Group(tags, ["parking:condition:area", "parking:condition"]))
    if own.value("parking") in ("garage_boxes", "carports", "sheds") and not own.key("access"):
        terms = terms._replace(barred_by=own.shown("parking"))
    if hours := own.value("opening_hours"):
        if (is_open := holds(hours, tags.moment)) is None:
            own.doubt("opening_hours")
        elif not is_open:
            terms = terms._replace(barred_by="opening_hours that leave out the time of --at")
    return _capacity(own), terms


def _capacity(group: _Group) -> int | None:
    """A tagged capacity includes the reserved spaces."""
    if (spaces := group.count("capacity")) is None:
        return None
    return max(spaces - sum(group.count(f"capacity:{kind}") or 0 for kind in ("disabled", "charging")), 0)


def _terms(new: _Group, old: _Group) -> Terms:
    earlier, (fee, currency), limit = _older_terms(old), _fee(new), _max_stay(new, "maxstay")
    if fee is None and new.value("fee") is None:
        fee = earlier.fee_per_h
    return Terms(_barred_by(new) or earlier.barred_by, fee, limit or earlier.max_stay_h, currency)


def _barred_by(new: _Group) -> str | None:
    access = [key for key in ACCESS_KEYS if new.key(key)]
    kept_for = [user for user in _KEPT_FOR if new.value(user) == "designated"]
    restriction = new.value("restriction")
    if restriction in _RESTRICTIONS:
        return new.shown("restriction")
    if restriction not in (None, "none"):
        new.doubt("restriction")
    if new.value("maxstay") == "load-unload":
        return new.shown("maxstay")
    if access:
        return new.shown(access[0]) if is_barred(new.tags, new.key(access[0]) or "", to_park=True) else None
    return new.shown(kept_for[0]) if kept_for else None


def _fee(new: _Group) -> tuple[float | None, str]:
    """`fee` may be yes, no, the hours in which there is one, or an amount; `charge` is the amount."""
    fee, charge = new.value("fee"), new.value("charge")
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
    """The first rate by the hour or the minute, as in `2 EUR/hour; 12 EUR/day`."""
    for part in text.replace("/motorcar", "").split(";"):
        with suppress(ValueError):
            number, factor, currency = quantities.split(part.strip(), "money/h")
            amount = parse_number(number, "." if "." in number else ",")
            if amount == 0 or (factor and amount > 0 and re.search(r"/|\bper\b", part)):
                return amount * (factor or 0.0), currency
    return None


def _max_stay(group: _Group, name: str) -> float | None:
    if (text := group.value(name)) in (None, "no", "none", "unlimited", "load-unload"):
        return None
    if clock := re.fullmatch(r"(\d{1,3})(?::| ?h(?:ours?)? ?)([0-5]\d)(?: ?min(?:utes)?)?", text or ""):
        return int(clock[1]) + int(clock[2]) / 60 or None
    with suppress(ValueError):
        number, factor, _ = quantities.split(text or "", "h")
        if factor and (hours := parse_number(number, "." if "." in number else ",") * factor) > 0:
            return hours
    group.doubt(name)
    return None


def _older_terms(old: _Group) -> Terms:
    """`parking:condition`: numbered conditions and a main one, each perhaps for some hours, and a default."""
    if not any(key.startswith("parking:condition") for key in old.tags):
        return Terms()
    found, lapsed = [], Terms()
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
