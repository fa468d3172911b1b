"""A few long tasks, shared between this process and helpers."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any, TypeVar

from parkopt.errors import InputError, ParkoptError
from parkopt.solvers.outcome import Progress, silent
from parkopt.studies.pools import load_libraries, new_pool

Answer = TypeVar("Answer")
_HEAD_START_S = 0.3  # quick work is over before a helper is started


def share_out(
    tasks: Sequence[Callable[[Progress], Answer]], workers: int | None, progress: Progress
) -> Generator[Answer, None, None]:
    """The answers in order, or the first task's error. A helper takes a task only once it is ready for it."""
    if workers is not None and workers < 1:
        raise InputError(f"workers: must be at least 1, not {workers}")
    waiting, answers = deque(enumerate(tasks)), [Future[Answer]() for _ in tasks]
    finished, lock, pools = threading.Event(), threading.Lock(), list[Any]()

    def work_off_one(solve: Callable[[Callable[[Progress], Answer]], Answer]) -> bool:
        try:
            number, task = waiting.popleft()
        except IndexError:
            return False
        try:
            answers[number].set_result(solve(task))
        except ParkoptError as error:
            answers[number].set_exception(error)
        except Exception:
            waiting.appendleft((number, task))  # a helper that broke leaves its task to this process
            raise
        return True

    def help_out() -> None:
        finished.wait(_HEAD_START_S)
        with lock:
            if finished.is_set() or not waiting:
                return
            pools.append(pool := new_pool())
        with suppress(Exception):
            pool.submit(load_libraries).result()
            while work_off_one(lambda task: pool.submit(task, silent).result()):
                pass

    if len(tasks) > 1 and workers != 1:
        import loky

        for _ in range(min(workers or loky.cpu_count(), len(tasks)) - 1):
            threading.Thread(target=help_out, daemon=True).start()
    try:
        for answer in answers:
            while not answer.done():
                if not work_off_one(lambda task: task(progress)):
                    progress("waiting for the other processes")
                    wait([answer], timeout=0.5)
            yield answer.result()
    finally:
        with lock:
            finished.set()
            waiting.clear()
        for pool in pools:
            pool.shutdown(kill_workers=True)
