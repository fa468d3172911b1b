"""Finding the allocation. A policy is the spaces by epoch and use, in one row."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from parkopt.attachments import Attached
from parkopt.errors import InfeasibleError, InputError, NotConvergedError
from parkopt.results.result import Check
from parkopt.solvers.compile.contents import problem_of
from parkopt.solvers.compile.problems import begin_at
from parkopt.solvers.compile.residuals import residual_check
from parkopt.solvers.dispatch import solve_problem
from parkopt.solvers.outcome import Outcome
from parkopt.solvers.profiles import default_profile
from parkopt.solvers.task import Task
from parkopt.support.curb_allocation import splits
from parkopt.support.curb_allocation.district import District
from parkopt.support.curb_allocation.heuristics import greedy
from parkopt.support.dynamics.limits import HOLDS, Limits
from parkopt.support.dynamics.search import Judge, Policy
from parkopt.support.dynamics.stand_in import StandIn

_LATTICE, _STATIC_STARTS, _MOST_ENUMERATED = 1500, 8, 1_000_000


def solve(model: pyo.ConcreteModel, task: Task) -> Outcome:
    search, p = _Search(model, task), model.district.parameters
    judge, outcome = search.judge, Outcome(True, "converged", optimality="best found", solver=p.method)
    stand_in = None
    if p.policy == "fixed":
        (best,) = judge.simulate(np.array([[spaces.value for spaces in search.decisions]]))
        outcome.optimality, outcome.solver = "simulated", "simulation"
    elif p.method == "enumeration":
        best, outcome.optimality = search.enumerate(), "optimal"
    elif p.method in ("csah1", "csah2"):
        best = greedy(judge, *search.shape, p.spaces, dynamic=p.policy == "dynamic", curvature=p.method == "csah2")
    else:
        coarse, starts = search.best_on_lattice(), []
        if p.method == "relaxation":
            stand_in = StandIn(model, task, search.decisions)
            if (relaxed := stand_in.optimum(coarse[0])) is not None:
                starts = judge.simulate(splits.rounded(relaxed.reshape(search.shape), p.spaces).reshape(1, -1))
            outcome.solver, outcome.history = f"{stand_in.control.profile.name}, then search", stand_in.outcome.history
        best = search.refine(coarse, starts, dynamic=p.policy == "dynamic")

    violation, cost = judge.verdict(best)
    if violation:
        raise InfeasibleError(f"No allocation was found that keeps {judge.limits.most_broken(judge.seen[best][1])}")
    for variable, spaces in zip(search.decisions, best, strict=True):
        begin_at(variable, round(spaces))
    if stand_in:
        outcome.metrics["stand_in_net_benefit"] = stand_in.value_at(best)
    outcome.check = Check("excess over the limits", violation, HOLDS)
    outcome.metrics["allocations_simulated"] = len(judge.seen)
    Attached(model).searched_benefit = -cost
    if model.district.faces is not None:
        outcome.tables["faces"], outcome.metrics["face_demand_served"] = _lay_out(model)
    return outcome


class _Search:
    def __init__(self, model: pyo.ConcreteModel, task: Task) -> None:
        district: District = model.district
        self.decisions, self.total = list(model.spaces.values()), district.parameters.spaces
        self.shape = (district.epochs, len(district.uses))
        limits = Limits(model, self.decisions)

        def simulator(candidates: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            spaces = dict(zip(model.spaces, np.ascontiguousarray(candidates.T), strict=True))
            history, nothing = (
                Attached(model).simulate(district, spaces, len(candidates), {"benefit", *limits.state_names}),
                np.zeros(len(candidates)),
            )
            return nothing - sum(history["benefit"][()]), limits.with_states(candidates, history), nothing

        self.judge = Judge(simulator, limits, task.progress)

    def _static(self, by_use: np.ndarray) -> np.ndarray:
        return np.tile(by_use, self.shape[0])

    def enumerate(self) -> Policy:
        if (count := splits.split_count(self.total, self.shape[1])) > _MOST_ENUMERATED:
            raise InputError(f"method: {count:,} splits are too many to enumerate (the limit is {_MOST_ENUMERATED:,})")
        return self.judge.best(self.judge.simulate(self._static(splits.all_splits(self.total, self.shape[1]))))[0]

    def best_on_lattice(self) -> list[Policy]:
        """Gridlock makes cliffs and plateaus, so a start from the relaxation alone is not safe."""
        return self.judge.best(
            self.judge.simulate(self._static(splits.lattice(self.total, self.shape[1], _LATTICE))), _STATIC_STARTS
        )

    def refine(self, static_starts: list[Policy], other_starts: list[Policy], *, dynamic: bool) -> Policy:
        """A dynamic search begins from the best static split too, so it cannot end worse."""
        epochs, uses = self.shape
        moves = self._static(splits.transfers(uses, 4, (1, 2, 8, 16, 32)))
        best = self._descend(static_starts if dynamic else [*static_starts, *other_starts], moves)
        if not dynamic:
            return best
        spans = [
            (first, last)
            for first in range(epochs)
            for last in range(first + 1, epochs + 1)
            if last - first == 1 or first == 0 or last == epochs
        ]
        changes = splits.transfers(uses, 1, (1, 2, 4, 8, 16, 32))
        moves = np.vstack(
            [np.kron((first <= np.arange(epochs)) & (np.arange(epochs) < last), changes) for first, last in spans]
        )
        return self._descend([best, *other_starts], moves)

    def _descend(self, starts: list[Policy], moves: np.ndarray) -> Policy:
        return self.judge.descend(starts, lambda policy: (policy + moves)[(policy + moves >= 0).all(axis=1)])


def _lay_out(model: pyo.ConcreteModel) -> tuple[pd.DataFrame, float]:
    """The block faces' uses, and the share of their demand that is served on the spot."""
    faces = Attached(model).build_faces(
        model.district, {index: round(spaces.value) for index, spaces in model.spaces.items()}
    )
    problem = problem_of(faces)
    try:
        outcome = solve_problem(problem, default_profile("milp"))
    except InfeasibleError:
        raise InfeasibleError(
            "The allocation does not fit on the block faces; loosen uses in faces.csv, or max_uses_per_face"
        ) from None
    if not outcome.converged or not (check := residual_check(problem)).passed:
        raise NotConvergedError(f"The block faces were not laid out: {check if outcome.converged else outcome.message}")
    rows = [
        (*place, round(given.value), faces.served[place].value)
        for place, given in faces.given.items()
        if given.value > 0.5
    ]
    wanted = sum(served.ub for served in faces.served.values())
    table = pd.DataFrame(rows, columns=["epoch", "face_id", "use", "spaces", "demand_served"])
    return table, table["demand_served"].sum() / wanted if wanted else 1.0
