"""The options of every command that reads tables from outside a case."""

from typing import Annotated

import typer

from parkopt.errors import InputError

ColumnOption = Annotated[
    list[str] | None, typer.Option(metavar="NAME=HEADING", help="A table's heading for a column; repeatable.")
]
EncodingOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="The code page of files that are not Unicode, as in cp1250.")
]
DecimalOption = Annotated[str | None, typer.Option(metavar="MARK", help='The decimal mark in tables: "." or ",".')]


def headings_of(column: list[str] | None) -> dict[str, str]:
    """The values of --column, as headings by name."""
    columns: dict[str, str] = {}
    for text in column or ():
        name, _, heading = (part.strip() for part in text.partition("="))
        if not (name and heading):
            raise InputError(f"--column {text}: write it as NAME=HEADING, as in spaces=Bays")
        if columns.setdefault(name, heading) != heading:
            raise InputError(f"--column {text}: {name} is given twice")
    return columns
