"""One fee a zone, chosen with the drivers' response in view: a program with equilibrium constraints.

The Complementarity components are the drivers', and come from parking_equilibrium.py. The objective and
every plain Constraint are the city's. It decides `zone_fee`, and any bounded variable that nothing else decides.
"""

from collections import defaultdict
from typing import Any, Literal

import pyomo.environ as pyo
from pyomo.mpec import complements

from parkopt.modelling import Case, Field
from parkopt.support.network import params
from parkopt.support.network.network import Network
from parkopt.support.network.report import NetworkReport
from parkopt.support.tariff_design import design, readout, zones

from . import parking_equilibrium as equilibrium
from .common.tariff_limits import TariffLimits, add_limits

TABLES = equilibrium.TABLES
METRICS = {**equilibrium.METRICS, **readout.TARIFF_METRICS}
REPORT = NetworkReport()
CHARTS = readout.TARIFF_CHARTS
TRACKS = equilibrium.TRACKS
IF_TOO_LARGE = equilibrium.IF_TOO_LARGE


class Parameters(TariffLimits, equilibrium.Parameters):
    optimise: bool = Field(True, description="Choose the zones' fees, or keep those of parking.csv")
    zones: int = Field(0, ge=0, le=50, description="Zones to propose; 0 takes those of parking.csv")
    city_garages: bool = Field(False, description="If no lot has a zone, the city controls garages as well as the curb")
    objective: Literal["time_cost", "search_km", "occupancy", "revenue", "welfare"] = Field(
        "time_cost", description="What the fees are for; occupancy aims at `target_occupancy`"
    )
    compare_zones: list[int] = Field([], description="Numbers of proposed zones to set beside each other")
    frontier_points: int = Field(0, ge=0, description="Searches that trace revenue against time cost")


def build(case: Case, parameters: Parameters) -> pyo.ConcreteModel:
    model = equilibrium.build(case, parameters)
    model.name = "tariff_design"
    zone_of, names = zones.given(model.network, parameters)
    model.zones = pyo.Set(initialize=names)
    model.city_lots = pyo.Set(initialize=list(zone_of))
    # Mutable, since proposed zones follow from the market fees, which take a solve.
    model.in_zone = pyo.Param(
        model.city_lots, model.zones, initialize=lambda _, lot, zone: int(zone_of[lot] == zone), mutable=True
    )
    network = params.network_of_params(model, model.network)
    add_outcomes(model, network, network.parameters)
    if parameters.optimise:
        add_tariff(model, parameters)
        add_aims(model, parameters)
    return model


def add_tariff(model: pyo.ConcreteModel, parameters: Parameters) -> None:
    model.zone_fee = pyo.Var(model.zones, bounds=(parameters.fee_min_per_h, parameters.fee_max_per_h), doc="Per hour")
    for lot in model.city_lots:
        model.market_clearing[lot].deactivate()
        model.fee[lot].unfix()
        model.failure_odds[lot].unfix()

    @model.Complementarity(model.city_lots)
    def posted_fee(m: Any, lot: str) -> Any:
        return complements(m.fee[lot] == sum(m.in_zone[lot, zone] * m.zone_fee[zone] for zone in m.zones), m.fee[lot])


def add_outcomes(model: pyo.ConcreteModel, network: Network, parameters: Parameters) -> None:
    """All in money. In equilibrium a trip costs its origin's cost to go, which spares a sum over all flows."""
    payments, tolls, driving_cost, class_cost = defaultdict(list), [], [], defaultdict(list)
    for (commodity, link), cars in model.driving.items():
        tolls.append(model.toll_paid[network.commodities[commodity].class_id, link] * cars)
    for (commodity, lot), cars in model.parking.items():
        payments[lot].append(model.payment[commodity, lot] * cars)
        if (link := network.lots[lot].link) is not None:
            tries = (1 + model.failure_odds[lot]) * cars
            tolls.append(model.toll_paid[network.commodities[commodity].class_id, link] * tries)
    for name, group in network.commodities.items():
        for origin, trips in group.trips.items():
            away = 0 if group.outside_cost is None else model.staying_away[name, origin]
            driving_cost.append((trips - away) * model.cost_to_go[name, origin] / group.minutes_per_money)
            class_cost[group.class_id].append(driving_cost[-1])
            if group.outside_cost is not None:  # the logsum, in a form that cannot overflow
                variety = sum(part * pyo.log(part / trips + equilibrium.TINY_SHARE) for part in (away, trips - away))
                class_cost[group.class_id].append(away * group.outside_cost + group.outside_spread * variety)

    model.classes = pyo.Set(initialize=list(class_cost))
    model.class_cost = pyo.Expression(model.classes, rule=lambda _, name: sum(class_cost[name]))
    model.lot_revenue = pyo.Expression(model.lots, rule=lambda _, lot: sum(payments[lot]))
    model.city_revenue = pyo.Expression(expr=sum(model.lot_revenue[lot] for lot in model.city_lots))
    paid = sum(model.lot_revenue.values()) + sum(tolls)
    running = sum(parameters.cost_per_km * link.length_km * model.flow[name] for name, link in network.links.items())
    model.time_cost_of_trips = pyo.Expression(expr=sum(driving_cost) - paid - running)
    model.social_cost = pyo.Expression(expr=sum(model.class_cost.values()) - paid, doc="Welfare, negated and shifted")
    curbs = {lot: network.links[link] for lot in model.lots if (link := network.lots[lot].link) is not None}
    model.search_km = pyo.Expression(expr=sum(link.length_km * model.candidates[lot] for lot, link in curbs.items()))

    def miss(lot: str) -> Any:
        """The share turned away counts too, or a full lot with a queue would score like one without."""
        spaces = model.spaces[lot] + (residents := network.lots[lot].residents)
        occupancy, odds = (model.parked[lot] + residents) / spaces, model.failure_odds[lot]
        return spaces * ((occupancy - parameters.target_occupancy) ** 2 + (odds / (1 + odds)) ** 2)

    model.occupancy_miss = pyo.Expression(expr=sum(map(miss, model.city_lots)))


def add_aims(model: pyo.ConcreteModel, parameters: Parameters) -> None:
    aims = {
        "time_cost": model.time_cost_of_trips,
        "search_km": model.search_km,
        "occupancy": model.occupancy_miss,
        "revenue": -model.city_revenue,
        "welfare": model.social_cost,
    }
    model.aim = pyo.Objective(expr=aims[parameters.objective])
    add_limits(model, parameters)


def check(case: Case, parameters: Parameters) -> list[str]:
    design.require_consistent(case, parameters)
    return list(equilibrium.check(case, parameters) or ())


def read(model: pyo.ConcreteModel) -> Any:
    return readout.with_tariffs(equilibrium.read(model), model)


start = equilibrium.start
start_from = equilibrium.start_from
refresh = params.refresh
tidy = equilibrium.tidy
procedure = design.procedure
