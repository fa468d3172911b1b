"""HiGHS, for linear and mixed-integer linear programs."""

from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np

from parkopt.errors import InfeasibleError, InputError
from parkopt.solvers import deadline
from parkopt.solvers.compile.problems import Program, declared_bounds
from parkopt.solvers.outcome import Outcome


def solve_linear(program: Program, options: Mapping[str, Any]) -> Outcome:
    width = len(program.variables)
    whole = program.algebra.linear
    constants = program.algebra.constants + whole[:, width:] @ program.parameter_values()
    matrix = whole[1:, :width].tocsc()

    linear = highspy.HighsLp()
    linear.num_row_, linear.num_col_ = matrix.shape
    linear.col_cost_, linear.offset_ = whole[[0], :width].toarray().ravel(), constants[0]
    linear.col_lower_, linear.col_upper_ = declared_bounds(program.variables)
    linear.row_lower_, linear.row_upper_ = program.lower - constants[1:], program.upper - constants[1:]
    linear.a_matrix_.start_, linear.a_matrix_.index_, linear.a_matrix_.value_ = (
        matrix.indptr,
        matrix.indices,
        matrix.data,
    )
    if program.is_integer.any():
        kinds = (highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger)
        linear.integrality_ = [kinds[is_integer] for is_integer in program.is_integer.tolist()]

    solver = highspy.Highs()
    for name, setting in {"output_flag": False, "time_limit": deadline.seconds_left(), **options}.items():
        if solver.setOptionValue(name, setting) != highspy.HighsStatus.kOk:
            raise InputError(f"HiGHS refused the option {name} = {setting!r}")
    if solver.passModel(linear) == highspy.HighsStatus.kError:
        return Outcome(False, "a coefficient or a bound is infinite, or no number")
    solver.run()
    status = solver.getModelStatus()
    if status == highspy.HighsModelStatus.kInfeasible:
        raise InfeasibleError("the constraints cannot all hold (proved by HiGHS)")
    solved = status == highspy.HighsModelStatus.kOptimal
    if solver.getSolution().value_valid:
        point = np.array(solver.getSolution().col_value)
        program.store(_rounded(solver, point, np.flatnonzero(program.is_integer).astype(np.int32)) if solved else point)
    if not solved:
        deadline.check()
    return Outcome(solved, solver.modelStatusToString(status).lower(), optimality="optimal")


def _rounded(solver: highspy.Highs, point: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """The other variables follow the rounding, which a large coefficient would make much of."""
    numbers = point[whole].round() + 0.0
    if (numbers != point[whole]).any():
        solver.changeColsBounds(len(whole), whole, numbers, numbers)
        solver.clearSolver()
        solver.run()
        if solver.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            point = np.array(solver.getSolution().col_value)
    point[whole] = numbers
    return point
