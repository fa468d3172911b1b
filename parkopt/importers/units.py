"""Units of length, which network files rarely state and sometimes misstate."""

import numpy as np
import pandas as pd

from parkopt.errors import InputError

KM_PER = {"km": 1.0, "m": 0.001, "mi": 1.609344, "ft": 0.0003048}
_SPELLINGS = {
    "km": ("kilometer", "kilometre", "kilometers", "kilometres"),
    "m": ("meter", "metre", "meters", "metres"),
    "mi": ("mile", "miles"),
    "ft": ("foot", "feet"),
}
_PLAUSIBLE_KMH = (4.0, 160.0)


def known_unit(word: str) -> str | None:
    folded = word.strip().casefold()
    return next((unit for unit, spellings in _SPELLINGS.items() if folded == unit or folded in spellings), None)


def length_unit(word: str) -> str:
    if (unit := known_unit(word)) is None:
        raise InputError(f'length unit "{word}": not one of {", ".join(KM_PER)}')
    return unit


def speed_warnings(links: pd.DataFrame, unit: str) -> list[str]:
    """Say so if the links, read in `unit`, are absurdly slow or fast."""
    timed = links[(links["free_flow_min"] > 0) & (links["length_km"] > 0)]
    if timed.empty:
        return []
    speed = float(np.median(60 * timed["length_km"] / timed["free_flow_min"]))
    slowest, fastest = _PLAUSIBLE_KMH
    if slowest <= speed <= fastest:
        return []
    likelier = [other for other, km in KM_PER.items() if slowest <= speed * km / KM_PER[unit] <= fastest]
    advice = f"try --length-unit {' or '.join(likelier)}" if likelier else "check the units of length and time"
    return [f"Warning: with lengths in {unit} the median speed is {speed:,.5g} km/h; {advice}"]


def look_like_degrees(points: np.ndarray) -> bool:
    """In range, and a speck far from the origin, as a city is on the globe."""
    if not len(points):
        return False
    in_range = (np.abs(points).max(axis=0) <= [180, 90]).all()
    return bool(in_range and 10 * np.ptp(points, axis=0).max() < np.abs(points).min(axis=0).max())
