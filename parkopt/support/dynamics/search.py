"""Local search over policies, which an exact simulation evaluates in batches."""

from collections.abc import Callable, Iterable

import numpy as np

from parkopt.solvers.outcome import Progress
from parkopt.support.dynamics.limits import Limits

# From candidates, a row each: their costs, their rows for the limits, and any violation that the model adds.
Simulator = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]
Policy = tuple[float, ...]
_BATCH = 1500  # small enough for the cache
_LEAST_GAIN = 1e-10  # relative; a neighbour that gains less is no better


class PolicyEvaluator:
    """Simulates policies, caches the results and ranks them. A feasible policy beats any that is not."""

    def __init__(self, simulator: Simulator, limits: Limits, progress: Progress) -> None:
        self.simulator = simulator
        self.limits = limits
        self.progress = progress
        self.seen: dict[Policy, tuple[float, np.ndarray, float]] = {}
        self._violations: dict[Policy, float] = {}

    def simulate(self, candidates: np.ndarray) -> list[Policy]:
        """Simulate the candidates, a row each, that have not been seen. Return the distinct ones as policies."""
        policies = list(dict.fromkeys(map(tuple, np.round(candidates, 9).tolist())))
        fresh = [policy for policy in policies if policy not in self.seen]
        for start in range(0, len(fresh), _BATCH):
            batch = fresh[start : start + _BATCH]
            self.seen.update(zip(batch, zip(*self.simulator(np.array(batch)), strict=True), strict=True))
            self.progress(f"{len(self.seen):,} policies simulated")
        return policies

    def cost(self, policy: Policy) -> float:
        """Return the cost of a policy that has been simulated."""
        return float(self.seen[policy][0])

    def evaluate(self, policy: Policy) -> tuple[float, float]:
        """Return the violation and the cost of a policy that has been simulated. The smaller pair is the better."""
        if policy not in self._violations:
            _, row, extra = self.seen[policy]
            self._violations[policy] = self.limits.violation(row) + float(extra)
        return self._violations[policy], self.cost(policy)

    def best(self, policies: Iterable[Policy], count: int = 1) -> list[Policy]:
        """Return up to `count` of the cheapest feasible policies, or else those that are least infeasible.

        Constraints can be slow to check, so the cheapest policies are checked first.
        """
        ordered = sorted(policies, key=self.cost)
        kept = []
        for policy in ordered:
            if not self.evaluate(policy)[0]:
                kept.append(policy)
                if len(kept) == count:
                    break
        return kept or sorted(ordered, key=self.evaluate)[:count]

    def descend(
        self, starts: Iterable[Policy], neighbours: Callable[[np.ndarray], np.ndarray], rounds: int = 200
    ) -> Policy:
        """From each start, move to the best neighbour until none is better; return the best end."""
        moving = list(dict.fromkeys(starts))
        settled = []
        for _ in range(rounds):
            if not moving:
                break
            around = [neighbours(np.array(policy)) for policy in moving]
            self.simulate(np.vstack([moving, *around]))
            moved = []
            for policy, options in zip(moving, around, strict=True):
                (choice,) = self.best([policy, *self.simulate(options)])
                violation, cost = self.evaluate(choice)
                old_violation, old_cost = self.evaluate(policy)
                if violation < old_violation or cost < old_cost - _LEAST_GAIN * abs(old_cost):
                    moved.append(choice)
                else:
                    settled.append(policy)
            moving = list(dict.fromkeys(moved))
        return self.best([*settled, *moving])[0]
