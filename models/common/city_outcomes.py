"""What a city day adds up to, and what its tariff aims at."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from .tariff_limits import add_limits

MISS_PER_TYPICAL_FEE = 0.1  # what a needless fee counts for, in occupancy, where limits force a compromise
TINY = 1e-12


def add_outcomes(model: pyo.ConcreteModel) -> None:
    town = model.town
    class_of = model.usual.class_of
    minute_cost = (town.classes["value_of_time_per_h"] / 60).to_dict()
    is_curb = (town.lots["kind"] == "curb").to_dict()
    is_priced = town.zoning.zone_of.notna().to_dict()
    takings = defaultdict(list)
    searching = defaultdict(list)
    for (group, lot, period), arrivals in model.arrivals.items():
        takings[class_of[group], lot].append(arrivals * model.paying[group, lot, period])
        searching[class_of[group], lot].append(arrivals * model.search_min[lot, period])

    def total(terms: dict, weight: Callable[[str, str], float]) -> Any:
        """Terms of one weight share a sum, since a few long sums compile faster than many short ones."""
        by_weight: dict[float, list[Any]] = defaultdict(list)
        for key, of_lot in terms.items():
            by_weight[float(weight(*key))] += of_lot
        return sum(factor * sum(alike) for factor, alike in by_weight.items() if factor)

    @model.Expression(model.classes)
    def class_trips(m: Any, name: str) -> Any:
        return sum(made for visit, made in m.trips.items() if class_of[visit[0]] == name)

    @model.Expression(model.classes)
    def class_cost(m: Any, name: str) -> Any:
        """Per trip, the payment and the search time."""
        paid = total(takings, lambda class_id, _: class_id == name)
        minutes = total(searching, lambda class_id, _: class_id == name)
        return (paid + minute_cost[name] * minutes) / (m.class_trips[name] + TINY)

    km_per_min = model.search_speed_kmh / 60
    wanted = sum(model.wanted_trips.values()) + sum(model.usual.stranded.values())
    model.revenue = pyo.Expression(expr=total(takings, lambda *_: 1))
    model.city_revenue = pyo.Expression(expr=total(takings, lambda _, lot: is_priced[lot]))
    model.search_km = pyo.Expression(expr=km_per_min * total(searching, lambda _, lot: is_curb[lot]))
    model.time_cost_of_trips = pyo.Expression(expr=total(searching, lambda name, _: minute_cost[name]))
    model.trips_made = pyo.Expression(expr=sum(model.class_trips.values()))
    model.trips_lost = pyo.Expression(expr=wanted - model.trips_made)

    @model.Expression(model.bands)
    def zone_occupancy(m: Any, *band: str) -> Any:
        """Over the spaces that are open."""
        shares = town.open_shares(band)
        spaces = sum(share * m.spaces[lot] for lot, _, share in shares)
        return sum(share * m.occupied[lot, period] for lot, period, share in shares) / (spaces + TINY)


def add_peaks(model: pyo.ConcreteModel) -> None:
    """A band can be right on average, and full for hours."""
    open_lots = {band: model.town.peak_periods(band) for band in model.bands}
    model.band_periods = pyo.Set(
        dimen=3, initialize=[(*band, period) for band in open_lots for period in open_lots[band]]
    )

    @model.Expression(model.band_periods)
    def period_occupancy(m: Any, zone: str, start: str, period: str) -> Any:
        lots = open_lots[zone, start][period]
        return sum(m.occupied[lot, period] for lot in lots) / (sum(m.spaces[lot] for lot in lots) + TINY)

    @model.Expression(model.bands)
    def peak_occupancy(m: Any, *band: str) -> Any:
        return MaxExpression((0, *(m.period_occupancy[band, period] for period in open_lots[band])))


def add_welfare(model: pyo.ConcreteModel) -> None:
    """Revenue, and the drivers' gain over the usual day: the area beside their demand curve.

    It counts those who stay away. For a small change in cost it is the rule of a half.
    """
    class_of = model.usual.class_of

    @model.Expression(model.visits)
    def gain(m: Any, *visit: str) -> Any:
        attracted = m.trips[visit] * (1 - 1 / m.share_coming[visit])
        stranded = m.wanted_trips[visit] * (1 - m.can_park[visit])
        return (attracted - stranded) / m.deterrence[class_of[visit[0]]]

    @model.Expression(model.classes)
    def class_gain(m: Any, name: str) -> Any:
        without_a_lot = m.usual.stranded[name] / m.deterrence[name]
        return sum(gain for visit, gain in m.gain.items() if class_of[visit[0]] == name) - without_a_lot

    model.social_cost = pyo.Expression(expr=-sum(model.class_gain.values()) - model.revenue, doc="Welfare, negated")


def add_aims(model: pyo.ConcreteModel) -> None:
    parameters = model.town.parameters
    judged = model.peak_occupancy if parameters.target_at_peak else model.zone_occupancy

    @model.Expression(model.bands)
    def band_miss(m: Any, *band: str) -> Any:
        """Zero if the zone is at the target, or emptier at its lowest fee, or fuller at its highest."""
        if not m.town.open_shares(band):
            return 0
        room = parameters.target_occupancy - judged[band]
        per_fee = MISS_PER_TYPICAL_FEE / parameters.typical_fee_per_h
        above_lowest = per_fee * (m.zone_fee[band] - m.lowest_fee[band])
        above_highest = per_fee * (m.zone_fee[band] - m.highest_fee[band])
        return MaxExpression((MinExpression((room, above_lowest)), above_highest))

    model.occupancy_miss = pyo.Expression(expr=sum(each**2 for each in model.band_miss.values()))
    aims = {
        "occupancy": model.occupancy_miss,
        "welfare": model.social_cost,
        "search_km": model.search_km,
        "time_cost": model.time_cost_of_trips,
        "revenue": -model.city_revenue,
    }
    model.aim = pyo.Objective(expr=aims[parameters.objective])
    add_limits(model, parameters)
