"""Steep terms, continued along their tangents where no solution lies.

On its way a path overfills lots and jams streets. A search time that is exponential in occupancy then swamps all
else, and one with a pole comes out negative. So a term goes straight on beyond a bound that a condition puts on its
variable, and from a little short of a pole. An answer counts only if it solves the terms as they were written.
"""

from collections.abc import Callable, Iterator
from copy import copy
from typing import Any

import casadi
import numpy as np

from parkopt.solvers.compile.algebra import Algebra
from parkopt.solvers.compile.batches import Batch, unfold
from parkopt.solvers.compile.problems import Equilibrium
from parkopt.solvers.compile.repeated import Repeated
from parkopt.solvers.compile.residuals import largest_error
from parkopt.solvers.outcome import Outcome

# How near a pole the tangent begins, as a share of the way there from where all variables are at their lower bounds.
MARGINS = (0.05, 2e-3, 1e-5)
_POLYNOMIAL = {"number", "unknown", "sum", "prod", "neg", "div", "pow"}


def solve_with_tangent_extension(
    problem: Equilibrium, solve: Callable[[Equilibrium], Outcome | None], accuracy: float
) -> Outcome | None:
    """Solve with steep terms extended, from ever nearer their poles, until the answer solves the original problem.

    Return None if the problem has no steep term, or is not solved in this way. It is then left at its start.
    """
    start = problem.point()
    history = list[float]()
    for margin in MARGINS:
        extended = with_tangent_extension(problem, margin)
        if extended is None:
            return None
        outcome = solve(extended)
        if outcome is None or not outcome.converged:
            break
        outcome.history = history = history + outcome.history
        with np.errstate(all="ignore"):
            if largest_error(problem, problem.point()) <= accuracy:
                return outcome
        problem.store(start)
    problem.store(start)
    return None


def with_tangent_extension(problem: Equilibrium, margin: float) -> Equilibrium | None:
    """Return a copy of the problem with its steep terms continued along their tangents, or None if it has none."""
    algebra = problem.algebra
    lowest = np.maximum(problem.lower, problem.domain[0])
    implied = _implied_bounds(problem)
    batches = [_extended_batch(batch, lowest, implied, margin) or batch for batch in algebra.batches]
    if all(new is old for new, old in zip(batches, algebra.batches, strict=True)):
        return None
    extended = copy(problem)
    extended.algebra = Algebra.of_parts(algebra.constants, algebra.linear, batches)
    return extended


def _implied_bounds(problem: Equilibrium) -> np.ndarray:
    """Return the lower and the upper bounds implied by conditions of one sign that are linear in a single variable."""
    algebra = problem.algebra
    bounds = np.array([[-np.inf], [np.inf]]).repeat(len(problem.lower), axis=1)
    sign = np.isfinite(problem.lower).astype(float) - np.isfinite(problem.upper)
    single = (sign != 0) & (np.diff(algebra.linear.indptr) == 1)
    for batch in algebra.batches:
        single[batch.rows] = False
    entries = algebra.linear.indptr[:-1][single]
    columns = algebra.linear.indices[entries]
    slopes = algebra.linear.data[entries]
    with np.errstate(all="ignore"):
        levels = -algebra.constants[single] / slopes
        side = sign[single] * slopes
    np.maximum.at(bounds[0], columns[side > 0], levels[side > 0])
    np.minimum.at(bounds[1], columns[side < 0], levels[side < 0])
    return bounds


def _extended_batch(batch: Batch, lowest: np.ndarray, implied: np.ndarray, margin: float) -> Batch | None:
    """Return the batch with its term continued along tangents, or None if the term is not steep."""
    width = batch.columns.shape[1]
    count = batch.numbers.shape[1]
    unknowns = casadi.SX.sym("unknown", width)
    numbers = casadi.SX.sym("number", count)
    parts = unfold(batch.shape, unknowns, numbers)
    lowest_unknowns = np.where(np.isfinite(lowest), lowest, np.nan)[batch.columns]

    def at_lower_bounds(place: int) -> np.ndarray:
        """Return an instruction's values with the variables at their lower bounds; NaN where one has none."""
        return Repeated(unknowns, numbers, parts[place])(lowest_unknowns, batch.numbers).ravel()

    def varies(place: int) -> bool:
        return bool(casadi.depends_on(parts[place], unknowns))

    is_bounded = np.isfinite(implied[:, batch.columns]).any()
    poles = dict(_poles(batch, varies, at_lower_bounds, logarithms=bool(is_bounded)))
    is_steep = any(
        operation not in _POLYNOMIAL
        or (operation == "pow" and not (np.abs(at_lower_bounds(operands[1]) - 1) <= 1).all())
        for place, (operation, *operands) in enumerate(batch.shape if is_bounded else ())
        if varies(place)
    )
    if not poles and not is_steep:
        return None
    starts = casadi.SX.sym("start", len(poles))
    limits = casadi.SX.sym("limit", width, 2)
    start_of = dict(zip(poles, starts.elements(), strict=True))

    def continued(place: int, operation: Callable[..., Any], operands: list[Any]) -> Any:
        if place not in start_of:
            return operation(*operands)
        side = 1 if batch.shape[place][0] == "div" else 0  # the operand that has the pole
        start = start_of[place]
        stand_in = casadi.SX.sym("operand")
        exact = operation(*operands[:side], stand_in, *operands[side + 1 :])
        inside = casadi.if_else(operands[side] * start < start**2, start, operands[side])
        return _on_tangent(exact, stand_in, inside, operands[side], start != 0)

    term = unfold(batch.shape, unknowns, numbers, continued)[-1]
    inside = casadi.if_else(
        unknowns < limits[:, 0], limits[:, 0], casadi.if_else(unknowns > limits[:, 1], limits[:, 1], unknowns)
    )
    term = _on_tangent(term, unknowns, inside, unknowns, casadi.logic_not(casadi.mmin(inside == unknowns)))
    more = np.column_stack([batch.numbers, *(margin * each for each in poles.values()), *implied[:, batch.columns]])
    return batch.restated(term, unknowns, casadi.vertcat(numbers, starts, casadi.vec(limits)), more)


def _poles(
    batch: Batch, varies: Callable[[int], bool], at_lower_bounds: Callable[[int], np.ndarray], *, logarithms: bool
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each instruction that has a pole, with its operand's values at the lower bounds; 0 where not known."""
    for place, (operation, *operands) in enumerate(batch.shape):
        if operation not in ("div", "pow", *(["log"] if logarithms else [])):
            continue
        operand = operands[1] if operation == "div" else operands[0]
        if not varies(operand):
            continue
        has_pole = at_lower_bounds(operands[1]) < 0 if operation == "pow" else True
        if not np.any(has_pole):
            continue
        values = np.nan_to_num(at_lower_bounds(operand), posinf=0, neginf=0) * has_pole
        if values.any():
            yield place, values


def _on_tangent(function: casadi.SX, symbols: casadi.SX, inside: casadi.SX, at: casadi.SX, applies: Any) -> casadi.SX:
    """Return the function's tangent at `inside`, evaluated `at` another point."""
    move = casadi.SX.sym("move", symbols.numel())
    rise = casadi.if_else(applies, casadi.jtimes(function, symbols, move), 0)
    return casadi.substitute([function + rise], [symbols, move], [inside, at - inside])[0]
