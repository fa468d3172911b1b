"""What an importer read and did not use."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from parkopt.cases.ignored import IGNORED
from parkopt.cases.writer import write_case

_ENTRIES_PRINTED = 8


class Ledger:
    """Counts of the columns, tag values, rules and rows that were ignored, by what they are and why."""

    def __init__(self) -> None:
        self._ignored: Counter[tuple[str, str]] = Counter()
        self._minor: set[tuple[str, str]] = set()

    def ignore(self, what: str, why: str, count: int = 1, *, minor: bool = False) -> None:
        """Count something as ignored. `what` names it, as 'link.csv, column "grade"'; `count` is of rows or rules.

        A `minor` entry has no bearing on the model, or has a note of its own. It is saved, but not printed.
        """
        if count:
            self._ignored[what, why] += int(count)
            if minor:
                self._minor.add((what, why))

    def rows(self) -> list[tuple[str, str, int]]:
        """Return what, why and the count of each entry, with the minor ones last."""
        return [(*entry, self._ignored[entry]) for entry in sorted(self._ignored, key=lambda e: (e in self._minor, e))]

    def summary(self) -> list[str]:
        """Return lines on the largest entries, and on where to find them all."""
        shown = [(entry, count) for entry, count in self._ignored.most_common() if entry not in self._minor]
        lines = [f"Ignored {what} ({count:,}): {why}" for (what, why), count in shown[:_ENTRIES_PRINTED]]
        if len(self._ignored) > len(lines):
            lines.append(f"{IGNORED.file_name} lists all that was ignored, with counts")
        return lines


def write_import(
    out: Path, settings: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], notes: list[str], ledger: Ledger
) -> list[str]:
    """Write a case with its ledger, which reports then show. Returns the notes, followed by the ledger's summary."""
    notes = list(dict.fromkeys([*notes, *ledger.summary()]))
    if rows := ledger.rows():
        tables = {**tables, IGNORED.name: pd.DataFrame(rows, columns=[column.name for column in IGNORED.columns])}
    write_case(out, settings, tables, notes)
    return notes
