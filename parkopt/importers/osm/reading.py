"""An object's tags as they apply at one moment, with a record of those that were read."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

from parkopt.importers.ledger import Ledger
from parkopt.importers.osm.hours import Moment, holds

USUAL_MOMENT = Moment(2, 600)
_CONDITIONAL = ":conditional"
_BEARS_ON_CARS = re.compile(
    "parking|capacity|lanes|busway|oneway|maxspeed|maxstay|access|motor|vehicle|toll|fee|charge"
)
_KIND_OF_WAY = ("highway", "junction", "area")
Reading = TypeVar("Reading", bound=Callable[..., Any])


class ReadTags(dict[str, str]):
    """A `KEY:conditional` that holds at the moment takes the place of KEY. Reading is by `get`."""

    def __init__(self, tags: Mapping[str, str], moment: Moment = USUAL_MOMENT) -> None:
        super().__init__(tags)
        self.moment, self._given = moment, tags
        self.answers: dict[tuple, Any] = {}  # for `remembered`
        self._asked, self._doubted = set[str](), set[str]()
        for key, text in tags.items():
            if key.endswith(_CONDITIONAL):
                for value, verdict in _conditions(text, moment):
                    if verdict:
                        self[key.removesuffix(_CONDITIONAL)] = value
                    elif verdict is None:
                        self._doubted.add(key)

    def get(self, key: str, default: Any = None) -> Any:
        self._asked.add(key)
        return dict.get(self, key, default)

    def doubt(self, key: str) -> None:
        """Its value was not understood."""
        self._doubted.add(key if self._given.get(key) == self[key] else key + _CONDITIONAL)

    def is_at_other_times(self, key: str) -> bool:
        return key not in self and key + _CONDITIONAL in self and key + _CONDITIONAL not in self._doubted

    def unread(self) -> list[str]:
        return [key for key in self if key.removesuffix(_CONDITIONAL) not in self._asked and self._is_given(key)]

    def account(self, of: str, ledger: Ledger) -> None:
        """Call this when all has been read. `of` is the kind of object, in the plural."""
        for key in self._doubted:
            if key.removesuffix(_CONDITIONAL) in self._asked:
                ledger.ignore(f"{_sideless(key)}={self._given[key]} on {of}", "the value is not understood")
        for name in set(map(_listed_name, self.unread())):
            ledger.ignore(f"Tag {name} on {of}", "not used", minor=name != "toll")

    def _is_given(self, key: str) -> bool:
        return key in self._given or key + _CONDITIONAL not in self._given


def remembered(read: Reading) -> Reading:
    """For a function of tags. A city's ways have few sets of rules between them, and each is worked out once."""

    @wraps(read)
    def recall(tags: Mapping[str, str], *more: object) -> Any:
        if not isinstance(tags, ReadTags):
            return read(tags, *more)
        if (key := (read, *more)) not in tags.answers:
            tags.answers[key] = read(tags, *more)
        return tags.answers[key]

    return cast(Reading, recall)


@lru_cache(maxsize=4096)
def is_rule(key: str) -> bool:
    """Whether a way's tag may bear on driving or parking."""
    return key in _KIND_OF_WAY or _BEARS_ON_CARS.search(key) is not None


def list_descriptions(tags: Mapping[str, str], ledger: Ledger) -> None:
    """The tags of a street that are neither rules nor its name."""
    for name in {_listed_name(key) for key in tags if not is_rule(key) and key not in ("name", "ref")}:
        ledger.ignore(f"Tag {name} on streets", "not used", minor=True)


@lru_cache(maxsize=4096)
def _listed_name(key: str) -> str:
    return _sideless(key) if is_rule(key) else re.sub(":.*", ":*", key)


def doubt(tags: Mapping[str, str], key: str) -> None:
    if isinstance(tags, ReadTags):
        tags.doubt(key)


def _sideless(key: str) -> str:
    return re.sub(r"\b(left|right|both)\b", "SIDE", key)


def _conditions(text: str, moment: Moment) -> Iterator[tuple[str, bool | None]]:
    """Each `value @ condition`, and whether it holds. The last that does counts."""
    for part in re.split(r";(?=[^;@()]*@)", text):
        value, _, condition = part.partition("@")
        verdicts = [holds(each.strip(" ()"), moment) for each in re.split(r"\s+AND\s+", condition, flags=re.IGNORECASE)]
        yield value.strip(), False if False in verdicts else None if None in verdicts else True
