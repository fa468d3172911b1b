"""The tables that describe the usual day: those of the fit, or copies of the case's own where it has none."""

from dataclasses import replace

import numpy as np
import pandas as pd

from parkopt.cases.case import Case
from parkopt.cases.schema import Table, Tables
from parkopt.support.city_day import schema
from parkopt.support.city_day.schema import table_or_empty

_COPIES = {"parking": schema.FIT_PARKING, "classes": schema.FIT_CLASSES, "demand": schema.FIT_DEMAND}


def complete(tables: Tables) -> dict[str, pd.DataFrame]:
    """Return copies of the lots, classes and trips, for each of which the case has no copy from a fit."""
    copies = {copy.name: _copied(tables[name], copy) for name, copy in _COPIES.items() if copy.name not in tables}
    parking = copies.get(schema.FIT_PARKING.name)
    if parking is not None:
        was_fitted = parking["lot_id"].isin(table_or_empty(tables, schema.FIT_LOTS)["lot_id"])
        if (was_fitted & (parking["spaces"] > 0)).any():
            parking["spaces"] = parking["spaces"].where(was_fitted, 0.0)
    return copies


def _copied(table: pd.DataFrame, copy: Table) -> pd.DataFrame:
    return table_or_empty({copy.name: table}, copy)[[column.name for column in copy.columns]].copy()


def usual_case(case: Case) -> Case:
    """Return the case with the lots, fees, permits and trips of its usual day. Without a fit, parking is free."""
    tables = case.tables | complete(case.tables)
    parking = table_or_empty(tables, schema.FIT_PARKING)
    fitted = table_or_empty(tables, schema.FIT_LOTS).set_index("lot_id").reindex(parking["lot_id"])
    classes = table_or_empty(tables, schema.CLASSES)
    had_permit = classes["class_id"].map(table_or_empty(tables, schema.FIT_CLASSES).set_index("class_id")["permit"])
    usual = {
        "parking": parking.assign(zone=fitted["zone"].to_numpy(), fee_per_h=fitted["fee_per_h"].to_numpy(dtype=float)),
        "fees": table_or_empty(tables, schema.FIT_FEES),
        "classes": classes.assign(permit=np.where(had_permit.isna(), classes["permit"], had_permit).astype(bool)),
        "demand": table_or_empty(tables, schema.FIT_DEMAND),
    }
    return replace(case, tables=tables | usual)
