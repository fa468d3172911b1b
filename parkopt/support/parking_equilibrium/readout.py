"""The solved model as tables, with its checks."""

import pyomo.environ as pyo

from parkopt.results.result import Readout
from parkopt.support.network.network import Network
from parkopt.support.network.readout import CARS_LIMIT, Traffic, read_traffic
from parkopt.support.parking_equilibrium.gaps import equilibrium_gap, optimum_gap
from parkopt.support.parking_equilibrium.outside import add_surplus, as_travelled


def read(model: pyo.ConcreteModel) -> Readout:
    network, traffic = as_travelled(model), _traffic(model)
    if model.network.parameters.system_optimum:
        return read_traffic(network, traffic, optimum_gap(model, traffic))
    gap, least_min = equilibrium_gap(model, network, traffic)
    readout = read_traffic(network, traffic, gap)
    if len(model.staying_away):
        add_surplus(readout, model, least_min)
    readout.notes += _dead_end_notes(network, traffic)
    return readout


def _traffic(model: pyo.ConcreteModel) -> Traffic:
    network, slowdown = model.network, model.network.parameters.search_slowdown
    traffic = Traffic.of(model)
    for (commodity, link), cars in model.driving.extract_values().items():
        traffic.book(traffic.spending[commodity], link, network.links[link].length_km, cars, searching=False)
    for (commodity, lot), cars in traffic.parked.items():
        group, spent, tries = (
            network.commodities[commodity],
            traffic.spending[commodity],
            cars / traffic.success[lot],
        )
        spent.walk_min += cars * group.walk_min[lot]
        spent.fees += cars * group.stay_h * traffic.fee_per_h[lot]
        if (link := network.lots[lot].link) is None:
            spent.search_min += tries * model.garage_search_time[lot].value
        else:
            traffic.book(spent, link, network.links[link].length_km, tries, searching=True, slowdown=slowdown)
    return traffic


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
