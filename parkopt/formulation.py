"""What a model file provides, and how it is loaded. Bundled models and users' go the same way."""

import hashlib
import os
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import MISSING, dataclass, field, fields
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, Self

from pydantic import BaseModel, ConfigDict

from parkopt import bundled
from parkopt.cases.schema import Table
from parkopt.errors import InputError, ModelError, ParkoptError, nearest
from parkopt.results.result import Chart, Metric, Readout

if TYPE_CHECKING:
    from pyomo.environ import ConcreteModel

    from parkopt.cases.case import Case
    from parkopt.solvers.outcome import Outcome
    from parkopt.solvers.task import Task


class ModelParameters(BaseModel):
    """Base of a model's `Parameters`: a field a parameter, with its unit in its name."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


class SharedByClones:
    """Base of the input data that rides on a model, which `model.clone()` should not copy."""

    def __deepcopy__(self, memo: dict) -> Self:
        return self


def _nothing(*_: object) -> None:
    return None


@dataclass(frozen=True)
class Formulation:
    """A model file's top-level names. Those with a default may be left out."""

    path: Path
    source: bytes = field(repr=False)

    Parameters: type[ModelParameters]
    TABLES: Sequence[Table]
    build: Callable[["Case", Any], "ConcreteModel"]
    read: Callable[["ConcreteModel"], Readout]
    # Labels for the report, in its order.
    METRICS: Mapping[str, Metric] = field(default_factory=dict)
    CHARTS: Sequence[Chart] = ()
    # Columns of its tables, as "table.column", that a sweep follows row by row where the rows are few.
    TRACKS: Mapping[str, Metric] = field(default_factory=dict)
    # Raises InputError or InfeasibleError for what can be known without solving, and returns warnings.
    check: Callable[["Case", Any], Sequence[str] | None] = _nothing
    # Gives the variables their start values.
    start: Callable[["ConcreteModel"], None] = _nothing
    # Parameter overrides whose solution is a better start, if there are any.
    start_from: Callable[[Any], Mapping[str, Any] | None] = _nothing
    # Solves the model in its own way, or returns None to leave it to one call of the solver.
    procedure: Callable[["ConcreteModel", "Task"], "Outcome | None"] = _nothing
    # Picks among equally good solutions, before the check.
    tidy: Callable[["ConcreteModel"], None] = _nothing

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def is_stock(self) -> bool:
        return any(self.source == path.read_bytes() for path in bundled.models().values())

    def __reduce__(self) -> tuple[Callable[..., "Formulation"], tuple[Path, bytes]]:
        """Travel as source, so that another process needs no access to the file."""
        return _execute, (self.path, self.source)


def load_formulation(model: str | os.PathLike[str]) -> Formulation:
    """Run a model file, given by its path or a bundled model's name."""
    models = bundled.models()
    path = models.get(str(model), Path(model))
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"model file {model}: {error.strerror}{nearest(str(model), models)}") from None
    return _execute(path, source)


@cache
def _execute(path: Path, source: bytes) -> Formulation:
    # Compiled from the bytes just read: a cached .pyc can miss an edit made within the same second.
    module = ModuleType(f"parkopt_model_{hashlib.sha256(source).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    with faults_located(path):
        exec(compile(source, str(path), "exec"), module.__dict__)
    protocol = [item for item in fields(Formulation) if item.name not in ("path", "source")]
    required = [item.name for item in protocol if item.default is MISSING and item.default_factory is MISSING]
    if missing := [name for name in required if not hasattr(module, name)]:
        raise ModelError(f"{path}: a model file must define {', '.join(missing)}")
    provided = {item.name: getattr(module, item.name) for item in protocol if hasattr(module, item.name)}
    return Formulation(path, source, **provided)


@contextmanager
def faults_located(path: Path) -> Iterator[None]:
    """Turn an exception from a model file into a ModelError that names the line."""
    try:
        yield
    except ParkoptError:
        raise
    except SyntaxError as error:
        raise ModelError(f"{path}, line {error.lineno}: {error.msg}") from error
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        place = f"{path}, line {lines[-1]}" if lines else str(path)
        raise ModelError(f"{place}: {type(error).__name__}: {error}") from error
