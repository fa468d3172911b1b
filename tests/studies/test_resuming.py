"""Runs that fail or are interrupted, and a tariff beside today."""

import os
import signal
import time
from functools import partial

import pytest
from pytest import approx

import parkopt
from parkopt.solvers import interrupts
from parkopt.studies.sharing import share_out
from tests.results.test_results import snapshot
from tests.samples import TWO_BLOCKS, TWO_LOTS, write_case
from tests.studies.test_scenarios import meet

LATE_FAILURE = """
    model = "lot_search"
    [scenarios.first]
    [scenarios.second]
    demand_scale = 1.5
    [scenarios.last]
    method = "successive_averages"
    averaging_steps = 1
"""
SEARCHES = {
    "tariff_design": (TWO_LOTS, "optimise = false", "compare_zones = [1]\nmax_solves = 12"),
    "city_day": (TWO_BLOCKS, "", 'policy = "tariff"\nobjective = "revenue"\nfee_step = 0.1\nmax_solves = 12'),
}


def reused(case, out, **how):
    seen = []
    with pytest.raises(parkopt.NotConvergedError):
        parkopt.run(case, out, on_result=seen.append, **how)
    return [result.scenario for result in seen if result.reused]


def test_a_failed_run_keeps_what_it_solved_and_resumes_only_on_the_same_inputs(two_lots, tmp_path, cli, monkeypatch):
    out, case = tmp_path / "out", parkopt.load_case(folder := two_lots(toml=LATE_FAILURE))
    fresh = parkopt.run(case, out, ["second"])["second"]
    before = snapshot(out)
    outcome = cli("run", folder, "--out", out, "--workers", 1)
    assert (outcome.exit_code, "first, second. The same command resumes" in outcome.stderr) == (3, True)
    assert before.items() <= snapshot(out).items()

    assert reused(case, out) == ["first", "second"]
    assert reused(case, out, options={"max_steps": 99}) == []
    assert reused(case, out) == []
    case.tables["parking"]["fee_per_h"] *= 2
    assert reused(case, out) == []
    with monkeypatch.context() as patch:
        patch.setattr("parkopt.studies.scenarios.code_fingerprint", lambda: "another version")
        assert reused(case, out) == []
    assert reused(parkopt.load_case(folder), out) == []

    mended = LATE_FAILURE.replace('method = "successive_averages"', "").replace("1.5", '1.5\n    label = "Busy"')
    results = parkopt.run(parkopt.load_case(two_lots(toml=mended)), out)
    assert [result.reused for result in results.values()] == [True, True, False]
    assert (results["second"].metrics, results["second"].label) == (fresh.metrics, "Busy")
    assert not (out / "unfinished.run").exists()


def ctrl_c_at(word, times=1):
    def progress(line):
        if word in line and not progress.lines:
            progress.lines.append(line)
            for _ in range(times):
                signal.raise_signal(signal.SIGINT)

    progress.lines = []
    return progress


@pytest.fixture
def with_search(tmp_path):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a test runner may have its own

    def load(model):
        base, today, tariff = SEARCHES[model]
        toml = (
            f'model = "{model}"\n[scenarios.today]\n{today}\n[scenarios.tariff]\n{tariff}\n[scenarios.later]\n{today}'
        )
        return parkopt.load_case(write_case(tmp_path / "case", base, toml=toml))

    yield load
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.mark.parametrize("model", SEARCHES)
def test_ctrl_c_keeps_the_best_tariff_but_not_as_finished(with_search, model, tmp_path):
    case, out = with_search(model), tmp_path / "out"
    parkopt.run(case, out, ["later"])
    before = snapshot(out)
    results = parkopt.run(case, out, progress=(progress := ctrl_c_at("tariff 3 ")))
    assert "of at most 12, up to about" in progress.lines[0]
    assert (list(results), results.is_cut_short) == (["today", "tariff"], True)
    kept = parkopt.load_result(results.folder / "tariff")
    assert (kept.optimality, "cut short by Ctrl-C" in " ".join(kept.notes)) == ("best found, cut short", True)
    assert kept.metrics["tariffs_tried"] <= 3
    assert all(check.passed for check in kept.checks)
    assert before.items() <= snapshot(out).items()

    again = parkopt.run(case, out)
    assert [result.reused for result in again.values()] == [True, False, False]
    assert (again["tariff"].optimality, again.folder) == ("best found", out)
    assert not results.folder.exists()


@pytest.mark.parametrize(("word", "times"), [("tariff 3 ", 2), ("present fees", 1)])
def test_a_second_ctrl_c_or_one_with_nothing_to_keep_interrupts(with_search, tmp_path, word, times):
    with pytest.raises(KeyboardInterrupt) as interrupt:
        parkopt.run(with_search("tariff_design"), tmp_path / "out", progress=ctrl_c_at(word, times))
    assert "today. The same command resumes" in interrupt.value.__notes__[0]


def search_until_asked(folder, number, parent, stop, progress):
    is_here = meet(folder, number, parent, progress)[1]
    end = time.monotonic() + 60  # only so that a failure ends
    with interrupts.heeded(stop):
        while number and not interrupts.should_wrap_up() and time.monotonic() < end:
            progress("searching")
            time.sleep(0.02)
    return is_here, stop.is_asked


@pytest.mark.usefixtures("with_search")
def test_ctrl_c_reaches_a_search_in_a_helper(tmp_path):
    with interrupts.heeded(interrupts.Stop(tmp_path)) as stop:
        tasks = [partial(search_until_asked, tmp_path, number, os.getpid(), stop) for number in range(2)]
        assert list(share_out(tasks, 2, ctrl_c_at("searching"))) == [(True, False), (False, True)]


@pytest.mark.parametrize("option", [["--tariff"], ["--model", "tariff_design"]])
def test_a_tariff_comes_beside_scenarios_that_stay_as_they_are(two_lots, tmp_path, cli, option):
    aim = ["--set", "objective=revenue", "--set", "fee_min_per_h=3.0", "--set", "fee_max_per_h=3.5"]
    assert cli("run", two_lots(), "--out", tmp_path / "out", "--workers", 1, *option, *aim).exit_code == 0
    revenue = [parkopt.load_result(tmp_path / "out" / name).metrics["revenue"] for name in ("reference", "pricing", "tariff")]  # fmt: skip
    assert revenue == approx([40 + 60 * 4, 100 * 4, 40 * 3.5 + 60 * 4])


def test_a_tariff_needs_a_network(cli, tmp_path):
    outcome = cli("run", "zurich-day", "--tariff", "--out", tmp_path)
    assert (outcome.exit_code, "--tariff is for the network models" in outcome.stderr) == (2, True)
