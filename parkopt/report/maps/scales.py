"""The colours of a map's layers, and what the legend calls them."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

from parkopt.report.parts import colour, money

Scale = dict[str, Any]  # a value below `edges[k]` has `colours[k]`; the last colour takes the rest

_OCCUPANCY = ("#bcd4e8", "#74a9d3", "#2f8f83", "#f0c030", "#ea7326", "#8f0b26")
_RISING = ("#f3d77c", "#eeab4e", "#de7440", "#b9435a", "#7d2a72", "#35205f")
_DIVERGING = ("#17508f", "#4f93c9", "#a5cbe6", "#c4c8cf", "#f4b08a", "#dd6540", "#97122b")
_NOTHING = "#8fb9dc"


def occupancy_scale() -> Scale:
    """Return the colours of occupancy, which tell a lot at the usual target of 85% from one that is full."""
    names = ["Under 30%", "30 to 60%", "60 to 80%", "80 to 90%", "90 to 97%", "Full"]
    return {"edges": [0.3, 0.6, 0.8, 0.9, 0.97], "colours": _OCCUPANCY, "names": names}


def chance_scale() -> Scale:
    """Return the colours of the chance of finding a space."""
    names = ["Under 25%", "25 to 50%", "50 to 75%", "75 to 99%", "Certain"]
    return {"edges": [0.25, 0.5, 0.75, 0.99], "colours": _OCCUPANCY[:0:-1], "names": names}


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 2.5, 5, 10) if power * factor >= least * (1 - 1e-9))


def rising_scale(top: float, nothing: str, least: float) -> Scale:
    """Return colours for values up to `top`, in round steps. Values below `least` count as none."""
    step = _round_step(max(top, 2 * least) / len(_RISING))
    count = max(math.ceil(top / step - 1e-9), 1)
    edges = [step * number for number in range(count + 1)]
    names = [f"{'Up to' if not low else f'{low:g} to'} {high:g}" for low, high in pairwise(edges)]
    return {
        "edges": [least, *(edge + least for edge in edges[1:-1])],
        "colours": [_NOTHING, *_rising_colours(count)],
        "names": [nothing, *names],
    }


def fee_scale(fees: Sequence[float]) -> Scale | None:
    """Return a colour for each of the rising fees, or None if they are too many."""
    if not 0 < len(paid := [fee for fee in fees if fee]) <= len(_RISING):
        return None
    names = ["Free", *map(money, paid)]
    edges = [(low + high) / 2 for low, high in pairwise([0, *paid])]
    return {"edges": edges, "colours": [_NOTHING, *_rising_colours(len(paid))], "names": names}


def _rising_colours(count: int) -> list[str]:
    return [_RISING[round(place * (len(_RISING) - 1) / max(count - 1, 1))] for place in range(count)]


def diverging_scale(top: float, least: float, written: Callable[[float], str]) -> Scale:
    """Return colours for falls and rises of up to `top`. Changes below `least` count as none."""
    step = _round_step(max(top / 3, 2 * least))
    sizes = [f"up to {written(step)}", f"{written(step)} to {written(2 * step)}", f"over {written(2 * step)}"]
    edges = [least, step * (1 + 1e-9), 2 * step * (1 + 1e-9)]
    names = [*(f"Lower, {size}" for size in sizes[::-1]), "The same", *(f"Higher, {size}" for size in sizes)]
    return {"edges": [-edge for edge in edges[::-1]] + edges, "colours": _DIVERGING, "names": names}


def named_scale(names: Sequence[str], first_is_nothing: bool = False) -> Scale:
    """Return a colour for each name, for the values 0, 1, 2 and so on."""
    colours = [colour(place + (not first_is_nothing)) for place in range(len(names))]
    colours[0] = "#d3d7dd" if first_is_nothing else colours[0]
    return {"edges": [place + 0.5 for place in range(len(names) - 1)], "colours": colours, "names": list(names)}
