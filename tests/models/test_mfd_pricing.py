"""Dynamic pricing against hand calculations, conservation, a grid search and the paper's base row."""

import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from playwright.sync_api import expect
from pytest import approx
from scipy.optimize import brentq

import parkopt
from parkopt.engine import bundled
from parkopt.solvers.outcome import Outcome
from parkopt.support.dynamics.control import Control
from tests.samples import write_case

REGIONS = (
    "region_id,free_flow_kmh,critical_cars,jam_cars,trip_km,buses,bus_lane_share,curb_spaces,curb_taken,garage_spaces\n"
)
DEPARTURES = "region_id,start_min,end_min,trips\n"
ONE_REGION = {
    "case.toml": 'model = "mfd_pricing"\n[parameters]\nhorizon_min = 60\nstarts = 2',
    "regions.csv": REGIONS + "c,30,1000,3000,3,20,0.2,1500,1000,",
    "destinations.csv": "origin,destination,share\nc,c,1",
    "departures.csv": DEPARTURES + "c,0,30,6000\nc,30,2000,3000",
}


@pytest.fixture
def town(tmp_path):
    return lambda **changes: parkopt.load_case(write_case(tmp_path / "case", ONE_REGION, **changes))


def solve(case, scenario=None, **parameters):
    return parkopt.solve(parkopt.build(case, scenario, parameters))


def test_a_built_model_can_go_straight_to_a_solver(town):
    model = parkopt.build(town(), parameters={"policy": "optimal"})
    assert pyo.value(model.objective) == approx(solve(town()).metrics["total_cost_hours"], rel=1e-9)
    del model.parkopt
    assert parkopt.solve(model).metrics["objective"] == approx(
        solve(town(), policy="optimal").metrics["total_cost_hours"]
    )


@pytest.mark.parametrize("step_min", [1, 5])
def test_the_steady_state_by_hand(town, step_min):
    """Half of 100 people a minute drive, as the bus is no worse; half of those take the curb, for 30 minutes."""
    case = town(departures=DEPARTURES + "c,0,900,90000")
    flat = {"mode_logit_per_min": 1e-9, "facility_logit_per_min": 1e-3, "captive_share": 0.0, "crawl_kmh": 1e-9}
    last = solve(case, horizon_min=900, step_min=step_min, stay_min=30, **flat).tables["series"].iloc[-1]
    free_share = 1 - 25 * 30 / 1500

    def minutes_a_km(cars):
        return 2 * math.exp(0.5 * (cars / 1000) ** 2)

    cars = brentq(lambda cars: (50 * 3 + 25 * 0.02 / free_share) * minutes_a_km(cars) - cars, 0, 1000)
    cruising = 0.02 / free_share * minutes_a_km(cars)
    assert last[["cars", "curb_parked", "cruising_min", "searching"]].tolist() == approx(
        [cars, 750, cruising, 25 * cruising], rel=1e-3
    )


def test_the_first_choices_by_hand(town):
    first = solve(town(), garage_fee_per_h=2.0, facility_logit_per_min=0.3, bus_car_units=1e-9).tables["series"].iloc[0]
    curb, garage, bus = 0.02 * 1501 / 501 * 2, 7.5, 10 + 6 / 0.7
    car = 6 - math.log(math.exp(-0.3 * curb) + math.exp(-0.3 * garage)) / 0.3
    by_car = 0.9 / (1 + math.exp(0.07 * (car - bus)))
    assert [first["bus_share"], first["curb_share"]] == approx(
        [1 - by_car, by_car / (1 + math.exp(0.3 * (curb - garage)))]
    )


@pytest.mark.parametrize("seed", range(12))
def test_people_are_conserved_and_no_stock_is_negative_at_any_step(town, seed):
    chance = np.random.default_rng(seed)
    curb, garage, step_min = (
        chance.choice([0, 5, 800]),
        chance.choice(["", "0", "300"]),
        float(chance.choice([0.5, 3, 15, 60])),
    )
    trips = chance.choice([10, 3000, 90000], 3)
    case = town(
        regions=REGIONS
        + f"a,30,500,1500,2,5,0.1,{curb},0,{garage}\nb,40,900,2000,3,5,0,,,\nc,20,300,900,1,5,0,100,100,",
        destinations="origin,destination,share,via\na,a,0.5,\na,c,0.5,b\nb,a,0.6,\nb,b,0.4,\nc,a,1,b",
        departures=DEPARTURES + "\n".join(f"{name},0,70,{count}" for name, count in zip("abc", trips, strict=True)),
    )
    lag = float(chance.choice([0, 10]))
    result = solve(
        case,
        step_min=step_min,
        price_interval_min=60,
        information_lag_min=lag,
        garage_fee_per_h=3.0,
        policy=["fixed", "feedback"][seed % 2],
    )
    series = result.tables["series"]
    assert result.metrics["trips"] == approx(trips.sum() * 60 / 70)
    assert all(check.passed for check in result.checks)
    assert np.isfinite(list(result.metrics.values())).all()
    assert series.select_dtypes("number").min().min() >= -1e-9
    limited = series[series["region"] == "a"]
    assert limited["curb_parked"].max() <= curb + 1e-9
    assert limited["garage_parked"].max() <= float(garage or "inf") + 1e-9


@pytest.mark.parametrize("stay_min", [15, 16])
def test_fixed_stays_by_hand(town, stay_min):
    """The cars of the start came at an even rate, and leave at one. Later, those parked are the last stay's arrivals."""
    empty = solve(town(), fixed_stay=True, stay_min=stay_min, demand_scale=0.0).tables["series"]
    assert empty["curb_parked"].tolist() == approx(
        (1000 * (1 - empty["time_min"] / stay_min)).clip(0).tolist(), abs=1e-9
    )
    series = solve(town(), fixed_stay=True, stay_min=stay_min).tables["series"]
    so_far = np.interp([45 - stay_min, 45], series["time_min"] + 3, series["cumulative_curb_arrivals"])
    assert series["curb_parked"][15] == approx(so_far[1] - so_far[0])


LANES = "region_id,start_min,end_min,bus_lane_share\nc,0,30,0.05\nc,30,60,0.6"


def test_bus_lanes_over_time_by_hand(town):
    """A fifth of the road is bus lane in regions.csv, so all of it would hold 1,250 cars."""
    series = solve(town(bus_lanes=LANES)).tables["series"]
    critical = np.where(series["time_min"] < 30, 0.95 * 1250, 0.4 * 1250)
    assert series["speed_kmh"].tolist() == approx(
        (0.3 + 29.7 * np.exp(-0.5 * (series["cars"] / critical) ** 2)).tolist()
    )


def test_the_controller_knows_the_fixed_stays_and_the_lanes_to_come(town):
    """With a perfect forecast to the end, planning again changes nothing."""
    case, same = town(bus_lanes=LANES), {"fixed_stay": True, "stay_min": 20, "objective": "time"}
    planned, controlled = (solve(case, policy=policy, **same).metrics for policy in ("optimal", "mpc"))
    assert controlled["person_hours"] == approx(planned["person_hours"], rel=1e-5)


def test_toll_efficiency_is_time_saved_over_fees_paid(town):
    posted, found = (solve(town(), policy=each, garage_fee_per_h=1.0).metrics for each in ("fixed", "feedback"))
    assert found["toll_efficiency"] == approx((posted["person_hours"] - found["person_hours"]) / found["toll_hours"])


@pytest.mark.parametrize(
    ("start", "policy"),
    [("optimal_time", {"policy": "optimal", "objective": "time"}), ("feedback", {"policy": "feedback"})],
)
def test_a_competition_begins_from_the_policy_named(town, start, policy):
    short = {"horizon_min": 30, "garage_fee_per_h": 1.0}
    rounds = solve(town(), **short, policy="competition", competition_start=start).tables["rounds"]
    assert rounds["total_cost_hours"][0] == approx(solve(town(), **short, **policy).metrics["total_cost_hours"])


def test_the_players_can_be_freed_from_the_order_of_the_fees(town):
    """The curb begins at a fee of 5, which the operator, capped at 2, cannot match."""
    game = {"horizon_min": 15, "policy": "competition", "competition_start": "feedback", "curb_fee_per_h": 5.0}
    held, free = (
        parkopt.build(town(), parameters=game | {"competition_curb_below_garage": each}) for each in (True, False)
    )
    for model in (held, free):
        model.garage_fee.setub(2)
    with pytest.raises(parkopt.NotConvergedError, match="the garage operator found no move"):
        parkopt.solve(held)
    assert parkopt.solve(free).tables["series"]["garage_fee_per_h"].max() <= 2


def test_gridlock_is_reported(town):
    result = solve(town(), demand_scale=30.0)
    assert result.metrics["gridlock_min"] > 0
    assert 'Gridlock: "c" reaches its jam accumulation' in result.notes[0]


def test_late_information_lets_congestion_grow_further(town):
    peaks = [solve(town(), information_lag_min=lag).metrics["peak_accumulation_share"] for lag in (0.0, 20.0)]
    assert peaks[1] > peaks[0]


def test_constant_fees_beat_a_grid(town):
    best = solve(town(), policy="constant", objective="time").metrics["person_hours"]
    grid = [(curb, garage) for garage in (0.0, 2.0, 5.0, 10.0) for curb in (0.0, garage / 2, garage)]
    assert (
        best
        <= min(
            solve(town(), curb_fee_per_h=curb, garage_fee_per_h=garage).metrics["person_hours"] for curb, garage in grid
        )
        + 1e-4
    )


def test_feedback_follows_equations_9_and_10(town):
    series = solve(town(), policy="feedback", tolerated_searchers=1.0, garage_fee_per_h=1.0).tables["series"].iloc[::5]
    curb, garage = [0.0], [1.0]
    for row in list(series.itertuples())[1:]:
        garage.append(np.clip(garage[-1] + 0.002 * (row.cars - 950), 0, 10))
        curb.append(np.clip(curb[-1] + 0.002 * (row.cars - 950) + 0.002 * (row.searching - 1), 0, 10))
    assert max(curb) > 0
    assert [*series["curb_fee_per_h"], *series["garage_fee_per_h"]] == approx(curb + garage)


def test_edits_change_the_answer(town, tmp_path):
    source = bundled.models()["mfd_pricing"].read_text(encoding="utf-8")
    (tmp_path / "mine.py").write_text(
        source.replace("step.exp(-0.5 * (vehicles / critical) ** 2)", "1 / (1 + vehicles / critical)"), encoding="utf-8"
    )
    town()
    series = solve(parkopt.load_case(tmp_path / "case", tmp_path / "mine.py")).tables["series"]
    assert series["speed_kmh"].tolist() == approx((0.3 + 29.7 / (1 + series["cars"] / 1000)).tolist())

    model = parkopt.build(town(), parameters={"policy": "optimal"})
    free = parkopt.solve(model).tables["series"]["cars"].max()
    model.cap = pyo.Constraint(model.time, rule=lambda m, step: m.cars[step, "c"] <= 0.9 * free)
    assert parkopt.solve(model).tables["series"]["cars"].max() == approx(0.9 * free, rel=1e-5)


def test_an_executable_solves_the_whole_model_to_the_same_fees(town):
    costs = [
        parkopt.solve(
            parkopt.build(town(), parameters={"policy": "constant", "objective": "time", "starts": 1}), solver
        ).metrics["person_hours"]
        for solver in ("ipopt", "pounce")
    ]
    assert costs[1] == approx(costs[0])


def test_mpc_keeps_its_limits_and_sees_no_real_demand_in_advance(town):
    limits = {
        "policy": "mpc",
        "objective": "time",
        "max_fee_step_per_h": 0.5,
        "max_fee_per_h": 3.0,
        "demand_error": 0.3,
    }
    fees = [solve(town(), demand_seed=seed, **limits).tables["series"]["garage_fee_per_h"] for seed in (1, 2)]
    assert fees[0][0] == fees[1][0]
    assert not fees[0].equals(fees[1])
    assert max(each.diff().abs().max() for each in fees) == approx(0.5, abs=1e-6)
    assert max(each.max() for each in fees) <= 3


def test_mpc_falls_back_on_its_last_plan_when_a_step_fails(town, monkeypatch):
    planned = solve(town(), policy="mpc", objective="time").tables["series"]["garage_fee_per_h"]
    calls, optimise = iter(range(99)), Control.optimise

    def fails_once(self, start=None):
        return Outcome(False, "broken") if next(calls) == 1 else optimise(self, start)

    monkeypatch.setattr(Control, "optimise", fails_once)
    result = solve(town(), policy="mpc", objective="time")
    assert (result.metrics["mpc_fallbacks"], "failed at minute 15 (broken)" in result.notes[-1]) == (1, True)
    assert result.tables["series"]["garage_fee_per_h"].tolist() == approx(planned.tolist(), abs=1e-3)


def test_occupancy_that_starts_above_its_limit_is_a_reported_fallback(town):
    result = solve(town(), policy="mpc", max_curb_occupancy=0.6, demand_scale=0.1)
    assert result.tables["control_steps"]["status"].tolist() == ["fallback", "solved", "solved", "solved"]
    assert any("A limit was not kept on the day: occupancy_limit" in note for note in result.notes)
    with pytest.raises(parkopt.NotConvergedError, match="none of 2 starts"):
        solve(town(), policy="optimal", max_curb_occupancy=0.6, demand_scale=0.1)


def test_a_competition_that_does_not_settle_says_so(town):
    with pytest.raises(parkopt.NotConvergedError, match="after 1 rounds the players' objectives still change"):
        solve(town(), policy="competition", competition_rounds=1)


@pytest.mark.parametrize(
    ("changes", "setting", "message"),
    [
        (
            {"regions": REGIONS + "c,30,1000,900,3,20"},
            "seed=0",
            "regions.csv, row 2, jam_cars: 900 must be above critical_cars",
        ),
        ({"regions": REGIONS + "c,30,1000,3000,3,20,0,5,6"}, "seed=0", "curb_taken: 6 is more than curb_spaces"),
        ({"destinations": "origin,destination,share\nc,c,0.9"}, "seed=0", 'the shares of origin "c" sum to 0.9, not 1'),
        (
            {"departures": DEPARTURES + "c,0,45,10"},
            "seed=0",
            'row 2, end_min: the series of "c" ends at minute 45, before horizon_min = 60',
        ),
        (
            {"departures": DEPARTURES + "c,0,45,10\nc,50,90,1"},
            "seed=0",
            "row 3, start_min: 50, but the series before it reaches minute 45",
        ),
        ({}, "step_min=10", "price_interval_min = 15 is not a whole number of steps of step_min = 10"),
    ],
)
def test_bad_input(tmp_path, cli, changes, setting, message):
    outcome = cli("check", write_case(tmp_path, ONE_REGION, **changes), "--set", setting)
    assert (outcome.exit_code, message in outcome.stderr) == (2, True), outcome.stderr


def test_two_regions(tmp_path, cli, open_report):
    assert cli("run", "two-regions", "--set", "starts=4", "--out", tmp_path).exit_code == 0
    table = pd.read_csv(tmp_path / "comparison.csv", index_col="scenario")
    assert (table["person_hours"]["base"], table["cruising_min"]["base"]) == (
        approx(45337, rel=0.02),
        approx(3.7, rel=0.1),
    )
    assert table["bus_share"]["feedback"] == approx(0.45, abs=0.005)
    assert pd.read_csv(tmp_path / "feedback/series.csv").filter(like="_fee_per_h").min().min() == 0
    assert table["person_hours"]["no_fee"] == approx(table["person_hours"]["base"], rel=0.01)
    assert (table["person_hours"].idxmin(), table["total_cost_hours"].idxmin()) == ("optimal_time", "optimal_cost")
    assert table["total_cost_hours"]["mpc"] <= 1.01 * table["total_cost_hours"]["optimal_cost"]

    for scenario, objective in (("optimal_time", "person_hours"), ("optimal_cost", "total_cost_hours")):
        model = parkopt.build(parkopt.load_case("two-regions"), "base")
        for row in pd.read_csv(tmp_path / scenario / "series.csv").query("region == 'centre'").iloc[::5].itertuples():
            model.curb_fee[row.time_min // 15, "centre"].fix(row.curb_fee_per_h)
            model.garage_fee[row.time_min // 15, "centre"].fix(row.garage_fee_per_h)
        assert parkopt.solve(model).metrics[objective] == approx(table[objective][scenario], rel=1e-6)

    game = pd.read_csv(tmp_path / "competition/competition.csv")
    rounds, frontier = (
        game[game["kind"] == kind][["total_cost_hours", "garage_toll_hours"]] for kind in ("rounds", "frontier")
    )
    assert rounds.pct_change().iloc[-1].abs().max() <= 0.01
    assert rounds["total_cost_hours"].pct_change().max() <= 0.2 + 1e-6
    assert np.interp(rounds.iloc[-1, 1], frontier.iloc[:, 1], frontier.iloc[:, 0]) <= rounds.iloc[-1, 0]

    page = open_report(tmp_path / "report.html")
    for section, lines in {
        "fees": 16,
        "mfd": 16,
        "cruising": 8,
        "curb-occupancy": 8,
        "cruising-against-searchers": 8,
        "traffic-and-searchers": 32 + 16 + 8,  # cars and searchers, where roads jam, and what is tolerated
        "mode-shares": 24,
        "cumulative-curves": 24,
        "rounds-of-competition": 2,
        "frontier": 2,
    }.items():
        page.locator(f"#{section}").scroll_into_view_if_needed()  # a long report draws figures as they come near
        expect(page.locator(f"#{section} .scatterlayer .trace")).to_have_count(lines, timeout=60_000)
