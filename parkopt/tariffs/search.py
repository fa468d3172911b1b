"""The best few fees, for outcomes that are costly to find, kinked and in places flat.

A scan finds the basins. In each, a trust region follows cutting planes, by a linear program that is
integer if fees go in steps. A search among neighbours ends it, since slopes say nothing on a plateau.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import highspy
import numpy as np
from scipy.stats import qmc

TOLERANCE = 1e-7  # of a limit, relative to its size
_PENALTY, _MARGIN, _GAIN = 100.0, 1e-5, 1e-7
_BASINS, _WORTH_A_SOLVE = 5, 1e-4
_MAGNIFIED = 1e3  # so that the gains sought lie above the tolerances of HiGHS
_FINEST = 2e-4  # share of the range of fees


@dataclass
class Trial:
    fees: np.ndarray
    values: np.ndarray  # of all outcomes
    slopes: np.ndarray


@dataclass
class Tariffs:
    """The tariffs that may be posted, and those tried so far."""

    respond: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray] | None]
    lowest: np.ndarray
    highest: np.ndarray
    step: float
    tried: dict[tuple[float, ...], Trial | None] = field(default_factory=dict)

    def nearest(self, fees: np.ndarray) -> np.ndarray:
        fees = np.round(fees / self.step) * self.step if self.step else fees
        return np.clip(fees, self.lowest, self.highest).round(9)

    def trial(self, fees: np.ndarray) -> Trial | None:
        if (key := tuple(fees := self.nearest(fees))) not in self.tried:
            self.tried[key] = None if (found := self.respond(fees)) is None else Trial(fees, *found)
        return self.tried[key]

    @property
    def trials(self) -> list[Trial]:
        return [trial for trial in self.tried.values() if trial is not None]


def _sizes(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return np.abs(np.nan_to_num([lower, upper], posinf=0, neginf=0)).max(axis=0).clip(min=1.0)


def excess_over(values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Relative to each limit's size."""
    return np.maximum(np.maximum(lower - values, values - upper), 0.0) / _sizes(lower, upper)


class Search:
    """Minimises `aim @ outcomes`, with each outcome between `lower` and `upper`."""

    def __init__(self, tariffs: Tariffs, aim: np.ndarray, lower: np.ndarray, upper: np.ndarray, solves: int) -> None:
        self.tariffs, self.aim, self.lower, self.upper = tariffs, aim, lower, upper
        self.sizes = _sizes(lower, upper)
        self._solves, self._last_solve = solves, len(tariffs.tried) + solves
        self._range, self._scale = float((tariffs.highest - tariffs.lowest).max()), 1.0

    def excess(self, trial: Trial) -> np.ndarray:
        return excess_over(trial.values, self.lower, self.upper)

    def best(self, starts: Iterable[np.ndarray], *, scan: bool = True) -> Trial | None:
        """Among all tried so far. If none keeps the limits, the one that comes closest."""
        tariffs, span = self.tariffs, self.tariffs.highest - self.tariffs.lowest
        for fees in starts:
            tariffs.trial(fees)
        sequence = qmc.Halton(len(span), scramble=False)
        if scan:
            level = np.linspace(0, 1, max(self._solves // 12, 3))[:, None] * np.ones(len(span))
            scattered = sequence.random(self._solves // (2 + 2 * len(span)) + 1)[1:]
            for shares in (*level, *scattered):
                self._try(tariffs.lowest + shares * span)
        if not tariffs.trials:
            return None
        self._scale = max(float(np.median([abs(self.aim @ trial.values) for trial in tariffs.trials])), 1e-6)
        self._descend_from(sorted(tariffs.trials, key=self._merit), _BASINS if scan else 1)
        if scan and not self._allowed():  # calling the limits contradictory deserves a second look
            self._last_solve += self._solves
            for shares in sequence.random(self._solves // 3):
                self._try(tariffs.lowest + shares * span)
            self._descend_from(sorted(tariffs.trials, key=self._merit), 2 * _BASINS)
        allowed = self._allowed()
        # Of tariffs that are as good, the cheapest.
        least = min(map(self._merit, allowed or tariffs.trials))
        equals = [trial for trial in allowed or tariffs.trials if self._merit(trial) <= least + _GAIN]
        return min(equals, key=lambda trial: trial.fees.sum())

    def _allowed(self) -> list[Trial]:
        return [trial for trial in self.tariffs.trials if self.excess(trial).max() <= TOLERANCE]

    def _descend_from(self, candidates: list[Trial], basins: int) -> None:
        """From the first few that lie apart."""
        starts: list[Trial] = []
        for start in candidates:
            if len(starts) < basins and all(np.abs(start.fees - each.fees).max() > self._range / 5 for each in starts):
                starts.append(start)
                self._descend(start, self._range / 8)
                for reach in (self._range / 8, self._range / 40):
                    self._look_round(min(self.tariffs.trials, key=self._merit), reach)

    def _merit(self, trial: Trial) -> float:
        return float(self.aim @ trial.values / self._scale + _PENALTY * self.excess(trial).sum())

    def _try(self, fees: np.ndarray) -> Trial | None:
        known = tuple(self.tariffs.nearest(fees)) in self.tariffs.tried
        return self.tariffs.trial(fees) if known or len(self.tariffs.tried) < self._last_solve else None

    def _slope(self, trial: Trial) -> np.ndarray:
        broken = (trial.values > self.upper).astype(float) - (trial.values < self.lower)
        return (self.aim / self._scale + _PENALTY * broken / self.sizes) @ trial.slopes

    def _descend(self, centre: Trial, reach: float) -> Trial:
        """Each zone has its own radius, since one may be at the edge where its lots empty while another is not."""
        radius = np.full(len(centre.fees), max(reach, self.tariffs.step))
        while True:
            fees, promised = self._plan(centre, radius)
            if promised <= _WORTH_A_SOLVE * min(abs(self._merit(centre)) + 1e-2, 1.0):
                return centre
            move, known = fees - centre.fees, tuple(self.tariffs.nearest(fees)) in self.tariffs.tried
            if (trial := self._try(fees)) is None:
                return centre
            before, after = move * self._slope(centre), move * self._slope(trial)
            overshot = (before < 0) & (after > 0.3 * before)
            if self._merit(trial) < self._merit(centre) - _GAIN:
                centre, radius = trial, np.where(overshot, 0.6 * radius, np.maximum(radius, 1.3 * np.abs(move)))
                radius = radius.clip(min=self.tariffs.step)
            else:
                blamed = overshot if overshot.any() and not known else np.ones_like(overshot)
                radius = np.where(blamed, 0.4 * np.clip(np.abs(move), radius / 4, radius), radius)
            if radius.max() < _FINEST * self._range + 1e-9:
                return centre

    def _plan(self, centre: Trial, radius: np.ndarray) -> tuple[np.ndarray, float]:
        """The unknowns are the fees in steps, the objective, and each limit's excess."""
        tariffs, count, unit = self.tariffs, len(centre.fees), self.tariffs.step or 1.0
        limited = np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper))
        here, rows, floors = self.aim @ centre.values / self._scale, [], []
        for trial in tariffs.trials:
            slope = self.aim @ trial.slopes / self._scale
            base = self.aim @ trial.values / self._scale - slope @ trial.fees
            # A plane that passes above the centre comes from where the objective is not convex.
            if (np.abs(trial.fees - centre.fees) <= 2 * radius).all() and base + slope @ centre.fees <= here + 1e-12:
                rows.append([*(-unit * slope), 1.0, *np.zeros(len(limited))])
                floors.append(base)
        for excess, row in zip(np.eye(len(limited)), limited, strict=True):
            margin = 0.0 if tariffs.step or self.lower[row] == self.upper[row] else _MARGIN
            slope = centre.slopes[row] / self.sizes[row]
            base = centre.values[row] / self.sizes[row] - slope @ centre.fees
            for sign, limit in ((1, self.lower[row]), (-1, self.upper[row])):
                if np.isfinite(limit):
                    rows.append([*(sign * unit * slope), 0.0, *excess])
                    floors.append(sign * (limit / self.sizes[row] - base) + margin)
        low = np.maximum(tariffs.lowest, centre.fees - radius) / unit
        high = np.minimum(tariffs.highest, centre.fees + radius) / unit
        whole = bool(tariffs.step) & (tariffs.lowest < tariffs.highest)
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("mip_rel_gap", 1e-9)
        columns = np.arange(count + 1 + len(limited), dtype=np.int32)
        lower = [*low - 1e-9, -np.inf, *np.zeros(len(limited))]
        highs.addVars(len(columns), np.array(lower), np.array([*high + 1e-9, *[np.inf] * (1 + len(limited))]))
        costs = np.array([*np.zeros(count), 1.0, *np.full(len(limited), _PENALTY)])
        highs.changeColsCost(len(columns), columns, _MAGNIFIED * costs)
        for column in np.flatnonzero(whole).tolist():
            highs.changeColIntegrality(column, highspy.HighsVarType.kInteger)
        for terms, floor in zip(rows, floors, strict=True):
            highs.addRow(_MAGNIFIED * floor, np.inf, len(columns), columns, _MAGNIFIED * np.array(terms))
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return centre.fees, 0.0
        answer = np.array(highs.getSolution().col_value)
        return unit * answer[:count], self._merit(centre) - costs @ answer

    def _look_round(self, centre: Trial, reach: float) -> None:
        """Each zone alone, and all together, up and down. A flat zone is mostly an empty one, so down comes first."""
        count, length = len(centre.fees), max(reach, self.tariffs.step)
        moves = [sign * length * move for sign in (-1, 1) for move in (*np.eye(count), np.ones(count))]
        while True:
            slope = self._slope(centre)
            trials = (self._try(centre.fees + move) for move in sorted(moves, key=lambda move: round(slope @ move, 4)))
            better = next((each for each in trials if each and self._merit(each) < self._merit(centre) - _GAIN), None)
            if better is None:
                return
            centre = self._descend(better, length / 2)
