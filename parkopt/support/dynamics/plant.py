"""The system that a controller acts on, simulated by a model that need not be the controller's."""

from collections.abc import Collection

import numpy as np
import pyomo.environ as pyo

from parkopt.errors import InputError
from parkopt.solvers.compile.contents import Contents
from parkopt.solvers.compile.elimination import Reduced
from parkopt.solvers.compile.problems import Program
from parkopt.support.dynamics.trajectories import Move, Stock, Trajectory


def simulator_of(trajectory: Trajectory) -> Reduced:
    """Return the model's equations as a function of its controls and of all its fixed variables."""
    equations = [row for row in Contents(trajectory.model).rows if row.defines]
    return Reduced(Program(0.0, equations, trajectory.fixed_variables()))


class Plant:
    """A built model, which takes a controller's moves and can be measured.

    It may have other parameters than the controller's, or come from another model file with the same controls.
    The moves stay fixed in `model`, so that `parkopt.solve(plant.model)` gives the usual tables afterwards.

    Args:
        model: The built model. It is changed in place.
        noise: The standard deviation of a measurement, as a share of the stock.
        measured: The names of the stocks that can be measured; by default all.
        seed: Of the noise.
    """

    def __init__(
        self, model: pyo.ConcreteModel, noise: float = 0.0, measured: Collection[str] | None = None, seed: int = 0
    ) -> None:
        self.model = model
        self._trajectory = Trajectory(model)
        names = {stock[0] for stock in self._trajectory.stocks}
        if unknown := set(measured or ()) - names:
            raise InputError(f'measured: no stock "{min(unknown)}"; the model has {", ".join(sorted(names))}')
        self._measured = names if measured is None else set(measured)
        self._noise = noise
        self._rng = np.random.default_rng(seed)
        self._simulator = simulator_of(self._trajectory)

    def state(self, now: int) -> dict[Stock, float]:
        """Return the true stocks at the start of a step, by name and key.

        Args:
            now: The step.
        """
        self._simulator.store(self._simulator.point())  # the past does not depend on the controls still to be set
        return self._trajectory.state(now)

    def measure(self, now: int) -> dict[Stock, float]:
        """Return the stocks that can be measured, by name and key, each with its noise.

        Args:
            now: The step at whose start they are measured.
        """
        return {
            stock: value * max(1 + self._noise * self._rng.standard_normal(), 0.0)
            for stock, value in self.state(now).items()
            if stock[0] in self._measured
        }

    def apply(self, move: Move) -> None:
        """Fix controls in the model.

        Args:
            move: The value of each control, by name, as `Controller.plan` returns them.
        """
        for control in self._trajectory.set_controls(move):
            control.fix()
