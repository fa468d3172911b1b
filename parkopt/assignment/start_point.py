"""A start point that routes every trip and leaves every driver's condition strictly satisfied."""

from itertools import repeat

import numpy as np
import pyomo.environ as pyo

from parkopt.solvers.compile.problems import begin_at
from parkopt.support.network.choices import Choices
from parkopt.support.network.network import Commodity, Network

_LINK_TIME_MARGIN = 5.0  # in mean free-flow times


def start(model: pyo.ConcreteModel, *, spread: bool = True) -> None:
    """Set the start point: drivers choose at random, favouring what is cheap on empty streets.

    Costs to go start at zero and link times high, so that no detour is negative. Newton steps keep that
    so, and the solver needs it: a negative detour gives the odds of failing the wrong sign in a lot's cost.
    Without `spread` the trips are left for pruning to route.
    """
    network: Network = model.network
    usual_min = network.usual_link_min
    flow = dict.fromkeys(model.links, 0.0)
    parked = dict.fromkeys(model.lots, 0.0)
    for name, commodity in network.commodities.items():
        cars = iter(_at_free_flow(network, commodity).spread(usual_min).tolist()) if spread else repeat(0.0)
        for link, count in zip(commodity.links, cars, strict=False):
            begin_at(model.driving[name, link], count)
            flow[link] += count
        for lot, count in zip(commodity.walk_min, cars, strict=False):
            begin_at(model.parking[name, lot], count)
            parked[lot] += count
            if (street := network.lots[lot].link) is not None:
                flow[street] += count
    for link, count in flow.items():
        begin_at(model.flow[link], count)
        begin_at(model.link_time[link], network.links[link].free_flow_min + _LINK_TIME_MARGIN * usual_min)
    for lot, count in parked.items():
        begin_at(model.parked[lot], count)
        begin_at(model.failure_odds[lot], 0.0)
        begin_at(model.fee[lot], 0.0)
    for (name, origin), variable in model.staying_away.items():
        begin_at(variable, network.commodities[name].trips[origin] / 2)
    for variable in model.cost_to_go.values():
        begin_at(variable, 0.0)
    for variable in model.garage_search_time.values():
        begin_at(variable, usual_min)


def _at_free_flow(network: Network, commodity: Commodity) -> Choices:
    link_cost = np.array([network.links[link].free_flow_min for link in commodity.links])
    try_cost = commodity.walk_weight * np.array(list(commodity.walk_min.values()))
    return Choices.of(network, commodity, link_cost, try_cost, np.ones(len(try_cost)))
