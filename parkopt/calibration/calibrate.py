"""`parkopt.calibrate`: a city's day, or single car parks, fitted to observations."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from parkopt.calibration import study
from parkopt.calibration.city.fit import calibrate_city
from parkopt.cases.case import Case, load_case
from parkopt.cases.writer import write_case
from parkopt.errors import InputError
from parkopt.solvers.outcome import silent
from parkopt.support.city_day.findings import fit_in_words
from parkopt.tables.members import File, Files
from parkopt.tables.stated import stating


def calibrate(
    counts: Files | pd.DataFrame,
    *,
    lots: File | pd.DataFrame | Case,
    fees: File | pd.DataFrame | None = None,
    out: File | None = None,
    classes: File | pd.DataFrame | None = None,
    stays: File | pd.DataFrame | None = None,
    stay_min: float | None = None,
    survey: File | pd.DataFrame | None = None,
    unpaid_share: float | None = None,
    typical_fee: float | None = None,
    day: str = "weekday",
    parameters: Mapping[str, Any] | None = None,
    model: File | None = None,
    currency: str | None = None,
    crs: str | None = None,
    time_zone: str | None = None,
    day_first: bool | None = None,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    progress: Callable[[str], None] = silent,
) -> Case:
    """Fit a city's day to its counts, and return the case. Its `notes` say what was guessed, and how good the fit is.

    Args:
        counts: Counts, sessions, bay states or plates: files, folders, or a DataFrame.
        lots: The list of lots; or a case that was loaded from a folder, whose streets are then kept.
        fees: The fees in force during the counts. Without them, parking is taken to be free.
        out: A new folder for the case and the fit's report. Without it nothing is written.
        classes: Kinds of driver, with their stays.
        stays: Sessions, bay states or plates, from which to measure the stays.
        stay_min: The mean stay, if it is known and there are no `classes`.
        survey: Counts of all cars on some lots, if `counts` has paid cars only.
        unpaid_share: The share of parked cars that `counts` misses, if there is no survey.
        typical_fee: A usual fee per hour, for a town that is free today.
        day: "weekday", "saturday" or "sunday".
        parameters: Parameters of the model, such as `period_min`.
        model: An edited copy of city_day.py to fit.
        currency: A code such as "USD".
        crs: The system of the lots' coordinates, if their file does not name it.
        time_zone: The zone to convert the times to.
        day_first: How to read a date such as 03/04/2024.
        columns: By parkopt's name for a column, its heading. A name may begin with its table, as "lots.spaces".
        where: By heading, the value that a row must have to be read. A heading may begin with its table too.
        encoding: The code page of files that are not Unicode.
        decimal: The decimal mark.
        progress: Called with a line of text as the work goes on.

    Raises:
        InputError: If an input has faults, or `out` holds something.
    """
    tables = {"counts": counts, "lots": lots, "fees": fees, "classes": classes, "stays": stays, "survey": survey}
    with TemporaryDirectory() as scratch, stating(encoding, decimal):
        files = {name: _as_file(table, Path(scratch, name)) for name, table in tables.items()}
        fit = calibrate_city(
            **files,
            out=out,
            day=day,
            stay_min=stay_min,
            parameters=parameters,
            crs=crs,
            currency=currency,
            columns=columns,
            where=where,
            time_zone=time_zone,
            day_first=day_first,
            model=model,
            unpaid_share=unpaid_share,
            typical_fee=typical_fee,
            progress=progress,
        )
        if out is None:
            write_case(Path(scratch, "case"), fit.settings, fit.tables)
        case = load_case(out or Path(scratch, "case"), model)
    notes = [dropped_in_words(fit.dropped), *fit.notes, *fit_in_words(fit.figures)]
    return replace(case, notes=notes, folder=case.folder if out else None)


def calibrate_sites(
    observations: Files | pd.DataFrame,
    *,
    out: File | None = None,
    site: str | None = None,
    stay_min: float | None = None,
    weekends: bool = False,
    time_zone: str | None = None,
    day_first: bool | None = None,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    progress: Callable[[str], None] = silent,
) -> study.Calibration:
    """Fit a day to each car park's counts, or lengths of stay to sessions. The table's columns say which.

    Args:
        observations: Files, folders, or a DataFrame.
        out: A new folder, which gets a case for each car park, or stays.csv.
        site: The one car park to fit.
        stay_min: The mean stay, if it is known.
        weekends: Whether to fit those, and not weekdays.
        time_zone: The zone to convert the times to.
        day_first: How to read a date such as 03/04/2024.
        columns: By parkopt's name for a column, its heading.
        where: By heading, the value that a row must have to be read.
        encoding: The code page of files that are not Unicode.
        decimal: The decimal mark.
        progress: Called with a line of text as the work goes on.

    Returns:
        An object with the `table` of fits, the number of rows `dropped` for each cause, and `notes`.
    """
    with TemporaryDirectory() as scratch, stating(encoding, decimal):
        return study.calibrate(
            _as_file(observations, Path(scratch, "observations")),
            out,
            site=site,
            stay_min=stay_min,
            time_zone=time_zone,
            weekends=weekends,
            progress=progress,
            columns=columns,
            where=where,
            day_first=day_first,
        )


def dropped_in_words(dropped: Mapping[str, int]) -> str:
    """Return a sentence on the rows that were dropped, by cause."""
    return f"Rows dropped: {', '.join(f'{count:,} {cause}' for cause, count in dropped.items()) or 'none'}."


def _as_file(table: Any, stem: Path) -> Any:
    """Return a path as it is, and write anything else to a file, so that all input goes through the one reader."""
    if isinstance(table, Case):
        if table.folder is None:
            raise InputError(f"{stem.name}: this case has no folder; pass its table of lots")
        return table.folder
    if not isinstance(table, pd.DataFrame):
        return table
    index_holds_data = any(table.index.names) or table.index.dtype.kind == "M"
    rows = pd.DataFrame(table).reset_index(drop=not index_holds_data)
    # As JSON, in which no number can be misread for its decimal mark.
    path = stem.with_suffix(".json")
    cells = rows.astype(object).where(rows.notna(), None)
    cells = cells.map(lambda cell: cell if cell is None or isinstance(cell, int | float | list | tuple) else str(cell))
    cells.to_json(path, orient="records", double_precision=15)
    return os.fspath(path)
