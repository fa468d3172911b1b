"""One commodity's search as a Markov chain, by the paper's matrix inverse (eqs. 3.5 and 3.9), for the check."""

from collections.abc import Mapping

import numpy as np
import pyomo.environ as pyo
from scipy.special import softmax

from parkopt.support.lot_search.layout import Layout, Move
from parkopt.support.network.costs import Stays
from parkopt.support.network.readout import Traffic


class Chain:
    """One commodity's expected costs and parked cars, computed afresh from the solved model's diversion shares.

    The shares follow from the model's expected costs; the chain then says what those should be.

    Attributes:
        expected: The expected cost from each lot.
        misplaced: The largest difference between the chain's parked cars and the model's.
    """

    def __init__(
        self,
        model: pyo.ConcreteModel,
        name: str,
        traffic: Traffic,
        move_cost: Mapping[Move, float],
        stays: Stays | None = None,
    ) -> None:
        layout: Layout = model.layout
        group = layout.network.commodities[name]
        lots = list(group.walk_min)
        number = {lot: position for position, lot in enumerate(lots)}
        success = np.array([traffic.success[lot] for lot in lots])
        stays = stays or Stays.of(model)
        if_parked = np.array([stays.cost[name, lot] for lot in lots])
        believed = np.array([model.expected_cost[name, lot].value for lot in lots])
        onward = np.zeros((len(lots), len(lots)))
        step_cost = success * if_parked
        for position, lot in enumerate(lots):
            if next_lots := layout.next_lots.get((name, lot)):
                columns = [number[to] for to in next_lots]
                costs = np.array([move_cost[group.class_id, lot, to] for to in next_lots])
                shares = softmax(-layout.parameters.logit_per_min * (costs + believed[columns]))
                onward[position, columns] = (1 - success[position]) * shares
                step_cost[position] += onward[position, columns] @ costs
        staying = np.eye(len(lots)) - onward
        self.expected = dict(zip(lots, np.linalg.solve(staying, step_cost).tolist(), strict=True))

        targeting = np.zeros(len(lots))
        for origin in group.trips:
            for lot in layout.targets[name, origin]:
                targeting[number[lot]] += model.targeting[name, origin, lot].value
        parked = success * np.linalg.solve(staying.T, targeting)
        self.misplaced = float(np.abs(parked - [traffic.parked[name, lot] for lot in lots]).max(initial=0.0))
