"""AMPL's .nl format, which PATH, IPOPT and most other solvers read."""

from collections.abc import Iterable
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions
from pyomo.repn.plugins.nl_writer import NLWriter

from parkopt.errors import InputError, ModelError
from parkopt.solvers.compile.contents import problem_of
from parkopt.solvers.compile.problems import Equilibrium, Problem, Program, declared_bounds
from parkopt.solvers.pyomo_private import mark_as_pair


class NlModel:
    """A problem restated on variables of its own, since Pyomo's writer needs bounds and marks set on them."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.model = pyo.ConcreteModel()
        self.model.copies = pyo.Var(range(len(problem.variables)))
        self.model.rows = pyo.ConstraintList()
        self.copies = list(self.model.copies.values())
        self._copy_of = {id(variable): copy for variable, copy in zip(problem.variables, self.copies, strict=True)}
        self._origin_of = {id(copy): variable for variable, copy in zip(problem.variables, self.copies, strict=True)}
        self._written: list[Any] = []
        if isinstance(problem, Equilibrium):
            self._add_pairs(problem)
        else:
            self._add_program(problem)

    def _copy(self, expression: Any) -> Any:
        return replace_expressions(expression, self._copy_of, remove_named_expressions=True)

    def _add_row(self, source: Any, relation: Any) -> None:
        self._origin_of[id(self.model.rows.add(relation))] = source

    def _add_program(self, program: Program) -> None:
        self.model.objective = pyo.Objective(expr=self._copy(program.objective))
        for row in program.rows:
            body = self._copy(row.body)
            self._add_row(row.source, body == row.lower if row.lower == row.upper else (row.lower, body, row.upper))
        for copy, is_integer in zip(self.copies, program.is_integer, strict=True):
            copy.domain = pyo.Integers if is_integer else pyo.Reals

    def _add_pairs(self, problem: Equilibrium) -> None:
        """Add the pairs as Pyomo's `mpec.nl` does for PATH.

        A free variable stands for each condition's value, because a complementarity row of the format has no room for a
        constant.
        """
        self.model.levels = pyo.VarList()
        for pair, copy, level in zip(problem.pairs, self.copies, problem.algebra.values(problem.point()), strict=True):
            body = self._copy(pair.body)
            if pair.lower == -inf and pair.upper == inf:
                self._add_row(pair.source, body == 0)
                continue
            stand_in = self.model.levels.add()
            stand_in.value = float(level) if np.isfinite(level) else 0.0
            self._origin_of[id(stand_in)] = pair.source
            self._add_row(pair.source, stand_in == body)
            marked = pyo.Constraint(expr=stand_in >= 0)  # only a scalar constraint can carry the writer's marks
            self.model.add_component(f"pair{stand_in.index()}", marked)
            self._origin_of[id(marked)] = pair.source
            mark_as_pair(marked, copy, has_lower=pair.lower > -inf, has_upper=pair.upper < inf)

    def write(self, path: Path) -> None:
        """Write the problem at its variables' present values and bounds."""
        problem = self.problem
        bounds = (
            (problem.lower, problem.upper) if isinstance(problem, Equilibrium) else declared_bounds(problem.variables)
        )
        for copy, start, lower, upper in zip(
            self.copies, problem.point().tolist(), *(b.tolist() for b in bounds), strict=True
        ):
            copy.set_value(start, skip_validation=True)
            copy.bounds = (lower, upper)
        with path.open("w", newline="\n") as file:
            info = NLWriter().write(self.model, file, linear_presolve=False, scale_model=False)
        self._written = info.variables
        self._rows = info.constraints

    def write_names(self, path: Path) -> None:
        """Write AMPL's .col and .row files: the model's name for each column and row of the last `write`."""
        for suffix, components in ((".col", self._written), (".row", self._rows)):
            names = (" ".join(self._origin_of[id(component)].name.splitlines()) for component in components)
            path.with_suffix(suffix).write_text("".join(f"{name}\n" for name in names), encoding="utf-8")

    def store(self, columns: Iterable[float]) -> None:
        """Give the model the values of a solution, in the columns' order of the last `write`."""
        for variable, number in zip(self._written, columns, strict=True):
            variable.set_value(number, skip_validation=True)
        self.problem.store(np.array([copy.value for copy in self.copies]))


def export_nl(model: pyo.ConcreteModel, path: Path) -> None:
    """Write the model to NAME.nl, with the names of its rows and columns in NAME.row and NAME.col."""
    problem = problem_of(model)
    if isinstance(problem, Program) and (unwritten := problem.pairs or problem.sets):
        cause = "a pair beside an objective" if problem.pairs else "a special ordered set without bounds"
        raise ModelError(f"{unwritten[0].source.name}: parkopt cannot write {cause} to an .nl file")
    file = NlModel(problem)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file.write(path)
        file.write_names(path)
    except OSError as error:
        raise InputError(f"{error.filename or path}: cannot be written ({error.strerror})") from None
