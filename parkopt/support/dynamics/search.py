"""Local search over policies, judged in batches by an exact simulation."""

from collections.abc import Callable, Iterable

import numpy as np

from parkopt.solvers.outcome import Progress
from parkopt.support.dynamics.limits import Limits

# From candidates, a row each: their costs, their rows for the limits, and any violation that the model adds.
Simulator = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]
Policy = tuple[float, ...]
_BATCH = 1500  # small enough for the cache
_GAIN = 1e-10


class Judge:
    """Remembers every verdict. A policy that keeps the limits beats any that does not."""

    def __init__(self, simulator: Simulator, limits: Limits, progress: Progress) -> None:
        self.simulator, self.limits, self.progress = simulator, limits, progress
        self.seen: dict[Policy, tuple[float, np.ndarray, float]] = {}
        self._violations: dict[Policy, float] = {}

    def simulate(self, candidates: np.ndarray) -> list[Policy]:
        policies = list(dict.fromkeys(map(tuple, np.round(candidates, 9).tolist())))
        fresh = [policy for policy in policies if policy not in self.seen]
        for start in range(0, len(fresh), _BATCH):
            batch = fresh[start : start + _BATCH]
            self.seen.update(zip(batch, zip(*self.simulator(np.array(batch)), strict=True), strict=True))
            self.progress(f"{len(self.seen):,} policies simulated")
        return policies

    def cost(self, policy: Policy) -> float:
        return float(self.seen[policy][0])

    def verdict(self, policy: Policy) -> tuple[float, float]:
        if policy not in self._violations:
            _, row, extra = self.seen[policy]
            self._violations[policy] = self.limits.violation(row) + float(extra)
        return self._violations[policy], self.cost(policy)

    def best(self, policies: Iterable[Policy], count: int = 1) -> list[Policy]:
        """Limits can be slow to check, so the cheapest are checked first."""
        ordered, kept = sorted(policies, key=self.cost), []
        for policy in ordered:
            if not self.verdict(policy)[0]:
                kept.append(policy)
                if len(kept) == count:
                    break
        return kept or sorted(ordered, key=self.verdict)[:count]

    def descend(
        self, starts: Iterable[Policy], neighbours: Callable[[np.ndarray], np.ndarray], rounds: int = 200
    ) -> Policy:
        """From each start, move to the best neighbour until none is better; return the best end."""
        moving, settled = list(dict.fromkeys(starts)), []
        for _ in range(rounds):
            if not moving:
                break
            around = [neighbours(np.array(policy)) for policy in moving]
            self.simulate(np.vstack([moving, *around]))
            moved = []
            for policy, options in zip(moving, around, strict=True):
                (choice,) = self.best([policy, *self.simulate(options)])
                (violation, cost), (old_violation, old_cost) = self.verdict(choice), self.verdict(policy)
                if violation < old_violation or cost < old_cost - _GAIN * abs(old_cost):
                    moved.append(choice)
                else:
                    settled.append(policy)
            moving = list(dict.fromkeys(moved))
        return self.best([*settled, *moving])[0]
