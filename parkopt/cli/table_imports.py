"""`parkopt import` for a city's lots and counts."""

from pathlib import Path
from typing import Annotated

import typer

import parkopt
from parkopt.cli import terminal
from parkopt.cli.application import writing
from parkopt.cli.imports import CrsOption, formats
from parkopt.cli.table_options import (
    ColumnOption,
    DayFirstOption,
    DecimalOption,
    EncodingOption,
    TimeZoneOption,
    WhereOption,
    headings_of,
    values_of,
)

TableOption = Annotated[Path, typer.Option("--out", metavar="FILE", help="The CSV file to write.")]


@formats.command()
@writing
def lots(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="A table, GeoJSON, a shapefile or a GeoPackage.")],
    out: TableOption,
    crs: CrsOption = None,
    column: ColumnOption = None,
    where: WhereOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
) -> None:
    """A city's list of lots, meters or bays, as a plain table."""
    notes = parkopt.import_lots(
        path, out, crs=crs, columns=headings_of(column), where=values_of(where), encoding=encoding, decimal=decimal
    )
    terminal.say("\n".join(notes))


@formats.command()
@writing
def counts(
    paths: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Tables, folders of them, or zip files.")],
    out: TableOption,
    lots: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The list of lots, which gives their spaces.")
    ] = None,
    crs: CrsOption = None,
    time_zone: TimeZoneOption = None,
    day_first: DayFirstOption = None,
    column: ColumnOption = None,
    where: WhereOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
) -> None:
    """A city's counts of parked cars, cleaned, as a plain table."""
    notes = parkopt.import_counts(
        paths,
        out,
        lots=lots,
        crs=crs,
        time_zone=time_zone,
        day_first=day_first,
        columns=headings_of(column),
        where=values_of(where),
        encoding=encoding,
        decimal=decimal,
    )
    terminal.say("\n".join(notes))
