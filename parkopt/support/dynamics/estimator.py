"""A moving-horizon estimator: the state that best explains the last few measurements, given the model."""

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import least_squares

from parkopt.errors import InputError
from parkopt.support.dynamics.plant import simulator_of
from parkopt.support.dynamics.trajectories import CorrectedTrajectory, Move, State, Stock

_SMALLEST_STOCK = 1.0  # for the size of an error, an empty stock counts as this
_MOST_EVALUATIONS = 20


class Estimator:
    """Weighs noisy or partial measurements against a model's prediction.

    Between two measurements each stock may drift from the model. The estimator finds the drifts within its window
    that make the sum of squared drifts and measurement errors least, each over its standard deviation. Earlier
    drifts stay as they were found.

    Args:
        model: A built model, usually the controller's. It is copied.
        noise: The standard deviation of a measurement, as a share of the stock.
        drift: That of the model's error from one measurement to the next.
        window: The number of measurements that are weighed anew each time.
    """

    def __init__(self, model: pyo.ConcreteModel, noise: float, drift: float = 0.05, window: int = 3) -> None:
        if not (noise > 0 and drift > 0 and window >= 1):
            raise InputError("an estimator's noise and drift must be above 0, and its window at least 1")
        self._trajectory = CorrectedTrajectory(model)
        self._simulator = simulator_of(self._trajectory)
        self._noise = noise
        self._drift = drift
        self._window = window
        self._measurements: dict[int, State] = {}
        self._sizes: dict[int, np.ndarray] = {}

    def apply(self, move: Move) -> None:
        """Record the controls that were applied.

        Args:
            move: The value of each control, by name, as `Controller.plan` returns them.
        """
        self._trajectory.set_controls(move)

    def estimate(self, now: int, measurement: State) -> dict[Stock, float]:
        """Estimate the stocks at the start of a step, given a measurement of some of them.

        Args:
            now: The step.
            measurement: The measured stocks, by name and key.

        Returns:
            All the stocks, by name and key.
        """
        trajectory = self._trajectory
        simulator = self._simulator
        controls = simulator.point()
        simulator.store(controls)
        if now == 0:  # the model's stocks at the start are taken as known
            return trajectory.state(0)
        self._measurements[now] = measurement
        self._sizes[now] = np.maximum(np.abs(list(trajectory.state(now).values())), _SMALLEST_STOCK)
        times = sorted(self._measurements)[-self._window :]
        pairs = [(stock, time) for time in times for stock in trajectory.stocks]
        sizes = np.concatenate([self._sizes[time] for time in times])
        measured = np.array([self._measurements[time].get(stock, np.nan) for stock, time in pairs])
        is_measured = ~np.isnan(measured)
        jumps = [trajectory.jump(*pair) for pair in pairs]
        jump_places = _places(jumps, simulator.parameters)
        stock_places = _places([trajectory.variable(*pair) for pair in pairs], simulator.defined)
        inputs = simulator.parameter_values()

        def errors(drifts: np.ndarray) -> np.ndarray:
            inputs[jump_places] = drifts * self._drift * sizes
            misses = (simulator.defined_values(controls, inputs)[stock_places] - measured) / (self._noise * sizes)
            return np.concatenate([drifts, misses[is_measured]])

        found = least_squares(errors, inputs[jump_places] / (self._drift * sizes), max_nfev=_MOST_EVALUATIONS)
        for jump, size in zip(jumps, (found.x * self._drift * sizes).tolist(), strict=True):
            jump.value = size
        simulator.store(controls)
        return trajectory.state(now)


def _places(wanted: list[object], among: list[object]) -> list[int]:
    place_of = {id(each): place for place, each in enumerate(among)}
    return [place_of[id(each)] for each in wanted]
