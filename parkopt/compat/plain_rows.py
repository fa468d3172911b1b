"""A model's constraints as rows, as the releases offered them."""

import pyomo.environ as pyo

from parkopt.solvers.compile.contents import Contents
from parkopt.solvers.compile.problems import Row


def plain_rows(model: pyo.ConcreteModel) -> list[Row]:
    """Return the rows of the model's constraints and domains, without its complementarity conditions."""
    return Contents(model).limits()
