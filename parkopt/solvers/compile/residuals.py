"""How far a point is from solving the model as built."""

import numpy as np
from scipy import sparse

from parkopt.results.result import Check
from parkopt.solvers.compile.problems import Equilibrium, Problem, Square, declared_bounds

RESIDUAL_LIMIT = 1e-6
_LARGEST_ROW_SIZE = 1e4  # so that prices running off to infinity cannot excuse an error


def row_sizes(jacobian: sparse.csr_array, point: np.ndarray) -> np.ndarray:
    """The size of each row's terms: an error of one car means less among thousands than among ten."""
    return np.clip(np.nan_to_num(abs(jacobian) @ np.abs(point)), 1.0, _LARGEST_ROW_SIZE)


def pair_errors(problem: Square, point: np.ndarray, values: np.ndarray, jacobian: sparse.csr_array) -> np.ndarray:
    """The natural residual: zero exactly where each pair is complementary."""
    return np.abs(np.clip(values / row_sizes(jacobian, point), point - problem.upper, point - problem.lower))


def residual_check(problem: Problem) -> Check:
    """The largest violation of a condition, bound or integrality at the variables' present values."""
    point = problem.point()
    lower, upper = problem.domain if isinstance(problem, Equilibrium) else declared_bounds(problem.variables)
    variable_errors = np.maximum(lower - point, point - upper)
    with np.errstate(all="ignore"):
        if isinstance(problem, Equilibrium):
            sources = [pair.source for pair in problem.pairs]
            errors = pair_errors(problem, point, problem.algebra.values(point), problem.algebra.jacobian(point))
        else:
            sources = [row.source for row in problem.rows]
            whole = np.concatenate([point, problem.parameter_values()])
            values, sizes = (
                problem.algebra.values(whole)[1:],
                row_sizes(problem.algebra.jacobian(whole), whole)[1:],
            )
            errors = np.maximum(problem.lower - values, values - problem.upper) / sizes
            variable_errors = np.maximum(variable_errors, problem.is_integer * np.abs(point - point.round()))
    errors = np.nan_to_num(np.concatenate([errors, variable_errors]), nan=np.inf, posinf=np.inf)
    if not len(errors):
        return Check("model residual", 0.0, RESIDUAL_LIMIT)
    worst = int(errors.argmax())
    where = [*sources, *problem.variables][worst].name
    return Check("model residual", max(float(errors[worst]), 0.0), RESIDUAL_LIMIT, where)
