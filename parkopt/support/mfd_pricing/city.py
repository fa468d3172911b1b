"""A case's regions, the ways between them, and its demand on the grid of steps."""

from copy import copy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from parkopt.cases.case import Case
from parkopt.engine.formulation import SharedByClones
from parkopt.errors import InputError, ModelError
from parkopt.support.dynamics.series import horizon_faults, resample
from parkopt.support.mfd_pricing.schema import next_regions

_LONGEST_STAY_STEPS = 500


class Region(NamedTuple):
    """A region's row of regions.csv: its macroscopic fundamental diagram, buses and parking."""

    free_flow_kmh: float
    critical_cars: float
    jam_cars: float
    trip_km: float
    buses: float
    bus_lane_share: float
    curb_spaces: float  # infinite where there is no limit
    curb_taken: float
    spacing_m: float
    garage_spaces: float

    def car_room(self, bus_lane_share: Any) -> Any:
        """Return the road that cars have under a share of bus lanes, relative to that under the region's own."""
        return (1 - bus_lane_share) / (1 - self.bus_lane_share)


class City(SharedByClones):
    """The inputs of `mfd_pricing`: its regions, the ways between them, and the demand by step."""

    def __init__(self, case: Case, parameters: Any) -> None:
        self.parameters = parameters
        departures = case.tables["departures"]
        destinations = case.tables["destinations"]
        lanes = case.tables.get("bus_lanes", departures.iloc[:0])
        series = (departures, lanes)
        if faults := [fault for each in series for fault in horizon_faults(each, "region_id", parameters.horizon_min)]:
            raise InputError(*faults)
        table = case.tables["regions"].set_index("region_id")[list(Region._fields)].fillna(np.inf)
        self.priced: list[str] = table.index[np.isfinite(table["curb_spaces"])].tolist()
        self.regions = {name: Region(*row) for name, *row in self._resized(table).itertuples()}

        self.with_curb = {name for name in self.priced if self.regions[name].curb_spaces}
        self.with_garages = {name for name in self.priced if self.regions[name].garage_spaces}
        self.with_limited_garages = {name for name in self.priced if self.regions[name].garage_spaces < np.inf}
        self._forecast_scale = parameters.demand_scale
        self.growth: Any = 1.0  # of demand_scale since the forecast was made

        self.shares = {(row.origin, row.destination): row.share for row in destinations.itertuples() if row.share > 0}
        onward = next_regions(destinations)

        def way(region: str, destination: str) -> list[str]:
            if region == destination:
                return [region]
            return [region, *way(onward.get((region, destination), destination), destination)]

        self.ways = {journey: way(*journey) for journey in self.shares}
        rest = {
            (region, journey[1]): regions[place + 1 :]
            for journey, regions in self.ways.items()
            for place, region in enumerate(regions)
        }
        # By region and destination, the next region or None. The furthest come first, so each follows its feeders.
        self.legs = {leg: next(iter(rest[leg]), None) for leg in sorted(rest, key=lambda leg: -len(rest[leg]))}

        self.steps = round(parameters.horizon_min / parameters.step_min)
        self.steps_a_price = round(parameters.price_interval_min / parameters.step_min)
        self.forecast = {
            name: parameters.demand_scale
            * resample(departures[departures["region_id"] == name], "trips", parameters.step_min, self.steps)
            for name in self.regions
        }
        self.surprise = self._demand_factors()
        self.changing_lanes: list[str] = lanes["region_id"].unique().tolist()
        self.bus_lanes = {
            (step, name): share
            for name, rows in lanes.groupby("region_id", sort=False)
            for step, share in enumerate(self._mean_shares(rows))
        }
        # Under a fixed stay, the shares of cars that leave one step after parking, two steps, and so on.
        stay = min(max(parameters.stay_min / parameters.step_min, 1.0), _LONGEST_STAY_STEPS)
        self.stay_shares: list[float] = np.maximum(1 - abs(np.arange(1, np.ceil(stay) + 1) - stay), 0.0).tolist()
        if getattr(parameters, "fixed_stay", False) and stay == _LONGEST_STAY_STEPS:
            raise InputError(f"fixed_stay: stay_min must be less than {stay:,} steps; lengthen step_min")

    def with_inputs(self, parameters: Any, regions: dict[str, Region]) -> "City":
        """Return a copy with other numbers, or with Params in their place."""
        city = copy(self)
        city.parameters = parameters
        city.regions = regions
        city.growth = parameters.demand_scale / self._forecast_scale if self._forecast_scale else 1.0
        return city

    def require_same_facilities(self) -> None:
        """Raise ModelError if the spaces are ones that the equations were not built for."""
        for name in self.priced:
            region = self.regions[name]
            for column, built_with in (("curb_spaces", self.with_curb), ("garage_spaces", self.with_garages)):
                if bool(getattr(region, column)) != (name in built_with):
                    raise ModelError(f"{column}[{name}]: to go to or from zero, change regions.csv and build again")
            if region.curb_taken > region.curb_spaces:
                raise ModelError(
                    f"curb_spaces[{name}]: they are fewer than the {region.curb_taken:g} cars at the start"
                )

    def car_room(self, step: int, name: str) -> float:
        """Return the road that cars have in a region at a step, relative to that of regions.csv."""
        region = self.regions[name]
        return region.car_room(self.bus_lanes.get((step, name), region.bus_lane_share))

    def _mean_shares(self, lanes: pd.DataFrame) -> list[float]:
        minutes = lanes.assign(lane_min=lanes["bus_lane_share"] * (lanes["end_min"] - lanes["start_min"]))
        return (resample(minutes, "lane_min", self.parameters.step_min, self.steps) / self.parameters.step_min).tolist()

    def interval_of(self, step: int) -> int:
        """Return the price interval in which a step lies."""
        return 0 if self.parameters.policy == "constant" else step // self.steps_a_price

    def _resized(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the regions after the parameters that change the supply of spaces, over all regions with a limit."""
        parameters = self.parameters
        table = table.copy()
        priced = self.priced
        before = table.loc[priced, "curb_spaces"]
        if parameters.total_spaces is not None:
            spaces = parameters.total_spaces * (before / before.sum() if before.sum() else 1 / max(len(priced), 1))
            table.loc[priced, "curb_spaces"] = parameters.curb_share * spaces
            table.loc[priced, "garage_spaces"] = (1 - parameters.curb_share) * spaces
        table.loc[priced, "curb_spaces"] *= parameters.curb_scale
        for name in ("critical_cars", "jam_cars"):
            table.loc[priced, name] += parameters.road_cars_per_space * (before - table.loc[priced, "curb_spaces"])
        for name, region in table.iterrows():
            if region["curb_taken"] > region["curb_spaces"]:
                raise InputError(
                    f'region "{name}": only {region["curb_spaces"]:g} curb spaces are left, fewer than curb_taken'
                )
            if region["critical_cars"] <= 0:
                raise InputError(f'region "{name}": road_cars_per_space leaves no room for traffic')
        return table

    def _demand_factors(self) -> dict[str, np.ndarray]:
        """Return real demand over the forecast, by step: a factor of mean 1 for each region and price interval."""
        rng = np.random.default_rng(self.parameters.demand_seed)
        spread = np.sqrt(np.log1p(self.parameters.demand_error**2))
        intervals = np.arange(self.steps + 1) // self.steps_a_price
        return {name: rng.lognormal(-(spread**2) / 2, spread, intervals[-1] + 1)[intervals] for name in self.regions}
