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
from parkopt.solvers.compile.residuals import pair_errors
from parkopt.solvers.outcome import Outcome

# How near a pole the tangent begins, as a share of the way there from where all variables are at their lower bounds.
MARGINS = (0.05, 2e-3, 1e-5)
_POLYNOMIAL = {"number", "unknown", "sum", "prod", "neg", "div", "pow"}


def solve_tamed(
    problem: Equilibrium, solve: Callable[[Equilibrium], Outcome | None], accuracy: float
) -> Outcome | None:
    """None if the problem has no steep term, or is not solved in this way. It is then left at its start."""
    start, history = problem.point(), list[float]()
    for margin in MARGINS:
        if (tame := tamed(problem, margin)) is None:
            return None
        if (outcome := solve(tame)) is None or not outcome.converged:
            break
        outcome.history = history = history + outcome.history
        with np.errstate(all="ignore"):
            point, algebra = problem.point(), problem.algebra
            if pair_errors(problem, point, algebra.values(point), algebra.jacobian(point)).max() <= accuracy:
                return outcome
        problem.store(start)
    problem.store(start)
    return None


def tamed(problem: Equilibrium, margin: float) -> Equilibrium | None:
    """The problem on the same variables with its steep terms continued; None if it has none."""
    algebra = problem.algebra
    rest, implied = np.maximum(problem.lower, problem.domain[0]), _implied_bounds(problem)
    batches = [_tamed(batch, rest, implied, margin) or batch for batch in algebra.batches]
    if all(new is old for new, old in zip(batches, algebra.batches, strict=True)):
        return None
    tame = copy(problem)
    tame.algebra = Algebra.of_parts(algebra.constants, algebra.linear, batches)
    return tame


def _implied_bounds(problem: Equilibrium) -> np.ndarray:
    """Lower and upper ones, from the conditions of one sign that are linear in a single variable."""
    algebra, bounds = problem.algebra, np.array([[-np.inf], [np.inf]]).repeat(len(problem.lower), axis=1)
    sign = np.isfinite(problem.lower).astype(float) - np.isfinite(problem.upper)
    single = (sign != 0) & (np.diff(algebra.linear.indptr) == 1)
    for batch in algebra.batches:
        single[batch.rows] = False
    entries = algebra.linear.indptr[:-1][single]
    columns, slopes = algebra.linear.indices[entries], algebra.linear.data[entries]
    with np.errstate(all="ignore"):
        levels, side = -algebra.constants[single] / slopes, sign[single] * slopes
    np.maximum.at(bounds[0], columns[side > 0], levels[side > 0])
    np.minimum.at(bounds[1], columns[side < 0], levels[side < 0])
    return bounds


def _tamed(batch: Batch, rest: np.ndarray, implied: np.ndarray, margin: float) -> Batch | None:
    width, count = batch.columns.shape[1], batch.numbers.shape[1]
    unknowns, numbers = casadi.SX.sym("unknown", width), casadi.SX.sym("number", count)
    parts, resting = unfold(batch.shape, unknowns, numbers), np.where(np.isfinite(rest), rest, np.nan)[batch.columns]

    def at_rest(place: int) -> np.ndarray:
        """NaN where it rests on a variable without a lower bound."""
        return Repeated(unknowns, numbers, parts[place])(resting, batch.numbers).ravel()

    def varies(place: int) -> bool:
        return bool(casadi.depends_on(parts[place], unknowns))

    is_bounded = np.isfinite(implied[:, batch.columns]).any()
    edges = dict(_edges(batch, varies, at_rest, logarithms=bool(is_bounded)))
    is_steep = any(
        operation not in _POLYNOMIAL or (operation == "pow" and not (np.abs(at_rest(operands[1]) - 1) <= 1).all())
        for place, (operation, *operands) in enumerate(batch.shape if is_bounded else ())
        if varies(place)
    )
    if not edges and not is_steep:
        return None
    starts, limits = casadi.SX.sym("start", len(edges)), casadi.SX.sym("limit", width, 2)
    start_of = dict(zip(edges, starts.elements(), strict=True))

    def continued(place: int, operation: Callable[..., Any], operands: list[Any]) -> Any:
        if place not in start_of:
            return operation(*operands)
        side, start, stand_in = int(batch.shape[place][0] == "div"), start_of[place], casadi.SX.sym("operand")
        exact = operation(*operands[:side], stand_in, *operands[side + 1 :])
        inside = casadi.if_else(operands[side] * start < start**2, start, operands[side])
        return _on_tangent(exact, stand_in, inside, operands[side], start != 0)

    term = unfold(batch.shape, unknowns, numbers, continued)[-1]
    inside = casadi.if_else(
        unknowns < limits[:, 0], limits[:, 0], casadi.if_else(unknowns > limits[:, 1], limits[:, 1], unknowns)
    )
    term = _on_tangent(term, unknowns, inside, unknowns, casadi.logic_not(casadi.mmin(inside == unknowns)))
    more = np.column_stack([batch.numbers, *(margin * each for each in edges.values()), *implied[:, batch.columns]])
    return batch.restated(term, unknowns, casadi.vertcat(numbers, starts, casadi.vec(limits)), more)


def _edges(
    batch: Batch, varies: Callable[[int], bool], at_rest: Callable[[int], np.ndarray], *, logarithms: bool
) -> Iterator[tuple[int, np.ndarray]]:
    """The instructions that have a pole, each with its operand's value at rest; 0 where that is not known."""
    for place, (operation, *operands) in enumerate(batch.shape):
        if operation not in ("div", "pow", *(["log"] if logarithms else [])):
            continue
        if not varies(operand := operands[operation == "div"]):
            continue
        has_pole = at_rest(operands[1]) < 0 if operation == "pow" else True
        if np.any(has_pole) and (values := np.nan_to_num(at_rest(operand), posinf=0, neginf=0) * has_pole).any():
            yield place, values


def _on_tangent(function: casadi.SX, symbols: casadi.SX, inside: casadi.SX, at: casadi.SX, applies: Any) -> casadi.SX:
    """The function's tangent at `inside`, evaluated `at` another point."""
    move = casadi.SX.sym("move", symbols.numel())
    rise = casadi.if_else(applies, casadi.jtimes(function, symbols, move), 0)
    return casadi.substitute([function + rise], [symbols, move], [inside, at - inside])[0]
