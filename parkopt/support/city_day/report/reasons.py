"""What a city day's proposal aims at, why each of its fees moves, and what to ask before adopting it."""

import numpy as np
import pandas as pd

from parkopt.report.parts import hours_of, listed, money
from parkopt.report.rates import LEAST_CHANGE, fee_changes
from parkopt.report.study import Study
from parkopt.results.result import Result
from parkopt.support.city_day.findings import figures_of
from parkopt.support.city_day.fullness import band_peaks

_MOVES_TOLD = 6
_BANDS_NAMED = 3
_EMPTIED = 0.25  # of the last paid period's occupancy
_OBJECTIVES = {
    "welfare": "the most welfare",
    "search_km": "the least search traffic",
    "time_cost": "the least time spent searching",
    "revenue": "the most revenue",
}
_WATCHED = {
    "near the range": "too near the range to justify a change",
    "too few counts": "the counts are too few to justify a change",
    "not counted": "nothing was counted then, so there is no forecast",
}


def aim_of(result: Result) -> str:
    """Return what the result's policy aims at; or "" for fees that were given."""
    parameters = result.parameters
    policy = parameters.get("policy")
    if policy == "review":
        largest = parameters["max_change_per_h"]
        step = money(parameters["fee_step"] or parameters["rule_step_per_h"])
        limit = f"a quarter, or two steps of {step}" if largest is None else money(largest)
        return (
            "The least change of fees that brings each band's busiest hour to between "
            f"{parameters['occupancy_low']:.0%} and {parameters['occupancy_high']:.0%} full. "
            f"No fee moves by more than {limit}."
        )
    if policy == "tariff":
        when = "in its busiest hour" if parameters.get("target_at_peak") else "on average"
        held = f"the lowest fees that keep each band {parameters['target_occupancy']:.0%} full {when}"
        return (
            f"The long-run answer, and not a change to make at once: {_OBJECTIVES.get(parameters['objective'], held)}."
        )
    if policy == "rule":
        return (
            f"Where {result.metrics.get('rounds', 0):.0f} rounds of SFpark's rule lead. Each raises a fee by "
            f"{money(parameters['rule_step_per_h'])} from {parameters.get('rule_raise_from', 0.8):.0%} occupancy, and "
            f"lowers it below {parameters.get('rule_hold_from', 0.6):.0%}."
        )
    return ""


def bands_of(study: Study, result: Result) -> pd.DataFrame | None:
    """Return the table `tariffs`, with the baseline's peaks in the same bands and a review's findings."""
    bands = result.tables.get("tariffs", pd.DataFrame())
    if "peak_occupancy" not in bands or result is study.baseline or "occupancy" not in study.baseline.tables:
        return None
    zone_of = result.tables["parking"].set_index("lot_id")["zone"]
    today = band_peaks(study.baseline.tables["occupancy"], zone_of, bands, study.baseline.parameters["period_min"])
    bands = bands.join(today.set_axis(["peak_today", "peak_start_today", "full_chance_today"], axis=1))
    if "review" in result.tables:
        bands = bands.join(result.tables["review"][["advice", "finding", "at_limit"]])
    return bands


def reasons_of(study: Study, result: Result) -> list[str]:
    """Return a sentence for each fee that a policy moves or watches, with the rises first."""
    bands = bands_of(study, result)
    if bands is None or result.parameters["policy"] == "posted" or bands["peak_today"].isna().all():
        return []
    bands = bands.assign(change=fee_changes(bands))
    rises = bands[bands["change"] > 0].sort_values("peak_today", ascending=False, kind="stable")
    cuts = bands[bands["change"] < 0].sort_values("peak_today", kind="stable")
    moved = pd.concat([rises, cuts])
    sentences = [_move(result, band) for _, band in moved[:_MOVES_TOLD].iterrows()]
    untold = moved["change"][_MOVES_TOLD:]
    more = {"rise": (untold > 0).sum(), "cut": (untold < 0).sum()}
    counts = [f"{count} more {word}{'s' if count > 1 else ''}" for word, count in more.items() if count]
    if counts:
        sentences.append(f"The rate sheet has {listed(counts)}.")
    if "finding" not in bands:
        return sentences
    if (rises["fee_today_per_h"] == 0).any():
        sentences.append(
            "No counts show how drivers here answer a first fee. Its effect rests on a typical fee of "
            f"{money(result.parameters['typical_fee_per_h'])} and on the value of time, so count again after it."
        )
    for finding, words in _WATCHED.items():
        if names := [_named(band) for _, band in bands[bands["finding"] == finding].iterrows()]:
            others = [f"{len(names) - _BANDS_NAMED} more"] if len(names) > _BANDS_NAMED else []
            verb = "Hold" if finding == "not counted" else "Hold and watch"
            sentences.append(f"{verb} {'; '.join([*names[:_BANDS_NAMED], *others])}: {words}.")
    return sentences if len(moved) else ["No fee changes.", *sentences]


def _named(band: pd.Series) -> str:
    return f"{band['zone']}, {hours_of(band['start'], band['end'])}"


def _move(result: Result, band: pd.Series) -> str:
    fee = band["fee_per_h"]
    today = money(band["fee_today_per_h"])
    if np.isnan(band["peak_today"]):
        return f"{_named(band)}: no counts. Change {today} to {money(fee)}."
    when = "noon" if band["peak_start_today"] == "12:00" else band["peak_start_today"]
    if band["change"] < 0:
        action = f"Lower {today} to {money(fee)}" if fee >= LEAST_CHANGE else f"Make it free, in place of {today}"
        return f"{_named(band)}: {band['peak_today']:.0%} full at its busiest. {action}."
    times = round(10 * np.nan_to_num(band["full_chance_today"]))
    noun = "times" if times > 1 else "time"
    found_full = f", and a driver finds the block full {times} {noun} in 10" if times else ""
    action = f"Raise {today} to {money(fee)}" if band["fee_today_per_h"] else f"Charge a first fee of {money(fee)}"
    if fee >= result.parameters["fee_max_per_h"] - LEAST_CHANGE:
        action += ", the highest fee allowed"
    elif band.get("at_limit") and band["peak_occupancy"] > result.parameters["occupancy_high"]:
        action += f", the most for one review; that leaves it {band['peak_occupancy']:.0%} full"
    return f"{_named(band)}: {band['peak_today']:.0%} full at {when}{found_full}. {action}."


def unpaid_question(study: Study) -> str:
    """Return the question of unpaid cars, if the counts seem to miss them and the fit was told nothing of them."""
    baseline = study.baseline
    zones = baseline.tables.get("zones", pd.DataFrame())
    if "observed" not in zones or zones["observed"].isna().all() or not baseline.metrics.get("city_revenue"):
        return ""
    if "unpaid_share" in figures_of(study.case.tables):
        return ""
    priced = zones[zones["zone"].isin(baseline.tables["tariffs"]["zone"])]
    signs = []
    if priced["observed"].max() < baseline.parameters.get("occupancy_low", 0.7):
        signs.append(f"No zone is ever more than {priced['observed'].max():.0%} full")
    if emptied := emptied_zones(baseline):
        signs.append(f"The counts of {listed(emptied[:_BANDS_NAMED])} fall to almost nothing when the meters stop")
    if not signs:
        return ""
    return (
        f"Before cutting any fee, ask: do the counts include unpaid cars? {'. '.join(signs)}. Meter records miss "
        "permit holders and drivers who do not pay, nearly a third of the cars in Seattle. If these counts do, fit "
        "again with --survey or --unpaid-share. If they do not, pass --unpaid-share 0."
    )


def emptied_zones(result: Result) -> list[str]:
    """Return the zones whose counted occupancy all but vanishes in a free period beside a paid one."""
    zone_of = result.tables["parking"].set_index("lot_id")["zone"]
    lots = result.tables["occupancy"]
    fees = lots.groupby([lots["lot_id"].map(zone_of), "start"])["fee_per_h"].max().unstack()
    counted = result.tables["zones"].pivot(index="zone", columns="start", values="observed").reindex_like(fees)
    is_emptied = (fees == 0) & (fees.shift(axis=1) > 0) & (counted < _EMPTIED * counted.shift(axis=1))
    return list(fees.index[is_emptied.any(axis=1)])
