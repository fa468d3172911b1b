"""The General Modeling Network Specification, as it is written down and as the tools write it."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from parkopt.cases.headings import folded
from parkopt.cases.settings import Source
from parkopt.errors import InputError
from parkopt.importers import units
from parkopt.importers.gmns import measures
from parkopt.importers.gmns.links import both_ways, polyline_km, polylines, with_directions
from parkopt.importers.gmns.tables import SCHEMAS, find_files, rows_in
from parkopt.importers.gmns.uses import open_to_cars
from parkopt.importers.ledger import Ledger
from parkopt.importers.lots import METRES_A_SPACE
from parkopt.importers.places import coordinate_system, straight_km
from parkopt.importers.reach import Reach
from parkopt.importers.streets import Streets, write_streets
from parkopt.importers.tables import TableReader
from parkopt.solvers.garbage_collection import collector_paused
from parkopt.support.network.geometry import to_degrees
from parkopt.tables.members import File
from parkopt.tables.records import DEGREES

_METRES_A_SPACE = METRES_A_SPACE | dict.fromkeys(("angle", "angled"), METRES_A_SPACE["diagonal"])
_CONNECTORS = ("connector", "centroid_connector", "zone_connector")


@collector_paused()
def import_gmns(
    path: File,
    out: File,
    *,
    length_unit: str | None = None,
    parking: File | None = None,
    demand: File | None = None,
    matrix: str | None = None,
    speed_unit: str | None = None,
    capacity_per: str | None = None,
    crs: str | None = None,
    car_uses: Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> list[str]:
    """Write a case from a folder of GMNS files, and return notes on what was assumed.

    `capacity_per` is "lane" or "link". `car_uses` are further values of allowed_uses that stand for cars.
    """
    notes: list[str] = []
    reader = TableReader(notes, Ledger(), encoding=encoding, decimal=decimal, columns=columns)
    folder = Path(path).parent if Path(path).is_file() else Path(path)
    files = find_files(folder, reader.ledger, [Path(file).resolve() for file in (parking, demand) if file])
    if demand and "demand" in files and files["demand"].resolve() != Path(demand).resolve():
        reader.ledger.ignore(f"{files['demand'].name}, rows", "--demand takes its place", rows_in(files["demand"]))
    tables = {"link": reader.read(files["link"], SCHEMAS["link"])}
    headings = set(map(folded, reader.header))
    tables |= {name: reader.read(files[name], SCHEMAS[name]) for name in SCHEMAS if name in files and name != "link"}
    if empty := [files[name].name for name in ("node", "link") if tables[name].empty]:
        raise InputError(f"{empty[0]}: no rows below the header")
    config: dict = {}
    rows = tables.get("config", pd.DataFrame())
    if len(rows):
        config = rows.iloc[0].dropna().to_dict()
        reader.ledger.ignore(f"{files['config'].name}, rows", "only the first counts", len(rows) - 1)
    links = with_directions(tables["node"], open_to_cars(tables, car_uses, reader), notes)

    points = tables["node"][["x_coord", "y_coord"]].to_numpy()
    files_crs = coordinate_system(points, crs, config.get("crs"), notes)
    points, crs = (to_degrees(points, files_crs), DEGREES) if files_crs else (points, None)
    nodes = pd.DataFrame({"node_id": tables["node"]["node_id"].to_numpy(), "x": points[:, 0], "y": points[:, 1]})
    lines = polylines(links, tables.get("geometry"), nodes, files_crs, reader)
    table = links[["link_id", "name", "from_node_id", "to_node_id"]]
    table = table.rename(columns={"from_node_id": "from_node", "to_node_id": "to_node"})
    straight = straight_km(crs, nodes, table)
    drawn = polyline_km(lines, crs, nodes).reindex(links.index).fillna(pd.Series(straight, links.index))

    notes_before = len(notes)
    unit = measures.length_unit(links, drawn.to_numpy(), length_unit, config.get("long_length"), bool(crs), notes)
    given_km = links["length"].where(links["length_has_unit"], links["length"] * units.KM_PER[unit])
    given_km = (links["vdf_length_mi"] * units.KM_PER["mi"]).fillna(given_km)
    table["length_km"] = given_km.fillna(drawn)
    if not any(note.startswith("Warning") for note in notes[notes_before:]):
        notes += units.shortness_warnings(table, straight, "check them, and --length-unit")
    kmh = measures.speeds_kmh(links, speed_unit, config.get("speed"), unit, notes)
    minutes = links["vdf_fftt"].mask((links["vdf_fftt"] == 0) & kmh.notna())
    table["free_flow_min"] = minutes.fillna(60 * table["length_km"] / kmh.fillna(measures.USUAL_KMH))
    if speed := units.absurd_speed(table):
        remedy = "check --length-unit, and that vdf_fftt is in minutes" if minutes.count() else "check --speed-unit"
        notes.append(f"Warning: the median speed is {speed:,.5g} km/h; {remedy}")
    has_letters = "use_definition" in tables and bool(tables["use_definition"]["mode_id"].notna().any())
    writer = measures.writer_of(headings, has_letters, links["is_second"].any())
    table["capacity_vph"] = measures.capacities(links, capacity_per, writer, notes)
    table["bpr_b"] = links["vdf_alpha"]
    table["bpr_power"] = links["vdf_beta"]
    table["curb_spaces"] = _curb_spaces(links, table["length_km"], reader)
    table["curb_source"] = "estimated"
    links_with_vdf = links[["vdf_fftt", "vdf_cap", "vdf_alpha", "vdf_beta"]].notna().any(axis=1).sum()
    if links_with_vdf:
        notes.append(
            f"On {links_with_vdf:,} links the VDF columns give the time, capacity or delay, "
            "in place of the other columns"
        )
    why = "add them to links.csv in the case's currency"
    reader.ledger.ignore(f"{files['link'].name}, tolls", why, (links["toll"] > 0).sum())
    table = both_ways(table, links["two_way"], lines)

    sources = [Source(what="Streets", basis="measured", detail=f"From the GMNS files in {folder.resolve().name}")]
    sources += _gaps(links, given_km.isna(), kmh.isna() & minutes.isna(), notes)
    centroids = _centroids(tables["node"], links)
    streets = Streets(
        config.get("dataset_name", folder.resolve().name),
        "Imported from GMNS.",
        crs,
        nodes,
        table,
        notes,
        zones=_zones(tables["node"], table, centroids, notes),
        sources=sources,
        centroids=centroids,
        zoned=frozenset(tables["node"].dropna(subset=["zone_id"])["node_id"]),
        files_crs=files_crs,
    )
    demand = demand or files.get("demand")
    return write_streets(streets, out, demand=demand, matrix=matrix, parking=parking, reader=reader)


def _gaps(links: pd.DataFrame, no_length: pd.Series, no_speed: pd.Series, notes: list[str]) -> list[Source]:
    """Note what was assumed for blank cells, and return it as a source if there is any."""
    no_total = ~(links["vdf_cap"] > 0)
    assumed = {
        "the distance on the map for length": no_length,
        f"{measures.USUAL_KMH:g} km/h for free_speed": no_speed,
        f"{measures.LANE_CAPACITY:g} a lane for capacity": no_total & ~(links["capacity"] > 0),
        "1 for lanes": no_total & links["lanes"].isna(),
    }
    gaps = [f"{what} on {blank.sum():,} links" for what, blank in assumed.items() if blank.any()]
    notes += [f"Assumed {gap}" for gap in gaps]
    return [Source(what="Gaps in the streets' data", basis="assumed", detail="; ".join(gaps))] if gaps else []


def _curb_spaces(links: pd.DataFrame, km: pd.Series, reader: TableReader) -> pd.Series:
    kinds = links["parking"].map(str.casefold, na_action="ignore")
    for kind, count in kinds.value_counts().items():
        if kind not in (*_METRES_A_SPACE, "none", "no"):
            why = "only parallel, angle and perpendicular give spaces"
            reader.ledger.ignore(f'{links.attrs["file"]}, parking "{kind}"', why, count)
    per_space = kinds.map(_METRES_A_SPACE).astype(float)
    if per_space.count():
        reader.notes.append(f"Estimated curb spaces from length on {per_space.count():,} links")
    return (1000 * km / per_space).fillna(0.0)


def _centroids(nodes: pd.DataFrame, links: pd.DataFrame) -> frozenset[str]:
    """Return the nodes that are marked as centroids, and the nodes of zones that have connectors and no street."""
    streets = links[~links["facility_type"].map(folded, na_action="ignore").isin(_CONNECTORS)]
    on_street = nodes["node_id"].isin(np.append(streets["from_node_id"], streets["to_node_id"]))
    has_centroid_type = np.array(["centroid" in str(kind).casefold() for kind in nodes["node_type"]])
    marked = has_centroid_type | nodes["is_centroid"].eq(True)
    return frozenset(nodes["node_id"][marked | (nodes["zone_id"].notna() & ~on_street)])


def _zones(nodes: pd.DataFrame, links: pd.DataFrame, centroids: frozenset[str], notes: list[str]) -> dict[str, str]:
    """Return by zone its trips' node: a connected one, and of those its centroid, the node of its id, or its first."""
    zoned = nodes.dropna(subset=["zone_id"])
    core = links["from_node"][Reach(links).core_links()] if len(zoned) else []
    ranks = pd.DataFrame(
        {
            "cut_off": ~zoned["node_id"].isin(core),
            "ordinary": ~zoned["node_id"].isin(list(centroids)),
            "other_id": zoned["node_id"] != zoned["zone_id"],
        }
    )
    chosen = zoned.loc[ranks.sort_values(list(ranks), kind="stable").index].drop_duplicates("zone_id")
    if len(chosen) < len(zoned):
        notes.append("Where a zone has several nodes, its trips use its centroid, the node of its id, or its first")
    if len(zoned) and not centroids:
        notes.append('Cars may drive through the nodes of zones; node_type "centroid" in node.csv stops that')
    return dict(zip(chosen["zone_id"], chosen["node_id"], strict=True))
