"""Models built on the choices in use alone, against the whole model and the gap on the whole network."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import parkopt
from parkopt.assignment import algorithm_b, column_generation
from parkopt.assignment.choice_set import ChoiceSet
from parkopt.assignment.costs import GeneralisedCosts
from parkopt.assignment.near_shortest import ChoiceGraph
from parkopt.engine import runner
from parkopt.solvers.complementarity.path_following import Options
from parkopt.support.network.choices import Choices
from parkopt.tables import size_limits
from tests.assignment.test_pruning import ROADS
from tests.samples import edited, random_town

PRUNE = {"prune_above": 0}


@pytest.fixture(autouse=True)
def every_case_is_large(monkeypatch):
    monkeypatch.setattr(column_generation, "Options", lambda: Options(**PRUNE))


def run(case, scenario=None):
    """The result, and the share of the model in each build."""
    lines = []
    (result,) = parkopt.run(case, None, [case.scenario_name(scenario)], options=PRUNE, progress=lines.append).values()
    return result, [int(line.split("building ")[1].split("%")[0]) for line in lines if "% of the model" in line]


def varied_town(folder, seed):
    case = parkopt.load_case(random_town(folder, seed))
    if seed % 3 == 0:
        case.tables["classes"].loc[0, "outside_cost"] = 12.0
    if seed % 4 == 1:
        case.tables["classes"].loc[1, "fee_exempt"] = True
    return case


@pytest.mark.parametrize("seed", range(8))
def test_random_towns_are_in_equilibrium_on_the_whole_network(tmp_path, seed):
    case = varied_town(tmp_path, seed)
    for scenario in ("reference", "curb_pricing", "pricing"):
        result, builds = run(case, scenario)
        assert (bool(builds), abs(result.metrics["relative_gap"]) < 1e-7) == (True, True), scenario


def test_downtown_gives_every_figure_of_the_whole_model_from_a_part_of_it():
    case = parkopt.load_case("downtown")
    (result, builds), whole = run(case), parkopt.solve(parkopt.build(case))
    assert 0 < max(builds) < 50
    assert result.metrics == approx(whole.metrics, rel=1e-5, abs=1e-6)
    for name in ("links", "parking"):  # where classes tie, their shares of a link or lot are not unique
        numbers = result.tables[name].select_dtypes("number")
        assert numbers.to_numpy() == approx(whole.tables[name][numbers.columns].to_numpy(), abs=0.02, nan_ok=True)


@pytest.mark.parametrize("seed", range(4))
def test_the_choices_left_out_are_priced_as_the_model_prices_them(tmp_path, seed):
    """At any point, and not only at a solution."""
    model, chance = (
        parkopt.build(varied_town(tmp_path, seed), parameters={"cost_per_km": 0.3}),
        np.random.default_rng(seed),
    )
    for variable in model.component_data_objects(pyo.Var):
        variable.set_value(chance.uniform(0.5, 3))
    for name, group in model.network.commodities.items():
        choices = ChoiceSet(model.network, group).at(GeneralisedCosts.of(model))
        regrets = choices.regret(np.array([model.cost_to_go[name, node].value for node in group.nodes]))
        sides = [runner.sides(model.route_choice[name, link])[0] for link in group.links]
        sides += [runner.sides(model.lot_choice[name, lot])[0] for lot in group.walk_min]
        tries = [1] * len(group.links) + [1 + model.failure_odds[lot].value for lot in group.walk_min]
        assert regrets[: len(sides)] * tries == approx([pyo.value(side.args[1]) for side in sides])


def test_an_edited_link_cost_counts_in_a_part_of_the_model(two_lots, tmp_path):
    """The fast road costs 9.5 more: 1 + f / 100 + 9.5 = 10 + (100 - f) / 10."""
    named = "return m.link_time[link] + charges(", 'return 9.5 * (link == "fast") + m.link_time[link] + charges('
    result, builds = run(edited(two_lots(**ROADS), "parking_equilibrium", tmp_path, named))
    assert (bool(builds), result.tables["links"]["flow"].tolist()) == (True, approx([950 / 11, 150 / 11]))


def test_an_edited_condition_needs_the_whole_model_and_says_so(two_lots, tmp_path):
    in_condition = "detour = passing +", 'detour = 9.5 * (link == "fast") + passing +'
    case = edited(two_lots(**ROADS), "parking_equilibrium", tmp_path, in_condition)
    with pytest.raises(parkopt.NotConvergedError, match="cost unaccounted for"):
        run(case)
    harmless = "detour = passing +", "detour = 0 + passing +"
    result, builds = run(edited(two_lots(**ROADS), "parking_equilibrium", tmp_path, harmless))
    assert (builds, "the edit at `add_choices`" in " ".join(result.notes)) == ([], True)


def test_a_comment_is_no_edit(two_lots, tmp_path):
    comment = "def add_choices(", "# Mine\ndef add_choices("
    result, builds = run(edited(two_lots(), "parking_equilibrium", tmp_path, comment))
    assert (bool(builds), result.edited) == (True, False)


@pytest.mark.parametrize(
    "edit",
    [
        ("(1 + street.bpr_b * saturation**street.bpr_power)", "pyo.exp(saturation)"),
        ("return group.walk_weight * group.walk_min[lot] +", "return 0.2 * (group.walk_min[lot] - 4) ** 2 +"),
        ("return m.garage_search_time[lot]", "return 3 + 4 * m.garage_search_time[lot]"),
    ],
)
def test_edited_costs_give_the_figures_of_the_whole_edited_model(tmp_path, edit):
    case = edited(random_town(tmp_path / "town", 2), "parking_equilibrium", tmp_path, edit)
    result, builds = run(case, "reference")
    whole = parkopt.solve(parkopt.build(case, "reference"))
    assert (bool(builds), result.notes) == (True, whole.notes)
    assert result.metrics == approx(whole.metrics, rel=1e-4, abs=1e-6)


def test_a_case_too_large_to_build_whole_is_run_all_the_same(monkeypatch):
    monkeypatch.setattr(size_limits, "VARIABLES", 6000)
    case = parkopt.load_case("downtown")
    with pytest.raises(parkopt.InputError, match="parkopt run"):
        parkopt.build(case)
    assert abs(run(case)[0].metrics["relative_gap"]) < 1e-8


def test_the_guess_at_through_traffic_is_close_enough_to_need_no_step(two_lots):
    """2,000 trips: 1 + f / 100 = 10 + (2000 - f) / 10."""
    case = parkopt.load_case(two_lots(**ROADS, demand="origin,destination,class_id,trips\nA,B,all,2000"))
    network = parkopt.build(case).network
    cars, _ = algorithm_b.assign(network, list(network.commodities.values()), algorithm_b.CLOSE)
    result, _ = run(case)
    assert (cars[0], len(result.convergence)) == (approx([1900, 100], rel=1e-10), 1)


def test_a_connector_that_costs_nothing_is_used_only_to_leave_or_reach_its_zone():
    """Zones 0, 3 and 4 hang on the junctions 1 and 2. Trips go from 0 to 4, whose last choice is to stop."""
    tail, head = np.array([(0, 1), (1, 0), (1, 2), (2, 1), (2, 3), (3, 2), (2, 4), (4, 2), (4, 4)]).T
    cost = np.array([0, 0, 5, 5, 0, 0, 0, 0, 0.0])
    onward = np.array([1.0] * 8 + [0.0])
    choices = Choices(node_count=5, tail=tail, head=head, cost=cost, onward=onward, trips=np.array([9.0, 0, 0, 0, 0]))
    graph = ChoiceGraph(5, tail, head, onward == 1, np.array([0]))
    kept = graph.widened(np.zeros(9, bool), choices, choices.least_costs(), 0.1)
    pairs = set(zip(tail[kept].tolist(), head[kept].tolist(), strict=True))
    assert {(0, 1), (1, 2), (2, 4), (4, 4)} <= pairs
    assert not {(1, 0), (2, 3), (3, 2)} & pairs
