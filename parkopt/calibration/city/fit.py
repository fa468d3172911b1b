"""`parkopt calibrate --lots`: from counts to a case of the city day."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from parkopt import runner
from parkopt.calibration.city import days, edits, inversion, prices, unpaid
from parkopt.calibration.city.classes import read_classes, shares_by_period
from parkopt.calibration.city.fees import FeeHistory, free_bands, zoned
from parkopt.calibration.city.lots import Lots, read_lots
from parkopt.calibration.city.money import money_defaults
from parkopt.calibration.city.typical import Readings, typical_day
from parkopt.calibration.counts import read_counts
from parkopt.calibration.occupancy import USUAL_STAY_MIN
from parkopt.cases.case import Case, load_case
from parkopt.cases.writer import new_folder, write_case
from parkopt.errors import InputError
from parkopt.formulation import load_formulation
from parkopt.solvers.outcome import Progress, silent
from parkopt.support.city_day import schema
from parkopt.support.city_day.city import some_of
from parkopt.support.city_day.findings import SHAPE_THE_FIT
from parkopt.support.city_day.supply import Supply
from parkopt.support.city_day.usual_tables import complete
from parkopt.tables import clock

SCENARIOS: dict[str, dict[str, Any]] = {
    "today": {"label": "Today"},
    "review": {"label": "Rate review", "policy": "review", "occupancy_low": 0.7, "occupancy_high": 0.85},
    "tariff": {"label": "Tariff by demand", "policy": "tariff"},
    "rule": {"label": "SFpark's rule", "policy": "rule"},
}
_LEFT_OUT, _MOST_SPELLS, _DIGITS = 0.25, 12, 11
Location = str | os.PathLike[str]


@dataclass
class CityFit:
    settings: dict[str, Any]  # of case.toml
    tables: dict[str, pd.DataFrame]
    figures: dict[str, Any]  # the rows of fit.csv
    dropped: dict[str, int]
    notes: list[str] = field(default_factory=list)


def calibrate_city(
    counts: Location,
    lots: Location,
    fees: Location | None = None,
    out: Location | None = None,
    *,
    day: str = "weekday",
    classes: Location | None = None,
    stay_min: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    crs: str | None = None,
    currency: str | None = None,
    columns: Mapping[str, str] | None = None,
    time_zone: str | None = None,
    day_first: bool | None = None,
    model: Location | None = None,
    survey: Location | None = None,
    unpaid_share: float | None = None,
    typical_fee: float | None = None,
    progress: Progress = silent,
) -> CityFit:
    """Fit a `city_day` case to counts, and write it with its report to the new folder `out`.

    `model` is an edited copy of city_day.py to fit, in place of the bundled one. Where the counts have paid cars
    only, `survey` has counts of all cars on some lots, or `unpaid_share` is the share of the cars that they miss.
    `typical_fee` is an hourly fee for a town that is free today.
    """
    if day.casefold() not in days.DAYS:
        raise InputError(f'--day "{day}": write one of {", ".join(days.DAYS)}')
    if stay_min is not None and not 0 < stay_min < 1e5:
        raise InputError(f"--stay-min {stay_min:g}: must be a positive number of minutes")
    if out is not None and Path(out).exists() and (not Path(out).is_dir() or any(Path(out).iterdir())):
        raise InputError(f"{out}: already holds something; name a new or empty folder")
    if unpaid_share is not None and not 0 <= unpaid_share < 1:
        raise InputError(f"--unpaid-share {unpaid_share:g}: write a share from 0 to below 1, such as 0.3")
    if unpaid_share is not None and survey is not None:
        raise InputError("--unpaid-share: --survey gives that share already; leave one of them out")
    if typical_fee is not None and not 0 < typical_fee < np.inf:
        raise InputError(f"--typical-fee {typical_fee:g}: must be a positive fee per hour")
    notes = list[str]()
    counts = Path(counts)
    day = day.casefold()
    given = read_lots(Path(lots), notes, crs)
    history = FeeHistory(Path(fees) if fees else None, notes, day_first, day)
    given.parking = zoned(given.parking, history, notes)
    progress(f"reading {counts.name}")
    options = {"time_zone": time_zone, "day_first": day_first}
    table, dropped = _usable_counts(counts, given, notes, columns=columns, **options)

    last_fees = history.on(table["time"].max())
    currency = currency or given.currency
    set_fee = (parameters or {}).get("typical_fee_per_h")
    typical_fee = set_fee if isinstance(set_fee, int | float) and 0 < set_fee < np.inf else typical_fee
    money = money_defaults(given.parking, last_fees, currency, typical_fee, notes)
    kinds = read_classes(Path(classes) if classes else None, stay_min, money.value_of_time_per_h, notes)
    if survey or unpaid_share:
        kinds = unpaid.with_unpaid_class(kinds)
    settings: dict[str, Any] = {
        "name": Path(out).resolve().name if out else counts.stem,
        "description": f"A typical {day.replace('s', 'S', 1)}, fitted to counts.",
        "model": "city_day",
        "currency": currency,
        "baseline": "today",
        **({"crs": given.crs} if given.crs else {}),
        "parameters": {"price_elasticity": -0.3, "target_occupancy": 0.85, "target_at_peak": True, **money.parameters},
        "scenarios": SCENARIOS,
    }
    parking = given.parking
    if (parking["kind"] == "garage").all() and (
        parking["fee_per_h"].notna() | parking["zone"].isna() | parking["lot_id"].isin(history.lots)
    ).all():
        settings["parameters"]["city_garages"] = True
        notes.append("All the lots are garages, so they were taken to be the city's: city_garages = true.")
    case = _case(settings, given, kinds, model, notes)
    case.resolve(None, parameters)
    settings["parameters"] |= parameters or {}
    fit = CityFit(settings, case.tables, {"counts": counts.name, "day": day}, dropped, notes)
    case.tables["fit"] = pd.DataFrame(fit.figures.items(), columns=["name", "value"], dtype=object)
    fitter = _Fitter(case, fit, kinds, history, progress)
    readings = days.of_kind(Readings.of(table, fitter.supply), day, counts.name)
    if survey:
        surveyed, dropped_from_survey = _usable_counts(Path(survey), given, notes, **options)
        dropped |= {f"{cause}, in the survey": count for cause, count in dropped_from_survey.items()}
        seen = days.of_kind(Readings.of(surveyed, fitter.supply), day, Path(survey).name)
        fitter.unpaid = unpaid.from_survey(seen, readings, fitter.supply, Path(survey).name)
        fit.figures["survey"] = Path(survey).name
    elif unpaid_share:
        fitter.unpaid = unpaid.Unpaid(unpaid_share)
    elif unpaid_share is not None:
        fit.figures["unpaid_share"] = 0.0
    fitter.fit(readings, last_fees)
    settings |= _provenance(fit, Path(lots), Path(fees) if fees else None, Path(classes) if classes else None, stay_min)
    settings["sources"] += [source.model_dump() for source in given.sources]
    if out is not None:
        _write(fit, Path(out), model, progress)
    return fit


def _usable_counts(path: Path, lots: Lots, notes: list[str], **options: Any) -> tuple[pd.DataFrame, dict[str, int]]:
    """Return the counts of lots that have spaces, and the number of rows dropped for each cause."""
    spaces = dict(zip(lots.parking["lot_id"], lots.parking["spaces"], strict=True))
    table, dropped = read_counts(path, notes, spaces=spaces, **options)
    is_closed = ~(table["site"].map(spaces).astype(float) > 0)
    if is_closed.any():
        table = table[~is_closed]
        dropped["lot without spaces"] = int(is_closed.sum())
    if table.empty:
        causes = "".join(f"; {count:,} rows dropped: {cause}" for cause, count in dropped.items())
        raise InputError(f"{path.name}: nothing to fit{causes}")
    return table, dropped


def _provenance(
    fit: CityFit, lots: Path, fees: Path | None, classes: Path | None, stay_min: float | None
) -> dict[str, Any]:
    figures, starts = fit.figures, fit.tables["demand"]["start"]
    end = clock.label(clock.minute_of(starts.max()) + fit.settings["parameters"].get("period_min", 60))
    counted = f"{figures['counts']}: {figures['days']} days from {figures['first_day']} to {figures['last_day']}"
    stays = (
        classes.name if classes else f"{stay_min or USUAL_STAY_MIN:g} minutes on average, where no time limit cuts them"
    )
    sources = [
        ("Occupancy", "measured", f"{counted}, on {figures['lots_counted']:,} lots"),
        ("Lots", "measured", lots.resolve().name),
        ("Fees", "measured", fees.name) if fees else ("Fees", "assumed", "None but the lots' own"),
        ("Stays and kinds of driver", "assumed", stays),
        ("Demand", "assumed", "Fitted to the counts, given the stays"),
    ]
    if figures.get("unpaid_share"):
        missed = f"{figures['unpaid_share']:.0%} of the parked cars, which the counts miss"
        by_survey = "survey" in figures
        sources.append(
            ("Unpaid cars", "measured", f"{missed}, by {figures['survey']}")
            if by_survey
            else ("Unpaid cars", "assumed", missed)
        )
    if figures["lots_borrowed"]:
        sources.append((f"Occupancy of {figures['lots_borrowed']:,} lots", "assumed", "Borrowed from their neighbours"))
    return {
        "period": f"a typical {figures['day'].replace('s', 'S', 1)}, {starts.min()} to {end}",
        "sources": [dict(zip(("what", "basis", "detail"), source, strict=True)) for source in sources],
    }


def _case(settings: dict[str, Any], given: Lots, kinds: pd.DataFrame, model: Location | None, notes: list[str]) -> Case:
    parking, known = given.parking.copy(), set(kinds["class_id"])
    if strangers := sorted({name for names in parking["classes"].dropna() for name in names} - known):
        if not given.streets:
            raise InputError(f"The list of lots names the classes {some_of(strangers)}; describe them with --classes")
        parking["classes"] = None
        notes.append(
            f"The lots' limits to {some_of(strangers)} were dropped; describe them with --classes to keep them."
        )
    tables = {"parking": parking, "classes": kinds.drop(columns=["share", "arrives"]), **given.streets}
    formulation = load_formulation(model or "city_day")
    if not all(hasattr(formulation.files.run(), name) for name in ("nearness", "search_time")):
        raise InputError(f"--model {model}: the fit needs a copy of city_day.py, with `nearness` and `search_time`")
    declared = formulation.Parameters.model_fields  # a copy of an earlier model file has fewer
    settings["parameters"] = {name: value for name, value in settings["parameters"].items() if name in declared}
    settings["scenarios"] = {name: each for name, each in SCENARIOS.items() if set(each) <= {*declared, "label"}}
    return Case("", "", "", given.crs, settings["parameters"], {"today": {}}, tables, formulation, [])


class _Fitter:
    """Fills in the case's tables and the fit's figures."""

    def __init__(self, case: Case, fit: CityFit, kinds: pd.DataFrame, history: FeeHistory, progress: Progress) -> None:
        self._case, self._fit, self._kinds, self._history, self._progress = case, fit, kinds, history, progress
        self.supply = Supply(case, case.resolve())
        self.unpaid: unpaid.Unpaid | None = None

    def _with_fees(self, fees: pd.DataFrame) -> Supply:
        return Supply(replace(self._case, tables=self._case.tables | {"fees": fees}), self.supply.parameters)

    def fit(self, readings: Readings, last_fees: pd.DataFrame) -> None:
        tables, notes, parameters = self._case.tables, self._fit.notes, self.supply.parameters
        self._slots = slots = days.modelled_slots(readings, self.supply, notes)
        self._shares = shares_by_period(self._kinds, parameters.period_min, slots)
        readings = readings.where(np.isin(readings.slot, slots))
        changes = self._history.changes_within(readings.days)
        spell = days.spell_to_fit(readings.days, changes)
        if len(changes) > 1:
            notes.append(f"The fees changed during the counts, so the day is fitted to {_described(spell)}.")
        if self._history.name and self._history.on(spell[0]).empty:
            notes.append(f"{self._history.name} has no fee that was valid on {spell[0]:%Y-%m-%d}, so parking was free.")
        tables["fees"] = tables["fit_fees"] = self._history.on(spell[0])
        self.supply = self._with_fees(tables["fees"])
        fitted = readings.where(np.isin(readings.day, spell.to_numpy().astype("datetime64[D]")))
        self._fit.figures |= {
            "first_day": f"{spell[0]:%Y-%m-%d}",
            "last_day": f"{spell[-1]:%Y-%m-%d}",
            "days": len(spell),
        }

        self._progress("fitting the day")
        self._fit_day(fitted)
        self._test_on_days_left_out(fitted)
        self._fit.figures |= {name: getattr(parameters, name) for name in (*SHAPE_THE_FIT, "period_min")}
        tables |= complete(tables)
        if not self._case.formulation.is_stock:
            self._progress("measuring the model's edits")
            edits.record(self._case)
        if len(changes) > 1:
            self._progress("estimating the elasticity")
            self._estimate(readings, changes[-_MOST_SPELLS:])
        tables["fit"] = pd.DataFrame(self._fit.figures.items(), columns=["name", "value"], dtype=object)
        day_min = int(slots[0]) * parameters.period_min, int(slots[-1] + 1) * parameters.period_min
        tables["fees"] = last_fees if len(last_fees) else free_bands(tables["parking"], *day_min)
        self._fit.tables = {name: _tidied(name, table) for name, table in tables.items() if len(table)}

    def _all_cars(self, paid: np.ndarray) -> np.ndarray:
        """Return an occupancy by lot and period, with the cars that the counts miss."""
        if self.unpaid is None:
            return paid
        is_modelled = self.supply.is_open & np.isin(np.arange(len(self.supply.clock)), self._slots)
        return np.where(is_modelled, self.unpaid.with_unpaid(paid), paid)

    def _flows(self, readings: Readings) -> tuple[inversion.Flows, np.ndarray]:
        """Return the flows of all cars, and the part of their occupancy that the counts miss."""
        paid = typical_day(readings, self.supply, self._slots)
        missed = self._all_cars(paid) - paid
        unpaid_cars = None if self.unpaid is None else self.supply.spaces @ missed
        return inversion.flows_for(paid + missed, self.supply, self._slots, self._shares, unpaid_cars), missed

    def _fit_day(self, readings: Readings) -> None:
        supply, slots, tables, notes = self.supply, self._slots, self._case.tables, self._fit.notes
        observed = self._all_cars(readings.means(supply.is_open.shape))
        if not (is_counted := (~np.isnan(observed) & supply.is_open).any(axis=1)).any():
            raise InputError(f"{self._fit.figures['counts']}: every count is of an hour in which its lot is closed")
        flows, self._missed = self._flows(readings)
        if not flows.arrivals.any():
            raise InputError(f"{self._fit.figures['counts']}: no lot ever holds a car, so there is nothing to fit")
        tables["destinations"] = inversion.destinations_for(supply)
        search_min = inversion.search_times(flows, supply)
        tables["demand"], appeal = inversion.demand_and_appeal(flows, supply, slots, tables["destinations"], search_min)
        periods = pd.MultiIndex.from_product(
            [supply.lots.index, np.array(supply.clock)[slots]], names=["lot_id", "start"]
        )
        columns = {
            "appeal": appeal,
            "search_min": search_min,
            "staying": flows.staying,
            "fitted": flows.occupancy,
            "days": readings.sums(supply.is_open.shape),
            "observed": observed,
        }
        tables["fit_periods"] = pd.DataFrame(
            {name: each[:, slots].ravel() for name, each in columns.items()}, periods
        ).reset_index()
        tables["fit_lots"] = supply.lots[["zone", "fee_per_h"]].assign(borrowed=~is_counted).reset_index()
        self._fit.figures |= {
            "lots_counted": int(is_counted.sum()),
            "lots_borrowed": int((~is_counted).sum()),
            "fit_error": round(float(np.nanmean(np.abs(flows.occupancy - observed))), 5),
        }
        if self.unpaid is not None:
            share = (supply.spaces @ self._missed).sum() / (supply.spaces @ flows.occupancy).sum()
            self._fit.figures["unpaid_share"] = round(float(share), 3)
        if borrowers := list(supply.lots.index[~is_counted]):
            notes.append(f"These lots have no counts, and borrow from their neighbours: {some_of(borrowers)}.")
        if used := list(supply.lots.index[(~supply.is_open & (observed > 0.1)).any(axis=1)]):
            notes.append(
                f"Cars were counted in the closed hours of {some_of(used)}; the model keeps those hours empty."
            )

    def _test_on_days_left_out(self, readings: Readings) -> None:
        """A second fit, without the last quarter of the days. The case itself rests on them all."""
        if len(dates := np.unique(readings.day)) < 2:
            return
        left_out = max(round(_LEFT_OUT * len(dates)), 1)
        earlier, later = (readings.where((readings.day < dates[-left_out]) == side) for side in (True, False))
        by_hour = earlier.means(self.supply.is_open.shape)
        if not (later := later.where(~np.isnan(by_hour[later.lot, later.slot]))).lot.size:
            return
        self._fit.figures["days_left_out"] = left_out
        flows, missed = self._flows(earlier)
        for name, forecast in {"model_error": flows.occupancy - missed, "hourly_mean_error": by_hour}.items():
            self._fit.figures[name] = round(float(np.abs(forecast[later.lot, later.slot] - later.occupancy).mean()), 5)

    def _estimate(self, readings: Readings, changes: list[pd.Timestamp]) -> None:
        fees_from = {date: self._with_fees(self._history.on(date)).fees for date in changes}
        readings = readings.where(readings.day >= changes[0].to_datetime64())
        readings = replace(readings, occupancy=readings.occupancy + self._missed[readings.lot, readings.slot])
        found = prices.estimated_elasticity(self._case, self.supply, self._slots, readings, fees_from)
        if found is None:
            self._fit.notes.append(
                "The change of fees is too small, or too few days were counted, to show an elasticity."
            )
            return
        figures = {"estimate": found.elasticity, "low": found.low, "high": found.high}
        self._fit.figures |= {f"elasticity_{name}": round(float(value), 3) for name, value in figures.items()}
        self._fit.figures["elasticity_method"] = "against other zones" if found.has_controls else "before and after"


def _described(spell: pd.DatetimeIndex) -> str:
    return f"the {len(spell)} days from {spell[0]:%Y-%m-%d} to {spell[-1]:%Y-%m-%d}"


def _tidied(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """As a file has it: no digits that mean nothing, and no empty column but those that invite an edit."""
    table = table.copy()
    if name in ("demand", "fit_demand", "fit_periods", "fit_lots", "fit_choices"):
        for column in table.select_dtypes("float"):
            table[column] = [float(f"{value:.{_DIGITS}g}") for value in table[column]]
    if name in (schema.FEES.name, schema.FIT_FEES.name):
        table = table.dropna(axis="columns", how="all")
    if name in (schema.PARKING.name, schema.FIT_PARKING.name):
        table["classes"] = [";".join(names) if isinstance(names, tuple) else None for names in table["classes"]]
        unused = [column for column in ("classes", "link_id") if column in table and table[column].isna().all()]
        table = table.drop(columns=unused)
    return table


def _write(fit: CityFit, out: Path, model: Location | None, progress: Progress) -> None:
    """The report comes from the files as written, so it shows that they reproduce the counts."""
    from parkopt.report.render import render_report

    dropped = [f"{count:,} rows of the counts were dropped: {cause}." for cause, count in fit.dropped.items()]
    with new_folder(out) as folder:
        write_case(folder, fit.settings, fit.tables, [*fit.notes, *dropped])
        progress("solving today")
        case = load_case(folder, model)
        report = render_report(case, [runner.solve(runner.build_to_solve(case, "today", {}))])
        (folder / "report.html").write_text(report, encoding="utf-8")
