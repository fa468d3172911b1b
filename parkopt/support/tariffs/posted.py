"""A tariff as a city posts it: rates by time of day and by length of stay, entry fees, and a daily maximum."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import ceil, inf
from typing import NamedTuple

import numpy as np
import pandas as pd

from parkopt.tables import clock
from parkopt.tables.clock import DAY_MIN, Span


class Tier(NamedTuple):
    """A rate, for the minutes of a stay from `from_min` to `until_min` that fall within the clock hours `band`."""

    fee_per_min: float
    from_min: float = 0.0
    until_min: float = inf
    band: Span = (0, DAY_MIN)
    entry_fee: float = 0.0  # for a car that arrives in the band
    cap: float = inf  # on a day's payment, for such a car
    increment_min: float = 0.0  # the least time that can be bought, where a curb feed gives one


@dataclass(frozen=True)
class Tariff:
    """The tiers of rates that one zone or lot charges.

    The rates of tiers that overlap add up. `cap` limits what a stay pays in 24 hours from its arrival.
    """

    tiers: tuple[Tier, ...] = ()
    cap: float = inf

    @classmethod
    def of_rows(cls, rows: pd.DataFrame) -> "Tariff":
        """Make the tariff of one zone or lot on one day, from its rows of fees.csv."""
        listed = list(rows.fillna({"after_min": 0.0, "entry_fee": 0.0, "max_per_day": inf}).itertuples())
        bands = [clock.span_of(row.start, row.end) for row in listed]
        minutes = [clock.coverage([band], 1) for band in bands]
        tiers = []
        for row, band, own in zip(listed, bands, minutes, strict=True):
            later = [place for place, other in enumerate(listed) if other.after_min > row.after_min]
            later = [place for place in later if own @ minutes[place]]
            for part in _cut(band, {bands[place] for place in later}):
                until = min((listed[place].after_min for place in later if minutes[place][part[0]]), default=inf)
                tiers.append(Tier(row.fee_per_h / 60, row.after_min, until, part, row.entry_fee, row.max_per_day))
        return cls(tuple(tiers), max((tier.cap for tier in tiers if tier.cap < inf), default=inf))

    @property
    def bands(self) -> list[Span]:
        return list(dict.fromkeys(tier.band for tier in self.tiers))

    @cached_property
    def is_hourly(self) -> bool:
        """Whether every minute of a stay costs the rate of its time of day, and nothing else is charged."""
        is_flat = all(tier.from_min == 0 and tier.until_min == inf and not tier.entry_fee for tier in self.tiers)
        return self.cap == inf and is_flat

    def fees_by_minute(self) -> np.ndarray:
        """Return for each minute of the day the fee per hour by which the tariff is known: the first that is paid."""
        fees = np.zeros(DAY_MIN)
        for tier in sorted(self.tiers, key=lambda tier: -tier.from_min):
            if tier.fee_per_min:
                fees[clock.coverage([tier.band], 1) > 0] = round(60 * tier.fee_per_min, 12)
        return fees

    def charges(self, arrival_min: int, count: int) -> np.ndarray:
        """Return the charge for each of the first `count` minutes of a stay, before the entry fee and the cap."""
        stayed = np.arange(count)
        charges = np.zeros(count)
        for tier in self.tiers:
            share = (np.minimum(stayed + 1, tier.until_min) - np.maximum(stayed, tier.from_min)).clip(0, 1)
            charges += tier.fee_per_min * share * clock.coverage([tier.band], 1)[(arrival_min + stayed) % DAY_MIN]
        return charges

    def on_arrival(self, arrival_min: int) -> tuple[float, float]:
        """Return the entry fee and the cap of a car that arrives then. A band's own cap goes before the tariff's."""
        met = [tier for tier in self.tiers if clock.coverage([tier.band], 1)[arrival_min % DAY_MIN]]
        return max((tier.entry_fee for tier in met), default=0.0), min([self.cap, *(tier.cap for tier in met)])

    def fee_per_min(self, stay_min: float) -> float:
        """Return the mean over a stay of this length, for a tariff that is the same at all hours."""
        fee = 0.0
        for tier in self.tiers:
            minutes = max(min(stay_min, tier.until_min) - tier.from_min, 0)
            if tier.increment_min:
                minutes = ceil(minutes / tier.increment_min - 1e-9) * tier.increment_min
            fee += tier.fee_per_min * minutes
        return float(f"{min(fee, self.cap) / stay_min:.12g}")

    def terms(self, band: Span, factor: float = 1.0) -> str:
        """Describe what else than one hourly fee applies as a band begins, with the rates multiplied by `factor`."""
        met = [tier for tier in self.tiers if clock.coverage([tier.band], 1)[band[0]]]
        met.sort(key=lambda tier: tier.from_min)
        words = []
        if any(tier.from_min for tier in met):
            if met[0].from_min:
                words.append(f"free for {met[0].from_min:g} min")
            for tier in met:
                rate = f"{60 * factor * tier.fee_per_min:,.2f}" if tier.fee_per_min else "free"
                words.append(f"{rate} after {tier.from_min:g} min" if tier.from_min else f"{rate} at first")
        entry_fee, cap = self.on_arrival(band[0])
        if entry_fee:
            words.append(f"{entry_fee:,.2f} on entry")
        if cap < inf:
            words.append(f"at most {cap:,.2f} a day")
        return ", ".join(words)


def _cut(band: Span, others: set[Span]) -> list[Span]:
    """Return the parts of a band between the times at which the others begin or end."""
    start, end = band
    length = (end - start) % DAY_MIN or DAY_MIN
    cuts = {(edge - start) % DAY_MIN for span in others for edge in span}
    offsets = sorted({0, length, *(cut for cut in cuts if cut < length)})
    return [((start + first) % DAY_MIN, (start + last) % DAY_MIN or DAY_MIN) for first, last in pairwise(offsets)]
