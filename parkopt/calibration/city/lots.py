"""A city's lots, ready to fit: from its list, or from a case with streets."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from parkopt.cases.case import find_case
from parkopt.cases.reader import Findings
from parkopt.cases.schema import cell_fault
from parkopt.cases.settings import Source, read_settings
from parkopt.cases.tables import read_tables
from parkopt.errors import InputError
from parkopt.importers.inventory import read_inventory, with_spaces
from parkopt.support.city_day.schema import LINKS, NODES, PARKING, table_or_empty
from parkopt.support.network import schema as network
from parkopt.support.network.geometry import halfway, is_geographic, lines_of
from parkopt.tables.selections import Selection

_ZONES_APART_M = 5000.0  # beyond any walk
_ASTRAY_DEGREES = 2


@dataclass
class Lots:
    """A city's lots as parking.csv has them, with their coordinate system and any streets."""

    parking: pd.DataFrame
    crs: str | None
    streets: dict[str, pd.DataFrame] = field(default_factory=dict)
    currency: str = ""
    sources: list[Source] = field(default_factory=list)  # that have a credit


def read_lots(path: Path, notes: list[str], crs: str | None = None) -> Lots:
    """Return the lots of a list that has their spaces. `crs` is that of x and y, if they are not plain metres."""
    return completed(listed_lots(path, notes, crs, Selection()), pd.Series(dtype=float), notes)


def listed_lots(
    path: Path,
    notes: list[str],
    crs: str | None,
    selection: Selection,
    counted_ids: Collection[Collection[str]] = (),
    *,
    can_complete_spaces: bool = False,
) -> Lots:
    """Return the lots as they are listed, perhaps without spaces or places. `read_inventory` has the arguments."""
    if path.name == "case.toml" or (path / "case.toml").is_file():
        if selection.columns or selection.where:
            raise InputError(f"{path.name}: --column and --where do not apply to the lots of a case")
        return _lots_of_case(path, notes)
    table, system = read_inventory(
        path,
        notes,
        crs=crs,
        columns=selection.columns,
        where=selection.where,
        counted_ids=counted_ids,
        can_complete_spaces=can_complete_spaces,
    )
    return Lots(table, system)


def completed(lots: Lots, capacity: pd.Series, notes: list[str]) -> Lots:
    """Return the lots that can be fitted. `capacity` has by lot the spaces in the counts, for those that list none."""
    table = lots.parking.copy()
    counted = table["lot_id"].map(capacity.set_axis(capacity.index.astype(str)))
    filled = int((table["spaces"].isna() & counted.notna()).sum())
    if filled:
        table["spaces"] = table["spaces"].fillna(counted.round())
        notes.append(f"{table.attrs['file']}: the spaces of {filled:,} lots were taken from the counts.")
    table = with_spaces(table, notes)
    if table["x"].isna().all():
        table["x"] = _ZONES_APART_M * table.groupby("zone", dropna=False).ngroup()
        table["y"] = 0.0
        notes.append(
            f"Warning: {table.attrs['file']} has no places, so the town is fitted zone by zone: the lots of a zone are "
            "equally near, nobody walks to another zone, and the map shows no real places."
        )
    elif is_geographic(lots.crs):
        is_astray = (table[["x", "y"]] - table[["x", "y"]].median()).abs().max(axis=1) > _ASTRAY_DEGREES
        cause = "it lies hundreds of kilometres from the other lots; are the two swapped, or is it of another town?"
        if is_astray.any():
            raise InputError(*(cell_fault(table, row, "lon and lat", cause) for row in table.index[is_astray]))
    return replace(lots, parking=_as_parking(table))


def _as_parking(table: pd.DataFrame) -> pd.DataFrame:
    return table_or_empty({"parking": table}, PARKING)[[column.name for column in PARKING.columns]]


def _lots_of_case(path: Path, notes: list[str]) -> Lots:
    """Return the lots of a case, with their streets. In a network case, a curb lot lies halfway along its link."""
    folder = find_case(path)
    findings = Findings()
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
        nodes = tables["nodes"].set_index("node_id")[["x", "y"]]
        lines = lines_of(tables)
        on_streets = [
            halfway(lines[link], is_geographic(settings.crs))
            if kind == "curb" and link in lines
            else nodes.reindex([node]).to_numpy()[0]
            for kind, link, node in lots[["kind", "link_id", "node_id"]].to_numpy()
        ]
        lots[["x", "y"]] = lots[["x", "y"]].fillna(pd.DataFrame(on_streets, lots.index, ["x", "y"]))
        blank = lots.index[lots["x"].isna()]
        if len(blank):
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
