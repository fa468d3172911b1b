"""Where the points of a sweep are solved: on this machine's cores, or on a Dask cluster."""

import pickle
import threading
import time
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from parkopt.cases.case import Case
from parkopt.errors import InputError, needing_extra
from parkopt.solvers.outcome import Progress
from parkopt.studies.points import Point, Record, solve_point
from parkopt.studies.pools import load_libraries, new_pool

_CONNECT_SECONDS = 10


def solve_locally(case: Case, points: Mapping[str, Point], workers: int | None) -> Iterator[tuple[str, Record]]:
    """Yield each point's key and record. Each worker is a pool of its own, so a crash costs only one point."""
    import loky

    waiting = deque(points)
    running = dict[Future, tuple[str, loky.ProcessPoolExecutor]]()
    idle = [_new_worker() for _ in range(min(workers or loky.cpu_count(), len(points)))]
    try:
        while waiting or running:
            while waiting and idle:
                key = waiting.popleft()
                pool = idle.pop()
                running[pool.submit(solve_point, case, points[key])] = key, pool
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                key, pool = running.pop(future)
                if (error := future.exception()) is not None:
                    pool.shutdown(kill_workers=True)
                idle.append(pool if error is None else _new_worker())
                yield key, future.result() if error is None else Record.failure(error)
    finally:
        for pool in [*idle, *(pool for _, pool in running.values())]:
            pool.shutdown(kill_workers=True)


def _new_worker() -> Any:
    """Return a pool of one process. Its first point would import the libraries too, but with the collector running."""
    pool = new_pool()
    pool.submit(load_libraries)
    return pool


def solve_on_cluster(
    case: Case, points: Mapping[str, Point], address: str, progress: Progress
) -> Iterator[tuple[str, Record]]:
    """Yield each point's key and record. The case travels with the tasks, so no shared disk is needed."""
    with needing_extra("cluster", "--scheduler"):
        from distributed import Client, as_completed

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers there ({error})") from None
    with client:
        while not client.nthreads():
            progress(f"waiting for a worker to join {address}")
            time.sleep(1)
        # As bytes, so that only the workers, and not the scheduler, load the model file.
        parcel = client.submit(bytes, pickle.dumps(case), pure=False)
        keys = {client.submit(_solve_parcel, parcel, point, pure=False): key for key, point in points.items()}
        for future in as_completed(keys, loop=client.loop):
            try:
                record = future.result()
            except Exception as error:
                record = Record.failure(error)
            yield keys[future], record


_ONE_AT_A_TIME = threading.Lock()


def _solve_parcel(parcel: bytes, point: Point) -> Record:
    with _ONE_AT_A_TIME:  # neither Pyomo nor CasADi may be used by two threads at once
        return solve_point(pickle.loads(parcel), point)
