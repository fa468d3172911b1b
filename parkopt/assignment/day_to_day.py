"""A first guess at an equilibrium with parking: drivers who learn from day to day, at the model's own times.

At each node a commodity splits its cars in shares, which drift towards the choices that cost least. A thousand
days bring the relative gap to about 1e-3, and leave few choices in use.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.special import expit

from parkopt.assignment import day_to_day_passes as passes
from parkopt.assignment.choice_set import ChoiceSet
from parkopt.assignment.costs import CompiledCosts
from parkopt.assignment.guess import Guess
from parkopt.solvers import deadline
from parkopt.support.network.network import Network

_DAYS = 1000
_STEP_SIZES = (3e-3, 3e-4)  # on the first day and on the last
_LEAST_SHARES = (1e-4, 1e-5)  # on the first day and on the last
_LEAST_VOLATILITY = 1e-3  # in mean free-flow times
_WAIT_PER_TRY = 2.0  # in mean free-flow times
_SHARE_IN_USE = 2e-3  # of the cars at the choice's node
_CARS_IN_USE = 1e-3  # as a share of the commodity's trips
_LEAST_SUCCESS = 1e-3
_SUCCESS_STEP = 1.25  # the largest factor by which the chance of a space changes in a day
_TRIPS_STEP = 0.02  # the share of the way to their logit demand that elastic trips move in a day


class DayToDayAssignment:
    """A simulation of drivers who adjust their routes and lots day by day.

    The choices are the links, each lot with a way on, each lot with a wait for the next try, and an exit per node. A
    market fee is what the wait for a space would cost in a queue that is paid for in money.
    """

    def __init__(self, network: Network, choice_sets: list[ChoiceSet], costs: CompiledCosts) -> None:
        self.costs = costs
        self.network = network
        self.choice_sets = choice_sets
        parameters = network.parameters
        lots = [network.lots[lot] for lot in network.open_lots]
        links = len(network.links)
        self.free_min = costs.link_times.when_empty
        self.money = np.array([link.toll + parameters.cost_per_km * link.length_km for link in network.links.values()])
        self.is_curb = np.array([lot.link is not None for lot in lots], dtype=bool)
        self.is_market = np.array([parameters.is_market(lot.kind) for lot in lots], dtype=bool)
        self.street = np.zeros(len(lots), dtype=int)
        self.street[self.is_curb] = network.places_of([lot.link for lot in lots if lot.link is not None])
        spaces = np.array([lot.spaces for lot in lots], dtype=float)
        residents = np.array([lot.residents for lot in lots], dtype=float)
        fees = np.array([lot.fee_per_h for lot in lots], dtype=float)
        at_target = (parameters.target_occupancy * (spaces + residents) - residents).clip(min=1e-9)
        self.room = np.where(self.is_market, at_target, spaces)
        self.base_fee = np.where(self.is_market, parameters.fee_floor_per_h, fees)

        entrances = np.array([network.position[lot.entrance] for lot in lots], dtype=int)
        nodes = np.arange(len(network.nodes))
        tail = np.concatenate([network.tails, entrances, entrances, nodes])
        head = np.concatenate([network.heads, network.heads[self.street], entrances, nodes])
        rows = [self._choices_of(choice_set) for choice_set in choice_sets]
        available = np.flatnonzero(np.bincount(np.concatenate(rows), minlength=len(tail)))
        self.size = len(tail)
        self.chosen = available[np.argsort(tail[available], kind="stable")]
        place = np.zeros(self.size, dtype=np.int32)
        place[self.chosen] = np.arange(len(self.chosen))
        self.rows = [place[each] for each in rows]
        tail = tail[self.chosen]
        head = head[self.chosen]
        into = np.argsort(head, kind="stable")
        ends = np.arange(len(nodes) + 1)
        first = np.searchsorted(tail, ends)
        first_into = np.searchsorted(head[into], ends)
        self.graph = passes.Graph(first, tail, head, first_into, into, np.zeros(len(tail), np.float32))

        groups = [choice_set.group for choice_set in choice_sets]
        self.rates = np.array(
            [[g.minutes_per_money for g in groups], [g.minutes_per_money * g.paid_h for g in groups]], np.float32
        )
        self.fee_per_try = _WAIT_PER_TRY * network.usual_link_min / (float(self.rates[1].max()) or 1.0)
        self.flow = np.zeros(links)
        self.tries = np.zeros(len(lots))
        self.success = np.ones(len(lots))
        self._set_initial_shares()

    def _choices_of(self, choice_set: ChoiceSet) -> np.ndarray:
        """Return the places of a commodity's choices among all choices, in the order of the class's docstring."""
        links = len(self.network.links)
        lots = len(self.room)
        graph = choice_set.graph
        if choice_set.group.end is not None:
            return np.append(choice_set.links, links + 2 * lots + self.network.position[choice_set.group.end])
        waits = (graph.head == graph.tail)[len(choice_set.links) :] | self.is_market[choice_set.lots]
        return np.append(choice_set.links, links + choice_set.lots + lots * waits)

    def _set_initial_shares(self) -> None:
        """Set the first day's shares, which favour what is cheap on empty streets."""
        network = self.network
        count = len(self.choice_sets)

        def zeros(size: int) -> np.ndarray:
            return np.zeros((size, count), np.float32)

        choice_count = len(self.chosen)
        node_count = len(network.nodes)
        self.habits = habits = passes.DriverState(
            allowed=zeros(choice_count),
            cost=zeros(choice_count),
            share=zeros(choice_count),
            regret=zeros(choice_count),
            cost_to_go=zeros(node_count),
            visits=zeros(node_count),
            unrest=zeros(node_count),
        )
        self.stay = zeros(choice_count)
        self.trips = zeros(node_count)
        at_rest = Guess.without_queues(network, self.flow, self.free_min).shared(network)
        empty = self.costs.at(at_rest)
        without_fees = self.costs.at(at_rest | {"fee": dict.fromkeys(network.open_lots, 0.0)})
        elastic = []
        for k, (choice_set, rows) in enumerate(zip(self.choice_sets, self.rows, strict=True)):
            choices = choice_set.at(empty)
            group = choice_set.group
            nodes = self.graph.tail[rows]
            least = choices.least_costs()
            weights = (1 + choices.regret(least).clip(min=0.0) / network.usual_link_min) ** -2
            habits.allowed[rows, k] = 1.0
            habits.cost_to_go[nodes, k] = least[choices.tail]
            habits.share[rows, k] = weights / np.bincount(choices.tail, weights)[choices.tail]
            lot_rows = rows[len(choice_set.links) :][: len(choice_set.lots)]
            self.stay[lot_rows, k] = without_fees.stay[group.destination, group.class_id]
            self.trips[nodes, k] = choices.trips[choices.tail]
            if group.outside_cost is not None:
                terms = group.minutes_per_money * group.outside_cost, group.minutes_per_money * group.outside_spread
                elastic += [(network.position[origin], k, trips, *terms) for origin, trips in group.trips.items()]
        origins, groups, self.potential, self.outside_min, self.spread_min = np.array(elastic).reshape(-1, 5).T
        self.elastic = origins.astype(int), groups.astype(int)

        streets = sparse.csr_array((self.free_min + 1e-9, (network.tails, network.heads)), (len(network.nodes),) * 2)
        starts = np.flatnonzero(self.trips.any(axis=1))
        self.orders = [np.argsort(dijkstra(streets, indices=each, min_only=True)) for each in (starts, starts[:1])]
        self._update_costs()
        for order in 5 * self.orders:
            passes.drive(self.graph, habits, order, self.trips)
            passes.look_ahead(self.graph, habits, order)

    def learn(self, days: int = _DAYS) -> Guess:
        """Simulate so many days and return the last. It can be called again, as after a change to `base_fee`."""
        calm = _LEAST_VOLATILITY * self.network.usual_link_min
        for pace, least_share in zip(np.geomspace(*_STEP_SIZES, days), np.geomspace(*_LEAST_SHARES, days), strict=True):
            self._step()
            passes.adapt(self.graph, self.habits, *map(np.float32, (pace, calm, least_share)))
            if not deadline.seconds_left():
                break
        return self._as_guess()

    def _step(self) -> None:
        """Simulate one day: load the trips, then update chances, costs and elastic demand."""
        for order in self.orders:
            passes.drive(self.graph, self.habits, order, self.trips)
        cars = np.zeros(self.size)
        links = len(self.flow)
        lots = len(self.room)
        cars[self.chosen] = passes.count(self.graph, self.habits)
        self.tries = cars[links : links + 2 * lots].reshape(2, -1).sum(axis=0)
        due = self.room / (self.tries + 1e-9)
        self.success = due.clip(self.success / _SUCCESS_STEP, self.success * _SUCCESS_STEP).clip(_LEAST_SUCCESS, 1.0)
        self.flow = cars[:links] + np.bincount(self.street, self.is_curb * self._timed_share() * self.tries, links)
        self._update_costs()
        for order in self.orders:
            passes.look_ahead(self.graph, self.habits, order)
        drivers = self.potential * expit((self.outside_min - self.habits.cost_to_go[self.elastic]) / self.spread_min)
        self.trips[self.elastic] += _TRIPS_STEP * (drivers - self.trips[self.elastic])

    def _timed_share(self) -> np.ndarray:
        """Return the share of each lot's tries that take time."""
        return np.where(self.is_market, self.success, 1.0)

    def _update_costs(self) -> None:
        parameters = self.network.parameters
        searches = self._timed_share()
        exits = np.zeros(len(self.network.nodes))
        self.link_min = self.costs.link_times.at(self.flow)
        self.garage_min = self.costs.garage_times.at(searches * self.tries)
        attempt = np.where(self.is_curb, parameters.search_slowdown * self.link_min[self.street], self.garage_min)
        fee = self.success * self.base_fee + self.is_market * (1 - self.success) * self.fee_per_try

        def by_choice(of_links: np.ndarray, of_lots: np.ndarray, of_exits: float = 0.0) -> np.ndarray:
            return np.concatenate([of_links, of_lots, of_lots, exits + of_exits])[self.chosen].clip(max=1e9)

        nothing = np.zeros_like(self.flow)
        parts = [
            by_choice(self.link_min, searches * attempt),
            by_choice(self.money, searches * self.is_curb * self.money[self.street]),
            by_choice(nothing, fee),
        ]
        success = by_choice(nothing, self.success, 1.0).astype(np.float32)
        self.graph.onward[:] = 1 - success
        passes.price(self.habits.cost, success, self.stay, np.array(parts, np.float32), self.rates)

    def _as_guess(self) -> Guess:
        habits = self.habits
        cars = []
        in_use = []
        for k, (choice_set, rows) in enumerate(zip(self.choice_sets, self.rows, strict=True)):
            share = habits.share[rows, k]
            cars.append((share * habits.visits[self.graph.tail[rows], k]).astype(float))
            in_use.append((share > _SHARE_IN_USE) & (cars[-1] > _CARS_IN_USE * sum(choice_set.group.trips.values())))
            cars[-1][len(choice_set.links) :][: len(choice_set.lots)] *= self.success[choice_set.lots]
        fees = self.base_fee + self.is_market * (1 / self.success - 1) * self.fee_per_try
        success = np.where(self.is_market, 1.0, self.success)
        away = self.potential - self.trips[self.elastic]
        return Guess(self.flow, self.link_min, self.garage_min, success, fees, cars, in_use, away.tolist())
