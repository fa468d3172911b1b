"""The tables of a city made of regions."""

from collections.abc import Iterator

import pandas as pd

from parkopt.cases.schema import Column, Table, Tables, cell_fault
from parkopt.support.dynamics.series import PERIOD_COLUMNS, period_faults


def _regions_are_possible(tables: Tables) -> Iterator[str]:
    regions = tables["regions"]
    for region in regions.itertuples():
        if region.jam_cars <= region.critical_cars:
            cause = f"{region.jam_cars:g} must be above critical_cars, {region.critical_cars:g}"
            yield cell_fault(regions, region.Index, "jam_cars", cause)
        if region.curb_taken > (0 if pd.isna(region.curb_spaces) else region.curb_spaces):
            yield cell_fault(regions, region.Index, "curb_taken", f"{region.curb_taken:g} is more than curb_spaces")
        if pd.isna(region.curb_spaces) and pd.notna(region.garage_spaces):
            yield cell_fault(
                regions, region.Index, "curb_spaces", "blank, which means no limit, although garage_spaces is given"
            )


def next_regions(destinations: pd.DataFrame) -> dict[tuple[str, str], str]:
    """Return the next region by region and destination, where that is not the destination itself."""
    return {(row.origin, row.destination): row.via for row in destinations.itertuples() if pd.notna(row.via)}


def _destinations_add_up(tables: Tables) -> Iterator[str]:
    table = tables["destinations"]
    for origin, rows in table.groupby("origin"):
        total = rows["share"].sum(skipna=False)
        if abs(total - 1) > 1e-6:
            yield cell_fault(table, rows.index[0], "share", f'the shares of origin "{origin}" sum to {total:g}, not 1')
    onward = next_regions(table)
    for row in table.itertuples():
        visited = [row.origin]
        while visited[-1] != row.destination and visited.count(visited[-1]) == 1:
            visited.append(onward.get((visited[-1], row.destination), row.destination))
        if visited[-1] != row.destination and pd.notna(row.destination):
            yield cell_fault(table, row.Index, "via", f"the way goes round in a circle: {', '.join(map(str, visited))}")


def _departures_have_somewhere_to_go(tables: Tables) -> Iterator[str]:
    table = tables["departures"]
    yield from period_faults(table, "region_id")
    if len(table) and (table["trips"] == 0).all():
        yield cell_fault(table, table.index[0], "trips", "all zero, so there is nothing to solve")
    if "destinations" in tables:
        for row, region in table["region_id"].dropna().drop_duplicates().items():
            if region not in set(tables["destinations"]["origin"]):
                yield cell_fault(table, row, "region_id", f'"{region}" is no origin in destinations.csv')


def _lanes_are_continuous(tables: Tables) -> Iterator[str]:
    return period_faults(tables["bus_lanes"], "region_id")


REGIONS = Table(
    "regions",
    "Parts of the city, each evenly congested.",
    (
        Column("region_id", "id", "Name of the region"),
        Column("free_flow_kmh", "number", "Speed of cars on empty streets", above=0),
        Column("critical_cars", "number", "Accumulation at which most trips end", above=0),
        Column("jam_cars", "number", "Accumulation at which it counts as gridlocked", above=0),
        Column("trip_km", "number", "Mean distance that a trip covers in it", above=0),
        Column("buses", "number", "Buses in service", above=0),
        Column(
            "bus_lane_share",
            "number",
            "Share of road space kept for buses; 0 for mixed traffic",
            required=False,
            default=0.0,
            at_least=0,
            at_most=0.9,
        ),
        Column("curb_spaces", "number", "Blank where parking is free and needs no search", required=False, at_least=0),
        Column("curb_taken", "number", "Curb spaces taken at the start", required=False, default=0.0, at_least=0),
        Column("spacing_m", "number", "Distance between curb spaces", required=False, default=20.0, above=0),
        Column("garage_spaces", "number", "Blank for no limit", required=False, at_least=0),
    ),
    key=("region_id",),
    rules=(_regions_are_possible,),
)
DESTINATIONS = Table(
    "destinations",
    "Where each region's trips go.",
    (
        Column("origin", "id", "From", refers_to="regions"),
        Column("destination", "id", "To", refers_to="regions"),
        Column("share", "number", "Of the origin's trips; they sum to 1", at_least=0, at_most=1),
        Column("via", "id", "The next region on the way, for all who pass here", required=False, refers_to="regions"),
    ),
    key=("origin", "destination"),
    rules=(_destinations_add_up,),
)
DEPARTURES = Table(
    "departures",
    "People who set out, by any mode. Periods may have any length.",
    (
        Column("region_id", "id", "From", refers_to="regions"),
        *PERIOD_COLUMNS,
        Column("trips", "number", "People", at_least=0),
    ),
    rules=(_departures_have_somewhere_to_go,),
)
BUS_LANES = Table(
    "bus_lanes",
    "Bus lanes that change over time. Room for cars changes with them, from that at the share in regions.csv.",
    (
        Column("region_id", "id", "Where", refers_to="regions"),
        *PERIOD_COLUMNS,
        Column("bus_lane_share", "number", "Share of road space kept for buses", above=0, at_most=0.9),
    ),
    required=False,
    rules=(_lanes_are_continuous,),
)
REGION_TABLES = (REGIONS, DESTINATIONS, DEPARTURES)
