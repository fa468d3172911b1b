"""What a scenario does, in plain sentences: which fees and spaces change, and where."""

import re
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from parkopt.cases.sentences import parameter_in_words
from parkopt.report.parts import hours_of, listed, money, with_minus
from parkopt.report.rates import LEAST_CHANGE, fee_changes, zone_rates
from parkopt.report.study import Study
from parkopt.results.result import Result

_SENTENCES = 5
_NAMED = 3
_ONLY_A_FEE = re.compile(r"Fees in zone .*: fee set to (?!.* and ).*")  # the sentences on the fees tell that better
# These say who chooses the fees or the spaces, which the sentences on those tell better.
_MEANS = {
    *("policy", "optimise", "optimise_fees", "system_optimum", "curb_pricing", "garage_pricing"),
    *("zones", "fee_step", "compare_zones", "frontier_points", "max_solves", "starts"),
    *("occupancy_low", "occupancy_high", "target_at_peak", "only_use", "converted_share"),
    *("band_starts_h", "curb_fee_per_h", "garage_fee_per_h", "curb_fee_by_band", "garage_fee_by_band"),
}


def measures(study: Study, result: Result) -> list[str]:
    """Return what a proposal changes: its own changes to the tables, then fees and spaces, then other settings."""
    fees = study.report.reasons(study, result) or _fees(study, result)
    found = [*fees, *study.report.measures(study, result)]
    own = [
        f"{change.rstrip('.')}."
        for change in result.changes
        if change not in study.baseline.changes or result is study.baseline
        if not (fees and result.parameters.get("policy") == "posted" and _ONLY_A_FEE.fullmatch(change))
    ]
    return [*own, *found, *_settings(study, result, {"ranges", *(_MEANS if found else ())})]


def _fees(study: Study, result: Result) -> list[str]:
    if (sheet := study.sheets.get(result.scenario)) is None or not fee_changes(sheet).any():
        return []
    zones = zone_rates(sheet, result)
    unit = f"{study.case.currency} per hour".strip()
    if len(zones) and zones["is_uniform"].all() and zones["zone"].nunique() < sheet["lot_id"].nunique() / 2:
        return [*_by_zone(zones, unit), *_by_lot(sheet[sheet["zone"] == ""], unit)]
    return list(_by_lot(sheet, unit))


def _by_zone(zones: pd.DataFrame, unit: str) -> list[str]:
    """Return sentences on the zones' fees, rises first. Bands and zones with the same change share one."""
    runs: list[dict] = []
    for band in zones[(fee_changes(zones) != 0) | ~zones["was_uniform"]].to_dict("records"):
        old = money(band["fee_today_per_h"]) + ("" if band["was_uniform"] else " on average")
        band |= {"move": (band["fee_per_h"] > band["fee_today_per_h"], old, money(band["fee_per_h"]))}
        follows = runs and (runs[-1]["zone"], runs[-1]["end"]) == (band["zone"], band["start"])
        if follows and runs[-1]["move"] == band["move"]:
            runs[-1]["end"] = band["end"]
        else:
            runs.append(band)
    alike: dict[tuple, list[str]] = {}
    for run in sorted(runs, key=lambda run: (not run["move"][0], -abs(run["fee_per_h"] - run["fee_today_per_h"]))):
        alike.setdefault((*run["move"], run["start"], run["end"]), []).append(run["zone"])
    sentences = []
    for (rises, old, new, start, end), names in alike.items():
        where = f"in {'zones' if names[1:] else 'zone'} {listed(names)}{f', {hours_of(start, end)},' if start else ''}"
        moved = f"{'Raise' if rises else 'Lower'} the fee {where} from {old} to {new} {unit}."
        sentences.append(f"Make parking free {where} in place of {old} {unit}." if new == money(0) else moved)
    if len(sentences) <= _SENTENCES + 1:
        return sentences
    rest = [rises for rises, *_ in list(alike)[_SENTENCES:]]
    counts = [
        f"{count} more {word}{'s' * (count > 1)}"
        for word, count in (("rise", sum(rest)), ("cut", len(rest) - sum(rest)))
        if count
    ]
    return [*sentences[:_SENTENCES], f"The rate sheet has {listed(counts)}."]


def _by_lot(sheet: pd.DataFrame, unit: str) -> Iterator[str]:
    sheet = sheet.assign(change=fee_changes(sheet))
    for verb, sign in (("Raise", 1), ("Lower", -1)):
        for kind, noun in (("curb", "curb lots"), ("garage", "garages")):
            rows = sheet[(sheet["kind"] == kind) & (sign * sheet["change"] > 0)]
            if 0 < len(rows) <= 2:
                for lot in rows.itertuples():
                    hours = f", {hours_of(lot.start, lot.end)}" if lot.start else ""
                    old = money(lot.fee_today_per_h)
                    new = money(lot.fee_per_h)
                    yield f"{verb} the fee at {lot.name} from {old} to {new} {unit}{hours}."
            elif len(rows):
                old, new = (
                    money(np.average(rows[name], weights=rows["spaces"])) for name in ("fee_today_per_h", "fee_per_h")
                )
                most = _most_changed(rows)
                count = rows["lot_id"].nunique()
                yield f"{verb} the fee at {count:,} {noun}, on average from {old} to {new} {unit}.{most}"


def _most_changed(rows: pd.DataFrame) -> str:
    """Return a sentence on the lots that change most, or "" if too many share the largest change."""
    sizes = rows["change"].abs()
    if (sizes > sizes.max() - LEAST_CHANGE).sum() > min(_NAMED, len(rows) - 1):
        return ""
    top = rows.loc[sizes.sort_values(ascending=False, kind="stable").index]
    top = top.assign(name=top["name"].str.split(",").str[0]).drop_duplicates("name").head(_NAMED)
    return f" Most at {listed([f'{lot.name} (to {money(lot.fee_per_h)})' for lot in top.itertuples()])}."


def _settings(study: Study, result: Result, told: set[str]) -> list[str]:
    return [
        f"{with_minus(parameter_in_words(name, value, study.case.currency))}."
        for name, value in result.parameters.items()
        if name not in told and value != study.baseline.parameters.get(name, value)
    ]


def span_of(values: pd.Series, written: Callable[[float], str] = money) -> str:
    """Return one figure, or "between" the least and the greatest."""
    low, high = (written(value) for value in (values.min(), values.max()))
    return low if low == high else f"between {low} and {high}"
