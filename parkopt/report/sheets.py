"""The rate sheet as a section of the report."""

from typing import Any

import pandas as pd

from parkopt.report.parts import Cell, Grid, Section, hours_of, money, name_of, number, signed
from parkopt.report.rates import fee_changes, zone_rates
from parkopt.report.study import Study

_ROWS_LISTED = 1500
_MOST_BANDS = 120  # beyond that, a sheet by zone is no shorter than one by lot
_BAND = ["zone", "start", "end"]
_FEE_HEADER = ["Today", "Proposed", "Occupied today", "Occupied, forecast"]
_FORECASTS = ("occupancy", "occupancy_weak", "occupancy_strong", "occupancy_least", "occupancy_most")


def rates_section(study: Study) -> Section | None:
    """Return the rate sheets of all the proposals, or None if none changes a fee."""
    grids = study.report.rate_tables(study)
    for result in study.proposals:
        sheet = study.sheets.get(result.scenario)
        if sheet is None or not (fee_changes(sheet).any() or "review" in result.tables):
            continue
        zones = zone_rates(sheet, result)
        changed = sheet[fee_changes(sheet) != 0]
        bands = study.report.bands(study, result)
        if bands is not None and len(zones):
            zones = zones.merge(bands[[*_BAND, *bands.columns.difference(zones.columns)]], "left", _BAND)
        if by_zone := bool(0 < len(zones) <= _MOST_BANDS and (zones["is_uniform"].all() or "advice" in zones)):
            grids.append(_grid(zones, "Zone", [Cell(zone) for zone in zones["zone"]], f"{name_of(result)}, by zone"))
        if changed.empty:
            continue
        names = [
            Cell(
                lot.name,
                ", ".join(
                    part for part in (lot.lot_id != lot.name and lot.lot_id, lot.zone and f"zone {lot.zone}") if part
                ),
            )
            for lot in changed.itertuples()
        ]
        caption = f"{name_of(result)}: the {changed['lot_id'].nunique():,} lots whose fee changes"
        grids.append(shortened(_grid(changed, "Street or garage", names, caption), folded=by_zone))
    if not grids:
        return None
    intro = f"Fees per hour{f', in {study.case.currency}' if study.case.currency else ''}."
    if any("range" in result.tables for result in study.proposals):
        intro += " Under each forecast is its range, for other values of the assumptions."
    return Section("rates", "Rate sheet", intro, grids=grids)


def _grid(rates: pd.DataFrame, heading: str, names: list[Cell], caption: str) -> Grid:
    has_hours = (rates["start"] != "").any()
    rows = []
    for name, rate, change in zip(names, rates.to_dict("records"), fee_changes(rates), strict=True):
        forecasts = [value for key, value in rate.items() if key in _FORECASTS]
        spread = list(dict.fromkeys(number(end(forecasts), "%") for end in (min, max)))
        rows.append(
            [
                name,
                *([Cell(hours_of(rate["start"], rate["end"]))] if has_hours else []),
                Cell(money(rate["fee_today_per_h"]), "" if rate.get("was_uniform", True) else "on average"),
                Cell(money(rate["fee_per_h"]), _beside_the_fee(rate, change), strong=bool(change)),
                Cell(number(rate["occupancy_today"], "%")),
                Cell(number(rate["occupancy"], "%"), " to ".join(spread) if len(spread) > 1 else ""),
                *(_peaks(rate) if "peak_today" in rate else []),
            ]
        )
    peak_header = ["Busiest hour", "Block is full"] * ("peak_today" in rates)
    return Grid([heading, *(["Hours"] if has_hours else []), *_FEE_HEADER, *peak_header], rows, caption, whole=True)


def _beside_the_fee(rate: dict[str, Any], change: float) -> str:
    parts = [signed(change, ".2f") if change else rate.get("advice"), rate.get("terms")]
    return "; ".join(part for part in parts if isinstance(part, str) and part)


def _peaks(rate: dict[str, Any]) -> list[Cell]:
    if pd.isna(rate["peak_occupancy"]):
        return [Cell("no counts"), Cell("")]
    return [
        Cell(number(rate[forecast], "%"), f"today {number(rate[today], '%')}")
        for forecast, today in (("peak_occupancy", "peak_today"), ("full_chance", "full_chance_today"))
    ]


def shortened(grid: Grid, *, folded: bool) -> Grid:
    """Return the table with no more rows than a page can bear."""
    grid.folded = folded
    if len(grid.rows) > _ROWS_LISTED:
        grid.caption += f" (the first {_ROWS_LISTED:,} of {len(grid.rows):,} rows; the exported workbook has all)"
        del grid.rows[_ROWS_LISTED:]
    return grid
