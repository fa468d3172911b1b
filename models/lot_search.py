"""Lot choice with search circuits (Leurent and Boujnah 2014).

A driver takes the route and target lot of least expected cost. One who finds it full diverts to another by
a logit choice, and so on until parked. Costs are in minutes of driving, flows in cars a period, and
equation numbers are the paper's. Its segments are the commodities here: a destination and a class.

The chance of a space is 1 / (1 + failure odds). The paper inverts the matrix of diversions; here the flows
and expected costs stay variables, tied by the recursions behind that inverse. The variables and conditions
on totals and full lots (eqs. 2.1 and 4.8) are in common/streets_and_lots.py.
"""

from collections import defaultdict
from typing import Annotated, Any, Literal, Self

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from parkopt.modelling import Case, Field, model_validator
from parkopt.support.lot_search import readout, solving, start_point
from parkopt.support.lot_search.layout import Layout, require_manageable
from parkopt.support.network import feasibility, loops, params
from parkopt.support.network.network import Network
from parkopt.support.network.readout import NETWORK_METRICS, NETWORK_TRACKS
from parkopt.support.network.report import NetworkReport
from parkopt.support.network.schema import NETWORK_TABLES, NetworkParameters
from parkopt.support.network.sums import total

from .common.streets_and_lots import (
    add_inputs,
    add_markets,
    add_other_choices,
    add_totals,
    charges,
    declare_streets_and_lots,
)

TABLES = NETWORK_TABLES
METRICS = NETWORK_METRICS
REPORT = NetworkReport()
TRACKS = NETWORK_TRACKS | readout.TARGET_TRACKS
IF_TOO_LARGE = "set nearest_lots = 8, say, or shorten the walking range"
IF_NOT_CONVERGED = "a lower logit_per_min, or more nearest_lots, makes the search easier to solve"
Flows = dict[Any, list[Any]]
_SHARP_MIN = 10.0
_ENOUGH_LOTS = 8  # among fewer, drivers circle many times, which makes any logit sharp


class Parameters(NetworkParameters):
    logit_per_min: float = Field(0.1, gt=0, description="How sharply a driver who was turned away prefers cheap lots")
    search_weight: float = Field(1.38, gt=0, description="A minute of cruising, in minutes of driving")
    nearest_lots: Annotated[int, Field(ge=1)] | Literal["all"] = Field(
        "all", description="Divert only to this many lots"
    )
    diversion_paths: Literal["free_flow", "equilibrium"] = Field(
        "free_flow", description="The times by which diversions are routed"
    )
    reroute_detour: float = Field(
        2.0, ge=1, description="Re-routed diversions consider paths this many times the shortest"
    )
    retry_min: float = Field(1.0, gt=0, description="Time of a diversion that uses no street")
    method: Literal["complementarity", "successive_averages"] = Field("complementarity", description="How to solve")
    averaging_gap: float = Field(1e-3, gt=0, description="The relative gap at which successive averages stop")
    averaging_steps: int = Field(5000, ge=1, description="The steps after which they have failed")

    @model_validator(mode="after")
    def _averaging_is_the_papers(self) -> Self:
        beyond_paper = self.diversion_paths != "free_flow" or self.is_market("curb") or self.is_market("garage")
        if self.method == "successive_averages" and beyond_paper:
            raise ValueError('successive averages need fixed fees and diversion_paths = "free_flow"')
        return self


def build(case: Case, parameters: Parameters) -> pyo.ConcreteModel:
    """The equations read `layout`, `network` and `parameters`, in which Params stand for the numbers."""
    numbers = Layout(Network(case, parameters), parameters)
    model = pyo.ConcreteModel(name="lot_search")
    network = add_inputs(model, numbers.network, "logit_per_min", "search_weight", "retry_min")
    parameters = network.parameters
    layout = numbers.on(network)
    declare(model, layout)
    on_link: Flows = defaultdict(list)
    add_times(model, layout, parameters)
    add_costs(model, layout, parameters)
    add_first_choice(model, layout, on_link)
    add_logit_spread(model, parameters)
    add_search(model, layout)
    add_diversion_routes(model, layout, on_link)
    add_totals(model, on_link)
    add_markets(model, network, parameters)
    add_other_choices(model, network)
    model.layout = numbers
    model.network = numbers.network
    return model


def declare(model: pyo.ConcreteModel, layout: Layout) -> None:
    declare_streets_and_lots(model, layout.network)
    fleets, cruises, flow = layout.fleets, layout.cruises, pyo.NonNegativeReals
    model.classes = pyo.Set(initialize=list(layout.minutes_per_money))
    model.fleet_nodes = pyo.Set(
        dimen=2, initialize=[(f, n) for f in fleets for n in fleets[f].nodes], doc="origin/class"
    )
    model.fleet_links = pyo.Set(dimen=2, initialize=[(f, link) for f in fleets for link in fleets[f].links])
    model.journeys = pyo.Set(
        dimen=2, initialize=[key for key, lots in layout.targets.items() if lots], doc="commodity, origin"
    )
    model.targets = pyo.Set(dimen=3, initialize=[(*key, lot) for key, lots in layout.targets.items() for lot in lots])
    model.departures = pyo.Set(dimen=2, initialize=list(layout.next_lots), doc="commodity, a lot that may be full")
    model.moves = pyo.Set(dimen=3, initialize=layout.moves, doc="class, a full lot, the next lot")
    model.cruise_nodes = pyo.Set(
        dimen=2, initialize=[(c, n) for c in cruises for n in cruises[c].nodes], doc="goal/class"
    )
    model.cruise_links = pyo.Set(dimen=2, initialize=[(c, link) for c in cruises for link in cruises[c].links])

    model.driving = pyo.Var(model.fleet_links, within=flow, doc="On the way to the target lot")
    model.cost_from_origin = pyo.Var(model.fleet_nodes)
    model.targeting = pyo.Var(model.targets, within=flow, doc="q: tries this lot first")
    model.trip_cost = pyo.Var(model.journeys, doc="mu: least expected cost of the whole trip")
    model.expected_cost = pyo.Var(model.commodity_lots, doc="g: of searching and parking, on reaching the lot")
    model.turned_away = pyo.Var(model.departures, within=flow)
    model.cost_if_full = pyo.Var(model.departures, doc="Expected, on being turned away")
    model.logsum = pyo.Var(model.departures, doc="The logit's denominator, as a cost")
    model.diverting = pyo.Var(model.moves, within=flow, doc="x")
    model.diversion_cost = pyo.Var(model.moves, doc="c")
    model.cruising = pyo.Var(model.cruise_links, within=flow, doc="Re-routed diversions")
    model.cruise_cost = pyo.Var(model.cruise_nodes, doc="From the node to the cruise's goal")


def add_times(model: pyo.ConcreteModel, layout: Layout, parameters: Parameters) -> None:
    streets = layout.network.links

    @model.Complementarity(model.links)
    def link_performance(m: Any, link: str) -> Any:
        """Time grows with flow (eq. 2.3)."""
        street = streets[link]
        saturation = m.flow[link] / (street.capacity_vph * parameters.period_h)
        minutes = street.free_flow_min * (1 + street.bpr_b * saturation**street.bpr_power)
        return complements(m.link_time[link] == minutes, m.link_time[link])


def add_costs(model: pyo.ConcreteModel, layout: Layout, parameters: Parameters) -> None:
    """The drivers' choices and the reported figures both take their costs from here."""
    groups = layout.network.commodities

    @model.Expression(model.classes, model.links)
    def run_cost(m: Any, class_id: str, link: str) -> Any:
        return m.link_time[link] + charges(m, class_id, link)

    @model.Expression(model.classes, model.links)
    def search_cost(m: Any, class_id: str, link: str) -> Any:
        return layout.search_weight[class_id] * m.link_time[link] + charges(m, class_id, link)

    @model.Expression(model.classes)
    def retry_cost(_: Any, class_id: str) -> Any:
        """Of another attempt that takes no street to reach."""
        return layout.search_weight[class_id] * parameters.retry_min

    @model.Expression(model.commodity_lots)
    def payment(m: Any, commodity: str, lot: str) -> Any:
        """For the whole stay, in money."""
        group = groups[commodity]
        return 0.0 if group.fee_exempt else group.stay_h * m.fee[lot]

    @model.Expression(model.commodity_lots)
    def stay_cost(m: Any, commodity: str, lot: str) -> Any:
        group = groups[commodity]
        return group.walk_weight * group.walk_min[lot] + group.minutes_per_money * m.payment[commodity, lot]


def add_first_choice(model: pyo.ConcreteModel, layout: Layout, on_link: Flows) -> None:
    network = layout.network
    surplus: Flows = defaultdict(list)  # by fleet and node: cars that arrive, less those that leave or stop
    for (fleet, link), cars in model.driving.items():
        surplus[fleet, network.links[link].head].append(cars)
        surplus[fleet, network.links[link].tail].append(-cars)
        on_link[link].append(cars)
    for (commodity, origin), lots in layout.targets.items():
        group = network.commodities[commodity]
        fleet = layout.fleet_of[origin, group.class_id]
        if group.end is not None:
            surplus[fleet, group.end].append(-group.trips[origin])
        for lot in lots:
            surplus[fleet, network.lots[lot].entrance].append(-model.targeting[commodity, origin, lot])
            for link in layout.own_link(lot):
                on_link[link].append(model.targeting[commodity, origin, lot])

    @model.Complementarity(model.fleet_links)
    def route_choice(m: Any, fleet: str, link: str) -> Any:
        """A link carries traffic only if it lies on a cheapest route from the origin (eq. 4.1)."""
        tail, head = network.links[link].tail, network.links[link].head
        via_link = m.cost_from_origin[fleet, tail] + m.run_cost[layout.fleets[fleet].class_id, link]
        return complements(via_link - m.cost_from_origin[fleet, head] >= 0, m.driving[fleet, link] >= 0)

    @model.Complementarity(model.fleet_nodes)
    def node_balance(m: Any, fleet: str, node: str) -> Any:
        """Cars that reach a node drive on, or have reached their target."""
        balance = m.cost_from_origin[fleet, node] if node == layout.fleets[fleet].root else sum(surplus[fleet, node])
        return complements(balance == 0, m.cost_from_origin[fleet, node])

    @model.Complementarity(model.targets)
    def target_choice(m: Any, commodity: str, origin: str, lot: str) -> Any:
        """A lot is a target only if route, search and parking together cost least there (eqs. 3.10 and 4.1)."""
        class_id = network.commodities[commodity].class_id
        route = m.cost_from_origin[layout.fleet_of[origin, class_id], network.lots[lot].entrance]
        route += sum(m.run_cost[class_id, link] for link in layout.own_link(lot))
        regret = route + m.expected_cost[commodity, lot] - m.trip_cost[commodity, origin]
        return complements(regret >= 0, m.targeting[commodity, origin, lot] >= 0)

    @model.Complementarity(model.journeys)
    def demand(m: Any, commodity: str, origin: str) -> Any:
        """Every trip has a target (eq. 4.1b)."""
        cars = total(m.targeting[commodity, origin, lot] for lot in layout.targets[commodity, origin])
        return complements(cars == network.commodities[commodity].trips[origin], m.trip_cost[commodity, origin])


def add_logit_spread(model: pyo.ConcreteModel, parameters: Parameters) -> None:
    """Sharp shares jump at every step of the solver. As a variable that starts wide, the spread narrows on the way."""
    spread = 1 / parameters.logit_per_min
    model.logit_spread = pyo.Var(initialize=pyo.value(spread), doc="Minutes")
    has_few_lots = parameters.nearest_lots != "all" and parameters.nearest_lots < _ENOUGH_LOTS
    if (pyo.value(spread) < _SHARP_MIN or has_few_lots) and parameters.method == "complementarity":
        model.logit_scale = Complementarity(expr=complements(model.logit_spread == spread, model.logit_spread))
        model.spread = pyo.Expression(expr=model.logit_spread)
    else:
        model.logit_spread.fix()
        model.spread = pyo.Expression(expr=model.logit_spread * spread / pyo.value(spread))  # it follows the Param


def add_search(model: pyo.ConcreteModel, layout: Layout) -> None:
    groups = layout.network.commodities
    shares: Flows = defaultdict(list)
    share_costs: Flows = defaultdict(list)
    arriving: Flows = defaultdict(list)
    on_move: Flows = defaultdict(list)
    for (commodity, _, lot), cars in model.targeting.items():
        arriving[commodity, lot].append(cars)
    for (commodity, lot), next_lots in layout.next_lots.items():
        logsum, turned_away = model.logsum[commodity, lot], model.turned_away[commodity, lot]
        for to in next_lots:
            move = (groups[commodity].class_id, lot, to)
            cost = model.diversion_cost[move] + model.expected_cost[commodity, to]
            share = pyo.exp((logsum - cost) / model.spread)  # eq. 3.11
            shares[commodity, lot].append(share)
            share_costs[commodity, lot].append(share * cost)
            arriving[commodity, to].append(diverted := turned_away * share)
            on_move[move].append(diverted)

    @model.Complementarity(model.commodity_lots)
    def lot_arrivals(m: Any, commodity: str, lot: str) -> Any:
        """A lot's candidates are those who target it and those diverted to it (eq. 3.3)."""
        candidates = m.parking[commodity, lot] + (
            m.turned_away[commodity, lot] if (commodity, lot) in m.departures else 0
        )
        return complements(candidates == total(arriving[commodity, lot]), m.parking[commodity, lot])

    @model.Complementarity(model.departures)
    def rejection(m: Any, commodity: str, lot: str) -> Any:
        """All candidates have the same chance (eq. 2.1)."""
        cars = m.turned_away[commodity, lot]
        return complements(cars == m.failure_odds[lot] * m.parking[commodity, lot], cars)

    @model.Complementarity(model.commodity_lots)
    def search_and_park(m: Any, commodity: str, lot: str) -> Any:
        """On reaching a lot one parks and walks, or goes on searching (eqs. 3.2 and 3.9, times 1 + odds)."""
        expected, if_parked = m.expected_cost[commodity, lot], m.stay_cost[commodity, lot]
        if_full = m.cost_if_full[commodity, lot] if (commodity, lot) in m.departures else expected
        return complements(expected == if_parked + m.failure_odds[lot] * (if_full - expected), expected)

    @model.Complementarity(model.departures)
    def logit(m: Any, commodity: str, lot: str) -> Any:
        """The shares of the next lots add up to one."""
        return complements(m.spread * pyo.log(total(shares[commodity, lot])) == 0, m.logsum[commodity, lot])

    @model.Complementarity(model.departures)
    def onward_search(m: Any, commodity: str, lot: str) -> Any:
        """A driver turned away pays for the diversion and for what follows it (eq. 3.7)."""
        cost = m.cost_if_full[commodity, lot]
        return complements(cost == total(share_costs[commodity, lot]), cost)

    @model.Complementarity(model.moves)
    def diversion_flow(m: Any, *move: str) -> Any:
        """Eq. 3.6, summed over a class's destinations."""
        return complements(m.diverting[move] == total(on_move[move]), m.diverting[move])

    # Shares that do not add up grow exponentially with the error, so the solver restores them at every step.
    model.path_weight.set_value(model.logit, 0, expand=False)


def add_diversion_routes(model: pyo.ConcreteModel, layout: Layout, on_link: Flows) -> None:
    """Diversions keep their free-flow paths, or join a cruise that is routed at the equilibrium times."""
    streets = layout.network.links
    fixed_links = {pair: layout.fixed_links(*pair) for pair in {move[1:] for move in layout.moves}}
    surplus: Flows = defaultdict(list)  # by cruise and node: cars that leave, less those that arrive or join
    for (cruise, link), cars in model.cruising.items():
        surplus[cruise, streets[link].tail].append(cars)
        surplus[cruise, streets[link].head].append(-cars)
        on_link[link].append(cars)
    for move, cars in model.diverting.items():
        for link in fixed_links[move[1:]]:
            on_link[link].append(cars)
        if leg := layout.cruise_leg(*move):
            surplus[leg].append(-cars)

    @model.Complementarity(model.moves)
    def diversion_route(m: Any, class_id: str, lot: str, to: str) -> Any:
        """A diversion costs what its links cost now (eq. 4.15)."""
        cost = total(m.search_cost[class_id, link] for link in fixed_links[lot, to])
        if leg := layout.cruise_leg(class_id, lot, to):
            cost += m.cruise_cost[leg]
        if layout.is_wait(lot, to):
            cost += m.retry_cost[class_id]
        return complements(m.diversion_cost[class_id, lot, to] == cost, m.diversion_cost[class_id, lot, to])

    @model.Complementarity(model.cruise_links)
    def cruise_route_choice(m: Any, cruise: str, link: str) -> Any:
        """A link is cruised only if it lies on a cheapest way to the next lot."""
        via_link = m.search_cost[layout.cruises[cruise].class_id, link] + m.cruise_cost[cruise, streets[link].head]
        return complements(via_link - m.cruise_cost[cruise, streets[link].tail] >= 0, m.cruising[cruise, link] >= 0)

    @model.Complementarity(model.cruise_nodes)
    def cruise_balance(m: Any, cruise: str, node: str) -> Any:
        balance = m.cruise_cost[cruise, node] if node == layout.cruises[cruise].root else sum(surplus[cruise, node])
        return complements(balance == 0, m.cruise_cost[cruise, node])

    # Few cars cruise at first, and the solver would make up for that with huge errors in their costs.
    model.path_weight.set_value(model.cruise_route_choice, 0.03, expand=False)


def check(case: Case, parameters: Parameters) -> list[str]:
    """The paper's feasibility test (section 5.1)."""
    require_manageable(Network(case, parameters), parameters)
    return feasibility.check(case, parameters)


start = start_point.start
procedure = solving.procedure
read = readout.read


def refresh(model: pyo.ConcreteModel, parameters: Parameters) -> None:
    params.refresh(model, parameters)
    model.layout = model.layout.on(model.network)


def tidy(model: pyo.ConcreteModel) -> None:
    loops.drop_idle_loops(model)
    loops.drop_idle_loops(model, model.cruising)
