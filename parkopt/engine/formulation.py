"""What a model file provides, and how it is loaded. Bundled models and users' go the same way."""

import os
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, Self

from pydantic import BaseModel, ConfigDict

from parkopt.cases.schema import Table, Tables
from parkopt.engine import bundled
from parkopt.engine.edits import edited_statements
from parkopt.engine.model_files import ModelFiles, Source, files_of_package, read_model_files
from parkopt.engine.model_files import faults_located as faults_located
from parkopt.errors import InputError, ModelError, nearest
from parkopt.results.result import Chart, Metric, Readout

if TYPE_CHECKING:
    from pyomo.environ import ConcreteModel

    from parkopt.solvers.outcome import Outcome
    from parkopt.solvers.task import Task


class Inputs(Protocol):
    """What a model file reads of a `Case`."""

    @property
    def tables(self) -> Tables: ...
    @property
    def crs(self) -> str | None: ...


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
    build: Callable[[Inputs, Any], "ConcreteModel"]
    read: Callable[["ConcreteModel"], Readout]
    # Labels for the report, in its order.
    METRICS: Mapping[str, Metric] = field(default_factory=dict)
    CHARTS: Sequence[Chart] = ()
    # Columns of its tables, as "table.column", that a sweep follows row by row where the rows are few.
    TRACKS: Mapping[str, Metric] = field(default_factory=dict)
    # Raises InputError or InfeasibleError for what can be known without solving, and returns warnings.
    check: Callable[[Inputs, Any], Sequence[str] | None] = _nothing
    # Gives the variables their start values.
    start: Callable[["ConcreteModel"], None] = _nothing
    # Parameter overrides whose solution is a better start, if there are any.
    start_from: Callable[[Any], Mapping[str, Any] | None] = _nothing
    # Solves the model in its own way, or returns None to leave it to one call of the solver.
    procedure: Callable[["ConcreteModel", "Task"], "Outcome | None"] = _nothing
    # Picks among equally good solutions, before the check.
    tidy: Callable[["ConcreteModel"], None] = _nothing
    # A model that `procedure` is to fill, or None for `build`. It is asked in a run or a sweep.
    outline: Callable[[Inputs, Any], "ConcreteModel | None"] = _nothing
    # What to try if a case runs out of memory, and if its solve does not converge.
    IF_TOO_LARGE: str = ""
    IF_NOT_CONVERGED: str = ""
    # The files that it imports.
    imported: tuple[Source, ...] = ()
    # Returns tables to add to those of a case as it is loaded, before any scenario changes them.
    complete: Callable[[Tables], Tables | None] = _nothing
    # Brings the input data on the model up to date with its Params, given the parameters as they now are.
    refresh: Callable[["ConcreteModel", Any], None] | None = None
    # Returns the keywords of `WhatIf.solve` that stand for a case with other tables, or None if it needs a new build.
    inputs_for: Callable[["ConcreteModel", Inputs], Mapping[str, Any] | None] = _nothing
    # What the report shows of this model in particular: a `ModelReport`.
    REPORT: Any = None

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def files(self) -> ModelFiles:
        return ModelFiles(Source.of_model(self.path, self.source), self.imported)

    @property
    def is_stock(self) -> bool:
        """Whether it is unedited: its files do just what a bundled model's do."""
        return not edited_statements(self.files)

    def __reduce__(self) -> tuple[Callable[..., "Formulation"], tuple[ModelFiles]]:
        """Pickle as source text, so that another process needs no access to the files."""
        return _execute, (self.files,)


def load_formulation(model: str | os.PathLike[str]) -> Formulation:
    """Run a model file, given by its path or a bundled model's name, and return what it defines.

    Where a model file asks for a bundled one by name, it gets the copy beside it, if there is one.
    """
    models = bundled.models()
    callers_files = files_of_package(sys._getframe(1).f_globals.get("__package__"))
    beside = {source.name: source for source in callers_files.imported} if callers_files else {}
    if str(model) in models and (copy := beside.get(str(model))):
        return _execute(ModelFiles(copy, tuple(source for source in beside.values() if source != copy)))
    path = models.get(str(model), Path(model))
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"model file {model}: {error.strerror}{nearest(str(model), models)}") from None
    return _execute(read_model_files(path, source))


@cache
def _execute(files: ModelFiles) -> Formulation:
    module = files.run()
    path = files.main.path
    protocol = [item for item in fields(Formulation) if item.name not in ("path", "source", "imported")]
    required = [item.name for item in protocol if item.default is MISSING and item.default_factory is MISSING]
    if missing := [name for name in required if not hasattr(module, name)]:
        raise ModelError(f"{path}: a model file must define {', '.join(missing)}")
    provided = {item.name: getattr(module, item.name) for item in protocol if hasattr(module, item.name)}
    return Formulation(path, files.main.text, **provided, imported=files.imported)
