"""A model's own link and garage times as functions of the traffic, so that a guess follows an edit to them."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkopt.solvers.compile.algebra import Algebra
from parkopt.solvers.compile.relations import equation_in
from parkopt.support.network.network import Network

_JAMMED_MIN = 1e4  # stands for a time that is undefined, as beyond a pole


class TravelTimes:
    """The conditions `time == formula`, compiled over the traffic. All else stays at its present value.

    Args:
        conditions: One for each time; None where the model has none.
        times: The variables that they define.
        traffic: The variable that loads each.
        otherwise: The times where there is no such condition.
    """

    def __init__(
        self, conditions: Iterable[Any], times: Sequence[Any], traffic: Sequence[Any], otherwise: np.ndarray
    ) -> None:
        formulas = []
        for condition, time, fallback in zip(conditions, times, otherwise.tolist(), strict=True):
            equation = None if condition is None else equation_in(condition)
            defines = equation[0].defines if equation else None
            formulas.append(defines[1] if defines and defines[0] is time else fallback)
        self._algebra = Algebra(formulas, traffic)
        with np.errstate(all="ignore"):
            self.when_empty = np.nan_to_num(self._algebra.values(np.zeros(len(traffic))))

    @classmethod
    def of_links(cls, model: pyo.ConcreteModel) -> "TravelTimes":
        """Return the times of the network's links, by their flows."""
        network: Network = model.network
        links = list(network.links)
        free_flow_min = np.array(list(network.free_flow_min.values()))
        times = [model.link_time[link] for link in links]
        return cls(
            _members(model, "link_performance", links), times, [model.flow[link] for link in links], free_flow_min
        )

    @classmethod
    def of_garages(cls, model: pyo.ConcreteModel) -> "TravelTimes":
        """Return the search times of the open lots, by their candidates. It is zero for a curb lot."""
        lots = model.network.open_lots
        conditions = _members(model, "garage_performance", lots)
        times = _members(model, "garage_search_time", lots)
        return cls(conditions, times, [model.parked[lot] for lot in lots], np.zeros(len(lots)))

    def at(self, traffic: np.ndarray) -> np.ndarray:
        """Return the times in minutes."""
        with np.errstate(all="ignore"):
            minutes = self._algebra.values(traffic)
        return np.where(minutes >= 0, minutes, _JAMMED_MIN).clip(max=_JAMMED_MIN + self.when_empty)

    def slopes(self, traffic: np.ndarray) -> np.ndarray:
        """Return the rise of each time for one more car of its own."""
        with np.errstate(all="ignore"):
            return np.nan_to_num(self._algebra.own_slopes(traffic), posinf=0.0).clip(min=0.0)


def _members(model: pyo.ConcreteModel, name: str, keys: Iterable[str]) -> list[Any]:
    members = dict(getattr(model, name, {}).items())
    return [members.get(key) for key in keys]
