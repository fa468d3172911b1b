"""An import's tables, read as a case's are, with the command's options and an account of what was left out."""

from collections.abc import Callable, Mapping
from pathlib import Path

import pandas as pd

from parkopt.cases.headings import Headings, folded
from parkopt.cases.reader import Findings, Rows, read_rows, read_table
from parkopt.cases.schema import Table
from parkopt.errors import InputError, nearest
from parkopt.importers.ledger import Ledger
from parkopt.tables.stated import BY_OPTIONS, check_options
from parkopt.tables.text import read_text

REMEDIES = BY_OPTIONS._replace(column="; if another heading stands for it, pass --column {name}=HEADING")


class TableReader:
    """Reads an import's files with the user's options, and records what it leaves out."""

    def __init__(
        self,
        notes: list[str],
        ledger: Ledger,
        *,
        encoding: str | None = None,
        decimal: str | None = None,
        columns: Mapping[str, str] | None = None,
    ) -> None:
        """Keep the user's options for all the tables of one import.

        `columns` gives the file's heading by column. A name such as `link.length` applies to that table alone.
        """
        check_options(encoding, decimal)
        self.notes = notes
        self.ledger = ledger
        self.encoding = encoding
        self.decimal = decimal
        self.currency = ""  # as the cells read so far name it
        self.header: list[str] = []  # of the last table read
        self._columns = dict(columns or {})
        self._unmatched = set(self._columns)
        self._names = set[str]()
        self._headings = set[str]()

    def headings(self, schema: Table) -> Headings:
        """Return the matcher of headings to a schema's columns, with the user's `columns` applied."""
        return Headings(schema, self._given(schema))

    def read(self, path: Path, schema: Table) -> pd.DataFrame:
        """Return a file's table, or raise InputError.

        For each column with a `unit`, NAME_has_unit says where the file stated one.
        """
        findings = Findings()
        table = read_table(
            path,
            schema,
            findings,
            encoding=self.encoding,
            decimal=self.decimal,
            columns=self._given(schema),
            remedies=REMEDIES,
        )
        self.saw(schema, findings.header)
        if table is None or findings.faults:
            refusal = InputError(*findings.faults)
            for warning in findings.warnings:  # a wrong code page, say, may be the cause
                refusal.add_note(warning)
            raise refusal
        del table.attrs["faulty"]
        self.notes += [f"Warning: {warning}" for warning in findings.warnings]
        self.currency = findings.currency or self.currency
        self.header = findings.header
        for heading, why, count in findings.unused:
            self.ledger.ignore(f'{path.name}, column "{heading}"', why, count, minor="--column" not in why)
        if unread := [heading for heading, why, count in findings.unused if count and "--column" not in why]:
            noun = "columns" if len(unread) > 1 else "column"
            self.notes.append(f"{path.name}: ignored the {noun} {', '.join(unread)}")
        self.ledger.ignore(f"{path.name}, rows above the header", "taken for a title", findings.title_rows, minor=True)
        self.ledger.ignore(f"{path.name}, row of totals", "the sums of the others", findings.has_totals, minor=True)
        for column in schema.columns:
            if column.unit:
                table[f"{column.name}_has_unit"] = table.index.isin(findings.with_unit.get(column.name, []))
        return table

    def rows(self, path: Path, score: Callable[[list[str]], int]) -> tuple[str, Rows]:
        """Return a file's delimiter, and its cells as text from the row that scores most."""
        warnings: list[str] = []
        found = read_rows(path, score, warnings, self.encoding, REMEDIES)
        self.notes += [f"Warning: {warning}" for warning in warnings]
        return found

    def text(self, path: Path) -> str:
        """Return a file's text, decoded with the user's code page if it is not Unicode."""
        warnings: list[str] = []
        text = read_text(path, warnings, self.encoding, REMEDIES)
        self.notes += [f"Warning: {warning}" for warning in warnings]
        return text

    def saw(self, schema: Table, header: list[str]) -> None:
        """Note which of the user's `columns` a header has met."""
        names = set(Headings(schema).known)
        headings = set(map(folded, header))
        self._names |= names | {f"{schema.name}.{name}" for name in names}
        self._headings.update(header)
        self._unmatched -= {
            name
            for name, heading in self._columns.items()
            if folded(name).removeprefix(f"{schema.name}.") in names and folded(heading) in headings
        }

    def require_columns_used(self) -> None:
        """Raise InputError for a --column that matched nothing. Call this once all tables are read."""
        faults = []
        for name in sorted(self._unmatched):
            heading = self._columns[name]
            cause = f'no table of this import has a column "{name}"{nearest(name, sorted(self._names))}'
            if folded(name) in self._names:
                cause = (
                    f'no file with that column has the heading "{heading}"{nearest(heading, sorted(self._headings))}'
                )
            faults.append(f"--column {name}={heading}: {cause}")
        if faults:
            raise InputError(*faults)

    def _given(self, schema: Table) -> dict[str, str]:
        return {folded(name).removeprefix(f"{schema.name}."): heading for name, heading in self._columns.items()}
