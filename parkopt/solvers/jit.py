"""Numba, for the inner loops of large cases. It is slow to import, so modules that use it are imported late."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from parkopt.solvers.garbage_collection import collector_paused

with collector_paused():  # or it would scan the model that has just been built
    import numba
    from numba.core.caching import FunctionCache


def compiled(function: Callable[..., Any], *, rough: bool = False) -> Any:
    """Return the function as Numba compiles it at its first call, with a cache on disk.

    A `rough` one uses fast math: it may reorder sums, and must meet no infinity.
    """
    dispatcher = numba.njit(error_model="numpy", fastmath=rough)(function)
    with suppress(RuntimeError):  # no folder for the cache can be written
        dispatcher._cache = _OptionalCache(function)  # as `cache=True` does; Numba has no public way to choose one
    return dispatcher


class _OptionalCache(FunctionCache):
    """Numba's cache on disk, where a file that cannot be read or written costs only another compilation."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, result)


def roughly_compiled(function: Callable[..., Any]) -> Any:
    """Return the function compiled with fast math; see `compiled`."""
    return compiled(function, rough=True)
