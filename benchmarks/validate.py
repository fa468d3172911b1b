"""Solve the four policies on Helsinki and on synthetic grids, and put each to the independent checker.

python benchmarks/validate.py
"""

import math
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path

from measure import SHARED

import parkopt

sys.path.append(str(SHARED / "tools"))
GRIDS = [{"seed": seed, "load": load} for seed in range(10) for load in (0.5, 0.8, 0.9, 0.98)]


def passes(gap: float, cars: float) -> bool:
    """By the checker's own limits."""
    checker = import_module("check_equilibrium")
    return abs(gap) <= checker.GAP and cars <= checker.VEHICLES


def validate(
    grid: dict | None, optimum: bool = True, make: Callable[..., None] | None = None
) -> tuple[float, float, float]:
    """The largest gap and violation over the policies, and the optimum's time cost over the best policy's."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, out = SHARED / "cases/helsinki", Path(scratch, "out")
        if grid is not None:
            (make or import_module("make_grid_case").make_case)(folder := Path(scratch, "case"), **grid)
        case = parkopt.load_case(folder)
        policies = list(case.scenarios)
        if optimum:
            case.scenarios["optimum"] = {"system_optimum": True}
        try:
            costs = {name: result.metrics["time_cost"] for name, result in parkopt.run(case, out).items()}
        except parkopt.NotConvergedError as error:
            print(grid, error, file=sys.stderr)
            return math.inf, math.inf, math.inf
        checks = [import_module("check_equilibrium").check(folder, out / policy) for policy in policies]
    excess = costs.get("optimum", math.nan) / min(costs[policy] for policy in policies) - 1
    return max(abs(check[0]) for check in checks), max(check[1] for check in checks), excess


if __name__ == "__main__":
    if not SHARED.is_dir():
        sys.exit(f"The validation data is not at {SHARED}; set PARKOPT_VALIDATION_DATA.")
    failures = 0
    with ProcessPoolExecutor() as pool:
        for name, grids in (("Helsinki", [None]), (f"{len(GRIDS)} grids", GRIDS)):
            outcomes = list(pool.map(validate, grids))
            failures += sum(not (passes(gap, cars) and excess <= 0) for gap, cars, excess in outcomes)
            gap, cars, excess = map(max, zip(*outcomes, strict=True))
            print(
                f"{name}: gap {gap:.1e}, violation {cars:.1e} cars, optimum over best policy {excess:+.1e}",
                flush=True,
            )
    sys.exit(f"{failures} failed" if failures else 0)
