"""The lots of any model in one form, for the map, the rate sheet and the exports."""

import re

import numpy as np
import pandas as pd

from parkopt.cases.case import Case
from parkopt.cases.lines import parse_line
from parkopt.results.result import Result
from parkopt.support.network.geometry import lines_of

_FIGURES = ["spaces", "occupancy", "fee_per_h"]
_MORE_FIGURES = ["observed", "search_min", "full_chance", "success_probability"]


def is_street_name(name: object) -> bool:
    """Return whether it is a name, and not the position that an importer puts in place of one."""
    return isinstance(name, str) and bool(name) and not re.search(r"\d\.\d{4}", name)


def street_in(name: str | None) -> str | None:
    """Return the street alone of a name such as "Main Street, at 1st Avenue", or None if it is no name."""
    return str(name).partition(",")[0] if is_street_name(name) else None


def street_lines(case: Case) -> dict[str, np.ndarray]:
    """Return the course of each link that has coordinates."""
    has_streets = "geometry" in case.tables.get("links", ()) and "x" in case.tables.get("nodes", ())
    return lines_of(case.tables) if has_streets else {}


def face_lines(case: Case) -> dict[str, np.ndarray]:
    """Return the course of each block face that has one. A line without length is a single point."""
    faces = case.tables.get("faces", pd.DataFrame()).reindex(columns=["face_id", "geometry"]).dropna()
    lines = {face: parse_line(text) for face, text in faces.to_numpy()}
    return {face: line[:1] if (line == line[0]).all() else line for face, line in lines.items()}


def lot_shapes(case: Case) -> dict[str, np.ndarray]:
    """Return a line or a single point for each lot that has a place, in the case's coordinates."""
    columns = ["lot_id", "kind", "x", "y", "geometry", "link_id", "node_id"]
    lots = case.tables.get("parking", pd.DataFrame()).reindex(columns=columns)
    streets = street_lines(case)
    nodes = case.tables.get("nodes", pd.DataFrame()).reindex(columns=["node_id", "x", "y"]).dropna()
    entrances = {node: np.array([[x, y]]) for node, x, y in nodes.to_numpy()}
    shapes = {}
    for lot in lots.itertuples():
        if isinstance(lot.geometry, str):
            shapes[lot.lot_id] = parse_line(lot.geometry)
        elif lot.kind == "curb" and lot.link_id in streets:
            shapes[lot.lot_id] = streets[lot.link_id]
        elif pd.notna(lot.x) and pd.notna(lot.y):
            shapes[lot.lot_id] = np.array([[lot.x, lot.y]])
        elif lot.node_id in entrances:
            shapes[lot.lot_id] = entrances[lot.node_id]
    return shapes


def described_lots(case: Case, result: Result) -> pd.DataFrame:
    """Return `name`, `kind` and `zone` by lot id. The zones are the result's, which may be proposed ones."""
    given = case.tables.get("parking", pd.DataFrame()).reindex(columns=["lot_id", "name", "kind", "zone", "link_id"])
    lots = given.astype(object).set_index("lot_id")
    streets = case.tables.get("links", pd.DataFrame()).reindex(columns=["link_id", "name"]).set_index("link_id")["name"]
    names = zip(lots["name"], lots["link_id"].map(streets.to_dict()), lots.index, strict=True)
    lots["name"] = pd.Series([next(filter(pd.notna, choices)) for choices in names], lots.index, object)
    if result.parameters.get("optimise") is False:  # it has a stand-in zone where the case gives none
        return lots[["name", "kind", "zone"]]
    for table in (result.tables.get(name, pd.DataFrame()) for name in ("zones", "parking")):
        if {"lot_id", "zone"} <= set(table) and "tariffs" in result.tables:
            zones = table.set_index("lot_id")["zone"]
            lots["zone"] = zones[zones.isin(result.tables["tariffs"]["zone"])].astype(object)
    return lots[["name", "kind", "zone"]]


def described_faces(case: Case) -> pd.DataFrame:
    """Return `name`, `kind`, `street`, `side` and `spaces` by face id."""
    faces = case.tables["faces"].reindex(columns=["face_id", "street", "side", "spaces"]).set_index("face_id")
    names = [
        (f"{street}, {side} side" if isinstance(side, str) else street) if isinstance(street, str) else face
        for face, street, side, _ in faces.itertuples()
    ]
    return faces.assign(name=names, kind="face")


def lot_figures(result: Result) -> pd.DataFrame | None:
    """Return a row for each period of each lot with spaces, or None. Without a clock, `start` is empty."""
    for table in (result.tables.get(name, pd.DataFrame()) for name in ("occupancy", "parking")):
        if {"lot_id", *_FIGURES} <= set(table) and len(table):
            table = table[table.groupby("lot_id")["spaces"].transform("max") > 0]
            figures = table[["lot_id", *_FIGURES, *(name for name in _MORE_FIGURES if name in table)]]
            return figures.assign(start=table.get("start", ""), occupancy=table["occupancy"].where(table["spaces"] > 0))
    return None
