"""A scenario's inputs, kept beside its results so that a later report needs no case. They are data, never code."""

import gzip
import json
import zlib
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any, NoReturn

import pandas as pd

from parkopt.cases.case import Case
from parkopt.cases.ignored import Ignored
from parkopt.cases.settings import Source
from parkopt.engine import bundled
from parkopt.engine.formulation import Formulation, ModelParameters, load_formulation
from parkopt.errors import InputError
from parkopt.results.result import Chart, Metric, Result
from parkopt.tables import size_limits

SNAPSHOT = "inputs.json.gz"
_TEXTS = ("name", "description", "currency", "crs", "period")


def write_snapshot(case: Case, folder: Path) -> None:
    """Write a case's tables, sources and labels into a result's folder."""
    stored = {key: getattr(case, key) for key in _TEXTS} | {
        "sources": [source.model_dump() for source in case.sources],
        "ignored": list(case.ignored),
        "metrics": {name: asdict(metric) for name, metric in case.formulation.METRICS.items()},
        "charts": [asdict(chart) for chart in case.formulation.CHARTS],
        "tables": {
            name: {"columns": table.to_dict("list"), "numbers": list(table.select_dtypes("number"))}
            for name, table in case.tables.items()
        },
    }
    (folder / SNAPSHOT).write_bytes(gzip.compress(json.dumps(stored, default=str).encode(), compresslevel=3, mtime=0))


def read_snapshot(folder: Path, result: Result) -> Case:
    """Return a saved result's case, to report on and not to solve. Without a snapshot it has no tables."""
    model = _formulation(result.model)
    path = folder / SNAPSHOT
    scenarios = {result.scenario: result.parameters}
    bare = Case(result.case, "", result.currency, None, {}, scenarios, {}, model, [])
    if not path.exists():
        return bare
    try:
        with gzip.open(path) as file:
            text = file.read(size_limits.TEXT_BYTES + 1)
        size_limits.require_within(str(path), len(text), size_limits.TEXT_BYTES, "bytes unpacked", "remove it")
        stored = json.loads(text)
        metrics = {name: Metric(**known_fields(Metric, each)) for name, each in stored["metrics"].items()}
        charts = [Chart(**known_fields(Chart, each | {"x": tuple(each["x"])})) for each in stored["charts"]]
        return replace(
            bare,
            **{key: stored[key] for key in _TEXTS},
            sources=[Source(**each) for each in stored["sources"]],
            ignored=[Ignored(str(what), str(why), int(count)) for what, why, count in stored.get("ignored", ())],
            tables={name: _table(name, **each) for name, each in stored["tables"].items()},
            formulation=replace(model, METRICS=metrics, CHARTS=charts),
        )
    except (OSError, EOFError, zlib.error, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path}: damaged ({type(error).__name__}); remove it to compare without a map") from None


def known_fields(kind: type, stored: dict[str, Any]) -> dict[str, Any]:
    """Return those stored values that are fields of a dataclass. A later release may have stored more."""
    return {item.name: stored[item.name] for item in fields(kind) if item.name in stored}


def _table(name: str, columns: dict[str, list[Any]], numbers: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            column: pd.Series(
                [tuple(cell) if isinstance(cell, list) else cell for cell in cells],
                dtype=float if column in numbers else object,
            )
            for column, cells in columns.items()
        }
    )
    table.attrs["file"] = f"{name}.csv"
    return table


def _formulation(name: str) -> Formulation:
    """Return the bundled model of that name, or a stub. The name comes from a file that anyone may write."""
    if name in bundled.models():
        return load_formulation(name)

    def unavailable(*_: object) -> NoReturn:
        raise InputError(f"{name}: results do not hold their model file; load the case to solve it")

    return Formulation(Path(f"{name}.py"), b"", ModelParameters, (), unavailable, unavailable)
