"""Column generation under the names of release 57d66c4, whose model files use it only while they are unedited."""

import hashlib
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from parkopt.assignment import column_generation
from parkopt.assignment.choice_set import ChoiceSet
from parkopt.assignment.column_generation import Fill, Options, procedure
from parkopt.assignment.costs import GeneralisedCosts
from parkopt.assignment.guess import Guess
from parkopt.assignment.near_shortest import ChoiceGraph
from parkopt.engine import bundled
from parkopt.support.network.choices import Choices
from parkopt.support.network.costs import by_class
from parkopt.support.network.network import Network

__all__ = ["Guess", "Offer", "Options", "Prices", "outline", "procedure"]

_RELEASED_FILES = {"b6cb93930c11be3c", "d72e807c7bc0b366"}  # how the SHA-256 of each begins


def outline(network: Network, fill: Fill) -> pyo.ConcreteModel | None:
    is_unedited = all(
        source.path.is_relative_to(bundled.MODELS) or hashlib.sha256(source.text).hexdigest()[:16] in _RELEASED_FILES
        for source in network.case.formulation.files.sources
    )
    if is_unedited and column_generation.is_worthwhile(network):
        return column_generation.empty_model(network, fill)
    return None


@dataclass
class Prices:
    """What all drivers meet under the unedited cost equations. Arrays follow the network's links, or its open lots.

    Attributes:
        link: By class, the cost of each link in minutes.
        attempt: By class, the cost of one try at each lot in minutes.
        success: The chance of a space in each lot.
        fee_per_h: The fee of each lot.
    """

    link: dict[str, np.ndarray]
    attempt: dict[str, np.ndarray]
    success: np.ndarray
    fee_per_h: np.ndarray

    @classmethod
    def of(cls, model: pyo.ConcreteModel) -> "Prices":
        """Return the prices at a model's present values."""
        links = {name: np.array(list(costs.values())) for name, costs in by_class(model.link_cost).items()}
        attempts = _attempts(model.network, links, _values(model.link_time), model.garage_search_time.extract_values())
        return cls(links, attempts, 1 / (1 + _values(model.failure_odds)), _values(model.fee))

    @classmethod
    def guessed(cls, network: Network, guess: Guess) -> "Prices":
        """Return the prices at a guess's times, chances and fees."""
        per_km = network.parameters.cost_per_km
        money = np.array([link.toll + per_km * link.length_km for link in network.links.values()])
        links = {name: guess.link_min + rate * money for name, rate in network.minutes_per_money.items()}
        garage_min = dict(zip(network.open_lots, guess.garage_min.tolist(), strict=True))
        return cls(links, _attempts(network, links, guess.link_min, garage_min), guess.success, guess.fee_per_h)


class Offer(ChoiceSet):
    """One commodity's links and lots, which can also be costed at `Prices`."""

    @property
    def ways(self) -> ChoiceGraph:
        return self.graph

    def at(self, prices: Prices | GeneralisedCosts) -> Choices:
        """Return the choices at these prices."""
        if isinstance(prices, GeneralisedCosts):
            return super().at(prices)
        group = self.group
        key = group.destination, group.class_id
        walks = group.walk_weight * np.fromiter(group.walk_min.values(), float)
        stays = walks + group.minutes_per_money * group.paid_h * prices.fee_per_h[self.lots]
        attempts = prices.attempt[group.class_id][self.lots]
        return super().at(GeneralisedCosts(prices.link, {key: attempts}, {key: stays}, prices.success))


def _values(variable: pyo.Var) -> np.ndarray:
    return np.array([each.value for each in variable.values()])


def _attempts(
    network: Network, links: dict[str, np.ndarray], link_min: np.ndarray, garage_min: dict[str, float]
) -> dict[str, np.ndarray]:
    """Return by class the cost of one try at each open lot: a slow pass along its street, or a garage's search."""
    streets = [network.lots[lot].link for lot in network.open_lots]
    is_curb = np.array([street is not None for street in streets], dtype=bool)
    places = network.places_of([street for street in streets if street is not None])
    attempts = {name: np.array([garage_min.get(lot, 0.0) for lot in network.open_lots], dtype=float) for name in links}
    for name, minutes in attempts.items():
        minutes[is_curb] = links[name][places] + (network.parameters.search_slowdown - 1) * link_min[places]
    return attempts
