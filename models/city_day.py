"""A day of parking in a city: drivers choose among the lots within a walk, and their stays carry over.

It comes from none of the papers; the nearest is Lam, Li, Huang and Wong (2006). The logit choice separates into a
part for each lot and a part for each destination, so no variable is needed for each pair of them.
The Complementarity components are the drivers'. In a tariff, the objective and every plain Constraint are the city's.
"""

from collections import defaultdict
from math import exp, isnan
from typing import Any, Literal, Self

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.mpec import complements

from parkopt.modelling import Case, Field, Outcome, Task, begin_at, model_validator
from parkopt.support.city_day import policies, readout, schema
from parkopt.support.city_day.town import Town

from .common.tariff_limits import TariffLimits, add_limits

TABLES = schema.CITY_DAY_TABLES
METRICS, CHARTS, TRACKS = readout.METRICS, readout.CHARTS, readout.TRACKS
IF_TOO_LARGE = "lower max_walk_min, or use fewer classes or longer periods"
LEAST_ELASTICITY = 0.01  # with none at all, time would be worth any money
MISS_PER_TYPICAL_FEE = 0.1  # what a needless fee counts for, in occupancy, where limits force a compromise
TINY = 1e-12


class Parameters(TariffLimits):
    period_min: int = Field(60, ge=5, description="Length of a period; it must divide the day")
    price_elasticity: float = Field(-0.3, le=0, description="Of a zone's occupied hours, to its own fee")
    typical_fee_per_h: float = Field(2.0, gt=0, description="The fee at which that holds, if no lot had one in the fit")
    access_elasticity: float = Field(
        0.5, gt=0, le=1, description="Of trips, to `access`; the lower, the fewer stay away"
    )
    max_walk_min: float = Field(6.0, gt=0, description="Longest walk")
    walk_speed_kmh: float = Field(4.8, gt=0, description="Walking speed")
    walk_detour: float = Field(1.3, ge=1, description="Walked over straight distance, where there are no streets")
    walk_weight_per_min: float = Field(0.6, ge=0, description="Fall in a lot's log odds per minute of walking")
    search_weight_per_min: float = Field(0.15, gt=0, description="The same per minute of search")
    search_empty_min: float = Field(0.3, ge=0, description="Search time in an empty lot")
    search_full_min: float = Field(6.0, ge=0, description="What a curb lot adds to it when just full")
    garage_search_full_min: float = Field(2.0, ge=0, description="What a garage adds")
    search_power: float = Field(8.0, ge=1, description="Power of occupancy in the search time")
    search_speed_kmh: float = Field(15.0, gt=0, description="Speed of a car that searches for curb parking")

    policy: Literal["posted", "tariff", "rule"] = Field(
        "posted", description="The fees as given, the best tariff, or SFpark's adjustment rule"
    )
    objective: Literal["occupancy", "welfare", "search_km", "time_cost", "revenue"] = Field(
        "occupancy", description="What the tariff is for; occupancy takes the lowest fees that hold `target_occupancy`"
    )
    target_occupancy: float = Field(0.85, gt=0, le=1, description="For each zone in each band")
    max_change_per_h: float | None = Field(None, ge=0, description="Largest change of any lot's fee from today")
    zones: int = Field(0, ge=0, description="Contiguous zones to propose; 0 takes those of parking.csv")
    zone_per_lot: bool = Field(False, description="Give each lot fees of its own, as SFpark did")
    bands: list[str] = Field([], description='Time bands, as `["08:00-12:00", "12:00-18:00"]`; by default today\'s')
    city_garages: bool = Field(False, description="The city also prices the garages that have their own fee")
    rule_rounds: int = Field(10, ge=1, description="Most rounds of the adjustment rule")
    rule_step_per_h: float = Field(0.25, gt=0, description="Its step")

    @model_validator(mode="after")
    def _fit_the_clock(self) -> Self:
        schema.require_clock(self.period_min, self.bands)
        return self


def nearness(walk_min: Any, parameters: Parameters) -> Any:
    return np.exp(-parameters.walk_weight_per_min * walk_min)


def search_time(occupancy: Any, is_curb: Any, parameters: Parameters) -> Any:
    """In minutes, while there is room. The fit calls this and `nearness` with arrays."""
    when_full = is_curb * parameters.search_full_min + (1 - is_curb) * parameters.garage_search_full_min
    return parameters.search_empty_min + when_full * occupancy**parameters.search_power


def adjustment(occupancy: float, parameters: Parameters) -> float:
    """SFpark's rule: the change of a fee in one round."""
    steps = 1 if occupancy >= 0.8 else 0 if occupancy >= 0.6 else -1 if occupancy >= 0.3 else -2
    return steps * parameters.rule_step_per_h


def build(case: Case, parameters: Parameters) -> pyo.ConcreteModel:
    model, town = pyo.ConcreteModel("city_day"), Town(case, parameters)
    constants, usual = town.choices_and_visits()
    present = town.presences(list(constants))
    model.town = town
    model.lots = pyo.Set(initialize=list(town.lots.index))
    model.periods = pyo.Set(initialize=town.periods)
    model.classes = pyo.Set(initialize=list(dict.fromkeys(choice[0] for choice in constants)))
    model.bands = pyo.Set(dimen=2, initialize=list(town.zoning.bands), doc="zone, start")
    model.choices = pyo.Set(dimen=3, initialize=list(constants), doc="class, lot, period")
    model.visits = pyo.Set(dimen=3, initialize=list(usual), doc="class, destination, period")
    model.chosen = pyo.Set(dimen=2, initialize=list(dict.fromkeys(choice[1:] for choice in constants)))
    model.spaces = pyo.Param(model.lots, initialize=town.lots["spaces"].to_dict(), mutable=True)
    model.occupied = pyo.Var(model.lots, model.periods, within=pyo.NonNegativeReals, initialize=0, doc="Mean cars")
    model.wait_min = pyo.Var(model.chosen, within=pyo.NonNegativeReals, initialize=0, doc="More search, once full")

    add_fees(model, town)
    add_costs(model, town, present)
    add_choice(model, town, constants, usual)
    add_occupancy(model, town, present)
    add_outcomes(model, town)
    add_welfare(model, town)
    if parameters.policy == "tariff":
        add_aims(model, parameters)
    return model


def start(model: pyo.ConcreteModel) -> None:
    fitted = model.town.by_lot_and_period(model.town.of_fit("fitted", 0.0) * model.town.spaces[:, None])
    for key, occupied in model.occupied.items():
        begin_at(occupied, fitted[key])


def add_fees(model: pyo.ConcreteModel, town: Town) -> None:
    """`fee` covers the whole clock, since a stay may outlast the modelled day."""
    bands, ranges = town.zoning.bands, policies.fee_ranges(town)
    model.lowest_fee = pyo.Param(model.bands, initialize={key: ranges[key][0] for key in bands}, mutable=True)
    model.highest_fee = pyo.Param(model.bands, initialize={key: ranges[key][1] for key in bands}, mutable=True)
    model.zone_fee = pyo.Var(model.bands, initialize={key: band.fee_today for key, band in bands.items()})
    model.own_fees = pyo.Var(initialize=1, doc="1 while lots keep fees that differ from their zone's, else 0")
    model.own_fees.fix(int(town.parameters.policy == "posted"))
    for key, decision in model.zone_fee.items():
        if town.parameters.policy == "posted" or not town.open_shares(key):
            decision.fix()
        else:
            decision.bounds = model.lowest_fee[key], model.highest_fee[key]

    in_bands: dict[tuple[str, str], Any] = defaultdict(int)
    for key, band in bands.items():
        for period, share in zip(town.clock, band.coverage.tolist(), strict=True):
            if share:
                in_bands[band.zone, period] += share * model.zone_fee[key]
    zone_of = town.zoning.zone_of.to_dict()
    outside, own = map(town.by_lot_and_period, town.zoning.fees_apart_from_bands())

    @model.Expression(model.lots, town.clock)
    def fee(m: Any, lot: str, period: str) -> Any:
        posted = outside[lot, period] + in_bands.get((zone_of[lot], period), 0)
        return posted + own[lot, period] * m.own_fees if own[lot, period] else posted


def add_costs(model: pyo.ConcreteModel, town: Town, present: dict) -> None:
    parameters, clock, hours = town.parameters, town.clock, town.period_min / 60
    is_curb, classes = (town.lots["kind"] == "curb").to_dict(), town.classes.to_dict("index")
    scales, usual_fee = town.price_scales(), town.by_lot_and_period(town.usual_fees)
    model.price_elasticity = pyo.Var(initialize=parameters.price_elasticity)
    model.price_elasticity.fix()

    def paid(fees: Any, class_id: str, lot: str, period: str) -> Any:
        """Each period of the stay is paid at its own fee."""
        stay = () if classes[class_id]["permit"] else present[class_id, lot, period]
        return sum(hours * share * fees[lot, clock[slot % len(clock)]] for slot, share in stay)

    model.payment = pyo.Expression(model.choices, rule=lambda m, *choice: paid(m.fee, *choice))
    model.usual_payment = pyo.Param(model.choices, initialize=lambda _, *choice: paid(usual_fee, *choice))

    @model.Expression(model.classes, model.lots)
    def price_weight(m: Any, class_id: str, lot: str) -> Any:
        return -scales[lot] * classes[class_id]["price_sensitivity"] * m.price_elasticity

    @model.Expression(model.chosen)
    def search_min(m: Any, lot: str, period: str) -> Any:
        return search_time(m.occupied[lot, period] / m.spaces[lot], is_curb[lot], parameters) + m.wait_min[lot, period]

    @model.Expression(model.choices)
    def cost(m: Any, class_id: str, lot: str, period: str) -> Any:
        """In log odds. The fitted constants hold the effect of the usual payment, whatever the elasticity."""
        dearer = m.payment[class_id, lot, period] - m.usual_payment[class_id, lot, period]
        return parameters.search_weight_per_min * m.search_min[lot, period] + m.price_weight[class_id, lot] * dearer


def add_choice(model: pyo.ConcreteModel, town: Town, constants: dict, usual: dict) -> None:
    """Of a destination's trips, a lot gets the share nearness * appeal / access."""
    parameters, spaces = town.parameters, town.lots["spaces"].to_dict()
    near_lots, near_destinations = defaultdict(list), defaultdict(list)
    for destination, lot, walk_min in town.walks_by_name():
        near_lots[destination].append((lot, near := float(nearness(walk_min, parameters))))
        near_destinations[lot].append((destination, near))
    model.appeal = pyo.Var(model.choices, within=pyo.NonNegativeReals, initialize=1)
    model.access = pyo.Var(model.visits, within=pyo.NonNegativeReals, initialize=1)
    model.pull = pyo.Var(model.visits, within=pyo.NonNegativeReals, initialize=0, doc="Trips per unit of access")
    model.draw = pyo.Var(model.choices, within=pyo.NonNegativeReals, initialize=0, doc="Arrivals per unit of appeal")
    model.usual_trips = pyo.Param(model.visits, initialize={key: usual[key][0] for key in usual}, mutable=True)
    appeals, pulls = dict(model.appeal.items()), dict(model.pull.items())

    def within_a_walk(values: dict, near: dict, class_id: str, place: str, period: str) -> Any:
        found = ((weight, values.get((class_id, other, period))) for other, weight in near[place])
        return pyo.quicksum(weight * value for weight, value in found if value is not None)

    free_and_empty = {choice: spaces[choice[1]] * constant for choice, constant in constants.items()}
    usual_access = {
        visit: within_a_walk(free_and_empty, near_lots, *visit) if isnan(access) else access
        for visit, (_, access) in usual.items()
    }

    @model.Expression(model.visits)
    def trips(m: Any, *visit: str) -> Any:
        """Where parking gets worse than usual, some stay away."""
        return m.usual_trips[visit] * (m.access[visit] / usual_access[visit]) ** parameters.access_elasticity

    @model.Complementarity(model.choices)
    def lot_appeal(m: Any, *choice: str) -> Any:
        appeal = m.spaces[choice[1]] * constants[choice] * pyo.exp(-m.cost[choice])
        return complements(m.appeal[choice] == appeal, m.appeal[choice])

    @model.Complementarity(model.visits)
    def total_access(m: Any, *visit: str) -> Any:
        return complements(m.access[visit] == within_a_walk(appeals, near_lots, *visit), m.access[visit])

    @model.Complementarity(model.visits)
    def destination_pull(m: Any, *visit: str) -> Any:
        return complements(m.pull[visit] == m.trips[visit] / m.access[visit], m.pull[visit])

    @model.Complementarity(model.choices)
    def total_draw(m: Any, *choice: str) -> Any:
        return complements(m.draw[choice] == within_a_walk(pulls, near_destinations, *choice), m.draw[choice])

    usual_pull = {visit: trips / usual_access[visit] for visit, (trips, _) in usual.items()}
    model.arrivals_without_cost = pyo.Param(
        model.choices,
        initialize=lambda _, *choice: free_and_empty[choice] * within_a_walk(usual_pull, near_destinations, *choice),
    )
    model.arrivals = pyo.Expression(model.choices, rule=lambda m, *choice: m.appeal[choice] * m.draw[choice])
    model.path_weight = pyo.Suffix()  # a hint for the solver: these can be solved by substitution
    for definition in (model.lot_appeal, model.total_access, model.destination_pull, model.total_draw):
        model.path_weight[definition] = 0


def add_occupancy(model: pyo.ConcreteModel, town: Town, present: dict) -> None:
    cars = defaultdict(list)
    for choice, arrivals in model.arrivals.items():
        for slot, share in present[choice]:
            if slot <= town.slots[-1]:
                cars[choice[1], town.clock[slot]].append(share * arrivals)

    @model.Complementarity(model.lots, model.periods)
    def carry_over(m: Any, lot: str, period: str) -> Any:
        """A lot holds those who arrive, and those of earlier periods who are still there."""
        return complements(m.occupied[lot, period] == sum(cars[lot, period]), m.occupied[lot, period])

    @model.Complementarity(model.chosen)
    def lot_capacity(m: Any, lot: str, period: str) -> Any:
        """At a full lot the search grows until no more drivers come than there is room for."""
        return complements(m.spaces[lot] - m.occupied[lot, period] >= 0, m.wait_min[lot, period] >= 0)


def add_outcomes(model: pyo.ConcreteModel, town: Town) -> None:
    parameters, classes = town.parameters, town.classes.to_dict("index")
    is_curb, is_priced = (town.lots["kind"] == "curb").to_dict(), town.zoning.zone_of.notna().to_dict()
    takings, searching, trips = defaultdict(list), defaultdict(list), defaultdict(list)
    for (class_id, lot, period), arrivals in model.arrivals.items():
        takings[class_id, lot].append(arrivals * model.payment[class_id, lot, period])
        searching[class_id, lot].append(arrivals * model.search_min[lot, period])
    for visit, made in model.trips.items():
        trips[visit[0]].append(made)

    def total(terms: dict, weight: Any) -> Any:
        return sum(factor * sum(terms[key]) for key in terms if (factor := float(weight(*key))))

    def class_cost(m: Any, name: str) -> Any:
        """Per trip, the payment and the search time."""
        paid, minutes = (total(terms, lambda class_id, _: class_id == name) for terms in (takings, searching))
        return (paid + classes[name]["value_of_time_per_h"] / 60 * minutes) / (m.class_trips[name] + TINY)

    model.class_trips = pyo.Expression(model.classes, rule=lambda _, name: sum(trips[name]))
    model.class_cost = pyo.Expression(model.classes, rule=class_cost)
    model.revenue = pyo.Expression(expr=total(takings, lambda *_: 1))
    model.city_revenue = pyo.Expression(expr=total(takings, lambda _, lot: is_priced[lot]))
    model.search_km = pyo.Expression(
        expr=total(searching, lambda _, lot: is_curb[lot] * parameters.search_speed_kmh / 60)
    )
    model.time_cost_of_trips = pyo.Expression(
        expr=total(searching, lambda class_id, _: classes[class_id]["value_of_time_per_h"] / 60)
    )
    model.trips_made = pyo.Expression(expr=sum(model.class_trips.values()))
    model.trips_lost = pyo.Expression(expr=town.demand["trips"].sum() - model.trips_made)

    @model.Expression(model.bands)
    def zone_occupancy(m: Any, *band: str) -> Any:
        """Over the spaces that are open."""
        shares = town.open_shares(band)
        spaces = sum(share * m.spaces[lot] for lot, _, share in shares)
        return sum(share * m.occupied[lot, period] for lot, period, share in shares) / spaces if shares else 0


def add_welfare(model: pyo.ConcreteModel, town: Town) -> None:
    """Revenue, and the drivers' gain over the usual day: the integral of their trips over log access.

    That integral weighs a payment differently from zone to zone, as the fit requires. Each change in a payment or a
    search is weighed again for the mean number of cars that it meets, at par or at the value of time.
    """
    parameters, classes, is_curb = town.parameters, town.classes.to_dict("index"), town.lots["kind"] == "curb"
    per_log_odds = 1 / (town.mean_price_scale() * MaxExpression((-model.price_elasticity, LEAST_ELASTICITY)))
    money = {name: per_log_odds / each["price_sensitivity"] for name, each in classes.items()}
    usual_search = town.by_lot_and_period(
        search_time(town.of_fit("fitted", 0.0), is_curb.to_numpy()[:, None], parameters)
    )
    gains = [money[visit[0]] * trips / parameters.access_elasticity for visit, trips in model.trips.items()]
    gains += [
        -money[name] * trips / parameters.access_elasticity
        for name, trips in town.demand.groupby("class_id")["trips"].sum().items()
    ]
    for choice, arrivals in model.arrivals.items():
        (class_id, lot, _), place = choice, choice[1:]
        usual = model.arrivals_without_cost[choice] * exp(-parameters.search_weight_per_min * usual_search[place])
        overweighed = (money[class_id] * model.price_weight[class_id, lot] - 1) * (
            model.payment[choice] - model.usual_payment[choice]
        )
        if town.fitted is not None:  # without a fit there is no usual search to start from
            per_min = money[class_id] * parameters.search_weight_per_min - classes[class_id]["value_of_time_per_h"] / 60
            overweighed += per_min * (model.search_min[place] - usual_search[place])
        gains.append(logarithmic_mean(usual, arrivals) * overweighed)
    model.social_cost = pyo.Expression(expr=-sum(gains) - model.revenue, doc="Welfare, negated")


def logarithmic_mean(before: float, after: Any) -> Any:
    """The mean of a logit's flow while its costs change evenly. For a small change it is the rule of a half."""
    ratio = after / (before + TINY) + TINY
    half_log = pyo.sqrt(pyo.log(ratio) ** 2 + TINY) / 2
    return before * pyo.sqrt(ratio) * pyo.sinh(half_log) / half_log


def add_aims(model: pyo.ConcreteModel, parameters: Parameters) -> None:
    def miss(band: tuple[str, str]) -> Any:
        """Zero if the zone is at the target, or emptier at its lowest fee, or fuller at its highest."""
        room, fee = parameters.target_occupancy - model.zone_occupancy[band], model.zone_fee[band]
        per_fee = MISS_PER_TYPICAL_FEE / parameters.typical_fee_per_h
        above, below = per_fee * (fee - model.lowest_fee[band]), per_fee * (fee - model.highest_fee[band])
        return MaxExpression((MinExpression((room, above)), below))

    model.band_miss = pyo.Expression(model.bands, rule=lambda m, *band: miss(band) if m.town.open_shares(band) else 0)
    model.occupancy_miss = pyo.Expression(expr=sum(each**2 for each in model.band_miss.values()))
    aims = {
        "occupancy": model.occupancy_miss,
        "welfare": model.social_cost,
        "search_km": model.search_km,
        "time_cost": model.time_cost_of_trips,
        "revenue": -model.city_revenue,
    }
    model.aim = pyo.Objective(expr=aims[parameters.objective])
    add_limits(model, parameters)


def check(case: Case, parameters: Parameters) -> list[str]:
    policies.fee_ranges(town := Town(case, parameters))
    return [*town.warnings(), *policies.warnings(parameters)]


def procedure(model: pyo.ConcreteModel, task: Task) -> Outcome:
    return policies.procedure(model, task, adjustment)


read = readout.read
