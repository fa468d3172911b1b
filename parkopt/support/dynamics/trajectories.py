"""A model written with `add_dynamics`, as a function from its controls to its stocks over time."""

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from parkopt.engine.attachments import Attached
from parkopt.errors import InputError, ModelError
from parkopt.solvers.compile.elimination import Reduced

Stock = tuple[str, ...]  # its name, then its key
State = Mapping[Stock, float]
Move = Mapping[str, float]  # by the name of each control, as "curb_fee[3,centre]"
_SAME = 1e-7  # relative; a corrected stock must come this close to its measurement


class Trajectory:
    """Tells a model's stocks from its other variables, and knows the step to which each belongs."""

    def __init__(self, model: pyo.ConcreteModel) -> None:
        dynamics = Attached(model).parkopt_dynamics
        if dynamics is None or not dynamics.equations:
            raise ModelError(f"{model.name}: predictive control needs step equations from add_dynamics")
        self.model = model
        self.last_step = len(model.time) - 1
        self.stocks: list[Stock] = [(name, *key) for name, by_key in dynamics.initial.items() for key in by_key]
        self._names = set(dynamics.names)
        self._stock_names = set(dynamics.initial)

    def variable(self, stock: Stock, step: int) -> Any:
        """Return the variable of a stock at the start of a step."""
        if stock not in self.stocks:
            raise InputError(f"{stock}: no such stock; the model has {', '.join(map(str, self.stocks))}")
        return self.model.component(stock[0])[step, *stock[1:]]

    def state(self, step: int) -> dict[Stock, float]:
        """Return the stocks at the start of a step, as the variables have them."""
        return {stock: self.variable(stock, step).value for stock in self.stocks}

    def step_of(self, variable: Any) -> int | None:
        """Return the step that computes a stock or quantity; -1 for a stock at time 0, and None for other variables."""
        name = variable.parent_component().local_name
        if name not in self._names or variable.parent_block() is not self.model:
            return None
        index = variable.index()
        time = index[0] if isinstance(index, tuple) else index
        return time - 1 if name in self._stock_names else time

    def fixed_variables(self) -> list[Any]:
        """Return all the model's fixed variables."""
        return [variable for variable in self.model.component_data_objects(pyo.Var) if variable.fixed]

    def set_controls(self, move: Move) -> list[Any]:
        """Give the named controls their values, and return them."""
        controls = [self.model.find_component(name) for name in move]
        for name, control in zip(move, controls, strict=True):
            if control is None:
                raise ModelError(f"{name}: the model {self.model.name} has no such control")
            control.set_value(move[name], skip_validation=True)
        return controls


class CorrectedTrajectory(Trajectory):
    """A copy of a model in which each stock can jump at each step, so that it can be set to what was measured."""

    def __init__(self, model: pyo.ConcreteModel) -> None:
        super().__init__(model.clone())
        copy = self.model
        copy.stock_jump = pyo.Var(range(1, self.last_step + 1), range(len(self.stocks)), initialize=0.0)
        copy.stock_jump.fix()
        for (step, place), jump in copy.stock_jump.items():
            name, *key = self.stocks[place]
            equation = copy.component(f"{name}_equation")[step, *key]
            left, right = equation.expr.args
            equation.set_value(left == right + jump)

    def jump(self, stock: Stock, step: int) -> Any:
        """Return the fixed variable that moves a stock at the start of a step."""
        variable = self.variable(stock, step)
        return self.model.stock_jump[step, self.stocks.index(stock)] if step else variable

    def correct(self, reduced: Reduced, step: int, state: State) -> None:
        """Set these stocks at the start of a step. Any others keep their predicted values."""
        reduced.store(reduced.point())
        for stock, value in state.items():
            self.jump(stock, step).value += value - self.variable(stock, step).value
        reduced.store(reduced.point())
        for stock, value in state.items():
            variable = self.variable(stock, step)
            if abs(variable.value - value) > _SAME * max(abs(value), 1.0):
                raise ModelError(f"{variable.name}: its step equation was replaced, so it cannot take a measurement")
