"""An area with curb and garages, from its tables and parameters."""

from collections.abc import Iterator
from copy import copy
from math import ceil
from typing import Any, Self

import numpy as np

from parkopt.cases.case import Case
from parkopt.cases.schema import Column, Table, Tables
from parkopt.engine.formulation import SharedByClones
from parkopt.errors import InputError, ModelError, nearest
from parkopt.support.dynamics.series import PERIOD_COLUMNS, horizon_faults, period_faults, resample
from parkopt.support.dynamics.stays import HISTOGRAMS, STAY_COLUMNS, Stay, read_stays, stay_faults


def _arrivals_are_continuous(tables: Tables) -> Iterator[str]:
    return period_faults(tables["arrivals"], "class_id")


def _stays_are_given(tables: Tables) -> Iterator[str]:
    return stay_faults(tables, "stays", "stay_id")


DAY_TABLES = (
    Table(
        "classes",
        "Kinds of driver.",
        (
            Column("class_id", "id", "Name of the class"),
            Column("value_of_time_per_h", "number", "What an hour is worth to them", above=0),
        ),
        key=("class_id",),
    ),
    Table(
        "arrivals",
        "Cars that enter the area, through traffic included. Periods may have any length.",
        (
            Column("class_id", "id", "Who drives", refers_to="classes"),
            *PERIOD_COLUMNS,
            Column("trips", "number", "Cars", at_least=0),
        ),
        rules=(_arrivals_are_continuous,),
    ),
    Table(
        "stays",
        "Distributions of stay, which parameters name.",
        (Column("stay_id", "id", "Name"), *STAY_COLUMNS),
        key=("stay_id",),
        rules=(_stays_are_given,),
    ),
    HISTOGRAMS,
    Table(
        "observed",
        "Counts, which the report draws beside the model. They do not affect it.",
        (
            Column("time_min", "number", "When", at_least=0),
            Column("garage_parked", "number", "Mean cars in the garages", at_least=0),
        ),
        required=False,
    ),
)


class AreaInputs(SharedByClones):
    """The inputs of `curb_and_garage`: the spaces, the stays, and the arrivals by class."""

    def __init__(self, case: Case, parameters: Any) -> None:
        self.parameters = p = parameters
        self._case = case
        self._arrivals = case.tables["arrivals"]
        self.observed = case.tables.get("observed")
        # The exact simulation's own slices. A user's model file may lack the parameter.
        self.steps = ceil(p.horizon_min / min(p.slice_min, getattr(p, "max_step_min", p.slice_min)) - 1e-6)
        self.step_min: float = p.horizon_min / self.steps
        self.waiting_cars_stand = getattr(p, "drivers_keep_stay", False)
        stays = read_stays(case.tables, "stays", "stay_id")
        faults = list(horizon_faults(self._arrivals, "class_id", p.horizon_min))
        faults += [
            f'{name}: no stay "{getattr(p, name)}" in stays.csv{nearest(getattr(p, name), stays)}'
            for name in ("curb_stay", "garage_stay", "desired_stay")
            if getattr(p, name) not in stays
        ]
        if faults:
            raise InputError(*faults)
        self.values_of_time: dict[str, float] = (
            case.tables["classes"].set_index("class_id")["value_of_time_per_h"].to_dict()
        )
        self.desired_stay = stays[p.desired_stay]
        self.set_stays(stays[p.curb_stay], stays[p.garage_stay])
        self.may_choose = 1.0 if p.curb_limit_min is None else float(self.desired_stay.share_within(p.curb_limit_min))

        self._convert_spaces()
        self.has_curb = bool(self.curb_spaces)
        self.has_garages = bool(self.garage_spaces)
        moved = p.converted_share * p.curb_parked_at_start
        self.curb_at_start = p.curb_parked_at_start - moved
        self.garage_at_start = p.garage_parked_at_start + moved - p.all_day_parkers
        self.first_in_garages = p.garage_parked_at_start - p.all_day_parkers  # without those moved from the curb

    def _convert_spaces(self) -> None:
        converted = self.parameters.converted_share * self.parameters.curb_spaces
        self.curb_spaces = self.parameters.curb_spaces - converted
        self.garage_spaces = self.parameters.garage_spaces + converted

    def with_inputs(self, parameters: Any, values_of_time: dict[str, Any]) -> Self:
        """Return a copy with Params in place of some numbers."""
        area = copy(self)
        area.parameters = parameters
        area.values_of_time = values_of_time
        area._convert_spaces()
        return area

    def require_same_facilities(self, built: Self) -> None:
        """Raise ModelError if the equations that were built for another area do not fit this one."""
        for name, has in (("curb_spaces", "has_curb"), ("garage_spaces", "has_garages")):
            if getattr(self, has) != getattr(built, has):
                raise ModelError(f"{name}: to go to or from zero, build the model with that value")

    def with_changes(self, **parameters: Any) -> Self:
        """Return the same area under other values of these parameters."""
        area = type(self)(self._case, self.parameters.model_copy(update=parameters))
        area.values_of_time = self.values_of_time
        return area

    def set_stays(self, curb: Stay, garage: Stay) -> None:
        """Set the distributions of stays, and the hours for which they are billed."""
        self.curb_stay = curb
        self.garage_stay = garage
        self.curb_billed_h = (self.parameters.billed_curb_min or curb.mean_min) / 60
        self.garage_billed_h = (self.parameters.billed_garage_min or garage.mean_min) / 60

    def slices(self, slice_min: float) -> int:
        """Return the number of slices of this length in the horizon."""
        return round(self.parameters.horizon_min / slice_min)

    def arrivals(self, slice_min: float) -> dict[str, list[float]]:
        """Return the cars that enter in each slice, by class."""
        table = self._arrivals
        scale = self.parameters.demand_scale
        return {
            name: [
                scale * trips
                for trips in resample(
                    table[table["class_id"] == name], "trips", slice_min, self.slices(slice_min)
                ).tolist()
            ]
            for name in self.values_of_time
        }

    def bands(self, slice_min: float) -> list[int]:
        """Return the fee band in which each slice begins."""
        hours = slice_min * np.arange(self.slices(slice_min)) / 60
        return (np.searchsorted(self.parameters.band_starts_h, hours + 1e-9) - 1).tolist()
