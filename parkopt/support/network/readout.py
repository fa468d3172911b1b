"""A solved network model's tables and metrics."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from parkopt.results.result import Check, Metric, Readout
from parkopt.support.network.costs import Stays, tolls_paid
from parkopt.support.network.network import Commodity, Network

NETWORK_METRICS = {
    "time_cost": Metric(
        "Time cost",
        "{currency}",
        "lower",
        True,
        "Driving, searching and walking, at each driver's value of time",
    ),
    "search_km": Metric("Search traffic", "km", "lower", True, "Distance driven while looking for a space"),
    "vehicle_km": Metric("All traffic", "km", "lower", True, "Distance driven, searching included"),
    "revenue": Metric("Parking revenue", "{currency}", None, True, "Fees paid at the curb and in garages"),
    "curb_revenue": Metric("of which curb", "{currency}"),
    "garage_revenue": Metric("of which garages", "{currency}"),
    "toll_revenue": Metric("Toll revenue", "{currency}"),
    "generalised_cost": Metric(
        "Cost to drivers", "{currency}", "lower", meaning="Time cost, fees, tolls and running cost"
    ),
    "mean_trip_min": Metric("Mean trip", "min", "lower", meaning="From entering the network to arriving on foot"),
    "mean_search_min": Metric("of which searching", "min", "lower"),
    "mean_walk_min": Metric("of which walking", "min", "lower"),
    "curb_occupancy": Metric("Curb occupancy", "%"),
    "garage_occupancy": Metric("Garage occupancy", "%"),
    "curb_success": Metric("Curb tries that succeed", "%", "higher"),
    "garage_success": Metric("Garage tries that succeed", "%", "higher"),
}
NETWORK_TRACKS = {
    "parking.parked": Metric("Cars parked, by lot"),
    "parking.success_probability": Metric("Chance of a space, by lot", "%"),
    "parking.candidates": Metric("Candidates, by lot"),
}
GAP_LIMIT = 1e-6  # on the relative gap
CARS_LIMIT = 1e-3  # on the cars that a check finds misplaced
_NO_CARS = 1e-9  # what is left of a zero after an interior-point solve


@dataclass
class Spending:
    """What the drivers of one commodity spend in all. Minutes are the clock's; `time_cost` weighs them."""

    drive_min: float = 0.0
    search_min: float = 0.0
    walk_min: float = 0.0
    vehicle_km: float = 0.0
    search_km: float = 0.0
    fees: float = 0.0
    tolls: float = 0.0
    search_weight: float = 1.0
    # What the model's costs hold beyond those weighted minutes and the money, in minutes.
    drive_extra: float = 0.0
    search_extra: float = 0.0
    walk_extra: float = 0.0


@dataclass
class Traffic:
    """A solution, as every network model can give it."""

    flow: dict[str, float]  # by link
    time_min: dict[str, float]
    toll: dict[str, float]
    spaces: dict[str, float]  # by open lot
    success: dict[str, float]
    fee_per_h: dict[str, float]
    parked: dict[tuple[str, str], float]  # by commodity and lot
    search_flow: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # by link
    spending: dict[str, Spending] = field(default_factory=dict)  # by commodity
    toll_paid: dict[str, dict[str, float]] = field(default_factory=dict)  # by class, then link
    revenue: dict[str, float] = field(default_factory=dict)  # by lot, once the stays are booked

    @classmethod
    def of(cls, model: pyo.ConcreteModel) -> "Traffic":
        """Read the components that the network models have in common. Nothing is spent yet."""
        return cls(
            flow=model.flow.extract_values(),
            time_min=model.link_time.extract_values(),
            toll={link: pyo.value(toll) for link, toll in model.toll.items()},
            spaces={lot: pyo.value(spaces) for lot, spaces in model.spaces.items()},
            success={lot: 1 / (1 + odds.value) for lot, odds in model.failure_odds.items()},
            fee_per_h={lot: pyo.value(fee) for lot, fee in model.fee.items()},
            parked=model.parking.extract_values(),
            spending={name: _other_spending(model, name) for name in model.commodities},
            toll_paid=tolls_paid(model),
        )

    def book(
        self, spent: Spending, link: str, length_km: float, cars: float, *, searching: bool, slowdown: float = 1.0
    ) -> None:
        """Add passages of a link to what some drivers spend."""
        spent.vehicle_km += cars * length_km
        spent.tolls += cars * self.toll[link]
        if searching:
            self.search_flow[link] += cars
            spent.search_min += cars * slowdown * self.time_min[link]
            spent.search_km += cars * length_km
        else:
            spent.drive_min += cars * self.time_min[link]

    def book_cost(
        self, network: Network, commodity: str, link: str, cars: float, cost: float, *, searching: bool
    ) -> float:
        """Add passages of a link, at the model's `cost` of one. Return that cost without its money."""
        group = network.commodities[commodity]
        spent = self.spending[commodity]
        street = network.links[link]
        self.book(spent, link, street.length_km, cars, searching=searching)
        toll = self.toll_paid[group.class_id][link]
        spent.tolls += cars * (toll - self.toll[link])
        minutes = cost - group.minutes_per_money * (toll + network.parameters.cost_per_km * street.length_km)
        if searching:
            spent.search_extra += cars * (minutes - spent.search_weight * self.time_min[link])
        else:
            spent.drive_extra += cars * (minutes - self.time_min[link])
        return minutes

    def book_stays(self, network: Network, stays: Stays) -> None:
        """Add the walks and fees of the parked cars to the drivers' spending, and set each lot's revenue."""
        self.revenue = dict.fromkeys(network.lots, 0.0)
        for (commodity, lot), cars in self.parked.items():
            group = network.commodities[commodity]
            spent = self.spending[commodity]
            payment = stays.payment[commodity, lot]
            usual = group.walk_weight * group.walk_min[lot] + group.minutes_per_money * payment
            spent.walk_min += cars * group.walk_min[lot]
            spent.walk_extra += cars * (stays.cost[commodity, lot] - usual)
            spent.fees += cars * payment
            self.revenue[lot] += cars * payment if cars > _NO_CARS else 0.0


def _other_spending(model: pyo.ConcreteModel, commodity: str) -> Spending:
    """Return what a commodity spends on the alternatives that a user has added."""
    if getattr(model.component("other_cost"), "ctype", None) is not pyo.Expression:
        return Spending()
    km = pyo.value(model.other_km[commodity])
    running_min = model.network.commodities[commodity].minutes_per_money * model.network.parameters.cost_per_km * km
    return Spending(drive_extra=pyo.value(model.other_cost[commodity]) - running_min, vehicle_km=km)


def relative_gap(spent: float, least: float) -> float:
    """Return the relative gap; below a total of one the difference itself, so that a free case has no 0 / 0."""
    return float((spent - least) / max(spent, 1.0))


def read_traffic(
    network: Network, traffic: Traffic, gap: float, gap_limit: float = GAP_LIMIT, cars_limit: float = CARS_LIMIT
) -> Readout:
    """Return the metrics, tables and checks that every network model reports."""
    parked = pd.DataFrame(
        [
            (lot, network.commodities[commodity].destination, network.commodities[commodity].class_id, cars)
            for (commodity, lot), cars in traffic.parked.items()
            if cars > _NO_CARS
        ],
        columns=["lot_id", "destination", "class_id", "parked"],
    ).astype({"parked": float})
    lots = _lots(network, traffic, parked)
    by_commodity = _by_commodity(network, traffic)
    tables = {
        "links": _links(network, traffic),
        "parking": lots,
        "parked": parked,
        "classes": _classes(by_commodity),
    }
    checks = [Check("relative gap", gap, gap_limit, stock_only=True)]
    if len(lots):
        excess = (lots["parked"] + lots["resident_spaces"] - lots["spaces"]).clip(lower=0.0)
        where = f"lot {lots['lot_id'][excess.idxmax()]}"
        checks.append(Check("cars beyond spaces", float(excess.max()), cars_limit, where, stock_only=True))
    return Readout(
        {"relative_gap": gap, **_metrics(lots, by_commodity)}, tables, checks, list(_exemption_notes(network, traffic))
    )


def _exemption_notes(network: Network, traffic: Traffic) -> Iterator[str]:
    paying = {
        group.class_id: None
        for name, group in network.commodities.items()
        if group.fee_exempt and traffic.spending[name].fees > CARS_LIMIT
    }
    for class_id in paying:
        yield f'Class "{class_id}" is fee_exempt, yet the model file charges it; `payment` must heed group.fee_exempt'
    ceiling = network.fee_ceiling_per_h
    if at_ceiling := sorted(
        lot
        for lot in network.open_to_exempt
        if network.parameters.is_market(network.lots[lot].kind) and traffic.fee_per_h[lot] > ceiling * (1 - 1e-6)
    ):
        yield (
            f'Exempt drivers keep {len(at_ceiling)} of the lots, such as "{at_ceiling[0]}", above the target occupancy '
            f"even at fee_ceiling_per_h = {ceiling:g}; fees there are that ceiling, and not what a market would set"
        )


def _links(network: Network, traffic: Traffic) -> pd.DataFrame:
    table = pd.DataFrame({"link_id": network.streets})
    for name in ("flow", "search_flow", "time_min", "toll"):
        by_link = getattr(traffic, name)
        numbers = np.array([by_link[link] for link in network.streets], dtype=float)
        table[name] = numbers if name == "time_min" else np.where(np.abs(numbers) > _NO_CARS, numbers, 0.0)
    return table


def _lots(network: Network, traffic: Traffic, parked: pd.DataFrame) -> pd.DataFrame:
    cars_in = parked.groupby("lot_id")["parked"].sum()
    rows = []
    for name, lot in network.lots.items():
        cars = cars_in.get(name, 0.0)
        spaces = traffic.spaces.get(name, lot.spaces) + lot.residents
        success = traffic.success.get(name, 0.0)
        candidates = cars / success if success else 0.0
        occupancy = (cars + lot.residents) / spaces if spaces else 0.0
        fee = traffic.fee_per_h.get(name, lot.fee_per_h)
        rows.append((name, candidates, cars, success, fee, lot.kind, spaces, occupancy, lot.residents))
    columns = [
        "lot_id",
        "candidates",
        "parked",
        "success_probability",
        "fee_per_h",
        "kind",
        "spaces",
        "occupancy",
        "resident_spaces",
    ]
    table = pd.DataFrame(rows, columns=columns)
    stays = parked["class_id"].map({group.class_id: group.paid_h for group in network.commodities.values()})
    hours = (parked["parked"] * stays.astype(float)).groupby(parked["lot_id"]).sum()
    table["revenue"] = table["lot_id"].map(hours).astype(float).fillna(0.0) * table["fee_per_h"]
    if traffic.revenue:
        table["revenue"] = table["lot_id"].map(traffic.revenue)
    return table


def _by_commodity(network: Network, traffic: Traffic) -> pd.DataFrame:
    def totals(group: Commodity, spent: Spending) -> dict[str, Any]:
        drive_cost, search_cost, walk_cost = (
            minutes / group.minutes_per_money
            for minutes in (
                spent.drive_min + spent.drive_extra,
                spent.search_weight * spent.search_min + spent.search_extra,
                group.walk_weight * spent.walk_min + spent.walk_extra,
            )
        )
        time_cost = drive_cost + search_cost + walk_cost
        running_cost = network.parameters.cost_per_km * spent.vehicle_km
        return vars(spent) | {
            "class_id": group.class_id,
            "value_of_time_per_h": group.value_of_time_per_h,
            "trips": sum(group.trips.values()),
            "drive_cost": drive_cost,
            "search_cost": search_cost,
            "walk_cost": walk_cost,
            "time_cost": time_cost,
            "generalised_cost": time_cost + spent.fees + spent.tolls + running_cost,
        }

    rows = [totals(group, traffic.spending[name]) for name, group in network.commodities.items()]
    costs = ["drive_cost", "search_cost", "walk_cost", "time_cost", "generalised_cost"]
    columns = ["class_id", "value_of_time_per_h", "trips", *costs, *vars(Spending())]
    return pd.DataFrame(rows, columns=columns)


def _classes(by_commodity: pd.DataFrame) -> pd.DataFrame:
    """Return the table of each class's means per trip."""
    sums = by_commodity.groupby(["class_id", "value_of_time_per_h"], sort=False).sum()
    means = {
        "drive_min": "drive_min",
        "search_min": "search_min",
        "walk_min": "walk_min",
        "vehicle_km": "km_per_trip",
        "drive_cost": "drive_cost_per_trip",
        "search_cost": "search_cost_per_trip",
        "walk_cost": "walk_cost_per_trip",
        "time_cost": "time_cost_per_trip",
        "fees": "fee_per_trip",
        "tolls": "toll_per_trip",
        "generalised_cost": "cost_per_trip",
    }
    return sums[["trips"]].join(sums[list(means)].div(sums["trips"], axis=0).rename(columns=means)).reset_index()


def _metrics(lots: pd.DataFrame, by_commodity: pd.DataFrame) -> dict[str, float]:
    total = by_commodity.drop(columns="class_id").sum()
    trips = total["trips"] or 1.0
    metrics = {
        "time_cost": total["time_cost"],
        "revenue": total["fees"],
        "vehicle_km": total["vehicle_km"],
        "search_km": total["search_km"],
        "toll_revenue": total["tolls"],
        "generalised_cost": total["generalised_cost"],
        "trips": total["trips"],
        "mean_trip_min": (total["drive_min"] + total["search_min"] + total["walk_min"]) / trips,
        "mean_search_min": total["search_min"] / trips,
        "mean_walk_min": total["walk_min"] / trips,
    }
    for kind, group in lots[lots["spaces"] > 0].groupby("kind"):
        cars = group["parked"].sum()
        tries = group["candidates"].sum()
        metrics[f"{kind}_revenue"] = group["revenue"].sum()
        metrics[f"{kind}_occupancy"] = (cars + group["resident_spaces"].sum()) / group["spaces"].sum()
        metrics[f"{kind}_success"] = cars / tries if tries else 1.0
    return metrics
