"""A city's observations, whichever kind the file holds: counts, sessions, bay sensors' states or licence plates."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from parkopt.calibration import headings
from parkopt.calibration.cars import MEASURES
from parkopt.calibration.counts import counts_of
from parkopt.calibration.fieldwork import Visits, bay_visits, holds_bay_states, holds_plates, plate_visits
from parkopt.calibration.layout import Layout
from parkopt.calibration.sessions import MINUTES_IN, SESSIONS_NEED, sessions_of
from parkopt.calibration.time_columns import COUNTS_NEED
from parkopt.calibration.wide_tables import columns_of_numbers, holds_columns_of_sites, stack_hours
from parkopt.errors import InputError


@dataclass
class Observed:
    """What a file of observations holds.

    `readings` has `site`, `time`, `capacity` and `occupied`. Only records of single cars give `visits`.
    """

    readings: pd.DataFrame | None
    visits: Visits | None
    dropped: dict[str, int]


def read_observed(
    layout: Layout,
    spaces: Mapping[str, float] | None = None,
    time_zone: str | None = None,
    day_first: bool | None = None,
    *,
    needs_capacity: bool = True,
) -> Observed:
    """Return what a file holds. `spaces` has the capacity by lot, or NaN; readings of other sites are dropped."""
    visits = read_visits(layout, spaces, time_zone, day_first)
    if visits is None:
        readings, dropped = counts_of(layout, time_zone, spaces, day_first, needs_capacity=needs_capacity)
        return Observed(readings, None, dropped)
    if spaces is None or not {"site", "start"} <= set(visits.stays):
        return Observed(None, visits, visits.dropped)
    readings = visits.readings(spaces)
    if readings.empty:
        raise InputError(
            f"{layout.table.name}: none of its sites is in the list of lots; "
            "name the column of their ids with --column site=HEADING"
        )
    return Observed(readings, visits, visits.dropped)


def read_visits(
    layout: Layout, spaces: Mapping[str, float] | None, time_zone: str | None, day_first: bool | None
) -> Visits | None:
    """Return what a file shows of single cars, or None if it holds counts."""
    if holds_bay_states(layout):
        return bay_visits(layout, spaces, time_zone, day_first)
    if not layout.offers("occupied", "free", "share") and holds_plates(layout):
        return plate_visits(layout, spaces, time_zone, day_first)
    if _holds_counts(layout, spaces):
        return None
    stays, dropped = sessions_of(layout, day_first, spaces, time_zone)
    return Visits(stays.assign(least_min=stays["minutes"]), dropped)


def _holds_counts(layout: Layout, spaces: Mapping[str, float] | None) -> bool:
    """Return whether the table holds counts rather than sessions.

    Counts may have a start and an end too, and sessions a column such as "free minutes".
    """
    offers = layout.offers
    if layout.has(*MEASURES, "capacity") or layout.has("start", "end", *MINUTES_IN):
        return layout.has(*MEASURES, "capacity")
    if holds_columns_of_sites(layout, spaces or {}) or stack_hours(layout, "occupied"):
        return True
    known = any(headings.is_whole(heading, name) for heading in layout.table.headings for name in MEASURES)
    if known or (offers("capacity") and offers(*MEASURES)):
        return True
    if (offers("start") and offers("end")) or offers(*MINUTES_IN):
        return False
    if spaces is None and not offers("start", "end") and offers("time") and len(columns_of_numbers(layout)) > 1:
        return True
    if spaces is None and not offers("start", "end", "capacity", *MEASURES):
        raise layout.refusal("start or occupied", "NAME", f"{SESSIONS_NEED}. {COUNTS_NEED}")
    return spaces is not None or offers("capacity", *MEASURES)
