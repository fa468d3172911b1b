"""A day of parking in a city: drivers choose among the lots within a walk, and their stays carry over.

It comes from none of the papers; the nearest is Lam, Li, Huang and Wong (2006). The equations give the change from a
usual day, which is data from the fit. The logit choice separates into a part for each lot and a part for each
destination, so no variable is needed for each pair of them.

A `choice` is a stay group, a lot and a period; a `visit` has a destination in place of the lot. A stay group is a
class of drivers, or the part of one whose stays lie between two time limits.
The Complementarity components are the drivers'. In a tariff, the objective and every plain Constraint are the city's.
"""

from collections import defaultdict
from math import inf
from typing import Any, Literal, Self

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import complements

from parkopt.modelling import Case, Field, Outcome, Task, begin_at, model_validator
from parkopt.support.city_day import accounts, findings, inputs, policies, readout, schema, usual_tables
from parkopt.support.city_day.choice_set import ChoiceSet, weighted_sums
from parkopt.support.city_day.city import City
from parkopt.support.city_day.report import CityDayReport

from .common.city_outcomes import TINY, add_aims, add_outcomes, add_peaks, add_welfare
from .common.tariff_limits import TariffLimits

TABLES = schema.CITY_DAY_TABLES
METRICS = accounts.METRICS
REPORT = CityDayReport()
CHARTS = readout.CHARTS
TRACKS = readout.TRACKS
IF_TOO_LARGE = "lower max_walk_min, or use fewer classes or longer periods"
LEAST_ELASTICITY = 1e-3  # with none at all, a trip would be worth any money
SPILL_BEGINS_AT = 1.1  # times the usual pressure; below it, a little-used lot keeps the appeal that was counted
SMALL_MOVE_MIN = 0.1  # drivers who change lots for less than this are about indifferent
NO_ACCESS = 1e-30  # far below the appeal of any open lot


class Parameters(TariffLimits):
    period_min: int = Field(60, ge=5, description="Length of a period; it must divide the day")
    price_elasticity: float = Field(-0.3, le=0, description="Of the town's paid hours, to all its fees together")
    typical_fee_per_h: float = Field(2.0, gt=0, description="The fee at which that holds, if no lot had one in the fit")
    unseen_long_stays: float = Field(
        0.0, ge=0, description="Share of the stays that a time limit kept out of the counts, which come if it is lifted"
    )
    patience_min: float = Field(20.0, gt=0, description="Wait at full lots at which 63% of drivers give up")
    access_elasticity: float = Field(0.5, gt=0, le=1, description="Read only by copies of the first model file")
    max_walk_min: float = Field(6.0, gt=0, description="Longest walk")
    walk_speed_kmh: float = Field(4.8, gt=0, description="Walking speed")
    walk_detour: float = Field(1.3, ge=1, description="Walked over straight distance, where there are no streets")
    walk_weight_per_min: float = Field(0.6, ge=0, description="Fall in a lot's log odds per minute of walking")
    search_weight_per_min: float = Field(0.4, gt=0, description="The same per minute of search")
    search_empty_min: float = Field(0.3, ge=0, description="Search time in an empty lot")
    search_full_min: float = Field(6.0, ge=0, description="What a curb lot adds to it when just full")
    garage_search_full_min: float = Field(2.0, ge=0, description="What a garage adds")
    search_power: float = Field(8.0, ge=1, description="Power of occupancy in the search time")
    search_speed_kmh: float = Field(15.0, gt=0, description="Speed of a car that searches for curb parking")

    ranges: bool = Field(True, description="Solve again under other assumptions, for the range of each figure")
    day: Literal["weekday", "saturday", "sunday"] | None = Field(
        None, description="Whose fees and closed hours apply; by default that of the fit, or a weekday"
    )
    days_per_year: float | None = Field(
        None, gt=0, le=366, description="Days like this one; by default 250 weekdays, or 52 of the others"
    )

    policy: Literal["posted", "review", "tariff", "rule"] = Field(
        "posted", description="The fees as given, their next change, the best tariff, or SFpark's adjustment rule"
    )
    occupancy_low: float = Field(0.7, ge=0, le=1, description="A review lowers a fee whose busiest period is below it")
    occupancy_high: float = Field(0.85, gt=0, le=1, description="And raises one whose busiest period is above it")
    watch_margin: float = Field(0.03, ge=0, description="A review only watches a band that is this near the range")
    objective: Literal["occupancy", "welfare", "search_km", "time_cost", "revenue"] = Field(
        "occupancy", description="What the tariff is for; occupancy takes the lowest fees that hold `target_occupancy`"
    )
    target_occupancy: float = Field(0.85, gt=0, le=1, description="For each zone in each band")
    target_at_peak: bool = Field(False, description="It holds in a band's busiest period, and not on average")
    max_change_per_h: float | None = Field(
        None, ge=0, description="Largest change of any lot's fee from today; in a review by default 25%, or two steps"
    )
    zones: int = Field(0, ge=0, description="Contiguous zones to propose; 0 takes those of parking.csv")
    zone_per_lot: bool = Field(False, description="Give each lot fees of its own, as SFpark did")
    bands: list[str] = Field([], description='Time bands, as `["08:00-12:00", "12:00-18:00"]`; by default today\'s')
    city_garages: bool = Field(False, description="The city also prices the garages that have their own fee")
    rule_rounds: int = Field(10, ge=1, description="Most rounds of the adjustment rule")
    rule_step_per_h: float = Field(0.25, gt=0, description="Its step; and a review's, unless `fee_step` is set")
    rule_raise_from: float = Field(0.8, ge=0, description="Occupancy from which the rule raises a fee by a step")
    rule_hold_from: float = Field(0.6, ge=0, description="From which it holds the fee")
    rule_one_step_from: float = Field(0.3, ge=0, description="From which it lowers it by one step, and not by two")

    @model_validator(mode="after")
    def _fit_the_clock(self) -> Self:
        schema.require_clock(self.period_min, self.bands)
        if self.occupancy_low > self.occupancy_high:
            raise ValueError("occupancy_low is above occupancy_high")
        if self.rule_hold_from > self.rule_raise_from:
            raise ValueError("rule_hold_from is above rule_raise_from")
        return self


def nearness(walk_min: Any, parameters: Parameters) -> Any:
    return np.exp(-parameters.walk_weight_per_min * walk_min)


def search_time(occupancy: Any, is_curb: Any, parameters: Parameters) -> Any:
    """In minutes, while there is room. The fit calls this and `nearness` with arrays."""
    when_full = is_curb * parameters.search_full_min + (1 - is_curb) * parameters.garage_search_full_min
    return parameters.search_empty_min + when_full * occupancy**parameters.search_power


def adjustment(occupancy: float, parameters: Parameters) -> float:
    """SFpark's rule: the change of a fee in one round."""
    if occupancy >= parameters.rule_raise_from:
        return parameters.rule_step_per_h
    if occupancy >= parameters.rule_hold_from:
        return 0.0
    return -parameters.rule_step_per_h * (1 if occupancy >= parameters.rule_one_step_from else 2)


def at_most(limit: float, value: Any) -> Any:
    """The smaller of the two, in a form that every solver's file format has."""
    return value if limit == inf else (limit + value - abs(limit - value)) / 2


def build(case: Case, parameters: Parameters) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel("city_day")
    model.town = town = City(case, parameters)
    model.usual = usual = ChoiceSet(town, nearness)
    model.lots = pyo.Set(initialize=list(town.lots.index))
    model.periods = pyo.Set(initialize=town.periods)
    model.classes = pyo.Set(initialize=list(town.classes.index))
    model.groups = pyo.Set(initialize=list(usual.groups), doc="Stay groups")
    model.bands = pyo.Set(dimen=2, initialize=list(town.zoning.bands), doc="zone, start")
    model.choices = pyo.Set(dimen=3, initialize=list(usual.choices.index), doc="stay group, lot, period")
    model.visits = pyo.Set(dimen=3, initialize=list(usual.visits.index), doc="stay group, destination, period")
    model.chosen = pyo.Set(dimen=2, initialize=list(dict.fromkeys(choice[1:] for choice in model.choices)))
    model.spaces = pyo.Param(
        model.lots, initialize=town.lots["spaces"].to_dict(), mutable=True, within=pyo.NonNegativeReals
    )
    model.occupied = pyo.Var(model.lots, model.periods, within=pyo.NonNegativeReals, initialize=0, doc="Mean cars")
    model.wait_min = pyo.Var(model.chosen, within=pyo.NonNegativeReals, initialize=0, doc="More search, once full")
    model.path_weight = pyo.Suffix()  # a hint for the solver: conditions with the weight 0 are solved by substitution

    add_assumptions(model, parameters)
    add_fees(model, town)
    add_costs(model, town, usual)
    add_choice(model, town, usual)
    add_trips(model, town, usual)
    add_arrivals(model, usual)
    add_occupancy(model, town, usual)
    add_outcomes(model)
    add_welfare(model)
    if parameters.policy == "review" or (parameters.policy == "tariff" and parameters.target_at_peak):
        add_peaks(model)
    if parameters.policy == "tariff":
        add_aims(model)
    return model


def start(model: pyo.ConcreteModel) -> None:
    town = model.town
    spaces = model.usual.layout.from_usual(model.usual.day.supply.spaces[:, None], 0.0)
    fitted = town.by_lot_and_period(np.minimum(town.of_fit("fitted", 0.0) * spaces, town.spaces[:, None]))
    for key, occupied in model.occupied.items():
        begin_at(occupied, fitted[key])


def add_assumptions(model: pyo.ConcreteModel, parameters: Parameters) -> None:
    """All that can change without changing the usual day. The ranges are solved by moving the fixed variables."""
    model.price_elasticity = pyo.Var(initialize=parameters.price_elasticity)
    model.unseen_long_stays = pyo.Var(initialize=parameters.unseen_long_stays)
    model.walk_factor = pyo.Var(initialize=1, doc="On what a minute on foot costs")
    model.stay_factor = pyo.Var(initialize=1, doc="On the stays; the same cars then make fewer trips")
    for assumption in (model.price_elasticity, model.unseen_long_stays, model.walk_factor, model.stay_factor):
        assumption.fix()
    model.ranges = pyo.Param(initialize=int(parameters.ranges), mutable=True, within=pyo.Binary)
    model.patience_min = pyo.Param(initialize=parameters.patience_min, mutable=True)
    model.search_speed_kmh = pyo.Param(initialize=parameters.search_speed_kmh, mutable=True)


def add_fees(model: pyo.ConcreteModel, town: City) -> None:
    """`fee` covers the whole clock, since a stay may outlast the modelled day."""
    bands = town.zoning.bands
    ranges = policies.fee_ranges(town)
    model.lowest_fee = pyo.Param(model.bands, initialize={key: ranges[key][0] for key in bands}, mutable=True)
    model.highest_fee = pyo.Param(model.bands, initialize={key: ranges[key][1] for key in bands}, mutable=True)
    model.zone_fee = pyo.Var(model.bands, initialize={key: band.fee_today for key, band in bands.items()})
    model.own_fees = pyo.Var(initialize=1, doc="1 while lots keep fees that differ from their zone's, else 0")
    model.own_fees.fix(int(town.parameters.policy in ("posted", "review")))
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


def add_costs(model: pyo.ConcreteModel, town: City, usual: ChoiceSet) -> None:
    """What each choice costs more than on the usual day, in log odds."""
    parameters = town.parameters
    clock = town.clock
    hours = town.period_min / 60
    is_curb = (town.lots["kind"] == "curb").to_dict()
    classes = town.classes.to_dict("index")
    model.usual_payment = pyo.Param(model.choices, initialize=usual.choices["payment"].to_dict())
    was = usual.by_choice

    def paid(fees: Any, lot: str, stay: list[tuple[int, float]]) -> Any:
        """Each period of the stay is paid at its own fee."""
        return sum(hours * share * fees[lot, clock[slot % len(clock)]] for slot, share in stay)

    @model.Expression(model.choices)
    def payment(m: Any, group: str, lot: str, period: str) -> Any:
        """An hourly tariff has one bill, and a permit none. Under a daily maximum, stays are billed by length."""
        bills = usual.bills[group, lot, period]
        return sum(at_most(bill.cap, bill.entry_fee + paid(m.fee, lot, bill.stay)) for bill in bills)

    model.paying = pyo.Var(model.choices, initialize=usual.choices["payment"].to_dict())

    @model.Complementarity(model.choices)
    def stay_payment(m: Any, *choice: str) -> Any:
        """With a variable for the payment, all nonlinear terms have one short form."""
        return complements(m.paying[choice] == m.payment[choice], m.paying[choice])

    model.path_weight[model.stay_payment] = 0

    @model.Expression(model.chosen)
    def search_min(m: Any, lot: str, period: str) -> Any:
        per_space = m.spaces[lot] / (m.spaces[lot] ** 2 + TINY)  # 0 in a closed lot, where 1 / TINY would be noise
        occupancy = m.occupied[lot, period] * per_space
        return search_time(occupancy, is_curb[lot], parameters) + m.wait_min[lot, period]

    @model.Expression(model.groups)
    def minute_cost(m: Any, group: str) -> Any:
        return classes[usual.class_of[group]]["value_of_time_per_h"] / 60 / m.stay_factor

    # The weight of a walk is what the fit rests on. If walking is dearer, all else weighs less.
    model.search_weight = pyo.Expression(expr=parameters.search_weight_per_min / model.walk_factor)

    @model.Expression(model.groups, model.lots)
    def price_weight(m: Any, group: str, lot: str) -> Any:
        return m.search_weight / m.minute_cost[group]

    @model.Expression(model.choices)
    def cost(m: Any, group: str, lot: str, period: str) -> Any:
        """The logarithm damps a payment: a first fee is felt in full, and a rise from 3.50 to 4.00 much less."""
        choice = group, lot, period
        weight = m.price_weight[group, lot]
        searching = m.search_weight * (m.search_min[lot, period] - was[choice].search_min)
        paying = pyo.log((1 + weight * m.paying[choice]) / (1 + weight * m.usual_payment[choice]))
        return searching + paying + (weight * was[choice].premium if was[choice].premium else 0)


def add_choice(model: pyo.ConcreteModel, town: City, usual: ChoiceSet) -> None:
    """Of a destination's trips, a lot gets the share nearness * appeal / access."""
    was = usual.by_choice
    spaces_needed = dict(zip(model.lots, usual.layout.spaces_needed.tolist(), strict=True))
    new_lots = set(town.lots.index[usual.layout.is_new])
    model.little_used = pyo.Set(dimen=3, initialize=[choice for choice in model.choices if was[choice].reserve])
    model.spill = pyo.Var(model.little_used, within=pyo.NonNegativeReals, initialize=0, doc="Share of the reserve")
    model.appeal = pyo.Var(model.choices, within=pyo.NonNegativeReals, initialize=usual.choices["appeal"].to_dict())
    model.access = pyo.Var(model.visits, within=pyo.NonNegativeReals, initialize=usual.visits["access"].to_dict())

    @model.Expression(model.lots)
    def size(m: Any, lot: str) -> Any:
        """A lot loses appeal with the spaces that its cars needed. More than those help only through the search."""
        share = m.spaces[lot] / spaces_needed[lot]
        return share if lot in new_lots else at_most(1, share)

    @model.Complementarity(model.choices)
    def lot_appeal(m: Any, *choice: str) -> Any:
        spilled = was[choice].reserve * m.spill[choice] if was[choice].reserve else 0
        appeal = m.size[choice[1]] * (was[choice].appeal + spilled) * pyo.exp(was[choice].cost - m.cost[choice])
        return complements(m.appeal[choice] == appeal, m.appeal[choice])

    within_a_walk = weighted_sums(usual.nearness, model.appeal, model.visits)

    @model.Complementarity(model.visits)
    def total_access(m: Any, *visit: str) -> Any:
        return complements(m.access[visit] == within_a_walk[visit], m.access[visit])

    model.path_weight[model.lot_appeal] = 0
    model.path_weight[model.total_access] = 0


def add_trips(model: pyo.ConcreteModel, town: City, usual: ChoiceSet) -> None:
    """Trips fall as their mean cost rises: in the lots that drivers use, and by their moving to other lots."""
    parameters = town.parameters
    sensitivity = town.classes["price_sensitivity"].to_dict()
    mean_payment = usual.day.mean_payment()
    was = usual.by_visit
    model.usual_trips = pyo.Param(
        model.visits, initialize=usual.visits["trips"].to_dict(), mutable=True, within=pyo.NonNegativeReals
    )
    model.weighted_rise = pyo.Var(model.choices, initialize=0, doc="Appeal, times the rise of the lot's cost")
    model.parts = pyo.Set(initialize=["rise", "dearer", "further_min"])
    model.weighted_sum = pyo.Var(model.parts, model.visits, initialize=0, doc="Access, times a mean over the trips")

    @model.Expression(model.classes)
    def deterrence(m: Any, class_id: str) -> Any:
        """The share of trips that one more unit of money deters."""
        elasticity = -at_most(-LEAST_ELASTICITY, m.price_elasticity)
        return elasticity * sensitivity[class_id] / mean_payment

    @model.Complementarity(model.choices)
    def cost_rise(m: Any, group: str, lot: str, period: str) -> Any:
        choice = group, lot, period
        paying = m.paying[choice] - m.usual_payment[choice]
        searching = m.minute_cost[group] * (m.search_min[lot, period] - usual.by_choice[choice].search_min)
        giving_up = (m.wait_min[lot, period] / m.patience_min) ** 2 / m.deterrence[usual.class_of[group]]
        rise = paying + searching + giving_up
        return complements(m.weighted_rise[choice] == m.appeal[choice] * rise, m.weighted_rise[choice])

    sums = {
        "rise": weighted_sums(usual.nearness, model.weighted_rise, model.visits),
        "dearer": weighted_sums(usual.dearer, model.appeal, model.visits),
        "further_min": weighted_sums(usual.further_min, model.appeal, model.visits),
    }

    @model.Complementarity(model.parts, model.visits)
    def sum_over_lots(m: Any, part: str, *visit: str) -> Any:
        return complements(m.weighted_sum[part, visit] == sums[part][visit], m.weighted_sum[part, visit])

    @model.Expression(model.parts, model.visits)
    def mean(m: Any, part: str, *visit: str) -> Any:
        return m.weighted_sum[part, visit] / (m.access[visit] + NO_ACCESS)

    @model.Expression(model.visits)
    def extra_cost(m: Any, *visit: str) -> Any:
        """Drivers could have moved before, so a move saves them nothing unless a lot is new; and a new lot that they
        choose costs them nothing."""
        minute_cost = m.minute_cost[visit[0]]
        walking = parameters.walk_weight_per_min / m.search_weight * minute_cost * m.mean["further_min", visit]
        moving = m.mean["dearer", visit] + walking
        moving = moving * abs(moving) / (abs(moving) + SMALL_MOVE_MIN * minute_cost)
        if change := was[visit].change_of_choices:
            moving = (moving - change * abs(moving)) / 2
        return m.mean["rise", visit] + moving

    @model.Expression(model.visits)
    def wanted_trips(m: Any, *visit: str) -> Any:
        """Those that come at the usual cost."""
        tilted = 1 + was[visit].tilt * (m.stay_factor - 1)
        return m.usual_trips[visit] * tilted + was[visit].unseen * m.unseen_long_stays

    @model.Expression(model.visits)
    def share_coming(m: Any, *visit: str) -> Any:
        return pyo.exp(-m.deterrence[usual.class_of[visit[0]]] * m.extra_cost[visit]) + TINY

    model.can_park = pyo.Expression(model.visits, rule=lambda m, *visit: 1 - NO_ACCESS / (m.access[visit] + NO_ACCESS))

    @model.Expression(model.visits)
    def trips(m: Any, *visit: str) -> Any:
        return m.wanted_trips[visit] * m.share_coming[visit] * m.can_park[visit]

    model.path_weight[model.cost_rise] = 0
    model.path_weight[model.sum_over_lots] = 0


def add_arrivals(model: pyo.ConcreteModel, usual: ChoiceSet) -> None:
    """Pull is a destination's trips per unit of access, and draw a lot's arrivals per unit of appeal."""
    was = usual.by_choice
    model.pull = pyo.Var(model.visits, within=pyo.NonNegativeReals, initialize=usual.visits["pull"].to_dict())
    model.draw = pyo.Var(model.choices, within=pyo.NonNegativeReals, initialize=usual.choices["draw"].to_dict())
    model.arrivals = pyo.Expression(model.choices, rule=lambda m, *choice: m.appeal[choice] * m.draw[choice])
    within_a_walk = weighted_sums(usual.nearness.T, model.pull, model.choices)

    @model.Complementarity(model.visits)
    def destination_pull(m: Any, *visit: str) -> Any:
        return complements(m.pull[visit] == m.trips[visit] / (m.access[visit] + NO_ACCESS), m.pull[visit])

    @model.Complementarity(model.choices)
    def total_draw(m: Any, *choice: str) -> Any:
        return complements(m.draw[choice] == within_a_walk[choice], m.draw[choice])

    @model.Complementarity(model.little_used)
    def spill_over(m: Any, *choice: str) -> Any:
        """A logit would keep an empty lot empty. Drivers turn to it as the lots around it get worse, or it better."""
        pressure = pyo.exp(was[choice].cost - m.cost[choice]) * m.draw[choice] / was[choice].draw
        return complements(m.spill[choice] - 1 + SPILL_BEGINS_AT / (pressure + TINY) >= 0, m.spill[choice] >= 0)

    model.path_weight[model.destination_pull] = 0
    model.path_weight[model.total_draw] = 0


def add_occupancy(model: pyo.ConcreteModel, town: City, usual: ChoiceSet) -> None:
    cars = defaultdict(list)
    for choice, arrivals in model.arrivals.items():
        for slot, share in usual.present[choice]:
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


def check(case: Case, parameters: Parameters) -> list[str]:
    town = City(case, parameters)
    findings.require_fitted_periods(town)
    policies.fee_ranges(town)
    return [*town.warnings(), *policies.warnings(parameters)]


def procedure(model: pyo.ConcreteModel, task: Task) -> Outcome:
    return policies.procedure(model, task, adjustment)


complete = usual_tables.complete
inputs_for = inputs.inputs_for
read = accounts.read
