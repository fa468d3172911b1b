"""Our models through Pyomo's own transformations and executables, and our solvers' endings beside Pyomo's."""

import random
import shutil

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from pytest import approx
from scipy.optimize import least_squares

import parkopt
import parkopt.modelling
from tests.samples import TWO_BLOCKS, TWO_LOTS, write_case

ELASTIC = "class_id,value_of_time_per_h,stay_h,outside_cost\nall,20,1,5"
EXEMPT = {
    "classes": "class_id,value_of_time_per_h,stay_h,fee_exempt\nall,20,1,false\nbadge,20,1,true",
    "demand": "origin,destination,class_id,trips\nA,B,all,100\nA,B,badge,10",
}
EQUILIBRIA = {
    "posted": ("parking_equilibrium", TWO_LOTS, {}, {}),
    "markets": ("parking_equilibrium", TWO_LOTS, {}, {"curb_pricing": "market", "garage_pricing": "market"}),
    "elastic": ("parking_equilibrium", TWO_LOTS, {"classes": ELASTIC}, {}),
    "exempt": ("parking_equilibrium", TWO_LOTS, EXEMPT, {"curb_pricing": "market"}),
    "lot_search": ("lot_search", TWO_LOTS, {}, {}),
    "city_day": ("city_day", TWO_BLOCKS, {}, {}),
}
needs_ipopt = pytest.mark.skipif(not shutil.which("ipopt"), reason="no ipopt executable on PATH")


@pytest.fixture(params=EQUILIBRIA)
def solved(request, tmp_path):
    name, base, files, parameters = EQUILIBRIA[request.param]
    case = parkopt.load_case(write_case(tmp_path / "case", base, toml=f'model = "{name}"', **files))
    model = parkopt.build(case, parameters=parameters)
    parkopt.solve(model)
    return model


def totals(model):
    return list((model.occupied if hasattr(model, "occupied") else model.parked).values())


def displace(model):
    """Move every free variable a twentieth away from the solution."""
    for variable in model.component_data_objects(pyo.Var):
        if not variable.fixed and variable.value:
            variable.set_value(0.95 * variable.value)


def solve_nl(path):
    """Solve the file as PATH reads it, by least squares on the natural residual with its kinks rounded. CasADi reads its expressions."""
    lines = [line.split("#")[0].strip() for line in path.read_text().splitlines()]
    first = lines.index("r") + 1
    columns, rows = map(int, lines[1].split()[:2])
    assert rows == columns
    partner = {row: int(line.split()[2]) - 1 for row, line in enumerate(lines[first : first + rows]) if line[0] == "5"}
    for row in partner:
        lines[first + row] = "3"
    path.write_text("\n".join(lines) + "\n")
    problem = casadi.NlpBuilder()
    problem.import_nl(str(path), {"verbose": False})
    x, residuals, blur = problem.x, [], casadi.SX.sym("blur")
    x, bodies = casadi.SX.sym("x", rows), casadi.Function("g", [casadi.vertcat(*x)], problem.g)

    def positive(number):
        return (number + casadi.sqrt(number**2 + blur**2)) / 2

    for row, body in enumerate(bodies(x)):
        if (j := partner.get(row)) is None:
            residuals.append(body - problem.g_lb[row])
        else:
            above = positive(x[j] - body - problem.x_ub[j]) if problem.x_ub[j] < np.inf else 0
            residuals.append(x[j] - problem.x_lb[j] - positive(x[j] - body - problem.x_lb[j]) + above)
    residuals = casadi.vertcat(*residuals)
    values, slopes = (casadi.Function("f", [x, blur], [each]) for each in (residuals, casadi.jacobian(residuals, x)))
    point = problem.x_init
    for width in (1, 0.1, 1e-3, 1e-7):
        answer = least_squares(lambda at, w: values(at, w).full().ravel(), point, lambda at, w: slopes(at, w).full(), xtol=1e-14, ftol=None, gtol=None, args=(width,))  # fmt: skip
        point = answer.x
    assert np.abs(answer.fun).max() < 1e-7
    return point


def test_the_file_that_path_gets_has_our_solution(solved, tmp_path):
    expected = {each.name: each.value for each in totals(solved) if not each.fixed}
    displace(solved)
    pyo.TransformationFactory("mpec.nl").apply_to(solved)
    solved.write(str(tmp_path / "m.nl"), io_options={"symbolic_solver_labels": True, "export_defined_variables": False})
    found = dict(zip((tmp_path / "m.col").read_text().splitlines(), solve_nl(tmp_path / "m.nl"), strict=True))
    assert {name: found[name] for name in expected} == approx(expected, abs=1e-5)


@pytest.mark.parametrize("solver", ["parkopt.ipopt", pytest.param("ipopt", marks=needs_ipopt)])
def test_pyomos_relaxation_has_our_solution(solved, solver):
    expected = [each.value for each in totals(solved)]
    displace(solved)
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(solved, mpec_bound=1e-6)
    solved.nothing = pyo.Objective(expr=0)
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(solved))
    assert [each.value for each in totals(solved)] == approx(expected, abs=0.01)


@needs_ipopt
@pytest.mark.parametrize(
    ("example", "parameters"),
    [("three-lots", {}), ("two-regions", {"policy": "constant", "horizon_min": 45, "starts": 1, "objective": "time"})],
)
def test_the_ipopt_executable_gives_the_built_in_figures(example, parameters):
    case = parkopt.load_case(example)
    own, other = (parkopt.solve(parkopt.build(case, None, parameters), each) for each in (None, "ipopt-executable"))
    metric = "time_cost" if example == "three-lots" else "person_hours"
    assert (other.metrics[metric], "ipopt-executable" in other.solver) == (approx(own.metrics[metric], rel=1e-6), True)


def knapsack():
    draw = random.Random(3)
    weights = [draw.randint(20, 90) for _ in range(25)]
    model = pyo.ConcreteModel()
    model.take = pyo.Var(range(25), within=pyo.Binary)
    model.room = pyo.Constraint(expr=sum(w * model.take[i] for i, w in enumerate(weights)) <= sum(weights) // 3)
    worth = sum((w + draw.randint(0, 20)) * model.take[i] for i, w in enumerate(weights))
    model.worth = pyo.Objective(expr=worth, sense=pyo.maximize)
    return model


def test_an_open_gap_is_best_found_and_its_bound_is_true():
    best = parkopt.solve(knapsack()).metrics["worth"]
    problem = pyo.SolverFactory("parkopt.highs").solve(knapsack(), options={"mip_rel_gap": 0.3}).problem
    assert problem.lower_bound <= best <= problem.upper_bound
    assert problem.lower_bound < problem.upper_bound
    assert parkopt.solve(knapsack(), options={"mip_rel_gap": 0.3}).optimality == "best found"


def test_a_solver_that_stops_at_a_limit_hands_back_its_incumbent():
    model = knapsack()
    options = {"mip_max_improving_sols": 1, "presolve": "off"}
    results = pyo.SolverFactory("parkopt.highs").solve(model, options=options, load_solutions=False)
    assert not pyo.check_optimal_termination(results)
    model.solutions.load_from(results)
    assert pyo.value(model.worth) == approx(results.problem.lower_bound)


@pytest.mark.parametrize("option", ["max_wall_time", "max_cpu_time"])
def test_ipopts_own_time_limits_end_as_time_limits(option):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=5)
    model.miss = pyo.Objective(expr=(model.x - 1) ** 4)
    results = pyo.SolverFactory("parkopt.ipopt").solve(model, options={option: 1e-9})
    assert results.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit


@pytest.mark.parametrize(
    ("solver", "name", "value"),
    [("bonmin", "time_limt", 10), ("bonmin", "time_limit", "soon"), ("ipopt", "linear_solver", "ma57"), ("ipopt", "tol", -1.0)],
)  # fmt: skip
def test_a_bad_option_is_named(solver, name, value):
    model = pyo.ConcreteModel()
    model.n = pyo.Var(within=pyo.Integers if solver == "bonmin" else pyo.Reals, bounds=(0, 10), initialize=1)
    model.miss = pyo.Objective(expr=(model.n - 2.4) ** 2)
    with pytest.raises(parkopt.InputError, match=f"refused the option {name} = "):
        parkopt.solve(model, solver, {name: value})


@pytest.mark.parametrize("unit", [1e9, 1e14])
def test_a_tiny_coefficient_counts(unit):
    model = pyo.ConcreteModel()
    model.spent = pyo.Var(bounds=(0, 5 * unit))
    model.enough = pyo.Constraint(expr=model.spent / unit >= 2)
    model.least = pyo.Objective(expr=model.spent)
    assert parkopt.solve(model).metrics["least"] == approx(2 * unit)


@pytest.mark.parametrize(("limit", "best"), [(7, 7), (3, 5)])
def test_a_pair_in_a_disjunct(limit, best):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 5)), pyo.Var(bounds=(0, 5))
    model.one, model.both = Disjunct(), Disjunct()
    model.one.pair = Complementarity(expr=complements(model.x >= 0, model.y >= 0))
    model.both.limit = pyo.Constraint(expr=model.x + model.y <= limit)
    model.either = Disjunction(expr=[model.one, model.both])
    model.total = pyo.Objective(expr=model.x + model.y, sense=pyo.maximize)
    assert parkopt.solve(model).metrics["total"] == approx(best)


@pytest.mark.parametrize("is_entered", [False, True])
def test_a_new_alternative_is_in_the_accounts_or_in_a_note(two_lots, is_entered):
    """Cars may cruise for a cost of one minute, which is less than any lot costs, so all do."""
    model = parkopt.build(parkopt.load_case(two_lots()))
    [commodity] = model.commodities
    [(origin, trips)] = model.network.commodities[commodity].trips.items()
    model.cruising = pyo.Var(within=pyo.NonNegativeReals, initialize=1)
    left, right = model.node_balance[commodity, origin]._args[0].args
    cost_to_go = model.cost_to_go[commodity, origin]
    model.node_balance[commodity, origin].set_value(complements(left + model.cruising == right, cost_to_go))
    model.cruise = Complementarity(expr=complements(1 - cost_to_go >= 0, model.cruising >= 0))
    if is_entered:
        model.other_cost[commodity] += model.cruising
        model.other_km[commodity] += 0.2 * model.cruising
    result = parkopt.solve(model)
    assert any("other_cost" in note for note in result.notes) != is_entered
    minutes = result.metrics["time_cost"] * model.network.commodities[commodity].minutes_per_money
    assert (minutes, result.metrics["vehicle_km"]) == approx((trips * is_entered, 0.2 * trips * is_entered), abs=1e-5)


def test_a_damaged_numba_cache_is_compiled_again(tmp_path, monkeypatch):
    from numba import config

    from parkopt.solvers.jit import compiled

    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    assert compiled(doubled)(2) == 4
    damaged = list(tmp_path.rglob("*.nb?"))
    assert damaged
    for path in damaged:
        path.write_bytes(b"")
    assert compiled(doubled)(3) == 6


def doubled(number):
    return 2 * number
