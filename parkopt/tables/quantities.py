"""Numbers that come with a unit or a currency sign, as in "25 mph" and "£1.50 per hour"."""

import re
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from parkopt.cases.schema import Column


def _by_spelling(sizes: dict[str, float]) -> dict[str, float]:
    return {word: size for words, size in sizes.items() for word in words.split()}


_KM = _by_spelling(
    {
        "km kms kilometer kilometre kilometers kilometres": 1.0,
        "m meter metre meters metres": 0.001,
        "mi mile miles": 1.609344,
        "ft foot feet": 0.0003048,
        "yd yard yards": 0.0009144,
    }
)
_MINUTES = _by_spelling(
    {
        "s sec secs second seconds": 1 / 60,
        "min mins minute minutes minuten": 1.0,
        "h hr hrs hour hours std stunde stunden heure heures uur hora ora": 60.0,
    }
)
_MINUTES_OF_A_STAY = _MINUTES | _by_spelling({"d day days": 1440.0})
_KMH = _by_spelling({"kph kmh kmph kmhr": 1.0, "mph": 1.609344, "mps": 3.6, "fps": 1.09728, "knot knots kn": 1.852})
_COUNT_UNITS = {
    "spaces": _by_spelling({"space spaces place places bay bays spot spots stall stalls plätze stellplätze cars": 1.0}),
    "trips": _by_spelling({"trip trips veh vehicles car cars pcu": 1.0}),
    "vph": _by_spelling({"vph veh/h veh/hr vehicles/h vehicles/hour cars/h pcu/h pcu/hr pce/h pce/hr veh pcu /h": 1.0}),
}
_UNIT_BY_ENDING = {
    "_per_h": "money/h",
    "_per_km": None,
    "_per_min": None,
    "_kmh": "km/h",
    "_km": "km",
    "_m": "m",
    "_min": "min",
    "_h": "h",
    "_vph": "vph",
    "spaces": "spaces",
    "trips": "trips",
    "toll": "money",
    "_cost": "money",
}
_CURRENCY_CODES = "eur usd gbp chf cad aud nzd sek nok dkk isk pln czk huf ron jpy cny inr brl mxn zar sgd hkd krw"
_CURRENCY = re.compile(
    rf"(?:us|ca|au|nz|hk|[acrs])?\$|[€£¥₹₩₺₪₽]|\b(?:{'|'.join(_CURRENCY_CODES.split())}|euros?|dollars?|pounds?|s?fr|kr|zł|kč)\b\.?"
)
_SAME_CURRENCY = {"eur": "€", "euro": "€", "usd": "$", "us$": "$", "dollar": "$", "gbp": "£", "pound": "£", "fr": "chf"}
_CENTS = re.compile(r"^(p|c|ct|cents?|pence|¢)\b\.?|^¢")
_FREE = {"free", "gratis", "gratuit", "gratuito", "kostenlos", "kostenfrei", "no charge", "no fee"}
_AMOUNT = re.compile(
    r"(?P<before>[^\d.,+\u2212-]*\.?\s|[^\d.,+\u2212-]*)"
    r"(?P<number>[+\u2212-]?[.,]?\d(?:[\d.,'\u2019 \u00a0\u202f]*\d)?(?:[eE][+-]?\d+)?)"
    r"(?:[.,][-\u2013]{1,2})?(?P<after>.*)"
)
_PER = re.compile(r"\s*(?:/|\b(?:per|pro|par|an?|je)\b)\s*")


class Quantity(NamedTuple):
    """A cell's number as text, with the factor of its unit and its currency."""

    number: str
    factor: float | None  # into the column's unit; None if the cell names no unit
    currency: str = ""


def unit_of(column: "Column") -> str | None:
    """Return the unit that a column declares, or else the one that the end of its name implies."""
    return column.unit or next((unit for end, unit in _UNIT_BY_ENDING.items() if column.name.endswith(end)), None)


def factor_of(words: str, unit: str) -> float | None:
    """Return how many of `unit` make one of `words`, or None if they do not measure the same thing."""
    words = words.casefold().strip(" .")
    if unit in _KM:
        return _KM[words] / _KM[unit] if words in _KM else None
    if unit in _MINUTES:
        return _MINUTES_OF_A_STAY[words] / _MINUTES[unit] if words in _MINUTES_OF_A_STAY else None
    if unit == "km/h":
        length, _, time = _PER.sub("/", words.replace("_", " ")).partition("/")
        return 60 * _KM[length] / _MINUTES[time] if length in _KM and time in _MINUTES else _KMH.get(words)
    if unit in _COUNT_UNITS:
        return _COUNT_UNITS[unit].get(_PER.sub("/", words))
    return _money_factor(_CURRENCY.sub("", words).strip(), hourly=unit == "money/h")


def _money_factor(words: str, *, hourly: bool) -> float | None:
    words, in_cents = _CENTS.subn("", words)
    size = 0.01 if in_cents else 1.0
    words = words.strip()
    if not words or (hourly and words in ("ph", "hourly")):
        return size
    period = re.fullmatch(r"/([1-9]\d*)?\s*(\w+)", _PER.sub("/", words))
    if not (hourly and period and period[2] in _MINUTES):  # a day's fee is no multiple of an hour's
        return None
    return size * 60 / (int(period[1] or 1) * _MINUTES[period[2]])


def split(text: str, unit: str | None) -> Quantity:
    """Split a cell into number, unit and currency. Raise ValueError if its unit does not fit the column.

    A cell that is no quantity comes back whole.
    """
    if unit is None or (text[-1:].isdigit() and text[0].isdigit()):
        return Quantity(text, None)
    is_money = unit.startswith("money")
    if is_money and text.casefold() in _FREE:
        return Quantity("0", 1.0)
    parts = _AMOUNT.fullmatch(text)
    if not parts:
        return Quantity(text, None)
    before = parts["before"].strip().casefold()
    after = parts["after"].strip().casefold()
    if not (before or after):
        return Quantity(parts["number"], None)
    if before and not (is_money and _CURRENCY.fullmatch(before)):
        return Quantity(text, None)
    factor = factor_of(after, unit)
    if factor is None:
        wanted = {"money": "money", "money/h": "money per hour"}.get(unit, unit)
        raise ValueError(f'"{text}" is not a number in {wanted}')
    sign = _CURRENCY.search(f"{before} {after}") if is_money else None
    currency = sign[0].rstrip(".").removesuffix("s") if sign else ""
    return Quantity(parts["number"], factor, _SAME_CURRENCY.get(currency, currency).upper())
