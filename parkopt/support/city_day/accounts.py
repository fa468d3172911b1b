"""What a solved city day says of its drivers: their gains, their walks, where they move, and what that rests on."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from parkopt.results.result import Metric, Readout
from parkopt.support.city_day import caveats, readout
from parkopt.support.city_day.displacement import displaced_cars
from parkopt.support.city_day.usual_day import ratio

METRICS = readout.METRICS | {"walk_min": Metric("Walk per trip", "min", "lower", meaning="From the car, one way")}
_SAME = 1e-5  # wider than the error that a solver may leave


def read(model: pyo.ConcreteModel) -> Readout:
    """Return the tables of `readout.read`, with the walks, each class's gain, the table `displaced` and the notes."""
    usual = model.usual
    values = readout.evaluated_once(model, "accounts", lambda: _expressions(model))
    visits = pd.DataFrame({name: values[name] for name in ("wanted_trips", "extra_cost")}, usual.visits.index)
    visits = visits.assign(pull=_solved(model.pull), access=_solved(model.access))
    visits["class_id"] = [usual.class_of[visit[0]] for visit in model.visits]
    visits["trips"] = visits["pull"] * visits["access"]
    choices = pd.DataFrame({"appeal": _solved(model.appeal), "payment": values["payment"]}, usual.choices.index)
    further_min = visits["pull"] * (usual.further_min @ choices["appeal"].to_numpy())
    visits["walked_min"] = visits["trips"] * usual.visits["walk_min"] + further_min
    search_min = dict(zip(model.chosen, values["search_min"], strict=True))
    choices["search_min"] = [search_min[choice[1:]] for choice in model.choices]

    plain = readout.from_values(model, values, usual.class_of)
    tables = plain.tables | {"classes": _with_gains(model, plain.tables["classes"], visits, values["class_gain"])}
    is_free = values["fee"].reshape(len(model.lots), -1) <= _SAME
    is_free[[not tariff.is_hourly for tariff in model.town.tariffs]] = False
    tables["displaced"] = displaced_cars(usual, choices, visits, readout.zone_shown(model.town), is_free)
    walk_min = visits["walked_min"].sum() / (visits["trips"].sum() or 1.0)
    notes = [
        *caveats.of_case(model),
        *caveats.of_fees(model),
        *_edits_that_welfare_misses(model, choices, visits, values),
    ]
    return replace(plain, metrics=plain.metrics | {"walk_min": walk_min}, tables=tables, notes=notes)


def _expressions(model: pyo.ConcreteModel) -> dict[str, list[Any]]:
    names = ("wanted_trips", "extra_cost", "class_gain", "size")
    own = {name: list(model.component(name).values()) for name in names}
    own["payment"] = list(model.paying.values())
    own["price_weight"] = [model.price_weight[choice[:2]] for choice in model.choices]
    return readout.expressions(model) | own


def _solved(variable: pyo.Var) -> np.ndarray:
    return np.array([each.value for each in variable.values()], dtype=float)


def _with_gains(
    model: pyo.ConcreteModel, classes: pd.DataFrame, visits: pd.DataFrame, gains: np.ndarray
) -> pd.DataFrame:
    parameters = model.town.parameters
    names = classes["class_id"]
    sums = visits.groupby("class_id")[["trips", "wanted_trips", "walked_min"]].sum().reindex(names)
    walk_min = ratio(sums["walked_min"].to_numpy(), sums["trips"].to_numpy())
    walk_weight = parameters.walk_weight_per_min / pyo.value(model.search_weight)
    return classes.assign(
        walk_min=walk_min,
        walk_cost_per_trip=walk_min * walk_weight * classes["value_of_time_per_h"] / 60,
        usual_trips=sums["wanted_trips"].to_numpy() + names.map(model.usual.stranded),
        gain=names.map(dict(zip(model.classes, gains, strict=True))),
    )


def _edits_that_welfare_misses(
    model: pyo.ConcreteModel, choices: pd.DataFrame, visits: pd.DataFrame, values: dict[str, np.ndarray]
) -> list[str]:
    """Return a note for `trips` and for `cost`, if its values are not those on which the drivers' gain rests."""
    usual = model.usual.choices
    deterrence = visits["class_id"].map({name: pyo.value(each) for name, each in model.deterrence.items()})
    trips = visits["wanted_trips"] * (visits["access"] > 0) * np.exp(-deterrence.astype(float) * visits["extra_cost"])
    weight = values["price_weight"]
    searching = pyo.value(model.search_weight) * (choices["search_min"] - usual["search_min"])
    with np.errstate(invalid="ignore"):
        paying = np.log((1 + weight * choices["payment"]) / (1 + weight * usual["payment"]))
    sizes = dict(zip(model.lots, values["size"], strict=True))
    spill = model.spill.extract_values()
    appeal = usual["appeal"] + usual["reserve"] * [spill.get(choice, 0.0) for choice in model.choices]
    appeal *= [sizes[choice[1]] for choice in model.choices]
    appeal *= np.exp(-searching - paying - weight * usual["premium"])
    notes = []
    if not np.allclose(visits["trips"], trips, _SAME, _SAME):
        notes.append(
            "trips: welfare assumes the unedited demand, in which trips depend on their own extra_cost alone; "
            "with this edit, welfare and the classes' gains are rough unless you edit gain too"
        )
    if not np.allclose(choices["appeal"], appeal, _SAME, _SAME):
        notes.append(
            "cost or lot_appeal: this edit moves cars between lots, but trips and welfare count only payment, "
            "search_min and the walk; put a cost that drivers bear into one of those"
        )
    return notes
