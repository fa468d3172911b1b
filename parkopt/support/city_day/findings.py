"""What a fit found, in words."""

from collections.abc import Mapping, Sequence
from math import isclose
from typing import Any

import numpy as np

from parkopt.cases.schema import Tables
from parkopt.errors import InputError
from parkopt.support.city_day.city import City
from parkopt.support.city_day.schema import FIT_PERIODS, table_or_empty
from parkopt.tables import clock

# A fit gives the counts only with the values that these had in it.
SHAPE_THE_FIT = (
    "max_walk_min",
    "walk_speed_kmh",
    "walk_detour",
    "walk_weight_per_min",
    "search_empty_min",
    "search_full_min",
    "garage_search_full_min",
    "search_power",
)
FITTED_WITH = ("access_elasticity", "search_weight_per_min", *SHAPE_THE_FIT)  # in copies of the first model file
_CLOSE = 0.05  # in occupancy; a third of the target range
_ENOUGH_DAYS = 3
_FEW_FLAWS = 0.02  # share of the readings
_MANY_FLAWS = 0.2
_FULL_LOTS = (
    "Counts cannot show the demand behind a full lot. The fit takes such a lot to be just full, so it may take a "
    "higher fee than forecast to free a space there."
)
UNKNOWABLE = (
    "Counts cannot tell how long cars stay: many short stays look like a few long ones, so the numbers of trips and "
    f"the search traffic rest on the assumed stays. {_FULL_LOTS}"
)


def figures_of(tables: Tables) -> dict[str, Any]:
    """Return the rows of fit.csv by name, with numbers as numbers."""
    rows = tables["fit"].dropna()[["name", "value"]].to_numpy() if "fit" in tables else ()
    return {name: _number_or_text(value) for name, value in rows}


def _number_or_text(value: Any) -> Any:
    try:
        return float(value)
    except ValueError:
        return value


def _has(figures: Mapping[str, Any], *names: str) -> bool:
    return all(isinstance(figures.get(name), int | float) for name in names)


def verdict_on_fit(figures: Mapping[str, Any]) -> list[str]:
    """Return a plain sentence on the fit and one on the counts, as far as fit.csv has their figures."""
    sentences = []
    if _has(figures, "fit_error", "days"):
        sentences.append(_fit_quality(figures["fit_error"], figures["days"]))
    if _has(figures, "readings_used", "readings_dropped", "readings_mended"):
        sentences.append(_count_quality(figures))
    return sentences


def fit_in_words(figures: Mapping[str, Any]) -> list[str]:
    """Return the verdict, and then sentences on how well the model fits the counts, from the figures of fit.csv."""
    sentences = verdict_on_fit(figures)
    if _has(figures, "fit_error", "days"):
        counted = "the one day" if figures["days"] == 1 else f"the mean of the {figures['days']:.0f} days"
        sentences.append(
            f"By lot and period, the fit is {100 * figures['fit_error']:.1f} points of occupancy "
            f"from {counted} counted."
        )
    if _has(figures, "model_error", "hourly_mean_error", "days_left_out"):
        sentences.append(
            f"Fitted without the last {figures['days_left_out']:.0f} of them, it misses a single count of those days "
            f"by {100 * figures['model_error']:.1f} points on average. Each lot's mean by hour misses it "
            f"by {100 * figures['hourly_mean_error']:.1f}."
        )
    if _has(figures, "unpaid_share") and figures["unpaid_share"]:
        sentences.append(f"Unpaid cars were added to the counts, and are {figures['unpaid_share']:.0%} of all.")
    if _has(figures, "elasticity_estimate", "elasticity_low", "elasticity_high"):
        alone = figures.get("elasticity_method") == "before and after"
        sentences.append(
            f"The change of fees during the counts gives an elasticity of {figures['elasticity_estimate']:.2f} "
            f"(95% interval {figures['elasticity_low']:.2f} to {figures['elasticity_high']:.2f}). "
            + ("All zones changed alike, so any other change at that time is in it too. " if alone else "")
            + "Forecasts use it only if you set price_elasticity to it."
        )
    return [*sentences, _FULL_LOTS if "stays_measured" in figures else UNKNOWABLE]


def _fit_quality(error: float, days: float) -> str:
    closeness = "closely" if error <= _CLOSE else "only roughly"
    if days < _ENOUGH_DAYS:
        return f"The model follows the counts {closeness}, but they are of too few days to show a typical one."
    return f"The model follows the counts {closeness}."


def _count_quality(figures: Mapping[str, Any]) -> str:
    dropped = figures["readings_dropped"]
    mended = figures["readings_mended"]
    readings = figures["readings_used"] + dropped
    if not dropped + mended:
        return f"No flaw was found in the {readings:,.0f} readings."
    share = (dropped + mended) / readings
    if share <= _FEW_FLAWS:
        verdict = "are sound"
    elif share <= _MANY_FLAWS:
        verdict = "are usable"
    else:
        verdict = "have many flaws"
    return (
        f"The counts {verdict}: of {readings:,.0f} readings, {dropped:,.0f} were dropped and {mended:,.0f} corrected."
    )


def require_fitted_periods(town: City) -> None:
    """Raise InputError unless `day` and `period_min` are those of the fit, for which alone its trips hold."""
    if town.parameters.day not in (None, town.day):
        raise InputError(f"day: the case was fitted to a {town.day}; calibrate again with --day {town.parameters.day}")
    fitted_min = figures_of(town.case.tables).get("period_min")
    starts = table_or_empty(town.case.tables, FIT_PERIODS)["start"].unique()
    if fitted_min is None and town.fitted is not None and len(starts) > 1:
        fitted_min = np.diff(sorted(map(clock.minute_of, starts))).min()
    if fitted_min not in (None, town.period_min):
        raise InputError(
            f"period_min = {town.period_min}: the case was fitted with periods of {fitted_min:g} minutes; "
            f"calibrate again with --set period_min={town.period_min}"
        )


def drift(town: City, names: Sequence[str] = FITTED_WITH) -> list[str]:
    """Return a note on those of the named parameters that are not as they were in the fit."""
    figures = figures_of(town.case.tables)
    changed = [
        name
        for name in names
        if isinstance(figures.get(name), float) and not isclose(figures[name], getattr(town.parameters, name))
    ]
    advice = "to keep today as counted, calibrate again with --set"
    return [f"{', '.join(changed)}: not as in the fit, so occupancy leaves the counts; {advice}"] if changed else []
