"""Time and peak memory of a whole process, and where the validation data is."""

import os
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


def measure(*arguments: object) -> Measurement:
    """Run Python with these arguments; it must succeed. The memory is that of its largest process."""
    began = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return Measurement(time.perf_counter() - began, usage.ru_maxrss / (1024**2 if sys.platform == "darwin" else 1024))


def parkopt(*arguments: object) -> Measurement:
    return measure("-m", "parkopt", *arguments)
