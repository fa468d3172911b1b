"""Which lots the city prices, in which zones and time bands."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from parkopt.errors import InputError
from parkopt.support.city_day.contiguous import contiguous_zones
from parkopt.support.city_day.supply import Supply
from parkopt.tables import clock

USUAL_CUTS_MIN = (11 * 60, 17 * 60)
WHOLE_TOWN = "all"


class Band(NamedTuple):
    """One zone during one span of clock hours, for which there is one fee."""

    zone: str
    start: str
    end: str
    coverage: np.ndarray  # by period from midnight on
    lots: np.ndarray  # their places
    fees_today: np.ndarray  # of those lots
    fee_today: float  # their mean over spaces


class Zoning:
    """The zone of each lot that the city prices, and each zone's time bands."""

    def __init__(self, supply: Supply, slots: np.ndarray, crowding: np.ndarray) -> None:
        self._supply = supply
        self._day = (int(slots[0]) * supply.period_min, (int(slots[-1]) + 1) * supply.period_min)
        self._posted, self._own = (
            {name: _spans(rows) for name, rows in supply.fee_rows.groupby(column)} for column in ("zone", "lot_id")
        )
        self.zone_of = self._zones(crowding, supply.fees[:, slots])  # blank for lots that the city does not price
        self.bands = {
            (band.zone, band.start): band
            for zone, places in self.zone_of.groupby(self.zone_of, sort=False).indices.items()
            for band in self._bands(zone, places)
        }

    def _zones(self, crowding: np.ndarray, fees: np.ndarray) -> pd.Series:
        lots = self._supply.lots
        parameters = self._supply.parameters
        is_curb = lots["kind"] == "curb"
        has_zone = lots["zone"].notna()
        if (has_zone & is_curb).any():
            is_priced = has_zone & (is_curb | ~self._supply.has_own_tariff)
        else:
            is_priced = is_curb | has_zone & ~self._supply.has_own_tariff
        is_priced |= ~is_curb & parameters.city_garages
        zone_of = lots["zone"].astype(object).fillna(WHOLE_TOWN).where(is_priced)
        if parameters.policy == "posted":
            return zone_of
        if not is_priced.any():
            raise InputError("parking.csv, zone: the city prices no lot; give some a zone, or set city_garages = true")
        if parameters.zones > is_priced.sum():
            raise InputError(f"zones: the city's {is_priced.sum()} lots cannot form {parameters.zones} zones")
        if parameters.zone_per_lot:
            zone_of[is_priced] = lots.index[is_priced]
        elif parameters.zones:
            supply = self._supply
            chosen = np.flatnonzero(is_priced)
            chosen = chosen[np.lexsort(supply.places[chosen].round(3).T)]  # so that the order of rows breaks no tie
            traits = [crowding[chosen], fees[chosen]]
            numbers = contiguous_zones(supply.places[chosen].round(3), supply.spaces[chosen], traits, parameters.zones)
            zone_of.iloc[chosen] = [str(number + 1) for number in numbers]
        return zone_of

    def _spans_for(self, places: np.ndarray) -> list[clock.Span]:
        """Return the spans of `bands`, or else of these lots' fees, cut wherever one of them begins or ends."""
        supply = self._supply
        if given := supply.parameters.bands:
            return [span for text in given for span in clock.spans_of(text)]
        zones = set(supply.lots["zone"].iloc[places])
        posted = sorted({span for zone in zones for span in self._posted.get(zone, ())})
        posted = posted or sorted({span for lot in supply.lots.index[places] for span in self._own.get(lot, ())})
        if not posted:
            first, last = self._day
            return list(pairwise([first, *(cut for cut in USUAL_CUTS_MIN if first < cut < last), last]))
        covered = sum(clock.coverage([span], 1) for span in posted)
        if np.max(covered) <= 1:
            return posted
        cuts = sorted({0, clock.DAY_MIN, *(minute for span in posted for minute in span)})
        return [(start, end) for start, end in pairwise(cuts) if np.asarray(covered)[start]]

    def _bands(self, zone: str, places: np.ndarray) -> list[Band]:
        supply = self._supply
        bands = []
        for span in self._spans_for(places):
            minutes = clock.coverage([span], 1)
            fees = (self._fees_within(places, minutes).mean(axis=1) / minutes.mean()).round(9)
            mean = round(float(np.average(fees, weights=supply.spaces[places])), 9)
            start, end = map(clock.label, span)
            bands.append(Band(zone, start, end, clock.coverage([span], supply.period_min), places, fees, mean))
        return bands

    def _fees_within(self, places: np.ndarray, minutes: np.ndarray) -> np.ndarray:
        """Return by lot and period the part of the fee that falls on the marked minutes of the day."""
        supply = self._supply
        tariffs = [supply.tariffs[place] for place in places]
        paid = {
            each: (each.fees_by_minute() * minutes).reshape(len(supply.clock), -1).mean(axis=1) for each in set(tariffs)
        }
        return np.array([paid[each] for each in tariffs])

    def fees_apart_from_bands(self) -> tuple[np.ndarray, np.ndarray]:
        """Return by lot and period today's fee outside the bands; and within them, its excess over the band's mean."""
        explained = np.zeros_like(self._supply.fees)
        paid_inside = np.zeros_like(explained)
        for band in self.bands.values():
            explained[band.lots] += band.fee_today * band.coverage
            minutes = clock.coverage([clock.span_of(band.start, band.end)], 1)
            paid_inside[band.lots] += self._fees_within(band.lots, minutes)
        return (self._supply.fees - paid_inside).round(9), (paid_inside - explained).round(9)


def _spans(fees: pd.DataFrame) -> list[clock.Span]:
    return [clock.span_of(start, end) for start, end in fees[["start", "end"]].to_numpy()]
