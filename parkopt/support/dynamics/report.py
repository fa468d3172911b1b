"""What the report of a dynamic model shows: its fees and spaces by time of day."""

from collections.abc import Iterator
from itertools import groupby

import pandas as pd

from parkopt.report.measures import span_of
from parkopt.report.model_report import ModelReport
from parkopt.report.parts import Cell, Grid, hours_of, money, name_of
from parkopt.report.study import Study
from parkopt.results.result import Result
from parkopt.support.dynamics.clock import clock_minutes
from parkopt.tables import clock

_FEES = {"curb_fee_per_h": "Curb", "garage_fee_per_h": "Garage"}
_ROWS_UNFOLDED = 8


class DynamicReport(ModelReport):
    """The report of a dynamic model, which reads the fees and spaces from the table `series`."""

    def measures(self, study: Study, result: Result) -> list[str]:
        return [*_fees_over_time(study, result), *_spaces_by_kind(study, result)]

    def rate_tables(self, study: Study) -> list[Grid]:
        tables = timetables(study)
        return tables if len(tables) > 1 else []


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
    series = series.dropna(subset=list(_FEES), how="all")  # a region without parking has no fees
    rows = []
    for region, steps in series.groupby("region", sort=False) if "region" in series else [(None, series)]:
        starts = steps["time_min"].to_numpy()
        ends = [*starts[1:], max(starts[-1], result.parameters.get("horizon_min", 0))]
        fees = [tuple(map(money, row)) for row in steps[list(_FEES)].to_numpy().round(9) + 0.0]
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


def _fees_over_time(study: Study, result: Result) -> Iterator[str]:
    now, before = (each.tables.get("series", pd.DataFrame()) for each in (result, study.baseline))
    for column, place in (("curb_fee_per_h", "at the curb"), ("garage_fee_per_h", "in garages")):
        if column in now and column in before:
            new = span_of(now[column])
            old = span_of(before[column])
            if new != old:
                when = ", as the time of day requires" if new.startswith("between") else ""
                unit = f"{study.case.currency} per hour".strip()
                yield f"Charge {new} {unit} {place}{when}, in place of {old}."


def _spaces_by_kind(study: Study, result: Result) -> Iterator[str]:
    now, before = (each.tables.get("series", pd.DataFrame()) for each in (result, study.baseline))
    for column, place in (("curb_spaces", "at the curb"), ("garage_spaces", "in garages")):
        if column in now and column in before:
            new, old = (span_of(each[column], "{:,.0f}".format) for each in (now, before))
            if new != old:
                yield f"Provide {new} spaces {place}, in place of {old}."
