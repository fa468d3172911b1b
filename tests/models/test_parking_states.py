"""The shared terms and the day model, against a Monte Carlo ring, hand calculations and published figures."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyomo.environ import Constraint
from pytest import approx
from scipy.stats import gamma

import parkopt
from parkopt.engine import bundled
from parkopt.engine.model_files import bundled_module
from parkopt.support.dynamics.steps import Step
from tests.samples import write_case

TERMS = bundled_module("common.parking_states")
ARRIVALS = "class_id,start_min,end_min,trips\n"
SMALL_AREA = {
    "case.toml": """
        model = "curb_and_garage"
        [parameters]
        horizon_min = 240
        curb_spaces = 60
        garage_spaces = 80
        curb_fee_per_h = 1.0
        garage_fee_per_h = 3.0
    """,
    "classes.csv": "class_id,value_of_time_per_h\npoor,10\nrich,40",
    "arrivals.csv": ARRIVALS + "poor,0,120,200\npoor,120,900,0\nrich,0,60,80\nrich,60,900,0",
    "stays.csv": "stay_id,mean_stay_min,stay_shape\ncurb,40,3\ngarage,60,\nall,50,2",
}


@pytest.fixture
def area(tmp_path):
    return lambda **changes: parkopt.load_case(write_case(tmp_path / "case", SMALL_AREA, **changes))


def solve(case, scenario=None, **parameters):
    return parkopt.solve(parkopt.build(case, scenario, parameters))


def access(searchers, free, reach, batch=None):
    return TERMS.Exact(TERMS.AreaParameters(street_km=1.0), 1, batch).access(Step(0, {}), searchers, free, reach)


@pytest.mark.parametrize(
    ("searchers", "free", "reach"),
    [(5, 20, 0.03), (30, 3, 0.027), (10, 30, 0.3), (40, 10, 0.1), (20, 20, 0.2), (60, 15, 0.04), (8, 3, 0.9)],
)
def test_access_agrees_with_a_monte_carlo_ring(searchers, free, reach):
    chance, parked = np.random.default_rng(0), []
    for _ in range(400):
        # Every car passes spaces in the order of the distance to them; the first to pass a free one takes it.
        ahead = (chance.random(free) - np.arange(searchers)[:, None] / searchers) % 1
        cars, spaces = set(), set()
        for car, space in zip(
            *np.unravel_index(np.argsort(ahead, axis=None)[: (ahead <= reach).sum()], ahead.shape), strict=True
        ):
            if car not in cars and space not in spaces:
                cars.add(car)
                spaces.add(space)
        parked.append(len(cars))
    assert access(searchers, free, reach) == approx(np.mean(parked), rel=0.1)


@given(st.floats(0, 500), st.floats(0, 500), st.floats(0, 2))
def test_access_never_exceeds_searchers_or_spaces_and_batches_agree(searchers, free, reach):
    parked = access(searchers, free, reach)
    assert 0 <= parked <= min(searchers, free)
    assert access(*np.array([[searchers], [free], [reach]]), batch=1)[0] == approx(parked, abs=1e-9)


@pytest.mark.parametrize("minutes", [1.0, 4.5, 32.0, 70.25])
def test_a_batch_leaves_on_time_whether_the_delay_is_short_or_long(minutes):
    entering, terms = np.random.default_rng(0).random((150, 2)), TERMS.Exact(TERMS.AreaParameters(), 150, batch=2)
    leaving = [
        terms.delay(Step(slice_, {"cars": {(): 0.0}}), ("cars",), cars, minutes) for slice_, cars in enumerate(entering)
    ]
    for policy in range(2):
        expected = np.interp(np.arange(150) - minutes, np.arange(-1, 150), [0, *entering[:, policy]])
        assert np.array(leaving)[:, policy] == approx(expected)


def test_speed_follows_the_triangular_diagram():
    speed = TERMS.Exact(TERMS.AreaParameters(lane_km=2.0), 1).speed
    assert [speed(cars) for cars in (0, 50, 80, 110, 500)] == approx([30, 30, 750 * 15 / 30 / 40, 0, 0])


def test_a_pulse_of_cars_by_hand(area):
    """At 0.1 km a slice, distances of up to 0.7 km take one to seven slices; stays then follow their distribution."""
    case = area(arrivals=ARRIVALS + "poor,0,1,70\npoor,1,240,0")
    ring = {"street_km": 0.1, "free_flow_kmh": 6.0, "max_distance_km": 0.7, "curb_spaces": 70, "garage_spaces": 0}
    result = solve(case, **ring)
    series = result.tables["series"]
    assert series["search_starts"][:9].tolist() == approx([0, *[10] * 7, 0], abs=1e-9)
    assert series["curb_parked"][41] == approx(sum(10 * gamma.sf(40 - slice, 3, scale=40 / 3) for slice in range(2, 9)))
    assert [result.metrics[name] for name in ("search_min_total", "cruising_hours", "revenue")] == approx(
        [70, 0, 70 * 40 / 60], abs=1e-6
    )


def test_observed_stays(area):
    case = area(
        stays="stay_id,mean_stay_min\ncurb,\ngarage,60\nall,50",
        stay_histograms="name,up_to_min,count\ncurb,10,1\ncurb,30,3",
    )
    series = solve(case, demand_scale=0.0, curb_parked_at_start=40).tables["series"]
    assert series["curb_parked"][[5, 10, 20, 30]].tolist() == approx([35, 30, 15, 0], abs=1e-9)


def test_the_first_choice_by_hand(area):
    series = solve(area(arrivals=ARRIVALS + "rich,0,1,10\nrich,1,240,0"), curb_limit_min=50.0, garages=2).tables[
        "series"
    ]
    side = 0.076 * (np.sqrt(0.25 + 5 / 0.152) - 0.5)
    curb = (1 + 0.3 * 0.5 + 40 / 60 + 40 * 2 / 3 * side / 5) * 80 / 140
    garage = (3 + 0.3 * 1.25 + 40 * 1.25 / 30 + 40 * 2 / 3 * side / np.sqrt(2 * np.pi) / 5) * 60 / 140
    prefers, may_choose = 1 / (1 + np.exp((garage - curb) / min(curb, garage))), gamma.cdf(50, 2, scale=25)
    assert series["garage_starts"][1] == approx(10 * (may_choose * prefers + 1 - may_choose), rel=1e-5)


@pytest.mark.parametrize("seed", range(24))
def test_cars_are_conserved_and_fit_their_spaces(area, seed):
    chance = np.random.default_rng(seed)
    curb, garage, scale = (float(chance.choice(options)) for options in ([0, 0.5, 60], [0, 3, 80], [0, 1, 30]))
    parameters = {
        "curb_spaces": curb,
        "garage_spaces": garage,
        "demand_scale": scale,
        "curb_parked_at_start": curb * chance.random(),
    }
    parameters |= {
        "live_garage_information": bool(seed % 2),
        "round_stays_up": seed % 3 > 0,
        "slice_min": float(chance.choice([0.5, 1, 2.5, 10])),
        "max_step_min": float(chance.choice([1, 10])),
        "drivers_keep_stay": seed % 4 > 1,
        "short_garage_drive": seed % 5 == 0,
        "curb_limit_min": 40.0,
        "garage_limit_min": [None, 90.0][seed % 3 == 1],
    }
    series = solve(area(), through_share=0.2, **parameters).tables["series"]
    present = series[["non_searching", "searching", "to_garage", "curb_parked", "garage_parked"]].sum(axis=1)
    assert present.diff()[1:].tolist() == approx((series["entries"] - series["exits"])[:-1].tolist(), abs=1e-7)
    assert series.min().min() >= -1e-9
    for place, spaces in (("curb", curb), ("garage", garage)):
        # Within a slice of several steps, a space may be freed and taken again.
        freed = series[f"{place}_leaving"] * (parameters["slice_min"] > parameters["max_step_min"])
        assert (series[f"{place}_arrivals"] <= spaces - series[f"{place}_parked"] + freed + 1e-9).all()


def test_a_long_slice_only_thins_the_series(area):
    fine, coarse = solve(area()), solve(area(), slice_min=15.0)
    assert (coarse.metrics, coarse.notes) == (approx(fine.metrics), [])
    by_minute, by_quarter = fine.tables["series"], coarse.tables["series"]
    assert by_quarter["searching"].tolist() == approx(by_minute["searching"][::15].tolist())
    assert by_quarter["exits"].tolist() == approx(by_minute["exits"].to_numpy().reshape(-1, 15).sum(axis=1))
    assert "A slice of 15 min is too long" in solve(area(), slice_min=15.0, max_step_min=15.0).notes[0]


@pytest.mark.parametrize("live", [False, True])
def test_without_a_curb_nobody_searches(area, live):
    metrics = solve(area(), converted_share=1.0, demand_scale=3.0, live_garage_information=live).metrics
    assert metrics["gate_wait_min_total"] > 0
    assert [metrics[f"search_min_{kind}"] for kind in ("total", "mean", "per_parker")] == [0, 0, 0]


def test_the_garage_limit_by_hand(area):
    """Stays in garages are exponential with a mean of 60 minutes, so those of up to 90 have a mean of 60 - 90 / (e^1.5 - 1)."""
    metrics = solve(area(), curb_spaces=0, garage_spaces=999, garage_limit_min=90.0).metrics
    parking = 280 * gamma.cdf(90, 2, scale=25)
    assert [metrics[name] for name in ("turned_away", "garage_parkers", "revenue")] == approx(
        [280 - parking, parking, parking * 3 * (60 - 90 / np.expm1(1.5)) / 60]
    )


def test_distances_by_state_by_hand(area):
    """At 0.1 km a slice, a drive of up to 0.7 km takes 4 slices on average, and one of 0.6 to 0.7 km takes 7."""
    ring = {"street_km": 0.1, "free_flow_kmh": 6.0, "max_distance_km": 0.7, "curb_spaces": 999, "garage_spaces": 0}
    case = area(arrivals=ARRIVALS + "poor,0,1,100\npoor,1,900,0")
    metrics = solve(
        case, **ring, horizon_min=400, through_share=0.3, through_km=[0.6, 0.7], leaving_km=[0, 0.1]
    ).metrics
    assert [metrics[name] for name in ("through_min_total", "non_searching_km", "search_km")] == approx(
        [30 * 7, 30 * 0.7 + 70 * (0.4 + 0.1), 70 * 0.1]
    )


def test_posted_fees_by_band(area):
    result = solve(area(), band_starts_h=[0, 1], curb_fee_by_band=[0, 6], curb_spaces=999)
    series = result.tables["series"]
    assert result.metrics["curb_revenue"] == approx(series["curb_arrivals"][60:].sum() * 6 * 40 / 60)
    assert series["garage_preference"][60] > 1.2 * series["garage_preference"][59]


def test_drivers_who_keep_their_stay_pay_for_the_same_hours_under_any_policy(area):
    """All 280 want 50 minutes on average. Under the paper's rule, their stay depends on where they end up."""
    same = {"horizon_min": 900, "curb_limit_min": 40.0, "curb_fee_per_h": 3.0, "garage_spaces": 30}
    kept = [solve(area(), **same, drivers_keep_stay=True, converted_share=share).metrics for share in (0.0, 0.5)]
    assert [metrics["revenue"] for metrics in kept] == approx([280 * 3 * 50 / 60] * 2, rel=1e-5)
    assert kept[0]["garage_parkers"] >= 280 * gamma.sf(40, 2, scale=25)
    assert (
        kept[0]["garage_drive_km"]
        < 30 / 60 * (kept[0]["garage_drive_min_total"] - kept[0]["gate_wait_min_total"]) + 1e-6
    )
    assert solve(area(), **same).metrics["revenue"] < 0.95 * kept[0]["revenue"]


@pytest.mark.parametrize(
    "option", [{"drivers_keep_stay": True}, {"first_spaces_stay_taken": True, "short_garage_drive": True}]
)
def test_fees_are_optimised_under_the_options_too(area, option):
    day = option | {"horizon_min": 60, "curb_limit_min": 40.0, "garage_limit_min": 90.0, "garage_parked_at_start": 60}
    assert (
        solve(area(), **day, optimise_fees=True).metrics["time_min_total"]
        < solve(area(), **day).metrics["time_min_total"]
    )


def test_gridlock_is_reported(area):
    assert "Gridlock" in solve(area(), demand_scale=30.0).notes[0]


def test_optimal_fees_beat_a_grid_and_keep_their_limits(area):
    case, limits = area(), {"optimise_fees": True, "max_fee_per_h": 4.0, "revenue_floor": 500.0}
    grid = [
        solve(case, curb_fee_per_h=curb, garage_fee_per_h=garage).metrics for curb in range(5) for garage in range(5)
    ]
    best = solve(case, **limits).metrics
    assert best["revenue"] >= 500
    assert best["time_min_total"] <= min(each["time_min_total"] for each in grid if each["revenue"] >= 500) + 1e-6

    model = parkopt.build(case, parameters=limits | {"band_starts_h": [0, 1]})
    model.cheaper = Constraint(expr=model.garage_fee[0] <= model.curb_fee[0] - 1)
    first = parkopt.solve(model).tables["fees"].iloc[0]
    assert first["garage_fee_per_h"] <= first["curb_fee_per_h"] - 1 + 1e-7
    with pytest.raises(parkopt.InfeasibleError, match="revenue_floor = 50000"):
        solve(case, **limits | {"revenue_floor": 5e4})


def test_an_edit_to_the_model_file_changes_the_day(area, tmp_path):
    source = bundled.models()["curb_and_garage"].read_text(encoding="utf-8")
    (tmp_path / "mine.py").write_text(
        source.replace("terms.access(step, searching, curb_free, km)", "0 * searching"), encoding="utf-8"
    )
    assert solve(area()).metrics["curb_parkers"] > 0
    assert solve(parkopt.load_case(tmp_path / "case", tmp_path / "mine.py")).metrics["curb_parkers"] == 0


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("curb_parked_at_start=300", "curb_parked_at_start = 300 is more than curb_spaces = 207"),
        ("curb_stay=kurb", 'nearest: "curb"'),
        ("curb_fee_by_band=[1,2]", "curb_fee_by_band has 2 fees, but band_starts_h"),
        ("garage_limit_min=60", "needs a curb_limit_min that is no longer"),
        ("leaving_km=[2,1]", "give the least distance, then the greatest"),
        ("horizon_min=2000", "ends at minute 1440"),
    ],
)
def test_bad_input(cli, setting, message):
    outcome = cli("check", "zurich-day", "--scenario", "reference", "--set", setting)
    assert (outcome.exit_code, message in outcome.stderr) == (2, True), outcome.stderr


def test_the_zurich_report(tmp_path, open_report):
    parkopt.run(parkopt.load_case("zurich-day"), tmp_path, ["reference", "published"], {"slice_min": 10})
    page = open_report(tmp_path / "report.html")
    sections = {"searchers": 2, "garage-occupancy": 2, "who-prefers-a-garage": 2, "what-the-traffic-is-doing": 6}
    assert {name: page.locator(f"#{name} .scatterlayer .trace").count() for name in sections} == sections
