"""An edited objective, constraint or cost of a network model, against hand calculations and grids."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx

import parkopt
from tests.models.test_parking_equilibrium import column, through_case
from tests.models.test_tariff_design import TOWN, ordinary
from tests.samples import edited, write_case

BPR = "street.bpr_b * saturation**street.bpr_power"
TWO_ROUTES = "fast,A,B,1,10,100,1,1,0\nslow,A,B,1,15,100,1,1,0"
NETWORK_MODELS = ["parking_equilibrium", "lot_search"]


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return parkopt.load_case(write_case(tmp_path_factory.mktemp("town"), TOWN))


@pytest.mark.parametrize("name", NETWORK_MODELS)
def test_an_edited_payment_reaches_the_choice_and_the_revenue(two_lots, tmp_path, name):
    """A flat 5 on top of the curb's fee makes it dearer than the garage, by more than its shorter walk."""
    swap = ("group.stay_h * m.fee[lot]", 'group.stay_h * m.fee[lot] + 5 * (lot == "curb")')
    result = parkopt.solve(parkopt.build(edited(two_lots(), name, tmp_path, swap)))
    assert column(result, "parking", "parked") == approx({"curb": 0, "garage": 100}, abs=1e-6)
    assert [result.metrics["revenue"], result.metrics["generalised_cost"]] == approx([400, 100 * (4 + 4 / 3)])


@pytest.mark.parametrize(("name", "cost"), [("parking_equilibrium", "link_cost"), ("lot_search", "run_cost")])
def test_a_cost_added_to_a_built_model_is_chosen_by_and_reported(two_lots, name, cost):
    """12.5 + 0.1 x = 15 + 0.15 (100 - x), so 70 take the fast link, and a trip costs 19.5 minutes."""
    model = parkopt.build(parkopt.load_case(through_case(two_lots, TWO_ROUTES), name))
    model.component(cost)["all", "fast"] += 2.5
    result = parkopt.solve(model)
    assert column(result, "links", "flow")["fast"] == approx(70)
    assert result.metrics["generalised_cost"] == approx(100 * 19.5 / 3)


def test_a_cap_on_a_link_in_lot_search(two_lots):
    model = parkopt.build(parkopt.load_case(through_case(two_lots, TWO_ROUTES), "lot_search"))
    model.price = pyo.Var()
    model.toll["fast"] += model.price
    model.cap = Complementarity(expr=complements(model.flow["fast"] <= 60, model.price >= 0))
    assert parkopt.solve(model).metrics["toll_revenue"] == approx(60 * (21 - 16) / 3)


def test_the_system_optimum_takes_another_objective_and_a_constraint(two_lots):
    model = parkopt.build(parkopt.load_case(through_case(two_lots, TWO_ROUTES)), parameters={"system_optimum": True})
    model.time_cost.expr = model.flow["fast"] ** 2 + 3 * model.flow["slow"] ** 2
    assert column(parkopt.solve(model), "links", "flow")["fast"] == approx(75)
    model.cap = pyo.Constraint(expr=model.flow["fast"] <= 40)
    assert parkopt.solve(model).metrics["time_cost"] == approx((40 * 14 + 60 * 24) / 3)


@pytest.mark.parametrize("name", NETWORK_MODELS)
def test_a_time_with_a_pole_is_solved_on_its_near_side(two_lots, tmp_path, name):
    """10 / (1 - x / 60) = 15 / (1 - (100 - x) / 60), so x = 52."""
    folder = through_case(two_lots, "fast,A,B,1,10,60,1,1,0\nslow,A,B,1,15,60,1,1,0")
    result = parkopt.solve(parkopt.build(edited(folder, name, tmp_path, (BPR, "saturation / (1 - saturation)"))))
    assert column(result, "links", "time_min") == approx({"fast": 75, "slow": 75})


@pytest.mark.parametrize("name", NETWORK_MODELS)
def test_a_negative_time_is_no_success(two_lots, tmp_path, name):
    case = edited(through_case(two_lots, "only,A,B,1,10,60,1,1,0"), name, tmp_path, (BPR, "-saturation"))
    with pytest.raises(parkopt.NotConvergedError, match=r"negative time.*only"):
        parkopt.solve(parkopt.build(case))


def test_a_cost_that_only_a_condition_knows_is_no_success(two_lots, tmp_path):
    case = edited(two_lots(), "parking_equilibrium", tmp_path, ("regret = trying +", "regret = 1 + trying +"))
    with pytest.raises(parkopt.NotConvergedError, match="cost unaccounted for"):
        parkopt.solve(parkopt.build(case))


@pytest.mark.parametrize("time", ["0.3 * pyo.exp(2.5 * {})", "0.6 / (1 - 0.9 * {})"])
def test_a_garage_time_that_rises_with_occupancy_needs_no_fallback(tmp_path, time):
    stock = "parameters.garage_search_min * (1 + crowding**parameters.garage_search_power)"
    swap = (stock, time.format("m.parked[garage] / m.spaces[garage]"))
    result = parkopt.solve(parkopt.build(edited("downtown", "parking_equilibrium", tmp_path, swap)))
    assert result.solver == "pathfollow"
    assert result.metrics["relative_gap"] < 1e-6


@pytest.mark.parametrize("parameters", [{"logit_per_min": 5.0}, {"nearest_lots": 1}])
def test_a_sharp_or_narrow_search_agrees_with_the_papers_matrix_inverse(parameters):
    result = parkopt.solve(
        parkopt.build(parkopt.load_case("three-lots"), parameters=parameters | {"demand_scale": 1.1})
    )
    assert result.solver == "pathfollow"
    assert next(check.value for check in result.checks if check.name == "cars off the chain") < 1e-6


def test_a_tariff_takes_a_defined_variable_as_its_objective_and_in_a_limit(town):
    model = parkopt.build(town, "optimal", {"fee_step": 2.0})
    model.co2 = pyo.Var(initialize=0)
    model.co2_is = pyo.Constraint(expr=model.co2 == 0.2 * 0.4 * sum(model.flow.values()))
    model.aim.expr = model.co2 - model.city_revenue / 10
    model.clean = pyo.Constraint(expr=model.co2 <= 22)
    result = parkopt.solve(model)

    grid = [ordinary(town, centre, edge) for centre in (0, 2, 4, 6) for edge in (0, 2, 4, 6)]
    outcomes = [(0.2 * each.metrics["vehicle_km"], each.tables["parking"]["revenue"][:3].sum()) for each in grid]
    best = min(co2 - revenue / 10 for co2, revenue in outcomes if co2 <= 22)
    assert 0.2 * result.metrics["vehicle_km"] - result.metrics["city_revenue"] / 10 == approx(best, rel=1e-5)


def test_the_city_may_decide_more_than_fees(town):
    """A toll in whole units that brings most money: the same as the best of the posted ones."""

    def with_toll(**parameters):
        model = parkopt.build(town, "optimal", {"fee_min_per_h": 2.0, "fee_max_per_h": 2.0} | parameters)
        model.charge = pyo.Var(within=pyo.Integers, bounds=(0, 8))
        model.toll["CA"] += model.charge
        model.aim.expr = -model.charge * model.flow["CA"]
        return model

    takings = []
    for charge in range(9):
        (posted := with_toll()).charge.fix(charge)
        takings.append(charge * column(parkopt.solve(posted), "links", "flow")["CA"])
    decisions = parkopt.solve(with_toll()).tables["decisions"]
    assert 0 < np.argmax(takings) < 8
    assert decisions.to_numpy().tolist() == [["charge", np.argmax(takings)]]
