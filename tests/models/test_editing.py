"""The Pyomo model is what gets solved: edits, before and after the build, change the answer."""

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx

import parkopt
from parkopt.engine import bundled
from parkopt.solvers.compile.relations import sides
from parkopt.support.parking_equilibrium import readout
from tests.models.test_parking_equilibrium import column, through_case

STOCK_TIME = "minutes = street.free_flow_min * (1 + street.bpr_b * saturation**street.bpr_power)"


@pytest.fixture
def two_routes(two_lots):
    """10 + 0.1 x against 15 + 0.15 (100 - x): 80 take the fast link."""
    return through_case(two_lots, "fast,A,B,1,10,100,1,1,0\nslow,A,B,1,15,100,1,1,0")


def edited_copy(folder, old, new):
    source = bundled.models()["parking_equilibrium"].read_text(encoding="utf-8")
    assert source.count(old) == 1
    (folder / "mine.py").write_text(source.replace(old, new), encoding="utf-8")
    return folder / "mine.py"


def test_another_link_time_in_a_copy_of_the_model_file(two_routes, tmp_path, cli):
    mine = edited_copy(tmp_path, STOCK_TIME, "minutes = street.free_flow_min * pyo.exp(saturation)")
    assert cli("run", two_routes, "--out", tmp_path / "out", "--model", mine, "--scenario", "reference").exit_code == 0
    result = parkopt.load_result(tmp_path / "out" / "reference")
    assert column(result, "links", "flow")["fast"] == approx(50 + 50 * pyo.log(1.5))
    assert result.edited
    assert [check.passed for check in result.checks] == [True] * 4


def test_the_optimum_of_an_edited_link_time_passes_its_gap(two_routes, tmp_path):
    mine = edited_copy(tmp_path, STOCK_TIME, "minutes = street.free_flow_min + 20 * saturation")
    result = parkopt.solve(parkopt.build(parkopt.load_case(two_routes, mine), parameters={"system_optimum": True}))
    assert column(result, "links", "flow")["fast"] == approx(56.25)  # 10 + 0.4 x = 15 + 0.4 (100 - x)
    assert all(check.passed for check in result.checks)


def test_a_cap_on_a_link_with_its_toll(two_routes):
    model = parkopt.build(parkopt.load_case(two_routes))
    assert column(parkopt.solve(model), "links", "flow")["fast"] == approx(80)
    model.price = pyo.Var()
    model.toll["fast"] += model.price
    model.cap = Complementarity(expr=complements(model.flow["fast"] <= 60, model.price >= 0))
    result = parkopt.solve(model)
    assert column(result, "links", "flow")["fast"] == approx(60)
    assert column(result, "links", "toll")["fast"] == approx((21 - 16) / 3)
    assert result.edited
    assert all(check.passed for check in result.checks)


@pytest.mark.parametrize("relation", [lambda flow: flow <= 60, lambda flow: flow == 60])
def test_a_plain_constraint_is_refused_for_want_of_a_price(two_routes, relation):
    model = parkopt.build(parkopt.load_case(two_routes))
    model.cap = pyo.Constraint(expr=relation(model.flow["fast"]))
    with pytest.raises(parkopt.ModelError, match=r"cap: .* needs a price variable"):
        parkopt.solve(model)


@pytest.mark.parametrize("value", [None, 2.0])
@pytest.mark.parametrize(
    "term",
    [lambda x, _: x, lambda x, _: 3 * x, lambda x, y: x * y, lambda x, y: y / x, lambda x, y: pyo.exp(y + x)],
)
def test_a_variable_without_a_condition_is_named(two_routes, term, value):
    model = parkopt.build(parkopt.load_case(two_routes))
    model.price = pyo.Var(initialize=value)
    model.toll["fast"] += term(model.price, model.flow["fast"])
    with pytest.raises(parkopt.ModelError, match="price: no condition decides"):
        parkopt.solve(model)


@pytest.mark.parametrize(
    "edit",
    [
        lambda model: model.flow["fast"].setub(1e6),
        lambda model: setattr(model.link_time["fast"], "domain", pyo.NonNegativeReals),
        lambda model: model.total_flow["fast"].set_value(sides(model.total_flow["fast"])[::-1]),
    ],
)
def test_an_edit_is_noticed_even_if_it_changes_nothing(two_routes, edit):
    model = parkopt.build(parkopt.load_case(two_routes))
    edit(model)
    assert parkopt.solve(model).edited


def test_changed_spaces_and_fees_are_honoured_and_clones_are_independent(two_lots):
    model = parkopt.build(parkopt.load_case(two_lots()))
    other = model.clone()
    other.spaces["curb"] = 20
    other.fee["garage"].fix(5)
    assert parkopt.solve(other).metrics["revenue"] == approx(20 + 80 * 5)
    untouched = parkopt.solve(model)
    assert (untouched.metrics["revenue"], untouched.edited) == (approx(280), False)


def test_the_gap_warns_but_does_not_bind_once_the_choice_itself_is_edited(two_routes):
    model = parkopt.build(parkopt.load_case(two_routes))
    model.driving["B/all", "fast"].fix(0)
    result = parkopt.solve(model)
    assert result.metrics["relative_gap"] == approx((30 - 10) / 30)
    assert "does not bind an edited model" in result.notes[0]


def test_the_gap_binds_the_stock_model(two_routes, monkeypatch):
    monkeypatch.setattr(readout, "equilibrium_gap", lambda *_: (1e-3, {}))
    with pytest.raises(parkopt.NotConvergedError, match=r"relative gap 1\.0e-03"):
        parkopt.solve(parkopt.build(parkopt.load_case(two_routes)))


def test_an_edit_without_a_solution_is_no_success(two_lots):
    model = parkopt.build(parkopt.load_case(two_lots()), "pricing")
    model.spaces["garage"] = 10
    with pytest.raises(parkopt.NotConvergedError, match="did not converge"):
        parkopt.solve(model)


@pytest.mark.parametrize(("new", "cause"), [("minutes = 1 +", "invalid syntax"), ("minutes = unheard_of", "NameError")])
def test_a_fault_in_a_model_file_names_its_line(two_routes, tmp_path, cli, new, cause):
    mine = edited_copy(tmp_path, STOCK_TIME, new)
    line = 1 + next(n for n, text in enumerate(mine.read_text().splitlines()) if text.strip() == new)
    outcome = cli("run", two_routes, "--out", tmp_path / "out", "--model", mine)
    assert outcome.exit_code == 2
    assert f"mine.py, line {line}: {cause}" in outcome.stderr


def test_a_new_model_needs_only_its_own_file(tmp_path, cli):
    (tmp_path / "case.toml").write_text("[parameters]\nbudget = 7.0\n")
    (tmp_path / "sites.csv").write_text("site,cost,spaces\na,3,40\nb,4,45\nc,5,70\n")
    (tmp_path / "sites.py").write_text("""
import pyomo.environ as pyo
from parkopt.cases.schema import Column, Table
from parkopt.engine.formulation import ModelParameters
from parkopt.results.result import Readout

TABLES = [Table("sites", "", (Column("site", "id", ""), Column("cost", "number", ""), Column("spaces", "number", "")))]

class Parameters(ModelParameters):
    budget: float = 0

def build(case, parameters):
    sites, model = case.tables["sites"].set_index("site"), pyo.ConcreteModel()
    model.built = pyo.Var(list(sites.index), within=pyo.Binary)
    model.money = pyo.Constraint(expr=sum(sites.cost[s] * model.built[s] for s in sites.index) <= parameters.budget)
    model.spaces = pyo.Objective(expr=sum(sites.spaces[s] * model.built[s] for s in sites.index), sense=pyo.maximize)
    return model

def read(model):
    return Readout({"spaces": pyo.value(model.spaces)}, {})
""")
    assert cli("run", tmp_path, "--out", tmp_path / "out", "--model", tmp_path / "sites.py").exit_code == 0
    result = parkopt.load_result(tmp_path / "out" / "base")
    assert (result.metrics, result.optimality, result.solver) == ({"spaces": 85}, "optimal", "highs")
