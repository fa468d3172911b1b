"""The values of a sweep, as the command line writes them."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from parkopt.cases.settings import parse_value
from parkopt.engine.formulation import ModelParameters
from parkopt.errors import InputError

MOST_POINTS = 100_000
_NUMBER = r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?)\s*"
_RANGE = re.compile(":".join([_NUMBER] * 3))


def parse_axes(texts: Sequence[str], declared: type[ModelParameters]) -> dict[str, list[Any]]:
    """Return by parameter the values that the options --vary give it."""
    axes: dict[str, list[Any]] = {}
    for text in texts:
        key, equals, values = (part.strip() for part in text.partition("="))
        if not (key and equals and values):
            raise InputError(f'--vary "{text}": write KEY=1,2,5 or KEY=START:STOP:STEP')
        if key in axes:
            raise InputError(f"--vary {key}: given twice")
        takes_list = key in declared.model_fields and "list" in str(declared.model_fields[key].annotation)
        axes[key] = _range(key, match) if (match := _RANGE.fullmatch(values)) else _listed(values, takes_list)
    return axes


def _range(key: str, match: re.Match[str]) -> list[Any]:
    """Return the values of START:STOP:STEP with both ends. Decimals make 0:1:0.1 hold exactly 0.3."""
    start, stop, step = map(Decimal, match.groups())
    if step == 0 or (steps := (stop - start) / step) < 0:
        raise InputError(f"--vary {key}: a step of {step} never leads from {start} to {stop}")
    if steps >= MOST_POINTS:
        raise InputError(
            f"--vary {key}: {int(steps) + 1:,} values, above the limit of {MOST_POINTS:,}; take a larger step"
        )
    kind = int if all(part.lstrip("+-").isdigit() for part in match.groups()) else float
    return [kind(start + count * step) for count in range(int(steps) + 1)]


def _listed(text: str, takes_list: bool) -> list[Any]:
    values = parse_value(f"[{text}]")
    if not isinstance(values, list):  # bare words
        return [parse_value(part) for part in text.split(",")]
    bracketed = len(values) == 1 and isinstance(values[0], list)
    return values[0] if bracketed and (not takes_list or all(isinstance(each, list) for each in values[0])) else values
