"""Print the benchmark table: python benchmarks/run.py [GROUP]..."""

import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from measure import parkopt

Rows = Iterator[tuple[str, object]]


def basics(scratch: Path) -> Rows:
    yield "`parkopt --help`", min(parkopt("--help") for _ in range(5))
    yield "`parkopt demo`, five scenarios and the report", parkopt("demo", "--out", scratch / "demo")


def solvers(scratch: Path) -> Rows:
    for solver in ("pathfollow", "ipopt"):
        arguments = ("--scenario", "reference", "--solver", solver, "--out", scratch / solver)
        yield f"`downtown`, `reference`, `--solver {solver}`", parkopt("run", "downtown", *arguments)


GROUPS: dict[str, Callable[[Path], Rows]] = {group.__name__: group for group in (basics, solvers)}

if __name__ == "__main__":
    print("| Work | Measured |\n|---|---|")
    for group in sys.argv[1:] or GROUPS:
        with tempfile.TemporaryDirectory() as folder:
            for work, measured in GROUPS[group](Path(folder)):
                print(f"| {work} | {measured} |", flush=True)
