"""Import paths of earlier releases, which keep working."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

# Where each module or package is now; a package's modules went with it, unless they are listed. A module that was
# split has several homes, of which the first that has a name gives it. "models." stands for a bundled model file.
MOVED: dict[str, tuple[str, ...]] = {
    "parkopt.cases.cells": ("parkopt.tables.cells",),
    "parkopt.cases.text": ("parkopt.tables.text",),
    "parkopt.cases.workbook": ("parkopt.tables.workbook",),
    "parkopt.cases.quantities": ("parkopt.tables.quantities",),
    "parkopt.cases.margins": ("parkopt.tables.margins",),
    "parkopt.cases.stated": ("parkopt.tables.stated",),
    "parkopt.calibration.stamps": ("parkopt.tables.stamps",),
    "parkopt.calibration.times": ("parkopt.tables.times",),
    "parkopt.calibration.values": ("parkopt.tables.values",),
    "parkopt.calibration.published": ("parkopt.tables.table_file",),
    "parkopt.calibration.wide": ("parkopt.tables.stacked",),
    "parkopt.results.staging": ("parkopt.cases.staging",),
    "parkopt.circuits": ("parkopt.support.lot_search",),
    "parkopt.curb": ("parkopt.support.curb_allocation",),
    "parkopt.day": ("parkopt.support.curb_and_garage",),
    "parkopt.day.area": ("models.curb_and_garage", "parkopt.support.curb_and_garage.area"),
    "parkopt.dynamics": ("parkopt.support.dynamics",),
    "parkopt.dynamics.limits": ("parkopt.retired.limits",),
    "parkopt.dynamics.steps": ("parkopt.support.dynamics.steps", "models.common.matching"),
    "parkopt.equilibrium": ("parkopt.support.parking_equilibrium",),
    "parkopt.equilibrium.outside": ("parkopt.support.parking_equilibrium.outside", "models.parking_equilibrium"),
    "parkopt.importers.curb_inventory": tuple(
        f"parkopt.importers.curb.{name}" for name in ("case", "feeds", "shapes", "times")
    ),
    "parkopt.network": ("parkopt.support.network",),
    "parkopt.network.blocks": ("models.common.streets_and_lots",),
    "parkopt.regions": ("parkopt.support.mfd_pricing",),
    "parkopt.states": (),
    "parkopt.states.stays": ("parkopt.support.dynamics.stays",),
    "parkopt.states.terms": ("models.common.parking_states",),
    "parkopt.support.city_day.clock": ("parkopt.tables.clock",),
    "parkopt.support.city_day.town": ("parkopt.compat.city_day_town",),
    **{
        f"{package}.{name}": (home,)
        for package in ("parkopt.equilibrium", "parkopt.support.parking_equilibrium")
        for name, home in {
            "assignment": "parkopt.assignment.algorithm_b",
            "bushes": "parkopt.assignment.bushes",
            "guesses": "parkopt.assignment.pruning_start",
            "lean": "parkopt.compat.column_generation",
            "learning": "parkopt.assignment.day_to_day",
            "narrowing": "parkopt.assignment.narrowing",
            "offers": "parkopt.compat.column_generation",
            "premiums": "parkopt.assignment.premiums",
            "pruning": "parkopt.assignment.pruning",
            "start_point": "parkopt.assignment.start_point",
            "strategies": "parkopt.assignment.compiled_choices",
            "sweeps": "parkopt.assignment.day_to_day_passes",
            "ways": "parkopt.assignment.near_shortest",
        }.items()
    },
    "parkopt.tariffs": ("parkopt.support.tariff_design", "parkopt.support.tariffs"),
    **{
        f"parkopt.solvers.{name}": (f"parkopt.solvers.{folder}.{name}",)
        for folder, names in {
            "adapters": "ampl highs ipopt",
            "compile": "algebra elimination nl_file residuals restriction",
            "complementarity": "bilevel frontal homotopy interior newton path_following semismooth",
        }.items()
        for name in names.split()
    },
    "parkopt.solvers.pivots": ("parkopt.retired.pivots",),
    "parkopt.solvers.problems": tuple(
        f"parkopt.solvers.compile.{name}" for name in ("problems", "contents", "pairing", "relations")
    ),
}


def _homes(name: str) -> tuple[str, ...] | None:
    if name in MOVED:
        return MOVED[name]
    package, _, module = name.rpartition(".")
    homes = tuple(home for folder in MOVED.get(package, ()) if find_spec(home := f"{folder}.{module}"))
    return homes or None


def _load(home: str) -> ModuleType:
    if not home.startswith("models."):
        return import_module(home)
    from parkopt.model_files import bundled_module

    return bundled_module(home.removeprefix("models."))


class _Importer:
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if (homes := _homes(name)) is None:
            return None
        is_package = name.count(".") == 1
        return ModuleSpec(name, self, loader_state=homes, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if module.__spec__ is None or hasattr(module, "__path__"):
            return  # a package only leads to its modules
        homes = [_load(home) for home in module.__spec__.loader_state]
        if len(homes) == 1:
            sys.modules[module.__name__] = homes[0]  # the very same module, so that what is set on it counts
            return
        for home in reversed(homes):
            vars(module).update({name: member for name, member in vars(home).items() if not name.startswith("__")})


def keep_old_paths() -> None:
    sys.meta_path.insert(0, _Importer())
