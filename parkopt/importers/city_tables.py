"""`parkopt import lots` and `import counts`: a city's files as plain tables."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from parkopt.calibration.city.files import read_city_files
from parkopt.calibration.layout import Layout
from parkopt.calibration.observed import read_observed
from parkopt.cases.writer import write_file
from parkopt.errors import InputError
from parkopt.importers.inventory import read_inventory, with_spaces
from parkopt.tables.members import File, Files, paths_of
from parkopt.tables.selections import by_table
from parkopt.tables.stated import stating


def import_lots(
    path: File,
    out: File,
    *,
    crs: str | None = None,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> list[str]:
    """Write a list of lots as a plain table, and return notes on what was taken for what.

    Args:
        path: The list, in any format.
        out: The CSV file to write.
        crs: The system of the coordinates, if the file does not name it.
        columns: By our name for a column, its heading.
        where: By heading, the value that a row must have.
        encoding: The code page of a file that is not Unicode.
        decimal: The decimal mark.
    """
    notes: list[str] = []
    selection = by_table(columns, where, "lots", {})["lots"]
    with stating(encoding, decimal):
        lots, system = read_inventory(Path(path), notes, crs=crs, columns=selection.columns, where=selection.where)
    if lots["spaces"].isna().all():
        notes.append(
            "Warning: no column has the spaces. Name it with --column spaces=HEADING, "
            "or calibrate takes them from the counts."
        )
    else:
        lots = with_spaces(lots, notes)
    if lots["x"].isna().all():
        notes.append("Warning: the lots have no places, so calibrate can fit them only zone by zone.")
    lots = lots.drop(columns=["lon", "lat"]).rename(columns={"x": "lon", "y": "lat"} if system else {})
    lots["classes"] = lots["classes"].map(";".join, na_action="ignore")
    write_file(lots.dropna(axis="columns", how="all"), Path(out))
    spaces = f", with {lots['spaces'].sum():,.0f} spaces" if lots["spaces"].notna().any() else ""
    return [*notes, f"Wrote {len(lots):,} lots{spaces}, to {out}."]


def import_counts(
    paths: Files,
    out: File,
    *,
    lots: File | None = None,
    crs: str | None = None,
    time_zone: str | None = None,
    day_first: bool | None = None,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> list[str]:
    """Write the usable readings of one or more files as a plain table, and return notes on what was done.

    Args:
        paths: Files, folders or zip files.
        out: The CSV file to write.
        lots: The list of lots, which gives their spaces. Other sites are left out.
        crs: The system of its coordinates, if it does not name it.
        time_zone: The zone to convert the times to.
        day_first: How to read a date such as 03/04/2024.
        columns: By our name for a column, its heading. `lots.` before a name means the list of lots.
        where: By heading, the value that a row must have; with `lots.` likewise.
        encoding: The code page of files that are not Unicode.
        decimal: The decimal mark.
    """
    notes: list[str] = []
    files = paths_of(paths)
    selections = by_table(columns, where, "counts", {"lots": lots})
    with stating(encoding, decimal):
        if lots is not None:
            city = read_city_files(
                files, Path(lots), notes, selections, crs=crs, time_zone=time_zone, day_first=day_first
            )
            table = city.readings
            dropped = city.dropped
        else:
            layout = Layout(files, notes, selections["counts"].columns, where=selections["counts"].where)
            observed = read_observed(layout, None, time_zone, day_first, needs_capacity=False)
            if observed.readings is None:
                raise InputError(f"{layout.table.name}: it lists single cars, which give counts only with --lots")
            table = _as_given(observed.readings, layout.only_measure)
            dropped = observed.dropped
    table = table.rename(columns={"site": "lot_id"}).sort_values(["time", "lot_id"], kind="stable")
    table = table[["time", "lot_id", *(name for name in ("occupied", "free", "share", "capacity") if name in table)]]
    write_file(table, Path(out))
    notes += [f"{count:,} rows dropped: {cause}." for cause, count in dropped.items()]
    return [*notes, f"Wrote {len(table):,} readings of {table['lot_id'].nunique():,} lots to {out}."]


def _as_given(readings: pd.DataFrame, only_measure: str | None) -> pd.DataFrame:
    """Return the readings with only the file's own measure, if it has no capacity."""
    if only_measure is None:
        return readings
    values = {
        "occupied": readings["occupied"],
        "free": readings["capacity"] - readings["occupied"],
        "share": readings["occupied"] / readings["capacity"],
    }
    return readings[["site", "time"]].assign(**{only_measure: values[only_measure].round(6)})
