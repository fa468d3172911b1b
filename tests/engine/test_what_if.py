"""Params and `WhatIf`, against a model that is built with the same values."""

import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import parkopt
from parkopt.engine import bundled
from parkopt.engine.params import parameter_components
from tests.samples import TWO_BLOCKS, random_town, write_case

SHORT_CURB = {"horizon_min": 40, "epoch_min": 20, "trips": 1000.0}
# By model: the case, its scenario, parameters for less work, and columns that are Params with their table and key.
NETWORK_COLUMNS = {
    "capacity_vph": ("links", "link_id"),
    "bpr_b": ("links", "link_id"),
    "bpr_power": ("links", "link_id"),
    "value_of_time_per_h": ("classes", "class_id"),
    "walk_weight": ("classes", "class_id"),
    "spaces": ("parking", "lot_id"),
}
REGION_COLUMNS = ("free_flow_kmh", "critical_cars", "trip_km", "buses", "spacing_m", "curb_spaces")
CASES = {
    "parking_equilibrium": (
        "three-lots",
        None,
        {"curb_pricing": "market", "cost_per_km": 0.2, "fee_floor_per_h": 0.3, "target_occupancy": 0.9},
        NETWORK_COLUMNS | {"free_flow_min": ("links", "link_id")},
    ),
    "lot_search": ("three-lots", None, {"cost_per_km": 0.2}, NETWORK_COLUMNS),
    "tariff_design": ("three-lots", None, {"city_garages": True, "fee_step": 2.0, "fee_max_per_h": 2.0}, {}),
    "mfd_pricing": ("two-regions", "feedback", {"horizon_min": 90}, dict.fromkeys(REGION_COLUMNS, ("regions", "region_id"))),
    "curb_and_garage": ("zurich-day", "reference", {"slice_min": 15, "max_step_min": 5}, {"value_of_time_per_h": ("classes", "class_id")}),
    "curb_allocation": ("detroit-curb", "fixed", SHORT_CURB, {"fee_per_min": ("uses", "use")}),
    "curb_plan": ("high-street", "fixed", {}, {"fee_per_min": ("uses", "use")}),
    "city_day": (TWO_BLOCKS, None, {}, {}),
}  # fmt: skip


def load(name, folder):
    source = CASES[name][0]
    if not isinstance(source, str):
        source = write_case(folder, source, toml=f'model = "{name}"')
    return parkopt.load_case(source, name)


def figures(result):
    return approx(
        {name: number for name, number in result.metrics.items() if "seconds" not in name}, rel=1e-6, abs=1e-6
    )


def test_every_model_is_tried():
    assert set(CASES) == set(bundled.models())


@pytest.mark.parametrize("name", CASES)
def test_changed_params_give_the_result_of_a_build_with_those_values(name, tmp_path):
    _, scenario, less_work, columns = CASES[name]
    case = load(name, tmp_path)
    model = parkopt.build(case, scenario, less_work)
    what_if = parkopt.WhatIf(model)
    before = what_if.solve()
    scalars = {key: 0.97 * each.value for key, each in parameter_components(model, model.parkopt.parameters).items()}
    scalars.pop("ranges", None)
    assert len(scalars) >= 4
    by_index = {column: {key: 1.02 * each.value for key, each in model.component(column).items()} for column in columns}
    changed = what_if.solve(**scalars, **by_index)

    for column, (table, key) in columns.items():
        rows = case.tables[table]
        rows[column] = rows[key].map(by_index[column]).fillna(rows[column])
    built = parkopt.solve(parkopt.build(case, scenario, less_work | scalars))
    assert changed.metrics == figures(built)
    assert changed.metrics != figures(before)
    assert changed.parameters == built.parameters
    assert what_if.solve().metrics == figures(before)

    for key, values in (scalars | by_index).items():
        for index, number in values.items() if isinstance(values, dict) else [(None, values)]:
            model.component(key)[index].set_value(number)
    assert parkopt.solve(model).metrics == figures(built)


def test_a_city_day_gives_every_table_of_a_fresh_solve_whatever_came_before():
    case = parkopt.load_case("market-town")
    model = parkopt.build(case, "today")
    band, lot = next(iter(model.zone_fee)), next(iter(model.lots))
    what_if = parkopt.WhatIf(model)
    what_if.solve(zone_fee=9.0, spaces={lot: 1}, ranges=0)
    result = what_if.solve(zone_fee={band: 3.5}, spaces={lot: 0})
    model.zone_fee[band].fix(3.5)
    model.spaces[lot] = 0
    fresh = parkopt.solve(model)
    assert (result.notes, result.edited, result.tables.keys()) == (fresh.notes, fresh.edited, fresh.tables.keys())
    for name, table in fresh.tables.items():
        pd.testing.assert_frame_equal(result.tables[name], table, rtol=1e-6, atol=1e-5)


def test_an_equilibrium_is_compiled_anew_only_in_the_rows_that_change(tmp_path):
    case = parkopt.load_case(random_town(tmp_path, 3))
    what_if = parkopt.WhatIf(parkopt.build(case, "pricing"))
    for values in ({"demand_scale": 0.5, "fee_floor_per_h": 1.0}, {"demand_scale": 0.8}, {"fee_floor_per_h": 0.4}):
        result, built = what_if.solve(**values), parkopt.solve(parkopt.build(case, "pricing", values))
        assert (result.metrics, result.edited, result.inputs_hash) == (figures(built), False, built.inputs_hash)


def test_it_takes_any_pyomo_model():
    model = pyo.ConcreteModel()
    model.least = pyo.Param(initialize=3, mutable=True)
    model.x = pyo.Var()
    model.floor = pyo.Constraint(expr=model.x >= model.least)
    model.cost = pyo.Objective(expr=2 * model.x)
    what_if = parkopt.WhatIf(model)
    assert [what_if.solve(**change).metrics["cost"] for change in ({"least": 5}, {"least": 1}, {})] == [10, 2, 6]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"capacity_vhp": 1}, 'no mutable Param or fixed variable of this name .nearest: "capacity_vph"'),
        ({"driving": 1}, "no mutable Param or fixed variable"),
        ({"spaces": {"P9": 1}}, r"spaces\['P9'\]: no such index"),
        ({"spaces": {"P1": -1}}, r"spaces\[P1\]: -1 is not among"),
        ({"spaces": {"P1": "many"}}, "must be a finite number"),
        ({"logit_per_min": -1}, "logit_per_min: .*greater than 0"),
    ],
)
def test_a_wrong_change_is_named_and_leaves_the_model_as_it_was(change, message):
    model = parkopt.build(parkopt.load_case("three-lots"))
    what_if = parkopt.WhatIf(model)
    with pytest.raises(parkopt.InputError, match=message):
        what_if.solve(**change)
    assert (what_if.solve().edited, model.logit_per_min.value) == (False, 0.1)


def test_an_edit_after_the_compilation_is_refused():
    model = parkopt.build(parkopt.load_case("three-lots"))
    what_if = parkopt.WhatIf(model)
    model.extra = pyo.Var()
    with pytest.raises(parkopt.ModelError, match="make a new WhatIf"):
        what_if.solve()


def test_too_much_demand_is_infeasible_as_in_a_build():
    with pytest.raises(parkopt.InfeasibleError, match="Not enough parking"):
        parkopt.WhatIf(parkopt.build(parkopt.load_case("three-lots"))).solve(demand_scale=50)


@pytest.mark.parametrize(
    ("example", "metric", "name"),
    [
        ("three-lots", "time_cost", "logit_per_min"),
        ("three-lots", "time_cost", "demand_scale"),
        ("three-lots", "time_cost", "search_weight"),
        ("two-regions", "revenue", "value_of_time_per_h"),
    ],
)
def test_sensitivity_reaches_the_parameters(example, metric, name):
    case = parkopt.load_case(example)
    less_work = {"horizon_min": 30} if example == "two-regions" else {}
    model = parkopt.build(case, None, less_work)
    parkopt.solve(model)
    step = 1e-3 * (value := model.component(name).value)
    below, above = (
        parkopt.solve(parkopt.build(case, None, less_work | {name: value + side})).metrics[metric]
        for side in (-step, step)
    )
    assert parkopt.sensitivity(model, metric, model.component(name)) == approx((above - below) / (2 * step), rel=1e-3)
