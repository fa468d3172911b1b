"""A scenario as GeoJSON (RFC 7946), which is always in longitude and latitude."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from parkopt.cases.case import Case
from parkopt.cases.lines import parse_line
from parkopt.errors import InputError
from parkopt.results.result import Result
from parkopt.support.network.geometry import link_lines, to_degrees


def feature_collection(case: Case, result: Result) -> dict[str, Any]:
    """Links and lots, or block faces; the property `layer` says which."""
    if case.crs is None:
        raise InputError(
            'case.toml, crs: not given, so the places on Earth are unknown; set it, as in crs = "EPSG:25832"'
        )
    shapes = list(_network(case, result) if "links" in case.tables else _faces(case, result))
    if not shapes:
        raise InputError("the case has no coordinates to export")
    degrees = to_degrees(np.vstack([points for points, _ in shapes]), case.crs).round(7)
    if (np.abs(degrees) > [180, 90]).any():
        raise InputError(f'case.toml, crs: the coordinates are not those of "{case.crs}"')
    features = []
    for points, (_, properties) in zip(
        np.split(degrees, np.cumsum([len(points) for points, _ in shapes])), shapes, strict=False
    ):
        geometry = (
            {"type": "LineString", "coordinates": points.tolist()}
            if len(points) > 1
            else {"type": "Point", "coordinates": points[0].tolist()}
        )
        features.append(
            {
                "type": "Feature",
                "geometry": geometry,
                "properties": {key: None if pd.isna(value) else value for key, value in properties.items()},
            }
        )
    return {"type": "FeatureCollection", "name": result.scenario, "features": features}


def _network(case: Case, result: Result) -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
    lines, places = link_lines(case), case.tables["nodes"].set_index("node_id")[["x", "y"]].dropna()
    for link in result.tables["links"].to_dict("records"):
        if link["link_id"] in lines:
            yield lines[link["link_id"]], {"layer": "links", **link}
    given = case.tables["parking"].set_index("lot_id").to_dict("index") if "parking" in case.tables else {}
    for lot in result.tables["parking"].to_dict("records"):
        place = given.get(lot["lot_id"], {})
        if lot["kind"] == "curb" and place.get("link_id") in lines:
            yield lines[place["link_id"]], {"layer": "parking", **lot}
        elif place.get("node_id") in places.index:
            yield places.loc[[place["node_id"]]].to_numpy(), {"layer": "parking", **lot}


def face_lines(case: Case) -> dict[str, np.ndarray]:
    faces = (
        case.tables["faces"].dropna(subset=["geometry"])
        if "faces" in case.tables
        else pd.DataFrame(columns=["face_id", "geometry"])
    )
    return {face: parse_line(text) for face, text in faces[["face_id", "geometry"]].to_numpy()}


def _faces(case: Case, result: Result) -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
    lines = face_lines(case)
    for row in result.tables.get("faces", pd.DataFrame()).to_dict("records"):
        if row["face_id"] in lines:
            yield lines[row["face_id"]], {"layer": "faces", **row}
