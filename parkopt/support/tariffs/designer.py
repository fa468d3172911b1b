"""The upper level of a tariff design: the city's objective and limits, and the searches over its fees."""

import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from parkopt.errors import InfeasibleError, NotConvergedError
from parkopt.results.result import CUT_SHORT
from parkopt.solvers.compile.contents import Contents
from parkopt.solvers.compile.problems import Row
from parkopt.solvers.complementarity.bilevel import Response
from parkopt.solvers.deadline import OutOfTimeError, in_words
from parkopt.solvers.outcome import Outcome, Progress
from parkopt.support.tariffs.roles import Choice, Roles
from parkopt.support.tariffs.search import TOLERANCE, Search, Tariffs, Trial, excess_over

AIM, TIME_COST, REVENUE, SOCIAL_COST, _FIRST_LIMIT = range(5)  # places among the outcomes
_FEES_SHOWN = 12


class Designer:
    """Searches the city's decisions, solving the drivers' equilibrium for each tariff that it tries.

    `rows` are the city's limits, and `equations` define variables of the user's. `aim` is to be minimised.
    """

    search_type: type[Search] = Search

    def __init__(
        self,
        model: pyo.ConcreteModel,
        decisions: list[Any],
        rows: list[Row],
        progress: Progress,
        equations: Sequence[Row] = (),
        aim: Any = None,
    ) -> None:
        self.rows = rows
        self._progress = progress
        self._solved = 0
        self._planned = 0
        self._seconds = 0.0
        aim = Roles(model, Contents(model)).aim if aim is None else aim
        outcomes = [aim, model.time_cost_of_trips, model.city_revenue, model.social_cost]
        self._response = self.response_to(model, decisions, [*outcomes, *(row.body for row in rows)], equations)
        self.lower = np.array([*[-np.inf] * _FIRST_LIMIT, *(row.lower for row in rows)])
        self.upper = np.array([*[np.inf] * _FIRST_LIMIT, *(row.upper for row in rows)])
        self._outcome = np.eye(len(self.lower))

    def response_to(
        self, model: pyo.ConcreteModel, decisions: list[Any], outcomes: list[Any], equations: Sequence[Row]
    ) -> Response:
        """Return the function from the decisions to the outcomes at equilibrium and their derivatives."""
        return Response(model, decisions, outcomes, equations)

    def among(self, choices: list[Choice], spread: np.ndarray) -> Tariffs:
        """Return the tariffs within the ranges and on the steps of `choices`. `spread @ fees` are the decisions."""
        ranges = np.array([(choice.lowest, choice.highest) for choice in choices], dtype=float)
        return self.tariffs(ranges, np.array([choice.step for choice in choices]), spread)

    def tariffs(self, ranges: np.ndarray, step: float | np.ndarray, spread: np.ndarray) -> Tariffs:
        """Return the tariffs with a fee in each of the `ranges`. `spread @ fees` are the decisions."""

        def respond(fees: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
            shown = ", ".join(f"{fee:.2f}" for fee in fees[:_FEES_SHOWN])
            began = time.monotonic()
            self._progress(f"tariff {self._solved + 1}{self._time_left()}: {shown}")
            try:
                found = self._response(spread @ fees)
            except OutOfTimeError as error:
                error.standing = self._describe_best_so_far(tariffs)
                raise
            self._solved = self._solved + 1
            self._seconds = self._seconds + time.monotonic() - began
            if found is None:
                return None
            values, slopes = found
            return values, slopes @ spread

        tariffs = Tariffs(respond, ranges[:, 0], ranges[:, 1], step)
        return tariffs

    def _time_left(self) -> str:
        """Describe the time left at the mean pace so far. A search that finds nothing better ends sooner."""
        if not 0 < self._solved < self._planned:
            return ""
        seconds = (self._planned - self._solved) * self._seconds / self._solved
        return f" of at most {self._planned}, up to about {in_words(seconds)} left"

    def _describe_best_so_far(self, tariffs: Tariffs) -> str:
        excesses = [excess_over(trial.values, self.lower, self.upper) for trial in tariffs.trials]
        if not excesses:
            return "the equilibrium of the first tariff was not yet solved"
        closest = min(excesses, key=np.sum)[_FIRST_LIMIT:]
        broken = [self.rows[place].source.name for place in np.argsort(-closest)[:3] if closest[place] > TOLERANCE]
        verdict = f"breaks {', '.join(broken)}" if broken else "keeps every limit, but may not be the best"
        return f"the best of the {len(excesses)} tariffs tried so far {verdict}; max_solves sets how many are tried"

    def best(self, tariffs: Tariffs, starts: Iterable[np.ndarray], solves: int, *, scan: bool = True) -> Trial:
        """Return the best tariff found in about `solves` equilibrium solves. Raise if none keeps the limits."""
        self._planned = self._solved + (len(tariffs.every(solves)) or solves)
        best = self.search_type(tariffs, self._outcome[AIM], self.lower, self.upper, solves).best(starts, scan=scan)
        if best is None:
            raise NotConvergedError("No equilibrium was found at any tariff")
        excesses = excess_over(best.values, self.lower, self.upper)
        if faults := [
            f"No tariff was found that meets {row.source.name} together with the other limits: "
            f"the closest gives {value:,.6g} against {row.lower if value < row.lower else row.upper:,.6g}"
            for row, value, excess in zip(self.rows, best.values[_FIRST_LIMIT:], excesses[_FIRST_LIMIT:], strict=True)
            if excess > TOLERANCE
        ]:
            raise InfeasibleError(*faults)
        return best

    def frontier(
        self, tariffs: Tariffs, best: Trial, zones: list[str], points: int, solves: int, scales: Any = 1.0
    ) -> pd.DataFrame:
        """Return the Pareto frontier of revenue and time cost, among the tariffs tried that keep the limits."""
        self._planned = self._solved + points * solves
        richest = Search(tariffs, -self._outcome[REVENUE], self.lower, self.upper, solves).best([], scan=False) or best
        for share in np.linspace(0, 1, points + 1)[1:-1]:
            lower = self.lower.copy()
            lower[REVENUE] = (1 - share) * best.values[REVENUE] + share * richest.values[REVENUE]
            between = (1 - share) * best.fees + share * richest.fees
            Search(tariffs, self._outcome[TIME_COST], lower, self.upper, solves).best([between], scan=False)
        rows = [
            (
                trial.values[REVENUE],
                trial.values[TIME_COST],
                _described(dict(zip(zones, scales * trial.fees, strict=True))),
            )
            for trial in tariffs.trials
            if excess_over(trial.values, self.lower, self.upper).max() <= TOLERANCE
        ]
        table = pd.DataFrame(rows, columns=["city_revenue", "time_cost", "fees"])
        table = table.sort_values(["city_revenue", "time_cost"], ascending=[False, True])
        unbeaten = table["time_cost"] < table["time_cost"].cummin().shift(fill_value=np.inf) - 1e-6
        return table[unbeaten].iloc[::-1].reset_index(drop=True)

    def largest_excess(self) -> tuple[float, str]:
        """Return the largest relative violation of a limit at the variables' present values, and the limit's name."""
        values = np.array([pyo.value(row.body) for row in self.rows])
        excess = excess_over(values, self.lower[_FIRST_LIMIT:], self.upper[_FIRST_LIMIT:])
        return max(zip(excess.tolist(), (row.source.name for row in self.rows), strict=True), default=(0.0, ""))


def mark_cut_short(outcome: Outcome, cause: str = "") -> None:
    """Record in the outcome that Ctrl-C ended the search."""
    outcome.optimality = CUT_SHORT
    cause = cause or "This is the best tariff found until then, solved and checked in full; a better one may exist"
    outcome.notes.append(f"The search was cut short by Ctrl-C. {cause}")


def _described(fees: Mapping[str, float]) -> str:
    return "; ".join(f"{zone}: {fee:.4g}" for zone, fee in sorted(fees.items()))
