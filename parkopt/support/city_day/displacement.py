"""Where the cars go that no longer park where they did on the usual day."""

import numpy as np
import pandas as pd
from scipy import sparse

from parkopt.support.city_day.choice_set import ChoiceSet
from parkopt.support.city_day.usual_day import ratio

PLACES = ("same_zone", "other_zones", "free_streets", "garages", "away")


def displaced_cars(
    usual: ChoiceSet, choices: pd.DataFrame, visits: pd.DataFrame, zone_of: pd.Series, is_free: np.ndarray
) -> pd.DataFrame:
    """Return for each zone the `cars` that leave one of its lots, and how many of them go to each of PLACES.

    Among the trips to one destination, the cars that some lots lose are shared among the lots that gain.

    Args:
        usual: The scenario's choices and visits.
        choices: The solved `appeal` of each choice.
        visits: The solved `pull` and `wanted_trips` of each visit.
        zone_of: The zone of each of the scenario's lots.
        is_free: By lot and modelled period, whether it has no fee.
    """
    city = usual.layout.city
    day = usual.day
    gone = day.supply.lots["zone"].drop(city.lots.index, errors="ignore").astype(object)
    gone = gone.fillna(city.all_lots["kind"].map({"garage": "Garages"})).fillna("Other curb")
    zone_of = pd.concat([zone_of, gone])
    codes, zones = pd.factorize(zone_of)
    in_zone = sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))
    is_garage = np.append(city.lots["kind"] == "garage", np.zeros(len(gone), bool))
    usual_nearness = _with_columns(day.reach.nearness, day.supply.lots.index, zone_of.index)
    nearness = _with_columns(usual.layout.reach.nearness, city.lots.index, zone_of.index)

    # From here on, a lot or a destination in each period counts as one of its own.
    is_free_street = (
        np.vstack([is_free[:, : len(city.periods)], np.zeros((len(gone), len(city.periods)), bool)])
        & ~is_garage[:, None]
    ).T.ravel()
    is_garage = np.tile(is_garage, len(city.periods))
    in_zone = sparse.vstack([in_zone] * len(city.periods), "csr")
    usual_nearness = sparse.block_diag([usual_nearness] * len(city.periods), "csr")
    nearness = sparse.block_diag([nearness] * len(city.periods), "csr")

    cars = np.zeros((len(zones), len(PLACES)))
    for name, of_group in usual.groups.items():
        usual_appeal = pd.DataFrame(of_group.usual.appeal, day.supply.lots.index).reindex(zone_of.index, fill_value=0.0)
        appeal = _by_period(choices["appeal"], name, zone_of.index, city.periods)
        pull = _by_period(visits["pull"], name, city.destinations.index, city.periods)
        wanted = _by_period(visits["wanted_trips"], name, city.destinations.index, city.periods, usual.trips[name])
        usual_pull = ratio(wanted, of_group.usual.access)
        before = _arrivals(usual_nearness, usual_pull, usual_appeal.to_numpy())
        cars += _shared_out(_arrivals(nearness, pull, appeal) - before, in_zone, is_free_street, is_garage)
    table = pd.DataFrame(cars, pd.Index(zones, name="zone"), list(PLACES))
    table.insert(0, "cars", cars.sum(axis=1))
    return table.round(6).reset_index()


def _arrivals(nearness: sparse.csr_array, pull: np.ndarray, appeal: np.ndarray) -> sparse.csr_array:
    """Return the cars by destination and lot, period after period."""
    cars = nearness.data * pull.T.ravel().repeat(np.diff(nearness.indptr)) * appeal.T.ravel()[nearness.indices]
    return sparse.csr_array((cars, nearness.indices, nearness.indptr), nearness.shape)


def _shared_out(
    change: sparse.csr_array, in_zone: sparse.csr_array, is_free_street: np.ndarray, is_garage: np.ndarray
) -> np.ndarray:
    """Return the cars by zone and place, from the change of arrivals by destination and lot."""
    gains = change.maximum(0)
    losses = (-change).maximum(0)
    larger = np.maximum(gains.sum(axis=1), losses.sum(axis=1))
    lost_share = sparse.csr_array(losses * ratio(np.ones_like(larger), larger)[:, None]) @ in_zone
    is_paid_street = ~is_free_street & ~is_garage
    same_zone = (lost_share * (sparse.csr_array(gains * is_paid_street) @ in_zone)).sum(axis=0)
    paid_streets, free_streets, garages = (
        (gains @ kind) @ lost_share for kind in (is_paid_street, is_free_street, is_garage)
    )
    away = (larger - gains.sum(axis=1)) @ lost_share
    return np.column_stack([same_zone, paid_streets - same_zone, free_streets, garages, away]).clip(min=0)


def _with_columns(matrix: sparse.csr_array, own: pd.Index, wanted: pd.Index) -> sparse.csr_array:
    columns = wanted.get_indexer(own)[matrix.indices]
    return sparse.csr_array((matrix.data, columns, matrix.indptr), (matrix.shape[0], len(wanted)))


def _by_period(
    values: pd.Series, group: str, places: pd.Index, periods: list[str], otherwise: np.ndarray | float = 0.0
) -> np.ndarray:
    """Return one stay group's values as an array by lot or destination, and period."""
    own = values[values.index.get_level_values(0) == group]
    table = np.broadcast_to(otherwise, (len(places), len(periods))).copy()
    rows = places.get_indexer(own.index.get_level_values(1))
    table[rows, pd.Index(periods).get_indexer(own.index.get_level_values(2))] = own.to_numpy()
    return table
