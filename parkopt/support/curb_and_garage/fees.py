"""Fees by time band: the stand-in's optimum, refined under the exact simulation."""

from itertools import combinations, product

import numpy as np
import pyomo.environ as pyo

from parkopt.attachments import Attached
from parkopt.errors import InfeasibleError, ModelError
from parkopt.results.result import Check
from parkopt.solvers.outcome import Outcome
from parkopt.solvers.task import Task
from parkopt.support.curb_and_garage.area import AreaInputs
from parkopt.support.dynamics.limits import HOLDS, Limits
from parkopt.support.dynamics.search import Judge

_FEE_STEPS = (2.0, 0.5, 0.1)
_ROUNDS, _FLAT_LEVELS = 20, 17


def solve(model: pyo.ConcreteModel, task: Task) -> Outcome:
    area: AreaInputs = model.area
    parameters, fees = area.parameters, [*model.curb_fee.values(), *model.garage_fee.values()]
    limits, posted = Limits(model, fees, skipped={"revenue_floor"}), np.array([fee.value for fee in fees], dtype=float)
    if limits.states:
        raise ModelError(f"{limits.states[0].name}: limits may only be on fees, as the stand-in has slices of its own")
    if not parameters.optimise_fees:
        check = Check("excess over the limits", limits.violation(posted), HOLDS, limits.most_broken(posted))
        return Outcome(True, "simulated", optimality="simulated", solver="simulation", check=check)

    from parkopt.support.dynamics.stand_in import StandIn

    floor = pyo.value(model.revenue_floor.lower) if model.revenue_floor.active else 0.0

    def simulator(candidates: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        history = Attached(model).simulate(
            area, *np.split(candidates.T, 2), len(candidates), {"road_min", "curb_revenue", "garage_revenue"}
        )
        minutes, curb, garage = (
            sum(history[name][()]) + np.zeros(len(candidates))
            for name in ("road_min", "curb_revenue", "garage_revenue")
        )
        return minutes, candidates, np.maximum(floor - curb - garage, 0.0) / max(floor, 1.0)

    # One fee, two against each other (which slides along the revenue floor), or all of a kind.
    single = np.eye(len(fees))
    directions = np.vstack(
        [
            single,
            *(first - second for first, second in combinations(single, 2)),
            np.kron(np.eye(2), np.ones(len(fees) // 2)),
        ]
    )
    moves = np.vstack([sign * size * directions for size in _FEE_STEPS for sign in (1, -1)])
    stand_in, judge = StandIn(model, task, fees), Judge(simulator, limits, task.progress)
    levels = np.linspace(parameters.min_fee_per_h, parameters.max_fee_per_h, _FLAT_LEVELS)
    flat = np.repeat(list(product(levels, levels)), len(fees) // 2, axis=1)
    starts = [
        posted,
        *flat,
        *([] if (smooth := stand_in.optimum(posted.tolist())) is None else [smooth.round(2)]),
    ]
    first = judge.best(judge.simulate(np.clip(starts, limits.lower, limits.upper)))
    best = judge.descend(first, lambda policy: np.clip(policy + moves, limits.lower, limits.upper), _ROUNDS)
    if judge.verdict(best)[0]:
        broken = f"revenue_floor = {floor:g}" if judge.seen[best][2] else limits.most_broken(np.array(best))
        raise InfeasibleError(f"No fees were found that keep {broken}")
    check = Check("excess over the limits", judge.verdict(best)[0], HOLDS)
    outcome = Outcome(
        True,
        "converged",
        stand_in.outcome.history,
        "best found",
        f"{stand_in.control.profile.name}, then search",
        check,
    )
    outcome.metrics["stand_in_time_min_total"] = stand_in.value_at(best)
    return outcome
