"""Sweeps: their values, failures, resuming, plots, and a real Dask cluster on loopback."""

import os
import shutil
import socket
import subprocess
import sys
import time

import pandas as pd
import pytest
from pytest import approx

import parkopt
from parkopt.engine import bundled
from parkopt.engine.formulation import ModelParameters
from parkopt.studies.grids import parse_axes
from tests.models.test_editing import STOCK_TIME, edited_copy


class Declared(ModelParameters):
    split: list[int] = [1]  # noqa: RUF012


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a=0:0.3:0.1", [0.0, 0.1, 0.2, 0.3]),
        ("a=5:0:-2", [5, 3, 1]),
        ("a=1, 2.5", [1, 2.5]),
        ("a=[1,2]", [1, 2]),
        ("a=fixed,market,3", ["fixed", "market", 3]),
        ("split=[1,2]", [[1, 2]]),
        ("split=[1,2],[3,4]", [[1, 2], [3, 4]]),
    ],
)
def test_values(text, values):
    assert repr(*parse_axes([text], Declared).values()) == repr(values)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("demand=1,2", 'nearest: "demand_scale"'),
        ("demand_scale", "write KEY="),
        ("demand_scale=0:1:0", "never leads"),
        ("demand_scale=0:1:1e-9", "above the limit"),
    ],
)
def test_bad_grids_exit_2(cli, tmp_path, vary, message):
    outcome = cli("sweep", "three-lots", "--vary", vary, "--out", tmp_path / "out")
    assert (outcome.exit_code, message in outcome.stderr) == (2, True), outcome.stderr


def test_the_papers_figures(cli, tmp_path, open_report):
    assert cli("sweep", "three-lots", "--vary", "demand_scale=0:2.25:0.05", "--out", tmp_path).exit_code == 0
    table = pd.read_csv(tmp_path / "sweep.csv", index_col="demand_scale")
    assert table.index[table["parking.parked[P1]"] > 349.99][0] == 0.35
    # Not at 350 + 850: by then lot 3 holds some 120 drivers who were diverted from lot 1.
    assert table.index[table["parking.parked[P2]"] > 849.99][0] == 1.35
    assert table["search_km"][:0.35].max() < 0.01
    page = open_report(tmp_path / "report.html")
    for title, lines in {
        "Cars parked": 3,
        "Chance of a space": 3,
        "Candidates": 3,
        "Search traffic": 1,
        "Expected cost": 6,
    }.items():
        assert page.locator("figure", has_text=title).locator(".scatterlayer .trace").count() == lines


def test_failed_points_are_recorded_and_the_rest_are_plotted(two_lots, cli, tmp_path, open_report):
    grid = [
        "--vary",
        "demand_scale=-1,0.2,1,9",
        "--vary",
        "search_slowdown=2,3",
        "--track",
        "links.flow",
        "--workers",
        2,
    ]
    outcome = cli("sweep", two_lots(), "--scenario", "reference", *grid, "--out", tmp_path / "out")
    assert (outcome.exit_code, "4 of 8 points solved" in outcome.stdout) == (3, True)
    table = pd.read_csv(tmp_path / "out/sweep.csv").query("search_slowdown == 2")
    assert table["status"].tolist() == ["bad input", "solved", "solved", "infeasible"]
    assert table["links.flow[AB]"].tolist()[1:3] == approx([20, 400 / 3])
    assert "Not enough parking: 900 trips" in table["error"].iloc[3]
    page = open_report(tmp_path / "out/report.html")
    assert page.locator("#contours .contour").count() == 4
    assert "4 of 8 points failed" in page.inner_text(".notes")


def test_a_worker_that_dies_takes_only_its_point(two_lots, tmp_path):
    mine = edited_copy(
        tmp_path,
        "    declare(model, network)\n",
        "    pyo.value(parameters.demand_scale) == 2 and __import__('os')._exit(1)\n    declare(model, network)\n",
    )
    table = parkopt.sweep(
        parkopt.load_case(two_lots(), mine), {"demand_scale": [1, 2, 3]}, scenarios=["pricing"], workers=1
    )
    assert table["status"].tolist() == ["solved", "crashed", "solved"]


def test_points_are_reused_only_while_inputs_and_model_are_unchanged(two_lots, tmp_path):
    def reused(folder, model=None, values=(1, 2), **parameters):
        table = parkopt.sweep(
            parkopt.load_case(folder, model),
            {"demand_scale": values},
            tmp_path / "out",
            ["pricing"],
            parameters,
            workers=1,
        )
        return table.attrs["reused"], table["revenue"][0]

    assert reused(two_lots()) == (0, approx(400))
    assert reused(two_lots(), values=(1, 2, 3)) == (2, approx(400))
    assert reused(two_lots(), fee_floor_per_h=5.0) == (0, approx(400))
    assert reused(two_lots(), edited_copy(tmp_path, STOCK_TIME, "minutes = 4 + 0 * saturation")) == (0, approx(360))
    assert reused(two_lots(walk="lot_id,destination,walk_min\ncurb,B,2\ngarage,B,6")) == (0, approx(440))


def wait_for(condition, what):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, what
        time.sleep(0.02)


def test_the_same_command_resumes_after_a_kill(tmp_path, cli):
    arguments = ["sweep", "three-lots", "--vary", "demand_scale=0.05:2:0.05", "--workers", "1", "--out", str(tmp_path)]
    with subprocess.Popen([sys.executable, "-m", "parkopt", *arguments], stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: len(list(tmp_path.glob(".parkopt-points/*.json"))) >= 3, "no point was solved")
        process.kill()
    kept = len(list(tmp_path.glob(".parkopt-points/*.json")))
    assert kept < 40
    assert f"40 of 40 points solved, {kept} of them earlier" in cli(*arguments).stdout


@pytest.fixture
def cluster(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [[*dask, "scheduler", "--port", str(port), *local]]
    commands += [[*dask, "worker", address, "--nthreads", "2", "--no-nanny", *local]] * 2
    (elsewhere := tmp_path / "elsewhere").mkdir()
    processes = [subprocess.Popen(command, cwd=elsewhere, stderr=subprocess.DEVNULL) for command in commands]

    def listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    try:
        wait_for(listening, "the scheduler did not start")
        yield address
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.skipif(os.name != "posix", reason="starts and kills servers")
def test_a_dask_cluster_needs_no_case_model_file_or_solver_profile(cluster, tmp_path, monkeypatch):
    shutil.copytree(bundled.examples()["three-lots"], folder := tmp_path / "case")
    (folder / "mine.py").write_text(bundled.models()["lot_search"].read_text().replace("Field(1.38", "Field(1.5"))
    case = parkopt.load_case(folder, folder / "mine.py")
    shutil.rmtree(folder)
    table = parkopt.sweep(case, {"demand_scale": [0.3, 1.0, 1.5, 2.25, 3.0]}, scheduler=cluster)
    assert table["search_km"][:4].tolist() == approx([0, 227.69, 739.04, 1402.63], abs=5e-3)
    assert table["status"][4] == "infeasible"

    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.toml").write_text('based_on = "pathfollow"\n[options]\nmax_steps = 1')
    table = parkopt.sweep(case, {"demand_scale": [1.0]}, scheduler=cluster, solver="mine.toml")
    assert (table["status"][0], "mine" in table["error"][0]) == ("not converged", True)


KILL_WITHOUT_PGREP = """
import os, subprocess, sys
sys.modules["psutil"], os.environ["PATH"] = None, ""
from parkopt.studies.pools import new_pool
if __name__ == "__main__":
    crashed, busy = new_pool(), new_pool()
    print(type(crashed.submit(os._exit, 1).exception()).__name__)
    busy.submit(lambda: subprocess.Popen([sys.executable, "-c", "import time; time.sleep(90)"]).pid).result()
    for pool in (crashed, busy):
        pool.shutdown(kill_workers=True)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it needs /proc")
def test_workers_and_their_solvers_end_without_pgrep_or_psutil():
    """A process that lived on would hold the pipes open."""
    ended = subprocess.run([sys.executable, "-c", KILL_WITHOUT_PGREP], capture_output=True, text=True, timeout=60)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "TerminatedWorkerError\n", "")


def test_a_missing_extra_gets_its_install_command(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    outcome = cli(
        "sweep", "three-lots", "--vary", "demand_scale=1", "--scheduler", "tcp://127.0.0.1:1", "--out", tmp_path
    )
    assert (outcome.exit_code, 'pip install ".[cluster]"' in outcome.stderr) == (2, True)
