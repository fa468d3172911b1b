"""What a stay group pays under a tariff, in a form that stays right when the hourly fees change."""

from math import inf
from typing import NamedTuple

import numpy as np

from parkopt.support.city_day.stay_groups import StayGroup
from parkopt.support.tariffs.posted import Tariff
from parkopt.tables.clock import DAY_MIN

_LENGTHS = 8  # of stay that a cap tells apart; it is exact at the posted fees, and close at others
_FEW_CARS = 1e-3  # share of a group that is not worth telling apart


class Bill(NamedTuple):
    """Per car of the group, the payment of some stays is min(cap, entry_fee + hours billed * each period's fee)."""

    stay: list[tuple[int, float]]  # each period from midnight on, with the share of it that is billed
    entry_fee: float = 0.0
    cap: float = inf


def bills_of(group: StayGroup, tariff: Tariff, presence: np.ndarray, slot: int, period_min: int) -> list[Bill]:
    """Return the bills of a car that arrives in the period `slot`, and has this `presence` from then on."""
    kept = np.divide(presence, group.presence, out=np.zeros_like(presence), where=group.presence > 0)
    staying = group.still_there(len(presence) * period_min) * kept.repeat(period_min)
    arrival_min = slot * period_min
    charges = tariff.charges(arrival_min, len(staying))
    fees = tariff.fees_by_minute().reshape(-1, period_min).mean(axis=1)
    hourly = fees[(slot + np.arange(len(presence))) % len(fees)].repeat(period_min)
    billed = np.divide(60 * charges, hourly, out=np.ones_like(charges), where=hourly > 0)
    entry_fee, cap = tariff.on_arrival(arrival_min)

    def by_period(cars: np.ndarray) -> list[tuple[int, float]]:
        shares = (cars * billed).reshape(-1, period_min).mean(axis=1).tolist()
        return [(each, share) for each, share in enumerate(shares, slot) if share]

    if cap == inf:
        return [Bill(by_period(staying), entry_fee)]
    bills = []
    for first in range(0, np.count_nonzero(staying), DAY_MIN):
        day = slice(first, first + DAY_MIN)
        most = 1.0 if first == 0 else float(staying[first])
        fee_on_entry = entry_fee if first == 0 else 0.0
        reach_the_cap = staying[day][fee_on_entry + charges[day].cumsum() >= cap].max(initial=0.0)
        levels = np.union1d(np.linspace(0, most, _LENGTHS + 1 if most > _FEW_CARS else 2), [reach_the_cap])
        for least, share in zip(levels[:-1].tolist(), np.diff(levels).tolist(), strict=True):
            cars = np.zeros_like(staying)
            cars[day] = (staying[day] - least).clip(0, share)
            bills.append(Bill(by_period(cars), share * fee_on_entry, share * cap))
    return bills


def amount_of(bills: list[Bill], fees: np.ndarray, period_min: int) -> float:
    """Return what the bills come to at `fees`, which are per hour and by period."""
    hourly = (sum(share * fees[slot % len(fees)] for slot, share in bill.stay) for bill in bills)
    return sum(min(bill.cap, bill.entry_fee + paid * period_min / 60) for bill, paid in zip(bills, hourly, strict=True))
