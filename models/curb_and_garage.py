"""A day of curb and garage parking in one area (Jakob and Menendez 2019). Equation numbers are the paper's.

Cars are non-searching, searching the curb, driving to a garage, or parked in either. `advance` holds the
transitions of one slice. Posted fees are simulated with the exact terms of common/parking_states.py. To optimise
fees, the same lines become Pyomo constraints with smooth terms, and the result is refined under the exact ones.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
import pyomo.environ as pyo

from parkopt.modelling import (
    Attached,
    Case,
    Equations,
    Field,
    History,
    Quantities,
    Step,
    add_dynamics,
    add_param,
    add_params,
    add_states,
    model_validator,
    simulate,
    whole_steps,
)
from parkopt.support.curb_and_garage import display, fees, readout
from parkopt.support.curb_and_garage.area import DAY_TABLES, AreaInputs
from parkopt.support.dynamics.report import DynamicReport

from .common.parking_states import TINY, TRAFFIC_PARAMS, AreaParameters, Exact, Smooth, Terms

TABLES = DAY_TABLES
METRICS = display.METRICS
REPORT = DynamicReport()
CHARTS = display.CHARTS
Fees = list[Annotated[float, Field(ge=0)]]
Distances = Annotated[list[Annotated[float, Field(ge=0)]], Field(min_length=2, max_length=2)]


class Parameters(AreaParameters):
    horizon_min: float = Field(1440.0, gt=0, description="Length of the day")
    max_step_min: float = Field(1.0, gt=0, description="A longer slice is simulated in inner steps of this length")
    demand_scale: float = Field(1.0, ge=0, description="Factor on all trips")
    block_km: float = Field(0.076, gt=0, description="Length of a block")
    walk_kmh: float = Field(5.0, gt=0, description="Walking speed")
    cost_per_km: float = Field(0.3, ge=0, description="Running cost")
    through_km: Distances | None = Field(None, description="Least and greatest drive of through traffic, if other")
    leaving_km: Distances | None = Field(None, description="The same for the drive out after parking")
    curb_spaces: float = Field(200.0, ge=0, description="Spaces on the curb")
    garage_spaces: float = Field(0.0, ge=0, description="Spaces in all garages")
    garages: int = Field(1, ge=1, description="Number of garages")
    converted_share: float = Field(0.0, ge=0, le=1, description="Curb spaces that become garage spaces")
    curb_parked_at_start: float = Field(0.0, ge=0, description="Cars on the curb at the start")
    garage_parked_at_start: float = Field(0.0, ge=0, description="Cars in garages at the start")
    all_day_parkers: float = Field(0.0, ge=0, description="Those of them that never leave")
    curb_stay: str = Field("curb", description="The row of stays.csv for the curb")
    garage_stay: str = Field("garage", description="The row for garages")
    desired_stay: str = Field("all", description="The row for all drivers, which says who may use the curb")
    curb_limit_min: float | None = Field(None, gt=0, description="Those who want to stay longer make for a garage")
    garage_limit_min: float | None = Field(None, gt=0, description="Those who want to stay longer still, drive on")
    drivers_keep_stay: bool = Field(
        False, description="All stay as long as they want to, so those beyond the curb's limit wait at a full garage"
    )
    switch_power: float = Field(2.0, ge=0, description="How much a crowd of searchers damps switching to a garage")
    live_garage_information: bool = Field(False, description="Drivers weigh free garage spaces instead of all")
    curb_fee_per_h: float = Field(0.0, ge=0, description="Posted fee")
    garage_fee_per_h: float = Field(0.0, ge=0, description="The same for garages")
    curb_fee_by_band: Fees | None = Field(None, description="Posted fees per hour, one for each of `band_starts_h`")
    garage_fee_by_band: Fees | None = Field(None, description="The same for garages")

    # The conventions behind the paper's tables. They are for replication, and not for advice.
    first_spaces_stay_taken: bool = Field(
        False, description="Replication: cars in garages at the start leave, but their spaces are never freed"
    )
    refused_all_return: bool = Field(False, description="Replication: all whom a garage refuses search the curb")
    short_garage_drive: bool = Field(
        False, description="Replication: the drive to a garage is the shortest, at free flow, and ends a step early"
    )
    choice_time_weight: float = Field(1.0, ge=0, description="Replication: factor on the value of time in the choice")
    pay_on_leaving: bool = Field(False, description="Replication: cars pay as they leave, those there at the start too")
    billed_curb_min: float | None = Field(None, gt=0, description="Mean stay paid for, if not the distribution's")
    billed_garage_min: float | None = Field(None, gt=0, description="The same for garages")

    optimise_fees: bool = Field(False, description="Find the fees by time band that minimise time on the road")
    band_starts_h: list[float] = Field([0.0], min_length=1, description="The hours at which fees may change")
    min_fee_per_h: float = Field(0.0, ge=0, description="Least optimised fee")
    max_fee_per_h: float = Field(8.0, ge=0, description="Highest optimised fee")
    revenue_floor: float = Field(0.0, ge=0, description="Least revenue under optimised fees")
    stand_in_slice_min: float = Field(5.0, gt=0, description="Length of a slice in the Pyomo program")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_possible_area()
        if whole_steps("horizon_min", self.horizon_min, self.slice_min, "slice_min") > 50_000:
            raise ValueError("horizon_min holds more than 50,000 slices; lengthen slice_min")
        if self.horizon_min / self.max_step_min > 50_000:
            raise ValueError("horizon_min holds more than 50,000 inner steps; lengthen max_step_min")
        if self.optimise_fees:
            whole_steps("horizon_min", self.horizon_min, self.stand_in_slice_min, "stand_in_slice_min")
        for lower, upper in (
            ("curb_parked_at_start", "curb_spaces"),
            ("garage_parked_at_start", "garage_spaces"),
            ("all_day_parkers", "garage_parked_at_start"),
            ("min_fee_per_h", "max_fee_per_h"),
        ):
            if getattr(self, lower) > getattr(self, upper):
                raise ValueError(f"{lower} = {getattr(self, lower):g} is more than {upper} = {getattr(self, upper):g}")
        if self.band_starts_h[0] != 0 or sorted(set(self.band_starts_h)) != self.band_starts_h:
            raise ValueError("band_starts_h must begin at 0 and rise")
        return self

    @model_validator(mode="after")
    def _options_fit(self) -> Self:
        for name in ("curb_fee_by_band", "garage_fee_by_band"):
            if (fees := getattr(self, name)) is not None and len(fees) != len(self.band_starts_h):
                raise ValueError(
                    f"{name} has {len(fees)} fees, but band_starts_h = {self.band_starts_h}; give one each"
                )
        for name in ("through_km", "leaving_km"):
            if (ends := getattr(self, name)) and (ends[0] > ends[1] or not ends[1]):
                raise ValueError(f"{name} = {ends}: give the least distance, then the greatest, which must be above 0")
        if self.curb_spaces and self.garage_limit_min and self.garage_limit_min < (self.curb_limit_min or math.inf):
            raise ValueError("garage_limit_min needs a curb_limit_min that is no longer; set or shorten that")
        for name in ("first_spaces_stay_taken", "pay_on_leaving", "billed_curb_min", "billed_garage_min"):
            if self.drivers_keep_stay and getattr(self, name):
                raise ValueError(f"{name} replicates the paper's stays, which drivers_keep_stay replaces; drop one")
        return self


class Area(AreaInputs):
    """The tables and spaces, the distances that follow from a square grid of blocks, and who may park where."""

    def __init__(self, case: Case, parameters: Parameters) -> None:
        super().__init__(case, parameters)
        p = Parameters.model_construct(**dict(parameters))  # older model files share this class, and lack some
        side_km = p.block_km * (math.sqrt(0.25 + p.street_km / (2 * p.block_km)) - 0.5)
        self.curb_walk_km = 2 / 3 * side_km  # eq. 5
        self.garage_walk_km = 2 / 3 * side_km / math.sqrt(math.pi * p.garages)  # eq. 8
        self.garage_km = p.street_km / (2 * p.garages)  # eq. 7
        self.distance = (p.min_distance_km, p.max_distance_km)
        # Drivers have made for the garage since they entered (eq. 21).
        self.garage_distance = (
            max(self.garage_km - p.max_distance_km, 0.0),
            max(self.garage_km - p.min_distance_km, 1e-6),
        )
        self.through_distance = (p.through_km[0], p.through_km[1]) if p.through_km else self.distance
        self.leaving_distance = (p.leaving_km[0], p.leaving_km[1]) if p.leaving_km else self.distance
        free_steps = math.ceil(60 * self.garage_distance[0] / p.free_flow_kmh / self.step_min - 1e-9)
        self.short_garage_drive_min = (free_steps - 1) * self.step_min

        # Eq. 2: by the stay that they want, drivers may choose, or need a garage, or can park nowhere.
        limits = (p.curb_limit_min, p.garage_limit_min) if self.garage_spaces else (None, None)
        garage_limit = limits[1] or math.inf
        curb_limit = min(limits[0] or math.inf, garage_limit)
        self.may_choose, self.may_park = self.desired_stay.share_within(np.array([curb_limit, garage_limit])).tolist()
        if p.drivers_keep_stay:
            self.set_stays(
                *(self.desired_stay.between(*ends) for ends in ((0, curb_limit), (curb_limit, garage_limit)))
            )
        else:
            self.set_stays(self.curb_stay, self.garage_stay.between(0, garage_limit))

    @property
    def curb_walk_h(self) -> Any:
        return self.curb_walk_km / self.parameters.walk_kmh

    @property
    def garage_walk_h(self) -> Any:
        return self.garage_walk_km / self.parameters.walk_kmh


def initial_stocks(area: Area) -> Quantities:
    p, by_class = area.parameters, ("approaching", "searching", "to_garage", "at_gate")
    stocks: Quantities = {name: {(class_id,): 0.0 for class_id in area.values_of_time} for name in by_class}
    totals = dict.fromkeys(("through", "departing", "search_age"), 0.0)
    totals |= {"curb": area.curb_at_start, "garage": area.garage_at_start}
    if p.first_spaces_stay_taken:
        totals["first_parked"] = area.first_in_garages
    if p.drivers_keep_stay:
        moved = p.curb_parked_at_start - area.curb_at_start  # with their converted spaces
        totals |= {"long_to_garage": 0.0, "long_at_gate": 0.0}
        totals |= {"short_parked": moved, "long_parked": area.first_in_garages}
    return stocks | {name: {(): cars} for name, cars in totals.items()}


def garage_choice(step: Step, terms: Terms, area: Area, value_of_time: float, costs: Mapping[str, Any]) -> Any:
    """The share that prefers a garage, of those who may choose (eqs. 1, 4 and 6)."""
    if not area.has_garages or not area.has_curb:
        return float(area.has_garages)
    curb = (costs["curb_money"] + value_of_time * costs["curb_hours"]) * costs["garage_weight"]
    garage = (costs["garage_money"] + value_of_time * costs["garage_hours"]) * (1 - costs["garage_weight"])
    return step.logistic((curb - garage) / (terms.least(curb, garage) + 1e-6))


def advance(step: Step, terms: Terms, area: Area, trips: Mapping[str, float], curb_fee: Any, garage_fee: Any) -> None:
    """The ten transitions of one slice, all from the states at its start."""
    p, classes, minutes = area.parameters, area.values_of_time, terms.slice_min
    searching = step.let("searchers", be=sum(step.now("searching", name) for name in classes))
    long_bound = step.now("long_to_garage") + step.now("long_at_gate") if p.drivers_keep_stay else 0
    to_garage = step.let(
        "garage_bound",
        be=sum((step.now("to_garage", name) + step.now("at_gate", name) for name in classes), long_bound),
    )
    passing = step.let("passing", be=step.now("through") + step.now("departing"))
    others = step.let("non_searching", be=passing + sum(step.now("approaching", name) for name in classes))
    speed = step.let("speed", be=terms.speed(searching + to_garage + others))
    km = speed * (minutes / 60)
    curb_free = terms.positive(area.curb_spaces - step.now("curb"))
    lost = area.first_in_garages - step.now("first_parked") if p.first_spaces_stay_taken else 0.0
    garage_free = step.let(
        "garage_free", be=terms.positive(area.garage_spaces - p.all_day_parkers - lost - step.now("garage"))
    )

    known_spaces = garage_free if p.live_garage_information else area.garage_spaces
    weight = known_spaces / (known_spaces + area.curb_spaces + TINY) if area.has_curb else 1.0
    cruising_h = step.let("cruising_min", be=minutes + step.now("search_age") / (searching + 1e-3)) / 60
    costs = {
        "garage_weight": step.let("garage_weight", be=weight),
        "curb_money": curb_fee + p.cost_per_km * speed * cruising_h,
        "curb_hours": cruising_h + area.curb_walk_h,
        "garage_money": garage_fee + p.cost_per_km * area.garage_km,
        "garage_hours": area.garage_km / (speed + 1e-6) + area.garage_walk_h,
    }

    to_curb = step.let("curb_arrivals", be=terms.access(step, searching, curb_free, km))  # eq. 19
    unlucky = step.let("unlucky_share", be=terms.positive(searching - to_curb) / (terms.positive(searching) + TINY))
    restless = min(minutes, 1.0) * (1 + terms.positive(searching - 1)) ** -p.switch_power  # the paper's is per minute
    restless = step.let("restless_share", be=restless)
    at_gate, choices, all_deciding = {}, {}, 0.0
    long_share = area.may_park - area.may_choose
    for name, value_of_time in classes.items():
        prefers = garage_choice(step, terms, area, p.choice_time_weight * value_of_time, costs)
        prefers = step.let("garage_choice", name, be=prefers)
        deciding = terms.drive(step, ("approaching", name), (1 - p.through_share) * trips[name], km, area.distance)
        for_garage = deciding * (area.may_choose * prefers + long_share)  # eqs. 2 and 15
        still_searching = step.now("searching", name) * unlucky
        switching = step.let("switches", name, be=still_searching * prefers * restless)  # eq. 18
        starting = step.let("garage_starts", name, be=for_garage + switching)
        if p.drivers_keep_stay:  # the long stays have a queue of their own
            starting = starting - long_share * deciding
        at_gate[name] = step.now("at_gate", name) + reach_garage(step, terms, area, ("to_garage", name), starting, km)
        choices[name] = area.may_park * deciding - for_garage, still_searching - switching
        all_deciding += deciding

    long_at_gate = 0.0
    if p.drivers_keep_stay:
        arriving = reach_garage(step, terms, area, ("long_to_garage",), long_share * all_deciding, km)
        long_at_gate = step.now("long_at_gate") + arriving
    wanting = sum(at_gate.values()) + long_at_gate
    in_garage = step.let("garage_arrivals", be=terms.least(wanting, garage_free))  # eq. 20
    refused = step.let("refused_share", be=1 - in_garage / (wanting + TINY * TINY))
    trying_again = 0.0 if p.refused_all_return and area.has_curb else costs["garage_weight"]
    kept_searching = 0.0
    for name, (new, old) in choices.items():
        # Eq. 22. Those who do not go back to the curb try the garage again in the next slice.
        returning = step.let("returns", name, be=at_gate[name] * refused * (1 - trying_again))
        step.then("at_gate", name, be=at_gate[name] * refused * trying_again)
        step.then("searching", name, be=old + step.let("search_starts", name, be=new + returning))
        kept_searching += old
    step.then("search_age", be=kept_searching * (minutes + step.now("search_age") / (searching + 1e-3)))

    from_curb = terms.stay(step, ("curb",), to_curb, area.curb_stay)
    if p.drivers_keep_stay:
        step.then("long_at_gate", be=long_at_gate * refused)
        from_garage, garage_hours = keep_stays(step, terms, area, in_garage, long_at_gate * (1 - refused))
    else:
        from_garage = terms.stay(step, ("garage",), in_garage, area.garage_stay)
        garage_hours = (from_garage if p.pay_on_leaving else in_garage) * area.garage_billed_h
    if p.first_spaces_stay_taken:
        terms.stay(step, ("first_parked",), 0.0, area.garage_stay)

    not_stopping = p.through_share * sum(trips.values())
    if area.may_park < 1:
        not_stopping += step.let("turned_away", be=(1 - area.may_park) * all_deciding)
    gone = terms.drive(step, ("through",), not_stopping, km, area.through_distance)
    gone = gone + terms.drive(step, ("departing",), from_curb + from_garage, km, area.leaving_distance)
    step.let("exits", be=step.let("passing_done", be=gone))  # eq. 27
    step.let("curb_revenue", be=(from_curb if p.pay_on_leaving else to_curb) * curb_fee * area.curb_billed_h)  # eq. 9
    step.let("garage_revenue", be=garage_hours * garage_fee)
    step.let("road_min", be=minutes * (searching + to_garage + others))


def reach_garage(step: Step, terms: Terms, area: Area, stock: tuple[str, ...], starting: Any, km: Any) -> Any:
    """The cars that arrive at a garage's gate (eq. 21)."""
    if area.parameters.short_garage_drive:
        return terms.delay(step, stock, starting, area.short_garage_drive_min)
    return terms.drive(step, stock, starting, km, area.garage_distance)


def keep_stays(step: Step, terms: Terms, area: Area, arriving: Any, long: Any) -> tuple[Any, Any]:
    """Garages that hold short stays beside long ones. Returns the cars that leave, and the hours that are paid for."""
    short = arriving - long
    leaving = terms.stay(step, ("short_parked",), short, area.curb_stay)
    leaving = step.let("garage_leaving", be=leaving + terms.stay(step, ("long_parked",), long, area.garage_stay))
    step.then("garage", be=step.now("garage") + arriving - leaving)
    return leaving, short * area.curb_billed_h + long * area.garage_billed_h


def equations(area: Area, terms: Terms, curb_fee: Any, garage_fee: Any) -> Equations:
    """The slices of the day under these fees, which are given by band."""
    arrivals, bands = area.arrivals(terms.slice_min), area.bands(terms.slice_min)

    def at(step: Step) -> None:
        trips, band = {name: by_slice[step.number] for name, by_slice in arrivals.items()}, bands[step.number]
        advance(step, terms, area, trips, curb_fee[band], garage_fee[band])

    return at


def simulate_day(
    area: Area, curb_fee: Any, garage_fee: Any, batch: int | None = None, keep: set[str] | None = None
) -> History:
    """With the exact terms, by inner step. With `batch`, each band's fee is an array of that many policies."""
    terms = Exact(area.parameters, area.steps, batch, area.step_min)
    return simulate(equations(area, terms, curb_fee, garage_fee), initial_stocks(area), area.steps, keep)


def build(case: Case, parameters: Parameters) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(name="curb_and_garage")
    model.area = area = Area(case, parameters)
    Attached(model).simulate = simulate_day
    model.bands = pyo.Set(initialize=range(len(parameters.band_starts_h)))
    curb_fees = parameters.curb_fee_by_band or [parameters.curb_fee_per_h] * len(model.bands)
    garage_fees = parameters.garage_fee_by_band or [parameters.garage_fee_per_h] * len(model.bands)
    model.curb_fee = pyo.Var(model.bands, initialize=dict(enumerate(curb_fees)))
    model.garage_fee = pyo.Var(model.bands, initialize=dict(enumerate(garage_fees)))
    slices = area.slices(parameters.stand_in_slice_min if parameters.optimise_fees else parameters.slice_min)
    model.time = pyo.Set(initialize=range(slices + 1), doc="Slices, of stand_in_slice_min if fees are optimised")
    inputs = add_inputs(model, area)
    no_fees = (defaultdict[int, float](float),) * 2
    if parameters.optimise_fees:
        for fee in (*model.curb_fee.values(), *model.garage_fee.values()):
            fee.bounds = (parameters.min_fee_per_h, parameters.max_fee_per_h)
        grid = (parameters.stand_in_slice_min, slices)
        on_variables = equations(inputs, Smooth(inputs.parameters, *grid), model.curb_fee, model.garage_fee)
        add_dynamics(model, on_variables, equations(area, Smooth(parameters, *grid), *no_fees), initial_stocks(area))
    else:  # only the simulation gives the states their values
        model.curb_fee.fix()
        model.garage_fee.fix()
        add_states(model, equations(area, Exact(parameters, slices), *no_fees), initial_stocks(area))
    model.revenue = pyo.Expression(expr=sum(model.curb_revenue[t] + model.garage_revenue[t] for t in range(slices)))
    if parameters.optimise_fees:
        model.revenue_floor = pyo.Constraint(expr=model.revenue >= parameters.revenue_floor)
    model.time_spent = pyo.Objective(expr=sum(model.road_min[t] for t in range(slices)))
    return model


def add_inputs(model: pyo.ConcreteModel, area: Area) -> Area:
    """Declare the data as mutable Params, and return the area with those in place of its numbers."""
    names = ("demand_scale", "walk_kmh", "cost_per_km", "switch_power", "curb_spaces", "garage_spaces")
    parameters = add_params(model, area.parameters, *names, *TRAFFIC_PARAMS, "through_share")
    classes = area.values_of_time
    values_of_time = add_param(model, "value_of_time_per_h", classes, list(classes), within=pyo.PositiveReals)
    return area.with_inputs(parameters, dict(values_of_time.items()))


def refresh(model: pyo.ConcreteModel, parameters: Parameters) -> None:
    area = model.area.with_changes(**dict(parameters))
    area.values_of_time = model.value_of_time_per_h.extract_values()
    area.require_same_facilities(model.area)
    model.area = area


def check(case: Case, parameters: Parameters) -> None:
    Area(case, parameters)


procedure = fees.solve
read = readout.read
