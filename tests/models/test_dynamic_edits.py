"""An edited objective, constraint or cost of a dynamic model, against enumeration of plain simulations."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pytest import approx

import parkopt
from tests.models.test_curb_allocation import SMALL_CURB
from tests.models.test_mfd_pricing import ONE_REGION
from tests.models.test_parking_states import SMALL_AREA
from tests.samples import edited, write_case

METHODS = ["relaxation", "minlp", "search", "enumeration", "csah1", "csah2"]
EXACT_METHODS = ["relaxation", "search", "enumeration"]
SHORT = {"horizon_min": 30, "trips": 70}


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    files = {"curb": SMALL_CURB, "day": SMALL_AREA, "region": ONE_REGION}
    return {name: parkopt.load_case(write_case(tmp_path_factory.mktemp(name), each)) for name, each in files.items()}


def solve(case, **parameters):
    return parkopt.solve(parkopt.build(case, parameters=parameters))


def split_of(result):
    return tuple(result.tables["allocation"].query("epoch == 0")["spaces"])


def totals(model, name, keeps):
    """By static split that passes `keeps`: the sum of a quantity, from the simulation alone."""
    splits = [split for split in itertools.product(range(25), repeat=3) if keeps(*split)]
    spaces = dict(zip(model.spaces, np.array(splits, dtype=float).T, strict=True))
    history = model.simulate(model.district, spaces, len(splits), {name})
    return dict(zip(splits, sum(history[name][()]), strict=True))


@pytest.mark.parametrize("method", METHODS)
def test_every_method_of_allocation_follows_the_objective(cases, method):
    model = parkopt.build(cases["curb"], parameters=SHORT | {"method": method})
    model.net_benefit.deactivate()
    model.mine = pyo.Objective(expr=model.spaces[0, "loading"], sense=pyo.maximize)
    result = parkopt.solve(model)
    assert (split_of(result), result.metrics["objective"]) == ((0, 0, 24), 24)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("budget", [lambda a, b, c: a + b + c == 20, lambda a, b, c: a + b + 2 * c <= 24])
def test_every_method_of_allocation_follows_the_budget(cases, method, budget):
    model = parkopt.build(cases["curb"], parameters=SHORT | {"method": method})
    model.all_spaces[0].set_value(budget(*model.spaces.values()))
    result, benefit = parkopt.solve(model), totals(model, "benefit", budget)
    assert result.metrics["net_benefit"] == approx(benefit[split_of(result)])
    if method in EXACT_METHODS:
        assert result.metrics["net_benefit"] == approx(max(benefit.values()))


@pytest.mark.parametrize("method", EXACT_METHODS)
def test_allocation_takes_limits_and_objectives_on_states(cases, method):
    model = parkopt.build(cases["curb"], parameters=SHORT | {"method": method})
    revenue, unserved = (totals(model, name, lambda *split: sum(split) == 24) for name in ("revenue", "unserved"))
    most = float(np.quantile(list(unserved.values()), 0.1))
    model.net_benefit.expr = sum(model.revenue[t] for t in range(30))
    model.served = pyo.Constraint(expr=sum(model.unserved[t] for t in range(30)) <= most)
    best = max(earned for split, earned in revenue.items() if unserved[split] <= most)
    assert best < max(revenue.values())
    assert parkopt.solve(model).metrics["revenue"] == approx(best)


@pytest.mark.parametrize("method", EXACT_METHODS)
def test_allocation_takes_a_disjunction(cases, method):
    model = parkopt.build(cases["curb"], parameters=SHORT | {"method": method})
    bays = model.spaces[0, "loading"]
    model.none_or_many = Disjunction(expr=[[bays == 0], [bays >= 12]])
    allowed = totals(model, "benefit", lambda a, b, c: a + b + c == 24 and not 0 < c < 12)
    assert parkopt.solve(model).metrics["net_benefit"] == approx(max(allowed.values()))


def test_an_edited_cost_of_allocation(cases, tmp_path):
    case = edited(
        write_case(tmp_path / "case", SMALL_CURB),
        "curb_allocation",
        tmp_path,
        ("- p.delay_cost_per_min * delay", "- 0.001 * delay"),
    )
    mine, same = solve(case, **SHORT), solve(cases["curb"], **SHORT, delay_cost_per_min=0.001, method="enumeration")
    assert (split_of(mine), mine.metrics["net_benefit"]) == (split_of(same), approx(same.metrics["net_benefit"]))


@pytest.mark.parametrize("copy", [lambda model: model, lambda model: model.clone()])
@pytest.mark.parametrize(
    "edit",
    [
        lambda model: model.speed_equation[3].set_value(model.speed[3] == 5),
        lambda model: model.speed_equation.deactivate(),
        lambda model: model.parked[0, "parking"].fix(10),
        lambda model: model.speed[3].fix(5),
    ],
)
def test_an_edit_that_the_simulation_cannot_see_is_refused(cases, copy, edit):
    model = copy(parkopt.build(cases["curb"], parameters=SHORT))
    edit(model)
    with pytest.raises(parkopt.ModelError, match=r"advance|initial_stocks"):
        parkopt.solve(model)


def test_a_posted_day_that_breaks_a_limit_is_no_success(cases):
    model = parkopt.build(cases["day"])
    model.quiet = pyo.Constraint(expr=model.searchers[60] <= -1)
    with pytest.raises(parkopt.ParkoptError, match="quiet"):
        parkopt.solve(model)


def test_the_days_fees_follow_the_objective_and_both_sides_of_a_limit(cases):
    coarse = {"slice_min": 5.0, "max_step_min": 5.0, "stand_in_slice_min": 20.0, "max_fee_per_h": 4.0}
    fees = itertools.product(np.linspace(0, 4, 9), repeat=2)
    grid = [
        solve(cases["day"], **coarse, curb_fee_per_h=curb, garage_fee_per_h=garage).metrics for curb, garage in fees
    ]
    model = parkopt.build(cases["day"], parameters=coarse | {"optimise_fees": True})
    model.time_spent.expr = -sum(model.curb_revenue[t] for t in list(model.time)[:-1])
    model.revenue_floor.set_value((0, model.revenue, 400))
    found = parkopt.solve(model).metrics
    assert found["revenue"] <= 400 + 1e-4
    assert found["curb_revenue"] >= max(each["curb_revenue"] for each in grid if each["revenue"] <= 400) - 1e-4


def test_fees_in_whole_steps_match_enumeration_under_an_edited_objective_and_limit(cases):
    limits = {"max_fee_per_h": 3.0, "curb_below_garage": False, "horizon_min": 30}
    grid = {
        fees: solve(cases["region"], **limits, curb_fee_per_h=fees[0], garage_fee_per_h=fees[1]).metrics
        for fees in itertools.product(range(4), repeat=2)
    }
    model = parkopt.build(cases["region"], parameters=limits | {"policy": "constant", "fee_step": 1.0})
    model.objective.expr = 2 * model.total_time - model.total_cost
    model.together = pyo.Constraint(expr=model.curb_fee[0, "c"] + model.garage_fee[0, "c"] <= 4.5)
    result = parkopt.solve(model)

    def aim(metrics):
        return 2 * metrics["person_hours"] - metrics["total_cost_hours"]

    assert result.solver == "bonmin"
    assert aim(result.metrics) == approx(min(aim(each) for fees, each in grid.items() if sum(fees) <= 4.5))


def test_the_controller_keeps_a_limit_that_reaches_beyond_its_horizon(cases):
    model = parkopt.build(cases["region"], parameters={"policy": "mpc", "mpc_horizon_min": 30, "fee_step": 0.5})
    model.apart = pyo.Constraint(model.intervals, rule=lambda m, at: m.garage_fee[at, "c"] >= m.curb_fee[at, "c"] + 0.7)
    assert parkopt.solve(model).metrics["mpc_fallbacks"] == 0
    gaps = [model.garage_fee[key].value - model.curb_fee[key].value for key in model.curb_fee]
    assert min(gaps) == approx(1)
