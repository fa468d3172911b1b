"""Traffic equilibrium with paid-parking search (van Nieuwkoop, Axhausen and Rutherford 2016).

At each junction a driver drives on, searches the next street's curb or tries a garage, whichever has the
least expected cost. Costs are in minutes, flows in cars a period, and equation numbers are the paper's.

The paper's variables are the chance of failing and the flow that searches. Here they are the odds of
failing and the flow that parks, so that capacity is linear: (1 + odds) cars try for each one that parks.
"""

from collections import defaultdict
from typing import Any, Literal

import pyomo.environ as pyo
from pydantic import Field
from pyomo.mpec import complements

from parkopt.cases.case import Case
from parkopt.equilibrium import readout, start_point
from parkopt.network import loops
from parkopt.network.feasibility import require_enough_parking
from parkopt.network.network import Network
from parkopt.network.readout import NETWORK_METRICS
from parkopt.network.schema import NETWORK_TABLES, NetworkParameters

TABLES = NETWORK_TABLES
METRICS = NETWORK_METRICS
Pricing = Literal["fixed", "market"]


class Parameters(NetworkParameters):
    curb_pricing: Pricing = Field("fixed", description="Posted fees on the curb, or fees that clear each lot")
    garage_pricing: Pricing = Field("fixed", description="The same for garages")
    target_occupancy: float = Field(1.0, gt=0, le=1, description="Share of a lot's spaces that a market fee fills")
    fee_floor_per_h: float = Field(0.0, ge=0, description="Least market fee")
    system_optimum: bool = Field(False, description="Direct all drivers so as to minimise the time cost; no fees")
    search_slowdown: float = Field(1.75, ge=1, description="Time on a link when searching, over time when driving")
    garage_search_min: float = Field(0.6, ge=0, description="Time to search an empty garage")
    garage_search_power: float = Field(2.0, ge=0, description="Power of candidates over spaces in that time")
    homogeneous: bool = Field(False, description="Give all classes one value of time")
    uniform_value_of_time_per_h: float | None = Field(
        None, gt=0, description="That value; by default the mean over trips"
    )

    def is_market(self, kind: str) -> bool:
        return (self.curb_pricing if kind == "curb" else self.garage_pricing) == "market" and not self.system_optimum

    def usable_share(self, kind: str) -> float:
        return self.target_occupancy if self.is_market(kind) else 1.0


def build(case: Case, parameters: Parameters) -> pyo.ConcreteModel:
    network = Network(case, parameters)
    if parameters.homogeneous:
        network.equalise_values_of_time(parameters.uniform_value_of_time_per_h)
    model = pyo.ConcreteModel(name="parking_equilibrium")
    model.network = network
    declare(model, network)
    add_flows(model, network)
    add_times(model, network, parameters)
    if parameters.system_optimum:
        add_least_time_cost(model, network, parameters)
    else:
        add_choices(model, network, parameters)
        add_markets(model, network, parameters)
    return model


def declare(model: pyo.ConcreteModel, network: Network) -> None:
    groups, lots = network.commodities, network.lots
    model.commodities = pyo.Set(initialize=list(groups), doc="destination/class")
    model.links = pyo.Set(initialize=list(network.links))
    model.lots = pyo.Set(initialize=network.open_lots)
    model.garages = pyo.Set(initialize=[lot for lot in model.lots if lots[lot].kind == "garage"])
    # What each commodity can reach and may use.
    model.commodity_nodes = pyo.Set(dimen=2, initialize=[(c, node) for c in groups for node in groups[c].nodes])
    model.commodity_links = pyo.Set(dimen=2, initialize=[(c, link) for c in groups for link in groups[c].links])
    model.commodity_lots = pyo.Set(dimen=2, initialize=[(c, lot) for c in groups for lot in groups[c].walk_min])

    model.spaces = pyo.Param(model.lots, initialize=lambda _, lot: lots[lot].spaces, mutable=True)
    # An Expression, so that a price can be added after the build: model.toll[link] += price.
    model.toll = pyo.Expression(model.links, rule=lambda _, link: network.links[link].toll)

    model.driving = pyo.Var(model.commodity_links, within=pyo.NonNegativeReals, doc="X: passes without searching")
    model.parking = pyo.Var(model.commodity_lots, within=pyo.NonNegativeReals, doc="Tries the lot and gets a space")
    model.cost_to_go = pyo.Var(model.commodity_nodes, doc="T: least expected cost from the node")
    model.flow = pyo.Var(model.links, within=pyo.NonNegativeReals, doc="F: all cars, searchers included")
    model.link_time = pyo.Var(model.links)
    model.parked = pyo.Var(model.lots, within=pyo.NonNegativeReals)
    model.failure_odds = pyo.Var(model.lots, within=pyo.NonNegativeReals, initialize=0)
    model.fee = pyo.Var(model.lots, initialize=lambda _, lot: lots[lot].fee_per_h, doc="An hour")
    model.garage_search_time = pyo.Var(model.garages, doc="S")
    model.candidates = pyo.Expression(model.lots, rule=lambda m, lot: (1 + m.failure_odds[lot]) * m.parked[lot])


def add_flows(model: pyo.ConcreteModel, network: Network) -> None:
    leaving, arriving, on_link, in_lot = (defaultdict[Any, list](list) for _ in range(4))
    for (commodity, link), cars in model.driving.items():
        leaving[commodity, network.links[link].tail].append(cars)
        arriving[commodity, network.links[link].head].append(cars)
        on_link[link].append(cars)
    for (commodity, lot), cars in model.parking.items():
        entrance, onward = network.lots[lot].entrance, network.commodities[commodity].after_failing[lot]
        leaving[commodity, entrance].append(cars)
        if onward != entrance:
            turned_away = model.failure_odds[lot] * cars
            leaving[commodity, entrance].append(turned_away)
            arriving[commodity, onward].append(turned_away)
        in_lot[lot].append(cars)
    for lot in in_lot:
        if network.lots[lot].kind == "curb":
            on_link[network.lots[lot].link].append(model.candidates[lot])

    @model.Complementarity(model.commodity_nodes)
    def node_balance(m: Any, commodity: str, node: str) -> Any:
        """Cars that start at a node or reach it drive on, search on or park (eq. 1)."""
        group, place = network.commodities[commodity], (commodity, node)
        if node == group.end:
            return complements(m.cost_to_go[place] == 0, m.cost_to_go[place])
        return complements(sum(leaving[place]) - sum(arriving[place]) == group.trips.get(node, 0), m.cost_to_go[place])

    @model.Complementarity(model.links)
    def total_flow(m: Any, link: str) -> Any:
        """A link carries those who pass and those who search it (eq. 10)."""
        return complements(m.flow[link] == sum(on_link[link]), m.flow[link])

    @model.Complementarity(model.lots)
    def total_parked(m: Any, lot: str) -> Any:
        return complements(m.parked[lot] == sum(in_lot[lot]), m.parked[lot])

    # What nobody can reach is known to be zero, and a solver that must stay above a bound would strain at it.
    for totals, parts in ((model.flow, on_link), (model.parked, in_lot)):
        for index in totals:
            if not parts[index]:
                totals[index].fix(0)


def add_times(model: pyo.ConcreteModel, network: Network, parameters: Parameters) -> None:
    @model.Complementarity(model.links)
    def link_performance(m: Any, link: str) -> Any:
        """Time grows with flow, by the Bureau of Public Roads function (eq. 11)."""
        street = network.links[link]
        saturation = m.flow[link] / (street.capacity_vph * parameters.period_h)
        minutes = street.free_flow_min * (1 + street.bpr_b * saturation**street.bpr_power)
        return complements(m.link_time[link] == minutes, m.link_time[link])

    @model.Complementarity(model.garages)
    def garage_performance(m: Any, garage: str) -> Any:
        """Searching a garage takes longer the more drivers try it (eq. 9)."""
        crowding = m.candidates[garage] / m.spaces[garage]
        minutes = parameters.garage_search_min * (1 + crowding**parameters.garage_search_power)
        return complements(m.garage_search_time[garage] == minutes, m.garage_search_time[garage])


def add_choices(model: pyo.ConcreteModel, network: Network, parameters: Parameters) -> None:
    def charges(commodity: str, link: str) -> Any:
        money = model.toll[link] + parameters.cost_per_km * network.links[link].length_km
        return network.commodities[commodity].minutes_per_money * money

    @model.Complementarity(model.commodity_links)
    def route_choice(m: Any, commodity: str, link: str) -> Any:
        """A link carries traffic only if it lies on a cheapest way to park (eq. 6)."""
        tail, head = network.links[link].tail, network.links[link].head
        passing = m.link_time[link] + charges(commodity, link)
        detour = passing + m.cost_to_go[commodity, head] - m.cost_to_go[commodity, tail]
        return complements(detour >= 0, m.driving[commodity, link] >= 0)

    @model.Complementarity(model.commodity_lots)
    def lot_choice(m: Any, commodity: str, lot: str) -> Any:
        """A lot is tried only if no other choice is expected to cost less (eqs. 7 and 8, times 1 + odds)."""
        group, link = network.commodities[commodity], network.lots[lot].link
        if link is None:
            attempt = m.garage_search_time[lot]
        else:
            attempt = parameters.search_slowdown * m.link_time[link] + charges(commodity, link)
        here = m.cost_to_go[commodity, network.lots[lot].entrance]
        onward = m.cost_to_go[commodity, group.after_failing[lot]]
        on_success = group.walk_weight * group.walk_min[lot] + group.minutes_per_money * group.stay_h * m.fee[lot]
        regret = attempt + on_success + m.failure_odds[lot] * (attempt + onward - here) - here
        return complements(regret >= 0, m.parking[commodity, lot] >= 0)


def add_markets(model: pyo.ConcreteModel, network: Network, parameters: Parameters) -> None:
    """A full lot is rationed either by turning drivers away or by its fee; the other is fixed."""
    for lot in model.lots:
        if parameters.is_market(network.lots[lot].kind):
            model.failure_odds[lot].fix(0)
        else:
            model.fee[lot].fix()

    @model.Complementarity(model.lots)
    def lot_capacity(m: Any, lot: str) -> Any:
        """Drivers are turned away only from a full lot (eqs. 2 and 3)."""
        return complements(m.spaces[lot] - m.parked[lot] >= 0, m.failure_odds[lot] >= 0)

    @model.Complementarity(model.lots)
    def market_clearing(m: Any, lot: str) -> Any:
        """A fee leaves its floor only to hold the lot at the target occupancy (eqs. 4 and 5)."""
        room = parameters.target_occupancy * m.spaces[lot] - m.parked[lot]
        return complements(room >= 0, m.fee[lot] >= parameters.fee_floor_per_h)


def add_least_time_cost(model: pyo.ConcreteModel, network: Network, parameters: Parameters) -> None:
    """The system optimum. Unlike the paper's objective, this counts the slowdown and the garage search."""
    model.failure_odds.fix(0)
    model.fee.fix(0)
    value_a_minute = {name: 1 / group.minutes_per_money for name, group in network.commodities.items()}
    on_link, in_garage, walking = defaultdict(list), defaultdict(list), []
    for (commodity, link), cars in model.driving.items():
        on_link[link].append(value_a_minute[commodity] * cars)
    for (commodity, lot), cars in model.parking.items():
        group, value = network.commodities[commodity], value_a_minute[commodity] * cars
        walking.append(group.walk_weight * group.walk_min[lot] * value)
        if (link := network.lots[lot].link) is None:
            in_garage[lot].append(value)
        else:
            on_link[link].append(parameters.search_slowdown * value)

    model.lot_capacity = pyo.Constraint(model.lots, rule=lambda m, lot: m.parked[lot] <= m.spaces[lot])
    model.time_cost = pyo.Objective(
        expr=sum(model.link_time[link] * sum(values) for link, values in on_link.items())
        + sum(model.garage_search_time[garage] * sum(values) for garage, values in in_garage.items())
        + sum(walking)
    )


def check(case: Case, parameters: Parameters) -> list[str]:
    network = Network(case, parameters)
    usable = {name: lot.spaces * parameters.usable_share(lot.kind) for name, lot in network.lots.items()}
    require_enough_parking(network, usable)
    return network.warnings


def start_from(parameters: Parameters) -> dict[str, Any] | None:
    """The system optimum is not convex, and market pricing comes close to it."""
    if not parameters.system_optimum:
        return None
    markets = {"curb_pricing": "market", "garage_pricing": "market"}
    return {"system_optimum": False, "target_occupancy": 1.0, **markets}


start = start_point.start
tidy = loops.drop_idle_loops
read = readout.read
