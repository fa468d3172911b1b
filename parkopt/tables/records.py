"""Formats whose rows have named fields: JSON, GeoJSON, Parquet, shapefiles and GeoPackage."""

import io
import json
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from parkopt.errors import InputError, needing_extra
from parkopt.tables import size_limits
from parkopt.tables.members import Member
from parkopt.tables.text import decoded

GEOMETRY = "geometry"  # the heading of a feature's shape
DEGREES = "EPSG:4326"
_ROWS_AT_ONCE = 500_000


@dataclass
class Records:
    """A table that needs no header row. Its cells are text, as a CSV file would have them."""

    headings: list[str]
    batches: Callable[[list[int]], Iterator[pd.DataFrame]]  # of the columns at these positions
    unit: str = "record"  # what a message calls a row
    crs: str | None = None

    @classmethod
    def of(cls, table: pd.DataFrame, unit: str = "record", crs: str | None = None) -> "Records":
        """Return the records of a DataFrame, with its cells as text."""
        texts = _as_text(table)
        return cls([str(each) for each in table], lambda positions: iter([texts.iloc[:, positions]]), unit, crs)


def read_records(member: Member, notes: list[str], encoding: str | None) -> Records:
    """Return the records of a JSON, Parquet or GIS file."""
    if member.format == "json":
        return _read_json(member.name, decoded(member.name, member.content(), notes, encoding))
    return _read_parquet(member) if member.format == "parquet" else _read_gis(member, notes)


def parse_json(file_name: str, text: str) -> Any:
    """Return the value of a JSON text, or raise InputError."""
    _require_shallow(file_name, text)
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(f"{file_name}: not valid JSON ({error})") from None


def _require_shallow(file_name: str, text: str) -> None:
    brackets = re.sub(r'"(?:[^"\\]++|\\.)*+"?|[^][{}"]+', "", text)
    depth = max(accumulate(1 if bracket in "[{" else -1 for bracket in brackets), default=0)
    size_limits.require_within(file_name, depth, size_limits.NESTING, "levels of nesting", "is it the right file?")


def _read_json(file_name: str, text: str) -> Records:
    if re.match(r"\s*\{[^\n]*\}\s*\n\s*\{", text):  # a record on each line
        text = f"[{','.join(filter(str.strip, text.splitlines()))}]"
    whole = parse_json(file_name, text)
    records = max(_lists_of_records(whole), key=len, default=None)
    if records is None:
        raise InputError(f"{file_name}: this JSON holds no list of records or features")
    if records[0].get("type") != "Feature":
        return Records.of(pd.DataFrame([_flattened(each) for each in records], dtype=object))
    rows = [_feature_row(each) for each in records]
    return Records.of(pd.DataFrame(rows, dtype=object), "feature", _crs_of(whole))


def _lists_of_records(value: Any) -> Iterator[list[dict[str, Any]]]:
    """Yield the lists of objects at any depth, since an API wraps its records in one or more objects."""
    if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        yield value
    elif isinstance(value, dict):
        for member in value.values():
            yield from _lists_of_records(member)


def _flattened(record: dict[str, Any]) -> dict[str, Any]:
    """Return a record with the fields of nested objects lifted out, except those of shapes.

    A lifted field keeps its own name unless that is taken.
    """
    nested = {key: value for key, value in record.items() if isinstance(value, dict) and "coordinates" not in value}
    cells = {key: value for key, value in record.items() if key not in nested}
    for key, inner in nested.items():
        cells |= {f"{key}.{name}" if name in cells else name: value for name, value in _flattened(inner).items()}
    return cells


def _feature_row(feature: dict[str, Any]) -> dict[str, Any]:
    properties = feature.get("properties")
    own_id = {"id": feature["id"]} if "id" in feature else {}
    return own_id | (properties if isinstance(properties, dict) else {}) | {GEOMETRY: feature.get("geometry")}


def _crs_of(collection: Any) -> str:
    """Return the coordinate system of a GeoJSON collection.

    Since RFC 7946 GeoJSON is in degrees, but GIS programs still write the earlier member `crs`.
    """
    named = json.dumps(collection.get("crs")) if isinstance(collection, dict) else ""
    code = re.search(r"EPSG\W+(?:[\d.]+:)?(\d{4,6})", named, re.IGNORECASE)
    return f"EPSG:{code[1]}" if code else DEGREES


def _read_parquet(member: Member) -> Records:
    with needing_extra("city", f"Reading {member.name}"):
        import pyarrow
        import pyarrow.parquet

    def opened() -> Any:
        return pyarrow.parquet.ParquetFile(member.path if member.inner is None else io.BytesIO(member.content()))

    def batches(positions: list[int]) -> Iterator[pd.DataFrame]:
        names = [headings[position] for position in positions]
        try:
            with opened() as file:
                for batch in file.iter_batches(_ROWS_AT_ONCE, columns=names):
                    yield _as_text(batch.to_pandas(ignore_metadata=True)[names])
        except (pyarrow.ArrowException, OSError) as error:
            raise InputError(f"{member.name}: not readable as Parquet ({error})") from None

    try:
        with opened() as file:
            headings = file.schema_arrow.names
            count = file.metadata.num_rows
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{member.name}: not readable as Parquet ({error})") from None
    size_limits.require_within(member.name, count, size_limits.OBSERVATION_ROWS, "rows", "take a shorter period")
    return Records(headings, batches)


def _read_gis(member: Member, notes: list[str]) -> Records:
    with needing_extra("city", f"Reading {member.name}"):
        import pyogrio.errors
        import pyogrio.raw
        import shapely

    _require_small_layer(member)
    # Absolute, since GDAL would fetch a name that looks like a URL.
    source = str(member.path.absolute()) if member.inner is None else f"/vsizip/{member.path.absolute()}/{member.inner}"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            layers = [name for name, shape in pyogrio.list_layers(source) if shape is not None]
            described, _, shapes, fields = pyogrio.raw.read(source, layer=layers[0], force_2d=True)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, IndexError):
        raise InputError(
            f"{member.name}: not readable as a GeoPackage or a shapefile, which needs its .dbf and .shx beside it; "
            "export the layer again, or as GeoJSON or CSV"
        ) from None
    if len(layers) > 1:
        notes.append(f'{member.name}: only the layer "{layers[0]}" was read.')
    table = pd.DataFrame(dict(zip(described["fields"], fields, strict=True)))
    table[GEOMETRY] = shapely.to_wkt(shapely.from_wkb(shapes, on_invalid="ignore"), rounding_precision=8)
    return Records.of(table, "feature", described["crs"])


def _require_small_layer(member: Member) -> None:
    if member.inner is None:
        size = sum(each.stat().st_size for each in {member.path, member.path.with_suffix(".dbf")} if each.is_file())
    else:
        with zipfile.ZipFile(member.path) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
    size_limits.require_within(member.name, size, size_limits.TEXT_BYTES, "bytes", "cut it down to the area studied")


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    columns = {}
    for position in range(table.shape[1]):
        column = table.iloc[:, position]
        if column.dtype == object:  # it may hold lists, which cannot be factorised
            columns[position] = np.array([_text(cell) for cell in column], dtype=object)
        else:
            codes, distinct = pd.factorize(column)
            columns[position] = np.array([*map(_text, distinct), ""], dtype=object)[codes]
    return pd.DataFrame(columns, index=range(len(table)), dtype=object)


def _text(cell: Any) -> str:
    if isinstance(cell, dict):
        return json.dumps(cell, default=lambda each: each.tolist())
    if isinstance(cell, list | np.ndarray):
        return ";".join(map(_text, cell))
    if isinstance(cell, bytes):
        return cell.hex()
    if pd.isna(cell):
        return ""
    if isinstance(cell, float | np.floating):
        # With four decimals, 1.250 cannot pass for a thousand.
        return str(int(cell)) if float(cell).is_integer() else re.sub(r"\.\d{3}$", r"\g<0>0", repr(float(cell)))
    return str(cell).strip()
