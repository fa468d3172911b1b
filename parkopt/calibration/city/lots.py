"""A city's list of lots: a table, GeoJSON, or a case with streets."""

import re
import tempfile
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from parkopt.cases.case import find_case
from parkopt.cases.reader import Findings
from parkopt.cases.schema import Column, Table, cell_fault
from parkopt.cases.settings import Source, read_settings
from parkopt.cases.stated import stated, stating
from parkopt.cases.tables import read_checked, read_tables
from parkopt.errors import InputError
from parkopt.importers.curb.feeds import read_json
from parkopt.support.city_day.schema import LINKS, NODES, PARKING, table_or_empty
from parkopt.support.network import schema as network
from parkopt.support.network.geometry import halfway, is_geographic, lines_of, to_degrees

DEGREES = "EPSG:4326"
_ALIASES = {
    "lot_id": ("id", "site", "site_id", "block_id", "lot"),
    "spaces": ("capacity", "total"),
    "kind": ("type",),
    "max_stay_h": ("time_limit_h",),
}
_PLACES = (
    Column("lon", "number", "", required=False, at_least=-180, at_most=180, aliases=("longitude", "lng", "long")),
    Column("lat", "number", "", required=False, at_least=-90, at_most=90, aliases=("latitude",)),
    Column("x", "number", "", required=False, aliases=("easting",)),
    Column("y", "number", "", required=False, aliases=("northing",)),
)
_KINDS = {
    "curb": ("curb", "kerb", "street", "on-street", "on_street", "on street"),
    "garage": ("garage", "off-street", "off_street", "off street", "car park", "car_park", "lot", "surface"),
}
_LOTS = Table(
    "parking",
    "",
    (
        *(
            replace(column, aliases=_ALIASES.get(column.name, ()), choices=column.choices and sum(_KINDS.values(), ()))
            for column in PARKING.columns
            if column.name not in ("x", "y", "link_id")
        ),
        *_PLACES,
    ),
    PARKING.key,
    rules=PARKING.rules,
)


@dataclass
class Lots:
    parking: pd.DataFrame
    crs: str | None
    streets: dict[str, pd.DataFrame] = field(default_factory=dict)
    currency: str = ""
    sources: list[Source] = field(default_factory=list)  # that have a credit


def read_lots(path: Path, notes: list[str], crs: str | None = None) -> Lots:
    """`crs` is that of x and y, if they are not plain metres."""
    if path.is_dir() or path.name == "case.toml":
        return _of_case(path, notes)
    is_geojson = path.suffix.casefold() in (".geojson", ".json")
    table = _of_geojson(path, notes) if is_geojson else read_checked(path, _LOTS, notes)
    table["kind"] = table["kind"].map({word: kind for kind, words in _KINDS.items() for word in words})
    in_degrees = table["lon"].notna().any()
    columns = ["lon", "lat"] if in_degrees else ["x", "y"]
    if table[columns].isna().all(axis=None):
        raise InputError(f"{path.name}: no places; it needs the columns lon and lat, or x and y")
    if len(blank := table.index[table[columns].isna().any(axis=1)]):
        raise InputError(*(cell_fault(table, row, " and ".join(columns), "the lot has no place") for row in blank))
    places = table[columns].to_numpy(dtype=float)
    if crs and not in_degrees:
        places, in_degrees = to_degrees(places, crs).round(7), True
    elif not in_degrees and (np.abs(places) <= [180, 90]).all() and 0 < np.ptp(places, axis=0).max() < 1:
        notes.append(f"{path.name}: x and y were read as longitude and latitude, since the lots lie within one unit.")
        in_degrees = True
    if in_degrees and len(astray := table.index[np.abs(places - np.median(places, axis=0)).max(axis=1) > 2]):
        cause = "it lies hundreds of kilometres from the other lots; are the two swapped, or zero?"
        raise InputError(*(cell_fault(table, row, " and ".join(columns), cause) for row in astray))
    table[["x", "y"]] = places
    return Lots(_as_parking(table), DEGREES if in_degrees else None)


def _as_parking(table: pd.DataFrame) -> pd.DataFrame:
    return table_or_empty({"parking": table}, PARKING)[[column.name for column in PARKING.columns]]


def _of_geojson(path: Path, notes: list[str]) -> pd.DataFrame:
    """Through the one reader of tables. A line or an area lies at the middle of its extent."""
    collection, rows = read_json(path, notes, stated().encoding), []
    if not isinstance(features := collection.get("features") if isinstance(collection, dict) else None, list):
        raise InputError(f"{path.name}: not a GeoJSON FeatureCollection")
    for number, feature in enumerate(features, start=1):
        try:
            points = np.array(_points(feature["geometry"]["coordinates"]), dtype=float)
            lon, lat = (points.min(axis=0) + points.max(axis=0)) / 2
            given = {key: value for key, value in (feature["properties"] or {}).items() if not _is_place(key)}
        except (KeyError, TypeError, ValueError, IndexError, AttributeError):
            raise InputError(f"{path.name}, feature {number}: it needs a geometry and properties") from None
        has_id = any(key.casefold() in ("lot_id", *_ALIASES["lot_id"]) for key in given)
        cells = {key: ";".join(map(str, value)) if isinstance(value, list) else value for key, value in given.items()}
        rows.append({**({} if has_id else {"lot_id": feature.get("id")}), **cells, "lon": lon, "lat": lat})

    def by_feature(message: str) -> str:
        message = re.sub(r"\brow (\d+)", lambda row: f"feature {int(row[1]) - 1}", message)
        return message.replace(", feature 0", "")

    with tempfile.TemporaryDirectory() as folder, stating():  # JSON has its own decimal mark
        pd.DataFrame(rows, dtype=object).to_csv(copy := Path(folder, path.name), index=False)
        try:
            table = read_checked(copy, _LOTS, warnings := list[str]())
        except InputError as error:
            raise InputError(*map(by_feature, error.faults)) from None
    notes += map(by_feature, warnings)
    return table


def _is_place(heading: str) -> bool:
    return any(heading.casefold() in (column.name, *column.aliases) for column in _PLACES)


def _points(coordinates: Any) -> list[Any]:
    return (
        [point for part in coordinates for point in _points(part)]
        if isinstance(coordinates[0], list)
        else [coordinates[:2]]
    )


def _of_case(path: Path, notes: list[str]) -> Lots:
    """Its lots keep their streets. In a network case, a curb lot lies halfway along its link."""
    folder, findings = find_case(path), Findings()
    settings = read_settings(folder / "case.toml", findings.faults, findings.warnings)
    if settings.model == "city_day":
        schemas = [PARKING, NODES, LINKS]
    else:
        schemas = [network.NODES, network.LINKS, replace(network.PARKING, required=True), network.CLASSES]
    tables = read_tables(folder, schemas, findings, encoding=settings.encoding, decimal=settings.decimal)
    if findings.faults:
        raise InputError(*(f"{folder.name}/{fault}" for fault in findings.faults))
    lots = tables["parking"]
    if settings.model != "city_day":
        nodes, lines = tables["nodes"].set_index("node_id")[["x", "y"]], lines_of(tables)
        on_streets = [
            halfway(lines[link], is_geographic(settings.crs))
            if kind == "curb" and link in lines
            else nodes.reindex([node]).to_numpy()[0]
            for kind, link, node in lots[["kind", "link_id", "node_id"]].to_numpy()
        ]
        lots[["x", "y"]] = lots[["x", "y"]].fillna(pd.DataFrame(on_streets, lots.index, ["x", "y"]))
        if len(blank := lots.index[lots["x"].isna()]):
            raise InputError(*(cell_fault(lots, row, "lot_id", "its nodes have no coordinates") for row in blank))
        lots["fee_per_h"] = lots["fee_per_h"].where(lots["fee_per_h"] > 0)
        notes.append(f"{folder.name}: its lots and streets were taken, but not its demand, classes or walks.")
    streets = {
        schema.name: tables[schema.name][[column.name for column in schema.columns]]
        for schema in (NODES, LINKS)
        if schema.name in tables
    }
    return Lots(
        _as_parking(lots), settings.crs, streets, settings.currency, [each for each in settings.sources if each.credit]
    )
