"""Print the benchmark table: python benchmarks/run.py [GROUP]..."""

import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import city
import curb
import curb_feeds
import headlines
import importing
import live
import mfd
import mpc_peer
import seattle
import tariffs
from measure import Rows, parkopt

from parkopt import NotConvergedError, build, load_case, load_result, solve


def basics(_: Path) -> Rows:
    yield "`parkopt --help`", min(parkopt("--help") for _ in range(5))


def solvers(scratch: Path) -> Rows:
    for solver in ("pathfollow", "ipopt"):
        arguments = ("--scenario", "reference", "--solver", solver, "--out", scratch / solver)
        yield f"`downtown`, `reference`, `--solver {solver}`", parkopt("run", "downtown", *arguments)


def lot_search(scratch: Path) -> Rows:
    measured = parkopt("run", "campus", "--out", scratch)
    yield "`campus`", f"{measured}, gap {abs(load_result(scratch / 'base').metrics['relative_gap']):.0e}"
    began, reached = time.perf_counter(), list[tuple[float, float]]()
    averaging = {"method": "successive_averages", "averaging_gap": 1e-6, "averaging_steps": 200}
    with suppress(NotConvergedError):
        model = build(load_case("campus"), parameters=averaging)
        solve(model, progress=lambda line: reached.append((float(line.split()[-1]), time.perf_counter() - began)))
    gap, seconds = min(reached)
    yield "`campus`, best gap in 200 successive averages", f"{gap:.1e}, after {seconds:.0f} s"


def sweeps(scratch: Path) -> Rows:
    grid = ("sweep", "downtown", "--scenario", "reference", "--vary", "demand_scale=0.61:1:0.01")
    one, two = (parkopt(*grid, "--workers", count, "--out", scratch / str(count)).seconds for count in (1, 2))
    yield "40 points of `downtown`, one worker and two", f"{one:.0f} s and {two:.0f} s: {one / two:.2f} times as fast"


GROUPS: dict[str, Callable[[Path], Rows]] = {
    group.__name__: group
    for group in (
        basics,
        solvers,
        lot_search,
        sweeps,
        mfd.mfd_pricing,
        mfd.demand_error,
        curb.parking_states,
        curb.curb_bounds,
        headlines.regressive_pricing,
        headlines.information_lag,
        headlines.fee_ratio,
        mpc_peer.mpc_step,
        curb.curb_plan,
        tariffs.tariff_example,
        tariffs.tariff_grids,
        tariffs.downtown_tariffs,
        tariffs.helsinki_tariffs,
        seattle.city_day,
        seattle.seattle_forecast,
        seattle.seattle_what_ifs,
        seattle.seattle_hidden_cars,
        seattle.many_counts,
        live.what_if,
        live.live_page,
        city.imports,
        importing.import_growth,
        curb_feeds.curb_feed_growth,
    )
}

if __name__ == "__main__":
    print("| Work | Measured |\n|---|---|")
    for group in sys.argv[1:] or GROUPS:
        with tempfile.TemporaryDirectory() as folder:
            for work, measured in GROUPS[group](Path(folder)):
                print(f"| {work} | {measured} |", flush=True)
