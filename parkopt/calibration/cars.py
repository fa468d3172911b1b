"""Cars and spaces, from columns of occupied spaces, free spaces or shares."""

import numpy as np
import pandas as pd

from parkopt.calibration import headings
from parkopt.calibration.layout import Layout
from parkopt.tables.values import FULL, NUMBER, PERCENT

MEASURES = ("occupied", "free", "share", "free_share")
_MOST_SHARE = 1.5  # paid occupancy runs well above 1
_DRIFT = 0.25  # of the capacity; a counter at the gate drifts so far, and is then reset
_CODES_FOR_MISSING = (-99, -999, -9999)


def cars_and_spaces(layout: Layout, listed: np.ndarray | None, sites: pd.Categorical) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's cars and capacity.

    `listed` has each row's spaces from a list of lots, for rows that have none of their own.
    """
    measures = {name: layout.numbers(name, [NUMBER, PERCENT, FULL]) for name in MEASURES if layout.has(name)}
    if layout.has("capacity"):
        capacity = layout.numbers("capacity", [NUMBER])[0]
        if listed is not None:
            np.copyto(capacity, listed, where=np.isnan(capacity))
    elif listed is not None:
        capacity = listed
    elif layout.only_measure == "share":
        capacity = np.full(len(sites), 100.0)
        layout.table.note(
            f"{layout.table.name} has shares only, so each site counts as 100 spaces. --lots gives the spaces."
        )
    elif layout.only_measure:
        counts = pd.Series(measures[layout.only_measure][0])
        capacity = counts.groupby(sites.codes).transform("max").clip(lower=1).to_numpy()
    else:
        occupied, occupied_forms = measures["occupied"]
        free, free_forms = measures["free"]
        if (occupied_forms == PERCENT).any() or (free_forms == PERCENT).any() or _look_like_shares(occupied):
            raise layout.refusal("capacity", "capacity", "Shares need the number of spaces")
        capacity = np.where(free >= 0, occupied + free, np.nan)
        layout.table.note("The capacity was taken as occupied plus free spaces.")
    if {"occupied", "free"} <= measures.keys() and "occupied" not in layout.stated:
        _mark_percentages(*measures["occupied"], measures["free"][0], capacity)
    first = next(iter(measures))
    cars = _cars(layout, first, *measures.pop(first), capacity, sites)
    for name, (values, forms) in measures.items():
        np.copyto(cars, _cars(layout, name, values, forms, capacity, sites), where=np.isnan(cars))
    return cars, capacity


def _mark_percentages(occupied: np.ndarray, forms: np.ndarray, free: np.ndarray, capacity: np.ndarray) -> None:
    """Set the forms of the occupancy to PERCENT, if the free spaces show that it is in percent."""
    sample = slice(None, None, len(free) // 100_000 + 1)
    seen = occupied[sample]
    cars = capacity[sample] - free[sample]
    spaces = capacity[sample]
    as_percent = (abs(seen * spaces - 100 * cars) <= spaces).sum()
    as_cars = (abs(seen - cars) <= 1).sum()
    if as_percent > max(as_cars, len(seen) / 2):
        forms[forms == NUMBER] = PERCENT


def _cars(
    layout: Layout, name: str, values: np.ndarray, forms: np.ndarray, capacity: np.ndarray, sites: pd.Categorical
) -> np.ndarray:
    """Return the cars that one column gives; minus infinity for far more free spaces than there are."""
    heading = layout.heading(name)
    is_free = name.startswith("free")
    # Overfull garages count their free spaces down through -1 and -2. On its own, -1 stands for no reading.
    missing = np.isin(values, _CODES_FOR_MISSING if (values == -2).any() else (-1, *_CODES_FOR_MISSING))
    full_scale = _full_scale(layout, name, values, forms, capacity)
    if full_scale is not None:
        values /= np.where(forms == PERCENT, 100, full_scale)
        values *= capacity
        option = "free" if is_free else "occupied"
        way_out = "" if name in layout.stated else f"; if it counts cars, pass --column {option}={heading}"
        layout.table.note(
            f'"{heading}" was read as a {"share" if full_scale == 1 else "percentage"} of the spaces{way_out}.'
        )
    elif (percent := forms == PERCENT).any():
        values[percent] *= capacity[percent] / 100
        layout.table.note(f'"{heading}": {percent.sum():,} cells with % were read as a percentage of the spaces.')
    if is_free:
        values = np.subtract(capacity, values, out=values)
        is_beyond = values < 0
        values[is_beyond] = np.where(-values[is_beyond] <= np.maximum(_DRIFT * capacity[is_beyond], 2), 0, -np.inf)
        is_empty = is_beyond & (values == 0)
        if is_empty.any():
            layout.quality.add_rows(sites, is_empty, "more free spaces than the capacity", "taken as empty")
            layout.table.note(
                f"{is_empty.sum():,} readings of a few more free spaces than the capacity were taken as empty."
            )
        values[missing] = -1
    full = forms == FULL
    if full.any():
        values[full] = capacity[full]
        layout.table.note(f'"{heading}": {full.sum():,} cells that say full were read as all spaces occupied.')
    return values


def _full_scale(layout: Layout, name: str, values: np.ndarray, forms: np.ndarray, capacity: np.ndarray) -> int | None:
    """Return the value that stands for all spaces, 1 or 100, or None if the column counts cars."""
    heading = layout.heading(name)
    if (forms == PERCENT).sum() > (forms == NUMBER).sum():
        return 100
    used = (values > 0) & (forms == NUMBER) & (capacity > 0)
    if not used.any():
        return 1 if name.endswith("share") else None
    step = max(int(used.sum()) // 500_000, 1)
    places = np.flatnonzero(used)[::step]
    seen = values[places]
    spaces = capacity[places]
    if name.endswith("share"):
        return 1 if np.quantile(seen, 0.9, method="lower") <= 2 * _MOST_SHARE else 100
    if name in layout.stated:
        return None
    if _look_like_shares(seen) and np.median(spaces) > 2:
        return 1
    if headings.key(heading) in headings.VAGUE and 50 < seen.max() <= 100:
        if np.mean(seen > 3 * spaces) > 0.25:
            return 100
        if spaces.max() > 150:
            layout.table.note(
                f'Warning: "{heading}" was read as cars, but never exceeds 100; '
                f"if it is a percentage, pass --column share={heading}."
            )
    return None


def _look_like_shares(values: np.ndarray) -> bool:
    seen = values[values > 0]
    return bool((seen % 1 > 0).any() and np.quantile(seen, 0.9, method="lower") <= _MOST_SHARE)
