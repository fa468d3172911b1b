"""`parkopt calibrate`: read observations, fit, test on days left out, and write what was found."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from parkopt.calibration import headings
from parkopt.calibration.cars import MEASURES
from parkopt.calibration.counts import COUNTS_NEED, counts_of
from parkopt.calibration.layout import Layout
from parkopt.calibration.occupancy import DayFit, fit_day, mean_day
from parkopt.calibration.sessions import MINUTES_IN, SESSIONS_NEED, fit_stays, sessions_of
from parkopt.cases.settings import Source
from parkopt.cases.writer import new_folder, write_case, write_table
from parkopt.errors import InputError, nearest
from parkopt.importers.sources import recorded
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
    time_zone: str | None = None,
    weekends: bool = False,
    progress: Progress = silent,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
) -> Calibration:
    """Fit stays to a table of sessions, or a day model to each site in a table of occupancy; its columns say which.

    `columns` maps our names to the file's headings. `day_first` settles dates such as 03/04/2024.
    """
    path, notes = Path(path), list[str]()
    if stay_min is not None and not 0 < stay_min < 1e5:
        raise InputError(f"--stay-min {stay_min:g}: must be a positive number of minutes")
    progress(f"reading {path.name}")
    layout = Layout(path, notes, columns)
    if _holds_counts(layout):
        readings, dropped = counts_of(layout, time_zone, None, day_first)
        if site is not None:
            if site not in (sites := set(readings["site"].cat.categories)):
                raise InputError(f'--site: no usable readings of "{site}"{nearest(site, sites)}')
            readings = readings[readings["site"] == site]
        found = _fit_sites(readings, weekends, stay_min, Calibration(pd.DataFrame(), dropped, notes), progress)
    else:
        sessions, dropped = sessions_of(layout, day_first)
        found = Calibration(fit_stays(sessions, "stay_id"), dropped, notes)
    if found.table.empty:
        causes = "".join(f"; {count:,} rows dropped: {cause}" for cause, count in dropped.items())
        raise InputError(
            f"{path.name}: nothing to fit; it takes sessions, or {_LEAST_READINGS} readings and a later day{causes}",
            *(note for note in notes if note != UNIDENTIFIED),
        )
    if out is not None:
        _write(found, Path(out), path.name, weekends=weekends, is_stay_given=stay_min is not None)
    return found


def _holds_counts(layout: Layout) -> bool:
    """Rather than sessions. Counts may have a start and an end too, and sessions a column such as "free minutes"."""

    def offers(*names: str) -> bool:
        return any(layout.has(name) or layout.candidates(name) for name in names)

    if layout.has(*MEASURES, "capacity") or layout.has("start", "end", *MINUTES_IN):
        return layout.has(*MEASURES, "capacity")
    known = any(headings.is_whole(heading, name) for heading in layout.table.headings for name in MEASURES)
    if known or (offers("capacity") and offers(*MEASURES)):
        return True
    if (offers("start") and offers("end")) or offers(*MINUTES_IN):
        return False
    if not offers("start", "end", "capacity", *MEASURES):
        raise layout.refusal("start or occupied", "NAME", f"{SESSIONS_NEED}. {COUNTS_NEED}")
    return offers("capacity", *MEASURES)


def _fit_sites(
    readings: pd.DataFrame, weekends: bool, stay_min: float | None, found: Calibration, progress: Progress
) -> Calibration:
    """The last quarter of a site's days is left out. Errors there are mean absolute, as a share of capacity."""
    rows, overfull, other_days = [], 0, 0
    for name, places in readings.groupby("site", observed=True).indices.items():
        progress(f"fitting {name}")
        own = readings.take(places)
        own = own[(own["time"].dt.day_of_week >= 5) == weekends]
        other_days += len(places) - len(own)
        if own.empty:
            found.notes.append(
                f'"{name}" has no readings on {"weekends" if weekends else "weekdays"}, and was left out'
            )
            continue
        overfull += int((own["occupied"] > own["capacity"]).sum())
        own = own.assign(occupied=own["occupied"].clip(upper=own["capacity"]))
        day, minute = own["time"].dt.normalize(), (own["time"].dt.hour * 60 + own["time"].dt.minute).to_numpy()
        days, occupied, capacity = np.sort(day.unique()), own["occupied"].to_numpy(), own["capacity"].max()
        fitted_days = len(days) - max(round(_LEFT_OUT * len(days)), 1)
        fitting = (day < days[fitted_days]).to_numpy()
        if fitting.sum() < _LEAST_READINGS:
            found.notes.append(f'"{name}" has too few readings, and was left out')
            continue
        found.fits[name] = fit = fit_day(minute[fitting], occupied[fitting], capacity, stay_min)
        fit.observed = mean_day(minute, occupied)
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
    """`site` is a row of calibration.csv."""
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
