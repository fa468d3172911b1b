"""Exempt classes and residents on the two-lot loop, by hand.

A minute is worth 1/3. From A, a space at the curb costs 2 + 2 minutes and the garage 1 + 3, each plus its fee.
"""

import pytest
from pytest import approx

import parkopt
from tests.samples import edited, random_town

LOTS = "lot_id,kind,link_id,node_id,spaces,fee_per_h,resident_spaces\n"
CLASSES = "class_id,value_of_time_per_h,stay_h,fee_exempt\nall,20,1,\nbadge,20,1,yes"
MARKET = {"curb_pricing": "market", "target_occupancy": 0.85}
SETTINGS = {
    "parking_equilibrium": "search_slowdown = 2.0\ngarage_search_min = 0.0",
    "lot_search": "",
    "tariff_design": "search_slowdown = 2.0\ngarage_search_min = 0.0\noptimise = false",
}
each_model = pytest.mark.parametrize("model", SETTINGS)


@pytest.fixture
def solved(two_lots):
    def solve(model, parameters=None, *, residents=0, exempt=0, garage_walk=3, spaces=500):
        folder = two_lots(
            toml=f'model = "{model}"\n[parameters]\n{SETTINGS[model]}',
            parking=f"{LOTS}curb,curb,AB,,40,1,{residents}\ngarage,garage,,B,{spaces},4,",
            classes=CLASSES,
            demand=f"origin,destination,class_id,trips\nA,B,all,100\nA,B,badge,{exempt}",
            walk=f"lot_id,destination,walk_min\ncurb,B,2\ngarage,B,{garage_walk}",
        )
        result = parkopt.solve(parkopt.build(parkopt.load_case(folder), parameters=parameters))
        return result, result.tables["parking"].set_index("lot_id").loc["curb"]

    return solve


@each_model
def test_residents_count_in_occupancy_and_not_in_revenue(solved, model):
    result, curb = solved(model, residents=10)
    assert list(curb[["spaces", "resident_spaces", "parked", "occupancy"]]) == approx([40, 10, 30, 1], abs=1e-5)
    assert (result.metrics["revenue"], result.metrics["curb_occupancy"]) == approx((30 * 1 + 70 * 4, 1))


@pytest.mark.parametrize("model", ["parking_equilibrium", "lot_search"])
def test_a_market_fee_counts_residents_towards_its_target(solved, model):
    _, curb = solved(model, MARKET, residents=10)
    assert (curb["parked"], curb["occupancy"]) == approx((0.85 * 40 - 10, 0.85))
    result, curb = solved(model, MARKET, residents=34)
    assert (curb["parked"], curb["occupancy"], result.metrics["revenue"]) == approx((0, 0.85, 400))
    assert "residents alone reach target_occupancy" in result.notes[0]


@each_model
def test_an_exempt_class_pays_nothing_and_a_market_fee_leaves_the_rest_of_the_target_to_others(solved, model):
    result, curb = solved(model, MARKET, residents=4, exempt=10, garage_walk=6)
    fee = 4 + (4 if model == "lot_search" else 3) / 3  # lot_search has no slowdown on the first try
    assert (curb["fee_per_h"], curb["occupancy"], curb["success_probability"]) == approx((fee, 0.85, 1), abs=1e-5)
    assert result.metrics["revenue"] == approx(20 * fee + 80 * 4)
    assert list(result.tables["classes"]["fee_per_trip"] == 0) == [False, True]


@each_model
def test_exempt_drivers_who_fill_a_lot_queue_at_the_ceiling(solved, model):
    result, curb = solved(model, MARKET | {"fee_ceiling_per_h": 12.0}, exempt=60, garage_walk=6)
    assert (curb["fee_per_h"], curb["occupancy"], curb["revenue"]) == approx((12, 1, 0), abs=1e-4)
    assert "fee_ceiling_per_h = 12" in result.notes[0]
    if model != "lot_search":  # each tries once, for 2 + 2 p + 6 (1 - p) minutes against the garage's 7
        assert curb["success_probability"] == approx(40 / 60, abs=1e-5)


def test_the_system_optimum_fills_what_residents_leave(solved):
    result, curb = solved("parking_equilibrium", {"system_optimum": True}, residents=10, exempt=60, garage_walk=6)
    assert (curb["parked"], result.metrics["time_cost"]) == approx((30, (30 * 4 + 130 * 7) / 3), abs=1e-3)


def test_a_tariff_earns_only_from_those_who_pay(solved):
    aim = {"optimise": True, "objective": "revenue", "fee_step": 0.8, "fee_min_per_h": 4.0, "fee_max_per_h": 5.6}
    result, _ = solved("tariff_design", aim, residents=4, exempt=10, garage_walk=6)
    assert result.tables["tariffs"]["fee_per_h"][0] == approx(4.8)
    assert result.tables["tariffs"]["occupancy"][0] == approx(1)
    assert result.tables["classes"]["fee_per_trip"][1] == 0


def test_residents_lengthen_the_search_of_a_garage(two_lots):
    folder = two_lots(parking=LOTS + "garage,garage,,B,500,4,150", walk="lot_id,destination,walk_min\ngarage,B,3")
    result = parkopt.solve(parkopt.build(parkopt.load_case(folder), parameters={"garage_search_min": 2.0}))
    assert result.metrics["mean_search_min"] == approx(2 * (1 + (250 / 500) ** 2))


def test_residents_are_named_where_spaces_run_short(solved):
    with pytest.raises(parkopt.InfeasibleError, match=r"can reach 90 spaces .*beside 30 taken by residents: 10 short"):
        solved("parking_equilibrium", residents=30, spaces=80)
    with pytest.raises(parkopt.InputError, match="row 2, resident_spaces: 41 is more than the lot's 40 spaces"):
        solved("parking_equilibrium", residents=41)


def test_a_model_file_that_charges_the_exempt_says_so(two_lots, tmp_path):
    folder = two_lots(classes=CLASSES, demand="origin,destination,class_id,trips\nA,B,badge,10")
    case = edited(folder, "parking_equilibrium", tmp_path, ("0.0 if group.fee_exempt else ", ""))
    assert "is fee_exempt, yet the model file charges it" in parkopt.solve(parkopt.build(case)).notes[0]


@pytest.mark.parametrize("seed", range(3))
def test_pruning_gives_the_answer_of_the_whole_model(tmp_path, seed):
    case = parkopt.load_case(random_town(tmp_path, seed))
    lots = case.tables["parking"]
    lots["resident_spaces"] = lots["spaces"] * (lots["kind"] == "curb") / 4
    case.tables["classes"]["fee_exempt"] = [True, False, False]
    whole, pruned = (
        parkopt.solve(parkopt.build(case, "curb_pricing"), options={"prune_above": size}) for size in (10**6, 0)
    )
    assert pruned.metrics["generalised_cost"] == approx(whole.metrics["generalised_cost"], rel=1e-4)
