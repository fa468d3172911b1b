"""What any planner knows must happen, on small random towns that are fitted to counts."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import parkopt
from parkopt import InfeasibleError, InputError, ModelError
from parkopt.calibration.city.fit import calibrate_city
from parkopt.engine import bundled
from parkopt.report.render import render_report
from tests.samples import TWO_BLOCKS, write_case

HOURS = (9, 10, 11, 12)
TWO_MINUTES_M = 2 * 80 / 1.3
SEEDS = range(4)


def fitted(folder, lots, occupancy, fees=None, **options):
    """`occupancy` is by lot, or by lot and hour. `fees` is by zone, and holds all day."""
    folder.mkdir(exist_ok=True)
    lots.to_csv(folder / "lots.csv", index=False)
    cars = np.broadcast_to(np.reshape(occupancy, (len(lots), -1)), (len(lots), len(HOURS))) * lots[["spaces"]].values
    counts = [(f"2025-03-04 {hour}:30", lot, cars[row, at]) for row, lot in enumerate(lots["lot_id"]) for at, hour in enumerate(HOURS)]  # fmt: skip
    pd.DataFrame(counts, columns=["time", "lot_id", "occupied"]).to_csv(folder / "counts.csv", index=False)
    if fees:
        rows = [(zone, "00:00", "24:00", fee) for zone, fee in fees.items()]
        pd.DataFrame(rows, columns=["zone", "start", "end", "fee_per_h"]).to_csv(folder / "fees.csv", index=False)
    calibrate_city(folder / "counts.csv", folder / "lots.csv", fees and folder / "fees.csv", folder / "case", **options)
    return parkopt.load_case(folder / "case", options.get("model"))


def random_town(folder, seed, fullest, width_m=400):
    """Odd seeds have time limits, and every fourth town is free."""
    chance = np.random.default_rng(seed)
    count = chance.integers(4, 8)
    lots = pd.DataFrame({"lot_id": [f"L{number}" for number in range(count)], "zone": np.resize(["A", "B"], count)})  # fmt: skip
    lots[["x", "y"]] = chance.uniform(0, width_m, (count, 2)).round()
    lots["spaces"] = chance.integers(20, 60, count)
    lots["max_stay_h"] = chance.choice([2, 4, np.nan], count) if seed % 2 else np.nan
    occupancy = chance.uniform(0.1, fullest, (count, 1)) * chance.uniform(0.85, 1, (count, len(HOURS)))
    return fitted(folder, lots, occupancy, dict(zip("AB", chance.uniform(1, 4, 2).round(1), strict=True)) if seed % 4 else None)  # fmt: skip


def row_of_lots(*metres, **columns):
    return pd.DataFrame(
        {"lot_id": list("ABCD")[: len(metres)], "x": metres, "y": 0, "spaces": 50, "zone": "Z"} | columns
    )


def solved(case, parameters=None, *, ranges=False, **tables):
    parameters = {"ranges": ranges} | (parameters or {})
    return parkopt.solve(parkopt.build(replace(case, tables=case.tables | tables), "today", parameters))


def with_lot(case, **columns):
    lots = case.tables["parking"]
    lot = lots.iloc[[0]].assign(lot_id="new", kind="garage", spaces=300.0, zone=None, max_stay_h=np.nan, **columns)
    return pd.concat([lots, lot], ignore_index=True)


def with_changed(case, lot, **columns):
    lots = case.tables["parking"].copy()
    for column, value in columns.items():
        lots.loc[lots["lot_id"] == lot, column] = value
    return lots


def scaled_fees(case, factor, plus=0.0):
    return case.tables["fees"].assign(fee_per_h=factor * case.tables["fees"]["fee_per_h"] + plus)


def by_lot(result, column="arrivals"):
    return result.tables["parking"].set_index("lot_id")[column]


def hours_parked(result):
    return result.tables["occupancy"]["occupied"].sum()


def drivers_gain(result):
    return result.metrics["welfare"] - result.metrics["revenue"]


@pytest.mark.parametrize("seed", SEEDS)
def test_where_there_is_room_more_spaces_add_few_trips_and_a_dearer_lot_stays_empty(tmp_path, seed):
    case = random_town(tmp_path, seed, fullest=0.6)
    trips = solved(case).metrics["trips"]
    lots = case.tables["parking"]
    highest_fee = case.tables["fees"]["fee_per_h"].max()
    for more in (lots.assign(spaces=2 * lots["spaces"]), with_lot(case, fee_per_h=highest_fee)):
        assert 0.999 * trips <= solved(case, parking=more).metrics["trips"] <= 1.05 * trips
    dearer = solved(case, parking=with_lot(case, fee_per_h=highest_fee + 3))
    assert by_lot(dearer, "peak_occupancy")["new"] < 0.03
    assert dearer.metrics["trips"] >= 0.999 * trips


@pytest.mark.parametrize("seed", SEEDS)
def test_displaced_cars_move_to_room_within_two_minutes(tmp_path, seed):
    chance = np.random.default_rng(seed)
    lots = row_of_lots(0, *chance.uniform(20, TWO_MINUTES_M, 2) * [1, -1], 330, spaces=[50, 120, 120, 50])
    occupancy = [0.6, *chance.uniform(0, 0.4, 2), 0.5]
    case = fitted(tmp_path, lots, occupancy, {"Z": chance.uniform(1, 4)} if seed % 2 else None)
    today = by_lot(solved(case))
    for spaces_left in (0, 10):
        result = solved(case, parking=with_changed(case, "A", spaces=spaces_left))
        change = by_lot(result).reindex(list("ABCD"), fill_value=0) - today
        assert change[["B", "C"]].sum() >= 0.85 * -change["A"] > 0, spaces_left


@pytest.mark.parametrize("seed", SEEDS)
def test_a_first_fee_sends_cars_to_free_streets(tmp_path, seed):
    chance = np.random.default_rng(seed)
    ring_m = chance.uniform(60, 1.5 * TWO_MINUTES_M, 2) * [1, -1]
    lots = row_of_lots(0, *ring_m, zone=["core", "ring", "ring"], spaces=[50, 100, 100])
    case = fitted(tmp_path, lots, [0.8, *chance.uniform(0.05, 0.5, 2)])
    fees = scaled_fees(case, 0, plus=chance.uniform(1, 3)).query("zone == 'core'")
    result = solved(case, fees=fees)
    change = by_lot(result) - by_lot(solved(case))
    assert change[["B", "C"]].sum() >= 0.4 * -change["A"] > 0
    from_core = result.tables["displaced"].set_index("zone").loc["core"]
    assert from_core["cars"] == approx(-change["A"], rel=1e-4)
    assert from_core["free_streets"] + from_core["away"] == approx(from_core["cars"])


@pytest.mark.parametrize("seed", range(1, 6))
def test_higher_fees_converge_and_never_add_hours_and_cost_no_more_than_they_come_to(tmp_path, seed):
    case = random_town(tmp_path, seed, fullest=1.0)
    plus = 1.0 * (seed % 4 == 0)
    factors = (0, 0.5, 1, 1.05, 2, 10, 100)
    results = [
        solved(case, ranges=factor in (0, 100), fees=scaled_fees(case, factor, plus * factor)) for factor in factors
    ]
    assert (np.diff([hours_parked(result) for result in results]) <= 1e-6).all()
    today = solved(case) if plus else results[factors.index(1)]
    for factor, result in zip(factors, results, strict=True):
        # No fee rises by more than this factor, and nobody can gain more than all that trips cost.
        classes = today.tables["classes"]
        time_cost = classes["trips"] @ (classes["time_cost_per_trip"] + classes["walk_cost_per_trip"])
        at_stake = abs(factor - 1) * today.metrics["revenue"] + plus * factor * 2 * today.metrics["trips"]
        more_trips = max(result.metrics["trips"] / today.metrics["trips"], 1)
        assert abs(drivers_gain(result)) <= more_trips * at_stake + time_cost + result.metrics["time_cost"]
        assert result.tables["classes"]["gain"].sum() == approx(drivers_gain(result), abs=1e-6)


def test_the_elasticity_is_that_of_the_towns_hours(tmp_path):
    case = fitted(tmp_path, row_of_lots(0, 100, 200, max_stay_h=[1, 3, None]), [0.3, 0.2, 0.4], {"Z": 2.5})
    today, dearer = (solved(case, fees=scaled_fees(case, factor)) for factor in (1, 1.01))
    paid_hours = [result.metrics["revenue"] / factor for result, factor in ((today, 1), (dearer, 1.01))]
    assert paid_hours[1] / paid_hours[0] - 1 == approx(-0.003, rel=0.03)


def test_a_lot_that_was_empty_takes_the_cars_of_its_closed_neighbour(tmp_path):
    case = fitted(tmp_path, row_of_lots(0, 30, 300), [0.6, 0, 0.6], {"Z": 2})
    result = solved(case, parking=with_changed(case, "A", spaces=0))
    assert by_lot(result, "occupancy")["B"] > 0.85 * 0.6


def test_a_longer_limit_draws_long_stays_from_nearby_and_invents_none(tmp_path):
    case = fitted(tmp_path, row_of_lots(0, 100, max_stay_h=[2, None]), [0.4, 0.5], {"Z": 2})
    today = solved(case)
    lifted = solved(case, parking=with_changed(case, "A", max_stay_h=np.nan))
    assert by_lot(lifted, "occupancy")["A"] > 0.45
    assert hours_parked(lifted) == approx(hours_parked(today), rel=0.02)
    assert 0 <= drivers_gain(lifted) < 0.05 * today.metrics["revenue"]


def test_long_stays_that_no_count_shows_are_named_and_can_be_added(tmp_path):
    case = fitted(tmp_path, row_of_lots(0, 100, max_stay_h=2), [0.4, 0.4], {"Z": 2})
    longer = case.tables["parking"].assign(max_stay_h=4.0)
    today, result = solved(case), solved(case, ranges=True, parking=longer)
    assert hours_parked(result) == approx(hours_parked(today))
    assert "counts cannot show the long stays" in " ".join(result.notes)
    added = solved(case, {"unseen_long_stays": 1.0}, parking=longer)
    assert hours_parked(added) > 1.3 * hours_parked(today)
    assert result.tables["range"].set_index("metric")["most"]["revenue"] == approx(added.metrics["revenue"], rel=1e-2)


def test_a_class_that_the_limit_hardly_admitted_does_not_become_billions(tmp_path):
    classes = tmp_path / "drivers.csv"
    classes.write_text("class_id,mean_stay_min,stay_shape,share\nvisitor,70,2,0.5\nworker,480,12,0.5")
    case = fitted(tmp_path, row_of_lots(0, 120, max_stay_h=[2, None]), [0.85, 0.6], classes=classes)
    today = solved(case)
    lifted = solved(case, ranges=True, parking=with_changed(case, "A", max_stay_h=np.nan))
    ranges = lifted.tables["range"].set_index("metric")
    assert abs(ranges.loc["welfare", "central"]) < 2 * today.metrics["time_cost"]
    assert ranges.loc["trips", "unseen_stays"] < 1.5 * today.metrics["trips"]
    assert ranges.loc["trips", "central"] == approx(today.metrics["trips"], rel=0.05)


def test_a_shorter_limit_moves_the_long_stays_and_its_range_covers_them(tmp_path):
    case = fitted(tmp_path, row_of_lots(0, 60, spaces=[50, 150]), [0.7, 0.3], {"Z": 2})
    today = solved(case, ranges=True)
    result = solved(case, ranges=True, parking=with_changed(case, "A", max_stay_h=1.0))
    assert by_lot(result, "occupancy")["A"] < 0.2
    assert hours_parked(result) > 0.95 * hours_parked(today)
    lost = result.tables["range"].set_index("metric").loc["trips_lost"]
    assert lost["long_walks"] < lost["central"] < lost["short_walks"]
    page = render_report(case, [today, replace(result, scenario="limit")])
    for words in ("Where the displaced cars go", "Willingness to walk", "120 minutes", "go to other lots in the same"):
        assert words in page


def test_the_order_and_names_of_lots_and_the_unit_of_money_change_nothing(tmp_path):
    lots = row_of_lots(5, 145, 290, -140, zone=["core", "edge", "edge", "core"]).assign(y=[5, 145, 290, -140])
    occupancy = np.array([0.95, 0.6, 0.4, 0.9])
    renamed = lots.assign(lot_id=list("AZYX"))[::-1]
    results = []
    for name, table, counted, unit in (("one", lots, occupancy, 1), ("other", renamed, occupancy[::-1], 150)):
        case = fitted(tmp_path / name, table, counted, {"core": 2 * unit, "edge": unit})
        metrics = solved(case, parking=with_changed(case, "A", spaces=10), fees=scaled_fees(case, 1.5)).metrics
        results.append([metrics["trips"], metrics["search_km"], metrics["revenue"] / unit, metrics["welfare"] / unit])
    assert results[0] == approx(results[1], rel=1e-6)


def test_a_file_of_classes_gets_the_value_of_time_that_suits_the_currency(tmp_path):
    (tmp_path / "drivers.csv").write_text("class_id,mean_stay_min\nall,120")
    case = fitted(tmp_path, row_of_lots(0, 100), [0.5, 0.5], {"Z": 300}, classes=tmp_path / "drivers.csv")
    assert case.tables["classes"]["value_of_time_per_h"].item() == approx(2000)


@pytest.fixture(scope="module")
def small_town(tmp_path_factory):
    lots = row_of_lots(0, 90, 200, max_stay_h=[2, None, None])
    return fitted(tmp_path_factory.mktemp("small"), lots, [0.9, 0.6, 0.3], {"Z": 2})


def test_what_the_fit_depends_on_does_not_change_in_silence(small_town):
    assert solved(small_town).notes == []
    with pytest.raises(InputError, match="fitted with periods of 60 minutes"):
        solved(small_town, {"period_min": 30})
    assert "max_walk_min: not as in the fit" in solved(small_town, {"max_walk_min": 2.0}).notes[0]
    assert "not as in the fit" in solved(small_town, classes=small_town.tables["classes"].assign(mean_stay_min=60.0)).notes[0]  # fmt: skip
    assert "no effect" in solved(small_town, {"access_elasticity": 0.3}).notes[0]


@pytest.mark.parametrize("spaces", [0, 20, 80])
def test_edits_to_the_model_equal_edits_to_the_tables(small_town, spaces):
    model = parkopt.build(small_town, "today")
    model.spaces["B"] = spaces
    for trips in model.usual_trips.values():
        trips.value *= 1.2
    edited = parkopt.solve(model)
    demand = small_town.tables["demand"].assign(trips=1.2 * small_town.tables["demand"]["trips"])
    expected = solved(small_town, parking=with_changed(small_town, "B", spaces=spaces), demand=demand)
    assert edited.metrics == approx(expected.metrics, rel=1e-6)
    assert edited.tables["tariffs"]["spaces"].item() == 100 + spaces
    assert edited.notes == []


def test_edits_that_welfare_cannot_follow_are_named(small_town):
    for component in ("trips", "cost"):
        model = parkopt.build(small_town, "today")
        member = next(iter(model.component(component).values()))
        member.set_value(member.expr * 0.5 + 0.1)
        assert [note.split()[0].rstrip(":") for note in parkopt.solve(model).notes] == [component]


def edited_model(folder):
    """The rate doubles from a stay's third period on, garages are disliked, and all search takes a minute more."""
    text = (bundled.MODELS / "city_day.py").read_text(encoding="utf-8")
    for old, new in (
        ("hours * share * fees[lot,", "(2 if slot - stay[0][0] >= 2 else 1) * hours * share * fees[lot,"),
        ("return searching + paying +", "return int(lot == 'B') + searching + paying +"),
        ("parameters) + m.wait_min[lot, period]", "parameters) + 1 + m.wait_min[lot, period]"),
    ):
        assert text.count(old) == 1
        text = text.replace(old, new)
    shutil.copytree(bundled.MODELS / "common", folder / "common")
    (folder / "city_day.py").write_text(text, encoding="utf-8")
    return folder / "city_day.py"


def test_an_edit_is_a_what_if_until_the_fit_is_made_with_it(tmp_path):
    model = edited_model(tmp_path)
    lots = row_of_lots(0, 90, 200, max_stay_h=[2, None, None])
    today = solved(fitted(tmp_path / "plain", lots, [0.7, 0.6, 0.3], {"Z": 2}))
    what_if = solved(parkopt.load_case(tmp_path / "plain" / "case", model))
    assert what_if.metrics["trips"] < 0.97 * today.metrics["trips"]
    assert drivers_gain(what_if) < today.metrics["revenue"] - what_if.metrics["revenue"]

    refitted = solved(fitted(tmp_path / "edited", lots, [0.7, 0.6, 0.3], {"Z": 2}, model=model))
    assert by_lot(refitted, "occupancy").tolist() == approx([0.7, 0.6, 0.3], abs=1e-6)
    assert refitted.metrics["revenue"] > 1.1 * today.metrics["revenue"]
    assert drivers_gain(refitted) == approx(0, abs=1e-3)
    assert refitted.notes == []


def test_the_rule_heeds_a_cap_on_one_fee_and_names_other_limits(tmp_path):
    crowded = "destination,class_id,start,trips\nshops,all,08:00,200\nshops,all,09:00,200"
    case = parkopt.load_case(write_case(tmp_path, TWO_BLOCKS, demand=crowded))
    model = parkopt.build(case, parameters={"policy": "rule", "rule_rounds": 2})
    capped, other = model.zone_fee["A", "08:00"], model.zone_fee["A", "09:00"]
    model.cap = pyo.Constraint(expr=2 * capped <= 1)
    parkopt.solve(model)
    assert capped.value == 0.5
    model.floor = pyo.Constraint(expr=capped >= 1)
    with pytest.raises(InfeasibleError, match="floor: no value"):
        parkopt.solve(model)
    model.floor.set_value(capped == other)
    with pytest.raises(ModelError, match="floor: the adjustment rule heeds only"):
        parkopt.solve(model)
