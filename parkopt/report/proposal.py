"""The opening of a report: each proposal, with its headline figures and its reasons."""

from dataclasses import dataclass

from parkopt.report.basis import demand_warning, period_of
from parkopt.report.effects import Effect, effect_of
from parkopt.report.measures import measures
from parkopt.report.overview import shown_metrics
from parkopt.report.parts import listed, money, name_of
from parkopt.report.study import Study
from parkopt.results.comparison import gains_table
from parkopt.results.result import Metric, Result

_NOTICEABLE = 0.01  # share of a trip's cost
_LARGE_LOSS = 0.05  # share of the revenue
_CLASSES_NAMED = 3


@dataclass
class Proposal:
    """What the report says of one scenario, against the baseline."""

    title: str
    warning: str  # what gets worse
    measures: list[str]
    figures: list[Effect]
    remarks: list[tuple[str, str]]  # on what the figures do not show: a sentence and its tone
    aim: str = ""

    @property
    def effects(self) -> list[tuple[str, str]]:
        """All effects in sentences, with the bad figures first."""
        figures = sorted(self.figures, key=lambda each: each.tone != "bad")
        return [*((each.sentence, each.tone) for each in figures), *self.remarks]


@dataclass
class Opening:
    """The top of a report. `flag` warns of invented demand."""

    flag: str
    proposals: list[Proposal]
    footnote: str
    question: str = ""  # to settle before adopting a proposal
    baseline: str = ""  # its name


def opening(study: Study) -> Opening:
    """Return the proposals, with what must be known before reading them."""
    found = proposals(study)
    headlines = [each for each in shown_metrics(study.case, study.results).values() if each.headline]
    notes = [f"Changes are from {_baseline_named(study)}."] if len(study.results) > 1 else []
    notes += [f"Totals are for {period}."] if (period := period_of(study)) else []
    if any(effect.spread for each in found for effect in each.figures):
        notes.append("A range shows how far a figure depends on the assumptions that the report lists.")
    if not study.case.currency and any("{currency}" in each.unit for each in headlines):
        notes.append("Money is in the unit of the case's fees, since it names no currency.")
    notes += [f"{each.label}: {_in_a_sentence(each.meaning)}." for each in headlines if each.meaning]
    return Opening(
        demand_warning(study.case), found, " ".join(notes), study.report.question(study), name_of(study.baseline)
    )


def proposals(study: Study) -> list[Proposal]:
    """Return each proposal's figures and reasons, in the report's order."""
    headlines = {name: metric for name, metric in shown_metrics(study.case, study.results).items() if metric.headline}
    return [_proposal(study, result, headlines) for result in study.proposals]


def _proposal(study: Study, result: Result, headlines: dict[str, Metric]) -> Proposal:
    found = (effect_of(result, study.baseline, *each, study.case.currency) for each in headlines.items())
    figures = [effect for effect in found if effect]
    remarks = [*_losers(study, result), *((sentence, "") for sentence in study.report.remarks(study, result))]
    warnings = []
    if worse := [_in_a_sentence(effect.label) for effect in figures if effect.tone == "bad"]:
        warnings.append(f"Worse than {_baseline_named(study)} in {listed(worse)}.")
    # Revenue is neither good nor bad, but a city must know.
    revenue = "city_revenue" if "city_revenue" in headlines else "revenue"
    before = study.baseline.metrics.get(revenue, 0)
    if before > 0 and (lost := 1 - result.metrics.get(revenue, before) / before) >= _LARGE_LOSS:
        warnings.append(f"Revenue falls by {lost:.0%}.")
    warnings += study.report.warnings(result)
    warning = "" if study.report.is_reference(result) else " ".join(warnings)
    told = [each for each in remarks if each[0]]
    return Proposal(name_of(result), warning, measures(study, result), figures, told, study.report.aim(result))


def _baseline_named(study: Study) -> str:
    name = name_of(study.baseline)
    return (
        "today"
        if name.casefold() == "today"
        else f"\N{LEFT DOUBLE QUOTATION MARK}{name}\N{RIGHT DOUBLE QUOTATION MARK}"
    )


def _in_a_sentence(label: str) -> str:
    return label[:1].lower() + label[1:]


def _losers(study: Study, result: Result) -> list[tuple[str, str]]:
    if result is study.baseline or (gains := gains_table([study.baseline, result])) is None:
        return []
    own = gains[gains["scenario"] == result.scenario]
    if (losers := own[own["gain_share"] < -_NOTICEABLE].sort_values("gain_per_trip")).empty:
        return []
    losses = list(dict.fromkeys(money(-loss) for loss in losers["gain_per_trip"].iloc[[-1, 0]]))
    names = losers["class_id"].tolist()
    if len(names) == len(own):
        who = "drivers"
    elif len(names) <= _CLASSES_NAMED:
        who = f"drivers of the {'classes' if len(names) > 1 else 'class'} {listed(names)}"
    else:
        who = f"{len(names)} of the {len(own)} kinds of driver"
    amount = f"{' to '.join(losses)} {study.case.currency}".strip()
    return [(f"A trip costs {who} {amount} more, in fees and time.", "bad")]
