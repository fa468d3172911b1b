"""Scenarios solved one after another: on a model that is built already where that gives the same answer."""

from collections import OrderedDict
from dataclasses import replace
from typing import Any

from parkopt.cases.case import Case
from parkopt.engine import runner
from parkopt.engine.attachments import Attached
from parkopt.engine.formulation import ModelParameters
from parkopt.engine.what_if import WhatIf
from parkopt.errors import InputError, ModelError
from parkopt.results.result import Result
from parkopt.solvers import deadline
from parkopt.solvers.outcome import Progress

_RESULTS_KEPT = 12  # for undo, the pinned variant and downloads


class ScenarioSolver:
    """Keeps two built models, the first and the latest, and the last few results. It is for one thread."""

    def __init__(self) -> None:
        self._built: list[WhatIf] = []
        self._results: OrderedDict[str, Result] = OrderedDict()

    def knows(self, key: str) -> bool:
        """Return whether a scenario's whole result is at hand."""
        return key in self._results

    def solve(self, case: Case, scenario: str, key: str, progress: Progress, *, ranges: bool = True) -> Result:
        """Return the checked result.

        Args:
            case: The case.
            scenario: The name of one of its scenarios.
            key: The same for scenarios with the same answer.
            progress: Called with a line of text as the solve goes on.
            ranges: If False, the result may lack the solves under other assumptions.
        """
        parameters = case.resolve(scenario)
        if not ranges and key not in self._results and has_separate_ranges(parameters):
            parameters = case.resolve(scenario, {"ranges": False})
            key += ", without ranges"
        if key not in self._results:
            changed = case.for_scenario(scenario)
            result = self._solved(changed, parameters, progress)
            deadline.check()  # a search that is stopped returns its best so far, which is no answer to keep
            is_edited = not case.formulation.is_stock
            self._results[key] = replace(result, edited=is_edited, changes=list(changed.changes_made))
        self._results.move_to_end(key)
        if len(self._results) > _RESULTS_KEPT:
            self._results.popitem(last=False)
        return replace(self._results[key], scenario=scenario, label=case.labels.get(scenario, ""))

    def _solved(self, case: Case, parameters: ModelParameters, progress: Progress) -> Result:
        warnings = runner.check(case)
        for what_if in self._built:
            if (inputs := _inputs(what_if, case, parameters)) is not None:
                try:
                    return _solved_on(what_if, inputs, warnings, progress)
                except (ModelError, InputError):  # the change is one of structure after all
                    break
        progress("building the model")
        del self._built[1:]
        overrides = {"ranges": False} if getattr(parameters, "ranges", None) is False else {}
        model = runner.build_to_solve(case, None, overrides, warnings=warnings)
        if not (what_if := WhatIf(model)).parameters:
            return runner.solve(model, progress=progress)
        self._built.append(what_if)
        progress("compiling the model")
        return _solved_on(what_if, _inputs(what_if, case, parameters) or {}, warnings, progress)


def has_separate_ranges(parameters: Any) -> bool:
    """Return whether ranges are wanted, and can follow the forecast without repeating a search for fees."""
    return bool(getattr(parameters, "ranges", False)) and getattr(parameters, "policy", "") == "posted"


def _inputs(what_if: WhatIf, case: Case, parameters: ModelParameters) -> dict[str, Any] | None:
    """Return the keywords that turn a built model into that of a case, or None if there are none."""
    origin = Attached(what_if.model).origin
    for name, value in parameters:
        was = getattr(origin.parameters, name)
        may_drop_equations = 0 in (was, value) and name != "ranges"
        if value != was and (name not in what_if.parameters or may_drop_equations or value is None):
            return None
    # An edit may read a table directly, so only the bundled equations vouch for their inputs.
    of_tables = case.formulation.inputs_for(what_if.model, case) if case.formulation.is_stock else None
    if of_tables is None and case.fingerprint(parameters) != origin.case.for_scenario(None).fingerprint(parameters):
        return None
    # All are named each time, since a new name would mean a new compilation.
    return {name: getattr(parameters, name) for name in what_if.parameters} | dict(of_tables or {})


def _solved_on(what_if: WhatIf, inputs: dict[str, Any], warnings: list[str], progress: Progress) -> Result:
    what_if.progress = progress
    result = what_if.solve(**inputs)
    as_built = Attached(what_if.model).origin.warnings
    return replace(result, notes=[*warnings, *(note for note in result.notes if note not in as_built)])
