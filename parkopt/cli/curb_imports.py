"""`parkopt import` for curb inventories."""

from pathlib import Path
from typing import Annotated

import typer

from parkopt.cli.application import writing
from parkopt.cli.imports import OutOption, PathArgument, formats, import_and_tell
from parkopt.cli.table_options import ColumnOption, DecimalOption, EncodingOption, headings_of

AtOption = Annotated[
    str,
    typer.Option(metavar='"DAY HH:MM"', help="The moment whose rules are today's allocation. DAY may be a date."),
]
TimeZoneOption = Annotated[str | None, typer.Option(metavar="ZONE", help="In place of the feed's, as Europe/Zurich.")]
StreetsOption = Annotated[
    Path | None, typer.Option(metavar="EXTRACT", help="An OpenStreetMap file, for street names and the map's backdrop.")
]


@formats.command()
@writing
def curblr(
    path: PathArgument,
    out: OutOption,
    at: AtOption = "wed 10:00",
    time_zone: TimeZoneOption = None,
    encoding: EncodingOption = None,
    streets: StreetsOption = None,
) -> None:
    """A CurbLR feed, as a curb allocation case."""
    import_and_tell("curblr", path, out, at=at, time_zone=time_zone, encoding=encoding, streets=streets)


@formats.command()
@writing
def cds(
    path: PathArgument,
    out: OutOption,
    at: AtOption = "wed 10:00",
    time_zone: TimeZoneOption = None,
    column: ColumnOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
    streets: StreetsOption = None,
) -> None:
    """CDS zones, policies and sessions, as a curb allocation case."""
    columns = headings_of(column)
    import_and_tell(
        "cds",
        path,
        out,
        at=at,
        time_zone=time_zone,
        columns=columns,
        encoding=encoding,
        decimal=decimal,
        streets=streets,
    )


@formats.command("curb-survey")
@writing
def curb_survey(
    path: PathArgument,
    lots: Annotated[Path, typer.Option(metavar="FILE", help="The block faces, with their places and paid spaces.")],
    out: OutOption,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
    streets: StreetsOption = None,
) -> None:
    """Counts of vehicles by block face, hour and use, as a case of the curb plan."""
    import_and_tell("curb-survey", path, out, lots=lots, encoding=encoding, decimal=decimal, streets=streets)
