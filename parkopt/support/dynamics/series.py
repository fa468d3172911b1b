"""Counts over periods of time: their checks, and resampling them to a model's steps."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from parkopt.cases.schema import Column, cell_fault

PERIOD_COLUMNS = (
    Column("start_min", "number", "Start of the period, from the start of the horizon", at_least=0),
    Column("end_min", "number", "Its end", above=0),
)


def period_faults(table: pd.DataFrame, by: str) -> Iterator[str]:
    """Yield a message wherever a series does not begin at 0, or has a gap or an overlap."""
    for _, rows in table.dropna(subset=["start_min", "end_min"]).sort_values("start_min").groupby(by):
        reached = 0.0
        for row, start, end in rows[["start_min", "end_min"]].itertuples():
            if end <= start:
                yield cell_fault(table, row, "end_min", f"{end:g} is not after start_min")
            elif abs(start - reached) > 1e-9:
                yield cell_fault(
                    table, row, "start_min", f"{start:g}, but the series before it reaches minute {reached:g}"
                )
            reached = end


def horizon_faults(table: pd.DataFrame, by: str, horizon_min: float) -> Iterator[str]:
    """Yield a message for each series that ends before the horizon does."""
    for name, rows in table.groupby(by):
        if (end := rows["end_min"].max()) < horizon_min - 1e-9:
            cause = f'the series of "{name}" ends at minute {end:g}, before horizon_min = {horizon_min:g}'
            yield cell_fault(table, rows["end_min"].idxmax(), "end_min", cause)


def resample(rows: pd.DataFrame, column: str, step_min: float, steps: int) -> np.ndarray:
    """Return the counts by step. Each period's count is spread evenly over it, so totals are kept."""
    rows = rows.sort_values("start_min")
    cumulative = np.interp(step_min * np.arange(steps + 1), [0, *rows["end_min"]], [0, *rows[column].cumsum()])
    return np.diff(cumulative)


def long_slice_notes(parameters: Any, slice_min: float, remedy: str) -> list[str]:
    """Return a warning if the slices are too long for the area.

    A car makes one transition in a slice, so each drive and each search lasts at least that long.
    """
    drive_min = 60 * parameters.max_distance_km / parameters.free_flow_kmh
    if slice_min <= max(1.0, drive_min / 2) + 1e-9:
        return []
    return [
        f"A slice of {slice_min:g} min is too long for an area that is crossed in {drive_min:.1f} min: every drive and "
        f"search lasts at least one slice, so times and congestion are overstated; {remedy}"
    ]


def whole_steps(name: str, minutes: float, step_min: float, step_name: str = "step_min") -> int:
    """Return the number of steps in a duration, for use in a validator of parameters.

    Args:
        name: The name of the parameter that gives the duration, for the message.
        minutes: The duration.
        step_min: The length of a step, in minutes.
        step_name: The name of the parameter that gives that length.

    Raises:
        ValueError: If the duration is not one or more whole steps.
    """
    count = round(minutes / step_min)
    if abs(count * step_min - minutes) > 1e-9 * minutes or count < 1:
        raise ValueError(f"{name} = {minutes:g} is not a whole number of steps of {step_name} = {step_min:g}")
    return count
