"""Parking prices and curb use from declarative Pyomo models: load or fit a case, build, edit, solve, report."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from parkopt.cases.overwrite import overwriting
from parkopt.compat.old_paths import keep_old_paths
from parkopt.errors import InfeasibleError, InputError, ModelError, NotConvergedError, ParkoptError
from parkopt.solvers.garbage_collection import collector_paused

if TYPE_CHECKING:
    from parkopt.calibration.calibrate import calibrate, calibrate_sites
    from parkopt.cases.case import Case, load_case
    from parkopt.cases.examples import examples, new_case
    from parkopt.engine.derivatives import sensitivity
    from parkopt.engine.runner import build, solve
    from parkopt.engine.what_if import WhatIf
    from parkopt.importers.city_tables import import_counts, import_lots
    from parkopt.importers.formats import import_case
    from parkopt.report.notebook import Map
    from parkopt.results.folder import load_result, save_results
    from parkopt.results.result import Result
    from parkopt.server.app import serve
    from parkopt.solvers.trial import try_solvers
    from parkopt.studies.comparisons import compare
    from parkopt.studies.exports import export, write_report
    from parkopt.studies.scenarios import Results, check, run
    from parkopt.studies.sweeps import sweep
    from parkopt.support.dynamics.controller import Controller
    from parkopt.support.dynamics.estimator import Estimator
    from parkopt.support.dynamics.plant import Plant

__version__ = "0.2.0"
__all__ = [
    "Case",
    "Controller",
    "Estimator",
    "InfeasibleError",
    "InputError",
    "Map",
    "ModelError",
    "NotConvergedError",
    "ParkoptError",
    "Plant",
    "Result",
    "Results",
    "WhatIf",
    "build",
    "calibrate",
    "calibrate_sites",
    "check",
    "compare",
    "examples",
    "export",
    "import_case",
    "import_counts",
    "import_lots",
    "load_case",
    "load_result",
    "new_case",
    "overwriting",
    "run",
    "save_results",
    "sensitivity",
    "serve",
    "solve",
    "sweep",
    "try_solvers",
    "write_report",
]

keep_old_paths()

# Pyomo and pandas take a second to import, which `parkopt --help` should not wait for.
_HOME_OF = {
    "Case": "cases.case",
    "load_case": "cases.case",
    "examples": "cases.examples",
    "new_case": "cases.examples",
    "calibrate": "calibration.calibrate",
    "calibrate_sites": "calibration.calibrate",
    "import_case": "importers.formats",
    "import_lots": "importers.city_tables",
    "import_counts": "importers.city_tables",
    "check": "studies.scenarios",
    "build": "engine.runner",
    "solve": "engine.runner",
    "WhatIf": "engine.what_if",
    "sensitivity": "engine.derivatives",
    "run": "studies.scenarios",
    "sweep": "studies.sweeps",
    "try_solvers": "solvers.trial",
    "Result": "results.result",
    "Results": "studies.scenarios",
    "Map": "report.notebook",
    "load_result": "results.folder",
    "save_results": "results.folder",
    "write_report": "studies.exports",
    "export": "studies.exports",
    "compare": "studies.comparisons",
    "serve": "server.app",
    "Controller": "support.dynamics.controller",
    "Estimator": "support.dynamics.estimator",
    "Plant": "support.dynamics.plant",
}


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'parkopt' has no attribute {name!r}")
    with collector_paused():
        return getattr(import_module(f"parkopt.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
