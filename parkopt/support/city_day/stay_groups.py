"""A class of drivers, divided by length of stay so that each time limit admits a group whole or not at all."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf

import numpy as np

from parkopt.support.city_day.presence import presence, share_allowed
from parkopt.support.city_day.supply import Supply
from parkopt.support.dynamics.stays import Stay

_NEGLIGIBLE_SHARE = 1e-6  # a group this small would change no figure, and costs as much to solve as any other


@dataclass(frozen=True)
class StayGroup:
    """The drivers of one class whose stays are longer than `over_min`, up to where the next group begins."""

    name: str
    class_id: str
    over_min: float
    share: float  # of the class
    share_with_shorter: float  # of the class, with all shorter stays
    presence: np.ndarray  # the share of each period, from arrival on, for which one of its cars is there
    stay: Stay  # of the whole class

    def still_there(self, count: int) -> np.ndarray:
        """Return the share of the group that is still parked in the middle of each of its first `count` minutes."""
        gone = self.stay.share_within(np.arange(count) + 0.5)
        return ((self.share_with_shorter - gone) / self.share).clip(0, 1)

    def fits_in(self, supply: Supply) -> np.ndarray:
        """Return for each lot whether its time limit is long enough for the group."""
        limits, of_lot = np.unique(supply.limits_min(self.class_id), return_inverse=True)
        allowed = np.array([share_allowed(supply.stays[self.class_id], limit) for limit in limits])
        return allowed[of_lot] >= self.share_with_shorter - _NEGLIGIBLE_SHARE

    def may_park_in(self, supply: Supply) -> np.ndarray:
        """Return by lot and period from midnight on whether the group may arrive there."""
        return (self.fits_in(supply) & supply.admits(self.class_id))[:, None] & supply.is_open

    def presence_in(self, supply: Supply, staying: np.ndarray, slot: int) -> np.ndarray:
        """Return `presence` in each lot for a car that arrives in the period `slot`.

        `staying` is the share of cars that a lot keeps into each period. Everyone leaves when a lot closes.
        """
        count = len(supply.clock)
        slots = slot + np.arange(len(self.presence))
        kept = np.where(slots < count, staying[:, slots % count], 1.0) * supply.is_open[:, slots % count]
        kept[:, 0] = 1.0
        return kept.cumprod(axis=1) * self.presence


def stay_groups(class_id: str, stay: Stay, limits_min: Iterable[float], period_min: int) -> list[StayGroup]:
    """Cut a class's stays at the time limits. The group of the shortest stays bears the class's own name."""
    groups: list[StayGroup] = []
    over_min = 0.0
    shorter = 0.0
    shorter_presence = np.zeros(0)
    for limit in sorted({*limits_min, inf}):
        within = share_allowed(stay, limit)
        if within - shorter < _NEGLIGIBLE_SHARE:
            continue
        all_presence = within * presence(stay, limit, period_min)
        own = all_presence.copy()
        own[: len(shorter_presence)] -= shorter_presence[: len(own)]
        name = f"{class_id} over {over_min:g} min" if groups else class_id
        share = within - shorter
        groups.append(StayGroup(name, class_id, over_min, share, within, own.clip(0) / share, stay))
        over_min = limit
        shorter = within
        shorter_presence = all_presence
    return groups
