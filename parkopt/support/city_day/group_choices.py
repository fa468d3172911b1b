"""The lots that one stay group can choose in a scenario, each with what it was like on the usual day.

A lot that the group could not choose then is a newcomer. It takes after the lots around it.
"""

import numpy as np

from parkopt.support.city_day.city import City
from parkopt.support.city_day.usual_day import Reach, UsualChoices, UsualDay, ratio
from parkopt.support.tariffs.posted import Tariff

_LITTLE_USED = 0.5  # of its neighbours' appeal per space; under pressure, a lot below that can come up to theirs
_LARGEST_PREMIUM = 12.0  # in log odds; a dearer lot is as good as empty, and its appeal would underflow
_LEAST_PULL = 1e-9  # so that a destination without trips still tells what its lots are like


class LotMapping:
    """Maps arrays between the scenario's lots and those of the usual day."""

    def __init__(self, city: City, day: UsualDay, reach: Reach) -> None:
        self.city = city
        self.day = day
        self.reach = reach
        self._usual_row = day.supply.lots.index.get_indexer(city.lots.index)
        self._row = city.lots.index.get_indexer(day.supply.lots.index)
        self.is_new = self._usual_row < 0
        self.spaces_needed = self.from_usual(day.spaces_needed()[:, None], city.spaces[:, None]).ravel()
        spaces = day.supply.spaces[:, None]
        around = ratio(self._summed_around(spaces * day.staying), self._summed_around(spaces), 1.0)
        self.staying = self.from_usual(day.staying, around)

    def _summed_around(self, values: np.ndarray) -> np.ndarray:
        return self.reach.nearness.T @ (self.day.reach.nearness @ values)

    def from_usual(self, values: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
        """Rearrange rows from the usual day's lots to the scenario's. New lots get `otherwise`."""
        return np.where(self.is_new[:, None], otherwise, values[self._usual_row])

    def to_usual(self, values: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
        """Rearrange rows from the scenario's lots to the usual day's. Lots that are gone get `otherwise`."""
        return np.where(self._row[:, None] < 0, otherwise, values[self._row])


class GroupChoices:
    """One stay group's usual appeal, payment and search time in each of the scenario's lots.

    Arrays have a row for each of the scenario's lots or destinations, and a column for each modelled period.
    """

    def __init__(self, layout: LotMapping, usual: UsualChoices) -> None:
        city = layout.city
        day = layout.day
        self._layout = layout
        self.usual = usual
        self.group = group = usual.group
        self._minute_cost = city.classes["value_of_time_per_h"][group.class_id] / 60
        self._money_per_log_odds = self._minute_cost / city.parameters.search_weight_per_min
        self._pull = day.pull(usual)

        self.is_allowed = group.may_park_in(city)[:, city.slots]
        own_appeal = layout.from_usual(usual.appeal, 0.0)
        self.is_newcomer = self.is_allowed & (own_appeal == 0)
        spaces = layout.from_usual(day.supply.spaces[:, None], city.spaces[:, None])
        usual_spaces = day.supply.spaces[:, None] * (usual.appeal > 0)
        ordinary_appeal = spaces * ratio(self._summed_around(usual.appeal), self._summed_around(usual_spaces), 1.0)
        self.draw = layout.reach.nearness.T @ self._pull
        self.search_min = self._own_or_local(day.search_min, city.parameters.search_empty_min)
        self.cost = self._own_or_local(usual.cost, 0.0)
        self.payment, self.premium = self._payments_and_premiums()

        # A lot that was dear is empty for a reason, so it has less in reserve.
        dearer = (self.payment - self._local_mean(usual.payment, self.payment)).clip(min=0)
        reserve = ordinary_appeal * np.exp(-dearer / self._money_per_log_odds) - own_appeal / _LITTLE_USED
        reserve = np.where(self.is_newcomer, 0.0, reserve.clip(min=0))
        self.reserve = reserve * (self.draw > 0)
        self.appeal = np.where(self.is_newcomer, ordinary_appeal, own_appeal + reserve - self.reserve)
        self.appeal *= self._share_before_closing()

    def _summed_around(self, values: np.ndarray) -> np.ndarray:
        """Sum values of the usual lots over those that compete with each of the scenario's."""
        at_destinations = self._layout.day.reach.nearness @ values
        return self._layout.reach.nearness.T @ ((self._pull + _LEAST_PULL) * at_destinations)

    def _local_mean(self, values: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
        """Average values of the usual lots over the cars that parked around each of the scenario's lots."""
        return ratio(self._summed_around(self.usual.appeal * values), self._summed_around(self.usual.appeal), otherwise)

    def _own_or_local(self, values: np.ndarray, otherwise: float) -> np.ndarray:
        return np.where(self.is_newcomer, self._local_mean(values, otherwise), self._layout.from_usual(values, 0.0))

    def _payments_and_premiums(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each lot's usual payment, and what a newcomer costs more than the lots around it.

        A newcomer's fee counts as having changed as theirs have. Hours that a scenario closes are not paid for, and
        that is no saving.
        """
        layout = self._layout
        city = layout.city
        day = layout.day
        usual_tariff = dict(zip(day.supply.lots.index, day.supply.tariffs_for(self.group.class_id), strict=True))
        usual_tariffs = [usual_tariff.get(lot, Tariff()) for lot in city.lots.index]
        own = day.fees_paid(self.group, city, layout.staying, usual_tariffs)
        own += layout.from_usual(self.usual.added_payment, 0.0)
        posted = day.fees_paid(self.group, city, layout.staying, city.tariffs_for(self.group.class_id))
        posted_around = self._local_mean(layout.to_usual(posted, self.usual.payment), posted)
        premium = posted - posted_around
        as_newcomer = (self._local_mean(self.usual.payment, posted) + premium).clip(min=0)

        # A higher fee deters in full. A lower one attracts as a cut in the neighbours' fee would.
        scale = self._money_per_log_odds
        discount = scale * np.log((scale + posted) / (scale + posted_around))
        premium = np.where(premium > 0, premium.clip(max=_LARGEST_PREMIUM * scale), discount)
        return np.where(self.is_newcomer, as_newcomer, own), premium * self.is_newcomer

    def _share_before_closing(self) -> np.ndarray:
        """Return the share of a stay that each lot can hold, relative to the usual day or, if it is new, to all."""
        layout = self._layout
        shares = np.ones_like(self.appeal)
        for column, slot in enumerate(layout.city.slots):
            held = self.group.presence_in(layout.city, np.ones_like(layout.staying), slot).sum(axis=1, keepdims=True)
            usual = self.group.presence_in(layout.day.supply, np.ones_like(layout.day.staying), slot)
            shares[:, [column]] = held / layout.from_usual(usual.sum(axis=1, keepdims=True), self.group.presence.sum())
        return shares

    def lot_cost(self) -> np.ndarray:
        """Return the usual payment and search in each lot, in money."""
        return self.payment + self._minute_cost * self.search_min

    def usual_means(self) -> tuple[np.ndarray, np.ndarray]:
        """Return by destination the usual day's mean of `lot_cost`, and its mean walk in minutes."""
        day = self._layout.day
        usual = self.usual
        lot_cost = self._layout.to_usual(self.lot_cost(), 0.0)
        is_kept = self._layout.to_usual(self.is_allowed, 0.0) > 0
        lot_cost = np.where(is_kept, lot_cost, usual.payment + self._minute_cost * day.search_min)
        sums = day.reach.nearness @ (usual.appeal * lot_cost), day.reach.weighted_walk_min @ usual.appeal
        return ratio(sums[0], usual.access), ratio(sums[1], usual.access)

    def change_of_choices(self) -> np.ndarray:
        """Return by destination 1 if it has only gained lots, 0 if it has gained and lost some, or else -1."""
        layout = self._layout
        is_lost = (self.usual.appeal > 0) & (layout.to_usual(self.is_allowed, 0.0) == 0)
        has_lost = layout.day.reach.nearness @ is_lost > 0
        has_gained = layout.reach.nearness @ self.is_newcomer > 0
        return np.where(has_gained, 1 - has_lost, -1)

    def limit_change(self) -> np.ndarray:
        """Return by lot of the usual day 1 if its time limit now admits the group, -1 if no longer, or else 0."""
        layout = self._layout
        fitted = self.group.fits_in(layout.day.supply)[:, None]
        fits = layout.to_usual(self.group.fits_in(layout.city)[:, None], fitted)
        return (fits.astype(int) - fitted) * layout.day.supply.admits(self.group.class_id)[:, None]
