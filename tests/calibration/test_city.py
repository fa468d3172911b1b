"""The fit of a city day recovers what its counts were made from."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import parkopt
from parkopt import InputError
from parkopt.calibration.city.fit import calibrate_city
from parkopt.cases.writer import write_case
from tests.samples import SHARED, TWO_LOTS, needs_shared, shared_tool
from tests.samples import write_case as write_files

HOURS = [f"{hour:02d}:00" for hour in range(8, 14)]
LOTS = pd.DataFrame(
    [(f"L{row}{column}", 110.0 * column, 110.0 * row, 10 + 3 * (row + column), "ABC"[column // 2]) for row in range(2) for column in range(6)],
    columns=["lot_id", "x", "y", "spaces", "zone"],
)  # fmt: skip


def fee_table(**by_zone):
    return pd.DataFrame(
        [(zone, "00:00", "24:00", fee) for zone, fee in by_zone.items()], columns=["zone", "start", "end", "fee_per_h"]
    )


FEES = fee_table(A=2.0, B=2.0, C=2.0)


def known_day(folder, fees=FEES, **parameters):
    """A town with no fit behind it, and with other destinations than a fit would take."""
    trips = [
        (name, "all", hour, count * (1 + place % 3) / 2)
        for name, count in (("west", 30), ("east", 45))
        for place, hour in enumerate(HOURS)
    ]
    tables = {
        "parking": LOTS,
        "fees": fees,
        "classes": pd.DataFrame({"class_id": ["all"], "mean_stay_min": 120, "stay_shape": 2}),
        "destinations": pd.DataFrame({"destination": ["west", "east"], "x": [150, 400], "y": 50}),
        "demand": pd.DataFrame(trips, columns=["destination", "class_id", "start", "trips"]),
    }
    write_case(folder, {"model": "city_day", "parameters": parameters}, tables)
    return today(folder).tables["occupancy"]


def today(folder, **parameters):
    return parkopt.solve(parkopt.build(parkopt.load_case(folder), None, parameters))


def counted(occupancy, first_day="2024-03-04", days=5, noise=0.0, seed=0):
    chance = np.random.default_rng(seed)
    return pd.concat(
        occupancy[["lot_id"]].assign(
            time=f"{day:%Y-%m-%d} " + occupancy["start"],
            occupied=occupancy["occupied"] * chance.normal(1, noise, len(occupancy)),
        )
        for day in pd.bdate_range(first_day, periods=days)
    )


@pytest.fixture
def fit(tmp_path):
    def fitted(counts, lots=LOTS, fees=FEES, out="fit", **options):
        for name, table in {"counts": counts, "lots": lots, "fees": fees}.items():
            if isinstance(table, pd.DataFrame):
                table.to_csv(tmp_path / f"{name}.csv", index=False)
        lots = tmp_path / "lots.csv" if isinstance(lots, pd.DataFrame) else lots
        found = calibrate_city(
            tmp_path / "counts.csv", lots, None if fees is None else tmp_path / "fees.csv", **options
        )
        write_case(tmp_path / out, found.settings, found.tables)
        return found

    return fitted


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    return known_day(tmp_path_factory.mktemp("truth"))


def zone_hours(occupancy, zone):
    return occupancy["occupied"][occupancy["lot_id"].isin(LOTS["lot_id"][LOTS["zone"] == zone])].sum()


def test_arrivals_are_recovered_at_any_elasticity(fit, truth, tmp_path):
    fit(counted(truth))
    for elasticity in (-0.3, -1.0, 0.0):
        table = today(tmp_path / "fit", price_elasticity=elasticity).tables["occupancy"]
        assert table["arrivals"].tolist() == approx(truth["arrivals"].tolist(), rel=1e-5)
        assert table["observed"].tolist() == approx(truth["occupancy"].tolist())


def test_one_zone_answers_its_fee_more_than_the_town_since_some_cars_move_next_door(fit, truth, tmp_path):
    fit(counted(truth))
    fee_table(A=2.0, B=2.02, C=2.0).to_csv(tmp_path / "fit/fees.csv", index=False)
    after = today(tmp_path / "fit").tables["occupancy"]
    changes = {zone: 100 * (zone_hours(after, zone) / zone_hours(truth, zone) - 1) for zone in "ABC"}
    assert -0.8 < changes["B"] < -0.3
    assert min(changes["A"], changes["C"]) > 0


def test_the_elasticity_is_recovered_from_a_change_of_fees(fit, truth, tmp_path):
    """The known town answers with -0.5. A season moves all zones at the same time as the fees."""
    true, new, after = -0.5, fee_table(A=2.0, B=3.0, C=2.0), truth
    fit(counted(after), fees=new, out="known")
    FEES.to_csv(tmp_path / "known/fees.csv", index=False)
    before = today(tmp_path / "known", price_elasticity=true).tables["occupancy"]
    counts = [
        counted(before.assign(occupied=0.9 * before["occupied"]), noise=0.005),
        counted(after, "2024-03-11", noise=0.005, seed=2),
    ]
    found = fit(pd.concat(counts), fees=pd.concat([FEES, new.iloc[[1]].assign(valid_from="2024-03-11")]))
    figures = found.figures
    assert figures["elasticity_estimate"] == approx(true, rel=0.1)
    assert figures["elasticity_low"] < true < figures["elasticity_high"] < figures["elasticity_low"] + 0.2
    assert (figures["first_day"], found.tables["fees"]["fee_per_h"].tolist()) == ("2024-03-11", [2, 3, 2])


def test_edits_change_the_forecast_and_not_the_fit(fit, truth, tmp_path):
    fit(counted(truth))
    lots = pd.read_csv(tmp_path / "fit/parking.csv")
    results = []
    for changed in (lots[lots["lot_id"] != "L02"], lots.assign(spaces=lots["spaces"].mask(lots["lot_id"] == "L02", 0))):
        changed.to_csv(tmp_path / "fit/parking.csv", index=False)
        results.append(today(tmp_path / "fit"))
    assert results[0].metrics == approx(results[1].metrics)
    displaced = truth["arrivals"][truth["lot_id"] == "L02"].sum()
    assert 0 < results[0].metrics["trips_lost"] < 0.15 * displaced
    pd.concat([lots, lots.iloc[[2]].assign(lot_id="new")]).to_csv(tmp_path / "fit/parking.csv", index=False)
    added = today(tmp_path / "fit")
    assert added.metrics["trips_lost"] < 0 and added.tables["parking"].set_index("lot_id")["borrowed"]["new"]


def test_full_uncounted_and_emptied_lots(fit, truth, tmp_path):
    counts = counted(truth)
    counts = counts[counts["lot_id"] != "L05"]
    counts.loc[counts["lot_id"] == "L00", "occupied"] = 14
    counts.loc[(counts["lot_id"] == "L01") & counts["time"].str.endswith("11:00"), "occupied"] = 0
    found = fit(counts)
    result = today(tmp_path / "fit")
    occupancy = result.tables["occupancy"].pivot(index="lot_id", columns="start", values="occupancy")
    assert occupancy.loc["L00"].tolist() == approx([1] * 6, abs=1e-6)
    assert occupancy["11:00"]["L01"] == approx(0, abs=1e-6)
    neighbours = occupancy.loc[["L04", "L15", "L14", "L03", "L13"]]
    assert ((neighbours.min() <= occupancy.loc["L05"]) & (occupancy.loc["L05"] <= neighbours.max())).all()
    assert result.tables["parking"].query("borrowed")["lot_id"].tolist() == ["L05"]
    assert any('"L05"' in note for note in found.notes)


def test_noise_is_shrunk_and_days_left_out_stay_out(fit, truth, tmp_path):
    counts = counted(truth, days=4, noise=0.25)
    figures = fit(counts).figures
    table = today(tmp_path / "fit").tables["occupancy"]
    assert (table["occupancy"] - truth["occupancy"]).abs().mean() < 0.9 * (
        table["observed"] - truth["occupancy"]
    ).abs().mean()
    share = (
        (counts["occupied"] / counts["lot_id"].map(LOTS.set_index("lot_id")["spaces"]))
        .clip(upper=1)
        .to_numpy()
        .reshape(4, -1)
    )
    assert figures["hourly_mean_error"] == approx(np.abs(share[:3].mean(axis=0) - share[3]).mean(), abs=1e-5)


def test_saturday_is_a_day_of_its_own(fit, truth, tmp_path):
    saturday = counted(truth, days=1).assign(
        occupied=lambda rows: rows["occupied"] / 2, time=lambda rows: rows["time"].str.replace("03-04", "03-09")
    )
    fit(pd.concat([counted(truth), saturday]), day="saturday")
    assert today(tmp_path / "fit").metrics["trips"] == approx(truth["arrivals"].sum() / 2)
    with pytest.raises(InputError, match="no usable count is of a Weekday; try --day saturday"):
        fit(saturday)


def test_classes_get_their_shares_and_residents_pay_nothing(fit, truth, tmp_path):
    (tmp_path / "kinds.csv").write_text(
        "class_id,mean_stay_min,permit,share,arrives\nvisitors,90,no,3,\nresidents,300,yes,1,08:00-09:00\n"
    )
    fit(counted(truth), lots=LOTS.assign(max_stay_h=[1, None] * 6), classes=tmp_path / "kinds.csv")
    result = today(tmp_path / "fit")
    table, classes = result.tables["occupancy"], result.tables["classes"].set_index("class_id")
    assert table["occupied"].tolist() == approx(truth["occupied"].tolist(), rel=1e-5)
    assert classes["trips"]["residents"] == approx(table["arrivals"][table["start"] == "08:00"].sum() / 4, rel=1e-3)
    assert classes["fee_per_trip"]["residents"] == 0


def test_a_row_of_totals_is_no_class(fit, truth, tmp_path):
    (tmp_path / "kinds.csv").write_text("class_id,mean_stay_min,share\nTotal,390,4\nvisitors,90,3\nstaff,300,1\n")
    with pytest.raises(parkopt.InputError, match='"Total" looks like a row of totals'):
        fit(counted(truth), classes=tmp_path / "kinds.csv")


def test_lots_as_geojson_are_the_same_lots(fit, truth, tmp_path):
    lots = LOTS.assign(lon=8 + LOTS["x"] / 75_000, lat=47 + LOTS["y"] / 111_000).drop(columns=["x", "y"])
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "LineString", "coordinates": [[lot.lon - 1e-4, lot.lat], [lot.lon + 1e-4, lot.lat]]},
            "properties": {"lot_id": lot.lot_id, "spaces": lot.spaces, "zone": lot.zone},
        }
        for lot in lots.itertuples()
    ]
    (tmp_path / "lots.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    one, other = fit(counted(truth), lots=lots), fit(counted(truth), lots=tmp_path / "lots.geojson", out="other")
    assert other.settings["crs"] == "EPSG:4326"
    assert other.tables["fit_periods"]["appeal"].tolist() == approx(one.tables["fit_periods"]["appeal"].tolist())
    features[2]["properties"]["spaces"] = "many"
    (tmp_path / "lots.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    with pytest.raises(InputError, match=r'lots.geojson, feature 3, spaces: "many"'):
        fit(counted(truth), lots=tmp_path / "lots.geojson")


def test_lots_from_a_network_case_keep_their_streets(fit, tmp_path):
    counts = pd.DataFrame({"time": "2024-03-04 09:00", "lot_id": ["curb", "garage"], "free": [10, 400]})
    found = fit(counts, lots=write_files(tmp_path / "streets", TWO_LOTS), fees=None)
    assert found.tables["parking"][["x", "fee_per_h"]].to_numpy().tolist() == [[250, 1], [500, 4]]
    assert len(found.tables["links"]) == 2
    assert today(tmp_path / "fit").tables["occupancy"]["occupied"].tolist() == approx([30, 100])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lots": LOTS.drop(columns="x")}, "lots.csv, row 2, x and y: the lot has no place"),
        ({"lots": LOTS.assign(lot_id="L00", x=0, y=0)}, "lots.csv, row 3, lot_id: .* already stands in row 2"),
        ({"fees": fee_table(a=1.0)}, r'fees.csv, zone: no lot is in "a" \(nearest: "A"\)'),
        ({"fees": FEES.assign(valid_from="soon")}, 'fees.csv, row 2, valid_from: "soon" is not a date'),
        ({"parameters": {"walk_min": 3}}, "walk_min: unknown parameter"),
    ],
)
def test_bad_lists_are_named(fit, truth, change, message):
    with pytest.raises(InputError, match=message):
        fit(counted(truth), **change)


def test_the_command_writes_a_case_and_its_report(truth, tmp_path, cli):
    for name, table in {
        "counts": counted(truth).rename(columns={"occupied": "Wagen"}),
        "lots": LOTS,
        "fees": FEES,
    }.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    files = [tmp_path / "counts.csv", "--lots", tmp_path / "lots.csv", "--fees", tmp_path / "fees.csv"]
    done = cli("calibrate", *files, "--column", "occupied=Wagen", "--out", tmp_path / "fit")
    assert done.exit_code == 0 and "0.0 points" in done.output
    case = parkopt.load_case(tmp_path / "fit")
    assert (list(case.scenarios), case.warnings) == (["today", "review", "tariff", "rule"], [])
    assert "Counts cannot tell how long cars stay" in (tmp_path / "fit/report.html").read_text()
    assert "it needs --lots" in cli("calibrate", files[0], *files[3:]).output


@needs_shared
def test_seattles_spring_is_fitted_and_its_autumn_forecast(tmp_path):
    data, errors = SHARED / "data/seattle", shared_tool("score_day").errors
    spring, autumn = (data / f"counts_2016_{season}.csv" for season in ("spring", "autumn"))
    found = calibrate_city(spring, data / "lots.csv", data / "fees.csv")
    last = pd.read_csv(data / "fees.csv").drop_duplicates(["zone", "start"], keep="last").iloc[:, :4]
    write_case(tmp_path / "case", found.settings, found.tables | {"fees": last})
    today(tmp_path / "case").tables["occupancy"].to_csv(tmp_path / "occupancy.csv")
    forecast, unchanged = (errors(data / "lots.csv", autumn, each) for each in (tmp_path, spring))
    assert found.figures["fit_error"] < 0.03
    assert forecast[0] < unchanged[0] and forecast[1] < unchanged[1]
