"""The solvers on classic problems with known solutions, and the routes to executables."""

import math
import os
import sys

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.mpec import Complementarity, complements
from pytest import approx

import parkopt
from parkopt.solvers.compile.algebra import Algebra
from parkopt.solvers.complementarity import path_following
from parkopt.solvers.outcome import Outcome

posix_only = pytest.mark.skipif(os.name != "posix", reason="the stand-in solvers are scripts")
MCP_SOLVERS = ["pathfollow", "ipopt"]


def nonnegative_pairs(size, conditions, start=None):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), initialize=start)
    rows = conditions(list(model.x.values()))
    model.pairs = Complementarity(range(size), rule=lambda m, i: complements(rows[i] >= 0, m.x[i] >= 0))
    return model


def values(variable):
    return [member.value for member in variable.values()]


@pytest.mark.parametrize("solver", MCP_SOLVERS)
@pytest.mark.parametrize("start", [0, 1, 10, 100])
def test_kojima_shindo(solver, start):
    def conditions(x):
        a, b, c, d = x
        return [
            3 * a**2 + 2 * a * b + 2 * b**2 + c + 3 * d - 6,
            2 * a**2 + a + b**2 + 10 * c + 2 * d - 2,
            3 * a**2 + a * b + 2 * b**2 + 2 * c + 9 * d - 9,
            a**2 + 3 * b**2 + 2 * c + 3 * d - 3,
        ]

    model = nonnegative_pairs(4, conditions, start)
    assert parkopt.solve(model, solver).solver == solver
    assert values(model.x) in (
        approx([1, 0, 3, 0], abs=1e-6),
        approx([math.sqrt(6) / 2, 0, 0, 0.5], abs=1e-6),
    )


@pytest.mark.parametrize("solver", MCP_SOLVERS)
@pytest.mark.parametrize("start", [None, 10])
def test_nash_cournot_market_of_murphy_sherali_and_soyster(solver, start):
    def conditions(outputs):
        total = sum(outputs)
        price = (5000 / total) ** (1 / 1.1)
        firms = zip(outputs, [10, 8, 6, 4, 2], [1.2, 1.1, 1.0, 0.9, 0.8], strict=True)
        return [
            cost + (output / 5) ** (1 / power) - price + output * price / (1.1 * total) for output, cost, power in firms
        ]

    model = nonnegative_pairs(5, conditions, start)
    assert parkopt.solve(model, solver).solver == solver
    assert values(model.x) == approx([36.933, 41.818, 43.707, 42.659, 39.179], abs=1e-3)


@pytest.mark.parametrize("solver", [*MCP_SOLVERS, "highs"])
def test_dantzigs_transport_problem(solver):
    supply, demand = [350, 600], [325, 300, 275]
    cost = 0.09 * np.array([[2.5, 1.7, 1.8], [2.5, 1.8, 1.4]])
    model = pyo.ConcreteModel()
    model.shipped = pyo.Var(range(2), range(3), within=pyo.NonNegativeReals)
    sent = [sum(model.shipped[i, :]) <= supply[i] for i in range(2)]
    received = [sum(model.shipped[:, j]) >= demand[j] for j in range(3)]
    total = sum(cost[index] * cases for index, cases in model.shipped.items())
    if solver == "highs":
        model.limits = pyo.ConstraintList(rule=sent + received)
        model.total = pyo.Objective(expr=total)
    else:
        model.rent, model.price = pyo.Var(range(2)), pyo.Var(range(3))
        model.supply = Complementarity(range(2), rule=lambda m, i: complements(sent[i], m.rent[i] >= 0))
        model.demand = Complementarity(range(3), rule=lambda m, j: complements(m.price[j] >= 0, received[j]))
        model.profit = Complementarity(
            range(2),
            range(3),
            rule=lambda m, i, j: complements(m.rent[i] + cost[i, j] >= m.price[j], m.shipped[i, j] >= 0),
        )
    parkopt.solve(model, solver)
    assert pyo.value(total) == approx(153.675)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 12), st.sampled_from([1e-2, 1, 1e3]))
def test_monotone_problems_with_a_planted_solution(seed, size, scale):
    chance = np.random.default_rng(seed)
    root, skew = chance.normal(size=(2, size, size))
    matrix = root @ root.T + skew - skew.T + np.eye(size)
    inside = chance.random(size) < 0.5
    planted = scale * chance.uniform(0.1, 1, size) * inside
    offset = chance.uniform(0.1, 1, size) * ~inside - matrix @ planted
    model = nonnegative_pairs(
        size,
        lambda x: [sum(row[j] * x[j] for j in range(size)) + b for row, b in zip(matrix, offset, strict=True)],
    )
    assert parkopt.solve(model).solver == "pathfollow"
    assert values(model.x) == approx(planted, abs=1e-6 * max(scale, 1))


def every_form():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(7), initialize=0.5)
    x = model.x
    model.at_top = Complementarity(expr=complements(pyo.inequality(0, x[0], 2), x[0] - 5))
    model.within = Complementarity(expr=complements(x[1] - 1.5, pyo.inequality(0, x[1], 2)))
    model.capped = Complementarity(expr=complements(x[2] <= 3, x[2] <= 4))
    model.compound = Complementarity(expr=complements(x[3] + x[0] >= 1, 2 * x[3] >= x[0]))
    model.equation = Complementarity(expr=complements(x[4] ** 3 == 8, x[4]))
    model.plain = pyo.Constraint(expr=x[5] == x[4] + 1)
    model.lifted = Complementarity(expr=complements(x[6] - 9 >= 0, x[6] >= 0))
    x[6].fix(1)
    return model


@pytest.mark.parametrize("solver", [*MCP_SOLVERS, "pounce"])
def test_every_form_of_pair(solver):
    model = every_form()
    parkopt.solve(model, solver)
    assert values(model.x) == approx([2, 1.5, 3, 1, 2, 3, 1])


def test_a_problem_without_a_solution_is_no_success():
    with pytest.raises(parkopt.NotConvergedError, match=r"stalled.*then with ipopt.*pairs\[0\]"):
        parkopt.solve(nonnegative_pairs(1, lambda x: [-1 - x[0] ** 2]))


def test_the_fallback_takes_over_from_a_stall_and_is_named(two_lots, monkeypatch):
    monkeypatch.setattr(path_following, "follow_path", lambda *_: Outcome(False, "stalled"))
    result = parkopt.solve(parkopt.build(parkopt.load_case(two_lots())))
    assert (result.solver, result.metrics["time_cost"]) == ("pathfollow, then ipopt", approx(560 / 3))


def test_values_and_derivatives_agree_with_pyomos_own():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4), initialize={0: 0.3, 1: 1.7, 2: -0.6, 3: 2.0})
    model.weight = pyo.Param(initialize=2.5, mutable=True)
    a, b, c, fixed = model.x.values()
    fixed.fix()
    model.named = pyo.Expression(expr=a * b + 1)
    rows = [
        3 * a - (b - 2 * c) / fixed + model.weight**2,
        model.weight * (model.named * model.named - 1 / b) + a * b + a * a,
        -(b**a) + 2**c + b**1.5 + abs(c) * fixed,
        pyo.exp(-a * c) + pyo.log(b) * pyo.sqrt(b) - pyo.sin(a) / pyo.cos(c),
        7.0,
    ]
    algebra, point = Algebra(rows, [a, b, c]), np.array(values(model.x)[:3])
    assert algebra.values(point) == approx([pyo.value(row) for row in rows])
    expected = np.array([differentiate(row, wrt_list=[a, b, c]) for row in rows[:-1]] + [[0, 0, 0]])
    assert algebra.jacobian(point).toarray() == approx(expected)
    symbols = casadi.SX.sym("x", 3)
    jacobian = casadi.Function("jacobian", [symbols], [casadi.jacobian(algebra.symbolic(symbols), symbols)])
    assert jacobian(point).full() == approx(expected)
    branch = Algebra([pyo.Expr_if(IF=a <= b, THEN=a * c, ELSE=b)], [a, b, c])
    assert [branch.values(point)[0], branch.values(np.array([2.0, 1.0, 5.0]))[0]] == approx([-0.18, 1.0])


@pytest.mark.parametrize("solver", ["ipopt", "pounce"])
@pytest.mark.parametrize(("parameters", "time_cost"), [({}, 560 / 3), ({"system_optimum": True}, 400 / 3)])
def test_other_solvers_reach_the_hand_calculation(two_lots, solver, parameters, time_cost):
    result = parkopt.solve(parkopt.build(parkopt.load_case(two_lots()), parameters=parameters), solver)
    assert (result.solver, result.metrics["time_cost"]) == (solver, approx(time_cost))


def script(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!{sys.executable}\nimport os, sys, pathlib, sysconfig\n{body}\n")
    path.chmod(0o755)
    return path


AS_POUNCE = "os.execv(exe := os.path.join(sysconfig.get_path('scripts'), 'pounce'), [exe, *sys.argv[1:]])"


@posix_only
def test_any_ampl_executable_serves(two_lots, tmp_path):
    result = parkopt.solve(parkopt.build(parkopt.load_case(two_lots())), script(tmp_path / "my solver", AS_POUNCE))
    assert (result.solver, result.metrics["time_cost"]) == ("my solver", approx(560 / 3))


@posix_only
def test_ipopt_is_found_in_the_folder_of_idaes(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("IDAES_DATA", str(tmp_path))
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 5))
    model.height = pyo.Objective(expr=3 - (model.x - 2) ** 2, sense=pyo.maximize)
    with pytest.raises(parkopt.InputError, match="idaes get-extensions"):
        parkopt.solve(model, "ipopt-executable")
    script(tmp_path / "bin" / "ipopt", AS_POUNCE)
    assert parkopt.solve(model, "ipopt-executable").metrics == {"height": approx(3)}


CLAIMS_SUCCESS = """
problem = pathlib.Path(sys.argv[1])
columns, rows = map(int, problem.read_text().splitlines()[1].split()[:2])
lines = ["Solved", "", "Options", 3, 1, 1, 0, rows, 0, columns, columns, *[1.0] * columns, "objno 0 0", ""]
problem.with_suffix(".sol").write_text("\\n".join(map(str, lines)))
"""


@posix_only
@pytest.mark.parametrize(
    ("body", "message"),
    [(CLAIMS_SUCCESS, "fails the check: model residual"), ("sys.exit('no licence')", "It said: no licence")],
)
def test_an_executable_is_not_taken_at_its_word(two_lots, tmp_path, body, message):
    with pytest.raises(parkopt.NotConvergedError, match=message):
        parkopt.solve(parkopt.build(parkopt.load_case(two_lots())), script(tmp_path / "pathampl", body))


def test_export_marks_each_pair_for_path(two_lots, tmp_path, cli):
    assert (
        cli(
            "export",
            two_lots(),
            "--scenario",
            "pricing",
            "--set",
            "fee_floor_per_h=0.5",
            "--out",
            tmp_path / "m.nl",
        ).exit_code
        == 0
    )
    lines, rows, columns = ((tmp_path / f"m.{suffix}").read_text().splitlines() for suffix in ("nl", "row", "col"))
    ranges, bounds = (lines[lines.index(segment) + 1 :][: len(rows)] for segment in "rb")
    # In the format, "5 1 j" makes a row complementary to variable j, counted from 1, with a lower bound.
    pairs = {row: int(line.split()[2]) - 1 for row, line in zip(rows, ranges, strict=True) if line.startswith("5 1 ")}
    assert {row: (columns[j], bounds[j].split()[0], float(bounds[j].split()[1])) for row, j in pairs.items()} == {
        "route_choice[B/all,AB]": ("driving[B/all,AB]", "2", 0),
        "route_choice[B/all,BA]": ("driving[B/all,BA]", "2", 0),
        "lot_choice[B/all,curb]": ("parking[B/all,curb]", "2", 0),
        "lot_choice[B/all,garage]": ("parking[B/all,garage]", "2", 0),
        "lot_capacity[garage]": ("failure_odds[garage]", "2", 0),
        "market_clearing[curb]": ("fee[curb]", "2", 0.5),
    }
    assert sum(line.startswith("4 ") for line in ranges) == bounds.count("3") == len(columns) - len(pairs)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--solver", "path"], "Download pathampl"),
        (["--solver", "ipopd"], 'nearest: "ipopt"'),
        (["--solver", "highs"], "cannot solve an equilibrium"),
        (["--solver-option", "max_step=3"], 'nearest: "max_steps"'),
        (["--solver", "ipopt", "--solver-option", "no_such=3"], "no_such"),
    ],
)
def test_a_solver_that_cannot_serve_says_why(two_lots, tmp_path, cli, monkeypatch, arguments, message):
    monkeypatch.setenv("PATH", "")
    outcome = cli("run", two_lots(), "--out", tmp_path / "out", *arguments)
    assert (outcome.exit_code, message in outcome.stderr) == (2, True), outcome.stderr


def test_a_profile_of_ones_own(two_lots, tmp_path):
    (tmp_path / "hasty.toml").write_text('based_on = "pathfollow"\n[options]\nmax_steps = 2\n')
    with pytest.raises(parkopt.NotConvergedError, match="with hasty: reached max_steps = 2"):
        parkopt.solve(parkopt.build(parkopt.load_case(two_lots())), tmp_path / "hasty.toml")
