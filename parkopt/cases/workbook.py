"""The sheets of an xlsx workbook, as rows of text."""

import re
import zipfile
from pathlib import Path
from typing import Any

from parkopt import size_limits
from parkopt.errors import InputError, needing_extra

_CELL = re.compile(rb'\br="([A-Z]{1,3})(\d{1,7})"')


def read_sheets(path: Path) -> dict[str, list[tuple[int, list[str]]]]:
    with needing_extra("city", f"Reading {path.name}"):
        from python_calamine import CalamineError, CalamineWorkbook

    size_limits.require_file(path, size_limits.TEXT_BYTES)
    try:
        _require_small(path)
        with CalamineWorkbook.from_path(str(path)) as workbook:
            sheets = {
                name: workbook.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in workbook.sheet_names
            }
    except (CalamineError, zipfile.BadZipFile, OSError) as error:
        raise InputError(f"{path.name}: not readable as an xlsx workbook ({error})") from None
    return {
        name: [(number, cells) for number, row in enumerate(rows, start=1) if any(cells := list(map(_text, row)))]
        for name, rows in sheets.items()
    }


def _require_small(path: Path) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell far away would take gigabytes."""
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        size_limits.require_within(
            path.name, unpacked, size_limits.TEXT_BYTES, "bytes unpacked", "remove sheets or rows"
        )
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and (cells := _CELL.findall(archive.read(name))):
                letters = max({column for column, _ in cells}, key=lambda column: (len(column), column))
                width = sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
                area = width * max(int(row) for _, row in cells)
                size_limits.require_within(path.name, area, size_limits.CELLS, "cells", "delete those beyond the table")


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    return str(cell).strip()
