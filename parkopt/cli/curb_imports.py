"""`parkopt import` for curb inventories."""

from typing import Annotated

import typer

from parkopt.cli.application import writing
from parkopt.cli.imports import OutOption, PathArgument, formats, tell

AtOption = Annotated[str, typer.Option(metavar='"DAY HH:MM"', help="The moment whose rules are today's allocation.")]


@formats.command()
@writing
def curblr(path: PathArgument, out: OutOption, at: AtOption = "wed 10:00") -> None:
    """A CurbLR feed, as a curb allocation case."""
    from parkopt.importers.curblr import import_curblr

    tell(out, import_curblr(path, out, at=at))


@formats.command()
@writing
def cds(path: PathArgument, out: OutOption, at: AtOption = "wed 10:00") -> None:
    """CDS zones, policies and sessions, as a curb allocation case."""
    from parkopt.importers.cds import import_cds

    tell(out, import_cds(path, out, at=at))
