"""The options of every command that reads tables from outside a case."""

from typing import Annotated

import typer

from parkopt.errors import InputError

ColumnOption = Annotated[
    list[str] | None, typer.Option(metavar="NAME=HEADING", help="A table's heading for a column; repeatable.")
]
WhereOption = Annotated[
    list[str] | None, typer.Option(metavar="HEADING=VALUE", help="Read only the rows with this value; repeatable.")
]
EncodingOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="The code page of files that are not Unicode, as in cp1250.")
]
DecimalOption = Annotated[str | None, typer.Option(metavar="MARK", help='The decimal mark in tables: "." or ",".')]
DayFirstOption = Annotated[
    bool | None, typer.Option("--day-first/--month-first", help="How to read a date such as 03/04/2024.")
]
TimeZoneOption = Annotated[
    str | None, typer.Option(metavar="ZONE", help="Convert times to it, from UTC if they have no offset.")
]


def headings_of(column: list[str] | None) -> dict[str, str]:
    """Return the values of --column, as headings by name."""
    return _pairs(column, "--column", "NAME=HEADING, as in spaces=Bays")


def values_of(where: list[str] | None) -> dict[str, str]:
    """Return the values of --where, by heading."""
    return _pairs(where, "--where", "HEADING=VALUE, as in city=Dresden")


def _pairs(texts: list[str] | None, option: str, form: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts or ():
        key, _, value = (part.strip() for part in text.partition("="))
        if not (key and value):
            raise InputError(f"{option} {text}: write it as {form}")
        if pairs.setdefault(key, value) != value:
            raise InputError(f"{option} {text}: {key} is given twice")
    return pairs
