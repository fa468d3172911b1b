"""Upper bounds on the net benefit, from what each use earns when it has the streets to itself.

Below the critical density the uses of a static allocation do not affect each other, so the bound is then exact.
Congestion nearly always costs, but that is no theorem, so every run checks the bound against full simulations.
"""

from collections.abc import Callable
from copy import copy
from itertools import combinations

import numpy as np
from scipy.optimize import linprog

from parkopt.engine.attachments import Simulate
from parkopt.solvers.threads import one_thread
from parkopt.support.curb_allocation.district import THROUGH, District
from parkopt.support.dynamics.region import Region

_NO_CONGESTION = 1e9  # times the lane length
_STEPS = (1, 2, 3, 5, 8, 13, 21, 34)  # spaces by which the search for a better schedule moves
_MOST_ROUNDS = 60


class UsesAlone:
    """Runs the model file's own simulation for one use at a time, in free-flowing traffic."""

    def __init__(self, district: District, simulate: Simulate) -> None:
        self._district = district
        self._simulate = simulate
        nothing = np.zeros((1, district.epochs))
        self._of_empty_streets = self._simulated(None, nothing)[0]
        self.constant = float(self._simulated(THROUGH, nothing)[0])

    def benefit(self, use: str, schedules: np.ndarray) -> np.ndarray:
        """Return what the use adds to `constant` under each schedule, which is a row of its spaces by epoch."""
        return self._simulated(use, schedules) - self._of_empty_streets

    def _simulated(self, only: str | None, schedules: np.ndarray) -> np.ndarray:
        alone = copy(self._district)
        alone.parameters = alone.parameters.model_copy(update={"lane_km": _NO_CONGESTION * alone.parameters.lane_km})
        alone.arrivals = {name: [cars * (name == only) for cars in own] for name, own in alone.arrivals.items()}
        alone.parked_at_start = {use: cars * (use == only) for use, cars in alone.parked_at_start.items()}
        spaces = {
            (epoch, use): np.ascontiguousarray(schedules[:, epoch], dtype=float) * (use == only)
            for epoch in range(alone.epochs)
            for use in alone.uses
        }
        with one_thread():
            history = self._simulate(alone, spaces, len(schedules), {"benefit"})
        return np.zeros(len(schedules)) + sum(history["benefit"][()])


def bound_by_epoch(
    alone: UsesAlone, uses: list[str], region: Region, start: np.ndarray, progress: Callable[[str], None]
) -> float | None:
    """Return a bound on any dynamic allocation, by column generation over each use's schedules.

    A linear program mixes the schedules found so far, and its prices guide a local search for better ones. `start`
    is a feasible allocation, by epoch and use. Returns None if the rounds run out.
    """
    epochs = len(start)
    spans = [np.isin(np.arange(epochs), range(*ends)) for ends in combinations(range(epochs + 1), 2)]
    moves = np.array([sign * step * span for span in spans for step in _STEPS for sign in (1, -1)])
    lowest, highest = (ends[: region.count].reshape(epochs, -1) for ends in region.bounds)
    weights = region.rows.reshape(len(region.rows), epochs, -1)
    benefits: list[dict[tuple[float, ...], float]] = [{} for _ in uses]
    centres = list(start.T)
    for number in range(_MOST_ROUNDS):
        is_new = False
        for place, (use, known) in enumerate(zip(uses, benefits, strict=True)):
            around = np.vstack([centres[place], centres[place] + moves]).clip(lowest[:, place], highest[:, place])
            if fresh := [each for each in dict.fromkeys(map(tuple, around.tolist())) if each not in known]:
                known.update(zip(fresh, alone.benefit(use, np.array(fresh)).tolist(), strict=True))
                is_new = True
        schedules = [np.array(list(known)) for known in benefits]
        values = [np.array(list(known.values())) for known in benefits]
        usage = [weights[:, :, place] @ own.T for place, own in enumerate(schedules)]
        bound, prices = _best_mix(values, usage, region.row_sides)
        progress(f"bounding, round {number + 1}")
        if not is_new:
            return alone.constant + bound
        centres = [
            own[(value - prices @ used).argmax()] for own, value, used in zip(schedules, values, usage, strict=True)
        ]
    return None


def _best_mix(values: list[np.ndarray], usage: list[np.ndarray], sides: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the most that a mix of each use's schedules earns within the limits, and each limit's price."""
    rows = np.hstack(usage)
    has_upper, has_lower = np.isfinite(sides[::-1])
    one_each = np.repeat(np.eye(len(values)), list(map(len, values)), axis=1)
    found = linprog(
        -np.concatenate(values),
        np.vstack([rows[has_upper], -rows[has_lower]]),
        np.concatenate([sides[1, has_upper], -sides[0, has_lower]]),
        one_each,
        np.ones(len(values)),
    )
    prices = np.zeros(len(rows))
    prices[has_upper] -= found.ineqlin.marginals[: has_upper.sum()]
    prices[has_lower] += found.ineqlin.marginals[has_upper.sum() :]
    return -found.fun, prices
