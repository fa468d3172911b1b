"""Units, which network files rarely state and sometimes misstate, and the tests that give a wrong one away."""

import numpy as np
import pandas as pd

from parkopt.errors import InputError
from parkopt.tables.quantities import factor_of

KM_PER = {"km": 1.0, "m": 0.001, "mi": 1.609344, "ft": 0.0003048}
MINUTES_PER = {"min": 1.0, "h": 60.0, "s": 1 / 60}
MOST_A_LANE = 2600.0  # vehicles an hour; a motorway's lane carries about 2,400
LEAST_DETOUR = 0.9  # a street's length over the straight line, with room for rough coordinates
_PLAUSIBLE_KMH = (4.0, 160.0)
_LONGEST_USUAL_MIN = 30.0  # of a network's median link


def _named(word: str, sizes: dict[str, float], base: str) -> str | None:
    size = factor_of(word.replace("_", " ").casefold().removeprefix("us survey "), base)
    return next((unit for unit, each in sizes.items() if each == size), None)


def known_unit(word: str) -> str | None:
    """Return the key of KM_PER that a word such as "miles" names, or None."""
    return _named(word, KM_PER, "km")


def known_time_unit(word: str) -> str | None:
    """Return the key of MINUTES_PER that a word such as "hours" names, or None."""
    return _named(word, MINUTES_PER, "min")


def length_unit(word: str) -> str:
    """Return the key of KM_PER that a word names, or raise InputError."""
    unit = known_unit(word)
    if unit is None:
        raise InputError(f'length unit "{word}": not one of {", ".join(KM_PER)}')
    return unit


def absurd_speed(links: pd.DataFrame) -> float | None:
    """Return the links' median speed in km/h if no car would drive so, and else None."""
    timed = links[(links["free_flow_min"] > 0) & (links["length_km"] > 0)]
    speed = float(np.median(60 * timed["length_km"] / timed["free_flow_min"])) if len(timed) else None
    return None if speed is None or _is_plausible(speed) else speed


def _is_plausible(kmh: float) -> bool:
    return _PLAUSIBLE_KMH[0] <= kmh <= _PLAUSIBLE_KMH[1]


def speed_warnings(links: pd.DataFrame, unit: str, time_unit: str = "min") -> list[str]:
    """Return a warning with likelier units if the links, read in these units, are absurdly slow or fast."""
    speed = absurd_speed(links)
    if speed is None:
        return []
    usual_time = links["free_flow_min"][links["free_flow_min"] > 0].median() / MINUTES_PER[time_unit]
    likelier = {
        "--length-unit": [other for other, km in KM_PER.items() if _is_plausible(speed * km / KM_PER[unit])],
        "--time-unit": [
            other
            for other, minutes in MINUTES_PER.items()
            if _is_plausible(speed * MINUTES_PER[time_unit] / minutes) and usual_time * minutes < _LONGEST_USUAL_MIN
        ],
    }
    tries = ", or ".join(f"{option} {' or '.join(others)}" for option, others in likelier.items() if others)
    advice = f"try {tries}" if tries else "check --length-unit and --time-unit"
    if tries.endswith(" h"):
        advice += " if the times are in hours"
    return [f"Warning: with lengths in {unit} the median speed is {speed:,.5g} km/h; {advice}"]


def detour(lengths: np.ndarray, straight_km: np.ndarray) -> float | None:
    """Return the median of the links' lengths over their straight lines, or None if no link has both."""
    usable = (lengths > 0) & (straight_km > 0)
    return float(np.median(lengths[usable] / straight_km[usable])) if usable.any() else None


def shortness_warnings(links: pd.DataFrame, straight_km: np.ndarray, remedy: str) -> list[str]:
    """Return a warning if links are shorter than the straight line between their ends. A few metres are rounding."""
    short = (links["length_km"] > 0) & (links["length_km"] + 0.02 < LEAST_DETOUR * straight_km)
    if not short.any():
        return []
    link = links[short].iloc[0]
    km = straight_km[short.to_numpy()][0]
    return [
        f"Warning: {short.sum():,} of {len(links):,} links are shorter than the straight line between their ends, "
        f'such as "{link["link_id"]}" ({link["length_km"]:.3g} km against {km:.3g}); {remedy}'
    ]


def look_like_degrees(points: np.ndarray) -> bool:
    """Return whether the points are in range, and a speck far from the origin, as a city is on the globe."""
    if not len(points):
        return False
    in_range = (np.abs(points).max(axis=0) <= [180, 90]).all()
    return bool(in_range and 10 * np.ptp(points, axis=0).max() < np.abs(points).min(axis=0).max())
