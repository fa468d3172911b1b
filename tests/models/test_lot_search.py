"""Lot search against the toy's reference values, hand calculations and a walk of simulated drivers."""

import shutil

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import parkopt
from parkopt.engine import bundled
from tests.models.test_editing import STOCK_TIME
from tests.models.test_parking_equilibrium import DEMAND, LINKS, LOTS, column
from tests.samples import SHARED, needs_shared, random_town

# From an independent prototype: success and cars parked by lot, search km, and each class's cost in minutes.
TOY = {
    0.3: ([1, 1, 1], [300, 0, 0], 0, [7.1444, 5.6444]),
    1.0: ([0.6656, 1, 1], [350, 568.41, 81.59], 227.69, [9.4136, 7.5512]),
    1.5: ([0.4556, 0.8252, 1], [350, 850, 300], 739.04, [11.4042, 9.0967]),
    2.25: ([0.3219, 0.6590, 1], [350, 850, 1050], 1402.63, [16.1135, 13.6874]),
}


def solve(case, scenario=None, **parameters):
    return parkopt.solve(parkopt.build(parkopt.load_case(case, "lot_search"), scenario, parameters))


@pytest.mark.parametrize("scale", TOY)
def test_the_toy_to_four_digits(scale):
    result, (success, parked, search_km, costs) = solve("three-lots", demand_scale=scale), TOY[scale]
    assert result.tables["parking"]["success_probability"].tolist() == approx(success, abs=5e-5)
    assert result.tables["parking"]["parked"].tolist() == approx(parked, abs=5e-3)
    assert result.metrics["search_km"] == approx(search_km, abs=5e-3)
    assert result.tables["classes"]["cost_per_trip"].tolist() == approx(costs, abs=5e-5)


def test_successive_averages_approach_the_same_point():
    exact = solve("three-lots", demand_scale=1.5).tables["parking"]["candidates"]
    errors = []
    for gap in (1e-2, 1e-3, 1e-4):
        result = solve("three-lots", demand_scale=1.5, method="successive_averages", averaging_gap=gap)
        errors.append((result.tables["parking"]["candidates"] / exact - 1).abs().max())
    assert (result.solver, result.optimality) == ("successive averages", "approximate equilibrium")
    assert errors[2] < errors[1] < errors[0]
    assert errors[2] < 1e-3


def test_successive_averages_that_fall_short_are_no_success():
    with pytest.raises(parkopt.NotConvergedError, match="best gap in 5 steps"):
        solve("three-lots", method="successive_averages", averaging_steps=5)


def test_both_methods_solve_an_edited_model_file(tmp_path):
    source = bundled.models()["lot_search"].read_text(encoding="utf-8")
    (tmp_path / "slow.py").write_text(
        source.replace(STOCK_TIME, "minutes = 3 * street.free_flow_min"), encoding="utf-8"
    )
    case = parkopt.load_case("three-lots", tmp_path / "slow.py")
    for method in ("complementarity", "successive_averages"):
        result = parkopt.solve(parkopt.build(case, parameters={"method": method, "demand_scale": 0.3}))
        assert column(result, "classes", "cost_per_trip")["commuter"] == approx(3 * 1.64 + 5.5)


def test_a_walk_of_drivers_through_the_chain_reproduces_the_expected_costs():
    model = parkopt.build(parkopt.load_case("three-lots"), parameters={"demand_scale": 2.25})
    result, chance, drivers = parkopt.solve(model), np.random.default_rng(0), 200_000
    success = np.array(list(column(result, "parking", "success_probability").values()))
    for class_id, walk_weight in (("commuter", 1.65), ("non-commuter", 1.2)):
        moves = result.tables["diversions"].query(f"class_id == '{class_id}'").set_index(["from_lot", "to_lot"])
        flow, cost = (
            moves[name].unstack().reindex(index=["P1", "P2"], columns=["P1", "P2", "P3"]).fillna(0).to_numpy()
            for name in ("flow", "cost_min")
        )
        for first, name in enumerate(["P1", "P2", "P3"]):
            at, spent, searching = np.full(drivers, first), np.zeros(drivers), np.arange(drivers)
            while len(searching := searching[chance.random(len(searching)) > success[at[searching]]]):
                shares = (flow / flow.sum(axis=1, keepdims=True)).cumsum(axis=1)[at[searching]]
                to = (chance.random((len(searching), 1)) > shares).sum(axis=1)
                spent[searching] += cost[at[searching], to]
                at[searching] = to
            spent += walk_weight * np.array([10 / 3, 5, 20 / 3])[at]
            error = 4 * spent.std() / np.sqrt(drivers) + 1e-6
            assert spent.mean() == approx(model.expected_cost[f"D/{class_id}", name].value, abs=error)


def test_with_one_nearest_lot_nobody_diverts_further():
    result = solve("three-lots", nearest_lots=1)
    assert set(map(tuple, result.tables["diversions"][["from_lot", "to_lot"]].to_numpy())) == {("P1", "P3")}


FORK = {
    "nodes": "node_id\nA\nB",
    "links": LINKS + "short,A,B,1,1,10,1,1,0\nlong,A,B,2,3,10,0,1,0\nBA,B,A,1,50,10,0,1,0",
    "parking": "lot_id,kind,node_id,spaces,fee_per_h,transaction_min\ncurb,garage,A,40,0,\ngarage,garage,B,500,1,2",
}


@pytest.mark.parametrize(("paths", "short"), [("free_flow", 60), ("equilibrium", 20)])
def test_diversions_keep_their_path_or_are_routed_anew(two_lots, paths, short):
    """Cruising is felt less than driving here, so all try the near lot first and 60 are diverted."""
    result = solve(two_lots(**FORK), diversion_paths=paths, search_weight=0.25)
    assert column(result, "links", "search_flow") == approx({"short": short, "long": 60 - short, "BA": 0}, abs=1e-5)
    minutes = 0.4 * 2 + 0.6 * (0.25 * (1 + short / 10) + 3 + 2 + 3)
    assert result.tables["classes"]["cost_per_trip"].tolist() == approx([minutes / 3])


def test_a_curb_lot_is_reached_along_its_link_and_market_fees_end_diversions(two_lots):
    # Those turned away at B take retry_min to reach the garage there, at the class's own weight of 2.
    folder = two_lots(classes="class_id,value_of_time_per_h,stay_h,search_weight\nall,20,1,2")
    result = solve(folder, retry_min=20.0)
    chance = brentq(lambda p: p * 5 + (1 - p) * (40 + 15) - 15, 0, 1)
    assert column(result, "parking", "success_probability")["curb"] == approx(chance)
    assert column(result, "links", "flow") == approx({"AB": 100, "BA": 0})
    priced = solve(folder, "pricing")
    assert (column(priced, "parking", "fee_per_h")["curb"], priced.metrics["search_km"]) == approx((13 / 3, 0))


def test_drivers_with_one_lot_wait_for_it_and_drive_others_off(two_lots):
    folder = two_lots(
        parking=LOTS + "curb,curb,AB,,40,1\ngarage,garage,,B,500,4",
        classes="class_id,value_of_time_per_h,stay_h,max_walk_min\nall,20,1,\nfrail,20,1,2.5",
        demand=DEMAND + "A,B,all,70\nA,B,frail,30",
    )
    parked = solve(folder).tables["parked"].set_index(["lot_id", "class_id"])["parked"]
    assert parked.to_dict() == approx({("curb", "all"): 10, ("garage", "all"): 60, ("curb", "frail"): 30})
    with pytest.raises(
        parkopt.InfeasibleError,
        match=r'45 trips to "B" can reach 40 spaces .* max_walk_min = 2.5: 5 short \(class "frail"',
    ):
        solve(folder, demand_scale=1.5)


def test_a_case_changes_theory_by_one_word(tmp_path):
    shutil.copytree(bundled.examples()["downtown"], tmp_path / "case")
    settings = tmp_path / "case/case.toml"
    settings.write_text(settings.read_text().replace('"parking_equilibrium"', '"lot_search"'))
    case = parkopt.load_case(tmp_path / "case")
    assert list(case.scenarios) == ["reference", "curb_pricing", "garage_pricing", "pricing"]
    assert "search_slowdown, garage_search_min, garage_search_power ignored" in case.warnings[0]
    assert 'scenario "system_optimum" left out' in case.warnings[1]


def test_without_full_lots_or_slowdown_the_two_theories_agree(tmp_path):
    folder = random_town(tmp_path, 3)
    same = {"search_slowdown": 1.0, "garage_search_min": 0.0}
    other = parkopt.solve(parkopt.build(parkopt.load_case(folder), "pricing", same))
    assert solve(folder, "pricing").metrics["generalised_cost"] == approx(other.metrics["generalised_cost"])


def test_too_many_diversions_are_refused_with_the_way_out(monkeypatch):
    monkeypatch.setattr("parkopt.support.lot_search.layout.MOST_DIVERSIONS", 10)
    with pytest.raises(parkopt.InputError, match=r"12 diversions .* set nearest_lots"):
        solve("three-lots")


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    "parameters", [{}, {"nearest_lots": 2, "logit_per_min": 2.0}, {"diversion_paths": "equilibrium"}]
)
def test_random_towns_conserve_cars(tmp_path, seed, parameters):
    case = parkopt.load_case(random_town(tmp_path, seed), "lot_search")
    result = parkopt.solve(parkopt.build(case, parameters=parameters))
    lots, parkers = result.tables["parking"], case.tables["demand"].query("class_id != 'through'")["trips"].sum()
    assert (lots["parked"].sum(), result.tables["targets"]["trips"].sum()) == approx((parkers, parkers))
    assert lots["candidates"].sum() - parkers == approx(result.tables["diversions"]["flow"].sum(), abs=1e-3)


def test_campus_has_the_studys_size():
    tables = parkopt.load_case("campus").tables
    segments = tables["demand"].groupby(["destination", "class_id"]).ngroups
    assert (len(tables["nodes"]), len(tables["parking"]), segments, tables["demand"]["trips"].sum()) == (
        260,
        243,
        124,
        5106,
    )


@needs_shared
def test_helsinki():
    assert abs(solve(SHARED / "cases/helsinki", nearest_lots=12).metrics["relative_gap"]) <= 1e-6


def test_drivers_who_circle_among_few_lots_reach_an_equilibrium(tmp_path):
    case = parkopt.load_case(random_town(tmp_path, 1), "lot_search")
    lots = case.tables["parking"]
    lots["fee_per_h"] = lots["kind"].map({"curb": 2.0, "garage": 20.0})
    result = parkopt.solve(parkopt.build(case, "reference", {"nearest_lots": 3}))
    assert (result.solver, result.tables["parking"]["success_probability"].min() < 0.05) == ("pathfollow", True)
