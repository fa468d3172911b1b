"""The rate review, tariffs as cities post them, and the cars that counts miss."""

import html
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import parkopt
from parkopt import InputError
from parkopt.calibration.city.fit import calibrate_city
from parkopt.report.render import render_report
from parkopt.support.city_day.drivers import Drivers
from parkopt.support.city_day.fullness import full_chance
from parkopt.tables import clock, weekdays
from tests.samples import TWO_BLOCKS, write_case

HEADER = "zone,lot_id,start,end,fee_per_h,after_min,entry_fee,max_per_day\n"


def minute_by_minute(rate, entry_fee=0.0, cap=np.inf):
    """What a car pays that arrives at 08:00. `rate` takes the clock hour and the minutes stayed."""
    stayed = np.arange(1440)
    paid = np.minimum(entry_fee + np.cumsum([0, *(rate((8 + each // 60) % 24, each) / 60 for each in stayed)]), cap)
    return lambda stays: np.interp(stays, np.arange(1441), paid)


FORMS = {
    "first hour free": ("A,,08:00,18:00,0,0,,\nA,,08:00,18:00,3,60,,", minute_by_minute(lambda hour, stayed: 3 * (8 <= hour < 18) * (stayed >= 60))),
    "rising": ("A,,00:00,24:00,1,,,\nA,,00:00,24:00,2,45,,\nA,,09:00,11:00,6,100,,", minute_by_minute(lambda hour, stayed: 6 if stayed >= 100 and 9 <= hour < 11 else 2 if stayed >= 45 else 1)),
    "entry fee": ("A,,07:00,09:00,0,,5,\nA,,09:00,12:00,2,,1,", minute_by_minute(lambda hour, _: 2 * (9 <= hour < 12), 5)),
    "daily maximum": ("A,,06:00,10:00,4,,,7\nA,,10:00,22:00,2,,,", minute_by_minute(lambda hour, _: 4 if 6 <= hour < 10 else 2 * (10 <= hour < 22), cap=7)),
    "a lot's own": ("A,,08:00,18:00,9,,,\n,near,08:00,18:00,2,30,1,4", minute_by_minute(lambda hour, stayed: 2 * (8 <= hour < 18) * (stayed >= 30), 1, 4)),
}  # fmt: skip


def one_lot(folder, rows):
    tables = {
        "parking": "lot_id,x,y,spaces,zone\nnear,0,0,200,A",
        "classes": "class_id,mean_stay_min,stay_shape\nall,130,2",
        "demand": "destination,class_id,start,trips\nshops,all,08:00,30",
    }
    return parkopt.load_case(write_case(folder, TWO_BLOCKS, fees=HEADER + rows, **tables))


@pytest.mark.parametrize("form", FORMS)
def test_payments_equal_those_of_single_cars(tmp_path, form):
    rows, pays = FORMS[form]
    stays = np.random.default_rng(0).gamma(2, 65, 400_000)
    result = parkopt.solve(parkopt.build(one_lot(tmp_path, rows)))
    assert result.tables["classes"]["fee_per_trip"].item() == approx(pays(stays).mean(), rel=0.004)


def test_a_daily_maximum_holds_when_the_fee_moves(tmp_path):
    model = parkopt.build(one_lot(tmp_path, "A,,00:00,24:00,2,,,9"))
    model.zone_fee["A", "00:00"].fix(5)
    result = parkopt.solve(model)
    stays = np.random.default_rng(0).gamma(2, 65, 400_000)
    assert result.tables["classes"]["fee_per_trip"].item() == approx(np.minimum(stays / 12, 9).mean(), rel=0.01)
    assert result.tables["tariffs"]["terms"].item() == "at most 9.00 a day"


@pytest.mark.parametrize(
    ("text", "days"),
    [("Mo-Fr", "01234"), ("Sat", "5"), ("Friday to Monday", "0456"), ("mon, wed & sa", "025"), ("Weekends", "56"), (None, "0123456")],
)  # fmt: skip
def test_days_as_people_write_them(text, days):
    assert weekdays.days_of(text) == set(map(int, days))


def test_closed_hours_by_day_and_a_spreadsheets_midnight():
    spans = weekdays.weekly_spans("Mo-Fr 06:00-09:00;15:00-18:00; Sa,Su 8-9, 22-23; We")
    assert [(min(days), span) for days, span in spans] == [(0, (360, 540)), (0, (900, 1080)), (5, (480, 540)), (5, (1320, 1380)), (2, (0, 1440))]  # fmt: skip
    assert clock.minute_of("1900-01-01") == clock.minute_of("1 day, 0:00:00") == 1440
    with pytest.raises(ValueError, match="not a list of days"):
        weekdays.days_of("holidays")


def test_the_chance_of_a_full_lot_is_erlangs():
    loads = np.array([0.5, 4.0, 30.0, 900.0])
    for spaces in (1, 6, 800):
        loss = np.ones(len(loads))
        for count in range(1, spaces + 1):
            loss = loads * loss / (count + loads * loss)
        assert full_chance(loads * (1 - loss), np.full(4, float(spaces))) == approx(loss, abs=1e-4)


def zones_apart(folder, occupancy, fees=None, days=10, **options):
    """Zones of one lot each, too far apart to share cars. `occupancy` is by zone, for all of 10:00 to 13:00 or by hour."""
    folder.mkdir(exist_ok=True)
    lots = pd.DataFrame({"lot_id": list(occupancy), "x": 2000 * np.arange(len(occupancy)), "y": 0, "spaces": 100})
    lots.assign(zone=lots["lot_id"]).to_csv(folder / "lots.csv", index=False)
    rows = [
        (f"{day:%Y-%m-%d} {hour}:00", lot, 100 * share)
        for day in pd.bdate_range("2025-03-03", periods=days)
        for lot, shares in occupancy.items()
        for hour, share in zip((10, 11, 12), np.broadcast_to(shares, 3), strict=True)
    ]
    pd.DataFrame(rows, columns=["time", "lot_id", "occupied"]).to_csv(folder / "counts.csv", index=False)
    if isinstance(fees, dict):
        fees = "zone,start,end,fee_per_h\n" + "\n".join(f"{zone},10:00,13:00,{fee}" for zone, fee in fees.items())
    if fees:
        (folder / "fees.csv").write_text(fees)
    fit = calibrate_city(folder / "counts.csv", folder / "lots.csv", fees and folder / "fees.csv", folder / "case", **options)  # fmt: skip
    return parkopt.load_case(folder / "case"), fit.notes


def solved(case, scenario, **parameters):
    return parkopt.solve(parkopt.build(case, scenario, parameters))


def page_of(case, *scenarios):
    return html.unescape(render_report(case, [solved(case, name) for name in ("today", *scenarios)]))


def test_a_review_moves_only_what_the_counts_justify_and_within_its_limits(tmp_path):
    occupancy = {"Full": (0.6, 0.6, 0.99), "Tight": 0.9, "Near": 0.87, "Fine": 0.72, "Quiet": 0.3, "Cheap": 0.3}
    case, _ = zones_apart(tmp_path, occupancy, dict.fromkeys(occupancy, 4.0) | {"Cheap": 0.5}, currency="USD")
    result = solved(case, "review")
    review = result.tables["review"].set_index("zone").loc[list(occupancy)]
    assert review["advice"].tolist() == ["raise", "raise", "watch", "hold", "lower", "lower"]
    assert review["fee_per_h"][["Full", "Near", "Fine", "Quiet", "Cheap"]].tolist() == [5, 4, 4, 3, 0.25]
    assert result.metrics["city_revenue_per_year"] == approx(250 * result.metrics["city_revenue"])
    page = page_of(case, "review")
    assert "Full, 10:00\u201313:00: 99% full at noon, and a driver finds the block full" in page
    assert "Raise 4.00 to 5.00, the most for one review" in page and "unpaid cars?" not in page


def test_one_day_of_counts_is_only_watched_and_a_crowded_free_town_gets_a_first_fee(tmp_path):
    one_day, _ = zones_apart(tmp_path / "one", {"Core": 0.93}, {"Core": 2}, days=1)
    assert solved(one_day, "review").tables["review"][["advice", "finding"]].values.tolist() == [["watch", "too few counts"]]  # fmt: skip
    free, notes = zones_apart(tmp_path / "free", {"Core": 0.97}, currency="JPY")
    assert "typical fee of 300 JPY an hour was assumed" in notes[0]
    assert set(solved(free, "review").tables["review"]["fee_per_h"]) <= {50, 100}
    assert "Its effect rests on a typical fee of 300.00" in page_of(free, "review")


@pytest.mark.parametrize("enumerated", [40, 1])
def test_the_review_is_the_best_of_an_enumeration_over_two_bands(monkeypatch, enumerated):
    monkeypatch.setattr("parkopt.support.city_day.review._MOST_ENUMERATED", enumerated)
    keys = [("Centre", "08:00"), ("Centre", "17:00")]
    model = parkopt.build(parkopt.load_case("market-town"), "review", {"max_change_per_h": 2.0, "fee_step": 0.5})
    for key, fee in model.zone_fee.items():
        fee.fixed = key not in keys
    drivers = Drivers(model, [model.zone_fee[key] for key in keys], [])
    peaks = drivers.compiled(list(model.peak_occupancy.values()))

    def score(fees):
        seen = peaks.values(drivers.solve_at(np.array(fees), ""))
        return round(np.abs(seen - seen.clip(0.7, 0.85)).sum(), 3), sum(fees)

    best = min(product(np.arange(1.5, 3.6, 0.5), repeat=2), key=score)
    parkopt.solve(model)
    assert [model.zone_fee[key].value for key in keys] == list(best)


def test_a_new_fits_tariff_judges_a_band_by_its_busiest_hour_and_says_that_it_extrapolates(tmp_path):
    case, _ = zones_apart(tmp_path, {"Core": (0.4, 0.98, 0.7), "Edge": 0.3}, {"Core": 2.5, "Edge": 2.5})
    result = solved(case, "tariff")
    core = result.tables["tariffs"].set_index("zone").loc["Core"]
    assert (core["peak_occupancy"], core["peak_start"]) == (approx(0.85, abs=1e-4), "11:00")
    assert result.notes[0].startswith("An extrapolation") and "Edge from 10:00" in result.notes[0]
    rule = solved(case, "rule", rule_rounds=1, rule_hold_from=0.75, rule_one_step_from=0.1)
    assert rule.tables["tariffs"]["fee_per_h"].tolist() == [2.25, 2.25]


def test_unpaid_cars_are_asked_about_and_take_spaces_but_pay_nothing(tmp_path):
    occupancy, fees = {"Core": 0.55, "Edge": 0.35}, {"Core": 2, "Edge": 2}
    paid, _ = zones_apart(tmp_path / "paid", occupancy, fees)
    assert "do the counts include unpaid cars?" in page_of(paid, "review")
    (tmp_path / "survey.csv").write_text("time,lot_id,occupied\n2025-03-04 10:00,Core,70\n2025-03-04 11:00,Core,70")
    for name, options, expected in (
        ("share", {"unpaid_share": 0.3}, [0.55 / 0.7, 0.5]),
        ("survey", {"survey": tmp_path / "survey.csv"}, [0.7, 0.35 + 0.65 / 3]),
    ):
        case, _ = zones_apart(tmp_path / name, occupancy, fees, **options)
        today = solved(case, "today")
        assert today.tables["parking"]["occupancy"].tolist() == approx(expected)
        assert today.metrics["revenue"] == approx(solved(paid, "today").metrics["revenue"], rel=1e-3)
        assert today.tables["classes"].set_index("class_id")["fee_per_trip"]["unpaid"] == 0
        assert "unpaid cars?" not in render_report(case, [today])


def test_a_fit_takes_the_fees_of_its_day_and_names_likely_slips(tmp_path):
    fees = """zone,days,start,end,fee_per_h,valid_from
        A,Mo-Fr,08:00,18:00,600,
        A,Sa,08:00,18:00,900,
        B,,9:00,5:00,1.200,
        A,Mo-Fr,11:00,14:00,700,2025-01-01"""
    case, notes = zones_apart(tmp_path, {"A": 0.5, "B": 0.5}, fees.replace(" ", ""))
    assert case.tables["fees"]["fee_per_h"].tolist() == [700, 1.2]
    for words in ("other days than a weekday", "running overnight", "not 1200", '7 paid hours of "A" free'):
        assert words in " ".join(notes)
    with pytest.raises(InputError, match="fitted to a weekday"):
        solved(case, "today", day="saturday")


def test_a_band_outside_the_counted_day_says_so_and_a_run_shows_today(tmp_path):
    case, _ = zones_apart(tmp_path, {"Core": 0.8}, {"Core": 2})
    evening = pd.concat(
        [case.tables["fees"], case.tables["fees"].assign(start="18:00", end="22:00")], ignore_index=True
    )
    notes = solved(replace(case, tables=case.tables | {"fees": evening}), "today").notes
    assert 'no forecast, so the fees of "Core from 18:00"' in notes[0]
    assert set(parkopt.run(case, tmp_path / "out", ["rule"])) == {"rule", "today"}
    assert pd.read_csv(tmp_path / "out/comparison.csv")["scenario"].tolist() == ["today", "rule"]
