"""Parking prices and curb use from declarative Pyomo models: load a case, build, edit, solve."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from parkopt.collector import collector_paused
from parkopt.consent import overwriting
from parkopt.errors import InfeasibleError, InputError, ModelError, NotConvergedError, ParkoptError
from parkopt.moved import keep_old_paths

if TYPE_CHECKING:
    from parkopt.cases.case import Case, load_case
    from parkopt.derivatives import sensitivity
    from parkopt.engine.what_if import WhatIf
    from parkopt.results.folder import load_result, save_results
    from parkopt.results.result import Result
    from parkopt.runner import build, solve
    from parkopt.studies.comparisons import compare
    from parkopt.studies.scenarios import run
    from parkopt.studies.sweeps import sweep
    from parkopt.support.dynamics.controller import Controller
    from parkopt.support.dynamics.estimator import Estimator
    from parkopt.support.dynamics.plant import Plant

__version__ = "0.1.0"
__all__ = [
    "Case",
    "Controller",
    "Estimator",
    "InfeasibleError",
    "InputError",
    "ModelError",
    "NotConvergedError",
    "ParkoptError",
    "Plant",
    "Result",
    "WhatIf",
    "build",
    "compare",
    "load_case",
    "load_result",
    "overwriting",
    "run",
    "save_results",
    "sensitivity",
    "solve",
    "sweep",
]

keep_old_paths()

# Pyomo and pandas take a second to import, which `parkopt --help` should not wait for.
_HOME_OF = {
    "Case": "cases.case",
    "load_case": "cases.case",
    "build": "runner",
    "solve": "runner",
    "sensitivity": "derivatives",
    "run": "studies.scenarios",
    "compare": "studies.comparisons",
    "sweep": "studies.sweeps",
    "Controller": "support.dynamics.controller",
    "Estimator": "support.dynamics.estimator",
    "Plant": "support.dynamics.plant",
    "WhatIf": "engine.what_if",
    "Result": "results.result",
    "load_result": "results.folder",
    "save_results": "results.folder",
}


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'parkopt' has no attribute {name!r}")
    with collector_paused():
        return getattr(import_module(f"parkopt.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
