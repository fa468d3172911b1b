"""The solved model as tables, with its checks."""

from dataclasses import replace

import pyomo.environ as pyo

from parkopt.results.result import Check, Readout
from parkopt.support.network.costs import Stay, allow_for_new_choices, cost_check, forced_costs, time_check
from parkopt.support.network.network import Network
from parkopt.support.network.readout import CARS_LIMIT, Traffic, read_traffic
from parkopt.support.parking_equilibrium.costs import Costs, settled_passages
from parkopt.support.parking_equilibrium.gaps import equilibrium_gap, optimum_gap
from parkopt.support.parking_equilibrium.outside import add_surplus, as_travelled


def read(model: pyo.ConcreteModel) -> Readout:
    """Return the metrics, tables and checks of a solved parking equilibrium."""
    network = as_travelled(model)
    costs = Costs.of(model)
    traffic, attempt_min = _traffic(model, costs)
    times = time_check([("link_time", traffic.time_min), ("attempt_cost", attempt_min)])
    if not times.passed:  # shortest paths would be undefined
        return Readout({}, {}, [times])
    if model.network.parameters.system_optimum:
        readout = read_traffic(network, traffic, optimum_gap(model, traffic))
    else:
        gap, least_min = equilibrium_gap(model, network, traffic, costs)
        readout = read_traffic(network, traffic, gap)
        if len(model.staying_away):
            add_surplus(readout, model, least_min)
        readout.notes += _dead_end_notes(network, traffic)
        readout.checks.append(_cost_check(model, costs, readout.metrics["generalised_cost"]))
        known = (model.driving, model.parking, model.staying_away, model.failure_odds, model.cost_to_go)
        allow_for_new_choices(readout, model.component("node_balance"), known)
        if model.network.whole:  # column generation has made sure of the equations that these checks assume
            readout.checks[:] = [replace(check, stock_only=False) for check in readout.checks]
    readout.checks.append(times)
    return readout


def _traffic(model: pyo.ConcreteModel, costs: Costs) -> tuple[Traffic, dict[Stay, float]]:
    """Return the traffic with all spending booked, and the minutes of each attempt."""
    network = model.network
    traffic = Traffic.of(model)
    attempt_min = {}
    for (commodity, link), cars in model.driving.extract_values().items():
        if cars:
            traffic.book_cost(network, commodity, link, cars, costs.link[commodity][link], searching=False)
    for passage in settled_passages(model, costs):
        traffic.book_cost(network, *passage, searching=False)
    traffic.book_stays(network, costs.stays)
    for (commodity, lot), cars in traffic.parked.items():
        tries = cars / traffic.success[lot]
        minutes = costs.attempt[commodity, lot]
        if (link := network.lots[lot].link) is None:
            traffic.spending[commodity].search_min += tries * minutes
        else:
            minutes = traffic.book_cost(network, commodity, link, tries, minutes, searching=True)
        attempt_min[commodity, lot] = minutes
    for spent in traffic.spending.values():  # searchers drive slowly, so all that an attempt costs is time on the clock
        spent.search_min = spent.search_min + spent.search_extra
        spent.search_extra = 0.0
    return traffic, attempt_min


def _cost_check(model: pyo.ConcreteModel, costs: Costs, reported: float) -> Check:
    groups = model.network.commodities
    rates = {name: group.minutes_per_money for name, group in groups.items()}
    to_go = sum(
        trips * model.cost_to_go[name, origin].value / rates[name]
        for name, group in groups.items()
        for origin, trips in group.trips.items()
    )
    to_go -= sum(
        lost.value * model.cost_to_go[place].value / rates[place[0]] for place, lost in model.staying_away.items()
    )
    to_go += sum(cars * cost / rates[name] for name, _, cars, cost in settled_passages(model, costs))
    choices = ((model.driving, "route_choice"), (model.parking, "lot_choice"))
    forced = (cost for flows, name in choices for cost in forced_costs(flows, model.component(name), rates))
    return cost_check(reported, to_go, forced)


def _dead_end_notes(network: Network, traffic: Traffic) -> list[str]:
    dead_ends = {
        lot: None
        for (commodity, lot), cars in traffic.parked.items()
        if (link := network.lots[lot].link) is not None
        and network.commodities[commodity].after_failing[lot] != network.links[link].head
        and cars * (1 - traffic.success[lot]) > CARS_LIMIT
    }
    return [
        f'Lot "{lot}" turns drivers away, and no other lot can be reached from the end of its street; '
        "they are taken to search the same street again"
        for lot in dead_ends
    ]
