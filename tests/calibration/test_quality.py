"""Flaws that are put into a clean feed are found, and nothing else is."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from parkopt.calibration.city.fit import calibrate_city
from parkopt.calibration.counts import read_counts
from parkopt.calibration.quality import flawed_readings


def feed(seed=0, site="Harbour"):
    """Two weeks of hourly counts of a garage of 300 spaces, which peaks at 13:00."""
    time = pd.date_range("2025-03-03", periods=14 * 24, freq="h")
    cars = 30 + 210 * np.exp(-(((time.hour - 13) / 4) ** 2)) + np.random.default_rng(seed).integers(-9, 9, len(time))
    return pd.DataFrame({"site": site, "time": time, "capacity": 300, "occupied": np.round(cars)})


@pytest.fixture
def read(tmp_path):
    def read(table):
        table.to_csv(tmp_path / "in.csv", index=False)
        readings, dropped = read_counts(tmp_path / "in.csv", notes := [])
        return readings, dropped, "\n".join(notes)

    return read


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_a_clean_feed_loses_nothing(seed):
    flawed = flawed_readings(feed(seed).astype({"site": "category"}), notes := [], keep_empty=False)
    assert not any(mask.any() for mask in flawed.values())
    assert notes == []


@pytest.mark.parametrize("stuck_at", [0, 123, 300])
def test_a_frozen_run_is_dropped_and_dated(read, stuck_at):
    table = feed()
    table.loc[48:119, "occupied"] = stuck_at
    _, dropped, notes = read(table)
    assert dropped == {"frozen or closed": 72}
    assert '"Harbour" from 2025-03-05 to 2025-03-07' in notes


def test_an_office_garage_may_stand_still_all_weekend(read):
    table = feed()
    table.loc[table["time"].dt.day_of_week >= 5, "occupied"] = 4
    assert read(table)[1] == {}


def test_a_lot_that_never_changes_is_dropped(read):
    readings, dropped, _ = read(pd.concat([feed(), feed(site="Stuck").assign(occupied=77)]))
    assert (set(readings["site"]), dropped) == ({"Harbour"}, {"never changes": 336})


def test_another_garages_capacity_and_an_impossible_count_are_dropped(read):
    table = feed()
    table.loc[[5, 90], "capacity"] = 900
    table.loc[200, "occupied"] = 700
    readings, dropped, _ = read(table)
    assert dropped == {"another capacity": 2, "outlier": 1}
    assert set(readings["capacity"]) == {300}


def test_a_lasting_change_of_capacity_is_kept_with_a_note(read):
    table = feed()
    table.loc[168:, "capacity"] = 400
    _, dropped, notes = read(table)
    assert dropped == {}
    assert '"Harbour" (300 to 400)' in notes


def test_a_few_free_spaces_too_many_mean_empty(read):
    table = feed().rename(columns={"occupied": "free"})
    table.loc[3, "free"] = 304
    readings, dropped, _ = read(table)
    assert (readings["occupied"][3], dropped) == (0, {})


def test_a_closure_is_no_reading_and_an_unknown_status_is_listed(read):
    table = feed().assign(status="offen")
    table.loc[:9, "status"] = "zeitweise geschlossen"
    table.loc[20, "status"] = "Sonderbetrieb"
    _, dropped, notes = read(table)
    assert dropped == {"no reading": 10}
    assert "sonderbetrieb" in notes.casefold()


def test_the_fit_says_what_was_dropped_by_lot_and_which_capacities_disagree(tmp_path, open_report):
    frozen = feed(site="A")
    frozen.loc[48:119, "occupied"] = 300
    pd.concat([frozen, feed(1, site="B")]).to_csv(tmp_path / "counts.csv", index=False)
    (tmp_path / "lots.csv").write_text("lot_id,spaces,x,y\nA,300,0,0\nB,150,100,0")
    fit = calibrate_city(tmp_path / "counts.csv", tmp_path / "lots.csv", out=tmp_path / "city")
    at_peak = fit.tables["fit_periods"].query("start == '13:00'")
    assert list(at_peak["observed"]) == approx([0.8, 0.8], abs=0.015)
    page = open_report(tmp_path / "city" / "report.html")
    opening = page.locator("section:has(h2)").first.inner_text()
    assert "72 were dropped and 336 corrected" in opening
    assert page.locator("tr", has_text="frozen or closed").inner_text().split()[0] == "A"
    assert page.locator("tr", has_text="capacity differs").inner_text().split()[0] == "B"
