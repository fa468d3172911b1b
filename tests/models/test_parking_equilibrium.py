"""The model against hand calculations.

In the two-lot case a euro is worth 3 minutes. From A the garage costs 1 + 3 + 12 = 16 minutes, and from B 15.
The curb costs 2 to search and 2 + 3 on success. Those who fail stand at B, and circle (1 + cost from A) until
that is as dear as the garage: so the cost from A is 14 = 2 + 5 p + 15 (1 - p), and p = 0.3.
"""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq, minimize_scalar

import parkopt
from tests.samples import random_town

LINKS = "link_id,from_node,to_node,length_km,free_flow_min,capacity_vph,bpr_b,bpr_power,toll\n"
LOTS = "lot_id,kind,link_id,node_id,spaces,fee_per_h,max_stay_h,classes\n"
CLASSES = "class_id,value_of_time_per_h,stay_h,parks,walk_weight\n"
DEMAND = "origin,destination,class_id,trips\n"


def solve(folder, scenario=None, **parameters):
    return parkopt.solve(parkopt.build(parkopt.load_case(folder), scenario, parameters))


def column(result, table, name):
    frame = result.tables[table]
    return dict(zip(frame.iloc[:, 0], frame[name], strict=True))


def test_cheap_curb_causes_cruising(two_lots):
    result = solve(two_lots())
    assert column(result, "parking", "success_probability") == approx({"curb": 0.3, "garage": 1})
    assert column(result, "parking", "candidates") == approx({"curb": 400 / 3, "garage": 60})
    assert column(result, "links", "flow") == approx({"AB": 400 / 3, "BA": 100 / 3})
    assert column(result, "links", "search_flow") == approx({"AB": 400 / 3, "BA": 0})
    expected = {
        "time_cost": 560 / 3,
        "revenue": 280,
        "vehicle_km": 250 / 3,
        "search_km": 200 / 3,
        "generalised_cost": 1400 / 3,
    }
    assert {name: result.metrics[name] for name in expected} == approx(expected)
    assert result.tables["classes"].iloc[0][["cost_per_trip", "fee_per_trip", "walk_min"]].tolist() == approx(
        [14 / 3, 2.8, 2.6]
    )


@pytest.mark.parametrize(
    ("parameters", "fee", "parked"),
    [
        ({}, 4, 40),
        ({"target_occupancy": 0.85}, 4, 34),
        ({"fee_floor_per_h": 3.0}, 4, 40),
        ({"fee_floor_per_h": 5.0}, 5, 0),
    ],
)
def test_market_fee_makes_the_curb_as_dear_as_the_garage(two_lots, parameters, fee, parked):
    result = solve(two_lots(), "pricing", **parameters)
    assert column(result, "parking", "fee_per_h") == approx({"curb": fee, "garage": 4})
    assert column(result, "parking", "parked") == approx({"curb": parked, "garage": 100 - parked})
    assert column(result, "parking", "success_probability")["curb"] == 1


def test_market_fee_of_a_lot_with_room_is_the_floor(two_lots):
    result = solve(two_lots(), "pricing", garage_pricing="market", fee_floor_per_h=0.5)
    assert column(result, "parking", "fee_per_h")["garage"] == approx(0.5)


def test_a_full_garage_is_tried_again_at_a_growing_search_time(two_lots):
    lots = LOTS + "curb,garage,,B,40,1\ngarage,garage,,B,500,4"
    result = solve(two_lots(parking=lots), garage_search_min=0.5)
    other = 0.5 * (1 + (60 / 500) ** 2) + 15
    tries = brentq(lambda tries: tries * 0.5 * (1 + tries**2) + 5 - other, 1, 10)
    assert column(result, "parking", "success_probability")["curb"] == approx(1 / tries)


def test_the_curb_goes_to_those_who_value_the_shorter_walk_most(two_lots):
    folder = two_lots(
        classes=CLASSES + "poor,10,1\nrich,60,1",
        demand=DEMAND + "A,B,poor,50\nA,B,rich,50",
        walk="lot_id,destination,walk_min\ncurb,B,1\ngarage,B,5",
    )
    result = solve(folder, "pricing")
    assert result.tables["parked"].query("lot_id == 'curb'")[["class_id", "parked"]].to_numpy().tolist() == [
        ["rich", approx(40)]
    ]
    assert column(result, "parking", "fee_per_h")["curb"] == approx(4 + 3)  # 3 minutes saved, at 1 a minute
    for parameters, worth in (({}, 35), ({"uniform_value_of_time_per_h": 20.0}, 20)):
        alike = solve(folder, "pricing", homogeneous=True, **parameters)
        assert column(alike, "parking", "fee_per_h")["curb"] == approx(4 + 3 * worth / 60)


def test_walk_weight_counts_in_the_choice(two_lots):
    result = solve(two_lots(classes=CLASSES + "all,20,1,true,4"), "pricing")
    assert column(result, "parking", "fee_per_h")["curb"] == approx((1 + 12 + 12 - 2 - 8) / 3)


@pytest.mark.parametrize("limit", ["1.5,", ",short", ",short;nobody"])
def test_lots_limited_by_stay_or_class(two_lots, limit):
    folder = two_lots(
        parking=LOTS + f"curb,curb,AB,,40,1,{limit}\ngarage,garage,,B,500,4,,",
        classes=CLASSES + "short,20,1\nlong,20,8\nnobody,20,1",
        demand=DEMAND + "A,B,short,30\nA,B,long,70\nA,B,nobody,0",
    )
    assert solve(folder).tables["parked"].to_numpy().tolist() == [
        ["curb", "B", "short", approx(30)],
        ["garage", "B", "long", approx(70)],
    ]


def through_case(two_lots, links, nodes="node_id\nA\nB", demand="A,B,all,100"):
    return two_lots(
        nodes=nodes,
        links=LINKS + links,
        classes=CLASSES + "all,20,0,false",
        demand=DEMAND + demand,
        parking=None,
        walk=None,
    )


def test_through_traffic_splits_over_parallel_links_and_weighs_tolls(two_lots):
    # 10 + 0.1 x + 3 (the toll) = 15 + 0.15 (100 - x)
    result = solve(through_case(two_lots, "fast,A,B,1,10,100,1,1,1\nslow,A,B,1,15,100,1,1,0"))
    assert column(result, "links", "flow") == approx({"fast": 68, "slow": 32})
    assert result.metrics["toll_revenue"] == approx(68)


def test_capacity_is_hourly_and_running_cost_counts(two_lots):
    folder = through_case(two_lots, "fast,A,B,2,10,50,1,1,0\nslow,A,B,1,15,50,1,1,0")
    assert column(solve(folder, period_h=2.0, cost_per_km=1.0), "links", "flow") == approx({"fast": 68, "slow": 32})


def test_instant_links_constant_links_and_fractional_powers(two_lots):
    links = "in,A,C,1,0,10,0.15,4,0\nback,C,A,1,0,10,0.15,4,0\nflat,C,B,1,5,10,0,0,0\nunused,A,B,1,9,10,1,1.5,0\nroot,A,B,1,9,10,1,0.5,0"
    result = solve(through_case(two_lots, links, "node_id\nA\nB\nC"))
    assert column(result, "links", "flow") == approx(
        {"in": 100, "back": 0, "flat": 100, "unused": 0, "root": 0}, abs=1e-6
    )


def test_no_traffic_passes_a_closed_node(two_lots):
    links = "AZ,A,Z,1,1,99,0,4,0\nZB,Z,B,1,1,99,0,4,0\nAB,A,B,1,9,99,0,4,0"
    folder = through_case(
        two_lots, links, "node_id,through\nA,\nB,no\nZ,no", "A,B,all,100\nZ,B,all,7\nA,Z,all,3\nA,A,all,5"
    )
    assert column(solve(folder), "links", "flow") == approx({"AZ": 3, "ZB": 7, "AB": 100})


@pytest.mark.parametrize("through", ["true", "false"])
def test_trips_that_start_at_their_destination_still_park(two_lots, through):
    folder = two_lots(nodes=f"node_id,through\nA,true\nB,{through}", demand=DEMAND + "B,B,all,100")
    result = solve(folder, "pricing")
    assert sum(column(result, "parking", "parked").values()) == approx(100)
    assert list(result.tables["links"]["link_id"]) == ["AB", "BA"]


def test_lots_without_spaces_take_nobody(two_lots):
    result = solve(two_lots(parking=LOTS + "curb,curb,AB,,0,1\ngarage,garage,,B,500,4"))
    assert column(result, "parking", "parked") == approx({"curb": 0, "garage": 100})
    assert column(result, "parking", "success_probability")["curb"] == 0


@pytest.mark.parametrize("scenario", ["reference", "pricing"])
def test_demand_that_exactly_fills_the_lots(two_lots, scenario):
    result = solve(two_lots(demand=DEMAND + "A,B,all,540"), scenario, garage_search_min=0.6)
    assert column(result, "parking", "parked") == approx({"curb": 40, "garage": 500})


def test_no_demand_at_all_costs_nothing(two_lots):
    assert solve(two_lots(), demand_scale=0.0).metrics["time_cost"] == 0


def test_searchers_in_a_dead_end_try_it_again_and_the_result_says_so(two_lots):
    folder = two_lots(
        links=LINKS + "AB,A,B,0.5,1,1000,0,4", parking=LOTS + "curb,curb,AB,,40,1\ngarage,garage,,A,500,4"
    )
    result = solve(folder)
    assert column(result, "parking", "success_probability")["curb"] == approx(0.2)  # 2 / p + 5 = 15
    assert 'Lot "curb" turns drivers away' in result.notes[0]


def test_walks_come_from_coordinates_in_metres_or_degrees(two_lots):
    metres = solve(two_lots(walk=None), "pricing", walk_detour=1.0, walk_speed_kmh=5.0)
    assert metres.metrics["mean_walk_min"] == approx(0.4 * 3)  # 40 cars, 250 m from B
    folder = two_lots(walk=None, nodes="node_id,x,y\nA,10,60\nB,10.008993,60")
    assert "links are 1.8e-05 times as long" in solve(folder).notes[0]
    (folder / "case.toml").write_text('crs = "EPSG:4326"\n' + (folder / "case.toml").read_text())
    degrees = solve(folder, "pricing", walk_detour=1.0, walk_speed_kmh=5.0)
    assert degrees.metrics["mean_walk_min"] == approx(1.2, rel=1e-3)


def test_system_optimum_matches_a_line_search(two_lots):
    folder = two_lots(
        links=LINKS + "AB,A,B,0.5,1,80,1,2,0\nBA,B,A,0.5,1,80,1,2,0",
        parking=LOTS + "curb,curb,AB,,90,1\ngarage,garage,,B,100,4",
    )

    def minutes(at_curb):
        in_garage, link = 100 - at_curb, 1 + (100 / 80) ** 2
        return at_curb * (2 * link + 2) + in_garage * (link + 3 + 1 + (in_garage / 100) ** 2)

    best = minimize_scalar(minutes, bounds=(0, 90), method="bounded", options={"xatol": 1e-9})
    result = solve(folder, system_optimum=True, garage_search_min=1.0)
    assert 10 < best.x < 80
    assert result.metrics["time_cost"] == approx(best.fun / 3)
    assert (result.optimality, result.metrics["revenue"]) == ("locally optimal", 0)


@pytest.mark.parametrize("seed", range(20))
def test_random_towns_conserve_cars_and_no_policy_beats_the_optimum(tmp_path, seed):
    case = parkopt.load_case(random_town(tmp_path, seed))
    results = parkopt.run(case)
    parkers = case.tables["demand"].query("class_id != 'through'")["trips"].sum()
    for result in results.values():
        lots = result.tables["parking"].query("spaces > 0")
        assert lots["parked"].sum() == approx(parkers)
        assert (lots["parked"] <= lots["spaces"] * (1 + 1e-7)).all()
        assert np.minimum(1 - lots["occupancy"], 1 - lots["success_probability"]).max() < 1e-6
        assert results["optimum"].metrics["time_cost"] <= result.metrics["time_cost"] * (1 + 1e-8)


def test_a_fold_in_the_solvers_path_is_passed():
    """At this curb fee the central path turns back shortly before its end."""
    case = parkopt.load_case("downtown")
    lots = case.tables["parking"]
    lots.loc[lots["kind"] == "curb", "fee_per_h"] = 7.625
    result = parkopt.solve(parkopt.build(case), options={"max_steps": 150})
    assert abs(result.metrics["relative_gap"]) < 1e-8
