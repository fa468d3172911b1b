"""A start point for a large `lot_search`, by day-to-day assignment at the model's own link times."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from parkopt.assignment.travel_times import TravelTimes
from parkopt.solvers import deadline
from parkopt.solvers.complementarity.interior import tied_distance
from parkopt.support.lot_search.layout import Layout
from parkopt.support.network.choices import cheapest_by, passing

_WEEKS = 80  # routes and diversions change once a week
_DAYS = 8  # in a week; targets change every day
_FIRST_PACE = 0.2  # of the change in a target's share, per minute of regret
_SLOWEST_PACE = 0.02
_LEAD = 0.7  # the weight of the change in regret since the day before
_LEAST_SHARE = 1e-7  # of a journey's trips, so that an unused target can grow again
_FEE_PACE = 0.1  # of a market fee's response to the logarithm of the lot's load
_FEE_LEAD = 5.0  # the weight of the change in that logarithm since the day before
_WAIT_MIN = 5.0  # the minutes that one unit of pressure, or one misplaced car, counts as
_LEAST_SUCCESS = 1e-3  # of a try, which caps the pressure
_PRESSURE_STEP = 1.25  # the largest factor by which a lot's pressure changes in a day


class DayToDaySearch:
    """Drivers who shift each day towards cheaper target lots, and each week towards cheaper routes.

    Arrays follow the model's sets: links, lots, stays (a commodity at a lot), targets, moves and fleets' links.
    """

    def __init__(self, layout: Layout, times: TravelTimes) -> None:
        self.times = times
        self.layout = layout
        self.network = network = layout.network
        parameters = network.parameters
        groups = list(network.commodities.values())
        self.money = np.array([link.toll + parameters.cost_per_km * link.length_km for link in network.links.values()])

        lots = [network.lots[lot] for lot in network.open_lots]
        self.room = np.array([network.usable_spaces(lot) for lot in network.open_lots])
        self.is_market = np.array([network.clears_by_fee(lot) for lot in network.open_lots], dtype=bool)
        self.base_fee = np.array(
            [parameters.fee_floor_per_h if parameters.is_market(lot.kind) else lot.fee_per_h for lot in lots]
        )
        stays = [(name, lot) for name, group in network.commodities.items() for lot in group.walk_min]
        self.stay_of = {stay: place for place, stay in enumerate(stays)}
        self.lot = np.array([network.lot_position[lot] for _, lot in stays])
        self.walks = np.array([group.walk_weight * minutes for group in groups for minutes in group.walk_min.values()])
        self.fee_rate = np.array([group.minutes_per_money * group.paid_h for group in groups for _ in group.walk_min])
        self._index_routes()
        self._index_targets()
        self._index_diversions()

        self.flow = np.zeros(len(self.money))
        self.pressure = np.ones(len(lots))  # tries per car parked, or what stands for a fee
        self.expected = self.walks + self.fee_rate * self.base_fee[self.lot]
        self.arriving = np.zeros(len(stays))
        self.targeting = np.ones(len(self.target_stay))
        self.driving = np.zeros(len(self.link))
        self.regret = np.zeros(len(self.targeting))
        self.load = np.ones(len(lots))

    def _index_routes(self) -> None:
        """Number the nodes and links of all fleets as one graph."""
        network = self.network
        fleets = self.layout.fleets
        nodes = [(name, node) for name, fleet in fleets.items() for node in fleet.nodes]
        self.node_of = node_of = {node: place for place, node in enumerate(nodes)}
        links = [(name, network.links[link]) for name, fleet in fleets.items() for link in fleet.links]
        self.tail = np.array([node_of[name, link.tail] for name, link in links], dtype=np.int64)
        self.head = np.array([node_of[name, link.head] for name, link in links], dtype=np.int64)
        self.pair = np.unique(self.tail * len(nodes) + self.head, return_inverse=True)[1]
        self.link = np.concatenate([network.places_of(fleet.links) for fleet in fleets.values()])
        self.link_money = self.money[self.link] * [
            network.minutes_per_money[fleets[name].class_id] for name, _ in links
        ]
        self.roots = [node_of[name, fleet.root] for name, fleet in fleets.items()]

    def _index_targets(self) -> None:
        layout = self.layout
        network = self.network
        self.through = np.zeros(len(self.node_of))
        targets: list[tuple[int, int, int, float]] = []
        trips: list[float] = []
        own_links: list[list[str]] = []
        for (name, origin), lots in layout.targets.items():
            group = network.commodities[name]
            fleet = layout.fleet_of[origin, group.class_id]
            if group.end is not None:
                self.through[self.node_of[fleet, group.end]] += group.trips[origin]
            for lot in lots:
                entrance = self.node_of[fleet, network.lots[lot].entrance]
                targets.append((len(trips), self.stay_of[name, lot], entrance, group.minutes_per_money))
                own_links.append(layout.own_link(lot))
            if lots:
                trips.append(group.trips[origin])
        self.journey, self.target_stay, self.entrance, rates = map(np.array, zip(*targets, strict=True))
        self.trips = np.array(trips)
        self.own_links = self._incidence(own_links)
        self.own_money = rates * (self.own_links @ self.money)

    def _index_diversions(self) -> None:
        layout = self.layout
        network = self.network
        groups = self.network.commodities
        pairs = {pair: place for place, pair in enumerate(dict.fromkeys(move[1:] for move in layout.moves))}
        self.paths = self._incidence([layout.fixed_links(*pair) for pair in pairs])
        self.waits = np.array([layout.parameters.retry_min * layout.is_wait(*pair) for pair in pairs])
        self.move_pair = np.array([pairs[move[1:]] for move in layout.moves])
        self.move_weight = np.array([layout.search_weight[move[0]] for move in layout.moves])
        self.move_money = (self.paths @ self.money)[self.move_pair] * [
            network.minutes_per_money[move[0]] for move in layout.moves
        ]
        move_of = {move: place for place, move in enumerate(layout.moves)}
        onward = layout.next_lots.items()
        self.move = np.array([move_of[groups[name].class_id, lot, to] for (name, lot), lots in onward for to in lots])
        self.to = np.array([self.stay_of[name, to] for (name, _), lots in onward for to in lots], dtype=np.int32)
        self.departure = np.array([self.stay_of[stay] for stay in layout.next_lots])
        self.counts = np.array([len(lots) for _, lots in onward])
        self.starts = np.append(0, self.counts.cumsum()).astype(np.int32)

    def _incidence(self, paths: list[list[str]]) -> sparse.csr_array:
        counts = [len(path) for path in paths]
        links = self.network.places_of([link for path in paths for link in path])
        return sparse.csr_array(
            (np.ones(len(links)), links, np.append(0, np.cumsum(counts))), (len(counts), len(self.money))
        )

    def learn(self) -> None:
        """Run all the weeks, or as many as the time limit allows."""
        pace = _FIRST_PACE
        least_gap = np.inf
        for week in range(_WEEKS):
            self._update_costs()
            for _ in range(_DAYS):
                self.step(pace)
            self._update_routes(2 / (week + 2))
            gap = self.gap()
            if gap > 1.5 * least_gap:  # they overreact
                pace = max(0.7 * pace, _SLOWEST_PACE)
                least_gap = gap
            least_gap = min(least_gap, gap)
            if not deadline.seconds_left():
                break

    def _update_costs(self) -> None:
        """Compute the link times, the cheapest routes and the logit shares of diversions at the present flows."""
        self.link_min = self.times.at(self.flow)
        self.route_cost, self.tree = self.routes(self.link_min[self.link] + self.link_money)
        self.own_cost = self.own_links @ self.link_min + self.own_money
        self.move_cost = self.move_weight * (self.paths @ self.link_min + self.waits)[self.move_pair] + self.move_money
        logit_scale = self.layout.parameters.logit_per_min
        firsts = self.starts[:-1]
        driven = self.move_cost[self.move]
        costs = driven + self.expected[self.to]
        least = np.minimum.reduceat(costs, firsts)
        weights = np.exp(logit_scale * (least.repeat(self.counts) - costs))
        total = np.add.reduceat(weights, firsts)
        self.logsum = least - np.log(total) / logit_scale
        weights = weights / total.repeat(self.counts)
        self.shares = sparse.csr_array((weights, self.to, self.starts), (len(firsts), len(self.lot)))
        self.next_drive = np.add.reduceat(weights * driven, firsts)

    def routes(self, cost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the least cost to each node, and the links of the cheapest routes."""
        best = cheapest_by(self.pair, cost)
        size = len(self.node_of)
        graph = sparse.csr_array((cost[best].clip(min=0.0), (self.tail[best], self.head[best])), (size, size))
        costs, before, _ = dijkstra(graph, indices=self.roots, return_predecessors=True, min_only=True)
        return costs, best[before[self.head[best]] == self.tail[best]]

    def step(self, pace: float) -> None:
        """Simulate one day: update expected costs, shift the targets, and let the lots' chances and fees respond."""
        self.odds = np.where(self.is_market, 0.0, self.pressure - 1)
        self.fee = self.base_fee + self.is_market * (self.pressure - 1) * _WAIT_MIN / (self.fee_rate.max() or 1.0)
        success = 1 / (1 + self.odds[self.lot])
        staying = self.walks + self.fee_rate * self.fee[self.lot]
        self.if_full = self.next_drive + self.shares @ self.expected
        self.expected = success * staying
        self.expected[self.departure] += (1 - success[self.departure]) * self.if_full

        cost = self.route_cost[self.entrance] + self.own_cost + self.expected[self.target_stay]
        mean = np.bincount(self.journey, self.targeting * cost) / np.bincount(self.journey, self.targeting)
        before = self.regret
        self.regret = cost - mean[self.journey]
        self.targeting *= np.exp(np.clip(-pace * (self.regret + _LEAD * (self.regret - before)), -1.0, 1.0))
        self.targeting = np.maximum(self.targeting, _LEAST_SHARE * self.trips[self.journey])
        self.targeting *= (self.trips / np.bincount(self.journey, self.targeting))[self.journey]

        self.turned_away = ((1 - success) * self.arriving)[self.departure]
        self.arriving = np.bincount(self.target_stay, self.targeting, len(success)) + self.turned_away @ self.shares
        self.parking = success * self.arriving
        before = self.load
        self.load = np.bincount(self.lot, self.arriving, len(self.room)) / self.room + 1e-9
        by_fee = self.pressure + _FEE_PACE * (np.log(self.load) + _FEE_LEAD * np.log(self.load / before))
        due = np.where(self.is_market, by_fee, self.load)
        limited = due.clip(self.pressure / _PRESSURE_STEP, self.pressure * _PRESSURE_STEP)
        self.pressure = limited.clip(1, 1 / _LEAST_SUCCESS)

    def _update_routes(self, weight: float) -> None:
        """Move the share `weight` of the drivers to the cheapest routes, and add up the link flows."""
        size = len(self.node_of)
        links = len(self.flow)
        tree = self.tree
        stopping = self.through + np.bincount(self.entrance, self.targeting, size)
        self.driving *= 1 - weight
        self.driving[tree] += weight * passing(size, self.head[tree], self.tail[tree], stopping)[self.head[tree]]
        self.diverting = np.bincount(self.move, self.shares.data * self.turned_away.repeat(self.counts))
        others = self.targeting @ self.own_links + np.bincount(self.move_pair, self.diverting) @ self.paths
        self.flow = np.bincount(self.link, self.driving, links) + others

    def total_cost(self) -> float:
        """Return the expected minutes of all trips that park."""
        return float(
            self.targeting @ (self.route_cost[self.entrance] + self.own_cost + self.expected[self.target_stay])
        )

    def target_regrets(self) -> np.ndarray:
        """Return what each target costs above the best of its journey."""
        return self.regret - self.regret[cheapest_by(self.journey, self.regret)][self.journey]

    def detours(self) -> np.ndarray:
        """Return the reduced cost of each fleet's link: what it adds to the cheapest route to its head."""
        return self.route_cost[self.tail] + self.link_min[self.link] + self.link_money - self.route_cost[self.head]

    def gap(self) -> float:
        """Return the minutes that all drivers spend above the least, plus a wait for each car that a lot misplaces."""
        misplaced = self.room * np.abs(np.minimum(1 - self.load / (1 + self.odds), self.pressure - 1))
        return float(
            self.targeting @ self.target_regrets() + self.driving @ self.detours() + _WAIT_MIN * misplaced.sum()
        )

    def values(self, product: float) -> dict[str, Any]:
        """Return values for the model's variables, by name.

        Each choice is made cheaper by the slack that it is to have at this complementarity `product`.
        """

        def slack(cars: np.ndarray) -> np.ndarray:
            return product / np.maximum(cars, tied_distance(product))

        cost = self.link_min[self.link] + self.link_money
        from_origin = self.routes(cost - np.minimum(slack(self.driving), cost / 2))[0]
        trip_costs = (
            from_origin[self.entrance] + self.own_cost + self.expected[self.target_stay] - slack(self.targeting)
        )
        return {
            "logit_spread": np.array([1 / self.layout.parameters.logit_per_min]),
            "flow": self.flow,
            "link_time": self.link_min,
            "parking": self.parking,
            "parked": np.bincount(self.lot, self.parking, len(self.room)),
            "failure_odds": self.odds,
            "fee": self.fee,
            "driving": self.driving,
            "cost_from_origin": from_origin,
            "targeting": self.targeting,
            "trip_cost": trip_costs[cheapest_by(self.journey, trip_costs)],
            "expected_cost": self.expected,
            "turned_away": self.turned_away,
            "cost_if_full": self.if_full,
            "logsum": self.logsum,
            "diverting": self.diverting,
            "diversion_cost": self.move_cost,
        }
