"""Fees by time band: the smooth approximation's optimum, refined under the exact simulation."""

from collections.abc import Sequence
from itertools import combinations, product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkopt.engine.attachments import Attached, History
from parkopt.errors import InfeasibleError
from parkopt.solvers.compile.domains import domains_of
from parkopt.solvers.outcome import Outcome
from parkopt.solvers.task import Task
from parkopt.support.curb_and_garage.area import AreaInputs
from parkopt.support.dynamics.search import Policy
from parkopt.support.dynamics.simulated_problem import SimulatedProblem
from parkopt.support.dynamics.states import States

_FEE_STEPS = (2.0, 0.5, 0.1)  # the lengths of the local search's moves
_ROUNDS = 20  # of the local search, at most
_FLAT_LEVELS = 17  # of each of the two fees, in the grid of flat fees
_MOST_PROJECTED = 100  # onto the feasible region; each takes a linear or integer program
_LEVELS = {
    *("searchers", "garage_bound", "non_searching", "speed", "garage_free", "cruising_min", "garage_weight"),
    *("unlucky_share", "restless_share", "garage_choice", "refused_share", "passing"),
}
_AMOUNTS = {
    *("curb_arrivals", "switches", "garage_starts", "garage_arrivals", "returns", "search_starts"),
    *("curb_leaving", "garage_leaving", "exits", "curb_revenue", "garage_revenue", "road_min"),
    *("passing_done", "turned_away", "to_garage_done", "long_to_garage_done"),
    *("first_parked_leaving", "short_parked_leaving", "long_parked_leaving"),
}


def solve(model: pyo.ConcreteModel, task: Task) -> Outcome:
    """Choose the fees that are not fixed, and put them into the model with the day that they give."""
    area: AreaInputs = model.area
    parameters = area.parameters
    bands = len(model.curb_fee)

    def simulation(fees: Sequence[Any], batch: int | None, keep: set[str] | None) -> History:
        return Attached(model).simulate(area, fees[:bands], fees[bands:], batch, keep)

    states = States(model, area.steps, _AMOUNTS, _LEVELS)
    fees = [*model.curb_fee.values(), *model.garage_fee.values()]
    problem = SimulatedProblem(task, fees, states, simulation, usual=("road_min", 1.0))
    with problem.worst_conditions_reported():
        if not problem.is_open:
            outcome = Outcome(True, "simulated", optimality="simulated", solver="simulation")
            Attached(model).adopted_day = problem.adopt(problem.present.tolist(), outcome)
            return outcome
        outcome = Outcome(True, "converged", optimality="best found", solver="search")
        proposed = []
        approximation = None
        posted = problem.present
        if states.declared.equations:
            from parkopt.support.dynamics.approximation import SmoothApproximation

            approximation = SmoothApproximation(model, task, fees, states.closing_rows())
            smooth = approximation.optimum(posted.tolist())
            if smooth is not None:
                proposed = [smooth.round(2)]
            outcome.solver = f"{approximation.control.profile.name}, then search"
            outcome.history = approximation.outcome.history
        best = _search(problem, parameters, posted, proposed)
        if broken := problem.broken_by(best):
            is_unedited_floor = broken == "revenue_floor" and model.revenue_floor.lb == parameters.revenue_floor > 0
            value = f" = {parameters.revenue_floor:g}" if is_unedited_floor else ""
            raise InfeasibleError(f"No fees were found that keep {broken}{value}")
        if approximation:
            minutes = sum(model.road_min[t] for t in list(model.time)[:-1])
            outcome.metrics["stand_in_time_min_total"] = approximation.value_at(best, minutes)
        Attached(model).adopted_day = problem.adopt(best, outcome)
    return outcome


def _search(problem: SimulatedProblem, parameters: Any, posted: np.ndarray, proposed: list[np.ndarray]) -> Policy:
    """Return the end of a local search from the best of the posted fees, a grid of flat ones, and those proposed."""
    evaluator = problem.evaluator
    region = problem.region
    limits = problem.limits
    lower = np.where(np.isfinite(limits.lower), limits.lower, np.minimum(parameters.min_fee_per_h, limits.upper))
    upper = np.where(np.isfinite(limits.upper), limits.upper, np.maximum(parameters.max_fee_per_h, lower))
    shares = np.linspace(0, 1, _FLAT_LEVELS)
    grid = np.repeat(list(product(shares, shares)), len(posted) // 2, axis=1)
    flat = lower.min() + grid * (upper.max() - lower.min())
    starts = region.with_nearest(np.clip([posted, *flat, *proposed], lower, upper), _MOST_PROJECTED)

    # One fee, two against each other (which slides along the revenue floor), all of a kind, or those tied together.
    single = np.eye(len(posted))
    pairs = [first - second for first, second in combinations(single, 2)]
    directions = np.vstack([single, *pairs, np.kron(np.eye(2), np.ones(len(posted) // 2))])
    basic = region.basic_moves()
    tied = basic[np.count_nonzero(basic, axis=1) > 1]
    tied = [each / np.abs(each).max() for each in tied] if not limits.is_integer.any() else list(tied)
    directions = np.vstack(
        [directions, *tied, *(first + sign * second for first, second in combinations(tied, 2) for sign in (1, -1))]
    )
    steps = {domain.step for domain in domains_of(problem.decisions)}
    sizes = dict.fromkeys(
        max(round(size / step), 1) * step if step else size for size in _FEE_STEPS for step in sorted(steps)
    )
    moves = np.vstack([sign * size * directions for size in sizes for sign in (1, -1)])
    moves = region.allowed_moves(moves * (lower < upper))
    return evaluator.descend(
        evaluator.best(evaluator.simulate(starts)), lambda policy: np.clip(policy + moves, lower, upper), _ROUNDS
    )
