"""The cars that meter records miss. They become a class that takes spaces, pays nothing and ignores fees."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from parkopt.calibration.city.typical import Readings
from parkopt.errors import InputError
from parkopt.support.city_day.supply import Supply

CLASS_ID = "unpaid"
_WEIGHT_OF_THE_TOWN = 6.0  # in a surveyed lot's own rate, as much as so many periods with that lot empty


@dataclass
class Unpaid:
    """The unpaid cars, as a `share` of all cars or as a share of the room that paid cars leave in each lot."""

    share: float = 0.0
    of_room: np.ndarray | float = 0.0

    def with_unpaid(self, paid: np.ndarray) -> np.ndarray:
        """Return the occupancy of all cars from that of the paid ones, by lot and period."""
        return (paid / (1 - self.share) + self.of_room * (1 - paid)).clip(max=1.0)


def from_survey(survey: Readings, counts: Readings, supply: Supply, file_name: str) -> Unpaid:
    """Estimate the unpaid cars from a survey of all cars, on the same day as the counts if possible, else by means.

    On Seattle, a share of the room foretells the faces that were not surveyed better than a factor on the paid cars.
    """
    shape = supply.is_open.shape
    keys = [pd.MultiIndex.from_arrays([each.lot, each.slot, each.day]) for each in (counts, survey)]
    same_day = counts.where(keys[0].isin(keys[1])).means(shape)
    paid = np.where(np.isnan(same_day), counts.means(shape), same_day)
    surveyed = survey.means(shape)
    is_compared = ~np.isnan(paid + surveyed) & supply.is_open
    if not is_compared.any():
        raise InputError(f"{file_name}: it has no lot and hour that the counts have too")
    missed = np.where(is_compared, surveyed - paid, 0.0).sum(axis=1)
    room = np.where(is_compared, 1 - paid, 0.0).sum(axis=1)
    in_town = missed @ supply.spaces / max(room @ supply.spaces, 1e-9)
    of_room = (missed + _WEIGHT_OF_THE_TOWN * in_town) / (room + _WEIGHT_OF_THE_TOWN)
    return Unpaid(of_room=of_room.clip(0, 1)[:, None])


def with_unpaid_class(classes: pd.DataFrame) -> pd.DataFrame:
    """Add the class as the last row. It stays as long as the most common one, and the fit finds its share."""
    if CLASS_ID in set(classes["class_id"]):
        raise InputError(f'--classes: the name "{CLASS_ID}" is for the cars that the counts miss; rename that class')
    row = classes.loc[[classes["share"].idxmax()]]
    row = row.assign(class_id=CLASS_ID, permit=True, share=classes["share"].sum() / 4, arrives=None)
    return pd.concat([classes, row], ignore_index=True)
