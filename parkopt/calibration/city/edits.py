"""What an edited model adds to the search, the payments and the costs of the counted day.

The edits were in force during the counts, so they are part of the usual day. Otherwise today would be a what-if.
"""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from parkopt.cases.case import Case
from parkopt.engine import runner
from parkopt.support.city_day.readout import evaluated

_TOLERANCE = 1e-7  # fees are rounded to nine digits


def record(case: Case) -> None:
    """Enter the model's own search times in the case's fit_periods, and what else its edits add in fit_choices."""
    model = _on_the_counted_day(case)
    search_min = pd.Series(_values(model, model.search_min), list(model.chosen))
    periods = case.tables["fit_periods"]
    own = search_min.reindex(list(zip(periods["lot_id"], periods["start"], strict=True))).to_numpy()
    periods["search_min"] = np.where(np.isnan(own), periods["search_min"], own)
    if not hasattr(model, "usual"):  # a copy of the first model file takes its usual payment from its own formula
        return
    groups = [model.usual.groups[choice[0]].group for choice in model.choices]
    added = pd.DataFrame(list(model.choices), columns=["class_id", "lot_id", "start"])
    added["class_id"] = [group.class_id for group in groups]
    added.insert(1, "over_min", [group.over_min for group in groups])
    added["payment"] = _values(model, model.payment) - model.usual.choices["payment"].to_numpy()
    case.tables["fit_choices"] = added.assign(cost=0.0)

    model = _on_the_counted_day(case)  # with those payments as the usual ones, any cost that is left is an edit's
    added["cost"] = _values(model, model.cost)
    is_edited = (added[["payment", "cost"]].abs() > _TOLERANCE).any(axis=1)
    is_kept = is_edited.groupby([added["class_id"], added["lot_id"], added["start"]]).transform("any")
    case.tables["fit_choices"] = added[is_kept]


def _on_the_counted_day(case: Case) -> pyo.ConcreteModel:
    """Build the model, whose start point is the fitted occupancy."""
    return runner.build(case, parameters={"policy": "posted"})


def _values(model: pyo.ConcreteModel, component: pyo.Expression) -> np.ndarray:
    return evaluated(model, {"values": list(component.values())})["values"]
