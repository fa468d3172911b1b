"""`parkopt calibrate`: read observations, fit, test on days left out, and write what was found."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from parkopt.calibration.layout import Layout
from parkopt.calibration.observed import read_observed
from parkopt.calibration.occupancy import DayFit, fit_day, mean_day
from parkopt.calibration.sessions import fit_stays
from parkopt.cases.settings import Source
from parkopt.cases.writer import new_folder, require_new, write_case, write_table
from parkopt.errors import InputError, nearest
from parkopt.importers.sources import recorded
from parkopt.solvers.outcome import Progress, silent
from parkopt.tables.members import Files, paths_of
from parkopt.tables.selections import by_table

UNIDENTIFIED = (
    "Occupancy alone cannot tell many short stays from few long ones, and does not show drivers who were turned away. "
    "stay_low_min and stay_high_min bound the stays that fit as well; the arrivals hold only with the stay chosen. "
    "Fit the stay to sessions, and pass it as --stay-min."
)
_HOLDOUT_SHARE = 0.25  # of a site's days, the last ones
_LEAST_READINGS = 12


@dataclass
class Calibration:
    """The result of fitting single car parks, or lengths of stay."""

    table: pd.DataFrame  # a row for each use, or each site
    dropped: dict[str, int]
    notes: list[str]
    fits: dict[str, DayFit] = field(default_factory=dict)
    by_site: dict[str, pd.DataFrame] = field(default_factory=dict)  # the tables quality and turnover, if any


def calibrate(
    path: Files,
    out: str | os.PathLike[str] | None = None,
    *,
    site: str | None = None,
    stay_min: float | None = None,
    time_zone: str | None = None,
    weekends: bool = False,
    progress: Progress = silent,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, str] | None = None,
    day_first: bool | None = None,
) -> Calibration:
    """Fit stays to a table of sessions, or a day model to each site in a table of occupancy; its columns say which.

    `columns` maps our names to the file's headings, and `where` has by heading the value that a row must have.
    `day_first` settles dates such as 03/04/2024.
    """
    notes: list[str] = []
    if stay_min is not None and not 0 < stay_min < 1e5:
        raise InputError(f"--stay-min {stay_min:g}: must be a positive number of minutes")
    if out is not None:
        require_new(Path(out))
    selection = by_table(columns, where, "counts", {"lots": None, "fees": None})["counts"]
    layout = Layout(paths_of(path), notes, selection.columns, where=selection.where)
    progress(f"reading {layout.table.name}")
    observed = read_observed(layout, None, time_zone, day_first)
    dropped = observed.dropped
    readings = observed.readings
    if readings is not None:
        if site is not None:
            sites = set(readings["site"].cat.categories)
            if site not in sites:
                raise InputError(f'--site: no usable readings of "{site}"{nearest(site, sites)}')
            readings = readings[readings["site"] == site]
        found = _fit_sites(readings, weekends, stay_min, Calibration(pd.DataFrame(), dropped, notes), progress)
        if layout.quality.rows:
            found.by_site["quality"] = layout.quality.table()
    else:
        assert observed.visits is not None
        found = Calibration(fit_stays(observed.visits.stays, "stay_id"), dropped, notes)
        if "start" in observed.visits.stays:
            found.by_site["turnover"] = observed.visits.turnover()
    if found.table.empty:
        causes = "".join(f"; {count:,} rows dropped: {cause}" for cause, count in dropped.items())
        raise InputError(
            f"{layout.table.name}: nothing to fit; "
            f"it takes sessions, or {_LEAST_READINGS} readings and a later day{causes}",
            *(note for note in notes if note != UNIDENTIFIED),
        )
    if out is not None:
        _write(found, Path(out), layout.table.name, weekends=weekends, is_stay_given=stay_min is not None)
    return found


def _fit_sites(
    readings: pd.DataFrame, weekends: bool, stay_min: float | None, found: Calibration, progress: Progress
) -> Calibration:
    """Fit each site without the last quarter of its days, and fill in `found`.

    The errors on those days are mean absolute ones, as a share of the capacity.
    """
    rows = []
    overfull = 0
    other_days = 0
    for name, indices in readings.groupby("site", observed=True).indices.items():
        progress(f"fitting {name}")
        own = readings.take(indices)
        own = own[(own["time"].dt.day_of_week >= 5) == weekends]
        other_days += len(indices) - len(own)
        if own.empty:
            found.notes.append(
                f'"{name}" has no readings on {"weekends" if weekends else "weekdays"}, and was left out'
            )
            continue
        overfull += int((own["occupied"] > own["capacity"]).sum())
        own = own.assign(occupied=own["occupied"].clip(upper=own["capacity"]))
        day = own["time"].dt.normalize()
        minute = (own["time"].dt.hour * 60 + own["time"].dt.minute).to_numpy()
        days = np.sort(day.unique())
        occupied = own["occupied"].to_numpy()
        capacity = own["capacity"].quantile(0.95, "lower")
        fitted_days = len(days) - max(round(_HOLDOUT_SHARE * len(days)), 1)
        is_training = (day < days[fitted_days]).to_numpy()
        if is_training.sum() < _LEAST_READINGS:
            found.notes.append(f'"{name}" has too few readings, and was left out')
            continue
        found.fits[name] = fit = fit_day(minute[is_training], occupied[is_training], capacity, stay_min)
        fit.observed = mean_day(minute, occupied)
        by_hour = (
            pd.DataFrame({"minute": minute, "occupied": occupied})[is_training]
            .groupby(minute[is_training] // 60)
            .mean()
        )
        forecasts = {
            "model_error": fit.occupied(minute[~is_training]),
            "hourly_mean_error": np.interp(minute[~is_training], by_hour["minute"], by_hour["occupied"]),
            "overall_mean_error": occupied[is_training].mean(),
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
            | {
                label: np.abs(forecast - occupied[~is_training]).mean() / capacity
                for label, forecast in forecasts.items()
            }
        )
    found.table = pd.DataFrame(rows)
    if other_days:
        which = "weekdays were not used" if weekends else "weekends were not used; --weekends fits those"
        found.notes.append(f"{other_days:,} readings on {which}.")
    if overfull:
        found.notes.append(f"{overfull:,} readings above the capacity were taken as full.")
    found.notes.append(UNIDENTIFIED)
    return found


def _write(found: Calibration, out: Path, file_name: str, *, weekends: bool, is_stay_given: bool) -> None:
    with new_folder(out) as folder:
        write_table(found.table, folder / "calibration.csv")
        write_table(pd.DataFrame(found.dropped.items(), columns=["cause", "rows"]), folder / "dropped.csv")
        for name, table in found.by_site.items():
            write_table(table, folder / f"{name}.csv")
        if not found.fits:
            write_table(found.table[["stay_id", "mean_stay_min", "stay_shape"]], folder / "stays.csv")
        for (name, fit), site in zip(found.fits.items(), found.table.itertuples() if found.fits else (), strict=True):
            parameters, tables = fit.case_parts()
            settings = {
                "name": name,
                "description": "Calibrated to observed occupancy.",
                "model": "curb_and_garage",
                "parameters": parameters,
            }
            period = f"an average {'day of the weekend' if weekends else 'weekday'}, 00:00 to 24:00"
            settings |= recorded(period, _sources(site, file_name, is_stay_given=is_stay_given))
            write_case(folder / site.case, settings, tables | {"observed": fit.observed})


def _sources(site: Any, file_name: str, *, is_stay_given: bool) -> list[Source]:
    """Return what a site's case rests on. `site` is a row of calibration.csv."""
    counts = f"{site.capacity:,.0f} spaces, counted on {site.days_fitted + site.days_left_out} days"
    demand = (
        f"{site.arrivals:,.0f} arrivals, fitted to the counts of {site.days_fitted} days given the stay; on the others "
        f"the model is off by {site.model_error:.0%} of the spaces. Drivers who were turned away are not in it"
    )
    stays = f"{site.stay_min:g} min on average, " + (
        "as given for the fit"
        if is_stay_given
        else f"where {site.stay_low_min:g} to {site.stay_high_min:g} min fit the counts as well"
    )
    return [
        Source(what="Occupancy and spaces", basis="measured", detail=counts, credit=file_name),
        Source(what="Demand", basis="assumed", detail=demand),
        Source(what="Stays", basis="assumed", detail=stays),
        Source(
            what="Streets and fees", basis="assumed", detail="A short drive without congestion, no curb, and no fee"
        ),
    ]
