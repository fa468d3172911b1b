"""All scenarios in one xlsx workbook: the comparison, and a sheet for each table."""

import io
import re
from collections.abc import Mapping, Sequence

import pandas as pd

from parkopt.results.comparison import comparison_table, gains_table
from parkopt.results.result import Result
from parkopt.tables import size_limits

_SHEET_ROWS = 1_048_575  # that Excel allows below the header


def workbook(results: Sequence[Result], rate_sheets: Mapping[str, pd.DataFrame] | None = None) -> bytes:
    """Return the bytes of an xlsx workbook with all the results. `rate_sheets` are by scenario."""
    import xlsxwriter

    sheets = {"comparison": comparison_table(results), "gains": gains_table(results)}
    if rate_sheets:
        sheets = {"rate_sheet": _stacked(rate_sheets), **sheets}
    for name in dict.fromkeys(name for result in results for name in result.tables):
        parts = {result.scenario: result.tables[name] for result in results if name in result.tables}
        sheets[name] = _stacked(parts)
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True})
        for name, table in sheets.items():
            if table is None:
                continue
            size_limits.require_within(f"sheet {name}", len(table), _SHEET_ROWS, "rows", "export fewer scenarios")
            sheet = book.add_worksheet(re.sub(r"\W", "_", name)[:31])
            sheet.freeze_panes(1, 0)
            for place, heading in enumerate(table):
                sheet.write_string(0, place, str(heading), bold)
                sheet.set_column(place, place, max(len(str(heading)) + 2, 12))
                # By type, since the library's general `write` would make formulas and links of text.
                for row, cell in enumerate(table[heading].tolist(), start=1):
                    if isinstance(cell, str):
                        sheet.write_string(row, place, cell)
                    elif pd.notna(cell) and abs(cell) < float("inf"):
                        sheet.write_number(row, place, cell)
    return content.getvalue()


def _stacked(by_scenario: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(by_scenario, names=["scenario", None]).reset_index(level=0)
