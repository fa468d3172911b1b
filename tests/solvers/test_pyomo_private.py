"""Each test is named after the private names that it tries, so a failure says what a new Pyomo has changed."""

import ast
import io
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pyomo.opt import Solution, SolutionStatus, SolverResults
from pyomo.repn.plugins.nl_writer import NLWriter

from parkopt.engine import bundled
from parkopt.solvers import pyomo_private


@pytest.fixture
def model():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(domain=pyo.NonNegativeReals, initialize=1)
    model.y = pyo.Var(domain=pyo.NonNegativeReals, bounds=(None, 7), initialize=1)
    return model


def test_complementarity_args_holds_both_sides(model):
    model.pair = Complementarity(expr=complements(model.x >= 2, model.y <= 3))
    assert [str(side) for side in pyomo_private.sides(model.pair)] == ["2  <=  x", "y  <=  3"]


def test_var_lb_and_ub_leave_out_the_domain(model):
    assert pyomo_private.own_bounds(model.y) == (None, 7)
    assert pyomo_private.lack_own_bounds([model.x, model.y]) == [True, False]


def test_var_and_param_value_is_what_expressions_read(model):
    model.price = pyo.Param(domain=pyo.NonNegativeReals, mutable=True, initialize=1)
    pyomo_private.set_unchecked([model.x, model.price], [-2.0, -3.0])
    assert pyo.value(model.x * model.price) == 6


@pytest.mark.parametrize(("has_lower", "has_upper", "code"), [(True, False, 1), (False, True, 2), (True, True, 3)])
def test_constraint_vid_and_complementarity_reach_the_nl_writer(model, has_lower, has_upper, code):
    model.row = pyo.Constraint(expr=model.x + model.y >= 0)
    pyomo_private.mark_as_pair(model.row, model.y, has_lower=has_lower, has_upper=has_upper)
    NLWriter().write(model, text := io.StringIO(), linear_presolve=False)
    lines = text.getvalue().splitlines()
    assert lines[lines.index("r") + 1].split() == ["5", str(code), "2"]  # a pair, with the second variable


@pytest.mark.parametrize("transformation", ["mpec.nl", "mpec.standard_form"])
def test_constraint_complementarity_or_its_type_is_left_by_mpec(model, transformation):
    model.plain = pyo.Constraint(expr=model.x <= 9)
    model.pair = Complementarity(expr=complements(model.x + model.y >= 2, model.x >= 0))
    pyo.TransformationFactory(transformation).apply_to(model)
    marked = {each.name for each in model.component_objects(pyo.Constraint) if pyomo_private.is_marked_as_pair(each)}
    assert marked and "plain" not in marked


def test_solution_cuid_lets_entries_go_by_name(model):
    results, solution = SolverResults(), Solution()
    solution.status, solution.variable["x"] = SolutionStatus.optimal, {"Value": 4.0}
    pyomo_private.key_by_name(solution)
    results.solution.insert(solution)
    model.solutions.load_from(results)
    assert model.x.value == 4


def test_no_other_module_uses_private_names_that_are_not_ours():
    home = Path(pyomo_private.__file__)
    ours = {"_exit", "_getframe", "_fields", "_replace", "_asdict", "_make"}  # these are public in the standard library
    used = []
    for path in {*home.parents[1].rglob("*.py"), *bundled.model_files()} - {home}:
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.FunctionDef):
                ours.add(node.name)
            elif isinstance(node, ast.Attribute) and node.attr.startswith("_") and not node.attr.endswith("__"):
                if isinstance(node.value, ast.Name) and node.value.id in ("self", "cls"):
                    ours.add(node.attr)
                else:
                    used.append((node.attr, path.name, node.lineno))
    of_numba = ("_cache", "jit.py")  # test_a_damaged_numba_cache_is_compiled_again fails if that changes
    assert [use for use in used if use[0] not in ours and use[:2] != of_numba] == []
