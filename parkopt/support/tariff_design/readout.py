"""The tables, metrics and charts that a tariff adds to an equilibrium's."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from parkopt.results.result import Chart, Metric, Readout
from parkopt.support.tariff_design.zones import places

TARIFF_METRICS = {
    "city_revenue": Metric("Revenue of the city's lots", "{currency}"),
    "share_of_gain": Metric("Share of the gain", "%", meaning="Of that in welfare from market fees on every lot"),
    "tariffs_tried": Metric("Tariffs tried", meaning="Each is an equilibrium solve"),
}
TARIFF_CHARTS = (
    Chart("Tariffs", ("zone", "Zone"), {"fee_per_h": "Fee"}, table="tariffs", style="table", meaning="Fees per hour."),
    Chart("Other decisions", ("decision", "Decision"), {"value": "Value"}, table="decisions", style="table"),
    Chart("Zones", ("x", ""), {"y": ""}, table="zones", split="label", style="places", meaning="A dot is a lot."),
    Chart(
        "What more zones gain",
        ("zones", "Proposed zones"),
        {"share_of_gain": "Share"},
        "%",
        "zone_counts",
        style="bars",
        meaning="As a share of the gain in welfare between today's fees and market fees on all lots, private or not.",
    ),
    Chart(
        "Revenue against time cost",
        ("city_revenue", "Revenue of the city's lots"),
        {"time_cost": "Time cost"},
        "Time cost, {currency}",
        "frontier",
        style="points",
        meaning="Of the tariffs tried that keep the limits, those that no other beats in both.",
    ),
)


def with_tariffs(readout: Readout, model: pyo.ConcreteModel) -> Readout:
    """Add the tables `tariffs` and `zones` and the city's revenue to an equilibrium's readout, and return it.

    Where a zone's lots have different fees, as they may today, its fee is their mean over spaces.
    """
    members = [key for key, member in model.in_zone.items() if member.value]
    lots = pd.DataFrame(members, columns=["lot_id", "zone"]).merge(readout.tables["parking"])
    by_zone = lots.assign(fee_per_h=lots["fee_per_h"] * lots["spaces"]).groupby("zone")
    tariffs = by_zone[["fee_per_h", "spaces", "parked", "revenue", "resident_spaces"]].sum()
    tariffs["fee_per_h"] = (tariffs["fee_per_h"] / tariffs["spaces"]).round(9) + 0.0
    tariffs["occupancy"] = (tariffs["parked"] + tariffs.pop("resident_spaces")) / tariffs["spaces"]
    zoned = lots[["lot_id", "zone"]].sort_values("zone", kind="stable", ignore_index=True)
    zoned["label"] = [f"{zone}: {tariffs['fee_per_h'][zone]:.2f} per hour" for zone in zoned["zone"]]
    zoned[["x", "y"]] = np.round(places(model.network, list(zoned["lot_id"])), 1)
    readout.tables |= {"tariffs": tariffs.reset_index(), "zones": zoned}
    readout.metrics["city_revenue"] = tariffs["revenue"].sum()
    return readout
