"""Results on disk: a report, a comparison, and a folder a scenario."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from parkopt.cases.case import Case
from parkopt.cases.writer import write_table
from parkopt.errors import InputError
from parkopt.results.comparison import baseline_first, comparison_table, gains_table
from parkopt.results.replace import listed_files, replacing, require_free
from parkopt.results.result import Check, Result
from parkopt.results.snapshot import known_fields, read_snapshot, write_snapshot
from parkopt.tables.cells import unescape_formula

RESULT_FORMAT = 1


def require_writable(out: Path, scenarios: Sequence[str]) -> None:
    """Raise InputError if these scenarios could not be saved in `out`, so that no solve is wasted."""
    again = (name for name in listed_files(out) if name.partition("/")[0] in (*scenarios, "gains.csv"))
    require_free(out, ["report.html", "comparison.csv", *(f"{name}/summary.json" for name in scenarios), *again])


def save_results(
    case: Case, results: Sequence[Result], out: str | os.PathLike[str], cases: Mapping[str, Case] | None = None
) -> None:
    """Write results and their report, in place of any earlier run's.

    Args:
        case: The case that they were solved from.
        results: Each must have another `scenario`.
        out: The folder.
        cases: By scenario, the inputs of results that do not come from a scenario of `case`.
    """
    from parkopt.report.render import render_report

    names = [result.scenario for result in results]
    if not names or len({name.casefold() for name in names}) < len(names):
        raise InputError("results to be saved together need a different `scenario` each, and there must be one")
    for name in [*names, *(table for result in results for table in result.tables)]:
        if name in ("", "..") or Path(name).name != name or "\\" in name:
            raise InputError(f'"{name}" cannot name a scenario or a table, since it is not a plain file name')
    if case.baseline is not None:
        results = baseline_first(results, case.baseline)
    cases = {result.scenario: case_of(case, result) for result in results} | dict(cases or {})
    with replacing(Path(out)) as folder:
        for result in results:
            write_result(result, cases[result.scenario], folder / result.scenario)
        write_table(comparison_table(results), folder / "comparison.csv")
        if (gains := gains_table(results)) is not None:
            write_table(gains, folder / "gains.csv")
        (folder / "report.html").write_text(render_report(case, results, cases), encoding="utf-8")


def case_of(case: Case, result: Result) -> Case:
    """Return the case with the tables of the result's scenario, if it has that scenario."""
    name = result.scenario.removesuffix(".versus")
    return case.for_scenario(name) if name in case.scenarios else case


def write_result(result: Result, case: Case, folder: Path) -> None:
    """Write one result's summary, tables and inputs into its folder."""
    folder.mkdir(exist_ok=True)
    if case.tables or not case.formulation.TABLES:  # else the inputs are unknown, as in an old result
        write_snapshot(case, folder)
    summary: dict[str, Any] = {"format": RESULT_FORMAT, "status": result.status}
    summary |= {item.name: getattr(result, item.name) for item in fields(Result)}
    summary["checks"] = [asdict(check) | {"passed": check.passed} for check in result.checks]
    summary["tables"] = {
        name: {"text_columns": list(table.select_dtypes(exclude=["number", "bool"]))}
        for name, table in result.tables.items()
    }
    text = json.dumps(_finite(summary), indent=2, ensure_ascii=False, allow_nan=False)
    (folder / "summary.json").write_text(text + "\n", encoding="utf-8")
    for name, table in result.tables.items():
        write_table(table, folder / f"{name}.csv")


def _finite(value: Any) -> Any:
    """Return the value with None for each NaN or infinity, which JSON lacks."""
    if isinstance(value, dict):
        return {key: _finite(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(member) for member in value]
    if hasattr(value, "item"):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Return a result that was saved.

    Args:
        folder: The scenario's own folder, within that of its run.
    """
    path = Path(folder, "summary.json")
    try:
        summary = json.loads(path.read_text(encoding="utf-8"))
        if summary["format"] > RESULT_FORMAT:
            raise InputError(f"{path}: written in format {summary['format']} by a later release; upgrade parkopt")
        summary["tables"] = {
            name: _read_table(Path(folder, f"{Path(name).name}.csv"), layout["text_columns"])
            for name, layout in summary["tables"].items()
        }
        summary["metrics"] = {name: _number(number) for name, number in summary["metrics"].items()}
        summary["checks"] = [
            Check(**known_fields(Check, check | {"value": _number(check["value"])})) for check in summary["checks"]
        ]
        result = Result(**known_fields(Result, summary))
        return replace(result, inputs=partial(read_snapshot, Path(folder).absolute(), result))
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be read ({error.strerror})") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: not a parkopt result ({type(error).__name__}: {error})") from None


def _number(stored: float | None) -> float:
    return math.nan if stored is None else stored


def _read_table(path: Path, text_columns: list[str]) -> pd.DataFrame:
    converters = dict.fromkeys(text_columns, unescape_formula)
    return pd.read_csv(path, converters=converters, keep_default_na=False, na_values=[""])
