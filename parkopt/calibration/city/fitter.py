"""The steps from readings to the fitted tables of a city day, and the tests of that fit."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from parkopt.calibration.city import days, edits, inversion, prices, unpaid
from parkopt.calibration.city.classes import shares_by_period
from parkopt.calibration.city.fees import FeeHistory, free_bands
from parkopt.calibration.city.typical import Readings, typical_day
from parkopt.cases.case import Case
from parkopt.errors import InputError
from parkopt.solvers.outcome import Progress
from parkopt.support.city_day import schema
from parkopt.support.city_day.city import some_of
from parkopt.support.city_day.findings import SHAPE_THE_FIT
from parkopt.support.city_day.supply import Supply
from parkopt.support.city_day.usual_tables import complete

_HOLDOUT_SHARE = 0.25  # share of the days
_MOST_SPELLS = 12  # between changes of fees; the latest ones give the elasticity
_DIGITS = 11  # significant ones, in the fitted tables


@dataclass
class CityFit:
    """The result of fitting a city's day: the case's settings and tables, and how the fit went."""

    settings: dict[str, Any]  # of case.toml
    tables: dict[str, pd.DataFrame]
    figures: dict[str, Any]  # the rows of fit.csv
    dropped: dict[str, int]
    notes: list[str] = field(default_factory=list)
    turnover: pd.DataFrame | None = None  # by lot, if single cars were seen


class Fitter:
    """Fits a city's day, and fills in the case's tables and the fit's figures."""

    def __init__(self, case: Case, fit: CityFit, kinds: pd.DataFrame, history: FeeHistory, progress: Progress) -> None:
        self._case = case
        self._fit = fit
        self._classes = kinds
        self._history = history
        self._progress = progress
        self.supply = Supply(case, case.resolve())
        self.unpaid: unpaid.Unpaid | None = None

    def _with_fees(self, fees: pd.DataFrame) -> Supply:
        return Supply(replace(self._case, tables=self._case.tables | {"fees": fees}), self.supply.parameters)

    def fit(self, readings: Readings, last_fees: pd.DataFrame) -> None:
        """Fit the day to the readings and validate it. `last_fees` becomes the tariff of the case."""
        tables = self._case.tables
        notes = self._fit.notes
        parameters = self.supply.parameters
        slots = days.modelled_slots(readings, self.supply, notes)
        self._slots = slots
        self._shares = shares_by_period(self._classes, parameters.period_min, slots)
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
        self._validate_on_holdout(fitted)
        self._fit.figures |= {name: getattr(parameters, name) for name in (*SHAPE_THE_FIT, "period_min")}
        tables |= complete(tables)
        if not self._case.formulation.is_stock:
            self._progress("measuring the model's edits")
            edits.record(self._case)
        if len(changes) > 1:
            self._progress("estimating the elasticity")
            self._estimate_elasticity(readings, changes[-_MOST_SPELLS:])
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
        supply = self.supply
        slots = self._slots
        tables = self._case.tables
        notes = self._fit.notes
        observed = self._all_cars(readings.means(supply.is_open.shape))
        is_counted = (~np.isnan(observed) & supply.is_open).any(axis=1)
        if not is_counted.any():
            raise InputError(f"{self._fit.figures['counts']}: every count is of an hour in which its lot is closed")
        flows, self._unpaid_occupancy = self._flows(readings)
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
            share = (supply.spaces @ self._unpaid_occupancy).sum() / (supply.spaces @ flows.occupancy).sum()
            self._fit.figures["unpaid_share"] = round(float(share), 3)
        if borrowers := list(supply.lots.index[~is_counted]):
            notes.append(f"These lots have no counts, and borrow from their neighbours: {some_of(borrowers)}.")
        if used := list(supply.lots.index[(~supply.is_open & (observed > 0.1)).any(axis=1)]):
            notes.append(
                f"Cars were counted in the closed hours of {some_of(used)}; the model keeps those hours empty."
            )

    def _validate_on_holdout(self, readings: Readings) -> None:
        """Record the error of a second fit on the last quarter of the days, which it leaves out.

        The case itself rests on all the days.
        """
        dates = np.unique(readings.day)
        if len(dates) < 2:
            return
        left_out = max(round(_HOLDOUT_SHARE * len(dates)), 1)
        is_earlier = readings.day < dates[-left_out]
        earlier = readings.where(is_earlier)
        later = readings.where(~is_earlier)
        by_hour = earlier.means(self.supply.is_open.shape)
        later = later.where(~np.isnan(by_hour[later.lot, later.slot]))
        if not later.lot.size:
            return
        self._fit.figures["days_left_out"] = left_out
        flows, missed = self._flows(earlier)
        for name, forecast in {"model_error": flows.occupancy - missed, "hourly_mean_error": by_hour}.items():
            self._fit.figures[name] = round(float(np.abs(forecast[later.lot, later.slot] - later.occupancy).mean()), 5)

    def _estimate_elasticity(self, readings: Readings, changes: list[pd.Timestamp]) -> None:
        fees_from = {date: self._with_fees(self._history.on(date)).fees for date in changes}
        readings = readings.where(readings.day >= changes[0].to_datetime64())
        readings = replace(readings, occupancy=readings.occupancy + self._unpaid_occupancy[readings.lot, readings.slot])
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
    """Return a table for writing: without meaningless digits, or empty columns but those that invite an edit."""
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
