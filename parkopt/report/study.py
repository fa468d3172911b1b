"""What a report is about: results, each with its own case, and one of them as the baseline."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import pandas as pd

from parkopt.cases.case import Case
from parkopt.report.model_report import report_for
from parkopt.report.rates import rate_sheet
from parkopt.results.result import Result


class Study:
    """Results to report on. The first is the baseline, and the others are `proposals`.

    Args:
        case: The case that heads the report.
        results: At least one.
        cases: By scenario, the inputs of results that are not of `case`.
    """

    def __init__(self, case: Case, results: Sequence[Result], cases: Mapping[str, Case] | None = None) -> None:
        self.case = case
        self.results = list(results)
        self._cases = dict(cases or {})
        self.report = report_for(self.case_of(self.results[0]))
        self.baseline = self.results[0]
        # A result on its own is set against the case's tables.
        self.proposals = sorted(self.results[1:], key=self.report.rank) or self.results

    def case_of(self, result: Result) -> Case:
        """Return the case with the tables that a result was solved on."""
        if result.scenario not in self._cases:
            name = result.scenario.removesuffix(".versus")
            self._cases[result.scenario] = self.case.for_scenario(name) if name in self.case.scenarios else self.case
        return self._cases[result.scenario]

    @cached_property
    def sheets(self) -> dict[str, pd.DataFrame]:
        """The rate sheets of the proposals that have one, by scenario."""
        baseline = self.baseline if len(self.results) > 1 else None
        priced = (each for each in self.proposals if not self.report.is_reference(each))
        sheets = {each.scenario: rate_sheet(self.case_of(each), each, baseline) for each in priced}
        return {name: sheet for name, sheet in sheets.items() if sheet is not None}

    @cached_property
    def face_numbers(self) -> dict[str, int]:
        """For the faces that change in any proposal, the numbers that the list and the map share."""
        tables = [each.tables["face_changes"] for each in self.proposals if "face_changes" in each.tables]
        faces = pd.concat(tables).fillna("") if tables else pd.DataFrame(columns=["street", "face_id"])
        faces = (faces if "rank" in faces else faces.sort_values(["street", "face_id"]))["face_id"]
        return {face: number for number, face in enumerate(dict.fromkeys(faces), start=1)}
