"""The cleaning of observations that are in memory already, as the first release did it."""

import pandas as pd

from parkopt.calibration.observations import bad_readings, drop_bad_rows, parse_times
from parkopt.calibration.sessions import bad_sessions
from parkopt.cases.schema import Column, Table
from parkopt.tables.times import local_times
from parkopt.tables.values import NOT_OBSERVED

OCCUPANCY = Table(
    "occupancy",
    "",
    (
        Column(
            "site", "id", "", required=False, default="site", aliases=("systemcodenumber", "name", "lot_id", "car_park")
        ),
        Column("time", "text", "", required=False, aliases=("lastupdated", "scraped_at", "timestamp", "datetime")),
        Column("capacity", "number", "", required=False, blanks=NOT_OBSERVED, aliases=("total", "spaces")),
        Column("occupied", "number", "", required=False, blanks=NOT_OBSERVED, aliases=("occupancy", "parked")),
        Column("free", "number", "", required=False, blanks=NOT_OBSERVED, aliases=("available",)),
        Column("status", "text", "", required=False),
    ),
)


SESSIONS = Table(
    "sessions",
    "",
    (
        Column("start", "text", "", required=False, aliases=("event_time_start", "start_time", "arrival")),
        Column("end", "text", "", required=False, aliases=("event_time_end", "end_time", "departure")),
        Column("minutes", "number", "", required=False, blanks=NOT_OBSERVED, aliases=("duration_min", "stay_min")),
        Column("use", "id", "", required=False, default="all", aliases=("stay_id", "purpose")),
        Column("zone", "id", "", required=False, aliases=("curb_zone_id",)),
        Column("vehicle", "id", "", required=False, aliases=("vehicle_type",)),
        Column("session_type", "id", "", required=False),
    ),
)


def clean_occupancy(table: pd.DataFrame, time_zone: str) -> tuple[pd.DataFrame, dict[str, int]]:
    """Return the usable rows of an OCCUPANCY table, and the number dropped by cause.

    A reading above the capacity means full.
    """
    table = table.assign(
        time=local_times(parse_times(table["time"]), time_zone),
        capacity=table["capacity"].astype(float),
        occupied=table["occupied"].astype(float).fillna((table["capacity"] - table["free"]).astype(float)),
    )
    readings, dropped = drop_bad_rows(table, bad_readings(table, pd.Categorical(table["status"])))
    return readings.assign(occupied=readings["occupied"].clip(upper=readings["capacity"])), dropped


def clean_sessions(table: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, int]]:
    """Return the usable rows of a SESSIONS table, and the number dropped by cause."""
    start = parse_times(table["start"])
    end = parse_times(table["end"])
    table = table.assign(
        start=start, minutes=table["minutes"].astype(float).fillna((end - start).dt.total_seconds() / 60)
    )
    return drop_bad_rows(table, bad_sessions(table["minutes"]))
