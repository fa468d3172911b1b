"""A first guess at what scarcity adds to the cost of each lot, from a transport problem on empty streets."""

import numpy as np

from parkopt.support.network.network import Network
from parkopt.support.network.paths import ShortestPaths

_LOGIT_SCALES = (32, 16, 8, 4, 2, 1, 0.5)  # in mean free-flow times
_PASSES = 60
_LARGEST_EXPONENT = 300


def premiums(network: Network, lot_min: np.ndarray, spaces: np.ndarray) -> np.ndarray:
    """Return the shadow price of each lot's spaces in minutes, by commodity and open lot.

    `lot_min` has the same shape, and is infinite where a lot may not be used. Drivers choose by logit, and a premium
    rises while its lot is overfull (Sinkhorn's iteration).
    """
    groups = list(network.commodities.values())
    lots = [network.lots[lot] for lot in network.open_lots]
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
    minutes_per_premium = np.where(is_market, money[:, None] / (money.max() or 1.0), 1.0)

    premium = np.zeros(len(lots))
    for scale in network.usual_link_min * np.array(_LOGIT_SCALES):
        nearness = _logit_weights(drive_min, scale)
        for _ in range(_PASSES):
            appeal = _logit_weights(lot_min + minutes_per_premium * premium, scale) * spaces
            cars = ((trips / (appeal @ nearness.T).clip(min=1e-300)) @ nearness * appeal).sum(axis=0)
            premium = (premium + scale * np.log(cars / spaces + 1e-9)).clip(min=0.0)
    return minutes_per_premium * premium


def _logit_weights(minutes: np.ndarray, scale: float) -> np.ndarray:
    """Return exp(-minutes / scale), relative to each row's best."""
    above_best = np.nan_to_num(minutes - minutes.min(axis=1, keepdims=True), nan=np.inf, posinf=np.inf)
    return np.exp(-np.minimum(above_best / scale, _LARGEST_EXPONENT)) * np.isfinite(above_best)
