"""Print the benchmark table: python benchmarks/run.py [GROUP]..."""

import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from measure import parkopt

from parkopt import load_result

Rows = Iterator[tuple[str, object]]


def basics(scratch: Path) -> Rows:
    yield "`parkopt --help`", min(parkopt("--help") for _ in range(5))
    yield "`parkopt demo`, five scenarios and the report", parkopt("demo", "--out", scratch / "demo")


def solvers(scratch: Path) -> Rows:
    for solver in ("pathfollow", "ipopt"):
        arguments = ("--scenario", "reference", "--solver", solver, "--out", scratch / solver)
        yield f"`downtown`, `reference`, `--solver {solver}`", parkopt("run", "downtown", *arguments)


def lot_search(scratch: Path) -> Rows:
    def gap(out: Path) -> str:
        return f"gap {abs(load_result(out / 'base').metrics['relative_gap']):.0e}"

    yield "`campus`", f"{parkopt('run', 'campus', '--out', scratch / 'exact')}, {gap(scratch / 'exact')}"
    for target in (1e-2, 1e-3):
        averaging = ("--set", "method=successive_averages", "--set", f"averaging_gap={target}")
        yield (
            f"`campus`, successive averages to {target}",
            f"{parkopt('run', 'campus', *averaging, '--out', scratch / 'msa')}, {gap(scratch / 'msa')}",
        )


def sweeps(scratch: Path) -> Rows:
    grid = ("sweep", "downtown", "--scenario", "reference", "--vary", "demand_scale=0.61:1:0.01")
    one, two = (parkopt(*grid, "--workers", count, "--out", scratch / str(count)).seconds for count in (1, 2))
    yield "40 points of `downtown`, one worker and two", f"{one:.0f} s and {two:.0f} s: {one / two:.2f} times as fast"


GROUPS: dict[str, Callable[[Path], Rows]] = {group.__name__: group for group in (basics, solvers, lot_search, sweeps)}

if __name__ == "__main__":
    print("| Work | Measured |\n|---|---|")
    for group in sys.argv[1:] or GROUPS:
        with tempfile.TemporaryDirectory() as folder:
            for work, measured in GROUPS[group](Path(folder)):
                print(f"| {work} | {measured} |", flush=True)
