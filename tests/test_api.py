"""Whatever a command does, one call on `parkopt` does; and cases and results show themselves."""

import pickle
from dataclasses import asdict
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import parkopt
from tests.importers.test_tntp import NET, TRIPS
from tests.samples import TWO_BLOCKS, write_case

NASTY = "<img src=x onerror=window.hacked=1>"


@pytest.fixture(scope="module")
def fitted():
    times = pd.date_range("2025-03-04 10:00", periods=3, freq="h")
    counts = pd.DataFrame({"A": [5, 10, 19], NASTY: [2, 4, 6]}, times)
    lots = pd.DataFrame(
        {"lot_id": ["A", NASTY], "spaces": [20, 10], "lon": [9.2, 9.201], "lat": 48.5, "zone": ["Core", None]}
    )
    fees = pd.DataFrame({"zone": ["Core"], "start": "10:00", "end": "13:00", "fee_per_h": 1.125})
    return parkopt.calibrate(counts, lots=lots.set_index("lot_id"), fees=fees, parameters={"ranges": False})


@pytest.fixture(scope="module")
def results(fitted):
    return parkopt.run(fitted, scenarios=["review", "today"])


def test_dataframes_are_fitted_without_a_folder(fitted, results):
    assert list(fitted.tables["fees"]["fee_per_h"]) == [1.125]
    assert list(results["today"].tables["occupancy"].query("lot_id == 'A'")["occupied"]) == approx(
        [5, 10, 19], abs=1e-6
    )
    assert (fitted.folder, parkopt.check(fitted)) == (None, [])
    assert any("follows the counts" in note for note in fitted.notes)


def test_reports_and_exports_take_results_in_any_form(fitted, results, tmp_path):
    parkopt.save_results(fitted, list(results.values()), tmp_path / "out")
    for number, given in enumerate((results, list(results.values()), tmp_path / "out", None)):
        assert parkopt.export(fitted, given, tmp_path / f"{number}.xlsx") == []
        sheet = pd.read_excel(tmp_path / f"{number}.xlsx", "rate_sheet", engine="openpyxl").query(
            "scenario == 'review' and lot_id == 'A'"
        )
        assert list(sheet["fee_today_per_h"]) == [1.125]
    parkopt.write_report(fitted, results, tmp_path / "report.html")
    assert "<h2>Rate review" in (tmp_path / "report.html").read_text(encoding="utf-8")
    (tmp_path / "mine.html").write_text("mine")
    with pytest.raises(parkopt.InputError, match=r"mine\.html"):
        parkopt.write_report(fitted, results["today"], tmp_path / "mine.html")


def test_a_case_is_imported_or_copied_in_one_call(tmp_path):
    (tmp_path / "b_net.tntp").write_text(NET)
    (tmp_path / "b_trips.tntp").write_text(TRIPS)
    case = parkopt.import_case("tntp", tmp_path, out=tmp_path / "case", length_unit="km")
    assert (case.formulation.name, case.folder) == ("parking_equilibrium", tmp_path / "case")
    with pytest.raises(parkopt.InputError, match='nearest: "osm"'):
        parkopt.import_case("osn", tmp_path, out=tmp_path / "other")
    assert (
        parkopt.load_case(parkopt.new_case("three-lots", tmp_path / "copy")).name
        == parkopt.examples()["three-lots"]["title"]
    )


def test_cases_and_results_are_short_in_print_and_text_in_a_notebook(fitted, results):
    assert len(repr(parkopt.load_case("downtown"))) < 300
    assert len(repr(results["today"])) < 300
    assert "Search traffic" in results._repr_html_()
    pages = [each._repr_html_() for each in (fitted, results, results["today"], fitted.map())]
    assert "<img" not in "".join(pages)


def test_a_plot_has_the_figures_of_the_tables(fitted, results, tmp_path):
    zones = results["today"].tables["zones"].query("zone == 'Core'")
    assert list(results.plot().data[0].y) == approx(list(zones["occupancy"]))
    parkopt.save_results(fitted, [results["today"]], tmp_path)
    assert list(parkopt.load_result(tmp_path / "today").plot("Occupancy of the largest lots").data[0].y) == approx(
        [34 / 60, 0.4]
    )
    assert sum(fitted.plot().data[0].y) == approx(fitted.tables["demand"]["trips"].sum())
    with pytest.raises(parkopt.InputError, match="there are: Occupancy by zone"):
        results.plot("Fees")


@pytest.mark.parametrize("example", parkopt.examples())
def test_every_example_shows_itself_or_says_why_not(example):
    case = parkopt.load_case(example)
    for show in (case.plot, case.map):
        try:
            assert show() is not None
        except parkopt.InputError as error:
            assert "parking" not in case.tables, error


def test_a_map_shows_in_a_notebook(fitted, results, tmp_path, open_report):
    for shown, words in ((results, "Occupancy: 95%"), (fitted, "Spaces: 20")):
        (tmp_path / "cell.html").write_text(shown.map()._repr_html_(), encoding="utf-8")
        frame = open_report(tmp_path / "cell.html").frame_locator("iframe")
        if shown is results:
            frame.locator("#map-scenario").select_option("Today")
        frame.locator("#map-find").fill("A")
        frame.locator("#map-find").press("Enter")
        assert words in frame.locator("#map-tip").inner_text()


def test_a_result_travels_without_its_case(tmp_path):
    result = parkopt.solve(parkopt.build(parkopt.load_case(write_case(tmp_path, TWO_BLOCKS))))
    assert "inputs" not in asdict(result)
    with pytest.raises(parkopt.InputError, match="does not know its case"):
        pickle.loads(pickle.dumps(result)).map()


def test_the_package_says_that_it_is_typed():
    assert Path(parkopt.__file__).with_name("py.typed").is_file()
