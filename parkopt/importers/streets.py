"""From an importer's streets to a case that runs: one connected network, the user's car parks, and demand."""

import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from parkopt.cases.lines import parse_line
from parkopt.cases.reader import read_foreign
from parkopt.cases.schema import Column, Table, cell_fault
from parkopt.cases.settings import Source
from parkopt.cases.writer import write_case
from parkopt.errors import InputError, nearest
from parkopt.importers import starter
from parkopt.importers.demand import read_demand
from parkopt.importers.lot_names import StreetNames, told_apart
from parkopt.importers.sources import given_demand, how_to_update, recorded
from parkopt.support.network.geometry import flattening, lines_of
from parkopt.support.network.geometry import to_degrees as to_degrees

File = str | os.PathLike[str]
CURB_FEE, GARAGE_FEE = 2.0, 4.0
METRES_A_SPACE = {"parallel": 5.75, "diagonal": 3.1, "perpendicular": 2.5}
LOT_COLUMNS = ["lot_id", "name", "kind", "link_id", "node_id", "spaces", "fee_per_h", "source", "x", "y", "geometry"]
_LINK_DETAILS = (
    "curb_spaces",
    "curb_source",
    "curb_street",
    "curb_side",
    "curb_geometry",
    "first_street",
    "last_street",
)
_FOR_MAPS = ("name", "x", "y", "geometry")
_SAME_PLACE_M, _FURTHEST_ENTRANCE_M = 40.0, 500.0
_CAR_PARKS = Table(
    "parking",
    "",
    (
        Column("lot_id", "id", "", required=False, aliases=("id",)),
        Column("name", "id", "", required=False),
        Column("spaces", "number", "", required=False, at_least=0, aliases=("capacity",)),
        Column("fee_per_h", "number", "", required=False, at_least=0, aliases=("fee",)),
        Column("x", "number", "", required=False, aliases=("lon", "longitude", "lng")),
        Column("y", "number", "", required=False, aliases=("lat", "latitude")),
        Column("node_id", "id", "", required=False),
    ),
)


@dataclass
class Streets:
    name: str
    credit: str
    crs: str | None
    nodes: pd.DataFrame  # node_id, x, y
    links: pd.DataFrame  # as links.csv, and perhaps _LINK_DETAILS
    notes: list[str]
    # lot_id, name, x, y, spaces, source, whether they are on_street, and perhaps geometry
    car_parks: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=["lot_id", "name", "x", "y", "spaces", "source", "on_street"])
    )
    zones: dict[str, str] = field(default_factory=dict)  # node by zone; by default each node is its own
    sources: list[Source] = field(default_factory=list)  # of the streets themselves
    backdrop: pd.DataFrame = field(default_factory=pd.DataFrame)


def connected_part(links: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The largest part within which every node can be reached from every other."""
    numbers, names = pd.factorize(pd.concat([links["from_node"], links["to_node"]]))
    ends = numbers.reshape(2, -1)
    part = (
        connected_components(
            sparse.csr_array((np.ones(len(links)), tuple(ends)), (len(names),) * 2), connection="strong"
        )[1]
        if len(links)
        else numbers
    )
    kept = (
        (part[ends] == np.bincount(part).argmax()).all(axis=0) & (np.bincount(part).max() > 1)
        if len(links)
        else np.zeros(0, dtype=bool)
    )
    if not kept.any():
        raise InputError("no connected streets for cars were found; check the area and the file")
    if not kept.all():
        notes.append(f"Dropped {(~kept).sum():,} of {len(links):,} pieces of street, from or to which no way leads")
    return links[kept]


def write_streets(
    streets: Streets, out: File, *, demand: File | None, matrix: str | None, parking: File | None
) -> list[str]:
    """Given demand parks if the user also gives car parks, or the file had its own; else it is through traffic."""
    notes, links = streets.notes, connected_part(streets.links, streets.notes)
    links = links.assign(**{name: None for name in ("name", "geometry") if name not in links})
    nodes = streets.nodes[streets.nodes["node_id"].isin(links["from_node"])].reset_index(drop=True)
    places = _Places(streets.crs, nodes, links)
    lots = _lots(streets, links, places, None if parking is None else Path(parking))
    unwritten = [name for name in links if name in _LINK_DETAILS or links[name].isna().all()]
    tables = {"nodes": nodes, "links": links.drop(columns=unwritten).assign(bpr_b=0.15, bpr_power=4)}
    sources = [*streets.sources, *_lot_sources(lots, Path(parking or "").name)]
    if demand is None:
        parks = len(lots) > 0 and places.known
        tables |= (
            starter.parking_demand(places.nodes, places.of_lots(lots), lots)
            if parks
            else starter.through_demand(places.nodes)
        )
        notes.append(
            f"Invented a starter demand of {tables['demand']['trips'].sum():,.0f} trips; "
            "replace demand.csv and classes.csv"
        )
        notes.append(how_to_update("demand.csv"))
        detail = (
            f"{tables['demand']['trips'].sum():,.0f} trips from the edge of the network, "
            "made up so that the case runs; the results only show how the model works"
        )
        sources.append(Source(what="Demand", basis="invented", detail=detail))
    else:
        parks = len(lots) > 0 and (parking is not None or len(streets.car_parks) > 0)
        zones = {node: node for node in streets.nodes["node_id"]} | streets.zones
        trips = read_demand(Path(demand), zones, matrix, notes)
        inside = trips[["origin", "destination"]].isin(set(nodes["node_id"])).all(axis=1)
        if not inside.any():
            raise InputError(f"{Path(demand).name}: no trip lies within the connected streets")
        if not inside.all():
            notes.append(
                f"Dropped {trips['trips'][~inside].sum():,.0f} trips from or to nodes off the connected streets"
            )
        tables["demand"] = trips[inside].assign(class_id="car")
        tables["classes"] = pd.DataFrame([{"class_id": "car", "value_of_time_per_h": 20, "stay_h": 2, "parks": parks}])
        notes.append(
            f"Assumed one class, which {'parks for 2 hours' if parks else 'does not park'} "
            "and values an hour at 20; see classes.csv"
        )
        sources.append(given_demand(Path(demand), tables["demand"]["trips"].sum()))
    sources.append(_class_source(tables["classes"]))
    settings: dict[str, Any] = {
        "name": streets.name,
        "description": streets.credit.strip(),
        "model": "parking_equilibrium",
    }
    settings |= {"crs": streets.crs} if streets.crs else {}
    settings["parameters"] = {
        "period_h": 1.0,
        "search_slowdown": 1.75,
        "garage_search_min": 0.6,
        "garage_search_power": 2.0,
    }
    if len(lots):
        tables["parking"] = lots[[name for name in LOT_COLUMNS if name not in _FOR_MAPS or lots[name].notna().any()]]
    if len(streets.backdrop):
        tables["backdrop"] = streets.backdrop
    if parks:
        settings["scenarios"] = {"reference": {}, "pricing": {"curb_pricing": "market", "garage_pricing": "market"}}
    notes.insert(
        0, f"{len(nodes):,} nodes, {len(links):,} links, {len(lots):,} lots with {lots['spaces'].sum():,.0f} spaces"
    )
    write_case(Path(out), settings | recorded("one hour", sources), tables, notes)
    return notes


def _lot_sources(lots: pd.DataFrame, users_file: str) -> Iterator[Source]:
    origins: dict[str, tuple[str, Literal["measured", "assumed"], str]] = {
        "user": ("Listed spaces", "measured", f"as given in {users_file}"),
        "tagged": ("Tagged spaces", "measured", "whose number the map gives"),
        "estimated": ("Estimated spaces", "assumed", "from the length of the curb, or a car park's area or kind"),
        "assumed": ("Assumed spaces", "assumed", "as half of each minor street's curb, since none has parking tags"),
    }
    for origin, (what, basis, how) in origins.items():
        if len(spaces := lots["spaces"][lots["source"] == origin]):
            detail = f"{spaces.sum():,.0f} spaces in {len(spaces):,} of {len(lots):,} lots, {how}"
            yield Source(what=what, basis=basis, detail=detail)
    if given := lots["has_users_fee"].sum():
        detail = f"At {given:,} of {len(lots):,} lots, as given in {users_file}"
        yield Source(what="Listed fees", basis="measured", detail=detail)
    if others := len(lots) - given:
        detail = (
            f"At {others:,} of {len(lots):,} lots: {CURB_FEE:g} per hour on the curb, and {GARAGE_FEE:g} in car parks"
        )
        yield Source(what="Fees", basis="assumed", detail=detail)


def _class_source(classes: pd.DataFrame) -> Source:
    detail = "; ".join(
        f"{each.class_id}: an hour is worth {each.value_of_time_per_h:g}"
        + (f", and a stay lasts {each.stay_h:g} h" if getattr(each, "parks", True) else "")
        for each in classes.itertuples()
    )
    return Source(what="Stays and values of time", basis="assumed", detail=detail)


class _Places:
    """Positions in metres."""

    def __init__(self, crs: str | None, nodes: pd.DataFrame, links: pd.DataFrame) -> None:
        points = nodes[["x", "y"]].to_numpy(dtype=float)
        self.flatten, self.known = flattening(crs, points), bool(np.isfinite(points).all())
        self.nodes = pd.DataFrame(self.flatten(points), nodes["node_id"])
        middles = sum(self.nodes.loc[links[end]].to_numpy() for end in ("from_node", "to_node")) / 2
        self.links = pd.DataFrame(middles, links["link_id"])
        lines = lines_of({"nodes": nodes, "links": links}) if links["name"].notna().any() else {}
        self.names = StreetNames(links, {link: self.flatten(line) for link, line in lines.items()})

    def nearest(self, among: pd.DataFrame, table: pd.DataFrame, within_m: float) -> list[Any]:
        """For each row's x and y, the nearest of `among`, or None."""
        among, points = among.dropna(), self.flatten(table[["x", "y"]].to_numpy(dtype=float))
        if among.empty or table.empty:
            return [None] * len(table)
        metres, found = KDTree(among.to_numpy()).query(np.nan_to_num(points, nan=1e15))
        return [
            name if distance <= within_m else None for name, distance in zip(among.index[found], metres, strict=True)
        ]

    def of_lots(self, lots: pd.DataFrame) -> np.ndarray:
        on_curb = (lots["kind"] == "curb").to_numpy()[:, None]
        return np.where(on_curb, self.links.reindex(lots["link_id"]), self.nodes.reindex(lots["node_id"]))


@dataclass
class _Lot:
    name: str | None
    kind: str
    spaces: float
    fee_per_h: float
    source: str
    link_id: str | None = None
    node_id: str | None = None
    x: float | None = None
    y: float | None = None
    geometry: str | None = None
    has_users_fee: bool = False


def _lots(streets: Streets, links: pd.DataFrame, places: _Places, users_file: Path | None) -> pd.DataFrame:
    curb = links[links["curb_spaces"] >= 0.5] if "curb_spaces" in links else links.iloc[:0]
    lots = {f"curb{link.link_id}": _curb_lot(link, places) for link in curb.itertuples()}
    parks = streets.car_parks
    entrances, sides = (places.nearest(among, parks, _FURTHEST_ENTRANCE_M) for among in (places.nodes, places.links))
    for park, node, link in zip(parks.itertuples(), entrances, sides, strict=True):
        if node is not None and link is not None:
            lots[park.lot_id] = _car_park(park, link, node, places)
    if far := (~parks["lot_id"].isin(list(lots))).sum():
        streets.notes.append(
            f"Dropped {far} car parks more than {_FURTHEST_ENTRANCE_M:.0f} m from the connected streets"
        )
    if lots:
        streets.notes.append(
            f"Assumed fees of {CURB_FEE:g} per hour on the curb and {GARAGE_FEE:g} in car parks, where you gave none"
        )
    if users_file is not None:
        _override(
            lots,
            parks[parks["lot_id"].isin(list(lots))],
            places,
            read_foreign(users_file, _CAR_PARKS, streets.notes, strict=True),
            streets.notes,
        )
    rows = [{"lot_id": lot_id, **asdict(lot)} for lot_id, lot in lots.items()]
    table = pd.DataFrame(rows, columns=[*LOT_COLUMNS, "has_users_fee"])
    return table.assign(name=told_apart(table["name"]))


def _curb_lot(link: Any, places: _Places) -> _Lot:
    side, street, course = (getattr(link, f"curb_{detail}", None) for detail in ("side", "street", "geometry"))
    line = places.flatten(parse_line(course)) if isinstance(course, str) else None
    name, spaces = places.names.of_curb(link.link_id, side, street, line), round(link.curb_spaces + 1e-9)
    return _Lot(name, "curb", spaces, CURB_FEE, link.curb_source, link_id=link.link_id, geometry=course)


def _car_park(park: Any, link: str, node: str, places: _Places) -> _Lot:
    point = np.array([park.x, park.y])
    name = park.name if pd.notna(park.name) else places.names.of_place(places.flatten(point), on_street=park.on_street)
    x, y = point.round(7)
    if park.on_street:
        course = getattr(park, "geometry", None)
        return _Lot(name, "curb", park.spaces, CURB_FEE, park.source, link_id=link, x=x, y=y, geometry=course)
    return _Lot(name, "garage", park.spaces, GARAGE_FEE, park.source, node_id=node, x=x, y=y)


def _override(
    lots: dict[str, _Lot], parks: pd.DataFrame, places: _Places, table: pd.DataFrame, notes: list[str]
) -> None:
    """A row replaces the lot of its id or name, or else the car park at its place; any other is a new garage."""
    if len(nameless := table.index[table["lot_id"].isna() & table["name"].isna()]):
        raise InputError(*(cell_fault(table, row, "name", "blank; a row needs a name or a lot_id") for row in nameless))
    table = table.assign(lot_id=table["lot_id"].astype(object).where(table["lot_id"].notna(), table["name"]))
    by_name = {str(park.name).casefold(): park.lot_id for park in parks.dropna(subset=["name"]).itertuples()} | {
        name.casefold(): name for name in lots
    }
    by_name |= {name.split()[-1]: name for name in parks["lot_id"]}  # the OpenStreetMap id alone
    positions = pd.DataFrame(places.flatten(parks[["x", "y"]].to_numpy(dtype=float)), parks["lot_id"])
    neighbours, entrances = (
        places.nearest(positions, table, _SAME_PLACE_M),
        places.nearest(places.nodes, table, _FURTHEST_ENTRANCE_M),
    )
    faults, changed, added = [], dict[str, int](), 0
    for row, neighbour, entrance in zip(table.itertuples(), neighbours, entrances, strict=True):
        name = by_name.get(row.lot_id.casefold(), None if neighbour in changed else neighbour) or row.lot_id
        node = entrance if pd.isna(row.node_id) else row.node_id
        if name in changed:
            faults.append(cell_fault(table, row.Index, "lot_id", f"the same lot as in row {changed[name]}"))
        elif name not in lots and (node not in places.nodes.index or pd.isna(row.spaces)):
            cause = f'no imported lot "{row.lot_id}"{nearest(row.lot_id, lots)}; '
            cause += "a new one needs spaces, and x and y or a node_id on the network"
            faults.append(cell_fault(table, row.Index, "lot_id", cause))
        else:
            changed[name], added = row.Index, added + (name not in lots)
            lot = lots.setdefault(name, _Lot(row.lot_id, "garage", 0, GARAGE_FEE, "user", node_id=node))
            # What only picks a lot out is no new name for it.
            if pd.notna(row.name) and row.name.casefold() not in by_name:
                lot.name = row.name
            if pd.notna(row.x) and pd.notna(row.y):
                lot.x, lot.y = row.x, row.y
            if pd.notna(row.spaces):
                lot.spaces, lot.source = row.spaces, "user"
            if pd.notna(row.fee_per_h):
                lot.fee_per_h, lot.has_users_fee = row.fee_per_h, True
    if faults:
        raise InputError(*faults)
    notes.append(f"Your table changed {len(changed) - added} lots and added {added}")
