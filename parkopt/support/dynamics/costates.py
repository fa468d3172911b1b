"""The costates of an optimal plan: what one more unit of each stock, at each time, adds to the objective."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from parkopt.solvers.compile.problems import declared_bounds
from parkopt.support.dynamics.control import Control
from parkopt.support.dynamics.trajectories import Trajectory

_ACTIVE = 1e-5  # relative distance from a limit, within which it binds


def costates(control: Control, trajectory: Trajectory) -> pd.DataFrame:
    """Return `step`, `stock`, `key` and `costate` for the plan that the model's variables hold.

    They are the multipliers of the stocks' step equations, so they allow for the plan's adapting to the change, and
    for the limits that bind. They are found by one pass backwards through the equations.
    """
    program = control.program
    reduced = control.reduced
    point = program.point()
    whole = np.concatenate([point, program.parameter_values()])
    jacobian = program.algebra.jacobian(whole)[:, : len(point)]
    column_of = {id(variable): column for column, variable in enumerate(program.variables)}
    defined = [column_of[id(variable)] for variable in reduced.defined]
    free = np.array([column_of[id(variable)] for variable in reduced.variables], dtype=int)
    row_of = {id(row): number for number, row in enumerate(program.rows, start=1)}
    equations = jacobian[[row_of[id(row)] for row in reduced.definitions]]

    is_limit = np.ones(len(program.rows), dtype=bool)
    is_limit[[row_of[id(row)] - 1 for row in reduced.definitions]] = False
    binds = is_limit & _at_a_bound(program.algebra.values(whole)[1:], program.lower, program.upper)
    is_at_bound = _at_a_bound(point, *declared_bounds(program.variables))
    bounded_states = sparse.eye_array(len(point), format="csr")[np.array(defined)[is_at_bound[defined]]]
    slopes = sparse.vstack([jacobian[np.flatnonzero(np.append(True, binds))], bounded_states]).toarray()

    by_equation = splu(equations[:, defined].T.tocsc()).solve(slopes[:, defined].T)
    movable = free[~is_at_bound[free] & ~reduced.is_integer]
    by_control = slopes[:, movable].T - equations[:, movable].T @ by_equation
    multipliers = np.linalg.lstsq(by_control[:, 1:], -by_control[:, 0], rcond=None)[0]
    sense = int(program.goal.sense)
    of_variable = dict(zip(map(id, reduced.defined), sense * by_equation @ np.append(1.0, multipliers), strict=True))
    rows = [
        (step, stock[0], ", ".join(stock[1:]), of_variable.get(id(trajectory.variable(stock, step)), np.nan))
        for stock in trajectory.stocks
        for step in range(1, trajectory.last_step + 1)
    ]
    return pd.DataFrame(rows, columns=["step", "stock", "key", "costate"])


def _at_a_bound(values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return np.minimum(values - lower, upper - values) <= _ACTIVE * np.maximum(np.abs(values), 1.0)
