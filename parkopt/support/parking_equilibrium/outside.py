"""Elastic demand: what is left of the trips when drivers may stay away, and what that is worth to them."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from parkopt.cases.case import Case
from parkopt.errors import InputError
from parkopt.results.result import Check, Metric, Readout
from parkopt.support.network import feasibility
from parkopt.support.network.network import Network

OUTSIDE_METRICS = {
    "trips_lost": Metric("Trips lost", "cars", None, True, "They take the outside option instead"),
    "consumer_surplus": Metric(
        "Consumer surplus",
        "{currency}",
        "higher",
        meaning="Over the outside option, less the cost of those without one",
        arbitrary_zero=True,
    ),
    "welfare": Metric("Welfare", "{currency}", "higher", True, "Consumer surplus, fees and tolls", arbitrary_zero=True),
}
_SHARE_LIMIT = 1e-4  # on the error in the share that stays away


def check(case: Case, parameters: Any) -> list[str]:
    """Check that the trips without an outside option can all find a space, and return the network's warnings."""
    if parameters.system_optimum and case.tables["classes"]["outside_cost"].notna().any():
        raise InputError("system_optimum: it takes demand as fixed, so leave outside_cost in classes.csv blank")
    return feasibility.check(case, parameters, elastic=True)


def as_travelled(model: pyo.ConcreteModel) -> Network:
    """Return the network with only the trips that are made."""
    network = copy(model.network.whole or model.network)
    network.commodities = {name: replace(group, trips=dict(group.trips)) for name, group in network.commodities.items()}
    for (name, origin), lost in model.staying_away.items():
        network.commodities[name].trips[origin] -= lost.value
    return network


def add_surplus(readout: Readout, model: pyo.ConcreteModel, least_min: dict[str, dict[str, float]]) -> None:
    """Add the trips lost, consumer surplus and welfare to a readout.

    `least_min` holds the least expected costs, by commodity and origin, found apart from the solver.
    """
    rows = []
    surplus = 0.0
    error = 0.0
    for name, group in (model.network.whole or model.network).commodities.items():
        for origin, trips in group.trips.items():
            cost = least_min[name][origin] / group.minutes_per_money
            if group.outside_cost is None:
                surplus -= trips * cost
                continue
            advantage = (group.outside_cost - cost) / group.outside_spread
            lost = model.staying_away[name, origin].value
            gain = trips * group.outside_spread * np.logaddexp(0, advantage)
            surplus += gain
            expected_lost = trips * np.exp(-np.logaddexp(0, advantage))
            error = max(error, abs(lost - expected_lost) / max(trips, 1.0))
            rows.append((origin, group.destination, group.class_id, trips, lost, cost, gain))
    columns = [
        "origin",
        "destination",
        "class_id",
        "potential_trips",
        "trips_lost",
        "cost_per_trip",
        "consumer_surplus",
    ]
    readout.tables["outside"] = table = pd.DataFrame(rows, columns=columns)
    paid = readout.metrics["revenue"] + readout.metrics["toll_revenue"]
    readout.metrics |= {"trips_lost": table["trips_lost"].sum(), "consumer_surplus": surplus, "welfare": surplus + paid}
    readout.checks.append(Check("error in the share that stays away", error, _SHARE_LIMIT, stock_only=True))
