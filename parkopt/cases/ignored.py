"""An imported case's list of what its source files held and the import did not use."""

from pathlib import Path
from typing import NamedTuple

from parkopt.cases.reader import Findings, read_table
from parkopt.cases.schema import Column, Table

IGNORED = Table(
    "import-ignored",
    "What the import read and did not use.",
    (
        Column("what", "text", "The file and its column, tag, rule or rows"),
        Column("why", "text", "The reason"),
        Column("count", "number", "Rows, ways or rules", at_least=0),
    ),
)


class Ignored(NamedTuple):
    """Something that an import left out, with the reason and how often."""

    what: str
    why: str
    times: int


def read_ignored(folder: Path, warnings: list[str]) -> list[Ignored]:
    """Return the folder's list. It decides no answer, so a damaged one gives only a warning."""
    if not (path := folder / IGNORED.file_name).is_file():
        return []
    findings = Findings()
    table = read_table(path, IGNORED, findings)
    if table is None or findings.faults:
        warnings.append(f"{findings.faults[0]}; reports leave this list out")
        return []
    return [Ignored(what, why, int(count)) for what, why, count in table.itertuples(index=False)]
