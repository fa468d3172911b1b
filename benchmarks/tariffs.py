"""Tariffs beside grids of ordinary equilibrium solves, and beside Nelder-Mead over them in the same time."""

import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np
from measure import SHARED, Rows, parkopt
from scipy.optimize import minimize

from parkopt import NotConvergedError, Result, build, load_case, load_result, solve

ALONE = ("--set", "compare_zones=[]", "--set", "frontier_points=0", "--set", "fee_step=0.0", "--set", "max_solves=120")


def tariff_example(scratch: Path) -> Rows:
    yield "`downtown-tariffs`, with its zone counts and frontier", parkopt("run", "downtown-tariffs", "--out", scratch)


def tariff_grids(scratch: Path) -> Rows:
    """All fees from 0 to 10 in coarse steps, and finer ones within a step of the best."""
    for zones, step, parts in ((1, 0.25, 10), (2, 1.0, 5)):
        parkopt("run", "downtown-tariffs", "--scenario", "optimal", *ALONE, "--set", f"zones={zones}", "--out", scratch)
        time_cost = _time_cost("downtown-tariffs", "optimal", result := load_result(scratch / "optimal"))
        grid = {fees: time_cost(np.array(fees)) for fees in product(np.arange(0, 10.01, step), repeat=zones)}
        near = [np.linspace(fee - step, fee + step, 2 * parts + 1) for fee in min(grid, key=grid.__getitem__)]
        grid |= {fees: time_cost(np.array(fees)) for fees in product(*near) if fees not in grid and min(fees) >= 0}
        found, least, failed = result.metrics["time_cost"], min(grid.values()), np.isinf(list(grid.values())).sum()
        yield (
            f"`downtown`, zones = {zones}; the best of {len(grid)} grid points, of which {failed} failed",
            f"time cost {found:,.1f}; {least:,.1f}: {found / least - 1:+.2%}",
        )


def downtown_tariffs(scratch: Path) -> Rows:
    yield from _compared("downtown-tariffs", "optimal", ALONE, scratch)


def helsinki_tariffs(scratch: Path) -> Rows:
    settings = shutil.copytree(SHARED / "cases/helsinki", scratch / "helsinki") / "case.toml"
    settings.write_text(settings.read_text().replace("parking_equilibrium", "tariff_design"))
    yield from _compared(settings.parent, "reference", ("--set", "zones=4"), scratch)


def _compared(case: str | Path, scenario: str, settings: tuple[str, ...], scratch: Path) -> Rows:
    measured = parkopt("run", case, "--scenario", scenario, *settings, "--out", scratch / "out")
    result = load_result(scratch / "out" / scenario)
    found = f"time cost {result.metrics['time_cost']:,.1f} after {result.metrics['tariffs_tried']:.0f} solves"
    yield f"`{Path(case).name}`, four zones", f"{measured}; {found}"

    time_cost = _time_cost(case, scenario, result)
    deadline, costs = time.perf_counter() + measured.seconds, list[float]()

    def until_deadline(fees: np.ndarray) -> float:
        if time.perf_counter() > deadline:
            raise TimeoutError
        costs.append(time_cost(fees))
        return costs[-1]

    lots = load_case(case).tables["parking"].merge(result.tables["zones"]["lot_id"])
    today = np.full(4, lots["fee_per_h"].mean())
    with suppress(TimeoutError):
        simplex = {"initial_simplex": np.vstack([today, today + 2 * np.eye(4)])}
        minimize(until_deadline, today, method="Nelder-Mead", bounds=[(0, 10)] * 4, options=simplex)
    yield "Nelder-Mead in that time", f"time cost {min(costs):,.1f} after {len(costs)} solves"


def _time_cost(case: str | Path, scenario: str, designed: Result) -> Callable[[np.ndarray], float]:
    """Of an ordinary solve, with these fees in the zones of `designed`."""
    model, zone_of = build(load_case(case), scenario, {"optimise": False}), designed.tables["zones"]
    zones = zone_of["zone"].factorize()[0]

    def time_cost(fees: np.ndarray) -> float:
        for lot, fee in zip(zone_of["lot_id"], fees[zones].tolist(), strict=True):
            model.fee[lot].fix(fee)
        try:
            return solve(model, options={"max_steps": 300}).metrics["time_cost"]
        except NotConvergedError:
            return np.inf

    return time_cost
