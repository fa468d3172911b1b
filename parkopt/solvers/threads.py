"""One thread for the matrix libraries: on products as small as these, more only wait for each other."""

from contextlib import AbstractContextManager
from functools import cache
from importlib import import_module

from threadpoolctl import ThreadpoolController


def one_thread() -> AbstractContextManager[object]:
    """Return a context in which the matrix libraries use one thread."""
    return _libraries().limit(limits=1)


@cache
def _libraries() -> ThreadpoolController:
    """Return the matrix libraries. Finding them takes as long as a small solve's Newton step, so it is done once."""
    import_module("scipy.linalg")  # it has a library of its own beside NumPy's
    return ThreadpoolController()
