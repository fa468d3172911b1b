"""The shortcuts that only large models take, against Pyomo's own arithmetic and dense algebra."""

import random

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.calculus.derivatives import differentiate
from pytest import approx
from scipy import sparse

from parkopt.errors import ModelError
from parkopt.solvers.compile import bulk, repeated
from parkopt.solvers.compile.algebra import Algebra, StrayVariableError
from parkopt.solvers.complementarity import newton


def mixed_model(chance):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(12), initialize=lambda *_: chance.uniform(0.5, 2))
    model.p = pyo.Param(range(3), initialize={0: 0.0, 1: 1.5, 2: 2.0}, mutable=True)
    model.e = pyo.Expression(range(3), initialize={0: 4.0, 1: model.x[1] * model.x[2], 2: 2 * model.x[0] + model.p[1]})
    for index in (0, 5):
        model.x[index].fix()
    return model


def random_rows(model, chance, count):
    """Rows of a few forms, which differ in which of their leaves are fixed, shared, named or plain numbers."""

    def leaf():
        return chance.choice([*model.x.values()] * 2 + [model.p[1], model.p[2], *model.e.values(), 1.5, 2])

    def share():
        shared = pyo.exp((leaf() - leaf()) / 10)
        return shared * leaf() + shared * shared

    forms = [
        lambda: leaf() * leaf() - chance.choice([0, 3, model.p[0]]) * leaf(),
        lambda: leaf() / (leaf() + leaf()) - (leaf() + leaf()) / leaf(),
        lambda: leaf() ** leaf() + chance.choice([pyo.log, pyo.sqrt, pyo.sin])(leaf() + model.x[3]),
        lambda: -(leaf() * (leaf() + leaf() * leaf())),
        lambda: sum(leaf() for _ in range(chance.randint(1, 30))),
        share,
    ]
    return [chance.choice(forms)() + model.x[4] for _ in range(count)]


@pytest.mark.parametrize("seed", range(4))
def test_rows_compiled_together_have_pyomos_values_and_slopes(seed, monkeypatch):
    for module, name, size in (
        (bulk, "_FEW", 2),
        (bulk, "_LONG_SUM", 10),
        (bulk, "_AT_ONCE", 7),
        (repeated, "_MANY", 2),
        (repeated, "_AT_ONCE", 5),
    ):
        monkeypatch.setattr(module, name, size)
    model = mixed_model(chance := random.Random(seed))
    rows, free = random_rows(model, chance, 400), [each for each in model.x.values() if not each.fixed]
    algebra, point = Algebra(rows, free, closed=True), np.array([each.value for each in free])
    assert algebra.values(point) == approx([pyo.value(row) for row in rows])
    assert algebra.jacobian(point).toarray() == approx(np.array([differentiate(row, wrt_list=free) for row in rows]))


def test_a_fault_among_many_rows_is_named_and_a_stray_variable_is_noticed():
    model = pyo.ConcreteModel()
    model.x, model.stray = pyo.Var(range(100)), pyo.Var(initialize=1)
    model.p = pyo.Param(range(100), initialize={n: 1.0 for n in range(100) if n != 57}, mutable=True)
    model.row = pyo.Constraint(range(100), rule=lambda m, n: m.p[n] * m.x[n] == 0)
    unknowns = list(model.x.values())
    with pytest.raises(ModelError, match=r"row\[57\]"):
        Algebra([row.body for row in model.row.values()], unknowns, sources=list(model.row.values()))
    with pytest.raises(StrayVariableError):
        Algebra([model.stray * each for each in unknowns], unknowns, closed=True)


@pytest.mark.parametrize(("fronts_above", "compiled_above"), [(10**9, 10**9), (0, 10**9), (0, 0)])
def test_every_way_to_factorise_solves_the_system(monkeypatch, fronts_above, compiled_above):
    monkeypatch.setattr(newton, "_WORTH_FRONTS", fronts_above)
    monkeypatch.setattr(newton, "_WORTH_COMPILING", compiled_above)
    monkeypatch.setattr(newton, "_REFINEMENTS", 1)  # or they would make up for wrong factors
    monkeypatch.setattr(newton, "_MOST_ENTRIES_FOR_PIVOTING", 0)
    chance = np.random.default_rng(0)
    matrix = (sparse.random_array((900, 900), density=0.004, rng=chance) + 3 * sparse.eye_array(900)).tocsr()
    system, right_side = newton.NewtonSystem(matrix, np.zeros(900, dtype=bool)), chance.normal(size=900)
    assert system.rounds
    assert system.factorise(matrix, np.zeros(900))(right_side) == approx(np.linalg.solve(matrix.toarray(), right_side))
