"""A model file and the files that it imports with `from . import`: those beside it, or else the bundled ones."""

import ast
import hashlib
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from importlib import import_module
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType

from parkopt.engine import bundled
from parkopt.errors import InputError, ModelError, ParkoptError


@dataclass(frozen=True)
class Source:
    """One Python file of a model, as it was read."""

    name: str  # as it is imported, such as "common.streets_and_lots"
    path: Path
    text: bytes = field(repr=False)

    @classmethod
    def of_model(cls, path: Path, text: bytes) -> "Source":
        """Return the source of a model's main file, named after its path."""
        return cls(path.stem.replace(".", "_"), path, text)


@dataclass(frozen=True)
class ModelFiles:
    """A model's main file and the files that it imports.

    They are read once, so that what is run, what is hashed and what goes to a worker are the same bytes.
    """

    main: Source
    imported: tuple[Source, ...] = ()

    @property
    def sources(self) -> tuple[Source, ...]:
        return self.main, *self.imported

    @property
    def paths(self) -> list[Path]:
        return [source.path for source in self.sources]

    @property
    def contents(self) -> bytes:
        """The files' names and texts: all that decides what they do, wherever they lie."""
        return b"\0".join([self.main.text, *(each.name.encode() + b"\0" + each.text for each in self.imported)])

    def run(self) -> ModuleType:
        """Import the main file, in a package of these files' own, and return its module."""
        package = f"parkopt_model_{hashlib.sha256(repr(self).encode() + self.contents).hexdigest()[:12]}"
        _IMPORTER.packages.setdefault(package, self)
        with faults_located(*self.paths):
            return import_module(f"{package}.{self.main.name}")


def read_model_files(path: Path, text: bytes) -> ModelFiles:
    """Return a model file with this text, together with all the files that it imports."""
    return _with_imports(Source.of_model(path, text), path.parent)


def _with_imports(main: Source, folder: Path) -> ModelFiles:
    found = {main.name: main}
    waiting = [main]
    while waiting:
        for name in _imported_names(waiting.pop()):
            if name not in found and (source := _find(name, folder)):
                found[name] = source
                waiting.append(source)
    return ModelFiles(main, tuple(found[name] for name in sorted(found) if name != main.name))


def bundled_module(name: str) -> ModuleType:
    """Import and return any file of `models/`, such as "common.parking_states"."""
    if (source := _find(name, bundled.MODELS)) is None:
        raise ModuleNotFoundError(f"no bundled model file {name}")
    return _with_imports(source, bundled.MODELS).run()


def files_of_package(package: str | None) -> ModelFiles | None:
    """Return the files that a module belongs to, given its `__package__`, or None if it is no model file."""
    return _IMPORTER.packages.get((package or "").partition(".")[0])


@lru_cache(maxsize=64)
def _imported_names(source: Source) -> tuple[str, ...]:
    return tuple(_parse_imported_names(source))


def _parse_imported_names(source: Source) -> Iterator[str]:
    """Yield each imported name that may be a file: `from .a import b` can mean a.py or a/b.py."""
    with faults_located(source.path):
        tree = ast.parse(source.text, str(source.path))
    folder = source.name.split(".")[: None if source.path.name == "__init__.py" else -1]
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and 0 < node.level <= len(folder) + 1:
            parts = [*folder[: len(folder) + 1 - node.level], *filter(None, (node.module or "").split("."))]
            yield from (".".join(parts[: depth + 1]) for depth in range(len(parts)))
            yield from (".".join([*parts, alias.name]) for alias in node.names if alias.name != "*")
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("load_formulation"):
            given = [*node.args, *(keyword.value for keyword in node.keywords)]
            yield from (name for name in bundled.models() if any(getattr(each, "value", 0) == name for each in given))


def _find(name: str, beside: Path) -> Source | None:
    for folder in (beside, bundled.MODELS):
        stem = folder.joinpath(*name.split("."))
        for path in (stem / "__init__.py", stem.with_suffix(".py")):
            try:
                return Source(name, path, path.read_bytes())
            except (FileNotFoundError, NotADirectoryError):
                continue
            except OSError as error:
                raise InputError(f"model file {path}: {error.strerror}") from None
    return None


class _Importer:
    """An importer that runs the bytes that were read, since a cached .pyc can miss an edit within the same second."""

    def __init__(self) -> None:
        self.packages: dict[str, ModelFiles] = {}

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, inner = name.partition(".")
        if (files := self.packages.get(package)) is None:
            return None
        source = next((each for each in files.sources if each.name == inner), None)
        is_folder = not inner or any(each.name.startswith(f"{inner}.") for each in files.sources)
        if source is None and not is_folder:
            return None
        is_package = is_folder or (source is not None and source.path.name == "__init__.py")
        return ModuleSpec(name, self, loader_state=source, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if module.__spec__ and (source := module.__spec__.loader_state):
            module.__file__ = str(source.path)
            exec(compile(source.text, str(source.path), "exec"), module.__dict__)


_IMPORTER = _Importer()
sys.meta_path.insert(0, _IMPORTER)


@contextmanager
def faults_located(path: Path, *imported: Path) -> Iterator[None]:
    """Turn an exception from a model's files into a ModelError that names the file and line."""
    try:
        yield
    except (ParkoptError, MemoryError):
        raise
    except SyntaxError as error:
        raise ModelError(f"{error.filename or path}, line {error.lineno}: {error.msg}") from error
    except Exception as error:
        own = {str(each) for each in (path, *imported)}
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in own]
        place = f"{frames[-1].filename}, line {frames[-1].lineno}" if frames else str(path)
        raise ModelError(f"{place}: {type(error).__name__}: {_cause(error, path)}") from error


def _cause(error: Exception, path: Path) -> str:
    if not isinstance(error, ImportError) or not error.name:
        return str(error)
    if files_of_package(error.name):
        return str(error).replace(error.name.partition(".")[0], str(path.parent))
    if (path.parent / f"{error.name}.py").is_file():
        return f"{error}; for the file beside this one, write `from . import {error.name}`"
    return str(error)
