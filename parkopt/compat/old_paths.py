"""An importer that keeps the modules and names of earlier releases working, as released.toml lists them."""

import sys
import tomllib
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

_TABLE = tomllib.loads(Path(__file__).with_name("released.toml").read_text(encoding="utf-8"))
MODULES: dict[str, list[str]] = _TABLE["modules"]
NAMES: dict[str, dict[str, str]] = _TABLE["names"]


def keep_old_paths() -> None:
    """Install the importer."""
    sys.meta_path.insert(0, _Finder())


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None = None, *_: object) -> ModuleSpec | None:
        if (homes := _homes(name)) is not None:
            is_package = all(map(_is_package, homes))
            return ModuleSpec(name, _MovedModule(), loader_state=homes, is_package=is_package)  # type: ignore[arg-type]
        if name in NAMES and (spec := PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = _ModuleWithOldNames(name, spec.origin)
            return spec
        return None


class _ModuleWithOldNames(SourceFileLoader):
    """Loads a module as usual, and lets it answer to the names that have left it."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module)["__getattr__"] = partial(_old_name, module.__name__)


class _MovedModule:
    """Loads a module from the homes that it has now."""

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if module.__spec__ is None or hasattr(module, "__path__"):
            return  # a package only leads to its modules
        homes = [_load(home) for home in module.__spec__.loader_state]
        if len(homes) == 1:
            sys.modules[module.__name__] = homes[0]  # the very same module, so that what is set on it counts
        else:
            vars(module)["__getattr__"] = partial(_from_first_home, module.__name__, homes)


def _homes(name: str) -> list[str] | None:
    """Return the modules that stand for an old one, or None if it has not moved."""
    if name in MODULES:
        return MODULES[name]
    package, _, module = name.rpartition(".")
    homes = [f"{folder}.{module}" for folder in MODULES.get(package, ()) if _is_package(folder)]
    return [home for home in homes if find_spec(home)] or None


def _is_package(name: str) -> bool:
    return not name.startswith("models.") and Path(__file__).parents[2].joinpath(*name.split(".")).is_dir()


def _load(home: str) -> ModuleType:
    if not home.startswith("models."):
        return import_module(home)
    from parkopt.engine.model_files import bundled_module

    return bundled_module(home.removeprefix("models."))


def _old_name(module: str, name: str) -> Any:
    if name not in NAMES[module]:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    home, _, new_name = NAMES[module][name].partition(":")
    return getattr(_load(home), new_name)


def _from_first_home(module: str, homes: list[ModuleType], name: str) -> Any:
    for home in homes:
        if not name.startswith("__") and hasattr(home, name):
            return getattr(home, name)
    raise AttributeError(f"module {module!r} has no attribute {name!r}")
