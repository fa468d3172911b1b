"""Where pruning begins: rough routes and lot prices, put in the places of the compiled model's variables."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkopt.assignment.algorithm_b import assign
from parkopt.assignment.compiled_choices import CompiledChoices, UnprunableError
from parkopt.assignment.premiums import premiums
from parkopt.assignment.travel_times import TravelTimes
from parkopt.solvers.compile.problems import Equilibrium
from parkopt.support.network.choices import Choices
from parkopt.support.network.network import Network


class PruningStart:
    """Guesses at routes and lot prices, from which pruning starts.

    An edit to the model that they do not follow makes them worse, which costs rounds but not accuracy.
    """

    def __init__(self, model: pyo.ConcreteModel, problem: Equilibrium) -> None:
        self.model = model
        place = {id(variable): place for place, variable in enumerate(problem.variables)}
        self.network: Network = model.network
        groups = self.network.commodities.values()

        def places(variables: Iterable[Any]) -> np.ndarray:
            """Return each variable's place in the problem, or -1 for one that is fixed."""
            return np.array([place.get(id(variable), -1) for variable in variables], dtype=np.int64)

        self._driving = places(model.driving.values())
        self._parking = places(model.parking.values())
        self._times = places(model.link_time[link] for link in self.network.links)
        flows = np.append(self._driving, self._parking)
        costs = places(model.cost_to_go.values())
        sizes = sum(len(group.links) for group in groups), sum(len(group.nodes) for group in groups)
        if (len(self._driving), len(costs)) != sizes or not (flows >= 0).any() or (costs < 0).any():
            raise UnprunableError
        self.strategies = CompiledChoices(problem, flows[flows >= 0], costs)
        self.has_routes = all(group.end is not None for group in groups)

    def at(self, start: np.ndarray) -> tuple[np.ndarray, Choices]:
        """Return `start` with guessed link times, and with routes if nobody parks; and the choices' guessed costs."""
        network = self.network
        point = np.append(start, 0.0)  # what is fixed goes to the spare place
        through = [group for group in network.commodities.values() if group.end is not None]
        times = TravelTimes.of_links(self.model) if through else None
        cars, link_min = assign(network, through, times=times)
        point[self._times] = link_min
        if self.has_routes:
            number = {link: place for place, link in enumerate(network.links)}
            by_group = (row[[number[link] for link in group.links]] for row, group in zip(cars, through, strict=True))
            point[self._driving] = np.concatenate(list(by_group))
        choices = self.strategies.at(point[:-1])
        self._add_premiums(choices)
        return point[:-1], choices

    def _add_premiums(self, choices: Choices) -> None:
        row = {name: place for place, name in enumerate(self.network.commodities)}
        column = {lot: place for place, lot in enumerate(self.network.open_lots)}
        cells = np.array([(row[name], column[lot]) for name, lot in self.model.parking], dtype=int).reshape(-1, 2)
        rows, columns = cells[self._parking >= 0].T
        last = len(self.strategies.flows)
        lot_min = np.full((len(row), len(column)), np.inf)
        tries = np.arange(last - len(rows), last)
        lot_min[rows, columns] = choices.cost[tries]
        spaces = np.array([pyo.value(self.model.spaces[lot]) for lot in column]).clip(min=1e-9)
        choices.cost[tries] += premiums(self.network, lot_min, spaces)[rows, columns]
