"""A start point that routes every trip and leaves every driver's condition strictly satisfied."""

import numpy as np
import pyomo.environ as pyo

from parkopt.network.choices import Choices
from parkopt.network.network import Commodity, Network

_LINK_TIME_MARGIN = 5.0  # in mean free-flow times


def start(model: pyo.ConcreteModel) -> None:
    """Drivers choose at random, leaning towards what is cheap on empty streets.

    Costs to go start at zero and link times high, so that no detour is negative. Newton steps keep that
    so, and the solver needs it: a negative detour gives the odds of failing the wrong sign in a lot's cost.
    """
    network: Network = model.network
    usual_min = float(np.mean([link.free_flow_min for link in network.links.values()])) or 1.0
    flow, parked = dict.fromkeys(model.links, 0.0), dict.fromkeys(model.lots, 0.0)
    for name, commodity in network.commodities.items():
        choices = _at_free_flow(network, commodity)
        regret = np.maximum(choices.regret(choices.least_costs()), 0.0)
        cars = iter(choices.loading((1 + regret / usual_min) ** -2).tolist())
        for link, count in zip(commodity.links, cars, strict=False):
            _begin(model.driving[name, link], count)
            flow[link] += count
        for lot, count in zip(commodity.walk_min, cars, strict=False):
            _begin(model.parking[name, lot], count)
            parked[lot] += count
            if (street := network.lots[lot].link) is not None:
                flow[street] += count
    for link, count in flow.items():
        _begin(model.flow[link], count)
        _begin(model.link_time[link], network.links[link].free_flow_min + _LINK_TIME_MARGIN * usual_min)
    for lot, count in parked.items():
        _begin(model.parked[lot], count)
        _begin(model.failure_odds[lot], 0.0)
        _begin(model.fee[lot], 0.0)
    for variable in model.cost_to_go.values():
        _begin(variable, 0.0)
    for variable in model.garage_search_time.values():
        _begin(variable, usual_min)


def _begin(variable: pyo.Var, number: float) -> None:
    if not variable.fixed:
        variable.set_value(number, skip_validation=True)


def _at_free_flow(network: Network, commodity: Commodity) -> Choices:
    link_cost = np.array([network.links[link].free_flow_min for link in commodity.links])
    try_cost = commodity.walk_weight * np.array(list(commodity.walk_min.values()))
    return Choices.of(network, commodity, link_cost, try_cost, np.ones(len(try_cost)))
