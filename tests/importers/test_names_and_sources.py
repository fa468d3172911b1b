"""Names, real places, the backdrop and the record of sources, on towns small enough to work out by hand."""

import tomllib

import networkx as nx
import pytest
import shapely
from pytest import approx

import parkopt
from parkopt.cases.lines import parse_line, parse_shape
from parkopt.importers.gmns import import_gmns
from parkopt.importers.graphs import import_graph
from parkopt.importers.matsim import import_matsim
from parkopt.importers.osm import import_osm
from tests.importers import towns

METRE = towns.DEGREES_100_M / 100
PARKS = {"parking:both": "lane"}


def nodes(first, *points):
    return "".join(
        f'<node id="{number}" lon="{x * METRE:.7f}" lat="{y * METRE:.7f}"/>'
        for number, (x, y) in enumerate(points, first)
    )


def imported(folder, roads, extra="", **options):
    (folder / "town.osm").write_text(towns.osm_text(roads, extra), encoding="utf-8")
    import_osm(folder / "town.osm", folder / "case", **options)
    return parkopt.load_case(folder / "case").tables


def sources(folder):
    return {each["what"]: each for each in tomllib.loads((folder / "case.toml").read_text("utf-8"))["sources"]}


def street_with_ends(*roads):
    """Side streets leave nodes 1 and 2, which lie 100 m apart from west to east."""
    ends = [((1, 4), "Ash"), ((1, 20), "Ash"), ((2, 3), "Elm"), ((2, 21), "Elm")]
    return [*roads, *((refs, {"name": name}) for refs, name in ends)], nodes(20, (0, -50), (100, -50), (40, 0))


@pytest.mark.parametrize(
    ("tags", "names"),
    [
        (PARKS, {"<b>, south side, Ash to Elm", "<b>, north side, Elm to Ash"}),
        (PARKS | {"oneway": "yes"}, {"<b>, both sides, Ash to Elm"}),
        ({"parking:left": "lane", "oneway": "yes"}, {"<b>, north side, Ash to Elm"}),
        ({"parking:left": "lane", "oneway": "-1"}, {"<b>, north side, Elm to Ash"}),
    ],
)
def test_curb_lots_are_named_by_street_side_and_crossings(tmp_path, tags, names):
    tables = imported(tmp_path, *street_with_ends(((1, 2), {"name": "<b>"} | tags), ((4, 3), {})))
    assert set(tables["parking"]["name"]) == names
    assert set(tables["links"]["name"].dropna()) == {"<b>", "Ash", "Elm"}


def test_a_lot_on_part_of_its_link_is_drawn_there(tmp_path):
    roads = street_with_ends(((1, 22), {"name": "Main"}), ((22, 2), {"name": "Main"} | PARKS))
    for text in imported(tmp_path, *roads)["parking"]["geometry"]:
        assert sorted(parse_line(text)[:, 0] / METRE) == approx([40, 100], abs=0.1)


def test_garages_keep_their_names_and_places_and_the_record_counts_them(tmp_path):
    roads, extra = street_with_ends(((1, 2), {"name": "Main"} | PARKS))
    extra += towns.way(50, (5, 6, 7, 8, 5), {"amenity": "parking", "name": "Market", "capacity": "70"})
    (tmp_path / "mine.csv").write_text(f"id,name,spaces,fee,lon,lat\np1,Town hall,30,1,{120 * METRE},{-30 * METRE}")
    lots = imported(tmp_path, roads, extra, parking=tmp_path / "mine.csv")["parking"].set_index("name")
    assert (lots.loc[["Market", "Town hall"], ["x", "y"]] / METRE).to_numpy().ravel() == approx(
        [50, 50, 120, -30], abs=0.1
    )
    record = sources(tmp_path / "case")
    for what, basis, begins in [
        ("Tagged spaces", "measured", "70 spaces in 1 of 4 lots"),
        ("Listed spaces", "measured", "30 spaces in 1 of 4 lots"),
        ("Estimated spaces", "assumed", "34 spaces in 2 of 4 lots"),  # 100 m at 5.75 m, on two sides
        ("Fees", "assumed", "At 3 of 4 lots"),
        ("Demand", "invented", ""),
    ]:
        assert (record[what]["basis"], record[what]["detail"][: len(begins)]) == (basis, begins)
    assert "ODbL" in record["Streets and the places of lots"]["credit"]


def test_the_backdrop_has_holes_and_is_cut_to_the_area(tmp_path):
    extra = towns.way(50, (1, 2, 3), {}) + towns.way(51, (3, 4, 1), {}) + towns.way(52, (5, 6, 7, 8, 5), {})
    members = "".join(f'<member type="way" ref="{way}" role=""/>' for way in (50, 51, 52))
    extra += towns.way(53, (30, 31), {"waterway": "river"}) + towns.way(54, (31, 32, 33, 31), {"building": "yes"})
    extra += towns.way(55, (5, 6, 99, 5), {"leisure": "park"})
    extra += f'<relation id="1">{members}{towns.tags({"type": "multipolygon", "building": "yes"})}</relation>'
    extra += nodes(30, (-5000, -20), (5000, -20), (5000, 50), (5050, 50))
    backdrop = imported(tmp_path, towns.square(), extra)["backdrop"]
    assert list(backdrop["kind"]) == ["water", "building"]
    (river_is_area, [river]), (is_area, rings) = map(parse_shape, backdrop["geometry"])
    assert (river_is_area, is_area) == (False, True)
    assert sorted(river[:, 0] / METRE) == approx([-300, 400], abs=0.5)
    assert [shapely.Polygon(ring / METRE).area for ring in rings] == approx([100**2, 50**2], rel=0.01)
    assert "Left 1 buildings and parks off" in (tmp_path / "case/import-notes.txt").read_text()


@pytest.mark.parametrize("text", ["POLYGON ((0 0, 1 0, 1 1, 0 1))", "POLYGON (0 0, 1 0, 1 1, 0 0)", "POINT (1 1)"])
def test_what_is_no_shape_is_refused(text):
    with pytest.raises(ValueError, match="not a"):
        parse_shape(text)


def test_other_networks_keep_street_names(tmp_path):
    gmns = towns.write_gmns(tmp_path / "files")
    header, *rows = (gmns / "link.csv").read_text().splitlines()
    (gmns / "link.csv").write_text("\n".join([f"{header},name", *(f"{row},A & B" for row in rows)]))
    import_gmns(gmns, tmp_path / "gmns")
    named = '><attributes><attribute name="osm:way:name">A &amp; B</attribute></attributes></link>'
    (tmp_path / "net.xml").write_text(towns.MATSIM.replace('"car,bike"/>', f'"car"{named}'))
    import_matsim(tmp_path / "net.xml", tmp_path / "matsim")
    import_graph(nx.Graph([(1, 2, {"length": 100, "name": ["A & B", "C"]})]), tmp_path / "graph")
    for name in ("gmns", "matsim", "graph"):
        assert set(parkopt.load_case(tmp_path / name).tables["links"]["name"].dropna()) == {"A & B"}
        assert sources(tmp_path / name)["Demand"]["basis"] == "invented"
