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
        capacity = (
            pd.Series(measures[layout.only_measure][0]).groupby(sites.codes).transform("max").clip(lower=1).to_numpy()
        )
    else:
        (occupied, occupied_forms), (free, free_forms) = measures["occupied"], measures["free"]
        if (occupied_forms == PERCENT).any() or (free_forms == PERCENT).any() or _like_shares(occupied):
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
    """Where the free spaces show that the occupancy is in percent."""
    some = slice(None, None, len(free) // 100_000 + 1)
    seen, cars, spaces = occupied[some], capacity[some] - free[some], capacity[some]
    as_percent, as_cars = (abs(seen * spaces - 100 * cars) <= spaces).sum(), (abs(seen - cars) <= 1).sum()
    if as_percent > max(as_cars, len(seen) / 2):
        forms[forms == NUMBER] = PERCENT


def _cars(
    layout: Layout, name: str, values: np.ndarray, forms: np.ndarray, capacity: np.ndarray, sites: pd.Categorical
) -> np.ndarray:
    """Return the cars that one column gives; minus infinity for far more free spaces than there are."""
    heading, is_free = layout.heading(name), name.startswith("free")
    # Overfull garages count their free spaces down through -1 and -2. On its own, -1 stands for no reading.
    missing = np.isin(values, _CODES_FOR_MISSING if (values == -2).any() else (-1, *_CODES_FOR_MISSING))
    whole = _whole(layout, name, values, forms, capacity)
    if whole is not None:
        values /= np.where(forms == PERCENT, 100, whole)
        values *= capacity
        way_out = (
            ""
            if name in layout.stated
            else f"; if it counts cars, pass --column {'free' if is_free else 'occupied'}={heading}"
        )
        layout.table.note(
            f'"{heading}" was read as a {"share" if whole == 1 else "percentage"} of the spaces{way_out}.'
        )
    elif (percent := forms == PERCENT).any():
        values[percent] *= capacity[percent] / 100
        layout.table.note(f'"{heading}": {percent.sum():,} cells with % were read as a percentage of the spaces.')
    if is_free:
        values = np.subtract(capacity, values, out=values)
        is_beyond = values < 0
        values[is_beyond] = np.where(-values[is_beyond] <= np.maximum(_DRIFT * capacity[is_beyond], 2), 0, -np.inf)
        if (is_empty := is_beyond & (values == 0)).any():
            layout.quality.add_rows(sites, is_empty, "more free spaces than the capacity", "taken as empty")
            layout.table.note(
                f"{is_empty.sum():,} readings of a few more free spaces than the capacity were taken as empty."
            )
        values[missing] = -1
    if (full := forms == FULL).any():
        values[full] = capacity[full]
        layout.table.note(f'"{heading}": {full.sum():,} cells that say full were read as all spaces occupied.')
    return values


def _whole(layout: Layout, name: str, values: np.ndarray, forms: np.ndarray, capacity: np.ndarray) -> int | None:
    """The value that stands for all spaces, 1 or 100; None if the column counts cars."""
    heading = layout.heading(name)
    if (forms == PERCENT).sum() > (forms == NUMBER).sum():
        return 100
    if not (used := (values > 0) & (forms == NUMBER) & (capacity > 0)).any():
        return 1 if name.endswith("share") else None
    step = max(int(used.sum()) // 500_000, 1)
    places = np.flatnonzero(used)[::step]
    seen, spaces = values[places], capacity[places]
    if name.endswith("share"):
        return 1 if np.quantile(seen, 0.9, method="lower") <= 2 * _MOST_SHARE else 100
    if name in layout.stated:
        return None
    if _like_shares(seen) and np.median(spaces) > 2:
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


def _like_shares(values: np.ndarray) -> bool:
    seen = values[values > 0]
    return bool((seen % 1 > 0).any() and np.quantile(seen, 0.9, method="lower") <= _MOST_SHARE)
