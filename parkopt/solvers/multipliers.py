"""The multipliers at a program's solution, whichever solver or procedure found it.

They are the duals of the program's linearisation there, and so come with a measure of how stationary the point is.
Integer variables, and the side of each pair that is zero, stay as they are.
"""

from math import inf

import numpy as np
from scipy import sparse

from parkopt.solvers.compile.algebra import Algebra
from parkopt.solvers.compile.problems import Program, Row, declared_bounds

_STATIONARY = 1e-6
_ZERO = 1e-8


class Multipliers:
    """The Lagrange multipliers of a program at its variables' present values.

    `of_rows` and `of_bounds` are the slopes of the minimised objective in each row's and each variable's bound.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        point = program.point()
        self.point = point
        self.rows = list(program.rows)
        self.held = program.is_integer.copy()
        self._add_active_sides()
        algebra = Algebra([program.objective, *(row.body for row in self.rows)], program.variables)
        with np.errstate(all="ignore"):
            values = algebra.values(point)
            jacobian = algebra.jacobian(point)
        self.values = values[1:]
        self.gradient = jacobian[[0]].toarray().ravel()
        slopes = jacobian[1:]
        if np.isfinite(jacobian.data).all():
            self.of_rows, gain = self._duals(slopes)
        else:
            self.of_rows = 0 * self.values
            gain = inf
        self.is_stationary = gain <= _STATIONARY * max(1.0, abs(values[0]), np.abs(self.gradient) @ np.abs(point))
        lower, upper = declared_bounds(program.variables)
        reduced_costs = self.gradient - slopes.T @ self.of_rows
        to_bound = np.where(reduced_costs > 0, point - lower, upper - point)
        self.of_bounds = np.where(to_bound < np.maximum(np.abs(reduced_costs), 1e-6), reduced_costs, 0)

    def _add_active_sides(self) -> None:
        """Add rows that keep the side of each pair that is zero at zero, and hold the zero members of sets."""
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
        """Return the duals of the linearised program, and what its best step within a box gains."""
        if not len(self.point):
            return 0 * self.values, 0.0
        lower = np.array([row.lower for row in self.rows], dtype=float)
        upper = np.array([row.upper for row in self.rows], dtype=float)
        equal = lower == upper
        below = np.isfinite(lower) & ~equal
        above = np.isfinite(upper) & ~equal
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
