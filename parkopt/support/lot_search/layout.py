"""Who can drive where: the routes to a first lot, and the diversions from each lot to others."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from parkopt.engine.formulation import SharedByClones
from parkopt.errors import InputError
from parkopt.support.network.network import Network, unused_name
from parkopt.support.network.paths import ShortestPaths

MOST_DIVERSIONS = 1_000_000  # about 6 GB
Move = tuple[str, str, str]  # class, the lot that was full, the next lot


@dataclass
class Fleet:
    """Drivers of one class who share one end of their way, `root`, and so one tree of cheapest routes."""

    class_id: str
    root: str
    nodes: list[str] = field(default_factory=list)
    links: list[str] = field(default_factory=list)


class Layout(SharedByClones):
    """The index sets of `lot_search`: first targets, routes to them, and diversions from full lots.

    `fleets` hold the routes from each origin. `cruises` hold those of diversions that choose their route, by their end.
    """

    def __init__(self, network: Network, parameters: Any) -> None:
        self._take_inputs(network, parameters)
        groups = network.commodities
        origins = [origin for group in groups.values() for origin in group.trips]
        self.free_flow = ShortestPaths(
            network, network.free_flow_min, [*origins, *map(network.exit_of, network.open_lots)]
        )

        # By commodity and origin: the lots that can be a first target. Through traffic has none.
        self.targets = {
            (name, origin): [
                lot for lot in group.walk_min if np.isfinite(self.free_flow.cost(origin, network.lots[lot].entrance))
            ]
            for name, group in groups.items()
            for origin in group.trips
        }
        self.fleets: dict[str, Fleet] = {}
        self.fleet_of: dict[tuple[str, str], str] = {}  # by origin and class
        self._add_fleets()
        # By commodity and lot. A driver with nowhere else to go waits and tries the same lot again.
        self.next_lots = dict(self._next_lots())
        self.moves: list[Move] = list(
            dict.fromkeys(
                (groups[name].class_id, lot, to) for (name, lot), lots in self.next_lots.items() for to in lots
            )
        )
        self._fixed_links: dict[tuple[str, str], list[str]] = {}
        self.cruises: dict[str, Fleet] = {}
        self.cruise_of: dict[tuple[str, str], str] = {}  # by the entrance that it makes for, and class
        if parameters.diversion_paths == "equilibrium":
            self._add_cruises()

    def on(self, network: Network) -> "Layout":
        """Return the same routes and diversions, on a copy of the network that has other inputs."""
        layout = copy(self)
        layout._take_inputs(network, network.parameters)
        return layout

    def _take_inputs(self, network: Network, parameters: Any) -> None:
        self.network = network
        self.parameters = parameters
        self.minutes_per_money = network.minutes_per_money
        own_weights = network.case.tables["classes"].set_index("class_id")["search_weight"]
        self.search_weight = {
            name: parameters.search_weight if pd.isna(weight) else weight for name, weight in own_weights.items()
        }

    def ends(self, lot: str, to: str) -> tuple[str, str]:
        """Return the nodes between which a diversion is routed; a curb lot's own link comes after them."""
        return self.network.exit_of(lot), self.network.lots[to].entrance

    def own_link(self, lot: str) -> list[str]:
        """Return a list of the link that a curb lot lies on, which is empty for a garage."""
        link = self.network.lots[lot].link
        return [] if link is None else [link]

    def is_wait(self, lot: str, to: str) -> bool:
        """Return whether a diversion has no street in it. It takes `retry_min`, or drivers could circle for free."""
        start, goal = self.ends(lot, to)
        return lot == to or self.free_flow.cost(start, goal) + self._own_minutes(to) == 0

    def fixed_links(self, lot: str, to: str) -> list[str]:
        """Return the links of a diversion that are not left to route choice."""
        if lot == to:
            return []
        if (links := self._fixed_links.get((lot, to))) is None:
            routed = self.parameters.diversion_paths == "equilibrium"
            links = ([] if routed else self.free_flow.links(*self.ends(lot, to))) + self.own_link(to)
            self._fixed_links[lot, to] = links
        return links

    def cruise_leg(self, class_id: str, lot: str, to: str) -> tuple[str, str] | None:
        """Return the cruise that a diversion joins and the node where it does, or None if its route is fixed."""
        start, goal = self.ends(lot, to)
        joins = lot != to and start != goal and (goal, class_id) in self.cruise_of
        return (self.cruise_of[goal, class_id], start) if joins else None

    def _own_minutes(self, lot: str) -> float:
        return sum(self.network.free_flow_min[link] for link in self.own_link(lot))

    def _add_fleets(self) -> None:
        network = self.network
        goals: dict[tuple[str, str], set[str]] = {}
        for (name, origin), lots in self.targets.items():
            group = network.commodities[name]
            ends = [network.lots[lot].entrance for lot in lots] if group.end is None else [group.end]
            goals.setdefault((origin, group.class_id), set()).update(ends)
        for (origin, class_id), ends_of_fleet in goals.items():
            useful = np.isfinite(self.free_flow.costs(origin)) & network.reachable(ends_of_fleet, backwards=True)
            driven = useful[network.tails] & useful[network.heads] & (network.heads != network.position[origin])
            self.fleet_of[origin, class_id] = name = unused_name(f"{origin}/{class_id}", self.fleets)
            self.fleets[name] = self._fleet(class_id, origin, driven)

    def _fleet(self, class_id: str, root: str, driven: np.ndarray) -> Fleet:
        network = self.network
        driven = driven & (network.tails != network.heads)
        touched = {network.position[root], *network.tails[driven].tolist(), *network.heads[driven].tolist()}
        links = [link for link, kept in zip(network.links, driven.tolist(), strict=True) if kept]
        return Fleet(class_id, root, [network.nodes[position] for position in sorted(touched)], links)

    def _next_lots(self) -> Iterator[tuple[tuple[str, str], list[str]]]:
        network = self.network
        nearest = self.parameters.nearest_lots
        for name, group in network.commodities.items():
            lots = list(group.walk_min)
            entrances = [network.position[network.lots[lot].entrance] for lot in lots]
            own_minutes = np.array([self._own_minutes(lot) for lot in lots])
            for position, lot in enumerate(lots):
                if network.clears_by_fee(lot):
                    continue  # it turns nobody away
                minutes = self.free_flow.costs(network.exit_of(lot))[entrances] + own_minutes
                minutes[position] = np.inf
                order = np.argsort(minutes, kind="stable")
                if nearest != "all":
                    order = order[:nearest]
                reachable = order[np.isfinite(minutes[order])]
                yield (name, lot), [lots[other] for other in reachable.tolist()] or [lot]

    def _add_cruises(self) -> None:
        """Add the cruises, each with only the links near its diversions. The gap is later taken on all links."""
        network = self.network
        starts: dict[tuple[str, str], set[str]] = {}
        for class_id, lot, to in self.moves:
            start, goal = self.ends(lot, to)
            if lot != to and start != goal:
                starts.setdefault((goal, class_id), set()).add(start)
        towards = ShortestPaths(network, network.free_flow_min, [goal for goal, _ in starts], backwards=True)
        minutes = np.array(list(network.free_flow_min.values()))
        for (goal, class_id), nodes in starts.items():
            onward = minutes + towards.costs(goal)[network.heads]
            driven = np.zeros(len(minutes), dtype=bool)
            for start in nodes:
                allowed = self.parameters.reroute_detour * (self.free_flow.cost(start, goal) + network.usual_link_min)
                driven |= self.free_flow.costs(start)[network.tails] + onward <= allowed
            driven &= network.tails != network.position[goal]
            # Links that were only on ways through the goal itself are now cut off.
            offered = {link: 0.0 for link, kept in zip(network.links, driven.tolist(), strict=True) if kept}
            ahead = ShortestPaths(network, offered, nodes)
            driven &= np.isfinite(np.min([ahead.costs(start) for start in nodes], axis=0))[network.tails]
            self.cruise_of[goal, class_id] = name = unused_name(f"{goal}/{class_id}", self.cruises)
            self.cruises[name] = self._fleet(class_id, goal, driven)


def require_manageable(network: Network, parameters: Any) -> None:
    """Raise InputError if the model would have too many diversions to fit in memory."""
    nearest = np.inf if parameters.nearest_lots == "all" else parameters.nearest_lots
    count = sum(
        min(len(group.walk_min) - 1, nearest)
        for group in network.commodities.values()
        for lot in group.walk_min
        if not network.clears_by_fee(lot)
    )
    if count > MOST_DIVERSIONS:
        raise InputError(
            f"nearest_lots = {parameters.nearest_lots}: {count:,} diversions between lots, above the limit of "
            f"{MOST_DIVERSIONS:,}; set nearest_lots = 8, say, or shorten the walking range"
        )
