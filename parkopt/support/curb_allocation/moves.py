"""The moves between allocations that the model's constraints allow, however they were edited."""

from itertools import combinations, product

import numpy as np

from parkopt.support.curb_allocation.splits import transfers
from parkopt.support.dynamics.region import Region, whole_multiple

# The multiples in which a move is tried.
_STATIC_SIZES = (1, 2, 8, 16, 32)
_SIZES = (1, 2, 4, 8, 16, 32)


class Moves:
    """The neighbourhoods of the local search. An allocation is the spaces by epoch and use, in one row."""

    def __init__(self, region: Region, epochs: int, uses: int, total: int) -> None:
        self.region = region
        self.epochs = epochs
        self.uses = uses
        self._total = total
        basic = region.basic_moves()
        self._basic = np.vstack([sign * size * basic for size in _SIZES for sign in (1, -1)])
        self.may_differ_by_epoch = bool((basic != np.tile(basic[:, :uses], epochs)).any())

    def budget(self, epoch: int) -> tuple[np.ndarray, float]:
        """Return the room that a space of each use takes, and the room in all, by the first limit on an epoch."""
        for row, (lower, upper) in zip(self.region.rows, self.region.row_sides.T, strict=True):
            own = row.reshape(self.epochs, self.uses)[epoch]
            room, most = (own, upper) if own[0] > 0 else (-own, -lower)
            if np.count_nonzero(row) == self.uses and (room > 0).all() and np.isfinite(most):
                return room / room.min(), most / room.min()
        return np.ones(self.uses), self._total

    def static(self) -> np.ndarray:
        """Return the moves that make the same change in every epoch."""
        changes = np.vstack([transfers(self.uses, 4, _STATIC_SIZES), self._changes_of_total()])
        own = [] if self.may_differ_by_epoch else [self._basic]
        return self.region.allowed_moves(np.vstack([np.tile(changes, self.epochs), *own]))

    def dynamic(self) -> np.ndarray:
        """Return the moves that change one epoch, or all before or after some time."""
        changes = np.vstack([transfers(self.uses, 1, _SIZES), self._changes_of_total()])
        epochs = np.arange(self.epochs)
        spans = [
            (first <= epochs) & (epochs < last)
            for first, last in combinations(range(self.epochs + 1), 2)
            if last - first == 1 or first == 0 or last == self.epochs
        ]
        return self.region.allowed_moves(np.vstack([*(np.kron(span, changes) for span in spans), self._basic]))

    def _changes_of_total(self) -> np.ndarray:
        """Return changes of one use, of two along a limit that weighs them unequally, and all small ones."""
        unit = np.eye(self.uses)
        directions = list(unit)
        for weights in np.unique(self.region.rows.reshape(-1, self.uses), axis=0):
            for pair in combinations(np.flatnonzero(weights).tolist(), 2):
                first, second = whole_multiple(weights[list(pair)])
                directions.append(second * unit[pair[0]] - first * unit[pair[1]])
        if self.uses <= 3:
            radius = 2
        elif self.uses <= 5:
            radius = 1
        else:
            radius = 0
        small = list(product(range(-radius, radius + 1), repeat=self.uses))
        changes = np.vstack([small, *(sign * size * np.array(directions) for size in _SIZES for sign in (1, -1))])
        return changes[changes.sum(axis=1) != 0]
