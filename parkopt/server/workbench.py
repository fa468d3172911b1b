"""One case folder behind the page: its forms, the answers to its variants, saving and downloads."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from parkopt.cases.case import Case, find_case, load_case
from parkopt.errors import InputError
from parkopt.exporters.files import exported
from parkopt.report.render import contents_of, render_report, templates
from parkopt.results.result import Result
from parkopt.server.forms import forms_of, is_city_day
from parkopt.server.saving import save_scenario
from parkopt.server.solving import ScenarioSolver, has_separate_ranges
from parkopt.server.variants import Message, Variant, WrittenScenario
from parkopt.solvers.outcome import Progress

DOWNLOADS = {
    "report.html": "text/html",
    "rates.xlsx": "application/octet-stream",
    "map.geojson": "application/geo+json",
}


class Question(Message):
    """What the page asks. `version` is that of the forms on which the variant was made."""

    version: str
    variant: Variant = Variant()
    pinned: Variant | None = None
    label: str = ""  # of the scenario to save


class Workbench:
    """It reads the case again whenever a file has changed. Only `case` and `forms` may be used beside a solve.

    Args:
        case: A case folder, or an example's name.
        model: A model file to solve in place of the case's own.
    """

    def __init__(self, case: str | os.PathLike[str], model: str | os.PathLike[str] | None = None) -> None:
        self.folder = find_case(case).absolute()
        self._model = model
        self._solver = ScenarioSolver()
        self._solved_version = ""
        self._versions: dict[str, str] = {}
        self._loaded = load_case(self.folder, model)
        self._stamps = self._stamps_of_files()

    def _stamps_of_files(self) -> list[tuple[Path, int, int]]:
        paths = sorted({*self.folder.glob("*.*"), *self._loaded.formulation.files.paths})
        return [(path, path.stat().st_mtime_ns, path.stat().st_size) for path in paths if path.is_file()]

    def case(self) -> Case:
        """Return the case as its files now have it, or raise InputError."""
        if (stamps := self._stamps_of_files()) != self._stamps:
            self._loaded = load_case(self.folder, self._model)
            self._stamps = stamps
            self._versions = {}
        return self._loaded

    def forms(self, scenario: str | None) -> dict[str, Any]:
        """Return the data of the page's forms. The baseline stands in for a scenario that the case lacks."""
        case = self.case()
        name = scenario if scenario in case.scenarios else _baseline(case)
        return forms_of(case, name) | {"version": self._version(case, name)}

    def answers(self, question: Question, progress: Progress) -> Iterator[dict[str, Any]]:
        """Yield the page's parts: at once without the ranges, if those take further solves, and then with them."""
        case, keys = self._case_with(question)
        if any(has_separate_ranges(case.resolve(name)) and not self._solver.knows(keys[name]) for name in keys):
            yield _parts(case, self._results(case, keys, progress, ranges=False)) | {"is_final": False}
        yield _parts(case, self._results(case, keys, progress)) | {"is_final": True}

    def download(self, question: Question, name: str, progress: Progress) -> bytes:
        """Return the content of one of the DOWNLOADS."""
        case, keys = self._case_with(question)
        results = self._results(case, keys, progress)
        if name.endswith(".html"):
            return render_report(case, results).encode()
        shown = results if name.endswith(".xlsx") else results[1:2] or results
        return exported(case, shown, Path(name), baseline=results[0])

    def save(self, question: Question) -> str:
        """Add the variant to case.toml, and return its name there."""
        case, _ = self._case_with(question)
        return save_scenario(self.folder, question.label, WrittenScenario.of(case, question.variant))

    def _version(self, case: Case, scenario: str) -> str:
        """Return a hash of all that decides a scenario. Comments and further scenarios leave it as it is."""
        if scenario not in self._versions:
            self._versions[scenario] = case.for_scenario(scenario).fingerprint(case.resolve(scenario))
        return self._versions[scenario]

    def _case_with(self, question: Question) -> tuple[Case, dict[str, str]]:
        """Return the case with the question's variants, and a key for each scenario to show, the baseline first."""
        case = self.case()
        based_on = question.variant.based_on or _baseline(case)
        if based_on not in case.scenarios or question.version != self._version(case, based_on):
            raise InputError("The case's files have changed. Reload the page to go on from them; your edits stay.")
        keys = {_baseline(case): self._version(case, _baseline(case))}
        is_edited = question.variant != Variant(based_on=question.variant.based_on)
        if not is_edited and question.pinned is None:
            return case, keys | {based_on: question.version}
        case = self._with_variant(case, question.variant, "What if", keys)
        try:
            return self._with_variant(case, question.pinned, "Pinned", keys), keys
        except InputError as error:
            raise InputError(*(f"The pinned variant: {fault}" for fault in error.faults)) from None

    def _with_variant(self, case: Case, variant: Variant | None, label: str, keys: dict[str, str]) -> Case:
        """Return the case with a variant as a scenario, and enter that in `keys`."""
        if variant is None:
            return case
        scenario = WrittenScenario.of(case, variant)
        version = self._version(case, scenario.based_on)
        edits = [*scenario.parameters.items(), *(change for _, change in scenario.changes)]
        name = _unused_name(case, label)
        keys[name] = version + "".join(map(repr, edits))
        return scenario.added_to(case, name, label)

    def _results(self, case: Case, keys: dict[str, str], progress: Progress, *, ranges: bool = True) -> list[Result]:
        if (version := keys[_baseline(case)]) != self._solved_version:
            self._solver = ScenarioSolver()  # the models that it keeps are of the earlier files
            self._solved_version = version
        return [self._solver.solve(case, name, key, progress, ranges=ranges) for name, key in keys.items()]


def _baseline(case: Case) -> str:
    return case.scenario_name(case.baseline)


def _unused_name(case: Case, label: str) -> str:
    name = label.casefold().replace(" ", "_")
    while name in case.scenarios:
        name += "_2"
    return name


def _parts(case: Case, results: list[Result]) -> dict[str, Any]:
    """Return the report's parts as HTML, with the data of its map and the figures of the variant."""
    contents = contents_of(case, results, is_brief=is_city_day(case))
    parts: Any = templates().get_template("parts.html").module
    shown = results[1:2] or results
    return {
        "headline": parts.headline(contents.opening),
        "reasons": parts.reasons(contents.opening).strip(),
        "rest": parts.rest(contents),
        "map": contents.first and contents.first.map,
        "metrics": shown[0].metrics,
        "proposed_fees": _proposed_fees(shown[0]) if is_city_day(case) else [],
    }


def _proposed_fees(result: Result) -> list[dict[str, Any]]:
    if result.parameters.get("policy") == "posted":
        return []
    return result.tables["tariffs"][["zone", "start", "end", "fee_today_per_h", "fee_per_h"]].to_dict("records")
