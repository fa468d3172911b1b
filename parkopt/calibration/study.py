"""`parkopt calibrate`: read observations, fit, test on days left out, and write what was found."""

import os
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from parkopt.calibration.observations import OCCUPANCY, clean_occupancy
from parkopt.calibration.occupancy import DayFit, fit_day
from parkopt.calibration.sessions import SESSIONS, clean_sessions, fit_stays
from parkopt.cases.reader import read_foreign, read_rows
from parkopt.cases.writer import new_folder, write_case, write_table
from parkopt.errors import InputError, nearest
from parkopt.solvers.outcome import Progress, silent

UNIDENTIFIED = (
    "Occupancy alone cannot tell many short stays from few long ones, and does not show drivers who were turned away. "
    "stay_low_min and stay_high_min bound the stays that fit as well; the arrivals hold only with the stay chosen. "
    "Fit the stay to sessions, and pass it as --stay-min."
)
_LEFT_OUT, _LEAST_READINGS = 0.25, 12


@dataclass
class Calibration:
    table: pd.DataFrame  # a row for each use, or each site
    dropped: dict[str, int]
    notes: list[str]
    fits: dict[str, DayFit] = field(default_factory=dict)


def calibrate(
    path: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    site: str | None = None,
    stay_min: float | None = None,
    time_zone: str = "UTC",
    weekends: bool = False,
    progress: Progress = silent,
) -> Calibration:
    """Fit stays to a table of sessions, or a day model to each site in a table of occupancy; its columns say which."""
    path, notes = Path(path), list[str]()
    counts = {
        name
        for column in OCCUPANCY.columns
        if column.name in ("occupied", "free")
        for name in (column.name, *column.aliases)
    }
    if stay_min is not None and not 0 < stay_min < 1e5:
        raise InputError(f"--stay-min {stay_min:g}: must be a positive number of minutes")
    if read_rows(path, lambda row: len(counts.intersection(map(str.casefold, row))), [])[1]:
        readings, dropped = clean_occupancy(read_foreign(path, OCCUPANCY, notes), time_zone)
        if site is not None:
            if site not in (sites := set(readings["site"])):
                raise InputError(f'--site: no usable readings of "{site}"{nearest(site, sites)}')
            readings = readings[readings["site"] == site]
        found = _fit_sites(
            readings[(readings["time"].dt.day_of_week >= 5) == weekends],
            stay_min,
            Calibration(pd.DataFrame(), dropped, notes),
            progress,
        )
    else:
        try:
            sessions, dropped = clean_sessions(read_foreign(path, SESSIONS, notes))
        except InputError as error:
            raise InputError(
                *error.faults,
                "Sessions need start and end, or minutes; occupancy needs time, capacity, and occupied or free",
            ) from None
        found = Calibration(fit_stays(sessions, "stay_id"), dropped, notes)
    if found.table.empty:
        causes = "".join(f"; {count:,} rows dropped: {cause}" for cause, count in dropped.items())
        raise InputError(
            f"{path.name}: nothing to fit; it takes sessions, or {_LEAST_READINGS} readings and a later day{causes}"
        )
    if out is not None:
        _write(found, Path(out))
    return found


def _fit_sites(readings: pd.DataFrame, stay_min: float | None, found: Calibration, progress: Progress) -> Calibration:
    """The last quarter of a site's days is left out. Errors there are mean absolute, as a share of capacity."""
    rows = []
    for name, own in readings.groupby("site"):
        progress(f"fitting {name}")
        day, minute = own["time"].dt.normalize(), (own["time"].dt.hour * 60 + own["time"].dt.minute).to_numpy()
        days, occupied, capacity = np.sort(day.unique()), own["occupied"].to_numpy(), own["capacity"].max()
        fitted_days = len(days) - max(round(_LEFT_OUT * len(days)), 1)
        fitting = (day < days[fitted_days]).to_numpy()
        if fitting.sum() < _LEAST_READINGS:
            found.notes.append(f'"{name}" has too few readings, and was left out')
            continue
        found.fits[name] = fit = fit_day(minute[fitting], occupied[fitting], capacity, stay_min)
        by_hour = pd.DataFrame({"minute": minute, "occupied": occupied})[fitting].groupby(minute[fitting] // 60).mean()
        forecasts = {
            "model_error": fit.occupied(minute[~fitting]),
            "hourly_mean_error": np.interp(minute[~fitting], by_hour["minute"], by_hour["occupied"]),
            "overall_mean_error": occupied[fitting].mean(),
        }
        rows.append(
            {
                "site": name,
                "case": f"site-{len(found.fits)}",
                "capacity": capacity,
                "days_fitted": fitted_days,
                "days_left_out": len(days) - fitted_days,
            }
            | {
                "arrivals": fit.arrivals.sum(),
                "stay_min": fit.stay_min,
                "stay_low_min": fit.as_good_min[0],
                "stay_high_min": fit.as_good_min[1],
            }
            | {label: np.abs(forecast - occupied[~fitting]).mean() / capacity for label, forecast in forecasts.items()}
        )
    found.table = pd.DataFrame(rows)
    found.notes.append(UNIDENTIFIED)
    return found


def _write(found: Calibration, out: Path) -> None:
    with new_folder(out) as folder:
        write_table(found.table, folder / "calibration.csv")
        write_table(pd.DataFrame(found.dropped.items(), columns=["cause", "rows"]), folder / "dropped.csv")
        if not found.fits:
            write_table(found.table[["stay_id", "mean_stay_min", "stay_shape"]], folder / "stays.csv")
        for (name, fit), case in zip(found.fits.items(), found.table.get("case", []), strict=True):
            parameters, tables = fit.case_parts()
            settings = {
                "name": name,
                "description": "Calibrated to observed occupancy.",
                "model": "curb_and_garage",
                "parameters": parameters,
            }
            write_case(folder / case, settings, tables)
