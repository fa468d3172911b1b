"""What a folder holds from an earlier run, when a new run writes to it."""

from collections.abc import Collection, Mapping
from math import isclose, isnan
from pathlib import Path

from parkopt.cases.case import Case
from parkopt.errors import InputError
from parkopt.results.folder import load_result
from parkopt.results.replace import has_unchecked_files, listed_files
from parkopt.results.result import Result
from parkopt.results.snapshot import read_snapshot


class EarlierResults:
    """The earlier scenarios that are not `solved` again. They are removed, unless `keep` is set.

    Attributes:
        kept: Their results, by scenario.
        cases: Their inputs.
    """

    def __init__(self, case: Case, out: Path, solved: Collection[str], *, keep: bool) -> None:
        self._out = out
        summaries = [name.removesuffix("/summary.json") for name in listed_files(out) if name.endswith("/summary.json")]
        self._others = sorted(set(summaries) - set(solved))
        self.kept = {name: load_result(out / name) for name in self._others if keep}
        self.cases = {name: read_snapshot(out / name, result) for name, result in self.kept.items()}
        self._baselines = {name: load_result(out / name) for name in summaries if self.kept and name == case.baseline}
        for name, result in self.kept.items():
            if result.model != case.formulation.name:
                raise InputError(f'--add: "{name}" in {out} is of the model {result.model}; use another folder')

    def warnings(self) -> list[str]:
        """Return what the user should know before the run replaces them."""
        warnings = []
        if self._others and not self.kept:
            warnings.append(
                f"This run removes {', '.join(self._others)} from {self._out}; --add keeps earlier scenarios."
            )
        if has_unchecked_files(self._out):
            warnings.append(
                f"{self._out} holds results of the first release, where an edit may not show. This run replaces them."
            )
        return warnings

    def mismatch(self, results: Mapping[str, Result]) -> list[str]:
        """Return a warning if the baseline has changed since the kept scenarios were solved."""
        return [
            f"{name} has changed since {', '.join(self.kept)} were solved; solve them again to compare."
            for name, before in self._baselines.items()
            if name in results and not _are_alike(before.metrics, results[name].metrics)
        ]


def _are_alike(before: Mapping[str, float], now: Mapping[str, float]) -> bool:
    shared = [name for name in before if name in now and not isnan(before[name])]
    return all(isclose(before[name], now[name], rel_tol=1e-6, abs_tol=1e-6) for name in shared)
