"""Global search for a few fees, for outcomes that are costly to find, kinked and in places flat.

A scan finds the basins. In each, a trust region follows cutting planes, by a linear program that is integer if fees go
in steps. Slopes say nothing on a plateau or beyond a ridge, so a pattern search and seeded basin hopping follow.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import cycle

import highspy
import numpy as np

from parkopt.solvers import interrupts
from parkopt.support.tariffs.proposals import most_promising

TOLERANCE = 1e-7  # of a limit, relative to its size
_PENALTY = 100.0  # in the merit function, on each limit's relative excess
_MARGIN = 1e-5  # by which a step aims inside a linearised limit
_LEAST_GAIN = 1e-7  # in merit; tariffs that differ by less are as good
_WORTH_A_SOLVE = 1e-4  # the least gain in merit for which the search goes on
_MOST_SCAN_LEVELS = 11  # from all fees at their lowest to all at their highest
_BASINS = 3  # the starts from which it descends
_LP_SCALE = 1e3  # so that the gains sought lie above the tolerances of HiGHS
_HOP_CANDIDATES = 200  # random points, of which the surrogate picks one
_IDLE_HOPS_PER_FEE = 6  # hops in a row without a gain, after which hopping ends

# As shares of the range of fees:
_COARSE_RADIUS = 4e-3  # the trust region at which a descent ends
_FINEST_RADIUS = 2e-4  # the same for the last descent
_HOP_LENGTHS = (0.1, 0.04, 0.015)  # taken in turn


@dataclass
class Trial:
    """A tariff that was solved: its fees, the outcomes at equilibrium, and their derivatives by the fees."""

    fees: np.ndarray
    values: np.ndarray  # of all outcomes
    slopes: np.ndarray


@dataclass
class Tariffs:
    """The tariffs that may be posted, and those tried so far."""

    respond: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray] | None]
    lowest: np.ndarray
    highest: np.ndarray
    step: float | np.ndarray  # for all fees, or for each; 0 for any
    tried: dict[tuple[float, ...], Trial | None] = field(default_factory=dict)
    is_cut_short: bool = False  # Ctrl-C ended a search among them

    @property
    def unit(self) -> np.ndarray:
        """Each fee's step, or 1 where it has none."""
        return np.where(self.step, self.step, np.ones_like(self.lowest, dtype=float))

    def nearest(self, fees: np.ndarray) -> np.ndarray:
        """Return the tariff that may be posted and is nearest to `fees`."""
        fees = np.where(self.step, np.round(fees / self.unit) * self.unit, fees)
        return np.clip(fees, self.lowest, self.highest).round(9)

    def every(self, most: int) -> list[np.ndarray]:
        """Return all tariffs if there are no more than `most`, and otherwise none."""
        spans = self.highest - self.lowest
        counts = np.where(self.step, np.round(spans / self.unit) + 1, np.where(spans > 0, np.inf, 1))
        if counts.prod() > most:
            return []
        return [self.lowest + self.step * np.array(steps) for steps in np.ndindex(*counts.astype(int))]

    def trial(self, fees: np.ndarray) -> Trial | None:
        """Return the trial of the nearest tariff, solving it if it is new. None means that no equilibrium was found."""
        fees = self.nearest(fees)
        key = tuple(fees)
        if key not in self.tried:
            found = self.respond(fees)
            self.tried[key] = None if found is None else Trial(fees, *found)
        return self.tried[key]

    @property
    def trials(self) -> list[Trial]:
        return [trial for trial in self.tried.values() if trial is not None]


def _sizes(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return np.abs(np.nan_to_num([lower, upper], posinf=0, neginf=0)).max(axis=0).clip(min=1.0)


def excess_over(values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return by how much each value lies outside its limits, relative to their size."""
    return np.maximum(np.maximum(lower - values, values - upper), 0.0) / _sizes(lower, upper)


class Search:
    """Minimises `aim @ outcomes`, with each outcome between `lower` and `upper`."""

    def __init__(self, tariffs: Tariffs, aim: np.ndarray, lower: np.ndarray, upper: np.ndarray, solves: int) -> None:
        self.tariffs = tariffs
        self.aim = aim
        self.lower = lower
        self.upper = upper
        self.sizes = _sizes(lower, upper)
        self._solves = solves
        self._last_solve = len(tariffs.tried) + solves
        self._range = float((tariffs.highest - tariffs.lowest).max())
        self._scale = 1.0
        self._has_answer = False
        self._rng = np.random.default_rng(0)
        from scipy.stats import qmc

        self._sequence = qmc.Halton(len(tariffs.lowest), scramble=False).fast_forward(1)

    def excess(self, trial: Trial) -> np.ndarray:
        """Return by how much the trial violates each limit, relative to its size."""
        return excess_over(trial.values, self.lower, self.upper)

    def best(self, starts: Iterable[np.ndarray], *, scan: bool = True) -> Trial | None:
        """Search, and return the best of all tariffs tried so far. If none keeps the limits, return the closest."""
        tariffs = self.tariffs
        everything = tariffs.every(self._solves)
        for fees in everything or starts:
            if everything and self._is_stopped():
                break
            tariffs.trial(fees)
        if scan and not everything:
            self._scan()
        if not tariffs.trials:
            return None
        self._scale = max(float(np.median([abs(self.aim @ trial.values) for trial in tariffs.trials])), 1e-6)
        if not everything:
            self._improve(_BASINS if scan else 1)
            if scan and not self._feasible():  # calling the limits contradictory deserves a second look
                self._last_solve += self._solves
                self._sample(self._solves // 3)
                self._improve(2 * _BASINS)
        candidates = self._feasible() or tariffs.trials
        # Of tariffs that are as good, the cheapest.
        least = min(map(self._merit, candidates))
        return min(
            (each for each in candidates if self._merit(each) <= least + _LEAST_GAIN), key=lambda each: each.fees.sum()
        )

    def _feasible(self) -> list[Trial]:
        return [trial for trial in self.tariffs.trials if self.excess(trial).max() <= TOLERANCE]

    @property
    def _incumbent(self) -> Trial:
        return min(self.tariffs.trials, key=self._merit)

    @property
    def _solves_left(self) -> int:
        left = self._last_solve - len(self.tariffs.tried)
        return 0 if left > 0 and self._is_stopped() else left

    def _is_stopped(self) -> bool:
        """Return whether Ctrl-C has ended the search, which it does not before some tariff keeps the limits."""
        self._has_answer = self._has_answer or bool(self._feasible())
        stopped = self._has_answer and interrupts.should_wrap_up()
        self.tariffs.is_cut_short |= stopped
        return stopped

    def _scan(self) -> None:
        for share in np.linspace(0, 1, int(np.clip(self._solves // 3, 3, _MOST_SCAN_LEVELS))):
            self._try(self.tariffs.lowest + share * (self.tariffs.highest - self.tariffs.lowest))
        self._sample(self._solves // (4 * len(self.tariffs.lowest)))

    def _sample(self, count: int) -> None:
        for shares in self._sequence.random(count):
            self._try(self.tariffs.lowest + shares * (self.tariffs.highest - self.tariffs.lowest))

    def _improve(self, basins: int) -> None:
        """Descend coarsely from the best few trials that lie apart, then hop from the incumbent, and refine it."""
        starts: list[Trial] = []
        for start in sorted(self.tariffs.trials, key=self._merit):
            if len(starts) < basins and all(np.abs(start.fees - each.fees).max() > self._range / 5 for each in starts):
                starts.append(start)
                self._descend(start, self._range / 8, _COARSE_RADIUS, patience=5 if len(starts) == 1 else 2)
        self._pattern_search(self._range / 8)
        idle = 0
        for reach in cycle(_HOP_LENGTHS):
            if idle >= _IDLE_HOPS_PER_FEE * len(self.tariffs.lowest) or self._solves_left <= self._solves // 8:
                break
            record = self._merit(self._incumbent)
            landing = self._hop(reach * self._range)
            if landing is not None:
                self._descend(landing, reach * self._range / 3, _COARSE_RADIUS, patience=1)
            idle = idle + 1 if self._merit(self._incumbent) > record - _WORTH_A_SOLVE else 0
        self._descend(self._incumbent, self._range / 100, _FINEST_RADIUS, patience=self._solves)
        self._pattern_search(self._range / 40)

    def _hop(self, reach: float) -> Trial | None:
        """Try the most promising of many tariffs in which some of the incumbent's fees have moved at random."""
        tariffs = self.tariffs
        shape = (_HOP_CANDIDATES, len(self.tariffs.lowest))
        moves = self._rng.normal(0, np.maximum(reach, tariffs.step / 2), shape) * (self._rng.random(shape) < 0.6)
        fresh = [fees for fees in tariffs.nearest(self._incumbent.fees + moves) if tuple(fees) not in tariffs.tried]
        if not fresh:
            return None
        points, merits = zip(*((trial.fees, self._merit(trial)) for trial in tariffs.trials), strict=True)
        return self._try(most_promising(np.array(fresh), np.array(points), np.array(merits)))

    def _merit(self, trial: Trial) -> float:
        """Return the scaled objective plus the penalty on violated limits."""
        return float(self.aim @ trial.values / self._scale + _PENALTY * self.excess(trial).sum())

    def _try(self, fees: np.ndarray) -> Trial | None:
        known = tuple(self.tariffs.nearest(fees)) in self.tariffs.tried
        return self.tariffs.trial(fees) if known or self._solves_left > 0 else None

    def _slope(self, trial: Trial) -> np.ndarray:
        """Return the gradient of the merit function."""
        broken = (trial.values > self.upper).astype(float) - (trial.values < self.lower)
        return (self.aim / self._scale + _PENALTY * broken / self.sizes) @ trial.slopes

    def _descend(self, centre: Trial, reach: float | np.ndarray, finest: float, patience: int) -> None:
        """Descend from `centre` by a trust-region method.

        Each zone has its own radius, since one may be at the edge where its lots empty while another is not. It gives
        up after `patience` steps in a row that gain little of what parts it from the incumbent.
        """
        radius = np.full(len(centre.fees), np.maximum(reach, self.tariffs.step))
        failures = 0
        idle = 0
        while idle < patience and radius.max() > finest * self._range:
            fees, predicted_gain = self._trust_region_step(centre, radius)
            if predicted_gain <= _WORTH_A_SOLVE * min(abs(self._merit(centre)) + 1e-2, 1.0):
                return
            move = fees - centre.fees
            known = tuple(self.tariffs.nearest(fees)) in self.tariffs.tried
            behind = self._merit(centre) - self._merit(self._incumbent)
            trial = self._try(fees)
            if trial is None:
                return
            before = move * self._slope(centre)
            after = move * self._slope(trial)
            overshot = (before < 0) & (after > 0.3 * before)
            gain = self._merit(centre) - self._merit(trial)
            idle = 0 if gain > behind / 5 + _LEAST_GAIN else idle + 1
            if gain > _LEAST_GAIN:
                centre = trial
                radius = np.where(overshot, 0.6 * radius, np.maximum(radius, 1.6 * np.abs(move)))
                radius = radius.clip(min=self.tariffs.step)
                failures = 0
            else:
                blamed = overshot if overshot.any() and not known and not failures else np.ones_like(overshot)
                radius = np.where(blamed, 0.4 * np.clip(np.abs(move), radius / 4, radius), radius)
                failures += 1

    def _trust_region_step(self, centre: Trial, radius: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the fees that minimise the cutting-plane model within the trust region, and the gain predicted.

        The unknowns of the linear program are the fees in steps, the objective, and each limit's excess.
        """
        tariffs = self.tariffs
        count = len(centre.fees)
        unit = self.tariffs.unit
        limited = np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper))
        here = self.aim @ centre.values / self._scale
        rows = []
        floors = []
        for trial in tariffs.trials:
            slope = self.aim @ trial.slopes / self._scale
            base = self.aim @ trial.values / self._scale - slope @ trial.fees
            # A plane that passes above the centre comes from where the objective is not convex.
            if (np.abs(trial.fees - centre.fees) <= 2 * radius).all() and base + slope @ centre.fees <= here + 1e-12:
                rows.append([*(-unit * slope), 1.0, *np.zeros(len(limited))])
                floors.append(base)
        for excess, row in zip(np.eye(len(limited)), limited, strict=True):
            margin = 0.0 if np.all(tariffs.step) or self.lower[row] == self.upper[row] else _MARGIN
            slope = centre.slopes[row] / self.sizes[row]
            base = centre.values[row] / self.sizes[row] - slope @ centre.fees
            for sign, limit in ((1, self.lower[row]), (-1, self.upper[row])):
                if np.isfinite(limit):
                    rows.append([*(sign * unit * slope), 0.0, *excess])
                    floors.append(sign * (limit / self.sizes[row] - base) + margin)
        low = np.maximum(tariffs.lowest, centre.fees - radius) / unit
        high = np.minimum(tariffs.highest, centre.fees + radius) / unit
        whole = (tariffs.step != 0) & (tariffs.lowest < tariffs.highest)
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("mip_rel_gap", 1e-9)
        columns = np.arange(count + 1 + len(limited), dtype=np.int32)
        lower = [*low - 1e-9, -np.inf, *np.zeros(len(limited))]
        highs.addVars(len(columns), np.array(lower), np.array([*high + 1e-9, *[np.inf] * (1 + len(limited))]))
        costs = np.array([*np.zeros(count), 1.0, *np.full(len(limited), _PENALTY)])
        highs.changeColsCost(len(columns), columns, _LP_SCALE * costs)
        for column in np.flatnonzero(whole).tolist():
            highs.changeColIntegrality(column, highspy.HighsVarType.kInteger)
        for terms, floor in zip(rows, floors, strict=True):
            highs.addRow(_LP_SCALE * floor, np.inf, len(columns), columns, _LP_SCALE * np.array(terms))
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return centre.fees, 0.0
        answer = np.array(highs.getSolution().col_value)
        return unit * answer[:count], self._merit(centre) - costs @ answer

    def _pattern_search(self, reach: float) -> None:
        """Move each fee alone, and all together, up and down, and descend from any gain until there is none.

        A flat zone is mostly an empty one, so down comes first.
        """
        count = len(self.tariffs.lowest)
        length = np.maximum(reach, self.tariffs.step)
        moves = [sign * length * move for sign in (-1, 1) for move in (*np.eye(count), np.ones(count))]
        while True:
            centre = self._incumbent
            slope = self._slope(centre)
            trials = (self._try(centre.fees + move) for move in sorted(moves, key=lambda move: round(slope @ move, 4)))
            better = next(
                (each for each in trials if each and self._merit(each) < self._merit(centre) - _LEAST_GAIN), None
            )
            if better is None:
                return
            self._descend(better, length / 2, _COARSE_RADIUS, patience=3)
