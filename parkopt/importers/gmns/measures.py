"""The lengths, times and capacities of GMNS links, whose units and meanings differ from tool to tool."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from parkopt.errors import InputError
from parkopt.importers import units
from parkopt.tables.quantities import factor_of

USUAL_KMH = 40.0
LANE_CAPACITY = 800.0  # vehicles an hour
# Limits on the detour factor, which is a link's length over the straight line between its ends.
_CLOSE_FIT = 1.35
_LOOSE_FIT = 2.5
_ABSURD = 5.0
_SHORTEST_REAL_KM = 0.02  # nearer nodes are those of a sketch, whose coordinates are not metres
_UNLIMITED = 9999.0  # and more: how files mark a connector


def length_unit(
    links: pd.DataFrame, straight_km: np.ndarray, asked: str | None, stated: str | None, placed: bool, notes: list[str]
) -> str:
    """Return the user's unit of length; else the file's, or km, unless the coordinates prove it wrong.

    `placed` coordinates have a known system. Others may be metres, feet or a sketch, so they prove less.
    """
    given = units.length_unit(asked) if asked else units.known_unit(stated or "")
    if stated and not given:
        notes.append(f'Warning: config.csv, long_length: "{stated}" is no known unit; --length-unit sets one')
    unit = given or "km"
    bare = links["length"].mask(links["length_has_unit"] | links["vdf_length_mi"].notna())
    ratio = units.detour(bare.to_numpy(), straight_km)
    if ratio is None or units.LEAST_DETOUR <= ratio * units.KM_PER[unit] < _LOOSE_FIT:
        if not given and bare.notna().any():
            notes.append("The files give no unit of length, so km was assumed; --length-unit sets another")
        return unit
    detour = ratio * units.KM_PER[unit]
    fits = {each: ratio * km for each, km in units.KM_PER.items() if units.LEAST_DETOUR <= ratio * km < _LOOSE_FIT}
    best = min(fits, key=fits.__getitem__, default=None)
    finding = f"Warning: in {unit}, links are {detour:,.4g} times as long as the straight line between their ends"
    if best is None:
        notes.append(f"{finding}; check --length-unit and --crs")
        return unit
    is_close = fits[best] < _CLOSE_FIT
    is_absurd = not 1 / _ABSURD < detour < _ABSURD
    if placed:
        is_proven = is_absurd or (is_close and detour < 1)
    else:
        is_proven = not given and is_close and np.median(straight_km) > _SHORTEST_REAL_KM
    if asked or not is_proven:
        notes.append(f"{finding}; --length-unit {best} fits the coordinates")
        return unit
    notes.append(f"{finding}. Read in {best}, which fits; --length-unit sets another")
    return best


def speeds_kmh(links: pd.DataFrame, asked: str | None, stated: str | None, length: str, notes: list[str]) -> pd.Series:
    """Return the links' free speeds, with NaN where a link has none."""
    factor = factor_of(asked or stated or "", "km/h")
    if asked and factor is None:
        raise InputError(f"--speed-unit {asked}: not one of km/h, mph, m/s")
    speeds = links["free_speed"].replace(0, np.nan)
    in_mph = links["vdf_free_speed_mph"].replace(0, np.nan)
    if factor is None:
        unit, factor = ("mph", units.KM_PER["mi"]) if length in ("mi", "ft") else ("km/h", 1.0)
        if (speeds.notna() & ~links["free_speed_has_unit"] & in_mph.isna()).any():
            cause = (
                f'Warning: config.csv, speed: "{stated}" is no known unit'
                if stated
                else "The files give no unit of speed"
            )
            notes.append(f"{cause}, so {unit} was assumed, as lengths are in {length}; --speed-unit sets another")
    return (in_mph * units.KM_PER["mi"]).fillna(speeds.where(links["free_speed_has_unit"], speeds * factor))


def capacities(links: pd.DataFrame, asked: str | None, writer: str | None, notes: list[str]) -> pd.Series:
    """Return the links' capacities over all lanes. The standard has it per lane, but some tools write the total."""
    if asked not in (None, "lane", "link"):
        raise InputError(f"--capacity-per {asked}: give lane or link")
    given, total = (links[name].replace(0, np.nan) for name in ("capacity", "vdf_cap"))
    lanes = links["lanes"].fillna(1).clip(lower=1)
    if writer == "osm2gmns 0":  # it copies one lane's capacity into VDF_cap1
        total = total.mask(total == given)
    limited = given.where(total.isna() & links["lanes"].notna() & (given < _UNLIMITED * np.sqrt(lanes)))
    wide = limited[lanes > 1].dropna()
    only_as_total = (wide > units.MOST_A_LANE) & (wide / lanes[wide.index] <= units.MOST_A_LANE)
    per_link = asked == "link"
    if asked is None and len(wide):
        remedy = "--capacity-per lane multiplies it by the lanes"
        if writer in ("osm2gmns", "AequilibraE"):
            per_link = True
            notes.append(f"Read capacity as that of all lanes together, as {writer} writes it; {remedy}")
        elif only_as_total.mean() >= 0.25:
            per_link = True
            notes.append(
                f"Warning: no lane carries {wide[only_as_total].max():,.0f} cars an hour, "
                f"so capacity was read as that of all lanes together; {remedy}"
            )
    a_lane = limited / lanes if per_link else limited
    if absurd := (a_lane > units.MOST_A_LANE).sum():
        remedy = "" if per_link else "if it is that of all lanes, pass --capacity-per link; "
        notes.append(
            f"Warning: {absurd:,} links have a capacity of up to {a_lane.max():,.0f} cars a lane, more than a lane "
            f"carries in an hour; {remedy}if it is a day's or a period's, divide it"
        )
    return total.fillna(given if per_link else given * lanes).fillna(LANE_CAPACITY * lanes)


def writer_of(headings: Collection[str], has_letters: bool, has_row_pairs: bool) -> str | None:
    """Return the tool that wrote link.csv, by the marks that it leaves, or None."""
    if "osm_way_id" in headings and "from_biway" in headings:
        return "osm2gmns 0"
    if {"osm_way_id", "facility_type", "link_type"} <= set(headings):
        return "osm2gmns"
    return "AequilibraE" if has_letters or (has_row_pairs and "dir_flag" in headings) else None
