"""Benchmarks of `mfd_pricing`."""

import shutil
import sys
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
from measure import Rows, parkopt
from scipy.optimize import LinearConstraint, minimize

from parkopt import load_case, load_result, sweep
from parkopt.engine import bundled
from parkopt.support.dynamics.steps import simulate
from parkopt.support.mfd_pricing.city import City


def mfd_pricing(scratch: Path) -> Rows:
    for scenario in ("optimal_time", "optimal_cost"):
        measured = parkopt("run", "two-regions", "--scenario", scenario, "--out", scratch / "out")
        yield f"`{scenario}`, 20 starts", measured
    ours = load_result(scratch / "out/optimal_cost")
    best, starts = sqp_from_many_starts(ours.seconds)
    yield (
        "Its total cost, and SLSQP's in the same time",
        f"{ours.metrics['total_cost_hours']:,.1f} h; {best:,.1f} h from {starts} starts",
    )
    parkopt("run", "two-regions", "--scenario", "mpc", "--out", scratch / "out")
    yield "The slowest step of `mpc`", f"{load_result(scratch / 'out/mpc').metrics['mpc_step_seconds']:.2f} s"

    shutil.copytree(bundled.examples()["two-regions"], long := scratch / "long")
    morning = pd.read_csv(long / "departures.csv")
    mornings = [
        morning.assign(start_min=morning["start_min"] + 240 * n, end_min=morning["end_min"] + 240 * n)
        for n in range(10)
    ]
    pd.concat(mornings).to_csv(long / "departures.csv", index=False)
    for minutes in (240, 2400):
        measured = parkopt(
            "run", long, "--scenario", "base", "--set", f"horizon_min={minutes}", "--out", scratch / "out"
        )
        yield (
            f"`base` over {minutes} minutes",
            f"{measured}; the solve alone {load_result(scratch / 'out/base').seconds:.1f} s",
        )


def sqp_from_many_starts(seconds: float) -> tuple[float, int]:
    """The paper's method, on the simulator, which takes all the finite differences of a gradient in one pass."""
    case = load_case("two-regions")
    module, city = sys.modules[case.formulation.build.__module__], City(case, case.resolve("optimal_cost"))
    count, nudge, highest = city.steps // city.steps_a_price, 1e-6, city.parameters.max_fee_per_h

    def cost_and_gradient(fees: np.ndarray) -> tuple[float, np.ndarray]:
        batch = fees[:, None] + nudge * np.eye(2 * count, 2 * count + 1, 1)
        curb, garage = (
            defaultdict(float, {(k, "centre"): row for k, row in enumerate(half)}) for half in np.split(batch, 2)
        )
        history = simulate(
            module.equations(city, lambda t, name: city.forecast[name][t], curb, garage),
            module.initial_stocks(city),
            city.steps,
        )
        cost = (
            np.asarray(sum(sum(history[name][()]) for name in ("person_hours", "curb_toll_hours", "garage_toll_hours")))
            / 1000
        )
        return cost[0], (cost[1:] - cost[0]) / nudge

    chance, costs, deadline = np.random.default_rng(0), [], time.perf_counter() + seconds
    below = LinearConstraint(np.hstack([np.eye(count), -np.eye(count)]), ub=0)
    while time.perf_counter() < deadline:
        start = highest * chance.random() * chance.random(2 * count)
        costs.append(
            1000
            * minimize(
                cost_and_gradient, start, jac=True, method="SLSQP", bounds=[(0, highest)] * 2 * count, constraints=below
            ).fun
        )
    return min(costs), len(costs)


def demand_error(scratch: Path) -> Rows:
    policies = ["optimal_cost", "feedback", "mpc"]
    table = sweep(
        load_case("two-regions"), {"demand_seed": range(20)}, None, policies, {"demand_error": 0.1, "starts": 3}
    )
    costs = table.pivot(index="demand_seed", columns="scenario", values="total_cost_hours")
    wins = costs.idxmin(axis=1).value_counts()
    for policy in policies:
        hours = table[table["scenario"] == policy]["person_hours"].mean()
        spread = f"{costs[policy].mean():,.0f} ± {costs[policy].std():,.0f} h, of which travel {hours:,.0f}"
        yield f"`{policy}`, 10% demand error", f"{spread}; best on {wins.get(policy, 0)} of {costs[policy].count()}"
