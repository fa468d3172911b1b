"""The files behind a path that should hold one table: itself, or those in a folder or a zip file."""

import gzip
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, Literal

from parkopt.errors import InputError
from parkopt.tables import size_limits

Format = Literal["text", "xlsx", "json", "parquet", "gis"]
_TABLE_SUFFIXES = (
    ".csv",
    ".tsv",
    ".txt",
    ".gz",
    ".xlsx",
    ".json",
    ".jsonl",
    ".ndjson",
    ".geojson",
    ".parquet",
    ".shp",
    ".gpkg",
)
_SIGNATURES: dict[bytes, Format] = {b"PAR1": "parquet", b"SQLite format 3": "gis", b"\0\0\x27\x0a": "gis"}
_GZIP = b"\x1f\x8b"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_READ_ERRORS = (OSError, EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError, RuntimeError)

File = str | os.PathLike[str]
Files = File | Sequence[File]


@dataclass
class Member:
    """One file. `path` is that of the zip file, if it lies in one under the name `inner`."""

    path: Path
    inner: str | None = None

    @property
    def name(self) -> str:
        return self.path.name if self.inner is None else f"{self.path.name}/{self.inner}"

    @contextmanager
    def opened(self) -> Iterator[IO[bytes]]:
        """Yield the file's bytes as a stream, unpacked. A failure to read them becomes an InputError."""
        try:
            with ExitStack() as stack:
                file: Any = stack.enter_context(self.path.open("rb"))
                if self.inner is not None:
                    file = stack.enter_context(stack.enter_context(zipfile.ZipFile(file)).open(self.inner))
                yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP) else file  # type: ignore[misc]
        except _READ_ERRORS as error:
            raise InputError(f"{self.name}: cannot be read ({getattr(error, 'strerror', None) or error})") from None

    def content(self) -> bytes:
        """Return all its bytes, unless they are more than a table that is read whole may have."""
        if self.inner is None:
            size_limits.require_file(self.path, size_limits.TEXT_BYTES)
        with self.opened() as stream:
            content = b"".join(_chunks(partial(stream.read, 1 << 24), size_limits.TEXT_BYTES))
        size_limits.require_within(self.name, len(content), size_limits.TEXT_BYTES, "bytes unpacked", "cut it down")
        return content

    @cached_property
    def format(self) -> Format:
        """The format that the first bytes show, since downloads often have the wrong suffix or none."""
        suffixes = PurePosixPath(self.name.casefold()).suffixes
        if suffixes[-1:] == [".xlsx"]:
            return "xlsx"
        with self.opened() as stream:
            start = stream.read(200)
        if start.startswith(_OLD_EXCEL):
            raise InputError(f"{self.name}: a workbook in Excel's old format; save it as xlsx or CSV")
        if found := next((name for mark, name in _SIGNATURES.items() if start.startswith(mark)), None):
            return found
        text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
        is_json = text.startswith(b"{") or (text.startswith(b"[") and text[1:].lstrip()[:1] in (b"{", b"[", b"]"))
        return "json" if is_json or {".json", ".geojson"} & set(suffixes) else "text"


def _chunks(read: Callable[[], bytes], limit: int) -> Iterator[bytes]:
    """Yield chunks until the stream ends, or their total is beyond the limit."""
    total = 0
    while total <= limit and (piece := read()):
        total += len(piece)
        yield piece


def paths_of(files: Files) -> list[Path]:
    """Return one path or several as a list."""
    return [Path(files)] if isinstance(files, str | os.PathLike) else [Path(each) for each in files]


def members_of(paths: Path | Sequence[Path]) -> list[Member]:
    """Return the files that these paths stand for, in the order of their names."""
    return [member for path in ([paths] if isinstance(paths, Path) else paths) for member in _members(path)]


def _members(path: Path) -> list[Member]:
    if path.is_dir():
        found = [Member(each) for each in sorted(path.iterdir()) if _is_table(each.name) and each.is_file()]
    else:
        if path.suffix.casefold() in (".dbf", ".shx") and path.with_suffix(".shp").is_file():
            path = path.with_suffix(".shp")
        size_limits.require_file(path, size_limits.OBSERVATION_BYTES)
        if path.suffix.casefold() == ".xlsx" or not _begins_as_zip(path):
            return [Member(path)]
        found = _zipped(path)
    if not found:
        raise InputError(f"{path.name}: it holds no table, such as a .csv, .json or .parquet file")
    size_limits.require_within(path.name, len(found), size_limits.FILES, "files", "take a shorter period")
    return found


def _begins_as_zip(path: Path) -> bool:
    with Member(path).opened() as stream:
        return stream.read(4) == b"PK\x03\x04"


def _zipped(path: Path) -> list[Member]:
    with Member(path).opened() as stream, zipfile.ZipFile(stream) as archive:
        entries = archive.infolist()
    if any(entry.filename.startswith("xl/") for entry in entries):
        raise InputError(f"{path.name}: this is a workbook; give its name the suffix .xlsx")
    unpacked = sum(entry.file_size for entry in entries)
    size_limits.require_within(path.name, unpacked, size_limits.OBSERVATION_BYTES, "bytes unpacked", "split it")
    return [Member(path, name) for name in sorted(entry.filename for entry in entries) if _is_table(name)]


def _is_table(name: str) -> bool:
    file = PurePosixPath(name.casefold())
    is_auxiliary = file.name.startswith((".", "~$", "readme", "licen")) or "__macosx" in file.parts
    return file.suffix in _TABLE_SUFFIXES and not is_auxiliary
