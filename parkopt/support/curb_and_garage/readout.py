"""The day under the model's fees, simulated with the exact terms."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from parkopt.engine.attachments import Attached, History
from parkopt.results.result import Check, Readout
from parkopt.support.curb_and_garage.area import AreaInputs
from parkopt.support.curb_and_garage.display import CHARTS as CHARTS  # model files may take both from here
from parkopt.support.curb_and_garage.display import METRICS as METRICS
from parkopt.support.dynamics.series import long_slice_notes

_ON_ROAD = ["searching", "to_garage", "non_searching"]
_FLOWS = [
    *("search_starts", "garage_starts", "switches", "returns", "curb_arrivals", "garage_arrivals"),
    *("curb_leaving", "garage_leaving", "exits", "turned_away"),
]
_STOCKS = [
    *("approaching", "searching", "to_garage", "at_gate", "long_to_garage", "long_at_gate"),
    *("passing", "through", "departing", "curb", "garage"),
]
_SMOOTHING_MIN = 10  # over which the table `composition` takes its means
_NO_CARS = 1e-6


def read(model: pyo.ConcreteModel) -> Readout:
    """Return the metrics, tables and checks of the day under the model's fees."""
    area: AreaInputs = model.area
    p = area.parameters
    attached = Attached(model)
    fees = {"curb_fee_per_h": model.curb_fee.extract_values(), "garage_fee_per_h": model.garage_fee.extract_values()}
    history = attached.adopted_day or attached.simulate(area, *fees.values())
    attached.adopted_day = None
    steps = _by_step(area, history)
    metrics = _metrics(area, history, steps)
    if p.converted_share:  # a conversion seldom comes alone, so the baseline does not tell its own effect
        unconverted = attached.simulate(area.with_changes(converted_share=0.0), *fees.values())
        metrics["conversion_added_min"] = metrics["time_min_total"] - _total(area, unconverted, "road_min").sum()

    # `passing` is a stock of its own in some model files, and in others the sum of two.
    stocks = [name for name in _STOCKS if len(_total(area, history, name)) > area.steps]
    first, last = (sum(_total(area, history, name)[at] for name in stocks) for at in (0, -1))
    entries = steps["entries"].sum()
    beyond = max(steps["curb_parked"].max() - area.curb_spaces, steps["garage_parked"].max() - area.garage_spaces, 0.0)
    checks = [
        Check(
            "share of cars lost",
            (first + entries - steps["exits"].sum() - last) / max(entries, 1.0),
            1e-9,
            stock_only=True,
        ),
        Check("cars beyond spaces", beyond, 1e-6, stock_only=True),
    ]
    notes = long_slice_notes(p, area.step_min, "set max_step_min = 1") if p.curb_spaces else []
    if metrics["gridlock_min"]:
        notes.append(f"Gridlock: traffic stands from minute {steps['time_min'][steps['speed_kmh'] <= 0].min():g}")
    if "first_parked" in history:
        notes.append(
            f"{area.first_in_garages:,.0f} garage spaces are never freed, as in the published study. "
            "This is for comparison with its tables, and no basis for a decision"
        )

    series = _by_slice(area, steps)
    for name, by_band in fees.items():
        series[name] = [by_band[band] for band in area.bands(p.slice_min)]
    series["curb_spaces"] = area.curb_spaces
    series["garage_spaces"] = area.garage_spaces
    if (seen := area.observed) is not None:
        series["garage_observed"] = seen["garage_parked"].groupby((seen["time_min"] / p.slice_min).round()).mean()
    tariff = pd.DataFrame({"start_h": p.band_starts_h} | {name: by_band.values() for name, by_band in fees.items()})
    return Readout(metrics, {"series": series, "fees": tariff, "composition": _composition(area, steps)}, checks, notes)


def _total(area: AreaInputs, history: History, name: str) -> np.ndarray:
    """Return a quantity by step, summed over the classes.

    A stock has one more value, for the end; a quantity that the model lacks is zero.
    """
    return np.sum(list(history[name].values()), axis=0) if history.get(name) else np.zeros(area.steps)


def _by_step(area: AreaInputs, history: History) -> pd.DataFrame:
    def total(name: str) -> np.ndarray:
        return _total(area, history, name)[: area.steps]

    arrivals = area.arrivals(area.step_min)
    minutes = area.step_min * np.arange(area.steps)
    steps = pd.DataFrame(
        {
            "time_min": minutes,
            "time_h": minutes / 60,
            "non_searching": total("non_searching"),
            "searching": total("searchers"),
            "to_garage": total("garage_bound"),
            "at_gate": total("at_gate") + total("long_at_gate"),
            "curb_parked": total("curb"),
            "garage_parked": total("garage") + area.parameters.all_day_parkers,
            "speed_kmh": total("speed"),
            "entries": np.sum(list(arrivals.values()), axis=0),
            **{name: total(name) for name in (*_FLOWS, "cruising_min")},
        }
    )
    if area.curb_spaces:
        steps["expected_search_min"] = steps["cruising_min"]
    if area.garage_spaces:  # a space that is never freed counts as taken
        steps["garage_occupancy"] = 1 - total("garage_free") / area.garage_spaces
    choices = history.get("garage_choice")
    if area.curb_spaces and area.garage_spaces and choices:
        trips = [sum(arrivals[name]) + _NO_CARS for name, *_ in choices]
        steps["garage_preference"] = np.average(list(choices.values()), axis=0, weights=trips)
    return steps


def _by_slice(area: AreaInputs, steps: pd.DataFrame) -> pd.DataFrame:
    """Return the table by slice: stocks at the start of each, and flows during it."""
    slice_min = area.parameters.slice_min
    slices = area.slices(area.parameters.slice_min)
    if slices == area.steps:
        return steps.copy()
    edges = slice_min * np.arange(slices + 1)
    step_edges = area.step_min * np.arange(area.steps + 1)
    return pd.DataFrame(
        {
            name: np.diff(np.interp(edges, step_edges, [0, *column.cumsum()]))
            if name in (*_FLOWS, "entries")
            else np.interp(edges[:-1], step_edges[:-1], column)
            for name, column in steps.items()
        }
    )


def _composition(area: AreaInputs, steps: pd.DataFrame) -> pd.DataFrame:
    means = steps.groupby((steps["time_min"] + 1e-9) // _SMOOTHING_MIN).mean().reset_index(drop=True)
    on_road = means[_ON_ROAD].sum(axis=1).clip(lower=_NO_CARS)
    flows = {"direct": means["garage_starts"] - means["switches"], "switches": means["switches"]}
    return pd.DataFrame(
        {"time_min": means["time_min"].round()}
        | {f"{name}_share": means[name] / on_road for name in _ON_ROAD}
        | {f"{name}_per_min": cars / area.step_min for name, cars in (flows | {"returns": means["returns"]}).items()}
    )


def _metrics(area: AreaInputs, history: History, steps: pd.DataFrame) -> dict[str, float]:
    def mean(amount: float, cars: float) -> float:
        return amount / cars if cars > _NO_CARS else 0.0

    p = area.parameters
    sums = steps.sum()
    km = steps["speed_kmh"] * area.step_min / 60
    minutes = sums * area.step_min
    revenue = {name: _total(area, history, name).sum() for name in ("curb_revenue", "garage_revenue")}
    distances = {
        "search_km": km @ steps["searching"],
        "garage_drive_km": km @ (steps["to_garage"] - area.waiting_cars_stand * steps["at_gate"]),
        "non_searching_km": km @ steps["non_searching"],
    }
    direct = sums["garage_starts"] - sums["switches"]
    parkers = sums["curb_arrivals"] + sums["garage_arrivals"] + p.curb_parked_at_start + p.garage_parked_at_start
    return {
        "search_min_total": minutes["searching"],
        "garage_drive_min_total": minutes["to_garage"],
        "gate_wait_min_total": minutes["at_gate"],
        "non_searching_min_total": minutes["non_searching"],
        "through_min_total": area.step_min * _total(area, history, "through")[: area.steps].sum(),
        "time_min_total": _total(area, history, "road_min").sum(),
        "cruising_hours": (minutes["searching"] - area.step_min * steps["search_starts"].iloc[:-1].sum()) / 60,
        "search_min_mean": mean(minutes["searching"], sums["search_starts"]),
        "search_min_per_parker": mean(minutes["searching"], sums["curb_arrivals"]),
        "garage_drive_min_mean": mean(minutes["to_garage"], sums["garage_starts"]),
        "garage_drive_min_per_parker": mean(minutes["to_garage"], parkers),
        **distances,
        "vehicle_km": sum(distances.values()),
        "revenue": sum(revenue.values()),
        **revenue,
        "garage_choice_share": mean(direct, direct + sums["search_starts"] - sums["returns"] + sums["turned_away"]),
        "curb_parkers": sums["curb_arrivals"],
        "garage_parkers": sums["garage_arrivals"],
        "turned_away": sums["turned_away"],
        "gridlock_min": area.step_min * (steps["speed_kmh"] <= 0).sum(),
    }
