"""Parse the text of one cell as an id, a number or a flag. A ValueError says what is wrong with it."""

import math
import re
from collections.abc import Collection, Iterable

_WHOLE_NUMBER_AS_FLOAT = re.compile(r"(-?\d+)[.,]0+")
_FORMULA_START = ("=", "+", "-", "@", "\t", "\r")
_SIGNED_NUMBER = re.compile(r"[+-]\d+(\.\d+)?")
_FLAGS = dict.fromkeys(("true", "yes", "y", "t", "1"), True) | dict.fromkeys(("false", "no", "n", "f", "0"), False)

_LARGEST_COUNT = 20_000
_LIKE_A_THOUSAND = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
# The minus sign, and the full-width signs and digits of East Asian keyboards.
_AS_ASCII = {0x2212: "-"} | {ord(sign) + 0xFEE0: sign for sign in "+,-.0123456789"}
_PLAIN = {mark: re.compile(rf"[+-]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][+-]?\d+)?", re.ASCII) for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '\u2019\u00a0\u202f])\d{{3}}(\1\d{{3}})*([{mark}]\d+)?")
    for mark, other in (".,", ",.")
}


def escape_formula(text: str) -> str:
    """Keep a spreadsheet from running a cell as a formula; `unescape_formula` undoes it."""
    risky = text.lstrip("'").startswith(_FORMULA_START) and not _SIGNED_NUMBER.fullmatch(text)
    return f"'{text}" if risky else text


def unescape_formula(text: str) -> str:
    """Return the text without the apostrophe that `escape_formula` put before it."""
    return text[1:] if text.startswith("'") and text.lstrip("'").startswith(_FORMULA_START) else text


def parse_id(text: str) -> str:
    """Return a cell as an id, without the ".0" that spreadsheets and pandas add to a whole number."""
    whole = _WHOLE_NUMBER_AS_FLOAT.fullmatch(text)
    return whole[1] if whole else unescape_formula(text).replace("\N{NO-BREAK SPACE}", " ")


def parse_ids(text: str) -> tuple[str, ...]:
    """Return the ids in a cell, which semicolons, bars or commas separate."""
    return tuple(parse_id(part.strip()) for part in re.split(r"[;|,]", text) if part.strip())


def parse_flag(text: str) -> bool:
    """Return the truth value of a cell such as "yes", "f" or "1"."""
    try:
        return _FLAGS[parse_id(text).casefold()]
    except KeyError:
        raise ValueError(f'"{text}" is neither true nor false') from None


def _readings(text: str) -> dict[str, float]:
    """Return the cell's value under each decimal mark with which it is a number."""
    text = text if text.isascii() else text.translate(_AS_ASCII)
    readings = {}
    for mark in ".,":
        if _PLAIN[mark].fullmatch(text):
            readings[mark] = float(text.replace(mark, "."))
        elif grouped := _GROUPED[mark].fullmatch(text):
            readings[mark] = float(text.replace(grouped[1], "").replace(mark, "."))
    return readings


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that some cell proves to be in use."""
    marks: set[str] = set()
    for text in set(cells):
        readings = _readings(text)
        if len(readings) == 1:
            marks.update(readings)
    return marks


def count_readings(text: str) -> dict[str, float]:
    """Return by decimal mark the values of an ambiguous cell that could count spaces: 1,250 for "1.250"."""
    readings = _readings(text)
    if len(set(readings.values())) < 2:
        return {}
    return {mark: number for mark, number in readings.items() if number.is_integer() and number <= _LARGEST_COUNT}


def may_hold_thousands(texts: Collection[str]) -> bool:
    """Return whether the only fractions among these counts look like thousands, as "1.300" among 350 and 850."""
    return all(text.isdigit() or _LIKE_A_THOUSAND.fullmatch(text) for text in texts if text) and any(
        text.isdigit() and len(text) > 1 for text in texts
    )


def thousands_warning(text: str, value: float) -> str:
    """Return the warning that a cell such as "1.300" was read as a decimal, and not as a thousand."""
    return f'"{text}" was read as {value:g}, not {1000 * value:.0f}; write thousands without a separator'


def parse_number(text: str, decimal: str | None, *, stated: bool = False, remedy: str = "") -> float:
    """Read a number, given the table's decimal mark if that is known.

    "1,234" is a decimal where the comma is the mark. It is a thousand only if the user `stated` the
    mark, since one pasted cell could otherwise be misread by a factor of 1,000.
    """
    readings = _readings(text)
    if not readings:
        raise ValueError(f'"{text}" is not a number')
    if len(set(readings.values())) == 1:
        number = next(iter(readings.values()))
    elif decimal is not None and (stated or decimal in text):
        number = readings[decimal]
    else:
        low, high = sorted(readings.values(), key=abs)
        raise ValueError(f'"{text}" could be {low:g} or {high:g}; write it without a thousands separator{remedy}')
    if not math.isfinite(number):
        raise ValueError(f'"{text}" is too large')
    return number
