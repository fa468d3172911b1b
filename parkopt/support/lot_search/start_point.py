"""A start point that routes every trip and leaves every driver's condition strictly satisfied."""

from collections import defaultdict

import numpy as np
import pyomo.environ as pyo

from parkopt.solvers.compile.problems import begin_at
from parkopt.support.lot_search.layout import Fleet, Layout
from parkopt.support.network.choices import Choices

_LINK_TIME_MARGIN = 5.0  # in mean free-flow times, so that the first Newton steps leave every time positive
_BALANCING_ROUNDS = 20
_WIDE_SPREAD_MIN = 300.0  # the logit spread at the start
_FROM_ZERO = (
    *("flow", "parking", "parked", "failure_odds", "fee", "turned_away", "diverting"),
    *("cost_from_origin", "trip_cost", "cruise_cost"),
)


def start(model: pyo.ConcreteModel) -> None:
    """Set the start point: trips spread over the lots so as to fill them evenly, and nobody is turned away yet."""
    layout: Layout = model.layout
    network = layout.network
    for variable in model.component_objects(pyo.Var):
        if variable.local_name in _FROM_ZERO:
            for member in variable.values():
                begin_at(member, 0.0)
    for variable in model.cruising.values():
        begin_at(variable, 1e-9)  # off its bound, so that the solver keeps its condition satisfied
    for link, minutes in network.free_flow_min.items():
        begin_at(model.link_time[link], minutes + _LINK_TIME_MARGIN * network.usual_link_min)

    stopping: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for (name, origin, lot), cars in _even_targets(layout).items():
        begin_at(model.targeting[name, origin, lot], cars)
        stopping[layout.fleet_of[origin, network.commodities[name].class_id]][network.lots[lot].entrance] += cars
        for total in (
            model.parking[name, lot],
            model.parked[lot],
            *(model.flow[link] for link in layout.own_link(lot)),
        ):
            begin_at(total, total.value + cars)
    for group in network.commodities.values():
        if group.end is not None:
            for origin, trips in group.trips.items():
                stopping[layout.fleet_of[origin, group.class_id]][group.end] += trips
    for name, fleet in layout.fleets.items():
        for link, cars in zip(fleet.links, _spread(layout, fleet, stopping[name]), strict=False):
            begin_at(model.driving[name, link], cars)
            begin_at(model.flow[link], model.flow[link].value + cars)
    _start_costs(model, layout)


def _even_targets(layout: Layout) -> dict[tuple[str, str, str], float]:
    network = layout.network
    keys = [(*journey, lot) for journey, lots in layout.targets.items() for lot in lots]
    if not keys:
        return {}
    journey = np.repeat(np.arange(len(layout.targets)), [len(lots) for lots in layout.targets.values()])
    trips = np.array([network.commodities[name].trips[origin] for name, origin in layout.targets])
    number = {lot: position for position, lot in enumerate(network.lots)}
    lot = np.array([number[key[2]] for key in keys])
    spaces = np.array([each.spaces for each in network.lots.values()])
    cars = spaces[lot].astype(float)
    for _ in range(_BALANCING_ROUNDS):
        cars /= np.sqrt(np.maximum(np.bincount(lot, cars)[lot] / spaces[lot], 0.8))
        cars *= trips[journey] / np.bincount(journey, cars)[journey]
    return dict(zip(keys, cars.tolist(), strict=True))


def _spread(layout: Layout, fleet: Fleet, stopping: dict[str, float]) -> list[float]:
    """Return link flows from a random walk backwards, from where the cars stop to their origin."""
    network = layout.network
    number = {node: position for position, node in enumerate(fleet.nodes)}
    ends = [(number[network.links[link].head], number[network.links[link].tail]) for link in fleet.links]
    tail, head = np.array([*ends, (number[fleet.root],) * 2]).T
    cost = np.array([*(network.free_flow_min[link] for link in fleet.links), 0.0])
    trips = np.array([stopping.get(node, 0.0) for node in fleet.nodes])
    choices = Choices(len(number), tail, head, cost, np.append(np.ones(len(ends)), 0.0), trips)
    return choices.spread(network.usual_link_min).tolist()


def _start_costs(model: pyo.ConcreteModel, layout: Layout) -> None:
    network = layout.network
    parameters = layout.parameters
    expected = {}
    spread = 1 / parameters.logit_per_min
    if (variable := model.component("logit_spread")) is not None:
        begin_at(variable, _WIDE_SPREAD_MIN)
        spread = pyo.value(getattr(model, "spread", variable))
    for name, lot in model.commodity_lots:
        group = network.commodities[name]
        fee = group.minutes_per_money * group.paid_h * model.fee[lot].value
        expected[name, lot] = group.walk_weight * group.walk_min[lot] + fee + network.usual_link_min
        begin_at(model.expected_cost[name, lot], expected[name, lot])
    time = model.link_time.extract_values()
    minutes = {
        pair: parameters.retry_min * layout.is_wait(*pair) + sum(time[link] for link in layout.fixed_links(*pair))
        for pair in {move[1:] for move in layout.moves}
    }
    for (class_id, lot, to), variable in model.diversion_cost.items():
        begin_at(variable, layout.search_weight[class_id] * minutes[lot, to])
    for (name, lot), next_lots in layout.next_lots.items():
        weight = layout.search_weight[network.commodities[name].class_id]
        costs = np.array([weight * minutes[lot, to] + expected[name, to] for to in next_lots])
        odds = np.exp((costs.min() - costs) / spread)
        begin_at(model.logsum[name, lot], float(costs.min() - np.log(odds.sum()) * spread))
        begin_at(model.cost_if_full[name, lot], float(odds @ costs / odds.sum()))
