"""Where a street's name may be written. The page picks among these places at each zoom."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from scipy.spatial import KDTree

from parkopt.support.network.geometry import halfway

_NEIGHBOURS = 5  # lots from which a street takes its direction
_ONE_STRETCH_M = 500.0  # lots further apart may lie on both sides of a bend


def street_labels(named: Iterable[tuple[str, np.ndarray]]) -> list[tuple[str, float, float, float]]:
    """Return each label's name, x and y in metres, and direction: long streets first, from their middle out.

    A street that is known only by the points of its lots takes its direction from them.
    """
    shapes = defaultdict(list)
    labels = []
    for name, shape in named:
        shapes[name].append(shape)
    for name, parts in shapes.items():
        places = np.array([halfway(part) if len(part) > 1 else part[0] for part in parts])
        near = KDTree(places).query(places, list(range(1, min(_NEIGHBOURS, len(places)) + 1)))[1]
        own = []
        for part, place, others in zip(parts, places, near, strict=True):
            if len(part) > 1:
                (east, north) = part[-1] - part[0]
                at = place
            elif len(others) >= 3 and np.ptp(places[others], axis=0).max() < _ONE_STRETCH_M:
                at = places[others].mean(axis=0)
                east, north = np.linalg.svd(places[others] - at, full_matrices=False)[2][0]
            else:
                continue
            own.append((name, round(float(at[0]), 1), round(float(at[1]), 1), round(float(np.arctan2(north, east)), 3)))
        middle = places.mean(axis=0)
        length = max(np.ptp(np.vstack(parts), axis=0))
        labels.append((-length, sorted(dict.fromkeys(own), key=lambda label: np.hypot(*(label[1:3] - middle)))))
    return [label for _, own in sorted(labels) for label in own]
