"""A case's tables as a graph, with the part of it that each commodity can use."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from parkopt.cases.case import Case
from parkopt.engine.formulation import SharedByClones
from parkopt.errors import InputError
from parkopt.support.network.geometry import scale_warnings, walk_minutes
from parkopt.support.network.schema import NetworkParameters
from parkopt.tables import size_limits

_NO_ROOM = 1e-9  # what rounding leaves where residents just meet the target


class Link(NamedTuple):
    """A directed street, with the parameters of its BPR travel time."""

    tail: str
    head: str
    length_km: float = 0.0
    free_flow_min: float = 0.0
    capacity_vph: float = 1.0
    bpr_b: float = 0.0
    bpr_power: float = 1.0
    toll: float = 0.0


class Lot(NamedTuple):
    """A curb lot or a garage."""

    kind: str
    link: str | None  # None for a garage
    entrance: str  # the node at which a driver decides to try it
    spaces: float  # that residents leave to the period's trips
    fee_per_h: float
    transaction_min: float
    max_stay_h: float
    classes: tuple[str, ...] | None
    residents: float = 0.0


class DriverClass(NamedTuple):
    """What a class's drivers weigh."""

    value_of_time_per_h: float
    walk_weight: float
    outside_cost: float | None
    outside_spread: float


@dataclass
class Commodity:
    """The drivers of one class bound for one destination. Origins only enter its node balance."""

    destination: str
    class_id: str
    value_of_time_per_h: float
    stay_h: float
    walk_weight: float
    max_walk_min: float
    end: str | None  # where through traffic leaves the network; None for those who park
    trips: dict[str, float]  # by origin
    walk_min: dict[str, float]  # by lot that it may use and can reach, the transaction included
    nodes: list[str] = field(default_factory=list)  # on some way from an origin to a lot, or to `end`
    links: list[str] = field(default_factory=list)
    after_failing: dict[str, str] = field(default_factory=dict)  # by lot, where those turned away find themselves
    outside_cost: float | None = None  # in money; None if every trip must be made
    outside_spread: float = 1.0
    fee_exempt: bool = False

    @cached_property
    def minutes_per_money(self) -> float:
        return 60 / self.value_of_time_per_h

    @property
    def paid_h(self) -> float:
        """The hours of a stay for which a fee is due."""
        return 0.0 if self.fee_exempt else self.stay_h

    @property
    def is_fixed_through_traffic(self) -> bool:
        """Whether its drivers neither park nor have an outside option."""
        return self.end is not None and self.outside_cost is None


class Network(SharedByClones):
    """A case's nodes, links, lots and commodities.

    A node closed to through traffic is split in two, so that no model needs to know of the rule: links leave the node
    itself and arrive at a twin, which holds its garages.
    """

    def __init__(self, case: Case, parameters: NetworkParameters) -> None:
        self.case = case
        self.parameters: Any = parameters  # with those of the model that it is for
        # Of a narrowed network: the one that it is part of, and by class and link the cars that have no choice.
        self.whole: Network | None = None
        self.settled: dict[tuple[str, str], float] = {}
        self.warnings: list[str] = []
        nodes = case.tables["nodes"]
        self.nodes: list[str] = nodes["node_id"].tolist()
        taken = set(self.nodes)
        closed = nodes["node_id"][~nodes["through"].astype(bool)]
        self._arrival = {node: unused_name(f"{node} (arrival)", taken) for node in closed}
        self._departure = {twin: node for node, twin in self._arrival.items()}
        self.nodes += self._departure
        self.position = {node: position for position, node in enumerate(self.nodes)}

        columns = ["link_id", "from_node", "to_node", *Link._fields[2:]]
        self.links = {
            name: Link(tail, self.arrival(head), *numbers)
            for name, tail, head, *numbers in case.tables["links"][columns].itertuples(index=False)
        }
        self.streets = list(self.links)
        self.lots = dict(self._read_lots())
        entrances = {lot.entrance for lot in self.lots.values()}
        for node, twin in self._arrival.items():
            if twin in entrances:  # trips that start here may park here
                self.links[unused_name(f"within {node}", self.links)] = Link(node, twin)
        self.tails = np.array([self.position[link.tail] for link in self.links.values()])
        self.heads = np.array([self.position[link.head] for link in self.links.values()])
        self.commodities = dict(self._read_commodities())
        size = len(self.commodities) * (len(self.links) + len(self.nodes))
        remedy = f"merge some of the {len(self.commodities):,} pairs of destination and class, or use fewer links"
        size_limits.require_within("the model", size, size_limits.CHOICES, "links and nodes over all of them", remedy)
        self._restrict()
        self._close_crowded_lots()

    def arrival(self, node: str) -> str:
        """Return the node at which links into `node` end: its twin if it is closed to through traffic."""
        return self._arrival.get(node, node)

    def exit_of(self, lot: str) -> str:
        """Return the node from which a driver goes on after finding the lot full."""
        link = self.lots[lot].link
        node = self.lots[lot].entrance if link is None else self.links[link].head
        return self._departure.get(node, node)

    @property
    def variable_count(self) -> int:
        """The number of variables that the commodities have in the parking equilibrium."""
        return sum(len(group.nodes) + len(group.links) + len(group.walk_min) for group in self.commodities.values())

    def require_buildable(self) -> None:
        """Raise if the whole model would have more variables than the size limit allows."""
        remedy = "merge destinations or classes, or let `parkopt run` build the choices in use of the stock model"
        size_limits.require_within("the model", self.variable_count, size_limits.VARIABLES, "variables", remedy)

    @cached_property
    def lot_position(self) -> dict[str, int]:
        return {lot: position for position, lot in enumerate(self.open_lots)}

    def places_of(self, links: Collection[str]) -> np.ndarray:
        """Return the positions of these links among all links."""
        return np.fromiter(map(self._link_position.__getitem__, links), np.int32, len(links))

    @cached_property
    def _link_position(self) -> dict[str, int]:
        return {link: position for position, link in enumerate(self.links)}

    @cached_property
    def free_flow_min(self) -> dict[str, float]:
        return {name: link.free_flow_min for name, link in self.links.items()}

    @cached_property
    def usual_link_min(self) -> float:
        """The mean free-flow time of a link, which is the scale of times in this network."""
        return float(np.mean(list(self.free_flow_min.values()))) or 1.0

    @cached_property
    def open_lots(self) -> list[str]:
        """The lots in which a trip can end."""
        return [name for name in self.lots if self.usable_spaces(name) > 0]

    @cached_property
    def open_to_exempt(self) -> set[str]:
        """The lots that some fee-exempt drivers can use."""
        return {lot for group in self.commodities.values() if group.fee_exempt for lot in group.walk_min}

    @cached_property
    def fee_ceiling_per_h(self) -> float:
        """The cap on market fees.

        By default it is an hour's worth above the floor for each hour parked, at which hardly anyone who pays is left.
        """
        return self.parameters.fee_ceiling_per_h or self.parameters.fee_floor_per_h + self._top_value_of_time

    @cached_property
    def _top_value_of_time(self) -> float:
        return float(self.case.tables["classes"]["value_of_time_per_h"].max())

    def clears_by_fee(self, lot: str) -> bool:
        """Return whether a lot's fee alone rations it. No fee keeps exempt drivers out, so they may have to queue."""
        return self.parameters.is_market(self.lots[lot].kind) and lot not in self.open_to_exempt

    def usable_spaces(self, name: str) -> float:
        """Return the most cars that the period's trips can leave in a lot."""
        lot = self.lots[name]
        return self._below_target(lot) if self.clears_by_fee(name) else lot.spaces

    def _below_target(self, lot: Lot) -> float:
        room = self.parameters.target_occupancy * (lot.spaces + lot.residents) - lot.residents
        return room if room > _NO_ROOM * lot.residents else 0.0

    @cached_property
    def minutes_per_money(self) -> dict[str, float]:
        """The minutes that one unit of money is worth, by class."""
        return {group.class_id: group.minutes_per_money for group in self.commodities.values()}

    def equalise_values_of_time(self, value_per_h: float | None) -> None:
        """Give every commodity this value of time, or else the mean over all trips."""
        groups = list(self.commodities.values())
        if groups and value_per_h is None:
            trips = [sum(group.trips.values()) for group in groups]
            value_per_h = float(np.average([group.value_of_time_per_h for group in groups], weights=trips))
        for group in groups:
            group.value_of_time_per_h = value_per_h or group.value_of_time_per_h
            vars(group).pop("minutes_per_money", None)
        vars(self).pop("minutes_per_money", None)

    def with_inputs(
        self,
        parameters: Any,
        links: dict[str, Link],
        classes: Mapping[str, "DriverClass"],
        trips: Callable[[str, str], Any],
    ) -> "Network":
        """Return a copy that has the same choices, with other numbers or with Params in their place.

        `trips` gives those of a commodity from an origin.
        """
        for name in ("open_lots", "open_to_exempt", "free_flow_min", "usual_link_min"):
            getattr(self, name)  # the copy keeps these, which take numbers to work out
        network = copy(self)
        network.parameters = parameters
        network.links = links
        network.commodities = {
            name: replace(
                group,
                trips={origin: trips(name, origin) for origin in group.trips},
                **classes[group.class_id]._asdict(),
            )
            for name, group in self.commodities.items()
        }
        vars(network).pop("minutes_per_money", None)
        network.fee_ceiling_per_h = parameters.fee_ceiling_per_h or parameters.fee_floor_per_h + self._top_value_of_time
        return network

    @property
    def classes(self) -> dict[str, "DriverClass"]:
        """The classes that make trips."""
        return {
            group.class_id: DriverClass(*(getattr(group, name) for name in DriverClass._fields))
            for group in self.commodities.values()
        }

    def reachable(self, sources: Iterable[str], *, backwards: bool = False, stop: str | None = None) -> np.ndarray:
        """Return a mask of the nodes that can be reached from `sources`. No way goes on from `stop`."""
        indices = [self.position[node] for node in sources]
        if not indices:
            return np.zeros(len(self.nodes), dtype=bool)
        kept = self.tails != (-1 if stop is None else self.position[stop])
        ends = (self.tails[kept], self.heads[kept])
        graph = sparse.csr_array((np.ones(kept.sum()), ends[::-1] if backwards else ends), (len(self.nodes),) * 2)
        return np.isfinite(dijkstra(graph, indices=indices, unweighted=True, min_only=True))

    def _read_lots(self) -> Iterable[tuple[str, Lot]]:
        if "parking" not in self.case.tables:
            return
        for row in self.case.tables["parking"].itertuples():
            link = row.link_id if row.kind == "curb" else None
            entrance = self.arrival(row.node_id) if link is None else self.links[link].tail
            max_stay_h = np.inf if pd.isna(row.max_stay_h) else row.max_stay_h
            classes = row.classes if isinstance(row.classes, tuple) else None
            residents = getattr(row, "resident_spaces", 0.0)  # a user's model may declare tables of its own
            terms = (row.fee_per_h, row.transaction_min, max_stay_h, classes)
            yield row.lot_id, Lot(row.kind, link, entrance, row.spaces - residents, *terms, residents)

    def _read_commodities(self) -> Iterable[tuple[str, Commodity]]:
        classes = {row.class_id: row for row in self.case.tables["classes"].itertuples()}
        trips: dict[tuple[str, str], dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for row in self.case.tables["demand"].itertuples():
            scaled = row.trips * self.parameters.demand_scale
            # A through trip that starts where it ends uses no street.
            if scaled > 0 and (classes[row.class_id].parks or row.origin != row.destination):
                trips[row.destination, row.class_id][row.origin] += scaled
        walks = self._walks([destination for destination, class_id in trips if classes[class_id].parks])
        usual_range = np.inf if "walk" in self.case.tables else self.parameters.max_walk_min
        names: set[str] = set()
        for (destination, class_id), by_origin in trips.items():
            group = classes[class_id]
            max_walk_min = usual_range if pd.isna(group.max_walk_min) else group.max_walk_min
            walk_min = {
                name: minutes + lot.transaction_min
                for name, minutes in (walks[destination] if group.parks else {}).items()
                if (lot := self.lots[name]).spaces > 0
                and minutes <= max_walk_min
                and group.stay_h <= lot.max_stay_h
                and (lot.classes is None or class_id in lot.classes)
            }
            name = unused_name(f"{destination}/{class_id}", names)
            names.add(name)
            yield (
                name,
                Commodity(
                    destination,
                    class_id,
                    group.value_of_time_per_h,
                    group.stay_h,
                    group.walk_weight,
                    max_walk_min,
                    end=None if group.parks else self.arrival(destination),
                    trips=dict(by_origin),
                    walk_min=walk_min,
                    outside_cost=None if pd.isna(group.outside_cost) else group.outside_cost,
                    outside_spread=group.outside_spread,
                    fee_exempt=bool(getattr(group, "fee_exempt", False)),
                ),
            )

    def _walks(self, destinations: list[str]) -> dict[str, dict[str, float]]:
        if not destinations:
            return {}
        if "parking" not in self.case.tables:
            raise InputError("parking.csv: the file is missing; add it, or set parks = false in classes.csv")
        walks = walk_minutes(self.case, self.parameters, list(dict.fromkeys(destinations)))
        if "walk" not in self.case.tables:
            self.warnings += scale_warnings(self.case)
        return walks

    def _close_crowded_lots(self) -> None:
        """Close the lots where residents alone meet the target, as a market fee would have to keep all others out."""
        closed = {name for name, lot in self.lots.items() if lot.spaces and not self.usable_spaces(name)}
        if not closed:
            return
        self.warnings.append(
            f"parking.csv, resident_spaces: residents alone reach target_occupancy in {len(closed)} of the lots, "
            f'such as "{min(closed)}", so under market fees nobody else parks there'
        )
        for commodity in self.commodities.values():
            commodity.walk_min = {lot: minutes for lot, minutes in commodity.walk_min.items() if lot not in closed}
            commodity.after_failing = {}
        self._restrict()

    def _restrict(self) -> None:
        """Limit each commodity to the nodes, links and lots on some way from its origins to its goal.

        Elsewhere the flow is zero and the cost to go undefined, which no solver takes well.
        """
        reachable = cache(self.reachable)  # commodities share their origins, or their lots
        for commodity in self.commodities.values():
            self._restrict_one(commodity, reachable)

    def _restrict_one(self, commodity: Commodity, reachable: Callable[..., np.ndarray]) -> None:
        ahead = reachable(frozenset(commodity.trips), stop=commodity.end)
        commodity.walk_min = {
            lot: minutes for lot, minutes in commodity.walk_min.items() if ahead[self.position[self.lots[lot].entrance]]
        }
        goals = [self.lots[lot].entrance for lot in commodity.walk_min] if commodity.end is None else [commodity.end]
        useful = ahead & reachable(frozenset(goals), backwards=True)
        driven = useful[self.tails] & useful[self.heads] & (self.tails != self.heads)
        if commodity.end is not None:
            driven &= self.tails != self.position[commodity.end]
        commodity.nodes = list(compress(self.nodes, useful.tolist()))
        commodity.links = list(compress(self.links, driven.tolist()))
        for name in commodity.walk_min:
            lot = self.lots[name]
            onward = lot.entrance if lot.link is None else self.links[lot.link].head
            # At the end of a street from which no lot can be reached, all a driver can do is try it again.
            commodity.after_failing[name] = onward if useful[self.position[onward]] else lot.entrance


def unused_name(name: str, taken: Collection[str]) -> str:
    """Return the name, with as many primes added as make it differ from those taken."""
    while name in taken:
        name += "'"
    return name
