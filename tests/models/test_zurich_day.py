"""`zurich-day`: the replication against the paper's Table 6, and the direction of each policy with its reason."""

from functools import cache

import pandas as pd
import pytest
from pytest import approx

import parkopt
from tests.samples import SHARED, needs_shared

CASE = parkopt.load_case("zurich-day")
SOUND = [name for name in CASE.scenarios if name not in ("published", "optimal_fees", "curb_only")]


@cache
def day(scenario, **parameters):
    """Long slices keep the Pyomo model small; the simulation still goes by the minute."""
    return parkopt.solve(parkopt.build(CASE, scenario, {"slice_min": 10} | parameters))


def along(metric, *scenarios):
    return pd.Series([day(name).metrics[metric] for name in scenarios])


def rises(values):
    return (values.diff().dropna() > 0).all()


def assert_table_6(metrics, tolerance):
    ours = [metrics[name] for name in ("search_min_total", "garage_drive_min_total", "search_km", "garage_drive_km")]
    ours += [metrics[name] for name in ("search_min_per_parker", "curb_revenue", "garage_revenue")]
    ours.append(metrics["non_searching_min_total"] - metrics["through_min_total"])
    assert ours == approx([4323, 7458, 901, 1554, 3.72, 3968, 13163, 10047], rel=tolerance)


def test_the_replication_gives_table_6_and_says_what_it_is():
    assert_table_6(day("published").metrics, 0.05)
    assert "113 garage spaces are never freed" in day("published").notes[0]


@needs_shared
def test_the_replication_on_the_studys_own_arrivals():
    case, by_minute = parkopt.load_case("zurich-day"), pd.read_csv(SHARED / "data/zurich/arrivals_per_minute.csv")
    periods = by_minute.assign(start_min=by_minute.index, end_min=by_minute.index + 1)
    case.tables["arrivals"] = periods.melt(["start_min", "end_min"], var_name="class_id", value_name="trips")
    assert_table_6(parkopt.solve(parkopt.build(case, "published")).metrics, 0.02)
    assert parkopt.solve(parkopt.build(case, "curb_only")).metrics["cruising_hours"] == approx(83, rel=0.05)


@pytest.mark.parametrize("scenario", SOUND)
def test_cars_and_spaces_are_conserved(scenario):
    series = day(scenario).tables["series"]
    present = series[["non_searching", "searching", "to_garage", "curb_parked", "garage_parked"]].sum(axis=1)
    assert present.tolist() == approx(
        (183 + (series["entries"] - series["exits"]).cumsum().shift(fill_value=0)).tolist()
    )
    assert (series["curb_spaces"] + series["garage_spaces"]).tolist() == approx([539] * 144)
    # Every garage space that holds no car is offered to drivers.
    assert (series["garage_occupancy"] * series["garage_spaces"]).tolist() == approx(series["garage_parked"].tolist())
    assert (series["curb_parked"] <= series["curb_spaces"] + 1e-9).all()


def test_a_dearer_curb_sends_more_cars_to_garages_that_are_already_full():
    """So searching hardly falls, as the refused come back, and time on the road rises."""
    fees = ("curb_fee_quarter", "reference", "curb_fee_equal", "curb_fee_double")
    assert day("reference").tables["series"]["garage_occupancy"].max() > 0.99
    assert all(rises(along(name, *fees)) for name in ("garage_choice_share", "time_min_total", "revenue"))
    assert rises(pd.Series([day(name).tables["series"]["returns"].sum() for name in fees]))
    assert rises(-along("search_min_total", *fees))


def test_live_information_saves_time_because_fewer_drive_to_a_full_garage():
    refused = [day(name).tables["series"]["returns"].sum() for name in ("reference", "live_information")]
    assert refused[1] < 0.7 * refused[0]
    assert rises(along("time_min_total", "live_information", "reference"))


def test_the_control_saves_time_because_its_garages_are_nearer_and_less_full():
    assert rises(along("gate_wait_min_total", "convert_0", "reference"))
    assert rises(along("garage_drive_min_mean", "convert_0", "reference"))
    assert rises(along("time_min_total", "convert_0", "reference"))


def test_conversion_trades_searching_for_the_longer_drive_to_a_garage():
    shares = ("convert_0", "convert_10", "convert_30", "convert_50")
    assert all(rises(-along(name, *shares)) for name in ("search_min_total", "curb_parkers"))
    assert all(rises(along(name, *shares)) for name in ("garage_choice_share", "time_min_total", "revenue"))
    added = day("convert_30").metrics["conversion_added_min"]
    assert added == approx(along("time_min_total", "convert_0", "convert_30").diff()[1])


def test_where_drivers_keep_their_stay_conversion_helps_by_shortening_the_wait_at_garages():
    before, after = (day("reference", drivers_keep_stay=True, converted_share=share).metrics for share in (0.0, 0.3))
    saved, less_waiting = (before[name] - after[name] for name in ("time_min_total", "gate_wait_min_total"))
    assert less_waiting > saved > 0
