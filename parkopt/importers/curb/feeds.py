"""JSON as feeds really write it: any letter case, null for nothing, one object for a list of one."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from math import isfinite
from typing import Any

from parkopt.errors import nearest
from parkopt.importers.ledger import Ledger

NO_TIME_LIMITS = "the model has no time limits"
FLAWS = (KeyError, TypeError, ValueError, AttributeError, IndexError, ArithmeticError)  # of a malformed member


@contextmanager
def faults_at(place: str, faults: list[str]) -> Iterator[None]:
    """Turn an error from a missing or malformed member within the block into a fault that names its place."""
    try:
        yield
    except KeyError as error:
        faults.append(f"{place}: {error} is missing; add it, or remove this entry")
    except FLAWS as error:
        faults.append(f"{place}: not as the format has it ({error}); correct it, or remove this entry")


def is_blank(value: object) -> bool:
    """Return whether a JSON value is null, empty, or a list of such values."""
    return value is None or value == "" or value == {} or (isinstance(value, list) and all(map(is_blank, value)))


def listed(value: Any) -> list[Any]:
    """Return a JSON value as a list without blanks. A single value becomes a list of one."""
    return [each for each in (value if isinstance(value, list) else [value]) if not is_blank(each)]


def word(value: object) -> str:
    """Return a value of an enumeration in lower case, with spaces between its words."""
    return " ".join(str(value).casefold().replace("_", " ").replace("-", " ").split())


def words(value: Any) -> frozenset[str]:
    """Return the set of values in a JSON list, each as `word` gives it."""
    return frozenset(map(word, listed(value)))


def number_in(fields: Mapping[str, Any], name: str, default: float | None = None) -> float:
    """Return a field as a number of at least 0. Without a `default` the field is required."""
    return default if default is not None and name not in fields else amount(fields[name], name)


def amount(value: Any, name: str) -> float:
    """Return a value as a number of at least 0, or raise a ValueError that has its `name`."""
    try:
        number = float(value)
        if isfinite(number) and 0 <= number < 1e15:
            return number
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be a number of at least 0, not {str(value)[:40]}")


def _spelling(key: str) -> str:
    return word(key).replace(" ", "")


class Kind:
    """One kind of object in a feed, and what becomes of each of its fields."""

    def __init__(self, name: str, used: str, idle: str = "", unmodelled: Mapping[str, str] | None = None) -> None:
        """Describe the fields of one kind of object, each group as names separated by spaces.

        `used` are the fields read, with older names after "=". `idle` ones have no bearing on the model.
        """
        self._name = name
        self._irrelevant = set(map(_spelling, idle.split()))
        self._used = {_spelling(each): names.split("=")[0] for names in used.split() for each in names.split("=")}
        self._unmodelled = {_spelling(key): why for key, why in (unmodelled or {}).items()}
        self._classified = lru_cache(maxsize=1024)(self._classify_key)

    def read(self, given: Any, ledger: Ledger) -> dict[str, Any]:
        """Return the used fields that are not blank, by their current names. Enter the others in the ledger."""
        if not isinstance(given, dict):
            raise TypeError(f"{self._name} must be an object, not {str(given)[:40]}")
        fields: dict[str, Any] = {}
        for key, value in given.items():
            if is_blank(value):
                continue
            name, why, is_minor = self._classified(key)
            if name is None or name in fields:
                ledger.ignore(f'{self._name}, field "{key}"', why, minor=is_minor)
            else:
                fields[name] = value
        return fields

    def read_all(self, given: Any, ledger: Ledger) -> list[dict[str, Any]]:
        """Return what `read` gives for each object of a list."""
        return [self.read(each, ledger) for each in listed(given)]

    def _classify_key(self, key: str) -> tuple[str | None, str, bool]:
        """Return a key's current name, or None; and the reason and whether it is minor, should it be ignored."""
        spelling = _spelling(key)
        if name := self._used.get(spelling):
            return name, f"another field gives {name}", False
        if spelling in self._irrelevant:
            return None, "it has no bearing on the model", True
        unknown = f"not a field that parkopt reads{nearest(key, self._used.values())}"
        return None, self._unmodelled.get(spelling, unknown), False
