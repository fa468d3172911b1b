"""Numba, for the inner loops of large cases. It is slow to import, so modules that use it are imported late."""

from collections.abc import Callable
from typing import Any

from parkopt.collector import collector_paused

with collector_paused():  # or it would scan the model that has just been built
    import numba


def compiled(function: Callable[..., Any], *, rough: bool = False) -> Any:
    """Compiled at its first call, and kept on disk. A `rough` one may reorder sums, and must meet no infinity."""
    try:
        return numba.njit(cache=True, error_model="numpy", fastmath=rough)(function)
    except RuntimeError:  # no folder for the cache can be written
        return numba.njit(error_model="numpy", fastmath=rough)(function)


def roughly_compiled(function: Callable[..., Any]) -> Any:
    return compiled(function, rough=True)
