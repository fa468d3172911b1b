"""Step equations are written once, against a `Step`. Run on numbers they simulate; run on Pyomo they constrain."""

from collections import defaultdict
from collections.abc import Callable, Container, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkopt.engine.attachments import Attached, Dynamics
from parkopt.engine.attachments import History as History
from parkopt.solvers import deadline

Key = tuple[str, ...]
Quantities = dict[str, dict[Key, Any]]  # by name, then key


class Step:
    """One step of time, against which a model's step equations are written.

    Its values are floats, arrays that hold a batch of policies, or Pyomo expressions. Its functions `exp`, `log`,
    `sqrt` and `tanh` work on whichever they are.

    Args:
        number: The number of the step, from 0.
        stocks: The state variables at its start, by name and then key.
    """

    exp, log, sqrt, tanh = (staticmethod(function) for function in (np.exp, np.log, np.sqrt, np.tanh))
    controls: Mapping[str, Any]  # by name, where a model file gives them to its step

    def __init__(self, number: int, stocks: Mapping[str, Mapping[Key, Any]]) -> None:
        self.number = number
        self._stocks = stocks
        self.during: Quantities = defaultdict(dict)
        self.after: Quantities = defaultdict(dict)

    def now(self, name: str, *key: str) -> Any:
        """Return a stock at the start of the step.

        Args:
            name: The name of the stock.
            key: Its indices, if it has any.
        """
        return self._stocks[name][key]

    def let(self, name: str, *key: str, be: Any) -> Any:
        """Name a quantity of this step, and return it.

        In Pyomo it becomes `model.NAME[step, *key]`, with `model.NAME_equation`.

        Args:
            name: The name of the quantity.
            key: Its indices, if it has any.
            be: Its value.
        """
        self.during[name][key] = be
        return be

    def value(self, name: str, *key: str) -> Any:
        """Return a quantity that `let` has named in this step.

        Args:
            name: The name of the quantity.
            key: Its indices, if it has any.
        """
        return self.during[name][key]

    def then(self, name: str, *key: str, be: Any) -> None:
        """Set a stock at the end of the step.

        Args:
            name: The name of the stock.
            key: Its indices, if it has any.
            be: Its value.
        """
        self.after[name][key] = be

    def logistic(self, number: Any) -> Any:
        """Return 1 / (1 + exp(-number)), without overflow.

        Args:
            number: A number, an array or a Pyomo expression.
        """
        return 0.5 + 0.5 * self.tanh(number / 2)

    def softplus(self, number: Any) -> Any:
        """Return log(1 + exp(number)), without overflow.

        Args:
            number: A number, an array or a Pyomo expression.
        """
        size = abs(number)
        return (number + size) / 2 + self.log(1 + self.exp(-size))


def larger(first: Any, second: Any) -> Any:
    """Return the maximum of two values, written with `abs` so that it serves NumPy and Pyomo alike.

    Args:
        first: A number, an array or a Pyomo expression.
        second: Another.
    """
    return (first + second + abs(first - second)) / 2


def smaller(first: Any, second: Any) -> Any:
    """Return the minimum of two values, written with `abs` so that it serves NumPy and Pyomo alike.

    Args:
        first: A number, an array or a Pyomo expression.
        second: Another.
    """
    return (first + second - abs(first - second)) / 2


Equations = Callable[[Step], None]


def simulate(equations: Equations, initial: Quantities, steps: int, keep: Container[str] | None = None) -> History:
    """Run step equations on numbers.

    Args:
        equations: The function that computes one `Step`.
        initial: The stocks at time 0, by name and then key.
        steps: The number of steps.
        keep: The names of the quantities and stocks to record; by default all.

    Returns:
        By name and then key, a list of the values at every step. A stock has one more, for the end.
    """
    history: History = defaultdict(lambda: defaultdict(list))

    def record(quantities: Quantities) -> None:
        for name, by_key in quantities.items():
            if keep is None or name in keep:
                for key, value in by_key.items():
                    history[name][key].append(value)

    stocks = initial
    record(stocks)
    for number in range(steps):
        deadline.check()
        step = Step(number, stocks)
        equations(step)
        record(step.during)
        stocks = step.after
        record(stocks)
    return history


class _PyomoStep(Step):
    exp, log, sqrt, tanh = (staticmethod(function) for function in (pyo.exp, pyo.log, pyo.sqrt, pyo.tanh))

    def __init__(self, model: pyo.ConcreteModel, number: int) -> None:
        self.model = model
        self.number = number

    def now(self, name: str, *key: str) -> Any:
        return self.model.component(name)[self.number, *key]

    value = now

    def let(self, name: str, *key: str, be: Any) -> Any:
        return self._define(name, (self.number, *key), be)

    def then(self, name: str, *key: str, be: Any) -> None:
        self._define(name, (self.number + 1, *key), be)

    def _define(self, name: str, index: tuple, value: Any) -> Any:
        variable = self.model.component(name)[index]
        self.model.component(f"{name}_equation")[index] = variable == value
        with suppress(ArithmeticError, ValueError):  # undefined at the start, which a solver may yet mend
            start = pyo.value(value, exception=False)
            if isinstance(start, Real):
                variable.set_value(float(start), skip_validation=True)
        return variable


def add_states(model: pyo.ConcreteModel, on_numbers: Equations, initial: Quantities) -> Dynamics:
    """Declare a variable for each stock and quantity, but no equations.

    Args:
        model: The model. Its set `time` counts steps from 0.
        on_numbers: The step equations on numbers. One run of them tells which quantities there are.
        initial: The stocks at time 0, by name and then key. Their variables are fixed.

    Returns:
        The record of the names declared and of the initial stocks.
    """
    trial = Step(0, initial)
    on_numbers(trial)
    quantities = trial.during | trial.after
    for name, by_key in quantities.items():
        keys = [] if () in by_key else [pyo.Set(initialize=list(by_key))]
        model.add_component(name, pyo.Var(model.time, *keys, initialize=0.0))
    for name, by_key in initial.items():
        for key, value in by_key.items():
            model.component(name)[0, *key].fix(value)
    declared = Dynamics(list(quantities), initial)
    attached = Attached(model)
    attached.parkopt_dynamics = attached.parkopt_dynamics or declared  # any further ones are the user's own
    return declared


def add_dynamics(model: pyo.ConcreteModel, equations: Equations, on_numbers: Equations, initial: Quantities) -> None:
    """Declare the states, as `add_states` does, with their equations.

    The variables start on the path that the controls' present values give, from where any solver can set out.

    Args:
        model: The model. Its set `time` counts steps from 0.
        equations: The function that computes one `Step` from the model's variables.
        on_numbers: The same step on numbers.
        initial: The stocks at time 0, by name and then key.
    """
    declared = add_states(model, on_numbers, initial)
    constraints = [pyo.Constraint(model.component(name).index_set()) for name in declared.names]
    for name, constraint in zip(declared.names, constraints, strict=True):
        model.add_component(f"{name}_equation", constraint)
    for number in range(len(model.time) - 1):
        equations(_PyomoStep(model, number))
    declared.equations = [(member, member.expr) for constraint in constraints for member in constraint.values()]
