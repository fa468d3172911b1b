"""What can go wrong, and the exit status that goes with it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import BaseModel, ValidationError


class ParkoptError(Exception):
    """One or more faults, each a line that names the place and the cause."""

    exit_status = 2

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = list(faults)

    def __str__(self) -> str:
        return "\n".join(self.faults)


class InputError(ParkoptError):
    """A file, parameter or option is wrong."""


class UndecidedError(InputError):
    """A file can be read in several ways. `options` are the likeliest ones to add to the command."""

    def __init__(self, *faults: str, options: Sequence[str] = ()) -> None:
        super().__init__(*faults)
        self.options = list(options)


class ModelError(InputError):
    """A model file, or an edit to a built model, cannot be solved as written."""


class InfeasibleError(ParkoptError):
    """The inputs are well formed but admit no solution."""

    exit_status = 3


class NotConvergedError(ParkoptError):
    """The solver gave up, or its answer failed the check."""

    exit_status = 3


def nearest(word: str, known: Iterable[str]) -> str:
    """Return a hint to append to a message about an unknown name, or "" if no known name is close."""
    by_folded = {name.casefold(): name for name in known}
    matches = get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.6)
    return f' (nearest: "{by_folded[matches[0]]}")' if matches else ""


def explain(error: "ValidationError", declared: "type[BaseModel]", noun: str) -> Iterator[tuple[str, str]]:
    """Yield each of pydantic's complaints as a key and a cause. The key is empty for a rule on several keys."""
    for detail in error.errors():
        key = ".".join(map(str, detail["loc"]))
        if detail["type"] == "extra_forbidden":
            yield key, f"unknown {noun}{nearest(key, declared.model_fields)}"
            continue
        cause = detail["msg"].removeprefix("Value error, ").removeprefix("Input ")
        yield key, f"{cause}, not {detail['input']!r}" if key and detail["type"] != "missing" else cause


@contextmanager
def needing_extra(extra: str, purpose: str) -> Iterator[None]:
    """Wrap the import of an optional dependency."""
    try:
        yield
    except ImportError as error:
        raise InputError(
            f'{purpose} needs {error.name}; in the parkopt folder, run: pip install ".[{extra}]"'
        ) from None


class naming:
    """A block in which any foreign error becomes a ModelError that names a Pyomo component.

    It is a class because one is entered for each row of a model, and a generator would be slow.
    """

    def __init__(self, component: object) -> None:
        self.component = component

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, Exception) and not isinstance(error, ParkoptError | MemoryError):
            cause = " ".join(str(error).split())[:300]
            raise ModelError(f"{getattr(self.component, 'name', 'the model')}: {cause or repr(error)}") from error
