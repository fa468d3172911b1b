"""How a solution moves with mutable Params and fixed variables, by the implicit function theorem."""

from typing import Any

import casadi
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from parkopt.errors import ModelError
from parkopt.solvers.compile.algebra import Algebra
from parkopt.solvers.compile.problems import Equilibrium, Problem, Program
from parkopt.solvers.multipliers import Multipliers

_AT_BOUND = 1e-7
_ACTIVE = 1e-7
_SHIFT = 1e-9
_REFINEMENTS = 30
_CONSISTENT = 1e-6


def moves(problem: Problem, inputs: list[Any]) -> np.ndarray:
    """Return the derivatives of the problem's variables, one column per input. What binds goes on binding."""
    if not problem.variables:
        return np.zeros((0, len(inputs)))
    with np.errstate(all="ignore"):
        if isinstance(problem, Equilibrium):
            system, by_inputs, signs = _of_equilibrium(problem, inputs)
        else:
            system, by_inputs, signs = _of_program(problem, inputs)
    # Flows and prices need not be unique, so the system may be singular. A shift picks one solution.
    factors = splu((system + sparse.diags_array(_SHIFT * signs)).tocsc())
    found = np.zeros(by_inputs.shape)
    for _ in range(_REFINEMENTS):
        residual = -by_inputs - system @ found
        errors = np.abs(residual).max(axis=0) / np.maximum(np.abs(by_inputs).max(axis=0), 1e-300)
        if errors.max() < 1e-12:
            break
        found += factors.solve(residual)
    if not errors.max() <= _CONSISTENT:
        name = inputs[int(np.nan_to_num(errors, nan=np.inf).argmax())].name
        raise ModelError(f"{name}: the solution has no derivative with respect to it here; it jumps, or has a kink")
    return found[: len(problem.variables)]


def values_of(inputs: list[Any]) -> np.ndarray:
    """Return the values of these variables and Params."""
    return np.array([each.value for each in inputs], dtype=float)


def _of_equilibrium(problem: Equilibrium, inputs: list[Any]) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """Return the Jacobian of the equations that bind, in the variables and in the inputs, and the shift's signs."""
    point = problem.point()
    size = len(problem.pairs)
    distances = np.array([point - problem.lower, problem.upper - point])
    at_bound = distances.min(axis=0) <= np.maximum(np.abs(problem.algebra.values(point)), _AT_BOUND)
    equations = [
        pair.variable - pair.bounds[end] if is_at_bound else pair.body
        for pair, is_at_bound, end in zip(
            problem.pairs, at_bound.tolist(), distances.argmin(axis=0).tolist(), strict=True
        )
    ]
    jacobian = Algebra(equations, [*problem.variables, *inputs]).jacobian(np.append(point, values_of(inputs)))
    return jacobian[:, :size], jacobian[:, size:].toarray(), np.ones(size)


def _of_program(program: Program, inputs: list[Any]) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """Return the same for the Karush-Kuhn-Tucker conditions, in the variables and the multipliers of what binds."""
    multipliers = Multipliers(program)
    if not multipliers.is_stationary:
        raise ModelError("the variables' values are no stationary point of the program, so they have no derivatives")
    least = _ACTIVE * max(np.abs(multipliers.gradient).max(), 1.0)
    binding = [
        (row.body - row.bounds[1 if slope < 0 else 0], slope)
        for row, slope in zip(multipliers.rows, multipliers.of_rows.tolist(), strict=True)
        if row.lower == row.upper or abs(slope) > least
    ]
    for variable, slope, held in zip(program.variables, multipliers.of_bounds.tolist(), multipliers.held, strict=True):
        if held:
            binding.append((variable - variable.value, slope))
        elif abs(slope) > least or (variable.lb is not None and variable.lb == variable.ub):
            binding.append((variable - (variable.lower if slope > 0 else variable.upper), slope))
    size = len(program.variables)
    unknowns = [*program.variables, *inputs]
    algebra = Algebra([program.objective, *(equation for equation, _ in binding)], unknowns)
    point = np.append(multipliers.point, values_of(inputs))
    symbols = casadi.SX.sym("unknown", len(unknowns))
    lagrangian = casadi.dot(casadi.DM([1.0, *(-slope for _, slope in binding)]), algebra.symbolic(symbols))
    hessian = casadi.Function("hessian", [symbols], [casadi.hessian(lagrangian, symbols)[0]])(point).sparse()
    curvature = sparse.csr_array(hessian)[:size]
    slopes = algebra.jacobian(point)[1:]
    system = sparse.block_array([[curvature[:, :size], slopes[:, :size].T], [slopes[:, :size], None]], format="csr")
    by_inputs = sparse.vstack([curvature[:, size:], slopes[:, size:]]).toarray()
    return system, by_inputs, np.append(np.ones(size), -np.ones(len(binding)))
