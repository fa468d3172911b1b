"""HiGHS, for linear and mixed-integer linear programs."""

from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from parkopt.errors import InfeasibleError, InputError
from parkopt.solvers import deadline
from parkopt.solvers.compile.problems import Program, declared_bounds
from parkopt.solvers.outcome import Outcome

_DROPPED = 1e-9  # HiGHS takes a coefficient of this size or less for zero
_LARGEST_SCALED = 1e6  # with larger ones, a row that holds is off by more than the tolerance through rounding
_CLOSED = 1e-6  # a gap this small is the solver's rounding


def _linear_program(program: Program) -> highspy.HighsLp:
    """Return the program without its integrality."""
    width = len(program.variables)
    whole = program.algebra.linear
    constants = program.algebra.constants + whole[:, width:] @ program.parameter_values()
    scales = _row_scales(whole[1:, :width])
    matrix = (sparse.diags_array(scales) @ whole[1:, :width]).tocsc()

    linear = highspy.HighsLp()
    linear.num_row_, linear.num_col_ = matrix.shape
    linear.col_cost_ = whole[[0], :width].toarray().ravel()
    linear.offset_ = constants[0]
    linear.col_lower_, linear.col_upper_ = declared_bounds(program.variables)
    linear.row_lower_ = scales * (program.lower - constants[1:])
    linear.row_upper_ = scales * (program.upper - constants[1:])
    linear.a_matrix_.start_ = matrix.indptr
    linear.a_matrix_.index_ = matrix.indices
    linear.a_matrix_.value_ = matrix.data
    return linear


def _row_scales(matrix: sparse.csr_array) -> np.ndarray:
    """Return a factor for each row that keeps HiGHS from dropping its smallest coefficient, if there is room."""
    sizes = abs(matrix).tocoo()
    rows = sizes.row[sizes.data > 0]
    smallest = np.ones(matrix.shape[0])
    largest = np.zeros(matrix.shape[0])
    np.minimum.at(smallest, rows, sizes.data[sizes.data > 0])
    np.maximum.at(largest, rows, sizes.data[sizes.data > 0])
    is_at_risk = smallest <= _DROPPED
    wanted = np.minimum(
        1 / np.sqrt(smallest * largest.clip(min=smallest)), _LARGEST_SCALED / largest.clip(min=smallest)
    )
    return np.where(is_at_risk, wanted.clip(min=1.0), 1.0)


def _row_with_dropped_coefficient(program: Program, linear: highspy.HighsLp) -> str | None:
    sizes = np.abs(linear.a_matrix_.value_)
    rows = np.asarray(linear.a_matrix_.index_)[(sizes > 0) & (sizes <= _DROPPED)]
    return program.rows[rows[0]].source.name if len(rows) else None


def solve_linear(program: Program, options: Mapping[str, Any]) -> Outcome:
    """Solve a linear or mixed-integer linear program with HiGHS, and store the solution in its variables."""
    linear = _linear_program(program)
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
        if row := _row_with_dropped_coefficient(program, linear):
            return Outcome(False, f"no solution was found, but HiGHS drops a tiny coefficient of {row}; rescale it")
        raise InfeasibleError("the constraints cannot all hold (proved by HiGHS)")
    is_solved = status == highspy.HighsModelStatus.kOptimal
    has_integers = program.is_integer.any()
    outcome = Outcome(is_solved, solver.modelStatusToString(status).lower(), optimality="optimal")
    value = solver.getObjectiveValue()
    if has_integers or is_solved:
        outcome.bound = solver.getInfo().mip_dual_bound if has_integers else value
    if is_solved and outcome.bound is not None and value - outcome.bound > _CLOSED * max(abs(value), 1.0):
        outcome.optimality = "best found"
    if solver.getSolution().value_valid:
        point = np.array(solver.getSolution().col_value)
        integers = np.flatnonzero(program.is_integer).astype(np.int32)
        program.store(_rounded(solver, point, integers) if is_solved else point)
    if status == highspy.HighsModelStatus.kTimeLimit and "time_limit" not in options:
        raise deadline.OutOfTimeError(bound=outcome.bound)
    return outcome


class HeldIntegers:
    """A mixed-integer program as a linear one, solved again and again with its integers held at other values.

    They begin at their present values. Limits on the integers alone are left out, so that any values may be tried.
    """

    def __init__(self, program: Program) -> None:
        linear = _linear_program(program)
        has_others = abs(program.algebra.linear[1:, : len(program.variables)]) @ ~program.is_integer > 0
        linear.row_lower_ = np.where(has_others, linear.row_lower_, -np.inf)
        linear.row_upper_ = np.where(has_others, linear.row_upper_, np.inf)
        present = program.point().round()
        linear.col_lower_ = np.where(program.is_integer, present, linear.col_lower_)
        linear.col_upper_ = np.where(program.is_integer, present, linear.col_upper_)
        self._column_of = {id(variable): column for column, variable in enumerate(program.variables)}
        self._solver = highspy.Highs()
        self._solver.setOptionValue("output_flag", False)
        self._solver.passModel(linear)

    def hold(self, values: list[tuple[Any, float]]) -> None:
        """Hold these variables at these values from now on."""
        known = [(self._column_of[id(each)], value) for each, value in values if id(each) in self._column_of]
        columns, numbers = np.array(known, dtype=float).reshape(-1, 2).T
        self._solver.changeColsBounds(len(known), columns.astype(np.int32), numbers.copy(), numbers.copy())

    def cost_with(self, values: list[tuple[Any, float]]) -> float:
        """Hold these too, and return the least objective; NaN if there is none."""
        deadline.check()
        self.hold(values)
        self._solver.run()
        is_solved = self._solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return self._solver.getObjectiveValue() if is_solved else np.nan

    def point(self) -> np.ndarray:
        """Return the solution of the last solve."""
        return np.array(self._solver.getSolution().col_value)


def _rounded(solver: highspy.Highs, point: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Return the point with the integers at the places `whole` rounded, and the other variables solved for again.

    A large coefficient would otherwise make much of the rounding.
    """
    numbers = point[whole].round() + 0.0
    if (numbers != point[whole]).any():
        solver.changeColsBounds(len(whole), whole, numbers, numbers)
        solver.clearSolver()
        solver.run()
        if solver.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            point = np.array(solver.getSolution().col_value)
    point[whole] = numbers
    return point
