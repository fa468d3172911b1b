"""A model as a simulation-based optimisation problem: its objective and constraints, under the exact simulation."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from parkopt.engine.attachments import History
from parkopt.errors import ModelError
from parkopt.results.result import Check
from parkopt.solvers.compile.problems import begin_at
from parkopt.solvers.deadline import OutOfTimeError
from parkopt.solvers.outcome import Outcome
from parkopt.solvers.task import Task
from parkopt.solvers.threads import one_thread
from parkopt.support.dynamics.limits import HOLDS, Limits
from parkopt.support.dynamics.search import Policy, PolicyEvaluator
from parkopt.support.dynamics.states import States

# From the decisions' values, the size of the batch if they are arrays, and the names of the quantities to keep.
Simulation = Callable[[Sequence[Any], int | None, set[str] | None], History]


class SimulatedProblem:
    """The decisions of a model, with the feasible region and the evaluator that a search over them needs.

    `usual` is the name of a quantity and its sign as a cost. Its total is the objective where a model file states none.
    """

    def __init__(
        self, task: Task, decisions: list[Any], states: States, simulation: Simulation, usual: tuple[str, float]
    ) -> None:
        self.task = task
        self.decisions = decisions
        self.states = states
        self._simulation = simulation
        self.limits = Limits(task.contents, decisions, states)
        self.region = self.limits.region()
        self.evaluator = PolicyEvaluator(self._simulator, self.limits, task.progress)
        self.is_open = not all(variable.fixed for variable in decisions)
        self._usual = usual if self.limits.goal is None else None
        if self._usual and self.is_open and states.declared.names:
            raise ModelError(
                f"the model has no active objective, so nothing decides {decisions[0].parent_component().name}"
            )

    @property
    def present(self) -> np.ndarray:
        """The decisions' present values."""
        return np.array([variable.value or 0.0 for variable in self.decisions], dtype=float)

    def _simulator(self, candidates: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        keep = set(self.limits.state_names)
        if self._usual:
            keep.add(self._usual[0])
        with one_thread():
            history = self._simulation(list(np.ascontiguousarray(candidates.T)), len(candidates), keep)
        records = self.limits.with_states(candidates, history)
        nothing = np.zeros(len(candidates))
        if self._usual:
            name, sign = self._usual
            return nothing + sign * sum(history[name][()]), records, nothing
        return np.array([self.limits.cost(record) for record in records]), records, nothing

    def broken_by(self, policy: Policy) -> str | None:
        """Return the name of the constraint that a simulated policy violates most, or None if it is feasible."""
        violation, _ = self.evaluator.evaluate(policy)
        _, record, _ = self.evaluator.seen[policy]
        return self.limits.most_broken(record) if violation else None

    @contextmanager
    def worst_conditions_reported(self) -> Iterator[None]:
        """Add to a time-out within the block how far the search had come."""
        try:
            yield
        except OutOfTimeError as error:
            if cheapest := sorted(self.evaluator.seen, key=self.evaluator.cost)[:200]:
                broken = self.broken_by(self.evaluator.best(cheapest)[0])
                verdict = f"breaks {broken}" if broken else "keeps every limit, but may not be the best"
                error.standing = f"the best of the {len(self.evaluator.seen):,} policies simulated so far {verdict}"
            error.standing = error.standing or "no policy had been simulated yet"
            raise

    def adopt(self, policy: Sequence[float], outcome: Outcome) -> History:
        """Put the policy and its exact states into the model, and check it once more, simulated alone."""
        for variable, number, is_integer in zip(self.decisions, policy, self.limits.is_integer, strict=True):
            begin_at(variable, round(number) if is_integer else float(number))
        history = self._simulation(self.present.tolist(), None, None)
        self.states.store(history)
        (record,) = self.limits.with_states(self.present[None], history)
        self.limits.store(record)
        violation = self.limits.violation(record)
        outcome.check = Check(
            "excess over the limits", violation, HOLDS, self.limits.most_broken(record) if violation else ""
        )
        if (goal := self.limits.goal) is not None:
            outcome.metrics["objective"] = goal.sense * self.limits.cost(record)
        return history
