"""`parkopt import FORMAT`."""

from pathlib import Path
from typing import Annotated

import typer

from parkopt.cli import terminal
from parkopt.cli.application import app

formats = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Make a case from another tool's files.")
app.add_typer(formats, name="import")

PathArgument = Annotated[Path, typer.Argument(metavar="PATH", help="A file, or the folder that holds the files.")]
OutOption = Annotated[Path, typer.Option(metavar="CASE", help="A new or empty folder.")]
LengthUnitOption = Annotated[str | None, typer.Option(metavar="UNIT", help="km, m, mi or ft.")]


def _tell(out: Path, notes: list[str]) -> None:
    for note in notes:
        terminal.say(note)
    terminal.say(f"Made {out}. Next: parkopt run {out} --out out")


@formats.command()
def tntp(
    path: PathArgument,
    out: OutOption,
    length_unit: LengthUnitOption = None,
    distance_weight: Annotated[float | None, typer.Option(min=0, help="Minutes for a unit of length.")] = None,
    toll_weight: Annotated[float | None, typer.Option(min=0, help="Minutes for a unit of toll.")] = None,
) -> None:
    """A traffic assignment problem in TNTP format."""
    from parkopt.importers.tntp import import_tntp

    _tell(
        out,
        import_tntp(path, out, length_unit=length_unit, distance_weight=distance_weight, toll_weight=toll_weight),
    )
