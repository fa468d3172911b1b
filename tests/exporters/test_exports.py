"""GeoJSON and workbooks."""

import json

import openpyxl
import pandas as pd
from pytest import approx

import parkopt
from tests.samples import TWO_LOTS


def test_geojson_is_in_longitude_and_latitude(two_lots, tmp_path, cli):
    # UTM zone 32 has its central meridian, 9 degrees east, at 500 km.
    case = two_lots(toml='crs = "EPSG:32632"\n' + TWO_LOTS["case.toml"], nodes="node_id,x,y\nA,500000,0\nB,500500,0")
    assert cli("export", case, "--out", tmp_path / "map.geojson").exit_code == 0
    features = json.loads((tmp_path / "map.geojson").read_text())["features"]
    first = features[0]
    assert (first["properties"]["link_id"], first["geometry"]["type"]) == ("AB", "LineString")
    assert first["geometry"]["coordinates"] == [approx([9, 0]), approx([9.0045, 0], abs=1e-5)]
    assert {each["properties"].get("lot_id") for each in features} == {None, "curb", "garage"}


def test_geojson_needs_a_coordinate_system(two_lots, tmp_path, cli):
    done = cli("export", two_lots(), "--out", tmp_path / "map.geojson")
    assert (done.exit_code, "crs" in done.output, (tmp_path / "map.geojson").exists()) == (2, True, False)


def test_a_workbook_keeps_text_as_text(two_lots, tmp_path, cli):
    renamed = {
        name: TWO_LOTS[f"{name}.csv"].replace("  curb,", "  =1+1,").replace("  garage,", "  <b>,")
        for name in ("parking", "walk")
    }
    case = two_lots(**renamed)
    assert cli("run", case, "--out", tmp_path / "out").exit_code == 0
    done = cli("export", case, "--results", tmp_path / "out", "--out", tmp_path / "all.xlsx")
    assert (done.exit_code, "solved from other" in done.output) == (0, False)
    book = openpyxl.load_workbook(tmp_path / "all.xlsx")
    assert {cell.data_type for sheet in book for row in sheet for cell in row if cell.value in ("=1+1", "<b>")} == {"s"}
    lots = pd.read_excel(tmp_path / "all.xlsx", "parking", engine="openpyxl")
    assert list(lots.groupby("scenario")["parked"].sum()) == approx([100, 100])


def test_every_table_reads_the_same_from_a_workbook(two_lots):
    folder = two_lots()
    before = parkopt.load_case(folder).tables
    for file in list(folder.glob("*.csv")):
        book = openpyxl.Workbook()
        book.active.append(["Our town"])
        table = pd.read_csv(file)
        for row in [
            [],
            [name.upper() for name in table],
            *table.astype(object).where(table.notna(), None).to_numpy().tolist(),
        ]:
            book.active.append(row)
        book.save(file.with_suffix(".xlsx"))
        file.unlink()
    for name, table in parkopt.load_case(folder).tables.items():
        pd.testing.assert_frame_equal(table.reset_index(drop=True), before[name].reset_index(drop=True))


def test_a_simulated_scenario_has_no_nl_file(cli, tmp_path):
    outcome = cli("export", "detroit-curb", "--scenario", "fixed", "--out", tmp_path / "model.nl")
    assert (outcome.exit_code, "only simulated" in outcome.stderr, list(tmp_path.iterdir())) == (2, True, [])
