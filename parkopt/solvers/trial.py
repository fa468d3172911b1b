"""Tests whether a solver works on this machine, on a tiny problem with a known answer."""

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from parkopt.errors import ParkoptError
from parkopt.solvers.compile.contents import problem_of
from parkopt.solvers.dispatch import solve_problem
from parkopt.solvers.profiles import Profile, bundled_profiles


def try_solver(profile: Profile) -> str | None:
    """Solve a problem whose answer is x = 2. Return None if the solver finds it, otherwise what went wrong."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(within=pyo.NonNegativeReals, initialize=1.0)
    if "mcp" in profile.solves:
        model.condition = Complementarity(expr=complements(model.x**2 - 4 >= 0, model.x >= 0))
    else:
        model.limit = pyo.Constraint(expr=model.x >= 2)
        model.cost = pyo.Objective(expr=model.x)
    try:
        outcome = solve_problem(problem_of(model), profile.model_copy(update={"fallback": None}))
    except ParkoptError as error:
        return str(error).removeprefix(f"solver {profile.name}: ")
    return None if outcome.converged and abs(model.x.value - 2) < 1e-6 else f"wrong answer ({outcome.message})"


def try_solvers() -> dict[str, str]:
    """Try each bundled solver profile on a tiny problem, and return by name "works" or why it does not."""
    return {name: try_solver(profile) or "works" for name, profile in bundled_profiles().items()}
