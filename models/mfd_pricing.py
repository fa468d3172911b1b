"""Dynamic parking pricing on the macroscopic fundamental diagram (Zheng and Geroliminis 2016).

People choose car or bus, move through regions at speeds that the accumulations set, and on arrival choose
the curb, where they may cruise, or a garage. The controls are the two fees. Equation numbers are the paper's.

`advance` holds the step equations. The same lines make the Pyomo constraints and run the simulation: each
`step.let("speed", ...)` becomes the variable `model.speed` and the constraint `model.speed_equation`.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, Literal, Self

import pyomo.environ as pyo

from parkopt.modelling import (
    Case,
    Equations,
    Field,
    ModelParameters,
    Quantities,
    Step,
    add_dynamics,
    add_params,
    add_record_params,
    at_present_values,
    larger,
    model_validator,
    smaller,
    whole_steps,
)
from parkopt.support.dynamics.clock import ClockTime
from parkopt.support.dynamics.report import DynamicReport
from parkopt.support.mfd_pricing import display, policies, readout
from parkopt.support.mfd_pricing.city import City, Region
from parkopt.support.mfd_pricing.schema import BUS_LANES, REGION_TABLES

from .common.matching import matched

TABLES = (*REGION_TABLES, BUS_LANES)
METRICS = display.METRICS
REPORT = DynamicReport()
CHARTS = display.CHARTS
Policy = Literal["fixed", "constant", "optimal", "feedback", "mpc", "competition"]
# Controls besides the fees, each with its lowest and highest value. `advance` reads one as `step.controls[name]`.
CONTROLS: dict[str, tuple[float, float]] = {}


class Parameters(ModelParameters):
    horizon_min: float = Field(240.0, gt=0, description="Length of the period studied")
    start_time: ClockTime | None = Field(None, description="Clock time of minute 0, for charts")
    step_min: float = Field(3.0, gt=0, description="Length of a step")
    demand_scale: float = Field(1.0, ge=0, description="Factor on all trips")
    demand_error: float = Field(
        0.0, ge=0, le=1, description="Relative standard deviation of real demand round the forecast"
    )
    demand_seed: int = Field(0, ge=0, description="Seed of that error")

    value_of_time_per_h: float = Field(16.0, gt=0, description="Turns fees into time")
    stay_min: float = Field(60.0, gt=0, description="Mean parking duration")
    fixed_stay: bool = Field(False, description="Every car stays for exactly that long, instead of exponentially")
    captive_share: float = Field(0.1, ge=0, le=1, description="People without a car")
    mode_logit_per_min: float = Field(0.07, gt=0, description="How sharply people choose between car and bus")
    facility_logit_per_min: float = Field(0.07, gt=0, description="How sharply drivers choose between curb and garage")
    information_lag_min: float = Field(0.0, ge=0, description="Mean age of the times that people know on setting out")
    bus_access_min: float = Field(10.0, ge=0, description="Walking to the bus and waiting for it")
    bus_speed_share: float = Field(
        0.7, gt=0, le=1, description="Speed of an empty bus, stops included, over its lane's"
    )
    bus_places: float = Field(80.0, gt=0, description="Passengers in a full bus")
    bus_dwell_share: float = Field(0.1, ge=0, description="Extra time that boarding costs a full bus")
    crowding_weight: float = Field(0.5, ge=0, description="Extra felt time in a full bus")
    bus_car_units: float = Field(3.0, gt=0, description="Road space of a bus, in cars")
    crawl_kmh: float = Field(0.3, gt=0, description="Speed in gridlock")

    curb_scale: float = Field(1.0, ge=0, description="Factor on the curb spaces")
    total_spaces: float | None = Field(None, ge=0, description="Curb and garage spaces, in place of the table's")
    curb_share: float = Field(0.8, ge=0, le=1, description="The curb's part of `total_spaces`")
    road_cars_per_space: float = Field(0.0, ge=0, description="Critical accumulation gained for a curb space removed")

    policy: Policy = Field("fixed", description="How fees are set")
    objective: Literal["cost", "time"] = Field(
        "cost", description="Minimise person-hours and toll-hours, or the first alone"
    )
    curb_fee_per_h: float = Field(0.0, ge=0, description="Posted fee; other policies start from it")
    garage_fee_per_h: float = Field(0.0, ge=0, description="The same for garages")
    price_interval_min: float = Field(15.0, gt=0, description="How often fees may change")
    min_fee_per_h: float = Field(0.0, ge=0, description="Least fee that a policy may set")
    max_fee_per_h: float = Field(10.0, ge=0, description="Highest fee that a policy may set")
    max_fee_step_per_h: float | None = Field(None, gt=0, description="Largest change from one interval to the next")
    fee_step: float = Field(0.0, ge=0, description="Optimised fees are multiples of this; 0 for any")
    curb_below_garage: bool = Field(True, description="An optimised curb fee may not exceed the garage's")
    max_curb_occupancy: float | None = Field(None, gt=0, le=1, description="A limit that optimised fees must keep")
    starts: int = Field(20, ge=1, description="Starting points of an optimisation")
    seed: int = Field(0, ge=0, description="Seed of those")
    congestion_gain: float = Field(0.002, ge=0, description="Feedback: fee rise for each car above the set point")
    cruising_gain: float = Field(0.002, ge=0, description="Feedback: curb fee rise for each searcher too many")
    set_point_share: float = Field(0.95, gt=0, description="Feedback: the set point over the critical accumulation")
    tolerated_searchers: float = Field(900.0, ge=0, description="Feedback: searchers that are not too many")
    mpc_horizon_min: float = Field(120.0, gt=0, description="How far the predictive controller looks ahead")
    competition_start: Literal["optimal_cost", "optimal_time", "feedback"] = Field(
        "optimal_cost", description="The policy from whose fees the players set out"
    )
    competition_curb_below_garage: bool = Field(True, description="The players too are held to `curb_below_garage`")
    competition_bound: float = Field(0.2, gt=0, le=1, description="How much worse a move may leave the other player")
    competition_tolerance: float = Field(0.01, gt=0, description="Change in both objectives at which the game ends")
    competition_rounds: int = Field(30, ge=1, description="Rounds after which it has not converged")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if whole_steps("horizon_min", self.horizon_min, self.step_min) > 20_000:
            raise ValueError("horizon_min holds more than 20,000 steps; lengthen step_min")
        whole_steps("price_interval_min", self.price_interval_min, self.step_min)
        if self.min_fee_per_h > self.max_fee_per_h:
            raise ValueError("min_fee_per_h is above max_fee_per_h")
        if self.fee_step and self.policy == "feedback":
            raise ValueError("fee_step is for optimised fees, and the feedback law sets its own")
        if self.policy == "mpc" and self.mpc_horizon_min < self.price_interval_min:
            raise ValueError("mpc_horizon_min is shorter than price_interval_min")
        return self

    def fee_minutes(self, fee_per_h: Any) -> Any:
        return fee_per_h * self.stay_min / self.value_of_time_per_h


def lane_speed(step: Step, region: Region, vehicles: Any, critical: float, crawl_kmh: float) -> Any:
    """The MFD (eq. 1). Production, speed times accumulation, peaks at the critical accumulation."""
    crawl = smaller(crawl_kmh, region.free_flow_kmh)
    return crawl + (region.free_flow_kmh - crawl) * step.exp(-0.5 * (vehicles / critical) ** 2)


def leaving(step: Step, stock: Any, inflow: Any, turnover: Any) -> Any:
    """Eq. 5, integrated over the step, so that no more can leave than there are. `turnover` is per step."""
    gone = 1 - step.exp(-turnover)
    return stock * gone + inflow * (1 - gone / turnover)


def initial_stocks(city: City) -> Quantities:
    stocks: Quantities = {name: dict.fromkeys(city.legs, 0.0) for name in ("driving", "riding")}
    stocks |= {name: {(region,): 0.0 for region in city.priced} for name in ("searching", "garage_parked")}
    stocks["curb_parked"] = {(name,): city.regions[name].curb_taken for name in city.priced}
    if city.parameters.fixed_stay:  # the cars there at the start came at an even rate
        later = [sum(city.stay_shares[steps:]) for steps in range(len(city.stay_shares))]
        stocks["curb_due"] = {
            (name, str(steps)): city.regions[name].curb_taken * share / sum(later)
            for name in city.priced
            for steps, share in enumerate(later)
        }
        stocks["garage_due"] = dict.fromkeys(stocks["curb_due"], 0.0)
    if city.parameters.information_lag_min:  # how far what people know is behind
        stocks |= {name: {(region,): 0.0 for region in city.regions} for name in ("known_car_delay", "known_bus_delay")}
        stocks["known_cruising"] = {(region,): 0.0 for region in city.priced}
    return stocks


def advance(
    step: Step,
    city: City,
    trips: Mapping[str, Any],
    curb_fee: Mapping[str, Any],
    garage_fee: Mapping[str, Any],
    bus_lanes: Mapping[str, Any],
) -> None:
    """One step. All inputs are by region: fees where parking is limited, and `bus_lanes` where their share changes."""
    p = city.parameters
    car_min, bus_min, known_car, known_bus = travel_times(step, city, bus_lanes)
    parking_min, curb_share = {}, {}
    for name in city.priced:
        parking_min[name], curb_share[name] = facility_choice(step, city, name, curb_fee[name], garage_fee[name])

    entering: dict[str, Any] = {"driving": defaultdict(float), "riding": defaultdict(float)}
    for (origin, destination), way in city.ways.items():
        by_car = sum(known_car[region] for region in way) + parking_min.get(destination, 0)
        by_bus = sum(known_bus[region] for region in way) + p.bus_access_min
        drives = (1 - p.captive_share) * step.logistic(p.mode_logit_per_min * (by_bus - by_car))  # eq. 6
        people = trips[origin] * city.growth * city.shares[origin, destination]
        entering["driving"][origin, destination] = cars = step.let("new_cars", origin, destination, be=people * drives)
        entering["riding"][origin, destination] = step.let("new_riders", origin, destination, be=people - cars)
    person_min = p.bus_access_min * sum(entering["riding"].values())

    # Eqs. 3, 4a and 4c. Cars are running in their destination's region, and outgoing in any other.
    arriving = {}
    for stock, minutes in (("driving", car_min), ("riding", bus_min)):
        for (region, destination), onward in city.legs.items():
            before, inflow = step.now(stock, region, destination), entering[stock][region, destination]
            outflow = leaving(step, before, inflow, p.step_min / minutes[region])
            outflow = step.let(f"{stock}_outflow", region, destination, be=outflow)
            step.then(stock, region, destination, be=before + inflow - outflow)
            person_min += outflow * minutes[region]  # the stock's integral over the step
            if onward is not None:
                entering[stock][onward, destination] += outflow
            elif stock == "driving":
                arriving[region] = outflow

    curb_min = garage_min = 0
    for name in city.priced:
        on_curb, in_garage, searching = park(step, city, name, arriving.get(name, 0.0), curb_share[name], car_min[name])
        person_min += p.step_min * searching
        curb_min += on_curb * p.fee_minutes(curb_fee[name])
        garage_min += in_garage * p.fee_minutes(garage_fee[name])
    step.let("person_hours", be=person_min / 60)
    step.let("curb_toll_hours", be=curb_min / 60)
    step.let("garage_toll_hours", be=garage_min / 60)


def travel_times(step: Step, city: City, bus_lanes: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
    """By region: minutes to cross it by car and by bus, and the two costs as people know them."""
    p = city.parameters
    car_min, bus_min, known_car, known_bus = (dict[str, Any]() for _ in range(4))
    for name, region in city.regions.items():
        legs = [leg for leg in city.legs if leg[0] == name]
        cars = sum(step.now("driving", *leg) for leg in legs) + (
            step.now("searching", name) if name in city.priced else 0
        )
        cars, buses = step.let("cars", name, be=cars), p.bus_car_units * region.buses
        if region.bus_lane_share or name in bus_lanes:
            share = bus_lanes.get(name, region.bus_lane_share)
            car_room = region.critical_cars * region.car_room(share)
            speed = step.let("speed", name, be=lane_speed(step, region, cars, car_room, p.crawl_kmh))
            bus_room = region.critical_cars * share / (1 - region.bus_lane_share)
            bus_lane = lane_speed(step, region, buses, bus_room, p.crawl_kmh)
        else:
            speed = bus_lane = step.let(
                "speed", name, be=lane_speed(step, region, cars + buses, region.critical_cars, p.crawl_kmh)
            )
        load = step.let(
            "bus_load", name, be=sum(step.now("riding", *leg) for leg in legs) / (region.buses * p.bus_places)
        )
        car_min[name] = step.let("car_min", name, be=60 * region.trip_km / speed)
        ride = 60 * region.trip_km / (p.bus_speed_share * bus_lane) * (1 + p.bus_dwell_share * load)
        bus_min[name] = step.let("bus_min", name, be=ride)
        free_min = 60 * region.trip_km / region.free_flow_kmh
        felt = bus_min[name] * (1 + p.crowding_weight * load**2) - free_min / p.bus_speed_share
        known_car[name] = free_min + known(step, p, "known_car_delay", name, car_min[name] - free_min)
        known_bus[name] = free_min / p.bus_speed_share + known(step, p, "known_bus_delay", name, felt)
    return car_min, bus_min, known_car, known_bus


def known(step: Step, parameters: Parameters, stock: str, region: str, actual: Any) -> Any:
    """A delay as those who set out know it: as it is, or an average over the past."""
    if not parameters.information_lag_min:
        return actual
    believed = step.now(stock, region)
    step.then(
        stock, region, be=actual + (believed - actual) * step.exp(-parameters.step_min / parameters.information_lag_min)
    )
    return believed


def facility_choice(step: Step, city: City, name: str, curb_fee: Any, garage_fee: Any) -> tuple[Any, Any]:
    """The cost of the parking nest for those who set out, and the curb's share of those who arrive."""
    p, region = city.parameters, city.regions[name]
    # One more free space keeps the chance above zero on a full curb.
    chance = (region.curb_spaces - step.now("curb_parked", name) + 1) / (region.curb_spaces + 1)
    cruising = step.let(
        "cruising_min", name, be=0.06 * region.spacing_m / (chance * step.value("speed", name))
    )  # eq. 2
    known_cruising = known(step, p, "known_cruising", name, cruising)
    garage, saving = p.fee_minutes(garage_fee), p.fee_minutes(garage_fee - curb_fee)
    if name not in city.with_curb:
        return garage, step.let("curb_choice", name, be=0.0)
    if name not in city.with_garages:
        return p.fee_minutes(curb_fee) + known_cruising, step.let("curb_choice", name, be=1.0)
    nest = garage - step.softplus(p.facility_logit_per_min * (saving - known_cruising)) / p.facility_logit_per_min
    share = step.logistic(p.facility_logit_per_min * (saving - cruising))
    return step.let("parking_min", name, be=nest), step.let("curb_choice", name, be=share)


def park(step: Step, city: City, name: str, arriving: Any, curb_share: Any, car_min: Any) -> tuple[Any, Any, Any]:
    """Eqs. 4b, 4d and 4e. Returns the cars that park on the curb and in garages, and those still searching."""
    p, region = city.parameters, city.regions[name]
    curb_kept, garage_kept = staying(step, p, "curb", name), staying(step, p, "garage", name)
    to_garage = arriving * (1 - curb_share)
    if name in city.with_limited_garages:  # those who find it full search the curb
        to_garage = matched(step, step.let("garage_tries", name, be=to_garage), region.garage_spaces - garage_kept, 1.0)
    to_garage = step.let("garage_arrivals", name, be=to_garage)
    searchers = step.now("searching", name) + step.let("search_starts", name, be=arriving - to_garage)
    spaces_passed = 1000 * region.trip_km * p.step_min / (car_min * region.spacing_m)
    to_curb = matched(step, searchers, region.curb_spaces - curb_kept, spaces_passed / larger(region.curb_spaces, 1))
    to_curb = step.let("curb_arrivals", name, be=to_curb)
    step.then("searching", name, be=searchers - to_curb)
    step.then("curb_parked", name, be=curb_kept + to_curb)
    step.then("garage_parked", name, be=garage_kept + to_garage)
    if p.fixed_stay:
        count_down(step, city, "curb_due", name, to_curb)
        count_down(step, city, "garage_due", name, to_garage)
    return to_curb, to_garage, searchers - to_curb


def staying(step: Step, parameters: Parameters, place: str, region: str) -> Any:
    """The parked cars that do not leave in this step."""
    parked = step.now(f"{place}_parked", region)
    if parameters.fixed_stay:
        return parked - step.now(f"{place}_due", region, "0")
    return larger(1 - parameters.step_min / parameters.stay_min, 0.0) * parked


def count_down(step: Step, city: City, stock: str, region: str, arriving: Any) -> None:
    """Parked cars by the steps until they leave. These are stocks, so that a controller can measure them."""
    for steps, share in enumerate(city.stay_shares):
        earlier = step.now(stock, region, str(steps + 1)) if steps + 1 < len(city.stay_shares) else 0.0
        step.then(stock, region, str(steps), be=earlier + share * arriving if share else earlier)


def equations(
    city: City, trips: Callable[[int, str], Any], curb_fee: Any, garage_fee: Any, bus_lanes: Any = None
) -> Equations:
    """The step under these inputs: Pyomo components, or mappings by interval (`bus_lanes`: by step) and region."""
    lanes = city.bus_lanes if bus_lanes is None else bus_lanes

    def at(step: Step) -> None:
        interval = city.interval_of(step.number)
        curb, garage = ({name: fee[interval, name] for name in city.priced} for fee in (curb_fee, garage_fee))
        shares = {name: lanes[step.number, name] for name in city.changing_lanes}
        advance(step, city, {name: trips(step.number, name) for name in city.regions}, curb, garage, shares)

    return at


def with_controls(at: Equations, city: City, value_of: Callable[[str, int], Any]) -> Equations:
    """The same step, which is first given the value of each of CONTROLS in its interval."""

    def controlled(step: Step) -> None:
        step.controls = {name: value_of(name, city.interval_of(step.number)) for name in CONTROLS}
        at(step)

    return controlled


def at_rest(name: str, *_: int) -> float:
    """The value of a control that no policy sets: the one nearest to zero."""
    lowest, highest = CONTROLS[name]
    return min(max(0.0, lowest), highest)


def build(case: Case, parameters: Parameters) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(name="mfd_pricing")
    model.city = city = City(case, parameters)
    model.time = pyo.Set(initialize=range(city.steps + 1), doc="Steps")
    model.intervals = pyo.Set(initialize=range(city.interval_of(city.steps - 1) + 1), doc="Periods of one fee")
    model.regions, model.priced = pyo.Set(initialize=list(city.regions)), pyo.Set(initialize=city.priced)
    model.trips = pyo.Var(
        model.time, model.regions, initialize=lambda _, t, name: city.forecast[name][t] if t < city.steps else 0
    )
    model.counted = pyo.Var(model.time, initialize=1.0, doc="The weight of each step in the objective")
    model.bus_lanes = pyo.Var(list(city.bus_lanes), initialize=city.bus_lanes, doc="Their share, where it changes")
    model.trips.fix()
    model.bus_lanes.fix()
    model.counted.fix()
    model.curb_fee = pyo.Var(model.intervals, model.priced, initialize=parameters.curb_fee_per_h)
    model.garage_fee = pyo.Var(model.intervals, model.priced, initialize=parameters.garage_fee_per_h)
    model.controls = pyo.Set(initialize=list(CONTROLS))
    for name, bounds in CONTROLS.items():
        model.add_component(name, pyo.Var(model.intervals, bounds=bounds, initialize=at_rest(name)))
        if parameters.policy in ("fixed", "feedback"):
            model.component(name).fix()

    inputs = add_inputs(model, city)
    on_variables = equations(
        inputs, lambda step, name: model.trips[step, name], model.curb_fee, model.garage_fee, model.bus_lanes
    )
    on_numbers = equations(city, lambda *_: 0.0, defaultdict(float), defaultdict(float))
    on_variables = with_controls(on_variables, city, lambda name, interval: model.component(name)[interval])
    add_dynamics(model, on_variables, with_controls(on_numbers, city, at_rest), initial_stocks(city))
    add_objective(model, parameters)
    if parameters.policy == "fixed":
        model.curb_fee.fix()
        model.garage_fee.fix()
    elif parameters.policy == "feedback":
        add_feedback(model, inputs, inputs.parameters)
    else:
        add_limits(model, inputs, inputs.parameters)
    return model


def add_inputs(model: pyo.ConcreteModel, city: City) -> City:
    """Declare the data as mutable Params, and return the city with those in place of its numbers."""
    names = [
        *("value_of_time_per_h", "captive_share", "mode_logit_per_min", "facility_logit_per_min", "crawl_kmh"),
        *("bus_access_min", "bus_speed_share", "bus_places", "bus_dwell_share", "crowding_weight", "bus_car_units"),
        *("congestion_gain", "cruising_gain", "set_point_share", "tolerated_searchers"),
    ]
    names += [] if city.parameters.fixed_stay else ["stay_min"]  # a fixed stay has a stock for each of its steps
    names += ["demand_scale"] if city.parameters.demand_scale else []
    domains = dict.fromkeys(("free_flow_kmh", "critical_cars", "trip_km", "buses", "spacing_m"), pyo.PositiveReals)
    domains |= dict.fromkeys(("curb_spaces", "garage_spaces"), pyo.NonNegativeReals)
    return city.with_inputs(
        add_params(model, city.parameters, *names), add_record_params(model, city.regions, **domains)
    )


def refresh(model: pyo.ConcreteModel, parameters: Parameters) -> None:
    city = model.city.with_inputs(parameters, at_present_values(model, model.city.regions))
    city.require_same_facilities()
    model.city = city


def add_objective(model: pyo.ConcreteModel, parameters: Parameters) -> None:
    def total(hours: pyo.Var) -> Any:
        return sum(model.counted[step] * hours[step] for step in list(model.time)[:-1])

    model.total_time = pyo.Expression(expr=total(model.person_hours))  # eq. 8
    model.garage_revenue = pyo.Expression(expr=total(model.garage_toll_hours))  # eq. 11b
    model.total_cost = pyo.Expression(
        expr=model.total_time + total(model.curb_toll_hours) + model.garage_revenue
    )  # eq. 7
    if parameters.policy != "competition":
        model.objective = pyo.Objective(expr=model.total_cost if parameters.objective == "cost" else model.total_time)
        return
    # One program serves both players (eq. 11), each held to what the other will accept.
    model.city_moves = pyo.Param(initialize=1.0, mutable=True)
    model.cost_cap = pyo.Param(initialize=1e12, mutable=True)
    model.revenue_floor = pyo.Param(initialize=-1.0, mutable=True)
    model.objective = pyo.Objective(
        expr=model.city_moves * model.total_cost - (1 - model.city_moves) * model.garage_revenue
    )
    model.city_accepts = pyo.Constraint(expr=model.total_cost / model.cost_cap <= 1)
    model.operator_accepts = pyo.Constraint(expr=model.garage_revenue - model.revenue_floor >= 0)


def add_limits(model: pyo.ConcreteModel, city: City, parameters: Parameters) -> None:
    for fee in (*model.curb_fee.values(), *model.garage_fee.values()):
        fee.bounds = (parameters.min_fee_per_h, parameters.max_fee_per_h)
    is_lifted = parameters.policy == "competition" and not parameters.competition_curb_below_garage
    if parameters.curb_below_garage and not is_lifted:
        model.curb_below_garage = pyo.Constraint(
            model.intervals, model.priced, rule=lambda m, *at: m.curb_fee[at] <= m.garage_fee[at]
        )
    if (change := parameters.max_fee_step_per_h) is not None:

        @model.Constraint(["curb_fee", "garage_fee"], list(model.intervals)[1:], model.priced)
        def fee_step(m: Any, fee: str, interval: int, name: str) -> Any:
            return (-change, m.component(fee)[interval, name] - m.component(fee)[interval - 1, name], change)

    if parameters.fee_step:
        fees = (["curb_fee", "garage_fee"], model.intervals, model.priced)
        model.steps_in_fee = pyo.Var(*fees, within=pyo.NonNegativeIntegers, initialize=0)

        @model.Constraint(*fees)
        def whole_fee(m: Any, fee: str, interval: int, name: str) -> Any:
            return m.component(fee)[interval, name] - parameters.fee_step * m.steps_in_fee[fee, interval, name] == 0

    if (occupancy := parameters.max_curb_occupancy) is not None:

        @model.Constraint(list(model.time)[1:], model.priced)
        def occupancy_limit(m: Any, step: int, name: str) -> Any:
            return m.counted[step - 1] * m.curb_parked[step, name] <= occupancy * city.regions[name].curb_spaces


def add_feedback(model: pyo.ConcreteModel, city: City, parameters: Parameters) -> None:
    def limited(fee: Any) -> Any:
        return smaller(larger(fee, parameters.min_fee_per_h), parameters.max_fee_per_h)

    @model.Constraint(["curb_fee", "garage_fee"], model.intervals, model.priced)
    def feedback_law(m: Any, fee: str, interval: int, name: str) -> Any:
        """Both fees follow congestion (eq. 9), and the curb's also the number of searchers (eq. 10)."""
        fees, step = m.component(fee), interval * city.steps_a_price
        if interval == 0:
            return fees[0, name] == limited(fees[0, name].value)
        set_point = parameters.set_point_share * city.regions[name].critical_cars * city.car_room(step, name)
        rise = parameters.congestion_gain * (m.cars[step, name] - set_point)
        if fee == "curb_fee":
            rise += parameters.cruising_gain * (m.searching[step, name] - parameters.tolerated_searchers)
        if (change := parameters.max_fee_step_per_h) is not None:
            rise = smaller(larger(rise, -change), change)
        return fees[interval, name] == limited(fees[interval - 1, name] + rise)


def check(case: Case, parameters: Parameters) -> None:
    City(case, parameters)


def start_from(parameters: Parameters) -> dict[str, Any] | None:
    """The policy that a competition begins from, unless its own program finds those fees."""
    first = parameters.competition_start
    if parameters.policy != "competition" or (first == "optimal_cost" and parameters.competition_curb_below_garage):
        return None
    if first == "feedback":
        return {"policy": "feedback", "fee_step": 0.0, "demand_error": 0.0}
    return {"policy": "optimal", "objective": first.removeprefix("optimal_"), "demand_error": 0.0}


procedure = policies.solve


def read(model: pyo.ConcreteModel) -> Any:
    """The fees are simulated afresh on numbers, to check what the Pyomo model says they do; so are the posted ones."""
    city, p = model.city, model.city.parameters

    def under(curb_fee: Any, garage_fee: Any) -> Equations:
        lanes = model.bus_lanes.extract_values()
        return equations(city, lambda step, name: model.trips[step, name].value, curb_fee, garage_fee, lanes)

    posted = under(defaultdict(lambda: p.curb_fee_per_h), defaultdict(lambda: p.garage_fee_per_h))
    found = under(model.curb_fee.extract_values(), model.garage_fee.extract_values())
    found = with_controls(found, city, lambda name, interval: model.component(name)[interval].value)
    return readout.read(model, found, initial_stocks(city), with_controls(posted, city, at_rest))
