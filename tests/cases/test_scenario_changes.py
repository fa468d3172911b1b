"""Scenarios that change tables, against copies of the case that are edited by hand."""

import json
import pickle
import shutil

import pandas as pd
import pytest
from pytest import approx

import parkopt
from parkopt.engine import bundled
from parkopt.studies.points import solve_point
from tests.samples import TWO_BLOCKS, TWO_LOTS, write_case

CHANGE = "[[scenarios.what_if.change]]\n"
NETWORK_CHANGES = [
    'table = "parking"\nwhere = { kind = "curb" }\nscale = { spaces = 0.7 }\nset = { fee_per_h = 1.5 }',
    'table = "parking"\nadd = { lot_id = "new", kind = "garage", node_id = "A", spaces = 300, fee_per_h = 3 }',
    'table = "walk"\nadd = { lot_id = "new", destination = "B", walk_min = 5 }',
    'table = "parking"\nwhere = { lot_id = ["garage"] }\nremove = true',
]
NETWORK_EDITS = {
    "parking.csv": [("40,1", "28,1.5"), ("garage,garage,,B,500,4", "new,garage,,A,300,3")],
    "walk.csv": [("garage,B,3", "new,B,5")],
}
NEW_FEES = "zone;start;end;fee_per_h\nA;08:00;10:00;2,5\n"
# By model: the case, parameters for less work, the changes, and the same as edits to its files.
WHAT_IFS = {
    "parking_equilibrium": (TWO_LOTS, {}, NETWORK_CHANGES, NETWORK_EDITS),
    "lot_search": (TWO_LOTS, {}, NETWORK_CHANGES, NETWORK_EDITS),
    "tariff_design": (TWO_LOTS, {"fee_step": 2.0, "fee_max_per_h": 4.0}, NETWORK_CHANGES, NETWORK_EDITS),
    "city_day": (
        TWO_BLOCKS,
        {},
        ['table = "fees"\nfile = "fees_2027.csv"', 'table = "fees"\nwhere = { zone = "A" }\nscale = { fee_per_h = 2 }'],
        {"fees.csv": [("09:00,3\nA,09:00,10:00,1", "10:00,5")]},
    ),
    "mfd_pricing": (
        "two-regions",
        {"horizon_min": 30},
        ['table = "regions"\nwhere = { region_id = "centre" }\nset = { buses = 40 }'],
        {"regions.csv": [("15600,2.5,80", "15600,2.5,40")]},
    ),
    "curb_and_garage": (
        "zurich-day",
        {"slice_min": 15},
        ['table = "stays"\nwhere = { stay_id = "curb" }\nscale = { mean_stay_min = 0.4 }'],
        {"stays.csv": [("99.75", "39.9")]},
    ),
    "curb_allocation": (
        "detroit-curb",
        {"policy": "fixed", "horizon_min": 40, "epoch_min": 20, "trips": 1000},
        ['table = "uses"\nwhere = { use = "parking" }\nset = { fee_per_min = 0.05 }'],
        {"uses.csv": [("0.025", "0.05")]},
    ),
    "curb_plan": (
        "high-street",
        {"policy": "fixed"},
        ['table = "uses"\nwhere = { use = "parking" }\nset = { fee_per_min = 0.05 }'],
        {"uses.csv": [("0.03", "0.05")]},
    ),
}


def with_changes(folder, *changes, toml='model = "parking_equilibrium"\n[scenarios.today]\n', base=TWO_LOTS, **files):
    return write_case(folder, base, toml=toml + "".join(f"{CHANGE}{each}\n" for each in changes), **files)


def test_every_model_is_tried():
    assert set(WHAT_IFS) == set(bundled.models())


@pytest.mark.parametrize("model", WHAT_IFS)
def test_a_change_gives_the_result_of_a_copy_edited_by_hand(model, tmp_path):
    source, less_work, changes, edits = WHAT_IFS[model]
    folder = tmp_path / "case"
    if isinstance(source, str):
        shutil.copytree(bundled.examples()[source], folder)
    else:
        write_case(folder, source, toml=f'model = "{model}"')
    settings = (folder / "case.toml").read_text(encoding="utf-8") + "\n[scenarios.untouched]\n"
    (folder / "case.toml").write_text(settings, encoding="utf-8")
    by_hand = shutil.copytree(folder, tmp_path / "by hand")
    for name, swaps in edits.items():
        for old, new in swaps:
            text = (by_hand / name).read_text(encoding="utf-8")
            assert old in text
            (by_hand / name).write_text(text.replace(old, new), encoding="utf-8")
    (folder / "case.toml").write_text(settings + "".join(f"{CHANGE}{each}\n" for each in changes), encoding="utf-8")
    (folder / "fees_2027.csv").write_text(NEW_FEES)

    changed, untouched = parkopt.run(parkopt.load_case(folder), None, ["what_if", "untouched"], less_work).values()
    expected = parkopt.solve(parkopt.build(parkopt.load_case(by_hand), "untouched", less_work))
    figures = [{key: value for key, value in each.metrics.items() if "seconds" not in key} for each in (changed, expected, untouched)]  # fmt: skip
    assert figures[0] == approx(figures[1], nan_ok=True)
    assert figures[0] != approx(figures[2], nan_ok=True)
    assert changed.inputs_hash == expected.inputs_hash != untouched.inputs_hash
    assert (len(changed.changes), untouched.changes) == (len(changes), [])


def test_a_scenario_inherits_parameters_and_changes_but_no_label(tmp_path):
    toml = """
        model = "parking_equilibrium"
        currency = "EUR"
        [scenarios.last]
        based_on = "what_if"
        period_h = 3.0
        change = [{ table = "parking", scale = { spaces = 2 } }, { table = "demand", where = { class_id = "all" }, scale = { trips = 1.5 } }]
        [scenarios.what_if]
        label = "Dearer"
        period_h = 2.0
        cost_per_km = 0.1
        change = [{ table = "parking", where = { lot_id = "curb" }, set = { spaces = 10, fee_per_h = 2.5 } }]
    """
    parking = (
        "lot_id,name,kind,link_id,node_id,spaces,fee_per_h\ncurb,High Street,curb,AB,,40,1\ngarage,,garage,,B,500,4"
    )
    case = parkopt.load_case(write_case(tmp_path / "case", toml=toml, parking=parking))
    assert case.scenarios["last"] == {"period_h": 3.0, "cost_per_km": 0.1}
    assert list(case.for_scenario("last").for_scenario("last").tables["parking"]["spaces"]) == [20, 1000]
    assert list(case.tables["parking"]["spaces"]) == [40, 500]

    results = parkopt.run(case, tmp_path / "out", versus={"demand_scale": 0.5})
    last, dearer = (parkopt.load_result(tmp_path / "out" / name) for name in ("last", "what_if"))
    assert (last.label, dearer.label) == ("", "Dearer")
    assert last.changes == [
        "High Street: spaces set to 10 and fee set to 2.5 EUR per hour",
        "All 2 lots: spaces multiplied by 2",
        "Demand with class all: trips multiplied by 1.5",
    ]
    assert (results["last.versus"].metrics["trips"], results["last.versus"].changes) == (approx(75), last.changes)

    case.tables["parking"].loc[3, "spaces"] = 300.0
    assert list(case.for_scenario("last").tables["parking"]["spaces"]) == [20, 600]


def test_a_removed_row_takes_those_that_refer_to_it_along(tmp_path):
    folder = with_changes(
        tmp_path,
        'table = "classes"\nwhere = { class_id = "staff" }\nremove = true',
        classes="class_id,value_of_time_per_h,stay_h\nall,20,1\nstaff,20,8",
        parking="lot_id,kind,link_id,node_id,spaces,fee_per_h,classes\ncurb,curb,AB,,40,1,staff\ngarage,garage,,B,500,4,staff;all",
    )
    changed = parkopt.load_case(folder).for_scenario("what_if")
    assert changed.tables["parking"][["lot_id", "classes"]].to_numpy().tolist() == [["garage", ("all",)]]
    assert list(changed.tables["walk"]["lot_id"]) == ["garage"]
    notes = parkopt.solve(parkopt.build(changed)).notes
    assert [note.split(": ")[1].split(",")[0] for note in notes] == [f"also removes 1 row of {name}.csv" for name in ("parking", "walk")]  # fmt: skip


def test_the_fit_stays_as_it_is_when_a_lot_goes(tmp_path):
    folder = shutil.copytree(bundled.examples()["market-town"], tmp_path / "case")
    with (folder / "case.toml").open("a", encoding="utf-8") as file:
        file.write(f'\n{CHANGE}table = "parking"\nwhere = {{ zone = "Centre", kind = "curb" }}\nremove = true\n')
    case = parkopt.load_case(folder)
    changed, lots = case.for_scenario("what_if"), pd.read_csv(folder / "parking.csv")
    gone = ((lots["zone"] == "Centre") & (lots["kind"] == "curb")).sum()
    assert (len(changed.tables["parking"]), changed.changes_made) == (len(lots) - gone, [f"{gone} curb lots in zone Centre: removed"])  # fmt: skip
    assert all(changed.tables[name].equals(case.tables[name]) for name in case.tables if name != "parking")


FAULTY = {
    'table = "parkin"\nset = { spaces = 1 }': 'table: no table "parkin" (nearest: "parking")',
    'table = "parking"\nwere = { lot_id = "curb" }\nset = { spaces = 1 }': 'were: unknown key (nearest: "where")',
    'table = "parking"\nwhere = { lot_id = "curb" }': "give one of set, scale",
    'table = "parking"\nremove = true': "remove: say which rows",
    'table = "parking"\nset = { space = 1 }': 'set.space: parking.csv has no such column (nearest: "spaces")',
    'table = "parking"\nset = { spaces = -1 }': "set.spaces: -1 is below 0",
    'table = "parking"\nscale = { kind = 2 }': "scale.kind: not a column of numbers",
    'table = "parking"\nscale = { max_stay_h = 2 }': "scale.max_stay_h: blank in all these rows",
    'table = "classes"\nscale = { value_of_time_per_h = 0 }': "classes.csv, row 2, value_of_time_per_h: 0 must be above 0",
    'table = "parking"\nwhere = { lot_id = ["curb", "garag"] }\nremove = true': 'where.lot_id: no row of parking.csv has "garag" (nearest: "garage")',
    'table = "parking"\nwhere = { lot_id = "curb", kind = "garage" }\nremove = true': "where: no row of parking.csv meets all",
    'table = "parking"\nadd = { lot_id = "x" }': "add: a row of parking.csv also needs kind, spaces, fee_per_h",
    'table = "walk"\nadd = { lot_id = "curb", destination = "B", walk_min = 1 }': 'walk.csv, row 4, lot_id and destination: "curb", "B" already stands in row 2',
    'table = "parking"\nwhere = { lot_id = "curb" }\nset = { link_id = "AC" }': 'parking.csv, row 2, link_id: no link "AC"',
    'table = "parking"\nwhere = { kind = "garage" }\nset = { node_id = "" }': "parking.csv, row 3, node_id: a garage needs",
    'table = "classes"\nfile = "faulty.csv"': 'faulty.csv, row 2, stay_h: "long" is not a number',
    'table = "classes"\nfile = "../outside.csv"': 'file: "../outside.csv" lies outside the case folder',
    'table = "classes"\nfile = "link.csv"': 'file: "link.csv" lies outside the case folder',
    'table = "classes"\nfile = "falty.csv"': 'file: no "falty.csv" in the case folder (nearest: "faulty.csv")',
}


def test_check_lists_every_faulty_change_with_its_place(tmp_path, cli):
    folder = with_changes(tmp_path / "case", *FAULTY, faulty="class_id,value_of_time_per_h,stay_h\nall,20,long")
    shutil.copy(folder / "classes.csv", tmp_path / "outside.csv")
    (folder / "link.csv").symlink_to(tmp_path / "outside.csv")
    outcome = cli("check", folder)
    assert (outcome.exit_code, len(outcome.stderr.splitlines())) == (2, len(FAULTY))
    for number, cause in enumerate(FAULTY.values(), start=1):
        assert f'case.toml, scenario "what_if", change {number}: {cause}' in outcome.stderr


def test_trips_never_go_with_a_removed_row(tmp_path):
    changes = ['table = "nodes"\nadd = { node_id = "C" }', 'table = "nodes"\nwhere = { node_id = "C" }\nremove = true']
    changes.insert(1, 'table = "demand"\nadd = { origin = "C", destination = "B", class_id = "all", trips = 1 }')
    with pytest.raises(parkopt.InputError, match=r'change 3: demand.csv, row 3, origin: no node "C".*trips never go'):
        parkopt.load_case(with_changes(tmp_path, *changes))


def test_faults_of_inheritance_are_named_once(tmp_path):
    scenarios = {"a": "b", "b": "a", "c": "a", "d": "todai", "e": "today"}
    toml = 'model = "parking_equilibrium"\n[scenarios.today]\nperiod_h = -1.0\nlabel = 3\n'
    toml += "".join(f'[scenarios.{name}]\nbased_on = "{parent}"\n' for name, parent in scenarios.items())
    with pytest.raises(parkopt.InputError) as refusal:
        parkopt.load_case(write_case(tmp_path, toml=toml))
    causes = ["[scenarios.today], period_h", '"today", label', "a to b to a", "b to a to b", '(nearest: "today")']
    assert all(cause in fault for cause, fault in zip(causes, refusal.value.faults, strict=True))


def test_a_new_lot_without_walks_is_pointed_out(tmp_path, cli):
    assert 'walk.csv has no row for "new"' in cli("check", with_changes(tmp_path, NETWORK_CHANGES[1])).stderr


def test_a_start_point_comes_from_the_same_tables(tmp_path):
    toml = 'model = "parking_equilibrium"\n[scenarios.market]\ncurb_pricing = "market"\ngarage_pricing = "market"\n'
    folder = with_changes(tmp_path, *NETWORK_CHANGES, toml=toml + "[scenarios.what_if]\nsystem_optimum = true\n")
    lines = []
    results = parkopt.run(parkopt.load_case(folder), progress=lines.append)
    assert any(line.startswith("what_if (2 of 2): start point") for line in lines)
    assert list(results["what_if"].tables["parking"]["spaces"]) == [28, 300]


def test_a_sweep_solves_again_what_a_change_has_touched(tmp_path, monkeypatch):
    def solve_here(case, points, _):
        return [(key, solve_point(pickle.loads(pickle.dumps(case)), point)) for key, point in points.items()]

    monkeypatch.setattr("parkopt.studies.sweeps.solve_locally", solve_here)

    def swept(fee):
        change = f'table = "parking"\nwhere = {{ lot_id = "garage" }}\nset = {{ fee_per_h = {fee} }}'
        case = parkopt.load_case(with_changes(tmp_path / "case", change))
        table = parkopt.sweep(case, {"demand_scale": [1.0]}, tmp_path / "out", workers=1)
        return list(table["revenue"]), table.attrs["reused"]

    assert swept(5) == (approx([40 + 60 * 4, 40 + 60 * 5]), 0)
    assert swept(6) == (approx([40 + 60 * 4, 40 + 60 * 6]), 1)


def test_an_export_has_the_scenarios_lots(tmp_path, cli):
    toml = 'model = "parking_equilibrium"\ncrs = "EPSG:4326"\n[scenarios.today]\n'
    folder = with_changes(tmp_path / "case", *NETWORK_CHANGES, toml=toml, nodes="node_id,x,y\nA,8,47\nB,8.006,47")
    cli("run", folder, "--out", tmp_path / "out", "--workers", 1)
    outcome = cli("export", folder, "--results", tmp_path / "out", "--scenario", "what_if", "--out", tmp_path / "map.geojson")  # fmt: skip
    features = json.loads((tmp_path / "map.geojson").read_text(encoding="utf-8"))["features"]
    assert "Warning" not in outcome.stderr
    assert "new" in {feature["properties"].get("lot_id") for feature in features}
