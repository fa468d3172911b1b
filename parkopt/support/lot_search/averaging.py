"""The paper's method of successive averages (section 5.2), on the Pyomo model's own equations.

Costs and search flows come from sweeps over the model's equations, each solved for its own variable. Only the
all-or-nothing choice of route and target, and the averaging, are written here.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkopt.errors import ModelError
from parkopt.results.result import Check
from parkopt.solvers import deadline
from parkopt.solvers.compile.problems import Equilibrium
from parkopt.solvers.dispatch import worst_conditions_reported
from parkopt.solvers.outcome import Outcome
from parkopt.solvers.task import Task
from parkopt.support.lot_search.layout import Layout
from parkopt.support.network.paths import ShortestPaths
from parkopt.support.network.readout import relative_gap

_SUCCESS_RELAXATION = 0.5  # the paper's fixed coefficient
_SWEEPS = 8  # over the equations, for each average
_FINAL_SWEEPS = 2000  # at most, once the gap is met
_SETTLED = 1e-9  # the relative error at which sweeps end
_LEAST_SUCCESS = 1e-4  # keeps the odds of failure finite


def solve_if_chosen(model: pyo.ConcreteModel, task: Task) -> Outcome | None:
    """Solve the model by successive averages, or return None if `method` asks for another."""
    parameters = model.layout.parameters
    if parameters.method != "successive_averages":
        return None
    if not isinstance(task.problem, Equilibrium):
        raise ModelError('method: successive averages take no objective; set method = "complementarity"')
    with np.errstate(all="ignore"):
        averages = _Averages(model, task.problem)
        history: list[float] = []
        for step in range(1, parameters.averaging_steps + 1):
            averages.advance(1 / step)
            error = averages.error()
            if error <= parameters.averaging_gap:
                averages.settle(_FINAL_SWEEPS)
                error = averages.error()
            history.append(error)
            task.progress(f"average {step}, gap {error:.1e}")
            if not deadline.seconds_left():
                task.problem.store(averages.point + averages.least_costs)
                with worst_conditions_reported(task.problem):
                    deadline.check()
            if not error > parameters.averaging_gap:
                break
    task.problem.store(averages.point + averages.least_costs)
    message = f"the best gap in {len(history)} steps was {np.nanmin(history):.1e}, above averaging_gap"
    check = Check("residual of the equations", averages.settle(0), 1e-6)
    return Outcome(
        error <= parameters.averaging_gap, message, history, "approximate equilibrium", "successive averages", check
    )


class _Averages:
    def __init__(self, model: pyo.ConcreteModel, problem: Equilibrium) -> None:
        self.layout: Layout = model.layout
        self.algebra = problem.algebra
        self.point = problem.point()
        column_of = {id(variable): column for column, variable in enumerate(problem.variables)}

        def columns(variables: Iterable[Any]) -> np.ndarray:
            try:
                return np.array([column_of[id(variable)] for variable in variables], dtype=int)
            except KeyError:
                raise ModelError("successive averages cannot keep a flow or a chance fixed") from None

        fleets = self.layout.fleets
        self.driving = {
            name: columns(model.driving[name, link] for link in fleet.links) for name, fleet in fleets.items()
        }
        self.targeting = {
            key: columns(model.targeting[*key, lot] for lot in lots) for key, lots in self.layout.targets.items()
        }
        self.node_prices = {
            name: columns(model.cost_from_origin[name, node] for node in fleet.nodes) for name, fleet in fleets.items()
        }
        self.trip_prices = dict(zip(model.trip_cost, columns(model.trip_cost.values()), strict=True))
        self.odds = columns(model.failure_odds.values())
        self.spaces = np.array([pyo.value(spaces) for spaces in model.spaces.values()])
        self.flows = columns([*model.driving.values(), *model.targeting.values()])
        self.prices = columns([*model.cost_from_origin.values(), *model.trip_cost.values()])
        self.defined = np.setdiff1d(np.arange(len(self.point)), np.concatenate([self.flows, self.prices, self.odds]))
        added = self.defined[np.isfinite(problem.lower[self.defined]) | np.isfinite(problem.upper[self.defined])]
        if len(added):
            raise ModelError(f"{problem.pairs[added[0]].source.name}: successive averages cannot solve an added pair")
        # Each is paired with the arrivals at a lot, but those who are turned away follow it at once.
        self.parking = columns(model.parking.values())
        self.odds_of_parking = columns(model.failure_odds[lot] for _, lot in model.parking)
        self.turned_away = columns(model.turned_away.values())
        self.point[self.flows] = self.point[self.prices] = 0.0
        self.settle(_SWEEPS)
        self._all_or_nothing()

    def advance(self, weight: float) -> None:
        """Move the flows by `weight` towards the all-or-nothing assignment, and update the chances of a space."""
        point = self.point
        point[self.flows] += weight * (self.best[self.flows] - point[self.flows])
        self.settle(_SWEEPS // 2)
        success = 1 / (1 + point[self.odds])
        success = np.maximum(success + _SUCCESS_RELAXATION * (self._implied_success() - success), _LEAST_SUCCESS)
        before = 1 + point[self.odds_of_parking]
        point[self.odds] = 1 / success - 1
        point[self.parking] *= before / (1 + point[self.odds_of_parking])
        self.settle(_SWEEPS // 2)

    def settle(self, sweeps: int) -> float:
        """Solve the equations for all but the choices and the chances, and return what error is left."""
        point = self.point
        slope = np.ones(len(self.point))
        if sweeps:
            slope = self.algebra.jacobian(point).diagonal()
            slope[self.parking] += point[self.odds_of_parking]
        for sweep in range(sweeps + 1):
            point[self.turned_away] -= self.algebra.values(point)[self.turned_away]
            errors = self.algebra.values(point)[self.defined]
            error = float(np.max(np.abs(errors) / np.maximum(1, np.abs(point[self.defined])), initial=0.0))
            if sweep == sweeps or error <= _SETTLED:
                break
            point[self.defined] -= errors / slope[self.defined]
        return error

    def error(self) -> float:
        """Return the relative gap, or the share of cars that the lots' chances misplace, whichever is larger."""
        gap = self._all_or_nothing()
        parked = self.spaces - self.algebra.values(self.point)[self.odds]
        due = parked * (1 + self.point[self.odds]) * self._implied_success()
        return float(np.maximum(abs(gap), np.abs(parked - due).sum() / max(parked.sum(), 1.0)))

    def _implied_success(self) -> np.ndarray:
        """Return the chances of a space by eq. 2.1, with the cars parked read off the model's capacity condition."""
        parked = self.spaces - self.algebra.values(self.point)[self.odds]
        return np.minimum(1.0, self.spaces / np.maximum(parked * (1 + self.point[self.odds]), 1e-300))

    def _all_or_nothing(self) -> float:
        """Put every trip on its cheapest route and target in `best`, at `least_costs`, and return the gap to that."""
        layout = self.layout
        network = self.layout.network
        # With all prices at zero, the condition of a route or a target is its own cost.
        self.point[self.prices] = 0.0
        costs = self.algebra.values(self.point)
        self.best = np.zeros(len(self.point))
        routes = {}
        column_of = {}
        self.least_costs = np.zeros(len(self.point))
        for name, fleet in layout.fleets.items():
            routes[name] = ShortestPaths(
                network, dict(zip(fleet.links, costs[self.driving[name]].tolist(), strict=True)), [fleet.root]
            )
            self.least_costs[self.node_prices[name]] = [routes[name].cost(fleet.root, node) for node in fleet.nodes]
            column_of[name] = dict(zip(fleet.links, self.driving[name].tolist(), strict=True))
        for (commodity, origin), lots in layout.targets.items():
            group = network.commodities[commodity]
            fleet_name = layout.fleet_of[origin, group.class_id]
            trips = group.trips[origin]
            goal = group.end
            if goal is None:
                entrances = [network.lots[lot].entrance for lot in lots]
                options = self.targeting[commodity, origin]
                totals = costs[options] + [routes[fleet_name].cost(origin, node) for node in entrances]
                cheapest = np.argmin(totals)
                self.least_costs[self.trip_prices[commodity, origin]] = totals[cheapest]
                self.best[options[cheapest]] = trips
                goal = entrances[cheapest]
            self.best[[column_of[fleet_name][link] for link in routes[fleet_name].links(origin, goal)]] += trips
        return relative_gap(costs[self.flows] @ self.point[self.flows], costs[self.flows] @ self.best[self.flows])
