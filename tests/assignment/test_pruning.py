"""Pruned solves, against the gap from shortest paths on the whole network and against unpruned solves."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx

import parkopt
from parkopt.assignment.algorithm_b import assign
from parkopt.assignment.premiums import premiums
from parkopt.solvers.compile.contents import problem_of
from parkopt.solvers.compile.restriction import Restriction
from tests.samples import random_town

# Two roads from A to B. The slow one is far outside any margin, until the fast one is dear.
ROADS = {
    "toml": 'model = "parking_equilibrium"',
    "links": """
        link_id,from_node,to_node,length_km,free_flow_min,capacity_vph,bpr_b,bpr_power
        fast,A,B,1,1,100,1,1
        slow,A,B,1,10,100,1,1
    """,
    "parking": None,
    "walk": None,
    "classes": "class_id,value_of_time_per_h,stay_h,parks\nall,60,0,false",
}


def pruned(model, **options):
    """The result, and the share of the choices in each round; None for a solve of the whole model."""
    lines = []
    result = parkopt.solve(model, options={"prune_above": 0} | options, progress=lines.append)
    return result, [int(line.split("%")[0]) if "%" in line else None for line in lines if "step 0," in line]


@pytest.mark.parametrize("seed", range(12))
def test_random_towns_are_in_equilibrium_on_the_whole_network(tmp_path, seed):
    case = parkopt.load_case(random_town(tmp_path, seed))
    if seed % 3 == 0:
        case.tables["classes"].loc[0, "outside_cost"] = 12.0
    for scenario in ("reference", "curb_pricing", "garage_pricing", "pricing"):
        result, rounds = pruned(parkopt.build(case, scenario))
        assert (None not in rounds, abs(result.metrics["relative_gap"]) < 1e-7) == (True, True), scenario


def test_downtown_needs_a_part_of_its_choices_for_the_same_answer():
    case = parkopt.load_case("downtown")
    result, rounds = pruned(parkopt.build(case))
    whole = parkopt.solve(parkopt.build(case), options={"prune_above": 10**9})
    assert max(rounds) < 70
    assert result.tables["links"]["flow"].tolist() == approx(whole.tables["links"]["flow"].tolist(), abs=0.01)


def test_a_link_that_an_edit_makes_worth_using_is_found(two_lots):
    """A toll of 9.5 on the fast road: 1 + f / 100 + 9.5 = 10 + (100 - f) / 10."""
    model = parkopt.build(parkopt.load_case(two_lots(**ROADS)))
    model.toll["fast"] += 9.5
    result, rounds = pruned(model)
    assert None not in rounds
    assert result.tables["links"]["flow"].tolist() == approx([950 / 11, 150 / 11])


def test_what_prices_out_is_added_again(two_lots):
    """The guess knows nothing of a toll that rises with the flow: 1 + f / 100 + 0.19 f = 10 + (100 - f) / 10."""
    model = parkopt.build(parkopt.load_case(two_lots(**ROADS)))
    model.price = pyo.Var(initialize=0)
    model.toll["fast"] += model.price
    model.by_flow = Complementarity(expr=complements(model.price == 0.19 * model.flow["fast"], model.price))
    result, rounds = pruned(model)
    assert (rounds[0] < rounds[-1], None in rounds) == (True, False)
    assert result.tables["links"]["flow"].tolist() == approx([190 / 3, 110 / 3])


def test_the_guess_follows_an_edited_link_time(two_lots):
    """1 + f / 5 = 10 + (100 - f) / 10, so the slow road is there from the first round."""
    model = parkopt.build(parkopt.load_case(two_lots(**ROADS)))
    time = model.link_time["fast"]
    model.link_performance["fast"].set_value(complements(time == 1 + model.flow["fast"] / 5, time))
    result, rounds = pruned(model)
    assert rounds == [100]
    assert result.tables["links"]["flow"].tolist() == approx([190 / 3, 110 / 3])


def test_a_cap_that_the_kept_links_cannot_meet_is_solved_all_the_same(two_lots):
    model = parkopt.build(parkopt.load_case(two_lots(**ROADS)))
    model.price = pyo.Var()
    model.toll["fast"] += model.price
    model.cap = Complementarity(expr=complements(model.flow["fast"] <= 40, model.price >= 0))
    pruned(model)
    assert (model.flow["fast"].value, model.price.value) == approx((40, 16 - 1.4))


def test_a_model_edited_out_of_form_is_solved_whole(two_lots):
    model = parkopt.build(parkopt.load_case(two_lots(**ROADS)))
    time = model.link_time["fast"]
    model.link_performance["fast"].set_value(complements(time == 1 + model.driving["B/all", "fast"] ** 2 / 100, time))
    result, rounds = pruned(model)
    fast = result.tables["links"]["flow"][0]
    assert (rounds, 1 + fast**2 / 100) == ([None], approx(10 + (100 - fast) / 10))


def test_max_steps_counts_over_all_rounds(two_lots):
    with pytest.raises(parkopt.NotConvergedError, match="reached max_steps = 2"):
        pruned(parkopt.build(parkopt.load_case(two_lots())), max_steps=2)


def test_the_guess_at_routes_is_near_the_equilibrium(two_lots):
    """2,000 trips: 1 + f / 100 = 10 + (2000 - f) / 10."""
    demand = "origin,destination,class_id,trips\nA,B,all,2000"
    network = parkopt.build(parkopt.load_case(two_lots(**ROADS, demand=demand))).network
    cars, minutes = assign(network, list(network.commodities.values()))
    assert [*cars[0], *minutes] == approx([1900, 100, 20, 20], rel=1e-3)


def test_the_guess_at_premiums_makes_the_full_lot_as_dear_as_the_next(two_lots):
    """The garage costs a minute's drive and 9 more. At blur 0.5, 40 : 60 on 40 : 500 spaces takes 0.5 ln(60 / 500)."""
    network = parkopt.build(parkopt.load_case(two_lots())).network
    found = premiums(network, np.array([[5.0, 14.0]]), np.array([40.0, 500.0]))
    assert found[0] == approx([10 + 0.5 * np.log(60 / 500), 0], abs=1e-3)


def test_a_restriction_substitutes_a_chain_and_holds_the_rest_at_zero():
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(6))
    rows = [x[0] ** 2 + x[4] + x[5] - 9, x[1] - x[0] - 1, x[2] - 2 * x[1], x[3] - x[2] - x[1], x[4] - x[3], x[5] - 1]
    model.rows = Complementarity(range(6), rule=lambda _, n: complements(rows[n] == 0, x[n]))
    part = Restriction(problem_of(model), np.array([0]), np.arange(1, 5), np.arange(1, 5))
    assert part.expanded(np.array([2.0])).tolist() == [2, 3, 6, 9, 9, 0]
    assert (part.algebra.values(np.array([2.0]))[0], part.algebra.jacobian(np.array([2.0]))[0, 0]) == (4, 7)
