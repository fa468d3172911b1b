"""How far a point is from solving the model as built."""

from typing import Any

import numpy as np
from scipy import sparse

from parkopt.results.result import Check
from parkopt.solvers.compile.problems import Equilibrium, Problem, Program, SpecialSet, Square, declared_bounds

RESIDUAL_LIMIT = 1e-6
_CONDITIONS_NAMED = 3
_LARGEST_ROW_SIZE = 1e4  # so that prices running off to infinity cannot excuse an error


def row_sizes(jacobian: sparse.csr_array, point: np.ndarray) -> np.ndarray:
    """Return the size of each row's terms: an error of one car means less among thousands than among ten."""
    sizes = sparse.csr_array((np.abs(jacobian.data), jacobian.indices, jacobian.indptr), jacobian.shape)
    return np.clip(np.nan_to_num(sizes @ np.abs(point)), 1.0, _LARGEST_ROW_SIZE)


def pair_errors(problem: Square, point: np.ndarray, values: np.ndarray, jacobian: sparse.csr_array) -> np.ndarray:
    """Return the natural residual of each pair, which is zero exactly where the pair is complementary."""
    return np.abs(np.clip(values / row_sizes(jacobian, point), point - problem.upper, point - problem.lower))


def largest_error(problem: Square, point: np.ndarray) -> float:
    """Return the largest natural residual of any pair at the point."""
    algebra = problem.algebra
    return float(pair_errors(problem, point, algebra.values(point), algebra.jacobian(point)).max())


def set_error(special: SpecialSet) -> float:
    """Return the size of the largest member outside a window of neighbours, for the window that makes it least."""
    sizes = [abs(member.value or 0.0) for member in special.members]
    windows = range(max(len(sizes) - special.level, 0) + 1)
    return min(max([*sizes[:first], *sizes[first + special.level :]], default=0.0) for first in windows)


def residual_check(problem: Problem) -> Check:
    """Return a check of the largest violation of a condition, bound or integrality at the present values."""
    sources, errors = _errors(problem)
    if not len(errors):
        return Check("model residual", 0.0, RESIDUAL_LIMIT)
    worst = int(errors.argmax())
    return Check("model residual", max(float(errors[worst]), 0.0), RESIDUAL_LIMIT, sources[worst].name)


def worst_conditions(problem: Problem) -> str:
    """Return a clause for a message that names the conditions that are furthest from holding."""
    sources, errors = _errors(problem)
    worst = [place for place in np.argsort(-errors)[:_CONDITIONS_NAMED].tolist() if errors[place] > RESIDUAL_LIMIT]
    if not worst:
        return "every condition held where it stopped"
    return "the worst conditions were " + ", ".join(f"{sources[each].name} ({errors[each]:.1e})" for each in worst)


def _errors(problem: Problem) -> tuple[list[Any], np.ndarray]:
    point = problem.point()
    lower, upper = problem.domain if isinstance(problem, Equilibrium) else declared_bounds(problem.variables)
    variable_errors = np.maximum(lower - point, point - upper)
    sources = [pair.source for pair in problem.pairs]
    with np.errstate(all="ignore"):
        if isinstance(problem, Equilibrium):
            errors = pair_errors(problem, point, problem.algebra.values(point), problem.algebra.jacobian(point))
        else:
            sources += [row.source for row in problem.rows] + [each.source for each in problem.sets]
            errors = np.concatenate([*_program_errors(problem), [set_error(each) for each in problem.sets]])
            variable_errors = np.maximum(variable_errors, problem.is_integer * np.abs(point - point.round()))
    errors = np.nan_to_num(np.concatenate([errors, variable_errors]), nan=np.inf, posinf=np.inf)
    return [*sources, *problem.variables], errors


def _program_errors(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """Return the errors of the program's pairs, and those of its rows."""
    point = program.point()
    of_pairs = np.zeros(0)
    if program.pairs:
        paired, lower, upper = np.array(
            [(each.variable.value or 0.0, each.lower, each.upper) for each in program.pairs]
        ).T
        scaled = program.pair_algebra.values(point) / row_sizes(program.pair_algebra.jacobian(point), point)
        of_pairs = np.abs(np.clip(scaled, paired - upper, paired - lower))
    whole = np.concatenate([point, program.parameter_values()])
    values = program.algebra.values(whole)[1:]
    sizes = row_sizes(program.algebra.jacobian(whole), whole)[1:]
    return of_pairs, np.maximum(program.lower - values, values - program.upper) / sizes
