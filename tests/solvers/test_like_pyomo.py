"""SolverFactory, Suffixes and sensitivities, against Pyomo's own routes and finite differences."""

import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pytest import approx

import parkopt
import parkopt.modelling
from parkopt.solvers.profiles import find_profile
from tests.solvers.test_mpec import built, gauvin

SUFFIXES = ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out")


def random_program(seed, curved):
    """Convex, with every way of writing a constraint, and a mutable Param in each place that can hold one."""
    chance, model = np.random.default_rng(seed), pyo.ConcreteModel()
    model.p = pyo.Param(range(5), initialize=dict(enumerate(chance.uniform(0.5, 1.5, 5).tolist())), mutable=True)
    model.given = pyo.Var(initialize=0.3)
    model.given.fix()
    model.x = pyo.Var(range(7), bounds=(-model.p[0], 2), initialize=0)
    p, sense = model.p, 1 if seed % 2 else -1

    def row():
        return sum(weight * x for weight, x in zip(chance.normal(size=7).tolist(), model.x.values(), strict=True))

    forms = [row() <= p[1], p[1] >= row(), -p[2] <= row(), row() <= row() + 1, row() + 1 >= row(), (-0.5, row(), p[2])]
    model.rows = pyo.ConstraintList(rule=[*forms, p[3] * row() == model.given, p[3] / 9 == row()])
    cost = p[4] * row() + 3 * row()
    if curved:
        cost += sum(pyo.exp(p[4] * x / 2) + x**2 / 4 for x in model.x.values())
        model.rows.add(sum(x**2 for x in model.x.values()) <= 6 * p[1])
    model.aim = pyo.Objective(expr=sense * cost, sense=sense)
    for name in SUFFIXES:
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return model


def entries(suffix, components):
    return [suffix.get(each, 0.0) for each in components.values()]


@pytest.mark.parametrize("seed", range(8))
def test_a_linear_program_has_the_duals_that_pyomo_gets_from_highs(seed):
    ours, theirs = random_program(seed, False), random_program(seed, False)
    pyo.SolverFactory("appsi_highs").solve(theirs)
    assert parkopt.solve(ours).metrics["aim"] == approx(theirs.aim())
    assert entries(ours.dual, ours.rows) == approx(entries(theirs.dual, theirs.rows), abs=1e-7)
    assert entries(ours.rc, ours.x) == approx(entries(theirs.rc, theirs.x), abs=1e-7)


@pytest.mark.parametrize("seed", range(1, 12, 2))
def test_a_nonlinear_program_has_the_multipliers_that_pyomo_gets_from_an_executable(seed):
    ours, theirs = random_program(seed, True), random_program(seed, True)
    pyo.SolverFactory("asl", executable=str(find_profile("pounce").find_executable()), solver="pounce").solve(theirs)
    pyo.assert_optimal_termination(pyo.SolverFactory("parkopt.ipopt").solve(ours))
    assert ours.aim() == approx(theirs.aim(), abs=1e-5)
    assert entries(ours.dual, ours.rows) == approx(entries(theirs.dual, theirs.rows), abs=1e-4)
    for name in SUFFIXES[2:]:
        assert entries(ours.component(name), ours.x) == approx(entries(theirs.component(name), theirs.x), abs=1e-4)


def differences(model, read, inputs, nudge=1e-4):
    columns = []
    for each in inputs:
        level, sides = each.value, []
        for number in (level + nudge, level - nudge):
            each.set_value(number)
            sides.append(np.array(read(parkopt.solve(model))))
        each.set_value(level)
        columns.append((sides[0] - sides[1]) / (2 * nudge))
    return np.column_stack(columns)


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_programs_sensitivities_agree_with_differences(seed, curved):
    parkopt.solve(model := random_program(seed, curved))
    slopes, pushes = parkopt.sensitivity(model, [model.aim, model.x], [model.p, model.given]), entries(model.ipopt_zL_out, model.x)  # fmt: skip
    assert (list(slopes.index[:2]), list(slopes.columns[-2:])) == (["aim", "x[0]"], ["p[4]", "given"])
    assert slopes.loc["aim", "p[0]"] == approx(-sum(pushes), abs=1e-6)
    expected = differences(model, lambda _: [model.aim(), *model.x.extract_values().values()], [*model.p.values(), model.given])  # fmt: skip
    assert slopes.to_numpy() == approx(expected, abs=2e-3)


def test_sensitivities_of_a_disjunction_and_of_an_mpec():
    model = pyo.ConcreteModel()
    model.x, model.top = pyo.Var(bounds=(0, 10)), pyo.Param(initialize=2.0, mutable=True)
    model.either, model.miss = Disjunction(expr=[[model.x <= model.top], [model.x >= 8]]), pyo.Objective(expr=(model.x - 4) ** 2)  # fmt: skip
    parkopt.solve(model)
    assert parkopt.sensitivity(model, model.miss, model.top) == approx(-4)
    model, _ = built(gauvin)
    model.target = pyo.Param(initialize=10.0, mutable=True)
    model.aim.expr = model.x[0] ** 2 + (model.x[1] - model.target) ** 2  # along y = 15 - x / 2, x = 6 - 0.4 * target
    parkopt.solve(model)
    assert parkopt.sensitivity(model, model.x[0], model.target) == approx(-0.4)


def test_revenue_to_spaces_by_hand(two_lots):
    """A space more on the curb moves a car from a fee of 4 to one of 1."""
    parkopt.solve(model := parkopt.build(parkopt.load_case(two_lots())))
    assert parkopt.sensitivity(model, "revenue", model.spaces).to_dict() == approx({"spaces[curb]": -3, "spaces[garage]": 0}, abs=1e-6)  # fmt: skip
    assert parkopt.sensitivity(model, model.fee["garage"] * model.parked["garage"], model.fee["garage"]) == approx(60)


@pytest.mark.parametrize(
    ("example", "parameters", "options", "inputs", "metric", "step"),
    [
        # A space moves this revenue by less than a millionth, so a short step would measure the solver's rounding.
        ("downtown", {}, {}, lambda m: [m.spaces["Urania"]], "revenue", 1),
        ("downtown", {"curb_pricing": "market"}, {"prune_above": 0}, lambda m: [m.spaces["Urania"]], "revenue", 0.01),
        ("three-lots", {}, {}, lambda m: [m.spaces["P1"], m.fee["P2"], m.logit_spread], "time_cost", 0.01),
        ("two-regions", {"horizon_min": 60}, {}, lambda m: [m.garage_fee[1, "centre"], m.trips[3, "centre"]], "person_hours", 0.01),
    ],
)  # fmt: skip
def test_the_examples_sensitivities_agree_with_differences(example, parameters, options, inputs, metric, step):
    model = parkopt.build(parkopt.load_case(example), parameters=parameters)
    parkopt.solve(model, options=options)
    slopes = parkopt.sensitivity(model, [metric], inputs(model)).to_numpy()
    assert np.abs(slopes).min() > 1e-3
    assert slopes == approx(differences(model, lambda result: [result.metrics[metric]], inputs(model), step), rel=1e-3)


def test_a_sensitivity_that_does_not_exist_is_refused(two_lots):
    model = parkopt.build(parkopt.load_case(two_lots()))
    with pytest.raises(parkopt.ModelError, match="solve the model first"):
        parkopt.sensitivity(model, "revenue", model.spaces)
    parkopt.solve(model)
    for of, to, message in [("revenu", model.spaces, 'nearest: "revenue"'), ("revenue", model.flow["AB"], r"flow\[AB\] is neither"), ("revenue", 40, "40 is neither")]:  # fmt: skip
        with pytest.raises(parkopt.ModelError, match=message):
            parkopt.sensitivity(model, of, to)
    model = parkopt.build(
        parkopt.load_case("two-regions"), "mpc", {"horizon_min": 150, "mpc_horizon_min": 15, "objective": "time"}
    )
    parkopt.solve(model)
    with pytest.raises(parkopt.ModelError, match="no stationary point"):
        parkopt.sensitivity(model, model.objective, model.trips[3, "centre"])


def test_the_dual_of_a_limit_in_optimal_control():
    model = parkopt.build(parkopt.load_case("two-regions"), "constant", {"horizon_min": 60, "starts": 1})
    model.least, model.dual = pyo.Param(initialize=900.0, mutable=True), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.floor = pyo.Constraint(expr=model.garage_revenue >= model.least / 10)
    parkopt.solve(model)
    price, slope = model.dual[model.floor], parkopt.sensitivity(model, model.objective, model.least)
    assert price > 0.1
    assert [price / 10, slope] == approx(2 * [differences(model, lambda _: [model.objective()], [model.least], 1.0)[0, 0]], rel=1e-3)  # fmt: skip


def root_of_four():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=1)
    model.root = Complementarity(expr=complements(model.x**2 >= 4, model.x >= 0))
    return model


def test_a_suffix_that_cannot_be_filled_is_noted():
    model = root_of_four()
    model.dual, model.slack = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    assert [note.split(";")[0][:17] for note in parkopt.solve(model).notes] == [
        "slack: not filled",
        "dual: not filled,",
    ]


def test_importing_the_modelling_module_is_enough():
    program = "import parkopt.modelling, pyomo.environ as p; assert p.SolverFactory('parkopt.pathfollow').available()"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


@pytest.mark.parametrize(("name", "logged"), [("pathfollow", "step 1, residual"), ("ipopt", "Number of Iterations")])
def test_a_solver_is_silent_unless_asked(name, logged, capfd):
    with pyo.SolverFactory(f"parkopt.{name}") as solver:
        assert pyo.check_optimal_termination(solver.solve(model := root_of_four()))
        assert (model.x.value, capfd.readouterr().out) == (approx(2), "")
        solver.solve(root_of_four(), tee=True)
    assert logged in capfd.readouterr().out


def test_options_and_failures_reach_the_results():
    endings, solver = pyo.TerminationCondition, pyo.SolverFactory("parkopt.ipopt")
    solver.options["max_iter"] = 1
    assert solver.solve(random_program(1, True)).solver.termination_condition == endings.maxIterations
    results = solver.solve(model := random_program(1, True), options={"max_iter": 99})
    assert (results.solver.status, results.problem.upper_bound) == (pyo.SolverStatus.ok, approx(model.aim()))
    assert solver.solve(model, timelimit=1e-9).solver.termination_condition == endings.maxTimeLimit
    results = pyo.SolverFactory("parkopt.pathfollow").solve(root_of_four(), options={"max_steps": 1})
    assert results.solver.termination_condition == endings.maxIterations
    for name, curved in (("highs", False), ("ipopt", True)):
        (model := random_program(1, curved)).rows.add(model.x[0] >= 3)
        assert pyo.SolverFactory(f"parkopt.{name}").solve(model).solver.termination_condition == endings.infeasible


def test_a_solution_can_be_loaded_later():
    solver, model = pyo.SolverFactory("parkopt.ipopt"), random_program(1, True)
    results = solver.solve(model, load_solutions=False)
    assert (set(model.x.extract_values().values()), len(model.dual)) == ({0}, 0)
    model.solutions.load_from(results)
    solver.solve(direct := random_program(1, True))
    assert model.x.extract_values() == direct.x.extract_values()
    assert entries(model.dual, model.rows) == entries(direct.dual, direct.rows)
    assert entries(model.ipopt_zL_out, model.x) == entries(direct.ipopt_zL_out, direct.x)
