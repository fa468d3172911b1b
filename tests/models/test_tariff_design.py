"""Tariffs, against grids of ordinary equilibrium solves."""

from dataclasses import replace
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import parkopt
from parkopt.engine.formulation import load_formulation
from parkopt.solvers.complementarity.bilevel import Response
from parkopt.support.tariff_design import response
from parkopt.support.tariff_design.zones import proposed
from parkopt.support.tariffs.search import Search, Tariffs
from tests.samples import write_case

FEES = np.arange(0, 6.1, 0.5)
TOWN = {
    "case.toml": """
        model = "tariff_design"
        [parameters]
        fee_max_per_h = 6.0
        cost_per_km = 0.2
        target_occupancy = 0.85
        [scenarios.today]
        optimise = false
        [scenarios.optimal]
    """,
    "nodes.csv": "node_id,x,y\nA,0,0\nB,400,0\nC,200,300",
    "links.csv": "link_id,from_node,to_node,length_km,free_flow_min,capacity_vph,toll\nAB,A,B,0.4,1,300,0\nBC,B,C,0.4,1.2,300,0.1\nCA,C,A,0.4,0.8,300,0",
    "parking.csv": """
        lot_id,kind,link_id,node_id,spaces,fee_per_h,zone
        near,curb,AB,,30,1,centre
        middle,curb,BC,,25,1,edge
        far,curb,CA,,40,1,edge
        garage,garage,,C,120,3.7,
    """,
    "classes.csv": "class_id,value_of_time_per_h,stay_h,outside_cost\nshort,40,1,14\nlong,15,2,",
    "demand.csv": "origin,destination,class_id,trips\nA,B,short,70\nA,B,long,60",
    "walk.csv": "lot_id,destination,walk_min\nnear,B,1\nmiddle,B,3\nfar,B,7\ngarage,B,5",
}


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return parkopt.load_case(write_case(tmp_path_factory.mktemp("town"), TOWN))


def stock_model(town, centre, edge):
    """With the fees written into the table."""
    tables = town.tables | {"parking": town.tables["parking"].assign(fee_per_h=[centre, edge, edge, 3.7])}
    case = replace(
        town,
        tables=tables,
        parameters={"cost_per_km": 0.2},
        scenarios={"base": {}},
        formulation=load_formulation("parking_equilibrium"),
    )
    return parkopt.build(case)


def ordinary(town, centre, edge):
    return parkopt.solve(stock_model(town, centre, edge))


def costs(result):
    curb = result.tables["parking"].iloc[:3]
    return {
        "time_cost": result.metrics["time_cost"],
        "search_km": result.metrics["search_km"],
        "occupancy": curb["spaces"] @ ((curb["occupancy"] - 0.85) ** 2 + (1 - curb["success_probability"]) ** 2),
        "revenue": -curb["revenue"].sum(),
        "welfare": -result.metrics["welfare"],
    }


def designed(town, **parameters):
    return parkopt.solve(parkopt.build(town, "optimal", parameters))


def test_one_and_two_zones_match_a_grid(town):
    what_if = parkopt.WhatIf(stock_model(town, 1, 1))
    grid = {
        (centre, edge): costs(what_if.solve(fee={"near": centre, "middle": edge, "far": edge}))
        for centre, edge in product(FEES, FEES)
    }
    assert grid[4, 2] == approx(costs(ordinary(town, 4, 2)), rel=1e-6, abs=1e-6)
    for objective, (zones, step) in product(grid[0, 0], [(1, 0.0), (0, 0.5)]):
        result = designed(town, objective=objective, zones=zones, fee_step=step)
        least = min(each[objective] for (centre, edge), each in grid.items() if not zones or centre == edge)
        assert costs(result)[objective] <= least + 1e-3 * abs(least) + 1e-6, (objective, zones, step)
        assert not step or set(result.tables["tariffs"]["fee_per_h"]) <= set(FEES)

    floor = 0.97 * max(-each["revenue"] for each in grid.values())
    for step in (0.5, 0.0):
        result = designed(town, objective="welfare", revenue_floor=floor, fee_step=step)
        least = min(each["welfare"] for each in grid.values() if -each["revenue"] >= floor)
        assert result.metrics["city_revenue"] >= floor * (1 - 1e-6)
        assert costs(result)["welfare"] <= least + 1e-3 * abs(least)


def test_the_figures_are_those_of_an_ordinary_solve_at_the_posted_fees(town):
    model = parkopt.build(town, "optimal", {"objective": "welfare"})
    result = parkopt.solve(model)
    plain = ordinary(town, *result.tables["tariffs"]["fee_per_h"])
    assert costs(result) == approx(costs(plain), rel=1e-5)
    stated = [
        model.time_cost_of_trips,
        model.search_km,
        model.occupancy_miss,
        -model.city_revenue,
        model.social_cost - 70 * 14,
    ]
    assert list(map(pyo.value, stated)) == approx(list(costs(plain).values()), rel=1e-5)


def test_an_occupancy_target_prefers_a_full_lot_without_a_queue(two_lots):
    """The curb is full below a fee of 4 and empty above. At 3.9, a try is as good as the garage's 16 minutes if
    2 + p (2 + 3 * 3.9) + (1 - p) 15 = 16."""
    aim = {"objective": "occupancy", "target_occupancy": 0.85, "fee_step": 1.3, "fee_max_per_h": 5.2}
    result = parkopt.solve(parkopt.build(parkopt.load_case(two_lots(), "tariff_design"), parameters=aim))
    curb = result.tables["parking"].iloc[0]
    assert (curb["fee_per_h"], curb["success_probability"]) == approx((3.9, 1 / 1.3))


def test_slopes_agree_with_differences(town):
    model = parkopt.build(town, "optimal")
    model.zone_fee.set_values({"centre": 0, "edge": 0})
    respond, fees = (
        Response(model, list(model.zone_fee.values()), [model.time_cost_of_trips, model.city_revenue]),
        np.array([2.1, 1.3]),
    )
    differences = [(respond(fees + move)[0] - respond(fees - move)[0]) / 2e-3 for move in 1e-3 * np.eye(2)]
    assert respond(fees)[1] == approx(np.array(differences).T, rel=2e-2)


def test_no_class_pays_more_than_the_cap(town):
    def class_costs(scenario, **parameters):
        parkopt.solve(model := parkopt.build(town, scenario, {"objective": "revenue"} | parameters))
        return np.array([pyo.value(cost) for cost in model.class_cost.values()])

    today = class_costs("today")
    assert (class_costs("optimal") / today).max() > 1.002
    assert (class_costs("optimal", max_cost_rise=0.001) / today).max() <= 1.001 + 1e-6


def test_a_users_constraint_and_a_fixed_fee_bind(town):
    model = parkopt.build(town, "optimal", {"objective": "revenue", "fee_step": 0.5})
    model.zone_fee["edge"].fix(1.25)
    model.gentle = pyo.Constraint(expr=model.zone_fee["centre"] <= model.zone_fee["edge"] + 1)
    assert list(parkopt.solve(model).tables["tariffs"]["fee_per_h"]) == [2.0, 1.25]


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        (["revenue_floor=100000"], "revenue_floor"),
        (["max_cost_rise=-0.9"], "max_cost_rise["),
        (["fee_min_per_h=7"], "fee_min_per_h = 7"),
        (["fee_min_per_h=5.5", "fee_step=4"], "fee_step = 4"),
    ],
)
def test_contradictory_limits_exit_3(tmp_path, cli, settings, named):
    done = cli(
        "run", write_case(tmp_path / "case", TOWN), "--out", tmp_path / "out", *(f"--set={each}" for each in settings)
    )
    assert (done.exit_code, named in done.output, (tmp_path / "out/report.html").exists()) == (3, True, False)


def test_more_zones_never_gain_less_and_the_report_shows_it(town, tmp_path, open_report):
    settings = {"objective": "welfare", "compare_zones": [1, 2, 3], "frontier_points": 3}
    tables = parkopt.run(town, tmp_path, parameters=settings)["optimal"].tables
    assert (np.diff(tables["zone_counts"]["share_of_gain"]) >= -1e-6).all()
    assert (tables["frontier"][["city_revenue", "time_cost"]].diff().dropna() > 0).all(axis=None)
    assert tables["frontier"]["fees"].str.fullmatch(r"centre: [\d.]+; edge: [\d.]+").all()
    headings = open_report(tmp_path / "report.html").locator("h2").all_inner_texts()
    assert {"Zones", "What more zones gain", "Revenue against time cost"} <= set(headings)


def test_every_comparison_follows_an_edit_to_the_built_model(town):
    """A smaller lot, once in the table and once in Python."""
    settings = {"objective": "welfare", "zones": 2, "compare_zones": [1, 3], "max_cost_rise": 0.05, "fee_step": 1.5}
    smaller = replace(town, tables=town.tables | {"parking": town.tables["parking"].assign(spaces=[30, 5, 40, 120])})
    model = parkopt.build(town, "optimal", settings)
    model.spaces["middle"] = 5
    edited, given, stock = parkopt.solve(model), designed(smaller, **settings), designed(town, **settings)
    for result, same in ((given, True), (stock, False)):
        assert np.allclose(edited.tables["zone_counts"], result.tables["zone_counts"], rtol=1e-4) == same
        assert (edited.metrics["share_of_gain"] == approx(result.metrics["share_of_gain"], rel=1e-4)) == same


def test_a_design_leaves_the_model_fit_to_solve_again(town):
    model = parkopt.build(town, "optimal", {"objective": "revenue", "compare_zones": [2], "fee_step": 2.0})
    assert parkopt.solve(model).metrics == approx(parkopt.solve(model).metrics, abs=1e-6)


def test_pruned_responses_are_those_of_the_whole_model(town, monkeypatch):
    monkeypatch.setattr(response, "_PRUNE_ABOVE", 0)
    model = parkopt.build(town, "optimal")
    model.zone_fee.set_values({"centre": 0, "edge": 0})
    arguments = (model, list(model.zone_fee.values()), [model.time_cost_of_trips, model.city_revenue])
    whole, pruned = Response(*arguments), response.DriversResponse(*arguments)
    for fees in np.array([[2.1, 1.3], [2.2, 1.2], [5.0, 0.5]]):
        (values, slopes), (same_values, same_slopes) = whole(fees), pruned(fees)
        assert (values, slopes) == (approx(same_values, rel=1e-5), approx(same_slopes, rel=0.05, abs=0.5))
    assert len(pruned._solutions) == 3


def test_the_search_mostly_finds_the_bottom_of_a_rugged_bowl():
    """Ripples make dozens of local minima, and the second lowest is 0.46 above the bottom."""

    def found(bottom):
        def respond(fees):
            away = fees - bottom
            height = 100 + away @ away + (1 - np.cos(9 * away)).sum() / 2
            return np.array([height]), (2 * away + 4.5 * np.sin(9 * away))[None]

        tariffs, free = Tariffs(respond, np.zeros(2), np.full(2, 10.0), 0.0), np.full(1, np.inf)
        return Search(tariffs, np.ones(1), -free, free, 120).best([]).values[0]

    assert sum(found(np.random.default_rng(seed).uniform(2, 8, 2)) < 100.1 for seed in range(10)) >= 7


def test_a_tariff_at_which_the_solver_jams_is_solved():
    """Near these fees a whole class changes lots."""
    case = parkopt.load_case("downtown-tariffs")
    parkopt.solve(market := parkopt.build(case, "today", {"curb_pricing": "market", "garage_pricing": "market"}))
    model = parkopt.build(case, "today")
    for lot, zone in proposed(model.network, {lot: market.fee[lot].value for lot in market.city_lots}, 2).items():
        model.fee[lot].fix({"1": 4.4, "2": 4.6}[zone])
    assert abs(parkopt.solve(model, options={"max_steps": 130}).metrics["relative_gap"]) < 1e-8
