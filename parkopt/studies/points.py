"""One point of a sweep: solving it wherever a worker is, and keeping it for a later run."""

import hashlib
import json
import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import Any

import parkopt
from parkopt.cases.case import Case
from parkopt.engine import bundled, runner
from parkopt.engine.what_if import WhatIf
from parkopt.errors import InfeasibleError, InputError, ModelError, NotConvergedError, ParkoptError, nearest
from parkopt.results.result import Result
from parkopt.solvers.profiles import Profile, portable_profile

_ROWS_TRACKED_UNASKED = 12
_STATUS = {InputError: "bad input", InfeasibleError: "infeasible", NotConvergedError: "not converged"}
_what_ifs: dict[str, WhatIf | None] = {}  # this worker's last, by the key of its first point; None if it cannot serve


@dataclass(frozen=True)
class Point:
    """One scenario at one combination of a sweep's values, with all that a worker needs to solve it."""

    scenario: str
    overrides: dict[str, Any]
    track: tuple[str, ...]
    solver: str | Profile | None
    options: dict[str, Any]
    code: str  # the fingerprint of the parkopt that asks
    time_limit: float | None = None
    first_overrides: dict[str, Any] | None = None  # of the sweep's first point, whose model may serve this one too

    def key(self, case: Case) -> str:
        """Return a hash of all that decides the record, wherever a parameter was set."""
        profile = portable_profile(self.solver).model_dump() if self.solver else None
        inputs = case.for_scenario(self.scenario).fingerprint(case.resolve(self.scenario, self.overrides))
        parts = [inputs, self.code, self.track, profile, self.options]
        return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:32]


@dataclass
class Record:
    """What a sweep keeps of one point: its status, and its figures or its error."""

    status: str
    error: str = ""
    seconds: float = 0.0
    values: dict[str, float] = field(default_factory=dict)

    @classmethod
    def failure(cls, error: BaseException) -> "Record":
        """Return the record of a point that raised this error."""
        status = next((word for kind, word in _STATUS.items() if isinstance(error, kind)), None)
        message = " ".join(str(error).split())
        return cls(status or "crashed", message if status else f"{type(error).__name__}: {message}")


@cache
def code_fingerprint() -> str:
    """Return a hash of the package and its models. A kept point is only as current as both."""
    package = Path(parkopt.__file__).parent
    digest = hashlib.sha256()
    own = sorted(path for path in package.rglob("*.py") if "_bundled" not in path.relative_to(package).parts)
    for path in [*own, *bundled.model_files(), *bundled.solver_profiles().values()]:
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def solve_point(case: Case, point: Point) -> Record:
    """Return the point's record. No error escapes, so that the other points go on."""
    began = time.perf_counter()
    try:
        if point.code != code_fingerprint():
            raise InputError("the worker has another version of parkopt; install the same one everywhere")
        result = _solve_as_what_if(case, point) or _build_and_solve(case, point)
        record = Record("solved", values=result.metrics | _tracked(case, result, point.track))
    except Exception as error:
        record = Record.failure(error)
    record.seconds = time.perf_counter() - began
    return record


def _build_and_solve(case: Case, point: Point) -> Result:
    model = runner.build_to_solve(case, point.scenario, point.overrides, whole=point.solver is not None)
    return runner.solve(model, point.solver, point.options, time_limit=point.time_limit)


def _solve_as_what_if(case: Case, point: Point) -> Result | None:
    """Solve the point on the model of the sweep's first one. Return None where that needs a build of its own.

    Only a bundled model is known to use its parameters nowhere but in their Params.
    """
    if point.first_overrides is None or not case.formulation.is_stock:
        return None
    changes = {name: value for name, value in point.overrides.items() if value != point.first_overrides[name]}
    if not changes or 0 in (*changes.values(), *map(point.first_overrides.get, changes)):  # zero may drop equations
        return None
    first = replace(point, overrides=point.first_overrides)
    try:
        if (key := first.key(case)) not in _what_ifs:
            _what_ifs.clear()
            _what_ifs[key] = None
            model = runner.build_to_solve(case, first.scenario, first.overrides, whole=point.solver is not None)
            _what_ifs[key] = WhatIf(model, point.solver, point.options, time_limit=point.time_limit)
    except ParkoptError:
        return None
    what_if = _what_ifs[key]
    if what_if is None or not what_if.parameters or not set(changes) <= set(what_if.parameters):
        _what_ifs[key] = None
        return None
    runner.check(case, point.scenario, point.overrides)
    try:
        return what_if.solve(**changes)
    except (ModelError, InputError):  # the change is one of structure
        return None


def _tracked(case: Case, result: Result, asked: tuple[str, ...]) -> dict[str, float]:
    """Return the followed cells as "table.column[row]". A row is named by the table's first text columns."""
    known = {f"{name}.{column}": (table, column) for name, table in result.tables.items() for column in table}
    values = {}
    for name in dict.fromkeys([*case.formulation.TRACKS, *asked]):
        if name not in known and name in asked:
            raise InputError(f'--track: the result has no column "{name}"{nearest(name, known)}')
        if name in known and (name in asked or len(known[name][0]) <= _ROWS_TRACKED_UNASKED):
            table, column = known[name]
            labels = list(takewhile(set(table.select_dtypes(exclude="float")).__contains__, table))
            for _, row in table.iterrows():
                label = ", ".join(str(row[each]) for each in labels if each != column) or str(row[table.columns[0]])
                values[f"{name}[{label}]"] = float(row[column])
    return values


class PointStore:
    """Solved points, a file each, which appears whole or not at all."""

    def __init__(self, out: Path | None) -> None:
        self.folder = None if out is None else out / ".parkopt-points"

    def load(self, key: str) -> Record | None:
        """Return the record that was saved under this key, or None."""
        if self.folder is None:
            return None
        try:
            stored: Mapping[str, Any] = json.loads((self.folder / f"{key}.json").read_text(encoding="utf-8"))
            return Record(**stored)
        except (OSError, ValueError, TypeError):
            return None

    def save(self, key: str, record: Record) -> None:
        """Save a record, if its point was solved."""
        if self.folder is None or record.status != "solved":
            return
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            (partial := self.folder / f"{key}.partial").write_text(json.dumps(asdict(record)), encoding="utf-8")
            partial.replace(self.folder / f"{key}.json")
        except OSError as error:
            raise InputError(f"{self.folder}: cannot be written ({error.strerror})") from None
