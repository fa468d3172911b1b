"""The sheets of an xlsx workbook, as rows of text."""

import io
import re
import zipfile
from pathlib import Path
from typing import Any

from parkopt.errors import InputError, needing_extra
from parkopt.tables import size_limits
from parkopt.tables.members import Member

_CELL = re.compile(rb'\br="([A-Z]{1,3})(\d{1,7})"')


def read_sheets(path: Path | Member) -> dict[str, list[tuple[int, list[str]]]]:
    """Return by sheet the rows that hold anything, each with its number."""
    member = Member(path) if isinstance(path, Path) else path
    with needing_extra("city", f"Reading {member.name}"):
        from python_calamine import CalamineError, CalamineWorkbook

    content = member.content()
    try:
        _require_small(member.name, content)
        with CalamineWorkbook.from_filelike(io.BytesIO(content)) as workbook:
            sheets = {
                name: workbook.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in workbook.sheet_names
            }
    except (CalamineError, zipfile.BadZipFile, OSError) as error:
        raise InputError(f"{member.name}: not readable as an xlsx workbook ({error})") from None
    return {
        name: [(number, cells) for number, row in enumerate(rows, start=1) if any(cells := list(map(_text, row)))]
        for name, rows in sheets.items()
    }


def _require_small(file_name: str, content: bytes) -> None:
    """Refuse a workbook that is too large. A sheet is loaded as a rectangle, so one far cell would take gigabytes."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        size_limits.require_within(
            file_name, unpacked, size_limits.TEXT_BYTES, "bytes unpacked", "remove sheets or rows"
        )
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and (cells := _CELL.findall(archive.read(name))):
                letters = max({column for column, _ in cells}, key=lambda column: (len(column), column))
                width = sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
                area = width * max(int(row) for _, row in cells)
                size_limits.require_within(file_name, area, size_limits.CELLS, "cells", "delete those beyond the table")


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    return str(cell).strip()
