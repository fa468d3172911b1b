"""Faults are named by file, row, column and cause, all at once; shortages before any solve."""

import itertools

import numpy as np
import pytest

import parkopt
from parkopt.studies.scenarios import check
from tests.models.test_parking_equilibrium import CLASSES, DEMAND, LINKS, LOTS
from tests.samples import TWO_LOTS


def test_every_fault_is_listed_at_once(two_lots, cli):
    folder = two_lots(
        toml='model = "parking_equilibrium"\ncurency = "EUR"\n[parameters]\nperiod_hr = 1\n[scenarios.a]\ncurb_pricing = "free"\n[scenarios."../b"]',
        links=LINKS + "AB,A,B,0.5,fast,1000\nAB,B,C,-1,1,0",
        parking=LOTS + "curb,curb,BA1,,40,1,,\n\ngarage,cellar,,B,nan,4,,\nlost,garage,,,5,1,,al",
        classes="class_id,value_of_time,stay_h\nall,20,1",
        demand=DEMAND + "A,Z,all,",
    )
    outcome = cli("check", folder)
    assert outcome.exit_code == 2
    assert sorted(outcome.stderr.splitlines()) == sorted(
        [
            'Warning: classes.csv, row 1: unknown column "value_of_time" is ignored (nearest: "value_of_time_per_h")',
            'case.toml, curency: unknown setting (nearest: "currency")',
            'case.toml, [parameters], period_hr: unknown parameter (nearest: "period_h")',
            "case.toml, [scenarios.a], curb_pricing: should be 'fixed' or 'market', not 'free'",
            'case.toml, scenario "../b": cannot name a folder; use letters, digits, _ and -',
            'links.csv, row 2, free_flow_min: "fast" is not a number',
            'links.csv, row 3, link_id: "AB" already stands in row 2',
            'links.csv, row 3, to_node: no node "C" in nodes.csv',
            "links.csv, row 3, length_km: -1 is below 0",
            "links.csv, row 3, capacity_vph: 0 must be above 0",
            'parking.csv, row 2, link_id: no link "BA1" in links.csv',
            'parking.csv, row 4, kind: "cellar" is not one of curb, garage',
            'parking.csv, row 4, spaces: "nan" is not a number',
            "parking.csv, row 5, node_id: a garage needs the node of its entrance",
            'parking.csv, row 5, classes: no class "al" in classes.csv (nearest: "all")',
            'classes.csv, row 1, value_of_time_per_h: the column is missing (nearest: "value_of_time")',
            'demand.csv, row 2, destination: no node "Z" in nodes.csv',
            "demand.csv, row 2, trips: the cell is blank",
        ]
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"demand": DEMAND + "A,B,all,0\nB,A,all,0"}, "demand.csv, rows 2 to 3, trips: all zero"),
        ({"demand": DEMAND}, "demand.csv: no rows"),
        ({"demand": ""}, "demand.csv: no header row"),
        ({"demand": DEMAND + "A,B,all,1,5"}, "demand.csv, row 2: 5 cells under 4 headings"),
        ({"demand": DEMAND + 'A,B,all,"1,234"'}, 'demand.csv, row 2, trips: "1,234" could be 1.234 or 1234'),
        ({"demand": DEMAND + 'A,"B,all,1\nA,B,all,1'}, "demand.csv, row 2: a quotation mark is not closed"),
        ({"demand": DEMAND + "A,B,all,1e999"}, "too large"),
        ({"links": None}, "links.csv: the file is missing"),
        ({"parking": None, "walk": None}, "parking.csv: the file is missing"),
        ({"nodes": "node_id\nA\nB", "walk": None}, "nodes.csv, x and y: not given"),
        ({"nodes": "node_id,x,y\nA,,\nB,1,1", "walk": None}, "nodes.csv, row 2, x and y: blank"),
        ({"nodes": "node_id,x,y\nA,0,\nB,1,1"}, "nodes.csv, row 2, y: blank"),
        ({"toml": "model = "}, "case.toml: not valid TOML"),
        ({"toml": 'format = 2\nmodel = "parking_equilibrium"'}, "upgrade parkopt"),
        (
            {"toml": 'model = "parking_equilibrium"\n[parameters]\nperiod_h = true'},
            "period_h: should be a valid number",
        ),
        ({"toml": 'model = "parking_equilibrium"\n[scenarios.a]\n[scenarios.A]'}, "in letter case only"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(two_lots, tmp_path, cli, changes, message):
    outcome = cli("run", two_lots(**changes), "--out", tmp_path / "out")
    assert (outcome.exit_code, message in outcome.stderr) == (2, True), outcome.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--scenario", "priceing"], 'no scenario "priceing" (nearest: "pricing")'),
        (["--set", "target=1"], "target: unknown parameter"),
        (["--set", "target_occupancy=85"], "should be less than or equal to 1, not 85"),
        (["--set", "target_occupancy"], "write KEY=VALUE"),
        (["--model", "absent.py"], "model file absent.py"),
    ],
)
def test_bad_options_exit_2(two_lots, tmp_path, cli, arguments, message):
    outcome = cli("run", two_lots(), "--out", tmp_path / "out", *arguments)
    assert (outcome.exit_code, message in outcome.stderr) == (2, True), outcome.stderr


def test_a_case_folder_never_runs_code(two_lots, cli):
    folder = two_lots()
    trap = f"open({str(folder / 'ran')!r}, 'w')"
    (folder / "parking_equilibrium.py").write_text(trap)
    assert "parking_equilibrium.py: not used" in cli("check", folder).stderr
    (folder / "case.toml").write_text(f"model = {str(folder / 'parking_equilibrium.py')!r}")
    assert cli("check", folder).exit_code == 2
    assert not (folder / "ran").exists()


def test_a_misspelt_optional_table_is_pointed_out(two_lots):
    case = parkopt.load_case(two_lots(walk=None, walks=TWO_LOTS["walk.csv"]))
    assert case.warnings == ['walks.csv: not a table of this model, so it is ignored (nearest: "walk.csv")']


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        (
            {"demand": DEMAND + "A,B,all,600"},
            [],
            '600 trips to "B" can reach 540 spaces by the walks in walk.csv: 60 short',
        ),
        (
            {"walk": None, "parking": LOTS + "curb,curb,AB,,40,1\ngarage,garage,,A,500,4"},
            ["--set", "max_walk_min=5"],
            '100 trips to "B" can reach 40 spaces within max_walk_min = 5: 60 short',
        ),
        (
            {"demand": DEMAND + "A,B,all,538"},
            ["--set", "target_occupancy=0.85"],
            'the target occupancy leaves 534: 4 short (class "all"; from "A"; lots "curb", "garage"), in scenario pricing',
        ),
        (
            {
                "links": LINKS + "BA,B,A,1,1,99",
                "parking": LOTS + "curb,curb,BA,,40,1\ngarage,garage,,B,500,4",
            },
            [],
            'from "A" to "B" can reach 0 spaces',
        ),
        (
            {"links": LINKS + "AB,B,A,1,1,99", "classes": CLASSES + "all,20,0,false"},
            [],
            'No route: 100 trips of class "all" from "A" to "B"',
        ),
    ],
)
def test_too_little_parking_exits_3_before_any_solve(two_lots, tmp_path, cli, changes, arguments, message):
    folder = two_lots(**changes)
    for command in (["check"], ["run", "--out", tmp_path / "out"]):
        outcome = cli(*command, folder, *arguments)
        assert (outcome.exit_code, outcome.stdout, message in outcome.stderr) == (3, "", True), outcome.stderr


@pytest.mark.parametrize("seed", range(30))
def test_feasibility_agrees_with_halls_condition_over_all_subsets(two_lots, seed):
    chance = np.random.default_rng(seed)
    trips, spaces, near = chance.integers(1, 9, 4), chance.integers(1, 12, 5), chance.random((4, 5)) < 0.5
    folder = two_lots(
        nodes="node_id\nA\nB\n" + "\n".join(f"d{i}" for i in range(4)),
        parking=LOTS + "\n".join(f"g{j},garage,,B,{count / 10},1" for j, count in enumerate(spaces)),
        demand=DEMAND + "\n".join(f"A,d{i},all,{count / 10}" for i, count in enumerate(trips)),
        walk="lot_id,destination,walk_min\n" + "\n".join(f"g{j},d{i},1" for i, j in zip(*near.nonzero(), strict=True)),
    )
    subsets = [np.array(mask) for mask in itertools.product([False, True], repeat=4)]
    if all(trips[subset].sum() <= spaces[near[subset].any(axis=0)].sum() for subset in subsets):
        assert check(parkopt.load_case(folder)) == []
    else:
        with pytest.raises(parkopt.InfeasibleError, match="Not enough parking"):
            check(parkopt.load_case(folder))
