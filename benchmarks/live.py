"""Quick answers on Seattle: `WhatIf` beside a new build, and the live page beside `parkopt run`."""

import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

from measure import Rows, parkopt
from seattle import FEES, LOTS, SPRING

from parkopt import WhatIf, build, load_case, solve
from parkopt.calibration.city.fit import calibrate_city

ZONE = "Commercial Core Retail"
LOT = "34837"
EDITS = 500


def _seconds(work: Callable[..., object], *arguments: object, **keywords: object) -> float:
    began = time.perf_counter()
    work(*arguments, **keywords)
    return time.perf_counter() - began


def what_if(scratch: Path) -> Rows:
    calibrate_city(SPRING, LOTS, FEES, scratch / "case")
    for ranges in (False, True):
        model = build(load_case(scratch / "case"), "today", {"ranges": ranges})
        kept = WhatIf(model)
        times = [_seconds(kept.solve, zone_fee={(ZONE, "11:00"): fee}) for fee in (3.0, 3.25, 3.5, 4.5, 5.0, 3.75)]
        model.zone_fee[ZONE, "11:00"].fix(3.5)
        anew = _seconds(solve, model)
        work = f"One fee, {'with' if ranges else 'without'} ranges: `WhatIf.solve`, and `parkopt.solve`"
        yield work, f"{median(times[1:]):.2f} s and {anew:.1f} s"


def live_page(scratch: Path) -> Rows:
    from playwright.sync_api import sync_playwright

    calibrate_city(SPRING, LOTS, FEES, case := scratch / "case")
    command = [sys.executable, "-m", "parkopt", "serve", str(case), "--no-browser", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server, sync_playwright() as playwright:
        try:
            assert server.stdout is not None
            page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            page.set_default_timeout(300_000)
            page.goto(server.stdout.readline().split()[1])
            yield "The first map", f"{_seconds(_until, page, 'answered', 'final'):.1f} s"
            _until(page, "final")
            yield from _edits(page, case, server.pid)
        finally:
            server.kill()


def _until(page: Any, *states: str) -> None:
    page.wait_for_selector(", ".join(f"body[data-state={state}]" for state in states))


def _typed(page: Any, field: Any, value: float) -> float:
    """Return the seconds from the keystroke to the redrawn map, by the page's own clock."""
    page.evaluate(
        """() => {
            addEventListener("input", () => { window.began = performance.now(); }, { once: true, capture: true });
            window.drawn = new Promise((resolve) => new MutationObserver(() => {
                if (["answered", "final"].includes(document.body.dataset.state)) resolve(performance.now());
            }).observe(document.body, { attributes: true }));
        }"""
    )
    field.fill(str(value))
    return page.evaluate("async () => (await window.drawn) - window.began") / 1000


def _edits(page: Any, case: Path, process: int) -> Rows:
    fee = page.get_by_label(f"{ZONE}, 11:00\N{EN DASH}17:00", exact=True)
    edits = {"fee": (fee, (3, 3.25, 3.5, 4.5, 5)), "spaces": (page.locator("#lots-spaces"), (2, 0, 12, 4, 1))}
    page.fill("#map-find", LOT)
    page.press("#map-find", "Enter")
    for name, (field, values) in edits.items():
        times = [_typed(page, field, value) for value in values]
        ranges = _seconds(_until, page, "final")
        page.fill("#save-label", name)
        page.click("#save")
        page.wait_for_selector("#status:text('Saved')")
        run = parkopt("run", case, "--scenario", name, "--out", case.parent / name).seconds
        measured = f"{median(times):.2f} s, at most {max(times):.2f} s; ranges {ranges:.1f} s later"
        yield f"From typing the {name} to the map", f"{measured}. `parkopt run`: {run:.1f} s"
        page.click("#reset")
        _until(page, "final")
    memory = []
    for number in range(1, EDITS + 1):
        _typed(page, fee, round(2 + number / 400, 4))
        if number in (20, EDITS // 2, EDITS):
            memory.append(f"{_resident_mb(process):,.0f} MB after {number}")
    yield "The server's memory, by number of edits", ", ".join(memory)


def _resident_mb(process: int) -> float:
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(process)])) / 1024
