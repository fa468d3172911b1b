"""What the page's forms start from: a scenario's parameters, and for a city day its fees and lots."""

from typing import Any

import pandas as pd

from parkopt.cases.case import Case
from parkopt.cases.sentences import name_in_words
from parkopt.engine.formulation import load_formulation
from parkopt.server.variants import Cells
from parkopt.support.city_day import findings, schema

_ASSUMPTIONS = (
    "price_elasticity",
    "unseen_long_stays",
    "search_weight_per_min",
    "patience_min",
    "search_speed_kmh",
    "days_per_year",
    "ranges",
)
_LIMITS = ("fee_min_per_h", "fee_max_per_h", "fee_step", "max_change_per_h")
# By policy, the limits that the page offers with it.
_ASKED_WITH = {
    "review": ("occupancy_low", "occupancy_high", *_LIMITS),
    "tariff": ("objective", "target_occupancy", *_LIMITS, "revenue_floor", "max_cost_rise", "zones"),
}
_LOT_COLUMNS = ["lot_id", "name", "kind", "spaces", "zone", "fee_per_h", "max_stay_h", "closed"]


def is_city_day(case: Case) -> bool:
    """Return whether the case's model reads the lots and fees of a city day."""
    return {schema.PARKING, schema.FEES} <= set(case.formulation.TABLES)


def forms_of(case: Case, scenario: str) -> dict[str, Any]:
    """Return the data of the forms, for edits to this scenario."""
    fields = _parameter_fields(case, scenario)
    forms = {
        "currency": case.currency,
        "scenarios": {name: case.labels.get(name, name) for name in case.scenarios},
        "based_on": scenario,
        "parameters": fields,
    }
    if not is_city_day(case):
        return forms
    tables = case.for_scenario(scenario).tables
    is_fitted = bool(findings.figures_of(tables))
    assumptions = _ASSUMPTIONS if is_fitted else (*_ASSUMPTIONS, *findings.SHAPE_THE_FIT)
    bundled = load_formulation("city_day").Parameters.model_fields
    added = [name for name in fields if name not in bundled]  # by an edit to the model
    city = {
        "fees": _rows(schema.table_or_empty(tables, schema.FEES)[[each.name for each in schema.FEES.columns]]),
        "lots": _rows(schema.table_or_empty(tables, schema.PARKING)[_LOT_COLUMNS]),
        "assumptions": [name for name in (*assumptions, *added) if name in fields],
        "asked_with": {policy: [name for name in names if name in fields] for policy, names in _ASKED_WITH.items()},
    }
    return forms | {"city": city}


def _parameter_fields(case: Case, scenario: str) -> dict[str, dict[str, Any]]:
    """Return by name each parameter's `label`, `unit`, `description`, `value`, `type`, and any `choices`."""
    values = case.resolve(scenario).model_dump(mode="json")
    fields = {}
    for name, described in case.formulation.Parameters.model_json_schema()["properties"].items():
        kinds = [each for each in described.get("anyOf", [described]) if each.get("type") != "null"]
        label, unit = name_in_words(name, case.currency)
        fields[name] = {
            "label": label,
            "unit": unit,
            "description": described.get("description", "").replace("`", ""),
            "value": values[name],
            "type": kinds[0].get("type") if len(kinds) == 1 else None,
            "choices": kinds[0].get("enum") if len(kinds) == 1 else None,
        }
    # What the case's own scenarios change is what a user most likely wants to.
    is_varied = {name for parameters in case.scenarios.values() for name in parameters}
    return dict(sorted(fields.items(), key=lambda each: (each[0] not in is_varied, each[0] not in case.parameters)))


def _rows(table: pd.DataFrame) -> list[Cells]:
    return table.astype(object).where(table.notna(), "").to_dict("records")
