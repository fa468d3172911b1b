"""A step of predictive control on `two-regions`, beside do-mpc on the same step equations."""

import time
import warnings
from pathlib import Path
from typing import Any

import casadi
import numpy as np
from measure import Rows

import parkopt
from parkopt.modelling import Step


class SymbolicStep(Step):
    exp, log, sqrt, tanh = (staticmethod(each) for each in (casadi.exp, casadi.log, casadi.sqrt, casadi.tanh))


def _peer(model: Any, stocks: list[tuple[str, ...]], horizon: int) -> Any:
    """Return do-mpc's controller, whose step is one interval of fees."""
    with warnings.catch_warnings(action="ignore"):  # of the optional parts that are not installed
        import do_mpc

    city = model.city
    equations = model.parkopt.case.formulation.files.run()
    peer = do_mpc.model.Model("discrete", "SX")
    state = peer.set_variable("_x", "stocks", (len(stocks), 1))
    fees = peer.set_variable("_u", "fees", (2, 1))
    trips = peer.set_variable("_tvp", "trips", (city.steps_a_price, len(city.regions)))
    counted = peer.set_variable("_tvp", "counted")
    now: dict[str, dict[tuple[str, ...], Any]] = {}
    for place, stock in enumerate(stocks):
        now.setdefault(stock[0], {})[stock[1:]] = state[place]
    cost = 0
    for number in range(city.steps_a_price):
        step = SymbolicStep(number, now)
        by_region = {name: trips[number, place] for place, name in enumerate(city.regions)}
        equations.advance(step, city, by_region, {"centre": fees[0]}, {"centre": fees[1]}, {})
        cost += sum(step.value(name) for name in ("person_hours", "curb_toll_hours", "garage_toll_hours"))
        now = step.after
    peer.set_rhs("stocks", casadi.vertcat(*(now[stock[0]][stock[1:]] for stock in stocks)))
    peer.set_expression("cost", counted * cost)
    peer.setup()

    controller = do_mpc.controller.MPC(peer)
    controller.set_param(
        n_horizon=horizon, t_step=1, nlpsol_opts={"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": 0}
    )
    controller.set_objective(mterm=casadi.DM(0), lterm=peer.aux["cost"])
    controller.set_rterm(fees=0.0)
    controller.bounds["lower", "_u", "fees"] = city.parameters.min_fee_per_h
    controller.bounds["upper", "_u", "fees"] = city.parameters.max_fee_per_h
    controller.set_nl_cons("curb_below_garage", peer.u["fees", 0] - peer.u["fees", 1], ub=0)
    forecast = np.pad(np.column_stack(list(city.forecast.values())), ((0, (horizon + 1) * city.steps_a_price), (0, 0)))
    ahead = controller.get_tvp_template()

    def forecast_from(interval: Any) -> Any:
        for later in range(horizon + 1):
            first = (int(np.ravel(interval)[0]) + later) * city.steps_a_price
            ahead["_tvp", later, "trips"] = forecast[first : first + city.steps_a_price]
            ahead["_tvp", later, "counted"] = float(first < city.steps)
        return ahead

    controller.set_tvp_fun(forecast_from)
    controller.setup()
    return controller


def mpc_step(_: Path) -> Rows:
    """Each controller runs the whole morning on its own copy of the plant. Compiling is not timed."""
    case = parkopt.load_case("two-regions")
    model = parkopt.build(case, "mpc")
    parameters = model.city.parameters
    horizon = round(parameters.mpc_horizon_min / parameters.price_interval_min)
    own = parkopt.Controller(model, horizon * model.city.steps_a_price)
    start = parkopt.Plant(model).state(0)
    peer = _peer(model, list(start), horizon)
    peer.x0 = np.array(list(start.values()))
    peer.set_initial_guess()

    def by_peer(now: int, state: dict[tuple[str, ...], float]) -> dict[str, float]:
        curb, garage = peer.make_step(np.array(list(state.values()))).ravel().clip(min=0).tolist()
        interval = model.city.interval_of(now)
        return {f"curb_fee[{interval},centre]": min(curb, garage), f"garage_fee[{interval},centre]": garage}

    for name, plan in (("parkopt", own.plan), ("do-mpc", by_peer)):
        plant = parkopt.Plant(parkopt.build(case, "base"))
        seconds = []
        for now in own.times:
            state = plant.state(now)
            began = time.process_time()
            plant.apply(plan(now, state))
            seconds.append(time.process_time() - began)
        cost = parkopt.solve(plant.model).metrics["total_cost_hours"]
        yield name, f"{np.mean(seconds):.2f} s a step, at most {max(seconds):.2f} s; the morning costs {cost:,.0f} h"
