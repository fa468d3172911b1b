"""The moves between allocations that the model's constraints allow, however they were edited."""

from itertools import combinations, product

import numpy as np

from parkopt.support.curb_allocation.splits import transfers
from parkopt.support.dynamics.region import Region, whole_multiple

_STATIC_SIZES, _SIZES = (1, 2, 8, 16, 32), (1, 2, 4, 8, 16, 32)


class Moves:
    """An allocation is the spaces by epoch and use, in one row."""

    def __init__(self, region: Region, epochs: int, uses: int, total: int) -> None:
        self.region, self.epochs, self.uses, self._total = region, epochs, uses, total
        basic = region.basic_moves()
        self._basic = np.vstack([sign * size * basic for size in _SIZES for sign in (1, -1)])
        self.may_differ_by_epoch = bool((basic != np.tile(basic[:, :uses], epochs)).any())

    def budget(self, epoch: int) -> tuple[np.ndarray, float]:
        """The room that a space of each use takes, and the room that there is: the first limit on all of one epoch."""
        for row, (lower, upper) in zip(self.region.rows, self.region.row_sides.T, strict=True):
            own = row.reshape(self.epochs, self.uses)[epoch]
            room, most = (own, upper) if own[0] > 0 else (-own, -lower)
            if np.count_nonzero(row) == self.uses and (room > 0).all() and np.isfinite(most):
                return room / room.min(), most / room.min()
        return np.ones(self.uses), self._total

    def static(self) -> np.ndarray:
        """The same change in every epoch."""
        changes = np.vstack([transfers(self.uses, 4, _STATIC_SIZES), self._changes_of_total()])
        own = [] if self.may_differ_by_epoch else [self._basic]
        return self.region.allowed_moves(np.vstack([np.tile(changes, self.epochs), *own]))

    def dynamic(self) -> np.ndarray:
        """A change in one epoch, or in all before or after some time."""
        changes, epochs = np.vstack([transfers(self.uses, 1, _SIZES), self._changes_of_total()]), np.arange(self.epochs)
        spans = [
            (first <= epochs) & (epochs < last)
            for first, last in combinations(range(self.epochs + 1), 2)
            if last - first == 1 or first == 0 or last == self.epochs
        ]
        return self.region.allowed_moves(np.vstack([*(np.kron(span, changes) for span in spans), self._basic]))

    def _changes_of_total(self) -> np.ndarray:
        """Of one use, of two along a limit that weighs them unequally, and all small ones."""
        unit = np.eye(self.uses)
        directions = list(unit)
        for weights in np.unique(self.region.rows.reshape(-1, self.uses), axis=0):
            for pair in combinations(np.flatnonzero(weights).tolist(), 2):
                first, second = whole_multiple(weights[list(pair)])
                directions.append(second * unit[pair[0]] - first * unit[pair[1]])
        radius = 2 if self.uses <= 3 else 1 if self.uses <= 5 else 0
        small = list(product(range(-radius, radius + 1), repeat=self.uses))
        changes = np.vstack([small, *(sign * size * np.array(directions) for size in _SIZES for sign in (1, -1))])
        return changes[changes.sum(axis=1) != 0]
