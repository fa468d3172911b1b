"""Programs with complementarity pairs, under their names and with their optima in Leyffer's MacMPEC collection."""

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx

import parkopt

FREE, POSITIVE = (None, None), (0, None)


# Each takes its variables, and gives the objective, the constraints, and the pairs of things that are not negative.
def bard1(x, y, a, b, c):
    stationary = 2 * (y - 1) - 1.5 * x + a - 0.5 * b + c == 0
    return (x - 5) ** 2 + (2 * y + 1) ** 2, [stationary], [(3 * x - y - 3, a), (4 - x + 0.5 * y, b), (7 - x - y, c)]


def desilva(x1, x2, y1, y2, l1, l2):
    both = ((x1, y1, l1), (x2, y2, l2))
    objective = sum(x**2 - 2 * x + y**2 for x, y, _ in both)
    return objective, [y - x + (y - 1) * m == 0 for x, y, m in both], [(0.25 - (y - 1) ** 2, m) for _, y, m in both]


def gauvin(x, y, u):
    return x**2 + (y - 10) ** 2, [], [(4 * (x + 2 * y - 30) + u, y), (20 - x - y, u)]


def jr1(a, b):
    return (a - 1) ** 2 + b**2, [], [(b - a, b)]


def jr2(a, b):
    return (b - 1) ** 2 + a**2, [], [(b - a, b)]


def outrata31(y, a, b, c, d):
    pairs = [
        ((1 + 0.2 * y) * a - (3 + 1.333 * y) - 0.333 * c + 2 * a * d, a),
        ((1 + 0.1 * y) * b - y + c + 2 * b * d, b),
        (0.333 * a - b + 1 - 0.1 * y, c),
        (9 + 0.1 * y - a**2 - b**2, d),
    ]
    return ((a - 3) ** 2 + (b - 4) ** 2) / 2, [], pairs


def scholtes1(x, a, b):
    return (x + 1) ** 2 + (a - 2.5) ** 2 + (b + 1) ** 2, [], [(a - pyo.exp(x) - pyo.exp(b), x)]


def scholtes3(a, b):
    return ((a - 1) ** 2 + (b - 1) ** 2) / 2, [], [(a, b)]


def scholtes4(a, b, c):
    return a + b - c, [c <= 4 * a, c <= 4 * b], [(a, b)]


def stackelberg1(x, y, m):
    return x**2 / 2 + x * y / 2 - 95 * x, [2 * y + x / 2 - 100 - m == 0], [(y, m)]


PUBLISHED = {
    bard1: ([POSITIVE, POSITIVE, FREE, FREE, FREE], 17.0),
    desilva: ([(0, 2), (0, 2), FREE, FREE, FREE, FREE], -1.0),
    gauvin: ([(0, 15), FREE, FREE], 20.0),
    jr1: ([FREE, FREE], 0.5),
    jr2: ([FREE, FREE], 0.5),
    outrata31: ([(0, 10), *[POSITIVE] * 4], 3.2077),
    scholtes1: ([POSITIVE, FREE, POSITIVE], 2.0),
    scholtes3: ([FREE, FREE], 0.5),
    scholtes4: ([FREE, FREE, FREE], 0.0),
    stackelberg1: ([(0, 200), FREE, FREE], -3266.67),
}


def built(problem):
    bounds, model = PUBLISHED[problem][0], pyo.ConcreteModel()
    model.x = pyo.Var(range(len(bounds)), bounds=lambda _, place: bounds[place])
    objective, constraints, pairs = problem(*model.x.values())
    model.aim, model.limits = pyo.Objective(expr=objective), pyo.ConstraintList(rule=constraints)
    model.pairs = Complementarity(range(len(pairs)), rule=lambda _, i: complements(pairs[i][0] >= 0, pairs[i][1] >= 0))
    return model, pairs


@pytest.mark.parametrize("problem", PUBLISHED, ids=lambda problem: problem.__name__)
def test_the_published_optimum(problem):
    model, pairs = built(problem)
    result = parkopt.solve(model)
    assert (result.metrics["aim"], result.optimality) == (approx(PUBLISHED[problem][1], rel=2e-5, abs=1e-6), "locally optimal")  # fmt: skip
    assert [min(map(pyo.value, pair)) for pair in pairs] == approx([0] * len(pairs), abs=1e-7)


def test_through_an_executable():
    assert parkopt.solve(built(gauvin)[0], "pounce").metrics["aim"] == approx(20)


def test_with_an_integer_variable():
    """The follower's y is 15 - x / 2 up to x = 10, so x = 2.4 would be best for a target of 9."""
    model, _ = built(gauvin)
    model.x[0].domain, model.aim.expr = pyo.Integers, model.x[0] ** 2 + (model.x[1] - 9) ** 2
    assert parkopt.solve(model).metrics["aim"] == approx(2**2 + 5**2)


def test_pairs_that_cannot_hold_are_no_success():
    model, _ = built(scholtes3)
    model.limits.add(model.x[0] * model.x[1] >= 1)
    with pytest.raises(parkopt.NotConvergedError):
        parkopt.solve(model)


def test_the_best_toll_as_an_objective_on_an_equilibrium(two_lots):
    """10 + 0.1 x against 30 - 0.15 x: least time has 70 on the fast link, which takes a toll of 2.5 minutes."""
    from tests.models.test_parking_equilibrium import through_case

    model = parkopt.build(parkopt.load_case(through_case(two_lots, "fast,A,B,1,10,100,1,1,0\nslow,A,B,1,15,100,1,1,0")))
    model.price = pyo.Var(bounds=(0, 5))
    model.toll["fast"] += model.price
    model.time = pyo.Objective(expr=sum(model.flow[link] * model.link_time[link] for link in model.links))
    result = parkopt.solve(model)
    assert (model.price.value, result.metrics["toll_revenue"]) == approx((2.5 / 3, 70 * 2.5 / 3), rel=1e-5)
