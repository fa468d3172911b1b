"""The rate sheet of a dynamic model: its fees by time of day."""

from itertools import groupby

import pandas as pd

from parkopt.report.parts import Cell, Grid, hours_of, money, name_of
from parkopt.report.study import Study
from parkopt.results.result import Result
from parkopt.support.dynamics.clock import clock_minutes
from parkopt.tables import clock

_FEES = {"curb_fee_per_h": "Curb", "garage_fee_per_h": "Garage"}
_ROWS_UNFOLDED = 8


def timetables(study: Study) -> list[Grid]:
    """Return a table for the baseline, and for each scenario whose fees differ from it."""
    today = _rows(study.baseline)
    return [
        Grid(
            ["Hours", *(["Region"] if "region" in result.tables["series"] else []), *_FEES.values()],
            [list(map(Cell, row)) for row in rows],
            f"{name_of(result)}: fees by time of day",
            whole=True,
            folded=len(rows) > _ROWS_UNFOLDED,
        )
        for result in study.results
        if (rows := _rows(result)) and (result is study.baseline or rows != today)
    ]


def _rows(result: Result) -> list[list[str]]:
    """Return a row for each stretch of time in which a region's fees stay the same to the cent."""
    series = result.tables.get("series", pd.DataFrame())
    if not {"time_min", *_FEES} <= set(series) or series["time_min"].nunique() < 2:
        return []
    rows = []
    for region, steps in series.groupby("region", sort=False) if "region" in series else [(None, series)]:
        starts = steps["time_min"].to_numpy()
        ends = [*starts[1:], max(starts[-1], result.parameters.get("horizon_min", 0))]
        fees = [tuple(map(money, row)) for row in steps[list(_FEES)].round(9).abs().to_numpy()]
        lasting = [step for step in zip(fees, starts, ends, strict=True) if step[2] > step[1]]
        for posted, stretch in groupby(lasting, key=lambda step: step[0]):
            own = list(stretch)
            hours = hours_of(_moment(result, own[0][1]), _moment(result, own[-1][2]))
            rows.append([hours, *([] if region is None else [str(region)]), *posted])
    return rows


def _moment(result: Result, minute: float) -> str:
    try:
        since_midnight = round(clock_minutes(str(result.parameters.get("start_time"))) + minute)
    except ValueError:
        return f"{minute:g} min"
    return clock.label(since_midnight if since_midnight == clock.DAY_MIN else since_midnight % clock.DAY_MIN)
