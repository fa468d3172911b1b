"""One report on the results of separate runs."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from parkopt.cases.case import Case
from parkopt.errors import InputError
from parkopt.exporters.files import load_results
from parkopt.results.folder import load_result, save_results
from parkopt.results.result import Result
from parkopt.results.snapshot import SNAPSHOT, read_snapshot


@dataclass(frozen=True)
class _Entry:
    folder: Path
    result: Result
    case: Case

    @property
    def run(self) -> str:
        return self.folder.resolve().parent.name


def compare(folders: Sequence[str | os.PathLike[str]], out: str | os.PathLike[str]) -> dict[str, Result]:
    """Write one report on the results of separate runs, and return them by their names in it.

    Where names clash, the run's folder name is put in front.

    Args:
        folders: Each is a run's, or one scenario's in it. The first result is the baseline.
        out: The folder for the report and its tables.
    """
    return compare_with_case(folders, out)[1]


def compare_with_case(
    folders: Sequence[str | os.PathLike[str]], out: str | os.PathLike[str]
) -> tuple[Case, dict[str, Result]]:
    """Do as `compare`, and also return the case that heads the report, with its labels and warnings."""
    if isinstance(folders, str | os.PathLike):
        folders = [folders]
    # A scenario may be named ahead of its whole run, to make it the baseline.
    entries = list({each.folder.resolve(): each for folder in folders for each in _entries(Path(folder))}.values())
    if len(entries) < 2:
        raise InputError(f"there must be two results to compare, not {len(entries)}; name another results folder")
    for entry in entries:
        if Path(out).resolve() in (entry.folder.resolve(), entry.folder.resolve().parent):
            raise InputError(f"{out}: holds results that are being compared, which would be lost; name another folder")
    if faults := [fault for entry in entries[1:] for fault in _mismatches(entry, entries[0])]:
        raise InputError(*faults)
    case = _heading(entries)
    results = list(_renamed(entries))
    save_results(case, results, out, {new.scenario: old.case for new, old in zip(results, entries, strict=True)})
    return case, {result.scenario: result for result in results}


def _entries(folder: Path) -> Iterator[_Entry]:
    if (folder / "summary.json").is_file():
        found = [(folder, load_result(folder))]
    elif folder.is_dir():
        found = [(folder / Path(result.scenario).name, result) for result in load_results(folder)]
    else:
        raise InputError(f"{folder}: no such folder; name the --out of a run, or a scenario's folder in it")
    return (_Entry(place, result, read_snapshot(place, result)) for place, result in found)


def _mismatches(entry: _Entry, baseline: _Entry) -> Iterator[str]:
    this = entry.result
    first = baseline.result
    shared = len(this.metrics.keys() & first.metrics.keys())
    if this.model != first.model and shared < 0.8 * min(len(this.metrics), len(first.metrics)):
        yield (
            f"{entry.folder}: its model, {this.model}, measures other things than {first.model} of {baseline.folder}; "
            "compare results of the same kind of model"
        )
    if this.currency and first.currency and this.currency.casefold() != first.currency.casefold():
        yield (
            f"{entry.folder}: its money is in {this.currency}, and that of {baseline.folder} in {first.currency}; "
            "run both in one currency"
        )


def _warnings(entries: list[_Entry]) -> Iterator[str]:
    aspects = {
        "models": [each.result.model for each in entries],
        "cases": [each.result.case for each in entries],
        "currencies": [each.result.currency.upper() or "not stated" for each in entries],
        "periods": [each.case.period for each in entries if each.case.period],
        "lengths of period": [f"{hours} h" for each in entries if (hours := each.result.parameters.get("period_h"))],
    }
    for aspect, values in aspects.items():
        if len(distinct := dict.fromkeys(values)) > 1:
            yield f"The results have different {aspect} ({'; '.join(distinct)}), which may explain a part of any change"
    for run in dict.fromkeys(each.run for each in entries if not (each.folder / SNAPSHOT).exists()):
        yield f"{run}: saved without its inputs, so it has no map; run it again to get one"


def _heading(entries: list[_Entry]) -> Case:
    first = entries[0].case
    models = [each.case.formulation for each in entries]
    metrics = {name: metric for model in models for name, metric in model.METRICS.items()}
    charts = {chart.title: chart for model in models for chart in model.CHARTS}
    return replace(
        first,
        currency=next((each.result.currency for each in entries if each.result.currency), ""),
        scenarios={},
        formulation=replace(first.formulation, METRICS=metrics, CHARTS=list(charts.values())),
        sources=list(dict.fromkeys(source for each in entries for source in each.case.sources)),
        warnings=list(_warnings(entries)),
    )


def _renamed(entries: list[_Entry]) -> Iterator[Result]:
    """Yield the results with names that differ. A second series of a run counts as scenarios like any other."""
    names = Counter(each.result.scenario.casefold() for each in entries)
    titles = Counter(_title(each.result) for each in entries)
    taken = set[str]()
    for entry in entries:
        result = entry.result
        label = entry.result.label
        name = stem = result.scenario
        if names[name.casefold()] > 1:
            name = stem = re.sub(r"[^\w +.-]", "_", f"{entry.run}-{name}").lstrip(".")
        number = 1
        while name.casefold() in taken:
            name = f"{stem}-{(number := number + 1)}"
        taken.add(name.casefold())
        if titles[title := _title(result)] > 1:
            label = f"{title} ({entry.run}{f' {number}' * (number > 1)})"
        elif result.variant:
            label = title
        yield replace(result, scenario=name, label=label, variant="")


def _title(result: Result) -> str:
    name = result.scenario.removesuffix(".versus")
    return result.label or (f"{name}, {result.variant}" if result.variant else result.scenario)
