"""Finding the allocation. A policy is the spaces by epoch and use, in one row."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkopt.engine.attachments import Attached, History
from parkopt.errors import InfeasibleError, ModelError, NotConvergedError
from parkopt.solvers.compile.domains import domains_of
from parkopt.solvers.outcome import Outcome
from parkopt.solvers.task import Task
from parkopt.support.curb_allocation import knapsack, splits
from parkopt.support.curb_allocation.bounds import UsesAlone, bound_by_epoch
from parkopt.support.curb_allocation.district import District
from parkopt.support.curb_allocation.heuristics import greedy
from parkopt.support.curb_allocation.layout import by_whole_faces, can_lay_out, lay_out
from parkopt.support.curb_allocation.moves import Moves
from parkopt.support.dynamics.approximation import SmoothApproximation
from parkopt.support.dynamics.search import Policy
from parkopt.support.dynamics.simulated_problem import SimulatedProblem
from parkopt.support.dynamics.states import States

_LATTICE = 1500  # splits, at most, in the coarse scan
_STATIC_STARTS = 8  # the best of them, from which the local search sets out
_MOST_PROJECTED = 60  # onto the feasible region; each takes an integer program
_MOST_ENUMERATED = 1_000_000
_MOST_LAID_OUT = 200  # each takes an integer program
_HEURISTICS = ("csah1", "csah2")
_LEVELS = {"speed", "unused", "vacated_share"}
_AMOUNTS = {
    *("search_starts", "arrivals", "give_ups", "parked_leaving", "exits", "through_exits"),
    *("congestion_min", "unserved", "revenue", "benefit"),
}


def solve(model: pyo.ConcreteModel, task: Task) -> Outcome:
    """Find the allocation by the model's `method`, put it into the model, and lay it out over any block faces."""
    search = _Search(model, task)
    problem = search.problem
    outcome = Outcome(True, "converged", optimality="best found")
    with problem.worst_conditions_reported():
        best = search.best(outcome)
        best = best if search.fits(best) else search.best_that_fits()
        if broken := problem.broken_by(best):
            advice = '; method = "search" looks further' if outcome.solver in _HEURISTICS else ""
            raise InfeasibleError(f"No allocation was found that keeps {broken}{advice}")
        if search.approximation:
            benefit = sum(model.benefit[t] for t in range(model.district.slices))
            outcome.metrics["stand_in_net_benefit"] = search.approximation.value_at(best, benefit)
        outcome.metrics["allocations_simulated"] = len(problem.evaluator.seen)
        Attached(model).searched_benefit = float(sum(problem.adopt(best, outcome)["benefit"][()]))
    if model.district.faces is not None:
        lay_out(model, outcome)
    return outcome


class _Search:
    def __init__(self, model: pyo.ConcreteModel, task: Task) -> None:
        district: District = model.district
        self.model = model
        self.task = task
        self.parameters = district.parameters
        decisions = list(model.spaces.values())
        for spaces, domain in zip(decisions, domains_of(decisions), strict=True):
            if not (spaces.fixed or domain.step or domain.values):
                raise ModelError(f"{spaces.name}: spaces are whole; to solve the relaxation, `del model.parkopt` first")

        def simulation(numbers: Sequence[Any], batch: int | None, keep: set[str] | None) -> History:
            return Attached(model).simulate(district, dict(zip(model.spaces, numbers, strict=True)), batch, keep)

        states = States(model, district.slices, _AMOUNTS, _LEVELS)
        self.problem = SimulatedProblem(task, decisions, states, simulation, usual=("benefit", -1.0))
        self.evaluator = self.problem.evaluator
        self.region = self.problem.region
        self.moves = Moves(self.region, district.epochs, len(district.uses), self.parameters.spaces)
        self.approximation: SmoothApproximation | None = None
        self._fitting: dict[Policy, bool] = {}

    def best(self, outcome: Outcome) -> Policy:
        """Return the best allocation that `method` finds, and record in the outcome how it was found."""
        method = outcome.solver = self.parameters.method
        if not self.problem.is_open:
            outcome.optimality = "simulated"
            outcome.solver = "simulation"
            return self.evaluator.simulate(self.problem.present[None])[0]
        if method == "enumeration":
            outcome.optimality = "optimal"
            points = self.region.whole_points(_MOST_ENUMERATED)
            return self.evaluator.best(self.evaluator.simulate(points))[0] if len(points) else self._scan()[0]
        if method in _HEURISTICS:
            moves = self.moves
            shape = (moves.epochs, moves.uses)
            dynamic = moves.may_differ_by_epoch
            return greedy(
                self.evaluator,
                *shape,
                self.parameters.spaces,
                dynamic=dynamic,
                curvature=method == "csah2",
                budget=moves.budget,
                start=self.model.district.start_use,
            )
        coarse = self._scan()
        if method == "milp":
            if self.task.chosen is None or "milp" in self.task.chosen.solves:
                return self._with_bound(coarse, outcome)
            outcome.notes.append(f"{self.task.chosen.name} solves no integer programs, so it solved the relaxation")
        if method == "search" or not self.problem.states.declared.equations:
            outcome.solver = "search"
            return self._refine(coarse, [])
        closing = self.problem.states.closing_rows()
        self.approximation = SmoothApproximation(
            self.model, self.task, self.problem.decisions, closing, rough=method != "minlp"
        )
        return (self._branch_and_bound if method == "minlp" else self._relax)(self.approximation, coarse, outcome)

    def fits(self, policy: Policy) -> bool:
        """Return whether the allocation can be laid out. Only `max_uses_per_face` is not among the model's limits."""
        if self.model.district.faces is None or self.parameters.max_uses_per_face is None or not self.problem.is_open:
            return True
        if policy not in self._fitting:
            self._fitting[policy] = can_lay_out(
                self.model, dict(zip(self.model.spaces, map(round, policy), strict=True))
            )
        return self._fitting[policy]

    def best_that_fits(self) -> Policy:
        """Return the best allocation simulated that can be laid out; or else one made by giving whole faces to uses."""
        ranked = self.evaluator.best(self.evaluator.seen, _MOST_LAID_OUT if self.parameters.max_uses_per_face else 1)
        if fitting := next(filter(self.fits, ranked), None):
            return fitting
        by_epoch = np.reshape(ranked[0], (self.moves.epochs, -1))
        return self.evaluator.simulate(
            np.hstack([by_whole_faces(self.model.district, each) for each in by_epoch])[None]
        )[0]

    def _with_bound(self, coarse: list[Policy], outcome: Outcome) -> Policy:
        model = self.model
        doubt = ""
        if self.moves.may_differ_by_epoch:
            best = self._refine(coarse, [])
            best = best if self.fits(best) else self.best_that_fits()
            outcome.solver = "search, with a bound by column generation"
            bound = None if self.problem.broken_by(best) else self._bound_by_epoch(best)
            doubt = "" if bound is not None else "No bound on the net benefit holds for this model"
        else:
            solved = knapsack.solve_static(
                model,
                self.task,
                self.problem,
                lambda more: self._descend([*coarse[:1], *more], self.moves.static()),
                self.best_that_fits,
            )
            best = solved.best
            bound = solved.bound
            doubt = solved.doubt
            outcome.solver = f"{solved.solver}, then simulation"
            outcome.optimality = "best found" if doubt else "optimal"
        if doubt:
            outcome.notes.append(f"{doubt}. The answer is the best found")
        if bound is not None and (goal := self.problem.limits.goal) is not None:
            value = -self.evaluator.cost(best)
            outcome.metrics["bound"] = -goal.sense * max(bound, value)
            outcome.metrics["gap"] = max(bound - value, 0.0) / max(abs(value), 1.0)
        return best

    def _bound_by_epoch(self, best: Policy) -> float | None:
        """Return the bound, unless an allocation that was simulated refutes it."""
        district = self.model.district
        alone = UsesAlone(district, Attached(self.model).simulate)
        start = np.reshape(best, (district.epochs, -1))
        bound = bound_by_epoch(alone, district.uses, self.region, start, self.task.progress)
        return None if bound is None or knapsack.exceeds(-self.evaluator.cost(best), bound) else bound

    def _relax(self, approximation: SmoothApproximation, coarse: list[Policy], outcome: Outcome) -> Policy:
        starts = []
        if (relaxed := approximation.optimum(coarse[0])) is not None:
            rounded = splits.rounded(relaxed.reshape(self.moves.epochs, -1), self.parameters.spaces).reshape(1, -1)
            starts = self.evaluator.simulate(
                rounded if self.region.contains(rounded) else self.region.nearest(relaxed)[None].round()
            )
        outcome.solver = f"{approximation.control.profile.name}, then search"
        outcome.history = approximation.outcome.history
        return self._refine(coarse, starts)

    def _branch_and_bound(self, approximation: SmoothApproximation, coarse: list[Policy], outcome: Outcome) -> Policy:
        self.task.progress("branch and bound")
        found = approximation.whole_optimum(coarse[0])
        outcome.solver = approximation.outcome.solver
        if found is None and "infeasible" not in approximation.outcome.message:
            raise NotConvergedError(
                f'{outcome.solver} found no allocation ({approximation.outcome.message}); try method = "search"'
            )
        starts = [] if found is None else self.evaluator.simulate(found[None].round())
        if starts and not self.problem.broken_by(starts[0]):
            return starts[0]
        fault = f"breaks {self.problem.broken_by(starts[0])}" if starts else "was not found"
        outcome.notes.append(f"The smooth approximation's optimum {fault}, so a search on the exact simulation went on")
        outcome.solver += ", then search"
        return self._refine(coarse, starts)

    def _scan(self) -> list[Policy]:
        """Return the best of an even spread of static splits.

        Gridlock makes cliffs and plateaus, so a start from the relaxation alone is not safe.
        """
        room, most = self.moves.budget(0)
        points = np.floor(splits.lattice(max(int(most + 1e-9), 0), self.moves.uses, _LATTICE) / room)
        points = self.region.with_nearest(np.tile(points, self.moves.epochs), _MOST_PROJECTED)
        return self.evaluator.best(self.evaluator.simulate(points), _STATIC_STARTS)

    def _refine(self, static_starts: list[Policy], other_starts: list[Policy]) -> Policy:
        """Return the end of a local search.

        A dynamic one begins from the best static split too, so it cannot end worse.
        """
        if not self.moves.may_differ_by_epoch:
            return self._descend([*static_starts, *other_starts], self.moves.static())
        return self._descend([self._descend(static_starts, self.moves.static()), *other_starts], self.moves.dynamic())

    def _descend(self, starts: list[Policy], moves: np.ndarray) -> Policy:
        return self.evaluator.descend(starts, lambda policy: (policy + moves)[(policy + moves >= 0).all(axis=1)])
