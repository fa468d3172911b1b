"""What was written against a release, or saved by it, works today. The release itself gives the expected figures."""

import ast
import inspect
import json
import os
import pickle
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import asdict, is_dataclass
from functools import cache, reduce
from importlib import import_module
from itertools import takewhile
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import parkopt
from parkopt.calibration.city.fit import calibrate_city
from parkopt.solvers.compile.relations import sides
from tests.releases.conftest import FIRST, RELEASES
from tests.samples import random_town

# By example: its model, and the scenarios to solve, with less work where they are slow.
WORK = {
    "three-lots": ("lot_search", {"base": {}}),
    "campus": ("lot_search", {}),
    "downtown": ("parking_equilibrium", {"curb_pricing": {}}),
    "downtown-tariffs": (
        "tariff_design",
        {"optimal": {"fee_min_per_h": 4.0, "fee_max_per_h": 4.0, "compare_zones": [], "frontier_points": 0}},
    ),
    "two-regions": ("mfd_pricing", {"feedback": {}, "optimal_cost": {"horizon_min": 60, "starts": 2}, "mpc": {"horizon_min": 30}}),
    "zurich-day": ("curb_and_garage", {"published": {}, "optimal_fees": {"slice_min": 15, "stand_in_slice_min": 60, "band_starts_h": [0]}}),
    "detroit-curb": ("curb_allocation", {"fixed": {}, "static": {"horizon_min": 40, "epoch_min": 20, "trips": 1000}}),
    "market-town": ("city_day", {"today": {}, "rule": {"rule_rounds": 2}, "tariff": {}}),
}  # fmt: skip
# Where a released result was wrong and is corrected: the parameters that bring it back.
AS_RELEASED = {(FIRST, "zurich-day", "optimal_fees"): {"max_step_min": 15}}
# Where no parameter does, so that only the released model file gives the released figures.
CORRECTED = {("market-town", "rule"), ("market-town", "tariff")}
# Of the search's path through a smooth approximation that was corrected.
ON_THE_WAY = {"detroit-curb": ("stand_in_net_benefit", "allocations_simulated")}
SOLVE_AND_SAVE = """
import dataclasses, json, pickle, sys, traceback
import parkopt
for line in sys.stdin:
    example, work, out = json.loads(line)
    try:
        case = parkopt.load_case(example)
        results = [parkopt.solve(parkopt.build(case, *each)) for each in work.items()]
        parkopt.save_results(case, results, out)
        read_back = {each.scenario: dataclasses.asdict(parkopt.load_result(f"{out}/{each.scenario}")) for each in results}
        with open(f"{out}/read-back.pickle", "wb") as file:
            pickle.dump((parkopt.__file__, read_back), file)
    except Exception:
        traceback.print_exc()
    print("\\nfinished", flush=True)
"""


@pytest.fixture(scope="module")
def saved_by():
    """Have a release solve and save. Each runs in one process for all tests, since starting it takes seconds."""
    with ExitStack() as running:

        @cache
        def process_of(release):
            command = [sys.executable, "-c", SOLVE_AND_SAVE]
            environment = os.environ | {"PYTHONPATH": str(release)}
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
            return running.enter_context(subprocess.Popen(command, cwd=release, env=environment, text=True, **pipes))

        def saved(release, example, work, out):
            """By scenario: the result as the release itself reads it back from `out`."""
            process = process_of(release)
            print(json.dumps([example, work, str(out)]), file=process.stdin, flush=True)
            said = "".join(takewhile("finished\n".__ne__, process.stdout))
            assert (out / "read-back.pickle").exists(), said
            package, results = pickle.loads((out / "read-back.pickle").read_bytes())
            assert package.startswith(str(release))
            return results

        yield saved


def test_every_released_model_and_example_is_tried(release):
    examples = {folder.name for folder in (release / "data").iterdir()}
    assert examples <= set(WORK)
    assert {WORK[example][0] for example in examples} == {path.stem for path in release.glob("models/*.py")}


def with_releases(*rows):
    """Each row, which begins with an example, after each release that has the example."""
    return [(commit, *row) for commit in RELEASES for row in rows if (commit, row[0]) != (FIRST, "market-town")]


@pytest.mark.parametrize(("release", "example"), with_releases(*zip(WORK)), indirect=["release"])
def test_released_model_files_and_examples_give_the_released_figures(release, example, tmp_path, saved_by):
    model, work = WORK[example]
    with_old_file = parkopt.load_case(release / "data" / example, release / "models" / f"{model}.py")
    with_new_file = parkopt.load_case(release / "data" / example)
    assert with_old_file.warnings == with_new_file.warnings == []
    for scenario, then in (saved_by(release, example, work, tmp_path) if work else {}).items():
        figures = {name: number for name, number in then["metrics"].items() if "seconds" not in name}
        for case, more in (
            (with_old_file, {}),
            (with_new_file, AS_RELEASED.get((release.name, example, scenario), {})),
        ):
            now = parkopt.solve(parkopt.build(case, scenario, work[scenario] | more))
            if case is with_old_file or (example, scenario) not in CORRECTED:
                moved = {name: now.metrics[name] for name in ON_THE_WAY.get(example, ()) if name in figures}
                expected = figures if case is with_old_file else figures | moved
                assert {name: now.metrics[name] for name in figures} == approx(expected, rel=1e-6, abs=1e-6)
            assert all(set(table) <= set(now.tables[name]) for name, table in then["tables"].items())


@pytest.mark.parametrize(
    ("release", "example", "scenario"),
    with_releases(("three-lots", "base"), ("two-regions", "base"), ("detroit-curb", "fixed"), ("market-town", "today")),
    indirect=["release"],
)
def test_results_saved_by_a_release_open_whole(release, example, scenario, tmp_path, saved_by):
    then = saved_by(release, example, {scenario: {}}, tmp_path / "old")[scenario]
    result = parkopt.load_result(tmp_path / "old" / scenario)
    now = asdict(result)
    for name, table in then.pop("tables").items():
        pd.testing.assert_frame_equal(result.tables[name], table)
    checks = then.pop("checks")
    assert [{key: new[key] for key in old} for old, new in zip(checks, now["checks"], strict=True)] == checks
    assert {name: now[name] for name in then} == then
    parkopt.save_results(parkopt.load_case(release / "data" / example), [result], tmp_path / "old")
    assert parkopt.load_result(tmp_path / "old" / scenario).metrics == then["metrics"]


def defined_names(tree):
    for node in tree.body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            yield from (each.id for target in targets for each in ast.walk(target) if isinstance(each, ast.Name))


def released_modules(release):
    for path in release.glob("parkopt/**/*.py"):
        name = ".".join(path.relative_to(release).with_suffix("").parts).removesuffix(".__init__")
        yield name, import_module(name), ast.parse(path.read_bytes())


def test_every_released_module_imports(release):
    assert len(list(released_modules(release))) > 100


def test_every_name_of_the_first_release_is_where_it_was(first_release):
    missing = [
        f"{place}.{name}"
        for place, module, tree in released_modules(first_release)
        for name in defined_names(tree)
        if name[0] != "_" and not hasattr(module, name)
    ]
    assert missing == []


def released_calls(place, owner, tree):
    """Each public function, method and record: where, what it is today, and its arguments by position and by name."""
    for node in tree.body:
        name = getattr(node, "name", "_")
        if name[0] == "_" and name not in ("__init__", "__call__"):
            continue
        today = (getattr if inspect.ismodule(owner) else inspect.getattr_static)(owner, name, None)
        if isinstance(node, ast.ClassDef):
            yield from released_calls(f"{place}.{name}", today, node)
            if (is_dataclass(today) and not node.bases) or hasattr(today, "_fields"):
                yield f"{place}.{name}", today, [each.target.id for each in node.body if isinstance(each, ast.AnnAssign)], []  # fmt: skip
        elif today is None or inspect.isfunction(today):
            yield f"{place}.{name}", today, *([each.arg for each in part] for part in (node.args.args, node.args.kwonlyargs))  # fmt: skip


def takes(function, positions, keywords):
    try:
        bound = inspect.signature(function).bind(*positions, **{name: name for name in keywords})
    except TypeError:
        return False
    return all(bound.arguments.get(name) == name for name in positions)


def test_every_call_of_the_first_release_still_fits(first_release):
    calls = [call for released in released_modules(first_release) for call in released_calls(*released)]
    assert len(calls) > 400
    assert [place for place, *call in calls if not takes(*call)] == []


def test_every_name_that_the_second_release_uses_is_where_it_was_and_takes_its_arguments(second_release):
    script = Path(__file__).with_name("promised_names.py")
    environment = os.environ | {"PYTHONPATH": str(second_release)}
    promised = json.loads(subprocess.check_output([sys.executable, script], cwd=second_release, env=environment))
    assert {"parkopt:solve", "parkopt.support.city_day.town:Town.choices_and_visits"} <= set(promised)
    broken = []
    for place, arguments in promised.items():
        module, _, names = place.partition(":")
        try:
            today = reduce(getattr, names.split("."), import_module(module))
        except AttributeError:
            broken.append(place)
            continue
        if arguments and not takes(today, *arguments):
            broken.append(place)
    assert broken == []


def test_a_released_fit_gets_the_corrected_what_ifs_and_a_released_model_file_can_be_fitted(second_release, tmp_path):
    town = second_release / "data" / "market-town"
    case = parkopt.load_case(town)
    case.tables["parking"]["spaces"] *= 2
    roomy = parkopt.solve(parkopt.build(case, "today"))
    assert -roomy.metrics["trips_lost"] < 0.05 * roomy.metrics["trips"]
    assert "A new fit would do better" in " ".join(roomy.notes)

    model = second_release / "models" / "city_day.py"
    calibrate_city(town / "counts.csv", town, town / "fees.csv", tmp_path / "fit", model=model)
    refitted = parkopt.load_case(tmp_path / "fit", model)
    occupancy = parkopt.solve(parkopt.build(refitted, "today")).tables["occupancy"]["occupancy"]
    assert occupancy.tolist() == approx(refitted.tables["fit_periods"]["fitted"].tolist(), abs=1e-5)


@pytest.mark.parametrize(("example", "scenario"), [("detroit-curb", "fixed"), ("market-town", "today")])
def test_a_released_model_file_runs_todays_example(second_release, example, scenario):
    case = parkopt.load_case(example, second_release / "models" / f"{WORK[example][0]}.py")
    revenue = [parkopt.solve(parkopt.build(each, scenario)).metrics["revenue"] for each in (case, parkopt.load_case(example))]  # fmt: skip
    assert revenue[0] == approx(revenue[1], rel=1e-6)


@pytest.mark.parametrize("is_released_file", [True, False])
def test_the_second_releases_prices_cost_each_choice_as_the_model_does(second_release, tmp_path, is_released_file):
    from parkopt.support.parking_equilibrium.offers import Guess, Offer, Prices

    file = second_release / "models" / "parking_equilibrium.py" if is_released_file else None
    model = parkopt.build(parkopt.load_case(random_town(tmp_path, 1), file), parameters={"cost_per_km": 0.3})
    network, chance = model.network, np.random.default_rng(0)
    for variable in model.component_data_objects(pyo.Var):
        variable.set_value(chance.uniform(0.5, 3))
    read = Prices.of(model)
    link_min = np.array([model.link_time[link].value for link in network.links])
    garage_min = np.array([model.garage_search_time.extract_values().get(lot, 0.0) for lot in network.open_lots])
    guessed = Prices.guessed(network, Guess(0 * link_min, link_min, garage_min, read.success, read.fee_per_h))
    by_hand = Prices(link=read.link, attempt=read.attempt, success=read.success, fee_per_h=read.fee_per_h)
    for name, group in network.commodities.items():
        conditions = [model.route_choice[name, link] for link in group.links]
        conditions += [model.lot_choice[name, lot] for lot in group.walk_min]
        expected = [pyo.value(sides(each)[0].args[1]) for each in conditions]
        tries = [1] * len(group.links) + [1 + model.failure_odds[lot].value for lot in group.walk_min]
        to_go = np.array([model.cost_to_go[name, node].value for node in group.nodes])
        for prices in (read, guessed, by_hand):
            assert Offer(network, group).at(prices).regret(to_go)[: len(tries)] * tries == approx(expected)


def test_the_first_pivots_solve_a_system():
    from parkopt.solvers.pivots import Block, Pattern, Pivots

    rows, columns = np.array([0, 0, 1, 1, 2, 2, 2, 3, 3]), np.array([0, 2, 1, 3, 0, 2, 2, 0, 1])
    numbers, matrix = np.array([4.0, 1, 5, 2, 1, 3, 3, 2, 1]), np.zeros((4, 4))
    np.add.at(matrix, (rows, columns), numbers)
    pivots = Pivots(pattern := Pattern(4, rows, columns), np.array([True, True, False, False]))
    rest = Block(pivots.left.rows, pivots.left.columns, (2, 2))
    solve = pivots.factorise(pattern.summed(numbers), lambda left: np.linalg.inv(rest.filled(left).toarray()).dot)
    assert matrix @ solve(np.arange(4.0)) == approx(np.arange(4.0))


def test_the_first_limits_measure_an_excess():
    from parkopt.dynamics.limits import Limits

    model = pyo.ConcreteModel()
    model.fee, model.relief = pyo.Var([0, 1], bounds=(0, 9)), pyo.Var(bounds=(0, 1))
    model.cap = pyo.Constraint(expr=model.fee[0] + model.fee[1] - model.relief <= 5)
    limits, fees = Limits(model, list(model.fee.values())), np.array([4.0, 4.0])
    assert (limits.violation(fees), limits.most_broken(fees)) == (approx(2), "cap")
    assert Limits(model, list(model.fee.values()), skipped={"cap"}).violation(fees) == 0


def test_an_old_path_leads_to_the_same_module_and_a_wrong_one_nowhere():
    assert import_module("parkopt.equilibrium.readout") is import_module("parkopt.support.parking_equilibrium.readout")
    with pytest.raises(ModuleNotFoundError, match=r"parkopt\.network\.nothing"):
        import_module("parkopt.network.nothing")


def test_a_released_tariff_model_uses_the_equilibrium_beside_it(first_release, tmp_path):
    for name in ("tariff_design.py", "parking_equilibrium.py"):
        text = (first_release / "models" / name).read_text(encoding="utf-8")
        (tmp_path / name).write_text(text.replace("minutes = street.free_flow_min * (1 +", "minutes = 7 + 0 * (1 +"), encoding="utf-8")  # fmt: skip
    case = parkopt.load_case("three-lots", tmp_path / "tariff_design.py")
    result = parkopt.solve(parkopt.build(case, parameters={"optimise": False, "city_garages": True}))
    assert list(result.tables["links"]["time_min"]) == approx([7] * 14)


def test_a_name_of_the_second_release_that_was_only_moved_or_renamed_keeps_its_old_path(second_release):
    replaced = {"demand_and_constants", "price_scales", "tell", "MOVED", "directs_drivers", "SHARED"}
    missing = {
        name
        for _, module, tree in released_modules(second_release)
        for name in defined_names(tree)
        if name[0] != "_" and not hasattr(module, name)
    }
    assert missing == replaced
