"""`parkopt.export` and `parkopt.write_report`: one file from results that are at hand, saved, or still to be solved."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from parkopt.cases.case import Case, load_case
from parkopt.engine import runner
from parkopt.engine.attachments import Attached
from parkopt.errors import InputError, nearest
from parkopt.exporters import files
from parkopt.exporters.destination import exporting, require_exportable
from parkopt.results.comparison import baseline_first
from parkopt.results.folder import case_of
from parkopt.results.result import Result
from parkopt.solvers.outcome import silent
from parkopt.studies.scenarios import run

SomeResults = Result | Iterable[Result] | Mapping[str, Result] | str | os.PathLike[str]


def write_report(case: Case, results: SomeResults, out: str | os.PathLike[str]) -> None:
    """Write the report on some results as one HTML file.

    Args:
        case: The case that they were solved from.
        results: What `run` or `solve` returned, a list of results, or the folder of an earlier run.
        out: The file. One that parkopt did not write is not replaced.
    """
    from parkopt.report.render import render_report

    listed = _listed(results)
    page = render_report(case, baseline_first(listed, case.baseline) if case.baseline else listed)
    with exporting(case, Path(out)) as path:
        path.write_text(page, encoding="utf-8")


def export(
    case: Case,
    results: SomeResults | None,
    out: str | os.PathLike[str],
    *,
    scenario: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    start: str | None = None,
    time_zone: str | None = None,
    progress: Callable[[str], None] = silent,
) -> list[str]:
    """Write results for a spreadsheet, a GIS or a curb feed; or a model for another solver. Return any warnings.

    Args:
        case: The case.
        results: What `run` or `solve` returned, a list of results, or the folder of an earlier run. With None, the
            case is solved.
        out: The file. It ends in .xlsx, .geojson, .json for CDS policies, or .nl.
        scenario: The one to write. By default it is the first, or for a workbook all.
        parameters: Overrides, if the case is to be solved.
        start: For CDS, the clock time of minute 0; by default the parameter `start_time`.
        time_zone: For CDS; by default the case's.
        progress: Called with a line of text as a solve goes on.
    """
    path = Path(out)
    suffix = path.suffix.casefold()
    if suffix not in (*files.SUFFIXES, ".nl"):
        raise InputError(f"--out {out}: the name must end in {', '.join(files.SUFFIXES)} or .nl")
    require_exportable(case, path)
    if suffix == ".nl":
        _write_model(case, scenario, parameters, path)
        return []
    warnings = _cds_warnings(case, time_zone) if suffix == ".json" else []
    if results is None:
        scenario = scenario if suffix == ".xlsx" else case.scenario_name(scenario)
        today = [] if suffix == ".json" else [case.scenario_name(case.baseline)]  # a rate sheet needs it
        solved = dict(run(case, None, [*today, scenario] if scenario else None, parameters, progress=progress))
    elif parameters:
        raise InputError("--set cannot change results that exist; leave it or --results out")
    else:
        solved = {result.scenario: result for result in _listed(results)}
    if scenario is not None and scenario not in solved:
        raise InputError(f'the results have no scenario "{scenario}"{nearest(scenario, solved)}')
    chosen = [solved[scenario]] if scenario else list(solved.values())
    if chosen[0].model == "tariff_design" != case.formulation.name and case.folder and case.formulation.is_stock:
        case = load_case(case.folder, chosen[0].model)  # as after `run --tariff`
    if isinstance(results, str | os.PathLike) and not _is_current(case, chosen[0]):
        warnings.append(f"{results}: solved from other tables, or another model file, than the case has now")
    baseline = solved.get(case.baseline or "", next(iter(solved.values())))
    published = _last_edit(case)
    files.export(case, chosen, path, start=start or "", time_zone=time_zone, published=published, baseline=baseline)
    return warnings


def _listed(results: SomeResults) -> list[Result]:
    if isinstance(results, str | os.PathLike):
        return files.load_results(Path(results))
    if isinstance(results, Result):
        return [results]
    if not (listed := list(results.values() if isinstance(results, Mapping) else results)):
        raise InputError("there are no results to write")
    return listed


def _write_model(case: Case, scenario: str | None, parameters: Mapping[str, Any] | None, out: Path) -> None:
    from parkopt.solvers.compile.nl_file import export_nl

    model = runner.build(case, scenario, parameters)
    if (dynamics := Attached(model).parkopt_dynamics) and not dynamics.equations:
        raise InputError(f"--out {out}: this scenario is only simulated, so it has no equations to write")
    with exporting(case, out) as path:
        export_nl(model, path)


def _is_current(case: Case, result: Result) -> bool:
    parameters = case.formulation.Parameters.model_construct(**result.parameters)
    return result.inputs_hash == case_of(case, result).fingerprint(parameters)


def _cds_warnings(case: Case, time_zone: str | None) -> list[str]:
    from parkopt.exporters.cds import time_zone_for
    from parkopt.importers.curb.fees import NO_CURRENCY, currency_code

    time_zone_for(case, time_zone)  # a slip should not wait for the solve
    warnings = []
    if not (time_zone or case.time_zone):
        warnings.append("the policies' hours are given as UTC; set time_zone in case.toml, or pass --time-zone")
    if currency_code(case.currency) == NO_CURRENCY:
        warnings.append(f"the currency is given as {NO_CURRENCY}, for none; set currency in case.toml, as in EUR")
    return warnings


def _last_edit(case: Case) -> float | None:
    """Return when the case last changed. As the date of publication, it keeps the ids of unchanged policies."""
    if case.folder is None:
        return None
    return max(path.stat().st_mtime for path in (case.folder / "case.toml", *case.folder.glob("uses.*")))
