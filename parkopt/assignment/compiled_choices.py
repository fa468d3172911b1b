"""The drivers' choices as the compiled model states them, so that pruning follows an edited equation."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from parkopt.assignment.near_shortest import ChoiceGraph
from parkopt.solvers.compile.definitions import restored
from parkopt.solvers.compile.problems import Square
from parkopt.solvers.compile.restriction import Restriction
from parkopt.solvers.complementarity.interior import Bounds, Iterate, tied_distance
from parkopt.support.network.choices import Choices


class UnprunableError(Exception):
    """The model has been edited out of the form that pruning relies on."""


class CompiledChoices:
    """The links and lots of all commodities as one graph, read from the Jacobian of a compiled equilibrium.

    `flows` and `costs` are places in `problem`. A flow's condition is its cost, plus a share of one cost to go, less
    another. A cost to go's condition is its node's balance, or at a trip's end its own value.

    Masks over choices have an entry for each flow, and then one for each end.
    """

    def __init__(self, problem: Square, flows: np.ndarray, costs: np.ndarray) -> None:
        self.problem = problem
        self.flows = flows
        self.costs = costs
        slopes = problem.algebra.jacobian(np.ones(len(problem.lower)))[:, costs]
        own = slopes[flows].tocoo()
        leaves = own.data < 0
        reaches = own.data > 0
        if (np.bincount(own.row[leaves], minlength=len(flows)) != 1).any() or (np.bincount(own.row) > 2).any():
            raise UnprunableError
        tail = own.col[leaves].astype(np.int64)
        head = tail.copy()
        head[own.row[reaches]] = own.col[reaches]
        self._ends = np.flatnonzero(np.bincount(tail, minlength=len(costs)) == 0)
        self.tail = np.concatenate([tail, self._ends])
        self.head = np.concatenate([head, self._ends])
        self._is_link = self.padded((head != tail) & (np.bincount(own.row, own.data) == 0))
        self._origins = np.flatnonzero(self._trips_by_node(np.zeros(len(problem.lower))))
        self.graph = ChoiceGraph(len(costs), self.tail, self.head, self._is_link, self._origins)
        self._require_separable(slopes)
        defined = (problem.algebra.linear.diagonal() == 1) & np.isinf(problem.lower) & np.isinf(problem.upper)
        self._defined = np.setdiff1d(np.flatnonzero(defined), costs)
        self._last_policy: list[np.ndarray] = []

    def _require_separable(self, slopes: sparse.csr_array) -> None:
        """Raise unless a choice that is left out affects no other condition, except by adding nothing to its sums."""
        is_flow, is_cost = np.zeros((2, len(self.problem.lower)), dtype=bool)
        is_flow[self.flows] = is_cost[self.costs] = True
        watched = slopes[np.flatnonzero(~is_flow & ~is_cost)].indices
        is_non_negative = (self.problem.lower[self.flows] == 0) & np.isinf(self.problem.upper[self.flows])
        if (
            not np.isin(watched, self._origins).all()
            or not is_non_negative.all()
            or any(is_flow[batch.columns[~is_cost[batch.rows]]].any() for batch in self.problem.algebra.batches)
        ):
            raise UnprunableError

    def padded(self, by_flow: np.ndarray) -> np.ndarray:
        """Return an array by flow as one by choice, with a zero for each trip's end."""
        return np.concatenate([by_flow, np.zeros(len(self._ends), dtype=by_flow.dtype)])

    def settled(self, point: np.ndarray) -> np.ndarray:
        """Return the point with its totals, and then its times, recomputed from its flows.

        On the path they lag behind, and a time can even be negative.
        """
        return restored(self.problem.algebra, point, self._defined, 2, self.problem.domain)

    def at(self, point: np.ndarray) -> Choices:
        """Return the choices at the point's times, odds and fees."""
        point = point.copy()
        point[self.costs] = 0.0
        algebra = self.problem.algebra
        count = len(self.flows)
        values = algebra.values(point)
        jacobian = algebra.jacobian(point)
        tail = self.costs[self.tail[:count]]
        head = self.costs[self.head[:count]]
        tries = -jacobian[self.flows, tail]
        onward = np.where(head == tail, 0.0, jacobian[self.flows, head]) / tries
        cost = np.concatenate([values[self.flows] / tries, -values[self.costs[self._ends]]])
        if not np.isfinite(cost).all():
            raise UnprunableError
        onward = self.padded(onward)
        trips = self._trips_by_node(point)
        return Choices(len(self.costs), self.tail, self.head, cost, onward, trips, self._last_policy)

    def _trips_by_node(self, point: np.ndarray) -> np.ndarray:
        point = point.copy()
        point[self.flows] = 0.0
        trips = -self.problem.algebra.values(point)[self.costs]
        trips[self._ends] = 0.0
        return trips

    def within(self, regret: np.ndarray, margin: float) -> np.ndarray:
        """Return a mask of the choices on paths whose reduced costs, `regret`, add up to at most `margin`."""
        return self.graph.within(regret, margin)

    def restricted(self, kept: np.ndarray) -> Restriction:
        """Return the problem restricted to the kept choices.

        Where a node has one choice left, its flow and its cost to go follow from linear equations, and are eliminated.
        """
        inside = np.ones(len(self.problem.lower), dtype=bool)
        chosen = kept[: len(self.flows)]
        count = np.bincount(self.tail[kept], minlength=len(self.costs))
        inside[self.flows] = chosen
        inside[self.costs] = count > 0
        is_nonlinear = np.zeros_like(inside)
        for batch in self.problem.algebra.batches:
            stays = inside[batch.rows] & inside[batch.columns].all(axis=1)
            is_nonlinear[batch.rows[stays]] = is_nonlinear[batch.columns[stays]] = True
        tail = self.tail[: len(self.flows)]
        forced = chosen & (count[tail] == 1) & ~is_nonlinear[self.flows] & ~is_nonlinear[self.costs[tail]]
        flows = self.flows[forced]
        costs = self.costs[tail[forced]]
        inside[flows] = inside[costs] = False
        return Restriction(self.problem, np.flatnonzero(inside), np.append(flows, costs), np.append(costs, flows))

    def spread(self, start: np.ndarray, choices: Choices, kept: np.ndarray, tolerance: float) -> np.ndarray:
        """Return `start` with all trips spread over the kept choices."""
        cars = np.zeros(len(kept))
        point = start.copy()
        cars[kept] = choices.part(kept).spread(tolerance)
        point[self.flows] = cars[: len(self.flows)]
        return point

    def centred(self, part: Restriction, bounds: Bounds, kept: np.ndarray, near: np.ndarray, product: float) -> Iterate:
        """Return an iterate close to `near`, with no product below `product` and every reduced cost positive.

        The costs to go are those of choices that are each made cheaper by the slack that they are to have.
        """
        choices = self.at(near)
        point = near.copy()
        is_open = np.zeros(len(near), dtype=bool)
        is_open[part.kept] = True
        slack = self.padded(is_open[self.flows] * product / np.maximum(point[self.flows], tied_distance(product)))
        slack = np.minimum(slack * np.where(self._is_link, 1.0, 1 - choices.onward), choices.cost.clip(min=0.0) / 2)
        cheaper = replace(choices, cost=choices.cost - slack).part(kept)
        point[self.costs[np.unique(self.tail[kept])]] = cheaper.least_costs()
        return bounds.iterate_near(point[part.kept], product)
