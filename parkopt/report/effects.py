"""What a proposal does to one headline metric: as a large figure, and as a sentence."""

import math
from dataclasses import dataclass

import pandas as pd

from parkopt.report.parts import Change, change_of, number, unit_of
from parkopt.results.result import Metric, Result

_NO_CHANGE = 1e-6


@dataclass(frozen=True)
class Effect:
    """A metric of a proposal, set against the baseline. All figures are written out.

    Attributes:
        figure: The metric's value. Where only differences mean anything, it is the change.
        change: With its sign; or empty, if there is none to state.
        before: The baseline's value, if it means anything.
        spread: The range of the change, or of the value if there is no change to state.
        tone: "good", "bad" or "".
    """

    label: str
    unit: str
    figure: str
    sentence: str
    change: str = ""
    before: str = ""
    spread: str = ""
    tone: str = ""


def effect_of(result: Result, baseline: Result, name: str, metric: Metric, currency: str) -> Effect | None:
    """Return the effect on one metric, or None if the result has no figure for it that means anything."""
    value = result.metrics.get(name, math.nan)
    before = math.nan if result is baseline else baseline.metrics.get(name, math.nan)
    change = change_of(value, before, metric)
    if not math.isfinite(value) or (change is None and metric.arbitrary_zero):
        return None
    unit = unit_of(metric, currency)
    shown_unit = "" if unit == "%" else unit
    figure = number(value, unit)
    amount = f"{figure} {shown_unit}".strip()
    was = number(before, unit) if math.isfinite(before) and not metric.arbitrary_zero else ""
    if change is None:
        ends = [value, *_by_variant(result, name).values()]
        spread = _span(number(min(ends), unit), number(max(ends), unit))
        sentence = f"{metric.label}: {amount}{was and f', from {was}'}{spread and f' (range {spread})'}."
        return Effect(metric.label, shown_unit, figure, sentence, "", was, spread, _tone(value, before, metric))
    if metric.arbitrary_zero:
        figure = change.in_table() or "0"
    if not change.size:
        return Effect(metric.label, shown_unit, figure, f"{metric.label}: about the same.", before=was)
    spread = _span(*(each.in_table() or "0" for each in _extreme_changes(result, baseline, name, metric)))
    sentence = f"{metric.label}: {change.in_words(unit)}"
    sentence += f"{was and f', from {was} to {amount}'}{spread and f' (range {spread})'}."
    stated = "" if metric.arbitrary_zero else change.in_table()
    return Effect(metric.label, shown_unit, figure, sentence, stated, was, spread, change.tone(metric))


def _extreme_changes(result: Result, baseline: Result, name: str, metric: Metric) -> list[Change]:
    """Return the least and the greatest change, where both scenarios take the same assumptions."""
    central = baseline.metrics[name]
    before = _by_variant(baseline, name)
    pairs = [(value, before.get(variant, central)) for variant, value in _by_variant(result, name).items()]
    pairs.append((result.metrics[name], central))
    is_share = not metric.arbitrary_zero and all(was > 0 for _, was in pairs)
    pairs.sort(key=lambda pair: pair[0] / pair[1] if is_share else pair[0] - pair[1])
    return [change for pair in (pairs[0], pairs[-1]) if (change := change_of(*pair, metric))]


def _span(*ends: str) -> str:
    return " to ".join(ends) if len(set(ends)) > 1 else ""


def _tone(value: float, before: float, metric: Metric) -> str:
    """Judge a change that is no share of anything."""
    if metric.better is None or not abs(value - before) > _NO_CHANGE:
        return ""
    return "good" if (value > before) == (metric.better == "higher") else "bad"


def _by_variant(result: Result, name: str) -> dict[str, float]:
    """Return a metric's value under each variant of the assumptions."""
    table = result.tables.get("range", pd.DataFrame(columns=["metric"])).set_index("metric")
    variants = table.drop(columns=["central", "least", "most"], errors="ignore")
    return variants.loc[name].to_dict() if name in variants.index else {}
