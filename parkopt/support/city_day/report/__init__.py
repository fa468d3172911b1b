"""What the report of a city day shows."""

import pandas as pd

from parkopt.cases.settings import Source
from parkopt.report.model_report import ModelReport, Sections
from parkopt.report.parts import Section
from parkopt.report.study import Study
from parkopt.results.result import Result
from parkopt.support.city_day.caveats import EXTRAPOLATION
from parkopt.support.city_day.report.assumptions import assumptions_of
from parkopt.support.city_day.report.displaced import displaced_section, displacement_in_words
from parkopt.support.city_day.report.fit import fit_section
from parkopt.support.city_day.report.reasons import aim_of, bands_of, reasons_of, unpaid_question
from parkopt.support.network.report import gains_section


class CityDayReport(ModelReport):
    """The report of a city day.

    A review leads, with a reason for each fee. The fit, the assumptions and the displaced cars follow.
    """

    def rank(self, result: Result) -> int:
        return {"review": 0, "tariff": 1}.get(result.parameters.get("policy", ""), 2)

    def aim(self, result: Result) -> str:
        return aim_of(result)

    def reasons(self, study: Study, result: Result) -> list[str]:
        return reasons_of(study, result)

    def remarks(self, study: Study, result: Result) -> list[str]:
        return [_yearly(study, result), displacement_in_words(study, result)]

    def warnings(self, result: Result) -> list[str]:
        is_far = any(note.startswith(EXTRAPOLATION) for note in result.notes)
        return [f"{EXTRAPOLATION}, far from the fees that were counted."] if is_far else []

    def question(self, study: Study) -> str:
        return unpaid_question(study)

    def assumptions(self, study: Study) -> list[Source]:
        return assumptions_of(study)

    def bands(self, study: Study, result: Result) -> pd.DataFrame | None:
        return bands_of(study, result)

    def sections(self, study: Study) -> Sections:
        return [displaced_section(study)]

    def fit(self, study: Study) -> Section | None:
        return fit_section(study)

    def is_as_fitted(self, result: Result) -> bool:
        return result.parameters.get("policy") == "posted" and not result.changes

    def details(self, study: Study) -> Sections:
        return [gains_section(study.case, study.results)]


def _yearly(study: Study, result: Result) -> str:
    yearly = result.metrics.get("city_revenue_per_year", 0.0)
    before = study.baseline.metrics.get("city_revenue_per_year", yearly)
    if not yearly and not before:
        return ""
    was = "" if result is study.baseline else f", from {_in_round_figures(before)}"
    amount = f"{_in_round_figures(yearly)} {study.case.currency}".strip()
    return f"Over {result.metrics['days_per_year']:g} such days the city's revenue is about {amount} a year{was}."


def _in_round_figures(amount: float) -> str:
    return f"{float(f'{amount:.3g}'):,.0f}"
