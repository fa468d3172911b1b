"""Python's cycle collector, kept from scanning a large model again and again to find nothing."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_MANY_OBJECTS = 50_000
_WORTH_A_SWEEP = 1_000_000  # objects built since the last collection
_built_since_sweep = 0


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the cycle collector, for work that makes many lasting objects."""
    if not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        if gc.get_count()[0] > _MANY_OBJECTS:
            gc.freeze()
            gc.unfreeze()  # into the oldest generation, without a scan for each step of the way
        gc.enable()


@contextmanager
def building_a_model() -> Iterator[None]:
    """Pause the cycle collector for a build, after collecting the earlier models if they were large.

    They are full of cycles, and the collector has not counted them, so it would not run by itself.
    """
    global _built_since_sweep
    if _built_since_sweep > _WORTH_A_SWEEP and gc.isenabled():
        gc.collect()
        _built_since_sweep = 0
    with collector_paused():
        try:
            yield
        finally:
            _built_since_sweep += gc.get_count()[0]


def release_freed_memory() -> None:
    """Give freed memory back to the system, which only glibc can do.

    The C library keeps what large temporary arrays had, and would put the next ones on top.
    """
    import ctypes

    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
