"""What a reader would call a lot, from the names of the streets."""

from collections import defaultdict
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from parkopt.importers.sides import compass_side, heading

_STEP_M, _MOST_STEPS, _FURTHEST_STREET_M = 10.0, 200, 150.0


class StreetNames:
    def __init__(self, links: pd.DataFrame, lines: dict[str, np.ndarray]) -> None:
        """`lines` are the links' courses in metres, where they are known."""
        self._lines, self._ends = lines, {link.link_id: (link.from_node, link.to_node) for link in links.itertuples()}
        self._names: dict[str, str] = links.set_index("link_id")["name"].dropna().to_dict()
        self._at_node: dict[str, set[str]] = defaultdict(set)
        for node, street in (("from_node", "first_street"), ("to_node", "last_street")):
            for junction, name in zip(links[node], links.get(street, links["name"]), strict=True):
                if isinstance(name, str):
                    self._at_node[junction].add(name)

    def of_curb(self, link: str, side: object, street: object = None, line: np.ndarray | None = None) -> str | None:
        """`side` is "left", "right" or "both", looking along the link, or else unknown.

        `street` and `line` are for a lot on only a part of the link.
        """
        street = street if isinstance(street, str) else self._names.get(link)
        line, where = self._lines.get(link) if line is None else line, None
        if side == "both":
            where = "both sides"
        elif line is not None and (point := compass_side(line, side)):
            where = f"{point} side"
        elif line is not None and (point := heading(line)):
            where = f"{point}bound"
        crossing = [min(others) for node in self._ends[link] if (others := self._at_node[node] - {street})]
        if not (street or crossing):
            return None
        stretch = f"{crossing[0]} to {crossing[1]}" if len(set(crossing)) == 2 else crossing and f"at {crossing[0]}"
        return ", ".join(part for part in (street or "Unnamed street", where, stretch) if isinstance(part, str))

    def of_place(self, point: np.ndarray, *, on_street: bool) -> str | None:
        """Bays or a car park, by the nearest street that has a name."""
        tree, segments = self._segments
        if tree is None or (found := tree.query(point))[0] > _FURTHEST_STREET_M:
            return None
        link, start, end = segments[found[1]]
        if not on_street:
            return f"Car park at {self._names[link]}"
        along, across = end - start, point - start
        return self.of_curb(
            link, "left" if along[0] * across[1] > along[1] * across[0] else "right", line=np.array([start, end])
        )

    @cached_property
    def _segments(self) -> tuple[KDTree | None, list[tuple[str, np.ndarray, np.ndarray]]]:
        """Points along the named streets, and for each its link and the ends of its segment."""
        points, segments = [], []
        for link in (link for link in self._names if link in self._lines):
            for start, end in pairwise(self._lines[link]):
                steps = min(int(np.hypot(*(end - start)) / _STEP_M) + 1, _MOST_STEPS)
                points.append(start + (np.arange(steps)[:, None] + 0.5) / steps * (end - start))
                segments += [(link, start, end)] * steps
        return KDTree(np.vstack(points)) if points else None, segments


def told_apart(names: pd.Series) -> pd.Series:
    """Names that stand more than once are numbered."""
    twins = names[names.notna() & names.duplicated(keep=False)]
    numbers = twins.groupby(twins).cumcount() + 1
    told = names.astype(object)
    told[twins.index] = [f"{name} ({number})" for name, number in zip(twins, numbers, strict=True)]
    return told
