"""The drivers' response to a tariff, each solve pruned."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkopt.solvers.compile.algebra import Expression
from parkopt.solvers.compile.problems import Equilibrium, Row
from parkopt.solvers.complementarity.bilevel import ACCURACY, Response
from parkopt.support.parking_equilibrium.offers import SHARED, Offer
from parkopt.support.parking_equilibrium.pruning import Pruning
from parkopt.support.parking_equilibrium.strategies import UnprunableError

_PRUNE_ABOVE, _LEARN_ABOVE, _DAYS = 2000, 8000, 200


class DriversResponse(Response):
    def __init__(
        self, model: pyo.ConcreteModel, decisions: list[Any], outcomes: list[Expression], equations: Sequence[Row] = ()
    ) -> None:
        super().__init__(model, decisions, outcomes, equations)
        self._pruning = self._learner = None
        with suppress(UnprunableError):
            if len(self.start) > _PRUNE_ABOVE:
                self._pruning = Pruning(model, self.problem)
            if len(self.start) > _LEARN_ABOVE:
                self._learner = _Learner(model, self.problem)

    def solve_from(
        self, start: np.ndarray, near: np.ndarray | None, pushes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        with suppress(UnprunableError):
            for pruning, guess in self._ways(start, near):
                if pruning.solve(start, ACCURACY, near=guess).converged:
                    return pruning.point, pruning.part.expanded_moves(pruning.path.response(pushes[pruning.part.kept]))
        return super().solve_from(start, near, pushes)

    def _ways(self, start: np.ndarray, near: np.ndarray | None) -> Iterator[tuple[Pruning, np.ndarray | None]]:
        if self._learner:
            yield self._learner.pruning, self._learner.guess(start)
        if self._pruning:
            yield self._pruning, near


class _Learner:
    """Drivers who adapt to one tariff after another. They come so close that few choices need be kept."""

    def __init__(self, model: pyo.ConcreteModel, problem: Equilibrium) -> None:
        from parkopt.support.parking_equilibrium.learning import Town

        self.network, self.pruning = model.network, Pruning(model, problem, guesses_are_close=True)
        self._town = Town(self.network, [Offer(self.network, group) for group in self.network.commodities.values()])
        place = {id(variable): position for position, variable in enumerate(problem.variables)}
        self._places = {
            name: {index: place.get(id(each), -1) for index, each in getattr(model, name, {}).items()}
            for name in (*SHARED, "driving", "parking")
        }
        if len(self._places["parking"]) != sum(len(offer.lots) for offer in self._town.offers):
            raise UnprunableError
        self._town.learn()

    def guess(self, start: np.ndarray) -> np.ndarray:
        town, places, point = self._town, self._places, np.append(start, 0.0)  # what is fixed goes to the spare place
        fees = np.array(list(places["fee"].values()))
        is_posted = (fees >= 0) & ~town.is_market
        town.base_fee[is_posted] = start[fees[is_posted]]
        guess = town.learn(_DAYS)
        for name, values in guess.shared(self.network).items():
            point[list(places[name].values())] = [values[index] for index in places[name]]
        cars = [each * used for each, used in zip(guess.cars, guess.in_use, strict=True)]
        pairs = list(zip(cars, town.offers, strict=True))
        point[list(places["driving"].values())] = np.concatenate([each[: len(offer.links)] for each, offer in pairs])
        point[list(places["parking"].values())] = np.concatenate(
            [each[len(offer.links) :][: len(offer.lots)] for each, offer in pairs]
        )
        return point[:-1]
