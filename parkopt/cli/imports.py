"""`parkopt import` for street networks."""

from pathlib import Path
from typing import Annotated, Any

import typer

from parkopt.cli import terminal
from parkopt.cli.application import app, writing
from parkopt.cli.table_options import ColumnOption, DecimalOption, EncodingOption, headings_of
from parkopt.errors import InputError

formats = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Make a case from another tool's files.")
app.add_typer(formats, name="import")

PathArgument = Annotated[Path, typer.Argument(metavar="PATH", help="A file, or the folder that holds the files.")]
OutOption = Annotated[Path, typer.Option(metavar="CASE", help="A new or empty folder.")]
LengthUnitOption = Annotated[str | None, typer.Option(metavar="UNIT", help="km, m, mi or ft.")]
DemandOption = Annotated[Path | None, typer.Option(metavar="FILE", help="Trips as OMX, or as a long or square table.")]
MatrixOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="Which matrix of the OMX file, or column of trips.")
]
ParkingOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Your table of car parks; it overrides estimates.")
]
CrsOption = Annotated[str | None, typer.Option(help="Of the coordinates, as in EPSG:25832.")]


def import_and_tell(form: str, path: Path, out: Path, /, **options: Any) -> None:
    """Write the case, and print the import's notes and the next step."""
    from parkopt.importers.formats import write_imported

    for note in write_imported(form, path, out, **options):
        terminal.say(note)
    terminal.say(f"Made {out}. Next: parkopt run {out} --out out")


@formats.command()
@writing
def tntp(
    path: PathArgument,
    out: OutOption,
    length_unit: LengthUnitOption = None,
    distance_weight: Annotated[float | None, typer.Option(min=0, help="Minutes for a unit of length.")] = None,
    toll_weight: Annotated[float | None, typer.Option(min=0, help="Minutes for a unit of toll.")] = None,
    demand: DemandOption = None,
    matrix: MatrixOption = None,
    time_unit: Annotated[str | None, typer.Option(metavar="UNIT", help="min, h or s.")] = None,
    column: ColumnOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
) -> None:
    """A traffic assignment problem in TNTP format."""
    import_and_tell(
        "tntp",
        path,
        out,
        length_unit=length_unit,
        time_unit=time_unit,
        distance_weight=distance_weight,
        toll_weight=toll_weight,
        **_tables(demand, matrix, column, encoding, decimal),
    )


@formats.command()
@writing
def osm(
    path: PathArgument,
    out: OutOption,
    bbox: Annotated[str | None, typer.Option(metavar="W,S,E,N", help="Only this area, in degrees.")] = None,
    parking: ParkingOption = None,
    demand: DemandOption = None,
    matrix: MatrixOption = None,
    at: Annotated[str, typer.Option(metavar='"DAY HH:MM"', help="The moment whose rules count.")] = "wed 10:00",
    column: ColumnOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
) -> None:
    """Streets, curb spaces and car parks from OpenStreetMap (.osm, .osm.gz, .pbf)."""
    box = None
    if bbox is not None:
        try:
            west, south, east, north = map(float, bbox.split(","))
        except ValueError:
            raise InputError(f"--bbox {bbox}: give west,south,east,north in degrees") from None
        box = (west, south, east, north)
    tables = _tables(demand, matrix, column, encoding, decimal)
    import_and_tell("osm", path, out, bbox=box, parking=parking, at=at, **tables)


@formats.command()
@writing
def gmns(
    path: PathArgument,
    out: OutOption,
    length_unit: LengthUnitOption = None,
    parking: ParkingOption = None,
    demand: DemandOption = None,
    matrix: MatrixOption = None,
    speed_unit: Annotated[str | None, typer.Option(metavar="UNIT", help="km/h, mph or m/s.")] = None,
    capacity_per: Annotated[str | None, typer.Option(metavar="lane|link", help="What capacity is given for.")] = None,
    car_use: Annotated[
        list[str] | None, typer.Option(metavar="USE", help="A value of allowed_uses that means cars; repeatable.")
    ] = None,
    crs: CrsOption = None,
    column: ColumnOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
) -> None:
    """A GMNS network, with its demand.csv if it has one."""
    import_and_tell(
        "gmns",
        path,
        out,
        length_unit=length_unit,
        speed_unit=speed_unit,
        capacity_per=capacity_per,
        car_uses=car_use or (),
        crs=crs,
        parking=parking,
        **_tables(demand, matrix, column, encoding, decimal),
    )


@formats.command()
@writing
def matsim(
    path: PathArgument,
    out: OutOption,
    crs: CrsOption = None,
    parking: ParkingOption = None,
    demand: DemandOption = None,
    matrix: MatrixOption = None,
    column: ColumnOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
) -> None:
    """A MATSim network (.xml, .xml.gz)."""
    import_and_tell("matsim", path, out, crs=crs, parking=parking, **_tables(demand, matrix, column, encoding, decimal))


def _tables(
    demand: Path | None, matrix: str | None, column: list[str] | None, encoding: str | None, decimal: str | None
) -> dict[str, Any]:
    return {
        "demand": demand,
        "matrix": matrix,
        "columns": headings_of(column),
        "encoding": encoding,
        "decimal": decimal,
    }
