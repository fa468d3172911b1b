"""Four zones' fees, beside Nelder-Mead over equilibrium solves in the same time."""

import shutil
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
from measure import SHARED, Rows, parkopt
from scipy.optimize import minimize

from parkopt import NotConvergedError, build, load_case, load_result, solve


def downtown_tariffs(scratch: Path) -> Rows:
    alone = ("--set", "compare_zones=[]", "--set", "frontier_points=0", "--set", "fee_step=0.0")
    yield from _compared("downtown-tariffs", "optimal", alone, scratch)


def helsinki_tariffs(scratch: Path) -> Rows:
    settings = shutil.copytree(SHARED / "cases/helsinki", scratch / "helsinki") / "case.toml"
    settings.write_text(settings.read_text().replace("parking_equilibrium", "tariff_design"))
    yield from _compared(settings.parent, "reference", ("--set", "zones=4"), scratch)


def _compared(case: str | Path, scenario: str, settings: tuple[str, ...], scratch: Path) -> Rows:
    measured = parkopt("run", case, "--scenario", scenario, *settings, "--out", scratch / "out")
    result = load_result(scratch / "out" / scenario)
    found = f"time cost {result.metrics['time_cost']:,.1f} after {result.metrics['tariffs_tried']:.0f} solves"
    yield f"`{Path(case).name}`, four zones", f"{measured}; {found}"

    deadline, costs = time.perf_counter() + measured.seconds, list[float]()
    model, zone_of = build(load_case(case), scenario, {"optimise": False}), result.tables["zones"].set_index("lot_id")
    zones = zone_of["zone"].factorize()[0]

    def time_cost(fees: np.ndarray) -> float:
        if time.perf_counter() > deadline:
            raise TimeoutError
        for lot, fee in zip(zone_of.index, fees[zones].tolist(), strict=True):
            model.fee[lot].fix(fee)
        costs.append(np.inf)
        with suppress(NotConvergedError):
            costs[-1] = solve(model).metrics["time_cost"]
        return costs[-1]

    today = np.full(4, np.mean([model.fee[lot].value for lot in zone_of.index]))
    with suppress(TimeoutError):
        simplex = {"initial_simplex": np.vstack([today, today + 2 * np.eye(4)])}
        minimize(time_cost, today, method="Nelder-Mead", bounds=[(0, 10)] * 4, options=simplex)
    yield "Nelder-Mead in that time", f"time cost {min(costs):,.1f} after {len(costs)} solves"
