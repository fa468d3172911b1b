"""Leurent and Boujnah (2014): the three lots of section 6."""

import numpy as np
import pandas as pd

import parkopt
from replication.output import Page, beside, solved

TITLE = "Leurent and Boujnah (2014)"
COSTS = {"commuter": (7.1, 9.8, 10.2), "non-commuter": (5.6, 7.5, 13.2)}  # by lot, on empty streets
FULL_AT = {"P1": 350, "P2": 1200}
_TRIPS = 1000  # at a demand_scale of 1


def rebuild(page: Page) -> None:
    case = parkopt.load_case("three-lots")
    results = {trips: solved(case, demand_scale=trips / _TRIPS) for trips in range(50, 2251, 100)}
    costs = results[50].tables["targets"].set_index(["class_id", "lot_id"])["expected_cost_min"]
    rows = [
        {"Figure": f"A {name}'s cost via lot {lot}, min"} | beside("Value", cost, costs[name, f"P{lot}"], ".1f")
        for name, published in COSTS.items()
        for lot, cost in enumerate(published, start=1)
    ]
    rows += [
        {"Figure": f"Trips at which lot {lot[1]} fills"} | beside("Value", trips, _fills_at(case, lot), ",.0f")
        for lot, trips in FULL_AT.items()
    ]
    page.table("section-6.2", "Section 6.2", rows)
    page.say("The paper prints the two costs via lot 3 in swapped order.")

    lots, targets = (
        pd.concat({trips: result.tables[name] for trips, result in results.items()}).droplevel(1)
        for name in ("parking", "targets")
    )
    with page.figure("figures-4-5", "Figures 4 and 5", 3) as axes:
        labels = {"parked": "Cars parked", "success_probability": "Chance of a space", "candidates": "Cars that try"}
        for panel, (column, label) in zip(axes, labels.items(), strict=True):
            for lot, table in lots.groupby("lot_id"):
                panel.plot(table[column], label=lot)
            panel.set(xlabel="Trips", ylabel=label)
    with page.figure("figures-6-7", "Figures 6 and 7", 2) as (traffic, cost):
        km = pd.DataFrame({trips: result.metrics for trips, result in results.items()}).T
        traffic.stackplot(km.index, km["vehicle_km"] - km["search_km"], km["search_km"], labels=["Other", "Cruising"])
        traffic.set(xlabel="Trips", ylabel="Km driven")
        for lot, table in targets.query("class_id == 'non-commuter'").groupby("lot_id"):
            cost.plot(table["expected_cost_min"], label=f"First try {lot}")
        cost.set(xlabel="Trips", ylabel="A non-commuter's cost, min")


def _fills_at(case: parkopt.Case, lot: str) -> float:
    """By bisection, to a tenth of a trip."""
    ends = [0.0, 2250.0]
    while ends[1] - ends[0] > 0.1:
        trips = float(np.mean(ends))
        occupancy = solved(case, demand_scale=trips / _TRIPS).tables["parking"].set_index("lot_id")["occupancy"][lot]
        ends[int(occupancy > 1 - 1e-6)] = trips
    return float(np.mean(ends))
