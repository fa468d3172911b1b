"""A program without the variables that its equations define one after another.

In optimal control that leaves only the controls. IPOPT then needs few steps, each from a trajectory that the
equations allow, where with all states as variables it often fails.
"""

from graphlib import TopologicalSorter
from math import inf
from typing import Any

import casadi
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from parkopt.solvers.compile.algebra import Algebra, free_variables
from parkopt.solvers.compile.domains import domains_of
from parkopt.solvers.compile.problems import HasVariables, Program, Row
from parkopt.solvers.compile.relations import is_variable


class Reduced(HasVariables):
    """A `Program` in which the defined variables are replaced by their formulas.

    Storing a point also works out and stores the eliminated variables.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        self.parameters = program.parameters
        self.definitions = definitions = definitions_among(program.rows)
        self.defined = [row.defines[0] for row in definitions]
        gone = {id(each) for each in (*self.defined, *definitions)}
        self.variables = [variable for variable in program.variables if id(variable) not in gone]
        self.is_integer = np.array([domain.is_integer for domain in domains_of(self.variables)], dtype=bool)
        self.rows = [row for row in program.rows if id(row) not in gone]
        self.rows += [
            Row(
                variable,
                variable,
                -inf if variable.lb is None else variable.lb,
                inf if variable.ub is None else variable.ub,
            )
            for variable in self.defined
            if variable.has_lb() or variable.has_ub()
        ]
        self.lower = np.array([row.lower for row in self.rows], dtype=float)
        self.upper = np.array([row.upper for row in self.rows], dtype=float)

        counts = np.cumsum([0, len(self.variables), len(self.parameters), len(self.defined)]).tolist()
        symbols = casadi.SX.sym("unknown", counts[-1])
        self.free, self.given, defined = casadi.vertsplit(symbols, counts)
        expressions = [program.objective, *(row.body for row in self.rows), *(row.defines[1] for row in definitions)]
        sources = [program.goal, *(row.source for row in (*self.rows, *definitions))]
        whole = casadi.densify(
            Algebra(expressions, [*self.variables, *self.parameters, *self.defined], sources=sources).symbolic(symbols)
        )
        self.outputs, formulas = casadi.vertsplit(whole, [0, 1 + len(self.rows), len(expressions)])
        if definitions:
            (formulas,), (self.outputs,) = casadi.substitute_inplace([defined], [formulas], [self.outputs], False)
        self._evaluate = casadi.Function("reduced", [self.free, self.given], [self.outputs, formulas])

    def parameter_values(self) -> np.ndarray:
        """Return the present values of the program's parameters."""
        return self.program.parameter_values()

    def symbolic(self) -> tuple[casadi.SX, casadi.SX, casadi.SX]:
        """Return in CasADi the variables, the parameters, and the objective followed by the rows."""
        return self.free, self.given, self.outputs

    def measure(self, point: np.ndarray) -> tuple[float, float]:
        """Return the objective at the point, and the largest violation of a row relative to its size."""
        outputs = self._evaluate(point, self.parameter_values())[0].full().ravel()
        violation = np.maximum(self.lower - outputs[1:], outputs[1:] - self.upper) / np.maximum(1, np.abs(outputs[1:]))
        return float(outputs[0]), float(violation.max(initial=0.0))

    def defined_values(self, point: np.ndarray, parameter_values: np.ndarray) -> np.ndarray:
        """Return the values of the eliminated variables, in the order of `defined`."""
        return self._evaluate(point, parameter_values)[1].full().ravel()

    def dependence(self) -> tuple[np.ndarray, np.ndarray]:
        """Return for each row, and for each eliminated variable, on which of the variables it depends."""
        of_outputs, of_defined = (
            casadi.DM.ones(self._evaluate.jac_sparsity(output, 0)).full() > 0 for output in (0, 1)
        )
        return of_outputs[1:], of_defined

    def store(self, point: np.ndarray) -> None:
        super().store(point)
        numbers = self.defined_values(point, self.parameter_values()).tolist()
        for variable, number in zip(self.defined, numbers, strict=True):
            variable.set_value(number, skip_validation=True)


def _keeps_domain(variable: Any, formula: Any) -> bool:
    """Return whether the formula keeps to the variable's domain. For an integer variable it must be another one."""
    return variable.is_continuous() or (is_variable(formula) and formula.domain is variable.domain)


def definitions_among(equations: list[Row]) -> list[Any]:
    """Return the rows `variable == formula` that are part of no cycle, each after those that it needs."""
    by_variable: dict[int, Any] = {}
    for row in equations:
        if row.defines and not row.defines[0].fixed and _keeps_domain(*row.defines):
            by_variable.setdefault(id(row.defines[0]), row)
    rows = list(by_variable.values())
    if not rows:
        return []
    number = {key: position for position, key in enumerate(by_variable)}
    needs = [[number[id(each)] for each in free_variables([row.defines[1]]) if id(each) in number] for row in rows]
    graph = sparse.lil_array((len(rows), len(rows)), dtype=np.int8)
    for position, needed in enumerate(needs):
        graph.rows[position] = sorted(needed)
        graph.data[position] = [1] * len(needed)
    part = connected_components(graph.tocsr(), connection="strong")[1]
    acyclic = (np.bincount(part)[part] == 1) & (graph.diagonal() == 0)
    order = TopologicalSorter({position: needed for position, needed in enumerate(needs) if acyclic[position]})
    return [rows[position] for position in order.static_order() if acyclic[position]]
