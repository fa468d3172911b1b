"""The solved model as tables, with its checks."""

from collections import defaultdict

import pandas as pd
import pyomo.environ as pyo

from parkopt.results.result import Check, Metric, Readout
from parkopt.solvers.compile.relations import sides
from parkopt.support.lot_search.chain import Chain
from parkopt.support.lot_search.layout import Layout, Move
from parkopt.support.network.costs import (
    COST_LIMIT,
    Stays,
    allow_for_new_choices,
    by_class,
    cost_check,
    forced_costs,
    has_named_costs,
    moved,
    time_check,
)
from parkopt.support.network.paths import ShortestPaths
from parkopt.support.network.readout import CARS_LIMIT, GAP_LIMIT, Traffic, read_traffic, relative_gap

TARGET_TRACKS = {"targets.expected_cost_min": Metric("Expected cost of the trip, by target lot", "min")}
_TARGET_COLUMNS = ["origin", "destination", "class_id", "lot_id", "trips", "expected_cost_min"]
_DIVERSION_COLUMNS = ["class_id", "from_lot", "to_lot", "flow", "cost_min"]


def read(model: pyo.ConcreteModel) -> Readout:
    """Return the metrics, tables and checks of a solved lot search.

    Expected costs are worked out afresh from the solved times and chances, by the paper's matrix inverse.
    """
    layout: Layout = model.layout
    network = layout.network
    parameters = layout.parameters
    traffic = Traffic.of(model)
    times = time_check([("link_time", traffic.time_min)])
    if not times.passed:  # shortest paths would be undefined
        return Readout({}, {}, [times])
    run_cost = by_class(model.run_cost)
    search_cost = by_class(model.search_cost)
    stays = _stays(model)
    move_cost, cruising_excess = _move_costs(model, search_cost)
    chains = {name: Chain(model, name, traffic, move_cost, stays) for name in network.commodities}
    routes = {
        name: ShortestPaths(network, run_cost[fleet.class_id], [fleet.root]) for name, fleet in layout.fleets.items()
    }

    driving = model.driving.extract_values()
    targeting = model.targeting.extract_values()
    spent = cruising_excess + sum(
        cars * run_cost[layout.fleets[name].class_id][link] for (name, link), cars in driving.items()
    )
    least = 0.0
    targets = []
    for (name, origin), lots in layout.targets.items():
        group = network.commodities[name]
        route = routes[layout.fleet_of[origin, group.class_id]]
        options = [] if group.end is None else [route.cost(origin, group.end)]
        for lot in lots:
            on_arrival = (
                sum(run_cost[group.class_id][link] for link in layout.own_link(lot)) + chains[name].expected[lot]
            )
            spent += targeting[name, origin, lot] * on_arrival
            options.append(route.cost(origin, network.lots[lot].entrance) + on_arrival)
            targets.append((origin, group.destination, group.class_id, lot, targeting[name, origin, lot], options[-1]))
        least += group.trips[origin] * min(options)

    _add_spending(model, traffic, run_cost, search_cost)
    traffic.book_stays(network, stays)
    gap_limit = GAP_LIMIT
    cars_limit = CARS_LIMIT
    if parameters.method == "successive_averages":
        gap_limit = 2 * parameters.averaging_gap  # the method stops on its own estimate of the gap
        cars_limit = parameters.averaging_gap * sum(sum(group.trips.values()) for group in network.commodities.values())
    readout = read_traffic(network, traffic, relative_gap(spent, least), gap_limit, cars_limit)
    if chains:
        worst = max(chains, key=lambda name: chains[name].misplaced)
        readout.checks.append(Check("cars off the chain", chains[worst].misplaced, cars_limit, worst, stock_only=True))
    if parameters.diversion_paths == "equilibrium":
        where = "diversions that have a better route beyond reroute_detour"
        readout.checks.append(
            Check("gap of re-routing", cruising_excess / max(spent, 1.0), GAP_LIMIT, where, stock_only=True)
        )
    readout.checks += [_cost_check(model, readout.metrics["generalised_cost"], max(gap_limit, COST_LIMIT)), times]
    allow_for_new_choices(readout, model.component("demand"), [model.targeting])
    diversions = [
        (*move, cars.value, model.diversion_cost[move].value)
        for move, cars in model.diverting.items()
        if cars.value > 1e-6
    ]
    readout.tables["targets"] = pd.DataFrame(targets, columns=_TARGET_COLUMNS)
    readout.tables["diversions"] = pd.DataFrame(diversions, columns=_DIVERSION_COLUMNS)
    return readout


def _stays(model: pyo.ConcreteModel) -> Stays:
    """Return the costs of stays. Without named costs, each is the expected cost at a lot that turns nobody away."""
    stays = Stays.of(model)
    if not has_named_costs(model):
        expected = {stay: sides(condition)[0].args[1] for stay, condition in model.search_and_park.items()}
        with moved(model.failure_odds, {lot: -odds.value for lot, odds in model.failure_odds.items()}):
            stays.cost |= {stay: pyo.value(cost) for stay, cost in expected.items()}
            stays.take_payments_from(model, expected)
    return stays


def _retry_cost(model: pyo.ConcreteModel, class_id: str) -> float:
    if has_named_costs(model):
        return pyo.value(model.retry_cost[class_id])
    return model.layout.search_weight[class_id] * model.layout.parameters.retry_min


def _cost_check(model: pyo.ConcreteModel, reported: float, limit: float) -> Check:
    layout: Layout = model.layout
    groups = layout.network.commodities
    to_go = 0.0
    for name, origin in layout.targets:
        group = groups[name]
        if group.end is None:
            cost = model.trip_cost[name, origin]
        else:
            cost = model.cost_from_origin[layout.fleet_of[origin, group.class_id], group.end]
        to_go += group.trips[origin] * cost.value / group.minutes_per_money
    choices = (
        (model.driving, "route_choice", layout.fleets),
        (model.targeting, "target_choice", groups),
        (model.cruising, "cruise_route_choice", layout.cruises),
    )
    forced = (
        cost
        for flows, name, owners in choices
        for cost in forced_costs(
            flows, model.component(name), {key: layout.minutes_per_money[each.class_id] for key, each in owners.items()}
        )
    )
    return cost_check(reported, to_go, forced, limit)


def _move_costs(model: pyo.ConcreteModel, search_cost: dict[str, dict[str, float]]) -> tuple[dict[Move, float], float]:
    """Return each diversion's cost, and what re-routed ones spend above the cheapest routes of the whole network."""
    layout: Layout = model.layout
    routes = {
        name: ShortestPaths(layout.network, search_cost[cruise.class_id], [cruise.root], backwards=True)
        for name, cruise in layout.cruises.items()
    }
    excess = sum(
        cars.value * search_cost[layout.cruises[name].class_id][link] for (name, link), cars in model.cruising.items()
    )
    costs = {}
    for (class_id, lot, to), cars in model.diverting.items():
        cost = sum(search_cost[class_id][link] for link in layout.fixed_links(lot, to))
        cost += _retry_cost(model, class_id) if layout.is_wait(lot, to) else 0.0
        if leg := layout.cruise_leg(class_id, lot, to):
            cruise, start = leg
            routed = routes[cruise].cost(layout.cruises[cruise].root, start)
            cost += routed
            excess -= cars.value * routed
        costs[class_id, lot, to] = cost
    return costs, excess


def _add_spending(
    model: pyo.ConcreteModel,
    traffic: Traffic,
    run_cost: dict[str, dict[str, float]],
    search_cost: dict[str, dict[str, float]],
) -> None:
    """Book all driving and searching. Routes are shared by a class, so they go to the first of its commodities."""
    layout: Layout = model.layout
    network = layout.network
    account: dict[str, str] = {}
    for name, group in network.commodities.items():
        traffic.spending[name].search_weight = layout.search_weight[group.class_id]
        account.setdefault(group.class_id, name)

    on_link: dict[tuple[str, str, bool], float] = defaultdict(float)  # by class, link and whether searching
    for (name, link), cars in model.driving.extract_values().items():
        on_link[layout.fleets[name].class_id, link, False] += cars
    for (name, _, lot), cars in model.targeting.extract_values().items():
        for link in layout.own_link(lot):
            on_link[network.commodities[name].class_id, link, False] += cars
    for (name, link), cars in model.cruising.extract_values().items():
        on_link[layout.cruises[name].class_id, link, True] += cars
    for (class_id, lot, to), cars in model.diverting.extract_values().items():
        if layout.is_wait(lot, to):
            spent = traffic.spending[account[class_id]]
            minutes = layout.parameters.retry_min
            spent.search_min += cars * minutes
            spent.search_extra += cars * (_retry_cost(model, class_id) - spent.search_weight * minutes)
        for link in layout.fixed_links(lot, to):
            on_link[class_id, link, True] += cars
    for (class_id, link, searching), cars in on_link.items():
        cost = (search_cost if searching else run_cost)[class_id][link]
        traffic.book_cost(network, account[class_id], link, cars, cost, searching=searching)
