"""The opening of a report: each proposal, and its effects, the bad ones first."""

import math
from dataclasses import dataclass

import pandas as pd

from parkopt.report.basis import demand_warning, period_of
from parkopt.report.displaced import displacement_in_words
from parkopt.report.measures import measures
from parkopt.report.overview import shown_metrics
from parkopt.report.parts import change_of, listed, money, name_of, number, unit_of
from parkopt.report.reasons import aim_of, unpaid_question
from parkopt.report.study import Study, directs_drivers
from parkopt.results.comparison import gains_table
from parkopt.results.result import Metric, Result

_NOTICEABLE = 0.01  # share of a trip's cost
_LARGE_LOSS, _CLASSES_NAMED = 0.05, 3


@dataclass
class Proposal:
    title: str
    warning: str  # what gets worse
    measures: list[str]
    effects: list[tuple[str, str]]  # a sentence and its tone
    aim: str = ""


@dataclass
class Opening:
    flag: str
    proposals: list[Proposal]
    footnote: str
    question: str = ""  # to settle before adopting a proposal


def opening(study: Study) -> Opening:
    found, headlines = (
        proposals(study),
        [each for each in shown_metrics(study.case, study.results).values() if each.headline],
    )
    notes = [f"Changes are from {_baseline_named(study)}."] if len(study.results) > 1 else []
    notes += [f"Totals are for {period}."] if (period := period_of(study)) else []
    if any("(range " in sentence for each in found for sentence, _ in each.effects):
        notes.append("A range shows how far a figure depends on the assumptions that the report lists.")
    if not study.case.currency and any("{currency}" in each.unit for each in headlines):
        notes.append("Money is in the unit of the case's fees, since it names no currency.")
    notes += [f"{each.label}: {_in_a_sentence(each.meaning)}." for each in headlines if each.meaning]
    return Opening(demand_warning(study.case), found, " ".join(notes), unpaid_question(study))


def proposals(study: Study) -> list[Proposal]:
    headlines = {name: metric for name, metric in shown_metrics(study.case, study.results).items() if metric.headline}
    return [_proposal(study, result, headlines) for result in study.proposals]


def _proposal(study: Study, result: Result, headlines: dict[str, Metric]) -> Proposal:
    effects = {name: _effect(study, result, name, metric) for name, metric in headlines.items()}
    if "city_revenue" in effects and effects["city_revenue"][0]:
        effects["city_revenue"] = effects["city_revenue"][0] + _yearly(study, result), effects["city_revenue"][1]
    sentences = [*sorted(effects.values(), key=lambda each: each[1] != "bad"), *_losers(study, result)]
    sentences.append((displacement_in_words(study, result), ""))
    warnings = []
    if worse := [_in_a_sentence(headlines[name].label) for name, (_, tone) in effects.items() if tone == "bad"]:
        warnings.append(f"Worse than {_baseline_named(study)} in {listed(worse)}.")
    # Revenue is neither good nor bad, but a city must know.
    revenue = "city_revenue" if "city_revenue" in headlines else "revenue"
    before = study.baseline.metrics.get(revenue, 0)
    if before > 0 and (lost := 1 - result.metrics.get(revenue, before) / before) >= _LARGE_LOSS:
        warnings.append(f"Revenue falls by {lost:.0%}.")
    if any(note.startswith("An extrapolation") for note in result.notes):
        warnings.append("An extrapolation, far from the fees that were counted.")
    warning = "" if directs_drivers(result) else " ".join(warnings)
    told = [each for each in sentences if each[0]]
    return Proposal(name_of(result), warning, measures(study, result), told, aim_of(result))


def _yearly(study: Study, result: Result) -> str:
    if "city_revenue_per_year" not in result.metrics:
        return ""
    yearly = result.metrics["city_revenue_per_year"]
    before = study.baseline.metrics.get("city_revenue_per_year", yearly)
    was = "" if result is study.baseline else f", from {_in_round_figures(before)}"
    amount = f"{_in_round_figures(yearly)} {study.case.currency}".strip()
    return f" Over {result.metrics['days_per_year']:g} such days that is about {amount} a year{was}."


def _in_round_figures(amount: float) -> str:
    return f"{float(f'{amount:.3g}'):,.0f}"


def _baseline_named(study: Study) -> str:
    name = name_of(study.baseline)
    return (
        "today"
        if name.casefold() == "today"
        else f"\N{LEFT DOUBLE QUOTATION MARK}{name}\N{RIGHT DOUBLE QUOTATION MARK}"
    )


def _in_a_sentence(label: str) -> str:
    return label[:1].lower() + label[1:]


def _effect(study: Study, result: Result, name: str, metric: Metric) -> tuple[str, str]:
    value, before = (each.metrics.get(name, math.nan) for each in (result, study.baseline))
    unit = unit_of(metric, study.case.currency)
    if not math.isfinite(value):
        return "", ""

    def amount(figure: float) -> str:
        return f"{number(figure, unit)} {'' if unit == '%' else unit}".strip()

    ends, ends_before = (_range_of(each, name) for each in (result, study.baseline))
    if result is study.baseline or (change := change_of(value, before, metric)) is None:
        spread = list(
            dict.fromkeys(number(end, unit) for end in (min([value, *ends.values()]), max([value, *ends.values()])))
        )
        was = "" if result is study.baseline or not math.isfinite(before) else f", from {number(before, unit)}"
        aside = f" (range {' to '.join(spread)})" if len(spread) > 1 else ""
        return ("" if metric.arbitrary_zero else f"{metric.label}: {amount(value)}{was}{aside}."), _tone(
            value, before, metric
        )
    if not change.size:
        return f"{metric.label}: about the same.", ""
    text = f"{metric.label}: {change.in_words(unit)}"
    if not metric.arbitrary_zero:
        text += f", from {number(before, unit)} to {amount(value)}"
    pairs = [(value, before), *((end, ends_before.get(variant, before)) for variant, end in ends.items())]
    is_share = not metric.arbitrary_zero and all(baseline > 0 for _, baseline in pairs)
    pairs.sort(key=lambda pair: pair[0] / pair[1] if is_share else pair[0] - pair[1])
    extremes = [change_of(*pair, metric) for pair in (pairs[0], pairs[-1])]
    if len(spread := list(dict.fromkeys(each.in_table() or "0" for each in extremes if each))) > 1:
        text += f" (range {' to '.join(spread)})"
    return text + ".", change.tone(metric)


def _tone(value: float, before: float, metric: Metric) -> str:
    """Of a change that is no share of anything."""
    if metric.better is None or not abs(value - before) > 1e-6:
        return ""
    return "good" if (value > before) == (metric.better == "higher") else "bad"


def _range_of(result: Result, name: str) -> dict[str, float]:
    """Return a metric's value under each variant of the assumptions."""
    table = result.tables.get("range", pd.DataFrame(columns=["metric"])).set_index("metric")
    variants = table.drop(columns=["central", "least", "most"], errors="ignore")
    return variants.loc[name].to_dict() if name in variants.index else {}


def _losers(study: Study, result: Result) -> list[tuple[str, str]]:
    if result is study.baseline or (gains := gains_table([study.baseline, result])) is None:
        return []
    own = gains[gains["scenario"] == result.scenario]
    if (losers := own[own["gain_share"] < -_NOTICEABLE].sort_values("gain_per_trip")).empty:
        return []
    losses = list(dict.fromkeys(money(-loss) for loss in losers["gain_per_trip"].iloc[[-1, 0]]))
    names = losers["class_id"].tolist()
    who = (
        "drivers"
        if len(names) == len(own)
        else f"drivers of the class{'es' * (len(names) > 1)} {listed(names)}"
        if len(names) <= _CLASSES_NAMED
        else f"{len(names)} of the {len(own)} kinds of driver"
    )
    return [
        (
            f"A trip costs {who} {' to '.join(losses)} {study.case.currency} more, in fees and time.".replace(
                "  ", " "
            ),
            "bad",
        )
    ]
