"""`parkopt calibrate --lots`: from counts to a case of the city day."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from parkopt.calibration.city import days, unpaid
from parkopt.calibration.city.classes import measured_classes, read_classes
from parkopt.calibration.city.fees import FeeHistory, zoned
from parkopt.calibration.city.files import read_city_files, read_stays, read_survey
from parkopt.calibration.city.fitter import CityFit, Fitter
from parkopt.calibration.city.lots import Lots
from parkopt.calibration.city.money import money_defaults
from parkopt.calibration.city.typical import Readings
from parkopt.calibration.occupancy import USUAL_STAY_MIN
from parkopt.cases.case import Case, load_case
from parkopt.cases.writer import new_folder, require_new, write_case, write_table
from parkopt.engine import runner
from parkopt.engine.formulation import load_formulation
from parkopt.errors import InputError
from parkopt.solvers.outcome import Progress, silent
from parkopt.support.city_day.city import some_of
from parkopt.tables import clock
from parkopt.tables.members import File, Files, paths_of
from parkopt.tables.selections import by_table

SCENARIOS: dict[str, dict[str, Any]] = {
    "today": {"label": "Today"},
    "review": {"label": "Rate review", "policy": "review", "occupancy_low": 0.7, "occupancy_high": 0.85},
    "tariff": {"label": "Tariff by demand", "policy": "tariff"},
    "rule": {"label": "SFpark's rule", "policy": "rule"},
}


def calibrate_city(
    counts: Files,
    lots: File,
    fees: File | None = None,
    out: File | None = None,
    *,
    day: str = "weekday",
    classes: File | None = None,
    stays: File | None = None,
    stay_min: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    crs: str | None = None,
    currency: str | None = None,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, str] | None = None,
    time_zone: str | None = None,
    day_first: bool | None = None,
    model: File | None = None,
    survey: File | None = None,
    unpaid_share: float | None = None,
    typical_fee: float | None = None,
    progress: Progress = silent,
) -> CityFit:
    """Fit a `city_day` case to counts, and write it with its report to the new folder `out`.

    `model` is an edited copy of city_day.py to fit, in place of the bundled one. Where the counts have paid cars
    only, `survey` has counts of all cars on some lots, or `unpaid_share` is the share of the cars that they miss.
    `typical_fee` is an hourly fee for a town that is free today. `stays` has sessions, bay states or plates.
    A key of `columns` or `where` may name its table, as `lots.spaces` does.
    """
    _check_options(
        day,
        out,
        classes=classes,
        stays=stays,
        stay_min=stay_min,
        survey=survey,
        unpaid_share=unpaid_share,
        typical_fee=typical_fee,
    )
    notes = list[str]()
    day = day.casefold()
    others = {"lots": lots, "fees": fees, "classes": classes, "survey": survey, "stays": stays}
    selections = by_table(columns, where, "counts", others)
    history = FeeHistory(Path(fees) if fees else None, notes, day_first, day, selections["fees"])
    progress("reading the counts")
    files = read_city_files(
        paths_of(counts), Path(lots), notes, selections, crs=crs, time_zone=time_zone, day_first=day_first
    )
    inventory = files.lots
    inventory.parking = zoned(inventory.parking, history, notes)
    visits = (
        read_stays(Path(stays), inventory, notes, selections["stays"], time_zone, day_first) if stays else files.visits
    )

    last_fees = history.on(files.readings["time"].max())
    currency = currency or inventory.currency
    set_fee = (parameters or {}).get("typical_fee_per_h")
    typical_fee = set_fee if isinstance(set_fee, int | float) and 0 < set_fee < np.inf else typical_fee
    money = money_defaults(inventory.parking, last_fees, currency, typical_fee, notes)
    figures: dict[str, Any] = {"counts": files.name, "day": day, **files.quality_figures()}
    if visits is not None and classes is None and stay_min is None:
        driver_classes = measured_classes(visits.stays, money.value_of_time_per_h, notes)
        figures |= {"stays": Path(stays).name if stays else files.name, "stays_measured": len(visits.stays)}
    else:
        driver_classes = read_classes(
            Path(classes) if classes else None, stay_min, money.value_of_time_per_h, notes, selections["classes"]
        )
    if survey or unpaid_share:
        driver_classes = unpaid.with_unpaid_class(driver_classes)
    settings: dict[str, Any] = {
        "name": Path(out).resolve().name if out else Path(files.name).stem,
        "description": f"A typical {day.replace('s', 'S', 1)}, fitted to counts.",
        "model": "city_day",
        "currency": currency,
        "baseline": "today",
        **({"crs": inventory.crs} if inventory.crs else {}),
        "parameters": {"price_elasticity": -0.3, "target_occupancy": 0.85, "target_at_peak": True, **money.parameters},
        "scenarios": SCENARIOS,
    }
    parking = inventory.parking
    is_priced_alone = parking["fee_per_h"].notna() | parking["zone"].isna() | parking["lot_id"].isin(history.lots)
    if (parking["kind"] == "garage").all() and is_priced_alone.all():
        settings["parameters"]["city_garages"] = True
        notes.append("All the lots are garages, so they were taken to be the city's: city_garages = true.")
    case = _unfitted_case(settings, inventory, driver_classes, model, notes)
    case.resolve(None, parameters)
    settings["parameters"] |= parameters or {}
    fit = CityFit(settings, case.tables, figures, files.dropped, notes)
    case.tables["fit"] = pd.DataFrame(fit.figures.items(), columns=["name", "value"], dtype=object)
    fitter = Fitter(case, fit, driver_classes, history, progress)
    readings = days.of_kind(Readings.of(files.readings, fitter.supply), day, files.name)
    if survey:
        surveyed, dropped_from_survey = read_survey(
            Path(survey), inventory, notes, selections["survey"], time_zone, day_first
        )
        fit.dropped |= {f"{cause}, in the survey": count for cause, count in dropped_from_survey.items()}
        seen = days.of_kind(Readings.of(surveyed, fitter.supply), day, Path(survey).name)
        fitter.unpaid = unpaid.from_survey(seen, readings, fitter.supply, Path(survey).name)
        fit.figures["survey"] = Path(survey).name
    elif unpaid_share:
        fitter.unpaid = unpaid.Unpaid(unpaid_share)
    elif unpaid_share is not None:
        fit.figures["unpaid_share"] = 0.0
    fitter.fit(readings, last_fees)
    if files.quality.rows:
        fit.tables["fit_quality"] = files.quality.table()
    if visits is not None and "start" in visits.stays:
        by_lot = inventory.parking.set_index("lot_id")
        fit.turnover = visits.turnover(by_lot["spaces"], by_lot["max_stay_h"].astype(float))
    settings |= _provenance(fit, Path(lots), Path(fees) if fees else None, Path(classes) if classes else None, stay_min)
    settings["sources"] += [source.model_dump() for source in inventory.sources]
    if out is not None:
        _write(fit, Path(out), model, progress)
    return fit


def _check_options(
    day: str,
    out: File | None,
    *,
    classes: File | None,
    stays: File | None,
    stay_min: float | None,
    survey: File | None,
    unpaid_share: float | None,
    typical_fee: float | None,
) -> None:
    if day.casefold() not in days.DAYS:
        raise InputError(f'--day "{day}": write one of {", ".join(days.DAYS)}')
    if stay_min is not None and not 0 < stay_min < 1e5:
        raise InputError(f"--stay-min {stay_min:g}: must be a positive number of minutes")
    if stays is not None and (classes is not None or stay_min is not None):
        raise InputError("--stays: --classes or --stay-min gives the stays already; leave one of them out")
    if out is not None:
        require_new(Path(out))
    if unpaid_share is not None and not 0 <= unpaid_share < 1:
        raise InputError(f"--unpaid-share {unpaid_share:g}: write a share from 0 to below 1, such as 0.3")
    if unpaid_share is not None and survey is not None:
        raise InputError("--unpaid-share: --survey gives that share already; leave one of them out")
    if typical_fee is not None and not 0 < typical_fee < np.inf:
        raise InputError(f"--typical-fee {typical_fee:g}: must be a positive fee per hour")


def _provenance(
    fit: CityFit, lots: Path, fees: Path | None, classes: Path | None, stay_min: float | None
) -> dict[str, Any]:
    """Return the settings `period` and `sources`, which say what the fit rests on."""
    figures = fit.figures
    starts = fit.tables["demand"]["start"]
    end = clock.label(clock.minute_of(starts.max()) + fit.settings["parameters"].get("period_min", 60))
    counted = f"{figures['counts']}: {figures['days']} days from {figures['first_day']} to {figures['last_day']}"
    stays = (
        classes.name if classes else f"{stay_min or USUAL_STAY_MIN:g} minutes on average, where no time limit cuts them"
    )
    sources = [
        ("Occupancy", "measured", f"{counted}, on {figures['lots_counted']:,} lots"),
        ("Lots", "measured", lots.resolve().name),
        ("Fees", "measured", fees.name) if fees else ("Fees", "assumed", "None but the lots' own"),
        ("Stays", "measured", f"{figures['stays']}: {figures['stays_measured']:,} stays")
        if "stays" in figures
        else ("Stays and kinds of driver", "assumed", stays),
        ("Demand", "assumed", "Fitted to the counts, given the stays"),
    ]
    if figures.get("unpaid_share"):
        missed = f"{figures['unpaid_share']:.0%} of the parked cars, which the counts miss"
        if "survey" in figures:
            sources.append(("Unpaid cars", "measured", f"{missed}, by {figures['survey']}"))
        else:
            sources.append(("Unpaid cars", "assumed", missed))
    if figures["lots_borrowed"]:
        sources.append((f"Occupancy of {figures['lots_borrowed']:,} lots", "assumed", "Borrowed from their neighbours"))
    return {
        "period": f"a typical {figures['day'].replace('s', 'S', 1)}, {starts.min()} to {end}",
        "sources": [dict(zip(("what", "basis", "detail"), source, strict=True)) for source in sources],
    }


def _unfitted_case(
    settings: dict[str, Any], inventory: Lots, driver_classes: pd.DataFrame, model: File | None, notes: list[str]
) -> Case:
    """Return the case to fit, so far without demand. Drop from `settings` what the model file does not declare."""
    parking = inventory.parking.copy()
    known = set(driver_classes["class_id"])
    if unknown := sorted({name for names in parking["classes"].dropna() for name in names} - known):
        if not inventory.streets:
            raise InputError(f"The list of lots names the classes {some_of(unknown)}; describe them with --classes")
        parking["classes"] = None
        notes.append(f"The lots' limits to {some_of(unknown)} were dropped; describe them with --classes to keep them.")
    tables = {"parking": parking, "classes": driver_classes.drop(columns=["share", "arrives"]), **inventory.streets}
    formulation = load_formulation(model or "city_day")
    if not all(hasattr(formulation.files.run(), name) for name in ("nearness", "search_time")):
        raise InputError(f"--model {model}: the fit needs a copy of city_day.py, with `nearness` and `search_time`")
    declared = formulation.Parameters.model_fields  # a copy of an earlier model file has fewer
    settings["parameters"] = {name: value for name, value in settings["parameters"].items() if name in declared}
    settings["scenarios"] = {name: each for name, each in SCENARIOS.items() if set(each) <= {*declared, "label"}}
    return Case("", "", "", inventory.crs, settings["parameters"], {"today": {}}, tables, formulation, [])


def _write(fit: CityFit, out: Path, model: File | None, progress: Progress) -> None:
    """Write the case and its report. The report is solved from the files, to show that they reproduce the counts."""
    from parkopt.report.render import render_report

    dropped = [f"{count:,} rows of the counts were dropped: {cause}." for cause, count in fit.dropped.items()]
    with new_folder(out) as folder:
        write_case(folder, fit.settings, fit.tables, [*fit.notes, *dropped])
        if fit.turnover is not None:
            write_table(fit.turnover, folder / "turnover.csv")
        progress("solving today")
        case = load_case(folder, model)
        without_ranges = {"ranges": False} if "ranges" in case.formulation.Parameters.model_fields else {}
        report = render_report(case, [runner.solve(runner.build_to_solve(case, "today", without_ranges))])
        (folder / "report.html").write_text(report, encoding="utf-8")
