"""Square systems: each equation finds its variable, and a chain of blocks is solved link by link."""

import math

import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import brentq

import parkopt


@pytest.mark.parametrize("order", [list, lambda hours: list(hours)[::-1]])
def test_a_day_of_plain_equations_is_solved_hour_by_hour(order):
    hours, model, lines = range(24), pyo.ConcreteModel(), []
    model.taken = pyo.Var(order(hours), bounds=(0, None), initialize=0)
    model.delay = pyo.Var(hours, initialize=1)
    model.slow = pyo.Constraint(order(hours), rule=lambda m, t: m.delay[t] == pyo.exp(m.taken[t] / 10))
    model.fill = pyo.Constraint(
        hours, rule=lambda m, t: m.taken[t] == (0.7 * m.taken[t - 1] if t else 0) + 200 / (1 + m.delay[t])
    )
    parkopt.solve(model, progress=lines.append)
    taken = 0.0
    for hour in hours:
        taken = brentq(lambda x, kept=0.7 * taken: x - kept - 200 / (1 + math.exp(x / 10)), 0, 200)
        assert model.taken[hour].value == approx(taken)
    assert any(line.startswith("block 24 of 24") for line in lines)


def test_bonmin_takes_a_fractional_power_at_its_bound():
    model = pyo.ConcreteModel()
    model.x, model.n = pyo.Var(bounds=(0, 4), initialize=1), pyo.Var(within=pyo.Integers, bounds=(0, 5))
    model.cost = pyo.Objective(expr=model.x**1.5 + model.x + (model.n - 2.4) ** 2)
    assert parkopt.solve(model).metrics["cost"] == approx(0.16, abs=1e-5)
