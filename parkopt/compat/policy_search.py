"""The classes of the search over simulated policies, under the names and with the methods that releases gave them."""

from typing import Any

from parkopt.solvers.task import Task
from parkopt.support.dynamics.search import Policy, PolicyEvaluator
from parkopt.support.dynamics.simulated_problem import SimulatedProblem, Simulation
from parkopt.support.dynamics.states import States


class Judge(PolicyEvaluator):
    """A `PolicyEvaluator` whose `evaluate` is called `verdict`."""

    def verdict(self, policy: Policy) -> tuple[float, float]:
        """Return the violation and the cost of a policy that has been simulated."""
        return super().evaluate(policy)

    def evaluate(self, policy: Policy) -> tuple[float, float]:
        return self.verdict(policy)  # which a subclass may have overridden


class Judged(SimulatedProblem):
    """A `SimulatedProblem` whose `evaluator` is also its `judge`."""

    def __init__(
        self, task: Task, decisions: list[Any], states: States, simulation: Simulation, usual: tuple[str, float]
    ) -> None:
        super().__init__(task, decisions, states, simulation, usual)
        self.judge = self.evaluator = Judge(self._simulator, self.limits, self.task.progress)
