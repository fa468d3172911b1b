"""Ways into links: cut at junctions, and joined again where nothing branches."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple

import pandas as pd

from parkopt.cases.lines import line_text
from parkopt.importers.lots import METRES_A_SPACE, Curb
from parkopt.importers.osm import tags as osm
from parkopt.importers.osm.extract import Extract
from parkopt.importers.osm.parking_rules import curb_of
from parkopt.importers.osm.reading import list_descriptions
from parkopt.importers.reach import has_core
from parkopt.importers.streets import connected_part

_ASSUMED_CURB_SHARE = 0.5  # of a minor street's length, if no street has parking tags
_MINOR_STREETS = ("residential", "unclassified", "living_street", "tertiary")
_METRES_A_DEGREE = 111_195
_SOURCES = ("assumed", "estimated", "tagged")  # a lot is as sure as its least sure part


class _Piece(NamedTuple):
    """A way between two junctions, in one direction."""

    nodes: list[int]
    street: str | None
    metres: float
    minutes: float
    capacity: float
    curbs: list[Curb]  # one for each side that has spaces


@dataclass
class _Link:
    pieces: deque[_Piece]

    @property
    def ends(self) -> tuple[int, int]:
        return self.pieces[0].nodes[0], self.pieces[-1].nodes[-1]

    def extend(self, following: "_Link") -> None:
        if len(self.pieces) >= len(following.pieces):  # copy the shorter, or a long road takes quadratic time
            self.pieces.extend(following.pieces)
        else:
            following.pieces.extendleft(reversed(self.pieces))
            self.pieces = following.pieces


def network(found: Extract, notes: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the nodes and links of an extract's connected streets."""
    pieces = list(_pieces(found, notes))
    ends = pd.DataFrame([(piece.nodes[0], piece.nodes[-1]) for piece in pieces], columns=["from_node", "to_node"])
    kept = ends.index if pieces and not has_core(ends) else connected_part(ends, notes, found.ledger).index
    links = _joined([_Link(deque([pieces[position]])) for position in kept])
    rows = [_row(found, str(number), list(link.pieces)) for number, link in enumerate(links, start=1)]
    nodes = [(str(node), *found.places[node]) for node in sorted({node for link in links for node in link.ends})]
    return pd.DataFrame(nodes, columns=["node_id", "x", "y"]), pd.DataFrame(rows)


def _row(found: Extract, link_id: str, pieces: list[_Piece]) -> dict[str, object]:
    nodes = [pieces[0].nodes[0], *(node for piece in pieces for node in piece.nodes[1:])]
    points = [found.places[node] for node in nodes]
    return {
        "link_id": link_id,
        "name": _main_street((piece.street, piece.metres) for piece in pieces),
        "from_node": str(nodes[0]),
        "to_node": str(nodes[-1]),
        "length_km": round(sum(piece.metres for piece in pieces) / 1000, 4),
        "free_flow_min": max(round(sum(piece.minutes for piece in pieces), 4), 1e-4),
        "capacity_vph": min(piece.capacity for piece in pieces),
        "geometry": line_text(points),
        "curbs": list(_curbs(pieces, points)),
        "first_street": pieces[0].street,
        "last_street": pieces[-1].street,
    }


def _curbs(pieces: list[_Piece], points: list[tuple[float, float]]) -> Iterator[Curb]:
    """Yield a link's spaces, gathered by fee and time limit."""
    stops = list(accumulate((len(piece.nodes) - 1 for piece in pieces), initial=0))
    by_terms = defaultdict(list)
    for place, piece in enumerate(pieces):
        for curb in piece.curbs:
            by_terms[curb.fee_per_h, curb.max_stay_h].append((place, curb))
    for (fee, limit), placed in by_terms.items():
        course = points[stops[placed[0][0]] : stops[placed[-1][0] + 1] + 1]
        curbs = [curb for _, curb in placed]
        yield Curb(
            sum(curb.spaces for curb in curbs),
            min((curb.source for curb in curbs), key=_SOURCES.index),
            _main_street((curb.street, curb.spaces) for curb in curbs),
            "both" if len({curb.side for curb in curbs}) == 2 else curbs[0].side,
            line_text(course) if len(course) < len(points) else None,
            fee,
            limit,
        )


def _main_street(amounts: Iterable[tuple[str | None, float]]) -> str | None:
    """Return the name with the largest total amount, since a joined link may run along several streets."""
    totals: dict[str, float] = defaultdict(float)
    for name, amount in amounts:
        if name and amount:
            totals[name] += amount
    return max(totals, key=totals.__getitem__, default=None)


def _metres(found: Extract, nodes: list[int]) -> float:
    points = (found.places[node] for node in nodes)
    return _METRES_A_DEGREE * sum(
        math.hypot((x1 - x0) * math.cos(math.radians(y0)), y1 - y0) for (x0, y0), (x1, y1) in pairwise(points)
    )


def _pieces(found: Extract, notes: list[str]) -> Iterator[_Piece]:
    """Yield the ways, cut at junctions, in each direction that cars may take."""
    ways_at_node = Counter(node for _, nodes in found.roads.values() for node in nodes)
    assume_curb = not any(map(osm.has_parking_tags, found.rules.values()))
    cut = 0
    unlimited = 0
    for way, (all_tags, nodes) in found.roads.items():
        tags = found.rules[way]
        runs = [list(run) for is_known, run in groupby(nodes, found.places.__contains__) if is_known]
        parts = [run for run in runs if len(run) > 1]
        if parts and parts != [nodes]:
            cut += 1
        way_metres = sum(_metres(found, part) for part in parts)
        if not way_metres:
            found.ledger.ignore("Streets", "outside the box, or their nodes are missing", minor=True)
            continue
        usual_kmh, lane_capacity = osm.ROAD_CLASSES[osm.road_class(tags)]
        ways = [forward for forward, allowed in zip((True, False), osm.directions(tags), strict=True) if allowed]
        limits = [osm.speed_limit(tags, forward) for forward in ways]
        if None in limits:
            unlimited += 1
        street = all_tags.get("name") or all_tags.get("ref")
        for forward, limit in zip(ways, limits, strict=True):
            curbs = list(_public_curbs(found, way, way_metres, forward, is_one_way=len(ways) == 1))
            if assume_curb and tags["highway"] in _MINOR_STREETS:
                curbs = [Curb(_ASSUMED_CURB_SHARE * way_metres / METRES_A_SPACE["parallel"], "assumed")]
            capacity = lane_capacity * osm.lanes(tags, forward)
            for part in parts:
                stops = [
                    0,
                    *(place for place in range(1, len(part) - 1) if ways_at_node[part[place]] > 1),
                    len(part) - 1,
                ]
                for first, last in pairwise(stops):
                    piece = part[first : last + 1]
                    metres = _metres(found, piece)
                    shares = [curb._replace(spaces=curb.spaces * metres / way_metres, street=street) for curb in curbs]
                    minutes = 0.06 * metres / (limit or usual_kmh)
                    yield _Piece(piece if forward else piece[::-1], street, metres, minutes, capacity, shares)
        tags.account("streets", found.ledger)
        list_descriptions(all_tags, found.ledger)
    if cut:
        notes.append(f"Cut {cut:,} ways short at nodes that are missing or outside the box")
    speeds = f", and the speed on {unlimited:,} ways without a numeric limit" if unlimited else ""
    notes.append(f"Estimated all capacities from road class and lanes{speeds}")
    notes.append(
        "No street has parking tags, so half of each minor street's curb is assumed to be parking"
        if assume_curb
        else "Estimated curb spaces from length where no count is tagged; untagged streets have none"
    )


def _public_curbs(found: Extract, way: int, metres: float, forward: bool, *, is_one_way: bool) -> Iterator[Curb]:
    """Yield the public parking that a driver in one direction can use.

    Traffic is taken to keep right, so a two-way street's left curb serves the opposite direction.
    """
    tags = found.rules[way]
    if not osm.has_parking_tags(tags):
        return
    sides = ("right", "left") if is_one_way else ("right",)  # as a driver sees them; the tags look along the way
    for side in sides:
        tagged_as = side if forward else {"right": "left", "left": "right"}[side]
        curb = curb_of(tags, tagged_as)
        spaces = curb.spaces(metres)
        terms = curb.terms
        if spaces and terms.barred_by:
            found.ledger.ignore(f"Sides of streets with {terms.barred_by}", "not open to the public")
            continue
        if spaces and (bays := found.bay_metres.get((way, tagged_as))):
            found.ledger.ignore("Stretches of curb", "mapped on the street and as bays too, and counted once")
            spaces *= max(1 - bays / metres, 0)
        if spaces:
            source = "estimated" if curb.tagged is None else "tagged"
            yield Curb(spaces, source, side=side, fee_per_h=found.fee_of(terms), max_stay_h=terms.max_stay_h)


def _joined(links: list[_Link]) -> list[_Link]:
    """Return the links, joined through the nodes at which nothing branches.

    A node goes if it has two neighbours, and every car that comes from one can only go on to the other.
    """
    arriving = defaultdict(list)
    leaving = defaultdict(list)
    for link in links:
        leaving[link.ends[0]].append(link)
        arriving[link.ends[1]].append(link)
    for node in list(leaving):
        before = [link.ends[0] for link in arriving[node]]
        after = [link.ends[1] for link in leaving[node]]
        one_way = len(before) == len(after) == 1 and before != after
        two_way = len(before) == len(after) == len(set(before)) == 2 and set(before) == set(after)
        if node not in before and (one_way or two_way):
            onward_from = dict(zip(after, leaving.pop(node), strict=True))
            for link, start in zip(arriving.pop(node), before, strict=True):
                end = next(other for other in after if other != start)
                onward = arriving[end]
                onward[next(place for place, other in enumerate(onward) if other is onward_from[end])] = link
                link.extend(onward_from[end])
    return [link for each in leaving.values() for link in each]
