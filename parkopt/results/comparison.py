"""Scenarios side by side. Each is measured against the first of its series."""

from collections.abc import Sequence

import pandas as pd

from parkopt.results.result import Result


def baseline_of(result: Result, results: Sequence[Result]) -> Result:
    """Return the first result of the same series."""
    return next(other for other in results if other.variant == result.variant)


def baseline_first(results: Sequence[Result], baseline: str | None) -> list[Result]:
    """Return the results series by series, each beginning with the named scenario."""
    return sorted(results, key=lambda each: (bool(each.variant), each.scenario.removesuffix(".versus") != baseline))


def comparison_table(results: Sequence[Result]) -> pd.DataFrame:
    """Return a row for each result, with its metrics."""
    return pd.DataFrame(
        {"scenario": result.scenario, "status": result.status, **result.metrics, "seconds": result.seconds}
        for result in results
    )


def gains_table(results: Sequence[Result]) -> pd.DataFrame | None:
    """Return each class's gain in each scenario, or None if the table `classes` has no cost per trip."""
    if not all("cost_per_trip" in result.tables.get("classes", ()) for result in results):
        return None
    parts = []
    for result in results:
        now, before = (each.tables["classes"].set_index("class_id") for each in (result, baseline_of(result, results)))
        before = before.reindex(now.index)
        part = now[["value_of_time_per_h", "trips", "cost_per_trip"]].copy()
        part["gain_per_trip"] = before["cost_per_trip"] - now["cost_per_trip"]
        part["time_gain_per_trip"] = before["time_cost_per_trip"] - now["time_cost_per_trip"]
        whole_cost = before["cost_per_trip"]
        if "gain" in now and "gain" in before:  # the model's own, which counts walks and those who stay away
            part["gain_per_trip"] = (now["gain"] - before["gain"]) / before["trips"].where(before["trips"] > 0)
            part["time_gain_per_trip"] += before["walk_cost_per_trip"] - now["walk_cost_per_trip"]
            whole_cost = whole_cost + before["walk_cost_per_trip"]
        part.insert(4, "gain_share", part["gain_per_trip"] / whole_cost.where(whole_cost > 0))
        part["money_gain_per_trip"] = part["gain_per_trip"] - part["time_gain_per_trip"]
        parts.append(part)
    return pd.concat(parts, keys=[result.scenario for result in results], names=["scenario"]).reset_index()
