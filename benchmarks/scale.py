"""Print the table of city-scale work, peers included: python benchmarks/scale.py [GROUP]..."""

import json
import os
import random
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from measure import SHARED, measure, parkopt
from towns import make_town
from validate import passes, validate

from parkopt import load_case, load_result
from parkopt.importers.tntp import import_tntp

Rows = Iterator[tuple[str, str, str, str, str]]  # work, time, memory, gap, what it is set beside
BECKMANN = {
    "SiouxFalls": 4231335.2871,
    "Anaheim": 1286032.1711,
    "Winnipeg": 827911.4946,
    "Chicago-Sketch": 17313018.7387,
}


def _grid(scratch: Path, size: int, destinations: int, *, is_elastic: bool = False) -> Rows:
    case, out = scratch / "case", scratch / "out"
    import_module("make_grid_case").make_case(case, size=size, origins=12, destinations=destinations)
    if is_elastic:
        _let_twice_as_many_choose(case)
    seconds, megabytes = parkopt("run", case, "--scenario", "reference", "--out", out)
    if is_elastic:
        _keep_the_trips_made(case, load_result(out / "reference").tables["outside"])
    gap, cars, _ = import_module("check_equilibrium").check(case, out / "reference")
    verdict = f"Checker: {'passed' if passes(gap, cars) else 'FAILED'}, off by {cars:.0e} cars"
    work = f"Grid of size {size}, {destinations} destinations{', elastic' if is_elastic else ''}"
    yield work, f"{seconds:.1f} s", f"{megabytes:,.0f} MB", f"{abs(gap):.0e}", verdict


def _let_twice_as_many_choose(case: Path) -> None:
    classes, demand = pd.read_csv(case / "classes.csv"), pd.read_csv(case / "demand.csv")
    outside_cost = 5 + classes["value_of_time_per_h"] / 2
    classes.assign(outside_cost=outside_cost, outside_spread=2).to_csv(case / "classes.csv", index=False)
    demand.assign(trips=2 * demand["trips"]).to_csv(case / "demand.csv", index=False)


def _keep_the_trips_made(case: Path, outside: pd.DataFrame) -> None:
    """The checker knows only fixed demand."""
    made = outside.assign(trips=outside["potential_trips"] - outside["trips_lost"])
    made[["origin", "destination", "class_id", "trips"]].to_csv(case / "demand.csv", index=False)


def grid_20(scratch: Path) -> Rows:
    return _grid(scratch, 20, 8)


def elastic(scratch: Path) -> Rows:
    return _grid(scratch, 20, 8, is_elastic=True)


def grid_35(scratch: Path) -> Rows:
    return _grid(scratch, 35, 16)


def _assignment(scratch: Path, name: str, minutes_a_mile: float | None = None) -> Rows:
    """The peer has no cost by distance here, and is left out where there is one."""
    case, out = scratch / name, scratch / f"{name}-out"
    import_tntp(SHARED / "data/tntp" / name, case, distance_weight=minutes_a_mile)
    seconds, megabytes = parkopt("run", case, "--out", out)
    result = load_result(out / "base")
    beside = f"Objective off by {_objective_error(case, result.tables['links']['flow'].to_numpy()):.0e}"
    if minutes_a_mile is None and find_spec("aequilibrae") is None:
        beside += '. No peer: pip install ".[benchmarks]"'
    elif minutes_a_mile is None:
        peer_megabytes = measure(Path(__file__).with_name("peer.py"), case, scratch / "peer.json").megabytes
        peer = json.loads((scratch / "peer.json").read_text())
        beside += (
            f". AequilibraE: {peer['seconds']:.1f} s, {peer_megabytes:,.0f} MB, gap {peer['gap']:.0e}, "
            f"off by {_objective_error(case, np.array(peer['flow'])):.0e}. Ratio {result.seconds / peer['seconds']:.2f}"
        )
    times = f"{seconds:.1f} s; solve {result.seconds:.1f} s"
    yield name, times, f"{megabytes:,.0f} MB", f"{abs(result.metrics['relative_gap']):.0e}", beside


def _objective_error(folder: Path, flow: np.ndarray) -> float:
    """Beckmann's, relative to the published one."""
    case = load_case(folder)
    links = case.tables["links"]
    delay = links["bpr_b"] / (links["bpr_power"] + 1) * (flow / links["capacity_vph"]) ** links["bpr_power"]
    minutes = links["free_flow_min"] * (1 + delay) + case.parameters.get("cost_per_km", 0.0) * links["length_km"]
    return abs(minutes @ flow / BECKMANN[folder.name] - 1)


def assignment(scratch: Path) -> Rows:
    for name in ("SiouxFalls", "Anaheim", "Winnipeg"):
        yield from _assignment(scratch, name)


def chicago(scratch: Path) -> Rows:
    return _assignment(scratch, "Chicago-Sketch", 0.04)


def _checked(work: str, towns: list[dict], make: Callable[..., None] | None = None) -> Rows:
    began = time.perf_counter()
    with ProcessPoolExecutor() as pool:
        gaps, cars, _excess = zip(*pool.map(partial(validate, optimum=False, make=make), towns), strict=True)
    verdict = f"Checker: {sum(map(passes, gaps, cars))} of {len(towns)} passed, off by at most {max(cars):.0e} cars"
    times = f"{time.perf_counter() - began:.0f} s with the checks"
    yield f"{len(towns)} {work}, four policies each", times, "", f"{max(gaps):.0e}", verdict


def random_grids(_: Path) -> Rows:
    chance, loads = random.Random(0), np.linspace(0.3, 0.99, 100).tolist()
    return _checked(
        "random grids", [{"seed": seed, "size": chance.randint(6, 14), "load": load} for seed, load in enumerate(loads)]
    )


def random_towns(_: Path) -> Rows:
    return _checked("irregular towns", [{"seed": seed} for seed in range(20)], make_town)


GROUPS = {
    group.__name__: group for group in (grid_20, elastic, grid_35, assignment, chicago, random_grids, random_towns)
}

if __name__ == "__main__":
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"  # the peer's progress bars would count as its time
    if unknown := set(sys.argv[1:]) - set(GROUPS):
        sys.exit(f"No group {', '.join(unknown)}; there are {', '.join(GROUPS)}.")
    if not SHARED.is_dir():
        sys.exit(f"The validation data is not at {SHARED}; set PARKOPT_VALIDATION_DATA.")
    print("| Work | Time | Peak memory | Gap | Set beside |\n|---|---|---|---|---|")
    for group in sys.argv[1:] or GROUPS:
        with tempfile.TemporaryDirectory() as folder:
            for row in GROUPS[group](Path(folder)):
                print(f"| {' | '.join(row)} |", flush=True)
