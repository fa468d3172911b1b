"""The part of a compiled search that matters: targets and links near the best, and lots that may fill."""

from collections.abc import Sized

import numpy as np
import pyomo.environ as pyo

from parkopt.solvers.compile.definitions import restored
from parkopt.solvers.compile.problems import Equilibrium
from parkopt.solvers.compile.restriction import Restriction
from parkopt.support.lot_search.day_to_day import DayToDaySearch

_TARGET_MARGIN_MIN = 0.2  # above the best target, within which one is kept
_LINK_MARGIN = 0.02  # the same for links, in mean free-flow times
_MAY_FILL = 0.9  # the load above which a lot's capacity condition is kept
_MISSED = 1e-9  # the violation at which a condition that was left out matters
_NO_DETOUR = 1e-12  # as a share of the total cost
_DEPARTURES = ("turned_away", "logsum", "cost_if_full")
_CHOICES = ("driving", "cost_from_origin", "targeting", *_DEPARTURES)


class Pruned:
    """The targets, links and lots of a compiled `lot_search` that are kept, starting from a day-to-day assignment.

    `town` is that assignment. `at` holds the places of the variables in the problem, or -1 for those that are fixed.
    """

    def __init__(self, problem: Equilibrium, town: DayToDaySearch, at: dict[str, np.ndarray]) -> None:
        self.problem = problem
        self.town = town
        self.at = at
        self.targets = town.target_regrets() <= _TARGET_MARGIN_MIN
        self.lots = (town.load > _MAY_FILL) | (at["failure_odds"] < 0)
        self.links = town.detours() <= _LINK_MARGIN * town.network.usual_link_min
        self._tree = town.tree

    @classmethod
    def of(cls, model: pyo.ConcreteModel, problem: Equilibrium, town: DayToDaySearch) -> "Pruned | None":
        """Return the pruning, or None if an edit has fixed or removed what is to be pruned."""
        place = {id(variable): position for position, variable in enumerate(problem.variables)}
        at = {
            name: np.array([place.get(id(each), -1) for each in getattr(model, name, {}).values()], dtype=int)
            for name in (*_CHOICES, "failure_odds")
        }
        sizes: dict[str, Sized] = {
            "driving": town.link,
            "cost_from_origin": town.node_of,
            "targeting": town.journey,
            "failure_odds": town.room,
        }
        is_whole = all(len(at[name]) == len(sizes.get(name, town.departure)) for name in at)
        return cls(problem, town, at) if is_whole and all((at[name] >= 0).all() for name in _CHOICES) else None

    @property
    def choice_count(self) -> int:
        return int(self.targets.sum() + self.lots.sum())

    def restricted(self) -> Restriction:
        """Return the problem restricted to what is kept.

        Where one link is left into a node, its flow and the node's cost follow from linear equations.
        """
        town = self.town
        at = self.at
        visited = town.through > 0
        visited[town.entrance[self.targets]] = True
        while True:
            upstream = town.tail[self.links & visited[town.head]]
            if visited[upstream].all():
                break
            visited[upstream] = True
        links = self.links & visited[town.head]
        links[self._tree] = True
        forced = links & (np.bincount(town.head, links)[town.head] == 1)
        flows = at["driving"][forced]
        costs = at["cost_from_origin"][town.head[forced]]
        inside = np.ones(len(self.problem.lower), dtype=bool)
        inside[at["driving"]] = links & ~forced
        inside[at["targeting"]] = self.targets
        inside[costs] = False
        inside[at["failure_odds"][~self.lots]] = False
        for name in _DEPARTURES:
            inside[at[name][self._idle]] = False
        return Restriction(self.problem, np.flatnonzero(inside), np.append(flows, costs), np.append(costs, flows))

    @property
    def _idle(self) -> np.ndarray:
        """A mask of the departures from lots that are taken never to fill."""
        return ~self.lots[self.town.lot[self.town.departure]]

    def completed(self, point: np.ndarray) -> np.ndarray:
        """Return the point with the omitted costs and the least cost to every node, by the model's own equations."""
        problem = self.problem
        costs = self.at["cost_from_origin"]
        point[self.at["logsum"][self._idle]] = self.town.logsum[self._idle]  # near enough for no share to overflow
        for name in ("logsum", "cost_if_full"):
            point = restored(problem.algebra, point, self.at[name][self._idle], 1, problem.domain)
        point[costs] = 0.0  # the condition of a link is then its cost
        point[costs], self._tree = self.town.routes(problem.algebra.values(point)[self.at["driving"]])
        return point.clip(problem.lower, problem.upper)

    def admit_missed(self, point: np.ndarray) -> bool:
        """Add the targets, lots and links whose conditions the point violates. Return whether any of them matters."""
        values = self.problem.algebra.values(point)
        at = self.at
        targets = ~self.targets & (values[at["targeting"]] < -_MISSED)
        lots = ~self.lots & (values[at["failure_odds"]] < -_MISSED)
        has_detour = (point[at["driving"]] * values[at["driving"]]).sum() > _NO_DETOUR * self.town.total_cost()
        links = np.zeros_like(self.links)
        links[self._tree] = True
        is_missed = targets.any() or lots.any() or (has_detour and (links & ~self.links).any())
        self.targets = self.targets | targets
        self.lots = self.lots | lots
        self.links = self.links | links
        return bool(is_missed)
