"""Where nodes and lots are, in metres, and how long it takes to walk between them."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from parkopt.cases.case import Case
from parkopt.cases.lines import parse_line
from parkopt.cases.schema import Tables, cell_fault
from parkopt.errors import InputError, needing_extra
from parkopt.support.network.schema import NetworkParameters

_GEOGRAPHIC = {"EPSG:4326", "EPSG:4258", "EPSG:4269", "OGC:CRS84", "WGS84"}
_METRES_A_DEGREE = 111_195.0


def is_geographic(crs: str | None) -> bool:
    """Return whether a coordinate system is one of the usual ones in degrees."""
    return (crs or "").upper().replace(" ", "") in _GEOGRAPHIC


def to_degrees(points: np.ndarray, crs: str) -> np.ndarray:
    """Return the points as longitude and latitude, a row each."""
    if is_geographic(crs):
        return points
    with needing_extra("city", f"The coordinate system {crs}"):
        from pyproj import Transformer
        from pyproj.exceptions import ProjError

    try:
        degrees = np.column_stack(Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(*points.T.tolist()))
    except ProjError:
        raise InputError(f'crs "{crs}": not a known coordinate system; write it as in EPSG:25832') from None
    if np.isinf(degrees[np.isfinite(points).all(axis=1)]).any():
        raise InputError(f'crs "{crs}": the coordinates lie outside it')
    return np.where(np.isinf(degrees), np.nan, degrees)


def flattening(crs: str | None, points: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Return a projection from coordinates to metres. Degrees are flattened about the middle of `points`."""
    if not is_geographic(crs) or np.isnan(points).all():
        return np.asarray
    centre = np.nanmean(points, axis=0)
    return lambda degrees: (degrees - centre) * _METRES_A_DEGREE * np.array([np.cos(np.radians(centre[1])), 1.0])


def node_positions(case: Case) -> pd.DataFrame:
    """Return x and y in metres by node id, NaN where not given."""
    points = case.tables["nodes"][["x", "y"]].to_numpy()
    return pd.DataFrame(flattening(case.crs, points)(points), case.tables["nodes"]["node_id"], ["x", "y"])


def link_lines(case: Case) -> dict[str, np.ndarray]:
    """Return the course of each of a case's links, as `lines_of` does."""
    return lines_of(case.tables)


def lines_of(tables: Tables) -> dict[str, np.ndarray]:
    """Return each link's course in the case's coordinates: its geometry, or else straight.

    A link whose nodes have no coordinates is left out.
    """
    nodes = tables["nodes"].dropna(subset=["x", "y"])
    place = dict(zip(nodes["node_id"], nodes[["x", "y"]].to_numpy(), strict=True))
    return {
        link.link_id: parse_line(link.geometry)
        if isinstance(link.geometry, str)
        else np.array([place[link.from_node], place[link.to_node]])
        for link in tables["links"].itertuples()
        if link.from_node in place and link.to_node in place
    }


def halfway(line: np.ndarray, in_degrees: bool = False) -> np.ndarray:
    """Return the point halfway along a line."""
    steps = np.diff(line, axis=0) * [np.cos(np.radians(line[0, 1])) if in_degrees else 1.0, 1.0]
    along = np.append(0.0, np.hypot(*steps.T).cumsum())
    return np.array([np.interp(along[-1] / 2, along, line[:, axis]) for axis in (0, 1)]).round(7)


def lot_ends(case: Case) -> pd.DataFrame:
    """Return `from_node` and `to_node` by lot id: a curb lot's link's ends, and twice a garage's entrance."""
    lots = case.tables["parking"].set_index("lot_id")
    links = case.tables["links"].set_index("link_id")
    curb = lots["kind"] == "curb"
    return pd.DataFrame(
        {
            end: lots["link_id"].map(links[end]).astype(object).where(curb, lots["node_id"])
            for end in ("from_node", "to_node")
        }
    )


def walk_minutes(case: Case, parameters: NetworkParameters, destinations: list[str]) -> dict[str, dict[str, float]]:
    """Return the minutes of the walks that some class might make, by destination and then lot."""
    walks: dict[str, dict[str, float]] = {destination: {} for destination in destinations}
    if "walk" in case.tables:
        for lot, destination, minutes in case.tables["walk"][["lot_id", "destination", "walk_min"]].to_numpy():
            walks.get(destination, {})[lot] = minutes
        return walks

    positions = node_positions(case)
    ends = lot_ends(case)
    _require_coordinates(case, {*destinations, *ends["from_node"], *ends["to_node"]})
    middles = (positions.loc[ends["from_node"]].to_numpy() + positions.loc[ends["to_node"]].to_numpy()) / 2
    minutes_a_metre = parameters.walk_detour * 0.06 / parameters.walk_speed_kmh
    longest = case.tables["classes"]["max_walk_min"].fillna(parameters.max_walk_min).max()
    for destination in destinations:
        minutes = np.hypot(*(middles - positions.loc[destination].to_numpy()).T) * minutes_a_metre
        near = minutes <= longest
        walks[destination] = dict(zip(ends.index[near], minutes[near].tolist(), strict=True))
    return walks


def _require_coordinates(case: Case, needed: set[str]) -> None:
    nodes = case.tables["nodes"]
    advice = "walking times need coordinates, or a walk.csv"
    if nodes["x"].isna().all():
        raise InputError(f"{nodes.attrs['file']}, x and y: not given; {advice}")
    blank = nodes.index[nodes["node_id"].isin(needed) & nodes["x"].isna()]
    if len(blank):
        raise InputError(*(cell_fault(nodes, row, "x and y", f"blank; {advice}") for row in blank))


def scale_warnings(case: Case) -> list[str]:
    """Return a warning if the coordinates disagree with the links' lengths.

    Degrees or feet taken for metres would make every walk wrong.
    """
    positions = node_positions(case)
    links = case.tables["links"]
    offsets = positions.loc[links["from_node"]].to_numpy() - positions.loc[links["to_node"]].to_numpy()
    straight_km = np.hypot(*offsets.T) / 1000
    known = np.isfinite(straight_km)
    listed_km = links["length_km"].to_numpy()[known].sum()
    if listed_km == 0:
        return []
    ratio = straight_km[known].sum() / listed_km
    if 0.2 < ratio < 2:
        return []
    return [
        f"nodes.csv: by the coordinates, links are {ratio:.2g} times as long as links.csv says, so walking "
        'times will be wrong; give metres, or set crs = "EPSG:4326" in case.toml for degrees'
    ]
