"""`parkopt export`: the file's ending chooses the format."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from parkopt.cases.case import Case
from parkopt.errors import InputError
from parkopt.exporters.destination import exporting
from parkopt.report.study import Study
from parkopt.results.folder import load_result
from parkopt.results.result import Result

SUFFIXES = (".geojson", ".xlsx", ".json")


def load_results(folder: Path) -> list[Result]:
    """Return the results of all scenarios of a run, in its order."""
    try:
        comparison = pd.read_csv(folder / "comparison.csv", usecols=["scenario"], dtype=str, keep_default_na=False)
    except (OSError, ValueError):
        raise InputError(f"{folder}: holds no results of `parkopt run`") from None
    return [load_result(folder / Path(name).name) for name in comparison["scenario"]]


def export(
    case: Case,
    results: Sequence[Result],
    out: str | os.PathLike[str],
    *,
    start: str = "",
    time_zone: str | None = None,
    published: float | None = None,
    baseline: Result | None = None,
) -> None:
    """Write .xlsx with all the results; or of the first, .geojson, or .json with CDS policies.

    Today's fees are those of the `baseline`: by default the first of several results, or else the case's tables.
    `start`, `time_zone` and `published` are those of `cds.curb_feed`.
    """
    options: dict[str, Any] = {"start": start, "time_zone": time_zone, "published": published, "baseline": baseline}
    content = exported(case, results, Path(out), **options)
    with exporting(case, Path(out)) as path:
        path.write_bytes(content)


def exported(
    case: Case,
    results: Sequence[Result],
    name: Path,
    *,
    start: str = "",
    time_zone: str | None = None,
    published: float | None = None,
    baseline: Result | None = None,
) -> bytes:
    """Return what `export` would write to a file of this name."""
    others = [each for each in results if each is not baseline]
    study = Study(case, [baseline, *others] if baseline else results)
    first = results[0]
    match name.suffix.casefold():
        case ".xlsx":
            from parkopt.exporters.workbook import workbook

            return workbook(results, study.sheets)
        case ".geojson":
            from parkopt.exporters.geojson import feature_collection

            today = None if first is study.baseline else study.baseline
            return json.dumps(feature_collection(study.case_of(first), first, today), ensure_ascii=False).encode()
        case ".json":
            from parkopt.exporters.cds import curb_feed

            feed = curb_feed(study.case_of(first), first, start, time_zone, published)
            return json.dumps(feed, ensure_ascii=False, indent=1).encode()
    raise InputError(f"{name}: the name must end in {', '.join(SUFFIXES)}")
