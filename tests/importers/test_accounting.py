"""What every importer does: it accounts for its input, tests it for sense, and names the option that mends it."""

import bz2
import gzip

import pytest
from pytest import approx

import parkopt
from parkopt import InputError
from parkopt.importers.gmns import import_gmns
from parkopt.importers.matsim import import_matsim
from parkopt.importers.osm import import_osm
from parkopt.importers.tntp import import_tntp
from parkopt.results.snapshot import read_snapshot
from tests.importers import towns

# On the equator, 1 km apart.
NODES = "node_id,zone_id,x_coord,y_coord\n1,1,30,0\n2,,30.0089932,0\n3,3,30.0179864,0\n"
BOTH_WAYS = [(1, 2), (2, 1), (2, 3), (3, 2)]


def links(headings="length", cells="1", ends=BOTH_WAYS):
    rows = "".join(f"{number},{a},{b},{cells}\n" for number, (a, b) in enumerate(ends, 1))
    return f"link_id,from_node_id,to_node_id,{headings}\n{rows}"


@pytest.fixture
def gmns(tmp_path):
    def imported(files, **options):
        for name, text in ({"node": NODES, "link": links()} | files).items():
            (tmp_path / f"{name}.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        options |= {"parking": tmp_path / "parks.csv"} if "parks" in files else {}
        return "\n".join(import_gmns(tmp_path, tmp_path / "case", **options)), parkopt.load_case(tmp_path / "case")

    return imported


def counts(case):
    return {what: count for what, _, count in case.ignored}


def test_the_ledger_reaches_the_report_and_stays_text(gmns, cli, tmp_path):
    text = links("length,<b>,lane,parking,allowed_uses", "1,x,2,Other,auto") + "9,1,3,2,,,,walk\n"
    notes, case = gmns({"link": text, "movement": "mvmt_id\n1\n2\n", "config": "speed\nmph\nkph"})
    assert counts(case) == {
        "config.csv, rows": 1,
        'link.csv, column "<b>"': 4,
        'link.csv, column "lane"': 4,
        'link.csv, parking "other"': 4,
        'link.csv, links with allowed_uses "walk"': 1,
        "movement.csv, rows": 2,
    }
    assert '(nearest: "lanes"); --column "lanes=lane"' in notes
    cli("run", tmp_path / "case", "--out", tmp_path / "out", "--workers", "1")
    assert "link.csv, column &#34;&lt;b&gt;&#34;" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert read_snapshot(tmp_path / "out/base", parkopt.load_result(tmp_path / "out/base")).ignored == case.ignored


def test_the_options_for_tables(tmp_path, cli):
    folder = towns.write_gmns(tmp_path / "net")
    (tmp_path / "p.csv").write_bytes("Název;Míst;fee;node_id\nNáměstí;90;1.200 Kč/h;1\n".encode("cp1250"))
    command = ["import", "gmns", folder, "--out", tmp_path / "case", "--parking", tmp_path / "p.csv"]
    for option, value in (("--encoding", "cp1250"), ("--decimal", ","), ("--column", "name=Název")):
        assert option in (refusal := cli(*command).stderr) and "case.toml" not in refusal
        command += [option, value]
    assert 'heading "Mist" (nearest: "Míst")' in cli(*command, "--column", "spaces=Míst", "--column", "x=Mist").stderr
    assert cli(*command, "--column", "spaces=Míst").exit_code == 0
    case = parkopt.load_case(tmp_path / "case")
    assert case.tables["parking"][["name", "spaces", "fee_per_h"]].to_numpy().tolist() == [["Náměstí", 90, 1200]]
    assert (case.currency, case.labels) == ("KČ", {"reference": "Today", "pricing": "Fees by demand"})


@pytest.mark.parametrize(
    ("headings", "cells", "options", "expected", "said"),
    [
        ("length,free_speed", "0.6214,30", {}, [1, 1.243, 800], "Read in mi"),
        ("length,free_speed", "0.6214,30", {"length_unit": "km"}, [0.6214, 1.243, 800], "--length-unit mi fits"),
        ("length,free_speed", "1,0.5", {}, [1, 120, 800], "--speed-unit"),
        ("lanes,capacity", "4,6400", {}, [1, 1.5, 6400], "--capacity-per lane"),
        ("lanes,capacity", "4,6400", {"capacity_per": "lane"}, [1, 1.5, 25600], "--capacity-per link"),
        ("lanes,capacity", "4,2000", {}, [1, 1.5, 8000], "Assumed 40 km/h"),
        ("lanes,capacity,VDF_cap1,osm_way_id,from_biway", "2,1600,1600,7,1", {}, [1, 1.5, 3200], "osm_way_id"),
        ("length,vdf_length_mi,vdf_free_speed_mph", "1609,1,30", {}, [1.609, 2, 800], "4 links"),
        ("allowed_uses", "Pkw", {"car_uses": ["pkw"]}, [1, 1.5, 800], "4 links"),
    ],
)
def test_gmns_is_tested_for_sense(gmns, headings, cells, options, expected, said):
    notes, case = gmns({"link": links(headings, cells)}, **options)
    assert case.tables["links"][["length_km", "free_flow_min", "capacity_vph"]].iloc[0].tolist() == approx(
        expected, 1e-3
    )
    assert said in notes


def test_gmns_delay_functions_shapes_and_closed_lanes(gmns):
    shape = '"LINESTRING (30.0089932 0, 30.0089932 0.0089932, 30 0.0089932, 30 0)"'  # round a square, backwards
    rows = f"1,1,2,false,1,0.5,2,{shape}\n2,1,2,true,0,,,\n"
    table = gmns({"link": links("directed,lanes,VDF_alpha1,VDF_beta1,geometry", ends=[]) + rows})[1].tables["links"]
    assert table[["length_km", "bpr_b", "bpr_power"]].to_numpy().tolist() == [approx([3, 0.5, 2], 1e-3)] * 2
    assert [text[:19] for text in table["geometry"]] == ["LINESTRING (30 0, 3", "LINESTRING (30.0089"]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"link": links("allowed_uses", "Pkw")}, 'all 4 links are closed to cars, with "Pkw".*--car-use'),
        ({"link": links().replace("to_node_id", "Ziel")}, "--column to_node_id=HEADING"),
        ({"link": links("length", "2 tons")}, 'row 2, length: "2 tons" is not a number in km'),
        ({"link": links() + "1,1,3,2\n"}, 'row 6, link_id: "1" stands twice'),
        ({"demand": "o_zone_id,d_zone_id,volume\n1,3,5\n1,2,7\n"}, 'row 3, destination: zone "2"'),
        ({"demand": "1,3,\n3,1,7\n1,1,2\n"}, "row 1, trips: the cell is blank"),
        ({"parks": "name,spaces,node_id\nA,1.25,1\n"}, "1.25 is no number of spaces; if it means 1250"),
        ({"parks": "name,spaces,node_id\nA,1.000,1\n"}, "could be 1 or 1000.*--decimal"),
        ({"parks": "name,spaces,lon,lat\nA,9,0,30\n"}, "x and y look swapped"),
        ({"parks": "name,spaces,node_id\nA,9,8\n"}, 'needs a node_id on the connected streets, which "8"'),
    ],
)
def test_refusals_name_the_way_out(gmns, files, message):
    with pytest.raises(InputError, match=message):
        gmns(files)


@pytest.mark.parametrize("demand", [{}, {"demand": "o_node_id,d_node_id,volume\n1,3,30\n3,2,4\n"}])
def test_a_one_way_corridor_carries_the_trips_that_have_a_way(gmns, demand):
    notes, case = gmns({"link": links(ends=[(1, 2), (2, 3)])} | demand)
    assert parkopt.solve(parkopt.build(case)).tables["links"]["flow"].tolist() == approx([30, 30])
    assert ("4 of 34 trips have no way by car" if demand else "every street is one-way") in notes


@pytest.mark.parametrize(("streets", "flow"), [(BOTH_WAYS, 0), (BOTH_WAYS[:2], 50)])
def test_a_centroid_is_a_short_cut_only_if_there_is_no_other_way(gmns, streets, flow):
    connectors = "".join(f"c{a}{b},{a},{b},200,Connector\n" for a, b in [(1, 9), (9, 1), (3, 9), (9, 3)])
    files = {"node": NODES + "9,9,30.009,0\n", "link": links("free_speed,facility_type", "30,", streets) + connectors}
    notes, case = gmns(files | {"demand": "from,to,trips\n1,3,50\n"})
    flows = parkopt.solve(parkopt.build(case)).tables["links"].set_index("link_id")["flow"]
    assert flows["c93"] == approx(flow, abs=1e-6)
    assert ("Warning: cars may drive through the centroids" in notes) == bool(flow)


def test_little_left_is_a_warning(gmns):
    nodes = NODES + "".join(f"{node},,30.1,0\n" for node in range(4, 45))
    notes, case = gmns(
        {"node": nodes, "link": links("lanes", "1", [(1, 2), (2, 1), *((n, n + 1) for n in range(2, 42))])}
    )
    assert "Warning: almost nothing of the network is left: only 2 of 42" in notes
    assert counts(case)["Pieces of street"] == 40


@pytest.mark.parametrize(
    ("text", "total", "said"),
    [
        ("from,to,period,mode,trips\n1,3,AM,car,10\n1,3,PM,car,8\n1,3,AM,Bus,30\n", 18, "columns period, mode"),
        ("zone,1,3,Total\n1,,5,5\n3,7,-,7\nTotal,7,5,12\n", 12, "cells of totals (5)"),
        ("1,3,5\n3,1,7\n", 12, "no header row"),
        ("zone,1,3\n1,0,1.500\n3,70,0\n", 71.5, '"1.500" was read as 1.5, not 1500'),
        ("1,3,5\n3,1,7\nTotal,,12\n", 12, "row of totals (1)"),
        ("from,to,trips\n1,3,5\n3,1,7\nTotal,,12\n", 12, "row 4: a row of totals"),
    ],
)
def test_tables_of_trips(gmns, text, total, said):
    notes, case = gmns({"demand": text})
    assert (case.tables["demand"]["trips"].sum(), said in notes) == (total, True)


def test_a_list_of_car_parks(gmns):
    rows = "7,Market,1.250,£1.50,2 hours,0,30\n8,Park,40.000,Free,,0,30.009\n9,Airport,900,50p,,0.1,30\n"
    notes, case = gmns({"parks": f"id,name,capacity,fee,max stay,lat,lon\n{rows}"})
    lots = case.tables["parking"][["name", "node_id", "spaces", "fee_per_h", "max_stay_h"]].fillna(0)
    assert lots.to_numpy().tolist() == [["Market", "1", 1250, 1.5, 2], ["Park", "2", 40, 0, 0]]
    assert '"1.250" was read as 1250' in notes and '"Airport" lies 11.1 km from the streets' in notes


@pytest.mark.parametrize(
    ("time", "speed", "minutes", "said"),
    [(0.02, 50, 1.2, "read as hours"), (0.02, 0, 0.02, "--time-unit h"), (1.2, 50, 1.2, 'column "critical_speed" (1)')],
)
def test_tntp_times_and_headings(tmp_path, time, speed, minutes, said):
    header = "~ init_node term_node capacity length free_flow_time b power speed critical_speed"
    (tmp_path / "a_net.tntp").write_text(f"{header}\n1 2 900 1 {time} 0.15 4 {speed} 40 ;")
    (tmp_path / "a_trips.tntp").write_text("Origin 1\n2 : 5;")
    assert said in "\n".join(import_tntp(tmp_path, tmp_path / "case", toll_weight=1))
    [link] = parkopt.load_case(tmp_path / "case").tables["links"].itertuples()
    assert (link.free_flow_min, link.toll) == approx((minutes, 0))


@pytest.mark.parametrize(
    ("name", "x", "y", "place"),
    [
        ("CH1903_LV03_Plus", 2_600_000, 1_200_000, [7.4386, 46.9511]),  # the old observatory of Bern
        ("WGS84_UTM35S", 500_000, 10_000_000, [27, 0]),
        ("Narnia", 5, 7, [5, 7]),
    ],
)
def test_matsims_names_for_coordinate_systems(tmp_path, name, x, y, place):
    system = f'<network><attributes><attribute name="coordinateReferenceSystem">{name}</attribute></attributes>'
    text = towns.MATSIM.replace('x="0" y="0"', f'x="{x}" y="{y}"').replace('x="600" y="0"', f'x="{x + 600}" y="{y}"')
    (tmp_path / "net.xml").write_text(text.replace("<network>", system))
    notes = import_matsim(tmp_path / "net.xml", tmp_path / "case")
    assert parkopt.load_case(tmp_path / "case").tables["nodes"][["x", "y"]].iloc[0].tolist() == approx(place, abs=1e-3)
    assert any("Warning" in note and "--crs" in note for note in notes) == (name == "Narnia")


@pytest.mark.parametrize(("name", "pack"), [("TOWN.OSM", bytes), ("map", gzip.compress), ("town.osm", bz2.compress)])
def test_an_extract_is_known_by_its_content(tmp_path, name, pack):
    (tmp_path / name).write_bytes(pack(towns.osm_text(towns.square()).encode()))
    assert import_osm(tmp_path / name, tmp_path / "case")[0].startswith("2 nodes, 6 links")
