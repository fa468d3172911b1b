"""An equilibrium by any NLP solver: a sequence of square systems, in which a share of the start's errors remains."""

from collections.abc import Callable

import numpy as np
import pyomo.environ as pyo

from parkopt.solvers.interior import Bounds
from parkopt.solvers.outcome import Outcome, Progress
from parkopt.solvers.problems import Equilibrium, Program, Row
from parkopt.solvers.residuals import pair_errors

_TOLERANCE, _ACCEPTABLE = 1e-8, 5e-7
_FIRST_REDUCTION, _BOLDEST_REDUCTION, _GIVE_UP_REDUCTION = 0.4, 0.03, 0.97
_STAGES, _SMALLEST_SHARE = 80, 1e-24
_SPREAD = 3.0


def solve_by_homotopy(
    problem: Equilibrium, prepare: Callable[[Program], Callable[[], Outcome]], progress: Progress
) -> Outcome:
    if not problem.pairs:
        return Outcome(True, "nothing to solve")
    algebra, history = problem.algebra, list[float]()
    best_error, best_point = np.inf, problem.point()
    with np.errstate(all="ignore"):
        program, share = _smoothed(problem)
        solve = prepare(program)
        solved_share, solved_point, reduction = 1.0, program.point(), _FIRST_REDUCTION
        for stage in range(1, _STAGES + 1):
            share.value = solved_share * reduction
            outcome, point = solve(), problem.point()
            if outcome.converged:
                history.append(float(pair_errors(problem, point, algebra.values(point), algebra.jacobian(point)).max()))
                progress(f"homotopy stage {stage}, residual {history[-1]:.1e}")
                if history[-1] < best_error:
                    best_error, best_point = history[-1], point
                if best_error <= _TOLERANCE or share.value < _SMALLEST_SHARE:
                    break
                solved_share, solved_point = share.value, program.point()
                reduction = max(reduction**1.3, _BOLDEST_REDUCTION)
            else:
                reduction = reduction**0.4
                if reduction > _GIVE_UP_REDUCTION or best_error <= _ACCEPTABLE:
                    break
                program.store(solved_point)
    problem.store(best_point)
    if best_error <= _ACCEPTABLE:
        return Outcome(True, "converged", history)
    return Outcome(False, f"the homotopy stopped at stage {stage} ({outcome.message})", history)


def _smoothed(problem: Equilibrium) -> tuple[Program, pyo.Param]:
    """The system that the start solves at share 1, and whose solution at share 0 is the equilibrium.

    Both factors of each product are variables of their own, so that the solver keeps them positive.
    """
    bounds = Bounds(problem)
    start = bounds.first_iterate(problem.point(), _SPREAD)
    problem.store(start.point)
    extra = pyo.ConcreteModel()
    extra.share = pyo.Param(initialize=1.0, mutable=True)
    extra.distances, extra.slacks = pyo.VarList(bounds=(0, None)), pyo.VarList(bounds=(0, None))
    bodies, rows = [pair.body for pair in problem.pairs], []
    by_bound = (bounds.index, bounds.sign, bounds.level, start.distance, start.slack)
    for index, sign, level, first_distance, first_slack in zip(*(each.tolist() for each in by_bound), strict=True):
        pair, distance, slack = problem.pairs[index], extra.distances.add(), extra.slacks.add()
        distance.value, slack.value = first_distance, first_slack
        bodies[index] = bodies[index] - sign * slack
        rows.append(Row(pair.source, distance - sign * (pair.variable - level)))
        rows.append(Row(pair.source, distance * slack - first_distance * first_slack * extra.share))
    errors = bounds.infeasibility(start, problem.algebra.values(start.point)).tolist()
    rows += [
        Row(pair.source, body - error * extra.share)
        for pair, body, error in zip(problem.pairs, bodies, errors, strict=True)
    ]
    return Program(0.0, rows, parameters=[extra.share]), extra.share
