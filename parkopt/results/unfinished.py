"""What a run that fails or is interrupted leaves behind, apart from the earlier run's results."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from parkopt.cases.case import Case
from parkopt.cases.overwrite import overwriting
from parkopt.errors import InputError
from parkopt.results.folder import load_result, write_result
from parkopt.results.replace import listed_files, remove_own, replacing
from parkopt.results.result import Result

# With a dot, which no scenario's name has.
SOLVED = "unfinished.run"
CUT_SHORT_REPORT = "cut-short.run"
_KEY = "key.txt"


@dataclass(frozen=True)
class Unfinished:
    """The solved scenarios of a run that has not ended. Each appears whole, with a key of all that decided it."""

    out: Path

    @property
    def folder(self) -> Path:
        return self.out / SOLVED

    def keep(self, case: Case, result: Result, key: str) -> None:
        """Save a solved scenario under its key."""
        # The folder is parkopt's own, and a damaged file in it must not cost a solve.
        with overwriting(), replacing(self.folder / result.scenario) as fresh:
            write_result(result, case, fresh)
            (fresh / _KEY).write_text(key, encoding="utf-8")

    def holds(self, name: str, key: str) -> bool:
        """Return whether a scenario was kept under this key."""
        try:
            return (self.folder / name / _KEY).read_bytes() == key.encode()
        except OSError:
            return False

    def reusable(self, name: str, key: str) -> Result | None:
        """Return the kept result if it has this key and was not cut short, or else None."""
        with suppress(InputError):
            if self.holds(name, key) and not (result := load_result(self.folder / name)).is_cut_short:
                return replace(result, reused=True)
        return None

    def report_folder(self) -> Path:
        """Return the folder for a run that was cut short, which must not replace earlier results."""
        return self.out / CUT_SHORT_REPORT if listed_files(self.out) else self.out

    def clear(self, names: Iterable[str]) -> None:
        """Remove these scenarios, once the run has been saved."""
        for folder in (*(self.folder / name for name in names), self.folder, self.out / CUT_SHORT_REPORT):
            remove_own(folder)
