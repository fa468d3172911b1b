"""The tables and parameters that every network model reads."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, Self

import pandas as pd
from pydantic import Field, model_validator

from parkopt.cases.lines import BACKDROP, GEOMETRY, geometry_rule
from parkopt.cases.schema import Column, Rule, Table, Tables, cell_fault
from parkopt.engine.formulation import ModelParameters

Pricing = Literal["fixed", "market"]


class NetworkParameters(ModelParameters):
    """The parameters that every network model has."""

    period_h: float = Field(1.0, gt=0, description="Length of the period in which the trips are made")
    demand_scale: float = Field(1.0, ge=0, description="Factor on all trips")
    cost_per_km: float = Field(0.0, ge=0, description="Running cost that drivers weigh, in the case's currency")
    max_walk_min: float = Field(10.0, gt=0, description="Longest walk, where there is no walk.csv")
    walk_speed_kmh: float = Field(4.8, gt=0, description="Walking speed, where there is no walk.csv")
    walk_detour: float = Field(1.3, ge=1, description="Walked over straight distance, where there is no walk.csv")
    curb_pricing: Pricing = Field("fixed", description="Posted fees on the curb, or fees that clear each lot")
    garage_pricing: Pricing = Field("fixed", description="The same for garages")
    target_occupancy: float = Field(1.0, gt=0, le=1, description="Share of a lot's spaces that a market fee fills")
    fee_floor_per_h: float = Field(0.0, ge=0, description="Least market fee")
    fee_ceiling_per_h: float | None = Field(
        None,
        gt=0,
        description="Cap on market fees where exempt drivers park; by default the floor plus the top value of time",
    )

    @model_validator(mode="after")
    def _ceiling_is_above_floor(self) -> Self:
        if self.fee_ceiling_per_h is not None and self.fee_ceiling_per_h <= self.fee_floor_per_h:
            raise ValueError("fee_ceiling_per_h must be above fee_floor_per_h")
        return self

    def is_market(self, kind: str) -> bool:
        """Return whether lots of this kind, "curb" or "garage", charge market fees."""
        return (self.curb_pricing if kind == "curb" else self.garage_pricing) == "market"


def _lots_have_one_place(tables: Tables) -> Iterator[str]:
    lots = tables["parking"]
    for row, kind, link, node in lots[["kind", "link_id", "node_id"]].itertuples():
        if kind == "curb" and pd.isna(link):
            yield cell_fault(lots, row, "link_id", "a curb lot needs the link that it lies on")
        elif kind == "garage" and pd.isna(node):
            yield cell_fault(lots, row, "node_id", "a garage needs the node of its entrance")


def _residents_fit(tables: Tables) -> Iterator[str]:
    lots = tables["parking"]
    for row, taken, spaces in lots[["resident_spaces", "spaces"]].itertuples():
        if taken > spaces:
            cause = f"{taken:g} is more than the lot's {spaces:g} spaces; lower it too, or move them to another lot"
            yield cell_fault(lots, row, "resident_spaces", cause)


def _coordinates_come_in_pairs(name: str) -> Rule:
    def faults(tables: Tables) -> Iterator[str]:
        table = tables[name]
        for row, x, y in table[["x", "y"]].itertuples():
            blank, given = ("x", "y") if pd.isna(x) else ("y", "x")
            if pd.isna(x) != pd.isna(y) and (row, blank) not in table.attrs["faulty"]:
                yield cell_fault(table, row, blank, f"blank, although {given} is given")

    return faults


def _someone_travels(tables: Tables) -> Iterator[str]:
    demand = tables["demand"]
    if len(demand) and (demand["trips"] == 0).all():
        first, last = demand.index[[0, -1]]
        rows = f"row {first}" if first == last else f"rows {first} to {last}"
        yield f"{demand.attrs['file']}, {rows}, trips: all zero, so there is nothing to solve"


NODES = Table(
    "nodes",
    "Junctions, and the places where trips start and end.",
    (
        Column("node_id", "id", "Name of the node"),
        Column("x", "number", "Metres east, or longitude if `crs` is EPSG:4326", required=False),
        Column("y", "number", "Metres north, or latitude", required=False),
        Column("through", "flag", "False if trips may only start or end here", required=False, default=True),
    ),
    key=("node_id",),
    rules=(_coordinates_come_in_pairs("nodes"),),
)
LINKS = Table(
    "links",
    "Streets, one row per direction.",
    (
        Column("link_id", "id", "Name of the link"),
        Column("name", "text", "The street's name, for maps", required=False),
        Column("from_node", "id", "Where it starts", refers_to="nodes"),
        Column("to_node", "id", "Where it ends", refers_to="nodes"),
        Column("length_km", "number", "Length", at_least=0),
        Column("free_flow_min", "number", "Time on the empty street", at_least=0),
        Column("capacity_vph", "number", "Capacity over all lanes, vehicles per hour", above=0),
        Column(
            "bpr_b",
            "number",
            "Share by which time grows at capacity",
            required=False,
            default=0.15,
            at_least=0,
        ),
        Column("bpr_power", "number", "Power of flow over capacity", required=False, default=4.0, at_least=0),
        Column("toll", "number", "Charge for each passage", required=False, default=0.0, at_least=0),
        GEOMETRY,
    ),
    key=("link_id",),
    rules=(geometry_rule("links"),),
)
PARKING = Table(
    "parking",
    "Curb lots and garages. Needed if any class parks.",
    (
        Column("lot_id", "id", "Name of the lot"),
        Column("name", "text", "What reports call it", required=False),
        Column("kind", "choice", "Curb or garage", choices=("curb", "garage")),
        Column("link_id", "id", "The link of a curb lot", required=False, refers_to="links"),
        Column("node_id", "id", "The entrance of a garage", required=False, refers_to="nodes"),
        Column("spaces", "number", "Spaces, those taken by residents included", at_least=0),
        Column(
            "resident_spaces",
            "number",
            "Spaces taken all through the period; they count in occupancy and pay nothing",
            required=False,
            default=0.0,
            at_least=0,
        ),
        Column("fee_per_h", "number", "Posted fee", at_least=0),
        Column(
            "transaction_min",
            "number",
            "Time to enter and pay; it counts as walking",
            required=False,
            default=0.0,
            at_least=0,
        ),
        Column("source", "text", "Where the number of spaces comes from; a note", required=False),
        Column("zone", "id", "Tariff zone", required=False),
        Column("max_stay_h", "number", "Classes that stay longer may not park here", required=False, above=0),
        Column(
            "classes",
            "ids",
            "Who may park here, as `a;b`; blank for all",
            required=False,
            refers_to="classes",
        ),
        Column("x", "number", "Where maps draw a garage, if not at its entrance; as in nodes.csv", required=False),
        Column("y", "number", "The same, north", required=False),
        replace(GEOMETRY, meaning="Where maps draw a curb lot that covers only part of its link, as `LINESTRING`"),
    ),
    key=("lot_id",),
    required=False,
    rules=(_lots_have_one_place, _residents_fit, _coordinates_come_in_pairs("parking"), geometry_rule("parking")),
)
CLASSES = Table(
    "classes",
    "Kinds of driver.",
    (
        Column("class_id", "id", "Name of the class"),
        Column("value_of_time_per_h", "number", "What an hour is worth to them", above=0),
        Column("stay_h", "number", "How long they park", at_least=0),
        Column("parks", "flag", "False for through traffic, which ends at its node", required=False, default=True),
        Column("fee_exempt", "flag", "True if they pay no parking fee in any lot", required=False, default=False),
        Column(
            "walk_weight",
            "number",
            "A minute walked, in minutes driven",
            required=False,
            default=1.0,
            at_least=0,
        ),
        Column("max_walk_min", "number", "Their own longest walk; it limits walk.csv too", required=False, above=0),
        Column("search_weight", "number", "Their own `search_weight`, in `lot_search` only", required=False, above=0),
        Column("outside_cost", "number", "Per trip, of transit or staying away; blank if all drive", required=False),
        Column(
            "outside_spread",
            "number",
            "The rise in a trip's cost that multiplies the odds of staying away by e",
            required=False,
            default=2.0,
            above=0,
        ),
    ),
    key=("class_id",),
)
DEMAND = Table(
    "demand",
    "Trips in the period. Rows for the same origin, destination and class add up.",
    (
        Column("origin", "id", "Where the car enters", refers_to="nodes"),
        Column("destination", "id", "Where the driver is going", refers_to="nodes"),
        Column("class_id", "id", "Who drives", refers_to="classes"),
        Column("trips", "number", "Cars", at_least=0),
    ),
    rules=(_someone_travels,),
)
WALK = Table(
    "walk",
    "Walks from lots to destinations; only the listed pairs are allowed. Without it, walks come from coordinates.",
    (
        Column("lot_id", "id", "From", refers_to="parking"),
        Column("destination", "id", "To", refers_to="nodes"),
        Column("walk_min", "number", "Time on foot", at_least=0),
    ),
    key=("lot_id", "destination"),
    required=False,
)
NETWORK_TABLES = (NODES, LINKS, PARKING, CLASSES, DEMAND, WALK, BACKDROP)
