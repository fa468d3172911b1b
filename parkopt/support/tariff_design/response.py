"""The drivers' response to a tariff, each solve pruned."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkopt.assignment.choice_set import ChoiceSet
from parkopt.assignment.compiled_choices import UnprunableError
from parkopt.assignment.costs import CompiledCosts
from parkopt.assignment.pruning import Pruning
from parkopt.solvers.compile.algebra import Expression
from parkopt.solvers.compile.problems import Equilibrium, Row
from parkopt.solvers.complementarity.bilevel import ACCURACY, Response
from parkopt.support.network.costs import has_named_costs

_PRUNE_ABOVE = 2000  # variables
_DAY_TO_DAY_ABOVE = 8000  # variables, above which a day-to-day assignment gives each solve its start
_DAYS = 200  # of that assignment, for each tariff
_GUESSED = (
    *("flow", "link_time", "parked", "failure_odds", "fee", "garage_search_time"),
    *("staying_away", "driving", "parking"),
)


class DriversResponse(Response):
    """The equilibrium as a function of the fees. A large one is solved pruned, and whole only if that fails."""

    def __init__(
        self, model: pyo.ConcreteModel, decisions: list[Any], outcomes: list[Expression], equations: Sequence[Row] = ()
    ) -> None:
        super().__init__(model, decisions, outcomes, equations)
        self._pruning = self._day_to_day = None
        with suppress(UnprunableError):
            if len(self.start) > _PRUNE_ABOVE:
                self._pruning = Pruning(model, self.problem)
            if len(self.start) > _DAY_TO_DAY_ABOVE and has_named_costs(model):
                self._day_to_day = _DayToDayStart(model, self.problem)

    def solve_from(
        self, start: np.ndarray, near: np.ndarray | None, pushes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the equilibrium and its derivatives from the first pruned solve that converges, or else the whole."""
        with suppress(UnprunableError):
            for pruning, guess in self._attempts(start, near):
                if pruning.solve(start, ACCURACY, near=guess).converged:
                    return pruning.point, pruning.part.expanded_moves(pruning.path.response(pushes[pruning.part.kept]))
        return super().solve_from(start, near, pushes)

    def _attempts(self, start: np.ndarray, near: np.ndarray | None) -> Iterator[tuple[Pruning, np.ndarray | None]]:
        if self._day_to_day:
            yield self._day_to_day.pruning, self._day_to_day.guess(start)
        if self._pruning:
            yield self._pruning, near


class _DayToDayStart:
    """Start points from drivers who adapt to one tariff after another. They are so close that few choices are kept."""

    def __init__(self, model: pyo.ConcreteModel, problem: Equilibrium) -> None:
        from parkopt.assignment.day_to_day import DayToDayAssignment

        self.network = model.network
        self.pruning = Pruning(model, problem, guesses_are_close=True)
        choice_sets = [ChoiceSet(self.network, group) for group in self.network.commodities.values()]
        self._assignment = DayToDayAssignment(self.network, choice_sets, CompiledCosts(model))
        place = {id(variable): position for position, variable in enumerate(problem.variables)}
        self._places = {
            name: {index: place.get(id(each), -1) for index, each in getattr(model, name, {}).items()}
            for name in _GUESSED
        }
        if len(self._places["parking"]) != sum(len(choice_set.lots) for choice_set in self._assignment.choice_sets):
            raise UnprunableError
        self._assignment.learn()

    def guess(self, start: np.ndarray) -> np.ndarray:
        """Return `start` with the flows and costs to which the drivers adapt under its fees."""
        assignment = self._assignment
        places = self._places
        point = np.append(start, 0.0)  # what is fixed goes to the spare place
        fees = np.array(list(places["fee"].values()))
        is_posted = (fees >= 0) & ~assignment.is_market
        assignment.base_fee[is_posted] = start[fees[is_posted]]
        guess = assignment.learn(_DAYS)
        for name, values in guess.shared(self.network).items():
            point[list(places[name].values())] = [values[index] for index in places[name]]
        cars = [each * used for each, used in zip(guess.cars, guess.in_use, strict=True)]
        pairs = list(zip(cars, assignment.choice_sets, strict=True))
        point[list(places["driving"].values())] = np.concatenate(
            [each[: len(choice_set.links)] for each, choice_set in pairs]
        )
        point[list(places["parking"].values())] = np.concatenate(
            [each[len(choice_set.links) :][: len(choice_set.lots)] for each, choice_set in pairs]
        )
        return point[:-1]
