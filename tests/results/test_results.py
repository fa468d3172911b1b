"""Results on disk, and the commands that make cases."""

import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import parkopt
from parkopt.results.replace import MANIFEST
from tests.models.test_parking_equilibrium import LOTS


def snapshot(folder):
    return {path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_layout_and_round_trip(two_lots, tmp_path):
    folder = two_lots(
        parking=LOTS + "=1+1,curb,AB,,40,1\n007,garage,,B,500,4",
        walk="lot_id,destination,walk_min\n=1+1,B,2\n007,B,3",
    )
    results = parkopt.run(parkopt.load_case(folder), tmp_path / "out")
    summary = json.loads((tmp_path / "out/pricing/summary.json").read_text())
    assert (summary["format"], summary["status"], summary["solver"]) == (1, "solved", "pathfollow")
    assert summary["parameters"]["curb_pricing"] == "market"
    assert summary["inputs_hash"] != results["reference"].inputs_hash
    assert "\n'=1+1," in (tmp_path / "out/pricing/parking.csv").read_text()
    comparison = pd.read_csv(tmp_path / "out/comparison.csv")
    assert dict(zip(comparison["scenario"], comparison["revenue"], strict=True)) == approx(
        {"reference": 280, "pricing": 400}
    )
    gains = pd.read_csv(tmp_path / "out/gains.csv").iloc[1]
    assert gains[["gain_per_trip", "time_gain_per_trip", "money_gain_per_trip"]].tolist() == approx(
        [-2 / 3, 1.6 / 3, -1.2]
    )

    loaded, original = parkopt.load_result(tmp_path / "out/pricing"), results["pricing"]
    assert (loaded.metrics, loaded.checks, loaded.convergence) == (
        original.metrics,
        original.checks,
        original.convergence,
    )
    for name, table in original.tables.items():
        assert loaded.tables[name].to_dict("list") == table.to_dict("list")


def test_a_second_run_leaves_nothing_stale_and_nothing_of_the_users_is_lost(two_lots, tmp_path, cli):
    out = tmp_path / "out"
    cli("run", two_lots(), "--out", out, "--versus", "homogeneous=true")
    (out / "reference" / "my notes.txt").write_text("keep")
    assert cli("run", two_lots(), "--out", out, "--scenario", "pricing").exit_code == 0
    tables = {
        f"pricing/{name}"
        for name in ("summary.json", "links.csv", "parking.csv", "parked.csv", "classes.csv", "inputs.json.gz")
    }
    others = {
        MANIFEST,
        "report.html",
        "comparison.csv",
        "gains.csv",
        "pricing",
        "reference",
        "reference/my notes.txt",
    }
    assert set(snapshot(out)) == tables | others


def test_a_run_that_does_not_converge_exits_3_and_leaves_earlier_results_whole(two_lots, tmp_path, cli):
    cli("run", two_lots(), "--out", tmp_path / "out")
    before = snapshot(tmp_path / "out")
    outcome = cli("run", two_lots(), "--out", tmp_path / "out", "--solver-option", "max_steps=2")
    assert (outcome.exit_code, '"reference" did not converge' in outcome.stderr) == (3, True)
    assert snapshot(tmp_path / "out") == before


@pytest.mark.parametrize("moves", [0, 5, 17])
def test_an_interrupt_while_files_are_swapped_leaves_earlier_results_whole(two_lots, tmp_path, monkeypatch, moves):
    case = parkopt.load_case(two_lots())
    results = list(parkopt.run(case, tmp_path / "out").values())
    before, calls, replace = snapshot(tmp_path / "out"), iter(range(1000)), Path.replace

    def interrupted(source, target):
        if next(calls) == moves:
            raise KeyboardInterrupt
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        parkopt.save_results(case, results[:1], tmp_path / "out")
    assert snapshot(tmp_path / "out") == before


@pytest.mark.parametrize("name", ["out", "out/report.html", "out/pricing"])
def test_a_users_file_in_the_way_is_refused_before_solving(two_lots, tmp_path, cli, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    outcome = cli("run", two_lots(), "--out", tmp_path / "out")
    assert (outcome.exit_code, outcome.stdout, (tmp_path / name).read_text()) == (2, "", "mine")


def test_a_doctored_manifest_removes_nothing_outside(two_lots, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "precious").write_text("mine")
    (tmp_path / "out" / MANIFEST).write_text(json.dumps(["../precious", str(tmp_path / "precious")]))
    parkopt.run(parkopt.load_case(two_lots()), tmp_path / "out")
    assert (tmp_path / "precious").read_text() == "mine"


def test_new_copies_an_example_but_never_over_anything(tmp_path, cli):
    assert "downtown" in cli("examples").stdout
    assert cli("new", "downtown", tmp_path / "mine", "--with-model").exit_code == 0
    assert cli("check", tmp_path / "mine", "--model", tmp_path / "mine/parking_equilibrium.py").exit_code == 0
    assert cli("new", "downtown", tmp_path / "mine").exit_code == 2
    assert 'nearest: "downtown"' in cli("new", "dowtown", tmp_path / "other").stderr


def test_solvers_are_each_tried(cli):
    working = {line.split()[0] for line in cli("solvers").stdout.splitlines() if line.rstrip().endswith("works")}
    assert working >= {"pathfollow", "ipopt", "highs", "pounce"}


def test_a_known_executable_that_is_missing_gets_its_download_advice(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.which", lambda *_, **__: None)
    by_profile, by_executable = (
        cli("run", "three-lots", "--solver", name, "--out", tmp_path) for name in ("path", "pathampl")
    )
    assert by_executable.exit_code == 2
    assert by_executable.stderr.partition(":")[2] == by_profile.stderr.partition(":")[2] != ""


def test_progress_is_reported(two_lots):
    lines = []
    parkopt.run(parkopt.load_case(two_lots()), progress=lines.append)
    assert any(line.startswith("pricing (2 of 2): step 3, residual") for line in lines)


def test_help_imports_nothing_heavy():
    probe = "import sys, parkopt.cli; print({'numpy', 'pandas', 'pyomo', 'pydantic', 'casadi'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True, check=True).stdout == "set()\n"
