"""Distributions of stay, by maximum likelihood."""

import numpy as np
import pandas as pd
from scipy import stats

from parkopt.calibration.observations import NOT_OBSERVED, drop_bad_rows, parse_times
from parkopt.cases.schema import Column, Table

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
_LEAST_FOR_A_SHAPE = 10


def clean_sessions(table: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, int]]:
    start, end = parse_times(table["start"]), parse_times(table["end"])
    table = table.assign(
        start=start, minutes=table["minutes"].astype(float).fillna((end - start).dt.total_seconds() / 60)
    )
    return drop_bad_rows(
        table, {"no start or end": table["minutes"].isna(), "not after its start": table["minutes"] <= 0}
    )


def fit_stays(sessions: pd.DataFrame, name: str) -> pd.DataFrame:
    """Gamma, or exponential where the sessions are too few for a shape. Misfits are Kolmogorov-Smirnov distances."""
    rows = []
    for use, minutes in sessions.groupby("use")["minutes"]:
        varied = len(minutes) >= _LEAST_FOR_A_SHAPE and np.ptp(minutes) > 1e-6 * minutes.mean()
        shape = stats.gamma.fit(minutes, floc=0)[0] if varied else 1.0
        misfits = (
            stats.kstest(minutes, stats.gamma(each, scale=minutes.mean() / each).cdf, method="asymp").statistic
            for each in (shape, 1.0)
        )
        rows.append((use, minutes.mean(), shape, len(minutes), *misfits))
    return pd.DataFrame(
        rows, columns=[name, "mean_stay_min", "stay_shape", "sessions", "gamma_misfit", "exponential_misfit"]
    )
