"""The solved model as a time series, with its checks."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from parkopt.results.result import Check, Readout
from parkopt.support.dynamics.steps import Equations, Quantities, simulate
from parkopt.support.mfd_pricing.city import City
from parkopt.support.mfd_pricing.display import CHARTS as CHARTS  # model files may take both from here
from parkopt.support.mfd_pricing.display import METRICS as METRICS


def read(
    model: pyo.ConcreteModel, equations: Equations, initial: Quantities, posted: Equations | None = None
) -> Readout:
    """Return the metrics, series and checks of a solved `mfd_pricing`.

    `equations` are the steps on numbers under the model's fees, and `posted` the same under the posted ones.
    """
    city: City = model.city
    parameters = city.parameters

    def total(name: str, *, end: bool = False, only: tuple[int, str] | None = None) -> np.ndarray:
        """Return a variable by step, summed over the keys that have `only` = (place, value)."""
        sums = np.zeros(city.steps + 1)
        variable = model.component(name)
        values = {} if variable is None else variable.extract_values()
        for index, value in values.items():
            step, *key = index if isinstance(index, tuple) else (index,)
            if only is None or key[only[0]] == only[1]:
                sums[step] += value
        return sums if end else sums[:-1]

    series = pd.concat([_series(model, name, total) for name in city.regions], ignore_index=True)
    hours = {name: total(name).sum() for name in ("person_hours", "curb_toll_hours", "garage_toll_hours")}
    toll_hours = hours["curb_toll_hours"] + hours["garage_toll_hours"]
    riders, drivers, garage, curb = (
        total(name).sum() for name in ("new_riders", "new_cars", "garage_arrivals", "curb_arrivals")
    )
    travelling = sum(total(name, end=True)[-1] for name in ("driving", "riding", "searching"))
    jam_ratio = series["region"].map({name: each.jam_cars / each.critical_cars for name, each in city.regions.items()})
    jammed = series[series["cars"] >= jam_ratio * series["critical_cars"]]
    metrics = {
        **hours,
        "toll_hours": toll_hours,
        "total_cost_hours": hours["person_hours"] + toll_hours,
        "cruising_min": parameters.step_min
        * total("searching", end=True)[1:].sum()
        / (total("search_starts").sum() or 1.0),
        "revenue": toll_hours * parameters.value_of_time_per_h,
        **{
            f"{kind}_revenue": hours[f"{kind}_toll_hours"] * parameters.value_of_time_per_h
            for kind in ("curb", "garage")
        },
        "trips": riders + drivers,
        "bus_share": riders / (riders + drivers or 1.0),
        "garage_share": garage / (garage + curb or 1.0),
        "peak_accumulation_share": (series["cars"] / series["critical_cars"]).max(),
        "gridlock_min": parameters.step_min * jammed["time_min"].nunique(),
        "unfinished_trips": travelling,
    }

    ended = garage + curb
    for stock in ("driving", "riding"):
        free_to_leave = [
            name
            for name in city.regions
            if (name, name) in city.legs and (stock == "riding" or name not in city.priced)
        ]
        ended += sum(
            model.component(f"{stock}_outflow")[step, name, name].value
            for name in free_to_leave
            for step in range(city.steps)
        )
    fresh = simulate(equations, initial, city.steps)
    difference = max(abs(sum(fresh[name][()]) - value) for name, value in hours.items()) / max(
        metrics["total_cost_hours"], 1.0
    )
    checks = [
        Check("difference from a fresh simulation", difference, 1e-6, stock_only=True),
        Check(
            "share of people lost",
            (metrics["trips"] - ended - travelling) / max(metrics["trips"], 1.0),
            1e-9,
            stock_only=True,
        ),
    ]
    # An edit that the simulation does not share would pass for an effect of the fees.
    if posted and parameters.policy != "fixed" and checks[0].passed:
        before = sum(simulate(posted, initial, city.steps, {"person_hours"})["person_hours"][()])
        metrics["saved_hours"] = before - hours["person_hours"]
        if toll_hours > 1e-6 * hours["person_hours"]:
            metrics["toll_efficiency"] = metrics["saved_hours"] / toll_hours
    notes = [
        f'Gridlock: "{name}" reaches its jam accumulation at minute {rows["time_min"].min():g}'
        for name, rows in jammed.groupby("region")
    ]
    if travelling > 0.05 * metrics["trips"]:
        notes.append(f"{travelling:,.0f} people are still travelling at the end; the rest of their time is not counted")
    tables = {"series": series}
    if rows := [
        (name, parameters.step_min * step, model.component(name)[city.interval_of(step)].value)
        for name in model.component("controls") or ()
        for step in range(city.steps)
    ]:
        tables["controls"] = pd.DataFrame(rows, columns=["control", "time_min", "value"])
    return Readout(metrics, tables, checks, notes)


def _series(model: pyo.ConcreteModel, name: str, total: Callable[..., np.ndarray]) -> pd.DataFrame:
    """Return a region's series, a row a step: stocks at its start, flows during it.

    Without limited parking there are no fees or spaces.
    """
    city: City = model.city
    steps = range(city.steps)
    here = {"only": (0, name)}
    bound_here = {"only": (1, name)}
    inside = (name, name) in city.legs
    running = np.array([model.driving[step, name, name].value if inside else 0.0 for step in steps])
    arriving = np.array([model.driving_outflow[step, name, name].value if inside else 0.0 for step in steps])
    searching, starts, parking = (total(each, **here) for each in ("searching", "search_starts", "curb_arrivals"))
    riders = total("new_riders", **bound_here)
    drivers = total("new_cars", **bound_here)
    columns = {
        "region": name,
        "time_min": city.parameters.step_min * np.arange(city.steps),
        "cars": total("cars", **here),
        "critical_cars": [city.regions[name].critical_cars * city.car_room(step, name) for step in steps],
        "running": running,
        "searching": searching,
        "outgoing": np.maximum(total("driving", **here) - running, 0.0),
        "bus_passengers": total("riding", **here),
        "speed_kmh": total("speed", **here),
        "outflow_per_min": (total("driving_outflow", **here) - starts + parking) / city.parameters.step_min,
        "cars_arriving": arriving,
        "bus_share": riders / np.maximum(riders + drivers, 1e-300),
    }
    if name in city.priced:
        choice = total("curb_choice", **here)
        by_car = drivers / np.maximum(riders + drivers, 1e-300)
        # Drivers choose on arrival, so a car's choice is traced back to its departure: first in, first out.
        curb_demand = np.interp(np.cumsum(drivers), [0, *np.cumsum(arriving)], [0, *np.cumsum(starts)])
        columns |= {
            "curb_spaces": city.regions[name].curb_spaces,
            "curb_share": by_car * choice,
            "garage_share": by_car * (1 - choice),
            **{each: total(each, **here) for each in ("curb_parked", "garage_parked", "cruising_min")},
            **{
                f"{fee}_per_h": [_without_noise(model.component(fee)[city.interval_of(step), name]) for step in steps]
                for fee in ("curb_fee", "garage_fee")
            },
            "curb_occupancy": total("curb_parked", **here) / (city.regions[name].curb_spaces or np.inf),
            "tolerated_searchers": city.parameters.tolerated_searchers,
            "cumulative_curb_demand": curb_demand,
            "cumulative_search_starts": np.cumsum(starts),
            "cumulative_curb_arrivals": np.cumsum(parking),
        }
    return pd.DataFrame(columns)


def _without_noise(fee: pyo.Var) -> float:
    """Return the fee without the rounding error that can leave it just below 0, and print as -0.00."""
    return round(fee.value, 12) + 0.0
