"""Which files in a folder parkopt wrote, from a hidden record of their names and hashes."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath

from parkopt.cases.overwrite import may_overwrite
from parkopt.errors import InputError

_COPYING_S = 30  # the files of a copied folder may be so much apart in time


def digest(path: Path) -> str:
    """Return a file's hash. Line ends do not count, since version control may change them."""
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()


def read_record(record: Path) -> dict[str, str | None]:
    """Return by name the hash of each recorded file inside the record's folder; None from the first release."""
    folder = record.parent
    try:
        listed = json.loads(record.read_text(encoding="utf-8"))
        inside = folder.resolve()
        return {
            name: listed[name] if isinstance(listed, dict) else _by_time(folder / name, record)
            for name in listed
            if (folder / name).resolve().parent.is_relative_to(inside) and (folder / name).is_file()
        }
    except (OSError, ValueError, TypeError):
        return {}


def _by_time(path: Path, record: Path) -> str | None:
    """Return a hash that fits no file if this one is newer than the record, and else None."""
    return "changed" if path.stat().st_mtime > record.stat().st_mtime + _COPYING_S else None


def write_record(record: Path, hashes: Mapping[str, str | None]) -> None:
    """Write the hashes of files, by name."""
    record.write_text(json.dumps(hashes, indent=0), encoding="utf-8")


def is_as_written(path: Path, recorded: str | None) -> bool:
    """Return whether a file has the recorded hash, or none was recorded."""
    try:
        return recorded is None or digest(path) == recorded
    except OSError:
        return False


def require_replaceable(record: Path, names: Iterable[str]) -> None:
    """Raise unless the record's folder can be written, and each name in it is unused or as parkopt left it."""
    folder = record.parent
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"{existing}: is a file, so results cannot go into it")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing}: no permission to write results here")
    ours = read_record(record)
    faults = set()
    for name in names:
        path = folder / name
        way_out = "move it, change --out, or pass --force"
        for parent in (folder / each for each in PurePosixPath(name).parents):
            if os.path.lexists(parent) and not parent.is_dir():
                faults.add(f"{parent}: not written by parkopt, which needs a folder here; move it or change --out")
        if path.is_dir():
            faults.add(f"{path}: a folder, not written by parkopt, which needs a file here; move it or change --out")
        elif may_overwrite() or not os.path.lexists(path):
            continue
        elif name not in ours:
            faults.add(f"{path}: not written by parkopt and would be replaced; {way_out}")
        elif not is_as_written(path, ours[name]):
            faults.add(f"{path}: changed since parkopt wrote it, and would be replaced; {way_out}")
    if faults:
        raise InputError(*sorted(faults))
