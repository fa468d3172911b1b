"""Answers from a model that is built already are those of a new build, and saving loses nothing."""

import random
import threading

import pytest
from pytest import approx

import parkopt
from parkopt import InputError, NotConvergedError
from parkopt.engine import runner
from parkopt.server.variants import Variant, WrittenScenario
from parkopt.server.workbench import Question, Workbench
from parkopt.solvers import deadline
from tests.samples import TWO_LOTS, write_case
from tests.server.conftest import write_town

NO_RANGES = {"ranges": False}


@pytest.fixture(scope="module")
def market_town():
    workbench = Workbench("market-town")
    answer(workbench, {"parameters": NO_RANGES})
    return workbench


def question(workbench, variant, label=""):
    return Question(version=workbench.forms(None)["version"], variant=Variant(**variant), label=label)


def answer(workbench, variant, progress=lambda _: None):
    return list(workbench.answers(question(workbench, variant), progress))[-1]


@pytest.mark.parametrize("seed", range(3))
def test_fees_spaces_and_trips_need_no_build_and_give_its_figures(market_town, seed):
    chance = random.Random(seed)
    city = market_town.forms(None)["city"]
    rows = chance.sample(city["fees"], 3)
    lots = [*chance.sample(city["lots"], 6), city["lots"][-1]]
    variant = {
        "parameters": NO_RANGES | {"price_elasticity": -chance.uniform(0.1, 0.6)},
        "fees": {
            str(key): {"was": row, "now": row | {"fee_per_h": chance.choice([0, 0.5, 3])}}
            for key, row in enumerate(rows)
        },
        "lots": {lot["lot_id"]: {"spaces": chance.choice([0, 0, 3, 150])} for lot in lots},
        "demand": {"1": {"percent": chance.uniform(-40, 30), "near": [lots[0]["lot_id"]], "within_m": 200}},
    }
    lines = []
    quick = answer(market_town, variant, lines.append)
    assert "building the model" not in lines
    case = WrittenScenario.of(market_town.case(), Variant(**variant)).added_to(market_town.case(), "new", "")
    built = runner.solve(runner.build(case, "new"))
    assert quick["metrics"] == approx(built.metrics, rel=1e-6, abs=1e-6)
    assert all(note.partition('"')[0] in quick["rest"].replace("&#39;", "'") for note in built.notes)


def test_a_search_that_is_cancelled_leaves_no_answer_behind(tmp_path):
    workbench = Workbench(write_town(tmp_path))
    variant = {"parameters": {"policy": "tariff", "objective": "revenue"}}
    cancelled = threading.Event()
    lines = []

    def cancel_midway(line):
        lines.append(line)
        if len(lines) == 8:
            cancelled.set()

    with deadline.until(cancelled), pytest.raises(NotConvergedError):
        answer(workbench, variant, cancel_midway)
    whole = parkopt.solve(parkopt.build(parkopt.load_case(tmp_path), None, variant["parameters"]))
    assert answer(workbench, variant)["metrics"] == approx(whole.metrics, rel=1e-6, abs=1e-6)


def test_saving_keeps_windows_line_endings_and_an_implied_baseline(tmp_path):
    write_case(tmp_path, TWO_LOTS)
    before = b'\xef\xbb\xbfmodel = "parking_equilibrium"\r\n# no scenarios, and no last line break'
    (tmp_path / "case.toml").write_bytes(before)
    workbench = Workbench(tmp_path)
    name = workbench.save(question(workbench, {"parameters": {"demand_scale": 1.5}}, 'Größer\n"]'))
    after = (tmp_path / "case.toml").read_bytes()
    assert after.startswith(before)
    assert after.count(b"\n") == after.count(b"\r\n")
    case = parkopt.load_case(tmp_path)
    assert (case.scenarios, case.labels) == ({"base": {}, name: {"demand_scale": 1.5}}, {"grösser": 'Größer\n"]'})


def test_what_cannot_be_saved_is_shown_instead(tmp_path, market_town):
    write_case(tmp_path, TWO_LOTS, toml='model = "parking_equilibrium"\nscenarios = { a = {} }')
    for workbench, variant in ((Workbench(tmp_path), {"demand_scale": 2}), (market_town, {"patience_min": 2})):
        before = (workbench.folder / "case.toml").read_bytes()
        with pytest.raises(InputError, match=r"(?s)\[scenarios.mine\].* = 2"):
            workbench.save(question(workbench, {"parameters": variant}, "mine"))
        assert (workbench.folder / "case.toml").read_bytes() == before
