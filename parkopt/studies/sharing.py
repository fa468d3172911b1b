"""A few long tasks, shared between this process and helpers."""

import tempfile
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

from parkopt.errors import InputError, ParkoptError
from parkopt.solvers.outcome import Progress
from parkopt.studies.pools import end_unused, load_libraries, new_pool

Answer = TypeVar("Answer")
_HEAD_START_S = 0.3  # quick work is over before a helper is started


def share_out(
    tasks: Sequence[Callable[[Progress], Answer]], workers: int | None, progress: Progress
) -> Generator[Answer, None, None]:
    """Yield the tasks' answers in order, or raise the first one's error. Helpers take tasks as they get ready.

    Helpers begin at the end, where a case has its most demanding scenarios, so that none of those is left for last.
    """
    if workers is not None and workers < 1:
        raise InputError(f"workers: must be at least 1, not {workers}")
    waiting = deque(range(len(tasks)))
    answers = [Future[Answer]() for _ in tasks]
    finished = threading.Event()
    lock = threading.Lock()
    helpers = ExitStack()
    notices: dict[int, Path] = {}  # by task: a file with the last word of the helper that has it

    def work_off_one(take: Callable[[], int], solve: Callable[[int], Answer]) -> bool:
        try:
            number = take()
        except IndexError:
            return False
        try:
            answers[number].set_result(solve(number))
        except ParkoptError as error:
            answers[number].set_exception(error)
        except Exception:
            waiting.appendleft(number)  # a helper that broke leaves its task to this process
            raise
        return True

    def help_out() -> None:
        finished.wait(_HEAD_START_S)
        with suppress(Exception):
            with lock:
                if finished.is_set() or not waiting:
                    return
                folder = Path(helpers.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
                helpers.callback((pool := new_pool()).shutdown, kill_workers=True)

            def solve_there(number: int) -> Answer:
                notices[number] = folder / str(number)
                return pool.submit(tasks[number], partial(_post, notices[number])).result()

            pool.submit(load_libraries).result()
            while work_off_one(waiting.pop, solve_there):
                pass

    if len(tasks) > 1 and workers != 1:
        import loky

        for _ in range(min(workers or loky.cpu_count(), len(tasks)) - 1):
            threading.Thread(target=help_out, daemon=True).start()
    else:
        end_unused()
    try:
        for place, answer in enumerate(answers):
            while not answer.done():
                if not work_off_one(waiting.popleft, lambda number: tasks[number](progress)):
                    if line := _posted(notices.get(place)):
                        progress(line)
                    wait([answer], timeout=0.5)
            yield answer.result()
    finally:
        with lock:
            finished.set()
            waiting.clear()
        helpers.close()


def _post(notice: Path, line: str) -> None:
    with suppress(OSError):  # a full disk must not end a solve
        notice.write_text(line, encoding="utf-8", errors="replace")


def _posted(notice: Path | None) -> str:
    with suppress(OSError):
        return notice.read_text(encoding="utf-8", errors="replace") if notice else ""
    return ""
