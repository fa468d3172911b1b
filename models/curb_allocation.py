"""Integer allocation of curb spaces to uses (Yu 2019). Equation numbers are the thesis's.

Cars approach, search for a space of their own use, stand there and leave. `advance` holds one slice. With the
exact terms of common/parking_states.py it simulates an allocation, and gives the coefficients of the integer program.
With the smooth terms it makes the Pyomo constraints. The model's objective and constraints judge every allocation.
"""

from collections import defaultdict
from itertools import chain, combinations
from typing import Annotated, Any, Literal, Self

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
from parkopt.support.curb_allocation import allocate, readout
from parkopt.support.curb_allocation.district import CURB_TABLES, THROUGH, District
from parkopt.support.curb_allocation.report import CurbReport

from .common.parking_states import TINY, TRAFFIC_PARAMS, AreaParameters, Exact, Smooth, Terms

TABLES = CURB_TABLES
METRICS = readout.METRICS
REPORT = CurbReport()
CHARTS = readout.CHARTS
Method = Literal["milp", "relaxation", "minlp", "search", "enumeration", "csah1", "csah2"]
WITH_SMOOTH_EQUATIONS = ("milp", "relaxation", "minlp")  # so that any solver can take the built model
IF_TOO_LARGE = 'set method = "search", or lengthen slice_min'
_MANY_SLICES = 1000
_STUCK_H = 0.5  # a car that would not reach the curb in this time is stuck


class Parameters(AreaParameters):
    horizon_min: float = Field(360.0, gt=0, description="Length of the period studied")
    epoch_min: float = Field(120.0, gt=0, description="How often a dynamic allocation may change")
    spaces: int = Field(100, ge=0, description="Curb spaces to allocate")
    trips: float = Field(1000.0, ge=0, description="Cars that enter in the period, through traffic included")
    use_shares: list[Annotated[float, Field(ge=0)]] | None = Field(None, description="In place of `share` in uses.csv")
    allocation: list[Annotated[int, Field(ge=0)]] | None = Field(
        None, description="Spaces by use under the fixed policy, in place of uses.csv's"
    )
    only_use: str | None = Field(None, description="The use that has all spaces under the fixed policy")
    delay_cost_per_min: float = Field(0.217, ge=0, description="Cost of a minute of searching or congestion")
    give_up_min: float | None = Field(None, gt=0, description="Mean search after which a driver leaves")
    unserved_min: float = Field(
        30.0, ge=0, description="Delay charged for a car that gives up, or has no space at the end"
    )
    policy: Literal["fixed", "static", "dynamic"] = Field(
        "static", description="Today's split, the best one, or the best by epoch"
    )
    method: Method = Field("relaxation", description="How to find it")
    start_use: str | None = Field(None, description="The use with which the heuristics begin, if not the first")
    face_change_cost: float = Field(0.1, ge=0, description="Of reassigning a space, in spaces of demand served")
    max_uses_per_face: int | None = Field(None, ge=1, description="Most uses on one block face at a time")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_possible_area()
        if whole_steps("horizon_min", self.horizon_min, self.slice_min, "slice_min") > 10_000:
            raise ValueError("horizon_min holds more than 10,000 slices; lengthen slice_min")
        whole_steps("epoch_min", self.epoch_min, self.slice_min, "slice_min")
        if self.policy == "dynamic" and self.method == "enumeration":
            raise ValueError("enumeration is for static allocations only")
        if self.only_use is not None and self.allocation is not None:
            raise ValueError("only_use and allocation both give the spaces by use; drop one")
        return self


def initial_stocks(district: District) -> Quantities:
    stocks: Quantities = {name: {(use,): 0.0 for use in district.uses} for name in ("approaching", "searching")}
    parked: Quantities = {"parked": {(use,): cars for use, cars in district.parked_at_start.items()}}
    return stocks | parked | {"through": {(): 0.0}, "departing": {(): 0.0}}


def advance(step: Step, terms: Terms, district: District, spaces: dict[str, Any]) -> None:
    """One slice (eqs. 2.1 to 2.28), and what it earns (eq. 3.4)."""
    p, uses, minutes = district.parameters, district.uses, terms.slice_min
    searching = sum(step.now("searching", use) for use in uses)
    driving = step.now("through") + step.now("departing") + sum(step.now("approaching", use) for use in uses)
    speed = step.let("speed", be=terms.speed(searching + driving))
    km = speed * (minutes / 60)
    # A car stays when its space is reassigned, so the new use must wait for it.
    unused = {use: step.let("unused", use, be=terms.positive(spaces[use] - step.now("parked", use))) for use in uses}
    empty = terms.positive(sum(spaces.values()) - sum(step.now("parked", use) for use in uses))
    vacated = step.let("vacated_share", be=empty / (sum(unused.values()) + TINY))  # at most 1, by their definitions

    departing = unserved = earned = 0.0
    for use in uses:
        searchers = step.now("searching", use)
        starting = terms.drive(step, ("approaching", use), district.arrivals[use][step.number], km, district.distance)
        parking = step.let("arrivals", use, be=terms.access(step, searchers, unused[use] * vacated, km))
        impatient = 0.0 if p.give_up_min is None else min(minutes / p.give_up_min, 1.0)
        giving_up = step.let("give_ups", use, be=impatient * (searchers - parking))
        step.then("searching", use, be=searchers - parking - giving_up + step.let("search_starts", use, be=starting))
        departing += giving_up + terms.stay(step, ("parked", use), parking, district.stays[use])
        earned += district.fee_per_min[use] * minutes * step.now("parked", use)
        unserved += giving_up
        if step.number == district.slices - 1:
            stuck = step.exp(-speed * _STUCK_H * 2 / sum(district.distance))
            on_the_way = step.now("approaching", use) + district.arrivals[use][step.number]
            unserved += searchers - parking - giving_up + stuck * on_the_way
    step.let("exits", be=terms.drive(step, ("departing",), departing, km, district.distance))
    step.let(
        "through_exits",
        be=terms.drive(step, ("through",), district.arrivals[THROUGH][step.number], km, district.distance),
    )

    congestion = step.let("congestion_min", be=minutes * driving * (1 - speed / p.free_flow_kmh))
    delay = minutes * searching + congestion + p.unserved_min * step.let("unserved", be=unserved)
    step.let("benefit", be=step.let("revenue", be=earned) - p.delay_cost_per_min * delay)


def equations(district: District, terms: Terms, spaces: Any) -> Equations:
    """The slices under an allocation, which is given by epoch and use."""

    def at(step: Step) -> None:
        epoch = step.number // district.slices_an_epoch
        advance(step, terms, district, {use: spaces[epoch, use] for use in district.uses})

    return at


def simulate_allocation(
    district: District, spaces: Any, batch: int | None = None, keep: set[str] | None = None
) -> History:
    """With the exact terms. With `batch`, each number of spaces is an array of that many policies."""
    terms = Exact(district.parameters, district.slices, batch)
    return simulate(equations(district, terms, spaces), initial_stocks(district), district.slices, keep)


def build(case: Case, parameters: Parameters) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(name="curb_allocation")
    model.district = district = District(case, parameters)
    attached = Attached(model)
    attached.simulate = simulate_allocation
    attached.build_faces = build_faces
    attached.build_program = build_program
    model.epochs, model.uses = pyo.Set(initialize=range(district.epochs)), pyo.Set(initialize=district.uses)
    model.spaces = pyo.Var(model.epochs, model.uses, within=pyo.NonNegativeIntegers, bounds=(0, parameters.spaces))
    model.all_spaces = pyo.Constraint(
        model.epochs, rule=lambda m, epoch: sum(m.spaces[epoch, :]) == parameters.spaces
    )  # eq. 3.5
    if district.faces is not None and parameters.policy != "fixed":
        model.room_on_faces = pyo.ConstraintList(doc="No set of uses has more spaces than the faces that allow them")
        for uses in chain.from_iterable(combinations(district.uses, size) for size in range(1, len(district.uses))):
            for epoch in model.epochs if (room := district.room_for(uses)) < parameters.spaces else ():
                model.room_on_faces.add(sum(model.spaces[epoch, use] for use in uses) <= room)
    for (_, use), spaces in model.spaces.items():
        spaces.set_value(min(int(district.today[district.uses.index(use)]), parameters.spaces))
    if parameters.policy == "fixed":
        model.spaces.fix()
    elif parameters.policy == "static":
        model.unchanged = pyo.Constraint(
            list(model.epochs)[1:], model.uses, rule=lambda m, epoch, use: m.spaces[epoch, use] == m.spaces[0, use]
        )

    inputs = add_inputs(model, district)
    model.time = pyo.Set(initialize=range(district.slices + 1), doc="Slices")
    if parameters.policy != "fixed" and parameters.method in WITH_SMOOTH_EQUATIONS:
        grid = (parameters.slice_min, district.slices)
        on_variables = equations(inputs, Smooth(inputs.parameters, *grid), model.spaces)
        on_numbers = equations(district, Smooth(parameters, *grid), defaultdict(float))
        add_dynamics(model, on_variables, on_numbers, initial_stocks(district))
    else:  # only the simulation gives the states their values
        add_states(
            model, equations(district, Exact(parameters, district.slices), defaultdict(float)), initial_stocks(district)
        )
    model.net_benefit = pyo.Objective(expr=sum(model.benefit[t] for t in range(district.slices)), sense=pyo.maximize)
    return model


def add_inputs(model: pyo.ConcreteModel, district: District) -> District:
    """Declare the data as mutable Params, and return the district with those in place of its numbers."""
    names = ("trips", "street_km", "delay_cost_per_min", "unserved_min")
    parameters = add_params(model, district.parameters, *names, *TRAFFIC_PARAMS)
    fees = add_param(model, "fee_per_min", district.fee_per_min, model.uses, within=pyo.NonNegativeReals)
    return district.with_inputs(parameters, dict(fees.items()))


def refresh(model: pyo.ConcreteModel, parameters: Parameters) -> None:
    model.district = model.district.with_inputs(parameters, model.fee_per_min.extract_values())


def build_program(district: District, benefits: dict[str, list[float]]) -> pyo.ConcreteModel:
    """A static allocation as a multiple-choice knapsack, on the block faces. The built model's limits are added to it.

    `benefits[use][n]` is what `advance` gives for the use alone, with n spaces and no congestion.
    """
    model = pyo.ConcreteModel(name="curb_knapsack")
    model.uses = pyo.Set(initialize=district.uses)
    model.counts = pyo.Set(initialize=range(len(benefits[district.uses[0]])))
    model.has = pyo.Var(model.uses, model.counts, within=pyo.Binary, doc="Whether the use has so many spaces")
    model.spaces = pyo.Var(model.uses, within=pyo.NonNegativeIntegers)
    model.one_count = pyo.Constraint(model.uses, rule=lambda m, use: sum(m.has[use, :]) == 1)
    model.counted = pyo.Constraint(
        model.uses, rule=lambda m, use: m.spaces[use] == sum(count * m.has[use, count] for count in m.counts)
    )
    model.net_benefit = pyo.Objective(
        expr=sum(benefits[use][count] * has for (use, count), has in model.has.items()), sense=pyo.maximize
    )
    if district.faces is None:
        return model

    faces = district.faces.set_index("face_id")
    model.faces = pyo.Set(initialize=list(faces.index))
    model.given = pyo.Var(model.faces, model.uses, within=pyo.NonNegativeIntegers)
    model.signed = pyo.Var(model.faces, model.uses, within=pyo.Binary)
    model.on_faces = pyo.Constraint(model.uses, rule=lambda m, use: sum(m.given[:, use]) == m.spaces[use])
    model.face_room = pyo.Constraint(model.faces, rule=lambda m, face: sum(m.given[face, :]) <= faces["spaces"][face])

    @model.Constraint(model.faces, model.uses)
    def sign_needed(m: Any, face: str, use: str) -> Any:
        is_allowed = not isinstance(faces["uses"][face], tuple) or use in faces["uses"][face]
        return m.given[face, use] <= float(faces["spaces"][face] * is_allowed) * m.signed[face, use]

    if (most := district.parameters.max_uses_per_face) is not None:
        model.few_signs = pyo.Constraint(model.faces, rule=lambda m, face: sum(m.signed[face, :]) <= most)
    return model


def build_faces(district: District, allocation: dict[tuple[int, str], int]) -> pyo.ConcreteModel:
    """Beyond the thesis: lay an allocation out over block faces, to serve most demand where it arises."""
    p, faces = district.parameters, district.faces.set_index("face_id")
    wanted: dict[tuple[int, str, str], float] = defaultdict(float)
    for row in () if district.face_demand is None else district.face_demand.itertuples():
        for epoch in [int(row.epoch)] if row.epoch >= 0 else range(district.epochs):
            wanted[epoch, row.face_id, row.use] += row.demand

    epochs, uses, today = range(district.epochs), district.uses, district.face_today
    # Today's layout stands as it is, even where it breaks the rules for a new one.
    is_today = (
        p.policy == "fixed"
        and bool(today)
        and not any(district.unlike_face_today([allocation[epoch, use] for use in uses]) for epoch in epochs)
    )

    def room(face: str, use: str) -> int:
        if is_today:
            return today.get((face, use), 0)
        allowed = faces["uses"][face]
        return int(faces["spaces"][face]) if not isinstance(allowed, tuple) or use in allowed else 0

    model = pyo.ConcreteModel(name="block_faces")
    model.places = pyo.Set(initialize=[(epoch, face, use) for epoch in epochs for face in faces.index for use in uses])
    model.given = pyo.Var(
        model.places, within=pyo.NonNegativeIntegers, bounds=lambda _, epoch, face, use: (0, room(face, use))
    )
    model.served = pyo.Var(model.places, bounds=lambda _, *place: (0, wanted[place]))
    model.gained = pyo.Var(model.places, within=pyo.NonNegativeReals, doc="Spaces that the use did not have before")

    @model.Constraint(epochs, list(faces.index))
    def face_filled(m: Any, epoch: int, face: str) -> Any:
        """Unless an edited `all_spaces` has left some spaces without a use."""
        given, spaces = sum(m.given[epoch, face, use] for use in uses), faces["spaces"][face]
        return given <= spaces if sum(allocation[epoch, use] for use in uses) < p.spaces else given == spaces

    model.allocation_kept = pyo.Constraint(
        epochs,
        uses,
        rule=lambda m, epoch, use: sum(m.given[epoch, face, use] for face in faces.index) == allocation[epoch, use],
    )
    model.served_there = pyo.Constraint(model.places, rule=lambda m, *place: m.served[place] <= m.given[place])
    model.change = pyo.Constraint(
        model.places,
        rule=lambda m, epoch, *at: m.gained[epoch, *at] >= m.given[epoch, *at] - m.given[max(epoch - 1, 0), *at],
    )
    if p.max_uses_per_face is not None and not is_today:
        model.signed = pyo.Var(model.places, within=pyo.Binary)
        model.sign_needed = pyo.Constraint(
            model.places, rule=lambda m, *place: m.given[place] <= room(*place[1:]) * m.signed[place]
        )
        model.few_signs = pyo.Constraint(
            epochs,
            list(faces.index),
            rule=lambda m, *at: sum(m.signed[*at, use] for use in uses) <= p.max_uses_per_face,
        )
    model.objective = pyo.Objective(
        expr=sum(model.served.values()) - p.face_change_cost * sum(model.gained.values()), sense=pyo.maximize
    )
    if today and not is_today:
        model.changed = pyo.Var(list(faces.index), within=pyo.Binary, initialize=1)
        model.as_today = pyo.Constraint(
            epochs,
            list(today),
            rule=lambda m, epoch, face, use: m.given[epoch, face, use] >= today[face, use] * (1 - m.changed[face]),
        )
        model.faces_changed = pyo.Objective(expr=sum(model.changed.values()), doc="Settles the ties of `objective`")
        model.faces_changed.deactivate()
    return model


def check(case: Case, parameters: Parameters) -> list[str]:
    district, warnings = District(case, parameters), []
    is_todays = parameters.allocation is None and parameters.only_use is None
    if district.face_today and is_todays and (unlike := district.unlike_face_today(district.today)):
        warnings.append(f"face_today.csv: {unlike[0]}, so even the fixed policy changes some faces")
    has_program = parameters.policy != "fixed" and parameters.method in WITH_SMOOTH_EQUATIONS
    if has_program and (slices := district.slices) > _MANY_SLICES:
        warnings.append(
            f'{slices:,} slices make a large Pyomo program; method = "search" does without it, and is much faster'
        )
    return warnings


procedure = allocate.solve
read = readout.read
