"""A city's fees, and how they changed."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from parkopt.cases.schema import Column, cell_fault
from parkopt.cases.tables import read_checked
from parkopt.errors import InputError, nearest
from parkopt.support.city_day.city import partial_days, some_of
from parkopt.support.city_day.schema import FEES, band_faults
from parkopt.support.city_day.supply import rows_for
from parkopt.support.city_day.zoning import USUAL_CUTS_MIN, WHOLE_TOWN
from parkopt.tables import clock
from parkopt.tables.selections import Selection
from parkopt.tables.stamps import split_stamps
from parkopt.tables.times import UnclearDates, join_stamps

COLUMNS = [column.name for column in FEES.columns]
_ALIASES = {"start": ("from", "start_time"), "end": ("to", "end_time"), "fee_per_h": ("fee", "rate", "price")}
_ALIASES |= {"days": ("day", "weekdays", "day_of_week", "days_of_week")}
_LONG_NIGHT_MIN = 16 * 60  # a band over midnight that is longer may be a slip for a time in the afternoon
_DATED_FEES = replace(
    FEES,
    columns=(
        *(replace(column, aliases=_ALIASES.get(column.name, ())) for column in FEES.columns),
        Column("valid_from", "text", "", required=False),
    ),
    required=True,
    rules=(),
)
_ALWAYS = pd.Timestamp("1900-01-01")


class FeeHistory:
    """The tariffs of a file of fees over time. `states` has the whole tariff from each date of change on."""

    def __init__(
        self,
        path: Path | None,
        notes: list[str],
        day_first: bool | None = None,
        day: str = "weekday",
        selection: Selection | None = None,
    ) -> None:
        self.name = path.name if path else ""
        self.states = {_ALWAYS: pd.DataFrame(columns=COLUMNS)}
        self.zones = set[str]()
        self.lots = set[str]()
        if path is None:
            return
        table = read_checked(path, _DATED_FEES, notes, selection)
        state = self.states[_ALWAYS]
        dates = _dates(table, day_first, notes)
        if faults := [fault for _, rows in table.groupby(dates) for fault in band_faults(rows)]:
            raise InputError(*faults)
        self.zones = set(table["zone"].dropna())
        self.lots = set(table["lot_id"].dropna())
        notes += partial_days(table, day)
        row_count = len(table)
        table = rows_for(table, day).assign(days=None)
        if other_days := row_count - len(table):
            notes.append(f"{self.name}: rows left out, as they are for other days than a {day}: {other_days:,}.")
        for row, start, end in table[["start", "end"]].itertuples():
            first, last = clock.span_of(start, end)
            table.loc[row, ["start", "end"]] = clock.label(first), clock.label(last)
            if last < first and last + clock.DAY_MIN - first > _LONG_NIGHT_MIN:
                afternoon = clock.label(last + clock.DAY_MIN // 2)
                cause = f"{start} to {end} was read as running overnight; for the afternoon, write {afternoon}"
                notes.append(cell_fault(table, row, "end", cause))
        for date, rows in table.groupby(dates[table.index]):
            self.states[date] = _updated(state, rows[COLUMNS])
            notes += _hours_left_free(self.name, date, state, self.states[date])
            state = self.states[date]

    def on(self, day: pd.Timestamp) -> pd.DataFrame:
        """Return the tariff in force on a day."""
        return self.states[max(date for date in self.states if date <= day)]

    def changes_within(self, days: pd.DatetimeIndex) -> list[pd.Timestamp]:
        """Return the first of the days, and each later one whose fees differ from those of the day before it."""
        return [days[0], *(day for before, day in pairwise(days) if not _are_same(self.on(before), self.on(day)))]


def _dates(table: pd.DataFrame, day_first: bool | None, notes: list[str]) -> pd.Series:
    texts = table["valid_from"].dropna()
    try:
        [times] = join_stamps([split_stamps(texts.to_numpy(dtype=object))], day_first, notes)
    except UnclearDates as error:
        cause = f"{error}; write it as YYYY-MM-DD, or pass --day-first or --month-first"
        raise InputError(cell_fault(table, texts.index[error.place], "valid_from", cause)) from None
    dates = pd.Series(times.clock, texts.index).dt.normalize().reindex(table.index)
    bad = texts.index[dates[texts.index].isna()]
    if len(bad):
        raise InputError(*(cell_fault(table, row, "valid_from", f'"{texts[row]}" is not a date') for row in bad))
    return dates.fillna(_ALWAYS)


def _minutes_by_owner(rows: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return for each zone or lot the minutes of the day that its rows cover."""
    return {
        owner: clock.coverage([clock.span_of(*span) for span in own[["start", "end"]].to_numpy()], 1)
        for owner, own in rows.groupby(_owners(rows))
    }


def _owners(rows: pd.DataFrame) -> pd.Series:
    """Return the zone or lot that each row is for, as messages name it."""
    return pd.Series(
        [f'lot "{lot}"' if pd.isna(zone) else f'"{zone}"' for zone, lot in rows[["zone", "lot_id"]].to_numpy()],
        rows.index,
        object,
    )


def _updated(state: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the tariff with the new rows in place of the bands that they overlap. A zone's other bands stay."""
    taken = _minutes_by_owner(rows)
    kept = [
        band
        for owner, band in zip(_owners(state), state.itertuples(index=False), strict=True)
        if owner not in taken or not taken[owner] @ clock.coverage([clock.span_of(band.start, band.end)], 1)
    ]
    merged = pd.DataFrame([*kept, *rows.itertuples(index=False)], columns=COLUMNS)
    return merged.sort_values(["zone", "lot_id", "start", "after_min"], ignore_index=True, na_position="first")


def _hours_left_free(file_name: str, date: pd.Timestamp, before: pd.DataFrame, after: pd.DataFrame) -> list[str]:
    covered = _minutes_by_owner(after)
    return [
        f"{file_name}: the rows valid from {date:%Y-%m-%d} replace the whole bands that they overlap, which leaves "
        f"{hours:g} paid hours of {owner} free. If those hours keep their fee, repeat them under that date."
        for owner, minutes in _minutes_by_owner(before[before["fee_per_h"] > 0]).items()
        if (hours := (minutes > covered[owner]).sum() / 60)
    ]


def _are_same(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    def paid(rows: pd.DataFrame) -> list[list[object]]:
        return rows[(rows["fee_per_h"] > 0) | (rows["entry_fee"] > 0)].astype(object).fillna("").to_numpy().tolist()

    return one is other or paid(one) == paid(other)


def zoned(parking: pd.DataFrame, history: FeeHistory, notes: list[str]) -> pd.DataFrame:
    """Return the lots, with zones and fees of their own that agree with the list of fees."""
    lots = parking.copy()
    is_curb = parking["kind"] == "curb"
    zones = history.zones
    if lots["zone"].isna().all() and len(zones) <= 1:
        lots["zone"] = lots["zone"].astype(object).mask(is_curb, min(zones, default=WHOLE_TOWN))
        if zones:
            notes.append(f'No lot has a zone, so all curb lots were put in "{min(zones)}".')
    if unknown := sorted(history.lots - set(lots["lot_id"])):
        raise InputError(f'{history.name}, lot_id: no lot "{unknown[0]}"{nearest(unknown[0], set(lots["lot_id"]))}')
    has_no_fee = lots["fee_per_h"].isna() & ~lots["lot_id"].isin(history.lots)
    known = set(lots["zone"].dropna())
    if unknown := sorted(zones - known):
        hint = nearest(unknown[0], known - zones)
        if hint or len(unknown) == len(zones):
            raise InputError(
                f'{history.name}, zone: no lot is in "{unknown[0]}"{hint}; use the zones of the list of lots'
            )
        notes.append(f"Warning: {history.name}: no lot is in {some_of(unknown)}, so those fees count nowhere.")
    free = sorted(set(lots["zone"][has_no_fee].dropna()) - zones)
    if zones and free:
        notes.append(f"{history.name} has no fees for {some_of(free)}, so parking is free there.")
    all_own = lots[is_curb].groupby("zone")["fee_per_h"].agg(lambda fees: fees.notna().all())
    if overruled := sorted(zones & set(all_own.index[all_own.astype(bool)])):
        lots.loc[is_curb & lots["zone"].isin(overruled), "fee_per_h"] = np.nan
        notes.append(f"The curb lots of {some_of(overruled)} take the fees of {history.name}, not their own fee_per_h.")
    return lots


def free_bands(parking: pd.DataFrame, first_min: int, last_min: int) -> pd.DataFrame:
    """Return a fees.csv of zero fees to fill in, for a town that gave none."""
    cuts = [first_min, *(cut for cut in USUAL_CUTS_MIN if first_min < cut < last_min), last_min]
    zones = parking["zone"][parking["fee_per_h"].isna()].dropna().unique()
    rows = [(zone, *map(clock.label, span), 0.0) for zone in zones for span in pairwise(cuts)]
    return pd.DataFrame(rows, columns=["zone", "start", "end", "fee_per_h"])
