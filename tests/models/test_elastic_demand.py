"""The outside option, against hand calculations on the two-lot case."""

from math import exp, log

import pytest
from pytest import approx

import parkopt
from tests.samples import TWO_LOTS, random_town


def solved(folder, scenario="reference", **parameters):
    return parkopt.solve(parkopt.build(parkopt.load_case(folder), scenario, parameters))


def classes(outside_cost, spread=2):
    return f"class_id,value_of_time_per_h,stay_h,outside_cost,outside_spread\nall,20,1,{outside_cost},{spread}"


# Walk and fee come to 5 minutes on the curb and 15 in the garage. Priced, the garage after a minute's drive is the
# marginal choice. Unpriced, drivers circle until a minute's drive back and a new search cost as much as the garage.
@pytest.mark.parametrize(("scenario", "minutes"), [("pricing", 16), ("reference", 14)])
def test_two_lots_by_hand(two_lots, scenario, minutes):
    cost = minutes * 20 / 60
    drive = 100 / (1 + exp((cost - 7) / 2))
    result = solved(two_lots(classes=classes(7)), scenario)
    assert list(result.tables["parking"]["parked"]) == approx([40, drive - 40], abs=1e-5)
    surplus = 100 * 2 * log(1 + exp((7 - cost) / 2))
    metrics = [result.metrics[name] for name in ("trips", "trips_lost", "consumer_surplus", "welfare")]
    assert metrics == approx([drive, 100 - drive, surplus, surplus + result.metrics["revenue"]], rel=1e-6)


def test_the_report_gives_the_change_in_welfare_as_an_amount(two_lots, tmp_path, open_report):
    before, after = parkopt.run(
        parkopt.load_case(two_lots(classes=classes(7))), tmp_path / "out", ["reference", "pricing"]
    ).values()
    gain = after.metrics["welfare"] - before.metrics["welfare"]
    page = open_report(tmp_path / "out/report.html")
    assert f"Welfare: up by {gain:.1f}" in page.text_content(".findings")
    assert page.locator("#comparison tr", has_text="Welfare").inner_text().split()[-1] == f"+{gain:.1f}"


def test_demand_above_the_supply_is_priced_away(two_lots):
    folder = two_lots(classes=classes(7), parking=TWO_LOTS["parking.csv"].replace("B,500", "B,0"))
    result = solved(folder, "pricing")
    # 40 of 100 drive, so the trip costs 7 + 2 ln(60 / 40), of which 4 minutes are time.
    assert result.tables["parking"]["fee_per_h"][0] == approx(7 + 2 * log(1.5) - 4 / 3, rel=1e-6)
    assert solved(folder).metrics["trips_lost"] == approx(60)


@pytest.mark.parametrize(("outside_cost", "lost"), [(1000, 0), (-1000, 100)])
def test_an_option_that_nobody_or_everybody_takes(two_lots, outside_cost, lost):
    assert solved(two_lots(classes=classes(outside_cost, 0.5))).metrics["trips_lost"] == approx(lost, abs=1e-4)


def test_the_system_optimum_says_that_it_needs_fixed_demand(two_lots):
    with pytest.raises(parkopt.InputError, match="outside_cost"):
        solved(two_lots(classes=classes(7)), system_optimum=True)


@pytest.mark.parametrize("seed", range(8))
def test_random_towns_lose_what_they_do_not_park(tmp_path, seed):
    folder = random_town(tmp_path, seed)
    (folder / "classes.csv").write_text(
        "class_id,value_of_time_per_h,stay_h,parks,outside_cost\npoor,10,3,true,12\nrich,45,1,true,20\nthrough,20,0,false,"
    )
    for scenario in ("reference", "pricing"):
        result = solved(folder, scenario, demand_scale=2.0)
        potential = result.tables["outside"]["potential_trips"].sum()
        assert result.tables["parking"]["parked"].sum() + result.metrics["trips_lost"] == approx(potential, rel=1e-6)
