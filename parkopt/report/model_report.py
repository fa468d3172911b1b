"""What a model adds to the report, beyond the map, the rate sheet, the comparison and its charts."""

from typing import TYPE_CHECKING

import pandas as pd

from parkopt.cases.case import Case
from parkopt.cases.settings import Source
from parkopt.engine import bundled
from parkopt.engine.formulation import load_formulation
from parkopt.report.parts import Grid, Section
from parkopt.results.result import Result

if TYPE_CHECKING:
    from parkopt.report.study import Study

Sections = list[Section | None]  # None stands for one that has nothing to show


class ModelReport:
    """The report of a model that adds nothing. A model's support derives its own, which the model file calls REPORT."""

    def rank(self, result: Result) -> int:
        """Return a proposal's place in the report. Those of one rank keep their order."""
        return 0

    def is_reference(self, result: Result) -> bool:
        """Return whether the result shows what is possible, and is nothing that a city could adopt."""
        return False

    def aim(self, result: Result) -> str:
        """Return what the result's policy aims at, or "" if it has none."""
        return ""

    def reasons(self, study: "Study", result: Result) -> list[str]:
        """Return why each fee moves. These sentences take the place of the plain list of fees."""
        return []

    def measures(self, study: "Study", result: Result) -> list[str]:
        """Return what else the proposal changes."""
        return []

    def remarks(self, study: "Study", result: Result) -> list[str]:
        """Return sentences on effects that the headline figures do not show."""
        return []

    def warnings(self, result: Result) -> list[str]:
        """Return what must stand in the proposal's heading."""
        return []

    def question(self, study: "Study") -> str:
        """Return what to settle before adopting any proposal, or ""."""
        return ""

    def assumptions(self, study: "Study") -> list[Source]:
        """Return further rows of "What this rests on"."""
        return []

    def bands(self, study: "Study", result: Result) -> pd.DataFrame | None:
        """Return further columns of the rate sheet, by `zone`, `start` and `end`."""
        return None

    def rate_tables(self, study: "Study") -> list[Grid]:
        """Return further tables of the rate sheet."""
        return []

    def sections(self, study: "Study") -> Sections:
        """Return the sections that follow the rate sheet."""
        return []

    def fit(self, study: "Study") -> Section | None:
        """Return the section on how well the model follows the counts."""
        return None

    def is_as_fitted(self, result: Result) -> bool:
        """Return whether the result is the fitted day itself, so that a report on it alone opens with the fit."""
        return False

    def details(self, study: "Study") -> Sections:
        """Return the sections that follow the comparison."""
        return []


def report_for(case: Case) -> ModelReport:
    """Return the model file's REPORT. A file without one gets that of the bundled model whose tables the case has."""
    if case.formulation.REPORT is not None:
        return case.formulation.REPORT
    fitting = []
    for model in map(load_formulation, bundled.models()):
        if {table.name for table in model.TABLES if table.required} <= case.tables.keys():
            fitting.append((len({table.name for table in model.TABLES} & case.tables.keys()), model.REPORT))
    shared, report = max(fitting, key=lambda each: each[0], default=(0, None))
    return report if shared and report else ModelReport()
