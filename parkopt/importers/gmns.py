"""The General Modeling Network Specification: node.csv, link.csv and, if there, config.csv and demand.csv."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from parkopt.cases.reader import read_foreign
from parkopt.cases.schema import Column, Table, cell_fault
from parkopt.cases.settings import Source
from parkopt.errors import InputError
from parkopt.importers import units
from parkopt.importers.streets import METRES_A_SPACE, File, Streets, write_streets
from parkopt.support.network.geometry import flattening, to_degrees


def _optional(kind: str, *names: str) -> tuple[Column, ...]:
    return tuple(Column(name, kind, "", required=False, at_least=0) for name in names)  # type: ignore[arg-type]


_COLUMNS = {
    "node": (
        Column("node_id", "id", ""),
        Column("x_coord", "number", ""),
        Column("y_coord", "number", ""),
        *_optional("id", "zone_id"),
    ),
    "link": (
        *(Column(name, "id", "") for name in ("link_id", "from_node_id", "to_node_id")),
        Column("directed", "flag", "", required=False, default=True),
        *_optional("number", "length", "capacity", "free_speed", "lanes", "toll"),
        *_optional("ids", "allowed_uses"),
        *_optional("text", "name", "parking"),
    ),
    "config": _optional("id", "dataset_name", "long_length", "speed", "crs"),
    "use_group": (Column("use_group", "id", ""), Column("uses", "ids", "")),
}
_CARS = {"all", "auto", "car", "sov"}
_KMH_PER = {"mph": 1.609344, "mi/h": 1.609344, "m/s": 3.6, "mps": 3.6}
_USUAL_KMH, _LANE_CAPACITY = 40.0, 800.0


def import_gmns(
    path: File,
    out: File,
    *,
    length_unit: str | None = None,
    parking: File | None = None,
    demand: File | None = None,
    matrix: str | None = None,
) -> list[str]:
    folder = Path(path).parent if Path(path).is_file() else Path(path)
    files = {file.name.casefold(): file for file in folder.iterdir()} if folder.is_dir() else {}
    if missing := [name for name in ("node.csv", "link.csv") if name not in files]:
        raise InputError(f"{folder / missing[0]}: the file is missing")
    notes: list[str] = []
    tables = {
        name: read_foreign(files[f"{name}.csv"], Table(name, "", columns), notes)
        for name, columns in _COLUMNS.items()
        if f"{name}.csv" in files
    }
    config: dict = next(iter(tables["config"].dropna(axis=1).to_dict("records")), {}) if "config" in tables else {}
    nodes, links = tables["node"], _for_cars(tables["link"], tables.get("use_group"), notes)
    if faults := list(_faults(nodes, links)):
        raise InputError(*faults)

    points, crs = nodes[["x_coord", "y_coord"]].to_numpy(), config.get("crs")
    if crs is not None:
        points, crs = to_degrees(points, f"EPSG:{crs}" if crs.isdigit() else crs), "EPSG:4326"
    elif units.look_like_degrees(points):
        crs = "EPSG:4326"
    metres = pd.DataFrame(flattening(crs, points)(points), nodes["node_id"])
    straight_km = (
        np.hypot(*(metres.loc[links["to_node_id"]].to_numpy() - metres.loc[links["from_node_id"]].to_numpy()).T) / 1000
    )
    km = (
        links["length"] * _km_per_unit(links["length"].to_numpy(), straight_km, length_unit, config, crs, notes)
    ).fillna(pd.Series(straight_km, links.index))
    kmh = (links["free_speed"].replace(0, np.nan) * _KMH_PER.get(config.get("speed", "").casefold(), 1.0)).fillna(
        _USUAL_KMH
    )
    assumed = {
        "length": "the straight distance",
        "free_speed": f"{_USUAL_KMH:g} km/h",
        "capacity": f"{_LANE_CAPACITY:g} a lane",
        "lanes": "1",
    }
    gaps = [
        f"{value} for {name} on {blank:,} links"
        for name, value in assumed.items()
        if (blank := links[name].isna().sum())
    ]
    notes += [f"Assumed {gap}" for gap in gaps]
    sources = [Source(what="Streets", basis="measured", detail=f"From the GMNS files in {folder.resolve().name}")]
    sources += [Source(what="Gaps in the streets' data", basis="assumed", detail="; ".join(gaps))] if gaps else []
    notes += ["Dropped the tolls; add them to links.csv in the case's currency"] if links["toll"].any() else []
    per_space = (
        links["parking"]
        .map({"parallel": METRES_A_SPACE["parallel"], "angle": METRES_A_SPACE["diagonal"]})
        .astype(float)
    )
    notes += [f"Estimated curb spaces from length on {per_space.count():,} links"] if per_space.count() else []
    table = pd.DataFrame(
        {
            "link_id": links["link_id"],
            "name": links["name"],
            "from_node": links["from_node_id"],
            "to_node": links["to_node_id"],
            "length_km": km,
            "free_flow_min": 60 * km / kmh,
            "capacity_vph": links["capacity"].replace(0, np.nan).fillna(_LANE_CAPACITY)
            * links["lanes"].fillna(1).clip(lower=1),
            "curb_spaces": (1000 * km / per_space).fillna(0.0),
            "curb_source": "estimated",
        }
    )
    back = table[~links["directed"].astype(bool)].rename(columns={"from_node": "to_node", "to_node": "from_node"})
    table = pd.concat([table, back.assign(link_id=back["link_id"] + " back")], ignore_index=True)
    # A zone's trips start at the node of the same id if that lies in it, or else at its first node.
    zoned = nodes.dropna(subset=["zone_id"])
    zones = (
        pd.concat([zoned[zoned["zone_id"] == zoned["node_id"]], zoned])
        .drop_duplicates("zone_id")
        .set_index("zone_id")["node_id"]
    )
    placed = pd.DataFrame({"node_id": nodes["node_id"].to_numpy(), "x": points[:, 0], "y": points[:, 1]})
    streets = Streets(
        config.get("dataset_name", folder.resolve().name),
        "Imported from GMNS.",
        crs,
        placed,
        table,
        notes,
        zones=zones.to_dict(),
        sources=sources,
    )
    return write_streets(streets, out, demand=demand or files.get("demand.csv"), matrix=matrix, parking=parking)


def _for_cars(links: pd.DataFrame, groups: pd.DataFrame | None, notes: list[str]) -> pd.DataFrame:
    cars = set(_CARS)
    for _ in range(0 if groups is None else len(groups)):  # groups may hold groups
        cars |= {name.casefold() for name, uses in groups.to_numpy() if cars.intersection(map(str.casefold, uses))}  # type: ignore[union-attr]
    kept = (
        links["allowed_uses"]
        .map(lambda uses: not isinstance(uses, tuple) or bool(cars.intersection(map(str.casefold, uses))))
        .astype(bool)
    )
    notes += [f"Dropped {(~kept).sum():,} links that are closed to cars"] if not kept.all() else []
    return links[kept]


def _faults(nodes: pd.DataFrame, links: pd.DataFrame) -> Iterator[str]:
    for table, key in ((nodes, "node_id"), (links, "link_id")):
        for row, name in table[key][table[key].duplicated()].items():
            yield cell_fault(table, row, key, f'"{name}" stands twice')
    for end in ("from_node_id", "to_node_id"):
        for row, name in links[end][~links[end].isin(nodes["node_id"])].items():
            yield cell_fault(links, row, end, f'no node "{name}" in node.csv')


def _km_per_unit(
    lengths: np.ndarray, straight_km: np.ndarray, asked: str | None, config: dict, crs: str | None, notes: list[str]
) -> float:
    """The user's unit, or the file's unless the coordinates prove it absurd."""
    unit = units.length_unit(asked) if asked else units.known_unit(config.get("long_length", "")) or "km"
    usable = (lengths > 0) & (straight_km > 0)
    if not usable.any():
        return units.KM_PER[unit]
    implied = float(np.median(straight_km[usable] / lengths[usable]))
    likeliest = min(units.KM_PER, key=lambda each: abs(np.log(units.KM_PER[each] / implied / 1.05)))
    if not 0.2 < (ratio := units.KM_PER[unit] / implied) < 5:
        unit, stated = unit if asked or crs is None else likeliest, unit
        notes.append(
            f"Warning: in {stated}, links are {ratio:,.4g} times as long as the coordinates say. "
            f"Read in {unit}; --length-unit sets another"
        )
    return units.KM_PER[unit]
