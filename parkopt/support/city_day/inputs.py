"""Other fees, spaces or trips as values of a built model's inputs, wherever that gives the answer of a new build."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from parkopt.cases.case import Case
from parkopt.support.city_day.choice_set import ChoiceSet
from parkopt.support.city_day.city import City

_FREE_COLUMNS = {"parking": ["spaces"], "fees": ["fee_per_h"], "demand": ["trips"]}


def inputs_for(model: pyo.ConcreteModel, case: Case) -> dict[str, Any] | None:
    """Return the `zone_fee`, `spaces` and `usual_trips` of a case, or None if its model would differ in more."""
    built: City = model.town
    if case.tables.keys() != built.case.tables.keys():
        return None
    changed = {name for name, table in case.tables.items() if not table.equals(built.case.tables[name])}
    if built.parameters.policy != "posted" or not built.zoning.bands:
        return None if changed else {}
    if changed and _has_newcomers(model.usual):
        return None
    if not all(_differ_in_inputs_alone(name, case.tables[name], built.case.tables[name]) for name in changed):
        return None
    inputs = {
        "zone_fee": _zone_fees(built, case.tables["fees"]) if "fees" in changed else {},
        "spaces": _spaces(built, case.tables["parking"]),
        "usual_trips": _trips(model.usual, case.tables["demand"]) if "demand" in changed else {},
    }
    return None if None in inputs.values() else inputs


def _has_newcomers(usual: ChoiceSet) -> bool:
    """Return whether any lot is new to a stay group. Its appeal is then fixed when the model is built."""
    return any(group.is_newcomer.any() or group.limit_change().any() for group in usual.groups.values())


def _differ_in_inputs_alone(name: str, table: pd.DataFrame, other: pd.DataFrame) -> bool:
    columns = _FREE_COLUMNS.get(name)
    return columns is not None and table.drop(columns=columns).equals(other.drop(columns=columns))


def _zone_fees(built: City, fees: pd.DataFrame) -> dict[tuple[str, str], float] | None:
    """Return the fees by band, or None unless only plain hourly fees change: other bills are data of the model."""
    city = City(replace(built.case, tables=built.case.tables | {"fees": fees}), built.parameters)
    tariffs = set(zip(built.tariffs, city.tariffs, strict=True))
    if not all(was == now or (was.is_hourly and now.is_hourly) for was, now in tariffs):
        return None
    fees_by_band = {key: band.fee_today for key, band in city.zoning.bands.items()}
    rises = {key: fees_by_band[key] - band.fee_today for key, band in built.zoning.bands.items()}
    return fees_by_band if np.allclose(built.fees_with(rises), city.fees, rtol=0, atol=1e-9) else None


def _spaces(built: City, parking: pd.DataFrame) -> dict[str, float] | None:
    """Return the spaces that change, or None if a lot opens that had none, and so is not in the model."""
    spaces = parking.set_index("lot_id")["spaces"]
    own = spaces[built.lots.index]
    if spaces.drop(built.lots.index).any() or not own.any():
        return None
    return own[own != built.spaces].to_dict()


def _trips(usual: ChoiceSet, demand: pd.DataFrame) -> dict[tuple[str, ...], float] | None:
    """Return the trips by visit, or None if some are not in the model: they were zero, or could reach no lot."""
    city = usual.layout.city
    by_group = usual.day.trips_by_group(city.with_slots(demand))
    if any(usual.stranded.values()) or any(trips[usual.trips[name] == 0].any() for name, trips in by_group.items()):
        return None
    row_of = {destination: row for row, destination in enumerate(city.destinations.index)}
    column_of = {period: column for column, period in enumerate(city.periods)}
    return {visit: float(by_group[visit[0]][row_of[visit[1]], column_of[visit[2]]]) for visit in usual.by_visit}
