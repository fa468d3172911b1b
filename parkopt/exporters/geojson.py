"""A scenario as GeoJSON (RFC 7946), which is always in longitude and latitude."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from parkopt.cases.case import Case
from parkopt.errors import InputError
from parkopt.report.lots import described_faces, described_lots, lot_shapes, street_lines
from parkopt.report.lots import face_lines as face_lines
from parkopt.report.parts import hours_of
from parkopt.report.rates import RATE_FIGURES, rate_sheet
from parkopt.results.result import Result
from parkopt.support.network.geometry import to_degrees

Shape = tuple[np.ndarray, dict[str, Any]]


def feature_collection(case: Case, result: Result, baseline: Result | None = None) -> dict[str, Any]:
    """Return a feature for each link, lot or block face. The property `layer` says which.

    Today's fees are those of the `baseline`.
    """
    if case.crs is None:
        raise InputError(
            'case.toml, crs: not given, so the places on Earth are unknown; set it, as in crs = "EPSG:25832"'
        )
    shapes = [*_streets(case, result), *_lots(case, result, baseline), *_faces(case, result)]
    if not shapes:
        raise InputError("the case has no coordinates to export")
    degrees = to_degrees(np.vstack([points for points, _ in shapes]), case.crs).round(7)
    if (np.abs(degrees) > [180, 90]).any():
        raise InputError(f'case.toml, crs: the coordinates are not those of "{case.crs}"')
    features = []
    ends = np.cumsum([len(points) for points, _ in shapes])
    for points, (_, properties) in zip(np.split(degrees, ends), shapes, strict=False):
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


def _streets(case: Case, result: Result) -> Iterator[Shape]:
    lines = street_lines(case)
    names = case.tables["links"].set_index("link_id").get("name", {}) if lines else {}
    for link in result.tables.get("links", pd.DataFrame()).to_dict("records"):
        if link["link_id"] in lines:
            yield lines[link["link_id"]], {"layer": "links", **link, "name": names.get(link["link_id"])}


def _lots(case: Case, result: Result, baseline: Result | None) -> Iterator[Shape]:
    """Yield the shape and properties of each lot.

    Where fees go by time band, each band has properties of its own, such as `fee_per_h_0800_1100`.
    """
    shapes = lot_shapes(case)
    described = described_lots(case, result).to_dict("index")
    rates: dict[str, dict[str, Any]] = defaultdict(dict)
    sheet = rate_sheet(case, result, baseline)
    for rate in [] if sheet is None else sheet.to_dict("records"):
        band = f"_{rate['start']}_{rate['end']}".replace(":", "") if rate["start"] else ""
        rates[rate["lot_id"]] |= {name + band: rate[name] for name in RATE_FIGURES}
    for lot in result.tables.get("parking", pd.DataFrame()).to_dict("records"):
        name = lot["lot_id"]
        if name in shapes:
            yield shapes[name], {"layer": "parking", **rates[name], **lot, **described[name]}


def _faces(case: Case, result: Result) -> Iterator[Shape]:
    """Yield the shape and properties of each block face.

    The spaces of each use and epoch are a property, such as `loading_0900`.
    """
    lines = face_lines(case)
    layout = result.tables.get("faces", pd.DataFrame(columns=["face_id"]))
    if layout.empty:
        return
    epochs = layout["start"].str.replace(":", "") if "start" in layout else layout["epoch"].astype(str)
    spaces = layout.pivot_table("spaces", "face_id", layout["use"] + "_" + epochs, "sum", fill_value=0).to_dict("index")
    changes = dict(iter(result.tables.get("face_changes", pd.DataFrame(columns=["face_id"])).groupby("face_id")))
    for face_id, face in described_faces(case).to_dict("index").items():
        if face_id in lines:
            rows = changes[face_id].to_dict("records") if face_id in changes else []
            proposed = "; ".join(f"{hours_of(row['start'], row['end'])}: {row['proposed']}" for row in rows)
            change = {"changes": bool(rows), "today": rows[0]["today"] if rows else None, "proposed": proposed or None}
            yield lines[face_id], {"layer": "faces", "face_id": face_id, **face, **change, **spaces.get(face_id, {})}
