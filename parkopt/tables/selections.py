"""The user's `--column` and `--where`, sorted by the table that each is for."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from parkopt.errors import InputError


@dataclass
class Selection:
    """The options for one table: the heading of each column, and by heading the value that a row must have."""

    columns: dict[str, str] = field(default_factory=dict)
    where: dict[str, str] = field(default_factory=dict)


def by_table(
    columns: Mapping[str, str] | None, where: Mapping[str, str] | None, main: str, others: Mapping[str, object]
) -> dict[str, Selection]:
    """Return a selection for each table. A key such as `lots.spaces` names its table; any other is for the `main` one.

    `others` has the file of each other table, or None if there is none.
    """
    selections = {table: Selection() for table in (main, *others)}
    for option, given in (("columns", columns), ("where", where)):
        for key, value in (given or {}).items():
            table, name = _split(key, selections, main)
            if table != main and others[table] is None:
                raise InputError(f"--{option.removesuffix('s')} {key}={value}: it needs --{table}")
            getattr(selections[table], option)[name] = value
    return selections


def _split(key: str, tables: Collection[str], main: str) -> tuple[str, str]:
    table, dot, name = key.partition(".")
    return (table, name) if dot and table in tables else (main, key)
