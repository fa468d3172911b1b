"""Worker processes. This imports nothing heavy, so that one can be started before the libraries are loaded."""

import multiprocessing
import os
import shutil
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from parkopt.solvers.garbage_collection import collector_paused

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_started_early: list[Any] = []


def new_pool() -> Any:
    """Return a pool of one worker process."""
    import loky  # unlike the standard pools, it does not run the user's script again in each worker

    if _started_early:
        return _started_early.pop()
    if os.name == "posix" and loky.backend.utils.psutil is None and not shutil.which("pgrep"):
        loky.process_executor.kill_process_tree = _kill_with_descendants  # loky's own needs one of them, or hangs
    return loky.ProcessPoolExecutor(1, env=_ONE_THREAD, initializer=_prepare_worker, initargs=(os.getpid(),))


@collector_paused()
def load_libraries() -> None:
    """Import what a solve needs, which takes about a second."""
    import_module("parkopt.engine.runner")


@contextmanager
def one_started_early(wanted: bool) -> Iterator[None]:
    """Start a worker now, so that it loads the libraries while this process does. `new_pool` takes it."""
    if wanted and "parkopt.engine.runner" not in sys.modules and (os.cpu_count() or 1) > 1:
        _started_early.append(pool := new_pool())
        pool.submit(load_libraries)
    try:
        yield
    finally:
        end_unused()


def end_unused() -> None:
    """End the worker that was started early, if nothing took it."""
    while _started_early:
        _started_early.pop().shutdown(kill_workers=True)


def _kill_with_descendants(worker: Any) -> None:
    """Kill a worker and any solver that it started. Without /proc those end by themselves."""
    children: dict[int, list[int]] = {}
    for status in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError, IndexError):  # it has just ended
            parent = int(status.read_bytes().rpartition(b")")[2].split()[1])
            children.setdefault(parent, []).append(int(status.parent.name))
    family = [worker.pid] if worker.is_alive() else []
    for member in family:
        family += children.get(member, ())
        with suppress(ProcessLookupError):
            os.kill(member, signal.SIGKILL)
    worker.join()


def _prepare_worker(parent: int) -> None:
    """Make a worker end with its parent, and leave Ctrl-C to the parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        # Pyomo makes a lock on import. Under any other method a killed worker leaks it, with a warning.
        multiprocessing.set_start_method("fork", force=True)
        threading.Thread(target=watch, daemon=True).start()
