"""The city sets curb fees for the least total cost, and an operator garage fees for the most revenue."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from parkopt.solvers.outcome import Outcome
from parkopt.solvers.task import Task
from parkopt.support.dynamics.control import Control

_FRONTIER_POINTS = 9
_NO_CAP = 1e12  # a cap on the cost that never binds
_NO_FLOOR = -1.0  # the same for the floor on revenue


def compete(model: pyo.ConcreteModel, control: Control, task: Task, first: np.ndarray | None = None) -> Outcome:
    """Let the two players make best replies in turn until neither objective changes much.

    The model holds the fees of least cost. The players begin from those, or from `first`.
    """
    parameters = model.city.parameters
    start = control.reduced.point()
    if first is not None:
        control.simulate(first)
    rounds = [_cost_and_revenue(model)]
    changes: list[float] = []
    try:
        while not changes or changes[-1] > parameters.competition_tolerance:
            if len(changes) == parameters.competition_rounds:
                message = f"after {len(changes)} rounds the players' objectives still change by {changes[-1]:.1%}"
                if model.component("curb_below_garage") is None:
                    message += "; they may circle for ever unless the curb fee is held below the garage's"
                return Outcome(False, message, changes, solver=control.profile.name)
            task.progress(f"round {len(rounds)}")
            for player, held in (("the garage operator", model.curb_fee), ("the city", model.garage_fee)):
                cost, revenue = _cost_and_revenue(model)
                if player == "the city":
                    floor = (1 - parameters.competition_bound) * revenue - 1e-6
                    outcome = _best_reply(model, control, held, city=True, floor=floor)
                else:
                    cap = (1 + parameters.competition_bound) * cost + 1e-6
                    outcome = _best_reply(model, control, held, city=False, cap=cap)
                if not outcome.converged:
                    return Outcome(
                        False,
                        f"{player} found no move in round {len(rounds)} ({outcome.message})",
                        solver=outcome.solver,
                    )
            rounds.append(_cost_and_revenue(model))
            changes.append(
                max(abs(now - before) / max(abs(before), 1.0) for before, now in zip(*rounds[-2:], strict=True))
            )
        agreed = control.reduced.point()
        task.progress("the frontier")
        frontier = _frontier(model, control, start, agreed)
    finally:
        model.city_moves = 1.0
        model.cost_cap = _NO_CAP
        model.revenue_floor = _NO_FLOOR
    control.simulate(agreed)
    outcome = Outcome(True, "converged", changes, "fixed point of local best replies", control.profile.name)
    outcome.metrics["rounds"] = len(changes)
    rows = [
        (kind, number, *point)
        for kind, points in (("frontier", frontier), ("rounds", rounds))
        for number, point in enumerate(points)
    ]
    table = pd.DataFrame(rows, columns=["kind", "number", "total_cost_hours", "garage_toll_hours"])
    table["garage_revenue"] = table["garage_toll_hours"] * model.city.parameters.value_of_time_per_h
    outcome.tables["competition"] = table
    outcome.tables["rounds"] = table[table["kind"] == "rounds"].drop(columns="kind").reset_index(drop=True)
    return outcome


def _cost_and_revenue(model: pyo.ConcreteModel) -> tuple[float, float]:
    return pyo.value(model.total_cost), pyo.value(model.garage_revenue)


def _best_reply(
    model: pyo.ConcreteModel,
    control: Control,
    held: pyo.Var | None,
    *,
    city: bool,
    cap: float = _NO_CAP,
    floor: float = _NO_FLOOR,
) -> Outcome:
    """Optimise one player's fees. The `held` ones are kept by their bounds, which needs no new compilation."""
    model.city_moves = float(city)
    model.cost_cap = cap
    model.revenue_floor = floor
    bounds = [(fee, fee.bounds) for fee in (() if held is None else held.values())]
    for fee, _ in bounds:
        fee.bounds = (fee.value, fee.value)
    try:
        return control.optimise()
    finally:
        for fee, own in bounds:
            fee.bounds = own


def _frontier(
    model: pyo.ConcreteModel, control: Control, start: np.ndarray, agreed: np.ndarray
) -> list[tuple[float, float]]:
    """Return the Pareto frontier, as the least cost for each revenue.

    Unlike weighted sums, this also finds the parts that are not convex.
    """
    control.simulate(start)
    points = [_cost_and_revenue(model)]
    control.simulate(agreed)
    agreed_revenue = _cost_and_revenue(model)[1]
    if _best_reply(model, control, None, city=False).converged:
        points.append(_cost_and_revenue(model))
    floors = [*np.linspace(points[0][1], points[-1][1], _FRONTIER_POINTS)[1:-1].tolist(), agreed_revenue]
    for floor in sorted(floors, reverse=True):
        if _best_reply(model, control, None, city=True, floor=floor).converged:
            points.append(_cost_and_revenue(model))
        else:
            control.simulate(agreed)
    return sorted(point for point in points if not any(other[0] < point[0] and other[1] > point[1] for other in points))
