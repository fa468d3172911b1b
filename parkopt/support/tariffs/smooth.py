"""Local search for many fees, for outcomes that are smooth in them."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import permutations

import numpy as np
from scipy.optimize import minimize

from parkopt.support.tariffs.search import Search, Trial

_ACCURACY = 1e-8  # relative, of the objective
_INSIDE = 1e-7  # the relative margin by which it keeps inside an inequality
_FLAT = 1e-8  # an objective and a gradient below this count as zero
_SHARE_FOR_STEPS = 0.4  # of the solves
_MOST_STEPS = 4  # that one fee is exchanged for another
_EXCHANGES_TRIED = 8


class _StopError(Exception):
    """No solves are left, or an equilibrium was not found."""


class SmoothSearch(Search):
    """Sequential quadratic programming from the best start, and from others while solves are left.

    If fees go in steps, the search goes on from the rounded fees among their neighbours.
    """

    def best(self, starts: Iterable[np.ndarray], *, scan: bool = True) -> Trial | None:
        tariffs = self.tariffs
        starts = list(starts)
        if np.any(tariffs.step) and not tariffs.every(self._solves):
            unrounded = replace(tariffs, step=0.0, tried={})
            solves = int((1 - _SHARE_FOR_STEPS) * self._solves)
            found = SmoothSearch(unrounded, self.aim, self.lower, self.upper, solves).best(starts, scan=scan)
            tariffs.is_cut_short |= unrounded.is_cut_short
            starts = [found.fees] if found else starts
            self._last_solve -= min(len(unrounded.tried), solves)
        return super().best(starts, scan=scan)

    def _scan(self) -> None:
        if np.any(self.tariffs.step) or self._is_perfect():
            return
        for share in (0.0, 0.5, 1.0):
            self._try(self.tariffs.lowest + share * (self.tariffs.highest - self.tariffs.lowest))

    def _is_perfect(self) -> bool:
        """Return whether a tariff keeps the limits and lies at the very bottom of a sum of squares."""
        heights = (abs(self.aim @ each.values) + np.abs(self.aim @ each.slopes).max() for each in self._feasible())
        return min(heights, default=np.inf) < _FLAT

    def _improve(self, basins: int) -> None:
        if np.any(self.tariffs.step):
            self._descend(self._incumbent, self._range / 100, 1e-4, patience=3)
            self._pattern_search(self._range / 1000)
            self._try_exchanges()
        elif not self._is_perfect():
            # A start need not keep the limits. With many fees, one descent takes most of the solves.
            starts = sorted(self.tariffs.trials, key=lambda trial: self.aim @ trial.values)
            count = max(min(basins, self._solves // (5 * len(starts[0].fees))), 1)
            for start in starts[:count]:
                with suppress(_StopError):
                    self._descend_smoothly(start)

    def _try_exchanges(self) -> None:
        """Raise one fee and lower another. Steps leave slack in a limit, and another tariff may leave less."""
        if not self._limits():
            return
        centre = self._incumbent
        is_free = self.tariffs.lowest < self.tariffs.highest
        steps = (np.eye(len(centre.fees)) * self.tariffs.step)[is_free]
        exchanges = [count * (up - down) for count in range(1, _MOST_STEPS + 1) for up, down in permutations(steps, 2)]
        exchanges.sort(key=lambda move: abs(self.aim @ centre.slopes @ move))
        for move in exchanges[:_EXCHANGES_TRIED]:
            self._try(centre.fees + move)

    def _descend_smoothly(self, start: Trial) -> None:
        tariffs = self.tariffs

        def at(fees: np.ndarray) -> Trial:
            if (trial := self._try(fees)) is None:
                raise _StopError
            return trial

        limits = [
            {
                "type": "ineq",
                "fun": lambda fees, w=weights, b=bound: w @ at(fees).values - b,
                "jac": lambda fees, w=weights: w @ at(fees).slopes,
            }
            for weights, bound in self._limits()
        ]
        # The first step goes down the slope at its full length, which should be a fair part of the range.
        aim = self.aim * self._range / 8 / (np.abs(self.aim @ start.slopes).max() or 1.0)
        minimize(
            lambda fees: (aim @ at(fees).values, aim @ at(fees).slopes),
            start.fees,
            jac=True,
            method="SLSQP",
            bounds=list(zip(tariffs.lowest, tariffs.highest, strict=True)),
            constraints=limits,
            options={"maxiter": self._solves, "ftol": _ACCURACY * max(abs(aim @ start.values), 1.0)},
        )

    def _limits(self) -> list[tuple[np.ndarray, float]]:
        """Return each limit as the weights and bound of `weights @ outcomes >= bound`, a hair inside."""
        rows = np.diag(1 / self.sizes)
        return [
            (sign * rows[place], sign * bounds[place] / self.sizes[place] + _INSIDE * (self.lower != self.upper)[place])
            for sign, bounds in ((1, self.lower), (-1, self.upper))
            for place in np.flatnonzero(np.isfinite(bounds))
        ]
