"""The city day against hand calculations, single cars, another solver and grids of fees."""

import math
from itertools import product

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx
from scipy.integrate import simpson
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components

import parkopt
from parkopt import InfeasibleError, InputError, ModelError
from parkopt.support.city_day.drivers import Drivers
from parkopt.tables import clock
from tests.samples import TWO_BLOCKS, edited, random_day, write_case

NO_RANGES = {"ranges": False}  # they take seven more solves


@pytest.fixture
def two_blocks(tmp_path):
    return lambda **changes: parkopt.load_case(write_case(tmp_path / "case", TWO_BLOCKS, **changes))


def solved(case, scenario=None, **parameters):
    return parkopt.solve(parkopt.build(case, scenario, NO_RANGES | parameters))


def by_lot(result, column="occupied"):
    return result.tables["occupancy"].pivot(index="lot_id", columns="start", values=column)


# Stays are exponential with a mean of an hour. "near" is at the shops, "far" two minutes away.
FIRST_HOUR, CARRIED, FAR = 1 - math.exp(-1), math.exp(-1), math.exp(-0.6 * 2)
MINUTE, WALK_MIN = 20 / 60, np.array([0, 2])
DETERRENCE = 0.3 / 2.0  # the elasticity, over a stay at the typical fee


def arrivals_by_hand(trips, search_min, payments, wait_min=0.0):
    more_search, payments = np.asarray(search_min) - 0.3, np.asarray(payments)
    usual = np.array([20, 40 * FAR])
    appeal = usual * np.exp(-0.4 * more_search) / (1 + payments * 0.4 / MINUTE)
    shares = appeal / appeal.sum()
    moving = 1.5 * MINUTE * (shares - usual / usual.sum()) @ WALK_MIN
    extra_cost = shares @ (payments + MINUTE * more_search) + moving**2 / (moving + 0.1 * MINUTE)
    return trips * math.exp(-DETERRENCE * extra_cost - shares[0] * (wait_min / 20) ** 2) * shares


def test_two_lots_by_hand(two_blocks):
    """Only "near" has a fee: 3 until 09:00 and then 1 until 10:00."""
    result = solved(two_blocks(), search_full_min=0.0)
    payments = [3 * FIRST_HOUR + 1 * FIRST_HOUR * CARRIED, 1 * FIRST_HOUR]
    first, second = (arrivals_by_hand(trips, 0.3, [paid, 0]) for trips, paid in zip((30, 10), payments, strict=True))
    occupied = by_lot(result).loc[["near", "far"]]
    assert occupied["08:00"].tolist() == approx(FIRST_HOUR * first)
    assert occupied["09:00"].tolist() == approx(FIRST_HOUR * (second + CARRIED * first))
    assert result.metrics["revenue"] == approx(3 * occupied["08:00"]["near"] + occupied["09:00"]["near"])
    assert result.metrics["trips_lost"] == approx(40 - first.sum() - second.sum())
    assert result.metrics["search_km"] == approx((first.sum() + second.sum()) * 0.3 / 60 * 15)


def test_a_full_lot_by_hand(two_blocks):
    result = solved(
        two_blocks(demand="destination,class_id,start,trips\nshops,all,08:00,90", fees=None), search_full_min=0.0
    )
    search_min = brentq(
        lambda minutes: FIRST_HOUR * arrivals_by_hand(90, [minutes, 0.3], 0, minutes - 0.3)[0] - 20, 0.3, 100
    )
    assert by_lot(result, "search_min")["08:00"].to_dict() == approx({"near": search_min, "far": 0.3})
    assert by_lot(result)["08:00"].to_dict() == approx(
        {"near": 20, "far": FIRST_HOUR * arrivals_by_hand(90, [search_min, 0.3], 0, search_min - 0.3)[1]}
    )


def test_the_drivers_gain_is_the_area_beside_their_demand_curve(two_blocks):
    """With one lot and no search, each trip pays the fee for an hour."""
    fees = np.linspace(0, 6, 13)
    results = [
        solved(two_blocks(parking=f"lot_id,x,y,spaces,fee_per_h\nnear,0,0,99,{fee}", fees=None), search_full_min=0.0).metrics
        for fee in fees
    ]  # fmt: skip
    area = simpson([metrics["trips"] for metrics in results], x=fees)
    assert results[-1]["welfare"] - results[-1]["revenue"] == approx(-area, rel=1e-5)


def simulated_cars(case, model, days, chance):
    """Car by car, from the case's tables and the arrivals alone. Returns mean cars by lot and hour, and revenue."""
    lots, classes = case.tables["parking"].set_index("lot_id"), case.tables["classes"].set_index("class_id")
    minutes, hours = np.arange(6 * 1440), list(model.periods)

    def within(start, end):
        first, last = (60 * int(text[:2]) + int(text[3:]) for text in (start, end))
        return (first <= minutes % 1440) & (minutes % 1440 < last)

    cars, revenue = pd.DataFrame(0.0, lots.index, hours), 0.0
    for (group, lot_id, start), arrivals in model.arrivals.items():
        lot, kind, begin = lots.loc[lot_id], classes.loc[group.split()[0]], 60 * int(start[:2])
        fee = np.full(len(minutes), np.nan_to_num(lot["fee_per_h"]))
        for band in case.tables["fees"][case.tables["fees"]["zone"] == lot["zone"]].itertuples():
            fee[within(band.start, band.end)] = band.fee_per_h
        shut = within(*lot["closed"].split("-")) if lot["closed"] else minutes < 0
        cuts = {float(name.split()[2]) for name in model.groups if name.startswith(f"{kind.name} over")}
        shortest = float(group.split()[2]) if " over " in group else 0.0
        longest = min([cut for cut in cuts if cut > shortest], default=np.inf)
        assert kind["permit"] or not longest > 60 * lot["max_stay_h"]
        drawn = chance.gamma(kind["stay_shape"], kind["mean_stay_min"] / kind["stay_shape"], 20_000)
        stays = chance.choice(
            drawn[(shortest < drawn) & (drawn <= longest)], chance.poisson(pyo.value(arrivals) * days)
        )
        leaves = np.minimum(begin + stays, minutes[shut & (minutes >= begin)].min(initial=minutes[-1]))
        paid_until = np.cumsum(fee) / 60 - fee / 60
        revenue += (np.interp(leaves, minutes, paid_until) - paid_until[begin]).sum() / days * (not kind["permit"])
        for hour in hours[hours.index(start) :]:
            cars.loc[lot_id, hour] += (leaves - 60 * int(hour[:2])).clip(0, 60).sum() / 60 / days
    return cars, revenue


@pytest.mark.parametrize("seed", [0, 1])
def test_single_cars_give_the_same_occupancy_and_revenue(tmp_path, seed):
    case = parkopt.load_case(random_day(tmp_path, seed, load=2.5))
    model = parkopt.build(case)
    result = parkopt.solve(model)
    cars, revenue = simulated_cars(case, model, 2000, np.random.default_rng(seed))
    spaces = case.tables["parking"].set_index("lot_id")["spaces"]
    assert by_lot(result, "occupancy").max(axis=None) == approx(1)
    assert (cars - by_lot(result)).div(spaces, axis=0).abs().max(axis=None) < 0.025
    assert revenue == approx(result.metrics["revenue"], rel=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_any_town_solves_within_its_spaces(tmp_path, seed):
    case = parkopt.load_case(random_day(tmp_path, seed, load=[0.2, 1, 4, 40][seed % 4]))
    result = solved(case, price_elasticity=[-0.3, -1.5][seed // 4], ranges=True)
    table = result.tables["occupancy"]
    assert (table["occupied"] <= table["spaces"] + 1e-6).all()
    assert table["arrivals"].sum() + result.metrics["trips_lost"] == approx(case.tables["demand"]["trips"].sum())
    assert result.tables["classes"].set_index("class_id")["fee_per_trip"]["residents"] == 0


def test_the_general_solver_agrees_from_a_cold_start(tmp_path):
    case = parkopt.load_case(random_day(tmp_path, 3, load=1.5))
    model = parkopt.build(case)
    pyo.SolverFactory("parkopt.pathfollow").solve(model)
    assert [each.value for each in model.occupied.values()] == approx(
        solved(case).tables["occupancy"]["occupied"].tolist(), abs=1e-5
    )


def test_a_chosen_solver_has_the_last_word(two_blocks):
    result = parkopt.solve(parkopt.build(two_blocks()), "ipopt")
    assert "ipopt" in result.solver
    assert result.metrics == approx(solved(two_blocks()).metrics, rel=1e-7, abs=1e-5)


def test_slopes_match_differences(tmp_path):
    model = parkopt.build(parkopt.load_case(random_day(tmp_path, 0, load=1.5)))
    fees = list(model.zone_fee.values())
    drivers, here = Drivers(model, fees, [model.revenue, model.search_km]), np.array([fee.value for fee in fees])
    differences = [(drivers(here + step)[0] - drivers(here - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(fees))]
    assert drivers(here)[1] == approx(np.array(differences).T, rel=1e-3, abs=1e-3)


def test_walks_follow_the_streets(two_blocks):
    """The only street from the shops to "far" goes round three sides of a square."""
    streets = {
        "nodes": "node_id,x,y\na,0,0\nb,160,0",
        "links": 'link_id,from_node,to_node,geometry\nab,a,b,"LINESTRING (0 0, 0 120, 160 120, 160 0)"',
    }
    result = solved(two_blocks(fees=None, **streets), search_full_min=0.0)
    arrivals = by_lot(result, "arrivals")["08:00"]
    assert arrivals["far"] / arrivals["near"] == approx(2 * math.exp(-0.6 * 400 / 80))


def test_the_range_is_the_same_fees_at_other_elasticities(two_blocks):
    ranges = solved(two_blocks(), ranges=True).tables["range"].set_index("metric")
    for column, elasticity in (("central", -0.3), ("weak", -0.15), ("strong", -0.45)):
        other = solved(two_blocks(), price_elasticity=elasticity).metrics
        assert ranges[column].to_dict() == approx({name: other[name] for name in ranges.index})


@pytest.fixture(scope="module")
def town():
    case = parkopt.load_case("market-town")
    return case, solved(case, "today"), solved(case, "tariff", target_at_peak=False)


def test_the_tariff_raises_full_zones_lowers_empty_ones_and_cuts_search(town):
    _, today, tariff = town
    before, after = today.tables["tariffs"], tariff.tables["tariffs"]
    rise = after["fee_per_h"] - after["fee_today_per_h"]
    assert (before["occupancy"] > 0.9).any() and (rise[before["occupancy"] > 0.9] > 0).all()
    assert (before["occupancy"] < 0.6).any() and (rise[before["occupancy"] < 0.6] < 0).all()
    assert after["occupancy"][after["fee_per_h"] > 0].tolist() == approx([0.85] * (after["fee_per_h"] > 0).sum())
    assert (after["occupancy"] <= 0.85 + 1e-6).all()
    assert tariff.metrics["search_km"] < 0.85 * today.metrics["search_km"]


def test_welfare_of_a_fitted_town_is_what_an_appraisal_would_find(town):
    """By the rule of a half, with search at the value of time, for a rise of 0.1% in all the zones' fees."""
    model = parkopt.build(town[0], "today", NO_RANGES)
    states = []
    for _ in range(2):
        metrics = parkopt.solve(model).metrics
        costs = [pyo.value(model.payment[key] + 20 / 60 * model.search_min[key[1:]]) for key in model.choices]
        states.append((metrics, np.array(costs), np.array([pyo.value(each) for each in model.arrivals.values()])))
        for fee in model.zone_fee.values():
            fee.fix(1.001 * fee.value)
    (before, old_costs, old_cars), (after, costs, cars) = states
    drivers_gain = (old_cars + cars) / 2 @ (old_costs - costs)
    assert before["welfare"] == approx(before["revenue"])
    assert after["welfare"] - after["revenue"] == approx(drivers_gain, rel=0.01)


@pytest.fixture(scope="module")
def grid(town):
    model = parkopt.build(town[0], "today")
    keys = [("Centre", "11:00"), ("Station", "08:00")]
    drivers = Drivers(model, [model.zone_fee[key] for key in keys], [])
    outcomes = drivers.compiled([-model.social_cost, model.revenue])

    def table(*axes):
        rows = [(*fees, *outcomes.values(drivers.solve_at(np.array(fees), ""))) for fees in product(*axes)]
        return pd.DataFrame(rows, columns=["centre", "station", "welfare", "revenue"])

    return keys, table


def with_two_fees(case, keys, **parameters):
    model = parkopt.build(case, "tariff", NO_RANGES | parameters)
    for key, fee in model.zone_fee.items():
        fee.fixed = key not in keys
    result = parkopt.solve(model)
    return result, [model.zone_fee[key].value for key in keys]


def test_the_best_welfare_is_that_of_a_grid_of_two_fees(town, grid):
    keys, table = grid
    best = table(*[[0, 1.5, 2.5, 3.5, 6, 10]] * 2).nlargest(1, "welfare").iloc[0]
    for step in (0.25, 0.05):
        around = (best[name] + step * np.arange(-2, 3) for name in ("centre", "station"))
        best = table(*around).nlargest(1, "welfare").iloc[0]
    found = with_two_fees(town[0], keys, objective="welfare")[0].metrics["welfare"]
    assert best["welfare"] <= found <= 1.0001 * best["welfare"]


@pytest.fixture(scope="module")
def every_pair_of_fees(tmp_path_factory):
    demand = "destination,class_id,start,trips\nshops,all,08:00,60\nshops,all,09:00,30"
    case = parkopt.load_case(write_case(tmp_path_factory.mktemp("busy"), TWO_BLOCKS, demand=demand))
    model = parkopt.build(case)
    drivers = Drivers(model, list(model.zone_fee.values()), [])
    outcomes = drivers.compiled([model.revenue, -model.social_cost, -model.search_km])
    rows = [outcomes.values(drivers.solve_at(np.array(fees), "")) for fees in product(np.arange(0, 8.1, 0.5), repeat=2)]
    return case, pd.DataFrame(rows, columns=["revenue", "welfare", "search_km"])


@pytest.mark.parametrize("objective", ["revenue", "welfare", "search_km"])
@pytest.mark.parametrize("floor", [None, 52.0])
def test_fees_in_steps_are_the_best_of_all(every_pair_of_fees, objective, floor):
    case, every = every_pair_of_fees
    result = solved(case, policy="tariff", objective=objective, fee_step=0.5, fee_max_per_h=8.0, revenue_floor=floor)
    assert abs(result.metrics[objective]) == approx(abs(every[every["revenue"] >= (floor or 0)][objective].max()))
    assert (result.tables["tariffs"]["fee_per_h"] % 0.5 == 0).all()


def test_limits_on_change_and_cost_hold(town):
    case, today, _ = town
    result = solved(case, "tariff", objective="revenue", max_change_per_h=0.5, max_cost_rise=0.15, max_solves=25)
    tariffs = result.tables["tariffs"]
    assert (tariffs["fee_per_h"] - tariffs["fee_today_per_h"]).abs().max() <= 0.5 + 1e-9
    assert (result.tables["classes"]["cost_per_trip"] / today.tables["classes"]["cost_per_trip"]).max() == approx(
        1.15, abs=2e-3
    )


def test_limits_that_cannot_hold_are_named(two_blocks):
    with pytest.raises(
        InfeasibleError, match=r'Zone "A" from 08:00: no fee meets .*max_change_per_h = 0.5; today it is 3'
    ):
        solved(two_blocks(), policy="tariff", fee_max_per_h=2.0, max_change_per_h=0.5)
    with pytest.raises(InfeasibleError, match="revenue_floor"):
        solved(two_blocks(), policy="tariff", revenue_floor=1e4, max_solves=10)


def test_the_rule_moves_each_fee_by_its_occupancy(town):
    result = solved(town[0], "rule")
    rounds = result.tables["rounds"].set_index(["zone", "start", "round"])
    assert rounds.xs(0, level="round")["occupancy"].tolist() == approx(town[1].tables["tariffs"]["occupancy"].tolist())
    for _, band in rounds.groupby(["zone", "start"]):
        step = np.select([band["occupancy"] >= level for level in (0.8, 0.6, 0.3)], [0.25, 0, -0.25], -0.5)
        assert band["fee_per_h"].tolist()[1:] == approx((band["fee_per_h"] + step).clip(lower=0).tolist()[:-1])
    assert (
        result.tables["tariffs"]["fee_per_h"].tolist()
        == rounds.xs(result.metrics["rounds"], level="round")["fee_per_h"].tolist()
    )


@pytest.mark.parametrize("count", [2, 5])
def test_proposed_zones_hang_together(town, count):
    model = parkopt.build(town[0], "tariff", {"zones": count})
    zone_of = model.town.zoning.zone_of.dropna()
    assert zone_of.nunique() == count and "G1" not in zone_of
    for _, lots in model.town.lots.groupby(zone_of):
        places = lots[["x", "y"]].to_numpy()
        assert connected_components(np.linalg.norm(places[:, None] - places, axis=2) < 140)[0] == 1


def test_new_zones_and_bands_replace_the_lots_own_fees_only_in_their_hours(two_blocks):
    parking = "lot_id,x,y,spaces,fee_per_h\nnear,0,0,20,3\nfar,160,0,40,1.5"
    result = solved(two_blocks(parking=parking, fees=None), policy="tariff", bands=["08:00-09:00"], fee_min_per_h=4.0)
    assert by_lot(result, "fee_per_h").to_dict("index") == {
        "near": {"08:00": 4, "09:00": 3},
        "far": {"08:00": 4, "09:00": 1.5},
    }
    assert result.tables["tariffs"]["fee_today_per_h"].item() == approx((20 * 3 + 40 * 1.5) / 60)


def test_edits_to_a_cost_a_constraint_and_the_objective_count(two_blocks, tmp_path):
    model = parkopt.build(two_blocks(), parameters={"search_full_min": 0.0})
    model.search_min["near", "08:00"] += 5
    paid = 3 * FIRST_HOUR + FIRST_HOUR * CARRIED
    expected = arrivals_by_hand(30, [5.3, 0.3], [paid, 0])
    result = parkopt.solve(model)
    assert by_lot(result, "arrivals")["08:00"][["near", "far"]].tolist() == approx(expected)
    assert by_lot(result, "search_min")["08:00"]["near"] == approx(5.3)

    model = parkopt.build(two_blocks(), parameters={"policy": "tariff"})
    model.aim.deactivate()
    model.mine = pyo.Objective(expr=(model.occupied["near", "08:00"] - 5) ** 2)
    model.flat = pyo.Constraint(expr=model.zone_fee["A", "08:00"] == model.zone_fee["A", "09:00"])
    result = parkopt.solve(model)
    assert by_lot(result)["08:00"]["near"] == approx(5, abs=1e-3)
    assert np.ptp(result.tables["tariffs"]["fee_per_h"]) < 1e-6

    steeper = edited(
        tmp_path / "case",
        "city_day",
        tmp_path,
        ("search_empty_min + when_full", "search_empty_min + 1 + 0 * when_full"),
    )
    assert solved(steeper).metrics["search_min"] == approx(1.3)


def test_a_fee_can_be_left_to_a_condition_of_the_users(two_blocks):
    model = parkopt.build(two_blocks())
    fee = model.zone_fee["A", "08:00"]
    fee.unfix()
    model.clearing = Complementarity(expr=complements(0.3 - model.zone_occupancy["A", "08:00"] >= 0, fee >= 0))
    assert by_lot(parkopt.solve(model), "occupancy")["08:00"]["near"] == approx(0.3)


def test_a_plain_limit_on_drivers_is_refused(two_blocks):
    model = parkopt.build(two_blocks())
    model.cap = pyo.Constraint(expr=model.occupied["near", "08:00"] <= 1)
    with pytest.raises(ModelError, match=r"cap: .*price"):
        parkopt.solve(model)


@pytest.mark.parametrize(
    ("text", "minute"),
    [("08:00", 480), ("8", 480), ("8.30", 510), ("0830", 510), ("8:30 PM", 1230), ("12 am", 0), ("24:00", 1440), ("17:00:00", 1020), ("0.3333333", 480), ("8h30", 510)],
)  # fmt: skip
def test_clock_times_as_people_write_them(text, minute):
    assert clock.minute_of(text) == minute


def test_a_band_may_run_past_midnight_and_cut_a_period():
    assert clock.coverage(clock.spans_of("22:30-01:00"), 60)[[21, 22, 23, 0, 1]].tolist() == [0, 0.5, 1, 1, 0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"fees": "zone,start,end,fee_per_h\nA,08:00,12:00,1\nA,11:00,13:00,2"},
            "fees.csv, row 3, start and end: .* overlap row 2",
        ),
        ({"fees": "zone,start,end,fee_per_h\nA,noon,13:00,1"}, 'fees.csv, row 2, .*"noon" is not a clock time'),
        ({"parking": "lot_id,x,y,spaces,closed\nnear,0,0,5,mornings"}, 'parking.csv, row 2, closed: "mornings"'),
        (
            {"demand": "destination,class_id,start,trips\nshops,all,08:20,5"},
            "demand.csv, row 2, start: no period begins at 08:20",
        ),
        ({"parking": "lot_id,x,y,spaces\nnear,0,0,0"}, "no lot has any"),
    ],
)
def test_bad_tables_are_named(two_blocks, change, message):
    with pytest.raises(InputError, match=message):
        solved(two_blocks(**change))


def test_what_counts_nowhere_is_named(two_blocks):
    result = solved(
        two_blocks(fees="zone,start,end,fee_per_h\na,08:00,10:00,1", destinations="destination,x,y\nshops,9000,0")
    )
    assert result.metrics["trips_lost"] == 40
    assert [words in " ".join(result.notes) for words in ('no lot is in "a"', "all trips are lost")] == [True, True]
