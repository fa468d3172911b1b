"""Predictive control against open-loop plans, the estimator against the truth, and costates against differences."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import parkopt
from parkopt import InputError
from parkopt.modelling import add_dynamics
from tests.samples import edited

QUICK = {"horizon_min": 120, "step_min": 10, "price_interval_min": 30, "starts": 1, "objective": "time"}
FARE = (
    ("CONTROLS: dict[str, tuple[float, float]] = {}", 'CONTROLS = {"fare": (-10, 10)}'),
    ("+ p.bus_access_min\n", '+ p.bus_access_min + step.controls["fare"]\n'),
)
ROOM = "car_room = region.critical_cars * region.car_room(share)"


def built(policy="optimal", case=None, **parameters):
    return parkopt.build(case or parkopt.load_case("two-regions"), "base", QUICK | {"policy": policy} | parameters)


@pytest.mark.parametrize("seed", range(3))
def test_with_the_whole_horizon_and_a_perfect_forecast_mpc_is_the_open_loop_plan(tmp_path, seed):
    chance = np.random.default_rng(seed)
    first, interval, steps = chance.integers(1, 6), int(chance.integers(0, 4)), chance.choice(12, 4, replace=False).tolist()  # fmt: skip
    roadworks = (ROOM, f"{ROOM} * ({chance.uniform(0.7, 0.9)} if {first} <= step.number < {first + 4} else 1)")
    case = edited("two-regions", "mfd_pricing", tmp_path, roadworks, *FARE)
    cap, weight, budget = chance.uniform(0.2, 2), chance.uniform(0.2, 1), chance.uniform(4, 12)
    objectives = []
    for policy in ("optimal", "mpc"):
        model = built(policy, case)
        model.cap = pyo.Constraint(expr=model.curb_fee[interval, "centre"] <= cap)
        model.budget = pyo.Constraint(expr=sum(model.fare.values()) <= budget)
        model.objective.expr += weight * sum(model.curb_toll_hours[step] for step in steps)
        result = parkopt.solve(model)
        assert result.tables["controls"]["value"].abs().max() > 1
        objectives.append(pyo.value(model.objective))
    assert objectives[1] == approx(objectives[0], rel=1e-6)


def tank(inflow_bounds=(0, 1), leak=0.1):
    """Ten steps of a tank that should hold 5. It has nothing to do with parking."""
    model = pyo.ConcreteModel()
    model.time = pyo.Set(initialize=range(11))
    model.inflow = pyo.Var(range(10), bounds=inflow_bounds, initialize=0)

    def equations(inflow):
        return lambda step: step.then("level", be=(1 - leak) * step.now("level") + inflow(step.number))

    add_dynamics(model, equations(model.inflow.__getitem__), equations(lambda _: 0.0), {"level": {(): 0.0}})
    model.cost = pyo.Objective(expr=(model.level[10] - 5) ** 2 + 0.1 * sum(each**2 for each in model.inflow.values()))
    return model


def closed_loop(controller, plant, estimator=None):
    """Returns the relative errors of the states that the controller was given."""
    errors = []
    for now in controller.times:
        state = plant.measure(now)
        state = estimator.estimate(now, state) if estimator else state
        errors += [state[stock] / true - 1 for stock, true in plant.state(now).items() if true > 100 and stock in state]
        move = controller.plan(now, state)
        for each in filter(None, (plant, estimator)):
            each.apply(move)
    return np.array(errors)


def test_any_model_can_be_controlled_and_a_terminal_cost_stands_in_for_what_lies_beyond():
    levels = {}
    for name, options in {
        "whole": {},
        "short": {"horizon": 1},
        "terminal": {"horizon": 1, "terminal_cost": lambda model, time: (model.level[time] - 5) ** 2},
    }.items():
        plant = parkopt.Plant(tank(leak=0.12))
        closed_loop(parkopt.Controller(tank(), **options), plant)
        levels[name] = plant.state(10)["level",]
    assert levels["short"] == approx(1, abs=0.01)  # it sees the aim only in the last step
    assert min(levels["whole"], levels["terminal"]) > 4.5  # inflow has its cost, so neither quite reaches 5
    with pytest.raises(InputError, match="no control begins to act then"):
        parkopt.Controller(tank()).plan(10, {})


def test_the_estimator_beats_its_measurements_and_helps_the_loop():
    """A cost on high fees keeps them off their bounds, so that a wrong state leads to a wrong fee."""

    def city(**changes):
        model = built(horizon_min=180, price_interval_min=20, **changes)
        model.objective.expr += 10 * sum(fee**2 for fee in (*model.curb_fee.values(), *model.garage_fee.values()))
        return model

    errors, costs = {}, {}
    for name, estimator in (("raw", None), ("estimated", parkopt.Estimator(city(), noise=0.5))):
        plant = parkopt.Plant(city(demand_scale=1.03), noise=0.5, measured=["driving", "riding"])
        errors[name] = np.sqrt(np.mean(closed_loop(parkopt.Controller(city()), plant, estimator) ** 2))
        parkopt.solve(plant.model)
        costs[name] = pyo.value(plant.model.objective)
    assert errors["estimated"] < 0.5 * errors["raw"]
    assert costs["estimated"] < costs["raw"]


@pytest.mark.parametrize("limit", [None, 0.8])
def test_costates_are_what_one_more_car_adds_to_the_best_plan(limit):
    def best(stock=None, more=0.0):
        model = built(max_curb_occupancy=limit, max_fee_per_h=30.0)
        if stock:
            equation = model.component(f"{stock}_equation")[5, "centre"]
            equation.set_value(equation.expr.args[0] == equation.expr.args[1] + more)
        return parkopt.solve(model)

    table = best().tables["costates"].set_index(["stock", "key", "time_min"])["costate"]
    for stock in ("searching", "curb_parked"):
        more, fewer = (best(stock, cars).metrics["person_hours"] for cars in (2.0, -2.0))
        assert table[stock, "centre", 50] == approx((more - fewer) / 4, rel=1e-3)
