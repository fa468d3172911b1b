"""The Pyomo components that the network models have in common.

A `Liftable` is a `Complementarity` that applies only while its variable is not fixed.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import complements

from parkopt.modelling import add_param, add_params, add_record_params
from parkopt.support.network.network import Network
from parkopt.support.network.params import network_of_params
from parkopt.support.network.schema import NetworkParameters
from parkopt.support.network.sums import total


def add_inputs(model: pyo.ConcreteModel, network: Network, *own_parameters: str) -> Network:
    """Declare the data as mutable Params, and return the network with those in place of its numbers."""
    parameters = network.parameters
    positive, not_negative = pyo.PositiveReals, pyo.NonNegativeReals
    shared = ("period_h", "demand_scale", "cost_per_km", "target_occupancy", "fee_floor_per_h")
    add_params(model, parameters, *shared, *own_parameters)
    add_record_params(model, network.links, capacity_vph=positive, bpr_b=not_negative, bpr_power=not_negative)
    add_record_params(
        model,
        network.classes,
        value_of_time_per_h=positive,
        walk_weight=not_negative,
        outside_cost=pyo.Reals,
        outside_spread=positive,
    )
    if network.whole is None:  # in a part of the model, trips start where the drivers first have a choice
        groups = network.commodities.items()
        trips = {(c, origin): n / parameters.demand_scale for c, group in groups for origin, n in group.trips.items()}
        add_param(model, "trips", trips, list(trips), within=not_negative, doc="By commodity and origin, unscaled")
    return network_of_params(model, network)


def declare_streets_and_lots(model: pyo.ConcreteModel, network: Network) -> None:
    groups, lots = network.commodities, network.lots
    model.network = network
    model.path_weight = pyo.Suffix()  # hints for the solver; they do not change the answer
    model.commodities = pyo.Set(initialize=list(groups), doc="destination/class")
    model.links = pyo.Set(initialize=list(network.links))
    model.lots = pyo.Set(initialize=network.open_lots)
    model.commodity_lots = pyo.Set(dimen=2, initialize=[(c, lot) for c in groups for lot in groups[c].walk_min])

    model.spaces = pyo.Param(
        model.lots,
        initialize=lambda _, lot: lots[lot].spaces,
        mutable=True,
        within=pyo.NonNegativeReals,
        doc="Beside residents'",
    )
    # An Expression, so that a price can be added after the build: model.toll[link] += price.
    model.toll = pyo.Expression(model.links, rule=lambda _, link: network.links[link].toll)
    model.toll_paid = pyo.Expression(list(network.minutes_per_money), model.links, rule=lambda m, _, link: m.toll[link])

    model.flow = pyo.Var(model.links, within=pyo.NonNegativeReals, doc="All cars, searchers included")
    model.link_time = pyo.Var(model.links)
    model.parking = pyo.Var(model.commodity_lots, within=pyo.NonNegativeReals, doc="Tries the lot and gets a space")
    model.parked = pyo.Var(model.lots, within=pyo.NonNegativeReals)
    model.failure_odds = pyo.Var(
        model.lots, within=pyo.NonNegativeReals, initialize=0, doc="Turned away, per car parked"
    )
    model.fee = pyo.Var(model.lots, initialize=lambda _, lot: lots[lot].fee_per_h, doc="Per hour")
    model.candidates = pyo.Expression(model.lots, rule=lambda m, lot: (1 + m.failure_odds[lot]) * m.parked[lot])


def charges(model: pyo.ConcreteModel, class_id: str, link: str) -> Any:
    """The toll and the running cost of a link, in minutes."""
    network: Network = model.network
    running = network.parameters.cost_per_km * network.links[link].length_km
    return network.minutes_per_money[class_id] * (model.toll_paid[class_id, link] + running)


def add_other_choices(model: pyo.ConcreteModel, network: Network) -> None:
    """The accounts of any alternative that you add, by commodity: `model.other_cost[c] += cars * minutes`."""
    model.other_cost = pyo.Expression(list(network.commodities), initialize=0, doc="In minutes; it counts as driving")
    model.other_km = pyo.Expression(list(network.commodities), initialize=0)


def add_totals(model: pyo.ConcreteModel, on_link: Mapping[str, list[Any]]) -> None:
    """`on_link` holds the flows that use each link."""
    in_lot = defaultdict(list)
    for (_, lot), cars in model.parking.items():
        in_lot[lot].append(cars)

    @model.Liftable(model.links)
    def total_flow(m: Any, link: str) -> Any:
        """A link carries those who pass and those who search."""
        return complements(m.flow[link] == total(on_link.get(link, ())), m.flow[link])

    @model.Liftable(model.lots)
    def total_parked(m: Any, lot: str) -> Any:
        return complements(m.parked[lot] == total(in_lot[lot]), m.parked[lot])

    # What nobody can reach is known to be zero, and a solver that must stay above a bound would strain at it.
    for totals, parts in ((model.flow, on_link), (model.parked, in_lot)):
        for index in totals:
            if not parts.get(index):
                totals[index].fix(0)


def add_markets(model: pyo.ConcreteModel, network: Network, parameters: NetworkParameters) -> None:
    """A full lot is rationed either by turning drivers away or by its fee; the other is fixed.

    Exempt drivers can fill a lot at any fee. There the fee has a ceiling, at which drivers are turned away again.
    """
    for lot in model.lots:
        if network.clears_by_fee(lot):
            model.failure_odds[lot].fix(0)
        elif not parameters.is_market(network.lots[lot].kind):
            model.fee[lot].fix()

    @model.Liftable(model.lots)
    def lot_capacity(m: Any, lot: str) -> Any:
        """Drivers are turned away only from a full lot."""
        return complements(m.spaces[lot] - m.parked[lot] >= 0, m.failure_odds[lot] >= 0)

    @model.Liftable(model.lots)
    def market_clearing(m: Any, lot: str) -> Any:
        """A fee leaves its floor only to hold the lot at the target occupancy."""
        residents, floor = network.lots[lot].residents, parameters.fee_floor_per_h
        allowed = parameters.target_occupancy * (m.spaces[lot] + residents) - residents
        if lot in network.open_to_exempt and not m.fee[lot].fixed:
            return complements(
                allowed - m.candidates[lot], pyo.inequality(floor, m.fee[lot], network.fee_ceiling_per_h)
            )
        return complements(allowed - m.parked[lot] >= 0, m.fee[lot] >= floor)

    # Odds are small numbers beside flows. At equal weight the solver would begin with every lot overrun.
    model.path_weight.set_value(model.lot_capacity, 0.03, expand=False)
