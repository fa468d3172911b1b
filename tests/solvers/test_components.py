"""Every kind of Pyomo component counts, or is refused by name."""

import itertools
import math
import random

import pyomo.environ as pyo
import pytest
from pyomo.contrib.cp import IntervalVar
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port
from pytest import approx

import parkopt

DOMAINS = [
    (lambda: {"within": pyo.Integers, "bounds": (-2, 4)}, range(-2, 5)),
    (lambda: {"within": pyo.Binary}, (0, 1)),
    (lambda: {"within": pyo.RangeSet(-2, 4, 2)}, (-2, 0, 2, 4)),
    (lambda: {"within": pyo.Set(initialize=[0, 1, 4])}, (0, 1, 4)),
    (lambda: {"within": pyo.Set(initialize=[-1.5, 0, 1.5, 3])}, (-1.5, 0, 1.5, 3)),
]


# Each adds a component to a block, and returns the same rule on plain numbers, with what it adds to the objective.
def linear(block, x, chance):
    weights, limit = [chance.randint(-2, 3) for _ in x], chance.randint(0, 5)
    block.limit = pyo.Constraint(
        expr=x[0] + sum(w * each for w, each in zip(weights, x, strict=True)) <= limit + x[0] * 0.5
    )
    return lambda v: 0.5 * v[0] + sum(w * each for w, each in zip(weights, v, strict=True)) <= limit


def moving_range(block, x, chance):
    low = chance.randint(-2, 0)
    block.between = pyo.Constraint(expr=(low, x[0], x[1] + 1))
    return lambda v: low <= v[0] <= v[1] + 1


def disjunction(block, x, chance):
    low, high = chance.randint(-1, 1), chance.randint(2, 4)
    block.either = Disjunction(expr=[[x[0] + x[1] <= low], [x[1] >= high - 1, x[2] <= 1]], xor=False)
    return lambda v: v[0] + v[1] <= low or (v[1] >= high - 1 and v[2] <= 1)


def logic(block, x, _):
    block.high = Disjunct(range(3), rule=lambda d, i: d.add_component("c", pyo.Constraint(expr=x[i] >= 1)))
    block.low = Disjunct(range(3), rule=lambda d, i: d.add_component("c", pyo.Constraint(expr=x[i] <= 0)))
    block.side = Disjunction(range(3), rule=lambda _, i: [block.high[i], block.low[i]])
    high = [block.high[i].indicator_var for i in range(3)]
    block.rule = pyo.LogicalConstraint(expr=pyo.atmost(2, *high).land(high[0].implies(high[2])))
    return lambda v: sum(each >= 1 for each in v) <= 2 and (v[0] < 1 or v[2] >= 1)


def special_set(block, x, chance):
    level = chance.choice([1, 2])
    block.part = pyo.Var(range(3), within=pyo.NonNegativeReals)
    block.above = pyo.Constraint(range(3), rule=lambda b, i: b.part[i] >= x[i])  # so they have no upper bound
    if chance.random() < 0.5:
        block.part.setub(9)
    block.few = pyo.SOSConstraint(var=block.part, sos=level, weights={0: 1, 1: 3, 2: 2})
    return lambda v: sum(each > 0 for each in v) <= 1 or (level == 2 and not (v[0] > 0 and v[1] > 0))


def arc(block, x, _):
    block.copy = pyo.Var(bounds=(-1, 2))
    block.out, block.into = Port(initialize={"cars": x[0]}), Port(initialize={"cars": block.copy})
    block.street = Arc(source=block.out, destination=block.into)
    return lambda v: -1 <= v[0] <= 2


def piecewise(block, x, chance):
    points, heights, limit = [-2, 0, 1, 4], [chance.randint(0, 6) for _ in range(4)], chance.randint(2, 5)
    if (form := chance.choice(["SOS2", "CC", "INC", "contrib"])) == "contrib":
        block.curve = PiecewiseLinearFunction(tabular_data=dict(zip(points, heights, strict=True)))
        block.low = pyo.Constraint(expr=block.curve(x[0]) <= limit)
    else:
        block.x, block.y = pyo.Var(bounds=(-2, 4)), pyo.Var(bounds=(None, limit))
        block.same = pyo.Constraint(expr=block.x == x[0])
        block.curve = pyo.Piecewise(block.y, block.x, pw_pts=points, f_rule=heights, pw_constr_type="EQ", pw_repn=form, warning_tol=-1.0, warn_domain_coverage=False)  # fmt: skip

    def height(at):
        place = max(i for i in range(3) if points[i] <= at)
        return heights[place] + (heights[place + 1] - heights[place]) * (at - points[place]) / (points[place + 1] - points[place])  # fmt: skip

    return lambda v: height(v[0]) <= limit + 1e-9


def switched_off(block, x, _):
    block.never = pyo.Constraint(expr=x[0] >= 99)
    block.neither = Disjunction(expr=[[x[0] >= 99], [x[1] >= 99]])
    block.deactivate()
    return lambda _: True


KINDS = [linear, moving_range, disjunction, logic, special_set, arc, piecewise, switched_off]


@pytest.mark.parametrize("seed", range(80))
def test_random_models_agree_with_enumeration(seed):
    chance, model = random.Random(seed), pyo.ConcreteModel()
    domains = chance.choices(DOMAINS, k=3)
    for place, (settings, _) in enumerate(domains):
        model.add_component(f"x{place}", pyo.Var(**settings()))
    x, rules = [model.x0, model.x1, model.x2], []
    model.parts = pyo.Block(range(3))
    for block, kind in zip(model.parts.values(), [KINDS[seed % len(KINDS)], *chance.choices(KINDS, k=2)], strict=True):
        order = chance.sample(range(3), 3)
        rules.append((kind(block, [x[i] for i in order], chance), order))
    targets, sign, squared = [chance.uniform(-3, 5) for _ in x], chance.choice([1, -1]), seed % 3 == 0

    def cost(v):
        return sum((each - t) ** 2 if squared else (1 - t) * each for each, t in zip(v, targets, strict=True))

    def allowed(v):
        return all(rule([v[i] for i in order]) for rule, order in rules)

    model.aim = pyo.Objective(expr=sign * cost(x), sense=sign)
    feasible = list(filter(allowed, itertools.product(*(values for _, values in domains))))
    before = [each.name for each in model.component_objects(active=True)]
    if not feasible:
        with pytest.raises((parkopt.InfeasibleError, parkopt.NotConvergedError)):
            parkopt.solve(model)
        return
    assert sign * parkopt.solve(model).metrics["aim"] == approx(min(map(cost, feasible)), abs=1e-6)
    assert tuple(round(each.value, 6) for each in x) in feasible
    assert [each.name for each in model.component_objects(active=True)] == before


def with_x(bounds=(0, 4), start=2.5):
    model = pyo.ConcreteModel()
    model.x, model.zero = pyo.Var(bounds=bounds, initialize=start), pyo.Param(initialize=0, mutable=True)
    return model


def test_a_piecewise_tariff_is_read_at_its_kink():
    model = with_x((0, 2), 1)
    model.y = pyo.Var()
    model.tariff = pyo.Piecewise(model.y, model.x, pw_pts=[0, 1, 2], f_rule=[0, 10, 11], pw_constr_type="EQ")
    model.stay, model.paid = pyo.Constraint(expr=model.x == 1), pyo.Objective(expr=model.y)
    result = parkopt.solve(model)
    assert (result.metrics, result.optimality) == ({"paid": approx(10)}, "optimal")


def test_a_set_is_solved_where_the_program_without_it_is_unbounded():
    model = pyo.ConcreteModel()
    model.x = pyo.Var([1, 2], within=pyo.NonNegativeReals)
    model.near = pyo.Constraint(expr=(-3, model.x[1] - model.x[2], 2))
    model.one, model.gain = pyo.SOSConstraint(var=model.x, sos=1), pyo.Objective(expr=-sum(model.x.values()))
    assert parkopt.solve(model).metrics == {"gain": approx(-3)}


def test_boolean_variables_and_indicators_get_their_values():
    model = with_x((0, 10))
    model.low, model.high, model.cheap = Disjunct(), Disjunct(), pyo.BooleanVar()
    model.low.c, model.high.c = pyo.Constraint(expr=model.x <= 2), pyo.Constraint(expr=model.x >= 8)
    model.either = Disjunction(expr=[model.low, model.high])
    model.meaning = pyo.LogicalConstraint(expr=model.cheap.equivalent_to(model.low.indicator_var))
    model.miss = pyo.Objective(expr=(model.x - 4) ** 2)
    assert parkopt.solve(model).solver == "bonmin"
    assert (model.x.value, model.cheap.value, model.high.indicator_var.value) == (approx(2), True, False)


def nested(model, depth):
    expression = model.x
    for _ in range(depth):
        expression = 0.999 * expression + 0.001
    return expression


@pytest.mark.parametrize(
    ("objective", "best"),
    [
        (lambda m: pyo.Expr_if(pyo.inequality(1, m.x, 3), (m.x - 2) ** 2, 10 + m.x**2), 2),
        (lambda m: (m.x - 2) ** 2 + pyo.Expr_if(m.zero >= 1, m.x / m.zero, 0), 2),
        (lambda m: (m.x - 1) ** 2 + pyo.Expr_if(m.x >= 3, pyo.sqrt(m.x - 3), 0) ** 2, 1),
        (lambda m: nested(m, 3000), 0),
        (lambda m: (nested(m, 3000) - 1) ** 2 * 1e4, 1),
    ],
)
def test_expressions(objective, best):
    model = with_x()
    model.aim = pyo.Objective(expr=objective(model))
    parkopt.solve(model)
    assert model.x.value == approx(best, abs=1e-6)


@pytest.mark.parametrize(("push", "end"), [(5, 3), (2, 2), (-1, 0)])
def test_a_pair_whose_range_has_a_variable_for_a_bound(push, end):
    model = pyo.ConcreteModel()
    model.x, model.top = pyo.Var(initialize=0.5), pyo.Var(initialize=1)
    model.height = pyo.Constraint(expr=model.top == 3)
    model.box = Complementarity(expr=complements(pyo.inequality(0, model.x, model.top), model.x - push))
    parkopt.solve(model)
    assert model.x.value == approx(end, abs=1e-7)


@pytest.mark.parametrize("copies", [2, 3])
def test_equations_that_repeat_each_other_leave_the_objective_its_say(copies):
    model = with_x((None, None), 0)
    model.y = pyo.Var(initialize=2)
    model.total = pyo.Constraint(range(1, copies + 1), rule=lambda m, k: k * (m.x + m.y) == 2 * k)
    model.aim = pyo.Objective(expr=(model.x - 5) ** 2 + model.y**2)
    parkopt.solve(model)
    assert model.x.value == approx(3.5)


def test_limits_without_an_objective_ask_for_a_feasible_point():
    model = with_x()
    model.ring = pyo.Constraint(expr=(9, model.x**2, 10))
    assert parkopt.solve(model).optimality == "feasible"
    assert 3 <= model.x.value <= math.sqrt(10)


def test_a_discretised_differential_equation_is_solved():
    model = pyo.ConcreteModel()
    model.t = ContinuousSet(bounds=(0, 1))
    model.cars = pyo.Var(model.t)
    model.rate = DerivativeVar(model.cars)
    model.leave = pyo.Constraint(model.t, rule=lambda m, t: m.rate[t] == -m.cars[t])
    model.cars[0].fix(1)
    with pytest.raises(parkopt.ModelError, match=r"rate: .* discretise"):
        parkopt.solve(model)
    pyo.TransformationFactory("dae.collocation").apply_to(model, nfe=10, ncp=3)
    parkopt.solve(model)
    assert model.cars[1].value == approx(math.exp(-1))


def marked_pair(m):
    m.odd = Complementarity(expr=complements(m.x >= 0, m.x - 1 >= 0))
    pyo.TransformationFactory("mpec.standard_form").apply_to(m)


def lone_disjunct(m):
    m.odd = Disjunct()
    m.odd.c = pyo.Constraint(expr=m.x >= 3)


def unbounded_disjunction(m):
    m.y = pyo.Var()
    m.odd = Disjunction(expr=[[m.y <= m.x], [m.y >= 9]])


def integral(m):
    m.t = ContinuousSet(bounds=(0, 1))
    m.odd = Integral(m.t, wrt=m.t, rule=lambda m, t: m.x * t)


def special_set_by_suffix(m):
    m.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.sosno[m.x] = 1


def using(helper, term):
    def edit(m):
        m.helper = helper()
        m.odd = pyo.Constraint(expr=m.x <= term(m))

    return edit


def fixed_without_value(m):
    m.helper.fix()
    return m.helper


@pytest.mark.parametrize(
    ("edit", "name"),
    [
        (lambda m: m.add_component("odd", IntervalVar(start=(0, 1), length=2)), "odd"),
        (marked_pair, "odd"),
        (lone_disjunct, "odd"),
        (unbounded_disjunction, "odd"),
        (integral, "odd"),
        (special_set_by_suffix, "sosno"),
        (lambda m: m.add_component("odd", pyo.Var(within=pyo.RangeSet(2, 5, 0) | {0})), "odd"),
        (lambda m: m.add_component("odd", pyo.Objective(expr=-m.x)), "aim, odd"),
        (using(lambda: pyo.ExternalFunction(math.exp, name="exp"), lambda m: m.helper(m.x)), "odd"),
        (using(lambda: pyo.Param(mutable=True), lambda m: m.helper), "odd"),
        (using(pyo.Expression, lambda m: m.helper), "odd"),
        (using(pyo.Var, fixed_without_value), "odd"),
        (using(pyo.Var, lambda m: m.x / m.zero), "odd"),
    ],
)
def test_what_is_not_understood_is_refused_by_name(edit, name):
    model = with_x()
    model.aim = pyo.Objective(expr=model.x)
    edit(model)
    with pytest.raises(parkopt.ModelError, match=name):
        parkopt.solve(model)


@pytest.mark.parametrize("model", [pyo.AbstractModel(), "downtown"])
def test_what_is_no_concrete_model_is_refused(model):
    with pytest.raises(parkopt.ModelError, match="a ConcreteModel is needed"):
        parkopt.solve(model)


def test_a_network_equilibrium_refuses_a_disjunction(two_lots):
    model = parkopt.build(parkopt.load_case(two_lots()))
    model.odd = Disjunction(expr=[[model.parked["curb"] <= 0], [model.parked["curb"] >= 30]])
    model.parked["curb"].setub(40)
    with pytest.raises(parkopt.ModelError, match="odd: this needs integer variables"):
        parkopt.solve(model)


@pytest.mark.parametrize("power", [1, 2])
def test_crossed_bounds_are_infeasible(power):
    model = with_x((2, 1), None)
    model.aim = pyo.Objective(expr=model.x**power)
    with pytest.raises(parkopt.InfeasibleError, match="x: its lower bound 2 is above its upper bound 1"):
        parkopt.solve(model)


def test_what_means_less_than_it_seems_to_is_noted():
    model = with_x((None, None))
    model.y, model.scaling_factor = pyo.Var(), pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.y.fix(1)
    model.scaling_factor[model.x] = 2
    model.lifted = Complementarity(expr=complements(model.x >= 9, model.y >= 0))
    model.loose = Complementarity(expr=complements(model.x == -1, model.x >= 0))
    assert [note.split(":")[0] for note in parkopt.solve(model).notes] == ["lifted", "loose", "scaling_factor"]
