"""Lists of lots and tables of counts as cities publish them."""

import codecs
import json
import shlex
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from parkopt import InputError, load_case
from parkopt.calibration.city.fit import calibrate_city
from parkopt.importers.city_tables import import_counts, import_lots
from tests.samples import SHARED

CITIES = SHARED / "data" / "cities"
COUNTS = "time,key,occupied\n" + "".join(
    f"2025-03-{day:02} {hour}:00,{lot},{cars + hour % 3}\n"
    for day in (3, 4)
    for hour in (10, 11, 12)
    for lot, cars in (("A7", 4), ("B9", 12))
)


@pytest.fixture
def lots(tmp_path):
    """Import a list of lots, and return the plain table and the notes."""

    def imported(text, name="in.csv", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        notes = import_lots(tmp_path / name, tmp_path / "lots.csv", **options)
        return pd.read_csv(tmp_path / "lots.csv", index_col="lot_id"), "\n".join(notes)

    return imported


@pytest.fixture
def fitted(tmp_path):
    def fit(lots, counts=COUNTS, **options):
        (tmp_path / "lots.csv").write_text(lots, encoding="utf-8")
        (tmp_path / "counts.csv").write_text(counts)
        return calibrate_city(tmp_path / "counts.csv", tmp_path / "lots.csv", **options)

    return fit


def features(*shapes, crs=None, **properties):
    listed = [
        {"type": "Feature", "geometry": shape, "properties": {"id": f"L{number}", "spaces": 20, **properties}}
        for number, shape in enumerate(shapes)
    ]
    named = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    return json.dumps({"type": "FeatureCollection", "features": listed, **named})


def point(x, y):
    return {"type": "Point", "coordinates": [x, y]}


def test_meters_are_summed_by_block_and_lie_in_their_middle(lots):
    table, notes = lots("pole,block,lon,lat\n1,A,9.1,48.1\n2,A,9.102,48.1\n3,B,9.2,48.2\n4,A,9.104,48.1")
    assert table["spaces"].to_dict() == {"A": 3, "B": 1}
    assert table.loc["A", "lon"] == approx(9.102)
    assert "4 rows have the ids of 2 lots" in notes


def test_geojson_is_taken_from_the_system_that_it_names(lots):
    """UTM zone 32 has its false easting of 500 km on the meridian 9 E."""
    table, _ = lots(features(point(500_000, 5_400_000), crs="urn:ogc:def:crs:EPSG::25832"), "in.geojson")
    assert tuple(table.loc["L0", ["lon", "lat"]]) == approx((9.0, 48.753), abs=1e-3)


def test_a_column_that_does_not_fit_its_heading_is_ignored_and_a_lot_without_a_place_is_counted(lots):
    empty = {"type": "Polygon", "coordinates": []}
    table, notes = lots(features(point(9.1, 48.1), point(9.2, 48.1), empty, type="CWT"), "in.geojson")
    assert table["kind"].to_dict() == {"L0": "curb", "L1": "curb"}
    assert '"type" was ignored' in notes
    assert "1 of 3 lots have no place" in notes


def test_the_id_is_the_column_that_matches_the_counts_and_a_place_is_what_parses_as_one(fitted):
    fit = fitted("OBJECTID,ref,Kapazität,shape\n1,B9,30,POINT (9.203 48.5)\n2,A7,10,POINT (9.201 48.5)")
    parking = fit.tables["parking"].set_index("lot_id")
    assert parking[["spaces", "x"]].to_dict("index") == {
        "B9": {"spaces": 30, "x": 9.203},
        "A7": {"spaces": 10, "x": 9.201},
    }


def test_spaces_are_completed_from_the_counts(fitted):
    counts = "\n".join(
        f"{line},{'capacity' if 'time' in line else 20 + 5 * ('B9' in line)}" for line in COUNTS.splitlines()
    )
    fit = fitted("key,lon,lat\nA7,9.2,48.5\nB9,9.201,48.5", counts)
    assert list(fit.tables["parking"]["spaces"]) == [20, 25]


def test_a_town_without_places_is_fitted_zone_by_zone(fitted):
    fit = fitted("lot_id,spaces,zone\nA7,10,North\nB9,30,South")
    assert any("fitted zone by zone" in note for note in fit.notes)
    at_noon = fit.tables["fit_periods"].query("start == '12:00'")
    assert list(at_noon["fitted"]) == approx([0.4, 0.4], abs=1e-6)


def test_when_it_cannot_decide_it_prints_a_command_that_works(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in.csv").write_text("KEY,TOTAL_SPACES,PARKING_SPACES,lon,lat\n1,41,26,9.1,48.1\n2,9,7,9.1,48.2")
    monkeypatch.setattr("sys.argv", ["parkopt", "import", "lots", "in.csv", "--out", "lots.csv"])
    refused = cli("import", "lots", "in.csv", "--out", "lots.csv")
    assert refused.exit_code == 2
    assert '"TOTAL_SPACES" (41)' in refused.output
    command = shlex.split(refused.output.partition("Try: ")[2])
    assert cli(*command[1:]).exit_code == 0
    assert list(pd.read_csv("lots.csv")["spaces"]) == [26, 7]


def test_column_and_where_reach_the_lots_and_the_fees(tmp_path, fitted):
    (tmp_path / "fees.csv").write_text("Gebiet,start,end,Preis,year\nN,10:00,13:00,1.5,2024\nN,10:00,13:00,2,2025")
    fit = fitted(
        "lot_id,n,zone,x,y,town\nA7,10,N,0,0,ours\nB9,30,N,90,0,ours\nC1,30,N,90,9,theirs",
        fees=tmp_path / "fees.csv",
        columns={"lots.spaces": "n", "fees.zone": "Gebiet", "fees.fee_per_h": "Preis"},
        where={"lots.town": "ours", "fees.year": "2025"},
    )
    assert list(fit.tables["parking"]["spaces"]) == [10, 30]
    assert list(fit.tables["fees"]["fee_per_h"]) == [2]


def test_an_imported_table_is_never_replaced_unasked(tmp_path):
    (tmp_path / "in.csv").write_text("time,lot_id,free,total\n2025-03-03 10:00,A,4,10")
    import_counts(tmp_path / "in.csv", tmp_path / "counts.csv")
    assert (tmp_path / "counts.csv").read_text() == "time,lot_id,occupied,capacity\n2025-03-03 10:00:00,A,6.0,10.0\n"
    with pytest.raises(InputError, match="exists already"):
        import_counts(tmp_path / "in.csv", tmp_path / "counts.csv")


def test_tables_with_accents_tell_excel_that_they_are_unicode(tmp_path, fitted):
    fitted("lot_id,name,spaces,x,y\nA7,Mühlegasse,10,0,0\nB9,Ring,30,90,0", out=tmp_path / "city")
    assert (tmp_path / "city" / "parking.csv").read_bytes().startswith(codecs.BOM_UTF8)
    assert load_case(tmp_path / "city").tables["parking"]["name"].iloc[0] == "Mühlegasse"


@pytest.mark.skipif(not CITIES.is_dir(), reason="the cities' files are not at hand")
@pytest.mark.parametrize(
    ("name", "count", "spaces"),
    [("chicago_meters.geojson", 4653, 36_706), ("reutlingen.csv", 12, 1666), ("winooski.shp", 618, 3528)],
)
def test_published_lists_give_their_published_totals(tmp_path, name, count, spaces):
    import_lots(CITIES / "lots" / name, tmp_path / "lots.csv")
    table = pd.read_csv(tmp_path / "lots.csv")
    assert (len(table), table["spaces"].sum()) == (count, spaces)
