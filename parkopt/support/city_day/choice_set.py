"""The choices and visits of a scenario, with their values on the usual day: the data of the equations."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression
from scipy import sparse

from parkopt.engine.formulation import SharedByClones
from parkopt.support.city_day.billing import Bill, bills_of
from parkopt.support.city_day.city import City
from parkopt.support.city_day.group_choices import GroupChoices, LotMapping
from parkopt.support.city_day.stay_groups import StayGroup
from parkopt.support.city_day.usual_day import Reach, UsualDay, ratio

Key = tuple[str, ...]  # stay group, lot or destination, period


class ChoiceSet(SharedByClones):
    """The choices and visits of a scenario, with their values on the usual day.

    A choice is a stay group, a lot and a period. A visit is a stay group, a destination and a period.

    Attributes:
        choices: By choice, its usual `appeal`, `payment`, `search_min`, `cost` and `draw`; the `reserve` of appeal
            of a little-used lot; and a newcomer's `premium` over the lots around it.
        visits: By visit, its usual `trips`, `access`, `pull` and `walk_min`; the `unseen` trips that the usual time
            limits kept away; the `tilt` of its trips if stays are longer; and `change_of_choices`.
        by_choice, by_visit: The rows of those two tables, as named tuples.
        nearness: A row for each visit and a column for each choice.
        further_min: Nearness, times the minutes by which the walk is longer than the visit's usual one.
        dearer: Nearness, times the money by which the lot was dearer than the visit's usual one.
        present: By choice, each period of the stay from midnight on, with the share of it that the car is there.
        bills: By choice, the bills that make up its payment.
        trips: By stay group, the trips of demand.csv by destination and modelled period.
        stranded: By class, the trips that can reach no lot.
    """

    def __init__(self, city: City, nearness: Callable[[np.ndarray, Any], np.ndarray]) -> None:
        self._city = city
        self.day = UsualDay(city, nearness)
        shape = (len(city.destinations), len(city.lots))
        reach = Reach.of(city.walks, lambda minutes: nearness(minutes, city.parameters), shape)
        self.layout = LotMapping(city, self.day, reach)
        self.trips = self.day.trips_by_group(city.demand)
        self.groups: dict[str, GroupChoices] = {}
        self.stranded = dict.fromkeys(city.classes.index, 0.0)
        self.present: dict[Key, list[tuple[int, float]]] = {}
        self.bills: dict[Key, list[Bill]] = {}
        parts = [part for class_id in city.classes.index for part in self._parts_of_class(class_id)]
        choices, visits, *matrices = zip(*parts, strict=True)
        self.choices = pd.concat(choices)
        self.visits = pd.concat(visits)
        self.by_choice: dict[Key, Any] = {row.Index: row for row in self.choices.itertuples()}
        self.by_visit: dict[Key, Any] = {row.Index: row for row in self.visits.itertuples()}
        self.nearness, self.further_min, self.dearer = (sparse.block_diag(each, "csr") for each in matrices)
        self.class_of = {name: each.group.class_id for name, each in self.groups.items()}

    def _parts_of_class(self, class_id: str) -> Iterator[tuple[Any, ...]]:
        day = self.day
        of_class = [GroupChoices(self.layout, usual) for usual in day.by_class[class_id]]
        counted_pull = ratio(day.counted_trips(self._city.demand, class_id), day.access_of(class_id))
        for each, tilt in zip(of_class, self._tilts(of_class), strict=True):
            self.groups[each.group.name] = each
            yield from self._parts_of_group(each, {"unseen": self._unseen(each, counted_pull), "tilt": tilt})

    def _unseen(self, of_group: GroupChoices, counted_pull: np.ndarray) -> np.ndarray:
        """Return the trips that lots with a longer limit would have drawn by the class's stays, if they had room.

        A class that the old limit hardly admitted would make a few counted cars stand for any number.
        """
        day = self.day
        pull = counted_pull * of_group.group.share
        appeal = day.appeal * day.supply.is_open[:, self._city.slots] * (of_group.limit_change() > 0)
        arrivals = appeal * (day.reach.nearness.T @ pull)
        filling = day.supply.spaces[:, None] / of_group.group.presence.sum()
        return pull * (day.reach.nearness @ (appeal * ratio(np.minimum(arrivals, filling), arrivals)))

    def _tilts(self, of_class: list[GroupChoices]) -> list[np.ndarray]:
        """Return by group the relative change of its trips that shifts hours to the stays that a new limit affects."""
        is_affected = [self.day.reach.nearness @ np.abs(each.limit_change()) > 0 for each in of_class]
        hours = np.array([self.trips[each.group.name] * each.group.presence.sum() for each in of_class])
        affected_share = ratio((hours * is_affected).sum(axis=0), hours.sum(axis=0))
        return [affected - affected_share for affected in is_affected]

    def _parts_of_group(self, of_group: GroupChoices, more: Mapping[str, np.ndarray]) -> Iterator[tuple[Any, ...]]:
        """Yield for each period its rows of `choices` and `visits`, and its blocks of the three matrices."""
        city = self._city
        reach = self.layout.reach
        group = of_group.group
        trips = self.trips[group.name]
        lot_cost = of_group.lot_cost()
        usual_cost, usual_walk_min = of_group.usual_means()
        can_park = reach.nearness @ of_group.is_allowed > 0
        is_visit = can_park & (trips + more["unseen"] > 0)
        is_choice = of_group.is_allowed & (reach.nearness.T @ is_visit > 0)
        self.stranded[group.class_id] += float(trips[~can_park].sum())
        names = ("appeal", "reserve", "premium", "payment", "search_min", "cost", "draw")
        by_lot = {name: getattr(of_group, name) for name in names}
        access = reach.nearness @ (of_group.appeal * is_choice)
        by_destination = {
            "trips": trips,
            "access": access,
            "pull": ratio(trips, access),
            "walk_min": usual_walk_min,
            "change_of_choices": of_group.change_of_choices(),
            **more,
        }
        for column, period in enumerate(city.periods):
            lots = np.flatnonzero(is_choice[:, column])
            places = np.flatnonzero(is_visit[:, column])
            choices = _rows(by_lot, lots, column, [[group.name], city.lots.index[lots], [period]])
            visits = _rows(by_destination, places, column, [[group.name], city.destinations.index[places], [period]])
            self._add_stays(group, choices.index, lots, int(city.slots[column]))
            near = reach.nearness[places][:, lots]
            further_min = reach.weighted_walk_min[places][:, lots] - near * usual_walk_min[places, column, None]
            dearer = near * lot_cost[lots, column] - near * usual_cost[places, column, None]
            yield choices, visits, near, further_min, dearer

    def _add_stays(self, group: StayGroup, choices: pd.Index, lots: np.ndarray, first: int) -> None:
        """Enter `present` and `bills` for the group's choices of these lots in the period `first`."""
        city = self._city
        presence = group.presence_in(city, self.layout.staying, first)
        has_permit = city.classes["permit"][group.class_id]
        for choice, lot in zip(choices, lots.tolist(), strict=True):
            self.present[choice] = [(slot, share) for slot, share in enumerate(presence[lot].tolist(), first) if share]
            if has_permit:
                self.bills[choice] = []
            elif city.tariffs[lot].is_hourly:
                self.bills[choice] = [Bill(self.present[choice])]
            else:
                self.bills[choice] = bills_of(group, city.tariffs[lot], presence[lot], first, city.period_min)


def _rows(columns: Mapping[str, np.ndarray], rows: np.ndarray, column: int, levels: list[Any]) -> pd.DataFrame:
    values = {name: each[rows, column] for name, each in columns.items()}
    return pd.DataFrame(values, pd.MultiIndex.from_product(levels))


def weighted_sums(weights: sparse.csr_array, variables: Any, keys: Any) -> dict[Key, Any]:
    """Return the product of a sparse matrix and an indexed Pyomo variable, with one sum for each of `keys`."""
    weights = sparse.csr_array(weights)
    members = list(variables.values())
    entries = zip(weights.data.tolist(), weights.indices.tolist(), strict=True)
    terms = [MonomialTermExpression((weight, members[column])) for weight, column in entries]
    ends = weights.indptr.tolist()
    return {key: LinearExpression(terms[ends[row] : ends[row + 1]]) for row, key in enumerate(keys)}
