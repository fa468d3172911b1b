"""Print the time of whole commands: python benchmarks/release.py [--commit C] [WORK]...

With --commit, that release and the checkout are installed into environments of their own, and take turns.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import tomli_w
from lima import make_lima
from measure import SHARED, Measurement, measure
from validate import passes

from parkopt import load_result
from parkopt.importers.tntp import import_tntp

ROOT = Path(__file__).parents[1]
_LIMIT_S = 400  # the earlier release is stopped then, and the ratios are bounds
_RUNS, _PATIENCE_S = 3, 25  # the best run counts; a release that takes longer than this runs only once


class Work(NamedTuple):
    case: Callable[[Path], Path | str]
    arguments: tuple[str, ...] = ()
    is_checked: bool = False  # by the independent checker


def _grid(folder: Path) -> Path:
    import_module("make_grid_case").make_case(folder, size=20, origins=12, destinations=80)
    return folder


def _without_credits(case: Path) -> Path:
    """An import notes its sources and period, which the first release refuses."""
    settings = tomllib.loads((path := case / "case.toml").read_text(encoding="utf-8"))
    kept = {name: setting for name, setting in settings.items() if name not in ("period", "sources")}
    path.write_text(tomli_w.dumps(kept), encoding="utf-8")
    return case


def _tntp(name: str, minutes_a_mile: float | None = None) -> Work:
    def case(folder: Path) -> Path:
        import_tntp(SHARED / "data/tntp" / name, folder, distance_weight=minutes_a_mile)
        return _without_credits(folder)

    return Work(case)


_REFERENCE = ("--scenario", "reference")
WORKS = {
    "sioux_falls": _tntp("SiouxFalls"),
    "demo": Work(lambda _: "downtown"),
    "grid": Work(_grid, _REFERENCE, is_checked=True),
    "lima": Work(lambda folder: _without_credits(make_lima(folder)), _REFERENCE, is_checked=True),
    "winnipeg": _tntp("Winnipeg"),
    "chicago": _tntp("Chicago-Sketch", 0.04),
    "chicago_as_imported": _tntp("Chicago-Sketch"),
    "campus": Work(lambda _: "campus"),
    "helsinki_search": Work(lambda _: SHARED / "cases/helsinki", (*_REFERENCE, "--model", "lot_search")),
    "tariffs": Work(lambda _: "downtown-tariffs"),
}


def installed(source: Path, environment: Path) -> Path:
    """The environment's Python."""
    subprocess.run([sys.executable, "-m", "venv", environment], check=True)
    python = environment / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    subprocess.run([python, "-m", "pip", "install", "-q", source], check=True)
    return python


def _checked_out(commit: str, folder: Path) -> Path:
    subprocess.run(
        ["git", "-C", ROOT, "archive", "--output", archive := folder.with_suffix(".tar"), commit], check=True
    )
    shutil.unpack_archive(archive, folder)
    return folder


def _row(name: str, pythons: list[Path], scratch: Path) -> str:
    work, earlier, present = WORKS[name], list[Measurement](), list[Measurement]()
    case = work.case(scratch / "case")

    def run(python: Path, out: str) -> Measurement:
        command = ("-P", "-m", "parkopt", "run", case, *work.arguments, "--out", scratch / out)
        return measure(*command, python=python, limit_s=1e6 if python == pythons[-1] else _LIMIT_S)

    for turn in range(_RUNS):
        if len(pythons) > 1 and (not earlier or earlier[0].seconds < _PATIENCE_S):
            earlier.append(run(pythons[0], f"earlier-{turn}"))
        if turn < 2 or present[1].seconds < _PATIENCE_S:  # at the first large run after an install, Numba compiles
            present.append(run(pythons[-1], f"present-{turn}"))
    now = min(present)
    results = [path.parent for path in scratch.glob("present-0/*/summary.json")]
    verdict = f"{max(abs(load_result(each).metrics['relative_gap']) for each in results):.0e}"
    if work.is_checked:
        gap, cars, _ = import_module("check_equilibrium").check(case, results[0])
        verdict += f", checker {'passed' if passes(gap, cars) else 'FAILED'}"
    if not earlier:
        return f"| {name} | {now} | {present[0].seconds:.1f} s | {verdict} |"
    then = min(earlier)
    ratios = f"{then.seconds / now.seconds:.1f} | {now.megabytes / then.megabytes:.2f}"
    stopped = "stopped at " if then.seconds >= _LIMIT_S else ""
    return f"| {name} | {stopped}{then} | {now} | {present[0].seconds:.1f} s | {ratios} | {verdict} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit")
    parser.add_argument("works", nargs="*", metavar="WORK", help=", ".join(WORKS))
    asked = parser.parse_args()
    if unknown := set(asked.works) - set(WORKS):
        parser.error(f"no work {', '.join(unknown)}; there are {', '.join(WORKS)}")
    with tempfile.TemporaryDirectory() as folder:
        pythons = [Path(sys.executable)]
        headings = ["Work", "Now", "First run", "Gap"]
        if asked.commit:
            earlier = installed(_checked_out(asked.commit, Path(folder, "source")), Path(folder, "earlier"))
            pythons = [earlier, installed(ROOT, Path(folder, "present"))]
            headings = ["Work", f"At {asked.commit}", "Now", "First run", "Times as fast", "Share of the memory", "Gap"]
        print(f"| {' | '.join(headings)} |\n" + "|---" * len(headings) + "|")
        for name in asked.works or WORKS:
            with tempfile.TemporaryDirectory() as scratch:
                print(_row(name, pythons, Path(scratch)), flush=True)
