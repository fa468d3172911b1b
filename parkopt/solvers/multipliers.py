"""The multipliers at a program's solution, whichever solver or procedure found it.

They are the duals of the program's linearisation there, and so come with a measure of how stationary the point is.
Integer variables, and the side of each pair that is zero, stay as they are.
"""

from math import inf

import numpy as np
from scipy import sparse

from parkopt.solvers.compile.algebra import Algebra
from parkopt.solvers.compile.problems import Program, Row, declared_bounds

_STATIONARY, _ZERO = 1e-6, 1e-8


class Multipliers:
    """`of_rows` and `of_bounds` are the slopes of the minimised objective in each row's and each variable's bound."""

    def __init__(self, program: Program) -> None:
        self.program, self.point = program, (point := program.point())
        self.rows, self.held = list(program.rows), program.is_integer.copy()
        self._add_branch()
        algebra = Algebra([program.objective, *(row.body for row in self.rows)], program.variables)
        with np.errstate(all="ignore"):
            values, jacobian = algebra.values(point), algebra.jacobian(point)
        self.values, self.gradient, slopes = values[1:], jacobian[[0]].toarray().ravel(), jacobian[1:]
        self.of_rows: np.ndarray
        self.of_rows, gain = self._duals(slopes) if np.isfinite(jacobian.data).all() else (0 * self.values, inf)
        self.is_stationary = gain <= _STATIONARY * max(1.0, abs(values[0]), np.abs(self.gradient) @ np.abs(point))
        lower, upper = declared_bounds(program.variables)
        left = self.gradient - slopes.T @ self.of_rows
        self.of_bounds = np.where(
            np.where(left > 0, point - lower, upper - point) < np.maximum(np.abs(left), 1e-6), left, 0
        )

    def _add_branch(self) -> None:
        program = self.program
        place = {id(variable): column for column, variable in enumerate(program.variables)}
        for pair, value in zip(program.pairs, program.pair_algebra.values(self.point).tolist(), strict=True):
            number = pair.variable.value
            end = 0 if number - pair.lower <= pair.upper - number else 1
            if min(number - pair.lower, pair.upper - number) > abs(value):
                self.rows += [Row(pair.source, pair.body), Row(pair.variable, pair.variable, pair.lower, pair.upper)]
            else:
                self.rows.append(Row(pair.variable, pair.variable - pair.bounds[end]))
                self.rows.append(Row(pair.source, (1 - 2 * end) * pair.body, 0.0, inf))
        for member in (member for special in program.sets for member in special.members if not member.fixed):
            self.held[place[id(member)]] |= abs(member.value) <= _ZERO

    def _duals(self, slopes: sparse.csr_array) -> tuple[np.ndarray, float]:
        """And what the best step within a box gains, to first order."""
        if not len(self.point):
            return 0 * self.values, 0.0
        lower, upper = (np.array([getattr(row, side) for row in self.rows], dtype=float) for side in ("lower", "upper"))
        equal = lower == upper
        below, above = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
        least, most = declared_bounds(self.program.variables)
        reach = np.maximum(np.abs(self.point), 1.0) * ~self.held
        from scipy.optimize import linprog

        answer = linprog(
            self.gradient,
            A_ub=sparse.vstack([-slopes[below], slopes[above]]),
            b_ub=np.concatenate([(self.values - lower)[below], (upper - self.values)[above]]).clip(min=0.0),
            A_eq=slopes[equal],
            b_eq=np.zeros(equal.sum()),
            bounds=np.column_stack([(least - self.point).clip(-reach, 0), (most - self.point).clip(0, reach)]),
        )
        duals = np.zeros(len(self.rows))
        if not answer.success:
            return duals, inf
        duals[equal] = answer.eqlin.marginals
        duals[below] -= answer.ineqlin.marginals[: below.sum()]
        duals[above] += answer.ineqlin.marginals[below.sum() :]
        return duals, -answer.fun
