"""Fits recover what synthetic observations were drawn from."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import parkopt
from parkopt import InputError
from parkopt.calibration.observations import parse_times
from parkopt.calibration.occupancy import fit_day
from parkopt.calibration.study import calibrate


def test_stays_are_recovered_from_sessions(tmp_path):
    start = pd.Timestamp("2024-03-04 08:00")
    ends = start + pd.to_timedelta(np.random.default_rng(0).gamma(3, 20, 3000), unit="min").round("s")
    pd.DataFrame({"Start": start, "End": [*ends, start, None]}).to_csv(tmp_path / "sessions.csv", index=False)
    found = calibrate(tmp_path / "sessions.csv")
    [fit] = found.table.itertuples()
    assert (fit.mean_stay_min, fit.stay_shape) == approx((60, 3), rel=0.06)
    assert fit.gamma_misfit < 0.03 < fit.exponential_misfit
    assert found.dropped == {"no start or end": 1, "not after its start": 1}


def write_counts(path, last_day_extra=0):
    """Cars drawn one by one: 2,000 a day between 8:00 and 16:00, for 90 minutes on average."""
    chance, minutes, days = np.random.default_rng(1), np.arange(0, 1440, 20), []
    for day in pd.date_range("2024-03-04", periods=4):
        arrive = chance.uniform(480, 960, (2000, 1))
        occupied = ((arrive <= minutes) & (minutes < arrive + chance.gamma(2, 45, (2000, 1)))).sum(axis=0)
        days.append(
            pd.DataFrame({"time": day + pd.to_timedelta(minutes, unit="min"), "capacity": 1000, "occupied": occupied})
        )
    days[-1]["occupied"] += last_day_extra
    bad = days[0].iloc[:3].assign(occupied=[0, -1, 1])
    pd.concat([*days, bad]).to_csv(path, index=False)
    return path


def test_arrivals_are_recovered_given_the_stay_and_the_case_runs(tmp_path):
    found = calibrate(write_counts(tmp_path / "counts.csv"), tmp_path / "fit", stay_min=90)
    [site] = found.table.itertuples()
    assert site.arrivals == approx(2000, rel=0.05)
    assert site.model_error < 0.015 < 0.1 < site.overall_mean_error
    assert found.dropped == {"duplicate": 1, "negative": 1}
    series = parkopt.solve(parkopt.build(parkopt.load_case(tmp_path / "fit/site-1"))).tables["series"]
    assert series["garage_parked"].max() == approx(250 * 1.5, rel=0.1)
    counted = pd.read_csv(tmp_path / "counts.csv").query("time.str.endswith('12:00:00')")["occupied"].mean()
    assert series.set_index("time_min")["garage_observed"][720] == approx(counted, abs=0.01)


def test_a_garage_counted_only_by_day_does_not_start_full():
    minutes = np.arange(480, 1000, 30)
    assert fit_day(minutes, 30 + np.maximum(minutes - 540, 0) / 3 + 9 * (minutes == 480), 500, 120).at_start == 0


def test_days_left_out_do_not_enter_the_fit(tmp_path):
    plain, shifted = (
        calibrate(write_counts(tmp_path / "counts.csv", extra), stay_min=90).table.iloc[0] for extra in (0, 300)
    )
    assert shifted["arrivals"] == plain["arrivals"]
    assert shifted["model_error"] == approx(0.3, abs=0.01)


@pytest.mark.parametrize(
    ("text", "message"), [("a,b\n1,2\n", "Sessions need"), ("time,capacity,occupied\nnoon,5,1\n", "1 rows dropped")]
)
def test_nothing_to_fit_is_an_error(tmp_path, text, message):
    (tmp_path / "seen.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        calibrate(tmp_path / "seen.csv")


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M:%S"])
def test_dates_as_people_write_them(form):
    times = pd.Series(pd.to_datetime(["2024-03-04 08:30", "2024-03-14 17:00"], utc=True))
    assert list(parse_times(times.dt.strftime(form))) == list(times)


def test_an_ambiguous_date_is_named():
    with pytest.raises(InputError, match="03/04/2024 08:30"):
        parse_times(pd.Series(["03/04/2024 08:30"]))


def test_words_for_a_missing_value_drop_their_row(tmp_path):
    (tmp_path / "sessions.csv").write_text("minutes\n10\nNaN\nn/a\n30\n")
    found = calibrate(tmp_path / "sessions.csv")
    assert (found.table["mean_stay_min"].item(), found.dropped) == (20, {"no start or end": 2})
