"""The terms from which the parking-state models write their steps, exact and as smooth stand-ins.

`Exact` runs on floats, or on arrays that hold a batch of policies. `Smooth` runs on Pyomo's expressions.
Both remember past slices, so each run needs a new one. A car makes at most one transition in a slice.
"""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from parkopt.modelling import Field, ModelParameters, Step
from parkopt.support.dynamics.clock import ClockTime
from parkopt.support.dynamics.stays import Stay

from .matching import matched

TINY = 1e-12
TRAFFIC_PARAMS = ("lane_km", "free_flow_kmh", "critical_per_km", "jam_per_km")  # the fundamental diagram
_DISTANCE_BINS = 7
_BLOCK = 32
Shifts = list[tuple[int, Any]]


class AreaParameters(ModelParameters):
    start_time: ClockTime = Field("00:00", description="Clock time of minute 0")
    slice_min: float = Field(1.0, gt=0, description="Length of a time slice")
    through_share: float = Field(0.0, ge=0, le=1, description="Share of the trips that do not stop")
    street_km: float = Field(5.0, gt=0, description="Length of the ring along which drivers search")
    lane_km: float = Field(10.0, gt=0, description="Length over which density is taken")
    free_flow_kmh: float = Field(30.0, gt=0, description="Speed up to the critical density")
    critical_per_km: float = Field(25.0, gt=0, description="Critical density")
    jam_per_km: float = Field(55.0, gt=0, description="Density at which all traffic stands")
    min_distance_km: float = Field(
        0.0, ge=0, description="Distances before searching, and to leave, are uniform from this"
    )
    max_distance_km: float = Field(0.5, gt=0, description="to this")
    round_stays_up: bool = Field(
        True, description="To whole slices, as distances are; false rounds down, as the papers print it"
    )

    def require_possible_area(self) -> None:
        if self.jam_per_km <= self.critical_per_km:
            raise ValueError("jam_per_km must be above critical_per_km")
        if self.max_distance_km < self.min_distance_km:
            raise ValueError("max_distance_km is below min_distance_km")


class Terms:
    """What the two kinds have in common."""

    def __init__(self, area: AreaParameters, slice_min: float, slices: int) -> None:
        self.area, self.slice_min, self.slices = area, slice_min, slices
        self._leaving: dict[Stay, np.ndarray] = {}
        self._delays: dict[float, np.ndarray] = {}

    def least(self, first: Any, second: Any) -> Any:
        """Of two amounts that are not negative."""
        raise NotImplementedError

    def positive(self, number: Any) -> Any:
        raise NotImplementedError

    def access(self, step: Step, searchers: Any, free: Any, km: Any) -> Any:
        """The searchers who find a space while driving `km`."""
        raise NotImplementedError

    def drive(self, step: Step, stock: tuple[str, ...], entering: Any, km: Any, distance: tuple[float, float]) -> Any:
        """Keep a stock of cars that each have a distance to cover, and return those that complete it."""
        raise NotImplementedError

    def _ending(self, step: Step, stock: tuple[str, ...], arriving: Any, shares: np.ndarray) -> Any:
        """Past arrivals, times the share of each that leaves now."""
        raise NotImplementedError

    def speed(self, cars: Any) -> Any:
        """The triangular fundamental diagram."""
        area = self.area
        density = cars / area.lane_km
        congested = area.critical_per_km + self.positive(density - area.critical_per_km)
        room = self.positive(area.jam_per_km - congested) / (area.jam_per_km - area.critical_per_km)
        return area.free_flow_kmh * area.critical_per_km * room / congested

    def stay(self, step: Step, stock: tuple[str, ...], arriving: Any, stay: Stay) -> Any:
        """Keep a stock of parked cars, and return those that leave. Those there at the start have just parked."""
        if stay not in self._leaving:
            shares = stay.leaving_shares(self.slice_min, self.slices, round_up=self.area.round_stays_up)
            longest = np.flatnonzero(shares > 1e-15).max(initial=0)  # no slice need look further back
            self._leaving[stay] = shares[: longest + 1]
        shares, parked = self._leaving[stay], step.now(*stock)
        leaving = (
            float(shares[0]) * parked
            if stay.is_memoryless and self.area.round_stays_up
            else self._ending(step, stock, arriving, shares)
        )
        leaving = step.let(f"{stock[0]}_leaving", *stock[1:], be=leaving)
        step.then(*stock, be=self._not_negative(parked + arriving - leaving))
        return leaving

    def delay(self, step: Step, stock: tuple[str, ...], entering: Any, minutes: float) -> Any:
        """Keep a stock of cars that each spend the same time in it, and return those that leave."""
        if minutes not in self._delays:  # a time between two slices is shared between them
            slices = max(minutes / self.slice_min, 1.0)
            self._delays[minutes] = np.maximum(1 - abs(np.arange(1, self.slices + 1) - slices), 0.0)
        done = step.let(f"{stock[0]}_done", *stock[1:], be=self._ending(step, stock, entering, self._delays[minutes]))
        step.then(*stock, be=self._not_negative(step.now(*stock) + entering - done))
        return done

    def _not_negative(self, stock: Any) -> Any:
        return stock


class Exact(Terms):
    def __init__(
        self, area: AreaParameters, slices: int, batch: int | None = None, slice_min: float | None = None
    ) -> None:
        super().__init__(area, slice_min or area.slice_min, slices)
        self._shape = () if batch is None else (batch,)
        # On single numbers Python's own functions are many times faster than NumPy's.
        self._min: Any = min if batch is None else np.minimum
        self._max: Any = max if batch is None else np.maximum
        self._log: Any = math.log if batch is None else np.log
        self._where: Any = (lambda test, then, otherwise: then if test else otherwise) if batch is None else np.where
        self._bins: dict[tuple[str, ...], Any] = {}
        self._arrivals: dict[tuple[str, ...], np.ndarray] = {}
        self._due: dict[tuple[str, ...], np.ndarray] = {}
        self._spread: dict[tuple[float, float], list[float]] = {}
        self._shifts: dict[float, tuple[Any, Shifts]] = {}

    def least(self, first: Any, second: Any) -> Any:
        return self._min(first, second)

    def positive(self, number: Any) -> Any:
        return self._max(number, 0.0)

    def _not_negative(self, stock: Any) -> Any:
        return self._max(stock, 0.0)  # against rounding

    def access(self, step: Step, searchers: Any, free: Any, km: Any) -> Any:
        """Cao and Menendez's approximation, for searchers evenly spread and spaces at random on a ring."""
        reach, most = self._min(km / self.area.street_km, 1.0), self._min(searchers, free)
        alone = searchers * (1 - (1 - reach) ** free)  # nobody reaches the start of the car ahead
        crowd, limit = self._max(searchers, 1 + 1e-9), self._max(most, 1 + 1e-9)
        # From there it grows with the logarithm of the reach, until the scarcer side is used up.
        at_overlap = crowd * (1 - (1 - 1 / crowd) ** free)
        progress = self._log(self._max(reach * crowd, 1.0)) / self._log(limit)
        together = at_overlap + (most - at_overlap) * self._min(progress, 1.0)
        return self._min(self._where(reach * searchers <= 1, alone, together), most)

    def drive(self, step: Step, stock: tuple[str, ...], entering: Any, km: Any, distance: tuple[float, float]) -> Any:
        """The cars are kept in bins by the distance left, and shift down as they drive."""
        move = self._move_batch if self._shape else self._move
        self._bins[stock], staying = move(
            self._bins.get(stock), self._shift(km, distance[1]), self._entry_shares(distance), entering
        )
        step.then(*stock, be=staying + entering)
        return self._max(step.now(*stock) - staying, 0.0)

    def _move(self, before: Any, shifts: Shifts, shares: list[float], entering: Any) -> tuple[Any, Any]:
        """The bins after a slice, and the cars that were in them before it and still are."""
        after, staying = [share * entering for share in shares], 0.0
        for bins, weight in shifts if before else ():
            for place, cars in enumerate(before[bins:]):
                after[place] += (moved := weight * cars)
                staying += moved
        return after, staying

    def _move_batch(self, before: Any, shifts: Shifts, shares: list[float], entering: Any) -> tuple[Any, Any]:
        after = np.zeros((_DISTANCE_BINS, *self._shape))
        for bins, weight in () if before is None else shifts:
            after[: _DISTANCE_BINS - bins] += weight * before[bins:]
        staying = after.sum(axis=0)
        after += np.array(shares)[:, None] * entering
        return after, staying

    def _entry_shares(self, distance: tuple[float, float]) -> list[float]:
        if distance not in self._spread:
            shortest, longest = min(distance[0], distance[1] * (1 - 1e-9)), distance[1]
            self._spread[distance] = np.diff(
                np.interp(np.linspace(0, longest, _DISTANCE_BINS + 1), [shortest, longest], [0, 1])
            ).tolist()
        return self._spread[distance]

    def _shift(self, km: Any, longest: float) -> Shifts:
        """The whole numbers of bins next to the distance driven, each with its weight."""
        if longest not in self._shifts or self._shifts[longest][0] is not km:
            bins = km * (_DISTANCE_BINS / longest)
            low, high = (np.min(bins), np.max(bins)) if self._shape else (bins, bins)
            near = range(int(low), min(int(high) + 2, _DISTANCE_BINS))
            self._shifts[longest] = km, [(whole, self._max(1 - abs(bins - whole), 0.0)) for whole in near]
        return self._shifts[longest][1]

    def _ending(self, step: Step, stock: tuple[str, ...], arriving: Any, shares: np.ndarray) -> Any:
        if (past := self._arrivals.get(stock)) is None:  # newest first, so that the shares line up
            past = self._arrivals[stock] = np.zeros((self.slices + 1, *self._shape))
            past[-1] = step.now(*stock)
        newest = self.slices - step.number
        past[newest - 1] = arriving
        recent = past[newest : newest + len(shares)]
        if not self._shape:
            return float(shares[: len(recent)] @ recent)
        # A batch's past is too large to read in every slice. One matrix product serves a whole block of slices.
        if not (since := step.number % _BLOCK):
            later = sliding_window_view(np.pad(shares, (0, _BLOCK - 1)), len(shares))
            self._due[stock] = later[:, : len(recent)].copy() @ recent
        return self._due[stock][since] + shares[:since] @ recent[:since]


class Smooth(Terms):
    """Differentiable everywhere, at the price of some accuracy; distances become exponential."""

    def __init__(self, area: AreaParameters, slice_min: float, slices: int) -> None:
        super().__init__(area, slice_min, slices)
        self._arrivals: dict[tuple[str, ...], list[Any]] = defaultdict(list)

    def least(self, first: Any, second: Any) -> Any:
        return first * second / (first**4 + second**4 + TINY) ** 0.25

    def positive(self, number: Any) -> Any:
        return (number + (number**2 + 0.25) ** 0.5) / 2

    def access(self, step: Step, searchers: Any, free: Any, km: Any) -> Any:
        return matched(step, searchers, free, km / self.area.street_km)

    def drive(self, step: Step, stock: tuple[str, ...], entering: Any, km: Any, distance: tuple[float, float]) -> Any:
        done = step.let(f"{stock[0]}_done", *stock[1:], be=step.now(*stock) * (1 - step.exp(-2 / sum(distance) * km)))
        step.then(*stock, be=step.now(*stock) + entering - done)
        return done

    def _ending(self, step: Step, stock: tuple[str, ...], arriving: Any, shares: np.ndarray) -> Any:
        past = self._arrivals[stock]
        if not past:
            past.append(step.now(*stock))
        leaving = sum(
            share * cars for share, cars in zip(shares.tolist(), reversed(past), strict=False) if share > 1e-6
        )
        past.append(arriving)
        return leaving
