"""Time and peak memory of a whole process, and where the validation data is."""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

SHARED = Path(os.environ.get("PARKOPT_VALIDATION_DATA", Path(__file__).parents[2] / "shared"))
Rows = Iterator[tuple[str, object]]


class Measurement(NamedTuple):
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.{2 if self.seconds < 1 else 1}f} s, {self.megabytes:,.0f} MB"


def measure(*arguments: object, python: object = sys.executable) -> Measurement:
    """Run Python with these arguments; it must succeed. The memory is that of its largest process."""
    # A child's peak counts its parent's memory, so a small process stands between.
    printed = subprocess.check_output([str(python), __file__, *map(str, arguments)])
    return Measurement(*map(float, printed.split()))


def parkopt(*arguments: object) -> Measurement:
    return measure("-m", "parkopt", *arguments)


if __name__ == "__main__":
    began = time.perf_counter()
    done = subprocess.run([sys.executable, *sys.argv[1:]], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    if done.returncode:
        sys.exit(done.stderr.decode(errors="replace"))
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(time.perf_counter() - began, peak / (1024**2 if sys.platform == "darwin" else 1024))
