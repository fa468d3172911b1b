"""The period under the model's allocation, simulated afresh with the exact terms."""

from functools import partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from parkopt.engine.attachments import Attached, History
from parkopt.results.result import Chart, Check, Metric, Readout
from parkopt.support.curb_allocation.district import THROUGH, District
from parkopt.support.dynamics.series import long_slice_notes

METRICS = {
    "net_benefit": Metric("Net benefit", "{currency}", "higher", True, "Revenue less the cost of delay"),
    "delay_min_per_trip": Metric(
        "Delay per trip", "min", "lower", True, "Searching, congestion, and the charge for unserved cars"
    ),
    "revenue": Metric("Revenue", "{currency}", None, True),
    "unserved": Metric("Unserved", "cars", "lower", True, "Gave up, or still searching or stuck in traffic at the end"),
    "vehicle_km": Metric("All traffic", "km", "lower"),
    "search_km": Metric("of which searching", "km", "lower"),
    "gridlock_min": Metric("Gridlock", "min", "lower"),
    "face_demand_served": Metric("Demand served at its own block face", "%", "higher"),
    "faces_changed": Metric("Block faces that change"),
    "bound": Metric(
        "Bound on the net benefit", "{currency}", meaning="No allocation can do better", arbitrary_zero=True
    ),
    "gap": Metric("Gap to that bound", "%", meaning="Of the net benefit"),
}
_TIME = ("time_min", "Minute")
_CURVES = {
    "entered": "Entered",
    "began_search": "Began to search",
    "reached_curb": "Got a space",
    "left_curb": "Left it",
}
CHARTS = (
    Chart(
        "Spaces by use",
        ("epoch", "Hours and use"),
        {"spaces": "Spaces"},
        table="allocation",
        split="use",
        style="table",
        clock=True,
    ),
    Chart("Allocation", _TIME, {"spaces": "Spaces"}, "Spaces", split="use", style="stack", clock=True),
    Chart(
        "Cars at the curb",
        _TIME,
        {"parked": "Parked"},
        "Cars",
        facet="use",
        meaning="The dashed lines are the spaces that the use has.",
        clock=True,
        limits={"spaces": "Spaces"},
    ),
    Chart("Delay by state", ("state", ""), {"delay_min": "Delay"}, "Minutes in all", "delay", style="bars"),
    Chart(
        "Delay per car",
        ("state", ""),
        {"delay_min_per_car": "Delay"},
        "Minutes",
        "delay",
        style="bars",
        meaning="Searching is per car that comes for that use. The other two are per car that enters the area.",
    ),
    Chart(
        "Queueing diagrams",
        _TIME,
        {f"cumulative_{name}": label for name, label in _CURVES.items()},
        "Cars so far",
        facet="use",
        same_scale=False,
        meaning="The height between two curves is the number of cars in a state, and the width their time in it.",
        clock=True,
    ),
)


def read(model: pyo.ConcreteModel) -> Readout:
    """Return the metrics, tables and checks of the model's allocation."""
    district: District = model.district
    p = district.parameters
    spaces = {index: round(variable.value) for index, variable in model.spaces.items()}
    history = Attached(model).simulate(district, spaces)
    slices = np.arange(district.slices)

    of = partial(_of, history)

    def by_use(use: str) -> pd.DataFrame:
        entering = np.array(district.arrivals[use])
        flows = (entering, of("search_starts", use), of("arrivals", use), of("parked_leaving", use))
        return pd.DataFrame(
            {
                "use": use,
                "time_min": p.slice_min * slices,
                "spaces": [spaces[epoch, use] for epoch in (slices // district.slices_an_epoch).tolist()],
                **{name: of(name, use)[:-1] for name in ("approaching", "searching", "parked")},
                "speed_kmh": of("speed"),
                **{f"cumulative_{name}": np.cumsum(flow) for name, flow in zip(_CURVES, flows, strict=True)},
                "cumulative_gave_up": np.cumsum(of("give_ups", use)),
            }
        )

    series = pd.concat(map(by_use, district.uses), ignore_index=True)
    states = delay_by_state(district, history)
    trips = sum(map(sum, district.arrivals.values()))
    standing = of("speed") <= 0
    metrics = {
        "net_benefit": of("benefit").sum(),
        "revenue": of("revenue").sum(),
        "delay_min_total": states["delay_min"].sum(),
        "delay_min_per_trip": states["delay_min"].sum() / (trips or 1.0),
        "vehicle_km": states["distance_km"].sum(),
        "search_km": states["distance_km"].iloc[: len(district.uses)].sum(),
        "unserved": of("unserved").sum(),
        "gridlock_min": p.slice_min * standing.sum(),
        "through_trips": sum(district.arrivals[THROUGH]),
    }
    present = np.sum(
        [
            cars
            for name in ("approaching", "searching", "parked", "through", "departing")
            for cars in history[name].values()
        ],
        axis=0,
    )
    lost = (present[0] + trips - of("exits").sum() - of("through_exits").sum() - present[-1]) / max(trips, 1.0)
    most = max(p.spaces, *(sum(spaces[epoch, use] for use in district.uses) for epoch in range(district.epochs)))
    beyond = max(np.sum(list(history["parked"].values()), axis=0).max() - most, 0.0)
    checks = [
        Check(
            "difference from a fresh simulation",
            (metrics["net_benefit"] - Attached(model).searched_benefit) / max(abs(metrics["net_benefit"]), 1.0),
            1e-6,
        ),
        Check("share of cars lost", lost, 1e-9, stock_only=True),
        Check("cars beyond spaces", beyond, 1e-6, stock_only=True),
    ]
    tables = {
        "series": series,
        "allocation": district.with_clock_times(
            pd.DataFrame([(*index, count) for index, count in spaces.items()], columns=["epoch", "use", "spaces"])
        ),
        "delay": states,
    }
    notes = [f"Gridlock: traffic stands from minute {p.slice_min * standing.argmax():g}"] if standing.any() else []
    return Readout(metrics, tables, checks, notes + long_slice_notes(p, p.slice_min, "set slice_min = 1"))


def _of(history: History, name: str, *key: str) -> np.ndarray:
    return np.array(history[name][key], dtype=float)


def delay_by_state(district: District, history: History) -> pd.DataFrame:
    """Return the table of delay and distance by state. Congestion delays the cars that drive without searching."""
    p = district.parameters
    uses = district.uses
    of = partial(_of, history)
    km = of("speed") * p.slice_min / 60
    trips = sum(map(sum, district.arrivals.values()))
    driving = sum((of("approaching", use) for use in uses), of("through") + of("departing"))[:-1]
    searching = {use: of("searching", use)[:-1] for use in uses}
    rows = [
        *(
            (f"searching, {use}", sum(district.arrivals[use]), p.slice_min * cars.sum(), km @ cars)
            for use, cars in searching.items()
        ),
        ("congestion", trips, of("congestion_min").sum(), km @ driving),
        ("unserved", trips, p.unserved_min * of("unserved").sum(), 0.0),
    ]
    table = pd.DataFrame(rows, columns=["state", "cars", "delay_min", "distance_km"])
    cars = table["cars"].where(table["cars"] > 0, np.inf)
    table = table.assign(delay_min_per_car=table["delay_min"] / cars, distance_km_per_car=table["distance_km"] / cars)
    return table[["state", "delay_min", "distance_km", "cars", "delay_min_per_car", "distance_km_per_car"]]
