"""Pyomo's import Suffixes, filled after a solve."""

from collections.abc import Callable

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from parkopt.solvers.compile.problems import Problem, Program
from parkopt.solvers.compile.residuals import residual_check
from parkopt.solvers.multipliers import Multipliers

_OF_BOUNDS = ("rc", "ipopt_zL_out", "ipopt_zU_out")
_USED = ("path_weight", "BigM")


def fill_suffixes(model: pyo.ConcreteModel, problem: Callable[[], Problem]) -> list[str]:
    """Fill the model's Suffixes of duals and reduced costs. Return a note on each Suffix neither used nor filled."""
    notes = []
    wanted = []
    for suffix in model.component_objects(pyo.Suffix, active=True):
        if suffix.import_enabled() and suffix.local_name in ("dual", *_OF_BOUNDS):
            suffix.clear()  # an earlier solve's must not pass for this one's
            wanted.append(suffix)
        elif suffix.import_enabled():
            notes.append(f"{suffix.name}: not filled; parkopt fills the Suffixes dual, {', '.join(_OF_BOUNDS)}")
        elif suffix.export_enabled() and len(suffix) and suffix.local_name not in _USED:
            notes.append(f"{suffix.name}: not used, as parkopt passes no Suffix on to a solver")
    if not wanted:
        return notes
    names = ", ".join(suffix.name for suffix in wanted)
    program = problem()
    if not isinstance(program, Program):
        return [*notes, f"{names}: not filled, as there is no objective; an equilibrium's prices are its variables"]
    multipliers = Multipliers(program) if residual_check(program).passed else None
    if multipliers is None or not multipliers.is_stationary:
        return [*notes, f"{names}: not filled, as this answer is no stationary point of the Pyomo program"]
    entries = _entries(multipliers)
    for suffix in wanted:
        suffix.update(entries[suffix.local_name])
    return notes


def _entries(multipliers: Multipliers) -> dict[str, ComponentMap]:
    """Return each Suffix's entries, with Pyomo's sign: the slope of the objective as written, in each bound."""
    program = multipliers.program
    sense = 1 if program.goal is None else int(program.goal.sense)
    entries = {name: ComponentMap() for name in ("dual", *_OF_BOUNDS)}
    for row, slope in zip(multipliers.rows, multipliers.of_rows.tolist(), strict=True):
        if row.source.ctype is pyo.Constraint:
            entries["dual"][row.source] = entries["dual"].get(row.source, 0.0) + sense * row.sign * slope
    for variable, slope in zip(program.variables, multipliers.of_bounds.tolist(), strict=True):
        if variable.model() is None or (program.goal is not None and variable.model() is not program.goal.model()):
            continue  # a helper of a reformulation
        entries["rc"][variable] = sense * slope + 0.0
        if variable.has_lb():
            entries["ipopt_zL_out"][variable] = sense * max(slope, 0.0) + 0.0
        if variable.has_ub():
            entries["ipopt_zU_out"][variable] = sense * min(slope, 0.0) + 0.0
    return entries
