"""Benchmarks of `curb_and_garage` and `curb_allocation`."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from measure import SHARED, Rows, parkopt
from scipy import stats

from parkopt import build, load_case, solve


def parking_states(scratch: Path) -> Rows:
    seconds = min(solve(build(load_case("zurich-day"), "published")).seconds for _ in range(3))
    yield "`zurich-day`, `published`: the simulation and its tables alone", f"{seconds:.2f} s"
    for case, scenario in (("zurich-day", "optimal_fees"), ("detroit-curb", "static"), ("detroit-curb", "dynamic")):
        yield f"`{case}`, `{scenario}`", parkopt("run", case, "--scenario", scenario, "--out", scratch)
    for method in ("relaxation", "search", "enumeration", "minlp"):
        measured = parkopt("run", "detroit-curb", "--scenario", "static", "--set", f"method={method}", "--out", scratch)
        yield f'`static` with `method = "{method}"`', measured


def curb_bounds(_: Path) -> Rows:
    """The thesis's 16 instances under two arrival profiles: the integer program against enumeration."""
    minutes = np.arange(0, 361, 5)
    weights = np.diff(stats.gamma.cdf(minutes, 4, scale=30))
    peaked = pd.DataFrame({"use": "all", "start_min": minutes[:-1], "end_min": minutes[1:], "weight": weights})
    shares = ([0.6, 0.3, 0.1], [0.6, 0.2, 0.2], [0.6, 0.1, 0.3], [0.8, 0.1, 0.1])
    for profile in ("the example's", "peaked"):
        case = load_case("detroit-curb")
        case.tables = {name: table for name, table in case.tables.items() if not name.startswith("face")}
        if profile == "peaked":
            peaked.attrs = case.tables["profile"].attrs
            case.tables["profile"] = peaked
        equal = 0
        gaps = []
        for trips, through_share, use_shares in product((4500.0, 6000.0), (0.5, 0.7), shares):
            instance = {"trips": trips, "through_share": through_share, "use_shares": use_shares}
            found = solve(build(case, "static", instance))
            best = solve(build(case, "static", instance | {"method": "enumeration"})).metrics["net_benefit"]
            equal += bool(np.allclose([found.metrics["net_benefit"], found.metrics["bound"]], best, rtol=1e-7))
            gaps.append(solve(build(case, "dynamic", instance)).metrics.get("gap", np.nan))
        yield f"Static, {profile} profile: answer and bound equal enumeration", f"{equal} of 16"
        spread = f"median {np.nanmedian(gaps):.1%}, at most {np.nanmax(gaps):.1%}; {np.isnan(gaps).sum()} without"
        yield f"Dynamic, {profile} profile: gap", spread


def curb_plan(scratch: Path) -> Rows:
    """Seattle's survey of 417 faces."""
    data = SHARED / "data" / "seattle"
    parkopt("import", "curb-survey", data / "curb_survey.csv", "--lots", data / "lots.csv", "--out", scratch / "case")
    for scenario, epoch_min, work in (("static", 720, "One epoch"), ("dynamic", 240, "Three epochs")):
        settings = ("--scenario", scenario, "--set", f"epoch_min={epoch_min}", "--set", "max_gap=0.01")
        measured = parkopt("run", scratch / "case", *settings, "--out", scratch / "out")
        summary = json.loads((scratch / "out" / scenario / "summary.json").read_text(encoding="utf-8"))
        yield f"{work}, to a gap of {summary['metrics']['gap']:.2%}", measured
