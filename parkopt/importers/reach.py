"""Which streets and trips are joined up for cars."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from parkopt.errors import InputError
from parkopt.importers.ledger import Ledger

_LEAST_USUAL_SHARE = 0.5


class Reach:
    """Reachability in a directed network, whose core is its largest strongly connected component.

    Links arrive at a twin of each `closed` node, so that no way leads through it.
    """

    def __init__(self, links: pd.DataFrame, closed: Collection[str] = ()) -> None:
        numbers, names = pd.factorize(pd.concat([links["from_node"], links["to_node"]]))
        self._names = pd.Index(names)
        count = len(names)
        self._size = 2 * count
        self._arrival = np.arange(count) + np.where(self._names.isin(list(closed)), count, 0)
        self._tails = numbers[: len(links)]
        self._heads = self._arrival[numbers[len(links) :]]
        self._core = np.zeros(self._size, dtype=bool)
        if count:
            component = connected_components(_graph(self._tails, self._heads, self._size), connection="strong")[1]
            sizes = np.bincount(component)
            self._core = (component == sizes.argmax()) & (sizes.max() > 1)
        self._to_core = self._reached(self._core, backwards=True)
        self._from_core = self._reached(self._core)

    def core_links(self) -> np.ndarray:
        """Return a mask of the links of the core, and of the closed nodes that are joined to it both ways."""
        joined = np.tile(self._to_core[: len(self._names)] & self._from_core[self._arrival], 2)
        return joined[self._tails] & joined[self._heads]

    def has_way(self, trips: pd.DataFrame) -> np.ndarray:
        """Return for each trip whether a path leads from its origin to its destination."""
        origins, destinations = (self._names.get_indexer(trips[end]) for end in ("origin", "destination"))
        known = (origins >= 0) & (destinations >= 0)
        if not known.any():
            return known
        ends = self._arrival[destinations]
        found = known & ((origins == destinations) | (self._to_core[origins] & self._from_core[ends]))
        graph = _graph(self._tails, self._heads, self._size)
        open_rows = np.flatnonzero(known & ~found)
        for origin, rows in pd.Series(open_rows).groupby(origins[open_rows]):
            found[rows] = np.isin(ends[rows], breadth_first_order(graph, origin, return_predecessors=False))
        return found

    def links_for(self, trips: pd.DataFrame) -> np.ndarray:
        """Return a mask of the core's links and those on a path of these trips, which must all have one."""
        starts, ends = np.zeros((2, self._size), dtype=bool)
        starts[self._names.get_indexer(trips["origin"])] = True
        ends[self._arrival[self._names.get_indexer(trips["destination"])]] = True
        is_after_an_origin = self._reached(starts)[self._tails]
        is_before_a_destination = self._reached(ends, backwards=True)[self._heads]
        return self.core_links() | (is_after_an_origin & is_before_a_destination)

    def far_trip(self) -> pd.DataFrame:
        """Return one trip for one-way streets without a core: from where their largest piece begins to a far end."""
        graph = _graph(self._tails, self._heads, self._size)
        component = connected_components(graph, connection="weak")[1]
        tails = self._tails[component[self._tails] == np.bincount(component).argmax()]
        origin = tails[np.isin(tails, self._heads).argmin()]
        end = breadth_first_order(graph, origin, return_predecessors=False)[-1] % len(self._names)
        return pd.DataFrame({"origin": [self._names[origin]], "destination": [self._names[end]]})

    def _reached(self, starts: np.ndarray, *, backwards: bool = False) -> np.ndarray:
        tails, heads = (self._heads, self._tails) if backwards else (self._tails, self._heads)
        first = np.flatnonzero(starts)
        source = self._size
        graph = _graph(np.append(tails, np.full(len(first), source)), np.append(heads, first), source + 1)
        reached = np.zeros(source + 1, dtype=bool)
        reached[breadth_first_order(graph, source, return_predecessors=False)] = True
        return reached[:source]


def has_core(links: pd.DataFrame) -> bool:
    """Return whether the links have a strongly connected component of more than one node."""
    return bool(Reach(links).core_links().any())


def _graph(tails: np.ndarray, heads: np.ndarray, size: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(tails)), (tails.astype(np.int32), heads.astype(np.int32))), (size, size))


def kept_links(links: pd.DataFrame, kept: np.ndarray, notes: list[str], ledger: Ledger, remedy: str) -> pd.DataFrame:
    """Return the links that a mask keeps, and record the others. `remedy` says what to do if few or none are left."""
    if not kept.any():
        raise InputError(f"no connected streets for cars were found; {remedy}")
    if kept.mean() < _LEAST_USUAL_SHARE:
        notes.append(
            f"Warning: {'almost nothing' if kept.mean() < 0.1 else 'less than half'} of the network is left: "
            f"only {kept.sum():,} of {len(links):,} pieces of street are joined up for cars; {remedy}"
        )
    elif not kept.all():
        notes.append(f"Dropped {(~kept).sum():,} of {len(links):,} pieces of street, from or to which no way leads")
    why = f"no way leads from or to them; {kept.sum():,} are left"
    ledger.ignore("Pieces of street", why, (~kept).sum(), minor=True)
    return links[kept]


def kept_trips(trips: pd.DataFrame, kept: np.ndarray, file: str, notes: list[str], ledger: Ledger) -> pd.DataFrame:
    """Return the trips that a mask keeps, and warn of the others. Raise InputError if none is left."""
    if kept.all():
        return trips
    lost = trips[~kept]
    example = f'as from node "{lost["origin"].iloc[0]}" to "{lost["destination"].iloc[0]}"'
    if not kept.any():
        raise InputError(f"{file}: no trip lies within the connected streets: no way leads {example[3:]}, for one")
    why = f"{lost['trips'].sum():,.6g} of {trips['trips'].sum():,.0f} trips have no way by car, {example}"
    notes.append(f"Warning: {file}: {why}, and were dropped; check the directions of the links")
    ledger.ignore(f"{file}, pairs of zones", why, len(lost), minor=True)
    return trips[kept]
