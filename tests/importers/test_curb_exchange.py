"""Curb inventories in, and allocations out."""

import json
import random

import pytest
from pytest import approx

import parkopt
from parkopt import InputError
from parkopt.importers.cds import import_cds
from parkopt.importers.curblr import import_curblr
from tests.importers import towns
from tests.samples import SHARED, needs_shared


def spaces(folder):
    return {
        use: count for use, count in parkopt.load_case(folder).tables["uses"][["use", "spaces"]].to_numpy() if count
    }


@pytest.fixture
def street(tmp_path):
    import_curblr(towns.write_json(tmp_path / "curb.json", towns.curblr_feed()), tmp_path / "street")
    return tmp_path / "street"


@pytest.fixture
def exported(street, tmp_path, cli):
    assert (
        cli("export", street, "--scenario", "fixed", "--start", "09:00", "--out", tmp_path / "cds.json").exit_code == 0
    )
    return tmp_path / "cds.json"


def test_the_rule_of_highest_priority_at_the_moment_wins(street, tmp_path):
    assert spaces(street) == {"parking": 14, "loading": 4}
    import_curblr(tmp_path / "curb.json", tmp_path / "sunday", at="sun 10:00")
    assert spaces(tmp_path / "sunday") == {"parking": 18}


def test_an_exported_allocation_imports_again(exported, tmp_path):
    import_cds(exported, tmp_path / "again", at="wed 09:30")
    assert spaces(tmp_path / "again") == {"parking": 14, "loading": 4}


def test_sessions_give_stays_by_use(exported, tmp_path):
    (folder := tmp_path / "feed").mkdir()
    exported.rename(folder / "curbs.json")
    start = 1_700_000_000_000
    rows = [
        f"{start},{start + 60_000 * minutes},{vehicle}"
        for minutes, vehicle in [(30, "car"), (90, "car"), (12, "truck"), (-5, "car")]
    ]
    (folder / "sessions.csv").write_text("\n".join(["event_time_start,event_time_end,vehicle_type", *rows]))
    notes = import_cds(folder, tmp_path / "case", at="wed 09:30")
    stays = parkopt.load_case(tmp_path / "case").tables["uses"].set_index("use")["mean_stay_min"]
    assert [stays["parking"], stays["loading"]] == approx([60, 12])
    assert "Dropped 1 sessions: not after its start" in notes


@needs_shared
def test_the_export_is_valid_cds(exported):
    import jsonschema
    import yaml

    def resolved(node):
        if isinstance(node, list):
            return [resolved(each) for each in node]
        if not isinstance(node, dict):
            return node
        if "geojson" in (name := node.get("$ref", "").casefold()):
            return {"properties": {"type": {"const": "Polygon" if "polygon" in name else "LineString"}}}
        if "$ref" in node:  # Some files that the schema refers to are not published beside it.
            file = SHARED / "data/curb/cds_schema" / node["$ref"].split("/")[-1]
            return resolved(yaml.safe_load(file.read_text())) if file.exists() else {}
        return {key: resolved(value) for key, value in node.items()}

    data = json.loads(exported.read_text())["data"]
    for kind, file in (("policies", "curb_policy.yaml"), ("zones", "curb_zone.yaml")):
        validator = jsonschema.Draft202012Validator(resolved({"$ref": file}))
        assert data[kind] and not validator.is_valid({})
        for each in data[kind]:
            validator.validate(each)


def test_deep_nesting_is_refused(tmp_path):
    (tmp_path / "deep.json").write_text("[" * 5000 + "]" * 5000)
    with pytest.raises(InputError, match="limit of 100"):
        import_curblr(tmp_path / "deep.json", tmp_path / "case")


def places(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield node, key
        yield from places(node[key])


@pytest.mark.parametrize("importer", [import_curblr, import_cds])
def test_a_spoilt_feed_is_refused_or_gives_a_case_that_loads(exported, tmp_path, importer):
    chance, outcomes, cases = random.Random(0), set(), {}
    for trial in range(120):
        feed = towns.curblr_feed() if importer is import_curblr else json.loads(exported.read_text())
        node, key = chance.choice(list(places(feed)))
        node[key] = chance.choice([None, "x", -1, 0, 1e300, [], {}, [[]], True])
        try:
            importer(towns.write_json(tmp_path / "spoilt.json", feed), tmp_path / str(trial), at="wed 09:30")
        except InputError:
            outcomes.add("refused")
        else:
            files = [file for file in sorted((tmp_path / str(trial)).iterdir()) if file.name != "import-notes.txt"]
            cases[tuple(file.read_bytes() for file in files)] = tmp_path / str(trial)  # many trials give the same
    outcomes.update(parkopt.load_case(folder).formulation.name for folder in cases.values())
    assert outcomes == {"refused", "curb_allocation"}


def test_street_side_and_clock_time_survive_an_export(tmp_path, cli):
    feed = towns.curblr_feed()
    feed["features"][0]["properties"]["location"]["streetName"] = "Main Street"
    import_curblr(towns.write_json(tmp_path / "curb.json", feed), tmp_path / "case", at="wed 09:00")
    assert cli("export", tmp_path / "case", "--out", tmp_path / "cds.json").exit_code == 0
    first = json.loads((tmp_path / "cds.json").read_text())["data"]["policies"][0]
    assert first["time_spans"] == [{"time_of_day_start": "09:00", "time_of_day_end": "11:00"}]
    import_cds(tmp_path / "cds.json", tmp_path / "again", at="wed 09:30")
    for name in ("case", "again"):  # the street runs east, so its right side is the south
        faces = parkopt.load_case(tmp_path / name).tables["faces"]
        assert set(zip(faces["street"], faces["side"], strict=True)) == {("Main Street", "south")}
    assert 'period = "Wednesday, 09:00 to 15:00"' in (tmp_path / "case/case.toml").read_text()
