"""Benchmarks of `curb_and_garage` and `curb_allocation`."""

from pathlib import Path
from typing import Any

import pandas as pd
from measure import Rows, parkopt

from parkopt import build, load_case, solve, sweep

INSTANCES: dict[str, list[Any]] = {
    "trips": [4500, 6000],
    "through_share": [0.5, 0.7],
    "use_shares": [[0.6, 0.3, 0.1], [0.6, 0.2, 0.2], [0.6, 0.1, 0.3], [0.8, 0.1, 0.1]],
}


def parking_states(scratch: Path) -> Rows:
    seconds = min(solve(build(load_case("zurich-day"), "published")).seconds for _ in range(3))
    yield "`zurich-day`, `published`: the simulation and its tables alone", f"{seconds:.2f} s"
    for case, scenario in (("zurich-day", "optimal_fees"), ("detroit-curb", "static"), ("detroit-curb", "dynamic")):
        yield f"`{case}`, `{scenario}`", parkopt("run", case, "--scenario", scenario, "--out", scratch)
    for method in ("search", "enumeration", "minlp"):
        measured = parkopt("run", "detroit-curb", "--scenario", "static", "--set", f"method={method}", "--out", scratch)
        yield f'`static` with `method = "{method}"`', measured


def detroit(scratch: Path) -> Rows:
    """The thesis's 16 instances, each against the best of all static splits."""
    case = load_case("detroit-curb")
    by_method = [
        sweep(case, INSTANCES, scratch, ["static"], {"method": method}).assign(scenario=method)
        for method in ("enumeration", "minlp")
    ]
    table = pd.concat([sweep(case, INSTANCES, scratch), *by_method])
    benefit, seconds = (
        table.pivot(index=list(INSTANCES), columns="scenario", values=name) for name in ("net_benefit", "seconds")
    )
    for scenario in (*case.scenarios, "minlp"):
        gain = benefit[scenario] - benefit["enumeration"]
        counts = f"{(gain > 1e-6).sum()} better, {(gain.abs() <= 1e-6).sum()} equal, {(gain < -1e-6).sum()} worse"
        yield f"`{scenario}`", f"{counts}; mean {gain.mean():+,.0f} USD; slowest {seconds[scenario].max():.1f} s"
