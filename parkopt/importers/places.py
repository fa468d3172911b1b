"""Where an imported network's nodes, links and lots lie."""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from parkopt.errors import InputError
from parkopt.importers import units
from parkopt.importers.lot_names import StreetNames
from parkopt.support.network.geometry import flattening, is_geographic, lines_of, to_degrees
from parkopt.tables.records import DEGREES

# MATSim's own names for coordinate systems.
_EPSG_BY_NAME = {
    "CH1903_LV03": 21781,
    "CH1903_LV03_PLUS": 2056,
    "GK4": 31468,
    "DHDN_GK4": 31468,
    "DHDN_SOLDNERBERLIN": 3068,
    "WGS84_SVY21": 3414,
    "EPSG5514_KROVAK": 5514,
}
_UTM_CODES = {("WGS84", "N"): 32600, ("WGS84", "S"): 32700, ("NAD83", "N"): 26900}


def _standard_name(crs: str) -> str:
    name = crs.strip().upper().removesuffix("_GT")
    utm = re.fullmatch(r"(\w+)_UTM(\d\d?)([NS])", name)
    if utm and (utm[1], utm[3]) in _UTM_CODES:
        return f"EPSG:{_UTM_CODES[utm[1], utm[3]] + int(utm[2])}"
    return f"EPSG:{_EPSG_BY_NAME.get(name, name)}" if name.isdigit() or name in _EPSG_BY_NAME else crs.strip()


def coordinate_system(points: np.ndarray, asked: str | None, stated: str | None, notes: list[str]) -> str | None:
    """Return the system of --crs, or else the file's, or else degrees if the points look so. None is local metres."""
    if named := asked or stated:
        crs = _standard_name(named)
        try:
            if is_geographic(crs) and not in_degrees(points).all():
                raise InputError(f'crs "{crs}": the coordinates are not longitude and latitude')
            to_degrees(points, crs)
        except InputError as error:
            if not error.faults[0].startswith("crs "):  # pyproj is not installed
                raise
            if asked:
                raise InputError(f"--{error}") from None
            notes.append(f"Warning: the file's {error}. It was ignored; --crs names another")
        else:
            return crs
    if units.look_like_degrees(points):
        notes.append("Coordinates were taken for longitude and latitude; --crs names another system")
        return DEGREES
    notes.append("The file names no coordinate system, so metres were assumed; pass --crs if you want GeoJSON later")
    return None


def in_degrees(points: np.ndarray) -> np.ndarray:
    """Return whether each point could be a longitude and latitude."""
    return ~(np.abs(points) > [180, 90]).any(axis=1)


def lines_in_degrees(lines: dict[int, np.ndarray], crs: str) -> dict[int, np.ndarray]:
    """Return the lines in degrees. All are projected at once, since each call is slow."""
    if not lines:
        return {}
    points = to_degrees(np.vstack(list(lines.values())), crs)
    return dict(zip(lines, np.split(points, np.cumsum([len(line) for line in lines.values()])[:-1]), strict=True))


def straight_km(crs: str | None, nodes: pd.DataFrame, links: pd.DataFrame) -> np.ndarray:
    """Return the straight-line distance between each link's ends."""
    points = nodes[["x", "y"]].to_numpy(dtype=float)
    metres = pd.DataFrame(flattening(crs, points)(points), nodes["node_id"])
    return np.hypot(*(metres.loc[links["to_node"]].to_numpy() - metres.loc[links["from_node"]].to_numpy()).T) / 1000


class Places:
    """The positions in metres of a network's nodes and of its links' middles."""

    def __init__(self, crs: str | None, nodes: pd.DataFrame, links: pd.DataFrame) -> None:
        points = nodes[["x", "y"]].to_numpy(dtype=float)
        self.flatten = flattening(crs, points)
        self.known = bool(np.isfinite(points).all())
        self.nodes = pd.DataFrame(self.flatten(points), nodes["node_id"])
        middles = sum(self.nodes.loc[links[end]].to_numpy() for end in ("from_node", "to_node")) / 2
        self.links = pd.DataFrame(middles, links["link_id"])
        lines = lines_of({"nodes": nodes, "links": links}) if links["name"].notna().any() else {}
        self.names = StreetNames(links, {link: self.flatten(line) for link, line in lines.items()})

    def distances(self, among: pd.DataFrame, table: pd.DataFrame) -> tuple[list[Any], np.ndarray]:
        """Return for each row's x and y the nearest of `among`, and the metres to it, infinite if unknown."""
        among = among.dropna()
        points = self.flatten(table[["x", "y"]].to_numpy(dtype=float))
        if among.empty or table.empty:
            return [None] * len(table), np.full(len(table), np.inf)
        metres, found = KDTree(among.to_numpy()).query(np.nan_to_num(points))
        return list(among.index[found]), np.where(np.isnan(points).any(axis=1), np.inf, metres)

    def nearest(self, among: pd.DataFrame, table: pd.DataFrame, within_m: float) -> list[Any]:
        """Return for each row's x and y the nearest of `among`, or None if none lies within `within_m`."""
        return [
            name if metres <= within_m else None for name, metres in zip(*self.distances(among, table), strict=True)
        ]

    def of_lots(self, lots: pd.DataFrame) -> np.ndarray:
        """Return each lot's position: its link's middle for a curb lot, and else its node."""
        on_curb = (lots["kind"] == "curb").to_numpy()[:, None]
        return np.where(on_curb, self.links.reindex(lots["link_id"]), self.nodes.reindex(lots["node_id"]))
