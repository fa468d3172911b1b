"""The solved model as tables, with its checks."""

import pyomo.environ as pyo

from parkopt.equilibrium.gaps import equilibrium_gap, optimum_gap
from parkopt.network.network import Network
from parkopt.network.readout import Spending, Traffic, read_traffic
from parkopt.results.result import Check, Readout

GAP_LIMIT = 1e-6
_CARS_LIMIT = 1e-3


def read(model: pyo.ConcreteModel) -> Readout:
    network: Network = model.network
    traffic = _traffic(model)
    readout = read_traffic(network, traffic)
    is_optimum = model.network.parameters.system_optimum
    gap = optimum_gap(model, traffic) if is_optimum else equilibrium_gap(model, traffic)
    readout.metrics = {"relative_gap": gap, **readout.metrics}
    readout.checks.append(Check("relative gap", gap, GAP_LIMIT, stock_only=True))
    if len(lots := readout.tables["parking"]):
        excess = lots["parked"] - lots["spaces"]
        where = f"lot {lots['lot_id'][excess.idxmax()]}"
        readout.checks.append(
            Check("cars beyond spaces", max(float(excess.max()), 0.0), _CARS_LIMIT, where, stock_only=True)
        )
    readout.notes += _dead_end_notes(network, traffic)
    return readout


def _traffic(model: pyo.ConcreteModel) -> Traffic:
    network, slowdown = model.network, model.network.parameters.search_slowdown
    traffic = Traffic(
        flow=model.flow.extract_values(),
        time_min=model.link_time.extract_values(),
        toll={link: pyo.value(toll) for link, toll in model.toll.items()},
        spaces={lot: pyo.value(spaces) for lot, spaces in model.spaces.items()},
        success={lot: 1 / (1 + odds.value) for lot, odds in model.failure_odds.items()},
        fee_per_h={lot: pyo.value(fee) for lot, fee in model.fee.items()},
        parked=model.parking.extract_values(),
        spending={name: Spending() for name in network.commodities},
    )
    for (commodity, link), cars in model.driving.extract_values().items():
        spent = traffic.spending[commodity]
        spent.drive_min += cars * traffic.time_min[link]
        spent.vehicle_km += cars * network.links[link].length_km
        spent.tolls += cars * traffic.toll[link]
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
            continue
        traffic.search_flow[link] += tries
        spent.search_min += tries * slowdown * traffic.time_min[link]
        spent.search_km += tries * network.links[link].length_km
        spent.vehicle_km += tries * network.links[link].length_km
        spent.tolls += tries * traffic.toll[link]
    return traffic


def _dead_end_notes(network: Network, traffic: Traffic) -> list[str]:
    dead_ends = {
        lot: None
        for (commodity, lot), cars in traffic.parked.items()
        if (link := network.lots[lot].link) is not None
        and network.commodities[commodity].after_failing[lot] != network.links[link].head
        and cars * (1 - traffic.success[lot]) > _CARS_LIMIT
    }
    return [
        f'Lot "{lot}" turns drivers away, and no other lot can be reached from the end of its street; '
        "they are taken to search the same street again"
        for lot in dead_ends
    ]
