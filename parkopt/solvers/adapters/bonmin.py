"""Bonmin in this process, from CasADi's wheel: branch and bound, with IPOPT at each node."""

import io
import sys
from collections.abc import Mapping
from contextlib import redirect_stdout
from math import inf
from typing import Any

import numpy as np

from parkopt.solvers import deadline
from parkopt.solvers.adapters.ipopt import Ipopt
from parkopt.solvers.compile.problems import declared_bounds
from parkopt.solvers.outcome import Outcome

_NO_INCUMBENT = 1e49
_LIMITS = {"node_limit", "iteration_limit", "solution_limit", "time_limit"}
_UNDEFINED = "it failed on a node, where the model may be undefined"
_ENDINGS = {"INFEASIBLE": "infeasible: no whole numbers were found that keep the constraints"}


class Bonmin(Ipopt):
    """Bonmin, set up for one mixed-integer program.

    Its bound holds only for a convex program, which cannot be told here, so its answer is "best found".
    """

    plugin = "bonmin"
    title = "Bonmin"

    def _settings(self, options: Mapping[str, Any]) -> dict[str, Any]:
        self._is_loud = options.get("bb_log_level", 0) > 0
        quiet = {"bb_log_level": 0, "print_level": 0, "sb": "yes", "option_file_name": ""}
        self._seconds = deadline.seconds_left()
        limit = {"time_limit": self._seconds} if np.isfinite(self._seconds) else {}
        return {
            "discrete": self.program.is_integer.tolist() + [False] * self._spares,
            "bonmin": {**quiet, **limit, **options},
        }

    def __call__(self) -> Outcome:
        program = self.program
        is_whole = program.is_integer
        lower, upper = declared_bounds(program.variables)
        lower = np.where(is_whole, np.ceil(lower - 1e-9), lower)
        upper = np.where(is_whole, np.floor(upper + 1e-9), upper)
        if (lower > upper).any():
            return Outcome(False, _ENDINGS["INFEASIBLE"])
        if self._seconds > 1.25 * deadline.seconds_left() + 2:  # it calls nothing back, and its limit is compiled in
            self._compile()
        status, point = self._search(program.point(), lower, upper)
        if status == _UNDEFINED:
            self._name_refused_option()
        if status == _UNDEFINED and "bound_relax_factor" not in self._options:
            # A fractional power is undefined just below zero. Exact bounds come second, as they fail more often.
            self._options = {**self._options, "bound_relax_factor": 0.0}
            self._compile()
            status, point = self._search(program.point(), lower, upper)
        if point is not None:
            point[is_whole] = point[is_whole].round()
            # Rounding moves the integers a little, and a large coefficient would make much of that.
            if status == "SUCCESS" and not is_whole.all():
                polished = self._search(point, np.where(is_whole, point, lower), np.where(is_whole, point, upper))[1]
                point = point if polished is None else polished
            program.store(point.clip(lower, upper) + 0.0)
        if status == "LIMIT_EXCEEDED" and self._seconds < inf and not _LIMITS & set(self._options):
            raise deadline.OutOfTimeError  # it counts processor time
        deadline.check()
        message = _ENDINGS.get(status, status.replace("_", " ").lower())
        if status == "LIMIT_EXCEEDED" and _LIMITS & set(self._options) == {"time_limit"}:
            message = "reached the time limit"
        return Outcome(status == "SUCCESS" and point is not None, message, optimality="best found")

    def _search(self, start: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[str, np.ndarray | None]:
        # No option silences its table of nodes.
        with redirect_stdout(sys.stdout if self._is_loud else io.StringIO()):
            try:
                point, objective, stats = self._run(start, lower, upper)
            except RuntimeError:
                return _UNDEFINED, None
        if stats["return_status"] == "USER_INTERRUPT":
            raise KeyboardInterrupt  # Bonmin swallows it
        return stats["return_status"], point if objective < _NO_INCUMBENT else None
