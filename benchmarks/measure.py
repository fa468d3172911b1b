"""Time and peak memory of a whole process, and where the validation data is."""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

SHARED = Path(os.environ.get("PARKOPT_VALIDATION_DATA", Path(__file__).parents[2] / "shared"))
Rows = Iterator[tuple[str, object]]


class Measurement(NamedTuple):
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.{2 if self.seconds < 1 else 1}f} s, {self.megabytes:,.0f} MB"


def measure(*arguments: object, python: object = sys.executable, limit_s: float = 1e6) -> Measurement:
    """Run Python with these arguments; it must succeed or reach the limit. The memory is its largest process's."""
    # A child's peak counts its parent's memory, so a small process stands between.
    printed = subprocess.check_output([str(python), __file__, *map(str, (limit_s, *arguments))])
    return Measurement(*map(float, printed.split()))


def parkopt(*arguments: object) -> Measurement:
    return measure("-m", "parkopt", *arguments)


if __name__ == "__main__":
    began = time.perf_counter()
    with suppress(subprocess.TimeoutExpired):
        command, limit_s = [sys.executable, *sys.argv[2:]], float(sys.argv[1])
        done = subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, timeout=limit_s)
        if done.returncode:
            sys.exit(done.stderr.decode(errors="replace"))
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(time.perf_counter() - began, peak / (1024**2 if sys.platform == "darwin" else 1024))
