"""Benchmarks of `curb_and_garage` and `curb_allocation`."""

from pathlib import Path

from measure import Rows, parkopt

from parkopt import build, load_case, solve


def parking_states(scratch: Path) -> Rows:
    seconds = min(solve(build(load_case("zurich-day"), "published")).seconds for _ in range(3))
    yield "`zurich-day`, `published`: the simulation and its tables alone", f"{seconds:.2f} s"
    for case, scenario in (("zurich-day", "optimal_fees"), ("detroit-curb", "static"), ("detroit-curb", "dynamic")):
        yield f"`{case}`, `{scenario}`", parkopt("run", case, "--scenario", scenario, "--out", scratch)
    for method in ("search", "enumeration", "minlp"):
        measured = parkopt("run", "detroit-curb", "--scenario", "static", "--set", f"method={method}", "--out", scratch)
        yield f'`static` with `method = "{method}"`', measured
