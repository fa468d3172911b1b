"""The best of many fees, for outcomes that are smooth in them."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from parkopt.support.tariffs.search import Search, Tariffs, Trial

_ACCURACY, _INSIDE, _FLAT = 1e-9, 1e-7, 1e-8
_SHARE_FOR_STEPS = 0.4  # of the solves


class _StopError(Exception):
    """No solves are left, or an equilibrium was not found."""


class SmoothSearch(Search):
    """Sequential quadratic programming from the best start, and from others while solves are left.
    If fees go in steps, the search goes on from the rounded fees among their neighbours."""

    def _scan(self) -> None:
        for share in () if self._is_perfect() else (0.0, 0.5, 1.0):
            self._try(self.tariffs.lowest + share * (self.tariffs.highest - self.tariffs.lowest))

    def _is_perfect(self) -> bool:
        """Whether a tariff keeps the limits and lies at the very bottom of a sum of squares."""
        return any(
            abs(self.aim @ each.values) + np.abs(self.aim @ each.slopes).max() < _FLAT for each in self._allowed()
        )

    def _improve(self, basins: int) -> None:
        tariffs, has_steps = self.tariffs, bool(np.any(self.tariffs.step))
        smooth = replace(tariffs, step=0.0, tried=dict(tariffs.tried)) if has_steps else tariffs
        last_solve = self._last_solve - has_steps * int(_SHARE_FOR_STEPS * self._left)
        starts = sorted(tariffs.trials, key=self._merit)
        for start in starts[: 0 if self._is_perfect() else basins]:
            with suppress(_StopError):
                self._descend_smoothly(smooth, start, last_solve)
            if len(tariffs.lowest) > self._solves / 10:  # one descent takes most of the solves
                break
        if has_steps:
            self._last_solve -= len(smooth.tried) - len(tariffs.tried)
            rounded = tariffs.trial(min(smooth.trials, key=self._merit).fees)
            self._descend(rounded or self._leader, self._range / 100, 1e-4, patience=3)
            self._look_round(self._range / 1000)

    def _descend_smoothly(self, tariffs: Tariffs, start: Trial, last_solve: int) -> None:
        def at(fees: np.ndarray) -> Trial:
            is_known = tuple(tariffs.nearest(fees)) in tariffs.tried
            if not (is_known or len(tariffs.tried) < last_solve) or (trial := tariffs.trial(fees)) is None:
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
        """Each as weights @ outcomes >= bound, a hair inside."""
        rows = np.diag(1 / self.sizes)
        return [
            (sign * rows[place], sign * bounds[place] / self.sizes[place] + _INSIDE * (self.lower != self.upper)[place])
            for sign, bounds in ((1, self.lower), (-1, self.upper))
            for place in np.flatnonzero(np.isfinite(bounds))
        ]
