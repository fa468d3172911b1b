"""A lot search solved from a guess and pruned, against the whole model from its own start."""

import pytest
from pytest import approx

import parkopt
from parkopt.support.lot_search import pruning
from tests.samples import random_town


def town(folder, seed):
    case = parkopt.load_case(random_town(folder, seed), model="lot_search")
    return case, ("reference", "garage_pricing", "curb_pricing")[seed % 3]


def solved(model, prune_above):
    """The result, and how many paths were followed to it after a guess."""
    lines = []
    result = parkopt.solve(model, options={"prune_above": prune_above}, progress=lines.append)
    return result, sum(line.startswith("step 0,") for line in lines) * ("guessing routes and lots" in lines)


@pytest.mark.parametrize("seed", range(9))
def test_random_towns_give_the_answer_of_the_whole_model(tmp_path, seed):
    case, scenario = town(tmp_path, seed)
    (result, _), (whole, _) = (solved(parkopt.build(case, scenario), size) for size in (0, 10**9))
    assert result.metrics["generalised_cost"] == approx(whole.metrics["generalised_cost"], rel=1e-6)
    assert result.tables["targets"]["expected_cost_min"].tolist() == approx(
        whole.tables["targets"]["expected_cost_min"].tolist(), rel=1e-4
    )


def test_what_was_wrongly_left_out_is_admitted(tmp_path, monkeypatch):
    """The guess knows nothing of spaces that were taken away after the build, so it takes their lots never to fill."""
    case, answers, admitted = parkopt.load_case("three-lots"), [], []
    admit = pruning.Pruned.admit_missed
    monkeypatch.setattr(pruning.Pruned, "admit_missed", lambda *given: admitted.append(admit(*given)) or admitted[-1])
    for size in (0, 10**9):
        model = parkopt.build(case, parameters={"demand_scale": 0.3})
        busiest = (
            parkopt.solve(parkopt.build(case, parameters={"demand_scale": 0.3}))
            .tables["parking"]
            .nlargest(1, "parked")
            .iloc[0]
        )
        model.spaces[busiest["lot_id"]] = 0.9 * busiest["parked"]
        answers.append(solved(model, size)[0].tables["parking"]["parked"].tolist())
    assert (admitted[0], admitted[-1], answers[0]) == (True, False, approx(answers[1], abs=1e-4))
