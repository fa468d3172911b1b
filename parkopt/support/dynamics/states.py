"""A built model's state variables, given their values by the exact simulation."""

from collections.abc import Collection, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from parkopt.engine.attachments import Attached, Dynamics, History
from parkopt.errors import ModelError
from parkopt.solvers.compile.algebra import free_variables
from parkopt.solvers.compile.problems import Row, begin_at

_SIMULATED = "the figures come from the exact simulation, which would not see this edit"


class States:
    """Maps the exact simulation's history onto a model's state variables.

    `model.time` may count other slices than the simulation's `slices`. The `amounts` then add up over a slice, and the
    stocks and `levels` are those at its start. Of any other quantity it is not known which it is.
    """

    def __init__(
        self, model: pyo.ConcreteModel, slices: int, amounts: Collection[str] = (), levels: Collection[str] = ()
    ) -> None:
        self.model = model
        self._slices = slices
        self._amounts = amounts
        self._levels = levels
        self.declared = Attached(model).parkopt_dynamics or Dynamics([], {})
        self._last = len(model.time) - 1 if self.declared.names else slices
        self._components = {id(model.component(name)): name for name in self.declared.names}
        self._equations = {id(constraint) for constraint, _ in self.declared.equations}
        edges = np.arange(self._last + 1) * slices / self._last
        self._first = np.floor(edges + 1e-9).astype(int)
        self._final = np.append(np.ceil(edges[1:] - 1e-9).astype(int) - 1, slices)
        self._require_unedited()

    def _require_unedited(self) -> None:
        for constraint, relation in self.declared.equations:
            if constraint.parent_component() is None or constraint.model() is not self.model.model():
                raise ModelError(f"a step equation was removed, but {_SIMULATED}; change `advance` in the model file")
            if not constraint.active or constraint.expr is not relation:
                raise ModelError(f"{constraint.name}: {_SIMULATED}; change `advance` in the model file")
        initial = self.declared.initial
        for name in self.declared.names:
            component = self.model.component(name)
            if component is None or component.ctype is not pyo.Var:
                raise ModelError(f"{name}: this is a state of `advance`; give your own component another name")
            starts = {id(component[0, *key]): number for key, number in initial.get(name, {}).items()}
            for variable in component.values():
                if id(variable) in starts and not (variable.fixed and variable.value == starts[id(variable)]):
                    remedy = "set the stocks in the case, or change `initial_stocks` beside `advance` in the model file"
                elif id(variable) not in starts and variable.fixed:
                    remedy = "change `advance` in the model file, or add a Constraint for the decisions to meet"
                elif variable.domain is not pyo.Reals and not variable.is_continuous():
                    remedy = "round it in `advance` in the model file"
                else:
                    continue
                raise ModelError(f"{variable.name}: {_SIMULATED}; {remedy}")

    def is_equation(self, row: Row) -> bool:
        """Return whether the row is a step equation."""
        return id(row.source) in self._equations

    def name_of(self, variable: Any) -> str | None:
        """Return the name of the state that a variable belongs to, or None if it is no state."""
        return self._components.get(id(variable.parent_component()))

    @property
    def variables(self) -> list[Any]:
        return [member for name in self.declared.names for member in self.model.component(name).values()]

    def looks(self, variables: Sequence[Any]) -> int:
        """Return how many of the simulation's slices must be checked within one of the model's, for these variables."""
        differ = any(self.name_of(variable) not in self._amounts for variable in variables)
        return int((self._final - self._first).max()) + 1 if differ else 1

    def require_known(self, row: Row) -> None:
        """Raise ModelError unless each state in the row has a meaning in the simulation."""
        known = {None, *self._amounts, *self._levels, *self.declared.initial}  # None for what is no state
        others = [each for each in free_variables([row.body]) if self.name_of(each) not in known]
        for variable in others:
            if self._last != self._slices:
                cause = (
                    "the model's slices are not the simulation's; to use it, set stand_in_slice_min = slice_min, "
                    "and no longer than max_step_min"
                )
            elif _time_and_key(variable)[0] == self._last and len(others) > 1:
                cause = "no step begins at the last time; use list(model.time)[:-1]"
            else:
                continue
            raise ModelError(f"{row.source.name}: uses {variable.name}, but {cause}")

    def values(self, variables: Sequence[Any], history: History, batch: int, look: int = 0) -> np.ndarray:
        """Return the simulated values, one row per variable and one column per policy.

        They are taken `look` of the simulation's slices after the start of the model's.
        """
        values = np.empty((len(variables), batch))
        groups: dict[tuple[Any, ...], list[tuple[int, int]]] = {}
        for place, variable in enumerate(variables):
            time, key = _time_and_key(variable)
            groups.setdefault((self.name_of(variable), key), []).append((place, time))
        for (name, key), members in groups.items():
            places, times = np.array(members).T
            if not (steps := history.get(name, {}).get(key)):
                only = variables[places[0]].name
                raise ModelError(f"{only}: exists only in the smooth approximation, and not in the exact simulation")
            series = np.empty((len(steps), batch))
            for row, numbers in zip(series, steps, strict=True):
                row[:] = numbers
            values[places] = self._at(times, name, series, look)
        return values

    def _at(self, times: np.ndarray, name: str, series: np.ndarray, look: int = 0) -> np.ndarray:
        if name in self._amounts:
            return self._overlaps(times) @ series
        return series[np.minimum(self._first[times] + look, self._final[times]).clip(max=len(series) - 1)]

    def _overlaps(self, times: np.ndarray) -> sparse.csr_array:
        """Return the share of each of the simulation's slices that lies in each of these of the model's."""
        length = self._slices / self._last
        offsets = np.arange((self._final - self._first).max() + 1)
        slices = self._first[times, None] + offsets
        starts = times[:, None] * length
        shares = (np.minimum(slices + 1, starts + length) - np.maximum(slices, starts)).round(12)
        rows, columns = np.nonzero((shares > 0) & (slices < self._slices))
        return sparse.csr_array((shares[rows, columns], (rows, slices[rows, columns])), (len(times), self._slices))

    def store(self, history: History) -> None:
        """Put one simulation into the state variables, so that the model's expressions give the reported figures."""
        for name in self.declared.names:
            if by_key := history.get(name):
                members = islice(self.model.component(name).values(), len(by_key))
                keys = [_time_and_key(each)[1] for each in members]
                series = np.array([by_key[key] for key in keys], dtype=float).T
                numbers = self._at(np.arange(self._last + 1), name, series).ravel().tolist()
                for variable, number in zip(self.model.component(name).values(), numbers, strict=True):
                    begin_at(variable, number)

    def closing_rows(self) -> list[Row]:
        """Return equations that give the quantities at the last time the values that `store` gives them.

        No step begins at the last time, so no step equation holds them.
        """
        rows = []
        for name in set(self.declared.names) - set(self.declared.initial):
            component = self.model.component(name)
            for variable in component.values():
                time, key = _time_and_key(variable)
                if time == self._last:
                    formula = 0.0 if name in self._amounts else component[self._last - 1, *key]
                    rows.append(Row(variable, variable - formula, defines=(variable, formula)))
        return sorted(rows, key=lambda row: row.source.name)


def _time_and_key(variable: Any) -> tuple[int, tuple[str, ...]]:
    index = variable.index()
    return (index[0], index[1:]) if isinstance(index, tuple) else (index, ())
