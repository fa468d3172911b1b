"""The day under the model's fees, simulated with the exact terms."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from parkopt.attachments import Attached
from parkopt.results.result import Chart, Check, Metric, Readout
from parkopt.support.curb_and_garage.area import AreaInputs

METRICS = {
    "time_min_total": Metric("Time on the road", "min", "lower", True),
    "search_min_total": Metric("Searching the curb", "min", "lower", True, "Every searcher spends at least one slice"),
    "garage_drive_min_total": Metric("Driving to garages", "min", "lower", True),
    "revenue": Metric("Revenue", "{currency}", None, True),
    "curb_revenue": Metric("of which curb", "{currency}"),
    "garage_revenue": Metric("of which garages", "{currency}"),
    "non_searching_min_total": Metric("Other driving", "min", "lower"),
    "cruising_hours": Metric("Cruising", "h", "lower", meaning="Searching beyond that one slice"),
    "search_min_mean": Metric("Mean search", "min", "lower", meaning="For each car that begins one"),
    "garage_drive_min_mean": Metric("Mean drive to a garage", "min", "lower"),
    "search_km": Metric("Search traffic", "km", "lower"),
    "vehicle_km": Metric("All traffic", "km", "lower"),
    "curb_parkers": Metric("Cars that park on the curb"),
    "garage_parkers": Metric("Cars that park in garages"),
    "stand_in_time_min_total": Metric(
        "Time on the road in the smooth approximation", "min", meaning="It has longer slices"
    ),
}
_TIME = ("time_min", "Minute")
CHARTS = (
    Chart("Searchers", _TIME, {"searching": "Searching"}, "Cars", clock=True),
    Chart(
        "Parked cars",
        _TIME,
        {"curb_parked": "Curb", "garage_parked": "Garages"},
        "Cars",
        clock=True,
        limits={"curb_spaces": "Curb spaces", "garage_spaces": "Garage spaces"},
        observed="garage_observed",
    ),
    Chart("Driving to garages", _TIME, {"to_garage": "Driving to a garage"}, "Cars", clock=True),
    Chart(
        "Fees",
        _TIME,
        {"curb_fee_per_h": "Curb", "garage_fee_per_h": "Garage"},
        "{currency} per hour",
        style="steps",
        clock=True,
    ),
)


def read(model: pyo.ConcreteModel) -> Readout:
    area: AreaInputs = model.area
    p, fees = area.parameters, (model.curb_fee.extract_values(), model.garage_fee.extract_values())
    history, slices = Attached(model).simulate(area, *fees), area.slices(p.slice_min)

    def total(name: str) -> np.ndarray:
        return np.sum(list(history[name].values()), axis=0)

    series = pd.DataFrame(
        {
            "time_min": p.slice_min * np.arange(slices),
            "time_h": p.slice_min * np.arange(slices) / 60,
            "non_searching": total("non_searching"),
            "searching": total("searchers"),
            "to_garage": total("garage_bound"),
            "curb_parked": total("curb")[:-1],
            "garage_parked": total("garage")[:-1] + p.all_day_parkers,
            "speed_kmh": total("speed"),
            "entries": np.sum(list(area.arrivals(p.slice_min).values()), axis=0),
            **{
                name: total(name)
                for name in (
                    "search_starts",
                    "garage_starts",
                    "switches",
                    "returns",
                    "curb_arrivals",
                    "garage_arrivals",
                )
            },
            **{name: total(name) for name in ("curb_leaving", "garage_leaving", "exits", "cruising_min")},
            **{
                f"{kind}_fee_per_h": [fee[band] for band in area.bands(p.slice_min)]
                for kind, fee in zip(("curb", "garage"), fees, strict=True)
            },
        }
    )
    series["curb_spaces"], series["garage_spaces"] = area.curb_spaces, area.garage_spaces
    if (seen := area.observed) is not None:
        series["garage_observed"] = seen["garage_parked"].groupby((seen["time_min"] / p.slice_min).round()).mean()
    sums, km = series.sum(), series["speed_kmh"] * p.slice_min / 60
    minutes, curb_revenue, garage_revenue = (
        sums * p.slice_min,
        total("curb_revenue").sum(),
        total("garage_revenue").sum(),
    )
    on_road = series["non_searching"] + series["searching"] + series["to_garage"]
    metrics = {
        "search_min_total": minutes["searching"],
        "garage_drive_min_total": minutes["to_garage"],
        "non_searching_min_total": minutes["non_searching"],
        "time_min_total": total("road_min").sum(),
        "cruising_hours": (minutes["searching"] - p.slice_min * series["search_starts"].iloc[:-1].sum()) / 60,
        "search_min_mean": minutes["searching"] / (sums["search_starts"] or 1.0),
        "garage_drive_min_mean": minutes["to_garage"] / (sums["garage_starts"] or 1.0),
        "search_km": km @ series["searching"],
        "vehicle_km": km @ on_road,
        "revenue": curb_revenue + garage_revenue,
        "curb_revenue": curb_revenue,
        "garage_revenue": garage_revenue,
        "curb_parkers": sums["curb_arrivals"],
        "garage_parkers": sums["garage_arrivals"],
        "gridlock_min": p.slice_min * (series["speed_kmh"] <= 0).sum(),
    }
    present = sum(
        total(name) for name in ("approaching", "searching", "to_garage", "at_gate", "passing", "curb", "garage")
    )
    lost = (present[0] + sums["entries"] - sums["exits"] - present[-1]) / max(sums["entries"], 1.0)  # type: ignore[index]
    beyond = max(
        (series["curb_parked"] - area.curb_spaces).max(), (series["garage_parked"] - area.garage_spaces).max(), 0.0
    )
    checks = [
        Check("share of cars lost", lost, 1e-9, stock_only=True),
        Check("cars beyond spaces", beyond, 1e-6, stock_only=True),
    ]
    notes = (
        [f"Gridlock: traffic stands from minute {series['time_min'][series['speed_kmh'] <= 0].min():g}"]
        if metrics["gridlock_min"]
        else []
    )
    tariff = pd.DataFrame(
        {"start_h": p.band_starts_h, "curb_fee_per_h": fees[0].values(), "garage_fee_per_h": fees[1].values()}
    )
    return Readout(metrics, {"series": series, "fees": tariff}, checks, notes)
