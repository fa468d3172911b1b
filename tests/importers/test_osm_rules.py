"""OpenStreetMap's lanes, access, fees and hours, with the meanings that its wiki gives them."""

import pytest
from pytest import approx

import parkopt
from parkopt.importers.osm import import_osm
from parkopt.importers.osm import tags as osm
from parkopt.importers.osm.hours import holds, parse_moment
from parkopt.importers.osm.parking_rules import curb_of
from parkopt.importers.osm.reading import ReadTags
from tests.importers import towns
from tests.importers.test_names_and_sources import imported, nodes


def tagged(text):
    return dict(pair.split("=", 1) for pair in text.split(" + "))


@pytest.mark.parametrize(
    ("text", "lanes"),
    [
        ("lanes=4 + lanes:forward=3", (3, 1)),
        ("lanes=4 + lanes:bus=2", (1, 1)),
        ("lanes=5 + lanes:both_ways=1", (2, 2)),
        ("lanes=5 + lanes:forward=3 + lanes:psv=1", (2, 2)),
        ("lanes=2 + lanes:bus:backward=1", (1, 0)),
        ("lanes=3 + oneway=yes + busway=opposite_lane", (2, 0)),
        ("lanes=3 + oneway=yes + motor_vehicle:lanes=yes|yes|no", (2, 0)),
        ("lanes=3 + oneway=-1 + lanes:bus:conditional=1 @ (Mo-Fr 07:00-19:00)", (0, 2)),
        ("lanes=3 + oneway=yes + lanes:bus:conditional=1 @ (Mo-Fr 07:00-09:00)", (3, 0)),
        ("motor_vehicle:backward=no", (1, 0)),
        ("access=no + motorcar:backward=destination", (0, 1)),
        ("oneway=yes + oneway:motorcar=no", (1, 1)),
        ("motor_vehicle=agricultural;forestry", (0, 0)),
    ],
)
def test_lanes_for_cars_by_direction(text, lanes):
    tags = ReadTags(tagged(text))
    assert tuple(osm.lanes(tags, way) * is_open for way, is_open in zip((True, False), osm.directions(tags), strict=True)) == lanes  # fmt: skip


@pytest.mark.parametrize(
    ("hours", "moment", "verdict"),
    [
        ("Mo-Fr 09:00-18:00; Sa 09:00-14:00", "sat 14:00", False),
        ("Mo-Fr 07:00-09:00, 15:00-18:00", "wed 15:00", True),
        ("Mo-Fr 08-18; We 14-18", "wed 10:00", False),
        ("Mo-Fr 08:00-12:00, We 14:00-18:00", "wed 10:00", True),
        ("Sa-Su 22:00-04:00", "mon 03:00", True),
        ("24/7; Tu,We off; PH off", "wed 10:00", False),
        ("Fr-Mo", "sunday 10:00", True),
        ("Nov-Mar 08:00-16:00", "wed 10:00", None),
        ("", "wed 10:00", None),
    ],
)
def test_opening_hours(hours, moment, verdict):
    assert holds(hours, parse_moment(moment)) is verdict


@pytest.mark.parametrize(
    ("text", "terms"),  # the fee and the time limit, or None where the public may not park
    [
        ("P:access=permit", None),
        ("P:access=customers", None),
        ("P:motorcar=no", None),
        ("P:disabled=designated", None),
        ("P:restriction:conditional=loading_only @ (Mo-Fr 07:00-17:00; Sa 07:00-10:00)", None),
        ("P:restriction:conditional=no_stopping @ (Mo-Fr 16:00-18:00)", (None, None)),
        ("P:access=no + parking:right:motorcar=yes + P:fee=no", (0, None)),
        ("P:fee=yes + P:charge=12 EUR/day; 0,50 EUR/20 minutes + P:maxstay=90 minutes", (1.5, 1.5)),
        ("P:fee=no + P:fee:conditional=yes @ (Mo-Sa 09:00-20:00) + P:charge=2 EUR/hour", (2, None)),
        ("P:fee:conditional=yes @ Sa-Su + P:maxstay:conditional=1 hour @ Sa; 2 hours @ We", (0, 2)),
        ("P:fee=Mo-Fr 12:00-18:00 + P:charge=2 EUR/hour", (0, None)),
        ("P:fee=yes + P:charge=5 EUR", (None, None)),
        ("C=residents", None),
        ("C=loading + C:time_interval=Mo-Fr 06:00-11:00", None),
        ("C=free + C:vehicles=bus", None),
        ("C=ticket;residents + C:maxstay=4h", (None, 4)),
        ("C=ticket + C:time_interval=Sa + C:maxstay=1 h + C:default=free", (0, None)),
        ("C=disc + C:maxstay=2 h + C:2=no_parking + C:2:time_interval=Th 08:00-12:00", (0, 2)),
    ],
)
def test_who_may_park_and_on_what_terms(text, terms):
    tags = tagged("parking:both=lane + " + text.replace("P:", "parking:both:").replace("C:", "parking:condition:both:").replace("C=", "parking:condition:both="))  # fmt: skip
    found = curb_of(ReadTags(tags), "right").terms
    assert (None if found.barred_by else (found.fee_per_h, found.max_stay_h)) == terms


def test_sides_with_other_terms_are_other_lots_and_the_rest_is_listed(tmp_path):
    tags = "oneway=yes + parking:both=lane + parking:both:capacity=6 + parking:left:fee=no + maxspeed=signals + lit=yes"
    tags += " + parking:right:charge=3 CHF/h + parking:right:maxstay:conditional=1 hour @ Sa"
    (tmp_path / "town.osm").write_text(towns.osm_text([*towns.square(tagged(tags)), ((2, 4), {"highway": "steps"})]))
    import_osm(tmp_path / "town.osm", tmp_path / "case", at="sat 10:00")
    case = parkopt.load_case(tmp_path / "case")
    assert case.tables["parking"][["spaces", "fee_per_h", "max_stay_h"]].fillna(0).to_numpy().tolist() == [[6, 3, 1], [6, 0, 0]]  # fmt: skip
    assert {what for what, *_ in case.ignored} == {"maxspeed=signals on streets", "Tag lit on streets", "Ways with highway=steps"}  # fmt: skip
    assert case.currency == "CHF"
    assert parkopt.solve(parkopt.build(case)).tables["parking"]["occupancy"].mean() == approx(0.7, abs=0.01)


def point(x, y, **tags):
    return nodes(40, (x, y)).replace("/>", ">") + towns.tags({"amenity": "parking"} | tags) + "</node>"


@pytest.mark.parametrize(
    ("twin", "spaces"),
    [
        (point(50, 50, capacity="70", **{"capacity:disabled": "4"}), [66]),
        (towns.way(51, (5, 6, 7, 8, 5), {"amenity": "parking"}), [89]),
        (f'<relation id="1"><member type="way" ref="50" role="outer"/>{towns.tags({"amenity": "parking"})}</relation>', [89]),
        (point(50, 50, parking="underground"), [89, 150]),
        (point(90, 50), [20, 89]),
    ],
)  # fmt: skip
def test_a_car_park_mapped_twice_counts_once(tmp_path, twin, spaces):
    area = towns.way(50, (5, 6, 7, 8, 5), {"amenity": "parking", "parking": "surface"})  # 2,500 m² at 28 m² a space
    assert sorted(imported(tmp_path, towns.square({"parking:both": "no"}), area + twin)["parking"]["spaces"]) == spaces


@pytest.mark.parametrize(
    ("garage", "spaces"),
    [
        (point(50, 50, amenity="parking_entrance", capacity="250"), [250]),
        (towns.way(50, (5, 6, 7, 8, 5), {"amenity": "parking", "parking": "underground", "building:levels": "8", "building:levels:underground": "2"}), [179]),
    ],
)  # fmt: skip
def test_a_garage_by_its_entrance_or_its_levels_below_ground(tmp_path, garage, spaces):
    assert list(imported(tmp_path, towns.square({"parking:both": "no"}), garage)["parking"]["spaces"]) == spaces


@pytest.mark.parametrize(("moment", "fee"), [("mon 10:00", 2), ("sun 10:00", 0)])
def test_a_charge_holds_only_while_parking_is_paid(tmp_path, moment, fee):
    tags = (
        "parking:right=lane + parking:right:fee:conditional=yes @ (Mo-Fr 09:00-18:00) + parking:right:charge=2 CHF/hour"
    )
    assert set(imported(tmp_path, towns.square(tagged(tags)), at=moment)["parking"]["fee_per_h"]) == {fee}


def test_an_extract_under_a_path_with_accents(tmp_path):
    (folder := tmp_path / "Zürich").mkdir()
    assert len(imported(folder, towns.square({"parking:both": "lane"}))["parking"]) > 0


def test_bays_that_the_street_has_too_count_once(tmp_path):
    bays = nodes(40, (0, -3), (50, -3), (50, -5), (0, -5))
    bays += towns.way(50, (40, 41, 42, 43, 40), {"amenity": "parking", "parking": "street_side", "capacity": "8"})
    lots = imported(tmp_path, [((1, 2), {"parking:both": "street_side", "parking:both:capacity": "16"})], bays)[
        "parking"
    ]
    assert sorted(lots["spaces"]) == [8, 8, 16]


def test_a_users_new_demand_finds_its_walks(tmp_path):
    roads = [*towns.square({"parking:both": "lane"}), ((3, 40), {})]
    assert "40" not in set(imported(tmp_path, roads, nodes(40, (400, 400)))["demand"]["destination"])
    (tmp_path / "case/demand.csv").write_text("origin,destination,class_id,trips\n1,40,shopper,9\n")
    result = parkopt.solve(parkopt.build(parkopt.load_case(tmp_path / "case")))
    assert result.tables["parking"]["parked"].sum() == approx(9)
