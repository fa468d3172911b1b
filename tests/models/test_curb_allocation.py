"""Curb allocation against enumeration and hand calculations."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import parkopt
from tests.samples import write_case

USES = "use,share,mean_stay_min,stay_shape,fee_per_min,spaces,parked_at_start\n"
SMALL_CURB = {
    "case.toml": """
        model = "curb_allocation"
        [parameters]
        horizon_min = 60
        epoch_min = 30
        spaces = 24
        trips = 110
        street_km = 1
        lane_km = 1
    """,
    "uses.csv": USES + "parking,0.5,20,2,0.025,16,\npick-up,0.3,5,,,4,\nloading,0.2,10,,,4,",
    "profile.csv": "use,start_min,end_min,weight\nall,0,30,1\nall,30,60,2\nloading,0,30,9\nloading,30,60,1",
}


@pytest.fixture
def curb(tmp_path):
    return lambda **changes: parkopt.load_case(write_case(tmp_path / "case", SMALL_CURB, **changes))


def solve(case, scenario=None, **parameters):
    return parkopt.solve(parkopt.build(case, scenario, parameters))


def allocation(result):
    return result.tables["allocation"].pivot(index="epoch", columns="use", values="spaces")


def brute_force(model, keeps=lambda first, second: True):
    """The best of all pairs of splits that pass `keeps`, from the simulation alone."""
    splits = [split for split in itertools.product(range(25), repeat=3) if sum(split) == 24]
    pairs = np.array([first + second for first in splits for second in splits if keeps(first, second)], dtype=float)
    return sum(
        model.simulate(model.district, dict(zip(model.spaces, pairs.T, strict=True)), len(pairs), {"benefit"})[
            "benefit"
        ][()]
    ).max()


def test_cars_with_no_spaces_by_hand(curb):
    """One car a minute enters, searches from two slices later, and is charged again at the end."""
    case = curb(uses=USES + "a,1,10,,,0,\nb,0,10,,1,24,24", profile="use,start_min,end_min,weight\nall,0,60,1")
    result = solve(case, policy="fixed", trips=60, lane_km=10)
    revenue, delay = sum(24 * np.exp(-minute / 10) for minute in range(60)), sum(range(59)) + 30 * 58
    assert [result.metrics["revenue"], result.metrics["net_benefit"]] == approx([revenue, revenue - 0.217 * delay])
    patient = solve(case, policy="fixed", trips=60, lane_km=10, give_up_min=4.0)
    assert patient.tables["series"].query("use == 'a'")["searching"].iloc[-1] == approx(4, rel=1e-5)


def test_delay_and_distance_by_state_by_hand(curb):
    """One car a minute drives one slice of 0.5 km, and then searches to the end."""
    case = curb(uses=USES + "a,1,10,,,24,\nb,0,10,,,0,", profile="use,start_min,end_min,weight\nall,0,60,1")
    result = solve(case, policy="fixed", only_use="b", trips=60, lane_km=10)
    states, searched = result.tables["delay"].set_index("state"), sum(range(59))
    assert states.loc["searching, a", ["delay_min_per_car", "distance_km_per_car"]].tolist() == approx(
        [searched / 60, searched / 120]
    )
    assert (result.metrics["vehicle_km"], states.loc["searching, b"].sum()) == (approx((searched + 59) / 2), 0)


def test_cars_stuck_in_gridlock_are_unserved(curb):
    result = solve(curb(), policy="fixed", trips=3000)
    served = result.tables["series"].groupby("use")["cumulative_reached_curb"].last().sum()
    assert result.metrics["gridlock_min"] > 0
    assert result.metrics["unserved"] == approx(3000 - served)


def test_fewer_spaces_than_today_start_within_their_bounds(curb):
    model = parkopt.build(curb(), parameters={"spaces": 10, "method": "search"})
    assert max(spaces.value for spaces in model.spaces.values()) <= 10


def test_a_long_slice_is_noted(curb):
    assert "A slice of 5 min is too long" in solve(curb(), policy="fixed", slice_min=5.0, lane_km=10).notes[0]


@pytest.mark.parametrize("method", ["csah1", "csah2"])
def test_the_heuristics_begin_from_any_use(curb, method):
    """Where nobody comes, no move gains. Otherwise the start is as if that use were the table's first."""
    assert allocation(solve(curb(), method=method, start_use="loading", trips=0))["loading"].tolist() == [24, 24]
    named = allocation(solve(curb(), method=method, start_use="loading"))
    first = curb(uses=USES + "loading,0.2,10,,,4,\nparking,0.5,20,2,0.025,16,\npick-up,0.3,5,,,4,")
    assert named.equals(allocation(solve(first, method=method)))


def test_a_car_stays_when_its_space_is_reassigned(curb):
    model = parkopt.build(
        curb(uses=USES + "parking,0,1e9,,,24,20\nloading,1,1e9,,,0,"), parameters={"policy": "fixed", "lane_km": 50}
    )
    model.spaces[1, "parking"].fix(0)
    model.spaces[1, "loading"].fix(24)
    assert parkopt.solve(model).tables["series"].groupby("use")["parked"].last().tolist() == approx([4, 20], abs=1e-4)


@pytest.mark.parametrize("seed", range(16))
def test_cars_are_conserved_and_take_only_free_spaces(curb, seed):
    chance = np.random.default_rng(seed)
    split, trips = chance.choice([0, 0, 1, 15], 3).tolist(), float(chance.choice([0, 100, 5000]))
    result = solve(
        curb(),
        policy="fixed",
        spaces=sum(split),
        allocation=split,
        trips=trips,
        through_share=0.3,
        give_up_min=[None, 3.0][seed % 2],
    )
    assert all(check.passed for check in result.checks)
    assert result.tables["series"].select_dtypes("number").min().min() >= -1e-9
    for _, rows in result.tables["series"].groupby("use"):
        so_far = rows.filter(like="cumulative_").shift(fill_value=0)
        stocks = rows[["approaching", "searching", "parked"]].sum(axis=1)
        assert stocks.tolist() == approx(
            (so_far["cumulative_entered"] - so_far["cumulative_left_curb"] - so_far["cumulative_gave_up"]).tolist(),
            abs=1e-7,
        )
        assert (
            rows["cumulative_reached_curb"] - so_far["cumulative_reached_curb"]
            <= rows["spaces"] - rows["parked"] + 1e-9
        ).all()
    assert (result.metrics["gridlock_min"] > 0) >= (trips == 5000)


def test_static_and_dynamic_match_brute_force_and_beat_the_heuristics(curb):
    case = curb()
    found = {
        (policy, method): solve(case, policy=policy, method=method).metrics["net_benefit"]
        for policy in ("static", "dynamic")
        for method in ("relaxation", "csah1", "csah2")
    }
    model = parkopt.build(case, parameters={"method": "enumeration"})
    assert found["static", "relaxation"] == approx(brute_force(model, lambda first, second: first == second))
    assert found["static", "relaxation"] == approx(parkopt.solve(model).metrics["net_benefit"])
    assert found["dynamic", "relaxation"] == approx(brute_force(model))
    assert all(benefit <= found[policy, "relaxation"] + 1e-9 for (policy, _), benefit in found.items())


@pytest.mark.parametrize("own_variables", [False, True])
def test_added_limits_bind_the_integer_answer(curb, own_variables):
    model = parkopt.build(curb(), parameters={"policy": "dynamic"})
    model.loading = pyo.Constraint(model.epochs, rule=lambda m, epoch: m.spaces[epoch, "loading"] >= 4.5)
    changes = {use: model.spaces[1, use] - model.spaces[0, use] for use in model.uses}
    if own_variables:
        model.gained = pyo.Var(model.uses, within=pyo.NonNegativeReals)
        model.gains = pyo.Constraint(model.uses, rule=lambda m, use: m.gained[use] >= changes[use])
        model.few_changes = pyo.Constraint(expr=sum(model.gained.values()) <= 1)
    else:
        model.few_changes = pyo.Constraint(expr=sum(map(abs, changes.values())) <= 2)
    result = parkopt.solve(model)
    assert (allocation(result)["loading"].min(), allocation(result).diff().abs().sum().sum()) == (5, 2)
    best = brute_force(
        model, lambda first, second: min(first[2], second[2]) >= 5 and np.abs(np.subtract(first, second)).sum() <= 2
    )
    assert result.metrics["net_benefit"] == approx(best)


def test_a_limit_on_a_state_holds_in_the_exact_simulation(curb):
    model = parkopt.build(curb())
    queue = parkopt.solve(model).tables["series"].query("use == 'loading'")["searching"].max()
    model.short_queue = pyo.Constraint(model.time, rule=lambda m, t: m.searching[t, "loading"] <= queue / 2)
    assert parkopt.solve(model).tables["series"].query("use == 'loading'")["searching"].max() <= queue / 2
    model.impossible = pyo.Constraint(expr=model.spaces[0, "parking"] >= 99)
    with pytest.raises(parkopt.InfeasibleError, match="keeps impossible"):
        parkopt.solve(model)


def test_charging_is_one_more_row(curb):
    case = curb(uses=USES + "parking,0.4,20,2,0.025,,\npick-up,0.3,5,,,,\nloading,0.2,10,,,,\ncharging,0.1,30,4,0.2,,")
    best, enumerated = solve(case), solve(case, method="enumeration")
    assert allocation(best)["charging"].min() > 0
    assert (best.metrics["net_benefit"], enumerated.optimality) == (
        approx(enumerated.metrics["net_benefit"]),
        "optimal",
    )


def test_block_faces_by_hand(curb):
    case = curb(
        faces="face_id,spaces,uses\nnorth,12,\nsouth,8,parking\neast,4,",
        face_demand="face_id,use,demand,epoch\nnorth,loading,3,\neast,pick-up,9,\nsouth,loading,2,\nnorth,parking,12,0",
    )
    result = solve(case, policy="fixed")
    layout = result.tables["faces"].query("epoch == 1").set_index(["face_id", "use"])["spaces"].to_dict()
    assert layout == {("north", "parking"): 8, ("north", "loading"): 4, ("south", "parking"): 8, ("east", "pick-up"): 4}
    assert "face_changes" not in result.tables
    assert result.metrics["face_demand_served"] == approx((2 * 3 + 2 * 4 + 8) / 40)
    with pytest.raises(parkopt.InfeasibleError, match="does not fit on the block faces"):
        solve(case, policy="fixed", max_uses_per_face=1)


FACES = {"a": (2, 0, 0), "b": (2, 0, 0), "c": (2, 0, 0), "d": (6, 0, 0), "e": (4, 4, 4)}


@pytest.fixture
def recorded(curb):
    """Each face wants what it has today."""
    rows = "\n".join(
        f"{face},{use},{count}"
        for face, counts in FACES.items()
        for use, count in zip(("parking", "pick-up", "loading"), counts, strict=True)
    )
    faces = "\n".join(f"{face},{face.upper()} Street,north,{sum(counts)}" for face, counts in FACES.items())
    return curb(
        faces=f"face_id,street,side,spaces\n{faces}",
        face_today=f"face_id,use,spaces\n{rows}",
        face_demand=f"face_id,use,demand\n{rows}",
    )


def test_the_fixed_policy_shows_today_even_where_a_new_layout_would_be_refused(recorded):
    result = solve(recorded, policy="fixed", max_uses_per_face=1, start_time="23:00")
    last = result.tables["faces"].query("start == '23:30' and end == '24:00'")
    layout = last.pivot(index="face_id", columns="use", values="spaces")[["parking", "pick-up", "loading"]].fillna(0)
    assert {face: tuple(row) for face, row in layout.iterrows()} == FACES
    assert result.tables["face_changes"].empty


def test_a_proposal_changes_the_fewest_faces(recorded):
    """Only d can give up five parking spaces alone."""
    result = solve(recorded, policy="fixed", allocation=[11, 4, 9], start_time="09:00")
    assert result.tables["face_changes"].to_numpy().tolist() == [
        ["d", "D Street", "north", "09:00", "10:00", "6 parking", "1 parking, 5 loading", ""]
    ]
    assert result.metrics["face_demand_served"] == approx(19 / 24)


@pytest.mark.parametrize(
    ("changes", "setting", "message"),
    [
        ({}, "allocation=[70,20,10]", "allocation: the sum is 100, but whole numbers must sum to spaces = 24"),
        ({}, "only_use=parkin", 'only_use: no use "parkin" in uses.csv (nearest: "parking")'),
        ({}, "allocation=[20,4]", "allocation: 2 numbers for the 3 uses"),
        ({}, "use_shares=[0.5,0.3,0.3]", "use_shares: they sum to 1.1, not 1"),
        (
            {"uses": USES + "parking,0.5,9,,,24,\nloading,0.4,9,,,,"},
            "trips=1",
            "uses.csv, row 2, share: the shares sum to 0.9, not 1",
        ),
        (
            {"uses": USES + "parking,0.5,9,,,20,\nloading,0.5,9,,,4,5"},
            "trips=1",
            '5 cars of "loading" are more than its 4 spaces',
        ),
        ({"uses": USES + "parking,0.5,,,,20,\nloading,0.5,9,,,4,"}, "trips=1", "row 2, mean_stay_min: blank"),
    ],
)
def test_bad_input(tmp_path, cli, changes, setting, message):
    outcome = cli("check", write_case(tmp_path, SMALL_CURB, **changes), "--set", "policy=fixed", "--set", setting)
    assert (outcome.exit_code, message in outcome.stderr) == (2, True), outcome.stderr


def test_detroit(tmp_path, open_report):
    case = parkopt.load_case("detroit-curb")
    benefit = {name: result.metrics["net_benefit"] for name, result in parkopt.run(case, tmp_path).items()}
    assert benefit["static"] == approx(-5731.98, abs=0.01)  # the best of all 34,191, by the benchmark's enumeration
    assert benefit["dynamic"] >= benefit["static"] >= max(benefit["fixed"], benefit["csah1"], benefit["csah2"])
    assert benefit["fixed"] > benefit["all_parking"]
    page = open_report(tmp_path / "report.html")
    assert page.locator("#allocation .scatterlayer .trace").count() == 6 * 3
    assert page.locator("#queueing-diagrams .scatterlayer .trace").count() == 6 * 3 * 4
    assert "08:00\N{EN DASH}10:00, Parking" in page.locator("#spaces-by-use").text_content()
    assert "08:00" in page.locator("#allocation .xtick").all_text_contents()
    assert page.locator("#delay-by-state .bars .point").count() == 6 * 5


@pytest.mark.parametrize("trips", [110, 400])
def test_the_integer_program_equals_enumeration_and_bounds_every_allocation(curb, trips):
    """With 400 trips the street is congested."""
    static, enumerated = (solve(curb(), method=method, trips=trips) for method in ("milp", "enumeration"))
    assert static.optimality == "optimal"
    assert static.metrics["bound"] == approx(enumerated.metrics["net_benefit"]) == static.metrics["net_benefit"]
    model = parkopt.build(curb(), parameters={"method": "milp", "policy": "dynamic", "trips": trips})
    assert parkopt.solve(model).metrics["bound"] >= brute_force(model) - 1e-6


def test_the_integer_program_follows_an_edit_that_ties_the_uses_together(curb):
    results = []
    for method in ("milp", "enumeration"):
        model = parkopt.build(curb(), parameters={"method": method})
        model.net_benefit.expr += 3 * model.spaces[0, "loading"] * model.spaces[0, "pick-up"]
        model.cap = pyo.Constraint(expr=model.spaces[0, "parking"] >= 5)
        results.append(parkopt.solve(model))
    assert allocation(results[0]).equals(allocation(results[1]))
    assert results[0].metrics["bound"] == approx(results[1].metrics["objective"])


@pytest.mark.parametrize("method", ["milp", "search", "enumeration", "csah1"])
@pytest.mark.parametrize("most_uses", [None, 1])
def test_no_method_calls_faces_infeasible_that_can_be_laid_out(curb, method, most_uses):
    case = curb(faces="face_id,spaces,uses\na,2,\nb,11,parking;pick-up\nc,11,parking;pick-up")
    spaces = allocation(solve(case, method=method, max_uses_per_face=most_uses))
    assert spaces["loading"].max() <= 2 and (spaces.sum(axis=1) == 24).all()
