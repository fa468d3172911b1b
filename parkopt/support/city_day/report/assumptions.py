"""The assumptions behind a city day's forecasts and their ranges, in words and with their values."""

import math
from collections.abc import Iterable

from parkopt.cases.settings import Source
from parkopt.report.parts import listed, money, with_minus
from parkopt.report.study import Study
from parkopt.results.result import Result
from parkopt.support.city_day import assumptions
from parkopt.support.dynamics.stays import read_stays

_NOTICEABLE = 1e-3


def assumptions_of(study: Study) -> list[Source]:
    """Return a row of "What this rests on" for each assumption, with its values in all the scenarios."""
    details: dict[str, list[str]] = {}
    for result in study.results:
        for what, detail in _assumptions(study, result):
            details.setdefault(what, []).append(detail)
    return [
        Source(what=what, basis="assumed", detail=with_minus(detail))
        for what, of_scenarios in details.items()
        for detail in dict.fromkeys(of_scenarios)
    ]


def _assumptions(study: Study, result: Result) -> Iterable[tuple[str, str]]:
    parameters = result.parameters
    if "price_elasticity" not in parameters:
        return
    elasticity = parameters["price_elasticity"]
    is_town_wide = "unseen_long_stays" in parameters  # copies of the first model file lack it
    forecasts = result.tables.get("range")

    def ranges_take(values: str) -> str:
        return "" if forecasts is None else f". Ranges take {values}"

    subject = (
        "Fees 10% higher all over town lower the paid hours"
        if is_town_wide
        else "A 10% higher fee lowers a zone's occupancy"
    )
    weak, strong = (f"{factor * elasticity:.3g}" for factor in assumptions.ELASTICITY_FACTORS.values())
    yield (
        "How drivers answer a fee",
        f"{subject} by {-10 * elasticity:.3g}%: an elasticity of {elasticity:.3g}"
        + ranges_take(f"{weak} and {strong}"),
    )
    if not is_town_wide:
        return
    classes = result.tables["classes"].set_index("class_id")
    walk_weight = parameters["walk_weight_per_min"] / parameters["search_weight_per_min"]
    currency = study.case.currency
    values = listed([money(each) for each in sorted(set(classes["value_of_time_per_h"]))])
    lightest, heaviest = (f"{factor * walk_weight:.3g}" for factor in assumptions.WALK_FACTORS.values())
    yield (
        "Willingness to walk",
        f"Drivers walk up to {parameters['max_walk_min']:g} minutes. An hour of search is worth "
        f"{f'{values} {currency}'.strip()}, and a minute on foot {walk_weight:.3g} minutes of search"
        + ranges_take(f"{lightest} and {heaviest} minutes"),
    )
    stays = read_stays(study.case_of(result).tables, "classes", "class_id")
    means = [f"{stay.mean_min:.0f} minutes" for stay in stays.values()]
    if len(stays) > 1:
        means = [f"{mean} ({name})" for mean, name in zip(means, stays, strict=True)]
    shorter, longer = (f"{factor:.2g}" for factor in assumptions.STAY_FACTORS.values())
    yield (
        "Length of stays",
        f"On average {listed(means)}, before time limits" + ranges_take(f"{shorter} and {longer} times that"),
    )
    typical_fee = f"{money(parameters['typical_fee_per_h'])} {currency}".strip()
    step = money(parameters["fee_step"] or parameters["rule_step_per_h"])
    yield (
        "Money",
        f"A typical fee of {typical_fee} an hour, a highest fee of {money(parameters['fee_max_per_h'])}, "
        f"and steps of {step}. A year has {result.metrics.get('days_per_year', math.nan):g} days like this one",
    )
    if forecasts is not None and (forecasts["unseen_stays"] - forecasts["central"]).abs().max() > _NOTICEABLE:
        yield (
            "Long stays that the counts cannot show",
            f"{parameters['unseen_long_stays']:.0%} of those that a time limit kept away come once it is longer. "
            f"Ranges take {'none' if parameters['unseen_long_stays'] >= 1 else 'all'} of them",
        )
