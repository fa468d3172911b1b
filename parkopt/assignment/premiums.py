"""A first guess at what scarcity adds to the cost of each lot, from a transport problem on empty streets."""

import numpy as np

from parkopt.support.network.network import Network
from parkopt.support.network.paths import ShortestPaths

_BLURS = (32, 16, 8, 4, 2, 1, 0.5)  # in mean free-flow times
_PASSES = 60
_LARGEST_EXPONENT = 300


def premiums(network: Network, lot_min: np.ndarray, spaces: np.ndarray) -> np.ndarray:
    """In minutes, by commodity and open lot, as `lot_min` is; that is infinite where a lot may not be used.

    Drivers choose by logit, and a premium rises while its lot is overfull (Sinkhorn's iteration).
    """
    groups, lots = list(network.commodities.values()), [network.lots[lot] for lot in network.open_lots]
    origins = list(dict.fromkeys(origin for group in groups if group.end is None for origin in group.trips))
    if not origins:
        return np.zeros_like(lot_min)
    paths = ShortestPaths(network, network.free_flow_min, origins)
    entrances = [network.position[lot.entrance] for lot in lots]
    drive_min = np.array([paths.costs(origin) for origin in origins])[:, entrances]
    trips = np.array([[group.trips.get(origin, 0.0) * (group.end is None) for origin in origins] for group in groups])
    # A queue costs everyone the same minutes, and a market fee the same money.
    money = np.array([group.minutes_per_money * group.paid_h for group in groups])
    is_market = np.array([network.clears_by_fee(lot) for lot in network.open_lots])
    spaces = spaces * np.array([network.usable_spaces(lot) / network.lots[lot].spaces for lot in network.open_lots])
    felt = np.where(is_market, money[:, None] / (money.max() or 1.0), 1.0)

    premium = np.zeros(len(lots))
    for blur in network.usual_link_min * np.array(_BLURS):
        nearness = _weights(drive_min, blur)
        for _ in range(_PASSES):
            appeal = _weights(lot_min + felt * premium, blur) * spaces
            cars = ((trips / (appeal @ nearness.T).clip(min=1e-300)) @ nearness * appeal).sum(axis=0)
            premium = (premium + blur * np.log(cars / spaces + 1e-9)).clip(min=0.0)
    return felt * premium


def _weights(minutes: np.ndarray, blur: float) -> np.ndarray:
    """Relative to each row's best."""
    above_best = np.nan_to_num(minutes - minutes.min(axis=1, keepdims=True), nan=np.inf, posinf=np.inf)
    return np.exp(-np.minimum(above_best / blur, _LARGEST_EXPONENT)) * np.isfinite(above_best)
