"""What a reader would call a lot, from the names of the streets."""

from collections import defaultdict
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from parkopt.importers.sides import compass_side, heading

_STEP_M = 10.0  # between the points at which a street is sampled
_MOST_STEPS = 200  # on one segment
_FURTHEST_STREET_M = 150.0  # that may give a lot its name


class StreetNames:
    """Names lots after their street, its side and the cross streets."""

    def __init__(self, links: pd.DataFrame, lines: dict[str, np.ndarray]) -> None:
        """Index the links' street names. `lines` are the links' polylines in metres, where they are known."""
        self._lines = lines
        self._ends = {link.link_id: (link.from_node, link.to_node) for link in links.itertuples()}
        self._names: dict[str, str] = links.set_index("link_id")["name"].dropna().to_dict()
        self._at_node: dict[str, set[str]] = defaultdict(set)
        for node, street in (("from_node", "first_street"), ("to_node", "last_street")):
            for junction, name in zip(links[node], links.get(street, links["name"]), strict=True):
                if isinstance(name, str):
                    self._at_node[junction].add(name)

    def of_curb(self, link: str, side: object, street: object = None, line: np.ndarray | None = None) -> str | None:
        """Return the name of a curb lot on a link, or None if no street near it has a name.

        `side` is "left", "right" or "both", looking along the link, or else unknown. `street` and `line` are for a lot
        on only a part of the link.
        """
        street = street if isinstance(street, str) else self._names.get(link)
        if line is None:
            line = self._lines.get(link)
        where = None
        if side == "both":
            where = "both sides"
        elif line is not None and (point := compass_side(line, side)):
            where = f"{point} side"
        elif line is not None and (point := heading(line)):
            where = f"{point}bound"
        at_ends = [self._at_node[node] - {street} for node in self._ends[link]]
        crossing = [min(others) for others in at_ends if others]
        if not (street or crossing):
            return None
        stretch = None
        if len(set(crossing)) == 2:
            stretch = f"{crossing[0]} to {crossing[1]}"
        elif crossing:
            stretch = f"at {crossing[0]}"
        return ", ".join(part for part in (street or "Unnamed street", where, stretch) if isinstance(part, str))

    def of_place(self, point: np.ndarray, *, on_street: bool) -> str | None:
        """Return a name for bays or a car park, by the nearest street that has one, or None."""
        tree, segments = self._segments
        if tree is None:
            return None
        metres, nearest = tree.query(point)
        if metres > _FURTHEST_STREET_M:
            return None
        link, start, end = segments[nearest]
        if not on_street:
            return f"Car park at {self._names[link]}"
        along = end - start
        across = point - start
        side = "left" if along[0] * across[1] > along[1] * across[0] else "right"
        return self.of_curb(link, side, line=np.array([start, end]))

    @cached_property
    def _segments(self) -> tuple[KDTree | None, list[tuple[str, np.ndarray, np.ndarray]]]:
        """Points along the named streets, and for each its link and the ends of its segment."""
        points = []
        segments = []
        for link in (link for link in self._names if link in self._lines):
            for start, end in pairwise(self._lines[link]):
                steps = min(int(np.hypot(*(end - start)) / _STEP_M) + 1, _MOST_STEPS)
                points.append(start + (np.arange(steps)[:, None] + 0.5) / steps * (end - start))
                segments += [(link, start, end)] * steps
        return KDTree(np.vstack(points)) if points else None, segments


def told_apart(names: pd.Series) -> pd.Series:
    """Return the names, with a number after those that stand more than once."""
    repeated = names[names.notna() & names.duplicated(keep=False)]
    numbers = repeated.groupby(repeated).cumcount() + 1
    told = names.astype(object)
    told[repeated.index] = [f"{name} ({number})" for name, number in zip(repeated, numbers, strict=True)]
    return told
