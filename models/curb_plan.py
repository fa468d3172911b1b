"""A curb plan: how many spaces each use gets on each block face, and when. It is a mixed-integer linear program.

It comes from none of the papers; the nearest is Nazir and others (2022). Demand is the mean number of vehicles that
want a space. A zone serves the part of it that Erlang's loss formula gives, and the rest double-park or leave.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Literal

import pyomo.environ as pyo

from parkopt.modelling import Case, Field, ModelParameters, add_params
from parkopt.support.curb_allocation.report import CurbReport
from parkopt.support.curb_plan import procedure as solving
from parkopt.support.curb_plan import readout
from parkopt.support.curb_plan.curb import PLAN_TABLES, Curb
from parkopt.support.dynamics.clock import ClockTime

TABLES = PLAN_TABLES
METRICS = readout.METRICS
REPORT = CurbReport()
CHARTS = readout.CHARTS
IF_TOO_LARGE = "lower walk_m or max_zone_spaces, or use fewer epochs"
LOADS_PER_SPACE = (0.0, 0.05, 0.15, 0.35, 0.7, 1.2, 2.0, 4.0, 12.0)  # chords between these miss under 0.02 a space


class Parameters(ModelParameters):
    start_time: ClockTime = Field("00:00", description="Clock time at which the period begins")
    horizon_min: float = Field(360.0, gt=0, le=1440, description="Length of the period studied")
    epoch_min: float = Field(120.0, ge=15, description="Demand is averaged over this; a dynamic plan may then change")
    policy: Literal["fixed", "static", "dynamic"] = Field(
        "static", description="Today's layout, the best one, or the best by epoch"
    )
    delay_cost_per_min: float = Field(0.217, ge=0, description="Cost of a minute of walking or delay")
    unserved_min: float = Field(
        30.0, ge=0, description="Delay charged for a vehicle without a space, unless its use has an `unserved_cost`"
    )
    walk_m: float = Field(
        60.0, ge=0, description="Longest walk for uses other than parking, unless they have their own"
    )
    walk_speed_kmh: float = Field(4.8, gt=0, description="Walking speed")
    max_zone_spaces: int = Field(4, ge=1, description="Largest new zone of a use whose drivers walk")
    cost_per_face: float = Field(
        5.0, ge=0, description="Of new signs on a face, spread over the periods that they last"
    )
    cost_per_switch: float = Field(1.0, ge=0, description="Of a space that changes its use within the period")
    max_changes: int | None = Field(None, ge=0, description="Most faces that may differ from today")
    max_uses_per_face: int | None = Field(None, ge=1, description="Most uses on a changed face at a time")
    max_gap: float = Field(
        0.005, ge=0, description="HiGHS stops once the bound is within this share of the net benefit"
    )


def carried(spaces: int, load: float) -> float:
    """The mean number of vehicles that stand in a zone, by Erlang's loss formula."""
    loss = 1.0
    for count in range(1, spaces + 1):
        loss = load * loss / (count + load * loss)
    return load * (1 - loss)


def chords(points: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """The intercept and slope of each line between neighbouring points. A concave curve lies on the lowest."""
    slopes = [((y1 - y0) / (x1 - x0), x0, y0) for (x0, y0), (x1, y1) in pairwise(points)]
    return [(y0 - slope * x0, slope) for slope, x0, y0 in slopes]


def build(case: Case, parameters: Parameters) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel("curb_plan")
    model.curb = curb = Curb(case, parameters)
    model.epochs = pyo.Set(initialize=range(len(curb.hours)))
    model.layouts = pyo.Set(initialize=sorted(set(curb.layout_of)), doc="One for each epoch, or one for all")
    model.faces = pyo.Set(initialize=list(curb.faces.index))
    model.uses = pyo.Set(initialize=list(curb.uses.index))
    add_spaces(model, curb)
    add_limits(model, curb)
    add_service(model, curb)
    add_benefit(model, curb)
    return model


def add_spaces(model: pyo.ConcreteModel, curb: Curb) -> None:
    sizes = {(face, use): curb.sizes(face, use) for face in model.faces for use in model.uses}
    model.spaces = pyo.Var(
        model.layouts,
        model.faces,
        model.uses,
        within=pyo.NonNegativeIntegers,
        bounds=lambda _, layout, *place: (sizes[place][0], sizes[place][-1]),
    )
    # A binary for each size, where the size decides how walkers are served, or where some sizes are ruled out.
    by_size = [
        place
        for place, own in sizes.items()
        if place[1] in curb.walkers or len(own) <= own[-1] - own[0] or curb.parameters.max_uses_per_face
    ]
    zones = [(layout, *place, size) for layout in model.layouts for place in by_size for size in sizes[place] if size]
    model.zones = pyo.Set(dimen=4, initialize=zones, doc="layout, face, use, spaces")
    model.zone = pyo.Var(model.zones, within=pyo.Binary)
    model.zoned = pyo.Set(dimen=3, initialize=list(dict.fromkeys(zone[:3] for zone in zones)))

    @model.Expression(model.zoned)
    def has_zone(m: Any, layout: int, face: str, use: str) -> Any:
        return sum(m.zone[layout, face, use, size] for size in sizes[face, use] if size)

    model.one_size = pyo.Constraint(model.zoned, rule=lambda m, *place: m.has_zone[place] <= 1)

    @model.Constraint(model.zoned)
    def zone_size(m: Any, layout: int, face: str, use: str) -> Any:
        in_zone = sum(size * m.zone[layout, face, use, size] for size in sizes[face, use] if size)
        return m.spaces[layout, face, use] == in_zone

    @model.Constraint(model.layouts, model.faces)
    def face_length(m: Any, layout: int, face: str) -> Any:
        """Where the main use can take any number of spaces, no room for one is left idle."""
        length = curb.uses["space_size"]
        taken = sum(length[use] * m.spaces[layout, face, use] for use in m.uses)
        room = curb.faces["spaces"][face]
        today = sum(length[use] * curb.today.get((face, use), 0) for use in m.uses)
        can_fill = sizes[face, curb.main_use] == list(range(int(room / length[curb.main_use]) + 1))
        least = min(room - 0.999 * length[curb.main_use], today if curb.today else room)
        return (least if can_fill and (curb.today or curb.parameters.policy != "fixed") else None, taken, room)


def add_limits(model: pyo.ConcreteModel, curb: Curb) -> None:
    parameters = curb.parameters
    model.changed = pyo.Var(model.faces if curb.today else [], within=pyo.Binary, doc="Whether it differs from today")
    model.switched = pyo.Var(list(model.layouts)[1:], model.faces, model.uses, within=pyo.NonNegativeReals)

    @model.Constraint(model.layouts, list(model.changed), model.uses, ["more", "fewer"])
    def as_today(m: Any, layout: int, face: str, use: str, side: str) -> Any:
        spaces = m.spaces[layout, face, use]
        today = curb.today.get((face, use), 0)
        if side == "more":
            return spaces <= today + (spaces.ub - today) * m.changed[face]
        return spaces >= today * (1 - m.changed[face]) if today else pyo.Constraint.Skip

    @model.Constraint(model.switched.index_set())
    def switching(m: Any, layout: int, face: str, use: str) -> Any:
        return m.switched[layout, face, use] >= m.spaces[layout, face, use] - m.spaces[layout - 1, face, use]

    @model.Constraint(model.layouts, model.uses)
    def spaces_in_all(m: Any, layout: int, use: str) -> Any:
        """Without a record of today's faces, the fixed policy lays out the spaces of uses.csv at their best."""
        total = sum(m.spaces[layout, face, use] for face in m.faces)
        if parameters.policy == "fixed":
            return pyo.Constraint.Skip if curb.today else total == curb.uses["spaces"][use]
        return total >= curb.uses["min_spaces"][use] if curb.uses["min_spaces"][use] else pyo.Constraint.Skip

    @model.Constraint(model.layouts, model.faces, model.uses)
    def use_not_allowed(m: Any, layout: int, face: str, use: str) -> Any:
        allowed = curb.faces["uses"][face]
        must_go = isinstance(allowed, tuple) and use not in allowed and curb.today.get((face, use))
        return m.spaces[layout, face, use] == 0 if must_go and not curb.is_fixed(face) else pyo.Constraint.Skip

    if parameters.max_changes is not None and curb.today:
        model.few_changes = pyo.Constraint(expr=sum(model.changed.values()) <= parameters.max_changes)

    @model.Constraint(model.layouts, model.faces)
    def few_signs(m: Any, layout: int, face: str) -> Any:
        signs = [m.has_zone[layout, face, use] for use in m.uses if (layout, face, use) in m.zoned]
        if len(signs) <= (parameters.max_uses_per_face or len(signs)):
            return pyo.Constraint.Skip
        if_unchanged = len(signs) * (1 - m.changed[face]) if curb.today else 0
        return sum(signs) <= parameters.max_uses_per_face + if_unchanged


def add_service(model: pyo.ConcreteModel, curb: Curb) -> None:
    """Drivers who walk are sent to the zones within reach. Each size of zone has its own load, zero unless chosen."""
    demand = curb.demand
    layout_of = curb.layout_of
    walks = [
        (epoch, use, face, other)
        for epoch, face, use in demand
        if use in curb.walkers
        for other, _ in curb.walks[use][face]
        if (layout_of[epoch], other, use) in model.zoned
    ]
    model.walks = pyo.Set(dimen=4, initialize=walks, doc="epoch, use, from face, to face")
    model.sent = pyo.Var(model.walks, bounds=(0, 1), initialize=0, doc="Share of a face's demand")
    leaving = defaultdict(list)
    arriving = defaultdict(list)
    for (epoch, use, face, other), share in model.sent.items():
        leaving[epoch, face, use].append(share)
        arriving[epoch, other, use].append((demand[epoch, face, use], share))
    sizes = {place: [size for size in curb.sizes(*place[1:]) if size] for place in arriving}
    model.offers = pyo.Set(dimen=4, initialize=[(*place, size) for place in sizes for size in sizes[place]])
    model.offered = pyo.Var(model.offers, within=pyo.NonNegativeReals)
    model.carried = pyo.Var(model.offers, within=pyo.NonNegativeReals)
    staying = [place for place in demand if place[2] not in curb.walkers]
    model.carried_there = pyo.Var(staying, bounds=lambda _, *place: (0, demand[place]))

    model.all_sent = pyo.Constraint(list(leaving), rule=lambda _, *place: sum(leaving[place]) <= 1)

    @model.Constraint(model.walks)
    def only_to_a_zone(m: Any, epoch: int, use: str, face: str, other: str) -> Any:
        return m.sent[epoch, use, face, other] <= m.has_zone[layout_of[epoch], other, use]

    @model.Constraint(list(arriving))
    def load_sent(m: Any, *place: Any) -> Any:
        loads = sum(m.offered[*place, size] for size in sizes[place])
        return loads == sum(vehicles * share for vehicles, share in arriving[place])

    model.loss = pyo.ConstraintList(doc="What a zone carries lies under each chord of Erlang's curve")
    for epoch, face, use, size in model.offers:
        most = sum(vehicles for vehicles, _ in arriving[epoch, face, use])
        loads = [*(size * each for each in LOADS_PER_SPACE if size * each < 0.999 * most), most]
        is_chosen = model.zone[layout_of[epoch], face, use, size]
        load = model.offered[epoch, face, use, size]
        model.loss.add(load <= most * is_chosen)
        for intercept, slope in chords([(each, carried(size, each)) for each in loads]):
            model.loss.add(model.carried[epoch, face, use, size] <= intercept * is_chosen + slope * load)
    for (epoch, face, use), vehicles in model.carried_there.items():
        spaces = model.spaces[layout_of[epoch], face, use]
        curve = [(count, carried(count, demand[epoch, face, use])) for count in range(int(spaces.ub) + 2)]
        for intercept, slope in chords(curve):
            model.loss.add(vehicles <= intercept + round(slope, 9) * spaces)

    @model.Expression(model.epochs, model.faces, model.uses)
    def served(m: Any, *place: Any) -> Any:
        if place in m.carried_there:
            return m.carried_there[place]
        return sum(m.carried[*place, size] for size in sizes.get(place, ()))


def add_benefit(model: pyo.ConcreteModel, curb: Curb) -> None:
    """Against a curb without spaces: each stop that is served saves the cost of an unserved one."""
    names = ("delay_cost_per_min", "unserved_min", "walk_speed_kmh", "cost_per_face", "cost_per_switch")
    parameters = add_params(model, curb.parameters, *names)
    model.fee_per_min = pyo.Param(model.uses, initialize=curb.uses["fee_per_min"].to_dict(), mutable=True)
    unserved_cost = dict.fromkeys(model.uses, parameters.unserved_min * parameters.delay_cost_per_min)
    unserved_cost |= curb.uses["unserved_cost"].dropna().to_dict()
    metres = {
        (use, face, other): far for use in curb.walks for face in model.faces for other, far in curb.walks[use][face]
    }

    def turnover(epoch: int, use: str) -> float:
        """The stops that one vehicle's worth of demand makes in an epoch."""
        return 60 * curb.hours[epoch] / curb.stay_min[use]

    @model.Expression(model.uses)
    def stops(m: Any, use: str) -> Any:
        return sum(turnover(epoch, use) * m.served[epoch, face, use] for epoch in m.epochs for face in m.faces)

    @model.Expression(model.uses)
    def unserved(m: Any, use: str) -> Any:
        wanted = sum(turnover(key[0], use) * vehicles for key, vehicles in curb.demand.items() if key[2] == use)
        return wanted - m.stops[use]

    model.metres_walked = pyo.Expression(
        expr=sum(
            metres[use, face, other] * turnover(epoch, use) * curb.demand[epoch, face, use] * share
            for (epoch, use, face, other), share in model.sent.items()
        )
    )
    fee_per_stop = {use: model.fee_per_min[use] * curb.stay_min[use] for use in model.uses}
    model.revenue = pyo.Expression(expr=sum(fee_per_stop[use] * model.stops[use] for use in model.uses))
    there_and_back = 2 * parameters.delay_cost_per_min * 0.06 / parameters.walk_speed_kmh
    model.net_benefit = pyo.Objective(
        expr=model.revenue
        + sum(unserved_cost[use] * model.stops[use] for use in model.uses)
        - there_and_back * model.metres_walked
        - parameters.cost_per_face * sum(model.changed.values())
        - parameters.cost_per_switch * sum(model.switched.values()),
        sense=pyo.maximize,
    )


def check(case: Case, parameters: Parameters) -> list[str]:
    return Curb(case, parameters).warnings()


def refresh(model: pyo.ConcreteModel, parameters: Parameters) -> None:
    """The figures all come from the model's own expressions, so no data needs to follow its Params."""


procedure = solving.solve
read = readout.read
