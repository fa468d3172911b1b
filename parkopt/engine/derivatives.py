"""`parkopt.sensitivity`: what a solved model's figures gain from a little more of an input."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData

from parkopt.engine.attachments import Attached
from parkopt.engine.model_files import faults_located
from parkopt.engine.params import refreshed
from parkopt.errors import ModelError, naming, nearest
from parkopt.solvers.compile.algebra import Algebra, free_variables
from parkopt.solvers.compile.contents import problem_of
from parkopt.solvers.compile.problems import Problem, Program, held
from parkopt.solvers.compile.residuals import residual_check
from parkopt.solvers.dispatch import solve_problem
from parkopt.solvers.profiles import default_profile
from parkopt.solvers.pyomo_private import set_unchecked
from parkopt.solvers.sensitivities import moves, values_of

_DIFFERENCE_STEP = 1e-4  # as a share of the input


def sensitivity(model: pyo.ConcreteModel, of: Any, to: Any) -> Any:
    """Return the derivatives of `of` with respect to `to`, at the solution that the model's variables hold.

    Args:
        model: A solved model.
        of: A variable, an expression, an objective or the name of a metric. It may be indexed, or a list.
        to: A mutable Param or a fixed variable. It may be indexed, or a list.

    Returns:
        A number if both are single. A pandas Series by name if one of them is. Otherwise a DataFrame with one row for
            each of `of` and one column for each of `to`.
    """
    outputs = list(_members(of))
    inputs = list(_members(to))
    _require_inputs(model, inputs)
    if not outputs:
        raise ModelError("of: it is empty")
    if hasattr(Attached(model), "simulate"):
        raise ModelError("this model's figures come from a simulation, which has no derivatives; use parkopt.sweep")
    with naming(model):
        problem = _solved_problem(model)
        tangents = np.vstack([moves(problem, inputs), np.eye(len(inputs))])
        unknowns = [*problem.variables, *inputs]
        expressions = [0.0 if isinstance(each, str) else each for each in outputs]
        known = set(map(id, unknowns))
        if strays := [each.name for each in free_variables(expressions) if id(each) not in known]:
            raise ModelError(f"{strays[0]}: the model does not decide this variable")
        slopes = Algebra(expressions, unknowns, sources=outputs).jacobian(values_of(unknowns)) @ tangents
    if metrics := {place: each for place, each in enumerate(outputs) if isinstance(each, str)}:
        slopes[list(metrics)] = _metric_slopes(model, list(metrics.values()), unknowns, tangents)
    table = pd.DataFrame(slopes + 0.0, [_name(each) for each in outputs], [each.name for each in inputs])
    if _is_single(to):
        return float(table.iloc[0, 0]) if _is_single(of) else table.iloc[:, 0]
    return table.iloc[0] if _is_single(of) else table


def _is_single(given: Any) -> bool:
    return not isinstance(given, list | tuple) and not (hasattr(given, "is_indexed") and given.is_indexed())


def _members(given: Any) -> Iterator[Any]:
    if _is_single(given):
        yield given
    else:
        for part in given if isinstance(given, list | tuple) else given.values():
            yield from _members(part)


def _name(output: Any) -> str:
    return output.name if hasattr(output, "ctype") else str(output)


def _require_inputs(model: pyo.ConcreteModel, inputs: list[Any]) -> None:
    if not inputs or len(set(map(id, inputs))) < len(inputs):
        raise ModelError("to: name at least one input, and each only once")
    for each in inputs:
        is_input = each.fixed if isinstance(each, VarData) else isinstance(each, ParamData) and not each.is_constant()
        if not is_input:
            raise ModelError(f"to: {_name(each)} is neither a Param with mutable=True nor a fixed variable")
        if each.model() is not model.model():
            raise ModelError(f"to: {each.name} belongs to another model")


def _solved_problem(model: pyo.ConcreteModel) -> Problem:
    problem = problem_of(model)
    own = [each for each in problem.variables if each.model() is model.model()]
    is_set = all(each.value is not None for each in own)
    if is_set and isinstance(problem, Program) and len(own) < len(problem.variables):
        with held(own):  # the helpers of a reformulation are new, and take their values from the model's variables
            helpers = Program(0.0, [row for row in problem.rows if free_variables([row.body])])
            solve_problem(helpers, default_profile(helpers.kind))
    if not is_set:
        raise ModelError("solve the model first: its variables have no values")
    check = residual_check(problem)
    if not check.passed:
        raise ModelError(f"solve the model first: {check}")
    return problem


def _metric_slopes(model: pyo.ConcreteModel, names: list[str], unknowns: list[Any], tangents: np.ndarray) -> np.ndarray:
    """Return the metrics' derivatives by central differences along each tangent.

    A metric can be any function of the solution, so it cannot be differentiated exactly.
    """
    origin = Attached(model).parkopt
    if origin is None:
        raise ModelError(f'of: "{names[0]}" names a metric, which only a model from parkopt.build has')
    formulation = origin.case.formulation
    point = values_of(unknowns)

    def read(at: np.ndarray) -> np.ndarray:
        with _values_set(unknowns, at), faults_located(*formulation.files.paths):
            _refresh(model)
            metrics = formulation.read(model).metrics
        _refresh(model)
        if unknown := [name for name in names if name not in metrics]:
            raise ModelError(f'of: no metric "{unknown[0]}"{nearest(unknown[0], metrics)}')
        return np.array([metrics[name] for name in names], dtype=float)

    steps = _DIFFERENCE_STEP * np.maximum(np.abs(point[-tangents.shape[1] :]), 0.01)
    return np.column_stack(
        [
            (read(point + step * tangent) - read(point - step * tangent)) / (2 * step)
            for step, tangent in zip(steps, tangents.T, strict=True)
        ]
    )


def _refresh(model: pyo.ConcreteModel) -> None:
    refreshed(model, validate=False)  # a step may leave a parameter's range


@contextmanager
def _values_set(unknowns: list[Any], point: np.ndarray) -> Iterator[None]:
    before = [each.value for each in unknowns]
    try:
        set_unchecked(unknowns, point.tolist())  # a step may leave the domain
        yield
    finally:
        set_unchecked(unknowns, before)
