"""OpenStreetMap, GMNS, MATSim, graphs and demand, on files small enough to work out by hand."""

import gzip
import re

import h5py
import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import parkopt
from parkopt import InputError
from parkopt.importers.demand import read_demand
from parkopt.importers.gmns import import_gmns
from parkopt.importers.graphs import import_graph, to_graph
from parkopt.importers.matsim import import_matsim
from parkopt.importers.osm import import_osm
from parkopt.importers.osm import tags as osm
from parkopt.tables import size_limits
from tests.importers import towns

ZONES = {zone: zone for zone in "123"}


@pytest.fixture
def osm_tables(tmp_path):
    def imported(roads, extra="", **options):
        (tmp_path / "town.osm").write_text(towns.osm_text(roads, extra))
        import_osm(tmp_path / "town.osm", tmp_path / "case", **options)
        return parkopt.load_case(tmp_path / "case").tables

    return imported


def diagonals(tables):
    return tables["links"][(tables["links"]["length_km"] - 0.1414).abs() < 1e-3]


def test_bends_are_merged_and_a_town_without_parking_tags_runs(osm_tables, tmp_path):
    tables = osm_tables(towns.square())
    assert sorted(tables["links"]["length_km"]) == approx([0.1414] * 2 + [0.2] * 4, rel=5e-3)
    assert set(tables["parking"]["source"]) <= {"estimated", "invented", "assumed"}
    case = parkopt.load_case(tmp_path / "case")
    assert abs(parkopt.solve(parkopt.build(case)).metrics["relative_gap"]) < 1e-6


def test_oneway_against_the_way_and_a_limit_in_mph(osm_tables):
    [link] = diagonals(osm_tables(towns.square({"oneway": "-1", "maxspeed": "25 mph"}))).itertuples()
    assert (link.from_node, link.to_node) == ("3", "1")
    assert 60 * link.length_km / link.free_flow_min == approx(40.23, rel=1e-3)


def test_a_word_for_a_limit_and_missing_nodes(osm_tables):
    links = osm_tables([*towns.square({"maxspeed": "signals"}), ((3, 99, 98), {})])["links"]
    assert list(60 * links["length_km"] / links["free_flow_min"]) == approx(
        [osm.ROAD_CLASSES["residential"][0]] * 6, rel=1e-2
    )


@pytest.mark.parametrize(
    ("own", "spaces"),
    [
        ({"parking:lane:right": "parallel"}, 141.4 / 5.75),
        ({"parking:right": "lane", "parking:right:orientation": "perpendicular"}, 141.4 / 2.5),
        ({"parking:right": "lane", "parking:right:capacity": "3"}, 3),
        ({"parking:right": "lane", "parking:right:capacity": "yes"}, 141.4 / 5.75),
        ({"parking:lane:left": "parallel", "parking:right": "lane", "parking:right:capacity": "3"}, 3 + 141.4 / 5.75),
    ],
)
def test_both_schemes_of_street_parking(osm_tables, own, spaces):
    lots = osm_tables(towns.square(own))["parking"]
    assert lots["spaces"].sum() == approx(spaces, abs=1)
    assert ("tagged" in set(lots["source"])) == ("3" in own.values())


CAR_PARKS = (
    '<node id="20" lon="0" lat="0.0001">' + towns.tags({"amenity": "parking", "capacity": "77", "name": "Station"}) + "</node>"
    + towns.way(21, (5, 6, 7, 8, 5), {"amenity": "parking", "capacity": "yes", "building:levels": "2"})
    + towns.way(22, (1, 2, 3, 4, 1), {})
    + '<relation id="23"><member type="way" ref="22" role="outer"/><member type="way" ref="21" role="inner"/>'
    + towns.tags({"amenity": "parking", "type": "multipolygon"}) + "</relation>"
)  # fmt: skip


def test_car_parks_as_node_way_and_relation(osm_tables):
    lots = osm_tables(towns.square(), CAR_PARKS)["parking"].set_index("lot_id").loc[["Station n20", "w21", "r23"]]
    assert list(lots["spaces"]) == approx([77, 2 * 2500 / 28, 7500 / 28], rel=0.015)
    assert list(lots["source"]) == ["tagged", "estimated", "estimated"]


def test_a_users_table_overrides_estimates(osm_tables, tmp_path):
    (tmp_path / "mine.csv").write_text("Name;Capacity;Fee;Node id\nstation;80;2,5;\nw21;;1;\nNew;9;;3\n")
    lots = osm_tables(towns.square(), CAR_PARKS, parking=tmp_path / "mine.csv")["parking"].set_index("lot_id")
    assert lots.loc[["Station n20", "New"], ["spaces", "fee_per_h", "source"]].to_numpy().tolist() == [
        [80, 2.5, "user"],
        [9, 4, "user"],
    ]
    assert lots.loc["w21", ["fee_per_h", "source"]].tolist() == [1, "estimated"]


def test_a_box_and_gzip(tmp_path):
    (tmp_path / "town.osm.gz").write_bytes(gzip.compress(towns.osm_text([((1, 2), {}), ((2, 3), {})]).encode()))
    import_osm(tmp_path / "town.osm.gz", tmp_path / "case", bbox=(-1, -1, 1, 0.0005))
    assert list(parkopt.load_case(tmp_path / "case").tables["links"]["length_km"]) == approx([0.1, 0.1], rel=5e-3)
    with pytest.raises(InputError, match="no connected streets"):
        import_osm(tmp_path / "town.osm.gz", tmp_path / "empty", bbox=(5, 5, 6, 6))
    assert not (tmp_path / "empty").exists()


@given(st.text(max_size=12) | st.from_regex(r"-?\d{0,400}[.,;]?\d? ?(mph|knots)?", fullmatch=True))
def test_any_tag_gives_a_sane_number_or_none(text):
    assert 0 < (osm.speed_kmh(text) or 1) < 1e4 and 0 <= (osm.count(text) or 0) < 1e7
    assert 1 <= osm.lanes({"lanes": text}, True) < 1e7


@pytest.mark.parametrize(
    ("length", "unit"), [("1", "km"), ("3280.84", "foot"), ("0.621371", "mile"), ("1000", "meter")]
)
def test_gmns_units_and_lanes(tmp_path, length, unit):
    notes = import_gmns(towns.write_gmns(tmp_path / "net", length, f"long_length,speed\n{unit},kph"), tmp_path / "case")
    links = parkopt.load_case(tmp_path / "case").tables["links"]
    assert (
        links[["length_km", "free_flow_min", "capacity_vph"]].to_numpy().tolist()
        == [approx([1, 1, 1800], rel=1e-5)] * 6
    )
    assert not any("Warning" in note for note in notes)


def test_gmns_warns_of_an_absurd_unit(tmp_path):
    assert any(
        "--length-unit" in note for note in import_gmns(towns.write_gmns(tmp_path / "net", "1000"), tmp_path / "case")
    )


def test_matsim_reads_cars_links_without_its_dtd(tmp_path):
    (tmp_path / "net.xml").write_text(towns.MATSIM)
    (tmp_path / "absent.dtd").write_text("<reading this would fail")
    import_matsim(tmp_path / "net.xml", tmp_path / "case")
    links = parkopt.load_case(tmp_path / "case").tables["links"]
    assert links[["link_id", "free_flow_min", "capacity_vph"]].to_numpy().tolist() == [
        ["ab", 1, 1500],
        ["ba", 0.5, 500],
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('SYSTEM "absent.dtd"', '[<!ENTITY a "b">]', "entity"),
        ("<nodes>", "<a>" * 200, "limit of 100"),
        ('length="600"', 'length="far"', "line 5"),
    ],
)
def test_matsim_faults(tmp_path, old, new, message):
    (tmp_path / "net.xml").write_text(towns.MATSIM.replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        import_matsim(tmp_path / "net.xml", tmp_path / "case")


@settings(max_examples=60)
@given(
    st.sampled_from(list(re.finditer(r'"[^"]*"', towns.MATSIM))[2:]),
    st.sampled_from(["", "0", "-1", "nan", "inf", "1e999", "a", "0:0:0", "1:2"]),
)
def test_a_spoilt_matsim_file_is_refused_or_gives_a_case_that_loads(tmp_path_factory, value, new):
    folder = tmp_path_factory.mktemp("matsim")
    (folder / "net.xml").write_text(f'{towns.MATSIM[: value.start()]}"{new}"{towns.MATSIM[value.end() :]}')
    try:
        import_matsim(folder / "net.xml", folder / "case")
    except InputError:
        assert not (folder / "case").exists()
    else:
        assert len(parkopt.load_case(folder / "case").tables["links"]) >= 1


def test_an_osmnx_graph_and_back(tmp_path):
    graph = nx.MultiDiGraph(crs="epsg:4326")
    graph.add_nodes_from([(10, {"x": 24.9, "y": 60.1}), (500, {"x": 24.91, "y": 60.1})])
    graph.add_edges_from(
        [
            (10, 500, {"length": 600, "maxspeed": ["30", "50"], "highway": "primary"}),
            (500, 10, {"length": 600, "travel_time": 90}),
        ]
    )
    import_graph(graph, tmp_path / "case")
    case = parkopt.load_case(tmp_path / "case")
    back = to_graph(case, parkopt.solve(parkopt.build(case)))
    assert list(back.edges(data="free_flow_min")) == [("10", "500", approx(1.2)), ("500", "10", 1.5)]
    assert sum(flow for *_, flow in back.edges(data="flow")) == approx(case.tables["demand"]["trips"].sum())


def trips_of(path):
    return sorted(read_demand(path, ZONES, None, []).to_numpy().tolist())


def test_omx_long_and_square_demand_agree(tmp_path):
    with h5py.File(tmp_path / "trips.omx", "w") as file:
        file["data/am"], file["lookup/taz"] = [[0, 5.5, 0], [0, 0, 7], [0, 0, 0]], [3, 1, 2]
    (tmp_path / "long.csv").write_text("o_zone_id,d_zone_id,volume\n3,1.0,5.5\n1,2,7\n")
    (tmp_path / "square.csv").write_text("Morning trips\n;3;1;2\n3;0;5,5;0\n1;0;0;7\n2;0;0;0\n")
    for name in ("trips.omx", "long.csv", "square.csv"):
        assert trips_of(tmp_path / name) == [["1", "2", 7], ["3", "1", 5.5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,trips\n1,2,\n", "row 2"),
        ("from,to,trips\n1,2,0\n", "no trips"),
        ("from,to,trips\n1,2,1\n1,9,1\n", 'row 3, destination: zone "9"'),
        (",1,,3\n1,0,5,1\n", "row 2: a value stands in a column without a zone"),
        (",1,2\n1,0,few\n2,1,0\n", 'row 2, 2: "few" is not a number'),
        ("von,nach,Fahrten\n1,2,5\n", "--column origin=HEADING"),
        ("1,2,3\n2,3,4\n3,1,1\n", "no header row"),
        ("0,5,1,1\n2,0,4,1\n3,1,0,1\n1,1,1,0\n", 'zone "5"'),
        ("from,to,cars,lorries\n1,2,5,1\n", "--column trips=HEADING"),
    ],
)
def test_bad_demand(tmp_path, text, message):
    (tmp_path / "trips.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        trips_of(tmp_path / "trips.csv")


@given(
    st.lists(st.lists(st.integers(1, 999), min_size=3, max_size=3), min_size=3, max_size=3),
    st.permutations("123"),
    st.sampled_from(",;\t"),
)
def test_any_square_table_keeps_every_cell(tmp_path_factory, counts, zones, delimiter):
    path = tmp_path_factory.mktemp("square") / "trips.csv"
    path.write_text(
        "\n".join(
            delimiter.join(map(str, row))
            for row in [["zone", *zones], *([zone, *row] for zone, row in zip(zones, counts, strict=True))]
        )
    )
    assert trips_of(path) == sorted([zones[i], zones[j], counts[i][j]] for i in range(3) for j in range(3))


@pytest.mark.parametrize("limit", ["TEXT_BYTES", "ROWS", "VARIABLES"])
def test_limits_are_refused_with_the_count(two_lots, monkeypatch, limit):
    monkeypatch.setattr(size_limits, limit, 1)
    with pytest.raises(InputError, match=r"\d+ .*above the limit of 1; \w"):
        parkopt.build(parkopt.load_case(two_lots()))
