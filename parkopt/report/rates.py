"""The rate sheet: for each lot and time band, today's fee and the proposed one, with the occupancy behind them."""

import numpy as np
import pandas as pd

from parkopt.cases.case import Case
from parkopt.report.lots import described_lots, lot_figures
from parkopt.results.result import Result
from parkopt.tables import clock

RATE_FIGURES = ["fee_today_per_h", "fee_per_h", "occupancy_today", "occupancy"]
COLUMNS = ["lot_id", "name", "kind", "zone", "start", "end", "spaces", *RATE_FIGURES]
LEAST_CHANGE = 0.005
_BAND = ["zone", "start", "end"]


def rate_sheet(case: Case, result: Result, baseline: Result | None) -> pd.DataFrame | None:
    """Return a row for each lot and band, or None if the result has no lots.

    `case` is the result's own. Without a baseline, today's fees are those of its tables.
    """
    if (figures := lot_figures(result)) is None or figures.empty:
        return None
    lots = described_lots(case, result)
    rows = lots[lots.index.isin(figures["lot_id"])].reset_index().assign(start="", end="")
    bands = result.tables.get("tariffs", pd.DataFrame())
    if has_clock := set(_BAND) <= set(bands):
        bands = bands[[*_BAND, "fee_today_per_h", "fee_per_h"]].astype({"zone": object})
        rows = rows.drop(columns=["start", "end"]).merge(bands, "left", on="zone")
        rows = rows.fillna({"start": "00:00", "end": "24:00"})
    elif "fee_per_h" in case.tables.get("parking", ()):
        rows["fee_today_per_h"] = rows["lot_id"].map(case.tables["parking"].set_index("lot_id")["fee_per_h"])
    now = _in_bands(rows, figures, result.parameters.get("period_min", 60))
    before = None if baseline is None else lot_figures(baseline)
    rows = rows.reindex(columns=COLUMNS).assign(spaces=now["spaces"], occupancy=now["occupancy"])
    # A band outside the modelled day has no figures but the tariff's.
    rows["fee_per_h"] = now["fee_per_h"].fillna(rows["fee_per_h"])
    if before is not None and baseline is not None:
        then = _in_bands(rows, before, baseline.parameters.get("period_min", 60))
        is_new = ~rows["lot_id"].isin(before["lot_id"])
        rows["fee_today_per_h"] = then["fee_per_h"].fillna(rows["fee_today_per_h"]).mask(is_new)
        rows["occupancy_today"] = then["occupancy"]
    elif has_clock:
        rows["fee_today_per_h"] = rows["fee_today_per_h"].fillna(rows["fee_per_h"])
        rows["occupancy_today"] = now["observed"]
    rows["zone"] = rows["zone"].astype(object).fillna("")
    return rows.sort_values(["zone", "name", "lot_id", "start"], ignore_index=True).round(6)


def _in_bands(rows: pd.DataFrame, figures: pd.DataFrame, period_min: int) -> pd.DataFrame:
    """Return each row's means over its band. Only periods that lie wholly in a band tell its fee."""
    pairs = rows[["lot_id", "start", "end"]].reset_index(names="row").merge(figures.rename(columns={"start": "period"}))
    codes, distinct = pd.factorize(pd.MultiIndex.from_frame(pairs[["start", "end", "period"]]))
    shares = [
        clock.coverage([clock.span_of(start, end)], period_min)[clock.minute_of(period) // period_min]
        if start and period
        else 1.0
        for start, end, period in distinct
    ]
    share = pd.Series(np.array(shares, dtype=float)[codes], pairs.index)
    weights = pd.DataFrame({"fee_per_h": 1.0 * (share == 1), "occupancy": share, "observed": share * pairs["spaces"]})
    means = _means(pairs.reindex(columns=weights.columns), weights.to_numpy(dtype=float), pairs["row"])
    return means.assign(spaces=pairs.groupby("row")["spaces"].max()).reindex(rows.index)


def _means(table: pd.DataFrame, weights: np.ndarray, groups: object) -> pd.DataFrame:
    """Return each column's weighted mean by group, without the values that are missing."""
    values = table.to_numpy(dtype=float)
    weights = np.where(np.isnan(values), 0.0, weights)
    sums = pd.DataFrame(np.hstack([values * weights, weights]), table.index).groupby(groups).sum()
    weighted, total = np.hsplit(sums.to_numpy(), 2)
    return pd.DataFrame(weighted / np.where(total > 0, total, np.nan), sums.index, table.columns)


def fee_changes(sheet: pd.DataFrame) -> pd.Series:
    """Return each row's change of fee, which is zero where it is under half a cent."""
    change = (sheet["fee_per_h"] - sheet["fee_today_per_h"]).fillna(0.0)
    return change.where(change.abs() >= LEAST_CHANGE, 0.0)


def zone_rates(sheet: pd.DataFrame, result: Result) -> pd.DataFrame:
    """Return the means over spaces by zone and band. `is_uniform` says whether its lots have one new fee."""
    zoned = sheet[sheet["zone"] != ""]
    groups = [zoned[name] for name in _BAND]
    rates = _means(zoned[RATE_FIGURES], zoned[["spaces"]].to_numpy(dtype=float), groups)
    by_band = zoned.groupby(_BAND)
    rates["spaces"] = by_band["spaces"].sum()
    for name, column in (("is_uniform", "fee_per_h"), ("was_uniform", "fee_today_per_h")):
        rates[name] = ~(by_band[column].max() - by_band[column].min() >= LEAST_CHANGE)
    tariffs = result.tables.get("tariffs", pd.DataFrame())
    if set(_BAND) <= set(tariffs):  # its own means also weigh the hours in which a lot is closed
        own = tariffs.set_index(_BAND).filter(like="occupancy")
        rates = rates.drop(columns="occupancy").join(own)
    return rates.reset_index()
