"""Relative gaps from shortest paths: what drivers spend, against the least that they could."""

from collections.abc import Iterator, Mapping

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.calculus.derivatives import differentiate
from scipy import sparse

from parkopt.assignment.choice_set import ChoiceSet
from parkopt.assignment.costs import GeneralisedCosts
from parkopt.solvers.compile.relations import sides
from parkopt.support.network.choices import Choices
from parkopt.support.network.network import Network
from parkopt.support.network.paths import ShortestPaths
from parkopt.support.network.readout import Traffic, relative_gap
from parkopt.support.parking_equilibrium.costs import Costs, settled_passages


def equilibrium_gap(
    model: pyo.ConcreteModel, network: Network, traffic: Traffic, costs: Costs | None = None
) -> tuple[float, dict[str, dict[str, float]]]:
    """Return the relative gap, and the minutes of the best strategies by commodity and origin.

    No driver's best strategy, at the solved times, fees and chances, should beat what they do. `network` holds the
    trips that are made.
    """
    costs = costs or Costs.of(model)
    least_min = {}
    least = 0.0
    for name, choices in _choices(model, network, traffic, costs):
        minutes = choices.least_costs()
        group = network.commodities[name]
        least += choices.trips @ minutes
        by_node = dict(zip(group.nodes, minutes.tolist(), strict=True))
        least_min[name] = {origin: by_node[origin] for origin in group.trips}
    spent = sum(cars.value * costs.link[name][link] for (name, link), cars in model.driving.items())
    spent += sum(
        cars * (costs.attempt[name, lot] / traffic.success[lot] + costs.stays.cost[name, lot])
        for (name, lot), cars in traffic.parked.items()
    )
    spent += sum(cars * cost for *_, cars, cost in settled_passages(model, costs))
    spent += sum(pyo.value(each) for each in getattr(model, "other_cost", {}).values())
    return relative_gap(spent, least), least_min


def _choices(
    model: pyo.ConcreteModel, network: Network, traffic: Traffic, costs: Costs
) -> Iterator[tuple[str, Choices]]:
    """Yield all the choices that each commodity has, whether the model was built with them or not."""
    prices = model.network.whole and GeneralisedCosts.of(model)
    for name, group in network.commodities.items():
        if prices:
            yield name, ChoiceSet(network, group).at(prices)
            continue
        link_cost = [costs.link[name][link] for link in group.links]
        try_cost = [
            costs.attempt[name, lot] + traffic.success[lot] * costs.stays.cost[name, lot] for lot in group.walk_min
        ]
        success = np.array([traffic.success[lot] for lot in group.walk_min])
        yield name, Choices.of(network, group, np.array(link_cost), np.array(try_cost), success)


def optimum_gap(model: pyo.ConcreteModel, traffic: Traffic) -> float:
    """Return the relative gap at marginal social costs, with the lots' capacities shared out by a transport LP.

    Zero means that no small change lowers the time cost. It is no bound on the global optimum.
    """
    network: Network = model.network
    slowdown = model.network.parameters.search_slowdown
    on_link = dict.fromkeys(network.links, 0.0)
    in_garage = dict.fromkeys(model.garages, 0.0)
    for (name, link), cars in model.driving.extract_values().items():
        on_link[link] += cars / network.commodities[name].minutes_per_money
    for (name, lot), cars in traffic.parked.items():
        value = cars / network.commodities[name].minutes_per_money
        if (link := network.lots[lot].link) is None:
            in_garage[lot] += value
        else:
            on_link[link] += slowdown * value
    link_externality = {
        link: value * _slope(model.link_performance[link], model.flow[link]) for link, value in on_link.items()
    }
    garage_externality = {
        lot: value * _slope(model.garage_performance[lot], model.parked[lot]) for lot, value in in_garage.items()
    }

    spent = least = 0.0
    demands: list[tuple[float, Mapping[str, float]]] = []
    for name, group in network.commodities.items():
        money_per_min = 1 / group.minutes_per_money
        link_cost = {link: money_per_min * traffic.time_min[link] + link_externality[link] for link in group.links}
        lot_cost = {}
        for lot, walk_min in group.walk_min.items():
            if (link := network.lots[lot].link) is None:
                attempt = money_per_min * model.garage_search_time[lot].value + garage_externality[lot]
            else:
                attempt = money_per_min * slowdown * traffic.time_min[link] + link_externality[link]
            lot_cost[lot] = attempt + money_per_min * group.walk_weight * walk_min
        spent += sum(model.driving[name, link].value * cost for link, cost in link_cost.items())
        spent += sum(traffic.parked[name, lot] * cost for lot, cost in lot_cost.items())
        paths = ShortestPaths(network, link_cost, group.trips)
        for origin, trips in group.trips.items():
            if group.end is not None:
                least += trips * paths.cost(origin, group.end)
                continue
            costs = {lot: paths.cost(origin, network.lots[lot].entrance) + cost for lot, cost in lot_cost.items()}
            demands.append((trips, {lot: cost for lot, cost in costs.items() if np.isfinite(cost)}))
    return relative_gap(spent, least + _least_transport_cost(demands, traffic.spaces))


def _slope(definition: pyo.Block, variable: pyo.Var) -> float:
    """Return the derivative of the formula in `complements(time == formula, time)`, so that it follows an edit."""
    if variable.fixed or variable.value <= 0:
        return 0.0
    return float(differentiate(sides(definition)[0].args[1] + 0 * variable, wrt=variable))


def _least_transport_cost(demands: list[tuple[float, Mapping[str, float]]], spaces: Mapping[str, float]) -> float:
    if not demands:
        return 0.0
    lot_row = {lot: row for row, lot in enumerate(spaces)}
    arcs = [(group, lot_row[lot], cost) for group, (_, costs) in enumerate(demands) for lot, cost in costs.items()]
    groups, lots, costs = zip(*arcs, strict=True)
    ones = np.ones(len(arcs))
    columns = np.arange(len(arcs))
    from scipy.optimize import linprog

    answer = linprog(
        costs,
        A_ub=sparse.csr_array((ones, (lots, columns)), (len(spaces), len(arcs))),
        b_ub=list(spaces.values()),
        A_eq=sparse.csr_array((ones, (groups, columns))),
        b_eq=[trips for trips, _ in demands],
    )
    return answer.fun if answer.success else np.nan
