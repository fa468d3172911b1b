"""Ways into links: cut at junctions, and joined again where nothing branches."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise

import pandas as pd

from parkopt.cases.lines import line_text
from parkopt.importers.osm import tags as osm
from parkopt.importers.osm.extract import Extract
from parkopt.importers.streets import METRES_A_SPACE, connected_part

_ASSUMED_CURB_SHARE, _ASSUMED_ON = 0.5, ("residential", "unclassified", "living_street", "tertiary")


@dataclass
class _Link:
    nodes: list[int]
    metres: float
    minutes: float
    capacity: float
    spaces: float
    source: str
    streets: list[tuple[str | None, float, float]]  # each piece's name, metres and spaces
    sides: set[str]  # that have spaces, looking along the link
    curb: tuple[int, int]  # the places in `nodes` between which the spaces lie

    def extend(self, following: "_Link") -> None:
        if following.spaces:
            first, last = (len(self.nodes) - 1 + place for place in following.curb)
            self.curb = (self.curb[0] if self.spaces else first, last)
        self.streets, self.sides = self.streets + following.streets, self.sides | following.sides
        self.nodes += following.nodes[1:]
        self.metres, self.minutes = self.metres + following.metres, self.minutes + following.minutes
        self.capacity = min(self.capacity, following.capacity)
        if following.spaces and (not self.spaces or following.source != "tagged"):
            self.source = following.source
        self.spaces += following.spaces


def network(found: Extract, notes: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    pieces = list(_pieces(found, notes))
    ends = pd.DataFrame([(piece.nodes[0], piece.nodes[-1]) for piece in pieces], columns=["from_node", "to_node"])
    links = _joined([pieces[position] for position in connected_part(ends, notes).index])
    rows = [_row(found, str(number), link) for number, link in enumerate(links, start=1)]
    nodes = [(str(node), *found.places[node]) for node in sorted({link.nodes[0] for link in links})]
    return pd.DataFrame(nodes, columns=["node_id", "x", "y"]), pd.DataFrame(rows)


def _row(found: Extract, link_id: str, link: _Link) -> dict[str, object]:
    points = [found.places[node] for node in link.nodes]
    curb = points[link.curb[0] : link.curb[1] + 1]
    return {
        "link_id": link_id,
        "name": _main_street((name, metres) for name, metres, _ in link.streets),
        "from_node": str(link.nodes[0]),
        "to_node": str(link.nodes[-1]),
        "length_km": round(link.metres / 1000, 4),
        "free_flow_min": max(round(link.minutes, 4), 1e-4),
        "capacity_vph": link.capacity,
        "geometry": line_text(points),
        "curb_spaces": link.spaces,
        "curb_source": link.source,
        "curb_street": _main_street((name, spaces) for name, _, spaces in link.streets),
        "curb_side": "both" if len(link.sides) == 2 else min(link.sides, default=None),
        "curb_geometry": line_text(curb) if len(curb) < len(points) else None,
        "first_street": link.streets[0][0],
        "last_street": link.streets[-1][0],
    }


def _main_street(amounts: Iterable[tuple[str | None, float]]) -> str | None:
    """A joined link may run along several streets."""
    totals: dict[str, float] = defaultdict(float)
    for name, amount in amounts:
        if name and amount:
            totals[name] += amount
    return max(totals, key=totals.__getitem__, default=None)


def _metres(found: Extract, nodes: list[int]) -> float:
    points = (found.places[node] for node in nodes)
    return 111_195 * sum(
        math.hypot((x1 - x0) * math.cos(math.radians(y0)), y1 - y0) for (x0, y0), (x1, y1) in pairwise(points)
    )


def _pieces(found: Extract, notes: list[str]) -> Iterator[_Link]:
    """Traffic is taken to keep right, so a two-way street's left curb serves the opposite direction."""
    uses = Counter(node for _, nodes in found.roads.values() for node in nodes)
    assume_curb = not any(osm.has_parking_tags(tags) for tags, _ in found.roads.values())
    cut = unlimited = 0
    for tags, nodes in found.roads.values():
        parts = [
            part for known, run in groupby(nodes, found.places.__contains__) if known and len(part := list(run)) > 1
        ]
        cut += bool(parts) and parts != [nodes]
        if not (whole := sum(_metres(found, part) for part in parts)):
            continue
        usual_kmh, lane_capacity = osm.ROAD_CLASSES[osm.road_class(tags)]
        limit = osm.speed_kmh(tags.get("maxspeed"))
        unlimited += limit is None
        ways = [forward for forward, allowed in zip((True, False), osm.directions(tags), strict=True) if allowed]
        for forward in ways:
            # By the side as a driver sees it; the tags look along the way.
            tagged_as = {"right": "right", "left": "left"} if forward else {"right": "left", "left": "right"}
            curbs = {side: osm.curb_spaces(tags, tagged_as[side], whole) for side in ("right", "left")[: 3 - len(ways)]}
            sides = {side for side, (count, _) in curbs.items() if count}
            spaces, source = (
                sum(count for count, _ in curbs.values()),
                "tagged" if all(tagged for count, tagged in curbs.values() if count) else "estimated",
            )
            if assume_curb and tags["highway"] in _ASSUMED_ON:
                spaces, source = _ASSUMED_CURB_SHARE * whole / METRES_A_SPACE["parallel"], "assumed"
            for part in parts:
                stops = [0, *(place for place in range(1, len(part) - 1) if uses[part[place]] > 1), len(part) - 1]
                for first, last in pairwise(stops):
                    metres = _metres(found, piece := part[first : last + 1])
                    minutes, capacity = 0.06 * metres / (limit or usual_kmh), lane_capacity * osm.lanes(tags, forward)
                    yield _Link(
                        piece if forward else piece[::-1],
                        metres,
                        minutes,
                        capacity,
                        spaces * metres / whole,
                        source,
                        [(tags.get("name") or tags.get("ref"), metres, spaces * metres / whole)],
                        sides,
                        (0, len(piece) - 1),
                    )
    notes += [f"Cut {cut:,} ways short at nodes that are missing or outside the box"] if cut else []
    notes.append(
        f"Estimated all capacities from road class and lanes, "
        f"and the speed on {unlimited:,} ways without a numeric limit"
    )
    notes.append(
        "No street has parking tags, so half of each minor street's curb is assumed to be parking"
        if assume_curb
        else "Estimated curb spaces from length where no count is tagged; "
        "untagged streets have none, and time limits are ignored"
    )


def _joined(links: list[_Link]) -> list[_Link]:
    """A node goes if it has two neighbours, and every car that comes from one can only go on to the other."""
    arriving, leaving = defaultdict(list), defaultdict(list)
    for link in links:
        leaving[link.nodes[0]].append(link)
        arriving[link.nodes[-1]].append(link)
    for node in list(leaving):
        before, after = ([link.nodes[end] for link in each[node]] for each, end in ((arriving, 0), (leaving, -1)))
        one_way = len(before) == len(after) == 1 and before != after
        two_way = len(before) == len(after) == len(set(before)) == 2 and set(before) == set(after)
        if node not in before and (one_way or two_way):
            for link in arriving.pop(node):
                following = next(other for other in leaving[node] if other.nodes[-1] != link.nodes[0])
                onward = arriving[following.nodes[-1]]
                onward[next(place for place, other in enumerate(onward) if other is following)] = link
                link.extend(following)
            del leaving[node]
    return [link for each in leaving.values() for link in each]
