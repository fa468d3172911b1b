"""A grid of parameter values, solved in parallel into one table."""

import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from parkopt.cases.case import Case
from parkopt.cases.writer import write_table
from parkopt.engine.runner import Solver
from parkopt.errors import InputError
from parkopt.results.replace import replacing, require_free
from parkopt.solvers import deadline
from parkopt.solvers.outcome import Progress, silent
from parkopt.solvers.profiles import find_profile, portable_profile
from parkopt.studies.grids import MOST_POINTS
from parkopt.studies.points import Point, PointStore, Record, code_fingerprint
from parkopt.studies.workers import solve_locally, solve_on_cluster


def sweep(
    case: Case,
    vary: Mapping[str, Iterable[Any]],
    out: str | os.PathLike[str] | None = None,
    scenarios: Sequence[str] | None = None,
    parameters: Mapping[str, Any] | None = None,
    *,
    track: Sequence[str] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    solver: Solver = None,
    options: Mapping[str, Any] | None = None,
    progress: Progress = silent,
    time_limit: float | None = None,
) -> pd.DataFrame:
    """Solve every combination of some parameters' values, and return a table with a row for each point.

    A point that fails has its `status` and `error` in the table, and the others go on.

    Args:
        case: The case.
        vary: By parameter, its values.
        out: A folder for the table and a report. Points that were solved there with the same inputs are reused.
        scenarios: The scenarios in which to solve each combination; by default all.
        parameters: Overrides for every point.
        track: Columns of result tables to record row by row, each as "table.column".
        workers: The number of local processes; by default one for each core.
        scheduler: The address of a Dask cluster to solve on.
        solver: As for `solve`.
        options: The same.
        progress: Called with a line of text as the work goes on.
        time_limit: For each solve, in seconds.
    """
    axes = {
        key: [value.tolist() if hasattr(value, "tolist") else value for value in values] for key, values in vary.items()
    }
    names = [case.scenario_name(name) for name in dict.fromkeys(scenarios or case.scenarios)]
    count = len(names) * math.prod(map(len, axes.values()))
    if not axes or not 0 < count <= MOST_POINTS:
        raise InputError(f"the sweep has {count if axes else 0:,} points; it needs between 1 and {MOST_POINTS:,}")
    deadline.require_valid(time_limit)
    profile = None if solver is None else portable_profile(solver)
    if profile is not None and scheduler is None:  # a cluster's workers look for the executable themselves
        find_profile(profile)
    folder = None if out is None else Path(out)
    if folder is not None:
        require_free(folder, ["sweep.csv", "report.html"])

    grid = [(name, dict(zip(axes, values, strict=True))) for name in names for values in product(*axes.values())]
    first = {**(parameters or {}), **grid[0][1]}
    how = (tuple(track), profile, dict(options or {}), code_fingerprint(), time_limit, first)
    points = [Point(name, {**(parameters or {}), **values}, *how) for name, values in grid]
    records, reused = _solve(case, points, PointStore(folder), workers, scheduler, progress)

    table = pd.DataFrame(
        {
            "point": number,
            "scenario": name,
            **{key: _cell(value) for key, value in values.items()},
            "status": record.status,
        }
        # A metric that shares its name with a parameter must not hide the value that was asked for.
        | {f"{key} (result)" if key in axes else key: value for key, value in record.values.items()}
        | {"seconds": record.seconds, "error": record.error}
        for number, ((name, values), record) in enumerate(zip(grid, records, strict=True), start=1)
    )
    table = table[[*table.columns.drop(["seconds", "error"]), "seconds", "error"]]
    table.attrs["reused"] = reused
    if folder is not None:
        from parkopt.report.sweep import render_sweep

        with replacing(folder) as fresh:
            write_table(table, fresh / "sweep.csv")
            (fresh / "report.html").write_text(render_sweep(case, table, list(axes), track), encoding="utf-8")
    return table


def _cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | tuple | dict) else value


def _solve(
    case: Case, points: list[Point], store: PointStore, workers: int | None, scheduler: str | None, progress: Progress
) -> tuple[list[Record], int]:
    keys = []
    records = dict[str, Record]()
    pending = dict[str, Point]()
    refusals: list[InputError] = []
    for number, point in enumerate(points):
        try:
            key = point.key(case)
        except InputError as error:
            refusals.append(error)
            records[key := f"refused {number}"] = Record.failure(error)
        else:
            if (stored := store.load(key)) is None:
                pending[key] = point
            else:
                records[key] = stored
        keys.append(key)
    if len(refusals) == len(points):
        raise refusals[0]
    reused = sum(key in records for key in keys) - len(refusals)

    if pending:
        progress(f"solving {len(pending)} points")
        solved = (
            solve_on_cluster(case, pending, scheduler, progress) if scheduler else solve_locally(case, pending, workers)
        )
        for done, (key, record) in enumerate(solved, start=1):
            store.save(key, record)
            records[key] = record
            progress(f"{done} of {len(pending)} points done")
    return [records[key] for key in keys], reused
