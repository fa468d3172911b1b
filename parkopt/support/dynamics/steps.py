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
    """One step of time, on floats or on arrays that hold a batch of policies."""

    exp, log, sqrt, tanh = (staticmethod(function) for function in (np.exp, np.log, np.sqrt, np.tanh))
    controls: Mapping[str, Any]  # by name, where a model file gives them to its step

    def __init__(self, number: int, stocks: Mapping[str, Mapping[Key, Any]]) -> None:
        self.number, self._stocks = number, stocks
        self.during: Quantities = defaultdict(dict)
        self.after: Quantities = defaultdict(dict)

    def now(self, name: str, *key: str) -> Any:
        """A stock at the start of the step."""
        return self._stocks[name][key]

    def let(self, name: str, *key: str, be: Any) -> Any:
        """Name a quantity of this step. In Pyomo it becomes `model.NAME[step, *key]`, with `model.NAME_equation`."""
        self.during[name][key] = be
        return be

    def value(self, name: str, *key: str) -> Any:
        """A quantity that `let` has named in this step."""
        return self.during[name][key]

    def then(self, name: str, *key: str, be: Any) -> None:
        """A stock at the end of the step."""
        self.after[name][key] = be

    def logistic(self, number: Any) -> Any:
        return 0.5 + 0.5 * self.tanh(number / 2)

    def softplus(self, number: Any) -> Any:
        """log(1 + exp(number)), without overflow."""
        size = abs(number)
        return (number + size) / 2 + self.log(1 + self.exp(-size))


def larger(first: Any, second: Any) -> Any:
    return (first + second + abs(first - second)) / 2


def smaller(first: Any, second: Any) -> Any:
    return (first + second - abs(first - second)) / 2


Equations = Callable[[Step], None]


def simulate(equations: Equations, initial: Quantities, steps: int, keep: Container[str] | None = None) -> History:
    """Every quantity, or those named in `keep`, at every step; stocks also at the end."""
    history: History = defaultdict(lambda: defaultdict(list))

    def record(quantities: Quantities) -> None:
        for name, by_key in quantities.items():
            if keep is None or name in keep:
                for key, value in by_key.items():
                    history[name][key].append(value)

    record(stocks := initial)
    for number in range(steps):
        deadline.check()
        equations(step := Step(number, stocks))
        record(step.during)
        record(stocks := step.after)
    return history


class _PyomoStep(Step):
    exp, log, sqrt, tanh = (staticmethod(function) for function in (pyo.exp, pyo.log, pyo.sqrt, pyo.tanh))

    def __init__(self, model: pyo.ConcreteModel, number: int) -> None:
        self.model, self.number = model, number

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
            if isinstance(start := pyo.value(value, exception=False), Real):
                variable.set_value(float(start), skip_validation=True)
        return variable


def add_states(model: pyo.ConcreteModel, on_numbers: Equations, initial: Quantities) -> Dynamics:
    """Declare a variable for each stock and quantity over `model.time`, which counts steps from 0, but no equations.

    Stocks are fixed at time 0. `on_numbers` is a step on numbers; one run of it tells which quantities there are.
    """
    on_numbers(trial := Step(0, initial))
    for name, by_key in (quantities := trial.during | trial.after).items():
        keys = [] if () in by_key else [pyo.Set(initialize=list(by_key))]
        model.add_component(name, pyo.Var(model.time, *keys, initialize=0.0))
    for name, by_key in initial.items():
        for key, value in by_key.items():
            model.component(name)[0, *key].fix(value)
    declared, attached = Dynamics(list(quantities), initial), Attached(model)
    attached.parkopt_dynamics = attached.parkopt_dynamics or declared  # any further ones are the user's own
    return declared


def add_dynamics(model: pyo.ConcreteModel, equations: Equations, on_numbers: Equations, initial: Quantities) -> None:
    """Declare the states, as `add_states` does, with their equations. `on_numbers` is the same step on numbers.

    The variables start on the path that the controls' present values give, from where any solver can set out.
    """
    declared = add_states(model, on_numbers, initial)
    constraints = [pyo.Constraint(model.component(name).index_set()) for name in declared.names]
    for name, constraint in zip(declared.names, constraints, strict=True):
        model.add_component(f"{name}_equation", constraint)
    for number in range(len(model.time) - 1):
        equations(_PyomoStep(model, number))
    declared.equations = [(member, member.expr) for constraint in constraints for member in constraint.values()]
