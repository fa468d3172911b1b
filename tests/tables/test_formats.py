"""Every format gives the cells that were written into it, read whole or streamed."""

import gzip
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from parkopt import InputError
from parkopt.tables import size_limits
from parkopt.tables.places import place_in
from parkopt.tables.table_file import TableFile
from parkopt.tables.whole import read_whole

TABLE = pd.DataFrame({"lot": ["Zürich", "B", "C", "D"], "town": ["x", "x", "y", "x"], "cars": [1.0, 2.5, 3.0, 1.125]})
CARS = [1, 2.5, 3, 1.125]


def is_header(row):
    return float("lot" in row)


def as_text(path):
    TABLE.to_csv(path := path / "in.csv", index=False)
    return path


def as_gzip(path):
    (path := path / "in.csv.gz").write_bytes(gzip.compress(TABLE.to_csv(index=False).encode()))
    return path


def as_workbook(path):
    TABLE.to_excel(path := path / "in.xlsx", index=False)
    return path


def as_wrapped_json(path):
    (path := path / "download").write_text(json.dumps({"result": {"records": TABLE.to_dict("records")}}))
    return path


def as_json_lines(path):
    TABLE.to_json(path := path / "in.jsonl", orient="records", lines=True)
    return path


def as_parquet(path):
    TABLE.to_parquet(path := path / "in.parquet")
    return path


def as_daily_files(path):
    """The second day has its columns in another order."""
    (path := path / "days").mkdir()
    TABLE[:2].to_csv(path / "1.csv", index=False)
    TABLE[2:][["cars", "lot", "town"]].to_csv(path / "2.csv", index=False, sep=";")
    (path / "README.txt").write_text("Counts of parked cars")
    return path


def as_zip(path):
    with zipfile.ZipFile(packed := path / "in.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for file in as_daily_files(path).iterdir():
            archive.write(file, f"counts/{file.name}")
    return packed


FORMATS = [as_text, as_gzip, as_workbook, as_wrapped_json, as_json_lines, as_parquet, as_daily_files, as_zip]


def streamed(path, **options):
    table = TableFile(path, is_header, [], **options)
    return pd.concat(block for _, block in table.blocks([0, 2]))


@pytest.mark.parametrize("written", FORMATS)
def test_whole_and_streamed_reading_give_the_cells(tmp_path, written):
    path = written(tmp_path)
    rows = [row for _, row in read_whole(path, is_header, []).rows]
    assert rows[0] == list(TABLE)
    assert [(row[0], float(row[2])) for row in rows[1:]] == list(zip(TABLE["lot"], CARS, strict=True))
    blocks = streamed(path)
    assert list(blocks[0]) == list(TABLE["lot"])
    assert list(blocks[2].map(float)) == CARS


@pytest.mark.parametrize("written", FORMATS)
def test_where_keeps_the_rows_with_a_value(tmp_path, written):
    path = written(tmp_path)
    assert list(streamed(path, where={"Town": "Y"})[0]) == ["C"]
    assert [row[0] for _, row in read_whole(path, is_header, []).kept({"town": "y"}, []).rows] == ["lot", "C"]
    with pytest.raises(InputError, match=r'--where town=z: no row .* it has "x", "y"'):
        streamed(path, where={"town": "z"})


@pytest.mark.parametrize(
    ("written", "limit"),
    [
        (as_gzip, "TEXT_BYTES"),
        (as_wrapped_json, "TEXT_BYTES"),
        (as_parquet, "OBSERVATION_ROWS"),
        (as_zip, "OBSERVATION_BYTES"),
        (as_daily_files, "FILES"),
    ],
)
def test_each_format_has_a_limit(tmp_path, monkeypatch, written, limit):
    monkeypatch.setattr(size_limits, limit, 1)
    with pytest.raises(InputError, match="above the limit of 1;"):
        read_whole(written(tmp_path), is_header, [])


@pytest.mark.parametrize("written", [as_gzip, as_wrapped_json, as_parquet, as_zip, as_workbook])
def test_a_download_that_broke_off_is_refused_by_name(tmp_path, written):
    path = written(tmp_path)
    path.write_bytes(path.read_bytes()[:-25])
    with pytest.raises(InputError, match=path.name):
        streamed(path)


def test_another_table_in_the_folder_is_left_out_with_a_note(tmp_path):
    folder = as_daily_files(tmp_path)
    (folder / "meta.csv").write_text("lot,spaces,address,phone\nB,10,High Street,1\n")
    notes = []
    assert len(read_whole(folder, is_header, notes).rows) == 5
    assert "headings differ: meta.csv" in notes[0]


@pytest.mark.parametrize(("name", "driver"), [("lots.shp", "ESRI Shapefile"), ("lots.gpkg", "GPKG")])
def test_a_gis_file_gives_its_fields_shapes_and_system(tmp_path, monkeypatch, name, driver):
    import pyogrio.raw
    import shapely

    shapes = shapely.to_wkb([shapely.box(500_000, 5_400_000, 500_020, 5_400_010)])
    fields = [np.array(["Zürich"], dtype=object)]
    options = {"driver": driver, "geometry_type": "Polygon", "crs": "EPSG:25832", "encoding": "UTF-8"}
    pyogrio.raw.write(str(tmp_path / name), shapes, fields, ["lot"], **options)
    table = read_whole(tmp_path / name, is_header, [])
    lot, shape = table.rows[1][1]
    assert (lot, place_in(shape), table.crs) == ("Zürich", (500_010, 5_400_005), "EPSG:25832")
    monkeypatch.setattr(size_limits, "TEXT_BYTES", 1)
    with pytest.raises(InputError, match="above the limit"):
        read_whole(tmp_path / name, is_header, [])


@given(st.floats(-179, 179), st.floats(-85, 85))
def test_a_place_is_read_however_it_is_written(lon, lat):
    import shapely

    point = shapely.Point(lon, lat)
    forms = [point.wkt, point.wkb_hex, shapely.to_geojson(point), f"({lat:.9f}, {lon:.9f})"]
    assert [place_in(text) for text in forms] == [approx((lon, lat), abs=1e-8)] * 4


@pytest.mark.parametrize("text", ["", "12", "12, 14", "POINT EMPTY", "{}", '{"coordinates": []}', "High Street"])
def test_other_text_is_no_place(text):
    assert place_in(text) is None
