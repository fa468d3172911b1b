"""Traffic equilibrium with paid-parking search (van Nieuwkoop, Axhausen and Rutherford 2016).

At each junction a driver drives on, searches the next street's curb or tries a garage, whichever has the
least expected cost. Costs are in minutes, flows in cars a period, and equation numbers are the paper's.

The paper's variables are the chance of failing and the flow that searches. Here they are the odds of
failing and the flow that parks, so that capacity is linear: (1 + odds) cars try for each one that parks.
The variables and conditions on totals and full lots (eqs. 2 to 5 and 10) are in common/streets_and_lots.py.
"""

from collections import defaultdict
from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import complements

from parkopt.assignment import column_generation, start_point
from parkopt.modelling import Case, Field, add_record_params
from parkopt.support.network import loops, params
from parkopt.support.network.network import Network
from parkopt.support.network.readout import NETWORK_METRICS, NETWORK_TRACKS
from parkopt.support.network.report import NetworkReport
from parkopt.support.network.schema import NETWORK_TABLES, NetworkParameters
from parkopt.support.parking_equilibrium import outside, readout

from .common.streets_and_lots import (
    add_inputs,
    add_markets,
    add_other_choices,
    add_totals,
    charges,
    declare_streets_and_lots,
)

TABLES = NETWORK_TABLES
METRICS = NETWORK_METRICS | outside.OUTSIDE_METRICS
REPORT = NetworkReport()
TRACKS = NETWORK_TRACKS
IF_TOO_LARGE = "merge destinations or classes, or shorten the walking range"
TINY_SHARE = 1e-9  # keeps a logarithm finite where nobody drives, or everybody


class Parameters(NetworkParameters):
    system_optimum: bool = Field(False, description="Direct all drivers so as to minimise the time cost; no fees")
    search_slowdown: float = Field(1.75, ge=1, description="Time on a link when searching, over time when driving")
    garage_search_min: float = Field(0.6, ge=0, description="Time to search an empty garage")
    garage_search_power: float = Field(2.0, ge=0, description="Power of candidates over spaces in that time")
    homogeneous: bool = Field(False, description="Give all classes one value of time")
    uniform_value_of_time_per_h: float | None = Field(
        None, gt=0, description="That value; by default the mean over trips"
    )

    def is_market(self, kind: str) -> bool:
        return super().is_market(kind) and not self.system_optimum


def build(case: Case, parameters: Parameters) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(name="parking_equilibrium")
    fill(model, network_of(case, parameters), parameters)
    return model


def outline(case: Case, parameters: Parameters) -> pyo.ConcreteModel | None:
    """For a large case, which `procedure` fills with the choices in use."""
    return column_generation.outline(network_of(case, parameters), fill)


def network_of(case: Case, parameters: Parameters) -> Network:
    network = Network(case, parameters)
    if parameters.homogeneous:
        network.equalise_values_of_time(parameters.uniform_value_of_time_per_h)
    return network


def fill(model: pyo.ConcreteModel, numbers: Network, parameters: Parameters) -> None:
    """The equations read `network` and `parameters`, in which Params stand for the numbers."""
    add_record_params(model, numbers.links, free_flow_min=pyo.NonNegativeReals)
    network = add_inputs(model, numbers, "search_slowdown", "garage_search_min", "garage_search_power")
    parameters = network.parameters
    declare(model, network)
    add_flows(model, network)
    add_times(model, network, parameters)
    add_costs(model, network, parameters)
    if parameters.system_optimum:
        add_least_time_cost(model, network)
    else:
        add_choices(model, network)
        add_markets(model, network, parameters)
        add_outside_option(model, network)
    model.network = numbers


def declare(model: pyo.ConcreteModel, network: Network) -> None:
    network.require_buildable()
    declare_streets_and_lots(model, network)
    groups = network.commodities
    curbs = [network.lots[lot] for lot in model.lots if network.lots[lot].kind == "curb"]
    model.links_with_curb = pyo.Set(initialize=list(dict.fromkeys(curb.link for curb in curbs)))
    model.garages = pyo.Set(initialize=[lot for lot in model.lots if network.lots[lot].kind == "garage"])
    model.commodity_nodes = pyo.Set(dimen=2, initialize=[(c, node) for c in groups for node in groups[c].nodes])
    model.commodity_links = pyo.Set(dimen=2, initialize=[(c, link) for c in groups for link in groups[c].links])

    elastic = [(c, origin) for c in groups if groups[c].outside_cost is not None for origin in groups[c].trips]
    model.elastic_origins = pyo.Set(dimen=2, initialize=elastic)

    model.staying_away = pyo.Var(model.elastic_origins, within=pyo.NonNegativeReals, doc="Take the outside option")
    model.driving = pyo.Var(model.commodity_links, within=pyo.NonNegativeReals, doc="X: passes without searching")
    model.cost_to_go = pyo.Var(model.commodity_nodes, doc="T: least expected cost from the node")
    model.garage_search_time = pyo.Var(model.garages, doc="S")


def add_flows(model: pyo.ConcreteModel, network: Network) -> None:
    leaving, arriving, on_link = (defaultdict[Any, list](list) for _ in range(3))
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
    for (_, link), cars in network.settled.items():
        on_link[link].append(cars)
    for place, people in model.staying_away.items():
        leaving[place].append(people)
    for lot in dict.fromkeys(lot for _, lot in model.commodity_lots):
        if network.lots[lot].kind == "curb":
            on_link[network.lots[lot].link].append(model.candidates[lot])

    @model.Complementarity(model.commodity_nodes)
    def node_balance(m: Any, commodity: str, node: str) -> Any:
        """Cars that start at a node or reach it drive on, search on or park (eq. 1)."""
        group, place = network.commodities[commodity], (commodity, node)
        if node == group.end:
            return complements(m.cost_to_go[place] == 0, m.cost_to_go[place])
        return complements(sum(leaving[place]) - sum(arriving[place]) == group.trips.get(node, 0), m.cost_to_go[place])

    add_totals(model, on_link)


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
        residents = network.lots[garage].residents
        crowding = (m.candidates[garage] + residents) / (m.spaces[garage] + residents)
        minutes = parameters.garage_search_min * (1 + crowding**parameters.garage_search_power)
        return complements(m.garage_search_time[garage] == minutes, m.garage_search_time[garage])


def add_costs(model: pyo.ConcreteModel, network: Network, parameters: Parameters) -> None:
    """The drivers' choices, the system optimum and the reported figures all take their costs from here."""

    @model.Expression(list(network.minutes_per_money), model.links)
    def link_cost(m: Any, class_id: str, link: str) -> Any:
        return m.link_time[link] + charges(m, class_id, link)

    @model.Expression(list(network.minutes_per_money), model.links_with_curb)
    def search_cost(m: Any, class_id: str, link: str) -> Any:
        return parameters.search_slowdown * m.link_time[link] + charges(m, class_id, link)

    @model.Expression(model.commodity_lots)
    def attempt_cost(m: Any, commodity: str, lot: str) -> Any:
        """Of one try, whether or not it finds a space."""
        link = network.lots[lot].link
        if link is None:
            return m.garage_search_time[lot]
        return m.search_cost[network.commodities[commodity].class_id, link]

    @model.Expression(model.commodity_lots)
    def payment(m: Any, commodity: str, lot: str) -> Any:
        """For the whole stay, in money."""
        group = network.commodities[commodity]
        return 0.0 if group.fee_exempt else group.stay_h * m.fee[lot]

    @model.Expression(model.commodity_lots)
    def stay_cost(m: Any, commodity: str, lot: str) -> Any:
        group = network.commodities[commodity]
        return group.walk_weight * group.walk_min[lot] + group.minutes_per_money * m.payment[commodity, lot]

    add_other_choices(model, network)


def add_choices(model: pyo.ConcreteModel, network: Network) -> None:
    @model.Complementarity(model.commodity_links)
    def route_choice(m: Any, commodity: str, link: str) -> Any:
        """A link carries traffic only if it lies on a cheapest way to park (eq. 6)."""
        tail, head = network.links[link].tail, network.links[link].head
        passing = m.link_cost[network.commodities[commodity].class_id, link]
        detour = passing + m.cost_to_go[commodity, head] - m.cost_to_go[commodity, tail]
        return complements(detour >= 0, m.driving[commodity, link] >= 0)

    # A model without nodes serves only to price the choices, for column generation.
    @model.Complementarity(model.commodity_lots if model.commodity_nodes else [])
    def lot_choice(m: Any, commodity: str, lot: str) -> Any:
        """A lot is tried only if no other choice is expected to cost less (eqs. 7 and 8, times 1 + odds)."""
        trying = m.attempt_cost[commodity, lot]
        here = m.cost_to_go[commodity, network.lots[lot].entrance]
        onward = m.cost_to_go[commodity, network.commodities[commodity].after_failing[lot]]
        regret = trying + m.stay_cost[commodity, lot] + m.failure_odds[lot] * (trying + onward - here) - here
        return complements(regret >= 0, m.parking[commodity, lot] >= 0)


def add_outside_option(model: pyo.ConcreteModel, network: Network) -> None:
    @model.Liftable(model.elastic_origins)
    def mode_choice(m: Any, commodity: str, origin: str) -> Any:
        """A logit between driving and the outside option, solved for the difference in cost. Not in the paper."""
        group, away = network.commodities[commodity], m.staying_away[commodity, origin]
        share = away / group.trips[origin]
        taste = group.outside_spread * (pyo.log(share + TINY_SHARE) - pyo.log(1 - share + TINY_SHARE))
        regret = group.minutes_per_money * (group.outside_cost + taste) - m.cost_to_go[commodity, origin]
        return complements(pyo.inequality(0, away, group.trips[origin]), regret)


def add_least_time_cost(model: pyo.ConcreteModel, network: Network) -> None:
    """The system optimum. Unlike the paper's objective, this counts the slowdown and the garage search."""
    model.failure_odds.fix(0)
    model.fee.fix(0)
    on_link, minutes = defaultdict(list), defaultdict(list)
    for (commodity, link), cars in model.driving.items():
        on_link[network.commodities[commodity].class_id, link].append(cars)
    for (class_id, link), flows in on_link.items():
        minutes[class_id].append((model.link_cost[class_id, link] - charges(model, class_id, link)) * sum(flows))
    for (commodity, lot), cars in model.parking.items():
        group, link = network.commodities[commodity], network.lots[lot].link
        searching = model.attempt_cost[commodity, lot] - (0 if link is None else charges(model, group.class_id, link))
        walking = model.stay_cost[commodity, lot] - group.minutes_per_money * model.payment[commodity, lot]
        minutes[group.class_id].append((searching + walking) * cars)

    model.lot_capacity = pyo.Constraint(model.lots, rule=lambda m, lot: m.parked[lot] <= m.spaces[lot])
    model.time_cost = pyo.Objective(
        expr=sum(sum(parts) / network.minutes_per_money[class_id] for class_id, parts in minutes.items())
    )


def start_from(parameters: Parameters) -> dict[str, Any] | None:
    """The system optimum is not convex, and market pricing comes close to it."""
    if not parameters.system_optimum:
        return None
    markets = {"curb_pricing": "market", "garage_pricing": "market"}
    return {"system_optimum": False, "target_occupancy": 1.0, **markets}


check = outside.check
start = start_point.start
refresh = params.refresh
procedure = column_generation.procedure
tidy = loops.drop_idle_loops
read = readout.read
