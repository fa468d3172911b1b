"""The tables of a city day."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import pandas as pd

from parkopt.cases.lines import BACKDROP
from parkopt.cases.schema import Column, Rule, Table, Tables, cell_fault
from parkopt.support.dynamics.stays import HISTOGRAMS, STAY_COLUMNS, stay_faults
from parkopt.support.network import schema as network
from parkopt.tables import clock
from parkopt.tables.weekdays import days_of, weekly_spans


def readable(name: str, column: str, parse: Callable[[str], object]) -> Rule:
    """Return a rule that finds fault with each cell of a column for which `parse` raises ValueError."""

    def faults(tables: Tables) -> Iterator[str]:
        cells = tables[name][column].dropna()
        for text in cells.unique():
            try:
                parse(text)
            except ValueError as error:
                yield from (cell_fault(tables[name], row, column, str(error)) for row in cells.index[cells == text])

    return faults


def band_faults(fees: pd.DataFrame) -> Iterator[str]:
    """Yield a message for each row without one owner and two clock times, or that overlaps an earlier row.

    The owner is a zone or a lot. Rows overlap if they give a rate for the same minute of a stay.
    """
    rows = fees.reindex(columns=["zone", "lot_id", "days", "start", "end", "after_min"]).fillna({"after_min": 0.0})
    earlier: dict[tuple, dict[int, tuple[frozenset[int], clock.Span]]] = {}
    for row, zone, lot, days, start, end, after_min in rows.dropna(subset=["start", "end"]).itertuples():
        if pd.isna(zone) == pd.isna(lot):
            cause = "blank" if pd.isna(zone) else "give a zone or a lot_id, and not both"
            yield cell_fault(fees, row, "zone", cause)
            continue
        column = "days"
        try:
            weekdays = days_of(days)
            column = "start and end"
            span = clock.span_of(start, end)
        except ValueError as error:
            yield cell_fault(fees, row, column, str(error))
            continue
        owner = f'lot "{lot}"' if pd.isna(zone) else f'zone "{zone}"'
        taken = earlier.setdefault((owner, after_min), {})
        for other, (its_days, its_span) in taken.items():
            if weekdays & its_days and clock.coverage([span], 1) @ clock.coverage([its_span], 1):
                yield cell_fault(fees, row, column, f"these hours of {owner} overlap row {other}")
                break
        taken[row] = weekdays, span


def _bands_are_apart(name: str) -> Rule:
    return lambda tables: band_faults(tables[name])


def require_clock(period_min: int, bands: list[str]) -> None:
    """Raise ValueError unless the periods divide the day, and the bands are clock hours that do not overlap."""
    if clock.DAY_MIN % period_min:
        raise ValueError(f"period_min = {period_min} does not divide the day")
    try:
        covered = [clock.coverage([span], 1) for text in bands for span in clock.spans_of(text)]
    except ValueError as error:
        raise ValueError(f"bands: {error}") from None
    if covered and max(map(sum, zip(*covered, strict=True))) > 1:
        raise ValueError("bands: they overlap")


def _optional(table: Table, *needed: str) -> Table:
    return replace(table, required=False, columns=tuple(each for each in table.columns if each.name in needed))


X = Column("x", "number", "Metres east, or longitude if `crs` is EPSG:4326", aliases=("lon", "longitude"))
Y = Column("y", "number", "Metres north, or latitude", aliases=("lat", "latitude"))
PARKING = Table(
    "parking",
    "Curb lots and garages.",
    (
        Column("lot_id", "id", "Name of the lot"),
        Column("name", "text", "Its street and side, or what it is called", required=False),
        Column("kind", "choice", "Curb or garage", required=False, default="curb", choices=("curb", "garage")),
        X,
        Y,
        Column("spaces", "number", "Spaces; 0 closes the lot", at_least=0),
        Column("zone", "id", "Tariff zone, whose fees stand in fees.csv", required=False),
        Column("fee_per_h", "number", "Its own fee at all hours, in place of its zone's", required=False, at_least=0),
        Column("max_stay_h", "number", "Time limit; it does not bind permit holders", required=False, above=0),
        Column("closed", "text", "Hours without parking, as `Mo-Fr 06:00-09:00;15:00-19:00`", required=False),
        Column("classes", "ids", "Who may park here, as `a;b`; blank for all", required=False, refers_to="classes"),
        Column("link_id", "id", "The street on which maps draw a curb lot", required=False, refers_to="links"),
    ),
    key=("lot_id",),
    rules=(readable("parking", "closed", weekly_spans),),
)
FEES = Table(
    "fees",
    "Fees by zone and time band. Outside these hours parking is free.",
    (
        Column("zone", "id", "A zone of parking.csv", required=False),
        Column("lot_id", "id", "In place of `zone`: a lot with a tariff of its own", required=False),
        Column("days", "text", "As `Mo-Fr` or `Sa`; blank for all", required=False),
        Column("start", "text", "Clock time at which the band begins"),
        Column("end", "text", "Clock time at which it ends"),
        Column("fee_per_h", "number", "Fee", at_least=0),
        Column("after_min", "number", "The fee holds from this minute of a stay on", required=False, at_least=0),
        Column("entry_fee", "number", "Paid once by a car that arrives in the band", required=False, at_least=0),
        Column("max_per_day", "number", "The most that a stay pays in 24 hours", required=False, at_least=0),
    ),
    required=False,
    rules=(_bands_are_apart("fees"),),
)
CLASSES = Table(
    "classes",
    "Kinds of driver.",
    (
        Column("class_id", "id", "Name of the class"),
        *STAY_COLUMNS,
        Column("permit", "flag", "True if they pay nothing and have no time limit", required=False, default=False),
        Column("price_sensitivity", "number", "Relative to the other classes", required=False, default=1.0, above=0),
        Column("value_of_time_per_h", "number", "Worth of their search time", required=False, default=20.0, above=0),
    ),
    key=("class_id",),
    rules=(lambda tables: stay_faults(tables, "classes", "class_id"),),
)
DESTINATIONS = Table(
    "destinations",
    "Places that drivers walk to.",
    (Column("destination", "id", "Name of the place"), X, Y),
    key=("destination",),
)
DEMAND = Table(
    "demand",
    "Trips by period. The modelled day runs from the first period listed to the last.",
    (
        Column("destination", "id", "Where the driver is going", refers_to="destinations"),
        Column("class_id", "id", "Who drives", refers_to="classes"),
        Column("start", "text", "Clock time at which the period begins"),
        Column("trips", "number", "Cars that come at the costs of the usual day", at_least=0),
        Column(
            "usual_access",
            "number",
            "`access` during the counts, which saw no stay over a time limit; leave it blank in rows of your own",
            required=False,
            above=0,
        ),
    ),
    key=("destination", "class_id", "start"),
    rules=(readable("demand", "start", clock.minute_of),),
)
NODES = replace(_optional(network.NODES, "node_id", "x", "y"), meaning="Junctions, for walks along the streets.")
LINKS = replace(
    _optional(network.LINKS, "link_id", "from_node", "to_node", "name", "geometry"),
    meaning="Streets. They are walked in both directions.",
)
# These name lots without `refers_to`, since a lot may be taken out of parking.csv and leave the fit as it is.
FIT_LOTS = Table(
    "fit_lots",
    "Each lot's zone and fee during the counts.",
    (
        Column("lot_id", "id", "The lot"),
        Column("zone", "id", "Its zone in fit_fees.csv", required=False),
        Column("fee_per_h", "number", "Its own fee during the counts", required=False, at_least=0),
        Column("price_scale", "number", "Read only by copies of the first model file", required=False, above=0),
        Column("borrowed", "flag", "True if it had no counts", required=False, default=False),
    ),
    key=("lot_id",),
    required=False,
)
FIT_FEES = replace(
    FEES, name="fit_fees", meaning="The fees in force during the counts.", rules=(_bands_are_apart("fit_fees"),)
)
FIT_PERIODS = Table(
    "fit_periods",
    "Each lot and period as it was fitted.",
    (
        Column("lot_id", "id", "The lot"),
        Column("start", "text", "Clock time at which the period begins"),
        Column("appeal", "number", "The lot's appeal; if blank, it goes with its spaces", required=False, at_least=0),
        Column("search_min", "number", "Search time; if blank, it follows from `fitted`", required=False, at_least=0),
        Column("constant", "number", "Factor on the lot's appeal", required=False, default=1.0, at_least=0),
        Column(
            "staying",
            "number",
            "Share kept of the cars whose stay runs into this period",
            required=False,
            default=1.0,
            at_least=0,
            at_most=1,
        ),
        Column("fitted", "number", "Occupancy that the fit reproduces", required=False, at_least=0),
        Column("days", "number", "Days on which it was counted", required=False, at_least=0),
        Column("observed", "number", "Mean occupancy in the counts", required=False, at_least=0),
    ),
    key=("lot_id", "start"),
    required=False,
    rules=(readable("fit_periods", "start", clock.minute_of),),
)


def _as_fitted(table: Table, meaning: str, *names: str) -> Table:
    """Return the schema of a table's copy from the fit, which may name rows that the case no longer has."""
    columns = tuple(replace(each, refers_to=None) for each in table.columns if each.name in names)
    return replace(table, name=f"fit_{table.name}", meaning=meaning, columns=columns, required=False, rules=())


FIT_PARKING = replace(
    _as_fitted(PARKING, "The lots during the counts.", "lot_id", "x", "y", "spaces", "max_stay_h", "closed", "classes"),
    rules=(readable("fit_parking", "closed", weekly_spans),),
)
FIT_CLASSES = _as_fitted(CLASSES, "Who had a permit during the counts.", "class_id", "permit")
FIT_DEMAND = replace(
    _as_fitted(DEMAND, "The trips that the fit found.", "destination", "class_id", "start", "trips", "usual_access"),
    rules=(readable("fit_demand", "start", clock.minute_of),),
)
FIT_CHOICES = Table(
    "fit_choices",
    "What the edits of a fitted model file added to each choice during the counts.",
    (
        Column("class_id", "id", "Who drives"),
        Column("over_min", "number", "The row holds for stays longer than this, up to the next row's", at_least=0),
        Column("lot_id", "id", "The lot"),
        Column("start", "text", "Clock time at which the period begins"),
        Column("payment", "number", "Added to what the fees come to"),
        Column("cost", "number", "Added to the cost, in log odds"),
    ),
    key=("class_id", "over_min", "lot_id", "start"),
    required=False,
    rules=(readable("fit_choices", "start", clock.minute_of),),
)
FIT_QUALITY = Table(
    "fit_quality",
    "What was wrong with the counts of each lot, for the report.",
    (
        Column("lot_id", "id", "The lot"),
        Column("finding", "text", "What was found"),
        Column("readings", "number", "In how many readings", at_least=0),
        Column("treatment", "text", "What was done with them"),
    ),
    required=False,
)
FIT = Table(
    "fit",
    "What the fit found, for the report.",
    (Column("name", "id", "The figure"), Column("value", "text", "Its value", required=False)),
    key=("name",),
    required=False,
)
CITY_DAY_TABLES = (
    PARKING,
    FEES,
    CLASSES,
    HISTOGRAMS,
    DESTINATIONS,
    DEMAND,
    NODES,
    LINKS,
    FIT_LOTS,
    FIT_FEES,
    FIT_PERIODS,
    FIT_PARKING,
    FIT_CLASSES,
    FIT_DEMAND,
    FIT_CHOICES,
    FIT_QUALITY,
    FIT,
    BACKDROP,
)


def table_or_empty(tables: Tables, schema: Table) -> pd.DataFrame:
    """Return a table with all its columns, also if it is absent or was not read from a file."""
    table = tables.get(schema.name, pd.DataFrame())
    return table.assign(**{column.name: column.default for column in schema.columns if column.name not in table})
