"""Several scenarios in one run: on more than one process, and against a chosen baseline."""

import os
import subprocess
import sys
import time
from functools import partial

import pandas as pd
import pytest

import parkopt
from parkopt.solvers.outcome import silent
from parkopt.studies.sharing import share_out
from tests.samples import TWO_LOTS


def meet(folder, number, parent, _):
    """The first task lasts until a helper has begun the second."""
    if number == 0:
        while not (folder / "begun").exists():
            time.sleep(0.02)
    elif os.getpid() != parent:
        (folder / "begun").touch()
        if (folder / "crash").exists():
            os._exit(1)
        if (folder / "refuse").exists():
            raise parkopt.InfeasibleError("one", "two")
    return number, os.getpid() == parent


def shared(folder):
    return list(share_out([partial(meet, folder, number, os.getpid()) for number in range(2)], 2, silent))


def test_a_helper_works_beside_this_process(tmp_path):
    assert shared(tmp_path) == [(0, True), (1, False)]


def speak_until_heard(folder, number, parent, progress):
    meet(folder, number, parent, progress)
    if number:
        progress("Zürich, step 3")
        deadline = time.monotonic() + 60  # only so that a failure ends
        while not (folder / "heard").exists() and time.monotonic() < deadline:
            time.sleep(0.02)


def test_a_helpers_progress_is_shown_while_this_process_waits(tmp_path):
    tasks = [partial(speak_until_heard, tmp_path, number, os.getpid()) for number in range(2)]
    list(share_out(tasks, 2, lambda line: (tmp_path / "heard").write_bytes(line.encode())))
    assert (tmp_path / "heard").read_bytes().decode() == "Zürich, step 3"


def test_the_task_of_a_helper_that_dies_is_done_here(tmp_path):
    (tmp_path / "crash").touch()
    assert shared(tmp_path) == [(0, True), (1, True)]


def test_a_helpers_error_arrives_whole(tmp_path):
    (tmp_path / "refuse").touch()
    with pytest.raises(parkopt.InfeasibleError) as refusal:
        shared(tmp_path)
    assert refusal.value.faults == ["one", "two"]


def test_two_workers_give_the_results_of_one():
    case = parkopt.load_case("downtown")
    names = ["curb_pricing", "pricing", "system_optimum"]
    one, two = (parkopt.run(case, scenarios=names, workers=count) for count in (1, 2))
    assert list(two) == names
    for name in names:
        pd.testing.assert_frame_equal(one[name].tables["parking"], two[name].tables["parking"], atol=1e-4)


def test_gains_are_measured_against_the_baseline(two_lots, tmp_path):
    case = parkopt.load_case(two_lots(toml='baseline = "pricing"\n' + TWO_LOTS["case.toml"]))
    results = parkopt.run(case, tmp_path / "out", versus={"demand_scale": 0.9})
    gains = pd.read_csv(tmp_path / "out/gains.csv").set_index("scenario")["time_gain_per_trip"]
    saved = (results["pricing"].metrics["time_cost"] - results["reference"].metrics["time_cost"]) / 100
    assert saved < -0.1
    assert gains[["pricing", "pricing.versus", "reference"]].tolist() == pytest.approx([0, 0, saved])


def test_an_unknown_baseline_is_named(two_lots):
    with pytest.raises(parkopt.InputError, match=r'case.toml, baseline: no scenario "prising" \(nearest: "pricing"\)'):
        parkopt.load_case(two_lots(toml='baseline = "prising"\n' + TWO_LOTS["case.toml"]))


def test_a_command_that_ends_its_helper_says_nothing_of_it(tmp_path):
    command = [sys.executable, "-m", "parkopt", "run", "three-lots", "--out", tmp_path / "out"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert [line for line in done.stderr.splitlines() if not line.startswith("base")] == []


def test_ctrl_c_while_building_is_not_logged_as_a_fault_of_the_model(two_lots, tmp_path):
    stock = parkopt.load_case(folder := two_lots(toml='model = "parking_equilibrium"')).formulation.path.read_text()
    model = tmp_path / "model.py"
    model.write_text(stock.replace("street = network.links[link]", "raise KeyboardInterrupt"))
    command = [sys.executable, "-m", "parkopt", "run", folder, "--model", model, "--out", tmp_path / "out"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 130, done.stderr
    assert "ERROR" not in done.stdout + done.stderr
