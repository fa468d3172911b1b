"""Converters from a column's cells to labels or numbers. One converter serves a column through all its blocks."""

import re
from collections.abc import Callable
from unicodedata import normalize

import numpy as np
import pandas as pd

from parkopt.tables import cells
from parkopt.tables.stated import stated

NOT_OBSERVED = ("-", "na", "n/a", "#n/a", "nan", "null", "none")
# The forms of a cell in a column of numbers.
NUMBER, BLANK, WORD, PERCENT, FULL, SPAN = range(6)
_FULL = ("full", "voll", "besetzt", "complet", "vol", "completo", "lleno")
_CLOCK_SPAN = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_WORDED_SPAN = re.compile(  # 1h 30m, 90 min, PT1H30M
    r"p?(?=t?\d)"
    + r"[t\s]*".join(
        rf"(?:(\d+(?:\.\d+)?) ?(?:{unit}))?"
        for unit in ("d|days?", "h|hrs?|hours?", "m|mins?|minutes?", "s|secs?|seconds?")
    )
)
_THOUSAND_OR_DECIMAL = re.compile(r"-?[1-9]\d{0,2}([.,])\d{3}")
_CELLS_SAMPLED_FOR_THE_MARK = 5000


class Labels:
    """Converts ids to integer codes. Beyond `most` distinct ones, all further ids share the code -1."""

    def __init__(self, most: float = np.inf, parse: Callable[[str], str] = cells.parse_id) -> None:
        self._codes: dict[str, int] = {}
        self._most = most
        self._parse = parse

    def __call__(self, texts: np.ndarray) -> pd.DataFrame:
        if len(self._codes) > self._most:
            return pd.DataFrame({"code": np.full(len(texts), -1, np.int32)})
        codes = [self._codes.setdefault(self._parse(text), len(self._codes)) for text in texts]
        return pd.DataFrame({"code": np.array(codes, np.int32)})

    def of(self, column: pd.DataFrame) -> pd.Categorical:
        """Return a converted column as a Categorical of the ids."""
        return pd.Categorical.from_codes(column["code"], list(self._codes))


class Numbers:
    """Converts each cell to a `value` and a `form`. A span such as 1:30 has its minutes as value."""

    def __init__(self, delimiter: str, *, whole: bool = False) -> None:
        self._usual_mark = "," if delimiter == ";" else "."
        self._whole = whole
        self._proven: set[str] = set()
        self._mark: str | None = None
        self.thousand: str | None = None  # a cell such as 1.234 that was read as a thousand

    def __call__(self, texts: np.ndarray) -> pd.DataFrame:
        mark = self._decimal_mark([text.strip("% \xa0\u202f") for text in texts[:_CELLS_SAMPLED_FOR_THE_MARK]])
        other = "," if mark == "." else "."
        plain = pd.Series(["" if other in text else text.replace(mark, ".") for text in texts], dtype=object)
        values = pd.to_numeric(plain, errors="coerce").to_numpy(float, copy=True)
        forms = np.full(len(texts), NUMBER, np.int8)
        for place in np.flatnonzero(~np.isfinite(values)):
            values[place], forms[place] = self._parse_irregular(texts[place], mark)
        return pd.DataFrame({"value": values, "form": forms})

    def _decimal_mark(self, texts: list[str]) -> str:
        if mark := stated().decimal:
            return mark
        self._proven |= cells.decimal_marks(texts)
        if len(self._proven) == 1:
            return next(iter(self._proven))
        if self._mark is None and (unclear := [text for text in texts if _THOUSAND_OR_DECIMAL.fullmatch(text)]):
            # Among whole numbers, three digits after the mark are thousands.
            whole = any(text.isdigit() and len(text) > 1 for text in texts)
            whole |= self._whole and not all(text.endswith("000") for text in unclear)
            self._mark = {".": ",", ",": "."}[unclear[0][-4]] if whole and not self._proven else self._usual_mark
        return self._mark or self._usual_mark

    def _parse_irregular(self, text: str, mark: str) -> tuple[float, int]:
        if not text or text.casefold() in NOT_OBSERVED:
            return np.nan, BLANK
        if text.casefold() in _FULL:
            return np.nan, FULL
        if span := _CLOCK_SPAN.fullmatch(text) or _WORDED_SPAN.fullmatch(text.casefold()):
            days, hours, minutes, seconds = (float(part or 0) for part in span.groups())
            return (days * 24 + hours) * 60 + minutes + seconds / 60, SPAN
        try:
            value = cells.parse_number(normalize("NFKC", text).strip("%' "), mark, stated=True)
        except ValueError:
            return np.nan, WORD
        if _THOUSAND_OR_DECIMAL.fullmatch(text) and mark not in text and not stated().decimal:
            self.thousand = text
        return value, PERCENT if "%" in text else NUMBER
