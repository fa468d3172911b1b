"""A solve that cannot finish ends soon, and says where it stood."""

import itertools
import re
import time

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import parkopt
from parkopt.solvers import deadline, dispatch
from parkopt.solvers.complementarity import path_following
from tests.samples import edited


@pytest.fixture
def ticking(monkeypatch):
    """A clock that gains a second whenever the limit looks at it."""
    clock = type("Clock", (), {"monotonic": staticmethod(itertools.count().__next__), "sleep": time.sleep})
    monkeypatch.setattr(deadline, "time", clock)


@pytest.mark.parametrize(
    ("case", "scenario", "settings", "named"),
    [
        ("three-lots", "base", [], r"\w+\[.*\]"),
        ("downtown", "reference", ["--solver", "ipopt"], r"\w+\[.*\]"),
        ("downtown-tariffs", "optimal", [], "time limit"),
        ("two-regions", "optimal_cost", ["--set", "horizon_min=30"], "time limit"),
        ("detroit-curb", "static", ["--set", "method=search"], "time limit"),
        ("detroit-curb", "static", ["--set", "method=minlp", "--set", "horizon_min=10"], "time limit"),
    ],
)
def test_the_time_limit_ends_any_solve(cli, tmp_path, ticking, case, scenario, settings, named):
    outcome = cli("run", case, "--scenario", scenario, *settings, "--time-limit", 3, "--workers", 1, "--out", tmp_path)
    assert outcome.exit_code == 3
    assert "reached the time limit" in outcome.stderr
    assert re.search(named, outcome.stderr)


def test_a_time_limit_must_be_positive(cli, tmp_path):
    assert cli("run", "three-lots", "--time-limit", 0, "--out", tmp_path).exit_code == 2


def test_a_fallback_too_large_to_finish_is_not_tried(monkeypatch):
    monkeypatch.setattr(dispatch, "_FALLBACK_ENTRIES", 0)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=1)
    model.never = Complementarity(expr=complements(-1 - model.x**2 >= 0, model.x >= 0))
    with pytest.raises(parkopt.NotConvergedError, match=r"not tried.*try start values.*never"):
        parkopt.solve(model)


def test_running_out_of_memory_is_a_message(cli, tmp_path, monkeypatch):
    def fail(*_, **__):
        raise MemoryError

    monkeypatch.setattr(path_following, "follow_path", fail)
    outcome = cli("run", "three-lots", "--workers", 1, "--out", tmp_path / "out")
    assert outcome.exit_code == 3
    assert "ran out of memory; set nearest_lots" in " ".join(outcome.stderr.split())
    case = edited("three-lots", "lot_search", tmp_path, ("    declare(model, layout)\n", "    raise MemoryError\n"))
    with pytest.raises(parkopt.NotConvergedError, match="ran out of memory"):
        parkopt.build(case)
