"""One report on results of separate runs."""

import json
import shutil

import pandas as pd
import pytest
from pytest import approx

import parkopt
from parkopt.results.snapshot import SNAPSHOT, read_snapshot
from tests.samples import TWO_BLOCKS, TWO_LOTS, edited, write_case


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """The two-lot case before and after its garage's fee rose to 6. The case's folder is gone."""
    folder = tmp_path_factory.mktemp("runs")
    parkopt.run(parkopt.load_case(write_case(folder / "case")), folder / "before")
    write_case(folder / "case", parking=TWO_LOTS["parking.csv"].replace("500,4", "500,6"))
    parkopt.run(parkopt.load_case(folder / "case"), folder / "after", ["reference"])
    shutil.rmtree(folder / "case")
    return folder


def altered(runs, folder, **fields):
    shutil.copytree(runs / "after/reference", folder)
    summary = json.loads((folder / "summary.json").read_text())
    (folder / "summary.json").write_text(json.dumps(summary | fields))
    return folder


def test_the_first_is_the_baseline_and_twins_get_the_names_of_their_runs(runs, tmp_path, cli):
    assert cli("compare", runs / "after/reference", runs / "before", "--out", tmp_path).exit_code == 0
    table = pd.read_csv(tmp_path / "comparison.csv")
    assert list(table["scenario"]) == ["after-reference", "before-reference", "pricing"]
    assert list(table["revenue"]) == approx([40 + 60 * 6, 40 + 60 * 4, 100 * 4])
    assert list(pd.read_csv(tmp_path / "gains.csv")["money_gain_per_trip"]) == approx([0, 1.2, 0], abs=1e-5)
    for name, fee in (("after-reference", 6), ("pricing", 4)):
        case = read_snapshot(tmp_path / name, parkopt.load_result(tmp_path / name))
        assert list(case.tables["parking"]["fee_per_h"]) == [1, fee]


def test_a_snapshot_gives_the_tables_back(tmp_path):
    case = parkopt.load_case(write_case(tmp_path / "case", TWO_BLOCKS, parking="lot_id,x,y,spaces,classes\n007,0,0,20,all\n=1,9,0.1,5,"))  # fmt: skip
    kept = read_snapshot(tmp_path / "out/base", parkopt.run(case, tmp_path / "out")["base"])
    for name, table in case.tables.items():
        pd.testing.assert_frame_equal(kept.tables[name], table.reset_index(drop=True))
    assert (case.formulation.METRICS, list(case.formulation.CHARTS)) == (kept.formulation.METRICS, kept.formulation.CHARTS)  # fmt: skip


def test_results_without_a_snapshot_compare_with_a_warning(runs, tmp_path, cli):
    (altered(runs, tmp_path / "old/reference") / SNAPSHOT).unlink()
    for order in (1, -1):
        outcome = cli("compare", *[tmp_path / "old/reference", runs / "before"][::order], "--out", tmp_path / "out")
        assert (outcome.exit_code, "old: saved without its inputs" in outcome.stderr) == (0, True)


def test_a_users_model_keeps_its_labels_and_is_never_run(two_lots, runs, tmp_path, monkeypatch):
    relabelled = 'METRICS = NETWORK_METRICS | {"revenue": NETWORK_METRICS["revenue"].__class__("Takings")} |'
    parkopt.run(edited(two_lots(), "parking_equilibrium", tmp_path, ("METRICS = NETWORK_METRICS |", relabelled)), tmp_path / "own", ["pricing"])  # fmt: skip
    for path in (tmp_path / "own/pricing/mine.py", tmp_path / "mine.py", tmp_path / "mine"):
        path.write_text("raise SystemExit")
    monkeypatch.chdir(tmp_path)
    assert list(parkopt.compare([runs / "after", "own"], "out")) == ["reference", "pricing"]
    report = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert ("Takings" in report, "different models (parking_equilibrium; mine)" in report) == (True, True)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [({"currency": "CHF"}, "its money is in CHF"), ({"model": "mfd_pricing", "metrics": {"person_hours": 1}}, "measures other things")],
)  # fmt: skip
def test_what_cannot_be_compared_is_refused(runs, tmp_path, fields, cause):
    with pytest.raises(parkopt.InputError, match=cause):
        parkopt.compare([runs / "before", altered(runs, tmp_path / "other", **fields)], tmp_path / "out")


def test_wrong_folders_are_named(runs, tmp_path):
    (altered(runs, tmp_path / "damaged") / SNAPSHOT).write_bytes(b"\x1f\x8b")
    for other, out, cause in (
        (runs / "after", runs / "before", "would be lost"),
        (runs / "before/pricing", tmp_path / "out", "two results to compare"),
        (runs, tmp_path / "out", "holds no results"),
        (runs / "nowhere", tmp_path / "out", "no such folder"),
        (tmp_path / "damaged", tmp_path / "out", "damaged .* without a map"),
    ):
        with pytest.raises(parkopt.InputError, match=cause):
            parkopt.compare([runs / "before/pricing", other], out)
