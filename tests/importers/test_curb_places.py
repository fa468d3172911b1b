"""A street crew must find each change: the street's name, and the stretch of curb."""

import random
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

import parkopt
from parkopt import InputError
from parkopt.exporters.cds import curb_feed
from parkopt.importers.curb_survey import import_curb_survey
from parkopt.importers.curblr import import_curblr
from parkopt.support.curb_allocation.positions import FacePositions
from tests.importers import towns
from tests.importers.curbs import DEGREE_M, curblr_feature

USES = ("parking", "loading", "pick-up")


def rule(activity):
    return {"rule": {"activity": activity, "priorityCategory": "all"}}


def imported(folder, stretches, **options):
    features = [curblr_feature("main", start, end, rule(activity)) for start, end, activity in stretches]
    feed = {"manifest": {"priorityHierarchy": ["all"]}, "features": features}
    import_curblr(towns.write_json(folder / "curb.json", feed), folder / "case", **options)
    return parkopt.load_case(folder / "case")


@pytest.fixture
def block(tmp_path):
    """From 10 m past a junction: a clear corner, parking, a hydrant, parking and a loading zone."""
    return imported(tmp_path, [(10, 16, "no standing"), (16, 28, "parking"), (28, 38, "no standing"), (38, 68, "parking"), (68, 80, "loading")])  # fmt: skip


@pytest.mark.parametrize(
    ("spaces", "words"),
    [
        ({"parking": 6, "loading": 3}, "new loading from 52 to 58 m"),  # beside today's zone
        ({"parking": 5, "loading": 2, "pick-up": 2}, "new pick-up from 6 to 18 m"),  # nearest to a corner
        ({"parking": 4, "loading": 2, "pick-up": 3}, "new pick-up from 40 to 58 m"),  # in one piece
        ({"parking": 8, "loading": 1}, "new parking from 58 to 64 m"),
        ({"parking": 6, "loading": 2}, "no spaces from 6 to 12 m"),
    ],
)
def test_a_change_keeps_todays_zones_and_the_hydrant(block, spaces, words):
    told = FacePositions(block).in_words("main right", spaces, "parking")
    assert told == f"{words}, from the west end"


@pytest.mark.parametrize("seed", range(20))
def test_any_plan_stays_on_usable_curb_and_changes_the_least_of_it(tmp_path, seed):
    chance = random.Random(seed)
    edges = np.cumsum([0, *(chance.uniform(4, 30) for _ in range(7))]).round(1).tolist()
    activities = ["parking", *chance.choices(["parking", "loading", "standing", "no standing"], k=6)]
    stretches = [(*ends, activity) for ends, activity in zip(pairwise(edges), activities, strict=True)]
    case = imported(tmp_path, stretches)
    today = Counter(case.tables["face_today"].set_index("use")["spaces"].to_dict())
    plan = Counter(chance.choices(USES, k=int(today.total())))
    placed = FacePositions(case).stretches("main right", plan)
    for use in USES:
        assert sum(each.room for each in placed if each.use == use) == approx(plan[use])
    assert sum(each.room for each in placed if each.is_new) == approx((plan - today).total())
    assert all(one.to_m <= other.from_m + 1e-9 for one, other in pairwise(placed))
    for start, end, activity in stretches:
        overlaps = any(each.from_m < end - 1e-6 and each.to_m > start + 1e-6 for each in placed)
        assert not (overlaps and activity == "no standing")


def test_the_plan_and_its_export_name_the_same_stretch(block, tmp_path):
    (tmp_path / "case/face_demand.csv").write_text("face_id,use,demand\nmain right,parking,1\nmain right,loading,2.5")
    case = parkopt.load_case(tmp_path / "case", model="curb_plan")
    result = parkopt.solve(parkopt.build(case, "static"))
    added = result.tables["allocation"].query("use == 'loading'")["spaces"].iloc[0] - 2
    assert 0 < added <= 5
    assert f"new loading from {58 - 6 * added} to 58 m" in result.tables["face_changes"]["stretch"][0]
    feed = curb_feed(case, result, None, None)["data"]
    use_of = {policy["curb_policy_id"]: policy["name"] for policy in feed["policies"]}
    metres = Counter()
    for zone in feed["zones"]:
        near, far = ((longitude - 10) * DEGREE_M for longitude, _ in zone["geometry"]["coordinates"][0][:2])
        assert near > 15.9 and (far < 28.1 or near > 37.9)
        metres[use_of[zone["curb_policy_ids"][0]]] += far - near
    assert metres["loading"] == approx(12 + 6 * added, abs=0.1)


def test_stretches_that_overlap_are_refused(block, tmp_path):
    (tmp_path / "case/face_stretches.csv").write_text("face_id,use,from_m,to_m\nmain right,parking,0,30\nmain right,loading,24,20")  # fmt: skip
    with pytest.raises(InputError, match=r"(?s)row 3, to_m: it must be greater.*row 3, from_m: it lies within"):
        parkopt.load_case(tmp_path / "case")


@pytest.fixture
def extract(tmp_path):
    """A square of 100 m whose south-west corner is at longitude and latitude 0."""
    names = {(1, 2): "Main Street", (2, 3): "Second Avenue", (3, 4): "Hill Street", (4, 1): "First Avenue"}
    park = towns.way(9, [5, 6, 7, 8, 5], {"leisure": "park"})
    path = tmp_path / "town.osm"
    path.write_text(towns.osm_text([(refs, {"name": name}) for refs, name in names.items()], park))
    return path


def test_an_extract_names_the_faces_that_have_no_name_and_draws_their_map(extract, tmp_path, cli):
    def face(name, points, **location):
        feature = curblr_feature(name, 0, 12, rule("parking"), **location)
        return feature | {"geometry": {"type": "LineString", "coordinates": (np.array(points) / DEGREE_M).tolist()}}

    features = [
        face("corner", [(0, 8), (12, 8)]),  # nearer to First Avenue, but along Main Street
        face("side", [(94, 70), (94, 58)]),
        face("named", [(40, 95), (52, 95)], streetName="Old Hill"),
        face("far", [(40, 200), (52, 200)]),
    ]
    feed = towns.write_json(tmp_path / "curb.json", {"manifest": {"priorityHierarchy": ["all"]}, "features": features})
    told = cli("import", "curblr", feed, "--streets", extract, "--out", tmp_path / "case")
    assert told.exit_code == 0 and "Named 2 faces" in told.output
    case = parkopt.load_case(tmp_path / "case")
    *named, far = case.tables["faces"]["street"]
    assert named == ["Main Street, First Avenue to Second Avenue", "Second Avenue, Hill Street to Main Street", "Old Hill"]  # fmt: skip
    assert far.startswith("Street at 0.0018")
    assert Counter(case.tables["backdrop"]["kind"]) == {"street": 4, "park": 1}
    parkopt.run(case, tmp_path / "out", ["fixed"])
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "Hill Street" in page and "OpenStreetMap contributors" in page


def test_the_faces_of_a_survey_are_named_too(extract, tmp_path):
    (tmp_path / "lots.csv").write_text("lot_id,lon,lat,spaces\n1,0.00045,0.00005,6")
    (tmp_path / "survey.csv").write_text("time,lot_id,parking\n2025-03-04 09:00,1,5")
    import_curb_survey(tmp_path / "survey.csv", tmp_path / "lots.csv", tmp_path / "case", streets=extract)
    [street] = parkopt.load_case(tmp_path / "case").tables["faces"]["street"]
    assert street == "Main Street, First Avenue to Second Avenue"


def test_a_long_list_of_changes_says_what_the_first_ten_bring(tmp_path):
    faces = range(12)
    (tmp_path / "lots.csv").write_text("lot_id,x,y,spaces\n" + "".join(f"{face},{500 * face},0,6\n" for face in faces))
    (tmp_path / "survey.csv").write_text("time,lot_id,parking,pick_up\n" + "".join(f"2025-03-04 09:00,{face},1,2\n" for face in faces))  # fmt: skip
    import_curb_survey(tmp_path / "survey.csv", tmp_path / "lots.csv", tmp_path / "case")
    parkopt.run(parkopt.load_case(tmp_path / "case"), tmp_path / "out", ["static"])
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "The first 10 changes bring 83% of the gain" in page  # the twelve faces are alike


def test_an_extract_of_another_place_is_refused(extract, tmp_path):
    with pytest.raises(InputError, match=r"--streets town.osm: it has no street near .* covers 9.996,-0.004"):
        imported(tmp_path, [(0, 30, "parking")], streets=extract)
    assert not (tmp_path / "case").exists()
