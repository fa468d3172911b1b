"""Can every trip be served? A maximum flow from trips to spaces says, before any solve."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, maximum_flow

from parkopt.cases.case import Case
from parkopt.errors import InfeasibleError
from parkopt.support.network.network import Commodity, Network
from parkopt.support.network.schema import NetworkParameters

_LARGEST_FLOW = 2**30  # SciPy's maximum flow counts in 32-bit integers
_NAMES_SHOWN = 6


class _Claim(NamedTuple):
    commodity: Commodity
    origin: str
    trips: float


def check(case: Case, parameters: NetworkParameters, *, elastic: bool = False) -> list[str]:
    """Check that the trips can be served, and return the network's warnings. Unless `elastic`, all must be made."""
    network = Network(case, parameters)
    usable_spaces = {name: network.usable_spaces(name) for name in network.lots}
    require_enough_parking(network, usable_spaces, elastic=elastic)
    if not elastic and case.tables["classes"]["outside_cost"].notna().any():
        network.warnings.append("classes.csv, outside_cost: ignored, since in this model every trip is made")
    return network.warnings


def require_enough_parking(network: Network, usable_spaces: Mapping[str, float], *, elastic: bool = False) -> None:
    """Raise InfeasibleError naming each trip that is cut off, and each group of trips that is short."""
    reachable = cache(lambda origin: network.reachable([origin]))
    faults = []
    claims: dict[frozenset[str], list[_Claim]] = defaultdict(list)
    for commodity in network.commodities.values():
        for origin, trips in commodity.trips.items():
            ahead = reachable(origin)
            journey = f'{trips:,.6g} trips of class "{commodity.class_id}" from "{origin}" to "{commodity.destination}"'
            if commodity.end is not None:
                if not ahead[network.position[commodity.end]]:
                    faults.append(f"No route: {journey}; check the directions in links.csv")
                continue
            lots = frozenset(lot for lot in commodity.walk_min if ahead[network.position[network.lots[lot].entrance]])
            if not lots:
                residents = " and resident_spaces" if any(lot.residents for lot in network.lots.values()) else ""
                faults.append(
                    f"Not enough parking: {journey} can reach 0 spaces that are open to them "
                    f"{_walking_range(network, [commodity])}; check the directions in links.csv, and the lots' limits"
                    f"{residents}"
                )
            elif not elastic or commodity.outside_cost is None:
                claims[lots].append(_Claim(commodity, origin, trips))
    for full, short in _shortages(claims, usable_spaces):
        faults.append(_describe(network, short, full, usable_spaces))
    if faults:
        raise InfeasibleError(*faults)


def _shortages(
    claims: Mapping[frozenset[str], list[_Claim]], spaces: Mapping[str, float]
) -> Iterator[tuple[list[str], list[_Claim]]]:
    """Yield the connected parts of a minimum cut: lots, and the trips that overfill them and have no other."""
    if not claims:
        return
    groups = list(claims)
    lots = sorted(set().union(*claims))
    first_lot = len(groups)
    source = len(groups) + len(lots)
    sink = len(groups) + len(lots) + 1
    lot_node = {lot: first_lot + position for position, lot in enumerate(lots)}
    trips = [sum(claim.trips for claim in claims[group]) for group in groups]
    unit = _LARGEST_FLOW / sum(trips)
    # Trips are rounded down and spaces up, so rounding never raises a false alarm.
    arcs = [(source, node, int(count * unit)) for node, count in enumerate(trips)]
    arcs += [(node, lot_node[lot], _LARGEST_FLOW + 1) for node, group in enumerate(groups) for lot in group]
    arcs += [(lot_node[lot], sink, int(min(spaces[lot] * unit, _LARGEST_FLOW)) + 1) for lot in lots]
    tails, heads, capacities = np.array(arcs, dtype=np.int32).T
    graph = sparse.csr_array((capacities, (tails, heads)), (sink + 1, sink + 1))
    spare = graph - maximum_flow(graph, source, sink).flow > 0
    stuck = np.sort(breadth_first_order(spare, source, return_predecessors=False))[:-1]
    if len(stuck):
        count, part_of = connected_components(graph[stuck][:, stuck], directed=False)
        for part in range(count):
            members = stuck[part_of == part]
            yield (
                [lots[node - first_lot] for node in members if node >= first_lot],
                [claim for node in members if node < first_lot for claim in claims[groups[node]]],
            )


def _describe(network: Network, short: list[_Claim], lots: list[str], usable_spaces: Mapping[str, float]) -> str:
    trips = sum(claim.trips for claim in short)
    usable = sum(usable_spaces[lot] for lot in lots)
    spaces = sum(network.lots[lot].spaces for lot in lots)
    supply = f"{spaces:,.6g} spaces {_walking_range(network, [claim.commodity for claim in short])}"
    if residents := sum(network.lots[lot].residents for lot in lots):
        supply += f", beside {residents:,.6g} taken by residents"
    if usable < spaces:
        supply += f", of which the target occupancy leaves {usable:,.6g}"
    destinations = _listed([claim.commodity.destination for claim in short])
    classes = _listed([claim.commodity.class_id for claim in short])
    return (
        f"Not enough parking: {trips:,.6g} trips to {destinations} can reach {supply}: {trips - usable:,.6g} short "
        f"(class {classes}; from {_listed([claim.origin for claim in short])}; lots {_listed(lots)})"
    )


def _walking_range(network: Network, commodities: list[Commodity]) -> str:
    limits = ["by the walks in walk.csv"] if "walk" in network.case.tables else []
    longest = max(commodity.max_walk_min for commodity in commodities)
    if np.isfinite(longest):
        limits.append(f"within max_walk_min = {longest:g}")
    return " ".join(limits)


def _listed(names: list[str]) -> str:
    distinct = list(dict.fromkeys(names))
    shown = ", ".join(f'"{name}"' for name in distinct[:_NAMES_SHOWN])
    return shown if len(distinct) <= _NAMES_SHOWN else f"{shown} and {len(distinct) - _NAMES_SHOWN} more"
