"""The files of a GMNS network, and the columns that are read from each."""

from pathlib import Path
from typing import Any

from parkopt.cases.schema import Column, Table
from parkopt.errors import InputError
from parkopt.importers.ledger import Ledger
from parkopt.tables import size_limits

_MISSING = ("nan", "null", "<na>", "#n/a")


def _optional(name: str, kind: Any, *aliases: str, **more: Any) -> Column:
    blanks = (*_MISSING, "none", "na", "n/a") if kind == "number" else _MISSING
    return Column(name, kind, "", required=False, aliases=aliases, blanks=blanks, **more)


def _amount(name: str, *aliases: str, unit: str | None = None) -> Column:
    return _optional(name, "number", *aliases, at_least=0, unit=unit)


_COLUMNS = {
    "node": (
        Column("node_id", "id", ""),
        Column("x_coord", "number", "", aliases=("x", "lon", "longitude")),
        Column("y_coord", "number", "", aliases=("y", "lat", "latitude")),
        _optional("zone_id", "id"),
        _optional("node_type", "text"),
        _optional("is_centroid", "flag", default=False),
    ),
    "link": (
        _optional("link_id", "id"),
        Column("from_node_id", "id", "", aliases=("from_node", "a_node")),
        Column("to_node_id", "id", "", aliases=("to_node", "b_node")),
        _optional("directed", "flag"),
        _optional("dir_flag", "number"),
        _amount("length", unit="km"),
        _amount("free_speed", unit="km/h"),
        _amount("capacity", unit="vph"),
        _amount("lanes"),
        _amount("toll"),
        _optional("allowed_uses", "text", "allowed_use", "modes"),
        _optional("facility_type", "text", "link_type_name", "link_type"),
        *(_optional(name, "text") for name in ("name", "parking", "geometry")),
        _optional("geometry_id", "id"),
        # The delay function, as Path4GMNS and DTALite name it for the first period, and as AequilibraE does.
        _amount("vdf_fftt", "vdf_fftt1", "free_flow_time", unit="min"),
        _amount("vdf_cap", "vdf_cap1"),
        _amount("vdf_alpha", "vdf_alpha1", "alpha", "b"),
        _amount("vdf_beta", "vdf_beta1", "beta", "power"),
        _amount("vdf_length_mi"),
        _amount("vdf_free_speed_mph"),
    ),
    "config": tuple(_optional(name, "id") for name in ("dataset_name", "long_length", "speed", "crs")),
    "geometry": (Column("geometry_id", "id", ""), _optional("geometry", "text")),
    "use_definition": (Column("use", "id", ""), _optional("mode_id", "id")),
    "use_group": (Column("use_group", "id", ""), Column("uses", "ids", "")),
}
SCHEMAS = {name: Table(name, "", columns) for name, columns in _COLUMNS.items()}


def find_files(folder: Path, ledger: Ledger, given: list[Path]) -> dict[str, Path]:
    """Return the folder's files by table. Names may be plural, or share a prefix.

    `given` are the files that options name. Any other CSV file is entered in the ledger.
    """
    listed = {file.name.casefold(): file for file in sorted(folder.glob("*")) if file.is_file()}
    prefixes = [name.removesuffix("node.csv") for name in listed if name.endswith("node.csv")]
    prefix = prefixes[0] if len(prefixes) == 1 else ""
    files = {}
    for table in (*SCHEMAS, "demand"):
        names = [f"{start}{table}{end}" for start in (prefix, "") for end in (".csv", "s.csv", ".xlsx")]
        if found := next((name for name in names if name in listed), None):
            files[table] = listed.pop(found)
    if missing := [table for table in ("node", "link") if table not in files]:
        raise InputError(f"{folder / missing[0]}.csv: the file is missing")
    for name, file in listed.items():
        if name.endswith(".csv") and file.resolve() not in given:
            ledger.ignore(f"{file.name}, rows", "not a table that parkopt reads", rows_in(file))
    return files


def rows_in(file: Path) -> int:
    """Return the number of lines below a file's header, or 1 if it cannot be read."""
    try:
        with file.open("rb") as content:
            return max(len(content.read(size_limits.TEXT_BYTES).splitlines()) - 1, 0)
    except OSError:
        return 1
