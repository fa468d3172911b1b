"""The tables, metrics and checks of a city day."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from parkopt.results.result import Chart, Check, Metric, Readout
from parkopt.solvers.compile.reuse import Evaluator, compiled_once
from parkopt.support.city_day import assumptions, findings, fullness
from parkopt.support.city_day.city import City
from parkopt.tables import clock

RANGE = assumptions.ELASTICITY_FACTORS
FULL = 0.95
_LIMIT = 1e-6
_DAYS_PER_YEAR = {"weekday": 250, "saturday": 52, "sunday": 52}
_TOTALS = {
    "revenue": "revenue",
    "city_revenue": "city_revenue",
    "search_km": "search_km",
    "time_cost": "time_cost_of_trips",
    "trips": "trips_made",
    "trips_lost": "trips_lost",
}
_GO_WITH_TRIPS = ("search_km", "time_cost", "trips", "trips_lost")  # longer stays fill the same spaces with fewer

METRICS = {
    "full_chance": Metric("Chance of a full block", "%", "lower", True, "That a driver finds the lot of choice full"),
    "search_km": Metric("Search traffic", "km", "lower", True, "Distance driven while looking for curb parking"),
    "trips": Metric("Cars that park", headline=True),
    "city_revenue": Metric(
        "City's gross revenue", "{currency}", headline=True, meaning="Fees at the city's lots, before any costs"
    ),
    "welfare": Metric(
        "Welfare",
        "{currency}",
        "higher",
        True,
        "All revenue plus the drivers' gain over the usual day",
        arbitrary_zero=True,
    ),
    "city_revenue_per_year": Metric("City's gross revenue a year", "{currency}", meaning="On days like this one"),
    "private_revenue": Metric(
        "Private garages' revenue", "{currency}", meaning="Of the lots that the city does not price"
    ),
    "revenue": Metric("All revenue", "{currency}", meaning="Fees paid at the curb and in garages"),
    "trips_lost": Metric(
        "Trips lost", meaning="Against the usual day; below zero, trips are gained", arbitrary_zero=True
    ),
    "search_min": Metric("Search per trip", "min", "lower"),
    "time_cost": Metric("Cost of search time", "{currency}", "lower"),
    "occupancy": Metric("Occupancy", "%", meaning="Of all open spaces, over the day"),
    "full_share": Metric("Spaces in full lots", "%", "lower", meaning=f"In lots at {FULL:.0%} or more, over the day"),
}
CHARTS = (
    Chart("Other decisions", ("decision", "Decision"), {"value": "Value"}, table="decisions", style="table"),
    Chart("Occupancy by zone", ("start", "Time"), {"occupancy": "Occupancy"}, "%", "zones", facet="zone"),
    Chart(
        "The adjustment rule, round by round",
        ("round", "Round"),
        {"fee_per_h": "Fee"},
        "{currency} per hour",
        "rounds",
        facet="zone",
        split="band",
        style="points",
        meaning="Round 0 has today's fees.",
    ),
)
TRACKS = {"tariffs.fee_per_h": Metric("Fee", "{currency}"), "tariffs.occupancy": Metric("Occupancy", "%")}


def forecast_expressions(model: pyo.ConcreteModel) -> list[Any]:
    """Return the expressions of the headline totals, welfare and each band's occupancy, in that order."""
    return [*(model.component(name) for name in _TOTALS.values()), -model.social_cost, *model.zone_occupancy.values()]


def forecast_tables(model: pyo.ConcreteModel, central: np.ndarray, others: dict[str, np.ndarray]) -> dict[str, Any]:
    """Return the tables `tariffs` and `range`, from the values of `forecast_expressions` as solved and in variants."""
    names = [*_TOTALS, "welfare"]
    forecasts = pd.DataFrame({"central": central, **others})
    goes_with_trips = forecasts.index.isin([names.index(name) for name in _GO_WITH_TRIPS])
    made = names.index("trips")
    lost = names.index("trips_lost")
    for variant in set(others) & set(assumptions.STAY_FACTORS):
        # A shift of hours between short and long stays changes the usual trips, which is no forecast.
        forecasts.loc[made, variant] = central[made] + central[lost] - forecasts[variant][lost]
        forecasts.loc[goes_with_trips, variant] /= assumptions.STAY_FACTORS[variant]
    forecasts = forecasts.assign(least=forecasts.min(axis=1), most=forecasts.max(axis=1))
    tariffs = bands_table(model)
    tariffs.insert(3, "fee_per_h", [round(fee.value, 9) + 0.0 for fee in model.zone_fee.values()])
    for column in ("central", *RANGE, "least", "most") if others else ("central",):
        heading = "occupancy" if column == "central" else f"occupancy_{column}"
        tariffs[heading] = np.where(tariffs["is_modelled"], forecasts[column][len(names) :], np.nan)
    ranges = forecasts[: len(names)].set_axis(pd.Index(names, name="metric")).reset_index()
    return {"tariffs": tariffs.drop(columns=["band", "is_modelled"]), **({"range": ranges} if others else {})}


def with_peaks(model: pyo.ConcreteModel, tariffs: pd.DataFrame) -> pd.DataFrame:
    """Return the table `tariffs` with each band's busiest period, its chance of a full lot, and its other terms."""
    city: City = model.town
    arrivals = defaultdict[tuple[str, str], float](float)
    for choice, cars in zip(model.choices, _arrivals(model), strict=True):
        arrivals[choice[1:]] += cars
    lots = _cars_and_spaces(model).assign(arrivals=[arrivals[key] for key in model.occupied])
    peaks = fullness.band_peaks(lots, city.zoning.zone_of, tariffs, city.period_min)
    terms = [
        city.tariffs[band.lots[0]].terms(
            clock.span_of(band.start, band.end), fee / band.fee_today if band.fee_today else 1.0
        )
        for band, fee in zip(city.zoning.bands.values(), tariffs["fee_per_h"], strict=True)
    ]
    return tariffs.join(peaks).assign(**({"terms": terms} if any(terms) else {}))


def _arrivals(model: pyo.ConcreteModel) -> np.ndarray:
    return evaluated_once(model, "arrivals", lambda: {"arrivals": list(model.arrivals.values())})["arrivals"]


def _cars_and_spaces(model: pyo.ConcreteModel) -> pd.DataFrame:
    """Return `occupied`, `spaces` and `full_chance` by lot and period. `spaces` is 0 while a lot is closed."""
    city: City = model.town
    table = pd.DataFrame(list(model.occupied), columns=["lot_id", "start"])
    table["occupied"] = [each.value for each in model.occupied.values()]
    table["spaces"] = (_spaces(model)[:, None] * city.is_open[:, city.slots]).ravel()
    return table.assign(full_chance=fullness.full_chance(table["occupied"].to_numpy(), table["spaces"].to_numpy()))


def bands_table(model: pyo.ConcreteModel) -> pd.DataFrame:
    """Return a row for each zone and band, with its hours, today's fee and its spaces."""
    city: City = model.town
    spaces = _spaces(model)
    rows = [
        (
            *band[:3],
            band.fee_today,
            spaces[band.lots].sum(),
            f"{band.start}\u2013{band.end}",
            bool(city.open_shares(key)),
        )
        for key, band in city.zoning.bands.items()
    ]
    return pd.DataFrame(rows, columns=["zone", "start", "end", "fee_today_per_h", "spaces", "band", "is_modelled"])


def _spaces(model: pyo.ConcreteModel) -> np.ndarray:
    return np.array([pyo.value(each) for each in model.spaces.values()], dtype=float)


def read(model: pyo.ConcreteModel) -> Readout:
    """Return the metrics, tables and checks of a solved model whose choices are by class."""
    return from_values(model, evaluated(model, expressions(model)), {})


def expressions(model: pyo.ConcreteModel) -> dict[str, list[Any]]:
    """Return by name the expressions whose values `from_values` needs."""
    found = {name: list(model.component(name).values()) for name in ("arrivals", "payment", "search_min")}
    return found | {"forecast": forecast_expressions(model), "fee": [model.fee[key] for key in model.occupied]}


def from_values(model: pyo.ConcreteModel, values: Mapping[str, np.ndarray], class_of: Mapping[str, str]) -> Readout:
    """Return the metrics, tables and checks. `class_of` gives the class of each stay group that has another name."""
    city: City = model.town
    forecast = values["forecast"]
    choices = pd.DataFrame(list(model.choices), columns=["class_id", "lot_id", "start"])
    choices["class_id"] = [class_of.get(group, group) for group in choices["class_id"]]
    chosen = pd.MultiIndex.from_tuples(list(model.chosen), names=["lot_id", "start"])
    search = pd.Series(values["search_min"], chosen, name="search_min")
    choices = choices.assign(arrivals=values["arrivals"]).join(search, on=["lot_id", "start"])
    choices["revenue"] = choices["arrivals"] * values["payment"]
    choices["searched"] = choices["arrivals"] * choices["search_min"]
    occupancy = _occupancy(model, city, choices, search, values["fee"])
    metrics = dict(zip([*_TOTALS, "welfare"], forecast.tolist(), strict=False))
    spaces = occupancy["spaces"].sum() or 1.0
    metrics["search_min"] = choices["searched"].sum() / (metrics["trips"] or 1.0)
    metrics["occupancy"] = occupancy["occupied"].sum() / spaces
    metrics["full_share"] = occupancy["spaces"][occupancy["occupancy"] >= FULL].sum() / spaces
    metrics["full_chance"] = (occupancy["arrivals"] * occupancy["full_chance"]).sum() / (metrics["trips"] or 1.0)
    metrics["private_revenue"] = metrics["revenue"] - metrics["city_revenue"]
    days_per_year = getattr(city.parameters, "days_per_year", None) or _DAYS_PER_YEAR[city.day]
    metrics["city_revenue_per_year"] = days_per_year * metrics["city_revenue"]
    metrics["days_per_year"] = days_per_year
    tables = {
        "occupancy": occupancy.drop(columns=["zone", "fitted"]),
        "zones": _zones(occupancy),
        "parking": _lots(city, occupancy, choices),
        "classes": _classes(city, choices),
        **forecast_tables(model, forecast, {}),
    }
    return Readout(metrics, tables, _checks(occupancy, choices, metrics), findings.drift(city))


def evaluated(model: pyo.ConcreteModel, lists: Mapping[str, list[Any]]) -> dict[str, np.ndarray]:
    """Return the values of named lists of expressions. Compiled together, terms that they share are walked once."""
    return _compiled(model, lists, [])()


def evaluated_once(
    model: pyo.ConcreteModel, name: str, lists: Callable[[], Mapping[str, list[Any]]]
) -> dict[str, np.ndarray]:
    """Return the same as `evaluated`. Under `WhatIf`, the lists are made and compiled only for the first solve."""
    return compiled_once(model, name, lambda inputs: _compiled(model, lists(), inputs))()


def _compiled(
    model: pyo.ConcreteModel, lists: Mapping[str, list[Any]], inputs: list[Any]
) -> Callable[[], dict[str, np.ndarray]]:
    evaluator = Evaluator(
        [each for listed in lists.values() for each in listed], model.component_data_objects(pyo.Var), inputs
    )
    ends = np.cumsum([len(listed) for listed in lists.values()])[:-1]
    return lambda: dict(zip(lists, np.split(evaluator.values(), ends), strict=True))


def _occupancy(
    model: pyo.ConcreteModel, city: City, choices: pd.DataFrame, search: pd.Series, fees: np.ndarray
) -> pd.DataFrame:
    lots = _cars_and_spaces(model)
    table = lots[["lot_id", "start", "occupied"]].copy()
    table["occupancy"] = (table["occupied"] / lots["spaces"].where(lots["spaces"] > 0)).fillna(0.0)
    table["observed"] = city.of_fit("observed", np.nan)[:, city.slots].ravel()
    table = table.join(search, on=["lot_id", "start"]).assign(fee_per_h=fees.round(9) + 0.0)
    table = table.join(choices.groupby(["lot_id", "start"])["arrivals"].sum(), on=["lot_id", "start"])
    table = table.fillna({"arrivals": 0.0}).join(lots[["spaces", "full_chance"]])
    table["search_min"] = table["search_min"].where(table["spaces"] > 0)
    fitted = city.of_fit("fitted", np.nan)[:, city.slots].ravel()
    return table.assign(zone=table["lot_id"].map(zone_shown(city)), fitted=fitted)


def zone_shown(city: City) -> pd.Series:
    """Return each lot's zone, or its kind if the city does not price it."""
    return city.zoning.zone_of.fillna(city.lots["kind"].map({"curb": "Other curb", "garage": "Garages"}))


def _zones(occupancy: pd.DataFrame) -> pd.DataFrame:
    """Return occupancy by zone and period. `observed`, `modelled` and `fitted` cover the lots that were counted."""
    counted = occupancy["spaces"].where(occupancy["observed"].notna(), 0.0)
    shares = occupancy[["observed", "occupancy", "fitted"]].rename(columns={"occupancy": "modelled"})
    cars = occupancy[["spaces", "occupied"]].join(shares.mul(counted, axis=0)).assign(counted=counted)
    sums = cars.groupby([occupancy["zone"], occupancy["start"]], sort=False).sum()
    zones = sums[["spaces", "occupied"]].assign(occupancy=sums["occupied"] / sums["spaces"].where(sums["spaces"] > 0))
    return zones.join(sums[shares.columns].div(sums["counted"].where(sums["counted"] > 0), axis=0)).reset_index()


def _lots(city: City, occupancy: pd.DataFrame, choices: pd.DataFrame) -> pd.DataFrame:
    by_lot = occupancy.groupby("lot_id")
    lots = city.lots[["name", "kind"]].assign(zone=zone_shown(city), spaces=by_lot["spaces"].max())
    lots["name"] = lots["name"].astype(object).fillna("")
    lots["occupancy"] = (by_lot["occupied"].sum() / by_lot["spaces"].sum()).where(lots["spaces"] > 0, 0.0)
    lots["peak_occupancy"] = by_lot["occupancy"].max()
    lots = lots.join(choices.groupby("lot_id")[["arrivals", "revenue"]].sum()).fillna({"arrivals": 0.0, "revenue": 0.0})
    return lots.assign(borrowed=False if city.fitted is None else city.fitted["borrowed"]).reset_index()


def _classes(city: City, choices: pd.DataFrame) -> pd.DataFrame:
    sums = choices.groupby("class_id", sort=False)[["arrivals", "revenue", "searched"]].sum()
    classes = city.classes.loc[sums.index, ["value_of_time_per_h"]].assign(trips=sums["arrivals"])
    classes["fee_per_trip"], classes["search_min"] = (sums[name] / sums["arrivals"] for name in ("revenue", "searched"))
    classes["time_cost_per_trip"] = classes["search_min"] * classes["value_of_time_per_h"] / 60
    classes["cost_per_trip"] = classes["fee_per_trip"] + classes["time_cost_per_trip"]
    return classes.reset_index()


def _checks(occupancy: pd.DataFrame, choices: pd.DataFrame, metrics: dict[str, float]) -> list[Check]:
    def worst(name: str, excess: pd.Series, stock_only: bool) -> Check:
        excess = excess.fillna(0.0)
        row = occupancy.loc[excess.idxmax()]
        return Check(name, max(float(excess.max()), 0.0), _LIMIT, f"{row['lot_id']}, {row['start']}", stock_only)

    unparked = (metrics["trips"] - choices["arrivals"].sum()) / max(metrics["trips"], 1.0)
    return [
        worst(
            "cars over the spaces", (occupancy["occupied"] - occupancy["spaces"]) / occupancy["spaces"].clip(1), True
        ),
        Check("trips that do not park", abs(unparked), _LIMIT, stock_only=True),
        worst("negative search time", -occupancy["search_min"], False),
    ]
