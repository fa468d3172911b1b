"""An object's tags as they apply at one moment, with a record of those that were read."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

from parkopt.importers.ledger import Ledger
from parkopt.importers.osm.hours import TimeOfWeek, holds

USUAL_MOMENT = TimeOfWeek(2, 600)
_CONDITIONAL = ":conditional"
_BEARS_ON_CARS = re.compile(
    "parking|capacity|lanes|busway|oneway|maxspeed|maxstay|access|motor|vehicle|toll|fee|charge"
)
_KIND_OF_WAY = ("highway", "junction", "area")
Reading = TypeVar("Reading", bound=Callable[..., Any])


class ReadTags(dict[str, str]):
    """An object's tags at one moment, which record the keys that `get` is asked for.

    A `KEY:conditional` that holds at the moment takes the place of KEY.
    """

    def __init__(self, tags: Mapping[str, str], moment: TimeOfWeek = USUAL_MOMENT) -> None:
        super().__init__(tags)
        self.moment = moment
        self._given = tags
        self.answers: dict[tuple, Any] = {}  # for `remembered`
        self._read_keys = set[str]()
        self._not_understood = set[str]()
        for key, text in tags.items():
            if key.endswith(_CONDITIONAL):
                for value, applies in _conditions(text, moment):
                    if applies:
                        self[key.removesuffix(_CONDITIONAL)] = value
                    elif applies is None:
                        self._not_understood.add(key)

    def get(self, key: str, default: Any = None) -> Any:
        """Return a tag's value, and mark the tag as read."""
        self._read_keys.add(key)
        return dict.get(self, key, default)

    def doubt(self, key: str) -> None:
        """Mark a tag's value as not understood."""
        self._not_understood.add(key if self._given.get(key) == self[key] else key + _CONDITIONAL)

    def is_at_other_times(self, key: str) -> bool:
        """Return whether the key has a value only under a condition that does not hold at the moment."""
        return key not in self and key + _CONDITIONAL in self and key + _CONDITIONAL not in self._not_understood

    def unread(self) -> list[str]:
        """Return the keys that `get` was never asked for."""
        return [key for key in self if key.removesuffix(_CONDITIONAL) not in self._read_keys and self._is_given(key)]

    def account(self, of: str, ledger: Ledger) -> None:
        """Enter in the ledger the tags that were not read or not understood.

        Call this when all has been read. `of` is the kind of object, in the plural.
        """
        for key in self._not_understood:
            if key.removesuffix(_CONDITIONAL) in self._read_keys:
                ledger.ignore(f"{_without_side(key)}={self._given[key]} on {of}", "the value is not understood")
        for name in set(map(_listed_name, self.unread())):
            ledger.ignore(f"Tag {name} on {of}", "not used", minor=name != "toll")

    def _is_given(self, key: str) -> bool:
        return key in self._given or key + _CONDITIONAL not in self._given


def remembered(read: Reading) -> Reading:
    """Cache a function of tags on the ReadTags that it is called with.

    A city's ways have few sets of rules between them, so each is worked out once.
    """

    @wraps(read)
    def cached(tags: Mapping[str, str], *more: object) -> Any:
        if not isinstance(tags, ReadTags):
            return read(tags, *more)
        key = (read, *more)
        if key not in tags.answers:
            tags.answers[key] = read(tags, *more)
        return tags.answers[key]

    return cast(Reading, cached)


@lru_cache(maxsize=4096)
def is_rule(key: str) -> bool:
    """Return whether a way's tag may bear on driving or parking."""
    return key in _KIND_OF_WAY or _BEARS_ON_CARS.search(key) is not None


def list_descriptions(tags: Mapping[str, str], ledger: Ledger) -> None:
    """Enter in the ledger the tags of a street that are neither rules nor its name."""
    for name in {_listed_name(key) for key in tags if not is_rule(key) and key not in ("name", "ref")}:
        ledger.ignore(f"Tag {name} on streets", "not used", minor=True)


@lru_cache(maxsize=4096)
def _listed_name(key: str) -> str:
    return _without_side(key) if is_rule(key) else re.sub(":.*", ":*", key)


def doubt(tags: Mapping[str, str], key: str) -> None:
    """Mark a tag's value as not understood, if the tags keep such a record."""
    if isinstance(tags, ReadTags):
        tags.doubt(key)


def _without_side(key: str) -> str:
    return re.sub(r"\b(left|right|both)\b", "SIDE", key)


def _conditions(text: str, moment: TimeOfWeek) -> Iterator[tuple[str, bool | None]]:
    """Yield the value of each `value @ condition`, and whether it holds or None. The last that holds counts."""
    for part in re.split(r";(?=[^;@()]*@)", text):
        value, _, condition = part.partition("@")
        outcomes = [holds(each.strip(" ()"), moment) for each in re.split(r"\s+AND\s+", condition, flags=re.IGNORECASE)]
        if False in outcomes:
            yield value.strip(), False
        else:
            yield value.strip(), None if None in outcomes else True
